"""Identifying the times, regions and channels in a table or a set of arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rppg.arrays import Bools, Floats
from rppg.traces import MOTION
from schemas.errors import InputError
from transforms.inputs.listing import roles
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.arrays import Arrays
from transforms.inputs.parsing.table import Table
from transforms.inputs.parsing.timestamps import (
    Times,
    checked_frame_times,
    frame_times,
    is_time_name,
    time_columns,
    unit_named,
)

_VALID = ("valid", "face", "face_detected", "detected")
_FPS = ("fps", "fs", "frame_rate", "framerate", "rate_hz", "fs_hz", "sample_rate", "sampling_rate")
_MONO_WORDS = roles.TRACE_WORDS | {"ir", "infrared", "g", "green", "signal", "value", "values"}
_BACKGROUND_WORDS = {"bg", "background"}
_OTHER_WORDS = roles.ANY_REFERENCE_WORD | {"std", "sd", "var", "min", "max", "spo", "resp"}


@dataclass
class TraceFileContent:
    """A trace file's content, in its own units."""

    values: Floats  # (time, region, channel)
    # Called later, since unusable times are no error if the user gives a frame rate.
    read_times: Callable[[], Times] | None = None
    fps: float | None = None
    valid: Bools | None = None
    cells: Floats | None = None  # (region, row and column)
    background: Floats | None = None
    controls: Floats | None = None
    motion: Floats | None = None
    key_frame: Floats | None = None
    warnings: list[str] = field(default_factory=list)


def from_table(table: Table) -> TraceFileContent:
    """The traces in a table, with or without a header."""
    if len(table) < 2:
        raise InputError(f"{table.location}: has fewer than two rows of traces. Export it again.")
    timed = time_columns(table)
    numeric = [c for c in range(table.width) if c not in timed and table.holds_numbers(c)]
    if not table.has_header:
        matrix = np.array([table.numbers(c) for c in numeric]).reshape(-1, len(table)).T
        stored = _from_matrix(matrix, table.location, 3)
    else:
        series = {
            _normalised_name(table.header[c]) or f"column_{c + 1}": table.numbers(c)
            for c in numeric
        }
        if len(series) < len(numeric):
            raise InputError(f"{table.location}: has columns of the same name. Give each its own.")
        stored = _from_series(series, table.location)
        if (flags := table.find(*_VALID)) is not None and flags not in numeric:
            stored.valid = np.array([cell.lower() in ("true", "yes") for cell in table.text(flags)])
    if timed:
        stored.read_times = partial(frame_times, table, timed[0])
    return stored


def from_arrays(arrays: Arrays, location: str) -> TraceFileContent:
    """The traces among a file's arrays: one multidimensional array, or one series per channel."""
    named: Arrays = {
        _normalised_name(name): array.astype(np.float64 if array.ndim < 3 else np.float32)
        for name, array in arrays.items()
        if array.dtype.kind in "fiub" and array.size
    }
    fps = next((named[n].item() for n in _FPS if n in named and named[n].size == 1), None)
    grid = named.pop("cells", None)
    motion, key_frame = named.pop("motion", None), named.pop("key_frame", None)
    long = {name: array for name, array in named.items() if max(array.shape, default=0) > 4}
    timed = [
        name for name in long if is_time_name(name) and max(long[name].shape) == long[name].size
    ]
    times = {name: long.pop(name).ravel() for name in timed}
    frames = len(times[timed[0]]) if timed else None
    series = {name: array.ravel() for name, array in long.items() if array.size in array.shape}
    blocks = {name: array for name, array in long.items() if name not in series}
    patches = {name: blocks.pop(name) for name in ("background", "controls") if name in blocks}
    if key := _traces_array_name(blocks, series, location):
        stored = _from_block(blocks[key], frames, f"{location}: array '{key}'")
        stored.valid = next((series[name] > 0 for name in _VALID if name in series), None)
    elif series:
        frames = frames if frames in [len(values) for values in series.values()] else None
        stored = _from_series(series, location, frames)
    else:
        pickled = any(array.dtype == object for array in arrays.values())
        raise InputError(
            f"{location}: holds no array of traces (found: {', '.join(arrays) or 'nothing'}"
            f"{'; Python objects and cell arrays are never loaded' if pickled else ''}). "
            "Save numbers as 'traces', shaped (time, region, channel)."
        )
    if timed:
        place, unit_s = f"{location}: array '{timed[0]}'", unit_named(timed[0])
        stored.read_times = partial(checked_frame_times, times[timed[0]], place, unit_s)
    for name, block in patches.items():
        if len(block) == len(stored.values):
            setattr(stored, name, _from_block(block, len(block), location).values)
    stored.fps, stored.cells = fps, grid
    stored.motion = stored.motion if motion is None else motion
    stored.key_frame = key_frame
    return stored


def _normalised_name(name: str) -> str:
    """A heading in lower case with underscores, without its unit."""
    return "_".join(roles.words(cell_text.split_unit(name)[0]))


def _traces_array_name(blocks: Arrays, series: Arrays, location: str) -> str | None:
    """Which multidimensional array holds the traces; None if the 1-D series do."""
    preferred = [name for name in blocks if roles.TRACE_WORDS & set(roles.words(name))]
    if "traces" in preferred:
        return "traces"
    if not preferred and _colour_regions(series):
        return None
    candidates = preferred or list(blocks)
    if len(candidates) > 1:
        raise InputError(
            f"{location}: any of {', '.join(candidates)} could be the traces. Call one 'traces'."
        )
    return next(iter(candidates), None)


def _from_block(block: NDArray[Any], frames: int | None, place: str) -> TraceFileContent:
    """Traces from an array of 2 or 3 axes. Time is the axis of length `frames`, or the longest."""
    if block.ndim > 3:
        raise InputError(
            f"{place} has the shape {block.shape}, as a video has. Traces are (time, region, "
            "channel)."
        )
    length = frames if frames in block.shape else max(block.shape)
    block = np.moveaxis(block, block.shape.index(length), 0)
    if block.ndim == 2:
        return _from_matrix(block, place, None)
    if block.shape[2] > 3 >= block.shape[1] or block.shape[1:] == (3, 1):
        block = block.swapaxes(1, 2)
    if block.shape[2] > 3:
        raise InputError(
            f"{place} has {block.shape[2]} channels. Save 1, 2 or 3, as the last axis."
        )
    return TraceFileContent(block)


def _from_matrix(matrix: Floats, place: str, most_columns: int | None) -> TraceFileContent:
    """Traces from unnamed columns.

    Leading columns that increase are frame numbers or times. Up to three further columns are
    channels, and more are regions.
    """
    read_times = None
    while matrix.shape[1] > 1 and _is_increasing(first := matrix[:, 0]):
        if not _is_counter(first):
            read_times = read_times or partial(
                checked_frame_times, first, f"{place}: its column of times"
            )
        matrix = matrix[:, 1:]
    width = matrix.shape[1]
    if not width or (most_columns and width > most_columns):
        raise InputError(
            f"{place}: has no header to say what its {width} columns of values are. Add one, such "
            "as time_s,red,green,blue."
        )
    stored = TraceFileContent(matrix[:, None, :] if width <= 3 else matrix[:, :, None], read_times)
    if width == 2 and not np.array_equal(matrix[:, 0], matrix[:, 1], equal_nan=True):
        stored.warnings.append("Its two unnamed columns were read as two bands.")
    return stored


def _is_increasing(values: Floats) -> bool:
    """Whether the values increase as times do, allowing for repeats and rare steps back."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.mean(steps >= 0) > 0.98 and np.mean(steps > 0) > 0.3) if len(steps) else False


def _is_counter(values: Floats) -> bool:
    """Whether the values are whole numbers that usually increase by 1."""
    known = values[np.isfinite(values)]
    return _is_increasing(values) and bool(
        (known % 1 == 0).all() and np.median(np.diff(known)) == 1
    )


def _from_series(
    series: dict[str, Floats], location: str, frames: int | None = None
) -> TraceFileContent:
    """Traces from named columns, such as red, cheek_g or roi3."""
    valid = next((series.pop(name) > 0 for name in _VALID if name in series), None)
    rates = next((series.pop(name) for name in _FPS if name in series), None)
    key_frame = series.pop("key_frame", None)
    motion = [series.pop(f"motion_{axis}") for axis in MOTION if f"motion_{axis}" in series]
    counters = [name for name, values in series.items() if _is_counter(values)]
    levels = {
        name: values
        for name, values in series.items()
        if name not in counters and len(values) == (frames or len(values))
        if not _OTHER_WORDS & set(roles.words(name))
    }
    background = {n: levels.pop(n) for n in list(levels) if _BACKGROUND_WORDS & set(roles.words(n))}
    values = _stack(levels, location)
    if values is None:
        raise InputError(
            f"{location}: cannot tell which of {', '.join(list(series)[:12]) or 'its columns'} "
            "hold a camera's traces. Name each for what it holds: red, green and blue; band1 and "
            "band2; or mono."
        )
    stored = TraceFileContent(values, valid=valid, background=_stack(background, location))
    stored.key_frame, stored.motion = key_frame, np.column_stack(motion) if motion else None
    if values.shape[2] == 1 and {"r", "red", "b", "blue"} & set(levels) and len(levels) > 1:
        stored.warnings.append("One of red, green and blue is missing, so it was read as mono.")
    if rates is not None and np.isfinite(rates).any():
        stored.fps = float(np.nanmedian(rates))
    return stored


def _stack(series: dict[str, Floats], location: str) -> Floats | None:
    """(time, region, channel) from the series' names; None if the names are ambiguous."""
    names = list(series)
    mono = [name for name in names if _MONO_WORDS & set(roles.words(name))]
    bands = [name for name in names if roles.words(name) in (("band", "1"), ("band", "2"))]
    if len(bands) == 2:
        regions = [sorted(bands, key=roles.words)]
    elif not (regions := _colour_regions(series)):
        names = mono or names
        kinds = {tuple(word for word in roles.words(name) if not word.isdigit()) for name in names}
        are_identical = all(
            np.array_equal(series[n], series[names[0]], equal_nan=True) for n in names
        )
        # ch1, ch2, ch3 may as well be colours as regions.
        are_regions = len(kinds) == 1 and (len(names) > 3 or {"roi", "region"} & set(*kinds))
        if not names or not (are_identical or are_regions):
            return None
        regions = [[name] for name in names[: 1 if are_identical else None]]
    if len({len(series[name]) for region in regions for name in region}) > 1:
        raise InputError(f"{location}: its traces differ in length. Give each a value per frame.")
    return np.array([[series[name] for name in region] for region in regions]).transpose(2, 0, 1)


def _colour_regions(series: Arrays) -> list[list[str]]:
    """For each region that has all three, the names of its red, green and blue."""
    regions: dict[tuple[str, ...], dict[int, str]] = {}
    for name in series:
        name_words = roles.words(name)
        for channel, spellings in enumerate(roles.COLOUR_WORDS):
            for at in (at for at, word in enumerate(name_words) if word in spellings):
                regions.setdefault(name_words[:at] + name_words[at + 1 :], {})[channel] = name
    return [
        [by_channel[0], by_channel[1], by_channel[2]]
        for by_channel in regions.values()
        if len(by_channel) == 3
    ]
