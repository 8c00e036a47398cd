"""The request to read one reference: its source, and the video that it belongs to."""

from dataclasses import dataclass, field

from rppg.reference import VideoClock
from schemas.analysis import Band
from schemas.recording import ReferenceSource

# Filters and trackers settle within this much signal on either side of the video.
CONTEXT_S = 30.0
# How much of a file is read when it is inspected without its video.
PREVIEW_S = 600.0


@dataclass(frozen=True)
class Request:
    """`clock` is None when a file is inspected alone. Pulses are sought within `band`."""

    source: ReferenceSource
    clock: VideoClock | None
    band: Band = field(default_factory=Band)
    context_s: float = CONTEXT_S

    @property
    def location(self) -> str:
        return self.source.path

    @property
    def duration_s(self) -> float:
        return self.clock.duration_s if self.clock else PREVIEW_S

    @property
    def needed_s(self) -> tuple[float, float]:
        """The stretch to read, on the video's clock."""
        return -self.context_s, self.duration_s + self.context_s

    def has_one_per_frame(self, rows: int) -> bool:
        """Whether a series of this many rows can hold one sample for each video frame."""
        # A recorder may stop between writing a frame and writing its sample.
        return self.clock is not None and abs(rows - len(self.clock.frame_times_s)) <= 1
