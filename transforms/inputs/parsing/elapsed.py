"""Lengths of time as people type them: 90, 1:30, 0:01:30.5, 90 s, 1.5 min, 1m30s."""

import math
import re
import unicodedata

from transforms.inputs.parsing import cell_text

EXAMPLES = "Write seconds (90.5), mm:ss (1:30.5) or h:mm:ss."

_FIGURE = r"\d+(?:[.,]\d+)?"
_STOPWATCH = re.compile(r"(-?)(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
_WITH_UNITS = re.compile(
    rf"(?i)(?:({_FIGURE}) ?h(?:rs?|ours?)? ?)?(?:({_FIGURE}) ?(?:m|mins?|minutes?|') ?)?"
    rf"(?:({_FIGURE}) ?(?:s|secs?|seconds?|\"|'') ?)?(?:({_FIGURE}) ?ms)?",
    re.ASCII,
)
_UNITS_S = (3600, 60, 1, 1e-3)


def parse_elapsed_s(cell: str, mark: str = ".", unit_s: float = 1.0) -> float | None:
    """Seconds, or None for other text. A bare number has this decimal mark and this unit."""
    cell = unicodedata.normalize("NFKC", cell).strip()
    if stopwatch := _STOPWATCH.fullmatch(cell):
        sign, *parts = stopwatch.groups()
        value = _total_s(parts) * (-1 if sign else 1)
    elif cell and (worded := _WITH_UNITS.fullmatch(cell)):
        value = _total_s(list(worded.groups()))
    elif (number := cell_text.parse_number(cell, mark)) is not None:
        value = number * unit_s
    else:
        return None
    return value if math.isfinite(value) else None


def _total_s(parts: list[str | None]) -> float:
    """Hours, minutes, seconds and perhaps milliseconds."""
    return sum(
        float(part.replace(",", ".")) * unit_s
        for part, unit_s in zip(parts, _UNITS_S, strict=False)
        if part
    )
