"""Interpreting the text of one cell: a name, a unit, a number, a flag or a length of time."""

import math
import re
import unicodedata

# A missing value: "", "--", "?", "n/a", "NaN", "null" or a spreadsheet's "#DIV/0!".
_MISSING = re.compile(r"(?i)|-+|[\u2013\u2014?.]|n/?a|[+-]?nan|nat|null|none|<na>|#[a-z/0]+[!?]?")
# Spaces and apostrophes that group digits, as in 1'234.
_GROUPING = "\xa0\u202f\u2009'\u2019"
# A number in any locale: "-1.5", "1,5", "1'234.5", "2e-3" or "inf".
_NUMBER = re.compile(
    rf"(?i)[+\u2212-]?(?:[.,]?\d[\d.,\uff0e{_GROUPING}]*(?:e[+-]?\d+)?|inf(?:inity)?)"
)
# A numeric date or time: "2024-01-31", "31.01.2024 14:05" or "2:05 PM".
_TIME = re.compile(r"(?:\d{1,4}[./-]\d\d?[./-]\d{1,4}|\d+:\d\d)[\d\s:.,TZ+-]*(?i:[ap]m|utc)?")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# A month's English name: "jan", "Jan." or "January".
MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
# A date: "2024-01-31", "31/01/24", "31 Jan 2024" or "Jan 31, 2024".
_DATE = (
    rf"\d{{1,4}}[./-]\d\d?[./-]\d{{1,4}}|\d{{1,4}}[ ./-]*{MONTH}[ ,/-]*\d{{1,4}}"
    rf"|{MONTH}[ /-]*\d\d?(?:[ ,/-]+\d{{4}})?"
)
# A time of day with an optional weekday, date and zone: "14:05:09.250", "Wed, 31 Jan 2024 2:05 PM
# GMT+1" or "Wed Jan 31 14:05:09 2024".
WRITTEN_TIME = re.compile(
    rf"(?i)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:(?P<date>{_DATE})(?: at |[ T,_]+))?"
    r"(?P<time>\d+:\d\d?:\d\d:\d{3}|(?:\d+:)?\d+:\d\d?(?:[.,]\d+)?)\s?(?P<half>[ap]\.?m\.?)?"
    r" ?(?P<zone>z|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?|utc|gmt)?"
    rf"(?:[ ,]+(?:(?P<date_after>{_DATE})|(?P<year>\d{{4}})))?"
)
# A unit in brackets at the end of a heading: "Time [ms]" or "HR (bpm)".
_UNIT_IN_NAME = re.compile(r"[(\[]([^)\]]*)[)\]]\s*$")
# A cell in a row of units: "(a.u.)", "ms", "mV", "bpm", "hh:mm:ss" or "m/s^2".
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[mnuµμ]?(?:s|secs?|v)|(?:milli|micro|nano)?seconds|min|hz|fps|bpm|nm|%|#|-"
    r"|1/min|a\.?u\.?|adu|counts?|units?|years?|kg|[cm]?m|px|mmhg|°c|(?:\S+ )?h?h:mm:ss\S*"
    r"|no[ _]?units?|n/?a|nu|\*|(?:milli|micro|m)?volts?|(?:micro|u)?siemens|[km]?ohms?|k?pa|ticks"
    r"|m?g|deg(?:rees)?(?: ?c\w*)?|local_flux|[a-z]+/\(?(?:s|sec|min)\b\S*|[\d.]+ m?sec"
)
# By grouping mark, an integer with groups of three digits: "1,234" or "1.234.567". "0,234" and
# "1,23" do not match, as they can only be fractions.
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
    # Each run of punctuation or spaces, such as " (", becomes one underscore.
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", heading).lower()).strip("_")


def split_unit(heading: str) -> tuple[str, str]:
    """`Time [ms]` as `Time` and `ms`."""
    if (match := _UNIT_IN_NAME.search(heading)) and match.start():
        return heading[: match.start()].strip(), match[1].strip()
    return heading, ""


def shows_decimal_comma(cell: str) -> bool:
    """Whether the cell's comma can only be a decimal mark, as in 0,52 and unlike 1,234."""
    return (
        cell.count(",") == 1
        and cell.rfind(",") > cell.rfind(".")
        and is_number(cell)
        and not _GROUPED[","].fullmatch(cell)
    )


def decimal_mark(cells: list[str], usual: str | None) -> str | None:
    """The decimal mark that a column's cells prove, else `usual`, the mark of their table.

    Returns None if the column's commas could be decimal or thousands marks.
    """
    marked = [cell for cell in cells if ("," in cell or "." in cell) and is_number(cell)]
    for cell in marked:
        if shows_decimal_comma(cell) or (cell.count(".") > 1 and _GROUPED["."].fullmatch(cell)):
            return ","
        if cell.count(",") > 1 or ("." in cell and not _GROUPED["."].fullmatch(cell)):
            return "."
    if not any("," in cell for cell in marked):
        return usual or "."
    # In a column that also holds 998, the cell 1,002 is a thousand and two.
    return usual or ("." if any(len(cell) == 3 and cell.isdigit() for cell in cells) else None)


def thousands_mark(packed: str) -> str | None:
    """The thousands mark of a column such as 987, 998, 1.004, or None if it has none.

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
    """The cell's number, given its decimal `mark`. NaN if missing, and None for other text."""
    if is_missing(cell):
        return float("nan")
    cell = unicodedata.normalize("NFKC", cell)
    # Remove a space or apostrophe before a group of three digits: "1 234" becomes "1234".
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
    """True or false as people and spreadsheets write them. None for any other text."""
    return _FLAGS.get(cell.lower())


ELAPSED_EXAMPLES = "Write seconds (90.5), mm:ss (1:30.5) or h:mm:ss."

# An unsigned number: "90", "1.5" or "1,5".
_DECIMAL = r"\d+(?:[.,]\d+)?"
# Minutes and seconds, with optional hours: "1:30", "-0:05" or "0:01:30.5".
_STOPWATCH = re.compile(r"(-?)(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
# Numbers with units, from hours to milliseconds: "90 s", "1.5 min" or "1h2m30s".
_WITH_UNITS = re.compile(
    rf"(?i)(?:({_DECIMAL}) ?h(?:rs?|ours?)? ?)?(?:({_DECIMAL}) ?(?:m|mins?|minutes?|') ?)?"
    rf"(?:({_DECIMAL}) ?(?:s|secs?|seconds?|\"|'') ?)?(?:({_DECIMAL}) ?ms)?",
    re.ASCII,
)
_UNITS_S = (3600, 60, 1, 1e-3)


def parse_elapsed_s(cell: str, mark: str = ".", unit_s: float = 1.0) -> float | None:
    """A length of time such as 90, 1:30 or 1m30s, in seconds. None for other text.

    A plain number is read with the decimal `mark`, in units of `unit_s` seconds.
    """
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
    """The seconds in `parts`: hours, minutes, seconds and optionally milliseconds."""
    return sum(
        float(part.replace(",", ".")) * unit_s
        for part, unit_s in zip(parts, _UNITS_S, strict=False)
        if part
    )
