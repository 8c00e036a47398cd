"""A file of any format as columns, each read only when it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rppg.arrays import Floats
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.timestamps import Clock, Times, unit_named
from transforms.inputs.references import headings
from transforms.inputs.references.headings import Role
from transforms.inputs.references.series import Sampling

# When a file's first sample was taken, in seconds on that clock.
Start = tuple[float, Clock]


@dataclass(frozen=True, kw_only=True, eq=False)
class Column:
    heading: str  # as written; empty if there is none
    label: str  # for messages
    read_numbers: Callable[[], Floats]
    unit: str = ""
    # The names of the structs, groups or stream that hold it, the innermost last.
    within: tuple[str, ...] = ()
    # What the format says that it holds, over its heading.
    stated_role: Role = ""
    stated_rate_hz: float | None = None
    is_time: bool = False
    is_numeric: bool = True
    # The column as times. Takes the range of rows per second that settles an unstated unit.
    read_times: Callable[[tuple[float, float]], Times] | None = None
    # The times of its values, where the format settles them.
    read_sampling: Callable[[], Sampling] | None = None

    @cached_property
    def values(self) -> Floats:
        return self.read_numbers()

    @cached_property
    def name(self) -> str:
        return headings.name_of(self.heading)

    @cached_property
    def role(self) -> Role:
        names = (self.name, *map(headings.name_of, reversed(self.within)))
        role = self.stated_role or next(filter(None, map(headings.role_of, names)), "")
        if self.is_time and role != "beats":
            return "time"
        if not self.is_numeric and not role:
            return "other"
        return "rate" if self.unit.lower() == "bpm" and role != "other" else role

    @property
    def is_doubtful(self) -> bool:
        """Whether it should be read only if no other heading names the heart."""
        if self.role not in ("rate", "intervals", "heart") or self.stated_role:
            return self.role == "beats"
        unit = self.unit if self.unit.lower() == "bpm" else ""
        own = self.name if headings.role_of(self.name) else " ".join((*self.within, self.name))
        return headings.is_doubtful(headings.name_of(f"{own} {unit}"))

    @property
    def states_time_unit(self) -> bool:
        return bool(unit_named(cell_text.plain_name(self.unit)) or unit_named(self.name))

    @cached_property
    def known(self) -> Floats:
        return np.extract(np.isfinite(self.values), self.values)

    @cached_property
    def rises(self) -> bool:
        known = self.known
        if len(known) < 3 or known[-1] <= known[0]:
            return False
        return bool(np.mean(known >= np.maximum.accumulate(known)) > 0.9)

    @property
    def rises_like_a_pulse(self) -> bool:
        """Rates and intervals may rise too, but only within the narrow range of a heart."""
        return bool(self.rises and self.known.max() < min(4 * self.known.min(), 3000))

    @property
    def counts_rows(self) -> bool:
        return self.is_numeric and len(self.known) > 2 and bool((np.diff(self.known) == 1).all())


@dataclass(frozen=True, kw_only=True)
class Sheet:
    location: str
    format: str  # as a user would call it
    columns: list[Column]
    # What its header states, if anything.
    start: Start | None = None
    duration_s: float | None = None
    notes: tuple[str, ...] = ()

    def place(self, column: Column) -> str:
        return f"{self.location}: {column.label}"

    def with_role(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]
