"""Placing a reference's times on the video's clock, on which the first frame is at 0."""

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
# Recordings that start within this time of each other are taken to be of one session.
_SAME_SESSION_S = 300.0
_MIN_LENGTH_S = 1.0


class Placement(NamedTuple):
    """Where a file's first time lies on the video's clock, before any offset, and why."""

    start_s: float
    how: str
    # False where the two are only assumed to start together.
    by_clock: bool = False


def align(series: Series, request: Request) -> Reference:
    """The series on the video's clock. The user's offset is added later, by `on_video_clock`."""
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
    """Place `times` on the video's clock. Raises InputError if they do not overlap the video.

    `timing` is given if the times already count from the first frame, and says why.
    """
    offset_s = request.source.offset_s
    first_s, last_s = (float(end(times.elapsed_s)) + offset_s for end in (np.nanmin, np.nanmax))
    if request.clock is None:
        return Placement(-first_s, "from its first sample")
    span = _Span(request.location, times, first_s, last_s, request.clock)
    placement = Placement(0.0, timing) if timing else _place_by_clocks(span, offset_s)
    if span.overlap_s(placement.start_s) < 0:
        raise _no_overlap_error(span, placement.start_s, offset_s)
    return placement


class _Span(NamedTuple):
    """A reference's first and last time (from its origin, with the offset), and its video."""

    location: str
    times: Times
    first_s: float
    last_s: float
    clock: VideoClock

    def overlap_s(self, start_s: float) -> float:
        """The seconds shared with the video if the origin is at `start_s`. Negative if apart."""
        return min(self.last_s + start_s, self.clock.duration_s) - max(self.first_s + start_s, 0)


def _place_by_clocks(span: _Span, offset_s: float) -> Placement:
    """Relate the reference's kind of clock to the video's. docs/references.md has the table."""
    _, origin_s, kind = span.times
    video_s = span.clock.origin_s
    if kind == "day" and origin_s < _SAME_SESSION_S:
        kind = "own"  # 00:00:01.5 is elapsed time, not a time of day.
    if video_s and video_s > _UNIX_FROM_S:
        if kind == "unix":
            return Placement(origin_s - video_s, "on the video's Unix clock", by_clock=True)
        if kind != "own":
            return _place_in_fitting_zone(span, video_s, offset_s)
    elif video_s and kind in ("own", "day") and _shares_clock(span, origin_s, video_s):
        return Placement(origin_s - video_s, "on the clock of the frame times", by_clock=True)
    elif video_s and kind == "local" and span.overlap_s(origin_s % DAY_S - video_s) > 0:
        return Placement(origin_s % DAY_S - video_s, "by the frames' time of day", by_clock=True)
    if kind == "own" or abs(origin_s + offset_s) < abs(offset_s):
        return Placement(origin_s, "its time 0 at the first frame")
    return Placement(0.0, "assumed to start with the video, which has no clock time")


def _shares_clock(span: _Span, origin_s: float, video_s: float) -> bool:
    """Whether the reference uses the frame times' clock, rather than its own that starts at 0.

    It does, unless it overlaps the video twice as long when counted from the first frame.
    """
    if_separate_s = span.overlap_s(origin_s)
    return if_separate_s <= 0 or span.overlap_s(origin_s - video_s) > if_separate_s / 2


def _place_in_fitting_zone(span: _Span, video_s: float, offset_s: float) -> Placement:
    """Place times without a zone in the one time zone in which they overlap the video."""

    def start_s(zone_h: float) -> float:
        """The reference's start on the video's clock, if its time zone is UTC + `zone_h`."""
        ahead_s = span.times.origin_s - zone_h * _HOUR_S - video_s
        if span.times.clock == "day":
            return (ahead_s + DAY_S / 2) % DAY_S - DAY_S / 2
        return ahead_s

    # An offset of half an hour or more is taken to include the time zone.
    zones_h = (0,) if abs(offset_s) >= _HOUR_S / 2 else sorted(ZONES_H, key=abs)
    fitting = {round(start_s(z)): z for z in reversed(zones_h) if span.overlap_s(start_s(z)) > 0}
    together = [z for z in fitting.values() if abs(span.first_s + start_s(z)) < _SAME_SESSION_S]
    possible = sorted(together or fitting.values()) or [0]
    if len(possible) > 1:
        raise InputError(
            f"{span.location}: its times have no time zone, and it overlaps the video in any of "
            f"{', '.join(f'UTC{zone_h:+g}' for zone_h in possible)}. Add the zone to the times, "
            "or give it as reference_offset_s (-7200 for UTC+2)."
        )
    how = f"on the video's clock, its times taken as UTC{possible[0]:+g}"
    return Placement(start_s(possible[0]), how, by_clock=True)


def _no_overlap_error(span: _Span, start_s: float, offset_s: float) -> InputError:
    """An error that gives both spans, and the offset that would start them together."""
    video_s = span.clock.origin_s or 0.0
    is_dated = span.times.clock in ("unix", "local") and video_s > _UNIX_FROM_S

    def shown(first_s: float, last_s: float) -> str:
        """A span for a message: as dates if the clocks have them, and else in seconds."""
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
    """The reference with the user's offset added, cut to the stretch that the video needs."""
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
