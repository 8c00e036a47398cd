"""Where a table starts, below whatever titles, notes and units were put above it."""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.rows import Row, known_names


class Layout(NamedTuple):
    """Indices of rows."""

    header: int | None
    units: int | None
    first_data: int


def find_named_header(rows: list[Row], expected: Collection[str]) -> Layout | None:
    """The row that holds most of the `expected` names, if any does."""
    scores = [(known_names(row, expected), _filled(row)) for row in rows[:50]]
    if not scores or not max(scores)[0]:
        return None
    return _below(rows, scores.index(max(scores)))


def find_header_above_values(rows: list[Row]) -> Layout:
    """The layout of a table of measurements, which may have no header at all."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    later = [rows[index] for index in filled[len(filled) // 2 :]][-40:]
    measured = _columns_of_values(later) or _columns_of_values([rows[index] for index in filled])
    if not measured:
        return Layout(filled[0], None, filled[0] + 1)
    width = max(map(_width, later))
    is_data = [_is_data(rows[index], measured) for index in filled]
    # A note such as "Rows,59" may look like data, but not three of them in a row.
    steady = next((at for at in range(len(filled)) if all(is_data[at : at + 3])), len(filled))
    above = filled[:steady]
    wordy = [index for index in above if _is_wordy(rows[index], measured)]
    if wordy and (_width(rows[wordy[-1]]) > 1 or width == 1):
        return _names_and_units(rows, wordy, width)
    if not any(is_data):
        return Layout(filled[0], None, filled[0] + 1)
    first = filled[is_data.index(True)]
    if _numbers_the_columns(rows[first]):
        return Layout(None, None, first + 1)
    # Names may be numbers, as in "time,850,940".
    if first and _width(rows[first - 1]) == width > 2:
        return Layout(first - 1, None, first)
    return Layout(None, None, first)


def remark_test(data: list[Row]) -> Callable[[Row], bool]:
    """Whether a row at the end of a table that starts with `data` is words, not a measurement."""
    measured = _columns_of_values(data) if data else []

    def is_remark(row: Row) -> bool:
        cells = [cell.strip() for cell in row]
        words = [
            at for at, cell in enumerate(cells) if not cell[:1].isdigit() and _is_wordy(cells, [at])
        ]
        is_alone = len(words) == _filled(cells) == 1
        return bool(measured and words) and (is_alone or words[0] == measured[0] == 0)

    return is_remark


def _names_and_units(rows: list[Row], wordy: list[int], width: int) -> Layout:
    """The last row of words is the header, unless it only describes the names above it."""
    header = last = wordy[-1]
    while header - 1 in wordy and _width(rows[header - 1]) >= width:
        row = rows[header]
        if width == 1 and header == last and _ends_in_a_fraction(row[0]):
            return Layout(header - 1, None, header)  # A first value with a stray word.
        is_units = header == last and (_are_units(row) or _mostly_units(row, rows[header - 1]))
        if not (is_units or _are_qualifiers(row)):
            break
        header -= 1
    if header == last:
        return _below(rows, header)
    return Layout(header, None if _are_qualifiers(rows[last]) else last, last + 1)


def _below(rows: list[Row], header: int) -> Layout:
    below = header + 1
    if below < len(rows) and _are_units(rows[below]):
        return Layout(header, below, below + 1)
    return Layout(header, None, below)


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _width(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _columns_of_values(rows: list[Row]) -> list[int]:
    columns = [
        [row[index] for row in rows if index < len(row) and not cell_text.is_missing(row[index])]
        for index in range(min(max(map(len, rows)), 32))
    ]
    return [
        index
        for index, column in enumerate(columns)
        if column and 2 * sum(map(cell_text.is_value, column)) >= len(column)
    ]


def _present(row: Row, measured: list[int]) -> list[str]:
    return [row[at] for at in measured if at < len(row) and not cell_text.is_missing(row[at])]


def _is_data(row: Row, measured: list[int]) -> bool:
    present = _present(row, measured)
    return all(map(cell_text.is_value, present)) and (bool(present) or cell_text.is_missing(row[0]))


def _is_wordy(row: Row, measured: list[int]) -> bool:
    present = _present(row, measured)
    return bool(present) and not any(map(cell_text.is_value, present))


def _are_units(row: Row) -> bool:
    return any(row) and all(cell_text.is_unit(cell) for cell in row if cell)


def _mostly_units(row: Row, above: Row) -> bool:
    """No list holds every unit, but names are seldom units, and a title fills no whole row."""
    own, upper = (sum(map(cell_text.is_unit, cells)) for cells in (row, above))
    names_a_time = any(re.search(r"(?i)time|zeit|^t$", cell) for cell in above)
    return own > upper and (2 * own > _filled(row) or (names_a_time and ":" not in above[0]))


def _are_qualifiers(row: Row) -> bool:
    """Shimmer says below each name whether the values are calibrated."""
    return all(cell.lower() in ("cal", "uncal", "raw", "") for cell in row) and _filled(row) > 1


def _ends_in_a_fraction(cell: str) -> bool:
    last = cell.rpartition(" ")[2]
    return cell_text.is_number(last) and not last.isdigit()


def _numbers_the_columns(row: Row) -> bool:
    """pandas heads unnamed columns 0, 1, 2, after an empty cell if it writes its index."""
    counting = [str(index) for index in range(min(len(row), 1000))]
    return (len(row) > 2 and row == counting) or (len(row) > 1 and row == ["", *counting[:-1]])
