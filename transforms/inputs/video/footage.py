"""One camera's frames, with their times and the corrections that their pixels need."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from rppg.arrays import Floats
from rppg.dsp.resampling import frame_rate_hz
from rppg.imaging import sensor
from rppg.imaging.picture import PlanarPicture
from schemas.errors import InputError
from schemas.model import Model
from schemas.recording import Source
from transforms.inputs.parsing.timestamps import is_ubfc_truth
from transforms.inputs.video.clock import frame_clock
from transforms.inputs.video.frames_in_memory import FramesInMemory
from transforms.inputs.video.readers.header import find_track
from transforms.inputs.video.readers.images import ImageSequence, scan_images
from transforms.inputs.video.readers.matlab import MatVideo, scan_mat
from transforms.inputs.video.readers.npy import FrameArray, scan_npy
from transforms.inputs.video.readers.reader import PackedInts, Reader
from transforms.inputs.video.readers.video_file import EncodedVideo, scan_video
from transforms.storage import files

AnyReader = EncodedVideo | ImageSequence | MatVideo | FrameArray | FramesInMemory

# Strobing is detected from this many frames, whose mean levels alternate by at least this fraction.
_STROBE_FRAMES = 12
_STROBE_CONTRAST = 0.05


class Footage(Model):
    """A reader with a time for each frame. Of a strobed camera, only the lit frames are counted."""

    reader: Annotated[AnyReader, Field(discriminator="kind")]
    # 2 where lit and dark frames alternate.
    stride: int
    time_ns: PackedInts
    time_source: str
    origin_s: float | None
    warnings: tuple[str, ...]
    # Set by the survey, from the pixels: grey stored as colour, a Bayer pattern, and the gain that
    # brings 10 or 12 bits stored in 16 to full scale.
    grey: bool = False
    mosaic: str | None = None
    gain: float = 1.0

    @classmethod
    def of(cls, source: Source, reader: AnyReader | None = None) -> Self:
        """Open a source, or take `reader` for its frames, and time the frames.

        `survey` later sets `grey`, `mosaic` and `gain`.
        """
        reader = reader or _open_reader(source)
        stride = 2 if source.strobed and _is_strobed(reader) else 1
        clock = frame_clock(source, reader, stride)
        return cls(
            reader=reader,
            stride=stride,
            time_ns=np.rint(clock.time_s * 1e9),
            time_source=clock.source,
            origin_s=clock.origin_s,
            warnings=reader.warnings + clock.warnings,
        )

    @property
    def location(self) -> str:
        return self.reader.location

    @cached_property
    def time_s(self) -> Floats:
        return self.time_ns / 1e9

    @property
    def duration_s(self) -> float:
        """Up to the end of the last frame."""
        return float(self.time_s[-1]) + 1 / frame_rate_hz(self.time_s)

    # With these, a footage can be placed among a recording's parts: see `parts.PartTimes`.
    @property
    def clock_origin_s(self) -> float | None:
        return self.origin_s

    @property
    def created_s(self) -> float | None:
        return self.reader.created_s

    @property
    def stream_start_s(self) -> float | None:
        return self.reader.stream_start_s if self.time_source == "container" else None

    def with_warnings(self, *warnings: str) -> Self:
        return self.model_copy(update={"warnings": (*self.warnings, *warnings)})

    def nearest_seek_point(self, frame: int) -> int:
        """As `Reader.nearest_seek_point`, in this footage's frame numbers."""
        seekable = -(-self.reader.nearest_seek_point(frame * self.stride) // self.stride)
        return min(seekable, len(self.time_ns) - 1)

    def pictures(self, wanted: Sequence[int]) -> Iterator[tuple[int, PlanarPicture]]:
        """As `Reader.pictures`, with `grey`, `mosaic` and `gain` applied."""
        for number, stored in (
            self._lit_frames(wanted) if self.stride == 2 else self.reader.pictures(wanted)
        ):
            yield number, self.corrected(stored)

    def corrected(self, picture: PlanarPicture) -> PlanarPicture:
        """A reader's picture with `grey`, `mosaic` and `gain` applied."""
        if self.grey:
            picture = sensor.as_grey(picture)
        if self.mosaic:
            picture = sensor.demosaiced(picture, self.mosaic)
        return picture if self.gain == 1 else sensor.amplified(picture, self.gain)

    def _lit_frames(self, wanted: Sequence[int]) -> Iterator[tuple[int, PlanarPicture]]:
        """Yield the brighter frame of each pair. A dropped frame can swap which of them is lit."""
        stored = self.reader.pictures([2 * number + half for number in wanted for half in (0, 1)])
        for number, entries in groupby(stored, key=lambda entry: entry[0] // 2):
            if len(pair := [picture for _, picture in entries]) == 2:
                yield number, max(pair, key=_mean_level)


def is_video_file(source: Source) -> bool:
    """Whether FFmpeg reads the source, which may then have several tracks."""
    return source.reader == "video" and files.suffix(source.path) != ".npy"


def _open_reader(source: Source) -> AnyReader:
    """Scan a source with the reader for its kind of container."""
    if is_video_file(source):
        wanted = source.video_track
        track = None if wanted is None else find_track(source.path, wanted).number
        # UBFC's times only refine the video's own.
        is_retimed = source.fps or (source.timestamps and not is_ubfc_truth(source.timestamps))
        video = scan_video(source.path, trust_duration=not is_retimed, track=track)
        return video.model_copy(update={"warnings": video.warnings + _pixel_warning(source, video)})
    if source.video_track not in (None, 1):
        raise InputError(f"{source.path}: is no video file with tracks. Leave video_track out.")
    if source.reader == "video":
        return scan_npy(source.path)
    if source.reader == "frames":
        return scan_images(source.path)
    if source.reader == "traces":
        raise InputError(f"{source.path}: traces cannot be paired with video. Give two of a kind.")
    return scan_mat(source.path, source.reader)


def _pixel_warning(source: Source, video: EncodedVideo) -> tuple[str, ...]:
    """A warning if the user gave coordinates, which could be of stored or of square pixels."""
    if video.canvas.pixel_aspect == 1 or not (source.skin_box or isinstance(source.follow, tuple)):
        return ()
    return (
        "Its pixels are not square. The coordinates given count in the picture as a player shows "
        "it, of {}x{} pixels.".format(*video.size_px),
    )


def _is_strobed(reader: Reader) -> bool:
    """Whether bright and dark frames alternate in the middle of the video."""
    start = reader.nearest_seek_point(reader.frames // 2)
    wanted = range(start, min(reader.frames, start + _STROBE_FRAMES))
    levels = np.array([_mean_level(picture) for _, picture in reader.pictures(wanted)])
    if len(levels) < 4:
        return False
    steps = np.diff(levels)
    reversals = (steps[:-1] * steps[1:] < 0) & (
        np.abs(steps[1:]) > _STROBE_CONTRAST * levels.mean()
    )
    return bool(reversals.mean() > 0.7)


def _mean_level(picture: PlanarPicture) -> float:
    return float(picture.box_means((picture.bounds,)).mean())
