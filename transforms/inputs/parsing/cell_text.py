"""What the text of a table's cell means: a name, a unit, a number or nothing.

True and false as people and spreadsheets write them.

Lengths of time as people type them: 90, 1:30, 0:01:30.5, 90 s, 1.5 min, 1m30s.
"""

import math
import re
import unicodedata

_MISSING = re.compile(r"(?i)|-+|[\u2013\u2014?.]|n/?a|[+-]?nan|nat|null|none|<na>|#[a-z/0]+[!?]?")
_GROUPING = "\xa0\u202f\u2009'\u2019"
_NUMBER = re.compile(
    rf"(?i)[+\u2212-]?(?:[.,]?\d[\d.,\uff0e{_GROUPING}]*(?:e[+-]?\d+)?|inf(?:inity)?)"
)
_TIME = re.compile(r"(?:\d{1,4}[./-]\d\d?[./-]\d{1,4}|\d+:\d\d)[\d\s:.,TZ+-]*(?i:[ap]m|utc)?")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_DATE = (
    rf"\d{{1,4}}[./-]\d\d?[./-]\d{{1,4}}|\d{{1,4}}[ ./-]*{MONTH}[ ,/-]*\d{{1,4}}"
    rf"|{MONTH}[ /-]*\d\d?(?:[ ,/-]+\d{{4}})?"
)
WRITTEN_TIME = re.compile(
    rf"(?i)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:(?P<date>{_DATE})(?: at |[ T,_]+))?"
    r"(?P<time>\d+:\d\d?:\d\d:\d{3}|(?:\d+:)?\d+:\d\d?(?:[.,]\d+)?)\s?(?P<half>[ap]\.?m\.?)?"
    r" ?(?P<zone>z|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?|utc|gmt)?"
    rf"(?:[ ,]+(?:(?P<date_after>{_DATE})|(?P<year>\d{{4}})))?"
)
_UNIT_IN_NAME = re.compile(r"[(\[]([^)\]]*)[)\]]\s*$")
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[mnuµμ]?(?:s|secs?|v)|(?:milli|micro|nano)?seconds|min|hz|fps|bpm|nm|%|#|-"
    r"|1/min|a\.?u\.?|adu|counts?|units?|years?|kg|[cm]?m|px|mmhg|°c|(?:\S+ )?h?h:mm:ss\S*"
    r"|no[ _]?units?|n/?a|nu|\*|(?:milli|micro|m)?volts?|(?:micro|u)?siemens|[km]?ohms?|k?pa|ticks"
    r"|m?g|deg(?:rees)?(?: ?c\w*)?|local_flux|[a-z]+/\(?(?:s|sec|min)\b\S*|[\d.]+ m?sec"
)
# 1,234 may be a thousand or about one; 0,234 and 1,23 can only be fractions.
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ",."}


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether the cell holds a number, a date or a time of day."""
    return is_number(cell) or bool(_TIME.fullmatch(cell) or WRITTEN_TIME.fullmatch(cell))


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell) is not None


def plain_name(heading: str) -> str:
    """`Heart Rate (bpm)` as `heart_rate_bpm`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", heading).lower()).strip("_")


def split_unit(heading: str) -> tuple[str, str]:
    """`Time [ms]` as `Time` and `ms`."""
    if (match := _UNIT_IN_NAME.search(heading)) and match.start():
        return heading[: match.start()].strip(), match[1].strip()
    return heading, ""


def shows_decimal_comma(cell: str) -> bool:
    return (
        cell.count(",") == 1
        and cell.rfind(",") > cell.rfind(".")
        and is_number(cell)
        and not _GROUPED[","].fullmatch(cell)
    )


def decimal_mark(cells: list[str], usual: str | None) -> str | None:
    """The decimal mark that a column's numbers show, else `usual`, their table's.

    None means that the commas of the column could be read either way.
    """
    marked = [cell for cell in cells if ("," in cell or "." in cell) and is_number(cell)]
    for cell in marked:
        if shows_decimal_comma(cell) or (cell.count(".") > 1 and _GROUPED["."].fullmatch(cell)):
            return ","
        if cell.count(",") > 1 or ("." in cell and not _GROUPED["."].fullmatch(cell)):
            return "."
    if not any("," in cell for cell in marked):
        return usual or "."
    # Beside 998, the cell 1,002 is a thousand.
    return usual or ("." if any(len(cell) == 3 and cell.isdigit() for cell in cells) else None)


def thousands_mark(packed: str) -> str | None:
    """The mark in a column such as 987, 998, 1.004, whatever the rest of its table uses.

    `packed` holds the cells, joined by NUL.
    """
    for mark, grouped in _GROUPED.items():
        # Most columns are ruled out by their first cell with a mark.
        if (at := packed.find(mark)) < 0:
            continue
        if not grouped.fullmatch(
            packed[packed.rfind("\0", 0, at) + 1 : at + 9].partition("\0")[0].strip()
        ):
            continue
        cells = {cell.strip() for cell in packed.split("\0")}
        hundreds = sum(len(cell) == 3 and cell.isdigit() for cell in cells)
        others = (cell for cell in cells if len(cell.lstrip("-")) > 3 or mark in cell)
        if hundreds >= 3 and all(grouped.fullmatch(cell) or is_missing(cell) for cell in others):
            return mark
    return None


def parse_number(cell: str, mark: str) -> float | None:
    """NaN for a missing value, and None for text that is no number."""
    if is_missing(cell):
        return float("nan")
    cell = unicodedata.normalize("NFKC", cell)
    cell = re.sub(rf"(?<=\d)[ {_GROUPING}](?=\d{{3}})", "", cell).replace("\u2212", "-")
    if not is_number(cell):
        return None
    grouping = "." if mark == "," else ","
    whole, _, fraction = cell.partition(mark)
    if _GROUPED[grouping].fullmatch(whole):
        cell = f"{whole.replace(grouping, '')}.{fraction}"
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "falsch", "faux"), False
)


def parse_flag(cell: str) -> bool | None:
    return _FLAGS.get(cell.lower())


ELAPSED_EXAMPLES = "Write seconds (90.5), mm:ss (1:30.5) or h:mm:ss."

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
    elif (number := parse_number(cell, mark)) is not None:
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
