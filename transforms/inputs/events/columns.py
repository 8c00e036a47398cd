"""The role of each column of an events table, and the recording that each row belongs to."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from schemas.errors import InputError
from schemas.recording import EventsOwner
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.table import Table, read_table
from transforms.inputs.parsing.timestamps import unit_named
from transforms.storage import files

# The headings of each role, from the most telling to the least.
_HEADINGS = {
    "start": ("start", "onset", "begin", "from", "time", "timestamp"),
    "end": ("end", "stop", "finish", "until", "to", "offset"),
    "duration": ("duration", "length"),
    "label": (
        *("phase", "trial_type", "condition", "label", "event", "marker", "description"),
        *("annotation", "block", "task", "name", "reason", "value"),
    ),
    "exclude": ("exclude", "excluded"),
    "recording": ("recording", "video", "file", "filename"),
    "subject": ("subject", "subject_id", "participant", "participant_id"),
}
_EXPECTED = ("start_s", "end_s", *(name for names in _HEADINGS.values() for name in names))
_EVERYBODY = ("all", "*")


class EventsTable(NamedTuple):
    table: Table
    columns: dict[str, int]  # by role
    cells: dict[str, list[str]]  # by role, with missing values empty

    def unit_s(self, role: str) -> float:
        column = self.columns[role]
        stated = (cell_text.plain_name(self.table.units[column]), self.table.names[column])
        return next(filter(None, map(unit_named, stated)), 1.0)


def read_events_table(location: str) -> EventsTable:
    table = read_table(location, expected=_EXPECTED)
    names = list(map(_without_unit, table.names))
    columns = {
        role: names.index(found)
        for role, headings in _HEADINGS.items()
        if (found := next((heading for heading in headings if heading in names), None))
    }
    if "start" not in columns or not columns.keys() & {"label", "exclude"}:
        found = ", ".join(filter(None, table.header)) or "no header"
        raise InputError(
            f"{location}: needs the columns start_s, end_s and phase (or onset, duration and "
            f"trial_type); found: {found[:300]}. Rename them."
        )
    cells = {role: _cells(table, column, role) for role, column in columns.items()}
    return EventsTable(table, columns, cells)


def _without_unit(name: str) -> str:
    if "_" in name and unit_named(name):
        name = name.rpartition("_")[0]
    return re.sub(r"(?<=.)_?time$", "", name)


def _cells(table: Table, column: int, role: str) -> list[str]:
    texts = [unicodedata.normalize("NFC", cell) for cell in table.text(column)]
    if role == "label":
        # A condition may well be called "none".
        return ["" if cell.lower() == "n/a" else " ".join(cell.split()) for cell in texts]
    # A spreadsheet's error, such as #REF!, is not taken for an empty cell.
    return ["" if cell_text.is_missing(cell) and cell[:1] != "#" else cell for cell in texts]


class Ownership:
    """The rows of each recording, in a file that may be a whole study's."""

    def __init__(self, events: EventsTable) -> None:
        self._events = events
        self._filled = [
            row for row, cells in enumerate(zip(*events.cells.values(), strict=True)) if any(cells)
        ]
        self._rows: dict[tuple[str, str], list[int]] = {}
        blank = [""] * len(events.table)
        recordings, subjects = (events.cells.get(role, blank) for role in ("recording", "subject"))
        is_shared = any(recordings) or any(subjects)
        for row in self._filled:
            if is_shared and not (recordings[row] or subjects[row]):
                raise InputError(
                    f"{events.table.location}: row {events.table.row_numbers[row]} names no "
                    "recording or subject, as the others do. Fill it in, or write 'all'."
                )
            self._rows.setdefault((_named(recordings[row]), _named(subjects[row])), []).append(row)
        self._recordings = _NameIndex(recording for recording, _ in self._rows)
        self._subjects = _NameIndex(subject for _, subject in self._rows)

    def rows_of(self, owner: EventsOwner) -> list[int]:
        name, file_name = owner.recording, owner.file_name
        stem = name.removesuffix(files.suffix(name))
        # Without its extension, the video's name could be that of another recording.
        recordings = self._recordings.of(name, stem) or self._recordings.of(files.stem(file_name))
        recordings |= self._recordings.of(file_name)
        subjects = self._subjects.of(owner.subject) if owner.subject else self._named_in(stem)
        return sorted(
            row
            for recording in {"", *recordings}
            for subject in {"", *subjects}
            for row in self._rows.get((recording, subject), ())
        )

    def _named_in(self, path: str) -> set[str]:
        """A folder's recordings have no subject, but a path may name one: sub-01/rest."""
        parts = re.split(r"[/_]", path)
        marked = [part for part in parts if part.startswith("sub-")]
        found = self._subjects.of(*(marked or [*parts, *path.split("/")]))
        return found if len(set(map(_normalised, found))) == 1 else set()

    def unclaimed(self, owners: Iterable[EventsOwner]) -> list[str]:
        """The names in the file that fit none of these, each with its first row."""
        claimed = {row for owner in owners for row in self.rows_of(owner)}
        numbers = self._events.table.row_numbers
        return [
            f"{' '.join(filter(None, names))} (row {numbers[rows[0]]})"
            for names, rows in self._rows.items()
            if rows[0] not in claimed
        ]


def _named(cell: str) -> str:
    return "" if cell.lower() in _EVERYBODY else cell


class _NameIndex:
    """The names in a column. `007` finds `7` and `sub-007`, unless it is there itself."""

    def __init__(self, written: Iterable[str]) -> None:
        self._by_loose: dict[str, set[str]] = {}
        for name in filter(None, written):
            self._by_loose.setdefault(_normalised(name), set()).add(name)

    def of(self, *names: str) -> set[str]:
        found: set[str] = set()
        for name in names:
            alike = self._by_loose.get(_normalised(name), set())
            found |= {name} if name in alike else alike
        return found


def _normalised(name: str) -> str:
    return re.sub(r"^(?:sub-)?0*(?=.)", "", name.casefold().replace("\\", "/"))
