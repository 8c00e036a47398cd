"""EDF, EDF+ and BDF files, through edfio.

edfio is given a few data records at a time, as it would otherwise hold every channel of a whole BDF
file in memory.
"""

import datetime
import re
import warnings
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from rppg.arrays import Floats, Ints
from transforms.inputs.parsing.timestamps import moment_s
from transforms.inputs.references.columns import Column, Start
from transforms.inputs.references.formats import recorder
from transforms.inputs.references.formats.recorder import (
    Marker,
    Recorder,
    idle_level,
    parse_errors_explained,
)
from transforms.inputs.references.request import Request
from transforms.inputs.references.sampling import even_sampling
from transforms.inputs.references.series import Sampling

_BLOCK_BYTES = 2**23
_FIELD_BYTES = 256
# The bytes of a signal's header fields that precede its number of samples per record.
_BEFORE_COUNT_BYTES = 216
# What recorders write for a date that is unknown or withheld.
_PLACEHOLDER_DATES = tuple(datetime.date(year, 1, 1) for year in (1970, 1985, 2000))


class Edf(Recorder):
    format = "an EDF or BDF file"

    @staticmethod
    def starts(content: bytes) -> bool:
        """Whether `content` starts with an EDF or BDF header."""
        return re.match(rb"(?s)(0 {7}|\xffBIOSEMI).{160}(\d\d\D\d\d\D\d\d){2}", content) is not None

    def _read_header(self) -> None:
        """Check the EDF or BDF signature, and read the layout of the data records."""
        header = self._stream.read(_FIELD_BYTES)
        if not header.startswith((b"0 ", b"\xffBIOSEMI")):
            is_eyelink = header.startswith(b"SR_RESEARCH")
            raise ValueError("it is an eye tracker's" if is_eyelink else "it does not start as one")
        count = int(header[252:])
        self._header = header + self._stream.read(count * _FIELD_BYTES)
        self._is_bdf = header[0] == 0xFF
        at = _FIELD_BYTES + count * _BEFORE_COUNT_BYTES
        samples = [int(self._header[at + 8 * signal :][:8]) for signal in range(count)]
        ends = np.cumsum([0, *samples]) * (3 if self._is_bdf else 2)
        labels = [self._header[_FIELD_BYTES + 16 * signal :][:16] for signal in range(count)]
        self._record_bytes = int(ends[-1])
        self._annotations_offset = next(
            (int(ends[at]) for at, label in enumerate(labels) if b"DF Annotations" in label), None
        )
        self._records = (self._stream.seek(0, 2) - len(self._header)) // self._record_bytes
        if self._records < 1:
            raise ValueError("it has no data records")
        if self._records < (stated := int(header[236:244])):
            self._notes.append(
                f"The reference is cut short: it has {self._records:,} of its {stated:,} records."
            )
        self._first = self._decode(0, 1)
        self._record_s = float(self._first.data_record_duration)
        self.start = _start(self._first)
        self.duration_s = float(self._onsets_s[-1]) + self._record_s

    @cached_property
    def _onsets_s(self) -> Floats:
        """The start of each data record. A discontinuous file (EDF+D) states them."""
        if self._annotations_offset is None or self._header[196:197] != b"D":
            return np.arange(self._records) * self._record_s
        onsets_s: Floats = np.array(
            [self._stated_onset_s(record) for record in range(self._records)]
        )
        return onsets_s - float(onsets_s[0])

    def _stated_onset_s(self, record: int) -> float:
        """A record's start by its first annotation, or by its number if the file has none."""
        if self._annotations_offset is None:
            return record * self._record_s
        self._stream.seek(
            len(self._header) + record * self._record_bytes + self._annotations_offset
        )
        return float(self._stream.read(32).partition(b"\x14")[0])

    def _decode(self, first: int, count: int) -> Any:
        """`count` records from `first` on, parsed by edfio as a file of their own."""
        import edfio

        self._stream.seek(len(self._header) + first * self._record_bytes)
        header = self._header[:236] + b"%-8d" % count + self._header[244:]
        read = edfio.read_bdf if self._is_bdf else edfio.read_edf
        return read(
            header + self._stream.read(count * self._record_bytes), header_encoding="latin-1"
        )

    def _blocks(self, first: int, end: int) -> Iterator[tuple[int, Any]]:
        """The records from `first` to `end` in decoded blocks, each after its starting index."""
        step = max(1, _BLOCK_BYTES // self._record_bytes)
        for record in range(first, end, step):
            yield record, self._decode(record, min(step, end - record))

    def _columns(self, request: Request) -> list[Column]:
        """A column for each signal, whose samples are read only if it is chosen."""
        return [
            recorder.channel(
                signal.label,
                index + 1,
                partial(self._stretch, index, request),
                signal.physical_dimension,
                signal.sampling_frequency,
            )
            for index, signal in enumerate(self._first.signals)
        ]

    def _stretch(self, index: int, request: Request) -> tuple[Floats, Sampling]:
        """The values and times of one signal during the video."""
        signal = self._first.signals[index]
        sampling = even_sampling(0, signal.sampling_frequency, request)
        onsets_s = self._onsets_s * signal.sampling_frequency / sampling.rate_hz
        within_s = np.arange(signal.samples_per_data_record) / sampling.rate_hz
        placement = self.placement(request)
        first, end = np.searchsorted(onsets_s, recorder.needed_s(placement, request)).tolist()
        first = max(0, first - 1)
        with (
            parse_errors_explained(self.location, self.format),
            warnings.catch_warnings(action="ignore"),
        ):
            parts = [block.signals[index].data for _, block in self._blocks(first, end)]
        time_s = (onsets_s[first:end, None] + within_s).ravel()
        return np.concatenate([[], *parts]), recorder.placed(sampling, time_s, placement)

    def markers(self) -> dict[str, list[Marker]]:
        """Its annotations, and the trigger codes in BioSemi's Status channel."""
        markers, codes = [], []
        has_status = self._is_bdf and "Status" in self._first.labels
        for record, block in self._blocks(0, self._records):
            # edfio counts from the first record that it is given.
            shift_s = self._stated_onset_s(record) - self._stated_onset_s(0)
            markers += [
                Marker(annotation.onset + shift_s, annotation.duration, annotation.text)
                for annotation in block.annotations
            ]
            if has_status:
                codes.append(block.get_signal("Status").digital & 0xFFFF)
        if has_status:
            rate_hz = self._first.get_signal("Status").sampling_frequency
            markers += _triggers(np.concatenate(codes), rate_hz)
        return {"": markers}


def _triggers(levels: Ints, rate_hz: float) -> list[Marker]:
    """A marker wherever a trigger channel changes to a level other than its idle one."""
    starts = np.append(0, np.flatnonzero(np.diff(levels)) + 1)
    lengths_s = np.diff(starts, append=len(levels)) / rate_hz
    codes = levels[starts].tolist()
    idle = idle_level(codes, lengths_s.tolist())
    if idle is None:
        # Codes are held for long, so the commonest may well be one of them.
        idle = 0 if 0 in codes else codes[0]
    # Unconnected inputs read high, and so add the same bits to the idle level and to every code.
    return [
        Marker(start / rate_hz, None, str(code - idle if code & idle == idle else code))
        for start, code in zip(starts[1:].tolist(), codes[1:], strict=True)
        if code not in (idle, 0)
    ]


def _start(edf: Any) -> Start | None:
    """When the recording started. None if the date is invalid or a placeholder."""
    try:
        with warnings.catch_warnings(action="ignore"):
            moment = datetime.datetime.combine(edf.startdate, edf.starttime)
    except ValueError:
        return None
    return None if moment.date() in _PLACEHOLDER_DATES else moment_s(moment)
