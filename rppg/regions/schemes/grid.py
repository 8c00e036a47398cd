"""The default scheme: a 10x8 grid attached to the face's surface, without the eyes and lips."""

import math

import numpy as np

from rppg.arrays import Bools, Floats, Ints
from rppg.face import mesh
from rppg.imaging.plane import AttachedCells
from rppg.regions.non_skin import BACKGROUND_PATCHES, CONTROL_PATCHES, Background, Controls
from rppg.regions.scheme import CORNERS, Frame, Measurements, Scene, Scheme

ROWS, COLUMNS = 10, 8
# Cells left out at each end of each row, where the face's oval is narrower than the grid.
_INSETS = (2, 1, 0, 0, 0, 0, 1, 1, 1, 3)
CELLS = np.array(
    [(row, column) for row, inset in enumerate(_INSETS) for column in range(inset, COLUMNS - inset)]
)
# A cell is the mean of 3x3 squares, so that it can turn with the head and keep to the skin.
_SPLIT = 3
# A cell with fewer squares on the skin is not measured.
_MIN_SQUARES = 3
# The margin left inside the outline, in face widths: skin there is steep, and often under hair.
_RIM = 0.035
_ANCHORS = np.array(mesh.ANCHORS)
# A frame's row of levels holds the cells, the background patches and then the controls.
_BACKGROUND = slice(len(CELLS), len(CELLS) + BACKGROUND_PATCHES)
_CONTROLS = slice(_BACKGROUND.stop, _BACKGROUND.stop + CONTROL_PATCHES)


def square_outlines(frontal: Floats, landmarks: Floats) -> tuple[Ints, Floats]:
    """The cell of each square that is measured, and its corners (square, corner, xy) in pixels."""
    centres, skin = _squares(frontal)
    size = np.ptp(frontal[:, :2], axis=0) / (COLUMNS, ROWS) / _SPLIT
    corners = centres[skin][:, None] + size * (np.array(CORNERS) - 0.5)
    outlines: Floats = mesh.pin_to_mesh(frontal, corners.reshape(-1, 2)) @ landmarks[_ANCHORS, :2]
    return np.nonzero(skin)[0], outlines.reshape(corners.shape)


def _squares(frontal: Floats) -> tuple[Floats, Bools]:
    """The centres (cell, square, xy) of all squares on a frontal face, and which are measured."""
    within = (np.indices((_SPLIT, _SPLIT)).reshape(2, -1).T + 0.5) / _SPLIT
    points = mesh.points_on_face(frontal, (CELLS[:, None, ::-1] + within) / (COLUMNS, ROWS))
    skin = mesh.on_skin(frontal, points.reshape(-1, 2), _RIM).reshape(len(CELLS), -1)
    return points, skin & (skin.sum(axis=1, keepdims=True) >= _MIN_SQUARES)


def _attach_cells(frontal: Floats) -> AttachedCells:
    """The grid's cells on this face, each with those of its squares that lie on skin."""
    points, skin = _squares(frontal)
    axes = np.linalg.pinv(np.insert(frontal[_ANCHORS, :2], 2, 1, axis=1))[:2]
    return AttachedCells(
        anchors=_ANCHORS,
        weights=np.ascontiguousarray(mesh.pin_to_mesh(frontal, points[skin]).T),
        axes=np.ascontiguousarray(axes, np.float64),
        side=math.sqrt(np.ptp(frontal[:, :2], axis=0).prod() / (ROWS * COLUMNS)) / _SPLIT,
        starts=np.append(0, skin.sum(axis=1).cumsum()),
    )


class Grid(Scheme):
    """Measures a frame's cells, and its patches with no pulse, in one compiled call.

    Those patches are the background, beside the person, and the controls, on hair and clothing.
    """

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._cells: AttachedCells | None = None
        # `Background` and `Controls` each place their own rows of these boxes.
        self._boxes = np.zeros((BACKGROUND_PATCHES + CONTROL_PATCHES, 4), np.int64)
        self._background = Background(scene.bounds, self._boxes[:BACKGROUND_PATCHES])
        self._controls = Controls(scene.fps or 30, self._boxes[BACKGROUND_PATCHES:])
        self._levels = np.empty((scene.frames, _CONTROLS.stop, scene.channels), np.float32)
        self._frames = 0

    def add(self, frame: Frame) -> None:
        """Write this frame's row of levels, or NaN if it shows no face."""
        row, self._frames = self._frames, self._frames + 1
        if row == len(self._levels):
            self._levels = np.resize(self._levels, (2 * row + 1, *self._levels.shape[1:]))
        levels = self._levels[row]
        if frame.landmarks is None or frame.frontal is None:
            levels[:] = np.nan
            return
        if self._cells is None:
            self._cells = _attach_cells(frame.frontal)
        self._background.note_face(row, frame.landmarks)
        frame.picture.measure(self._cells, frame.landmarks, self._boxes, levels)
        self._controls.follow(row, frame.picture, frame.landmarks, levels[_CONTROLS])

    def finish(self) -> Measurements:
        """The rows split into cells, background and controls, each corrected as it needs."""
        levels = self._levels[: self._frames]
        centres = (CELLS[:, ::-1] + 0.5) / (COLUMNS, ROWS)
        return Measurements(
            values=levels[:, : len(CELLS)].clip(0, 255),
            geometry=np.column_stack([centres, np.ones(len(CELLS))]),
            background=self._background.unobstructed(levels[:, _BACKGROUND]),
            controls=self._controls.without_steps(levels[:, _CONTROLS]),
        )
