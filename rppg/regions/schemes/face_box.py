"""The central 60% of a Viola-Jones face box (Poh et al.; Demirezen and Erdem).

The box comes from the detector of Viola and Jones (2001), which these methods were published with.
"""

from importlib.resources import files

import cv2
import numpy as np

from rppg.arrays import Floats
from rppg.imaging.picture import Box, Picture
from rppg.regions.scheme import Frame, Measurements, Scene, Scheme

_CASCADE = "haarcascade_frontalface_alt2.xml"
# The face is scaled to this size, at which the cascade's 20-pixel window locates it finely enough.
_SEARCHED_FACE_PX = 128
# In face sizes: the margin searched around the face, and the movement that re-centres the search.
_MARGIN, _RECENTRE_DISTANCE = 0.3, 0.1
# Single detections jitter by more than a pulse changes the box's mean, so this many are averaged.
_AVERAGED_DETECTIONS = 300


class FaceDetector:
    """Viola-Jones detection near the tracked face only, which is faster and keeps to one person."""

    def __init__(self) -> None:
        self._cascade = cv2.CascadeClassifier(str(files("cv2") / "data" / _CASCADE))
        self._searched_around: Floats = np.full(4, np.inf)
        # From the landmarks' bounds to the detections, in face sizes.
        self._offset: Floats = np.zeros(4)
        self._detections = 0

    def find(self, picture: Picture, landmarks: Floats) -> Floats:
        """(left, top, right, bottom): the landmarks' bounds plus the detections' mean offset."""
        tracked = np.concatenate([landmarks.min(axis=0), landmarks.max(axis=0)], dtype=np.float64)
        size_px = (tracked[2:] - tracked[:2]).max()
        # Moving the search area in every frame would add jitter to the detections.
        if np.abs(tracked - self._searched_around).max() > _RECENTRE_DISTANCE * size_px:
            self._searched_around = tracked
        if len(found := self._detect(picture)):
            offset = (found[np.abs(found - tracked).sum(axis=1).argmin()] - tracked) / size_px
            self._detections += 1
            self._offset += (offset - self._offset) / min(self._detections, _AVERAGED_DETECTIONS)
        smoothed: Floats = tracked + self._offset * size_px
        return smoothed

    def _detect(self, picture: Picture) -> Floats:
        """The boxes (box, 4) that the cascade finds in the search area."""
        corners = self._searched_around.reshape(2, 2)
        size_px = float(np.ptp(corners, axis=0).max())
        area = Box.around(corners, _MARGIN * size_px).within(picture.bounds)
        if min(area.width, area.height) < size_px / 2:
            return np.empty((0, 4))
        zoom = _SEARCHED_FACE_PX / size_px
        grey = cv2.resize(picture.grey(area), None, None, zoom, zoom, cv2.INTER_AREA)
        smallest, largest = (round(share * _SEARCHED_FACE_PX) for share in (0.75, 1.5))
        detections = self._cascade.detectMultiScale(
            grey, 1.1, 3, minSize=(smallest, smallest), maxSize=(largest, largest)
        )
        start, extent = np.hsplit(np.reshape(detections, (-1, 4)) / zoom, 2)
        boxes: Floats = np.hstack([start, start + extent]) + 2 * [area.left, area.top]
        return boxes


def narrowed(face: Floats, share: float) -> Floats:
    """The central `share` of a face's width, at its full height."""
    inset_px = (1 - share) / 2 * (face[2] - face[0])
    edges: Floats = face + inset_px * np.array([1, 0, -1, 0])
    return edges


_WIDTH_SHARE = 0.6
_GEOMETRY = np.array([[0.5, 0.5, 1.0]])


class FaceBox(Scheme):
    """One region, the mean of the box. Its methods need colour, so other video is skipped."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._detector = FaceDetector()
        self._unseen = np.full(scene.channels, np.nan)
        self._rows: list[Floats] = []

    def add(self, frame: Frame) -> None:
        self._rows.append(self._level(frame))

    def _level(self, frame: Frame) -> Floats:
        """The mean level (channel,) of the narrowed box, or NaN if it cannot be measured."""
        if frame.landmarks is None or self.scene.channels != 3:
            return self._unseen
        face = self._detector.find(frame.picture, frame.landmarks)
        edges = narrowed(face, _WIDTH_SHARE)
        box = Box.around(edges.reshape(2, 2), 1).within(frame.picture.bounds)
        across = _pixel_coverage(box.left, box.width, *edges[0::2])
        down = _pixel_coverage(box.top, box.height, *edges[1::2])
        if not across.any() or not down.any():
            return self._unseen
        total = across @ np.tensordot(down, frame.picture.crop(box), 1)
        return np.asarray(total / (across.sum() * down.sum()))

    def finish(self) -> Measurements:
        values = np.array(self._rows, dtype=np.float32).reshape(-1, 1, self.scene.channels)
        return Measurements(values, _GEOMETRY)


def _pixel_coverage(first: int, pixels: int, start: float, end: float) -> Floats:
    """The share of each of `pixels` pixels, from `first` on, that lies between `start` and `end`.

    Counting whole pixels would make the mean jump as the box moves.
    """
    left = first + np.arange(pixels)
    share: Floats = np.clip(np.minimum(left + 1, end) - np.maximum(left, start), 0, 1)
    return share
