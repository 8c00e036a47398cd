"""A known pulse in real video, which brings the movement, light and noise that no model has."""

import math

import cv2
import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh, search
from rppg.face.landmarker import Square
from rppg.face.subject import Subject
from rppg.imaging.picture import ArrayPicture, Box, Bytes, Picture
from rppg.simulation.time_course import BLOOD_SIGNATURE

_LOOK_EVERY_S = 0.09
# In face widths.
_FEATHER = 0.03


class Implant:
    """Finds the face with the mesh alone, so it owes nothing to the tracker that it tests."""

    def __init__(self, subject: Subject, pulse_pct: float, seed: int) -> None:
        self._place, self._alone = subject.place, not subject.others
        self._depth = pulse_pct / 100
        self._random = np.random.default_rng([seed, 3])
        self._looked_s = -math.inf
        self._skin: tuple[Box, Floats] | None = None
        self.sees_face = False

    def pulsed(self, time_s: float, levels: Floats, volume: float) -> Bytes:
        """A frame (row, column, channel) whose face is darkened by this much blood."""
        if time_s - self._looked_s >= _LOOK_EVERY_S:
            self._looked_s = time_s
            self._look(ArrayPicture(levels))
        image = np.asarray(cv2.convertScaleAbs(levels), np.uint8).reshape(levels.shape)
        if self._skin is not None:
            box, mask = self._skin
            signature = np.array(BLOOD_SIGNATURE["rgb" if levels.shape[2] == 3 else "mono"])
            face = levels[box.slices]
            face = face * (1 - mask * (self._depth * volume * signature).astype(np.float32))
            # Rounding at random keeps a change of less than one level.
            image[box.slices] = np.minimum(face + self._random.random(face.shape, np.float32), 255)
        return image

    def _look(self, picture: Picture) -> None:
        """A face that is lost goes on pulsing where it was."""
        landmarks = search.refine_landmarks(picture, self._place)
        if landmarks is None:
            faces = search.find_faces(picture, [search.whole_view(picture.bounds)])
            landmarks = next(filter(self._may_be_subject, faces), None)
        self.sees_face = landmarks is not None
        if landmarks is not None:
            self._place = Square.around(landmarks)
            self._skin = _mask(landmarks, picture.bounds) or self._skin

    def _may_be_subject(self, landmarks: Floats) -> bool:
        return self._alone or search.is_same_face(self._place, Square.around(landmarks))


def _mask(landmarks: Floats, bounds: Box) -> tuple[Box, Floats] | None:
    feather_px = max(1, round(_FEATHER * mesh.width_px(landmarks)))
    box = Box.around(landmarks[:, :2], 2 * feather_px).within(bounds)
    if not box.width * box.height:
        return None
    outline = np.rint(landmarks[mesh.OVAL, :2] - (box.left, box.top)).astype(np.int32)
    mask = np.zeros((box.height, box.width), np.float32)
    cv2.fillPoly(mask, [outline], [1])
    return box, np.asarray(cv2.blur(mask, (2 * feather_px + 1,) * 2), np.float32)[..., None]
