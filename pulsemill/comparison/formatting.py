"""Numbers as table cells: at full precision for programs, and rounded for a paper."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pulsemill.formats import Numerals
from rppg.evaluation.statistics.intervals import Interval
from schemas.tables import name_beside

Table = dict[str, list[Any]]


def numerals(number: float | None, decimals: int) -> Numerals | None:
    """The number rounded to `decimals`, or None if it is undefined."""
    return None if number is None or math.isnan(number) else Numerals(f"{number:z.{decimals}f}")


def value_range(values: Iterable[float | None], form: str) -> Numerals | None:
    """The text "LOW to HIGH" in the format `form`, or one number if both ends round alike."""
    known = sorted(value for value in values if value is not None)
    ends = dict.fromkeys(format(end, form) for end in known[:1] + known[-1:])
    return Numerals(" to ".join(ends)) or None


def finite_or_none(number: float) -> float | None:
    return number if math.isfinite(number) else None


def with_interval(interval: Interval, decimals: int) -> Numerals | None:
    """The text "1.2 [0.9, 1.6]", or the value alone if it has no interval."""
    value, low, high = (numerals(number, decimals) for number in interval)
    return Numerals(f"{value} [{low}, {high}]") if value and low else value


def p_numerals(p_value: float) -> Numerals | None:
    """A p-value in APA style: ".011", "<.001" or ">.999"."""
    if math.isnan(p_value):
        return None
    if p_value < 0.001 or p_value > 0.999:
        return Numerals("<.001" if p_value < 0.001 else ">.999")
    return Numerals(f"{p_value:.3f}".removeprefix("0"))


def counted(number: int, noun: str) -> str:
    """The number with its noun: "1 subject", "1,200 subjects"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[str]) -> str:
    """The items as a phrase: "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


@dataclass
class ResultTable:
    """A table in two forms, built a column at a time.

    `numbers` is for programs, at full precision. `typeset` is for a paper: headed in words,
    rounded, with intervals in brackets. A column without a name or without a heading is left out
    of the one or the other.
    """

    numbers: Table = field(default_factory=dict)
    typeset: Table = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.numbers.values()), ()))

    def add(
        self,
        name: str | None,
        heading: str | None,
        cells: Sequence[Any],
        typeset: Sequence[Any] | None = None,
    ) -> None:
        """Add a column. If a covariate has taken its name, the new column gets a prefix."""
        if name:
            self.numbers[name_beside(name, self.numbers)] = list(cells)
        if heading:
            self.typeset[name_beside(heading, self.typeset)] = list(typeset or cells)

    def add_numbers(
        self, name: str, heading: str | None, values: Sequence[float], decimals: int = 1
    ) -> None:
        """Add numbers, which are typeset with `decimals` places. NaN becomes null."""
        rounded = [numerals(value, decimals) for value in values]
        self.add(name, heading, list(map(finite_or_none, values)), rounded)

    def add_shares(self, name: str, heading: str, shares: Sequence[float]) -> None:
        """Add shares from 0 to 1, which are typeset in percent."""
        percent = [numerals(100 * share, 0) for share in shares]
        self.add(name, heading, list(map(finite_or_none, shares)), percent)

    def add_intervals(
        self, name: str, heading: str | None, intervals: Sequence[Interval], decimals: int
    ) -> None:
        """Add the columns `name`, `name_ci_low` and `name_ci_high`, which are typeset as one."""
        for part, suffix in enumerate(("", "_ci_low", "_ci_high")):
            self.add(name + suffix, None, [finite_or_none(each[part]) for each in intervals])
        self.add(None, heading, [with_interval(each, decimals) for each in intervals])

    def add_p_values(self, name: str, heading: str | None, p_values: Sequence[float]) -> None:
        self.add(
            name, heading, list(map(finite_or_none, p_values)), list(map(p_numerals, p_values))
        )
