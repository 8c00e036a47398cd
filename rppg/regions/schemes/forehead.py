"""The forehead in squares and, since hair may cover it, the nose, cheeks and chin as well.

No level tells hair from skin in every band, so the methods weigh each square by its behaviour.
"""

import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh
from rppg.regions.parts import SQUARE_SIDE, SQUARES
from rppg.regions.scheme import Frame, Measurements, Scene, Scheme

# Sizes are rounded, and one that wavered between two values would shake every square at once.
_SIDE_PLAY_PX = 1 / 16


class Forehead(Scheme):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._unseen = np.full((len(SQUARES), scene.channels), np.nan)
        self._side_px = 0.0
        self._rows: list[Floats] = []

    def add(self, frame: Frame) -> None:
        if frame.landmarks is None:
            self._rows.append(self._unseen)
            return
        side_px = SQUARE_SIDE * mesh.width_px(frame.landmarks)
        if abs(side_px - self._side_px) > _SIDE_PLAY_PX:
            self._side_px = side_px
        centres = SQUARES.centres(frame.landmarks).astype(np.float32)
        self._rows.append(frame.picture.means(centres, self._side_px))

    def finish(self) -> Measurements:
        values = np.array(self._rows, dtype=np.float32).reshape(-1, *self._unseen.shape)
        return Measurements(values.clip(0, 255), SQUARES.geometry)


SCHEME = Forehead
