"""Traces in Zarr v3, chunked along time and laid out for xarray."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rppg.arrays import Bools, Floats, Ints
from rppg.traces import CHANNELS, CODING, GEOMETRY, MOTION, OPTIONAL_SERIES, Traces
from schemas.recording import RecordingFacts
from schemas.store import CONTEXT_ARRAY, TRACE_ARRAYS
from schemas.version import FORMAT_VERSION
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.zarr_group import Array, ArrayWriter, GroupWriter, StoredGroup

if TYPE_CHECKING:
    import xarray

_CHUNK_BYTES = 4 * 2**20
_MAX_CHUNK_FRAMES = 8192
_DIMENSIONS = {**TRACE_ARRAYS, CONTEXT_ARRAY: ("time", "column")}


def write_traces(
    artifact: Artifact,
    parts: Iterable[Traces],
    facts: RecordingFacts,
    provenance: Mapping[str, Any],
) -> None:
    """Store consecutive `parts` as one series, holding only one of them in memory."""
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
    group = GroupWriter(artifact, {**attributes, **facts.model_dump(exclude_none=True)})
    arrays = {
        name: ArrayWriter(group, name, values, _chunk_rows(name, values, facts.frames))
        for name, values in _arrays_of(first).items()
    }
    del first
    for part in remaining:
        for name, values in _arrays_of(part).items():
            if _DIMENSIONS[name][0] == "time":
                arrays[name].append(values)
    for name, array in arrays.items():
        array.finish(_DIMENSIONS[name], {"series": layout} if name == CONTEXT_ARRAY else {})
    group.commit({**attributes, "recording": facts.model_dump(mode="json")})


def _arrays_of(traces: Traces) -> dict[str, Array]:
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


def _chunk_rows(name: str, values: Array, frames: int) -> int:
    """The length of an array's chunks, each of which holds at most about `_CHUNK_BYTES`."""
    if _DIMENSIONS[name][0] != "time":
        return max(1, len(values))
    fitting = _CHUNK_BYTES // (values.itemsize * max(1, math.prod(values.shape[1:])))
    return max(1, min(frames, fitting, _MAX_CHUNK_FRAMES))


class StoredTraces:
    """Reads any stretch of a stored series without loading the rest."""

    def __init__(self, artifact: Artifact) -> None:
        self._marker = artifact.marker
        self._group = StoredGroup(artifact)

    @property
    def facts(self) -> RecordingFacts:
        return RecordingFacts.model_validate(self._marker.facts["recording"])

    @cached_property
    def time_s(self) -> Floats:
        time_s: Floats = self._group.read_rows("time")
        return time_s

    @cached_property
    def valid(self) -> Bools:
        valid: Bools = self._group.read_rows("valid")
        return valid

    @cached_property
    def geometry(self) -> Floats:
        geometry: Floats = self._group.read_rows("geometry")
        return geometry

    def read(self, span_s: tuple[float, float] = (-math.inf, math.inf)) -> Traces:
        """The traces of the frames from the start of `span_s` until before its end."""
        frames = slice(*np.searchsorted(self.time_s, span_s).tolist())
        return Traces(
            time_s=self.time_s[frames],
            values=self._group.read_rows("traces", frames),
            valid=self._group.read_rows("valid", frames),
            geometry=self.geometry,
            **self._optional_series(frames),
            wavelengths_nm=tuple(self._marker.facts["wavelengths_nm"]),
        )

    def to_xarray(self) -> "xarray.Dataset":
        """The traces as a lazy dataset, with each optional series as a variable of its own."""
        import xarray

        dataset: xarray.Dataset = xarray.open_zarr(
            self._group.as_zarr_store(), consolidated=False, chunks=None, zarr_format=3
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
        """Motion, background, controls and coding of these frames, as far as they are stored."""
        if (context := self._group.metadata(CONTEXT_ARRAY)) is None:
            # Format 1 had an array for each.
            return {name: self._group.read_rows(name, frames) for name in OPTIONAL_SERIES}
        values, layout = (
            self._group.read_rows(CONTEXT_ARRAY, frames),
            context["attributes"]["series"],
        )
        return {name: values.take(_columns(place), axis=1) for name, place in layout.items()}
