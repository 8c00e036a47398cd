"""Decoding any frames of a video file, each under the number that a full pass would give it.

One pass over a video's packets, without decoding: its frames, their times and its keyframes.
"""

import heapq
import re
from array import array
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import av
import numpy as np
from av.container import InputContainer
from av.video.frame import PictureType

from rppg.arrays import Bools, Ints
from rppg.imaging.picture import PlanarPicture
from schemas.errors import InputError
from transforms.inputs.video import limits
from transforms.inputs.video.readers.container import open_video
from transforms.inputs.video.readers.pixels import bit_depth, picture_of
from transforms.inputs.video.readers.reader import Encoding, OwnTimes, PackedInts, Reader

# The number of a packet that is decoded but never shown, as before the start of a trimmed file.
HIDDEN = -1
# No codec delays a frame by more than this.
_MAX_DELAY_FRAMES = 16
_SEEK_TRIES = 3
# An AVI's index points at the header before each packet.
_CHUNK_HEADER_BYTES = 8
_INTRA = (PictureType.I, PictureType.SI, PictureType.BI)


# Generic only to the type checker.
_Packet: TypeAlias = "av.Packet[Any]"


def video_packets(container: InputContainer, stream: av.VideoStream) -> Iterator[_Packet]:
    """The packets up to the end of the file, or up to damage that hides the rest."""
    try:
        for packet in container.demux(stream):
            if packet.size:
                yield packet
    except av.FFmpegError:
        return


class EncodedVideo(Reader):
    kind: Literal["video"] = "video"
    # For each packet, in the file's order, the number of its frame.
    numbers: PackedInts
    # False where the file's times do not tell in which order packets are shown, as in AVI.
    order_is_known: bool
    # For each frame. Empty if the file has no times.
    stamps: PackedInts
    tick_s: float
    size_px: tuple[int, int]
    # For each keyframe to seek to: its packet, its place in the file and its time.
    key_packets: PackedInts
    key_places: PackedInts
    key_stamps: PackedInts

    def own_times(self) -> OwnTimes | None:
        if not len(self.stamps):
            return None
        return OwnTimes((self.stamps - self.stamps[0]) * self.tick_s, "container")

    def nearest_cheap(self, frame: int) -> int:
        keyframes = np.maximum(self.numbers[self.key_packets], 0)
        return int(keyframes[np.abs(keyframes - frame).argmin()])

    def pictures(self, wanted: Sequence[int]) -> Iterator[tuple[int, PlanarPicture]]:
        if not len(wanted):
            return
        keys = np.searchsorted(self.numbers[self.key_packets], wanted, side="right").clip(1) - 1
        # A leap to a later keyframe starts a new run; anything nearer is decoded straight through.
        leaps = (np.diff(wanted) > _MAX_DELAY_FRAMES) & (np.diff(keys) > 0)
        for start, stop in pairwise([0, *(np.flatnonzero(leaps) + 1).tolist(), len(wanted)]):
            run = set(wanted[start:stop])
            with closing(self._decode(int(keys[start]))) as decoded:
                for number, frame, size_bytes in decoded:
                    if number in run:
                        yield number, self._picture(frame, size_bytes)
                    if number >= wanted[stop - 1]:
                        break

    def _picture(self, frame: av.VideoFrame, size_bytes: int) -> PlanarPicture:
        kind = frame.pict_type
        coding = (frame.key_frame or kind in _INTRA, kind == PictureType.B, size_bytes)
        # Video calls change their resolution as they go.
        if (frame.width, frame.height) != self.size_px:
            frame = frame.reformat(*self.size_px)
        picture = picture_of(frame)
        picture.coding = coding
        return picture

    def _decode(self, key: int) -> Generator[tuple[int, av.VideoFrame, int]]:
        """Frames and their bytes from a keyframe on. A packet takes its number with it."""
        slack = 0 if self.order_is_known else _MAX_DELAY_FRAMES
        waiting: list[int] = []
        sizes: dict[int | None, int] = {}
        with closing(self._feed(key, waiting, sizes)) as frames:
            for frame in frames:
                while waiting and frame.pts is not None and waiting[0] < frame.pts - slack:
                    heapq.heappop(waiting)  # The decoder dropped it.
                if waiting and frame.pts != HIDDEN:
                    yield heapq.heappop(waiting), frame, sizes.pop(frame.pts, 0)

    def _feed(
        self, key: int, waiting: list[int], sizes: dict[int | None, int]
    ) -> Generator[av.VideoFrame]:
        numbers = map(int, self.numbers[self.key_packets[key] :])
        with closing(self._packets_from(key)) as packets:
            decoder = None
            for number, (stream, packet) in zip(numbers, packets, strict=False):
                decoder = stream.codec_context
                packet.pts, sizes[number] = number, packet.size
                try:
                    frames = decoder.decode(packet)
                except av.FFmpegError:
                    continue
                if number != HIDDEN:
                    heapq.heappush(waiting, number)
                yield from frames
            if decoder is not None:
                try:
                    yield from decoder.decode(None)
                except av.FFmpegError:
                    return

    def _packets_from(self, key: int) -> Generator[tuple[av.VideoStream, _Packet]]:
        """Many formats seek inexactly. If every try lands too late, packets are counted instead."""
        first = int(self.key_packets[key])
        for earlier in (*range(key, max(0, key - _SEEK_TRIES), -1), None):
            with open_video(self.location) as (container, stream):
                packets = video_packets(container, stream)
                if earlier is None:
                    packets = (packet for count, packet in enumerate(packets) if count >= first)
                elif found := self._seek(container, stream, earlier, int(self.key_places[key])):
                    yield stream, found
                else:
                    continue
                for packet in packets:
                    yield stream, packet
                return

    def _seek(
        self, container: InputContainer, stream: av.VideoStream, key: int, place: int
    ) -> "_Packet | None":
        """The packet at `place`, if seeking to the keyframe `key` lands before it."""
        try:
            container.seek(int(self.key_stamps[key]), stream=stream)
        except av.FFmpegError:
            return None
        for packet in video_packets(container, stream):
            if packet.pos is not None and packet.pos >= place:
                return packet if packet.pos - place <= _CHUNK_HEADER_BYTES else None
        return None


_NO_STAMP = -(2**62)
# Where every frame is a keyframe, fewer are enough to seek to.
_MIN_PACKETS_PER_KEY = 10
# Bare streams have no times; FFmpeg would invent 25 frames per second.
_WITHOUT_TIMES = ("h264", "hevc", "m4v")
_CAPTURE_RATE = re.compile(
    r"(?i)com\.(android|apple)\.(.*\.)?(capture|original)[-._]?(fps|frame[-._]?rate)"
)


def scan_video(location: str, *, trust_duration: bool) -> EncodedVideo:
    with open_video(location) as (container, stream):
        limits.check_length(location, duration_s=_promised_s(container, stream) * trust_duration)
        rows, cut_off = _read_index(container, stream), False
        if rows is None:
            rows, cut_off = _read_packets(location, container, stream)
        stamps, places, is_key, is_hidden, sizes = rows.T
        # Nothing before the first keyframe can be decoded.
        shown = (is_hidden == 0) & ((is_key.cumsum() > 0) | ~is_key.any())
        if not shown.any() or stream.format is None:
            raise InputError(f"{location}: no frame of it decodes. Copy or record it again.")

        timed = container.format.name not in _WITHOUT_TIMES and (stamps != _NO_STAMP).any()
        stamps = _fill_missing(stamps) if timed else np.arange(len(rows))
        # Sorted between keyframes only, since a clock may restart.
        order = np.lexsort((stamps, is_key.cumsum()))
        order = order[shown[order]]
        numbers = np.full(len(rows), HIDDEN)
        numbers[order] = np.arange(len(order))
        keys = _spaced(is_key > 0, places)
        says_order = (np.diff(stamps) < 0).any() and len(np.unique(stamps)) == len(stamps)
        truncation = _truncation(container, stream, stamps, cut_off=cut_off)
        return EncodedVideo(
            location=location,
            frames=len(order),
            bit_depth=bit_depth(stream.format),
            encoding=_encoding(stream, sizes[shown], is_key[shown] > 0),
            capture_fps=_capture_fps({**container.metadata, **stream.metadata}),
            sound_s=max((_promised_s(container, s) for s in container.streams.audio), default=0)
            or None,
            truncated=bool(truncation),
            warnings=truncation,
            numbers=numbers,
            order_is_known=bool(says_order) or not stream.codec_context.has_b_frames,
            stamps=stamps[order] if timed else [],
            tick_s=float(stream.time_base or 0),
            size_px=(stream.codec_context.width, stream.codec_context.height),
            key_packets=keys,
            key_places=places[keys],
            key_stamps=stamps[keys],
        )


def _encoding(stream: av.VideoStream, sizes: Ints, is_key: Bools) -> Encoding:
    spacings = np.diff(np.flatnonzero(is_key))
    return Encoding(
        codec=stream.codec_context.codec.canonical_name,
        bits_per_frame=8 * float(sizes.mean()),
        key_frame_spacing=float(np.median(spacings)) if len(spacings) else None,
    )


def _capture_fps(tags: dict[str, str]) -> float | None:
    for name, value in tags.items():
        if _CAPTURE_RATE.fullmatch(name) and re.fullmatch(r"[0-9]{1,6}(\.[0-9]*)?", value.strip()):
            return float(value) or None
    return None


def _truncation(
    container: InputContainer, stream: av.VideoStream, stamps: Ints, *, cut_off: bool
) -> tuple[str, ...]:
    packets = len(stamps)
    found_s = int(np.ptp(stamps)) * float(stream.time_base or 0) * packets / max(1, packets - 1)
    promised_s = _promised_s(container, stream)
    # An AVI header's count includes dropped frames.
    counted = stream.frames > 0 and container.format.name != "avi"
    short = (
        packets < stream.frames and promised_s > found_s if counted else promised_s > found_s + 0.5
    )
    if not (short or cut_off):
        return ()
    of_all = f" of {promised_s:.1f} s" if promised_s > found_s else ""
    return (f"The file is truncated: only the first {found_s:.1f} s{of_all} can be decoded.",)


def _read_index(container: InputContainer, stream: av.VideoStream) -> Ints | None:
    """As `_read_packets`, from the whole index of an AVI of stills: these run to gigabytes."""
    if container.format.name != "avi" or not stream.codec_context.codec.intra_only:
        return None
    entries = list(stream.index_entries)
    if not entries or entries[-1].timestamp + 1 != stream.frames:
        return None
    if entries[-1].pos + entries[-1].size > (container.size or 0):
        return None
    return np.array(
        [(entry.timestamp, entry.pos, entry.is_keyframe, 0, entry.size) for entry in entries]
    )


def _read_packets(
    location: str, container: InputContainer, stream: av.VideoStream
) -> tuple[Ints, bool]:
    """(packet, [stamp, place, is key, is hidden, size]), and whether the last was cut off."""
    rows = array("q")
    cut_off = False
    for count, packet in enumerate(video_packets(container, stream), 1):
        if (stamp := packet.pts) is None:
            stamp = _NO_STAMP if packet.dts is None else packet.dts
        place = -1 if packet.pos is None else packet.pos
        rows.extend((stamp, place, packet.is_keyframe, packet.is_discard, packet.size))
        cut_off = packet.is_corrupt
        if count > limits.MAX_FRAMES:
            limits.check_length(location, frames=count)
    packets = np.array(rows, np.int64).reshape(-1, 5)
    return packets[:-1] if cut_off else packets, cut_off


def _fill_missing(stamps: Ints) -> Ints:
    known = np.flatnonzero(stamps != _NO_STAMP)
    if len(known) == len(stamps):
        return stamps
    return np.rint(np.interp(np.arange(len(stamps)), known, stamps[known])).astype(np.int64)


def _spaced(is_key: Bools, places: Ints) -> Ints:
    """The first packet, and the keyframes after it that their place in the file identifies."""
    distinct = np.diff(places, prepend=-1) > 0
    keys = np.flatnonzero(is_key & distinct)
    keys = keys[np.diff(keys // _MIN_PACKETS_PER_KEY, prepend=0) > 0]
    return np.insert(keys, 0, 0)


def _promised_s(container: InputContainer, stream: av.stream.Stream) -> float:
    """A stream's duration according to the header, or 0."""
    if container.format.name == "avi":
        return float(stream.frames * (stream.time_base or 0))
    if tag := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", "")):
        ends_s = 3600 * int(tag[1]) + 60 * int(tag[2]) + float(tag[3])
        return ends_s - float((stream.start_time or 0) * (stream.time_base or 0))
    if stream.duration is not None:
        return float(stream.duration * (stream.time_base or 0))
    if len(container.streams) > 1 or not container.duration:
        return 0.0
    return (container.duration - max(0, container.start_time or 0)) / av.time_base
