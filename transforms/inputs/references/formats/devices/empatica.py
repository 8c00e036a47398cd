"""Empatica E4 exports: the archive, its folder, or one of its files.

BVP.csv and HR.csv give their start in Unix seconds, their sampling rate, and then the samples.
IBI.csv gives its start and the word IBI, and then each beat's time and interval.
"""

import io
import zipfile
import zlib

import numpy as np

from schemas.errors import InputError
from schemas.recording import ReferenceKind, ReferenceSource
from transforms.inputs.parsing.table import Table, parse_table
from transforms.inputs.parsing.text import MAX_TEXT_BYTES, read_content
from transforms.inputs.parsing.timestamps import Times
from transforms.inputs.references.formats.unread import APPLE_HEALTH
from transforms.inputs.references.series import Series
from transforms.storage import files

_FILES: dict[ReferenceKind, str] = {"ppg": "bvp.csv", "intervals": "ibi.csv", "rate": "hr.csv"}
_KINDS_BY_RATE_HZ: dict[float, ReferenceKind] = {64: "ppg", 1: "rate"}
_UNIX_S = (1.3e9, 4.2e9)


def read_export(source: ReferenceSource) -> Series:
    wanted = [_FILES.get(source.kind, "")] if source.kind else list(_FILES.values())
    read = _from_folder if files.is_folder(source.path) else _from_archive
    found = read(source.path, wanted)
    if found and (series := recognise(parse_table(*found), source)):
        return series
    raise InputError(
        f"{source.path}: holds no {source.kind or 'heart'} signal of an Empatica E4 (one BVP.csv, "
        "IBI.csv or HR.csv). For any other reference, name the file itself."
    )


def recognise(table: Table, source: ReferenceSource) -> Series | None:
    """The series in one file of an export, or None if the table is something else."""
    top = (*table.preamble, table.header)
    start_s = next((_number(row[0]) for row in top if row[1:2] == ("IBI",)), np.nan)
    if table.width == 2 and _is_start(start_s):
        return _series(table, "intervals", Times(table.numbers(0), start_s, "unix"), 1, 0)
    if table.width != 1 or len(table) < 3 or not table.holds_numbers(0):
        return None
    start_s, rate_hz = table.numbers(0)[:2]
    if not (_is_start(start_s) and 0 < rate_hz <= 1000):
        return None
    if (kind := source.kind or _KINDS_BY_RATE_HZ.get(rate_hz)) not in ("ppg", "rate"):
        raise InputError(
            f"{table.location}: is an Empatica file at {rate_hz:g} Hz, so no pulse or heart rate. "
            "Use BVP.csv, IBI.csv or HR.csv."
        )
    return _series(table, kind, Times(np.arange(len(table) - 2) / rate_hz, start_s, "unix"), 0, 2)


def _series(table: Table, kind: ReferenceKind, times: Times, column: int, first: int) -> Series:
    return Series(
        location=table.location,
        kind=kind,
        values=table.numbers(column)[first:],
        times=times,
        label=f"Empatica E4 {files.stem(_FILES[kind]).upper()}",
        timed_by="the start that it states",
    )


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _is_start(time_s: float) -> bool:
    return _UNIX_S[0] < time_s < _UNIX_S[1]


def _only(names: list[str], wanted: list[str]) -> str | None:
    for name in wanted:
        if found := [path for path in names if files.name(path).lower() == name]:
            return found[0] if len(found) == 1 else None
    return None


def _from_folder(folder: str, wanted: list[str]) -> tuple[bytes, str] | None:
    location = _only([entry.location for entry in files.list_folder(folder)[1]], wanted)
    return (read_content(location), location) if location else None


def _from_archive(location: str, wanted: list[str]) -> tuple[bytes, str] | None:
    content = read_content(location)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if any(own.startswith("apple_health_export/") for own in archive.namelist()):
                raise InputError(f"{location}: is {APPLE_HEALTH}")
            if (name := _only(archive.namelist(), wanted)) is None:
                return None
            if archive.getinfo(name).file_size > MAX_TEXT_BYTES:
                raise InputError(
                    f"{location}: {name} unpacks to more than {MAX_TEXT_BYTES // 2**20} MB. "
                    "Keep only the part that is needed."
                )
            return archive.read(name), f"{location}: {name}"
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{location}: cannot be unpacked ({error}). Download it again.") from None
