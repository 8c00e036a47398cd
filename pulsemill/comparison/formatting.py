"""Numbers as table cells: at full precision for programs, and rounded for a paper."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from pulsemill.formats import Numerals
from rppg.evaluation.statistics.intervals import Interval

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


def interval_columns(name: str, intervals: Sequence[Interval]) -> Table:
    """The columns `name`, `name_ci_low` and `name_ci_high`."""
    return {
        name + suffix: [finite_or_none(interval[part]) for interval in intervals]
        for part, suffix in enumerate(("", "_ci_low", "_ci_high"))
    }


def with_interval(interval: Interval, decimals: int) -> Numerals | None:
    """The text "1.2 [0.9, 1.6]", or the value alone if it has no interval."""
    value, low, high = (numerals(number, decimals) for number in interval)
    return Numerals(f"{value} [{low}, {high}]") if value and low else value


def p_numerals(p_value: float) -> Numerals | None:
    return Numerals("<0.001") if p_value < 0.001 else numerals(p_value, 3)
