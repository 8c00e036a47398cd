"""A Zarr v3 group inside an artifact: arrays chunked along their first axis, and zstd-compressed.

This one layout is written and read directly. The `zarr` package takes about 3 ms to create an
array and 1 ms to read one, which was a sixth of a short recording's whole cost, and its own stores
would read a lost chunk as zeros. The tests check that `zarr` reads what is written here.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from transforms.storage.store.artifacts import Artifact

Array = np.ndarray[Any, Any]

_METADATA_FILE = "zarr.json"
# The marker holds a copy of each file up to this size.
_SMALL_FILE_BYTES = 2**11
_ZSTD_LEVEL = 3


class GroupWriter:
    """Writes the files of a group, and then commits them as an artifact."""

    def __init__(self, artifact: Artifact, attributes: Mapping[str, Any]) -> None:
        self._artifact = artifact
        self._checksums: dict[str, str] = {}
        self._small_files: dict[str, bytes] = {}
        self.write_metadata("", {"node_type": "group", "attributes": attributes})

    def write_metadata(self, node: str, metadata: Mapping[str, Any]) -> None:
        content = json.dumps({"zarr_format": 3, **metadata}).encode()
        self.write_file(f"{node}/{_METADATA_FILE}".lstrip("/"), content)

    def write_file(self, path: str, content: bytes) -> None:
        self._checksums[path] = self._artifact.write(content, path)
        if len(content) <= _SMALL_FILE_BYTES:
            self._small_files[path] = content

    def commit(self, facts: Mapping[str, Any]) -> None:
        self._artifact.commit(self._checksums, facts, self._small_files)


class ArrayWriter:
    """Appends rows to one array of a group, and holds back only those of an unfinished chunk."""

    def __init__(self, group: GroupWriter, name: str, first_rows: Array, chunk_rows: int) -> None:
        self._group = group
        self._name = name
        self._chunk_rows = chunk_rows
        self._written_rows = 0
        self._pending = first_rows[:0].copy()
        self.append(first_rows)

    def append(self, rows: Array) -> None:
        """Add rows at the end, and write every chunk that they complete."""
        rows = np.concatenate([self._pending, rows]) if len(self._pending) else rows
        whole = len(rows) - len(rows) % self._chunk_rows
        for start in range(0, whole, self._chunk_rows):
            self._write_chunk(rows[start : start + self._chunk_rows])
        self._pending = rows[whole:].copy()

    def finish(self, dimensions: Sequence[str], attributes: Mapping[str, Any]) -> None:
        """Write the last chunk, and the array's metadata."""
        dtype, row_shape = self._pending.dtype, self._pending.shape[1:]
        if len(self._pending):
            self._write_chunk(self._pending)
        chunk_shape = [self._chunk_rows, *(max(1, length) for length in row_shape)]
        metadata = {
            "node_type": "array",
            "shape": [self._written_rows, *row_shape],
            "data_type": dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
            # Chunks are named c.0.0 and not c/0/0, which would cost a folder for each dimension.
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": dtype.type(0).item(),
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "zstd", "configuration": {"level": _ZSTD_LEVEL, "checksum": False}},
            ],
            "attributes": attributes,
            "dimension_names": dimensions,
        }
        self._group.write_metadata(self._name, metadata)

    def _write_chunk(self, rows: Array) -> None:
        """Compress and write the next chunk."""
        # Every chunk has the full size, so the last is padded.
        chunk = np.zeros((self._chunk_rows, *rows.shape[1:]), rows.dtype.newbyteorder("<"))
        chunk[: len(rows)] = rows
        if chunk.size:
            path = _chunk_path(self._name, self._written_rows // self._chunk_rows, rows.ndim, ".")
            content = pa.Codec("zstd", _ZSTD_LEVEL).compress(chunk.tobytes(), asbytes=True)
            self._group.write_file(path, content)
        self._written_rows += len(rows)


class StoredGroup(Mapping[str, bytes]):
    """The files of a committed group by path, each checked against its checksum as it is read."""

    def __init__(self, artifact: Artifact) -> None:
        self._artifact = artifact
        self._checksums = artifact.marker.checksums
        self._small_files = artifact.copies()

    def __getitem__(self, path: str) -> bytes:
        return self._small_files.get(path) or self._artifact.read_file(path, self._checksums[path])

    def __contains__(self, path: object) -> bool:
        return path in self._checksums

    def __iter__(self) -> Iterator[str]:
        return iter(self._checksums)

    def __len__(self) -> int:
        return len(self._checksums)

    def metadata(self, name: str) -> Any:
        """An array's metadata, or None if the group has no such array."""
        path = f"{name}/{_METADATA_FILE}"
        return json.loads(self[path]) if path in self else None

    def read_rows(self, name: str, rows: slice = slice(None)) -> Any:
        """Consecutive rows of an array, or None if the group has no such array."""
        if (metadata := self.metadata(name)) is None:
            return None
        length, *row_shape = metadata["shape"]
        chunk_shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        separator = metadata["chunk_key_encoding"]["configuration"]["separator"]
        dtype, chunk_rows = np.dtype(metadata["data_type"]).newbyteorder("<"), chunk_shape[0]
        start, stop, _ = rows.indices(length)
        values = np.zeros((max(0, stop - start), *row_shape), metadata["data_type"])
        for index in range(start // chunk_rows, math.ceil(stop / chunk_rows) if values.size else 0):
            # Formats 1 and 2 left out the chunks that held only zeros.
            if (path := _chunk_path(name, index, len(chunk_shape), separator)) in self:
                size = math.prod(chunk_shape) * dtype.itemsize
                content = pa.Codec("zstd").decompress(self[path], size)
                chunk, first = (
                    np.frombuffer(content, dtype).reshape(chunk_shape),
                    index * chunk_rows,
                )
                low, high = max(start, first), min(stop, first + chunk_rows)
                values[low - start : high - start] = chunk[low - first : high - first]
        return values

    def as_zarr_store(self) -> Any:
        """A read-only store for the `zarr` package, which reads the files only as they are used."""
        from zarr.buffer import cpu
        from zarr.storage import MemoryStore

        buffers: Any = _Converted(self, cpu.Buffer.from_bytes)
        return MemoryStore(buffers, read_only=True)


class _Converted(Mapping[str, Any]):
    """A view of `files` that applies `convert` to each file as it is read."""

    def __init__(self, files: Mapping[str, bytes], convert: Callable[[bytes], Any]) -> None:
        self._files = files
        self._convert = convert

    def __getitem__(self, path: str) -> Any:
        return self._convert(self._files[path])

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)


def _chunk_path(name: str, index: int, dimensions: int, separator: str) -> str:
    """The path of an array's chunk, such as "traces/c.3.0.0" for index 3."""
    return f"{name}/" + separator.join(["c", str(index), *"0" * (dimensions - 1)])
