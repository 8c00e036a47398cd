"""From an events file to a recording's phases and excluded stretches."""

import bisect
import math
import re
from collections.abc import Iterator
from functools import lru_cache

from rppg.evaluation.timeline import Stretch, Timeline
from rppg.reference import VideoClock
from schemas.recording import ROUNDING_S, EventsOwner, Span
from transforms.inputs.events.columns import EventsTable, Ownership, read_events_table
from transforms.inputs.events.event_rows import Event, events_in, is_video_start, names_an_exclusion
from transforms.inputs.listing.notes import first_few
from transforms.inputs.references.markers import MARKER_SUFFIXES, Marker, read_markers
from transforms.storage import files

_OPENS = re.compile(r"(?i)(?:start|begin)[\W_]+(.+)|(.+?)[\W_]+(?:start|begin|onset)")
_CLOSES = re.compile(r"(?i)(?:end|stop)(?:[\W_]+(.+))?|(.+?)[\W_]+(?:end|stop|offset)")


def read_events(
    location: str, digest: str, owner: EventsOwner, clock: VideoClock, offset_s: float
) -> tuple[list[Event], list[str]]:
    """The recording's events on the video's clock, and warnings.

    `digest` is the file's. `offset_s` moves a signal file's markers as it moves its signals.
    """
    if files.suffix(location) in MARKER_SUFFIXES:
        events = _from_markers(read_markers(location, clock, offset_s))
        return events, [] if events else ["The events file holds no markers."]
    table, ownership = _read_table(location, digest)
    if rows := ownership.rows_of(owner):
        return events_in(table, rows, clock)
    return [], ["The events file has no row for this recording or its subject."]


def _from_markers(markers: list[Marker]) -> list[Event]:
    anchors = [marker for marker in markers if is_video_start(marker.label)]
    zero_s = anchors[0].onset_s if anchors else 0.0
    return [
        Event(label, start_s, start_s + (length_s or 0), names_an_exclusion(label), "marker")
        for onset_s, length_s, label in markers
        if not is_video_start(label)
        for start_s in [round(onset_s - zero_s, 6)]
    ]


@lru_cache(maxsize=1)
def _read_table(location: str, _digest: str) -> tuple[EventsTable, Ownership]:
    """Cached, so that a worker reads a whole study's file once, not once for each recording."""
    table = read_events_table(location)
    return table, Ownership(table)


def timeline_of(events: list[Event], duration_s: float, span_s: Span) -> tuple[Timeline, list[str]]:
    """The events within `span_s` of a video, and warnings about those that cannot be used."""
    faults: dict[str, list[str]] = {}
    phases, exclusions = [], []
    for event, end_s in _closed(events):
        if fault := _fault(event, end_s, duration_s):
            until = f" to {end_s:.10g}" if event.start_s < end_s < math.inf else ""
            named = f"'{event.label}' ({event.place}, {event.start_s:.10g}{until} s)"
            faults.setdefault(fault, []).append(named)
        stretch = Stretch(
            event.label, max(event.start_s, span_s[0]), min(end_s, span_s[1], duration_s)
        )
        if stretch.start_s < stretch.end_s and event.is_exclusion:
            exclusions.append(stretch)
        elif stretch.start_s < stretch.end_s and event.label:
            phases.append(stretch)
    warnings = [f"{fault}: {first_few(named)}." for fault, named in faults.items()]
    return Timeline(tuple(dict.fromkeys(phases)), tuple(dict.fromkeys(exclusions))), warnings


def _fault(event: Event, end_s: float, duration_s: float) -> str | None:
    video = f"the video, which lasts {duration_s:.1f} s"
    if end_s <= event.start_s:
        return "Events without a length were passed over"
    if event.start_s >= duration_s or end_s <= 0:
        return f"Events lie outside {video}"
    if not (event.label or event.is_exclusion):
        return "Events without a name were passed over"
    if event.start_s < -ROUNDING_S or duration_s + ROUNDING_S < end_s < math.inf:
        return f"Events were cut short, as they reach beyond {video}"
    return None


def _closed(events: list[Event]) -> Iterator[tuple[Event, float]]:
    """Each event with its end. One without an end lasts until its end marker or the next phase."""
    events = sorted(events, key=lambda event: event.start_s)
    # Beside phases that have lengths, a moment is something else, such as a key press.
    if all(event.end_s in (None, event.start_s) for event in events if not event.is_exclusion):
        events = [e._replace(end_s=None) if e.end_s == e.start_s else e for e in events]
    opened: list[Event] = []
    closers: dict[str, list[float]] = {}
    for event in events:
        if event.end_s is not None:
            opened.append(event)
        elif (name := _closed_by(event.label, opened)) is not None:
            closers.setdefault(name, []).append(event.start_s)
        else:
            opening = _OPENS.fullmatch(event.label)
            label = (opening[1] or opening[2]) if opening else event.label
            is_exclusion = event.is_exclusion or (bool(opening) and names_an_exclusion(label))
            opened.append(event._replace(label=label, is_exclusion=is_exclusion))
    turns_s = sorted([e.start_s for e in opened if not e.is_exclusion] + closers.get("", []))
    for event in opened:
        if event.end_s is not None:
            yield event, event.end_s
        else:
            own_s = _next(closers.get(event.label.casefold(), []), event.start_s)
            yield event, own_s if own_s < math.inf else _next(turns_s, event.start_s)


def _closed_by(label: str, opened: list[Event]) -> str | None:
    """The phase that this marker ends: "" for whichever runs, None if it is no end marker."""
    if not (closing := _CLOSES.fullmatch(label)):
        return None
    name = (closing[1] or closing[2] or "").casefold()
    # The stop_signal task ends nothing called "signal".
    return name if not name or any(e.label.casefold() == name for e in reversed(opened)) else None


def _next(times_s: list[float], after_s: float) -> float:
    at = bisect.bisect_right(times_s, after_s)
    return times_s[at] if at < len(times_s) else math.inf
