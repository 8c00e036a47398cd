"""Reading precomputed traces: their times, their scale, and a second band from another file."""

from dataclasses import replace

import numpy as np

from rppg.arrays import Bools, Floats, Ints
from rppg.dsp.resampling import MAX_BRIDGED_GAP_S, frame_rate_hz, repair_times
from rppg.traces import CODING, MOTION, Traces
from schemas.errors import InputError
from schemas.recording import RecordingFacts, Source
from transforms.inputs.parsing.arrays import ARRAY_SUFFIXES, read_arrays
from transforms.inputs.parsing.table import read_table
from transforms.inputs.parsing.text import read_content
from transforms.inputs.parsing.timestamps import POSSIBLE_FRAME_RATES_HZ, is_unix, read_timestamps
from transforms.inputs.trace_files.layouts import TraceFileContent, from_arrays, from_table
from transforms.inputs.video.limits import check_length
from transforms.storage import files


def read_trace_file(sources: tuple[Source, ...]) -> tuple[Traces, RecordingFacts]:
    """The traces and facts of one trace file, or of two that are a recording's two bands."""
    traces, facts = _read_one(sources[0])
    if len(sources) > 1:
        traces, warnings = _pair_bands(traces, facts, *_read_one(sources[1]), sources)
        coverage = float(traces.valid.mean())
        changes = {"modality": "two-band", "face_coverage": coverage, "warnings": warnings}
        facts = facts.model_copy(update=changes)
    known_nm = tuple(source.wavelength_nm for source in sources if source.wavelength_nm)
    if len(known_nm) == len(sources) == traces.values.shape[2]:
        traces = replace(traces, wavelengths_nm=known_nm)
    return traces, facts


def _read_one(source: Source) -> tuple[Traces, RecordingFacts]:
    """One trace file's traces, timed and scaled to levels of 0 to 255, and its facts."""
    stored = _load(source.path)
    time_s, time_source, origin_s = _frame_times(source, stored)
    rows = np.flatnonzero(np.isfinite(time_s))
    if len(rows) < 2:
        raise InputError(f"{source.path}: is too short, with {len(rows)} frame(s). Check the file.")
    time_s, repaired = repair_times(time_s[rows])
    if repaired:
        stored.warnings.append(
            f"{repaired} frame time(s) repeated or went back, and were repaired."
        )
    check_length(source.path, frames=len(rows), duration_s=time_s[-1])
    values = _observed_values(stored, source.path)[rows]
    channels = 1 if _is_grey(values) else values.shape[2]
    if channels == 1:
        values[np.ptp(values, axis=2) != 0] = np.nan
    valid = np.isfinite(values).all(axis=2).any(axis=1)
    if not valid.any():
        raise InputError(f"{source.path}: every frame is empty or invalid. Export it again.")
    traces = Traces(
        time_s=time_s,
        values=_scaled_levels(values[:, :, :channels], stored.warnings),
        valid=valid,
        geometry=_geometry(stored.cells, values.shape[1], source.path),
        background=_patches(stored.background, stored, rows, channels),
        controls=_patches(stored.controls, stored, rows, channels),
        motion=_motion(stored, rows),
        coding=_coding(stored, rows),
    )
    fps = frame_rate_hz(time_s)
    return traces, RecordingFacts(
        modality=traces.modality,
        frames=len(time_s),
        fps=fps,
        duration_s=float(time_s[-1] + 1 / fps),
        time_source=time_source,
        clock_origin_s=origin_s,
        face_coverage=float(valid.mean()),
        warnings=tuple(stored.warnings),
    )


def _patches(
    levels: Floats | None, stored: TraceFileContent, rows: Ints, channels: int
) -> Floats | None:
    """Background or control levels for the kept rows; None if their shape does not fit."""
    if levels is None or levels.shape[::2] != stored.values.shape[::2]:
        return None
    return _scaled_levels(levels[rows, :, :channels], [])


def _motion(stored: TraceFileContent, rows: Ints) -> Floats | None:
    """The head motion for the kept rows; None, with a warning, if its shape does not fit."""
    if stored.motion is None:
        return None
    if stored.motion.shape != (len(stored.values), len(MOTION)):
        stored.warnings.append(f"Its motion was not used: give {', '.join(MOTION)} for each frame.")
        return None
    return stored.motion[rows].astype(np.float32)


def _coding(stored: TraceFileContent, rows: Ints) -> Floats | None:
    """`Traces.coding` from the file's key-frame flags; None, with a warning, if invalid."""
    if stored.key_frame is None:
        return None
    flags = stored.key_frame.ravel()
    if len(flags) != len(stored.values) or not np.isin(flags, (0, 1)).all():
        stored.warnings.append("Its key_frame was not used: give 0 or 1 for each frame.")
        return None
    coding = np.full((len(rows), len(CODING)), np.nan, np.float32)
    coding[:, CODING.index("key_frame")] = flags[rows]
    return coding


def _load(location: str) -> TraceFileContent:
    """Read a trace file by its extension: as named arrays, raw triples or a table."""
    if files.suffix(location) in ARRAY_SUFFIXES:
        return from_arrays(read_arrays(location), location)
    if files.suffix(location) == ".bin":
        return TraceFileContent(_raw_triples(location)[:, None, :])
    return from_table(read_table(location))


def _raw_triples(location: str) -> Floats:
    """(time, RGB) from a headerless file of little-endian float32."""
    content = read_content(location)
    triples = np.frombuffer(content, "<f4", len(content) // 12 * 3).reshape(-1, 3)
    known = triples[np.isfinite(triples).all(axis=1)]
    is_whole = len(known) > 1 and not len(content) % 12
    # A single series misread as triples would give three unequal channels with equal means.
    if (
        is_whole
        and 0 <= known.min() <= known.max() <= 65_535
        and (
            _is_grey(known[:, None]) or np.ptp(known.mean(axis=0, dtype=float)) > 0.1 * known.std()
        )
    ):
        return triples
    raise InputError(
        f"{location}: does not hold red, green and blue as little-endian float32, the one raw "
        "layout that is read. Save it as CSV or NPZ."
    )


def _frame_times(source: Source, stored: TraceFileContent) -> tuple[Floats, str, float | None]:
    """Each row's time or NaN, the `time_source`, and the first row's absolute time if known."""
    frames = len(stored.values)
    if source.timestamps:
        time_s, origin_s = read_timestamps(source.timestamps)
        _check_count(len(time_s), frames, source.timestamps, stored)
        return _padded_or_cut(time_s, frames), "timestamps", origin_s
    try:
        times = stored.read_times() if stored.read_times else None
    except InputError:
        if not (source.fps or stored.fps):
            raise
        times = None
        stored.warnings.append("Its own times are unusable, so the frame rate was used.")
    if times:
        own_hz = frame_rate_hz(repair_times(times.elapsed_s[np.isfinite(times.elapsed_s)])[0])
        # Times that agree with the given rate are preferred, since they show dropped frames.
        if not source.fps or abs(own_hz / source.fps - 1) < 0.01:
            _check_count(len(times.elapsed_s), frames, source.path, stored)
            return _padded_or_cut(times.elapsed_s, frames), "column", times.origin_s
        stored.warnings.append(f"Its times imply {own_hz:.4g} fps, not the {source.fps:g} given.")
    fps = source.fps or stored.fps
    if not fps or not POSSIBLE_FRAME_RATES_HZ[0] <= fps <= POSSIBLE_FRAME_RATES_HZ[1]:
        raise InputError(
            f"{source.path}: has no times and no usable frame rate. Add a time column, or give "
            "fps: in a manifest (pulsemill init writes one) or with --fps."
        )
    return np.arange(frames) / fps, "fps", None


def _check_count(times: int, frames: int, location: str, stored: TraceFileContent) -> None:
    """Warn if the numbers of times and frames differ slightly, and raise if they differ more."""
    if abs(times - frames) > max(2, 0.01 * frames):
        raise InputError(
            f"{location}: has {times:,} times for {frames:,} frames. Give one time per frame."
        )
    if times != frames:
        stored.warnings.append(f"There are {times:,} times for {frames:,} frames.")


def _padded_or_cut(time_s: Floats, frames: int) -> Floats:
    return np.append(time_s, np.full(max(0, frames - len(time_s)), np.nan))[:frames]


_FULL_SCALES = (1, 255, 1023, 4095, 16_383, 65_535)
_MID_LEVEL = 128


def _observed_values(stored: TraceFileContent, location: str) -> Floats:
    """The values, with NaN wherever the file marks a frame as invalid or fills it with zeros."""
    values = np.where(np.isfinite(stored.values), stored.values, np.nan)
    if stored.valid is not None:
        if len(stored.valid) != len(values):
            raise InputError(f"{location}: 'valid' needs one entry for each frame. Correct it.")
        values[~stored.valid] = np.nan
    # Many trackers write zeros where they saw no face.
    if not (is_zero := (values == 0).all(axis=2, keepdims=True)).any():
        return values
    without_zeros = np.where(is_zero, np.nan, values)
    return (
        without_zeros
        if not np.isfinite(without_zeros).any() or _has_mean_level(without_zeros)
        else values
    )


def _is_grey(values: Floats) -> bool:
    """Whether the channels are the same, but for a corrupt frame here and there."""
    spread = np.ptp(values, axis=2)
    return bool(np.count_nonzero(spread > 0) <= 0.005 * np.isfinite(spread).sum())


def _has_mean_level(values: Floats) -> bool:
    """Whether the values vary about a positive brightness, and so have not been centred."""
    series = values.reshape(len(values), -1)
    filled = np.flatnonzero(np.isfinite(series).any(axis=0))
    sample = series[:, filled[:: 1 + len(filled) // 24]]
    # nanpercentile loops over the columns in Python.
    percentile = np.nanpercentile if np.isnan(sample).any() else np.percentile
    low, high = percentile(sample, [5, 95], axis=0)
    return bool(np.mean(low > 0.2 * np.abs(high)) > 0.5)


def _scaled_levels(values: Floats, warnings: list[str]) -> Floats:
    """The values scaled to 0-255 by one factor. Centred values get a mean level, and a warning."""
    if not np.isfinite(values).any():
        return values.astype(np.float32)
    if _has_mean_level(values):
        peak = float(np.nanmax(values))
        fitting = (scale for scale in _FULL_SCALES if scale / 256 < peak <= scale)
        return (values * (255 / next(fitting, 1.25 * peak))).astype(np.float32)
    warnings.append("The traces have no mean level, which colour methods need; one was assumed.")
    known = np.isfinite(values)
    centred = values - np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1)
    # Scale to an SD of half a level, like a pulse on skin, with no value beyond 100 levels.
    spread = max(2 * float(np.nanstd(centred)), float(np.nanmax(np.abs(centred))) / 100)
    return np.asarray(_MID_LEVEL + centred / (spread or 1), dtype=np.float32)


def _geometry(cells: Floats | None, regions: int, location: str) -> Floats:
    """`Traces.geometry` from each region's grid row and column; unknown centres without `cells`."""
    geometry = np.tile(np.array([np.nan, np.nan, 1], dtype=np.float32), (regions, 1))
    if cells is not None:
        if cells.shape != (regions, 2):
            raise InputError(
                f"{location}: 'cells' has the shape {cells.shape}, not a row and a column for each "
                f"of {regions} regions. Correct or remove it."
            )
        # The grid's size is not stored, so the face is taken to lie in its middle.
        geometry[:, :2] = ((cells + 0.5) / (cells.min(axis=0) + cells.max(axis=0) + 1))[:, ::-1]
    return geometry


def _pair_bands(
    first: Traces,
    facts: RecordingFacts,
    second: Traces,
    other: RecordingFacts,
    sources: tuple[Source, ...],
) -> tuple[Traces, tuple[str, ...]]:
    """Two-band traces at the first band's times, and the warnings about both files."""
    for traces, source in zip((first, second), sources, strict=True):
        if traces.modality != "mono":
            raise InputError(
                f"{source.path}: has {traces.values.shape[2]} channels, but as one of two bands it "
                "needs one. Save only that band."
            )
    origins_s = [band_facts.clock_origin_s or 0.0 for band_facts in (facts, other)]
    second_s = second.time_s + (origins_s[1] - origins_s[0] if all(map(is_unix, origins_s)) else 0)
    bands, geometry = [first.values, second.values], first.geometry
    if first.values.shape[1] != second.values.shape[1]:
        bands, geometry = [_face_mean(band) for band in bands], _geometry(None, 1, "")
    aligned = np.column_stack(
        [np.interp(first.time_s, second_s, region) for region in bands[1][..., 0].T]
    )
    aligned[~_is_covered(first.time_s, second_s, 0.5 / other.fps)] = np.nan
    values = np.dstack([bands[0], aligned]).astype(np.float32)
    valid = np.isfinite(values).all(axis=2).any(axis=1)
    if not valid.any():
        raise InputError(f"{sources[1].path}: shares no time with the first band. Check the pair.")
    warnings = [*facts.warnings, *other.warnings]
    if abs(facts.duration_s - other.duration_s) > 1:
        warnings.append(f"The bands last {facts.duration_s:.1f} s and {other.duration_s:.1f} s.")
    paired = Traces(
        time_s=first.time_s,
        values=values,
        valid=valid,
        geometry=geometry,
        motion=first.motion,
        coding=first.coding,
    )
    return paired, tuple(dict.fromkeys(warnings))


def _face_mean(values: Floats) -> Floats:
    """(time, 1, channel): the mean of the regions that have any values."""
    mean: Floats = values[:, np.isfinite(values).any(axis=(0, 2))].mean(axis=1, keepdims=True)
    return mean


def _is_covered(time_s: Floats, known_s: Floats, margin_s: float) -> Bools:
    """For each of `time_s`, whether it lies within `known_s` and not in a long gap."""
    after = np.searchsorted(known_s, time_s).clip(1, len(known_s) - 1)
    inside = (known_s[0] - margin_s <= time_s) & (time_s <= known_s[-1] + margin_s)
    covered: Bools = inside & (known_s[after] - known_s[after - 1] <= MAX_BRIDGED_GAP_S)
    return covered
