"""LabChart text exports: lines such as `ChannelTitle=`, then rows that may end in a comment."""

import re
from dataclasses import replace

import numpy as np

from schemas.errors import InputError
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.timestamps import serial_day_s
from transforms.inputs.references.columns import Sheet, Start
from transforms.inputs.references.formats.text_tables import (
    headed,
    stated_rate_hz,
    table_below,
    table_sheet,
)
from transforms.inputs.references.request import Request

SIGN = re.compile(r'^"?ChannelTitle=', re.MULTILINE)

_SETTING = re.compile(r'"?(\w+)="?([\t;,]?)(.*)')


def read(text: str, request: Request) -> Sheet:
    location = request.location
    if (blocks := len(SIGN.findall(text))) > 1:
        raise InputError(
            f"{location}: holds {blocks} blocks, between which the recording stood still. Select "
            "the video's block in LabChart, and export that alone."
        )
    lines = re.sub(r'(?m)[\t ;,]+"?#[*\d].*$', "", text).split("\n")
    found = {at: own for at, line in enumerate(lines[:40]) if (own := _SETTING.match(line))}
    settings = {
        own[1]: [cell.strip('" ') for cell in own[3].rstrip("\t;, ").split(own[2] or "\t")]
        for own in found.values()
    }
    table = table_below(lines, max(found, default=0) + 1, location)
    titles, units = settings.get("ChannelTitle", []), settings.get("UnitName", [])
    # The time, and before it the date, are exported only on request.
    before = ["Date", "Time"][max(0, 2 - table.width + len(titles)) :]
    table = headed(table, [*before, *titles], [*[""] * len(before), *units])
    rate_hz = stated_rate_hz(f"Interval= {' '.join(settings.get('Interval', []))}")
    sheet = table_sheet(table, "a LabChart text export", rate_hz)
    return replace(sheet, start=_start(settings.get("ExcelDateTime", [""])[0]))


def _start(serial_day: str) -> Start | None:
    day = cell_text.parse_number(serial_day.replace(",", "."), ".")
    start_s = serial_day_s(day or np.nan)
    return (start_s, "local") if start_s else None
