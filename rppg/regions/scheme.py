"""What a region scheme implements: frames in, region levels out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from rppg.arrays import Floats
from rppg.imaging.picture import Box, Picture

# Around a square of side 1.
CORNERS = ((0, 0), (1, 0), (1, 1), (0, 1))


@dataclass(frozen=True)
class Scene:
    """What is the same in every frame and every segment of a recording."""

    bounds: Box
    channels: int
    # (468, xy): the face's landmarks, averaged over the whole recording. Always given to a scheme
    # that sets `needs_mean_face`.
    mean_face: Floats | None = None
    # None where a scheme is used apart from a recording.
    fps: float | None = None
    # The skin to measure, where no face is followed.
    skin_box: Box | None = None


@dataclass(frozen=True)
class Frame:
    # On the recording's clock, whose first frame is at 0, in every segment.
    time_s: float
    picture: Picture
    # (468, xy) in pixels, numbered as in `rppg.face.mesh`; None where the face is not seen.
    # They are smooth in time, and may lie outside the picture.
    landmarks: Floats | None
    # (468, xyz): this face seen from the front, in face widths; given with any landmarks.
    frontal: Floats | None = None


@dataclass(frozen=True)
class Measurements:
    # (frame, region, channel): a row for each frame added, NaN for whatever was not seen.
    values: Floats
    geometry: Floats  # (region, GEOMETRY)
    background: Floats | None = None  # (frame, patch, channel)
    controls: Floats | None = None  # (frame, patch, channel)


class Scheme(ABC):
    """Measures one segment of a recording.

    Every segment must give the same regions in the same order, even one without a face. A later
    segment starts a little early; `rppg.regions.joining` drops that lead-in and matches the levels.
    """

    needs_mean_face: ClassVar[bool] = False

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @abstractmethod
    def add(self, frame: Frame) -> None:
        """Take the next frame. Its picture is shared and large: keep crops, not frames."""

    @abstractmethod
    def finish(self) -> Measurements:
        """Called once, after the last frame."""
