"""Opening an event log as a table with a row for each event, and recognising what wrote it."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from schemas.errors import InputError
from schemas.events import ALL_TIERS, EventsLayout, TimeUnit
from transforms.inputs.events import headings
from transforms.inputs.events.headings import LogColumn, Role
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.table import Table, parse_table, table_of
from transforms.inputs.parsing.text import decode

# Headings that identify an experiment program's log, its name, and the unit of its times.
_PROGRAMS: tuple[tuple[set[str], str, TimeUnit], ...] = (
    ({"psychopyversion"}, "a PsychoPy log", "s"),
    ({"expname", "framerate"}, "a PsychoPy log", "s"),
    ({"trial_type", "time_elapsed"}, "a jsPsych log", "ms"),
    ({"opensesame_version"}, "an OpenSesame log", "ms"),
    ({"subject_nr", "subject_parity"}, "an OpenSesame log", "ms"),
    ({"experimentname", "sessiondate"}, "an E-Prime log", "ms"),
    ({"experiment", "sessiondate"}, "an E-Prime log", "ms"),
)
_EXPECTED = headings.KNOWN | {"observation_id"}.union(*(names for names, _, _ in _PROGRAMS))
# In a sheet with a column for each phase, a time that starts none: "total" or "date_of_visit".
_NOT_A_PHASE = re.compile(r"(?:^|_)(?:duration|length|total|date|age|id|nr|no|session)(?:_|$)")


@dataclass(frozen=True)
class LogTable:
    """An event log as a table, and what its format says about the columns."""

    table: Table
    format: str = "a table"
    # The columns of each role, if the format defines them.
    roles: Mapping[Role, int] | None = None
    unit: TimeUnit | None = None
    # An experiment program logs many times that could be the start, so the user must choose.
    is_from_program: bool = False
    # The roles whose column is ignored if it holds a single value, even one that is not the
    # study's name for the recording or its subject.
    lenient_roles: tuple[Role, ...] = ()
    notes: tuple[str, ...] = ()


def parse_log_table(content: bytes, location: str, layout: EventsLayout) -> LogTable:
    """The log in `content`. The headings that `layout` states help to find its header."""
    table = _parse(content, location, layout)
    names = set(table.names)
    for signature, format, unit in _PROGRAMS:
        if signature <= names:
            return LogTable(table, format, None, unit, True, ("subject",))
    if "behavior" in names and names & {"observation_id", "media_file_path", "behavioral_category"}:
        return _boris(table)
    if any(name.endswith("ordinal") for name in names) and any(
        "onset" in row_names for row_names in names
    ):
        return _datavyu_export(table, layout)
    is_stated = layout.start or layout.end
    return (not is_stated and _phase_columns(table, layout)) or LogTable(table)


def _parse(content: bytes, location: str, layout: EventsLayout) -> Table:
    """The log as a table: from E-Prime's text, jsPsych's JSON, or delimited text or a sheet."""
    if not content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        head = decode(content[:1000], location, "cp1252")[0].lstrip()
        if head.startswith("*** Header Start ***"):
            return _table_of_records(_eprime_frames(decode(content, location)[0]), location)
        # A JSON list of objects, as jsPsych saves its trials: [{"rt": 512, ...
        if re.match(r'\[\s*\{\s*"', head):
            return _table_of_records(
                _json_records(decode(content, location)[0], location), location
            )
    stated = filter(None, (layout.start, layout.end, layout.duration, layout.name))
    table = parse_table(content, location, expected=_EXPECTED | _plain_names(stated))
    if not any(map(cell_text.is_value, table.header)):
        return table
    # A row of data, such as "20,task", was taken for the header, as the real one has no known name.
    above = [row for row in table.preamble if not any(map(cell_text.is_value, row))]
    if not above or sum(map(bool, above[-1])) < 2:
        raise InputError(
            f"{location}: has no header. Add a first line that names the columns with their unit, "
            "such as start_s, end_s and phase."
        )
    return parse_table(content, location, expected=_plain_names(above[-1]))


def _plain_names(written: Iterable[str]) -> set[str]:
    return {
        cell_text.plain_name(cell_text.split_unit(heading)[0]) for heading in written if heading
    }


def _table_of_records(records: list[dict[str, Any]], location: str) -> Table:
    """A table with a row for each trial's record, and a column for each key in any record."""
    if not records:
        raise InputError(f"{location}: holds no trials. Check that the experiment finished.")
    columns = {
        key: ["" if (value := record.get(key)) is None else str(value) for record in records]
        for key in dict.fromkeys(key for record in records for key in record)
    }
    return table_of(location, columns, range(1, len(records) + 1))


def _json_records(text: str, location: str) -> list[dict[str, Any]]:
    """The objects of a JSON list, one for each trial."""
    try:
        return [dict(record) for record in json.loads(text)]
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(
            f"{location}: is no JSON list of trials ({error}). Save it again."
        ) from None


def _eprime_frames(text: str) -> list[dict[str, Any]]:
    """The innermost frames of an E-Prime text log, with the values of the frames around them.

    A frame is a block of "key: value" lines. It is written after the frames that it contains.
    """
    header: dict[str, str] = {}
    frame, level = header, 0
    records: list[dict[str, str]] = []
    # For each record, the level of the outermost frame whose values it has received so far.
    levels: list[int] = []
    for line in map(str.strip, text.split("\n")):
        key, separator, value = line.partition(":")
        if line == "*** LogFrame Start ***":
            frame = {}
        elif line == "*** LogFrame End ***":
            first = len(records)
            while first and levels[first - 1] > level:
                first -= 1
            records[first:] = [frame | record for record in records[first:]] or [frame]
            levels[first:] = [level] * (len(records) - first)
        elif key == "Level" and value.strip().isdecimal():
            level = int(value)
        elif separator:
            frame[key] = value.strip()
    return [header | record for record in records]


def _boris(table: Table) -> LogTable:
    """A BORIS export: aggregated (a row for each event) or tabular (START and STOP rows)."""

    def cells(*names: str) -> list[str]:
        column = table.find(*names)
        return [""] * len(table) if column is None else table.text(column)

    # An independent variable may be called "Start time", so the whole heading counts.
    is_aggregated = table.find("Stop (s)") is not None
    media = cells("Media file name", "Media file path", "Media file")
    media = [re.split(r"[/\\]", path)[-1] if path != "NA" else "" for path in media]
    observations = cells("Observation id")
    # The times of an observation run on through all of its media files, so they are the first's.
    starts = cells("Start (s)" if is_aggregated else "Time")
    by_time = sorted(
        range(len(table)), key=lambda row: -(cell_text.parse_elapsed_s(starts[row]) or 0)
    )
    first_media = {observations[row]: media[row] or observations[row] for row in by_time}
    columns: dict[Role, tuple[str, list[str]]] = {
        "start": ("Start (s)" if is_aggregated else "Time", starts),
        "name": ("Behavior", cells("Behavior")),
        "status": ("Behavior type", cells("Behavior type", "Status")),
        "recording": ("Media file", [first_media[observation] for observation in observations]),
        "subject": (
            "Subject",
            [
                "all" if subject in ("", "No focal subject") else subject
                for subject in cells("Subject")
            ],
        ),
    }
    if is_aggregated:
        columns["end"] = ("Stop (s)", cells("Stop (s)"))
    offsets = [*cells("Time offset (s)")]
    offsets += [row[1] for row in table.preamble if row[0] == "Time offset (s)" and len(row) > 1]
    notes = [
        f"The BORIS observation has a time offset of {offset} s, which was not applied. If its "
        "times are not those of the video, set events_offset_s."
        for offset in dict.fromkeys(offsets)
        if cell_text.parse_elapsed_s(offset)
    ]
    return LogTable(
        table.with_columns(dict(columns.values())),
        "a BORIS export",
        {role: index for index, role in enumerate(columns)},
        "s",
        lenient_roles=("subject", "recording") if len(set(media)) == 1 else ("subject",),
        notes=tuple(notes),
    )


def _datavyu_export(table: Table, layout: EventsLayout) -> LogTable:
    """Datavyu's CSV export, in which each coded column has `X.onset`, `X.offset` and its codes."""
    note = "The events file has Datavyu's columns, so its times were read as milliseconds."
    has_prefix = any(heading.endswith(".onset") for heading in table.header)
    columns = [LogColumn(table, index) for index in range(table.width)]
    times = [column for column in columns if column.name.endswith(("onset", "offset"))]
    if not all(cell.isdecimal() or ":" in cell for column in times for cell in column.sample):
        return LogTable(table)
    if has_prefix:
        return LogTable(table, "a Datavyu export", unit="ms")
    # Without the prefixes, the file could be anybody's, in seconds.
    is_long = not layout.unit and any(
        cell.isdecimal() and int(cell) > 10_000 for column in times for cell in column.sample
    )
    return (
        LogTable(table, "a Datavyu export", unit="ms", notes=(note,))
        if is_long
        else LogTable(table)
    )


def _phase_columns(table: Table, layout: EventsLayout) -> LogTable | None:
    """A sheet with a row for each subject and a column for each phase's start, as a row an event.

    Returns None if the table is laid out in any other way.
    """
    columns = [LogColumn(table, index) for index in range(table.width)]
    owners = {
        role: named[0] for role in headings.OWNER_ROLES if (named := headings.named(columns, role))
    }
    if not owners and (
        named := [column for column in columns if column.name in ("id", "vp", "pid")]
    ):
        owners["subject"] = named[0]
    times = [
        column
        for column in columns
        if column.heading and column.holds_times and column not in owners.values()
        if not _NOT_A_PHASE.search(column.name)
    ]
    # Beside times such as 12:33:10, a plain number is something else, such as a score.
    written = [column for column in times if ":" in column.sample[0]]
    times = written if len(written) > 1 else times
    phases = [
        column for column in times if not any(column.rank(role) for role in headings.TIME_ROLES)
    ]
    # A subject's one condition may stand beside the phases, but no other column of names.
    names = [column for column in headings.named(columns, "name") if column not in times]
    names = [column for column in names if column.name != "condition" or times is not written]
    has_event_rows = headings.named(columns, "start") and (
        names or headings.named(columns, "exclude")
    )
    if len(phases) < 2 or has_event_rows or not (owners or times is written):
        return None
    rows = sorted({row for column in times for row, cell in enumerate(column.cells) if cell})
    if len({tuple(column.cells[row] for column in owners.values()) for row in rows}) < len(rows):
        return None
    entries = [(row, column) for row in rows for column in times if column.cells[row]]
    by_role: dict[Role, Iterable[str]] = {
        "start": (_with_unit(column.cells[row], column.stated_unit_s) for row, column in entries),
        "name": (cell_text.split_unit(column.heading)[0] for _, column in entries),
        **{role: [owner.cells[row] for row, _ in entries] for role, owner in owners.items()},
    }
    long_table = table.with_columns(
        {role: list(cells) for role, cells in by_role.items()}, [row for row, _ in entries]
    )
    note = (
        "Each of these columns of the events file was read as the start of a phase: "
        f"{', '.join(sorted(column.heading for column in times))}. Remove any that is something "
        f"else, or confirm them by setting events_name to {ALL_TIERS}."
    )
    return LogTable(
        long_table,
        "a sheet with a column for each phase",
        {role: index for index, role in enumerate(by_role)},
        notes=() if layout.name == ALL_TIERS else (note,),
    )


def _with_unit(cell: str, unit_s: float | None) -> str:
    """A plain number with the unit of its heading attached: 1.5 under "Task (min)" is 1.5 min."""
    units = {1e-3: "ms", 1.0: "s", 60.0: "min", 3600.0: "h"}
    return f"{cell} {units[unit_s]}" if unit_s in units and cell_text.is_number(cell) else cell
