"""One column of an event log: the roles that its heading suggests, and what its cells hold."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

from transforms.inputs.events.event_times import parse_time
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.table import Table
from transforms.inputs.parsing.timestamps import unit_named
from transforms.inputs.references.columns import name_of

Role = Literal["start", "end", "duration", "name", "status", "exclude", "recording", "subject"]
TIME_ROLES: tuple[Role, ...] = ("start", "end", "duration")
OWNER_ROLES: tuple[Role, ...] = ("recording", "subject")

# For each role, its headings in groups, from the most specific to the least. Headings of one group
# are equally likely, so a file that has two of them is ambiguous.
_HEADINGS: dict[Role, tuple[str, ...]] = {
    "start": ("start onset begin from beginn anfang debut début", "time zeit", "timestamp"),
    "end": ("end stop finish ende fin", "until to offset"),
    "duration": ("duration dauer", "length"),
    "name": (
        "phase",
        "trial_type",
        "condition label event marker block task event_type event_name phase_name behavior "
        "behaviour activity stage trigger bedingung",
        "description annotation name reason value code message stimulus",
    ),
    "status": ("status state type event_type behavior_type action edge event marker",),
    "exclude": ("exclude excluded",),
    "recording": ("recording", "video", "file", "filename"),
    "subject": ("subject", "subject_id", "participant", "participant_id", "subject_nr"),
}
_RANKS = {
    role: {name: rank for rank, names in enumerate(groups, 1) for name in names.split()}
    for role, groups in _HEADINGS.items()
}
# The headings by which a table's header row is found.
KNOWN = frozenset({"start_s", "end_s"}).union(
    *(ranks for role, ranks in _RANKS.items() if role != "status")
)

# The notation that ELAN appends to a heading, as in "Begin Time - ss.msec", which is in seconds.
_ELAN_NOTATION = re.compile(r"_(?:hh_mm_ss_ms|ss_msec)$")
_SAMPLE_CELLS = 200


@dataclass(frozen=True, eq=False)
class LogColumn:
    """A column of an event log. Its content is judged from a sample of its cells."""

    table: Table
    index: int

    @property
    def heading(self) -> str:
        return self.table.header[self.index]

    @cached_property
    def name(self) -> str:
        """The heading in plain form and without a unit: "StartTime (ms)" is `start`."""
        name = _ELAN_NOTATION.sub("", name_of(self.heading))
        if "_" in name and unit_named(name):
            name = name.rpartition("_")[0]
        return re.sub(r"(?<=.)_?time$", "", name)

    def rank(self, role: Role) -> int | None:
        """How specifically the heading names `role`, from 1 for the most. None if it does not."""
        return _RANKS[role].get(self.name)

    @property
    def stated_unit_s(self) -> float | None:
        """The seconds in the unit that the heading states, if it does."""
        if _ELAN_NOTATION.search(name := name_of(self.heading)):
            return 1.0
        return unit_named(cell_text.plain_name(self.table.units[self.index])) or unit_named(name)

    @cached_property
    def cells(self) -> list[str]:
        """The cells, with missing values empty. A spreadsheet's error, such as #REF!, is kept."""
        texts = self.table.text(self.index)
        # Numbers need no tidying, and a long log is mostly numbers.
        tidy = {cell: _tidied(cell) for cell in {text for text in texts if not "0" <= text < ":"}}
        return list(map(tidy.get, texts, texts))

    @cached_property
    def labels(self) -> list[str]:
        """The cells as names of phases. Only "n/a" is missing, as a condition may be "none"."""
        texts = self.table.text(self.index)
        tidy = {cell: clean_label(cell) for cell in set(texts)}
        return [tidy[cell] for cell in texts]

    @cached_property
    def sample(self) -> list[str]:
        """Filled cells, spread evenly over the column."""
        texts = self.table.packed[self.index].split("\0")
        spread = (_tidied(cell.strip()) for cell in texts[:: 1 + len(texts) // _SAMPLE_CELLS])
        if 2 * len(filled := list(filter(None, spread))) < _SAMPLE_CELLS:
            filled = list(filter(None, self.cells))
        return filled[:: 1 + len(filled) // (_SAMPLE_CELLS + 1)]

    @cached_property
    def sample_s(self) -> list[float]:
        """The seconds of those cells of the sample that are times."""
        times = (parse_time(cell, ".", self.stated_unit_s or 1.0) for cell in self.sample)
        return [time.seconds for time in times if time]

    @property
    def holds_times(self) -> bool:
        """Whether most filled cells are numbers or written times."""
        return 2 * len(self.sample_s) > len(self.sample)

    @property
    def rises(self) -> bool:
        """Whether the column holds times that never fall, and that are not the rows' numbers."""
        steps_s = [later - earlier for earlier, later in pairwise(self.sample_s)]
        is_count = all(cell.isdecimal() for cell in self.sample) and set(steps_s) <= {0, 1}
        return self.holds_times and not is_count and min(steps_s, default=-1) >= 0 < sum(steps_s)


def _tidied(cell: str) -> str:
    is_missing = cell_text.is_missing(cell) and not cell.startswith("#")
    return "" if is_missing else unicodedata.normalize("NFC", cell)


def clean_label(text: str) -> str:
    """A phase's name with single spaces and composed accents. Empty for "n/a"."""
    return "" if text.lower() == "n/a" else " ".join(unicodedata.normalize("NFC", text).split())


def named(columns: Iterable[LogColumn], role: Role) -> list[LogColumn]:
    """The columns whose headings suggest `role`, likeliest first, whatever the file's order."""
    order = list(_RANKS[role])
    found = (column for column in columns if column.rank(role))
    return sorted(found, key=lambda column: (order.index(column.name), column.heading))


def name_rank(name: str) -> int | None:
    """How specifically the name of a tier or stream says that it holds the phases."""
    plain = name_of(name.rpartition(".")[2])
    return _RANKS["name"].get(plain) or _RANKS["name"].get(plain.removesuffix("s"))
