"""BIDS physiological recordings: a table without a header, which a JSON sidecar describes."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

from schemas.errors import InputError
from transforms.inputs.listing.companions import bids_sidecars
from transforms.inputs.parsing.table import Table
from transforms.inputs.parsing.text import read_text
from transforms.inputs.references.columns import Sheet
from transforms.inputs.references.formats.text_tables import headed, table_sheet
from transforms.inputs.references.request import Request
from transforms.inputs.references.sampling import even_sampling
from transforms.inputs.references.series import Sampling
from transforms.storage import files


def recognise(table: Table, request: Request) -> Sheet | None:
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
        own.get("Units", "") if isinstance(own, dict) else "" for own in map(described.get, names)
    ]
    sheet = table_sheet(headed(table, names, list(map(str, units))), "a BIDS recording", rate_hz)
    sampling = partial(_sampling, len(table), rate_hz, start_s, request)
    return replace(sheet, columns=[replace(own, read_sampling=sampling) for own in sheet.columns])


def _sampling(rows: int, rate_hz: float, start_s: float, request: Request) -> Sampling:
    """StartTime counts from the start of the run, which is taken to be the video's."""
    even = even_sampling(rows, rate_hz, request)
    times = even.times._replace(elapsed_s=even.times.elapsed_s + start_s)
    timing = f"{even.rate_hz:g} Hz from its StartTime, {start_s:+g} s from the first frame"
    return replace(even, times=times, timing=timing)
