"""Dates and times of day as seconds."""

import datetime
import re
from functools import lru_cache
from typing import Literal

import numpy as np

from rppg.arrays import Floats
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.table import Table

DAY_S = 86_400
ZONES_H = (*range(-12, 15), -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5, 12.75, 13.75)

_EPOCH = datetime.datetime(1970, 1, 1)

# "unix" counts from 1970 in UTC. "local" does too, but in a time zone that is not stated.
# "day" counts from midnight, and "own" from a moment that is not known.
Clock = Literal["unix", "local", "day", "own"]


def written_times(table: Table, column: int) -> tuple[Floats, Clock]:
    seconds = np.full(len(table), np.nan)
    clocks = set()
    for row, cell in enumerate(table.text(column)):
        if parsed := written_time(cell):
            seconds[row], clock = parsed
            clocks.add(clock)
        elif not cell_text.is_missing(cell):
            raise table.problem(row, column, "is no time. Write it as 2024-01-31T14:05:09.250.")
    if "day" in clocks:
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known] % DAY_S, period=DAY_S)
        return seconds, "day"
    return seconds, "unix" if clocks == {"unix"} else "local"


def written_time(cell: str) -> tuple[float, Clock] | None:
    """A time of day, with or without a date before or after it."""
    try:
        return moment_s(datetime.datetime.fromisoformat(cell.replace(" UTC", "Z")))
    except ValueError:
        return _loose_time(cell)


def moment_s(moment: datetime.datetime) -> tuple[float, Clock]:
    if moment.tzinfo:
        return moment.timestamp(), "unix"
    return (moment - _EPOCH).total_seconds(), "local"


def _loose_time(cell: str) -> tuple[float, Clock] | None:
    if not (match := cell_text.WRITTEN_TIME.fullmatch(cell)):
        return None
    time_s = _since_midnight_s(match["time"], (match["half"] or "")[:1].lower())
    date = match["date"] or match["date_after"]
    # 01/02/2024 has two readings, so only its time of day is used.
    if not date or not re.search(r"(?i)[a-z]|^\d{4}|^\d\d?\.\d\d?\.\d{4}", date):
        return time_s, "day"
    if (midnight_s := _midnight_s(f"{date} {match['year'] or ''}".strip())) is None:
        return None
    if match["zone"]:
        return midnight_s + time_s - _zone_s(match["zone"]), "unix"
    return midnight_s + time_s, "local"


def _since_midnight_s(time: str, half: str) -> float:
    parts = [float(part) for part in time.replace(",", ".").split(":")]
    if len(parts) == 4:
        parts[2:] = [parts[2] + parts[3] / 1000]
    elif len(parts) == 2:
        parts = [*parts, 0] if half else [0, *parts]
    hours = parts[0] % 12 + 12 * (half == "p") if half else parts[0]
    return 3600 * hours + 60 * parts[1] + parts[2]


@lru_cache(maxsize=8)
def _midnight_s(date: str) -> float | None:
    numbers = re.findall(r"\d+", date)
    if name := re.search(rf"(?i){cell_text.MONTH}", date):
        numbers.insert(1, str(cell_text.MONTHS.index(name[0][:3].lower()) + 1))
    if len(numbers) != 3:
        return None
    year, month, day = map(int, numbers if len(numbers[0]) == 4 else numbers[::-1])
    try:
        return moment_s(datetime.datetime(year + 2000 * (year < 100), month, day))[0]
    except ValueError:
        return None


def _zone_s(zone: str) -> float:
    if not (ahead := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)):
        return 0.0
    return float(f"{ahead[1]}1") * (3600 * int(ahead[2]) + 60 * int(ahead[3] or 0))
