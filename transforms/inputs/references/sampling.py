"""Finding when each value of a column was measured: by a time column, a rate or the frames."""

from dataclasses import replace

import numpy as np

from rppg.arrays import Floats
from rppg.reference import VideoClock
from rppg.reference.recognition import FASTEST_BEATS_HZ
from rppg.reference.sample_clock import is_stamped_by_packet, times_by_count
from rppg.reference.signal import typical_step_s
from schemas.errors import InputError
from schemas.recording import ReferenceKind
from transforms.inputs.parsing.timestamps import Times
from transforms.inputs.references.columns import WAVEFORMS, Column, Sheet, Start
from transforms.inputs.references.request import Request
from transforms.inputs.references.series import (
    HUMAN_RATES_BPM,
    SLOW_HZ,
    SPARSE_HZ,
    WAVEFORM_HZ,
    Sampling,
    interval_unit_s,
    typical_value,
)
from transforms.inputs.references.time_columns import (
    RATE_TOLERANCE,
    TimeColumn,
    best_clock,
    is_bare_count,
    possible_clocks,
    read_time_column,
)

# A delay that varies by more than this is reported, as it could hide a lost packet.
_MAX_QUIET_DELAY_S = 0.25


def find_sampling(
    sheet: Sheet, column: Column, kind: ReferenceKind | None, request: Request
) -> Sampling | None:
    """The times of a column's values, or None if nothing gives them.

    A time column is preferred, then a stated sampling rate, then one value for each video frame. A
    series is never stretched to fit the video.
    """
    if column.read_sampling:
        return column.read_sampling()
    rows = len(column.values)
    stated_hz = request.source.rate_hz or column.stated_rate_hz
    per_frame = request.has_one_per_frame(rows)
    ranges_hz = _ranges_hz(column.values, kind)
    if stated_hz:
        ranges_hz = [(stated_hz / 30, stated_hz * 30)]
    clocks, problems = [], []
    for times in possible_clocks(sheet, column):
        if _is_ignored(sheet, times, bool(stated_hz), per_frame):
            continue
        try:
            clocks.append(read_time_column(sheet, times, ranges_hz, request.duration_s))
        except InputError as problem:
            problems += [problem] * (times.role == "time")
    clocks = [clock for clock in clocks if _is_plausible_clock(clock, column, kind, request)]
    if stated_hz:
        return _with_stated_rate(sheet, column, clocks, problems, request)
    if clocks:
        return _by_times(clocks, column, request)
    if problems:
        raise problems[0]
    return _by_frames(sheet, rows, request.clock, per_frame) if request.clock else None


def even_sampling(
    rows: int, stated_hz: float | None, request: Request, start: Start | None = None
) -> Sampling:
    """Evenly spaced times, at the user's `reference_hz` or else at the file's `stated_hz`."""
    given_hz = request.source.rate_hz
    rate_hz = given_hz or stated_hz
    assert rate_hz
    sampling = Sampling(
        Times(np.arange(rows) / rate_hz, *(start or (0.0, "own"))),
        rate_hz,
        "reference_hz" if given_hz else "the rate that it states",
        "" if start else f"{rate_hz:g} Hz from the first frame",
        stepped=True,
    )
    if stated_hz and abs(rate_hz / stated_hz - 1) > RATE_TOLERANCE:
        return sampling.with_note(
            f"The reference states {stated_hz:g} Hz, but was read at reference_hz, {rate_hz:g}."
        )
    return sampling


def without_packet_jitter(sampling: Sampling, nominal_hz: float | None = None) -> Sampling:
    """A waveform's sampling, timed by the count of its samples if it was stamped by the packet."""
    elapsed_s, origin_s, clock = sampling.times
    timed = np.isfinite(elapsed_s)
    if sampling.timing or not is_stamped_by_packet(elapsed_s[timed]):
        return sampling
    counted = timed_by_count(sampling, nominal_hz)
    if origin_s or clock != "own":
        return counted
    # Times that start at 0 count from the first sample, not from the first packet's arrival.
    elapsed_s = counted.times.elapsed_s
    return replace(counted, times=Times(elapsed_s - np.nanmin(elapsed_s), 0.0, "own"))


def timed_by_count(sampling: Sampling, nominal_hz: float | None) -> Sampling:
    """Evenly taken samples timed by their count. The stamps give only the drift and the gaps."""
    elapsed_s = sampling.times.elapsed_s.copy()
    timed = np.isfinite(elapsed_s)
    elapsed_s[timed], delay_s = times_by_count(elapsed_s[timed], nominal_hz)
    counted = replace(
        sampling,
        times=sampling.times._replace(elapsed_s=elapsed_s),
        rate_hz=1 / typical_step_s(elapsed_s),
        timed_by=f"the count of its samples, set by {sampling.timed_by}",
    )
    if delay_s < _MAX_QUIET_DELAY_S:
        return counted
    return counted.with_note(
        f"The reference's timestamps lag its samples by a delay that varies by {delay_s:.1f} s, so "
        "it was timed by the count of its samples. That is right for a sensor with a steady clock."
    )


def _ranges_hz(values: Floats, kind: ReferenceKind | None) -> list[tuple[float, float]]:
    """The ranges of rows per second that are plausible for these values, likeliest first."""
    if kind is not None:
        return [WAVEFORM_HZ] if kind in WAVEFORMS else [SLOW_HZ, SPARSE_HZ]
    is_rate = HUMAN_RATES_BPM[0] <= typical_value(values) <= HUMAN_RATES_BPM[1]
    return [WAVEFORM_HZ, SLOW_HZ, *([SPARSE_HZ] if is_rate or interval_unit_s(values) else [])]


def _is_ignored(sheet: Sheet, times: Column, has_rate: bool, per_frame: bool) -> bool:
    """Whether a possible time column is passed over for a stated rate or the frames' times."""
    if has_rate and times.is_numeric and len(np.unique(times.known)) < 2:
        return True
    if is_bare_count(times):
        return has_rate or per_frame
    # UBFC-rPPG's layout (PPG, rate, time) under any file name: its times may overrun the video.
    is_ubfc = len(sheet.columns) == 3 and times is sheet.columns[2] and not times.heading
    return is_ubfc and per_frame


def _is_plausible_clock(
    clock: TimeColumn, column: Column, kind: ReferenceKind | None, request: Request
) -> bool:
    """Whether a rising column holds times, and not packet numbers, triggers or a count."""
    times, length = clock.column, clock.span_s / request.duration_s
    is_named = times.role == "time"
    if is_bare_count(times):
        if clock.rate_hz < 2 and not is_named and interval_unit_s(column.values):
            return False  # It numbers the beats.
        return 0.8 < length < 2 or (kind == "rate" and is_named)
    if is_named or clock.is_dated:
        return True
    if stated_hz := request.source.rate_hz or column.stated_rate_hz:
        return clock.distinct_share > 0.9 and (clock.agrees_with(stated_hz) or not times.heading)
    if request.has_one_per_frame(len(column.values)) and clock.may_be_a_count:
        return abs(length - 1) < RATE_TOLERANCE
    return clock.distinct_share > 0.9 or not (times.heading and clock.may_be_a_count)


def _with_stated_rate(
    sheet: Sheet,
    column: Column,
    clocks: list[TimeColumn],
    problems: list[InputError],
    request: Request,
) -> Sampling:
    """The sampling of a column with a stated rate, checked against any time columns."""
    even = even_sampling(len(column.values), column.stated_rate_hz, request, sheet.start)
    if agreeing := [clock for clock in clocks if clock.agrees_with(even.rate_hz)]:
        return _from_start(_by_times(agreeing, column, request), sheet.start)
    # Whole numbers of no stated unit, far from the stated rate, count something else.
    contradicting = [
        clock
        for clock in clocks
        if not clock.may_be_a_count or 0.5 < clock.rate_hz / even.rate_hz < 2
    ]
    if contradicting and request.source.rate_hz:
        clock = contradicting[0]
        raise InputError(
            f"{sheet.place(clock.column)} implies {clock.rate_hz:.4g} samples a second, but "
            f"reference_hz is {even.rate_hz:g}. Remove whichever is wrong."
        )
    if contradicting:
        sampling = _by_times(contradicting, column, request)
        return sampling.with_note(
            f"The reference states {even.rate_hz:g} Hz, but was timed by {sampling.timed_by}, "
            f"which gives {sampling.rate_hz:.4g}."
        )
    causes = [str(problem).removeprefix(f"{sheet.location}: ") for problem in problems]
    causes += [f"{clock.column.label} does not fit it" for clock in clocks if clock.column.heading]
    if not causes:
        return even
    return even.with_note(
        f"The reference was timed by {even.timed_by}, {even.rate_hz:g} Hz, as "
        f"{causes[0].split('. ')[0]}."
    )


def _by_times(clocks: list[TimeColumn], column: Column, request: Request) -> Sampling:
    """The sampling by the best of `clocks`, with a note if that column was a guess."""
    clock, note = best_clock(clocks, request)
    # Values in the rows above the first time still belong to the recording.
    elapsed_s, origin_s, kind = clock.times
    lead_s = np.isfinite(column.values[: np.isfinite(elapsed_s).argmax()]).sum() / clock.rate_hz
    times = Times(elapsed_s + lead_s, origin_s - lead_s, kind)
    sampling = Sampling(times, clock.rate_hz, clock.column.label, notes=(note,) if note else ())
    is_guess = clock.column.role != "time" and not clock.is_dated
    # Integer times are usual in a headerless file, unless the values need no time column.
    are_beats = len(column.values) < FASTEST_BEATS_HZ * request.duration_s and interval_unit_s(
        column.values
    )
    is_needless = request.source.rate_hz or column.stated_rate_hz or are_beats
    is_usual = clock.distinct_share > 0.9 and not (is_needless and clock.may_be_a_count)
    if is_guess and (clock.column.heading or not is_usual):
        return sampling.with_note(
            f"The reference was timed by {clock.column.label} only because it rises, which gives "
            f"{clock.rate_hz:.4g} rows a second. Head it time_s or time_ms, or give reference_hz."
        )
    return sampling


def _from_start(sampling: Sampling, start: Start | None) -> Sampling:
    """Date times that count from 0 by the `start` that the file's header states."""
    elapsed_s, origin_s, clock = sampling.times
    if start is None or origin_s != 0 or clock not in ("own", "day"):
        return sampling
    return replace(sampling, times=Times(elapsed_s, *start))


def _by_frames(sheet: Sheet, rows: int, clock: VideoClock, per_frame: bool) -> Sampling | None:
    """The frames' times, for one row a frame or a column of frame numbers. Else None."""
    frames = np.arange(len(clock.frame_times_s))

    def at(numbers: Floats, timing: str) -> Sampling:
        time_s = np.interp(numbers, frames, clock.frame_times_s, left=np.nan, right=np.nan)
        rate_hz = 1 / typical_step_s(time_s)
        return Sampling(Times(time_s, 0.0, "own"), rate_hz, "the video's frames", timing)

    if per_frame:
        return at(np.arange(rows, dtype=float), "one sample per frame")
    for numbers in (c.values for c in sheet.with_role("frame") if c.rises):
        if len(numbers) == rows and np.nanmax(numbers) <= len(frames):
            return at(numbers - (np.nanmin(numbers) == 1), "by frame number")
    return None
