"""Telling what a program passed in place of a file: frames or traces, and in which form."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

import numpy as np

from pulsemill.recording_arguments import Location
from rppg.arrays import Floats
from rppg.traces import Traces
from schemas.errors import InputError, UsageError
from schemas.recording import Recording, Source
from transforms.inputs.memory_files import MemoryFiles
from transforms.inputs.parsing.arrays import is_shape_of_frames
from transforms.inputs.parsing.timestamps import checked_frame_times, read_timestamps
from transforms.inputs.video.frames_in_memory import LOCATION
from transforms.stages.in_memory import Frames
from transforms.storage import files

ChannelOrder = Literal["rgb", "bgr"]

# The arrays of `Results.traces` that a trace file may hold, by their names in such a file.
_DATASET_ARRAYS = {
    "time_s": "time",
    **{name: name for name in ("traces", "valid", "motion", "background", "controls")},
}


def recording_in_memory(
    source: Any,
    fps: float | None,
    time_s: Any,
    timestamps: Location | None,
    channel_order: ChannelOrder,
    memory: MemoryFiles,
) -> tuple[Recording, Frames | None]:
    """The recording that `source` holds, and its frames unless it holds traces."""
    if channel_order not in get_args(ChannelOrder):
        raise UsageError(f"channel_order must be 'rgb' or 'bgr', and is {channel_order!r}.")
    if time_s is not None and (fps is not None or timestamps is not None):
        raise UsageError("Give only one of fps, time_s and timestamps.")
    is_bgr = channel_order == "bgr"
    if _has_named_columns(source):
        if is_bgr:
            raise UsageError("channel_order is for arrays. A table's headings name its colours.")
        return _of_traces(_store_named(source, time_s, memory)), None
    if not isinstance(source, Iterable) or isinstance(source, bytes):
        raise UsageError(
            f"source is of type {type(source).__name__}. Give a path, an array or an iterator of "
            "frames, or traces as an array or a data frame."
        )
    shape = _shape(source)
    if shape is None or len(shape) > 3 or is_shape_of_frames(shape):
        times = _frame_times_s(fps, time_s, timestamps, shape[0] if shape else None)
        frames = Frames(iter(source) if shape is None else source, times, is_bgr)
        return Recording(name=LOCATION, sources=(Source(path=LOCATION),)), frames
    traces = np.asarray(source)
    if is_bgr and traces.shape[-1] != 3:
        raise UsageError(f"channel_order needs three colours as the last axis of {traces.shape}.")
    arrays: dict[str, Any] = {"traces": traces[..., ::-1] if is_bgr else traces}
    if time_s is not None:
        arrays["time_s"] = _frame_times_s(fps, time_s, timestamps, None)
    return _of_traces(memory.add_arrays("traces", arrays)), None


def swapped_colours_warning(source: Any, skin: Traces, channel_order: ChannelOrder) -> str | None:
    """A warning if the skin in an array is bluer than it is red, as swapped channels make it.

    Skin of any tone reflects more red than blue. Blue is 0.45 to 0.86 of red in the faces of PURE
    and UBFC-rPPG.
    """
    if skin.modality != "rgb" or _has_named_columns(source):
        return None
    red, _, blue = np.nanmean(skin.values, axis=(0, 1))
    if blue <= red:
        return None
    other = "bgr" if channel_order == "rgb" else "rgb"
    return (
        "The skin is bluer than it is red, so red and blue may be swapped. If the colours are in "
        f"the order {other.upper()}, pass channel_order='{other}'. OpenCV reads video as BGR."
    )


def _has_named_columns(source: Any) -> bool:
    """Whether `source` is a data frame, an Arrow table, an xarray dataset or another mapping."""
    return isinstance(source, Mapping) or hasattr(source, "columns")


def _store_named(source: Any, time_s: Any, memory: MemoryFiles) -> str:
    """Put named traces into a file in memory, and return its location."""
    if hasattr(source, "data_vars"):
        source = {
            name: source[variable]
            for name, variable in _DATASET_ARRAYS.items()
            if variable in source
        }
    if isinstance(source, Mapping):
        times = {} if time_s is None else {"time_s": time_s}
        return memory.add_arrays("traces", {**source, **times})
    if time_s is not None:
        names = getattr(source, "column_names", source.columns)
        return _store_named({str(name): source[name] for name in names}, time_s, memory)
    return memory.add_table("traces", source)


def _of_traces(location: str) -> Recording:
    return Recording(name="traces", sources=(Source(path=location, reader="traces"),))


def _shape(source: Any) -> tuple[int, ...] | None:
    """The shape of an array or a list of arrays, without copying. None for any other iterable."""
    if hasattr(source, "shape"):
        return tuple(source.shape)
    if isinstance(source, list | tuple):
        return len(source), *np.shape(source[0] if source else ())
    return None


def _frame_times_s(
    fps: float | None, time_s: Any, timestamps: Location | None, frames: int | None
) -> Floats | None:
    """The checked time of each frame, or None if they follow from `fps`."""
    if timestamps is not None:
        elapsed_s, origin_s = read_timestamps(files.absolute(timestamps))
        return elapsed_s + origin_s
    if time_s is None:
        if fps is None:
            raise UsageError("Frames in memory carry no times. Give fps, or time_s.")
        return None
    seconds = np.asarray(time_s, float).ravel()
    if frames is not None and len(seconds) != frames:
        raise InputError(f"There are {frames:,} frames, but time_s has {len(seconds):,} times.")
    if not np.isfinite(seconds).all():
        raise InputError("time_s has missing values. Give a time for every frame.")
    checked_frame_times(seconds, "time_s", 1.0)
    return seconds
