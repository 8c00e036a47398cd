"""Splitting delimited text and xlsx workbooks into rows of cells."""

import csv
import datetime
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any
from xml.etree import ElementTree

from schemas.errors import InputError
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.text import MAX_TEXT_BYTES

Row = list[str]

# Headers and separators are looked for in this many rows.
SAMPLE_ROWS = 400
# Two special separators: any run of whitespace, and a character that never occurs.
SPACES = " "
ONE_COLUMN = "\x1f"

_DELIMITERS = ("\t", ";", ",", "|")
# Lines around a table that are not part of it: "```csv", or Excel's "sep=;".
_WRAPPER_LINE = re.compile(r"(?im)^(?:```\w*|\"?sep=.\"?)[ \t,;]*$")
# The start of a formula in a worksheet's XML, with or without a namespace prefix.
_FORMULA_TAG = re.compile(rb"[<:]f[\s/>]")
# One cell of a space-separated line. "2024-01-31 14:05:09" and "time (ms)" are one cell each.
_SPACED_CELL = re.compile(r"[^ \t\n]+(?:(?<=\d) \d\d?:\d\d\S*| ?[(\[][^)\]]*[)\]])?")
# A comma that separates cells and is no decimal mark: "12," or "2024-01-31,72".
_SEPARATING_COMMA = re.compile(r",$|\d[./-]\d\d?[./-]\d+,")
_WORKBOOK_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    KeyError,
    ValueError,
    SyntaxError,
    TypeError,
    OSError,
)


def split_text(text: str, expected: Collection[str]) -> tuple[Iterator[Row], str]:
    """The rows of `text` (empty for a blank line), and the separator that was detected.

    `expected` holds the plain names of headings that the caller looks for. It is empty for a table
    of measurements.
    """
    if "```" in text or "sep=" in text[:20].lower():
        text = _WRAPPER_LINE.sub("", text)
    if not expected and '""' in text:
        # pandas writes a missing value in a file of one column as a line that holds only "".
        text = re.sub(r'(?m)^""$', "NaN", text)
    if not expected and re.match(r"'[^'\n]*'[,\t]", text):
        # PhysioNet's exports use single quotes and brackets: 'Elapsed time','II' and '[10:00:00]'.
        text = re.sub(r"'\[?([^'\n]*?)\]?'", r'"\1"', text)
    lines = [line[:10_000] for line in islice(_lines(text[: 2**20]), SAMPLE_ROWS) if line.strip()]
    separator = _separator_of_header(lines, expected) or _separator_of_values(lines)
    return _split(_lines(text), separator), separator


def known_names(row: Row, expected: Collection[str]) -> int:
    """How many of the row's cells are among the `expected` headings."""
    return sum(cell_text.plain_name(cell_text.split_unit(cell)[0]) in expected for cell in row)


def _lines(text: str) -> Iterator[str]:
    # StringIO would hold four bytes for each character.
    return io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="\n")


def _split(lines: Iterator[str], separator: str, *, strict: bool = True) -> Iterator[Row]:
    """Split lines into cells. If `strict`, an end marker is appended to detect open quotes."""
    if separator == SPACES:
        return map(_SPACED_CELL.findall, lines)
    if strict:
        lines = _with_end_marker(lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _with_end_marker(lines: Iterator[str]) -> Iterator[str]:
    """Append a line of NUL. After an unclosed quote it ends up inside a cell, not in a row."""
    yield from lines
    yield "\0"


def _cells(line: str, separator: str) -> Row:
    return [cell.strip() for cell in next(_split(iter([line]), separator, strict=False), [])]


def _separator_of_header(lines: list[str], expected: Collection[str]) -> str | None:
    """The separator that reveals most of the `expected` headings. None if none appears."""
    if not expected:
        return None
    scores = {
        separator: max(
            (known_names(row, expected), len(row))
            for row in (_cells(line, separator) for line in lines[:50] or [""])
        )
        for separator in (ONE_COLUMN, *_DELIMITERS)
    }
    best = max(scores, key=scores.__getitem__)
    return best if scores[best][0] else None


def _separator_of_values(lines: list[str]) -> str:
    """The separator that splits most of the later lines, which are data and not titles."""
    body = [line.strip("\n ") for line in lines[len(lines) // 2 :]][-40:]

    def most(holds: list[bool]) -> bool:
        return 2 * sum(holds) > len(holds)

    spaced = [_SPACED_CELL.findall(line) for line in body]
    for separator in _DELIMITERS:
        if separator == "," and most([_are_spaced_values(row) for row in spaced]):
            return SPACES
        if most([len(_cells(line, separator)) > 1 for line in body]):
            if separator == "\t" and most([" " in line for line in body]):
                tabbed = [cell for line in body for cell in _cells(line, separator) if cell]
                if all(map(_are_spaced_values, spaced)) and not all(
                    map(cell_text.is_value, tabbed)
                ):
                    return SPACES
            return ONE_COLUMN if separator == "," and _commas_are_decimal(lines) else separator
    # A row ends in a value, or is a value with a one-letter label, as in "1.200  N".
    is_row = [
        len(row) > 1
        and (cell_text.is_value(row[-1]) or (len(row[-1]) == 1 and cell_text.is_value(row[0])))
        for row in spaced
    ]
    return SPACES if most(is_row) else ONE_COLUMN


def _are_spaced_values(row: Row) -> bool:
    """Whether splitting at spaces gave several cells, each a complete value."""
    return len(row) > 1 and all(
        (cell_text.is_value(cell) or cell_text.is_missing(cell))
        and not _SEPARATING_COMMA.search(cell)
        for cell in row
    )


def _commas_are_decimal(lines: list[str]) -> bool:
    """Whether lines such as `0,52` hold one number each, not two."""
    lines = [line.strip() for line in lines]
    first = next(
        (index for index, line in enumerate(lines) if cell_text.is_value(line)), len(lines)
    )
    values = [line for line in lines[first:] if cell_text.is_value(line)]
    # A number or time with an optional decimal comma: "0,52", "1.234,5", "1:30,5" or "72".
    pattern = r"(?i)(?:-?\d+|-?\d{1,3}(?:\D\d{3})+|.*:\d\d)(?:,\d+(?:e[+-]?\d+)?)?"
    if not values or not all(
        re.fullmatch(pattern, line) and line.count(",") < 2 for line in values
    ):
        return False
    if first and "," in lines[first - 1]:
        return False
    # An integer in a second column would have no leading zero, as "1,05" and "-0,5" do.
    if any(re.search(r",0\d|^-0,", line) for line in values):
        return True
    wholes = [line.partition(",")[0] for line in values]
    # Below a title, an integer part that never repeats is a column of times or row numbers.
    named = first > 0 and (len(set(wholes)) < len(wholes) or len(lines[first - 1].split()) == 1)
    return named or any("," not in line for line in values[:-1])


def read_sheets(content: bytes, location: str) -> Iterator[Iterator[Row]]:
    """The rows of each visible sheet of an xlsx workbook."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_workbook(archive, location)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in sheets:
                # Many writers state a size that is too small, and some one that is enormous.
                sheet.reset_dimensions()
            read = [
                [[_displayed_text(cell) for cell in row] for row in sheet.rows] for sheet in sheets
            ]
    except _WORKBOOK_ERRORS as error:
        raise InputError(
            f"{location}: is not a readable xlsx workbook ({error}). Save it as xlsx again."
        ) from None
    return map(iter, read)


def _check_workbook(archive: zipfile.ZipFile, location: str) -> None:
    """Refuse a workbook that unpacks to too much, or has formulas without results."""
    if (unpacked := sum(member.file_size for member in archive.infolist())) > MAX_TEXT_BYTES:
        raise InputError(
            f"{location}: unpacks to {unpacked / 2**20:,.0f} MB, over the limit of "
            f"{MAX_TEXT_BYTES // 2**20} MB. Save the sheet that is needed as CSV."
        )
    for name in archive.namelist():
        if "worksheets/" in name and (cell := _uncalculated_cell(archive.read(name))):
            raise InputError(
                f"{location}: {cell} holds a formula that was never calculated. "
                "Open and save the workbook in a spreadsheet program."
            )


def _uncalculated_cell(sheet_xml: bytes) -> str | None:
    """The first cell with a formula and no stored result, which openpyxl would read as empty."""
    if not _FORMULA_TAG.search(sheet_xml):
        return None
    for _, row in ElementTree.iterparse(io.BytesIO(sheet_xml)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        for cell in row:
            texts = {child.tag.rpartition("}")[2]: child.text for child in cell}
            # A formula whose result is text may have the empty text as that result.
            has_result = (
                texts.get("v") or "is" in texts or ("v" in texts and cell.get("t") == "str")
            )
            if "f" in texts and not has_result:
                return f"cell {cell.get('r')}" if cell.get("r") else "a cell"
        row.clear()
    return None


def _displayed_text(cell: Any) -> str:
    """A workbook cell as text, with the leading zeros that its number format displays."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float | int) and not isinstance(value, bool) and value % 1 == 0:
        # The number 7 in the format 000 is the subject 007.
        padding = cell.number_format or ""
        return str(int(value)).zfill(0 if padding.strip("0") else len(padding))
    return str(value).replace("\0", "")
