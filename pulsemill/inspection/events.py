"""Inspecting events: how one log is read, and the phases of a whole study on a timeline."""

import math
import string
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pulsemill.inspection.findings import Findings, TimelineRow
from pulsemill.inspection.frames import inspect_recording
from rppg.evaluation.timeline import Timeline
from rppg.reference import VideoClock
from schemas.errors import InputError
from schemas.events import EventsLayout
from schemas.recording import WHOLE_VIDEO, EventsOwner, Recording
from transforms.inputs.events.events_file import (
    EventsReading,
    ownership_in,
    read_log,
    timeline_of,
)
from transforms.inputs.listing.notes import first_few
from transforms.inputs.references.markers import MARKER_SUFFIXES
from transforms.storage import files

_BAR_CHARACTERS = 60
_SYMBOLS = string.ascii_uppercase
_OTHER_PHASE, _EXCLUDED, _INSTANT, _NO_PHASE = "+", "x", "|", "."
_MAX_LISTED_EVENTS = 20
_ANYBODY = EventsOwner(recording="", file_name="", subject=None)


def inspect_events(
    location: str, layout: EventsLayout, recording: Recording | None, offset_s: float
) -> Findings:
    """How an events file is read: for `recording`, or else for everybody whom the file names.

    `offset_s` moves a signal file's markers, as the offset of the same file's reference does.
    """
    findings = Findings()
    findings.add("File", location, file=location, type="events")
    clock = inspect_recording(recording)[1] if recording else None
    owners = {recording.name: EventsOwner.of(recording)} if recording else _owners(location, layout)
    digest, warnings = _version(location), {}
    for name, owner in owners.items():
        reading = read_log(location, digest, owner, clock, offset_s, layout)
        timeline, faults = timeline_of(
            reading.events, clock.duration_s if clock else math.inf, WHOLE_VIDEO
        )
        duration_s = clock.duration_s if clock else _shown_length_s(timeline)
        findings.timelines.append(TimelineRow(name, duration_s, timeline))
        warnings[name] = reading.warnings + faults
        _add_sources(findings, reading)
    _add_timelines(findings, warnings)
    if len(owners) == 1:
        _list_events(findings, findings.timelines[0])
    if clock is None:
        findings.notes.append("Add --video to check the times, and their unit, against the video.")
    return findings


def inspect_study(location: str, recordings: Sequence[Recording]) -> Findings:
    """Every recording's phases, read as a run would. No face is sought, and nothing is stored."""
    findings = Findings()
    findings.add("Input", location, file=location, type="study")
    with_events = sum(recording.events is not None for recording in recordings)
    noun = "recording" if len(recordings) == 1 else "recordings"
    findings.add("Found", f"{len(recordings):,} {noun}, {with_events:,} with an events file")
    warnings: dict[str, list[str]] = {}
    for recording in recordings:
        duration_s, timeline = None, Timeline()
        try:
            clock = inspect_recording(recording)[1]
            duration_s = clock.duration_s
            timeline, noticed = _timeline(recording, clock)
        except InputError as error:
            # The first error is printed in full, with any settings that it proposes.
            findings.refusal = findings.refusal or error
            noticed = [str(error).partition("\n")[0]]
        findings.timelines.append(TimelineRow(recording.name, duration_s, timeline))
        warnings[recording.name] = noticed
    _add_timelines(findings, warnings)
    return findings


def _timeline(recording: Recording, clock: VideoClock) -> tuple[Timeline, list[str]]:
    """The recording's timeline, and the warnings that a run would give about its events."""
    if (source := recording.events) is None:
        return Timeline(), []
    offset_s, warnings = 0.0, []
    if (reference := recording.reference) and reference.path == source.path:
        offset_s = reference.offset_s
        if reference.find_offset:
            warnings.append("The events will move with the reference, once a run finds its offset.")
    owner, layout = EventsOwner.of(recording), source.layout or EventsLayout()
    reading = read_log(source.path, _version(source.path), owner, clock, offset_s, layout)
    timeline, faults = timeline_of(reading.events, clock.duration_s, recording.span_s)
    return timeline, warnings + reading.warnings + faults


def _version(location: str) -> str:
    """A text that changes with the file, under which its parsed content is cached."""
    with suppress(OSError):
        return repr(files.info(location))
    return ""


def _owners(location: str, layout: EventsLayout) -> dict[str, EventsOwner]:
    """The recordings or subjects that the file names, by the name to show for each."""
    is_recorder = files.suffix(location) in MARKER_SUFFIXES
    ownership = None if is_recorder else ownership_in(location, layout)
    named = {
        " ".join(filter(None, (owner.recording, owner.subject))): owner
        for owner in (ownership.owners() if ownership else ())
    }
    return named or {"all": _ANYBODY}


def _shown_length_s(timeline: Timeline) -> float:
    """Without a video: up to the last time in the log, and further if a phase has no end."""
    times_s = [
        own_s for stretch in (*timeline.phases, *timeline.exclusions) for own_s in stretch[1:]
    ]
    times_s += [instant.time_s for instant in timeline.instants]
    last_s = max(filter(math.isfinite, times_s), default=0.0)
    return max(1.0, last_s * (1.2 if math.inf in times_s else 1))


def _add_sources(findings: Findings, reading: EventsReading) -> None:
    """Report the log's format, and the column that each role was read from."""
    findings.add("Format", reading.format, format=reading.format, columns=reading.sources)
    if reading.sources:
        read = (f"{role} from '{heading}'" for role, heading in reading.sources.items())
        findings.add("Read", ", ".join(read))


def _add_timelines(findings: Findings, warnings: dict[str, list[str]]) -> None:
    """Add a bar for each timeline with its legend, and each warning with whom it concerns."""
    rows = findings.timelines
    counts = Counter(
        label
        for row in rows
        for label in dict.fromkeys(stretch.label for stretch in row.timeline.phases)
    )
    symbols = dict(zip(counts, _SYMBOLS, strict=False))
    longest_s = max((row.duration_s or 0 for row in rows), default=0)
    legend = [
        f"{symbol} {label}"
        + f" (in {counts[label]:,} of {len(rows):,})" * (counts[label] < len(rows))
        for label, symbol in symbols.items()
    ]
    legend += [f"{_OTHER_PHASE} {len(counts) - len(symbols):,} more"] * (len(counts) > len(symbols))
    legend += [f"{_EXCLUDED} excluded"] * any(row.timeline.exclusions for row in rows)
    legend += [f"{_INSTANT} an instant"] * any(row.timeline.instants for row in rows)
    findings.add("Phases", ", ".join(legend) or "none", timelines=list(map(_as_plain_values, rows)))
    heading = f"0 to {longest_s:,.1f} s"
    findings.tables.append(
        [{"recording": row.name, heading: _bar(row, symbols, longest_s) or None} for row in rows]
    )
    concerned: dict[str, list[str]] = {}
    for name, of_recording in warnings.items():
        for warning in of_recording:
            concerned.setdefault(warning, []).append(name)
    findings.notes += [
        warning if len(names) == len(rows) else f"{first_few(names)}: {warning}"
        for warning, names in concerned.items()
    ]


def _bar(row: TimelineRow, symbols: dict[str, str], longest_s: float) -> str:
    """One timeline in characters. Where phases overlap, the shorter is shown."""
    if not row.duration_s:
        return ""
    step_s = longest_s / _BAR_CHARACTERS
    bar = np.full(max(1, round(row.duration_s / step_s)), _NO_PHASE)

    def mark(start_s: float, end_s: float, symbol: str) -> None:
        first = min(round(start_s / step_s), len(bar) - 1)
        bar[first : max(first + 1, round(min(end_s, longest_s) / step_s))] = symbol

    for phase in sorted(row.timeline.phases, key=lambda phase: phase.start_s - phase.end_s):
        mark(phase.start_s, phase.end_s, symbols.get(phase.label, _OTHER_PHASE))
    starts_s = {phase.start_s for phase in row.timeline.phases}
    for instant in row.timeline.instants:
        if instant.time_s not in starts_s:
            mark(instant.time_s, instant.time_s, _INSTANT)
    for exclusion in row.timeline.exclusions:
        mark(exclusion.start_s, exclusion.end_s, _EXCLUDED)
    return "".join(bar)


def _as_plain_values(row: TimelineRow) -> dict[str, Any]:
    return {"recording": row.name, "duration_s": row.duration_s, "events": _events(row.timeline)}


def _events(timeline: Timeline) -> list[dict[str, Any]]:
    """The phases, exclusions and instants in order of time. An open end is None."""
    entries = [
        *(("phase", *stretch) for stretch in timeline.phases),
        *(("exclusion", *stretch) for stretch in timeline.exclusions),
        *(
            ("instant", instant.label, instant.time_s, instant.time_s)
            for instant in timeline.instants
        ),
    ]
    return [
        {
            "kind": kind,
            "name": label,
            "start_s": float(start_s),
            "end_s": float(end_s) if end_s < math.inf else None,
        }
        for kind, label, start_s, end_s in sorted(entries, key=lambda entry: entry[2])
    ]


def _list_events(findings: Findings, row: TimelineRow) -> None:
    """Add a table of the first events, and their count if some are left out."""
    events = _events(row.timeline)
    findings.tables.append(events[:_MAX_LISTED_EVENTS])
    if len(events) > _MAX_LISTED_EVENTS:
        findings.add("Events", f"{len(events):,}, of which --json lists all")
