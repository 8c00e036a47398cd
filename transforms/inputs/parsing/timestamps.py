"""Parsing times: written dates and times of day, numeric time columns, and timestamp files.

A timestamp file holds one time for each frame of a video. The unit of a numeric column is taken
from its heading, or else inferred from the rate of rows that it implies.
"""

import datetime
import math
import re
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from rppg.arrays import Floats
from schemas.errors import InputError
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.arrays import ARRAY_SUFFIXES, read_arrays
from transforms.inputs.parsing.table import Table, read_table
from transforms.inputs.parsing.text import parse_xml, read_text
from transforms.storage import files

DAY_S = 86_400
# The offsets from UTC that are in use, in hours.
ZONES_H = (*range(-12, 15), -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5, 12.75, 13.75)

_EPOCH = datetime.datetime(1970, 1, 1)

# What a time counts from. "unix": 1970 in UTC. "local": 1970 in a time zone that is not stated.
# "day": midnight. "own": an unknown moment.
Clock = Literal["unix", "local", "day", "own"]


def written_times(table: Table, column: int) -> tuple[Floats, Clock]:
    """A column of dates or times of day in seconds, NaN where empty, and their clock."""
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
    """The seconds and clock of a time of day with an optional date. None for other text."""
    try:
        return moment_s(datetime.datetime.fromisoformat(cell.replace(" UTC", "Z")))
    except ValueError:
        return _non_iso_time(cell)


def moment_s(moment: datetime.datetime) -> tuple[float, Clock]:
    """A datetime as seconds from 1970, on the "unix" clock if it has a zone, else "local"."""
    if moment.tzinfo:
        return moment.timestamp(), "unix"
    return (moment - _EPOCH).total_seconds(), "local"


def _non_iso_time(cell: str) -> tuple[float, Clock] | None:
    """As `written_time`, for the notations that `datetime.fromisoformat` does not accept."""
    if not (match := cell_text.WRITTEN_TIME.fullmatch(cell)):
        return None
    date = match["date"] or match["date_after"]
    time_s = _since_midnight_s(match["time"], (match["half"] or "")[:1].lower(), bool(date))
    # The date is used only if it is unambiguous: "31 Jan 2024", "2024/01/31" or "31.01.2024". Of
    # "01/02/2024 14:05", only the time of day is used.
    if not date or not re.search(r"(?i)[a-z]|^\d{4}|^\d\d?\.\d\d?\.\d{4}", date):
        return time_s, "day"
    if (midnight_s := _midnight_s(f"{date} {match['year'] or ''}".strip())) is None:
        return None
    if match["zone"]:
        return midnight_s + time_s - _zone_s(match["zone"]), "unix"
    return midnight_s + time_s, "local"


def _since_midnight_s(time: str, half: str, has_date: bool) -> float:
    """Seconds in h:m:s, h:m:s:ms or m:s. `half` is "a" or "p" for a 12-hour time, else empty.

    Two whole numbers beside a date, or any two with a `half`, are hours and minutes.
    """
    parts = [float(part) for part in time.replace(",", ".").split(":")]
    if len(parts) == 4:
        parts[2:] = [parts[2] + parts[3] / 1000]
    elif len(parts) == 2:
        is_hours = half or (has_date and time.replace(":", "").isdigit())
        parts = [*parts, 0] if is_hours else [0, *parts]
    hours = parts[0] % 12 + 12 * (half == "p") if half else parts[0]
    return 3600 * hours + 60 * parts[1] + parts[2]


@lru_cache(maxsize=8)
def _midnight_s(date: str) -> float | None:
    """The start of a written date, in seconds from 1970. None if there is no such date."""
    # "31 Jan 2024" gives 31 and 2024, and the month's number is inserted between them.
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
    """How far a time zone is ahead of UTC."""
    # The sign, hours and minutes at the end of "UTC+2" or "-05:30".
    if not (ahead := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)):
        return 0.0
    return float(f"{ahead[1]}1") * (3600 * int(ahead[2]) + 60 * int(ahead[3] or 0))


# A unit is inferred only if it gives a usual frame rate. A stated one may give any possible rate.
USUAL_FRAME_RATES_HZ = (7.0, 500.0)
POSSIBLE_FRAME_RATES_HZ = (1.0, 2000.0)

# Patterns for the names of units, such as "msec" and "minutes", by their length in seconds.
_UNITS_S = {
    1.0: r"s|secs?|seconds?",
    1e-3: r"ms|msecs?|millis|millisecs?|milliseconds?",
    1e-6: r"[uμ]s|[uμ]secs?|micros|microsecs?|microseconds?",
    1e-9: r"ns|nsecs?|nanos|nanoseconds?",
    60.0: r"mins?|minutes?",
    3600.0: r"h|hrs|hours?",
}
# A plain heading that names times: "time", "frame_timestamp", "timems", "pts" or "t_s".
_TIME_NAME = re.compile(
    r"(?:^|_)(?:(?:date|frame|unix|sys|system)?times?(?:stamps?)?(?:[mun]?s)?|elapsed|epoch|unix"
    r"|pts|ts|utc|zeit|temps|tiempo)(?:_|$)|^t(?:_|$)"
)
# A heading that names lengths of time, or a zone: "exposure_time", "time_diff", "time_zone".
_NOT_A_CLOCK = re.compile(r"exposure|delta|diff|interval|duration|zone|since_last")
# From 1998 to 2103.
_UNIX_YEARS_S = (9e8, 4.2e9)
# 1970 as a spreadsheet and as MATLAB count days.
_SERIAL_EPOCHS = (25_569, 719_529)
_MAX_STEP_BACK_S = 1.0
_NO_TIME = "is no time, but every frame needs one."


class Times(NamedTuple):
    """A column of times, split into its first entry and the seconds since then."""

    elapsed_s: Floats  # from the first entry; NaN where a row has no time
    origin_s: float  # the first entry, on `clock`
    clock: Clock


def read_timestamps(location: str) -> tuple[Floats, float]:
    """Each frame's seconds from the first, and the first's time on the file's own clock.

    Times may repeat or step back a little, as cameras' clocks do.
    """
    if files.suffix(location) == ".xml":
        times = checked_frame_times(read_xml_field(location, "value1"), location)
    elif files.suffix(location) in ARRAY_SUFFIXES:
        times = _times_in_arrays(location)
    else:
        table = read_table(location)
        if is_ubfc_truth(location) and table.width == 3 and not table.has_header:
            times = checked_frame_times(table.numbers(2), location, 1.0)
            return times.elapsed_s[np.isfinite(times.elapsed_s)], times.origin_s
        column = frame_time_column(table)
        times = frame_times(table, column)
        # Passing over a frame's row would shift every later frame.
        if (gaps := np.isnan(times.elapsed_s)).any():
            texts = table.text(column)
            for row in filter(texts.__getitem__, np.flatnonzero(gaps).tolist()):
                raise table.problem(row, column, _NO_TIME)
    return times.elapsed_s[np.isfinite(times.elapsed_s)], times.origin_s


def is_ubfc_truth(location: str) -> bool:
    """Whether the file is named as UBFC-rPPG's, whose rows are a PPG, a rate and frame times."""
    return files.name(location).lower() == "ground_truth.txt"


def frame_times(table: Table, column: int) -> Times:
    """A column as frame times, checked to rise at a camera's rate. Empty rows stay NaN."""
    times = parse_times(table, column, USUAL_FRAME_RATES_HZ)
    unknown = np.isnan(times.elapsed_s)
    for other in range(table.width if unknown.any() else 0):
        texts = table.text(other)
        for row in np.flatnonzero(unknown).tolist():
            if not cell_text.is_missing(texts[row]):
                raise table.problem(row, column, _NO_TIME)
    rows = np.flatnonzero(~unknown)
    if (back := np.diff(times.elapsed_s[rows]) < -_MAX_STEP_BACK_S).any():
        row = rows[np.argmax(back) + 1]
        raise table.problem(row, column, "is earlier than the row above. Times must rise.")
    _check_frame_rate(times.elapsed_s, f"{table.location}: {table.label(column)}")
    return times


def checked_frame_times(values: Floats, place: str, unit_s: float | None = None) -> Times:
    """As `frame_times`, for an array of numbers. `place` names the array in messages."""
    times = numeric_times(values, place, USUAL_FRAME_RATES_HZ, unit_s)
    _check_frame_rate(times.elapsed_s, place)
    return times


def _check_frame_rate(elapsed_s: Floats, place: str) -> None:
    """Raise InputError unless the times rise, are distinct and imply a possible frame rate."""
    elapsed_s = elapsed_s[np.isfinite(elapsed_s)]
    steps_s = np.diff(elapsed_s)
    if (steps_s < -_MAX_STEP_BACK_S).any():
        raise InputError(f"{place} goes back by {-steps_s.min():.3g} s. Times must rise.")
    if 3 * np.count_nonzero(steps_s > 0) < len(steps_s) or elapsed_s[-1] <= 0:
        raise InputError(
            f"{place} has too few distinct times to tell frames apart; a spreadsheet may have "
            "rounded them. Export them with all their digits or, if no frames were dropped, give "
            "fps instead."
        )
    rate_hz = 1 / _typical_step(elapsed_s)
    if not POSSIBLE_FRAME_RATES_HZ[0] < rate_hz < POSSIBLE_FRAME_RATES_HZ[1]:
        raise InputError(
            f"{place} implies {rate_hz:.4g} frames per second. Check the unit in its heading."
        )


def _times_in_arrays(location: str) -> Times:
    """The frame times in an array file: its only vector, or the one named as times."""
    arrays = {
        cell_text.plain_name(name): array.ravel()
        for name, array in read_arrays(location).items()
        if array.dtype.kind in "fiu" and 1 < array.size == max(array.shape)
    }
    names = list(filter(is_time_name, arrays)) or list(arrays)
    if len(names) != 1:
        raise InputError(f"{location}: has no one array of frame times. Call it time_s.")
    return checked_frame_times(arrays[names[0]], location, unit_named(names[0]))


def is_time_name(name: str) -> bool:
    """Whether a plain heading names a column of times."""
    if name in ("sec", "secs", "seconds", "millis", "milliseconds"):
        return True
    return _TIME_NAME.search(name) is not None and not _NOT_A_CLOCK.search(name)


def time_columns(table: Table) -> list[int]:
    """The columns that are named as times or hold written times, from left to right."""
    return [
        column
        for column, name in enumerate(table.names)
        if is_time_name(name)
        or (":" in (first := _first_cell(table, column)) and cell_text.is_value(first))
    ]


def parse_times(table: Table, column: int, rates_hz: tuple[float, float]) -> Times:
    """A column of numbers in s, ms, us or ns, of ISO dates and times, or of times of day.

    Where the heading states no unit, it is the one that puts the rows per second in `rates_hz`.
    """
    if ":" in _first_cell(table, column):
        seconds, clock = written_times(table, column)
        origin_s = float(seconds[np.isfinite(seconds)][0])
        return Times(seconds - origin_s, origin_s, clock)
    place = f"{table.location}: {table.label(column)}"
    return numeric_times(table.numbers(column), place, rates_hz, stated_unit_s(table, column))


def stated_unit_s(table: Table, column: int) -> float | None:
    """The seconds in the unit that a column's heading or row of units states, if any."""
    return unit_named(cell_text.plain_name(table.units[column])) or unit_named(table.names[column])


def numeric_times(
    values: Floats, place: str, rates_hz: tuple[float, float], unit_s: float | None = None
) -> Times:
    """As `parse_times`, for an array of numbers. `place` names the array in messages."""
    values = values.astype(np.float64)
    known = values[np.isfinite(values)]
    if not len(known):
        raise InputError(f"{place} holds no times. Check that it is the right file.")
    if unit_s is None and (local_s := serial_date_s(known)) is not None:
        return Times((values - known[0]) * DAY_S, local_s, "local")
    unit_s = unit_s or _infer_unit_s(known, place, rates_hz)
    origin_s = float(known[0] * unit_s)
    return Times((values - known[0]) * unit_s, origin_s, "unix" if is_unix(origin_s) else "own")


def serial_date_s(values: Floats) -> float | None:
    """The first value in seconds from 1970, if `values` are serial dates (days). Else None."""
    # As seconds, these steps would be faster than any recorder of a pulse.
    if not (
        0 < abs(step := _typical_step(values)) < 2e-4 or math.isclose(step * 1440, 1, rel_tol=1e-3)
    ):
        return None
    return serial_day_s(float(values[0]))


def serial_day_s(day: float) -> float | None:
    """A spreadsheet's or MATLAB's serial date in seconds from 1970. None if implausible."""
    return next(filter(is_unix, ((day - epoch) * DAY_S for epoch in _SERIAL_EPOCHS)), None)


def is_unix(time_s: float) -> bool:
    """Whether the number is plausible as seconds from 1970."""
    return _UNIX_YEARS_S[0] < time_s < _UNIX_YEARS_S[1]


def unit_named(name: str) -> float | None:
    """The seconds in the unit that ends a plain name, such as 0.001 for time_ms. Else None."""
    # "timestampms" and "timeus" become "ms" and "us".
    last = re.sub(r"^(?:timestamp|time)(?=[mun]s$)", "", name.rpartition("_")[2])
    return next((unit_s for unit_s, words in _UNITS_S.items() if re.fullmatch(words, last)), None)


def _typical_step(values: Floats) -> float:
    """The median increase per row, in the unit of `values`."""
    # Differences span many rows, because devices stamp whole packets of samples with one time.
    lag = max(1, min(64, len(values) // 4))
    step = float(np.median(values[lag:] - values[:-lag])) / lag if len(values) > 1 else 0.0
    return step or float(values[-1] - values[0]) / max(1, len(values) - 1)


def _infer_unit_s(values: Floats, place: str, rates_hz: tuple[float, float]) -> float:
    """The unit (s, ms, us or ns) that puts the rows per second within `rates_hz`.

    A unit that makes the values Unix times is preferred.
    """
    step = _typical_step(values)
    units_s = (1.0, 1e-3, 1e-6, 1e-9)
    fitting = [unit for unit in units_s if 1 / rates_hz[1] <= step * unit <= 1 / rates_hz[0]]
    unix = [unit for unit in fitting or units_s if is_unix(values[0] * unit)]
    if unix or fitting:
        return (unix or fitting)[0]
    if step <= 0:
        raise InputError(f"{place} does not rise, as times must. Check that it holds the times.")
    raise InputError(
        f"{place} advances by {step:.6g} a row, which fits none of s, ms, us and ns. If it holds "
        "times, state the unit in a heading such as time_s or time_ms."
    )


def _first_cell(table: Table, column: int) -> str:
    """The column's first cell that is not missing."""
    first = map(str.strip, table.packed[column][:10_000].split("\0"))
    return next((cell for cell in first if not cell_text.is_missing(cell)), "")


def frame_time_column(table: Table) -> int:
    """The index of the column that holds a timestamp file's frame times."""
    if not len(table):
        raise InputError(f"{table.location}: has a header but no times. Export it again.")
    named = time_columns(table)
    if table.width == 1 or len(named) == 1:
        return named[0] if named else 0
    # Frame numbers never pass for times: no unit turns a step of 1 into a usual frame rate.
    rates_hz = {}
    for column in named or range(table.width):
        try:
            elapsed_s = frame_times(table, column).elapsed_s
        except InputError:
            continue
        rates_hz[column] = 1 / _typical_step(elapsed_s[np.isfinite(elapsed_s)])
    if rates_hz and max(rates_hz.values()) < 1.01 * min(rates_hz.values()):
        return next(iter(rates_hz))
    if named and not rates_hz:
        return named[0]
    raise InputError(
        f"{table.location}: cannot tell which of its {table.width} columns holds the frame times. "
        "Keep one, with a heading such as time_s or time_ms."
    )


def read_xml_field(location: str, tag: str) -> Floats:
    """The number in `tag` of each record of an XML log, skipping blank ones.

    Each child of the root is one record.
    """
    root = parse_xml(read_text(location), location)
    try:
        fields = (field.text or "" for field in root.iterfind(f"*//{tag}"))
        values = np.array([float(field) for field in fields if field.strip()])
    except ValueError as error:
        raise InputError(f"{location}: is damaged ({error}). Copy it again.") from None
    if len(values) < 2:
        raise InputError(f"{location}: has no records with a <{tag}>. Check that it is the log.")
    return values
