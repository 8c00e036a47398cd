"""What a video file's header says: its tracks, its sound, and when it was recorded."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import av
from av.container import InputContainer

from schemas.errors import InputError
from transforms.inputs.video.readers.container import open_container, video_streams

# Matches a tag such as com.android.capture.fps.
_CAPTURE_RATE = re.compile(
    r"(?i)com\.(android|apple)\.(.*\.)?(capture|original)[-._]?(fps|frame[-._]?rate)"
)
# The names that muxers give to every video track, such as VideoHandler or Core Media Video.
_DEFAULT_TITLE = re.compile(r"(?i)handl|core media|iso media")
# A camera whose clock was never set writes 1904 or 1970.
_EARLIEST_YEAR = 1980


class Track(NamedTuple):
    """One video stream of a file. Tracks are numbered from 1, leaving out sound and cover art."""

    number: int
    title: str | None
    codec: str | None
    size_px: tuple[int, int]

    def __str__(self) -> str:
        return f"{self.number} ({self.title})" if self.title else str(self.number)


class FileTimes(NamedTuple):
    """The evidence in a header for whether one file continues another."""

    duration_s: float
    # The start of recording in Unix seconds, by the camera's clock, which counts whole seconds.
    created_s: float | None
    # The file's first timestamp. Camcorders let timestamps run on from one file to the next.
    stream_start_s: float | None


def list_tracks(location: str) -> list[Track]:
    """The video tracks of a file."""
    with open_container(location) as container:
        streams = video_streams(container, location)
        return [_track(number, stream) for number, stream in enumerate(streams, 1)]


def _track(number: int, stream: av.VideoStream) -> Track:
    """A stream's number, title, codec and size. A muxer's default name is no title."""
    tags = {name.lower(): value.strip() for name, value in stream.metadata.items()}
    handler = (
        "" if _DEFAULT_TITLE.search(tags.get("handler_name", "")) else tags.get("handler_name")
    )
    title = tags.get("title") or tags.get("name") or handler or None
    if (decoder := stream.codec_context) is None:
        return Track(number, title, None, (0, 0))
    return Track(number, title, decoder.codec.canonical_name, (decoder.width, decoder.height))


def find_track(location: str, wanted: int | str) -> Track:
    """The track with this number or, in any letter case, this title."""
    tracks = list_tracks(location)
    name = str(wanted).casefold()
    found = [
        track for track in tracks if name in (str(track.number), (track.title or "").casefold())
    ]
    if len(found) != 1:
        raise InputError(
            f"{location}: has {'several' if found else 'no'} video track{'s' * bool(found)} "
            f"'{wanted}'. Give video_track one of these numbers: {', '.join(map(str, tracks))}."
        )
    return found[0]


def read_file_times(location: str) -> FileTimes:
    """`file_times` of the first video track of a file."""
    with open_container(location) as container:
        return file_times(container, video_streams(container, location)[0])


def file_times(container: InputContainer, stream: av.VideoStream) -> FileTimes:
    """How long a stream lasts and when it began, as far as the header says."""
    duration_s = declared_duration_s(container, stream)
    tags = {name.lower(): value for name, value in container.metadata.items()}
    created_s = _unix_s(tags.get("creation_time", ""))
    # Android writes the time at which it closes the file.
    if created_s is not None and "com.android.version" in tags:
        created_s -= duration_s
    start_s = None if container.start_time is None else container.start_time / av.time_base
    return FileTimes(duration_s, created_s, start_s)


def _unix_s(iso_time: str) -> float | None:
    """An ISO time as Unix seconds. None if it is invalid, or a camera's unset clock."""
    try:
        time = datetime.fromisoformat(iso_time)
    except ValueError:
        return None
    return (
        time.replace(tzinfo=time.tzinfo or UTC).timestamp() if time.year >= _EARLIEST_YEAR else None
    )


def declared_duration_s(container: InputContainer, stream: av.stream.Stream) -> float:
    """A stream's duration according to the header, or 0 if the header gives none."""
    if container.format.name == "avi":
        return float(stream.frames * (stream.time_base or 0))
    # Matroska's tag, such as 00:01:30.500000000, is the time of the stream's end.
    if tag := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", "")):
        return 3600 * int(tag[1]) + 60 * int(tag[2]) + float(tag[3]) - _start_s(stream)
    if stream.duration is not None:
        return float(stream.duration * (stream.time_base or 0))
    if len(container.streams) > 1 or not container.duration:
        return 0.0
    return (container.duration - max(0, container.start_time or 0)) / av.time_base


def sound_times(container: InputContainer, picture: av.VideoStream) -> tuple[float | None, float]:
    """The duration of the longest sound, if any, and the time by which it precedes the picture."""
    sounds = [(declared_duration_s(container, s), _start_s(s)) for s in container.streams.audio]
    if not sounds:
        return None, 0.0
    duration_s, start_s = max(sounds)
    return duration_s or None, _start_s(picture) - start_s


def _start_s(stream: av.stream.Stream) -> float:
    return float((stream.start_time or 0) * (stream.time_base or 0))


def capture_fps(container: InputContainer, stream: av.VideoStream) -> float | None:
    """The frame rate at filming according to a phone's metadata, if there is any."""
    for name, value in {**container.metadata, **stream.metadata}.items():
        if _CAPTURE_RATE.fullmatch(name) and re.fullmatch(r"[0-9]{1,6}(\.[0-9]*)?", value.strip()):
            return float(value) or None
    return None
