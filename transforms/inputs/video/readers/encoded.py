"""Decoding any frames of a video file, each under the number that a full pass would give it."""

import heapq
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import av
import numpy as np
from av.container import InputContainer
from av.video.frame import PictureType

from rppg.imaging.picture import PlanarPicture
from transforms.inputs.video.readers.container import open_video
from transforms.inputs.video.readers.pixels import picture_of
from transforms.inputs.video.readers.reader import OwnTimes, PackedInts, Reader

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
