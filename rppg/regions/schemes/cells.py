"""Martinez's cells, pinned to the mesh so that each keeps to its own skin when the head moves."""

import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh
from rppg.imaging.picture import Picture
from rppg.regions.scheme import Scene
from rppg.regions.schemes.fixed_cells import FixedCells


class Cells(FixedCells):
    # The wall behind the face is quieter than skin, and would be weighted above it.
    least_share = 1.0

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        assert scene.mean_face is not None
        middle, width_px = scene.mean_face.mean(axis=0), mesh.width_px(scene.mean_face)
        self._pins = mesh.pin_to_mesh(
            (scene.mean_face - middle) / width_px, (self.centres_px - middle) / width_px
        )

    def _levels(self, picture: Picture, landmarks: Floats) -> Floats:
        centres = self._pins.dot(landmarks[mesh.ANCHORS].astype(np.float32))
        return picture.means(centres, self._side_px)[:, self._channels].clip(0, 255)


SCHEME = Cells
