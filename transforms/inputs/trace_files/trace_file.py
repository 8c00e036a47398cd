"""Precomputed traces as recordings."""

from dataclasses import replace

import numpy as np

from rppg.arrays import Floats, Ints
from rppg.dsp.frame_times import repair_times
from rppg.dsp.resampling import frame_rate_hz
from rppg.traces import CODING, MOTION, Traces
from schemas.errors import InputError
from schemas.recording import RecordingFacts, Source
from transforms.inputs.parsing.arrays import ARRAY_SUFFIXES, read_arrays
from transforms.inputs.parsing.table import read_table
from transforms.inputs.parsing.text import read_content
from transforms.inputs.parsing.timestamps import POSSIBLE_FRAME_RATES_HZ, read_timestamps
from transforms.inputs.trace_files.layouts import Stored, from_arrays, from_table
from transforms.inputs.trace_files.levels import geometry_of, is_grey, scaled_levels, seen_values
from transforms.inputs.trace_files.two_bands import pair_bands
from transforms.inputs.video.limits import check_length
from transforms.storage import files


def read_trace_file(sources: tuple[Source, ...]) -> tuple[Traces, RecordingFacts]:
    """A second source is the second band."""
    traces, facts = _read_one(sources[0])
    if len(sources) > 1:
        traces, warnings = pair_bands(traces, facts, *_read_one(sources[1]), sources)
        coverage = float(traces.valid.mean())
        changes = {"modality": "two-band", "face_coverage": coverage, "warnings": warnings}
        facts = facts.model_copy(update=changes)
    known_nm = tuple(source.wavelength_nm for source in sources if source.wavelength_nm)
    if len(known_nm) == len(sources) == traces.values.shape[2]:
        traces = replace(traces, wavelengths_nm=known_nm)
    return traces, facts


def _read_one(source: Source) -> tuple[Traces, RecordingFacts]:
    stored = _load(source.path)
    time_s, time_source, origin_s = _frame_times(source, stored)
    rows = np.flatnonzero(np.isfinite(time_s))
    if len(rows) < 2:
        raise InputError(f"{source.path}: is too short, with {len(rows)} frame(s). Check the file.")
    time_s, mended = repair_times(time_s[rows])
    if mended:
        stored.warnings.append(f"{mended} frame time(s) repeated or went back, and were mended.")
    check_length(source.path, frames=len(rows), duration_s=time_s[-1])
    values = seen_values(stored, source.path)[rows]
    channels = 1 if is_grey(values) else values.shape[2]
    if channels == 1:
        values[np.ptp(values, axis=2) != 0] = np.nan
    valid = np.isfinite(values).all(axis=2).any(axis=1)
    if not valid.any():
        raise InputError(f"{source.path}: every frame is empty or invalid. Export it again.")
    traces = Traces(
        time_s=time_s,
        values=scaled_levels(values[:, :, :channels], stored.warnings),
        valid=valid,
        geometry=geometry_of(stored.cells, values.shape[1], source.path),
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


def _patches(levels: Floats | None, stored: Stored, rows: Ints, channels: int) -> Floats | None:
    if levels is None or levels.shape[::2] != stored.values.shape[::2]:
        return None
    return scaled_levels(levels[rows, :, :channels], [])


def _motion(stored: Stored, rows: Ints) -> Floats | None:
    if stored.motion is None:
        return None
    if stored.motion.shape != (len(stored.values), len(MOTION)):
        stored.warnings.append(f"Its motion was not used: give {', '.join(MOTION)} for each frame.")
        return None
    return stored.motion[rows].astype(np.float32)


def _coding(stored: Stored, rows: Ints) -> Floats | None:
    if stored.key_frame is None:
        return None
    flags = stored.key_frame.ravel()
    if len(flags) != len(stored.values) or not np.isin(flags, (0, 1)).all():
        stored.warnings.append("Its key_frame was not used: give 0 or 1 for each frame.")
        return None
    coding = np.full((len(rows), len(CODING)), np.nan, np.float32)
    coding[:, CODING.index("key_frame")] = flags[rows]
    return coding


def _load(location: str) -> Stored:
    if files.suffix(location) in ARRAY_SUFFIXES:
        return from_arrays(read_arrays(location), location)
    if files.suffix(location) == ".bin":
        return Stored(_raw_triples(location)[:, None, :])
    return from_table(read_table(location))


def _raw_triples(location: str) -> Floats:
    content = read_content(location)
    triples = np.frombuffer(content, "<f4", len(content) // 12 * 3).reshape(-1, 3)
    known = triples[np.isfinite(triples).all(axis=1)]
    is_whole = len(known) > 1 and not len(content) % 12
    # One series cut into threes gives channels that differ, but not in their means.
    if (
        is_whole
        and 0 <= known.min() <= known.max() <= 65_535
        and (is_grey(known[:, None]) or np.ptp(known.mean(axis=0, dtype=float)) > 0.1 * known.std())
    ):
        return triples
    raise InputError(
        f"{location}: does not hold red, green and blue as little-endian float32, the one raw "
        "layout that is read. Save it as CSV or NPZ."
    )


def _frame_times(source: Source, stored: Stored) -> tuple[Floats, str, float | None]:
    """A time or NaN for each row, where it came from, and the first on its own clock."""
    frames = len(stored.values)
    if source.timestamps:
        time_s, origin_s = read_timestamps(source.timestamps)
        _check_count(len(time_s), frames, source.timestamps, stored)
        return _fitted(time_s, frames), "timestamps", origin_s
    try:
        times = stored.read_times() if stored.read_times else None
    except InputError:
        if not (source.fps or stored.fps):
            raise
        times = None
        stored.warnings.append("Its own times are unusable, so the frame rate was used.")
    if times:
        own_hz = frame_rate_hz(repair_times(times.elapsed_s[np.isfinite(times.elapsed_s)])[0])
        # Times that agree with the given rate also know where frames were dropped.
        if not source.fps or abs(own_hz / source.fps - 1) < 0.01:
            _check_count(len(times.elapsed_s), frames, source.path, stored)
            return _fitted(times.elapsed_s, frames), "column", times.origin_s
        stored.warnings.append(f"Its times imply {own_hz:.4g} fps, not the {source.fps:g} given.")
    fps = source.fps or stored.fps
    if not fps or not POSSIBLE_FRAME_RATES_HZ[0] <= fps <= POSSIBLE_FRAME_RATES_HZ[1]:
        raise InputError(
            f"{source.path}: has no times and no usable frame rate. Add a time column, or give "
            "fps: in a manifest (pulsemill init writes one) or with --fps."
        )
    return np.arange(frames) / fps, "fps", None


def _check_count(times: int, frames: int, location: str, stored: Stored) -> None:
    if abs(times - frames) > max(2, 0.01 * frames):
        raise InputError(
            f"{location}: has {times:,} times for {frames:,} frames. Give one time per frame."
        )
    if times != frames:
        stored.warnings.append(f"There are {times:,} times for {frames:,} frames.")


def _fitted(time_s: Floats, frames: int) -> Floats:
    return np.append(time_s, np.full(max(0, frames - len(time_s)), np.nan))[:frames]
