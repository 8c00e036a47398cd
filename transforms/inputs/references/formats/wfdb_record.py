"""PhysioNet's WFDB records and their beat labels, through wfdb."""

import datetime
import os
import shutil
import tempfile
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from rppg.arrays import Floats
from schemas.errors import InputError
from transforms.inputs.listing.companions import WFDB_BEAT_SUFFIXES, wfdb_files
from transforms.inputs.parsing.text import input_errors
from transforms.inputs.parsing.timestamps import Times, moment_s
from transforms.inputs.references.columns import Sheet, Start
from transforms.inputs.references.formats import recorder
from transforms.inputs.references.formats.recorder import parse_errors_explained
from transforms.inputs.references.formats.text_tables import BEAT_LABELS
from transforms.inputs.references.request import Request
from transforms.inputs.references.series import Series
from transforms.storage import files

_FORMAT = "a WFDB record"
# A name that no file of a record can have.
_STAGED = "the+record"


def read(header: str, request: Request, resources: ExitStack) -> Sheet | Series:
    """The channels of the record with this `header`, or its beats if a label file was named."""
    import wfdb

    location, (_, *parts) = request.location, wfdb_files(header)
    folder = resources.enter_context(tempfile.TemporaryDirectory())
    record = os.path.join(folder, _STAGED)
    _stage(header, f"{record}.hea")
    if files.suffix(location) in WFDB_BEAT_SUFFIXES and location not in parts:
        _stage(location, f"{record}.atr")
        with parse_errors_explained(location, "a WFDB annotation file"):
            return _beats(wfdb.rdann(record, "atr"), _start(wfdb.rdheader(record)), location)
    for part in dict.fromkeys(parts):
        _stage(part, os.path.join(folder, files.name(part)))
    with parse_errors_explained(header, _FORMAT):
        described = wfdb.rdheader(record, rd_segments=True)
        signals = next(filter(None, getattr(described, "segments", None) or [described]))
        frames = described.sig_len or wfdb.rdrecord(record, channels=[0]).sig_len
        start, columns = _start(described), []
        for index, name in enumerate(signals.sig_name or ()):
            per_frame = signals.samps_per_frame[index] or 1
            samples = partial(_samples, record, header, index, per_frame, described.sig_len)
            rate_hz = float(described.fs * per_frame)
            stretch = partial(
                recorder.even_stretch, samples, frames * per_frame, rate_hz, start, request
            )
            unit = signals.units[index] or ""
            columns.append(recorder.channel(name or "", index + 1, stretch, unit, rate_hz))
        duration_s = frames / described.fs
    return Sheet(
        location=location, format=_FORMAT, columns=columns, start=start, duration_s=duration_s
    )


def _stage(location: str, target: str) -> None:
    """Link or copy a file to a plain local name: wfdb takes `*`, `[` and `::` as syntax."""
    if not files.exists(location):
        raise InputError(f"{location}: no such file. Keep a WFDB record's files in one folder.")
    with input_errors(location), files.open_binary(location) as stream:
        if files.is_url(location):
            with open(target, "wb") as copy:
                shutil.copyfileobj(stream, copy)
        else:
            os.symlink(os.path.abspath(location), target)


def _samples(
    record: str, header: str, index: int, per_frame: int, frames: int | None, first: int, end: int
) -> Floats:
    """The samples from `first` to `end` of channel `index`, which has `per_frame` a frame."""
    import wfdb

    with parse_errors_explained(header, _FORMAT):
        # Without a stated length, wfdb reads only to the end.
        span = {"sampfrom": first // per_frame, "sampto": -(-end // per_frame) if frames else None}
        signal = wfdb.rdrecord(record, channels=[index], smooth_frames=False, **span).e_p_signal
        if not signal:
            return np.full(end - first, np.nan)  # None of these segments has the channel.
        values: Floats = signal[0][first % per_frame :][: end - first]
    return values


def _start(described: Any) -> Start | None:
    """When the record started. None if, as in most, the date is withheld or shifted."""
    date, time = described.base_date, described.base_time
    if date is None or time is None or not 2000 < date.year < 2100:
        return None
    return moment_s(datetime.datetime.combine(date, time))


def _beats(labels: Any, start: Start | None, location: str) -> Series:
    """The intervals between the beat labels of an annotation file."""
    time_s = (
        np.unique(labels.sample[[symbol in BEAT_LABELS for symbol in labels.symbol]]) / labels.fs
    )
    return Series(
        location=location,
        kind="intervals",
        values=np.diff(time_s, prepend=np.nan),
        times=Times(time_s, *(start or (0.0, "own"))),
        label="WFDB beat labels",
        timed_by="the beats themselves",
    )
