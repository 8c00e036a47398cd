"""A recording's input files and settings, and the facts that extraction finds about it."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from schemas.events import EventsLayout
from schemas.model import Model
from schemas.trained_models import MODEL_SCHEME_PREFIX

# File extensions, in lower case. Bare streams have no container, and so no frame times.
BARE_STREAM_SUFFIXES = frozenset({".264", ".265", ".h264", ".h265", ".hevc"})
VIDEO_SUFFIXES = BARE_STREAM_SUFFIXES | frozenset(
    {
        *(".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".ogv", ".ts"),
        *(".3gp", ".m2ts", ".webm", ".wmv"),
    }
)
IMAGE_SUFFIXES = frozenset({".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff"})


Modality = Literal["rgb", "mono", "two-band"]
MODALITY_WORDS = {"rgb": "colour", "mono": "single-band", "two-band": "two-band"}
ReferenceKind = Literal["ppg", "ecg", "intervals", "rate"]

# A start and an end, in seconds on the video's clock.
Span = tuple[float, float]

WHOLE_VIDEO: Span = (0.0, math.inf)
# Users round a video's length up, so an `end_s` this far beyond the last frame is accepted.
ROUNDING_S = 1.0
MAX_DURATION_S = 24 * 3600
DEFAULT_DATASET = "default"
# The regions extracted from every recording, whatever the methods: the report describes them.
BASE_SCHEME = "grid"
# Bits per face pixel. Below the first the pulse is often lost, and above the second it is mostly
# intact: see docs/benchmarks/robustness.md.
_FEW_BITS, _ENOUGH_BITS = 0.25, 1.0
_BEAT_INTERVALS_S = (0.25, 1.55)


class Source(Model):
    """One stream of frames, or one file of precomputed traces.

    `path` and `timestamps` are absolute paths or URLs. Artifact keys hash the content behind
    them and every other field as it is, so no other field may hold a path.
    """

    path: str
    # "frames" is a folder or zip archive of images; "mmpd" and "scamps" are videos in MAT files.
    reader: Literal["video", "frames", "traces", "mmpd", "scamps"] = "video"
    timestamps: str | None = None
    fps: float | None = Field(default=None, gt=0)
    wavelength_nm: float | None = Field(default=None, gt=0)
    # The colour mosaic's top-left 2x2 pixels. "auto" decides from the pixels whether there is one.
    bayer: Literal["auto", "none", "rggb", "bggr", "grbg", "gbrg"] = "auto"
    # Lit and dark frames may alternate. If they do, the lit ones are read, at `fps`.
    strobed: bool = False
    # Whom to measure among several: by size, by side, or whoever is nearest to a pixel (x, y).
    # "all" makes a recording of each person.
    follow: Literal["largest", "left", "right", "top", "bottom", "all"] | tuple[float, float] = (
        "largest"
    )
    # x, y, width and height in pixels: measure this skin, and look for no face.
    skin_box: tuple[int, int, int, int] | None = None
    # A video track's number, from 1, or its title. None is the first track that shows a face.
    video_track: int | str | None = None
    # With `follow` = "all", which person: from 1, left to right. `Recording.of_person` sets it.
    person: int | None = Field(default=None, ge=1)


class LaterPart(Model):
    """A file that continues a recording, or two files if there are two bands."""

    sources: tuple[Source, ...] = Field(min_length=1, max_length=2)
    # Its first frame on the recording's clock. None leaves that to the files' own times.
    start_s: float | None = Field(default=None, ge=0)


class ReferenceSource(Model):
    """A contact measurement. As in `Source`, only `path` may hold a path."""

    path: str
    # "auto" tells tables and wearables' exports apart by content; a dataset names its own format.
    format: str = "auto"
    kind: ReferenceKind | None = None
    column: str | None = None
    rate_hz: float | None = Field(default=None, gt=0)
    # Added to the reference's times to bring them onto the video's clock.
    offset_s: float = 0.0
    # Whether to find the offset from the beats: `reference_offset_s` is "auto".
    find_offset: bool = False


class EventsSource(Model):
    """A table of phases and excluded stretches, or a signal file with markers."""

    path: str
    # The user did not name this file, so an error in it is a warning and not a failure.
    paired_by_name: bool = False
    layout: EventsLayout | None = None


class Recording(Model):
    """One row of a study. Two sources are the two bands of one recording.

    A recording in several files has the first in `sources`, and the rest in `later_parts`. Its
    clock starts at the first part's first frame.
    """

    name: str
    sources: tuple[Source, ...] = Field(min_length=1, max_length=2)
    subject: str | None = None
    dataset: str = DEFAULT_DATASET
    reference: ReferenceSource | None = None
    # As written; a column whose values are all plain numbers is typed when tables are built.
    covariates: dict[str, str] = Field(default_factory=dict)
    # False where the dataset's terms forbid showing this person.
    face_may_be_shown: bool = True
    # The stretch to use, on the video's clock.
    start_s: float | None = Field(default=None, ge=0)
    end_s: float | None = None
    events: EventsSource | None = None
    later_parts: tuple[LaterPart, ...] = ()

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        start_s, end_s = self.span_s
        if end_s <= start_s:
            raise ValueError(f"end_s ({end_s:g} s) must lie after start_s ({start_s:g} s).")
        return self

    @property
    def span_s(self) -> Span:
        """The start and end of the stretch to use, with defaults filled in."""
        return self.start_s or 0.0, math.inf if self.end_s is None else self.end_s

    @property
    def parts(self) -> tuple[tuple[Source, ...], ...]:
        """The sources of every part, in order."""
        return (self.sources, *(part.sources for part in self.later_parts))

    @property
    def part_starts_s(self) -> tuple[float | None, ...]:
        """The start that the user gave for each part; None for the first, and where none was."""
        return (None, *(part.start_s for part in self.later_parts))

    @property
    def follows_everybody(self) -> bool:
        """Whether this stands for several recordings, one for each person in the video."""
        return self.sources[0].follow == "all" and self.sources[0].person is None

    def of_person(self, person: int) -> Self:
        """The recording of one of the people in the video, counted from 1 and from the left."""
        suffix = f"@person{person}"
        names = {"name": self.name + suffix, "subject": self.subject and self.subject + suffix}
        return self.with_sources(person=person).model_copy(update=names)

    def with_sources(self, **fields: object) -> Self:
        """A copy with these fields changed in every source of every part."""
        first, *later = (
            tuple(Source.parse({**source.model_dump(), **fields}, "") for source in part)
            for part in self.parts
        )
        later_parts = tuple(
            part.model_copy(update={"sources": sources})
            for part, sources in zip(self.later_parts, later, strict=True)
        )
        return self.model_copy(update={"sources": first, "later_parts": later_parts})

    def scheme_for(self, regions: str) -> str:
        """The scheme whose traces a method gets.

        A trace file has only one. So has a skin box, apart from the waveforms of trained models.
        """
        source = self.sources[0]
        is_box_cells = source.skin_box and not regions.startswith(MODEL_SCHEME_PREFIX)
        return BASE_SCHEME if source.reader == "traces" or is_box_cells else regions


class EventsOwner(Model):
    """The names by which a shared events file may refer to a recording."""

    recording: str
    file_name: str
    subject: str | None

    @classmethod
    def of(cls, recording: Recording) -> Self:
        file_name = recording.sources[0].path.rstrip("/").rpartition("/")[2]
        return cls(recording=recording.name, file_name=file_name, subject=recording.subject)


class RecordingFacts(Model):
    """What extraction found. It holds no path, so it stays valid if the recording is moved."""

    modality: Modality
    frames: int
    fps: float
    duration_s: float
    # "timestamps" (a file of them), "fps" (given), "container", "names" (of images), "column"...
    time_source: str
    # The first frame on the source's own clock (Unix seconds, say), where it has one.
    clock_origin_s: float | None = None
    face_coverage: float
    width_px: int | None = None
    height_px: int | None = None
    bit_depth: int | None = None
    warnings: tuple[str, ...] = ()
    # Of an encoded video. The bits per face pixel are those of one frame, over the face's area.
    codec: str | None = None
    bit_rate_kbps: float | None = None
    bits_per_face_px: float | None = None
    key_frame_spacing_s: float | None = None
    # For joining parts. The start of filming in Unix seconds, and the first frame's timestamp.
    created_s: float | None = None
    stream_start_s: float | None = None
    # With `follow` = "all", the number of people found.
    people: int | None = None
    # If other faces were seen: x, y and side, in pixels, of the square around the measured face.
    face_place: tuple[float, float, float] | None = None


def compression_warning(
    codec: str | None, bits_per_face_px: float | None, key_frame_spacing_s: float | None
) -> str | None:
    """A warning if these facts show a low bit rate, or key frames at a possible heart rate.

    It is not stored with the facts, since it matters only if the rates turn out unreliable.
    """
    bits, spacing_s = bits_per_face_px or math.inf, key_frame_spacing_s or math.inf
    if bits < _FEW_BITS:
        return (
            f"Compression is strong enough to erase a faint pulse: {codec} leaves {bits:.2f} bits "
            "per face pixel. Use the camera's own file, or record at a higher bit rate."
        )
    if bits < _ENOUGH_BITS and _BEAT_INTERVALS_S[0] < spacing_s < _BEAT_INTERVALS_S[1]:
        return (
            f"Compression may pass for a pulse: {codec} renews the picture "
            f"{60 / spacing_s:.0f} times a minute with a key frame. Record at a higher bit rate, "
            "or with key frames at least 5 s apart."
        )
    return None
