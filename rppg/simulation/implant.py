"""Adding a known pulse to real video, which has the movement, light and noise that models lack."""

import math

import cv2
import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh, search
from rppg.face.landmarker import Square
from rppg.face.subject import Subject
from rppg.imaging.picture import ArrayPicture, Box, Bytes, Picture
from rppg.simulation.time_course import BLOOD_SIGNATURE

_SEARCH_EVERY_S = 0.09
# In face widths.
_FEATHER = 0.03


class Implant:
    """Adds a pulse to the subject's face, frame by frame.

    It uses the face mesh alone, so that it is independent of the tracker that it tests.
    """

    def __init__(self, subject: Subject, pulse_pct: float, seed: int) -> None:
        self._place, self._alone = subject.place, not subject.others
        self._depth = pulse_pct / 100
        self._random = np.random.default_rng([seed, 3])
        self._searched_s = -math.inf
        self._skin: tuple[Box, Floats] | None = None
        self.sees_face = False

    def pulsed(self, time_s: float, levels: Floats, volume: float) -> Bytes:
        """The frame `levels` (row, column, channel), with the face darkened by blood `volume`."""
        if time_s - self._searched_s >= _SEARCH_EVERY_S:
            self._searched_s = time_s
            self._find_skin(ArrayPicture(levels))
        image = np.asarray(cv2.convertScaleAbs(levels), np.uint8).reshape(levels.shape)
        if self._skin is not None:
            box, mask = self._skin
            signature = np.array(BLOOD_SIGNATURE["rgb" if levels.shape[2] == 3 else "mono"])
            face = levels[box.slices]
            face = face * (1 - mask * (self._depth * volume * signature).astype(np.float32))
            # Dithering preserves a change of less than one level.
            image[box.slices] = np.minimum(face + self._random.random(face.shape, np.float32), 255)
        return image

    def _find_skin(self, picture: Picture) -> None:
        """Update the mask of the face. If the face is not found, the last mask stays."""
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
    """The box around the face and a feathered mask of its outline; None if outside `bounds`."""
    feather_px = max(1, round(_FEATHER * mesh.width_px(landmarks)))
    box = Box.around(landmarks[:, :2], 2 * feather_px).within(bounds)
    if not box.width * box.height:
        return None
    outline = np.rint(landmarks[mesh.OVAL, :2] - (box.left, box.top)).astype(np.int32)
    mask = np.zeros((box.height, box.width), np.float32)
    cv2.fillPoly(mask, [outline], [1])
    return box, np.asarray(cv2.blur(mask, (2 * feather_px + 1,) * 2), np.float32)[..., None]
