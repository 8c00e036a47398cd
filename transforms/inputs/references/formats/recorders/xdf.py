"""XDF, the files of Lab Streaming Layer, through pyxdf. It is given one stream at a time."""

import gzip
import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, BinaryIO, cast

import numpy as np

from rppg.arrays import Floats
from rppg.reference.signal import typical_step_s
from schemas.errors import InputError
from transforms.inputs.parsing.timestamps import Times, is_unix
from transforms.inputs.references.clocks import Placement
from transforms.inputs.references.columns import Column
from transforms.inputs.references.formats.recorders import channels
from transforms.inputs.references.formats.recorders.channels import Marker, Recorder, damage_named
from transforms.inputs.references.formats.recorders.lsl_times import recorder_time_s, without_jitter
from transforms.inputs.references.request import Request
from transforms.inputs.references.series import Sampling
from transforms.inputs.references.time_columns import RATE_TOLERANCE

_MAGIC = b"XDF:"
_HEADER, _SAMPLES, _CLOCK_OFFSET = 2, 3, 4

_Stream = dict[str, Any]


class Xdf(Recorder):
    format = "an XDF file"

    @staticmethod
    def starts(content: bytes) -> bool:
        return content.startswith(_MAGIC)

    def _read_header(self) -> None:
        if self._stream.read(2) == b"\x1f\x8b":
            self._stream.seek(0)
            self._stream = cast(BinaryIO, gzip.GzipFile(fileobj=self._stream))
        self._stream.seek(0)
        if self._stream.read(len(_MAGIC)) != _MAGIC:
            raise ValueError("it does not start as one")
        # By stream and by tag, where each chunk starts and how long it is.
        self._chunks: dict[int, dict[int, list[tuple[int, int]]]] = {}
        for stream, tag, place in self._scan():
            self._chunks.setdefault(stream, {}).setdefault(tag, []).append(place)
        outlines = {n: self._load(n, whole=False) for n, c in self._chunks.items() if _HEADER in c}
        self._outlines = {n: own for n, own in outlines.items() if len(own["time_stamps"])}
        if not (streams := list(self._outlines.values())):
            raise ValueError("it has no samples")
        ends_s = [recorder_time_s(own) for own in list(filter(_nominal_hz, streams)) or streams]
        self._origin_s = min(float(own[0]) for own in ends_s)
        # Times that follow from the rate may be left out, so also go by the chunks' number.
        counted_s = [self._counted_s(number) for number in self._outlines]
        self.duration_s = max(*(float(own[-1]) - self._origin_s for own in ends_s), *counted_s)
        self.start = (self._origin_s, "unix") if is_unix(self._origin_s) else None

    def _scan(self) -> Iterator[tuple[int, int, tuple[int, int]]]:
        """Each whole chunk of a stream, without reading its samples."""
        while head := self._stream.read(1):
            start, width = self._stream.tell() - 1, head[0]
            fields = self._stream.read(width + 6)
            size = 1 + width + int.from_bytes(fields[:width], "little")
            is_sound = width in (1, 4, 8) and len(fields) == width + 6 and size > width + 2
            if not (is_sound and self._stream.seek(start + size - 1) and self._stream.read(1)):
                self._notes.append("The reference is damaged or cut short; its start was read.")
                return
            tag, stream = struct.unpack("<HI", fields[width:])
            if tag in (_HEADER, _SAMPLES, _CLOCK_OFFSET):
                yield stream, tag, (start, size)

    def _load(self, number: int, *, whole: bool = True) -> _Stream:
        """One stream, or only its first and last samples."""
        import pyxdf

        chunks = self._chunks[number]
        samples = chunks.get(_SAMPLES, [])
        places = {chunks[_HEADER][0], *chunks.get(_CLOCK_OFFSET, [])}
        content = io.BytesIO(_MAGIC)
        content.seek(0, 2)
        with damage_named(self.location, self.format):
            for start, size in sorted(
                {*places, *(samples if whole else samples[:2] + samples[-1:])}
            ):
                self._stream.seek(start)
                content.write(self._stream.read(size))
            content.seek(0)
            loaded = pyxdf.load_xdf(content, synchronize_clocks=False, dejitter_timestamps=False)
            stream: _Stream = loaded[0][0]
        return stream

    def _counted_s(self, number: int) -> float:
        outline, sizes = self._outlines[number], [own[1] for own in self._chunks[number][_SAMPLES]]
        share = sum(sizes[at] for at in {0, 1 % len(sizes), len(sizes) - 1}) / sum(sizes)
        return len(outline["time_stamps"]) / share / (_nominal_hz(outline) or np.inf)

    def placement(self, request: Request) -> Placement:
        """Frame times that lie inside the recording are on its clock."""
        if request.clock and (video_s := request.clock.origin_s) and not self.start:
            start_s = self._origin_s - video_s
            if -self.duration_s < start_s + request.source.offset_s < request.clock.duration_s:
                return Placement(start_s, "on the clock of the frame times", by_clock=True)
        return super().placement(request)

    def _columns(self, request: Request) -> list[Column]:
        columns: list[Column] = []
        for number, outline in self._outlines.items():
            if _text(outline["info"], "channel_format") == "string":
                continue
            info, load = outline["info"], cache(partial(self._stretch, number, request))
            name, kind = _text(info, "name"), _text(info, "type")
            described = _child(_child(info, "desc"), "channels").get("channel", [])
            count = int(_text(info, "channel_count"))
            for index in range(count):
                own = (described[index] if index < len(described) else None) or {}
                label, read = _text(own, "label"), partial(_channel_of, load, index)
                column = channels.channel(
                    label, index + 1, read, _text(own, "unit"), _nominal_hz(outline)
                )
                columns.append(
                    replace(
                        column,
                        label=f"{column.label} of " * (count > 1 or bool(label))
                        + f"stream '{name}'",
                        within=tuple(filter(None, (name, kind, _text(own, "type")))),
                    )
                )
        return columns

    def _stretch(self, number: int, request: Request) -> tuple[Any, Sampling]:
        stream, placement = self._load(number), self.placement(request)
        time_s = without_jitter(recorder_time_s(stream), _nominal_hz(stream)) - self._origin_s
        rate_hz, given_hz = 1 / typical_step_s(time_s), request.source.rate_hz
        if given_hz and abs(rate_hz / given_hz - 1) > RATE_TOLERANCE:
            raise InputError(
                f"{self.location}: its times imply {rate_hz:.4g} samples a second, but "
                f"reference_hz is {given_hz:g}. Remove reference_hz."
            )
        first_s, last_s = channels.needed_s(placement, request)
        near = (time_s >= first_s) & (time_s <= last_s)
        sampling = Sampling(Times(time_s, 0.0, "own"), rate_hz, "the stream's own times")
        return stream["time_series"][near], channels.placed(sampling, time_s[near], placement)

    def markers(self) -> list[Marker]:
        """The samples of every stream of text, and of irregular streams that are called markers."""
        markers = []
        for number, outline in self._outlines.items():
            info = outline["info"]
            is_marked = _text(info, "type").lower().startswith(("marker", "event"))
            if _text(info, "channel_format") == "string" or (
                is_marked and not _nominal_hz(outline)
            ):
                stream = self._load(number)
                onsets_s = (recorder_time_s(stream) - self._origin_s).tolist()
                for onset_s, (code, *_) in zip(onsets_s, stream["time_series"], strict=True):
                    markers.append(
                        Marker(onset_s, None, code if isinstance(code, str) else f"{code:g}")
                    )
        return markers


def _child(element: Any, tag: str) -> Any:
    return (element.get(tag) or [None])[0] or {} if isinstance(element, dict) else {}


def _text(element: Any, tag: str) -> str:
    return str(_child(element, tag) or "")


def _nominal_hz(stream: _Stream) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _channel_of(load: Callable[[], tuple[Any, Sampling]], index: int) -> tuple[Floats, Sampling]:
    values, sampling = load()
    return values[:, index].astype(np.float64), sampling
