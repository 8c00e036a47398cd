"""Finding the columns that can hold a reference's times, and choosing among several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rppg.arrays import Floats
from rppg.reference.signal import typical_step_s
from schemas.errors import InputError
from transforms.inputs.parsing.timestamps import Times
from transforms.inputs.references.alignment import Placement, place
from transforms.inputs.references.columns import Column, Sheet, is_secondary_time
from transforms.inputs.references.request import Request

RATE_TOLERANCE = 0.03
_SAME_START_S = 0.02


@dataclass(frozen=True, eq=False)
class TimeColumn:
    """A column that was parsed as times, and found to rise."""

    column: Column
    times: Times

    @cached_property
    def _known_s(self) -> Floats:
        return np.sort(self.times.elapsed_s[np.isfinite(self.times.elapsed_s)])

    @cached_property
    def rate_hz(self) -> float:
        return 1 / typical_step_s(self._known_s)

    @property
    def span_s(self) -> float:
        return float(np.ptp(self._known_s))

    @cached_property
    def distinct_share(self) -> float:
        """The share of rows whose time differs from that of the row before."""
        return float(np.mean(np.diff(self._known_s) > 0))

    @property
    def is_dated(self) -> bool:
        return self.times.clock != "own"

    @property
    def has_sure_unit(self) -> bool:
        return self.is_dated or self.column.states_time_unit

    @cached_property
    def may_be_a_count(self) -> bool:
        """Whether the values step by whole numbers of no stated unit, as a counter's do."""
        if self.has_sure_unit:
            return False
        steps = np.diff(self.column.known)
        return bool(np.allclose(steps, steps.round(), rtol=0, atol=1e-6))

    def agrees_with(self, rate_hz: float) -> bool:
        return abs(self.rate_hz / rate_hz - 1) <= RATE_TOLERANCE


def possible_clocks(sheet: Sheet, values: Column | None) -> list[Column]:
    """The columns that may time `values`: those named as times, else unnamed ones that rise."""

    def fits(column: Column) -> bool:
        if column is values or column.read_times is None:
            return False
        return values is None or not column.is_numeric or len(column.values) == len(values.values)

    if named := list(filter(fits, sheet.with_role("time"))):
        # In a file of several sensors, each has its times beside it.
        return [c for c in named if values and c.within == values.within] or named
    # Under a header, a count that is not called a time numbers the rows.
    has_header = any(column.heading for column in sheet.columns)
    rising = [
        column
        for column in sheet.with_role("")
        if fits(column) and column.rises and not (has_header and is_bare_count(column))
    ]
    return [column for column in rising if not column.rises_within_heart_range] or rising


def is_bare_count(column: Column) -> bool:
    """Whether the column is 0, 1, 2 without a unit: seconds, milliseconds or row numbers."""
    if not column.counts_rows or column.states_time_unit:
        return False
    return column.known[0] in (0, 1) if column.role == "time" else bool(column.known[0] < 9e8)


def read_time_column(
    sheet: Sheet, column: Column, ranges_hz: list[tuple[float, float]], duration_s: float
) -> TimeColumn:
    """Parse a column as times. Raises InputError if they do not rise as times must."""
    times = _likeliest_times(column, ranges_hz, duration_s)
    elapsed_s = times.elapsed_s[np.isfinite(times.elapsed_s)]
    steps_s = np.diff(elapsed_s)
    if (steps_s <= 0).all():
        times = Times(times.elapsed_s - elapsed_s[-1], times.origin_s + elapsed_s[-1], times.clock)
    elif (steps_s < -1).any():
        entry = np.argmax(steps_s < -1)
        raise InputError(
            f"{sheet.place(column)} steps back by {-steps_s[entry]:.4g} s at entry {entry + 2:,}. "
            "If the rows are only out of order, sort them. If the clock restarted, keep one "
            "recording in each file."
        )
    elif -steps_s[steps_s < 0].sum() > 0.9 * steps_s[steps_s > 0].sum():
        raise InputError(
            f"{sheet.place(column)} falls as much as it rises, so it holds no times. Give "
            "reference_hz."
        )
    jumps_s = np.abs(steps_s[steps_s != 0])
    if not len(jumps_s) or (
        len(steps_s) > 3 * len(jumps_s) and (jumps_s.min() > 2 or len(jumps_s) < 3)
    ):
        raise InputError(
            f"{sheet.place(column)} has too few distinct times; a spreadsheet may have rounded "
            "them. Export them with all their digits or, if no samples were lost, give "
            "reference_hz."
        )
    return TimeColumn(column, times)


def _likeliest_times(
    column: Column, ranges_hz: list[tuple[float, float]], duration_s: float
) -> Times:
    """The times in the unit, among those that `ranges_hz` allow, that best fits the video.

    A step of 5 may be 5 s in a rate series or 5 ms in a waveform.
    """
    assert column.read_times
    readings, problems = [], []
    for rates_hz in ranges_hz if column.is_numeric else ranges_hz[:1]:
        try:
            readings.append(column.read_times(rates_hz))
        except InputError as problem:
            problems.append(problem)
    if not readings:
        raise problems[0]

    def sort_key(times: Times) -> tuple[bool, float]:
        span_s = float(np.nanmax(times.elapsed_s) - np.nanmin(times.elapsed_s))
        return times.clock == "own", abs(np.log(max(span_s, 1e-9) / duration_s))

    return min(readings, key=sort_key)


def best_clock(clocks: list[TimeColumn], request: Request) -> tuple[TimeColumn, str | None]:
    """The time column that relates best to the video's clock, and a note if the choice matters."""
    clocks = [clock for clock in clocks if not is_secondary_time(clock.column.name)] or clocks
    if len(clocks) == 1:
        return clocks[0], None
    # At a waveform's rate, 0, 1, 2 is far likelier to be row numbers than milliseconds.
    timing = [clock for clock in clocks if not (is_bare_count(clock.column) and clock.rate_hz > 2)]
    clocks, candidates = _with_trusted_span(timing or clocks, request), clocks
    placements = {clock: _placement(clock, request) for clock in clocks}
    video_has_clock = request.clock is not None and request.clock.origin_s is not None

    def sort_key(clock: TimeColumn) -> tuple[bool, bool]:
        placed = placements[clock]
        is_shared = video_has_clock and (clock.is_dated or bool(placed and placed.by_clock))
        return not is_shared, placed is None

    preferred = [clock for clock in clocks if sort_key(clock) == min(map(sort_key, clocks))]
    finest = max(clock.distinct_share for clock in preferred)
    best = next(clock for clock in preferred if clock.distinct_share > finest / 2)
    for other in preferred:
        if (first := placements[best]) and (second := placements[other]):
            shift_s = second.start_s - first.start_s
            # Dates are often written to the second.
            if abs(shift_s) > _SAME_START_S + (best.is_dated and other.is_dated):
                return best, (
                    f"The reference was timed by {best.column.label}; {other.column.label} would "
                    f"shift it by {shift_s:+.1f} s. If that is right, set reference_offset_s."
                )
    unlike = [clock for clock in candidates if clock in timing and not _have_same_span(best, clock)]
    if unlike and best.may_be_a_count:
        return best, (
            f"The reference was timed by {best.column.label}, which spans {best.span_s:,.1f} s, "
            f"and not by {unlike[0].column.label}. Check it with `pulsemill inspect`."
        )
    return best, None


def _with_trusted_span(clocks: list[TimeColumn], request: Request) -> list[TimeColumn]:
    """The clocks whose span equals that of the most trustworthy ones, which must agree."""
    trusted = [clock for clock in clocks if clock.has_sure_unit]
    trusted = trusted or [clock for clock in clocks if not clock.may_be_a_count]
    trusted = trusted or [
        clock for clock in clocks if 0.8 < clock.span_s / request.duration_s < 1.25
    ]
    trusted = trusted or clocks
    if not all(_have_same_span(first, second) for first in trusted for second in trusted):
        spans = ", ".join(f"{clock.column.label} spans {clock.span_s:,.1f} s" for clock in trusted)
        raise InputError(
            f"{request.location}: its clocks disagree: {spans}. Give reference_hz, or keep only "
            "the right one."
        )
    return [clock for clock in clocks if _have_same_span(trusted[0], clock)]


def _have_same_span(first: TimeColumn, second: TimeColumn) -> bool:
    return abs(first.span_s - second.span_s) <= RATE_TOLERANCE * first.span_s + 1


def _placement(clock: TimeColumn, request: Request) -> Placement | None:
    """Where this column of times puts the reference on the video's clock; None if nowhere."""
    try:
        return place(clock.times, request)
    except InputError:
        return None
