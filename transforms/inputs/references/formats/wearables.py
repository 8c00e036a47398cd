"""The exports of wearables: Empatica E4, Polar Sensor Logger, EmotiBit and Apple Watch.

A `recognise_` function takes a parsed table and returns None if it is not of that device. A `read_`
function takes a file that its signature, or its name, has already identified.
"""

import io
import re
import zipfile
import zlib
from dataclasses import replace
from functools import partial

import numpy as np

from rppg.arrays import Floats
from rppg.reference.signal import typical_step_s
from schemas.errors import InputError
from schemas.recording import ReferenceKind, ReferenceSource
from transforms.inputs.parsing.table import Table, parse_table
from transforms.inputs.parsing.text import MAX_TEXT_BYTES, read_content
from transforms.inputs.parsing.timestamps import Times, parse_times, written_time
from transforms.inputs.references.columns import Column, Role, Sheet
from transforms.inputs.references.formats.text_tables import table_below, table_sheet, with_headings
from transforms.inputs.references.formats.unsupported import APPLE_HEALTH
from transforms.inputs.references.intervals import from_intervals
from transforms.inputs.references.request import Request
from transforms.inputs.references.sampling import without_packet_jitter
from transforms.inputs.references.series import SLOW_HZ, Sampling, Series, as_intervals_s
from transforms.storage import files

_EMPATICA_FILES: dict[ReferenceKind, str] = {
    "ppg": "bvp.csv",
    "intervals": "ibi.csv",
    "rate": "hr.csv",
}
_EMPATICA_KINDS_BY_HZ: dict[float, ReferenceKind] = {64: "ppg", 1: "rate"}
_UNIX_S = (1.3e9, 4.2e9)


def read_empatica_export(source: ReferenceSource) -> Series:
    """The best heart signal in an Empatica E4 zip archive or folder."""
    wanted = (
        [_EMPATICA_FILES.get(source.kind, "")] if source.kind else list(_EMPATICA_FILES.values())
    )
    read = _from_folder if files.is_folder(source.path) else _from_archive
    found = read(source.path, wanted)
    if found and (series := recognise_empatica(parse_table(*found), source)):
        return series
    raise InputError(
        f"{source.path}: holds no {source.kind or 'heart'} signal of an Empatica E4 (one BVP.csv, "
        "IBI.csv or HR.csv). For any other reference, name the file itself."
    )


def recognise_empatica(table: Table, source: ReferenceSource) -> Series | None:
    """The series in one file of an Empatica E4 export.

    BVP.csv and HR.csv give their start in Unix seconds, their sampling rate, and then the samples.
    IBI.csv gives its start and the word IBI, and then each beat's time and interval.
    """
    top = (*table.preamble, table.header)
    start_s = next((_number(row[0]) for row in top if row[1:2] == ("IBI",)), np.nan)
    if table.width == 2 and _is_start(start_s):
        return _empatica_series(table, "intervals", Times(table.numbers(0), start_s, "unix"), 1, 0)
    if table.width != 1 or len(table) < 3 or not table.holds_numbers(0):
        return None
    start_s, rate_hz = table.numbers(0)[:2]
    if not (_is_start(start_s) and 0 < rate_hz <= 1000):
        return None
    if (kind := source.kind or _EMPATICA_KINDS_BY_HZ.get(rate_hz)) not in ("ppg", "rate"):
        raise InputError(
            f"{table.location}: is an Empatica file at {rate_hz:g} Hz, so no pulse or heart rate. "
            "Use BVP.csv, IBI.csv or HR.csv."
        )
    return _empatica_series(
        table, kind, Times(np.arange(len(table) - 2) / rate_hz, start_s, "unix"), 0, 2
    )


def _empatica_series(
    table: Table, kind: ReferenceKind, times: Times, column: int, first: int
) -> Series:
    """The series in `column`, from row `first` on."""
    return Series(
        location=table.location,
        kind=kind,
        values=table.numbers(column)[first:],
        times=times,
        label=f"Empatica E4 {files.stem(_EMPATICA_FILES[kind]).upper()}",
        timed_by="the start that it states",
    )


def _number(cell: str) -> float:
    """The cell as a number with either decimal mark, or NaN."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _is_start(time_s: float) -> bool:
    return _UNIX_S[0] < time_s < _UNIX_S[1]


def _first_unique(names: list[str], wanted: list[str]) -> str | None:
    """The path of the first `wanted` file name that occurs. None if it occurs more than once."""
    for name in wanted:
        if found := [path for path in names if files.name(path).lower() == name]:
            return found[0] if len(found) == 1 else None
    return None


def _from_folder(folder: str, wanted: list[str]) -> tuple[bytes, str] | None:
    """The content and location of the best `wanted` file in a folder."""
    location = _first_unique([entry.location for entry in files.list_folder(folder)[1]], wanted)
    return (read_content(location), location) if location else None


def _from_archive(location: str, wanted: list[str]) -> tuple[bytes, str] | None:
    """The content and location of the best `wanted` file in a zip archive."""
    content = read_content(location)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if any(member.startswith("apple_health_export/") for member in archive.namelist()):
                raise InputError(f"{location}: is {APPLE_HEALTH}")
            if (name := _first_unique(archive.namelist(), wanted)) is None:
                return None
            if archive.getinfo(name).file_size > MAX_TEXT_BYTES:
                raise InputError(
                    f"{location}: {name} unpacks to more than {MAX_TEXT_BYTES // 2**20} MB. "
                    "Remove rows from its end."
                )
            return archive.read(name), f"{location}: {name}"
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{location}: cannot be unpacked ({error}). Download it again.") from None


def recognise_polar(table: Table, source: ReferenceSource) -> Series | None:
    """The series in a Polar PPG, ECG or PPI export. Its HR and RR files are ordinary tables."""
    if (phone := table.find("phone timestamp")) is None:
        return None
    if (column := table.find("pp interval")) is not None:
        if source.column or source.kind not in (None, "intervals"):
            return None
        return _polar_intervals(table, phone, column)
    kind: ReferenceKind = "ecg" if "ecg" in table.names else "ppg"
    # The three channels of a PPG are one pulse under three light sources.
    columns = [at for at, name in enumerate(table.names) if name.startswith(("channel", "ecg"))]
    if source.column:
        columns = [at for at in columns if at == table.find(source.column)]
    sensor = table.find("sensor timestamp")
    if sensor is None or not columns or source.kind not in (None, kind):
        return None
    return Series(
        location=table.location,
        kind=kind,
        values=np.mean([table.numbers(column) for column in columns], axis=0),
        times=_polar_times(table, phone, sensor),
        label=f"Polar {kind.upper()}",
        timed_by="the sensor's clock, set by the phone's",
    )


def _polar_intervals(table: Table, phone: int, column: int) -> Series:
    """Polar's beat intervals, timed by the phone, without those that it marks as invalid."""
    interval_s = as_intervals_s(table.numbers(column), f"{table.location}: {table.label(column)}")
    # The sensor sets this flag on the intervals that movement may have spoiled.
    if (blocker := table.find("blocker")) is not None:
        interval_s[table.numbers(blocker) == 1] = np.nan
    sampling = Sampling(parse_times(table, phone, SLOW_HZ), 1.0, table.label(phone))
    return from_intervals(table.location, "Polar PPI", interval_s, sampling)


def _polar_times(table: Table, phone: int, sensor: int) -> Times:
    """Times by the sensor's steady clock, dated by the phone's clock, which jitters."""
    by_phone = parse_times(table, phone, SLOW_HZ)
    elapsed_s = parse_times(table, sensor, SLOW_HZ).elapsed_s
    lag_s = np.nanmedian(by_phone.elapsed_s - elapsed_s)
    if not np.nanmedian(np.abs(by_phone.elapsed_s - elapsed_s - lag_s)) < 1:
        # A spreadsheet has rounded the nanoseconds away.
        return without_packet_jitter(Sampling(by_phone, 1.0, table.label(phone))).times
    return Times(elapsed_s, by_phone.origin_s + float(lag_s), by_phone.clock)


# A packet: its time in ms, its number, its length, its tag, two more numbers, and its samples.
EMOTIBIT_LOG_SIGNATURE = re.compile(r"\A(?:\d+,\d+,\d+,[A-Z][A-Z\d%],\d+,\d+(?:,.*)?\n+){3}")

_EMOTIBIT_PPG_TAGS = ("PG", "PI", "PR")
_EMOTIBIT_ROLES: dict[str, Role] = {
    "PG": "ppg",
    "PI": "ppg",
    "PR": "ppg",
    "BI": "intervals",
    "HR": "rate",
}


def recognise_emotibit(table: Table) -> Sheet | None:
    """One signal's file from EmotiBit's DataParser, whose last heading is the signal's tag.

    The tag PI is the infrared PPG here, not a perfusion index.
    """
    names = [name.replace("_", "") for name in table.names]
    if not {"emotibittimestamp", "typetag"} <= {*names}:
        return None
    sheet = table_sheet(table, "an EmotiBit file")
    tagged = [at for at, name in enumerate(names) if name.upper() in _EMOTIBIT_ROLES]
    value = tagged[0] if tagged else table.width - 1
    tag = (names[value] if tagged else table.text(names.index("typetag"))[0]).upper()
    if tag not in _EMOTIBIT_ROLES:
        raise InputError(
            f"{table.location}: holds EmotiBit's {tag}, which is no heart signal. Use the file "
            "whose name ends in PG, PI or PR."
        )
    # The device's own clock counts from when it was switched on.
    clocks = [column for column in sheet.with_role("time") if (column.values > 1e9).any()]
    clocks = clocks or sheet.with_role("time")
    columns = [
        column if column in clocks else replace(column, stated_role="other", is_time=False)
        for column in sheet.columns
    ]
    columns[value] = replace(columns[value], stated_role=_EMOTIBIT_ROLES[tag])
    return replace(sheet, columns=columns)


def read_emotibit_log(text: str, request: Request) -> Sheet:
    """The PPG channels in the raw log of an EmotiBit's memory card."""
    columns = []
    for tag in _EMOTIBIT_PPG_TAGS:
        packets = re.findall(rf"(?m)^(\d+),\d+,\d+,{tag},\d+,\d+((?:,\d+)+),?\n", text)
        if len(packets) > 1:
            samples = [np.array(payload.split(",")[1:], float) for _, payload in packets]
            stamps_s = np.array([stamp for stamp, _ in packets], float) / 1000
            columns.append(
                Column(
                    heading=tag,
                    label=f"signal '{tag}'",
                    read_numbers=partial(np.concatenate, samples),
                    stated_role="ppg",
                    read_sampling=partial(
                        _emotibit_sampling, stamps_s, [len(packet) for packet in samples]
                    ),
                )
            )
    if not columns:
        raise InputError(f"{request.location}: is an EmotiBit log without a PPG. Check the file.")
    return Sheet(location=request.location, format="an EmotiBit raw log", columns=columns)


def _emotibit_sampling(stamps_s: Floats, counts: list[int]) -> Sampling:
    """Sample times from the packets' timestamps, each of which is that of its last sample."""
    last_s = np.repeat(stamps_s, counts)
    step_s = typical_step_s(last_s)
    time_s = last_s - step_s * np.concatenate([np.arange(count)[::-1] for count in counts])
    timing = "its first sample at the first frame"
    return Sampling(Times(time_s - time_s[0], 0.0, "own"), 1 / step_s, "its packets' times", timing)


# Settings in any language, such as "Sample Rate,512 hertz" and "Unit,µV", and then a sample.
APPLE_ECG_SIGNATURE = re.compile(
    r'(?i)[,;\t]"?([1-9]\d\d(?:[.,]\d+)?)\s(?:hertz|hz)\W*\n(?:.*\n){1,4}?.*[,;\t]"?[uµμ]V\W*?\n'
    r'(?=\W*\d+(?:[.,]\d+)?"?[,;\t]*\n)'
)


def read_apple_ecg(text: str, request: Request) -> Sheet:
    """An Apple Watch's ECG, as Apple Health exports it."""
    signature = APPLE_ECG_SIGNATURE.search(text)
    assert signature
    # With one value to a line, a comma can only be a decimal mark.
    lines = re.sub(r"(?<=\d),(?=\d)", ".", text).split("\n")
    table = with_headings(
        table_below(lines, text.count("\n", 0, signature.end()), request.location), ["ECG"]
    )
    sheet = table_sheet(table, "an Apple Watch ECG", float(signature[1].replace(",", ".")))
    recorded = re.search(r"\d{4}-\d\d-\d\d [\d:]{8} [+-]\d{4}", text[: signature.end()])
    return replace(sheet, start=written_time(recorded[0]) if recorded else None)
