"""Video files: indexing their packets without decoding, and then decoding any frames.

`scan_video` makes one pass over the packets and builds an `EncodedVideo`. That reader gives each
frame the number that a full pass would give it, wherever decoding starts.
"""

import heapq
from array import array
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice, pairwise
from typing import Any, Literal, TypeAlias

import av
import numpy as np
from av.container import InputContainer
from av.video.frame import PictureType

from rppg.arrays import Bools, Ints
from rppg.imaging.picture import PlanarPicture
from schemas.errors import InputError
from transforms.inputs.video import limits
from transforms.inputs.video.read_ahead import in_bursts
from transforms.inputs.video.readers import header
from transforms.inputs.video.readers.canvas import Canvas, Size
from transforms.inputs.video.readers.container import open_video
from transforms.inputs.video.readers.pixels import bit_depth, quarter_turns, to_picture
from transforms.inputs.video.readers.reader import EmbeddedTimes, Encoding, PackedInts, Reader

# The number of a packet that is decoded but never shown, as before the start of a trimmed file.
HIDDEN = -1
# No codec delays a frame by more than this.
_MAX_REORDER_FRAMES = 16
_SEEK_TRIES = 3
# An AVI's index points at the header before each packet.
_CHUNK_HEADER_BYTES = 8
_NO_STAMP = -(2**62)
# Where every frame is a keyframe, fewer are enough to seek to.
_MIN_PACKETS_PER_KEY = 10
# Bare streams have no times; FFmpeg would invent 25 frames per second.
_WITHOUT_TIMES = ("h264", "hevc", "m4v")
# The frame size can change at a keyframe. The scan decodes one keyframe in this many packets, and
# more at the start, which adds about 1% to the time for decoding.
_PACKETS_PER_SIZE_CHECK = 600
# A pixel aspect this close to 1 is not worth resampling, and one beyond this factor is a wrong tag.
_SQUARE_TOLERANCE, _MAX_PIXEL_ASPECT = 0.02, 4.0
# Recorders start picture and sound up to this far apart without anybody's noticing.
_LATE_PICTURE_S = 0.5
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
    # Counted from 1. None is the track that FFmpeg ranks best.
    track: int | None
    # For each packet, in the file's order, the number of its frame.
    numbers: PackedInts
    # False where the file's times do not tell in which order packets are shown, as in AVI.
    order_is_known: bool
    # Each frame's presentation timestamp, in units of `tick_s`. Empty if the file has no times.
    stamps: PackedInts
    tick_s: float
    canvas: Canvas
    # For each keyframe to seek to: its packet number, its byte offset and its timestamp.
    key_packets: PackedInts
    key_offsets: PackedInts
    key_stamps: PackedInts

    @property
    def size_px(self) -> Size:
        return self.canvas.size_px

    def embedded_times(self) -> EmbeddedTimes | None:
        if not len(self.stamps):
            return None
        return EmbeddedTimes((self.stamps - self.stamps[0]) * self.tick_s, "container")

    def nearest_seek_point(self, frame: int) -> int:
        keyframes = np.maximum(self.numbers[self.key_packets], 0)
        return int(keyframes[np.abs(keyframes - frame).argmin()])

    def pictures(self, wanted: Sequence[int]) -> Iterator[tuple[int, PlanarPicture]]:
        """Decode the wanted frames, seeking to a key frame wherever that saves decoding."""
        frames = self._frames(wanted)
        # Scattered frames are not decoded ahead, since the caller may not need them all.
        is_range = isinstance(wanted, range) and wanted.step == 1
        for burst in in_bursts(frames, *self.size_px) if is_range else zip(frames, strict=True):
            yield from [(number, self._picture(frame, size)) for number, frame, size in burst]

    def _frames(self, wanted: Sequence[int]) -> Iterator[tuple[int, av.VideoFrame, int]]:
        """Yield (frame number, frame, compressed bytes) for each wanted frame that decodes."""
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
                        yield number, frame, size_bytes
                    if number >= wanted[stop - 1]:
                        break

    def _picture(self, frame: av.VideoFrame, size_bytes: int) -> PlanarPicture:
        """The frame as a picture on the canvas, with its frame type and compressed size."""
        kind = frame.pict_type
        coding = (frame.key_frame or kind in _INTRA, kind == PictureType.B, size_bytes)
        picture = self.canvas.fit(to_picture(frame))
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
            with open_video(self.location, self.track) as (container, stream):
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


def scan_video(location: str, *, trust_duration: bool, track: int | None = None) -> EncodedVideo:
    """Index one track of a video file, decoding only a few keyframes for their size.

    With `trust_duration`, a file whose header declares too long a duration is refused at once.
    """
    with open_video(location, track) as (container, stream):
        times = header.file_times(container, stream)
        limits.check_length(location, duration_s=times.duration_s * trust_duration)
        frame_sizes = _FrameSizes(stream)
        rows, cut_off = _read_index(container, stream), False
        if rows is None:
            rows, cut_off = _read_packets(location, container, stream, frame_sizes)
        else:
            for packet in islice(video_packets(container, stream), 1):
                frame_sizes.add(packet, 0)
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
        tick_s, canvas = float(stream.time_base or 0), frame_sizes.canvas()
        limits.check_size(location, *canvas.size_px)
        sound_s, sound_lead_s = header.sound_times(container, stream)
        return EncodedVideo(
            location=location,
            frames=len(order),
            bit_depth=bit_depth(stream.format),
            encoding=_encoding(stream, sizes[shown], is_key[shown] > 0),
            capture_fps=header.capture_fps(container, stream),
            sound_s=sound_s,
            sound_lead_s=sound_lead_s,
            created_s=times.created_s,
            stream_start_s=int(stamps[order[0]]) * tick_s if timed else None,
            truncated=bool(truncation),
            warnings=(*truncation, *frame_sizes.warnings(), *_late_picture_warning(sound_lead_s)),
            track=track,
            numbers=numbers,
            order_is_known=bool(stamps_give_order) or not stream.codec_context.has_b_frames,
            stamps=stamps[order] if timed else [],
            tick_s=tick_s,
            canvas=canvas,
            key_packets=keys,
            key_offsets=offsets[keys],
            key_stamps=stamps[keys],
        )


class _FrameSizes:
    """Finds the sizes of a stream's frames by decoding some of its keyframes, and its last."""

    def __init__(self, stream: av.VideoStream) -> None:
        self._decoder = stream.codec_context
        self._declared_size = (self._decoder.width, self._decoder.height)
        aspect = float(stream.sample_aspect_ratio or 1)
        is_credible = 1 / _MAX_PIXEL_ASPECT <= aspect <= _MAX_PIXEL_ASPECT
        self._stored_aspect = aspect if is_credible and abs(aspect - 1) > _SQUARE_TOLERANCE else 1.0
        self._upright_aspect = self._stored_aspect
        # Of the upright frames, in order of appearance.
        self._sizes: list[Size] = []
        self._next_check = 0
        self._unchecked: _Packet | None = None

    def add(self, packet: _Packet, count: int) -> None:
        """Take the stream's next packet, which has `count` packets before it."""
        if packet.is_keyframe or count == 0:
            self._unchecked = packet
            if count >= self._next_check or not self._sizes:
                self._next_check = min(2 * count, count + _PACKETS_PER_SIZE_CHECK)
                self._check()

    def canvas(self) -> Canvas:
        """The canvas for all the frames. Call it after the last packet."""
        self._check()
        return Canvas.holding(self._sizes or [self._declared_size], self._upright_aspect)

    def warnings(self) -> tuple[str, ...]:
        """A warning if the frames' size changes within the video."""
        if len(self._sizes) < 2:
            return ()
        sizes = ", ".join("{}x{}".format(*size) for size in self._sizes[:4])
        return (
            f"The size of its frames changes ({sizes}). Each is measured undistorted, on a picture "
            "of {}x{} pixels.".format(*self.canvas().size_px),
        )

    def _check(self) -> None:
        """Decode the latest keyframe by itself, unless that was done, and note its size."""
        packet, self._unchecked = self._unchecked, None
        if packet is None:
            return
        with suppress(av.FFmpegError):
            for frame in [*self._decoder.decode(packet), *self._decoder.decode(None)]:
                is_sideways = quarter_turns(frame) % 2 == 1
                size = (frame.height, frame.width) if is_sideways else (frame.width, frame.height)
                self._upright_aspect = self._stored_aspect ** (-1 if is_sideways else 1)
                if size not in self._sizes:
                    self._sizes.append(size)
        self._decoder.flush_buffers()


def _late_picture_warning(sound_lead_s: float) -> tuple[str, ...]:
    """A warning if the picture starts so long after the sound that events could be mistimed."""
    if sound_lead_s < _LATE_PICTURE_S:
        return ()
    return (
        f"The picture starts {sound_lead_s:.1f} s after the sound, and times count from the first "
        f"frame. If events were timed in a player, which counts from the sound, give "
        f"events_offset_s as {-sound_lead_s:.1f}.",
    )


def _encoding(stream: av.VideoStream, sizes: Ints, is_key: Bools) -> Encoding:
    """The codec, the mean size of a frame, and the usual distance between key frames."""
    spacings = np.diff(np.flatnonzero(is_key))
    return Encoding(
        codec=stream.codec_context.codec.canonical_name,
        bits_per_frame=8 * float(sizes.mean()),
        key_frame_spacing=float(np.median(spacings)) if len(spacings) else None,
    )


def _truncation_warning(
    container: InputContainer, stream: av.VideoStream, stamps: Ints, *, cut_off: bool
) -> tuple[str, ...]:
    """A warning if the file holds less than its header declares, or its last packet is cut off."""
    packets = len(stamps)
    found_s = int(np.ptp(stamps)) * float(stream.time_base or 0) * packets / max(1, packets - 1)
    declared_s = header.declared_duration_s(container, stream)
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
    location: str, container: InputContainer, stream: av.VideoStream, frame_sizes: _FrameSizes
) -> tuple[Ints, bool]:
    """A row for each whole packet, and whether the last packet was cut off.

    The columns are timestamp, byte offset, is keyframe, is hidden, and size in bytes.
    """
    rows = array("q")
    cut_off = False
    for count, packet in enumerate(video_packets(container, stream)):
        if (stamp := packet.pts) is None:
            stamp = _NO_STAMP if packet.dts is None else packet.dts
        offset = -1 if packet.pos is None else packet.pos
        rows.extend((stamp, offset, packet.is_keyframe, packet.is_discard, packet.size))
        cut_off = packet.is_corrupt
        frame_sizes.add(packet, count)
        if count >= limits.MAX_FRAMES:
            limits.check_length(location, frames=count + 1)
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
