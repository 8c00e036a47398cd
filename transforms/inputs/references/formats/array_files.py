"""The series in a NumPy, MATLAB or HDF5 file, with the rates and labels stored beside them."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rppg.arrays import Floats
from transforms.inputs.listing import roles
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.arrays import ArrayPath, NestedArrays, read_nested_arrays
from transforms.inputs.parsing.timestamps import numeric_times, unit_named
from transforms.inputs.references.columns import KINDS, Column, Sheet, name_of, role_of
from transforms.inputs.references.formats.text_tables import RATE_NAME
from transforms.storage import files

_TIME_ARRAY = re.compile(r"^ts?$|^t_|_ts?$|time")
_LABELS = re.compile(r"(chan(nel)?s?|ch|sig|column)?_?(labels?|names|titles)|channels|columns")
_MAX_CHANNELS = 300


def array_sheet(location: str) -> Sheet:
    """A column for each vector in the file, and for each channel of a matrix."""
    arrays = read_nested_arrays(location)
    numeric = {path: array.squeeze() for path, array in arrays.items() if array.dtype.kind in "iuf"}
    if {("data",), ("datastart",), ("dataend",), ("samplerate",)} <= {*numeric}:
        columns = list(_labchart_channels(arrays, location))
        return Sheet(location=location, format="a LabChart MAT export", columns=columns)
    columns = []
    for path, array in numeric.items():
        if array.ndim == 1:
            heading = "" if files.suffix(location) == ".npy" else path[-1]
            label, rate_hz = f"array '{'.'.join(path)}'", _rate_hz(arrays, path)
            columns.append(_column(array, heading, label, path[:-1], rate_hz, location))
    for path, array in numeric.items():
        if array.ndim == 2 and 0 < min(array.shape) <= min(_MAX_CHANNELS, max(array.shape) / 4):
            columns += _channels(arrays, path, array, location)
    return Sheet(location=location, format="a file of arrays", columns=columns)


def _column(
    array: NDArray[Any],
    heading: str,
    label: str,
    within: ArrayPath,
    rate_hz: float | None,
    location: str,
) -> Column:
    """One named array as a column, which counts as times if its name says so."""
    plain = cell_text.plain_name(heading)
    values: Floats = array.astype(np.float64)
    return Column(
        heading=heading,
        label=label,
        read_numbers=values.copy,
        within=within,
        stated_rate_hz=rate_hz,
        is_time=_TIME_ARRAY.search(plain) is not None,
        read_times=partial(numeric_times, values, f"{location}: {label}", unit_s=unit_named(plain)),
    )


def _channels(
    arrays: NestedArrays, path: ArrayPath, matrix: NDArray[Any], location: str
) -> Iterator[Column]:
    """A column for each series along a matrix's longer axis, named by a list of labels if any."""
    if files.suffix(location) != ".npy" and roles.names_traces(roles.words(path[-1])):
        return
    channels = matrix if len(matrix) < len(matrix.T) else matrix.T
    beside = (
        other
        for other in arrays
        if other[:-1] == path[:-1] and _LABELS.fullmatch(other[-1].lower())
    )
    lists = (_texts(arrays[other]) for other in beside)
    names = next((texts for texts in lists if len(texts) == len(channels)), [""] * len(channels))
    for number, (values, name) in enumerate(zip(channels, names, strict=True), 1):
        label = f"channel {f'{name!r}' if name else number} of '{'.'.join(path)}'"
        # A matrix called ppg may hold its times too.
        within = path[:-1] if (np.diff(values.astype(np.float64)) >= 0).all() else path
        yield _column(values, name, label, within, _rate_hz(arrays, path), location)


def _texts(array: NDArray[Any]) -> list[str]:
    """The strings in an array of text or a MATLAB cell array. Empty for numbers."""
    cells = [np.ravel(cell) for cell in array.ravel()] if array.dtype.kind in "OSU" else []
    firsts = [cell[0] if len(cell) else "" for cell in cells]
    return [
        (c.decode(errors="replace") if isinstance(c, bytes) else str(c)).strip() for c in firsts
    ]


def _rate_hz(arrays: NestedArrays, path: ArrayPath) -> float | None:
    """The sampling rate stored nearest to the array: in its attributes, its struct or the file."""
    role = role_of(name_of(path[-1]))
    for depth in range(len(path), -1, -1):
        numbers = {
            cell_text.plain_name(other[-1]): float(array.item())
            for other, array in arrays.items()
            if other[:-1] == path[:depth] and array.size == 1 and array.dtype.kind in "iuf"
        }
        rates = {
            rest: number
            for name, number in numbers.items()
            if number > 0 and (rest := re.sub(rf"(^|_){RATE_NAME}(_|$)", "", name)) != name
        }
        # fs_ppg is the rate of ppg alone.
        for rest in sorted(rates, key=len, reverse=True):
            is_named = rest == cell_text.plain_name(path[-1])
            if not rest or is_named or (role in KINDS and role_of(rest) == role):
                return rates[rest]
        units = _texts(arrays.get((*path[:depth], "isi_units"), np.empty(0)))
        if numbers.get("isi", 0) > 0 and units and (unit_s := unit_named(units[0])):
            return 1 / (numbers["isi"] * unit_s)  # as AcqKnowledge exports it
    return None


def _labchart_channels(arrays: NestedArrays, location: str) -> Iterator[Column]:
    """The channels of a LabChart MAT export, which concatenates all their blocks in one array."""
    data, starts, ends, rates_hz = (
        arrays[name,] for name in ("data", "datastart", "dataend", "samplerate")
    )
    titles, blocks = _texts(arrays.get(("titles",), np.empty(0))), starts.shape[1]
    for (channel, block), start in np.ndenumerate(starts):
        if start > 0:
            title = titles[channel] if channel < len(titles) else ""
            label = f"channel {title!r}" + f" of block {block + 1}" * (blocks > 1)
            values = data.ravel()[int(start) - 1 : int(ends[channel, block])]
            yield _column(values, title, label, (), float(rates_hz[channel, block]), location)
