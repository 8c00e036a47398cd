"""Reading an events file of any format, and turning its events into a recording's timeline."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

from rppg.evaluation.timeline import Instant, Stretch, Timeline
from rppg.reference import VideoClock
from schemas.errors import InputError, suggest
from schemas.events import ALL_TIERS, EventsLayout
from schemas.recording import ROUNDING_S, EventsOwner, ReferenceSource, Span
from transforms.inputs.events.annotations import Annotations, Tiers, parse_annotations
from transforms.inputs.events.columns import EventsTable, choose_columns, listed, settings_to_add
from transforms.inputs.events.event_rows import (
    check_count,
    code_page_warnings,
    events_in,
    is_video_start,
)
from transforms.inputs.events.headings import LogColumn, clean_label, name_rank, named
from transforms.inputs.events.log_tables import parse_log_table
from transforms.inputs.events.ownership import Ownership
from transforms.inputs.events.start_stop import Event, names_an_exclusion, with_ends
from transforms.inputs.listing.notes import first_few
from transforms.inputs.parsing.text import read_content
from transforms.inputs.references.column_choice import HEART_ROLES
from transforms.inputs.references.columns import role_of
from transforms.inputs.references.formats.recorder import Marker, place_recording
from transforms.inputs.references.markers import MARKER_SUFFIXES, read_marker_streams
from transforms.inputs.references.request import Request
from transforms.storage import files

_Parsed = Annotations | tuple[EventsTable, Ownership]


@dataclass(frozen=True)
class EventsReading:
    """One recording's events, and how they were read."""

    format: str
    events: list[Event]
    warnings: list[str]
    # The column or tier that each role was read from, such as {"start": "onset"}.
    sources: dict[str, str] = field(default_factory=dict)


def read_events(
    location: str,
    digest: str,
    owner: EventsOwner,
    clock: VideoClock,
    offset_s: float,
    layout: EventsLayout | None = None,
) -> tuple[list[Event], list[str]]:
    """The recording's events on the video's clock, and warnings.

    `digest` identifies the file's content. `offset_s` moves a signal file's markers as it moves
    its signals. Raises InputError if the file is unreadable or ambiguous.
    """
    reading = read_log(location, digest, owner, clock, offset_s, layout or EventsLayout())
    return reading.events, reading.warnings


def read_log(
    location: str,
    digest: str,
    owner: EventsOwner,
    clock: VideoClock | None,
    offset_s: float,
    layout: EventsLayout,
) -> EventsReading:
    """As `read_events`, with the format and columns that were read. The video may be unknown."""
    if files.suffix(location) in MARKER_SUFFIXES:
        streams = read_marker_streams(location, clock, offset_s)
        # A recorder's streams are all read, unless the user names one.
        names = _chosen_tiers(streams, layout.name or ALL_TIERS, None, location)
        return _from_tiers("a recorder's markers", streams, names, layout.offset_s or 0, location)
    log = _parse_cached(location, digest, layout.model_copy(update={"offset_s": None}))
    if isinstance(log, Annotations):
        return _from_annotations(log, layout, clock, location)
    table, ownership = log
    # The columns of a reshaped sheet are named after their roles, and are not the file's.
    sources: dict[str, str] = {
        role: column.heading
        for role, column in table.columns.items()
        if table.log.roles is None or column.heading != role
    }
    if not (rows := ownership.rows_of(owner)):
        return EventsReading(table.log.format, [], [ownership.explain_no_rows()], sources)
    events, warnings = events_in(table, rows, clock, layout.offset_s)
    warnings += ownership.notes_for(owner)
    is_anchored = layout.offset_s is not None or any(map(is_video_start, {*table.cells("name")}))
    if table.log.is_from_program and not is_anchored:
        warnings.append(
            "The events' times count from the start of the experiment, which was taken to be the "
            "video's first frame. Set events_offset_s, to 0 if that is right."
        )
    return EventsReading(table.log.format, events, warnings, sources)


def looks_like_events(location: str) -> bool:
    """Whether a file's content is that of an event log, and not of a signal."""
    try:
        content = read_content(location)
        if parse_annotations(content, location):
            return True
        log = parse_log_table(content, location, EventsLayout())
    except InputError:
        return False
    columns = [LogColumn(log.table, index) for index in range(log.table.width)]
    if log.is_from_program or log.format == "a BORIS export":
        return True
    if any(role_of(column.name) in HEART_ROLES for column in columns):
        return False
    names = [column for column in named(columns, "name") if not column.holds_times]
    return log.format != "a table" or bool(names and named(columns, "start"))


def ownership_in(location: str, layout: EventsLayout) -> Ownership | None:
    """Whose the rows of an events table are. None for an annotation file."""
    log = _parse(location, layout)
    return None if isinstance(log, Annotations) else log[1]


@lru_cache(maxsize=1)
def _parse_cached(location: str, _digest: str, layout: EventsLayout) -> _Parsed:
    """Cached, so that a worker parses a whole study's file once, and not for each recording."""
    return _parse(location, layout)


def _parse(location: str, layout: EventsLayout) -> _Parsed:
    """Read a file as an annotation program's tiers or, failing that, as a table."""
    content = read_content(location)
    if annotations := parse_annotations(content, location):
        return annotations
    table = choose_columns(parse_log_table(content, location, layout), layout)
    return table, Ownership(table)


def _from_annotations(
    annotations: Annotations, layout: EventsLayout, clock: VideoClock | None, location: str
) -> EventsReading:
    """The events of the chosen tiers, shifted onto the video's clock."""
    tiers = {name: markers for name, markers in annotations.tiers.items() if markers}
    names = _chosen_tiers(tiers, layout.name, annotations.usual_tier, location)
    shift_s = layout.offset_s or 0.0
    if annotations.start and clock and tiers:
        last_s = max(marker.onset_s for markers in tiers.values() for marker in markers)
        request = Request(ReferenceSource(path=location, offset_s=shift_s), clock)
        shift_s += place_recording(annotations.start, last_s, request).start_s
    reading = _from_tiers(annotations.format, tiers, names, shift_s, location)
    reading.warnings.extend(annotations.notes)
    reading.warnings.extend(code_page_warnings(annotations.code_page, reading.events))
    if not layout.name and (others := [name for name in tiers if name not in names]):
        reading.warnings.append(
            f"The events were read from the tier '{names[0]}', and not from {listed(others)}. To "
            "choose, set events_name."
        )
    return reading


def _chosen_tiers(tiers: Tiers, wanted: str | None, usual: str | None, location: str) -> list[str]:
    """The tier of the phases, followed by any that is named as a tier of exclusions."""
    exclusions = list(filter(names_an_exclusion, tiers))
    others = [name for name in tiers if name not in exclusions]
    if wanted in tiers:
        return list(dict.fromkeys([wanted, *exclusions]))
    if wanted == ALL_TIERS or others in ([], [""]):
        return [*others, *exclusions]
    if wanted:
        raise InputError(f"{location}: has no tier or stream '{wanted}'. {suggest(wanted, tiers)}")
    as_phases = [name for name in others if (name_rank(name) or math.inf) <= 3]
    for candidates in (others, [name for name in others if name == usual], as_phases):
        if len(candidates) == 1:
            return [*candidates, *exclusions]
    raise InputError(
        f"{location}: several tiers could hold the phases: {listed(others)}. Name one, or "
        f"'{ALL_TIERS}'. {settings_to_add({'name': (as_phases or others)[0]})}"
    )


def _from_tiers(
    format: str, tiers: Tiers, names: list[str], shift_s: float, location: str
) -> EventsReading:
    """The markers on the tiers called `names`, counted from a `video_start` on any tier."""
    check_count(sum(len(tiers[name]) for name in names), location)
    anchors = [
        marker for markers in tiers.values() for marker in markers if is_video_start(marker.label)
    ]
    if anchors:
        shift_s = -min(anchor.onset_s for anchor in anchors)
    markers = [(marker, name) for name in names for marker in tiers[name] if marker not in anchors]

    def is_exclusion(marker: Marker, tier: str) -> bool:
        return names_an_exclusion(marker.label) or names_an_exclusion(tier)

    # Beside phases that have lengths, a marker without one is an instant, such as a key press.
    has_lengths = any(
        marker.duration_s and not is_exclusion(marker, tier) for marker, tier in markers
    )
    events = []
    for marker, tier in markers:
        start_s = round(marker.onset_s + shift_s, 6)
        length_s = 0.0 if marker.duration_s is None and has_lengths else marker.duration_s
        end_s = None if length_s is None else round(start_s + length_s, 6)
        place = f"on '{tier}'" if tier else "marker"
        events.append(
            Event(clean_label(marker.label), start_s, end_s, is_exclusion(marker, tier), place)
        )
    warnings = [] if events else ["The events file holds no markers."]
    sources = {"name": ", ".join(names)} if any(names) else {}
    return EventsReading(format, events, warnings, sources)


def timeline_of(events: list[Event], duration_s: float, span_s: Span) -> tuple[Timeline, list[str]]:
    """The events within `span_s` of a video, and warnings about those that cannot be used."""
    ended, warnings = with_ends(events)
    # A marker of length 0 is an instant, also where it opens a phase for want of any other.
    stated_instants = {
        (event.label, event.start_s) for event in events if event.end_s == event.start_s
    }
    first_s, last_s = span_s[0], min(span_s[1], duration_s)
    faults: dict[str, list[str]] = {}
    phases, exclusions, instants = [], [], []
    for event in ended:
        start_s, end_s = event.start_s, event.end_s
        assert end_s is not None
        if fault := _fault(event, end_s, duration_s):
            until = f" to {end_s:.10g}" if start_s < end_s < math.inf else ""
            described = f"'{event.label}' ({event.place}, {start_s:.10g}{until} s)"
            faults.setdefault(fault, []).append(described)
        stretch = Stretch(event.label, max(start_s, first_s), min(end_s, last_s))
        if event.is_exclusion:
            exclusions += [stretch] if stretch.start_s < stretch.end_s else []
        elif event.label:
            phases += [stretch] if stretch.start_s < stretch.end_s else []
            is_instant = end_s == start_s or (event.label, start_s) in stated_instants
            if is_instant and first_s <= start_s < last_s:
                instants.append(Instant(event.label, start_s))
    warnings += [f"{fault}: {first_few(examples)}." for fault, examples in faults.items()]
    timeline = Timeline(
        tuple(dict.fromkeys(phases)),
        tuple(dict.fromkeys(exclusions)),
        tuple(dict.fromkeys(instants)),
    )
    return timeline, warnings


def _fault(event: Event, end_s: float, duration_s: float) -> str | None:
    """Why the event cannot be used as it stands, as the start of a warning. None if it can."""
    video = f"the video, which lasts {duration_s:.1f} s"
    if end_s < event.start_s or (end_s == event.start_s and event.is_exclusion):
        return "Events without a length were passed over"
    if event.start_s >= duration_s or end_s < 0 or end_s == 0 > event.start_s:
        return f"Events lie outside {video}"
    if not (event.label or event.is_exclusion):
        return "Events without a name were passed over"
    if event.start_s < -ROUNDING_S or duration_s + ROUNDING_S < end_s < math.inf:
        return f"Events were cut short, as they reach beyond {video}"
    return None
