"""Turning a generic table into a `Sheet`.

The lines above the table may state a sampling rate. A long table, with one measurement a row and a
column that names its type (as Apple Health's have), is reduced to its heart signal.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

from schemas.errors import InputError
from schemas.recording import ReferenceSource
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.table import Table, parse_table, table_of
from transforms.inputs.parsing.timestamps import (
    is_time_name,
    parse_times,
    serial_date_s,
    time_columns,
)
from transforms.inputs.references.columns import (
    KINDS,
    Column,
    Sheet,
    is_ambiguous,
    name_of,
    role_of,
)

# PhysioNet's labels of beats. Its other labels mark rhythms, waves and noise.
BEAT_LABELS = frozenset("NLRBAaJSVrFejnE/fQ?")
# "fs", "srate", "Sampling rate (Hz)" or "Abtastfrequenz".
RATE_NAME = (
    r"(?:fs|sfreq|srate|rate[ _]hz|(?:sampl[a-z]*|abtast)[ _-]?(?:rate|freq[a-z]*))"
    r"(?:[ _(\[]+hz[)\]]?)?"
)
# "64", "0,5" or "1e3", but not "1,000", which could be one or a thousand.
_NUMBER = r"(?<![\d.])(0,\d+|\d+,\d\d?|\d+(?:\.\d+)?(?:e[+-]?\d+)?)(?![\d.]|,\d)"
_IS = r"[\s:=,;\"]+"
# Statements of a sampling rate, most explicit first: "fs: 64", "1 k samples/s", "5 msec/sample",
# "Interval= 0.01 s" and "Rate: 64 Hz". The rate is the number raised to the power beside the
# pattern.
_STATEMENTS = (
    (rf"(?<![a-z]){RATE_NAME}{_IS}{_NUMBER} ?(k)?", 1),
    (rf"{_NUMBER} ?(k)? ?samples ?(?:/|per) ?s", 1),
    (rf"{_NUMBER} (m)?sec/sample", -1),
    (rf"(?:^interval(?==)|sampl[a-z]*[ _](?:interval|period)){_IS}{_NUMBER} ?(m)?s", -1),
    (rf"^\W*(?:rate|frequency){_IS}{_NUMBER} ?(k)?(?:hz|hertz)", 1),
)
_OF_ANOTHER_SENSOR = re.compile(r"(?im)^\W*(?:acc|gyro|eda|gsr|temp|resp|video|camera|audio).*$")


def table_sheet(table: Table, format: str = "a table", rate_hz: float | None = None) -> Sheet:
    """A column for each of the table's. `rate_hz` is the rate that its format states."""
    above = (*table.preamble, table.header, (table.header[0], table.units[0]))
    rate_hz = rate_hz or stated_rate_hz("\n".join(" ".join(row) for row in above))
    if stated_rate_hz(table.header[0]) and not any(table.header[1:]):
        table = with_headings(table, [""] * table.width)  # A setting, not the columns' names.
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
        if rates_hz := [
            number**power * (1000 if prefix else 1) for number, prefix in numbers if number
        ]:
            return float(rates_hz[0]) if max(rates_hz) < 1.01 * min(rates_hz) else None
    return None


def table_below(lines: list[str], first: int, location: str) -> Table:
    """The table from line `first` on, keeping the row numbers of the whole file."""
    if not any(map(str.strip, lines[first:])):
        raise InputError(f"{location}: has a header but no measurements. Export it again.")
    return parse_table("\n".join([""] * first + lines[first:]).encode(), location)


def with_headings(table: Table, headings: Sequence[str], units: Sequence[str] = ()) -> Table:
    """The table with these headings and units, which its format gives outside the table."""
    if len(headings) != table.width:
        raise InputError(
            f"{table.location}: has {table.width} columns, but its description names "
            f"{len(headings)}. Export it again."
        )
    return replace(
        table,
        header=tuple(headings),
        names=tuple(cell_text.plain_name(cell_text.split_unit(heading)[0]) for heading in headings),
        units=(*units, *[""] * table.width)[: table.width],
    )


def _is_time(table: Table, index: int) -> bool:
    """Whether the heading names times in camel case, or the column holds serial dates."""
    if is_time_name(name := name_of(table.header[index])) or name.endswith("timestamp"):
        return True
    if "date" not in table.names[index] or not table.holds_numbers(index):
        return False
    return serial_date_s(table.numbers(index)) is not None


_QUANTITY = re.compile(
    r"(\w+_)?(type|variable|metric|measure|measurement|signal|sensor|parameter|channel|stream)|name"
)
_VALUE_NAMES = ("value", "values", "reading", "data")
_MAX_LISTED = 8


def heart_rows(table: Table, source: ReferenceSource) -> Table:
    """Of a long table, the rows of its best heart signal. Any other table is unchanged."""
    if (value := table.find(*_VALUE_NAMES)) is None:
        return table
    for column, heading in enumerate(table.header):
        if not _QUANTITY.fullmatch(name_of(heading)) or table.holds_numbers(column):
            continue
        labels = table.text(column)
        if (wanted := _wanted(labels, source, f"{table.location}: {table.label(column)}")) is None:
            continue
        rows = [row for row, label in enumerate(labels) if label == wanted]
        if (start := table.find("startDate")) is not None:
            # Apple lists each device's measurements in turn.
            rows.sort(key=table.text(start).__getitem__)
        names = list(table.header)
        if source.column in (None, wanted):
            names[value] = wanted
        return with_headings(table.take(rows), names, table.units)
    return table


def labelled_beats(table: Table) -> Table:
    """Of a list of times with PhysioNet's labels, the beats' times. Other tables are unchanged."""
    if len(table) < 3 or any(role_of(name) in KINDS for name in table.names):
        return table
    for column in range(1, min(table.width, 3)):
        labels = table.text(column)
        beats = [row for row, label in enumerate(labels) if label in BEAT_LABELS]
        if "N" not in labels or 2 * len(beats) < len(labels):
            continue
        times = table.take(beats).text(0)
        times_s = [cell_text.parse_elapsed_s(cell) for cell in times]
        known_s = [time_s for time_s in times_s if time_s is not None]
        if len(known_s) == len(times) and known_s == sorted(set(known_s)):
            heading = f"beat_time [{table.units[0]}]" if table.units[0] else "beat_time"
            return table_of(table.location, {heading: times}, table.row_numbers[beats])
    return table


def _wanted(labels: list[str], source: ReferenceSource, place: str) -> str | None:
    """The label of the rows to read. None if `labels` are not types of measurement."""
    names = {label: name_of(label) for label in dict.fromkeys(labels)}
    if source.column in names:
        return source.column
    roles = {label: role_of(name) for label, name in names.items()}
    for kind in (source.kind,) if source.kind else (*KINDS, "heart"):
        found = [
            column for column in names if roles[column] == kind and not is_ambiguous(names[column])
        ]
        if len(found) == 1:
            return found[0]
    alternates = sum(first != second for first, second in pairwise(labels)) > len(labels) / 4
    if alternates or any(role in (*KINDS, "other") for role in roles.values()):
        if len(names) == 1 and source.column:
            return None
        raise InputError(
            f"{place} names no one heart signal among {', '.join(list(names)[:_MAX_LISTED])}. "
            "Give the name of the right one as reference_column."
        )
    return None
