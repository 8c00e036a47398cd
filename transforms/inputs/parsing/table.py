"""Reading a table from CSV, other delimited text or xlsx, as people and programs save it.

The file is split into rows (`rows.py`), its header is found (`header.py`), and the data rows are
then stored by column. A "packed" column is one string of its cells joined by NUL.
"""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, zip_longest
from typing import Self

import numpy as np

from rppg.arrays import Floats, Ints
from schemas.errors import InputError
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.header import (
    Layout,
    find_header_above_values,
    find_named_header,
    remark_test,
)
from transforms.inputs.parsing.rows import SAMPLE_ROWS, SPACES, Row, read_sheets, split_text
from transforms.inputs.parsing.text import decode, read_content


@dataclass(frozen=True, kw_only=True)
class Table:
    """A parsed table, with columns addressed by index. Blank lines are dropped."""

    location: str
    # The headings as written, or empty strings if there is no header.
    header: tuple[str, ...]
    # The headings in lower case and without units: "Heart Rate [bpm]" is heart_rate.
    names: tuple[str, ...]
    # Each column's unit, from brackets in its heading or from a row of units; else empty.
    units: tuple[str, ...]
    # The rows above the header: titles, notes and a device's settings.
    preamble: tuple[tuple[str, ...], ...]
    # Each data row's number, as an editor or a spreadsheet shows it.
    row_numbers: Ints
    # The legacy code page that was assumed, if the file is not Unicode.
    code_page: str | None
    decimal_mark: str | None
    # Each column's cells, joined by NUL: a tenth of the memory of a string per cell.
    packed: tuple[str, ...] = field(repr=False)

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def width(self) -> int:
        return len(self.packed)

    @property
    def has_header(self) -> bool:
        return any(self.header)

    def find(self, *names: str) -> int | None:
        """The index of the first of `names` that is a heading, ignoring case and spacing."""
        whole = [cell_text.plain_name(heading) for heading in self.header]
        for name in map(cell_text.plain_name, names):
            for known in (whole, self.names):
                if name and name in known:
                    return known.index(name)
        return None

    def label(self, column: int) -> str:
        """How messages refer to the column."""
        return f"column '{self.header[column]}'" if self.header[column] else f"column {column + 1}"

    def text(self, column: int) -> list[str]:
        return [cell.strip() for cell in self.packed[column].split("\0")] if len(self) else []

    def holds_numbers(self, column: int) -> bool:
        """Whether most of the column's first values are numbers, not words or dates."""
        present = (cell for cell in self.text(column) if not cell_text.is_missing(cell))
        sample = list(islice(present, 50))
        return 2 * sum(map(cell_text.is_number, sample)) > len(sample)

    def numbers(self, column: int) -> Floats:
        """The column's numbers, NaN where missing or infinite. Other text raises InputError."""
        values = self._numbers(column) if len(self) else np.empty(0)
        values[np.isinf(values)] = np.nan
        return values

    def matrix(self) -> Floats:
        """All numbers, as (row, column)."""
        return np.column_stack([self.numbers(column) for column in range(self.width)])

    def take(self, rows: list[int]) -> Self:
        """A table of these rows only, in this order."""
        columns = (packed.split("\0") for packed in self.packed)
        packed = tuple("\0".join(map(cells.__getitem__, rows)) for cells in columns)
        return replace(self, packed=packed, row_numbers=self.row_numbers[rows])

    def with_columns(
        self, columns: Mapping[str, Sequence[str]], rows: list[int] | None = None
    ) -> "Table":
        """A table of other cells by their heading, which come from these `rows` of this file."""
        numbers = self.row_numbers if rows is None else self.row_numbers[rows]
        table = table_of(self.location, columns, numbers)
        return replace(table, code_page=self.code_page, decimal_mark=self.decimal_mark)

    def problem(self, row: int, column: int, cause: str) -> InputError:
        """An error that quotes one cell and gives its place, followed by `cause`."""
        place = f"row {self.row_numbers[row]}, {self.label(column)}"
        return InputError(f"{self.location}: {place}: '{self.text(column)[row][:60]}' {cause}")

    def _numbers(self, column: int) -> Floats:
        """Parse a column as numbers, after working out its decimal and thousands marks."""
        packed = self.packed[column]
        mark: str | None = "."
        if grouping := cell_text.thousands_mark(packed):
            packed = packed.replace(grouping, "")
        elif "," in packed or self.decimal_mark == ",":
            mark = cell_text.decimal_mark(self.text(column), self.decimal_mark)
        if mark is None:
            row = next(row for row, cell in enumerate(self.text(column)) if "," in cell)
            raise self.problem(row, column, "may have a decimal or a thousands comma. Use 1234.5.")
        if mark == "," and "." not in packed:
            packed, mark = packed.replace(",", "."), "."
        texts = packed.split("\0")
        values = np.empty(len(texts))
        for start in range(0, len(texts), BATCH_ROWS):
            batch = texts[start : start + BATCH_ROWS]
            if mark == "." and "_" not in packed and (plain := _plain_numbers(batch)) is not None:
                values[start : start + len(batch)] = plain
                continue
            for row, cell in enumerate(batch, start):
                if (value := cell_text.parse_number(cell.strip(), mark)) is None:
                    raise self.problem(row, column, "is not a number. Correct or empty the cell.")
                values[row] = value
        return values


def _plain_numbers(texts: list[str]) -> Floats | None:
    """The fast path: all cells converted by NumPy, or None if any needs a closer look."""
    try:
        return np.array([cell or "nan" for cell in texts], dtype=np.float64)
    except ValueError:
        return None


def table_of(
    location: str, columns: Mapping[str, Sequence[str]], row_numbers: Sequence[int] | Ints
) -> Table:
    """A table of these cells by their heading, for a format that is parsed elsewhere."""
    parts = list(map(cell_text.split_unit, columns))
    return Table(
        location=location,
        header=tuple(columns),
        names=tuple(cell_text.plain_name(name) for name, _ in parts),
        units=tuple(unit for _, unit in parts),
        preamble=(),
        row_numbers=np.array(row_numbers, np.int64),
        code_page=None,
        decimal_mark=None,
        packed=tuple(
            "\0".join(cell.replace("\0", "") for cell in cells) for cells in columns.values()
        ),
    )


def read_table(location: str, *, expected: Collection[str] = ()) -> Table:
    """The table in a file. See `parse_table`."""
    return parse_table(read_content(location), location, expected=expected)


def parse_table(
    content: bytes, location: str, *, expected: Collection[str] = (), code_page: str | None = None
) -> Table:
    """The table in `content`; `location` names it in messages.

    The header is the row with most of the `expected` names, or else the words above the numbers.
    Numbers without a header that run along a few long rows are turned into columns.
    """
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{location}: is an old or encrypted workbook. Save it as xlsx.")
    if content.startswith(b"PK\x03\x04"):
        sheets, separator, code_page = read_sheets(content, location), "", None
    else:
        text, code_page = decode(content, location, code_page)
        rows, separator = split_text(text, expected)
        sheets = iter([_without_end_marker(rows, location)])
    top, layout, rest = _choose_sheet(sheets, expected, location)
    header = _heading_row(top, layout, separator)
    sample = [cell for row in top[layout.first_data :][:50] for cell in row[:50]]
    mark = "," if separator == ";" or any(map(cell_text.shows_decimal_comma, sample)) else None
    if any("." in cell and cell_text.is_number(cell) for cell in sample):
        mark = "," if any(map(cell_text.shows_decimal_comma, sample)) else "."
    data = top[layout.first_data :]
    is_remark = remark_test([] if expected else [row for row in data[:50] if any(row)])
    packed, row_numbers = _pack_columns(chain(data, rest), layout.first_data + 1, is_remark)
    if not header:
        packed, row_numbers = _transpose_if_wide(packed, row_numbers)
    packed = _fit_to_header(packed, header, row_numbers, location)
    header = [*header, *[""] * len(packed)][: len(packed)]
    below = [] if layout.units is None else top[layout.units]
    units = [cell_text.split_unit(heading)[1] for heading in header]
    first = layout.header if any(header) else layout.first_data
    return Table(
        location=location,
        header=tuple(header),
        names=tuple(cell_text.plain_name(cell_text.split_unit(heading)[0]) for heading in header),
        units=tuple(
            unit or given.strip("()[] ")
            for unit, given in zip(units, chain(below, [""] * len(units)), strict=False)
        ),
        preamble=tuple(tuple(row) for row in top[:first] if any(row)),
        row_numbers=row_numbers,
        code_page=code_page,
        decimal_mark=mark,
        packed=tuple(packed),
    )


def _without_end_marker(rows: Iterator[Row], location: str) -> Iterator[Row]:
    """The rows before the end marker of `split_text`. Raises if a quote is never closed."""
    previous, number = None, 0
    try:
        for row in rows:
            if previous is not None:
                yield previous
            previous = row
            number += 1
    except csv.Error:
        previous, number = ["\0", ""], number + 1
    if previous and previous != ["\0"]:
        if "\0" in "".join(previous):
            raise InputError(
                f"{location}: row {number}: a quote is never closed, or a cell is far too long. "
                "Correct that row."
            )
        yield previous


def _choose_sheet(
    sheets: Iterable[Iterator[Row]], expected: Collection[str], location: str
) -> tuple[list[Row], Layout, Iterator[Row]]:
    """The first sheet with an `expected` heading, or else the longest.

    Returns its first rows, their layout, and an iterator over the remaining rows.
    """
    candidates = []
    for rows in sheets:
        top = [[cell.strip() for cell in row] for row in islice(rows, SAMPLE_ROWS)]
        if expected and (layout := find_named_header(top, expected)):
            return top, layout, rows
        if any(map(any, top)):
            candidates.append((top, rows))
    if not candidates:
        raise InputError(f"{location}: holds no rows. Export or copy it again.")
    top, rows = max(candidates, key=lambda candidate: len(candidate[0]))
    return top, find_header_above_values(top), rows


def _heading_row(top: list[Row], layout: Layout, separator: str) -> Row:
    """The headings, without a leading comment sign. Empty if the table has no header."""
    if layout.header is None:
        return []
    first, *others = top[layout.header]
    is_comment = first.startswith(("#", "%")) and (len(first) > 1 or separator == SPACES)
    header = [first.lstrip("#% ") if is_comment else first, *others]
    if separator == SPACES:
        header = [heading.strip('"') for heading in header if heading]
    width = len(next((row for row in top[layout.first_data :] if any(row)), header))
    # A line of text with another number of cells than the data is a remark, not a header.
    return [] if (is_comment or separator == SPACES) and len(header) != width else header


MAX_COLUMNS = 20_000
BATCH_ROWS = 5000

# More closing rows of text than this are a second table, and are not dropped silently.
_MAX_REMARKS = 30
# The first cell of a summary row or closing comment: "Total", "Mean:" or "# end of file".
_FOOTER = re.compile(r"(?i)(?:grand |sub)?(?:totals?|summe?|mean|average|gesamt)\b[ :\d]*|#\s[^.]*")


def _pack_columns(
    rows: Iterator[Row], first_number: int, is_remark: Callable[[Row], bool]
) -> tuple[list[str], Ints]:
    """The rows as packed columns, and their row numbers, without blank lines and the footer.

    `first_number` is the row number of the first row. `is_remark` recognises a closing remark.
    """
    columns: list[list[str]] = []
    numbers: list[Ints] = []
    packed_rows = 0
    trailing: list[tuple[int, Row]] = []
    numbered = (
        entry for entry in enumerate(rows, first_number) if len(entry[1]) > 1 or any(entry[1])
    )
    while fresh := list(islice(numbered, BATCH_ROWS)):
        batch = trailing + fresh
        # Possible footer rows are held back until it is known whether data follows them.
        end = len(batch)
        remarks = 0
        while end and remarks <= _MAX_REMARKS:
            if not _may_be_footer(row := batch[end - 1][1]):
                if not is_remark(row):
                    break
                remarks += 1
            end -= 1
        batch, trailing = batch[:end], batch[end:]
        if not batch:
            continue
        parts = list(map("\0".join, zip_longest(*(row for _, row in batch), fillvalue="")))
        before = ["\0" * (packed_rows - 1)] if packed_rows else []
        columns += [list(before) for _ in range(len(parts) - len(columns))]
        for column, part in zip_longest(columns, parts):
            column.append("\0" * (len(batch) - 1) if part is None else part)
        numbers.append(np.array([number for number, _ in batch]))
        packed_rows += len(batch)
    return list(map("\0".join, columns)), np.concatenate([np.empty(0, np.int64), *numbers])


def _may_be_footer(row: Row) -> bool:
    """Whether the row is empty, a comment, or a summary such as "Total, 59, 4210"."""
    first, *others = [cell.strip() for cell in row if cell.strip()] or [""]
    if not _FOOTER.fullmatch(first):
        return not first
    # Followed by text or by nothing, "total" is an ordinary entry.
    sums = [cell_text.is_value(cell) or cell_text.is_missing(cell) for cell in others]
    return first[0] == "#" or (any(sums) and all(sums))


def _is_blank(packed: str) -> bool:
    return not packed.strip("\0 \t")


def _transpose_if_wide(packed: list[str], row_numbers: Ints) -> tuple[list[str], Ints]:
    """Turn a few long rows, each one series, into columns. Other tables are unchanged."""
    rows = len(row_numbers)
    if not (rows == 1 or (0 < rows <= 8 and len(packed) > 16)):
        return packed, row_numbers
    while len(packed) > 1 and _is_blank(packed[-1]):
        packed.pop()
    turned = zip(*(column.split("\0") for column in packed), strict=True)
    return list(map("\0".join, turned)), np.arange(1, len(packed) + 1)


def _fit_to_header(packed: list[str], header: Row, row_numbers: Ints, location: str) -> list[str]:
    """One packed column for each heading, dropping empty ones made by trailing separators."""
    named = max((index + 1 for index, heading in enumerate(header) if heading), default=0)
    while len(packed) > named and _is_blank(packed[-1]):
        packed.pop()
    if len(packed) > MAX_COLUMNS:
        raise InputError(
            f"{location}: its {len(packed):,} columns exceed the limit of {MAX_COLUMNS:,}. "
            "Put each series in a column, not in a row."
        )
    if header and len(packed) > len(header):
        row = next(row for row, cell in enumerate(packed[-1].split("\0")) if cell.strip())
        raise InputError(
            f"{location}: row {row_numbers[row]} has {len(packed)} cells, but the header has "
            f"{len(header)}. Name every column, and quote any cell that holds the separator."
        )
    return packed + ["\0" * (len(row_numbers) - 1)] * (named - len(packed))
