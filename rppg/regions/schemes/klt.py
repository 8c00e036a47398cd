"""48 regions of the face's skin, tracked by KLT with RANSAC (Nowara et al., 2018)."""

from rppg.arrays import Floats
from rppg.face import mesh
from rppg.regions.parts import SQUARE_SIDE, SQUARES
from rppg.regions.scheme import Scene
from rppg.regions.tracking.tracked_squares import TrackedSquares


class Klt(TrackedSquares):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene, SQUARES)

    def side_px(self, landmarks: Floats) -> float:
        return SQUARE_SIDE * mesh.width_px(landmarks)


SCHEME = Klt
