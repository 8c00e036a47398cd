"""A 10x8 grid pinned to the face's surface, less the eyes and lips."""

import math

import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh
from rppg.regions.non_skin import Background, Controls
from rppg.regions.scheme import CORNERS, Frame, Measurements, Scene, Scheme

ROWS, COLUMNS = 10, 8
# Cells left out at each end of each row, where the face's oval is narrower than the grid.
_INSETS = (2, 1, 0, 0, 0, 0, 1, 1, 1, 3)
CELLS = np.array(
    [(row, column) for row, inset in enumerate(_INSETS) for column in range(inset, COLUMNS - inset)]
)
# A cell is the mean of 3x3 squares, so that it can turn with the head and keep to the skin.
_SPLIT = 3
_MIN_SQUARES = 3
# In face widths: the outline is unsure, and the skin beside it steep and often hairy.
_RIM = 0.035
# Sizes are rounded, and one that wavered between two values would shake every cell at once.
_SIDE_PLAY_PX = 1 / 16
_ANCHORS = np.array(mesh.ANCHORS)


def cell_outlines(frontal: Floats, landmarks: Floats) -> Floats:
    """(cell, corner, xy) in pixels."""
    corners = mesh.points_on_face(frontal, (CELLS[:, None, ::-1] + CORNERS) / (COLUMNS, ROWS))
    outlines: Floats = mesh.pin_to_mesh(frontal, corners.reshape(-1, 2)) @ landmarks[_ANCHORS, :2]
    return outlines.reshape(corners.shape)


class _Layout:
    """The squares of every cell, on one face."""

    def __init__(self, frontal: Floats) -> None:
        within = (np.indices((_SPLIT, _SPLIT)).reshape(2, -1).T + 0.5) / _SPLIT
        points = mesh.points_on_face(frontal, (CELLS[:, None, ::-1] + within) / (COLUMNS, ROWS))
        skin = mesh.on_skin(frontal, points.reshape(-1, 2), _RIM).reshape(len(CELLS), -1)
        self.cells = skin.sum(axis=1) >= _MIN_SQUARES
        skin &= self.cells[:, None]
        counts = skin.sum(axis=1)[self.cells]
        self._firsts, self.counts = np.cumsum(counts) - counts, counts[:, None]
        self._weights = mesh.pin_to_mesh(frontal, points[skin])
        self._axes = np.linalg.pinv(np.insert(frontal[_ANCHORS, :2], 2, 1, axis=1))[:2]
        self._side = math.sqrt(np.ptp(frontal[:, :2], axis=0).prod() / (ROWS * COLUMNS)) / _SPLIT
        self._side_px = 0.0

    def sums(self, frame: Frame, landmarks: Floats) -> Floats:
        """(cell, channel): the sum of each cell's squares."""
        anchors = landmarks.take(_ANCHORS, axis=0).astype(np.float32, copy=False)
        (a, b), (c, d) = self._axes.dot(anchors).tolist()
        side_px = self._side * math.sqrt(abs(a * d - b * c))
        if abs(side_px - self._side_px) > _SIDE_PLAY_PX:
            self._side_px = side_px
        squares = frame.picture.means(self._weights.dot(anchors), self._side_px)
        sums: Floats = np.add.reduceat(squares, self._firsts)
        return sums


class Grid(Scheme):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._layout: _Layout | None = None
        self._background, self._controls = Background(scene), Controls(scene)
        self._seen: list[bool] = []
        self._sums: list[Floats] = []

    def add(self, frame: Frame) -> None:
        self._background.add(frame)
        self._controls.add(frame)
        if frame.landmarks is None or frame.frontal is None:
            self._seen.append(False)
            return
        self._layout = self._layout or _Layout(frame.frontal)
        self._seen.append(True)
        self._sums.append(self._layout.sums(frame, frame.landmarks))

    def finish(self) -> Measurements:
        values = np.full((len(self._seen), len(CELLS), self.scene.channels), np.nan, np.float32)
        if self._layout is not None:
            means = np.array(self._sums) / self._layout.counts
            values[np.ix_(self._seen, self._layout.cells)] = means.clip(0, 255)
        centres = (CELLS[:, ::-1] + 0.5) / (COLUMNS, ROWS)
        geometry = np.column_stack([centres, np.ones(len(CELLS))])
        return Measurements(values, geometry, self._background.finish(), self._controls.finish())
