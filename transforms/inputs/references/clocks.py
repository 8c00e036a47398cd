"""Relating a reference's clock to the video's."""

import datetime
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rppg.reference import Reference, VideoClock
from schemas.errors import InputError
from transforms.inputs.parsing.timestamps import DAY_S, ZONES_H, Times
from transforms.inputs.references.request import Request
from transforms.inputs.references.series import Series

_HOUR_S = 3600
_UNIX_FROM_S = 9e8
# Recordings that start this close to each other belong to one sitting.
_TOGETHER_S = 300.0
_MIN_LENGTH_S = 1.0


class Placement(NamedTuple):
    """Where a file's origin lies on the video's clock, before any offset, and how that is known."""

    start_s: float
    how: str
    # False where the two are only assumed to start together.
    by_clock: bool = False


def align(series: Series, request: Request) -> Reference:
    """The series on the video's clock, still without the offset, which only informs the choice."""
    elapsed_s = series.times.elapsed_s
    if not np.isfinite(elapsed_s).any():
        raise InputError(f"{series.location}: holds no measurements. Export it again.")
    if (length_s := np.nanmax(elapsed_s) - np.nanmin(elapsed_s)) < _MIN_LENGTH_S:
        raise InputError(
            f"{series.location}: its {len(elapsed_s):,} values span only {length_s:.3g} s. "
            "Check the unit of its times, or its sampling rate."
        )
    start_s, how, _ = place(series.times, request, series.timing)
    alignment = f"{series.label}, {how}"
    return Reference(series.kind, elapsed_s + start_s, series.values, alignment, series.notes)


def place(times: Times, request: Request, timing: str = "") -> Placement:
    """`timing` says why the times count from the first frame, if they do. They must overlap it."""
    offset_s = request.source.offset_s
    first_s, last_s = (float(end(times.elapsed_s)) + offset_s for end in (np.nanmin, np.nanmax))
    if request.clock is None:
        return Placement(-first_s, "from its first sample")
    span = _Span(request.location, times, first_s, last_s, request.clock)
    placement = Placement(0.0, timing) if timing else _start(span, offset_s)
    if span.overlap_s(placement.start_s) < 0:
        raise _apart(span, placement.start_s, offset_s)
    return placement


class _Span(NamedTuple):
    """The reference's first and last time, counted from its origin, and the video beside it."""

    location: str
    times: Times
    first_s: float
    last_s: float
    clock: VideoClock

    def overlap_s(self, start_s: float) -> float:
        return min(self.last_s + start_s, self.clock.duration_s) - max(self.first_s + start_s, 0)


def _start(span: _Span, offset_s: float) -> Placement:
    _, origin_s, kind = span.times
    video_s = span.clock.origin_s
    if kind == "day" and origin_s < _TOGETHER_S:
        kind = "own"  # 00:00:01.5 is a stopwatch.
    if video_s and video_s > _UNIX_FROM_S:
        if kind == "unix":
            return Placement(origin_s - video_s, "on the video's Unix clock", by_clock=True)
        if kind != "own":
            return _start_in_some_zone(span, video_s, offset_s)
    elif video_s and kind in ("own", "day") and _shares_clock(span, origin_s, video_s):
        return Placement(origin_s - video_s, "on the clock of the frame times", by_clock=True)
    elif video_s and kind == "local" and span.overlap_s(origin_s % DAY_S - video_s) > 0:
        return Placement(origin_s % DAY_S - video_s, "by the frames' time of day", by_clock=True)
    if kind == "own" or abs(origin_s + offset_s) < abs(offset_s):
        return Placement(origin_s, "its time 0 at the first frame")
    return Placement(0.0, "assumed to start with the video, which has no clock time")


def _shares_clock(span: _Span, origin_s: float, video_s: float) -> bool:
    """Frame times that do not start at 0 set the clock, unless the reference plainly ignores it."""
    if_apart_s = span.overlap_s(origin_s)
    return if_apart_s <= 0 or span.overlap_s(origin_s - video_s) > if_apart_s / 2


def _start_in_some_zone(span: _Span, video_s: float, offset_s: float) -> Placement:
    def start_s(zone_h: float) -> float:
        ahead_s = span.times.origin_s - zone_h * _HOUR_S - video_s
        if span.times.clock == "day":
            return (ahead_s + DAY_S / 2) % DAY_S - DAY_S / 2
        return ahead_s

    # An offset as large as a time zone is one.
    zones_h = (0,) if abs(offset_s) >= _HOUR_S / 2 else sorted(ZONES_H, key=abs)
    fitting = {round(start_s(z)): z for z in reversed(zones_h) if span.overlap_s(start_s(z)) > 0}
    together = [z for z in fitting.values() if abs(span.first_s + start_s(z)) < _TOGETHER_S]
    possible = sorted(together or fitting.values()) or [0]
    if len(possible) > 1:
        raise InputError(
            f"{span.location}: its times have no time zone, and it overlaps the video in any of "
            f"{', '.join(f'UTC{zone_h:+g}' for zone_h in possible)}. Add the zone to the times, "
            "or give it as reference_offset_s (-7200 for UTC+2)."
        )
    how = f"on the video's clock, its times taken as UTC{possible[0]:+g}"
    return Placement(start_s(possible[0]), how, by_clock=True)


def _apart(span: _Span, start_s: float, offset_s: float) -> InputError:
    video_s = span.clock.origin_s or 0.0
    is_dated = span.times.clock in ("unix", "local") and video_s > _UNIX_FROM_S

    def shown(first_s: float, last_s: float) -> str:
        if is_dated and max(abs(first_s), abs(last_s)) < video_s:
            first, last = (
                datetime.datetime.fromtimestamp(video_s + time_s, datetime.UTC)
                for time_s in (first_s, last_s)
            )
            return f"{first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} UTC"
        return f"{first_s:,.1f} to {last_s:,.1f} s"

    return InputError(
        f"{span.location}: does not overlap the video. It spans "
        f"{shown(span.first_s + start_s, span.last_s + start_s)}, and the video "
        f"{shown(0, span.clock.duration_s)}. Check that they belong together; if they started "
        f"together, set reference_offset_s to {offset_s - span.first_s - start_s:.3f}."
    )


def on_video_clock(reference: Reference, request: Request) -> Reference:
    """With the offset added, and only as much of it as the video needs."""
    offset_s, (first_s, last_s) = request.source.offset_s, request.needed_s
    time_s = reference.time_s + offset_s
    near = (time_s > first_s) & (time_s < last_s)
    offset = f"offset {offset_s:+.13g} s" if offset_s else ""
    return replace(
        reference,
        time_s=time_s[near],
        values=np.asarray(reference.values[near], dtype=np.float64),
        alignment=", ".join(filter(None, (reference.alignment, offset))),
    )
