"""A recording's input files and settings, and the facts that extraction finds about it."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from schemas.model import Model

# File extensions, in lower case.
VIDEO_SUFFIXES = frozenset(
    {
        *(".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".ogv", ".ts"),
        *(".webm", ".wmv"),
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
DEFAULT_DATASET = "default"
# The regions extracted from every recording, whatever the methods: the report describes them.
BASE_SCHEME = "grid"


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
    follow: Literal["largest", "left", "right", "top", "bottom"] | tuple[float, float] = "largest"
    # x, y, width and height in pixels: measure this skin, and look for no face.
    skin_box: tuple[int, int, int, int] | None = None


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


class Recording(Model):
    """One row of a study. Two sources are the two bands of one recording."""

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

    def scheme_for(self, regions: str) -> str:
        """The scheme whose traces a method gets. Trace files and skin boxes have only one."""
        source = self.sources[0]
        return BASE_SCHEME if source.reader == "traces" or source.skin_box else regions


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
