"""Three schemes of squares on the forehead, nose, cheeks and chin.

`Forehead` places its squares by the face tracker's landmarks. `Klt` and `Patches` move theirs by
optical flow, as their papers do.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh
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


class Forehead(Scheme):
    """Squares on the forehead and, since hair may cover it, on the nose, cheeks and chin.

    No threshold separates hair from skin in every band, so methods weight each square by its
    signal.
    """

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._unseen = np.full((len(SQUARES), scene.channels), np.nan)
        self._rows: list[Floats] = []

    def add(self, frame: Frame) -> None:
        """Record the squares' levels in this frame, or NaN if it shows no face."""
        if frame.landmarks is None:
            self._rows.append(self._unseen)
            return
        side_px = SQUARE_SIDE * mesh.width_px(frame.landmarks)
        self._rows.append(frame.picture.means(SQUARES.centres(frame.landmarks), side_px))

    def finish(self) -> Measurements:
        values = np.array(self._rows, dtype=np.float32).reshape(-1, *self._unseen.shape)
        return Measurements(values.clip(0, 255), SQUARES.geometry)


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
        """Move the squares by optical flow and record their levels. A lost face ends the flow."""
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
        self._rows.append(frame.picture.means(centres, self.side_px(tracked)).clip(0, 255))

    def finish(self) -> Measurements:
        """The recorded levels (frame, square, channel), with the squares' geometry."""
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
