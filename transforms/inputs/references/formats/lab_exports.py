"""The text exports of laboratory systems: BIDS, BIOPAC AcqKnowledge, LabChart and OpenSignals."""

import json
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from schemas.errors import InputError
from transforms.inputs.listing.companions import bids_sidecars
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.table import Table
from transforms.inputs.parsing.text import read_text
from transforms.inputs.parsing.timestamps import serial_day_s, written_time
from transforms.inputs.references.columns import Column, Sheet, Start
from transforms.inputs.references.formats.text_tables import (
    stated_rate_hz,
    table_below,
    table_sheet,
    with_headings,
)
from transforms.inputs.references.request import Request
from transforms.inputs.references.sampling import even_sampling
from transforms.inputs.references.series import Sampling
from transforms.storage import files


def recognise_bids(table: Table, request: Request) -> Sheet | None:
    """A BIDS physiological recording, whose JSON sidecars name its columns. Else None."""
    location = table.location
    described: dict[str, Any] = {}
    for sidecar in (sidecars := bids_sidecars(location)):
        try:
            described |= json.loads(read_text(sidecar))
        except (ValueError, TypeError) as error:
            raise InputError(f"{sidecar}: is no JSON object ({error}). Correct it.") from None
    if not sidecars:
        if location.endswith("physio.tsv.gz") and not (table.has_header or request.source.rate_hz):
            raise InputError(
                f"{location}: lacks its sidecar, {files.name(location)[:-7]}.json, which gives its "
                "columns and its rate. Put that beside it, or give reference_hz."
            )
        return None
    try:
        rate_hz, start_s = (
            float(described["SamplingFrequency"]),
            float(described.get("StartTime", 0)),
        )
        names = [str(name) for name in described["Columns"]]
        if not (0 < rate_hz < 1e6 and abs(start_s) < 1e6):
            raise ValueError
    except (KeyError, ValueError, TypeError):
        if table.has_header:
            return None
        raise InputError(
            f"{sidecars[-1]}: must give Columns as a list, and SamplingFrequency and StartTime as "
            "numbers. Correct it."
        ) from None
    units = [
        description.get("Units", "") if isinstance(description, dict) else ""
        for description in map(described.get, names)
    ]
    sheet = table_sheet(
        with_headings(table, names, list(map(str, units))), "a BIDS recording", rate_hz
    )
    sampling = partial(_bids_sampling, len(table), rate_hz, start_s, request)
    return replace(
        sheet, columns=[replace(column, read_sampling=sampling) for column in sheet.columns]
    )


def _bids_sampling(rows: int, rate_hz: float, start_s: float, request: Request) -> Sampling:
    """Even times from StartTime, which counts from the run's start: the video's first frame."""
    even = even_sampling(rows, rate_hz, request)
    times = even.times._replace(elapsed_s=even.times.elapsed_s + start_s)
    timing = f"{even.rate_hz:g} Hz from its StartTime, {start_s:+g} s from the first frame"
    return replace(even, times=times, timing=timing)


# "5 msec/sample", and "3 channels" on the next line.
BIOPAC_TEXT_SIGNATURE = re.compile(r"sec/sample\W*\n\W*(\d+) channels?\b.*\n")


def read_biopac_text(text: str, request: Request) -> Sheet:
    """An AcqKnowledge text export: the interval, each channel's name and unit, then a table."""
    signature = BIOPAC_TEXT_SIGNATURE.search(text)
    assert signature
    lines, count = text.split("\n"), int(signature[1])
    first = text.count("\n", 0, signature.end())
    described = [line.strip('\t;," ') for line in lines[first : first + 2 * count]]
    first += 2 * count
    cells = [re.findall(r'[^\t;," ]+', line) for line in lines[first : first + 2]]
    codes = cells[0] if cells and any(cell.startswith("CH") for cell in cells[0]) else []
    if codes:
        first += 1 + _counts_samples(cells[-1], count, len(lines) - first)
    table = table_below(lines, first, request.location)
    # The times are exported only on request, under the name of their unit.
    unit = [codes[0] if len(codes) > count else ""] * (table.width > count)
    table = with_headings(
        table, [*["Time"] * len(unit), *described[::2]], [*unit, *described[1::2]]
    )
    sheet = table_sheet(
        table, "an AcqKnowledge text export", stated_rate_hz(text[: signature.end()])
    )
    columns = sheet.columns
    if len(codes) == table.width:
        columns = [
            replace(column, within=(code,)) for column, code in zip(columns, codes, strict=True)
        ]
    recorded = re.search(r"Recording on: ([\d :.-]+\d)", text[: signature.end()])
    return replace(sheet, columns=columns, start=written_time(recorded[1]) if recorded else None)


def _counts_samples(cells: list[str], channels: int, rows: int) -> bool:
    """Whether this row, the one below the headings, gives each channel's number of samples."""
    if "samples" in cells:
        return True
    are_whole = len(cells) == channels and all(map(str.isdecimal, cells))
    return are_whole and max(map(int, cells), default=0) >= rows - 10


LABCHART_SIGNATURE = re.compile(r'^"?ChannelTitle=', re.MULTILINE)

# A header line such as "UnitName=<tab>mV<tab>V": its name, separator and values.
_LABCHART_SETTING = re.compile(r'"?(\w+)="?([\t;,]?)(.*)')


def read_labchart(text: str, request: Request) -> Sheet:
    """A LabChart text export: lines of settings, then rows that may end in a comment."""
    location = request.location
    if (blocks := len(LABCHART_SIGNATURE.findall(text))) > 1:
        raise InputError(
            f"{location}: holds {blocks} blocks, between which the recording stood still. Select "
            "the video's block in LabChart, and export that alone."
        )
    lines = re.sub(r'(?m)[\t ;,]+"?#[*\d].*$', "", text).split("\n")
    found = {
        at: setting
        for at, line in enumerate(lines[:40])
        if (setting := _LABCHART_SETTING.match(line))
    }
    settings = {
        setting[1]: [
            cell.strip('" ') for cell in setting[3].rstrip("\t;, ").split(setting[2] or "\t")
        ]
        for setting in found.values()
    }
    table = table_below(lines, max(found, default=0) + 1, location)
    titles, units = settings.get("ChannelTitle", []), settings.get("UnitName", [])
    # The time, and before it the date, are exported only on request.
    before = ["Date", "Time"][max(0, 2 - table.width + len(titles)) :]
    table = with_headings(table, [*before, *titles], [*[""] * len(before), *units])
    rate_hz = stated_rate_hz(f"Interval= {' '.join(settings.get('Interval', []))}")
    sheet = table_sheet(table, "a LabChart text export", rate_hz)
    return replace(sheet, start=_labchart_start(settings.get("ExcelDateTime", [""])[0]))


def _labchart_start(serial_day: str) -> Start | None:
    """The start of the recording, from the serial date in ExcelDateTime."""
    day = cell_text.parse_number(serial_day.replace(",", "."), ".")
    start_s = serial_day_s(day or np.nan)
    return (start_s, "local") if start_s else None


OPENSIGNALS_SIGNATURE = re.compile(r"^\W*OpenSignals Text File Format", re.MULTILINE)


def read_opensignals(text: str, request: Request) -> Sheet:
    """A BITalino or biosignalsplux file, whose header names each sensor in a line of JSON."""
    lines = text.split("\n")
    try:
        at = next(at for at, line in enumerate(lines[:20]) if "{" in line)
        described = lines[at][lines[at].index("{") : lines[at].rindex("}") + 1]
        # A spreadsheet quotes the line, and so doubles the quotes inside it.
        is_quoted = described.startswith('{""')
        devices = list(
            json.loads(described.replace('""', '"') if is_quoted else described).values()
        )
        devices.sort(key=lambda device: device.get("position", 0))
        names = [str(name) for device in devices for name in _opensignals_headings(device)]
        sensors = [sensor for device in devices for sensor in _opensignals_sensors(device)]
        rate_hz = float(devices[0]["sampling rate"])
        if not rate_hz > 0:
            raise ValueError("no sampling rate")
    except (StopIteration, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{request.location}: its OpenSignals header is damaged ({error}). Export it again."
        ) from None
    first = at + 1 + ("EndOfHeader" in "".join(lines[at + 1 : at + 2]))
    table = with_headings(table_below(lines, first, request.location), names)
    sheet = table_sheet(table, "an OpenSignals text file", rate_hz)
    start = _opensignals_start(devices[0])
    sampling = partial(_opensignals_sampling, sheet.columns[0], request, start)
    columns = [
        replace(
            column, label=f"{column.label} ({sensor})", within=(sensor,), read_sampling=sampling
        )
        if sensor
        else replace(column, stated_role="other", read_sampling=sampling)
        for column, sensor in zip(sheet.columns, sensors, strict=True)
    ]
    return replace(sheet, columns=columns, start=start)


def _opensignals_headings(device: dict[str, Any]) -> list[str]:
    """A device's column headings. Older headers omit BITalino's first five, which are fixed."""
    analogue = [f"A{number}" for number in device.get("channels", ())]
    return list(device.get("column") or ["nSeq", "I1", "I2", "O1", "O2", *analogue])


def _opensignals_sensors(device: dict[str, Any]) -> list[str]:
    """Each column's sensor. Empty for the sequence number and the digital channels."""
    sensors = [str(sensor) for sensor in device["sensor"]][: len(_opensignals_headings(device))]
    return [""] * (len(_opensignals_headings(device)) - len(sensors)) + sensors


def _opensignals_start(device: dict[str, Any]) -> Start | None:
    return written_time(f"{device.get('date')} {device.get('time')}")


def _opensignals_sampling(sequence: Column, request: Request, start: Start | None) -> Sampling:
    """Even times, with gaps where the wrapping sequence number shows that samples were lost."""
    even = even_sampling(len(sequence.values), sequence.stated_rate_hz, request, start)
    steps = np.diff(sequence.values) % (sequence.known.max(initial=0) + 1)
    if not (len(steps) and np.isfinite(steps).all() and np.mean(steps == 1) > 0.9):
        return even
    elapsed_s = np.cumsum(np.append(0, steps)) / even.rate_hz
    return replace(even, times=even.times._replace(elapsed_s=elapsed_s))
