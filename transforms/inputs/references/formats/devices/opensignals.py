"""OpenSignals text files, from BITalino and biosignalsplux: a line of JSON names each sensor."""

import json
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from schemas.errors import InputError
from transforms.inputs.parsing.timestamps import written_time
from transforms.inputs.references.columns import Column, Sheet, Start
from transforms.inputs.references.formats.text_tables import headed, table_below, table_sheet
from transforms.inputs.references.request import Request
from transforms.inputs.references.sampling import even_sampling
from transforms.inputs.references.series import Sampling

SIGN = re.compile(r"^\W*OpenSignals Text File Format", re.MULTILINE)


def read(text: str, request: Request) -> Sheet:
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
        names = [str(name) for device in devices for name in _names(device)]
        sensors = [sensor for device in devices for sensor in _sensors(device)]
        rate_hz = float(devices[0]["sampling rate"])
        if not rate_hz > 0:
            raise ValueError("no sampling rate")
    except (StopIteration, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{request.location}: its OpenSignals header is damaged ({error}). Export it again."
        ) from None
    first = at + 1 + ("EndOfHeader" in "".join(lines[at + 1 : at + 2]))
    table = headed(table_below(lines, first, request.location), names)
    sheet = table_sheet(table, "an OpenSignals text file", rate_hz)
    start = _start(devices[0])
    sampling = partial(_sampling, sheet.columns[0], request, start)
    columns = [
        replace(
            column, label=f"{column.label} ({sensor})", within=(sensor,), read_sampling=sampling
        )
        if sensor
        else replace(column, stated_role="other", read_sampling=sampling)
        for column, sensor in zip(sheet.columns, sensors, strict=True)
    ]
    return replace(sheet, columns=columns, start=start)


def _names(device: dict[str, Any]) -> list[str]:
    """Of the columns. BITalino's first five, which older headers leave out, are always these."""
    analogue = [f"A{number}" for number in device.get("channels", ())]
    return list(device.get("column") or ["nSeq", "I1", "I2", "O1", "O2", *analogue])


def _sensors(device: dict[str, Any]) -> list[str]:
    """For each column. The first count the samples, and hold the digital inputs."""
    sensors = [str(sensor) for sensor in device["sensor"]][: len(_names(device))]
    return [""] * (len(_names(device)) - len(sensors)) + sensors


def _start(device: dict[str, Any]) -> Start | None:
    return written_time(f"{device.get('date')} {device.get('time')}")


def _sampling(sequence: Column, request: Request, start: Start | None) -> Sampling:
    """Samples that the radio lost leave a jump in the sequence number, which wraps around."""
    even = even_sampling(len(sequence.values), sequence.stated_rate_hz, request, start)
    steps = np.diff(sequence.values) % (sequence.known.max(initial=0) + 1)
    if not (len(steps) and np.isfinite(steps).all() and np.mean(steps == 1) > 0.9):
        return even
    elapsed_s = np.cumsum(np.append(0, steps)) / even.rate_hz
    return replace(even, times=even.times._replace(elapsed_s=elapsed_s))
