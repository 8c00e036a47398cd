"""One pass over a video's packets, without decoding: its frames, their times and its keyframes."""

import re
from array import array

import av
import numpy as np
from av.container import InputContainer

from rppg.arrays import Bools, Ints
from schemas.errors import InputError
from transforms.inputs.video import limits
from transforms.inputs.video.readers.container import open_video
from transforms.inputs.video.readers.encoded import HIDDEN, EncodedVideo, video_packets
from transforms.inputs.video.readers.pixels import bit_depth
from transforms.inputs.video.readers.reader import Encoding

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
