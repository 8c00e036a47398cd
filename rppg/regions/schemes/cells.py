"""Small square cells over the face (Martinez et al., 2019), fixed or moving with the mesh.

Cells are 5x5 pixels. To bound memory, they grow on a large face or at a high frame rate, and of
colour video only green is kept.
"""

import itertools
from typing import ClassVar

import cv2
import numpy as np
from cv2.typing import MatLike

from rppg.arrays import Bools, Floats
from rppg.face import mesh
from rppg.face.mesh import OVAL
from rppg.imaging.picture import Box, Picture
from rppg.regions.scheme import Frame, Measurements, Scene, Scheme

CELL_PX = 5
MAX_CELLS = 2000
MAX_CELLS_PER_S = 100_000


def _cell_means(image: MatLike, side_px: int) -> Floats:
    """The mean of each cell of an image whose sides are multiples of `side_px`."""
    size = (image.shape[1] // side_px, image.shape[0] // side_px)
    return np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA))


def _tile(outline: Floats, bounds: Box, side_px: int, min_face_share: float) -> tuple[Box, Bools]:
    """A box of whole cells over the outline, and (row, column) which of them count as face."""
    around = Box.around(outline)
    # Never empty, even for a face that lies mostly outside the picture.
    left = min(max(around.left, bounds.left), bounds.right - side_px)
    top = min(max(around.top, bounds.top), bounds.bottom - side_px)
    columns = max(1, min(around.right + side_px - 1, bounds.right) - left) // side_px or 1
    rows = max(1, min(around.bottom + side_px - 1, bounds.bottom) - top) // side_px or 1
    box = Box(left, top, left + columns * side_px, top + rows * side_px)
    face = np.zeros((box.height, box.width), dtype=np.float32)
    cv2.fillPoly(face, [np.round(outline - (left, top)).astype(np.int32)], (1.0,))
    share = _cell_means(face, side_px)
    return box, share >= min(min_face_share - 1e-6, share.max())


class FixedCells(Scheme):
    """The paper's cells, which stay at the face's mean position."""

    needs_mean_face = True
    # A cell is kept if at least this share of it lies on the face.
    min_face_share: ClassVar[float] = 0.2

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        assert scene.mean_face is not None
        self._outline = scene.mean_face[OVAL]
        self._channels = [1] if scene.channels == 3 else list(range(scene.channels))
        most = min(MAX_CELLS, MAX_CELLS_PER_S / (scene.fps or 1))
        for self._side_px in itertools.count(CELL_PX):
            self._box, self._inside = _tile(
                self._outline, scene.bounds, self._side_px, self.min_face_share
            )
            if self._inside.sum() * len(self._channels) <= max(most, len(self._channels)):
                break
        self._unseen = np.full((self._inside.sum(), len(self._channels)), np.nan, np.float32)
        self._rows: list[Floats] = []

    @property
    def centres_px(self) -> Floats:
        """(cell, xy) on the mean face."""
        cells = np.argwhere(self._inside)[:, ::-1]
        return np.asarray((cells + 0.5) * self._side_px - 0.5 + (self._box.left, self._box.top))

    def add(self, frame: Frame) -> None:
        """Record the cells' levels in this frame, or NaN if it shows no face."""
        if frame.landmarks is None:
            self._rows.append(self._unseen)
        else:
            self._rows.append(self._levels(frame.picture, frame.landmarks))

    def _levels(self, picture: Picture, landmarks: Floats) -> Floats:
        """The mean level (cell, channel) of each cell at its fixed position."""
        crop = picture.crop(self._box)
        means = [_cell_means(cv2.extractChannel(crop, c), self._side_px) for c in self._channels]
        return np.stack([mean[self._inside] for mean in means], axis=1)

    def finish(self) -> Measurements:
        """The recorded levels, with each cell's centre as a fraction of the face's outline."""
        centres = (self.centres_px - self._outline.min(axis=0)) / np.ptp(self._outline, axis=0)
        geometry = np.column_stack([centres.clip(0, 1), np.ones(len(centres))])
        return Measurements(np.reshape(self._rows, (-1, *self._unseen.shape)), geometry)


class Cells(FixedCells):
    """The same cells attached to the mesh, so that each stays on its skin as the head moves."""

    # Background has less noise than skin, so the method would favour cells that include it.
    min_face_share = 1.0

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        assert scene.mean_face is not None
        middle, width_px = scene.mean_face.mean(axis=0), mesh.width_px(scene.mean_face)
        self._pins = mesh.pin_to_mesh(
            (scene.mean_face - middle) / width_px, (self.centres_px - middle) / width_px
        )

    def _levels(self, picture: Picture, landmarks: Floats) -> Floats:
        """The mean level (cell, channel) of each cell, moved with the `landmarks`."""
        centres = self._pins.dot(landmarks[mesh.ANCHORS].astype(np.float32))
        return picture.means(centres, self._side_px)[:, self._channels].clip(0, 255)
