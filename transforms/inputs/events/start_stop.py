"""Giving every event its end, by pairing start and stop markers however they are spelt."""

import bisect
import math
import re
import unicodedata
from collections import defaultdict
from typing import Literal, NamedTuple

from transforms.inputs.listing.notes import first_few

Edge = Literal["start", "stop", "point"]

_START_WORDS = "started|starts|start|beginn|begins|begin|onset|anfang"
_STOP_WORDS = "stopped|stops|stop|ended|ends|ende|end|finished|finish|offset"
_EDGES: dict[str, Edge] = {
    **dict.fromkeys((*_START_WORDS.split("|"), "on", "1", "true"), "start"),
    **dict.fromkeys((*_STOP_WORDS.split("|"), "off", "0", "false"), "stop"),
    "point": "point",
}
# A word for an edge, set off before or after a name: "start rest", "rest_end" or "Rest (stop)".
_WORD = rf"(?P<word>(?i:{_START_WORDS}|{_STOP_WORDS}))"
_BREAK = r"(?:[\W_]+|(?<=[a-z\d])(?=[A-Z])|(?<=\d)(?=[a-z]))"
_PLAIN_FORMS = (
    re.compile(rf"(?P<name>.+?){_BREAK}{_WORD}\W*"),
    re.compile(rf"{_WORD}{_BREAK}(?:of[\W_]+)?(?P<name>.+)"),
)
# Forms that count only if both edges occur: "reststart", "ENDREST" or "lights off".
_LOOSE_FORMS = (
    re.compile(rf"(?P<name>.+?){_WORD}"),
    re.compile(rf"{_WORD}(?P<name>.+)"),
    re.compile(rf"(?P<name>.+?){_BREAK}(?P<word>(?i:on|off))"),
)
# BAD is how MNE-Python marks a stretch. In lower case it could be a condition: bad_news.
_EXCLUSION = re.compile(r"(?:(?i:excluded?|art[ei]facts?)|BAD)(?:$|[\W_]+)")


class Event(NamedTuple):
    """One entry of a log, on the video's clock."""

    label: str
    start_s: float
    end_s: float | None  # None where only the start is marked
    is_exclusion: bool
    place: str  # where its file has it, for messages
    # What a column of the log says that the entry marks, if there is such a column.
    edge: Edge | None = None


def edge_of(word: str) -> Edge | None:
    """The edge that a cell such as START, off or 1 stands for. None for any other text."""
    return _EDGES.get(word.lower())


def names_an_exclusion(label: str) -> bool:
    return _EXCLUSION.match(label) is not None


def with_ends(events: list[Event]) -> tuple[list[Event], list[str]]:
    """The events in order of time, each with an end (infinite for the video's), and warnings.

    A start marker lasts until its stop marker, and any other marker until the next phase begins.
    Beside phases that have lengths, an event of length 0 stays an instant.
    """
    events = sorted(events, key=lambda event: event.start_s)
    has_lengths = any(
        event.end_s not in (None, event.start_s) for event in events if not event.is_exclusion
    )
    events, bare_stops_s, unmatched = _paired(_with_edges(events, has_lengths=has_lengths))
    left_open = [event for event in events if event.edge == "start" and event.end_s is None]
    closed = sum(event.edge == "start" for event in events) - len(left_open)
    # Where most phases are stopped explicitly, one that is not has run on beneath the others.
    runs_on = closed > len(left_open)

    def is_marker(event: Event) -> bool:
        is_instant = event.edge == "point" or has_lengths
        return event.end_s is None or (event.end_s == event.start_s and not is_instant)

    phases = [event for event in events if not event.is_exclusion and event.edge != "point"]
    changes_s = sorted(
        [event.start_s for event in phases if is_marker(event) or event.end_s != event.start_s]
        + bare_stops_s
    )
    starts_s: dict[str, list[float]] = defaultdict(list)
    for event in events:
        starts_s[_key(event.label)].append(event.start_s)

    def end_s(event: Event) -> float:
        """When an event that states no end of its own ends: at the next event that closes it."""
        if runs_on and event.edge == "start":
            repeat_s = _next(starts_s[_key(event.label)], event.start_s)
            return min(repeat_s, _next(bare_stops_s, event.start_s))
        return _next(changes_s, event.start_s)

    warnings = []
    if closed and left_open:
        until = "the end" if runs_on else "the next phase"
        warnings.append(
            f"Events start but never stop, so they last until {until}: {_listed(left_open)}."
        )
    if unmatched:
        warnings.append(f"Events stop that never started: {_listed(unmatched)}.")
    return [
        event._replace(end_s=end_s(event)) if is_marker(event) else event for event in events
    ], warnings


def _with_edges(events: list[Event], *, has_lengths: bool) -> list[Event]:
    """The events, where a marker such as `rest_start` has become the start of `rest`."""
    labels = {
        event.label for event in events if event.end_s in (None, event.start_s) and not event.edge
    }
    plain = {label: found for label in labels if (found := _split(label, _PLAIN_FORMS))}
    loose = {label: found for label in labels - {*plain} if (found := _split(label, _LOOSE_FORMS))}
    edges = {(_key(name), edge) for name, edge in (plain | loose).values()}
    started = {key for key, edge in edges if edge == "start"} | set(map(_key, labels))
    has_pairs = any((key, "stop") in edges for key in started)
    parts = {
        label: (name, edge)
        for label, (name, edge) in loose.items()
        if {(_key(name), "start"), (_key(name), "stop")} <= edges
    }
    for label, (name, edge) in plain.items():
        # The stop_signal task stops nothing called "signal".
        if edge == "start" or _key(name) in started or (has_pairs and label.startswith(name)):
            parts[label] = (name, edge)
    parts |= {label: ("", "stop") for label in labels if re.fullmatch(f"(?i){_STOP_WORDS}", label)}

    def split(event: Event) -> Event:
        """The event with a label such as `RestStart` divided into the name and the edge."""
        if event.edge or event.end_s not in (None, event.start_s) or event.label not in parts:
            return event
        name, edge = parts[event.label]
        is_pair = _key(name) in started and (_key(name), "stop") in edges
        if event.end_s is not None and not is_pair:
            if has_lengths:
                return event  # An instant, such as a stop signal.
            if edge == "start":
                return event._replace(label=name)
        is_exclusion = event.is_exclusion or names_an_exclusion(name)
        return event._replace(label=name, end_s=None, is_exclusion=is_exclusion, edge=edge)

    return list(map(split, events))


def _split(label: str, forms: tuple[re.Pattern[str], ...]) -> tuple[str, Edge] | None:
    """The name and the edge in a label of one of these forms."""
    match = next(filter(None, (form.fullmatch(label) for form in forms)), None)
    return (match["name"], _EDGES[match["word"].lower()]) if match else None


def _paired(events: list[Event]) -> tuple[list[Event], list[float], list[Event]]:
    """End each event at its stop marker.

    Returns the events without the stop markers, the times of those that name no phase, and those
    that name one which is not running.
    """
    kept: list[Event] = []
    running: dict[str, list[int]] = defaultdict(list)
    bare_stops_s, unmatched = [], []
    for event in events:
        if event.edge != "stop":
            if event.edge != "point" and event.end_s in (None, event.start_s):
                running[_key(event.label)].append(len(kept))
            kept.append(event)
        elif not event.label:
            bare_stops_s.append(event.start_s)
        elif candidates := running[_key(event.label)]:
            # The next occurrence may start at this very time, and be listed first.
            is_next = len(candidates) > 1 and kept[candidates[-1]].start_s == event.start_s
            at = candidates.pop(-2 if is_next else -1)
            kept[at] = kept[at]._replace(end_s=event.start_s)
        else:
            unmatched.append(event)
    return kept, bare_stops_s, unmatched


def _key(name: str) -> str:
    """A name without case and punctuation, so that `Task 1` is stopped by `task_1_end`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold()) or name


def _next(times_s: list[float], after_s: float) -> float:
    """The first of the sorted times that is later than `after_s`, or infinity."""
    at = bisect.bisect_right(times_s, after_s)
    return times_s[at] if at < len(times_s) else math.inf


def _listed(events: list[Event]) -> str:
    return first_few([f"'{event.label}' ({event.place})" for event in events])
