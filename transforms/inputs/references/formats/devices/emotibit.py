"""EmotiBit: the raw log of its card, and the files of one signal each that DataParser makes."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from rppg.arrays import Floats
from rppg.reference.signal import typical_step_s
from schemas.errors import InputError
from transforms.inputs.parsing.table import Table
from transforms.inputs.parsing.timestamps import Times
from transforms.inputs.references.columns import Column, Sheet
from transforms.inputs.references.formats.text_tables import table_sheet
from transforms.inputs.references.headings import Role
from transforms.inputs.references.request import Request
from transforms.inputs.references.series import Sampling

# A packet: its time in ms, its number, its length, its tag, two more numbers, and its samples.
SIGN = re.compile(r"\A(?:\d+,\d+,\d+,[A-Z][A-Z\d%],\d+,\d+(?:,.*)?\n+){3}")

_LIGHTS = ("PG", "PI", "PR")
_ROLES: dict[str, Role] = {"PG": "ppg", "PI": "ppg", "PR": "ppg", "BI": "intervals", "HR": "rate"}


def recognise(table: Table) -> Sheet | None:
    """A file of DataParser's. Its last heading is the signal's tag: PI is no perfusion index."""
    names = [name.replace("_", "") for name in table.names]
    if not {"emotibittimestamp", "typetag"} <= {*names}:
        return None
    sheet = table_sheet(table, "an EmotiBit file")
    headed = [at for at, name in enumerate(names) if name.upper() in _ROLES]
    value = headed[0] if headed else table.width - 1
    tag = (names[value] if headed else table.text(names.index("typetag"))[0]).upper()
    if tag not in _ROLES:
        raise InputError(
            f"{table.location}: holds EmotiBit's {tag}, which is no heart signal. Use the file "
            "whose name ends in PG, PI or PR."
        )
    # The device's own clock counts from when it was switched on.
    clocks = [own for own in sheet.with_role("time") if (own.values > 1e9).any()]
    clocks = clocks or sheet.with_role("time")
    columns = [
        own if own in clocks else replace(own, stated_role="other", is_time=False)
        for own in sheet.columns
    ]
    columns[value] = replace(columns[value], stated_role=_ROLES[tag])
    return replace(sheet, columns=columns)


def read(text: str, request: Request) -> Sheet:
    """The PPG of a raw log."""
    columns = []
    for tag in _LIGHTS:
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
                    read_sampling=partial(_sampling, stamps_s, [len(own) for own in samples]),
                )
            )
    if not columns:
        raise InputError(f"{request.location}: is an EmotiBit log without a PPG. Check the file.")
    return Sheet(location=request.location, format="an EmotiBit raw log", columns=columns)


def _sampling(stamps_s: Floats, counts: list[int]) -> Sampling:
    """A packet bears the time of its last sample."""
    last_s = np.repeat(stamps_s, counts)
    step_s = typical_step_s(last_s)
    time_s = last_s - step_s * np.concatenate([np.arange(count)[::-1] for count in counts])
    timing = "its first sample at the first frame"
    return Sampling(Times(time_s - time_s[0], 0.0, "own"), 1 / step_s, "its packets' times", timing)
