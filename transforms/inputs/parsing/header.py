"""Finding a table's header and first data row, below any titles, notes and units."""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.rows import Row, known_names


class Layout(NamedTuple):
    """The indices of a table's header row, row of units and first data row."""

    header: int | None
    units: int | None
    first_data: int


def find_named_header(rows: list[Row], expected: Collection[str]) -> Layout | None:
    """The layout whose header is the row with most `expected` names. None if no row has any."""
    scores = [(known_names(row, expected), _count_filled(row)) for row in rows[:50]]
    if not scores or not max(scores)[0]:
        return None
    return _layout_from_header(rows, scores.index(max(scores)))


def find_header_above_values(rows: list[Row]) -> Layout:
    """The layout of a table of measurements, which may have no header at all."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    later = [rows[index] for index in filled[len(filled) // 2 :]][-40:]
    value_columns = _columns_of_values(later) or _columns_of_values(
        [rows[index] for index in filled]
    )
    if not value_columns:
        return Layout(filled[0], None, filled[0] + 1)
    width = max(map(_width, later))
    is_data = [_is_data(rows[index], value_columns) for index in filled]
    # A note such as "Rows,59" may look like data, but not three of them in a row.
    first_steady = next((at for at in range(len(filled)) if all(is_data[at : at + 3])), len(filled))
    above = filled[:first_steady]
    text_rows = [index for index in above if _has_only_text(rows[index], value_columns)]
    if text_rows and (_width(rows[text_rows[-1]]) > 1 or width == 1):
        return _names_and_units(rows, text_rows, width)
    if not any(is_data):
        return Layout(filled[0], None, filled[0] + 1)
    first = filled[is_data.index(True)]
    if _is_default_pandas_header(rows[first]):
        return Layout(None, None, first + 1)
    # Names may be numbers, as in "time,850,940".
    if first and _width(rows[first - 1]) == width > 2:
        return Layout(first - 1, None, first)
    return Layout(None, None, first)


def remark_test(data: list[Row]) -> Callable[[Row], bool]:
    """A predicate that tells a closing remark from a measurement.

    `data` holds the table's first data rows, which show which columns hold values.
    """
    value_columns = _columns_of_values(data) if data else []

    def is_remark(row: Row) -> bool:
        """Whether a row holds only a note, with words where the table has numbers."""
        cells = [cell.strip() for cell in row]
        words = [
            at
            for at, cell in enumerate(cells)
            if not cell[:1].isdigit() and _has_only_text(cells, [at])
        ]
        is_alone = len(words) == _count_filled(cells) == 1
        return bool(value_columns and words) and (is_alone or words[0] == value_columns[0] == 0)

    return is_remark


def _names_and_units(rows: list[Row], text_rows: list[int], width: int) -> Layout:
    """The layout given the rows of text above the data.

    The last such row is the header, unless it holds the units or qualifiers of the row above.
    """
    header = last = text_rows[-1]
    while header - 1 in text_rows and _width(rows[header - 1]) >= width:
        row = rows[header]
        if width == 1 and header == last and _ends_in_a_fraction(row[0]):
            return Layout(header - 1, None, header)  # The first value follows a word.
        is_units = header == last and (_are_units(row) or _mostly_units(row, rows[header - 1]))
        if not (is_units or _are_qualifiers(row)):
            break
        header -= 1
    if header == last:
        return _layout_from_header(rows, header)
    return Layout(header, None if _are_qualifiers(rows[last]) else last, last + 1)


def _layout_from_header(rows: list[Row], header: int) -> Layout:
    """The layout with this header row, and a row of units below it if there is one."""
    below = header + 1
    if below < len(rows) and _are_units(rows[below]):
        return Layout(header, below, below + 1)
    return Layout(header, None, below)


def _count_filled(row: Row) -> int:
    return sum(map(bool, row))


def _width(row: Row) -> int:
    """The number of cells up to the last one that is filled."""
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _columns_of_values(rows: list[Row]) -> list[int]:
    """The indices of the columns in which at least half of the filled cells are values."""
    columns = [
        [row[index] for row in rows if index < len(row) and not cell_text.is_missing(row[index])]
        for index in range(min(max(map(len, rows)), 32))
    ]
    return [
        index
        for index, column in enumerate(columns)
        if column and 2 * sum(map(cell_text.is_value, column)) >= len(column)
    ]


def _present(row: Row, value_columns: list[int]) -> list[str]:
    """The row's filled cells in `value_columns`."""
    return [row[at] for at in value_columns if at < len(row) and not cell_text.is_missing(row[at])]


def _is_data(row: Row, value_columns: list[int]) -> bool:
    """Whether the row has values, or nothing, wherever values are expected."""
    present = _present(row, value_columns)
    return all(map(cell_text.is_value, present)) and (bool(present) or cell_text.is_missing(row[0]))


def _has_only_text(row: Row, value_columns: list[int]) -> bool:
    """Whether the row has text, and no value, where values are expected."""
    present = _present(row, value_columns)
    return bool(present) and not any(map(cell_text.is_value, present))


def _are_units(row: Row) -> bool:
    return any(row) and all(cell_text.is_unit(cell) for cell in row if cell)


def _mostly_units(row: Row, above: Row) -> bool:
    """Whether `row` holds the units of the headings in `above`, though not all are known units."""
    units_here, upper = (sum(map(cell_text.is_unit, cells)) for cells in (row, above))
    # A heading such as "Timestamp", "Zeit" or "t".
    names_a_time = any(re.search(r"(?i)time|zeit|^t$", cell) for cell in above)
    return units_here > upper and (
        2 * units_here > _count_filled(row) or (names_a_time and ":" not in above[0])
    )


def _are_qualifiers(row: Row) -> bool:
    """Whether the row is Shimmer's, which marks each column as calibrated or raw."""
    return (
        all(cell.lower() in ("cal", "uncal", "raw", "") for cell in row) and _count_filled(row) > 1
    )


def _ends_in_a_fraction(cell: str) -> bool:
    """Whether the cell's last word is a number with decimals, as in "value 0.52"."""
    last = cell.rpartition(" ")[2]
    return cell_text.is_number(last) and not last.isdigit()


def _is_default_pandas_header(row: Row) -> bool:
    """Whether the row is 0, 1, 2, ..., as pandas heads unnamed columns (after its index)."""
    counting = [str(index) for index in range(min(len(row), 1000))]
    return (len(row) > 2 and row == counting) or (len(row) > 1 and row == ["", *counting[:-1]])
