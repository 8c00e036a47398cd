"""AcqKnowledge text exports: the sampling interval, each channel's name and unit, then a table."""

import re
from dataclasses import replace

from transforms.inputs.parsing.timestamps import written_time
from transforms.inputs.references.columns import Sheet
from transforms.inputs.references.formats.text_tables import (
    headed,
    stated_rate_hz,
    table_below,
    table_sheet,
)
from transforms.inputs.references.request import Request

SIGN = re.compile(r"sec/sample\W*\n\W*(\d+) channels?\b.*\n")


def read(text: str, request: Request) -> Sheet:
    sign = SIGN.search(text)
    assert sign
    lines, count = text.split("\n"), int(sign[1])
    first = text.count("\n", 0, sign.end())
    described = [line.strip('\t;," ') for line in lines[first : first + 2 * count]]
    first += 2 * count
    cells = [re.findall(r'[^\t;," ]+', line) for line in lines[first : first + 2]]
    codes = cells[0] if cells and any(cell.startswith("CH") for cell in cells[0]) else []
    if codes:
        first += 1 + _counts_samples(cells[-1], count, len(lines) - first)
    table = table_below(lines, first, request.location)
    # The times are exported only on request, under the name of their unit.
    unit = [codes[0] if len(codes) > count else ""] * (table.width > count)
    table = headed(table, [*["Time"] * len(unit), *described[::2]], [*unit, *described[1::2]])
    sheet = table_sheet(table, "an AcqKnowledge text export", stated_rate_hz(text[: sign.end()]))
    columns = sheet.columns
    if len(codes) == table.width:
        columns = [replace(own, within=(code,)) for own, code in zip(columns, codes, strict=True)]
    recorded = re.search(r"Recording on: ([\d :.-]+\d)", text[: sign.end()])
    return replace(sheet, columns=columns, start=written_time(recorded[1]) if recorded else None)


def _counts_samples(cells: list[str], channels: int, rows: int) -> bool:
    """Whether this row, the one below the headings, gives each channel's number of samples."""
    if "samples" in cells:
        return True
    are_whole = len(cells) == channels and all(map(str.isdecimal, cells))
    return are_whole and max(map(int, cells), default=0) >= rows - 10
