"""One recording's rows of an events table, as events on the video's clock."""

import re
from typing import NamedTuple

from rppg.reference import VideoClock
from schemas.errors import InputError
from transforms.inputs.events import event_times
from transforms.inputs.events.columns import EventsTable
from transforms.inputs.events.event_times import WrittenTime
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.cell_text import parse_flag

# BAD is how MNE-Python marks a stretch. In lower case it could be a condition: bad_news.
_EXCLUSION = re.compile(r"(?:(?i:excluded?|art[ei]facts?)|BAD)(?:$|[\W_]+)")


class Event(NamedTuple):
    label: str
    start_s: float
    end_s: float | None  # None where only the start is marked
    is_exclusion: bool
    place: str  # where its file has it, for messages


def names_an_exclusion(label: str) -> bool:
    return _EXCLUSION.match(label) is not None


def is_video_start(label: str) -> bool:
    return cell_text.plain_name(label) == event_times.VIDEO_START


def events_in(
    events: EventsTable, rows: list[int], clock: VideoClock
) -> tuple[list[Event], list[str]]:
    """The events, and what was assumed to place them."""
    labels = events.cells.get("label", [""] * len(events.table))
    anchors = [row for row in rows if is_video_start(labels[row])]
    if len(anchors) > 1:
        raise events.table.problem(anchors[1], events.columns["label"], "is there twice. Keep one.")
    starts, ends = _times(events, "start", rows), _times(events, "end", rows)
    for row in rows:
        if row not in starts:
            cause = f"is no time, but every event needs a start. {cell_text.ELAPSED_EXAMPLES}"
            raise events.table.problem(row, events.columns["start"], cause)
    video_start = starts.pop(anchors[0]) if anchors else None
    if not starts:
        return [], []
    ends = {row: end for row, end in ends.items() if row in starts}
    durations = _times(events, "duration", [row for row in starts if row not in ends])
    excluded = {row: _is_exclusion(events, row, labels[row]) for row in starts}
    try:
        event_times.check_not_hours_for_minutes(list(durations.values()), clock)
        times = [*starts.values(), *ends.values()]
        placed = event_times.place(times, video_start, clock, has_phases=not all(excluded.values()))
    except InputError as error:
        raise InputError(f"{events.table.location}: {error}") from None
    start_s = dict(zip(starts, placed.time_s, strict=False))
    end_s = dict(zip(ends, placed.time_s[len(starts) :], strict=True))
    end_s |= {row: start_s[row] + duration.seconds for row, duration in durations.items()}
    for row in end_s:
        if end_s[row] < start_s[row]:
            column = events.columns["end" if row in ends else "duration"]
            raise events.table.problem(row, column, "ends the event before it starts. Correct it.")
    numbers = events.table.row_numbers
    return [
        Event(labels[row], start_s[row], end_s.get(row), excluded[row], f"row {numbers[row]}")
        for row in starts
    ], list(filter(None, [placed.assumed, _code_page_warning(events, labels)]))


def _code_page_warning(events: EventsTable, labels: list[str]) -> str | None:
    if events.table.code_page is None or all(map(str.isascii, labels)):
        return None
    return (
        f"The events file is not Unicode, and was read in the code page {events.table.code_page}. "
        "If names look wrong, save it as CSV UTF-8."
    )


def _times(events: EventsTable, role: str, rows: list[int]) -> dict[int, WrittenTime]:
    """The times in the column of this `role`, for those of `rows` that have one."""
    if role not in events.columns:
        return {}
    table, column, cells = events.table, events.columns[role], events.cells[role]
    mark, unit_s = cell_text.decimal_mark(cells, table.decimal_mark), events.unit_s(role)
    times = {}
    for row in filter(cells.__getitem__, rows):
        if mark is None and "," in cells[row]:
            raise table.problem(row, column, "may have a decimal or a thousands comma. Use 1234.5.")
        time = event_times.parse_time(cells[row], mark or ".", unit_s)
        if time is None or (role == "duration" and time.form in ("unix", "local", "day")):
            raise table.problem(row, column, f"is no time. {cell_text.ELAPSED_EXAMPLES}")
        times[row] = time
    return times


def _is_exclusion(events: EventsTable, row: int, label: str) -> bool:
    """Whether the row is an exclusion: by the `exclude` column if there is one, else by name."""
    if "exclude" not in events.columns:
        return names_an_exclusion(label)
    cell = events.cells["exclude"][row]
    if (flag := {"": False, "x": True}.get(cell.lower(), parse_flag(cell))) is None:
        cause = "is neither true nor false. Correct it."
        raise events.table.problem(row, events.columns["exclude"], cause)
    return flag
