"""Which columns can be a file's clock, and the best of several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rppg.arrays import Floats
from rppg.reference.signal import typical_step_s
from schemas.errors import InputError
from transforms.inputs.parsing.timestamps import Times
from transforms.inputs.references import headings
from transforms.inputs.references.clocks import Placement, place
from transforms.inputs.references.columns import Column, Sheet
from transforms.inputs.references.request import Request

RATE_TOLERANCE = 0.03
_SAME_START_S = 0.02


@dataclass(frozen=True, eq=False)
class Ticks:
    """A column whose values were found to advance as times do."""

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
        """Of the rows, those that have a time of their own."""
        return float(np.mean(np.diff(self._known_s) > 0))

    @property
    def is_dated(self) -> bool:
        return self.times.clock != "own"

    @property
    def has_sure_unit(self) -> bool:
        return self.is_dated or self.column.states_time_unit

    @cached_property
    def may_be_a_count(self) -> bool:
        """Whether nothing but its rising says that it holds times."""
        if self.has_sure_unit:
            return False
        steps = np.diff(self.column.known)
        return bool(np.allclose(steps, steps.round(), rtol=0, atol=1e-6))

    def agrees_with(self, rate_hz: float) -> bool:
        return abs(self.rate_hz / rate_hz - 1) <= RATE_TOLERANCE


def possible_clocks(sheet: Sheet, values: Column | None) -> list[Column]:
    """The columns named as times, else those of unknown meaning that rise."""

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
    return [column for column in rising if not column.rises_like_a_pulse] or rising


def is_bare_count(column: Column) -> bool:
    """0, 1, 2 with no unit may be seconds, milliseconds or just the numbers of the rows."""
    if not column.counts_rows or column.states_time_unit:
        return False
    return column.known[0] in (0, 1) if column.role == "time" else bool(column.known[0] < 9e8)


def read_ticks(
    sheet: Sheet, column: Column, ranges_hz: list[tuple[float, float]], duration_s: float
) -> Ticks:
    """The column as times, or an error that says why it is no clock."""
    times = _likeliest_times(column, ranges_hz, duration_s)
    elapsed_s = times.elapsed_s[np.isfinite(times.elapsed_s)]
    steps_s = np.diff(elapsed_s)
    if (steps_s <= 0).all():
        times = Times(times.elapsed_s - elapsed_s[-1], times.origin_s + elapsed_s[-1], times.clock)
    elif (steps_s < -1).any():
        entry = np.argmax(steps_s < -1)
        raise InputError(
            f"{sheet.place(column)} steps back by {-steps_s[entry]:.4g} s at entry {entry + 2:,}. "
            "Times must rise: sort the rows, or keep one recording in each file."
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
            "them. Export them with all their digits, or give reference_hz."
        )
    return Ticks(column, times)


def _likeliest_times(
    column: Column, ranges_hz: list[tuple[float, float]], duration_s: float
) -> Times:
    """A step of 5 is 5 s for a rate series or 5 ms for a waveform: the video's length decides."""
    assert column.read_times
    readings, problems = [], []
    for rates_hz in ranges_hz if column.is_numeric else ranges_hz[:1]:
        try:
            readings.append(column.read_times(rates_hz))
        except InputError as problem:
            problems.append(problem)
    if not readings:
        raise problems[0]

    def misfit(times: Times) -> tuple[bool, float]:
        span_s = float(np.nanmax(times.elapsed_s) - np.nanmin(times.elapsed_s))
        return times.clock == "own", abs(np.log(max(span_s, 1e-9) / duration_s))

    return min(readings, key=misfit)


def best_clock(clocks: list[Ticks], request: Request) -> tuple[Ticks, str | None]:
    """The one that relates best to the video's clock, and a note if another would do as well."""
    clocks = [own for own in clocks if not headings.is_secondary_time(own.column.name)] or clocks
    if len(clocks) == 1:
        return clocks[0], None
    # At the pace of a waveform, 0, 1, 2 is far likelier to number the rows than the milliseconds.
    timing = [own for own in clocks if not (is_bare_count(own.column) and own.rate_hz > 2)]
    clocks, rivals = _of_one_speed(timing or clocks, request), clocks
    placements = {own: _placement(own, request) for own in clocks}
    video_has_clock = request.clock is not None and request.clock.origin_s is not None

    def unfitness(own: Ticks) -> tuple[bool, bool]:
        placed = placements[own]
        is_shared = video_has_clock and (own.is_dated or bool(placed and placed.by_clock))
        return not is_shared, placed is None

    fittest = [own for own in clocks if unfitness(own) == min(map(unfitness, clocks))]
    finest = max(own.distinct_share for own in fittest)
    best = next(own for own in fittest if own.distinct_share > finest / 2)
    for other in fittest:
        if (first := placements[best]) and (second := placements[other]):
            shift_s = second.start_s - first.start_s
            # Dates are often written to the second.
            if abs(shift_s) > _SAME_START_S + (best.is_dated and other.is_dated):
                return best, (
                    f"The reference was timed by {best.column.label}; {other.column.label} would "
                    f"shift it by {shift_s:+.1f} s. If that is right, set reference_offset_s."
                )
    unlike = [own for own in rivals if own in timing and not _are_alike(best, own)]
    if unlike and best.may_be_a_count:
        return best, (
            f"The reference was timed by {best.column.label}, which spans {best.span_s:,.1f} s, "
            f"and not by {unlike[0].column.label}. Check it with `pulsemill inspect`."
        )
    return best, None


def _of_one_speed(clocks: list[Ticks], request: Request) -> list[Ticks]:
    """Those that span as long as the most trustworthy ones do."""
    trusted = [own for own in clocks if own.has_sure_unit]
    trusted = trusted or [own for own in clocks if not own.may_be_a_count]
    trusted = trusted or [own for own in clocks if 0.8 < own.span_s / request.duration_s < 1.25]
    trusted = trusted or clocks
    if not all(_are_alike(first, second) for first in trusted for second in trusted):
        spans = ", ".join(f"{own.column.label} spans {own.span_s:,.1f} s" for own in trusted)
        raise InputError(
            f"{request.location}: its clocks disagree: {spans}. Give reference_hz, or keep only "
            "the right one."
        )
    return [own for own in clocks if _are_alike(trusted[0], own)]


def _are_alike(first: Ticks, second: Ticks) -> bool:
    return abs(first.span_s - second.span_s) <= RATE_TOLERANCE * first.span_s + 1


def _placement(clock: Ticks, request: Request) -> Placement | None:
    try:
        return place(clock.times, request)
    except InputError:
        return None
