"""An artifact's files as Zarr sees them."""

from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any, Self

from zarr.abc.buffer import Buffer
from zarr.buffer import cpu

from transforms.storage import files
from transforms.storage.store.artifacts import Artifact

_SMALL_FILE_BYTES = 2**11


class CheckedFiles(MutableMapping[str, Buffer]):
    """Every read is checked. Left to itself, Zarr reads a lost chunk as zeros."""

    def __init__(self, artifact: Artifact, checksums: dict[str, str]) -> None:
        self._artifact = artifact
        self._checksums = checksums
        self._small: dict[str, bytes] = {}

    def __contains__(self, path: object) -> bool:
        return path in self._checksums

    def __iter__(self) -> Iterator[str]:
        return iter(self._checksums)

    def __len__(self) -> int:
        return len(self._checksums)

    def __getitem__(self, path: str) -> Buffer:
        content = self._small.get(path) or self._artifact.read_file(path, self._checksums[path])
        return cpu.Buffer.from_bytes(content)

    def __setitem__(self, path: str, buffer: Buffer) -> None:
        self._checksums[path] = self._artifact.write(content := buffer.to_bytes(), path)
        self._small.pop(path, None)
        if len(content) <= _SMALL_FILE_BYTES:
            self._small[path] = content

    def __delitem__(self, path: str) -> None:
        del self._checksums[path]
        self._small.pop(path, None)
        files.remove(files.join(self._artifact.location, path))

    @classmethod
    def of_committed(cls, artifact: Artifact) -> Self:
        stored = cls(artifact, artifact.marker.checksums)
        stored._small = artifact.copies()
        return stored

    def commit(self, facts: Mapping[str, Any]) -> None:
        self._artifact.commit(self._checksums, facts, self._small)
