"""Fixed cells in a box that the user drew, where there is no face to follow."""

import math

import numpy as np

from rppg.arrays import Floats
from rppg.imaging.picture import Box
from rppg.regions.scheme import Frame, Measurements, Scene, Scheme

_CELLS = 64
MIN_SIDE_PX = 4
# Cells are inset by this much, since a square that touches the picture's edge counts as outside.
_INSET_PX = 0.25


def cells_in(box: Box) -> tuple[Floats, float]:
    """The centres (cell, xy) and the side of squares that fill the box."""
    width, height = box.width - 2 * _INSET_PX, box.height - 2 * _INSET_PX
    side_px = min(max(math.sqrt(width * height / _CELLS), MIN_SIDE_PX), width, height)
    columns, rows = (min(_CELLS, round(length / side_px)) for length in (width, height))
    shares = (np.indices((rows, columns)).reshape(2, -1).T[:, ::-1] + 0.5) / (columns, rows)
    centres = shares * (width, height) + (box.left, box.top) + _INSET_PX - 0.5
    return centres.astype(np.float32, order="C"), min(width / columns, height / rows)


class SkinBox(Scheme):
    """About 64 square cells that fill the scene's skin box, and never move."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        assert scene.skin_box is not None
        self._box = scene.skin_box
        self._centres, self._side_px = cells_in(self._box)
        self._rows: list[Floats] = []

    def add(self, frame: Frame) -> None:
        self._rows.append(frame.picture.means(self._centres, self._side_px))

    def finish(self) -> Measurements:
        """The recorded levels, with each cell's centre as a fraction of the box."""
        box, cells = self._box, len(self._centres)
        values = np.array(self._rows, np.float32).reshape(-1, cells, self.scene.channels)
        shares = (self._centres + 0.5 - (box.left, box.top)) / (box.width, box.height)
        return Measurements(values.clip(0, 255), np.column_stack([shares, np.ones(cells)]))
