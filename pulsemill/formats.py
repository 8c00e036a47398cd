"""Tables as text. In every format a user's text stays text: never markup, code or a formula."""

import json
import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from schemas.errors import UsageError, suggest

Columns = Mapping[str, Sequence[object]]


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    MARKDOWN = "markdown"
    LATEX = "latex"


class Numerals(str):
    """Numbers already formatted, such as "1.2 [0.9, 1.6]" or "<0.001". Never user input."""


_MAX_DECIMALS = 3
# Controls, line separators, and the marks that reverse the direction of what follows.
_CONTROLS = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# A spreadsheet runs a cell that starts like this as a formula: =A1, +1, @SUM.
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
# A plain number, which may start with a sign and is no formula: -1.5e3.
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# Spreadsheets in many countries split on semicolons.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
# Characters that Markdown would read as markup or as a link. An underscore inside
# a word is not emphasis.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|~&$@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After the \\ that ends a row, these would be read as its arguments.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
)


def render(columns: Columns, format: Format | str) -> str:
    """The table as text that ends with a newline. CSV and JSON keep full precision."""
    if format not in _RENDERERS:
        raise UsageError(f"Unknown format '{format}'. {suggest(format, _RENDERERS)}")
    return _RENDERERS[format](
        {name: [_as_json_value(cell) for cell in cells] for name, cells in columns.items()}
    )


def printable(text: str) -> str:
    """The text on one line, with its control characters spelled out."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def _as_json_value(cell: object) -> object:
    """The cell in JSON's types, with NaN as null."""
    match cell:
        case float():
            return None if math.isnan(cell) else float(cell)
        case None | int() | str():
            return cell
        case Decimal():
            return (
                int(cell) if cell.is_finite() and cell == int(cell) else _as_json_value(float(cell))
            )
        case date() | time():
            return cell.isoformat()
        case timedelta():
            return cell.total_seconds()
        case bytes():
            return cell.hex()
        case Mapping():
            return {str(key): _as_json_value(value) for key, value in cell.items()}
        case Sequence():
            return [_as_json_value(value) for value in cell]
    from_numpy = getattr(cell, "tolist", None)
    return _as_json_value(from_numpy()) if from_numpy else str(cell)


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _text(cell: object) -> str:
    if isinstance(cell, bool | list | dict):
        return json.dumps(cell, ensure_ascii=False)
    return "" if cell is None else str(cell)


def _csv_field(cell: object) -> str:
    """One CSV field. Text that a spreadsheet would run as a formula gets an apostrophe."""
    text = _text(cell)
    if isinstance(cell, str) and _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _csv(columns: Columns) -> str:
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    # Readers skip an empty line, which is what a lone null would be.
    return "".join((",".join(map(_csv_field, row)) or '""') + "\n" for row in rows)


def _json(columns: Columns) -> str:
    """A JSON list with an object for each row, a row to a line."""
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    # JSON has no infinity: reading the text back turns each, however deep, into null.
    finite = json.loads(json.dumps(rows), parse_constant=lambda _: None)
    return "[" + ",".join(f"\n  {json.dumps(row)}" for row in finite) + "\n]\n" if rows else "[]\n"


class _Column(NamedTuple):
    """A heading and the cells under it, padded to one width."""

    lines: list[str]
    width: int
    numeric: bool


def _rounded(number: float, decimals: int) -> str:
    too_small = 0 < abs(number) < 10**-_MAX_DECIMALS
    return f"{number:.1e}" if too_small or abs(number) > 1e15 else f"{number:z.{decimals}f}"


def _width(text: str) -> int:
    """The terminal columns that text takes: two for wide letters, none for accents."""
    if text.isascii():
        return len(text)
    spacing = (character for character in text if not unicodedata.combining(character))
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in spacing)


def _lay_out(
    name: str, cells: Sequence[object], escape: Callable[[str], str], minus: str, null: str
) -> _Column:
    """Format a column's heading and cells, and pad them: numbers right, and text left."""
    reals = (f"{cell:.{_MAX_DECIMALS}f}" for cell in cells if isinstance(cell, float))
    decimals = max((len(real.partition(".")[2].rstrip("0")) for real in reals), default=0)
    lines = [escape(printable(name))]
    for cell in cells:
        if isinstance(cell, Numerals):
            escaped = cell.replace("<", escape("<")).replace(">", escape(">"))
            lines.append(escaped.replace("-", minus))
        elif _is_number(cell):
            number = _rounded(cell, decimals) if isinstance(cell, float) else str(cell)
            lines.append(minus + number[1:] if number.startswith("-") else number)
        else:
            lines.append(null if cell is None else escape(printable(_text(cell))))
    numeric = all(cell is None or _is_number(cell) or isinstance(cell, Numerals) for cell in cells)
    width = max(3, *map(_width, lines))
    gaps = (" " * (width - _width(line)) for line in lines)
    padded = [gap + line if numeric else line + gap for gap, line in zip(gaps, lines, strict=True)]
    return _Column(padded, width, numeric)


def _rows(columns: Sequence[_Column], separator: str) -> list[str]:
    rows = zip(*(column.lines for column in columns), strict=True)
    return [separator.join(row) for row in rows] or [""]


def _table(columns: Columns) -> str:
    """Aligned plain text, with a rule under the headings."""
    laid_out = [_lay_out(name, cells, str, "-", "-") for name, cells in columns.items()]
    heading, *rows = _rows(laid_out, "  ")
    rule = "  ".join("-" * column.width for column in laid_out)
    return "".join(f"{line.rstrip()}\n" for line in (heading, rule, *rows))


def _escape_markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", text)


def _markdown(columns: Columns) -> str:
    """A Markdown table, with numeric columns aligned right."""
    laid_out = [_lay_out(name, cells, _escape_markdown, "-", "") for name, cells in columns.items()]
    heading, *rows = _rows(laid_out, " | ")
    rule = " | ".join("-" * (c.width - 1) + (":" if c.numeric else "-") for c in laid_out)
    return "".join(f"| {line} |\n" for line in (heading, rule, *rows))


def _escape_latex(text: str) -> str:
    # Two hyphens would be set as a dash.
    return re.sub("-(?=-)", "-{}", text.translate(_LATEX))


def _latex(columns: Columns) -> str:
    """A LaTeX tabular in the style of booktabs."""
    laid_out = [
        _lay_out(name, cells, _escape_latex, "$-$", "--") for name, cells in columns.items()
    ]
    heading, *rows = (rf"{row} \\" for row in _rows(laid_out, " & "))
    alignment = "".join("r" if column.numeric else "l" for column in laid_out)
    lines = [r"% Needs \usepackage{booktabs}", rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    return "\n".join([*lines, heading, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""])


_RENDERERS: dict[str, Callable[[Columns], str]] = {
    "table": _table,
    "csv": _csv,
    "json": _json,
    "markdown": _markdown,
    "latex": _latex,
}
