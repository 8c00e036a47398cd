"""Three schemes of squares on the forehead, nose, cheeks and chin.

`Forehead` places its squares by the face tracker's landmarks. `Klt` and `Patches` move theirs by
optical flow, as their papers do.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh
from rppg.imaging.picture import Box, Picture
from rppg.regions.optical_flow import FaceFlow
from rppg.regions.scheme import Frame, Measurements, Scene, Scheme


class FacePart(NamedTuple):
    """A quadrilateral of skin. Corners run top left, top right, bottom left, bottom right."""

    landmarks: tuple[int, int, int, int]
    # Where it lies on a typical face, from 0 to 1.
    across: tuple[float, float]
    down: tuple[float, float]


FOREHEAD = FacePart((67, 297, 105, 334), (0.25, 0.75), (0.02, 0.18))
LEFT_CHEEK = FacePart((116, 120, 192, 57), (0.11, 0.33), (0.41, 0.73))
RIGHT_CHEEK = FacePart((349, 345, 287, 416), (0.67, 0.89), (0.41, 0.73))
CHIN = FacePart((204, 424, 149, 378), (0.31, 0.69), (0.83, 0.96))
# From between the brows to the nose's wings.
NOSE = FacePart((107, 336, 198, 420), (0.41, 0.59), (0.19, 0.52))


class Tiling:
    """Tiles over parts of the face. `shapes` gives each part's rows and columns."""

    def __init__(self, parts: Sequence[FacePart], shapes: Sequence[tuple[int, int]]) -> None:
        weights, geometry = [], []
        for index, (part, (rows, columns)) in enumerate(zip(parts, shapes, strict=True)):
            for row, column in np.ndindex(rows, columns):
                x, y = (column + 0.5) / columns, (row + 0.5) / rows
                weights.append(np.kron(np.eye(len(parts))[index], np.kron([1 - y, y], [1 - x, x])))
                geometry.append(
                    (np.interp(x, (0, 1), part.across), np.interp(y, (0, 1), part.down), 1.0)
                )
        self._corners = [landmark for part in parts for landmark in part.landmarks]
        self._weights = np.array(weights)
        self.geometry: Floats = np.array(geometry)  # (tile, GEOMETRY)

    def __len__(self) -> int:
        return len(self.geometry)

    def centres(self, landmarks: Floats) -> Floats:
        """The tiles' centres (tile, xy), interpolated bilinearly between each part's corners."""
        centres: Floats = self._weights @ landmarks[self._corners]
        return centres


# 48 squares, and the side in face widths at which they roughly cover those parts.
SQUARES = Tiling(
    (FOREHEAD, NOSE, LEFT_CHEEK, RIGHT_CHEEK, CHIN), ((2, 6), (4, 2), (4, 3), (4, 3), (1, 4))
)
SQUARE_SIDE = 0.1


# Sides are rounded. A side that alternated between two values would add noise to every square.
_SIDE_HYSTERESIS_PX = 1 / 16


class Forehead(Scheme):
    """Squares on the forehead and, since hair may cover it, on the nose, cheeks and chin.

    No threshold separates hair from skin in every band, so methods weight each square by its
    signal.
    """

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
        if abs(side_px - self._side_px) > _SIDE_HYSTERESIS_PX:
            self._side_px = side_px
        centres = SQUARES.centres(frame.landmarks).astype(np.float32)
        self._rows.append(frame.picture.means(centres, self._side_px))

    def finish(self) -> Measurements:
        values = np.array(self._rows, dtype=np.float32).reshape(-1, *self._unseen.shape)
        return Measurements(values.clip(0, 255), SQUARES.geometry)


def square_means(picture: Picture, centres: Floats, side_px: float) -> Floats:
    """(square, channel): exact means, also between pixels; NaN for a square not wholly in view."""
    box = Box.around(centres, side_px / 2 + 1).within(picture.bounds)
    if not box.width or not box.height:
        return np.full((len(centres), picture.channels), np.nan)
    sums = np.atleast_3d(cv2.integral(picture.crop(box), sdepth=cv2.CV_64F))
    size = np.array([box.width, box.height])
    signs = np.array([[-1, -1], [1, 1], [-1, 1], [1, -1]])[:, None]
    corners = centres - (box.left - 0.5, box.top - 0.5) + signs * side_px / 2
    whole = np.floor(corners).astype(np.intp).clip(0, size - 1)
    x, y = whole[..., 0], whole[..., 1]
    right, down = np.moveaxis(corners - whole, -1, 0)[..., None]
    upper = sums[y, x] + right * (sums[y, x + 1] - sums[y, x])
    lower = sums[y + 1, x] + right * (sums[y + 1, x + 1] - sums[y + 1, x])
    at = upper + down * (lower - upper)
    in_view = ((corners[0] >= 0) & (corners[1] <= size)).all(axis=1, keepdims=True)
    return np.where(in_view, (at[0] + at[1] - at[2] - at[3]) / side_px**2, np.nan)


class TrackedSquares(Scheme):
    """Squares that follow the skin by optical flow."""

    def __init__(self, scene: Scene, tiling: Tiling) -> None:
        super().__init__(scene)
        self._tiling = tiling
        self._flow: FaceFlow | None = None
        self._rows: list[Floats] = []

    @abstractmethod
    def side_px(self, landmarks: Floats) -> float:
        """The squares' size on this face."""

    def add(self, frame: Frame) -> None:
        if frame.landmarks is None:
            self._flow = None
            self._rows.append(np.full((len(self._tiling), self.scene.channels), np.nan))
            return
        if self._flow is None:
            self._flow = FaceFlow(frame, frame.landmarks)
        else:
            self._flow.advance(frame, frame.landmarks)
        tracked = self._flow.landmarks
        centres = self._tiling.centres(tracked)
        self._rows.append(square_means(frame.picture, centres, self.side_px(tracked)))

    def finish(self) -> Measurements:
        shape = (-1, len(self._tiling), self.scene.channels)
        return Measurements(
            np.array(self._rows, dtype=np.float32).reshape(shape), self._tiling.geometry
        )


class Klt(TrackedSquares):
    """48 squares, tracked by KLT with RANSAC (Nowara et al., 2018)."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene, SQUARES)

    def side_px(self, landmarks: Floats) -> float:
        return SQUARE_SIDE * mesh.width_px(landmarks)


PARTS = (FOREHEAD, LEFT_CHEEK, RIGHT_CHEEK, CHIN)
PATCH_PX = 20.0
MAX_PATCHES = 64


class Patches(TrackedSquares):
    """Tracked 20x20-pixel patches (Kumar et al., 2015). They grow if there would be too many."""

    needs_mean_face = True

    def __init__(self, scene: Scene) -> None:
        assert scene.mean_face is not None
        corners = scene.mean_face[[part.landmarks for part in PARTS]].reshape(-1, 2, 2, 2)
        # (part, height and width)
        extents_px = np.column_stack(
            [np.linalg.norm(np.diff(corners, axis=a), axis=3).mean(axis=(1, 2)) for a in (1, 2)]
        )
        self._side_px = max(PATCH_PX, math.sqrt(extents_px.prod(axis=1).sum() / MAX_PATCHES))
        counts = np.round(extents_px / self._side_px).astype(int).clip(min=1)
        super().__init__(scene, Tiling(PARTS, counts.tolist()))

    def side_px(self, landmarks: Floats) -> float:
        return self._side_px
