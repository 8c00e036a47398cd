"""Recordings grouped by the values of a covariate."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rppg.arrays import Ints

MISSING = "(missing)"
# Numbers are levels, as of skin type, if there are few values, or a few more that repeat.
_FEW_LEVELS, _MAX_LEVELS = 6, 10
_QUARTILES = (0.25, 0.5, 0.75)


class Groups(NamedTuple):
    labels: list[str]
    of_recording: Ints  # indices into `labels`


def group_by(values: Sequence[object]) -> Groups:
    """A group for each value in natural order, or for each quartile of a measured number."""
    known = np.array([not _is_missing(value) for value in values], dtype=bool)
    present = [value for value, is_known in zip(values, known, strict=True) if is_known]
    numbers = as_numbers(present)
    found = _of_text(present) if numbers is None else _of_numbers(_known(numbers))
    index = np.full(len(values), len(found.labels))
    index[known] = found.of_recording
    return Groups(found.labels if known.all() else [*found.labels, MISSING], index)


def as_numbers(values: Sequence[object]) -> list[float | None] | None:
    """The values with None for the missing ones, or None if any other is not a number."""
    numbers: list[float | None] = []
    for value in values:
        if _is_missing(value):
            numbers.append(None)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            numbers.append(value)
        else:
            return None
    return numbers


def is_continuous(values: Sequence[object]) -> bool:
    """Whether the values are numbers, and too varied to be levels, so that they form quartiles."""
    numbers = _known(as_numbers(values) or [])
    return len(set(numbers)) > min(max(len(numbers) // 2, _FEW_LEVELS), _MAX_LEVELS)


def _known(numbers: Sequence[float | None]) -> list[float]:
    return [number for number in numbers if number is not None]


def _is_missing(value: object) -> bool:
    return value in (None, "") or (isinstance(value, float) and not math.isfinite(value))


def _of_text(values: Sequence[object]) -> Groups:
    """A group for each text, in natural order: "s2" comes before "s10"."""

    def natural_order(label: str) -> tuple[list[str], str]:
        parts = re.split("([0-9]+)", label.casefold())
        return [part.zfill(20) if part.isdigit() else part for part in parts], label

    labels = sorted(set(map(str, values)), key=natural_order)
    position = {label: index for index, label in enumerate(labels)}
    return Groups(labels, np.array([position[str(value)] for value in values], dtype=np.intp))


def _of_numbers(values: Sequence[float]) -> Groups:
    """A group for each level or, for a continuous covariate, for each quartile."""
    numbers = np.array(values)
    upper_ends = np.unique(numbers)
    if is_continuous(values):
        upper_ends = np.unique(np.quantile(numbers, [*_QUARTILES, 1], method="inverted_cdf"))
    index = np.searchsorted(upper_ends, numbers)
    lower_ends = [numbers[index == group].min() for group in range(len(upper_ends))]
    ends = {*lower_ends, *upper_ends}
    digits = next((n for n in range(3, 17) if len({_text(e, n) for e in ends}) == len(ends)), 17)
    labels = [
        " to ".join(_text(end, digits) for end in sorted({lower, upper}))
        for lower, upper in zip(lower_ends, upper_ends, strict=True)
    ]
    return Groups(labels, index)


def _text(number: float, digits: int) -> str:
    """The number with `digits` significant digits, or all those before its decimal point."""
    whole_digits = len(str(int(abs(number))))
    return f"{number:.{max(digits, whole_digits)}g}"
