"""The contract of a region scheme, which turns frames into the mean levels of skin regions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from rppg.arrays import Floats
from rppg.imaging.picture import Box, Picture

# The corners (xy) of the unit square, in order around it.
CORNERS = ((0, 0), (1, 0), (1, 1), (0, 1))


@dataclass(frozen=True)
class Scene:
    """What a scheme knows of a recording before the first frame."""

    bounds: Box
    channels: int
    # (468, xy): the face's landmarks, averaged over the whole recording. Always given to a scheme
    # that sets `needs_mean_face`.
    mean_face: Floats | None = None
    # None where a scheme is used apart from a recording.
    fps: float | None = None
    # The skin to measure, where no face is followed.
    skin_box: Box | None = None
    # The number of frames in this segment, where known, so that a scheme can allocate once.
    frames: int = 0


@dataclass(frozen=True)
class Frame:
    """One frame and the face in it, as given to a scheme."""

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
    """What a scheme measured in a segment, in levels from 0 to 255."""

    # (frame, region, channel): a row for each frame added, NaN for whatever was not seen.
    values: Floats
    geometry: Floats  # (region, GEOMETRY)
    background: Floats | None = None  # (frame, patch, channel)
    controls: Floats | None = None  # (frame, patch, channel)


class Scheme(ABC):
    """A way of dividing the skin into regions. One instance measures one segment of a video.

    A subclass implements `add` and `finish`. Every segment must give the same regions in the same
    order, even a segment without a face. A later segment starts 2 s early; `rppg.regions.joining`
    drops that lead-in and matches the levels.

    Parameters
    ----------
    scene : Scene
        The picture's size in pixels, its number of channels and the frame rate in Hz.

    Attributes
    ----------
    needs_mean_face : bool
        Set it to True in a subclass to receive `scene.mean_face`, at the cost of a further look
        at 16 frames before extraction.

    Examples
    --------
    A scheme with one region, a 10-pixel square on the tip of the nose:

    >>> from rppg.imaging.picture import ArrayPicture
    >>> from rppg.regions.scheme import Frame, Measurements, Scene, Scheme
    >>> class Nose(Scheme):
    ...     def __init__(self, scene):
    ...         super().__init__(scene)
    ...         self.rows = []
    ...
    ...     def add(self, frame):
    ...         if frame.landmarks is None:
    ...             self.rows.append(np.full((1, self.scene.channels), np.nan))
    ...         else:
    ...             self.rows.append(frame.picture.means(frame.landmarks[[1]], side_px=10))
    ...
    ...     def finish(self):
    ...         return Measurements(np.array(self.rows), geometry=np.array([[0.5, 0.5, 1.0]]))
    >>> picture = ArrayPicture(np.full((48, 64, 3), 120, np.uint8))
    >>> scheme = Nose(Scene(picture.bounds, picture.channels))
    >>> scheme.add(Frame(0.0, picture, landmarks=np.full((468, 2), 24, np.float32)))
    >>> scheme.add(Frame(0.1, picture, landmarks=None))
    >>> scheme.finish().values[:, 0, 1].round().tolist()
    [120.0, nan]
    """

    needs_mean_face: ClassVar[bool] = False

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @abstractmethod
    def add(self, frame: Frame) -> None:
        """Measure the next frame.

        Parameters
        ----------
        frame : Frame
            Its picture is large and shared with other schemes: keep crops, and never change it.
        """

    @abstractmethod
    def finish(self) -> Measurements:
        """Return what was measured. Called once, after the last frame.

        Returns
        -------
        Measurements
            One row for each call of `add`, with NaN for whatever was not seen.
        """
