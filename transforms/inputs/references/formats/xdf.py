"""XDF, the files of Lab Streaming Layer, through pyxdf, which is given one stream at a time.

Clock synchronisation and jitter removal are done here. pyxdf's last release for NumPy 1 misplaces
samples after a clock reset, and spreads a dropout of up to 500 samples over the whole stream.
"""

import gzip
import io
import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, BinaryIO, cast

import numpy as np
import scipy

from rppg.arrays import Floats
from rppg.reference.recognition import FASTEST_BEATS_HZ
from rppg.reference.sample_clock import times_by_count
from rppg.reference.signal import typical_step_s
from schemas.errors import InputError
from transforms.inputs.parsing.timestamps import Times, is_unix
from transforms.inputs.references.alignment import Placement
from transforms.inputs.references.columns import Column
from transforms.inputs.references.formats import recorder
from transforms.inputs.references.formats.recorder import Marker, Recorder, parse_errors_explained
from transforms.inputs.references.request import Request
from transforms.inputs.references.sampling import timed_by_count
from transforms.inputs.references.series import Sampling
from transforms.inputs.references.time_columns import RATE_TOLERANCE

_MAGIC = b"XDF:"
_HEADER, _SAMPLES, _CLOCK_OFFSET = 2, 3, 4
# This much of the earliest stream is read to find when the recording started.
_OPENING_S = 60.0

_Stream = dict[str, Any]
# Where a chunk starts in the file, and its size.
_Chunk = tuple[int, int]


class Xdf(Recorder):
    format = "an XDF file"

    @staticmethod
    def starts(content: bytes) -> bool:
        return content.startswith(_MAGIC)

    def _read_header(self) -> None:
        """Index the file's chunks by stream, and load each stream's first and last samples."""
        if self._stream.read(2) == b"\x1f\x8b":
            self._stream.seek(0)
            self._stream = cast(BinaryIO, gzip.GzipFile(fileobj=self._stream))
        self._stream.seek(0)
        if self._stream.read(len(_MAGIC)) != _MAGIC:
            raise ValueError("it does not start as one")
        # By stream and by tag.
        self._chunks: dict[int, dict[int, list[_Chunk]]] = {}
        for stream, tag, place in self._scan():
            self._chunks.setdefault(stream, {}).setdefault(tag, []).append(place)
        previews = {n: self._load(n, _ends) for n, c in self._chunks.items() if _HEADER in c}
        self._previews = {
            n: preview for n, preview in previews.items() if len(preview["time_stamps"])
        }
        if not self._previews:
            raise ValueError("it has no samples")
        regular = {n: preview for n, preview in self._previews.items() if _nominal_hz(preview)}
        ends_s = {n: recorder_time_s(preview) for n, preview in (regular or self._previews).items()}
        self._origin_s = self._first_sample_s(min(ends_s, key=lambda number: ends_s[number][0]))
        # Times that follow from the rate may be left out, so also go by the chunks' number.
        counted_s = [self._counted_s(number) for number in self._previews]
        self.duration_s = max(
            *(float(stream_ends_s[-1]) - self._origin_s for stream_ends_s in ends_s.values()),
            *counted_s,
        )
        self.start = (self._origin_s, "unix") if is_unix(self._origin_s) else None

    def _scan(self) -> Iterator[tuple[int, int, _Chunk]]:
        """The stream, tag, start and size of each complete chunk, without reading its samples."""
        while head := self._stream.read(1):
            start, width = self._stream.tell() - 1, head[0]
            fields = self._stream.read(width + 6)
            size = 1 + width + int.from_bytes(fields[:width], "little")
            is_valid = width in (1, 4, 8) and len(fields) == width + 6 and size > width + 2
            if not (is_valid and self._stream.seek(start + size - 1) and self._stream.read(1)):
                self._notes.append("The reference is damaged or cut short; its start was read.")
                return
            tag, stream = struct.unpack("<HI", fields[width:])
            if tag in (_HEADER, _SAMPLES, _CLOCK_OFFSET):
                yield stream, tag, (start, size)

    def _load(self, number: int, select: Callable[[list[_Chunk]], list[_Chunk]] = list) -> _Stream:
        """Parse one stream, with those of its chunks of samples that `select` returns."""
        import pyxdf

        chunks = self._chunks[number]
        samples = chunks.get(_SAMPLES, [])
        places = {chunks[_HEADER][0], *chunks.get(_CLOCK_OFFSET, [])}
        content = io.BytesIO(_MAGIC)
        content.seek(0, 2)
        with parse_errors_explained(self.location, self.format):
            for start, size in sorted({*places, *select(samples)}):
                self._stream.seek(start)
                content.write(self._stream.read(size))
            content.seek(0)
            loaded = pyxdf.load_xdf(content, synchronize_clocks=False, dejitter_timestamps=False)
            stream: _Stream = loaded[0][0]
        return stream

    def _first_sample_s(self, number: int) -> float:
        """When a stream's first sample was taken, which may be well before it was stamped."""
        preview = self._previews[number]
        if (nominal_hz := _nominal_hz(preview)) <= FASTEST_BEATS_HZ:
            return float(recorder_time_s(preview)[0])
        share = _OPENING_S / self._counted_s(number)
        opening = self._load(number, lambda chunks: chunks[: math.ceil(share * len(chunks))])
        return float(times_by_count(recorder_time_s(opening), nominal_hz).time_s[0])

    def _counted_s(self, number: int) -> float:
        """A stream's duration, estimated from the size of its chunks and its nominal rate."""
        preview, sizes = (
            self._previews[number],
            [chunk[1] for chunk in self._chunks[number][_SAMPLES]],
        )
        share = sum(sizes[at] for at in {0, 1 % len(sizes), len(sizes) - 1}) / sum(sizes)
        return len(preview["time_stamps"]) / share / (_nominal_hz(preview) or np.inf)

    def placement(self, request: Request) -> Placement:
        """By the LSL clock if the frame times fall within the recording; else as any recorder."""
        if request.clock and (video_s := request.clock.origin_s) and not self.start:
            start_s = self._origin_s - video_s
            if -self.duration_s < start_s + request.source.offset_s < request.clock.duration_s:
                return Placement(start_s, "on the clock of the frame times", by_clock=True)
        return super().placement(request)

    def _columns(self, request: Request) -> list[Column]:
        """A column for each channel of each numeric stream, read only if it is chosen."""
        columns: list[Column] = []
        for number, preview in self._previews.items():
            if _text(preview["info"], "channel_format") == "string":
                continue
            info, load = preview["info"], cache(partial(self._stretch, number, request))
            name, kind = _text(info, "name"), _text(info, "type")
            described = _child(_child(info, "desc"), "channels").get("channel", [])
            count = int(_text(info, "channel_count"))
            for index in range(count):
                channel = (described[index] if index < len(described) else None) or {}
                label, read = _text(channel, "label"), partial(_channel_of, load, index)
                column = recorder.channel(
                    label, index + 1, read, _text(channel, "unit"), _nominal_hz(preview)
                )
                columns.append(
                    replace(
                        column,
                        label=f"{column.label} of " * (count > 1 or bool(label))
                        + f"stream '{name}'",
                        within=tuple(filter(None, (name, kind, _text(channel, "type")))),
                    )
                )
        return columns

    def _stretch(self, number: int, request: Request) -> tuple[Any, Sampling]:
        """One stream's samples, as (time, channel), and their times, during the video."""
        stream, placement = self._load(number), self.placement(request)
        time_s = recorder_time_s(stream) - self._origin_s
        sampling = Sampling(
            Times(time_s, 0.0, "own"), 1 / typical_step_s(time_s), "the stream's own times"
        )
        # Slower streams, such as a heart rate each second, claim a rate that they do not keep.
        if (nominal_hz := _nominal_hz(stream)) > FASTEST_BEATS_HZ:
            sampling = timed_by_count(sampling, nominal_hz)
        time_s, rate_hz, given_hz = (
            sampling.times.elapsed_s,
            sampling.rate_hz,
            request.source.rate_hz,
        )
        if given_hz and abs(rate_hz / given_hz - 1) > RATE_TOLERANCE:
            raise InputError(
                f"{self.location}: its times imply {rate_hz:.4g} samples a second, but "
                f"reference_hz is {given_hz:g}. Remove reference_hz."
            )
        first_s, last_s = recorder.needed_s(placement, request)
        near = (time_s >= first_s) & (time_s <= last_s)
        return stream["time_series"][near], recorder.placed(sampling, time_s[near], placement)

    def markers(self) -> dict[str, list[Marker]]:
        """The samples of every stream of text, and of irregular streams that are called markers."""
        markers: dict[str, list[Marker]] = {}
        for number, preview in self._previews.items():
            info = preview["info"]
            is_text = _text(info, "channel_format") == "string"
            is_marked = _text(info, "type").lower().startswith(("marker", "event"))
            if is_text or (is_marked and not _nominal_hz(preview)):
                stream = self._load(number)
                onsets_s = (recorder_time_s(stream) - self._origin_s).tolist()
                markers.setdefault(_text(info, "name"), []).extend(
                    Marker(onset_s, None, code if isinstance(code, str) else f"{code:g}")
                    for onset_s, (code, *_) in zip(onsets_s, stream["time_series"], strict=True)
                )
        return markers


def _ends(chunks: list[_Chunk]) -> list[_Chunk]:
    return chunks[:2] + chunks[-1:]


def _child(element: Any, tag: str) -> Any:
    """The first child with this tag in pyxdf's form of an XML element, or an empty one."""
    return (element.get(tag) or [None])[0] or {} if isinstance(element, dict) else {}


def _text(element: Any, tag: str) -> str:
    return str(_child(element, tag) or "")


def _nominal_hz(stream: _Stream) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _channel_of(load: Callable[[], tuple[Any, Sampling]], index: int) -> tuple[Floats, Sampling]:
    values, sampling = load()
    return values[:, index].astype(np.float64), sampling


# A step back by more than this is a computer's restart, not jitter.
_RESET_S = 5.0


def recorder_time_s(stream: dict[str, Any]) -> Floats:
    """A stream's times on the recording computer's clock, by the offsets logged between the two."""
    time_s = np.array(stream["time_stamps"], np.float64)
    measured_s, offset_s = (np.array(stream[name]) for name in ("clock_times", "clock_values"))
    if not len(measured_s):
        return time_s
    runs = np.split(np.arange(len(measured_s)), np.flatnonzero(np.diff(measured_s) < 0) + 1)
    parts = np.split(time_s, np.flatnonzero(np.diff(time_s) < -_RESET_S) + 1)
    for at, part in enumerate(parts):
        nearest = min(runs, key=lambda run: np.abs(measured_s[run] - part[0]).min())
        run = runs[at] if len(runs) == len(parts) else nearest
        steady_s = scipy.ndimage.median_filter(offset_s[run], 5, mode="mirror")
        part += np.interp(part, measured_s[run], steady_s)
    return time_s
