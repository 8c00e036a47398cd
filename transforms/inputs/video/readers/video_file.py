"""Video files: indexing their packets without decoding, and then decoding any frames.

`scan_video` makes one pass over the packets and builds an `EncodedVideo`. That reader gives each
frame the number that a full pass would give it, wherever decoding starts.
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
from transforms.inputs.video.readers.pixels import bit_depth, to_picture
from transforms.inputs.video.readers.reader import EmbeddedTimes, Encoding, PackedInts, Reader

# The number of a packet that is decoded but never shown, as before the start of a trimmed file.
HIDDEN = -1
# No codec delays a frame by more than this.
_MAX_REORDER_FRAMES = 16
_SEEK_TRIES = 3
# An AVI's index points at the header before each packet.
_CHUNK_HEADER_BYTES = 8
_INTRA = (PictureType.I, PictureType.SI, PictureType.BI)


# Generic only to the type checker.
_Packet: TypeAlias = "av.Packet[Any]"


def video_packets(container: InputContainer, stream: av.VideoStream) -> Iterator[_Packet]:
    """Yield the stream's packets up to the end of the file, or until damage stops the demuxer."""
    try:
        for packet in container.demux(stream):
            if packet.size:
                yield packet
    except av.FFmpegError:
        return


class EncodedVideo(Reader):
    """A video file that FFmpeg decodes, with the index that `scan_video` made."""

    kind: Literal["video"] = "video"
    # For each packet, in the file's order, the number of its frame.
    numbers: PackedInts
    # False where the file's times do not tell in which order packets are shown, as in AVI.
    order_is_known: bool
    # Each frame's presentation timestamp, in units of `tick_s`. Empty if the file has no times.
    stamps: PackedInts
    tick_s: float
    size_px: tuple[int, int]
    # For each keyframe to seek to: its packet number, its byte offset and its timestamp.
    key_packets: PackedInts
    key_offsets: PackedInts
    key_stamps: PackedInts

    def embedded_times(self) -> EmbeddedTimes | None:
        if not len(self.stamps):
            return None
        return EmbeddedTimes((self.stamps - self.stamps[0]) * self.tick_s, "container")

    def nearest_seek_point(self, frame: int) -> int:
        keyframes = np.maximum(self.numbers[self.key_packets], 0)
        return int(keyframes[np.abs(keyframes - frame).argmin()])

    def pictures(self, wanted: Sequence[int]) -> Iterator[tuple[int, PlanarPicture]]:
        if not len(wanted):
            return
        keys = np.searchsorted(self.numbers[self.key_packets], wanted, side="right").clip(1) - 1
        # Seek if the next wanted frame is far ahead and follows a later keyframe. Otherwise it is
        # faster to decode the frames between.
        skips = (np.diff(wanted) > _MAX_REORDER_FRAMES) & (np.diff(keys) > 0)
        for start, stop in pairwise([0, *(np.flatnonzero(skips) + 1).tolist(), len(wanted)]):
            run = set(wanted[start:stop])
            with closing(self._decode(int(keys[start]))) as decoded:
                for number, frame, size_bytes in decoded:
                    if number in run:
                        yield number, self._picture(frame, size_bytes)
                    if number >= wanted[stop - 1]:
                        break

    def _picture(self, frame: av.VideoFrame, size_bytes: int) -> PlanarPicture:
        """The frame as a picture of `size_px`, with its frame type and compressed size."""
        kind = frame.pict_type
        coding = (frame.key_frame or kind in _INTRA, kind == PictureType.B, size_bytes)
        # Video calls change their resolution as they go.
        if (frame.width, frame.height) != self.size_px:
            frame = frame.reformat(*self.size_px)
        picture = to_picture(frame)
        picture.coding = coding
        return picture

    def _decode(self, key: int) -> Generator[tuple[int, av.VideoFrame, int]]:
        """Yield (frame number, frame, compressed bytes) from the `key`-th seek point on.

        Decoders output frames in presentation order, so each frame takes the lowest number still
        pending.
        """
        slack = 0 if self.order_is_known else _MAX_REORDER_FRAMES
        pending: list[int] = []
        sizes: dict[int | None, int] = {}
        with closing(self._decoder_output(key, pending, sizes)) as frames:
            for frame in frames:
                while pending and frame.pts is not None and pending[0] < frame.pts - slack:
                    heapq.heappop(pending)  # The decoder dropped this frame.
                if pending and frame.pts != HIDDEN:
                    yield heapq.heappop(pending), frame, sizes.pop(frame.pts, 0)

    def _decoder_output(
        self, key: int, pending: list[int], sizes: dict[int | None, int]
    ) -> Generator[av.VideoFrame]:
        """Send packets to the decoder from the `key`-th seek point on, and yield its frames.

        Each packet's frame number becomes its `pts`, is pushed on the heap `pending`, and indexes
        its bytes in `sizes`.
        """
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
                    heapq.heappush(pending, number)
                yield from frames
            if decoder is not None:
                try:
                    yield from decoder.decode(None)
                except av.FFmpegError:
                    return

    def _packets_from(self, key: int) -> Generator[tuple[av.VideoStream, _Packet]]:
        """Yield the packets from the `key`-th seek point on.

        Many formats seek inexactly, so earlier keyframes are tried too. If every seek lands too
        late, packets are counted from the start of the file.
        """
        first = int(self.key_packets[key])
        for earlier in (*range(key, max(0, key - _SEEK_TRIES), -1), None):
            with open_video(self.location) as (container, stream):
                packets = video_packets(container, stream)
                if earlier is None:
                    packets = (packet for count, packet in enumerate(packets) if count >= first)
                elif found := self._seek(container, stream, earlier, int(self.key_offsets[key])):
                    yield stream, found
                else:
                    continue
                for packet in packets:
                    yield stream, packet
                return

    def _seek(
        self, container: InputContainer, stream: av.VideoStream, key: int, offset: int
    ) -> "_Packet | None":
        """Seek to keyframe `key` and read on to the packet at byte `offset`; None if missed."""
        try:
            container.seek(int(self.key_stamps[key]), stream=stream)
        except av.FFmpegError:
            return None
        for packet in video_packets(container, stream):
            if packet.pos is not None and packet.pos >= offset:
                return packet if packet.pos - offset <= _CHUNK_HEADER_BYTES else None
        return None


_NO_STAMP = -(2**62)
# Where every frame is a keyframe, fewer are enough to seek to.
_MIN_PACKETS_PER_KEY = 10
# Bare streams have no times; FFmpeg would invent 25 frames per second.
_WITHOUT_TIMES = ("h264", "hevc", "m4v")
# Matches a tag such as com.android.capture.fps.
_CAPTURE_RATE = re.compile(
    r"(?i)com\.(android|apple)\.(.*\.)?(capture|original)[-._]?(fps|frame[-._]?rate)"
)


def scan_video(location: str, *, trust_duration: bool) -> EncodedVideo:
    """Index a video file without decoding it.

    With `trust_duration`, a file whose header declares too long a duration is refused at once.
    """
    with open_video(location) as (container, stream):
        limits.check_length(
            location, duration_s=_declared_duration_s(container, stream) * trust_duration
        )
        rows, cut_off = _read_index(container, stream), False
        if rows is None:
            rows, cut_off = _read_packets(location, container, stream)
        stamps, offsets, is_key, is_hidden, sizes = rows.T
        # Nothing before the first keyframe can be decoded.
        shown = (is_hidden == 0) & ((is_key.cumsum() > 0) | ~is_key.any())
        if not shown.any() or stream.format is None:
            raise InputError(f"{location}: no frame of it decodes. Copy or record it again.")

        timed = container.format.name not in _WITHOUT_TIMES and (stamps != _NO_STAMP).any()
        stamps = _interpolate_missing(stamps) if timed else np.arange(len(rows))
        # Presentation order. Timestamps may restart, so they are sorted between keyframes only.
        order = np.lexsort((stamps, is_key.cumsum()))
        order = order[shown[order]]
        numbers = np.full(len(rows), HIDDEN)
        numbers[order] = np.arange(len(order))
        keys = _seek_points(is_key > 0, offsets)
        stamps_give_order = (np.diff(stamps) < 0).any() and len(np.unique(stamps)) == len(stamps)
        truncation = _truncation_warning(container, stream, stamps, cut_off=cut_off)
        return EncodedVideo(
            location=location,
            frames=len(order),
            bit_depth=bit_depth(stream.format),
            encoding=_encoding(stream, sizes[shown], is_key[shown] > 0),
            capture_fps=_capture_fps({**container.metadata, **stream.metadata}),
            sound_s=max(
                (_declared_duration_s(container, s) for s in container.streams.audio), default=0
            )
            or None,
            truncated=bool(truncation),
            warnings=truncation,
            numbers=numbers,
            order_is_known=bool(stamps_give_order) or not stream.codec_context.has_b_frames,
            stamps=stamps[order] if timed else [],
            tick_s=float(stream.time_base or 0),
            size_px=(stream.codec_context.width, stream.codec_context.height),
            key_packets=keys,
            key_offsets=offsets[keys],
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
    """The frame rate at filming according to a phone's metadata, if there is any."""
    for name, value in tags.items():
        if _CAPTURE_RATE.fullmatch(name) and re.fullmatch(r"[0-9]{1,6}(\.[0-9]*)?", value.strip()):
            return float(value) or None
    return None


def _truncation_warning(
    container: InputContainer, stream: av.VideoStream, stamps: Ints, *, cut_off: bool
) -> tuple[str, ...]:
    """A warning if the file holds less than its header declares, or its last packet is cut off."""
    packets = len(stamps)
    found_s = int(np.ptp(stamps)) * float(stream.time_base or 0) * packets / max(1, packets - 1)
    declared_s = _declared_duration_s(container, stream)
    # An AVI header's count includes dropped frames.
    counted = stream.frames > 0 and container.format.name != "avi"
    short = (
        packets < stream.frames and declared_s > found_s if counted else declared_s > found_s + 0.5
    )
    if not (short or cut_off):
        return ()
    of_all = f" of {declared_s:.1f} s" if declared_s > found_s else ""
    return (f"The file is truncated: only the first {found_s:.1f} s{of_all} can be decoded.",)


def _read_index(container: InputContainer, stream: av.VideoStream) -> Ints | None:
    """The rows of `_read_packets`, from the index of an intra-only AVI; None for any other file.

    Such files run to gigabytes, so reading their packets would be slow. An incomplete index is not
    used.
    """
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
    """A row for each whole packet, and whether the last packet was cut off.

    The columns are timestamp, byte offset, is keyframe, is hidden, and size in bytes.
    """
    rows = array("q")
    cut_off = False
    for count, packet in enumerate(video_packets(container, stream), 1):
        if (stamp := packet.pts) is None:
            stamp = _NO_STAMP if packet.dts is None else packet.dts
        offset = -1 if packet.pos is None else packet.pos
        rows.extend((stamp, offset, packet.is_keyframe, packet.is_discard, packet.size))
        cut_off = packet.is_corrupt
        if count > limits.MAX_FRAMES:
            limits.check_length(location, frames=count)
    packets = np.array(rows, np.int64).reshape(-1, 5)
    return packets[:-1] if cut_off else packets, cut_off


def _interpolate_missing(stamps: Ints) -> Ints:
    """The timestamps, with each `_NO_STAMP` interpolated from its neighbours."""
    known = np.flatnonzero(stamps != _NO_STAMP)
    if len(known) == len(stamps):
        return stamps
    return np.rint(np.interp(np.arange(len(stamps)), known, stamps[known])).astype(np.int64)


def _seek_points(is_key: Bools, offsets: Ints) -> Ints:
    """The packets to seek to: the first, and keyframes that have a byte offset of their own."""
    distinct = np.diff(offsets, prepend=-1) > 0
    keys = np.flatnonzero(is_key & distinct)
    keys = keys[np.diff(keys // _MIN_PACKETS_PER_KEY, prepend=0) > 0]
    return np.insert(keys, 0, 0)


def _declared_duration_s(container: InputContainer, stream: av.stream.Stream) -> float:
    """A stream's duration according to the header, or 0 if the header gives none."""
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
