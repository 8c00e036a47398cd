"""Telling the people in one video apart by appearance. This is not face recognition."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh
from rppg.face.landmarker import Square
from rppg.imaging.picture import Picture

# Thresholds of `similarity`. Two people reach 0.6, and one expressive face can fall to 0.1.
SAME_PERSON, LIKELY_SAME = 0.72, 0.62
# Thresholds of `colour_difference`. Two people start at 0.07, and one turning head can reach 0.2.
SAME_HEAD, OTHER_HEAD = 0.05, 0.2
# The similarity that suffices for a face that was tracked without a break into a new pose.
SAME_WHILE_TRACKED = 0.3
# An appearance that is this similar to a stored one is not added to the gallery.
_REDUNDANT = 0.9
_GALLERY_SIZE = 24
# Sample points within the face's oval, as fractions of its width and height.
_FACE_POINTS = np.mgrid[0.5:22, 0.5:26].reshape(2, -1).T / (22, 26)
_FACE_POINTS = _FACE_POINTS[np.hypot(*(_FACE_POINTS - (0.5, 0.48)).T) < 0.45]
# The side and the centres of 8 x 8 patches over the head, as fractions of the square around it.
_HEAD_PATCH = 0.11
_HEAD_POINTS = 0.5 + _HEAD_PATCH * (np.indices((8, 8)).reshape(2, -1).T - 3.5)
# Added before taking logarithms, so that noise in dark patches does not dominate.
_DARK_LEVEL = 10


def appearance_of(picture: Picture, landmarks: Floats) -> Floats:
    """A descriptor of the face: its local contrast at fixed points, NaN outside the picture.

    Local contrast changes little with lighting and pose.
    """
    frontal = mesh.frontal(landmarks)
    weights = mesh.pin_to_mesh(frontal, mesh.points_on_face(frontal, _FACE_POINTS))
    centres = weights @ landmarks[mesh.ANCHORS, :2]
    width_px = mesh.width_px(landmarks)
    coarse, fine = (picture.brightness(centres, width_px * side) for side in (1 / 6, 1 / 24))
    contrast = (fine - coarse) / (fine + coarse + 1e-6)
    seen = np.abs(contrast[np.isfinite(contrast)])
    # Compress high contrasts. Eyes, brows and lips are alike in everybody, and would dominate.
    appearance: Floats = np.tanh(contrast / (np.median(seen) + 1e-6)) if len(seen) else contrast
    return appearance


def head_colours(picture: Picture, place: Square) -> Floats:
    """(patch, channel): log levels of a coarse grid over the head, NaN outside the picture."""
    centres = place.to_picture(_HEAD_POINTS).astype(np.float32, order="C")
    levels = picture.means(centres, _HEAD_PATCH * place.side_px)
    colouring: Floats = np.log(levels.clip(0) + _DARK_LEVEL)
    return colouring


def colour_difference(one: Floats, other: Floats) -> float:
    """The median relative difference between the patches of two `head_colours`."""
    differences = np.abs(one - other).max(axis=1)
    seen = differences[np.isfinite(differences)]
    return float(np.median(seen)) if len(seen) else np.inf


def similarity(appearance: Floats, others: Iterable[Floats]) -> float:
    """The highest Pearson correlation with any of `others`; -1 if none has enough common points."""
    known = np.array([*others]).reshape(-1, len(appearance))
    both = np.isfinite(known + appearance)
    enough = both.mean(axis=1) > 0.3
    if not enough.any():
        return -1.0
    both, known = both[enough], known[enough]
    pairs = np.where(both, np.broadcast_arrays(appearance, known), 0)
    one, two = pairs - both * (pairs.sum(axis=2) / both.sum(axis=1))[..., None]
    norms = np.sqrt((one * one).sum(axis=1) * (two * two).sum(axis=1))
    return float(((one * two).sum(axis=1) / (norms + 1e-12)).max())


class Gallery:
    """Appearances of the subject, and of people who were seen beside the subject."""

    def __init__(self, subject: Sequence[Floats] = (), others: Sequence[Floats] = ()) -> None:
        self._given, self._given_others = list(subject), list(others)
        # Whether somebody else looks so like the subject that only their positions differ.
        self._has_twin = any(similarity(other, subject) >= SAME_PERSON for other in others)
        self._subject: deque[Floats] = deque(maxlen=_GALLERY_SIZE)
        self._others: deque[Floats] = deque(maxlen=_GALLERY_SIZE)

    @property
    def subject(self) -> list[Floats]:
        return [*self._given, *self._subject]

    @property
    def others(self) -> list[Floats]:
        return [*self._given_others, *self._others]

    def add_subject(self, appearance: Floats) -> None:
        if similarity(appearance, self.subject) < _REDUNDANT:
            self._subject.append(appearance)

    def add_other(self, appearance: Floats) -> None:
        if similarity(appearance, self.others) < _REDUNDANT:
            self._others.append(appearance)

    def is_other_person(self, appearance: Floats) -> bool:
        """Whether the appearance matches another known person, at least as well as the subject."""
        other = similarity(appearance, self.others)
        to_subject = similarity(appearance, self.subject)
        return other >= max(LIKELY_SAME, to_subject) and not (
            self._has_twin and to_subject >= LIKELY_SAME
        )

    def match(self, appearance: Floats, needed: float, *, in_place: bool = True) -> float | None:
        """The similarity to the subject; None if under `needed` or another person's.

        If the subject has a twin, only a face `in_place`, where the subject last was, can match.
        """
        if not self.subject:
            return 1.0
        to_subject = similarity(appearance, self.subject)
        if self._has_twin:
            return to_subject if in_place and to_subject >= needed else None
        return (
            to_subject if to_subject >= max(needed, similarity(appearance, self.others)) else None
        )
