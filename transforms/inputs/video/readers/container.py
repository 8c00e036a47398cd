"""Opening a video file so that FFmpeg reads that file and nothing else."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, Self

import av
from av.container import InputContainer

from schemas.errors import InputError
from transforms.inputs.video import limits
from transforms.storage import files
from transforms.storage.errors import is_storage_error

# Only formats that contain their frames. Playlists, concat lists and image patterns would make
# FFmpeg open other files.
_FORMATS = "mov,matroska,avi,mpeg,mpegts,mxf,asf,flv,ogg,nut,dv,ivf,yuv4mpegpipe,h264,hevc,m4v"
_CONTAINER_OPTIONS = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}
DECODER_OPTIONS = {"max_pixels": str(limits.MAX_PIXELS), "threads": "1"}
_PLAYLIST_STARTS = (b"#EXTM3U", b"ffconcat", b"[playlist]", b"<?xml", b"<MPD", b"v=0")
_GIT_POINTERS = (b"version https://git-lfs", b"/annex/objects")


def open_input(location: str) -> BinaryIO:
    """Open a file for reading. A wrong path raises `InputError`; a storage error is unchanged."""
    try:
        return files.open_binary(location)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{location}: no such file. Check the path.") from None
    except (PermissionError, IsADirectoryError) as error:
        if files.is_url(location):
            raise  # A refusal by remote storage concerns every file, not this one.
        raise InputError(
            f"{location}: cannot be read ({error.strerror or error}). Check the path and its "
            "permissions."
        ) from None


class _ErrorRecordingFile:
    """A file for FFmpeg that records the first storage error, and raises it on exit.

    FFmpeg would otherwise treat a failed read as damage or as the end of the file.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._error: Exception | None = None
        self.name, self.tell = getattr(file, "name", ""), file.tell

    def read(self, size: int) -> bytes:
        """Read for FFmpeg. An error is kept for later, as it cannot pass through FFmpeg."""
        try:
            return b"" if self._error else self._file.read(size)
        except Exception as error:
            self._error = error
            return b""

    def seek(self, offset: int, whence: int) -> int:
        """Seek for FFmpeg. An error of the storage is kept for later, like one of `read`."""
        try:
            return self._file.seek(offset, whence)
        except Exception as error:
            # EINVAL means that a damaged index gave an impossible offset.
            if is_storage_error(error) and getattr(error, "errno", None) != errno.EINVAL:
                self._error = error
            return -1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._error:
            raise self._error


@contextmanager
def open_video(
    location: str, track: int | None = None
) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    """Open a video file, and yield its container and one stream, set to decode on one thread.

    `track` counts the video streams from 1. By default, FFmpeg ranks them and the best is taken.
    """
    with open_container(location) as container:
        streams = video_streams(container, location)
        best = container.streams.best("video")
        stream = (
            streams[track - 1] if track else next((s for s in streams if s is best), streams[0])
        )
        if stream.codec_context is None:
            raise InputError(
                f"{location}: its video codec is unknown. Export it from the software that "
                "recorded it, losslessly (FFV1) and at its own frame rate."
            )
        limits.check_size(location, stream.codec_context.width, stream.codec_context.height)
        stream.codec_context.thread_count = 1
        stream.codec_context.options = dict(DECODER_OPTIONS)
        yield container, stream


@contextmanager
def open_container(location: str) -> Iterator[InputContainer]:
    """Open a video file. Raises `InputError`, with the likely cause, if FFmpeg rejects it."""
    with open_input(location) as file, _ErrorRecordingFile(file) as recording_errors:
        start = file.read(64)
        if not start:
            raise InputError(f"{location}: the file is empty. Copy or record it again.")
        file.seek(0)
        try:
            container = av.open(
                recording_errors,
                "r",
                options=DECODER_OPTIONS,
                container_options=_CONTAINER_OPTIONS,
                metadata_errors="replace",
            )
        except av.FFmpegError:
            raise InputError(f"{location}: {_explain_open_failure(start)}") from None
        with container:
            yield container


def _explain_open_failure(start: bytes) -> str:
    """The cause and the remedy for a file that FFmpeg rejects, judged from its first bytes."""
    if start.lstrip(b"\xef\xbb\xbf \r\n").startswith(_PLAYLIST_STARTS):
        return "is a playlist, not a video; the files it names are not opened. Give the video."
    if start.startswith(_GIT_POINTERS):
        return "is a Git LFS or git-annex pointer, not a video. Fetch the file's content."
    if start[4:8] == b"ftyp":
        return (
            "is an MP4 or MOV file with no index, so it was cut short or never finished, and no "
            "frame decodes. Copy it again, or rebuild it with a tool such as untrunc and then "
            "check its frame rate."
        )
    return "is not a video, or is damaged at its start. Check that it plays, and copy it again."


def video_streams(container: InputContainer, location: str) -> list[av.VideoStream]:
    """The video streams other than cover art. Raises `InputError` if there are none."""
    cover_art = av.stream.Disposition.attached_pic
    streams = [stream for stream in container.streams.video if not stream.disposition & cover_art]
    if not streams:
        holds = "only sound" if container.streams.audio else "nothing to show"
        raise InputError(f"{location}: has no video stream, {holds}. Give the camera's file.")
    return streams
