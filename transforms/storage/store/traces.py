"""Traces in Zarr v3, chunked along time and laid out for xarray."""

import math
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import zarr
from zarr.abc.buffer import Buffer
from zarr.buffer import cpu
from zarr.storage import MemoryStore

from rppg.arrays import Bools, Floats, Ints
from rppg.traces import CHANNELS, CODING, GEOMETRY, MOTION, OPTIONAL_SERIES, Traces
from schemas.recording import RecordingFacts
from schemas.store import CONTEXT_ARRAY, TRACE_ARRAYS
from schemas.version import FORMAT_VERSION
from transforms.storage import files
from transforms.storage.store.artifacts import Artifact

_SMALL_FILE_BYTES = 2**11


if TYPE_CHECKING:
    import xarray

_CHUNK_BYTES = 4 * 2**20
_MAX_CHUNK_FRAMES = 8192
_DIMENSIONS = {**TRACE_ARRAYS, CONTEXT_ARRAY: ("time", "column")}
# Chunks are named c.0.0 and not c/0/0, which would cost a folder for each dimension.
_FLAT_NAMES: Any = {"name": "default", "separator": "."}


def write_traces(
    artifact: Artifact,
    parts: Iterable[Traces],
    facts: RecordingFacts,
    provenance: Mapping[str, Any],
) -> None:
    """Store consecutive `parts` as one series, holding only one of them in memory."""
    store = MemoryStore(written := CheckedFiles(artifact, {}))
    remaining = iter(parts)
    first = next(remaining)
    attributes = {
        "format_version": FORMAT_VERSION,
        "labels": {
            "channel": CHANNELS[first.modality],
            "measure": GEOMETRY,
            "pose": MOTION,
            "coded": CODING,
        },
        "wavelengths_nm": first.wavelengths_nm,
        **provenance,
    }
    layout = _context_layout(first)
    zarr.create_group(store, attributes={**attributes, **facts.model_dump(exclude_none=True)})
    arrays = {
        name: zarr.create_array(
            store,
            name=name,
            data=values,
            chunks=_chunk_shape(name, values, facts.frames),
            chunk_key_encoding=_FLAT_NAMES,
            dimension_names=_DIMENSIONS[name],
            attributes={"series": layout} if name == CONTEXT_ARRAY else None,
        )
        for name, values in _arrays_of(first).items()
    }
    del first
    for part in remaining:
        for name, values in _arrays_of(part).items():
            if _DIMENSIONS[name][0] == "time":
                arrays[name].append(values)
    written.commit({**attributes, "recording": facts.model_dump(mode="json")})


def _arrays_of(traces: Traces) -> dict[str, np.ndarray[Any, Any]]:
    """The arrays to store, by name. The optional series share one array, side by side."""
    levels = {"traces": traces.values, "geometry": traces.geometry}
    if series := traces.optional_series.values():
        flat = [each.reshape(len(each), math.prod(each.shape[1:])) for each in series]
        levels[CONTEXT_ARRAY] = np.hstack(flat)
    return {
        "time": traces.time_s.astype(np.float64),
        "valid": traces.valid,
        **{name: values.astype(np.float32, copy=False) for name, values in levels.items()},
    }


def _context_layout(traces: Traces) -> dict[str, Any]:
    """For each optional series: its first column in the shared array, and its shape per frame."""
    layout, column = {}, 0
    for name, series in traces.optional_series.items():
        shape, dimensions = series.shape[1:], TRACE_ARRAYS[name][1:]
        layout[name] = {"first_column": column, "shape": shape, "dimensions": dimensions}
        column += math.prod(shape)
    return layout


def _columns(place: Mapping[str, Any]) -> Ints:
    """The column indices of one series in the shared array, in the series' shape per frame."""
    columns: Ints = place["first_column"] + np.arange(math.prod(place["shape"]))
    return columns.reshape(place["shape"])


def _chunk_shape(name: str, values: np.ndarray[Any, Any], frames: int) -> tuple[int, ...]:
    """Chunks that divide only the time axis, with at most about `_CHUNK_BYTES` in each."""
    shape = tuple(max(1, length) for length in values.shape)
    if _DIMENSIONS[name][0] != "time":
        return shape
    fitting = _CHUNK_BYTES // (values.itemsize * math.prod(shape[1:]))
    return (max(1, min(frames, fitting, _MAX_CHUNK_FRAMES)), *shape[1:])


class StoredTraces:
    """Reads any stretch of a stored series without loading the rest."""

    def __init__(self, artifact: Artifact) -> None:
        self._marker = artifact.marker
        self._store = MemoryStore(CheckedFiles.of_committed(artifact), read_only=True)

    @property
    def facts(self) -> RecordingFacts:
        return RecordingFacts.model_validate(self._marker.facts["recording"])

    @cached_property
    def time_s(self) -> Floats:
        time_s: Floats = self._read("time")
        return time_s

    @cached_property
    def valid(self) -> Bools:
        valid: Bools = self._read("valid")
        return valid

    @cached_property
    def geometry(self) -> Floats:
        geometry: Floats = self._read("geometry")
        return geometry

    def read(self, span_s: tuple[float, float] = (-math.inf, math.inf)) -> Traces:
        frames = slice(*np.searchsorted(self.time_s, span_s).tolist())
        return Traces(
            time_s=self.time_s[frames],
            values=self._read("traces", frames),
            valid=self._read("valid", frames),
            geometry=self.geometry,
            **self._optional_series(frames),
            wavelengths_nm=tuple(self._marker.facts["wavelengths_nm"]),
        )

    def to_xarray(self) -> "xarray.Dataset":
        """The traces as a lazy dataset, with each optional series as a variable of its own."""
        import xarray

        dataset: xarray.Dataset = xarray.open_zarr(
            self._store, consolidated=False, chunks=None, zarr_format=3
        )
        dataset["time"].attrs["units"] = "s"
        if (context := dataset.get(CONTEXT_ARRAY)) is not None:
            for name, place in context.attrs.pop("series").items():
                columns = xarray.Variable(place["dimensions"], _columns(place))
                dataset[name] = context.variable.isel(column=columns)
            del dataset[CONTEXT_ARRAY]
        labels = dataset.attrs.pop("labels")
        return dataset.assign_coords({dim: labels[dim] for dim in labels if dim in dataset.dims})

    def _optional_series(self, frames: slice) -> dict[str, Any]:
        if (context := self._array(CONTEXT_ARRAY)) is None:
            # Format 1 had an array for each.
            return {name: self._read(name, frames) for name in OPTIONAL_SERIES}
        values, layout = context[frames], context.attrs["series"]
        return {name: values.take(_columns(place), axis=1) for name, place in layout.items()}

    def _read(self, name: str, frames: slice = slice(None)) -> Any:
        return None if (array := self._array(name)) is None else array[frames]

    def _array(self, name: str) -> Any:
        if f"{name}/zarr.json" not in self._marker.checksums:
            return None
        return zarr.open_array(self._store, path=name, mode="r", zarr_format=3)


class CheckedFiles(MutableMapping[str, Buffer]):
    """An artifact's files as a mapping for Zarr, with each read checked against its checksum.

    Zarr's own stores would read a lost chunk as zeros.
    """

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
