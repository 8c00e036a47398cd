"""Finding the rows of each recording, in an event log that may be a whole study's."""

import re
from collections.abc import Iterable
from itertools import pairwise

from schemas.errors import InputError
from schemas.recording import EventsOwner
from transforms.inputs.events.columns import EventsTable, listed
from transforms.inputs.events.event_times import parse_time
from transforms.inputs.events.headings import OWNER_ROLES, Role
from transforms.inputs.events.start_stop import names_an_exclusion
from transforms.storage import files

_EVERYBODY = ("all", "*")


class Ownership:
    """The rows of an events table, indexed by the recording and the subject that they name."""

    def __init__(self, events: EventsTable) -> None:
        self._events = events
        self._rows: dict[tuple[str, str], list[int]] = {}
        recordings, subjects = map(events.cells, OWNER_ROLES)
        contents = [events.cells(role) for role in events.columns if role not in OWNER_ROLES]
        filled = [row for row, cells in enumerate(zip(*contents, strict=True)) if any(cells)]
        for row in filled:
            self._rows.setdefault((recordings[row], subjects[row]), []).append(row)
        self._names = {
            role: _NameIndex(names[at] for names in self._rows)
            for at, role in enumerate(OWNER_ROLES)
        }
        self._has_stimuli = self._lists_stimuli(filled)
        is_shared = any(subjects) or (any(recordings) and not self._has_stimuli)
        if is_shared and not events.log.is_from_program and (rows := self._rows.get(("", ""))):
            table = events.log.table
            raise InputError(
                f"{table.location}: row {table.row_numbers[rows[0]]} names no recording or "
                "subject, as the others do. Fill it in, or write 'all'."
            )

    def _lists_stimuli(self, filled: list[int]) -> bool:
        """Whether a column such as `video` could list what was shown, and not what was filmed.

        It could if each subject's phases follow one another on one clock, whatever their file.
        """
        events = self._events
        column = events.columns.get("recording")
        if column is None or column.name == "recording" or events.log.roles is not None:
            return False
        if events.log.is_from_program:
            return True
        labels, subjects = events.cells("name"), events.cells("subject")
        if len(set(column.cells)) < 2 or all(
            names_an_exclusion(label) or not label for label in {*labels}
        ):
            return False
        starts = events.cells("start")
        times = {row: parse_time(starts[row], ".", 1.0) for row in filled[:1000]}
        return all(
            subjects[earlier] != subjects[later]
            or (first and second and first.seconds < second.seconds)
            for (earlier, first), (later, second) in pairwise(times.items())
        )

    def rows_of(self, owner: EventsOwner) -> list[int]:
        """The indices of the rows that apply to this recording."""
        recordings, subjects = (self._accepted(role, owner) for role in OWNER_ROLES)
        return sorted(
            row
            for recording in recordings
            for subject in subjects
            for row in self._rows.get((recording, subject), ())
        )

    def explain_no_rows(self) -> str:
        """The warning for a recording that has no rows, with the names that the file does have."""
        found = [
            f" Its column '{self._events.columns[role].heading}' names {listed(sorted(written))}."
            for role in OWNER_ROLES
            if (written := self._names[role].written)
        ]
        return "The events file has no row for this recording or its subject." + "".join(found)

    def notes_for(self, owner: EventsOwner) -> list[str]:
        """A warning for each column of names that was ignored, as it does not name this owner."""
        return [
            f"The events' column '{self._events.columns[role].heading}' does not name this {role} "
            f"but {listed(sorted(self._names[role].written))}, and was ignored. Check that the "
            "file is the right one."
            for role in OWNER_ROLES
            if self._is_ignored(role, owner)
            and (owner.recording if role == "recording" else owner.subject)
        ]

    def is_named_in_every_row(self, owner: EventsOwner) -> bool:
        """Whether the recording has rows, and each names it in the column of recordings.

        Such events were timed for this very video. Rows that match only by subject, or that apply
        to everybody, may have been timed for a whole session of several videos.
        """
        names, cells = self._matches("recording", owner), self._events.cells("recording")
        rows = self.rows_of(owner)
        return bool(rows) and all(cells[row] in names for row in rows)

    def owners(self) -> list[EventsOwner]:
        """An owner for each recording or subject that the file names."""
        recordings, subjects = (self._names[role].written for role in OWNER_ROLES)
        names = dict.fromkeys(
            (
                recording if recording in recordings and not self._has_stimuli else "",
                subject if subject in subjects else "",
            )
            for recording, subject in self._rows
        )
        return [
            EventsOwner(recording=recording, file_name=recording, subject=subject or None)
            for recording, subject in names
            if recording or subject
        ]

    def unclaimed(self, owners: Iterable[EventsOwner]) -> list[str]:
        """The names in the file that fit none of these owners, each with its first row."""
        claimed = {row for owner in owners for row in self.rows_of(owner)}
        numbers = self._events.log.table.row_numbers
        return [
            f"{' '.join(filter(None, names))} (row {numbers[rows[0]]})"
            for names, rows in self._rows.items()
            if rows[0] not in claimed
        ]

    def _accepted(self, role: Role, owner: EventsOwner) -> set[str]:
        """The cells of this role under which a row applies to the owner."""
        index = self._names[role]
        matching = index.written if self._is_ignored(role, owner) else self._matches(role, owner)
        return matching | index.for_everybody

    def _is_ignored(self, role: Role, owner: EventsOwner) -> bool:
        """Whether the column of this role does not name the owner, and need not."""
        written = self._names[role].written
        if not written or self._matches(role, owner):
            return False
        if role == "recording" and self._has_stimuli:
            # The s01.mp4 and s02.mp4 beside a recording s03.mp4 are other recordings.
            pattern = _without_numbers(owner.file_name)
            return pattern not in map(_without_numbers, written)
        return role in self._events.log.lenient_roles and len(written) == 1

    def _matches(self, role: Role, owner: EventsOwner) -> set[str]:
        """The cells of this role that name the owner."""
        index, name = self._names[role], owner.recording
        stem = name.removesuffix(files.suffix(name))
        if role == "recording":
            # Without its extension, the video's name could be that of another recording.
            found = index.of(name, stem) or index.of(files.stem(owner.file_name))
            return found | index.of(owner.file_name)
        if owner.subject:
            return index.of(owner.subject)
        # A folder's recordings have no subject, but a path may name one: sub-01/rest.
        parts = re.split(r"[/_]", stem)
        marked = [part for part in parts if part.startswith("sub-")]
        found = index.of(*(marked or [*parts, *stem.split("/")]))
        return found if len(set(map(_normalised, found))) == 1 else set()


class _NameIndex:
    """The names in a column. `007` finds `7` and `sub-007`, unless it is there itself."""

    def __init__(self, cells: Iterable[str]) -> None:
        distinct = set(cells)
        self.for_everybody = {name for name in distinct if name.lower() in ("", *_EVERYBODY)}
        self.written = distinct - self.for_everybody
        self._by_normalised: dict[str, set[str]] = {}
        for name in self.written:
            self._by_normalised.setdefault(_normalised(name), set()).add(name)

    def of(self, *names: str) -> set[str]:
        """The written names that stand for any of `names`."""
        found: set[str] = set()
        for name in names:
            alike = self._by_normalised.get(_normalised(name), set())
            found |= {name} if name in alike else alike
        return found


def _normalised(name: str) -> str:
    """The name in lower case, with forward slashes, and without `sub-` and leading zeros."""
    return re.sub(r"^(?:sub-)?0*(?=.)", "", name.casefold().replace("\\", "/"))


def _without_numbers(file_name: str) -> str:
    return re.sub(r"\d+", "", files.stem(file_name).casefold())
