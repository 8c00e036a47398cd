"""Deciding which column of an event log holds the starts, the ends and the names.

What the user states comes first, then what the format defines. Otherwise headings suggest columns,
and their content must agree. Where another column could have been meant, the choice is reported,
and where none is the likelier, the file is refused with the settings that would decide.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from schemas.errors import InputError, suggest
from schemas.events import UNITS_S, EventsLayout
from transforms.inputs.events.headings import OWNER_ROLES, TIME_ROLES, LogColumn, Role, named
from transforms.inputs.events.log_tables import LogTable
from transforms.inputs.events.start_stop import edge_of
from transforms.inputs.parsing import cell_text

# A heading that gives the start of one thing among several: "stim_onset", "targets.started",
# "Stim.OnsetTime" or OpenSesame's "time_stimulus".
_COMPOUND_START = re.compile(r"(?:^|_)(?:start|started|onset|begin)(?:_|$)|^time_(?!elapsed)")
# Of such a heading, the word for its start and the words for its end.
_END_WORDS = {"started": "stopped", "onset": "offset", "start": "end stop", "begin": "end"}
# Headings of times that start nothing: "onset_delay", "rt" or "session_start".
_NOT_A_START = re.compile(r"(?:^|_)(?:delay|error|rt|exp|session|to|count|response)(?:_|$)")
# What a program logs about itself, such as "trials.thisN" or "psychopyVersion".
_BOOKKEEPING = re.compile(r"(?:^|_)(?:this|version|date|count|index|keys|rt|success|failed)")
_STANDARD_STARTS = ("start", "onset")
_MAX_LISTED = 12
# The ranks of headings for names (see `headings.py`): up to `trial_type`, a heading such as
# `marker`, one such as `description`, and an unknown one. A lower rank is likelier.
_STANDARD, _SPECIFIC, _VAGUE, _UNKNOWN = 2, 3, 4, 20
# Added to the rank of a column that holds numbers, or only one value for each recording.
_NUMBERS_PENALTY, _CONSTANT_PENALTY = 0.5, 10


@dataclass(frozen=True)
class EventsTable:
    """An event log, and the column of each role that it has."""

    log: LogTable
    columns: Mapping[Role, LogColumn]
    layout: EventsLayout
    notes: tuple[str, ...]

    def cells(self, role: Role) -> list[str]:
        """The cells of this role, or empty ones if no column has it."""
        if (column := self.columns.get(role)) is None:
            return [""] * len(self.log.table)
        return column.labels if role == "name" else column.cells

    def stated_unit_s(self, role: Role) -> float | None:
        """The seconds in a plain number of this role, by its heading, the user or the format."""
        columns = [
            self.columns.get(wanted) for wanted in (role, "start" if role == "end" else role)
        ]
        by_heading = next(
            filter(None, (column and column.stated_unit_s for column in columns)), None
        )
        unit = self.layout.unit or self.log.unit
        return by_heading or (UNITS_S[unit] if unit else None)

    def problem(self, row: int, role: Role, cause: str) -> InputError:
        """An error that quotes this row's cell of `role`."""
        return self.log.table.problem(row, self.columns[role].index, cause)


def choose_columns(log: LogTable, layout: EventsLayout) -> EventsTable:
    """Give the log's columns their roles. Raises InputError if that is ambiguous."""
    if log.roles is not None:
        defined = {role: LogColumn(log.table, index) for role, index in log.roles.items()}
        return EventsTable(log, defined, layout, log.notes)
    choice = _Choice(log, layout)
    choice.choose_owners()
    choice.choose_start()
    choice.choose_end()
    choice.choose_name()
    choice.choose_status()
    return EventsTable(log, choice.chosen, layout, (*log.notes, *choice.notes))


def settings_to_add(settings: Mapping[str, str]) -> str:
    """The end of a refusal: the lines of `study.toml` that would settle it."""
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in settings.items())
    columns = ", ".join(f"events_{key}" for key in settings)
    return (
        f"Add lines like these to study.toml, or give {columns} in the manifest:\n\n[events]\n"
        + "\n".join(lines)
    )


def listed(names: Sequence[str]) -> str:
    """The first few names, each in quotes."""
    shown = ", ".join(f"'{name[:60]}'" for name in names[:_MAX_LISTED])
    return shown + ", and more" * (len(names) > _MAX_LISTED)


class _Choice:
    """The roles that have been given so far, and notes about those that were uncertain."""

    def __init__(self, log: LogTable, layout: EventsLayout) -> None:
        self._log = log
        self._all = [LogColumn(log.table, index) for index in range(log.table.width)]
        stated = {
            "start": layout.start,
            "end": layout.end,
            "duration": layout.duration,
            "name": layout.name,
        }
        roles: tuple[Role, ...] = (*TIME_ROLES, "name")
        self.chosen = {role: self._called(wanted) for role in roles if (wanted := stated[role])}
        self._stated = set(self.chosen)
        self.notes: list[str] = []

    @property
    def _free(self) -> list[LogColumn]:
        """The columns without a role, in an order that does not depend on the file's."""
        free = (column for column in self._all if column not in self.chosen.values())
        return sorted(free, key=lambda column: column.heading)

    def _called(self, heading: str) -> LogColumn:
        """The column that the user named."""
        table = self._log.table
        index = table.header.index(heading) if heading in table.header else table.find(heading)
        if index is None:
            hint = suggest(heading, filter(None, table.header))
            raise InputError(f"{table.location}: has no column '{heading}'. {hint}")
        return self._all[index]

    def choose_owners(self) -> None:
        """The columns that say whose a row is, and whether it is an exclusion."""
        for role in (*OWNER_ROLES, "exclude"):
            found = named(self._free, role)
            if usable := [column for column in found if column.sample] or found:
                self.chosen[role] = usable[0]

    def choose_start(self) -> None:
        """The starts: by a known heading, else by one such as stim_onset, else by rising times."""
        if "start" in self.chosen:
            return
        end = self.chosen.get("end")
        if (
            end
            and not self._named_starts()
            and (end.name == "time_elapsed" or not self._compound_starts())
        ):
            return  # Each row starts when the one before it ends.
        if candidates := self._named_starts():
            # Under a vaguer heading, times that rise are likelier than reaction times, say.
            best, *others = sorted(
                candidates,
                key=lambda column: column.name not in _STANDARD_STARTS and not column.rises,
            )
            rivals = [column for column in others if not _same_times(best, column)]
            if any(column.rank("start") == best.rank("start") for column in rivals):
                raise self._refusal("several columns could hold the starts")
            rivals += [
                column for column in self._compound_starts() if not _same_times(best, column)
            ]
            self._take("start", best, [] if best.name in _STANDARD_STARTS else rivals)
            return
        if self._log.is_from_program:
            raise self._refusal("the columns that hold its phases must be named")
        candidates = self._compound_starts() or [column for column in self._free if column.rises]
        if len(candidates) != 1 or not self._log.table.has_header:
            cause = "several columns could hold the starts" if candidates else None
            raise self._refusal(cause)
        self.chosen["start"] = candidates[0]
        if self._log.format == "a table" or not _COMPOUND_START.search(candidates[0].name):
            self._note_guess("start", candidates[0])

    def _named_starts(self) -> list[LogColumn]:
        """The columns headed as starts, less those whose content rules them out."""
        found = named(self._free, "start")
        times = [column for column in found if column.holds_times]
        if len(times) == 1 and not self._compound_starts():
            return times
        varying = [column for column in times if self._varies(column.cells)]
        # A constant is when the session began, unless nothing else could be the start.
        if not varying and any(self._varies(column.cells) for column in self._compound_starts()):
            return []
        return varying or times or ([] if self._compound_starts() else found)

    def _compound_starts(self) -> list[LogColumn]:
        """The columns of times that are headed as the start of something, such as stim_onset."""
        return [
            column
            for column in self._free
            if _COMPOUND_START.search(column.name) and not _NOT_A_START.search(column.name)
            if column.holds_times and not column.rank("start")
        ]

    def choose_end(self) -> None:
        """The ends and durations. A column that is vaguely headed must hold times, and is noted."""
        start = self.chosen.get("start")
        if start is None or self._stated & {"end", "duration"}:
            return
        if not start.rank("start"):
            if "start" not in self._stated and (partner := self._end_beside(start)):
                self.chosen["end"] = partner
            if self._log.is_from_program or "end" in self.chosen:
                return
        for role in ("end", "duration"):
            found = named(self._free, role)
            usable = [column for column in found if column.holds_times or column.rank(role) == 1]
            if not (usable := [column for column in usable if column.sample]):
                continue
            best, *others = usable
            rivals = [column for column in others if not _same_times(best, column)]
            is_pair = (start.name, best.name) in (("onset", "offset"), ("from", "to"))
            if any(column.rank(role) == best.rank(role) for column in rivals):
                raise self._refusal(f"several columns could hold the {role}s")
            if best.rank(role) == 1 or (is_pair and not rivals):
                self.chosen[role] = best
            elif (
                not any(
                    column.name in ("end", "duration") and column.sample for column in self._all
                )
                and "end" not in self.chosen
            ):
                self.chosen[role] = best
                self._note_guess(role, best)

    def _end_beside(self, start: LogColumn) -> LogColumn | None:
        """The column that is headed as the end of the same thing: stim_offset for stim_onset."""
        words = start.name.split("_")
        names = {
            "_".join([*words[:at], end, *words[at + 1 :]])
            for at, word in enumerate(words)
            for end in _END_WORDS.get(word, "").split()
        }
        return next(
            (column for column in self._all if column.name in names and column.holds_times), None
        )

    def choose_name(self) -> None:
        """The names of the phases: the column of the lowest rank, unless another is as likely."""
        if "name" in self.chosen:
            return
        ranks = self._name_ranks()
        if "exclude" in self.chosen:
            # A list of exclusions needs no names.
            ranks = {column: rank for column, rank in ranks.items() if column.rank("name")}
            if not ranks:
                return
        if not ranks:
            raise self._refusal(None)
        best, *others = ranks
        rivals = [column for column in others if column.labels != best.labels]
        # In a program's log, text columns abound, and jsPsych's trial_type names only a plugin.
        if self._log.is_from_program and (not best.rank("name") or best.name == "trial_type"):
            raise self._refusal("the column that names its phases must be given")
        for column in rivals:
            if ranks[column] == ranks[best] and not (
                best.rank("name") and _same_groups(best, column)
            ):
                raise self._refusal("several columns could name the phases")
        # The clearer the best column, the fewer of its rivals are worth a warning.
        varies = self._varies(best.labels)
        if ranks[best] <= _STANDARD:
            rivals = [
                column for column in rivals if ranks[column] <= (_STANDARD if varies else _VAGUE)
            ]
        elif varies and best.rank("name") == _SPECIFIC:
            rivals = [column for column in rivals if column.rank("name")]
        self._take("name", best, rivals)
        is_unnamed = not best.rank("name") and self._log.format == "a table"
        is_of_session = best.name in ("condition", "task", "block") and self._only_repeats(best)
        if not rivals and (is_unnamed or is_of_session):
            self._note_guess("name", best)

    def _only_repeats(self, column: LogColumn) -> bool:
        """Whether a recording has several rows, and all with the same name in this column."""
        owners = set(zip(*self._owner_cells(), strict=True))
        return not self._varies(column.labels) and len(column.sample) > max(1, len(owners))

    def _name_ranks(self) -> dict[LogColumn, float]:
        """The columns that could name the phases, the likeliest (lowest rank) first."""
        by_heading = [column for column in named(self._free, "name") if any(column.labels)]
        by_content = [
            column
            for column in self._free
            if column not in by_heading and column.sample and not column.holds_times
            if not any(column.rank(role) for role in (*OWNER_ROLES, *TIME_ROLES))
        ]
        columns = [*by_heading, *by_content]
        columns = [column for column in columns if not _holds_edges(column)]
        columns = columns or by_heading or named(self._free, "name")
        ranks: dict[LogColumn, float] = {}
        for column in columns:
            rank: float = column.rank("name") or _UNKNOWN
            if rank > _STANDARD:
                rank += _NUMBERS_PENALTY * column.holds_times
                if not self._varies(column.labels):
                    # One repeated marker is a series of trials, but a constant "name" is a title.
                    rank += _CONSTANT_PENALTY * (1 if rank < _VAGUE else 2)
            ranks[column] = rank
        return dict(sorted(ranks.items(), key=lambda entry: entry[1]))

    def choose_status(self) -> None:
        """The column that says whether a row starts or stops its event, in a log without ends."""
        if self.chosen.keys() & {"end", "duration"} or not {"start", "name"} <= self.chosen.keys():
            return
        candidates = [
            column for column in self._free if _holds_edges(column) or self._alternates(column)
        ]
        if not candidates:
            return
        best, *others = sorted(
            candidates, key=lambda column: (not _holds_edges(column), not column.rank("status"))
        )
        self.chosen["status"] = best
        if others or not (_holds_edges(best) and best.rank("status")):
            self.notes.append(
                f"The events' column '{best.heading}' was read as marking each start and stop. If "
                "it is something else, remove it."
            )

    def _alternates(self, column: LogColumn) -> bool:
        """Whether the column goes on, off, on, off (or 1, 0, 1, 0) for each name in turn."""
        if len({cell.lower() for cell in column.sample}) != 2:
            return False
        running: set[tuple[str, ...]] = set()
        keys = zip(self.chosen["name"].labels, *self._owner_cells(), strict=True)
        for key, cell in zip(keys, column.cells, strict=True):
            if edge_of(cell) != ("stop" if key in running else "start"):
                return False
            running ^= {key}
        return True

    def _owner_cells(self) -> list[list[str]]:
        """The cells of each column that is sure to name recordings or subjects."""
        # A column of files may hold each trial's stimulus, and so does not count.
        owners = (self.chosen.get(role) for role in OWNER_ROLES)
        return [
            column.cells
            for column in owners
            if column and (column.rank("subject") or column.name == "recording")
        ]

    def _varies(self, cells: list[str]) -> bool:
        """Whether any one recording or subject has more than one value in these cells."""
        entries = {entry for entry in zip(cells, *self._owner_cells(), strict=True) if entry[0]}
        return len(entries) > len({entry[1:] for entry in entries})

    def _take(self, role: Role, column: LogColumn, rivals: list[LogColumn]) -> None:
        """Give the column its role, with a note if any `rivals` could have been meant."""
        self.chosen[role] = column
        if rivals:
            self.notes.append(
                f"The events' {role}s were read from the column '{column.heading}', and not from "
                f"{listed([column.heading for column in rivals])}. To choose, set events_{role}."
            )

    def _note_guess(self, role: Role, column: LogColumn) -> None:
        """Note that the column was given its role though its heading leaves that open."""
        self.notes.append(
            f"The events' {role}s were read from {self._log.table.label(column.index)}, whose "
            f"heading does not settle that. Confirm it with events_{role}."
        )

    def _refusal(self, cause: str | None) -> InputError:
        """An error that lists each role's candidates, and proposes settings from the first ones."""
        table = self._log.table
        times, names = self._candidates()
        if not (table.has_header and times and names):
            found = ", ".join(filter(None, table.header)) or "no header"
            return InputError(
                f"{table.location}: needs the columns start_s, end_s and phase (or onset, duration "
                f"and trial_type); found: {found[:300]}. Head them so, with the unit that they "
                "are in: start_ms, end_min."
            )
        # jsPsych notes the time when a trial ends.
        settings = {"end" if times[0].name == "time_elapsed" else "start": times[0].heading}
        ends = [column for column in named(self._all, "end") if column.holds_times]
        if end := self._end_beside(times[0]) or next(iter(ends), None):
            settings["end"] = end.heading
        settings["name"] = names[0].heading
        if self._log.unit:
            settings["unit"] = self._log.unit
        what = "" if self._log.format == "a table" else f"is {self._log.format}, and "
        return InputError(
            f"{table.location}: {what}{cause or 'no heading says which column is which'}. Times "
            f"are in {listed([column.heading for column in times])}. Names are in "
            f"{listed([column.heading for column in names])}. {settings_to_add(settings)}"
        )

    def _candidates(self) -> tuple[list[LogColumn], list[LogColumn]]:
        """The columns that could hold times, and those that could hold names, likeliest first."""
        owners = [self.chosen.get(role) for role in OWNER_ROLES]
        columns = [
            column
            for column in self._all
            if column.heading and column.sample and column not in owners
        ]

        def is_headed_as_time(column: LogColumn) -> bool:
            """Whether the heading names a start time, alone or as in `stimulus.started`."""
            is_compound = _COMPOUND_START.search(column.name) and not _NOT_A_START.search(
                column.name
            )
            return bool(column.rank("start") or is_compound or column.name == "time_elapsed")

        times = [column for column in columns if column.holds_times and is_headed_as_time(column)]
        times = times or [column for column in columns if column.rises]
        times = times or [column for column in columns if column.holds_times]
        times.sort(key=lambda column: (column is not self.chosen.get("start"), not column.rises))
        names = [column for column in columns if column.rank("name") or not column.holds_times]
        names = [column for column in names if not _BOOKKEEPING.search(column.name)]
        names = [column for column in names if self._varies(column.labels)] or names
        # A phase's name is short, and repeats. jsPsych's trial_type is only its plugin's name.
        names.sort(
            key=lambda column: (
                column is not self.chosen.get("name"),
                self._log.is_from_program and column.name == "trial_type",
                not column.rank("name"),
                len(column.sample) < len(column.cells) / 2 and len(column.cells) < 200,
                max(map(len, column.sample)) > 40,
            )
        )
        return times, names


def _holds_edges(column: LogColumn) -> bool:
    """Whether the cells are words for a start and for a stop, such as START, STOP and POINT."""
    words = {cell_text.plain_name(cell) for cell in column.sample}
    edges = set(map(edge_of, words))
    return (
        None not in edges
        and edges >= {"start", "stop"}
        and any(len(word) > 3 for word in words - {"true", "false"})
    )


def _same_times(first: LogColumn, second: LogColumn) -> bool:
    """Whether two columns hold the same times, perhaps in different notations."""
    return len(first.sample_s) == len(second.sample_s) and np.allclose(
        first.sample_s, second.sample_s, rtol=0, atol=1e-3
    )


def _same_groups(first: LogColumn, second: LogColumn) -> bool:
    """Whether two columns divide the rows alike, as names and their codes do."""
    pairs = set(zip(first.labels, second.labels, strict=True))
    return len(pairs) == len(set(first.labels)) == len(set(second.labels))
