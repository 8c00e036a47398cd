"""Placing the times of a recording's events on the video's clock, whatever their notation."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from rppg.reference import VideoClock
from schemas.errors import InputError
from transforms.inputs.parsing.cell_text import parse_elapsed_s
from transforms.inputs.parsing.timestamps import (
    DAY_S,
    ZONES_H,
    Clock,
    is_unix,
    serial_day_s,
    written_time,
)

VIDEO_START = "video_start"

_ELAPSED_FORMS = {"number", "m:s", "h:m:s"}
_HOUR_S = 3600
# An event this near the video shows that their clocks agree.
_NEAR_S = 60.0
# Sessions are assumed not to start before 6 a.m., so 5:30 is minutes and seconds.
_EARLIEST_HOUR = 6
_ADD_VIDEO_START = f"Add a row '{VIDEO_START}' (or such a column) with the time of the first frame"


class WrittenTime(NamedTuple):
    """A time in seconds, and the notation that it was written in."""

    seconds: float
    form: Literal["number", "m:s", "h:m:s"] | Clock


class Placed(NamedTuple):
    """Times on the video's clock, and a warning if a time zone was assumed."""

    time_s: list[float]
    assumed: str | None = None


def parse_time(cell: str, mark: str, unit_s: float) -> WrittenTime | None:
    """A cell's time, or None for other text. A plain number has this decimal mark and unit."""
    # Datavyu writes 1 min 5.25 s as 00:01:05:250.
    cell = re.sub(r"^(\d+:\d\d:\d\d):(\d{3})$", r"\1.\2", cell)
    if (seconds := parse_elapsed_s(cell, mark, unit_s)) is not None:
        if ":" in cell:
            return WrittenTime(seconds, "m:s" if cell.count(":") == 1 else "h:m:s")
        unix_s = next(filter(is_unix, (seconds, seconds / 1000)), None)
        return WrittenTime(unix_s, "unix") if unix_s else WrittenTime(seconds, "number")
    # A cell of only digits and colons that did not parse above is a typing error, such as 1:75.
    written = written_time(cell) if ":" in cell and cell.strip("0123456789:.,") else None
    return WrittenTime(*written) if written else None


def place(
    times: Sequence[WrittenTime],
    video_start: WrittenTime | None,
    clock: VideoClock | None,
    *,
    has_phases: bool,
    offset_s: float | None = None,
) -> Placed:
    """Place times on the video's clock. They count from the first frame unless they are dated.

    `video_start` is the first frame's time in the same notation, if the file gives it. Otherwise
    the user's `offset_s` is added. Without a `clock`, dated times count from the earliest.
    """
    forms = {time.form for time in times}
    if video_start is None and offset_s is not None and forms <= _ELAPSED_FORMS:
        return Placed([round(time.seconds + offset_s, 6) for time in times])
    if clock is None:
        return _place_without_video(times, video_start)
    placed = _place_on_clock(times, video_start, clock, has_phases=has_phases)
    if video_start or not offset_s:
        return placed
    return placed._replace(time_s=[round(time_s + offset_s, 6) for time_s in placed.time_s])


def _place_without_video(times: Sequence[WrittenTime], video_start: WrittenTime | None) -> Placed:
    """For a file that is inspected alone: as written, or else counted from the earliest."""
    seconds = [time.seconds for time in times]
    is_elapsed = all(time.form in _ELAPSED_FORMS for time in times)
    is_time_of_day = times[0].form == "h:m:s" and min(seconds) >= _EARLIEST_HOUR * _HOUR_S
    if video_start or (is_elapsed and not is_time_of_day):
        return Placed([time_s - (video_start.seconds if video_start else 0) for time_s in seconds])
    return Placed(
        [time_s - min(seconds) for time_s in seconds],
        "The events have clock times, which are shown from the earliest. A run needs the video's "
        f"clock time, or else a row or column '{VIDEO_START}'.",
    )


def _place_on_clock(
    times: Sequence[WrittenTime],
    video_start: WrittenTime | None,
    clock: VideoClock,
    *,
    has_phases: bool,
) -> Placed:
    """Decide from their notation and their range what the times count from, and place them."""
    every = [*times, *filter(None, [video_start])]
    every = _as_spreadsheet_dates(every) or every
    if has_phases:
        every = _as_hours_and_minutes(every, clock) or every
    forms = {time.form for time in every}
    seconds = [time.seconds for time in every]
    if forms & {"number", "m:s"} and forms & {"unix", "local", "day"}:
        raise InputError("mixes clock times with seconds from the start. Use one kind.")
    is_dated = forms <= {"unix"} or forms <= {"local"}
    if video_start:
        zero_s = seconds.pop()
        wraps = not is_dated and "number" not in forms
        return Placed([_since(time_s, zero_s, wraps=wraps) for time_s in seconds])
    if forms & {"unix", "local", "day"}:
        return _place_clock_times(seconds, clock, zoned=forms == {"unix"}, is_dated=is_dated)
    if min(seconds) >= clock.duration_s:
        if forms == {"h:m:s"} and clock.origin_s:
            return _place_clock_times(seconds, clock, zoned=False, is_dated=False)
        if clock.origin_s and _count_near_video([s - clock.origin_s for s in seconds], clock):
            return Placed([time_s - clock.origin_s for time_s in seconds])
    check_not_hours_for_minutes(every, clock)
    if forms == {"h:m:s"} and min(seconds) >= max(clock.duration_s, _HOUR_S):
        raise _no_clock_error()
    return Placed(seconds)


def check_not_hours_for_minutes(times: Sequence[WrittenTime], clock: VideoClock) -> None:
    """Refuse times that a spreadsheet made 60 times too long, storing 1:30 as 01:30:00."""
    seconds = [time.seconds for time in times if time.form == "h:m:s"]
    longest_s = max(seconds, default=0.0)
    is_too_long = longest_s / 60 < clock.duration_s + _NEAR_S < longest_s + _NEAR_S / 2
    if is_too_long and not any(time_s % 60 for time_s in seconds):
        raise InputError(
            "its times lie far beyond the video. If a spreadsheet turned 1:30 into 01:30:00, type "
            f"0:01:30 or seconds. If they are times of day: {_ADD_VIDEO_START}."
        )


def _as_spreadsheet_dates(times: Sequence[WrittenTime]) -> list[WrittenTime] | None:
    """The times as serial dates, if they are plausible ones within a day. Else None."""
    days = [time.seconds for time in times if time.form == "number"]
    if len(days) < len(times) or not 0 < max(days) - min(days) < 1:
        return None
    if (first_s := serial_day_s(days[0])) is None:
        return None
    return [WrittenTime(round(first_s + (day - days[0]) * DAY_S, 3), "local") for day in days]


def _as_hours_and_minutes(
    times: Sequence[WrittenTime], clock: VideoClock
) -> list[WrittenTime] | None:
    """The times with 14:05 read as a time of day, if they then fit the video. Else None."""
    short = [time.seconds for time in times if time.form == "m:s"]
    read = [WrittenTime(60 * time.seconds, "day") if time.form == "m:s" else time for time in times]
    of_day_s = [time.seconds % DAY_S for time in read]
    is_plausible = (
        all(minutes.is_integer() and _EARLIEST_HOUR <= minutes / 60 < 24 for minutes in short)
        and all(time.form != "number" for time in times)
        and 0 < max(of_day_s) - min(of_day_s) <= clock.duration_s + _NEAR_S
    )
    return read if is_plausible else None


def _place_clock_times(
    seconds: list[float], clock: VideoClock, *, zoned: bool, is_dated: bool
) -> Placed:
    """Place dates or times of day by the video's clock time, in the time zone that fits."""
    origin_s = clock.origin_s
    if not origin_s or (zoned and not is_unix(origin_s)):
        raise _no_clock_error()
    wraps = not (is_dated and is_unix(origin_s))

    def in_zone(zone_h: float) -> list[float]:
        return [_since(s - zone_h * _HOUR_S, origin_s, wraps=wraps) for s in seconds]

    if zoned or not is_unix(origin_s):
        return Placed(in_zone(0))
    fits = {
        zone_h: _count_near_video(in_zone(zone_h), clock) for zone_h in sorted(ZONES_H, key=abs)
    }
    best = [zone_h for zone_h, fit in fits.items() if fit == max(fits.values())]
    # A time of day is the same in UTC+13 and UTC-11.
    if fits[best[0]] and len({round(in_zone(zone_h)[0]) for zone_h in best}) > 1:
        zones = ", ".join(f"UTC{zone_h:+g}" for zone_h in sorted(best))
        raise InputError(
            f"its times have no time zone, and fit the video in {zones}. {_ADD_VIDEO_START}."
        )
    assumed = f"The events' times have no time zone, and were taken as UTC{best[0]:+g}."
    return Placed(in_zone(best[0]), assumed if best[0] else None)


def _since(time_s: float, zero_s: float, *, wraps: bool) -> float:
    """The seconds from `zero_s`. If `wraps`, they are times of day and may span midnight."""
    return (time_s - zero_s + DAY_S / 4) % DAY_S - DAY_S / 4 if wraps else time_s - zero_s


def _count_near_video(time_s: list[float], clock: VideoClock) -> int:
    return sum(-_NEAR_S <= each <= clock.duration_s + _NEAR_S for each in time_s)


def _no_clock_error() -> InputError:
    return InputError(
        f"holds clock times, and the video has none. {_ADD_VIDEO_START}, or count from that frame."
    )
