"""One 2:1 rectangle on the forehead, as the geometric mean of its pixels (Mitsuhashi et al.).

The logarithm of this level is the mean of the pixels' logarithms, so a method can separate bands
per pixel in log space from the trace alone.
"""

import numpy as np

from rppg.arrays import Floats
from rppg.face.mesh import LEFT_EDGE, RIGHT_EDGE
from rppg.imaging.picture import Box, Picture
from rppg.regions.scheme import Frame, Measurements, Scene, Scheme

# The rectangle is centred on the mean of these forehead landmarks.
_CENTRE = [108, 151, 337]
# In face widths.
_HALF_WIDTH, _HALF_HEIGHT = 0.2, 0.1
_SATURATED = 254.5
_MIN_SHARE_USABLE = 0.25
_GEOMETRY = np.array([[0.5, 0.1, 1.0]])


def forehead_level(picture: Picture, landmarks: Floats) -> Floats:
    """The rectangle's geometric mean (channel,); NaN if too few pixels are lit and unsaturated."""
    centre = landmarks[_CENTRE].mean(axis=0)
    across = landmarks[RIGHT_EDGE] - landmarks[LEFT_EDGE]
    width_px = float(np.hypot(*across))
    reach_px = _HALF_WIDTH * np.abs(across) + _HALF_HEIGHT * np.abs(across[::-1])
    box = Box.around(np.array([centre - reach_px, centre + reach_px]), 1).within(picture.bounds)
    if not box.width or not box.height:
        return np.full(picture.channels, np.nan)

    cos, sin = (float(part) for part in across / width_px)
    x = np.arange(box.left, box.right, dtype=np.float32) - float(centre[0])
    y = np.arange(box.top, box.bottom, dtype=np.float32)[:, None] - float(centre[1])
    # Pixels on the edge count in part, or the level would jump whenever one enters or leaves.
    weights = (_HALF_WIDTH * width_px + 0.5 - np.abs(x * cos + y * sin)).clip(0, 1)
    weights *= (_HALF_HEIGHT * width_px + 0.5 - np.abs(y * cos - x * sin)).clip(0, 1)

    levels = np.ascontiguousarray(picture.crop(box).reshape(-1, picture.channels).T)
    usable = (levels > 0) & (levels < _SATURATED)
    if picture.channels == 2:
        usable[:] = usable[0] & usable[1]
    counted = usable * weights.ravel()
    total = counted.sum(axis=1, dtype=np.float64)
    enough = total >= _MIN_SHARE_USABLE * 4 * _HALF_WIDTH * _HALF_HEIGHT * width_px**2
    logarithms = (counted * np.log(np.where(usable, levels, 1))).sum(axis=1, dtype=np.float64)
    level: Floats = np.exp(logarithms / np.where(enough, total, np.nan))
    if picture.channels == 3 and enough[1]:
        # Red saturates first on a bright forehead. Its plain mean keeps the frame valid for green.
        return np.where(enough, level, levels.mean(axis=1))
    return level


class Rectangle(Scheme):
    """One region: the rectangle that `forehead_level` measures."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._rows: list[Floats] = []

    def add(self, frame: Frame) -> None:
        """Record the rectangle's level in this frame, or NaN if it shows no face."""
        if frame.landmarks is None:
            self._rows.append(np.full(self.scene.channels, np.nan))
        else:
            self._rows.append(forehead_level(frame.picture, frame.landmarks))

    def finish(self) -> Measurements:
        values = np.array(self._rows, dtype=np.float32).reshape(-1, 1, self.scene.channels)
        return Measurements(values, _GEOMETRY)
