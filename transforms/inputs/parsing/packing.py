"""From rows of cells to columns, each one string of cells joined by NUL."""

import re
from collections.abc import Callable, Iterator
from itertools import islice, zip_longest

import numpy as np

from rppg.arrays import Ints
from schemas.errors import InputError
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.rows import Row

MAX_COLUMNS = 20_000
BATCH_ROWS = 5000

# More rows of words than this are another table, which must not vanish unremarked.
_MAX_REMARKS = 30
_FOOTER = re.compile(r"(?i)(?:grand |sub)?(?:totals?|summe?|mean|average|gesamt)\b[ :\d]*|#\s[^.]*")


def pack(
    rows: Iterator[Row], first_number: int, is_remark: Callable[[Row], bool]
) -> tuple[list[str], Ints]:
    """Packed columns and their row numbers, without blank lines and the footer."""
    columns: list[list[str]] = []
    numbers: list[Ints] = []
    packed_rows = 0
    held: list[tuple[int, Row]] = []
    numbered = (
        entry for entry in enumerate(rows, first_number) if len(entry[1]) > 1 or any(entry[1])
    )
    while fresh := list(islice(numbered, BATCH_ROWS)):
        batch = held + fresh
        # Rows that would be a footer wait to see whether anything follows them.
        end = len(batch)
        remarks = 0
        while end and remarks <= _MAX_REMARKS:
            if not _may_be_footer(row := batch[end - 1][1]):
                if not is_remark(row):
                    break
                remarks += 1
            end -= 1
        batch, held = batch[:end], batch[end:]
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
    first, *others = [cell.strip() for cell in row if cell.strip()] or [""]
    if not _FOOTER.fullmatch(first):
        return not first
    # With words after it, or nothing, it is an entry that happens to be called "total".
    sums = [cell_text.is_value(cell) or cell_text.is_missing(cell) for cell in others]
    return first[0] == "#" or (any(sums) and all(sums))


def _is_blank(packed: str) -> bool:
    return not packed.strip("\0 \t")


def upright(packed: list[str], row_numbers: Ints) -> tuple[list[str], Ints]:
    """Series that run along a few long rows, as columns."""
    rows = len(row_numbers)
    if not (rows == 1 or (0 < rows <= 8 and len(packed) > 16)):
        return packed, row_numbers
    while len(packed) > 1 and _is_blank(packed[-1]):
        packed.pop()
    turned = zip(*(column.split("\0") for column in packed), strict=True)
    return list(map("\0".join, turned)), np.arange(1, len(packed) + 1)


def fit_to_header(packed: list[str], header: Row, row_numbers: Ints, location: str) -> list[str]:
    """One column per heading, without those that trailing separators made."""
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
