"""A table as a sheet, with the sampling rate that the lines above it state."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from schemas.errors import InputError
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.table import Table, parse_table
from transforms.inputs.parsing.timestamps import (
    is_time_name,
    parse_times,
    serial_date_s,
    time_columns,
)
from transforms.inputs.references.columns import Column, Sheet
from transforms.inputs.references.headings import name_of

RATE_NAME = (
    r"(?:fs|sfreq|srate|rate[ _]hz|(?:sampl[a-z]*|abtast)[ _-]?(?:rate|freq[a-z]*))"
    r"(?:[ _(\[]+hz[)\]]?)?"
)
# 1,000 may be a thousand or one, so it is no statement.
_NUMBER = r"(?<![\d.])(0,\d+|\d+,\d\d?|\d+(?:\.\d+)?(?:e[+-]?\d+)?)(?![\d.]|,\d)"
_IS = r"[\s:=,;\"]+"
# From the surest to the least, each with the power of its number that is the rate.
_STATEMENTS = (
    (rf"(?<![a-z]){RATE_NAME}{_IS}{_NUMBER} ?(k)?", 1),
    (rf"{_NUMBER} ?(k)? ?samples ?(?:/|per) ?s", 1),
    (rf"{_NUMBER} (m)?sec/sample", -1),
    (rf"(?:^interval(?==)|sampl[a-z]*[ _](?:interval|period)){_IS}{_NUMBER} ?(m)?s", -1),
    (rf"^\W*(?:rate|frequency){_IS}{_NUMBER} ?(k)?(?:hz|hertz)", 1),
)
_OF_ANOTHER_SENSOR = re.compile(r"(?im)^\W*(?:acc|gyro|eda|gsr|temp|resp|video|camera|audio).*$")


def table_sheet(table: Table, format: str = "a table", rate_hz: float | None = None) -> Sheet:
    above = (*table.preamble, table.header, (table.header[0], table.units[0]))
    rate_hz = rate_hz or stated_rate_hz("\n".join(" ".join(row) for row in above))
    if stated_rate_hz(table.header[0]) and not any(table.header[1:]):
        table = headed(table, [""] * table.width)  # A setting, not the columns' names.
    times = time_columns(table)
    columns = [
        Column(
            heading=table.header[index],
            label=table.label(index),
            read_numbers=partial(table.numbers, index),
            unit=table.units[index],
            stated_rate_hz=rate_hz,
            is_time=index in times or _is_time(table, index),
            is_numeric=table.holds_numbers(index),
            read_times=cache(partial(parse_times, table, index)),
        )
        for index in range(table.width)
    ]
    return Sheet(location=table.location, format=format, columns=columns)


def stated_rate_hz(text: str) -> float | None:
    """The sampling rate, if the text states one and no other."""
    text = _OF_ANOTHER_SENSOR.sub("", text)
    for pattern, power in _STATEMENTS:
        found = re.findall(f"(?im){pattern}", text)
        numbers = ((float(number.replace(",", ".")), prefix) for number, prefix in found)
        if rates_hz := [own**power * (1000 if prefix else 1) for own, prefix in numbers if own]:
            return float(rates_hz[0]) if max(rates_hz) < 1.01 * min(rates_hz) else None
    return None


def table_below(lines: list[str], first: int, location: str) -> Table:
    """The values from this line on, under the row numbers that they have in the file."""
    if not any(map(str.strip, lines[first:])):
        raise InputError(f"{location}: has a header but no measurements. Export it again.")
    return parse_table("\n".join([""] * first + lines[first:]).encode(), location)


def headed(table: Table, headings: Sequence[str], units: Sequence[str] = ()) -> Table:
    """With the headings that its format gives elsewhere."""
    if len(headings) != table.width:
        raise InputError(
            f"{table.location}: has {table.width} columns, but its description names "
            f"{len(headings)}. Export it again."
        )
    return replace(
        table,
        header=tuple(headings),
        names=tuple(cell_text.plain_name(cell_text.split_unit(own)[0]) for own in headings),
        units=(*units, *[""] * table.width)[: table.width],
    )


def _is_time(table: Table, index: int) -> bool:
    """Whether it is called so without spaces, or holds a spreadsheet's dates."""
    if is_time_name(name := name_of(table.header[index])) or name.endswith("timestamp"):
        return True
    if "date" not in table.names[index] or not table.holds_numbers(index):
        return False
    return serial_date_s(table.numbers(index)) is not None
