"""Telling the people in one video apart by their appearance. This is no face recognition."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh
from rppg.face.landmarker import Square
from rppg.imaging.picture import Picture

# Similarity of two appearances. Strangers reach 0.6, and one lively face can fall to 0.1.
SAME_PERSON, LIKELY_SAME = 0.72, 0.62
# Differences of colouring: strangers start at 0.07, and a head that turns can reach 0.2.
SAME_HEAD, OTHER_HEAD = 0.05, 0.2
# Enough for a face that was followed all the way to a new pose or expression.
SAME_WHILE_TRACKED = 0.3
# An appearance this like a known one adds nothing.
_KNOWN = 0.9
_KEPT_APPEARANCES = 24
_SHARES = np.mgrid[0.5:22, 0.5:26].reshape(2, -1).T / (22, 26)
_SHARES = _SHARES[np.hypot(*(_SHARES - (0.5, 0.48)).T) < 0.45]
_HEAD_PATCH = 0.11
_HEAD_SHARES = 0.5 + _HEAD_PATCH * (np.indices((8, 8)).reshape(2, -1).T - 3.5)
_DARK_LEVEL = 10


def appearance_of(picture: Picture, landmarks: Floats) -> Floats:
    """Local contrast all over the face, which light and pose change little; NaN if unseen."""
    frontal = mesh.frontal(landmarks)
    weights = mesh.pin_to_mesh(frontal, mesh.points_on_face(frontal, _SHARES))
    centres = weights @ landmarks[mesh.ANCHORS, :2]
    width_px = mesh.width_px(landmarks)
    coarse, fine = (picture.brightness(centres, width_px * side) for side in (1 / 6, 1 / 24))
    contrast = (fine - coarse) / (fine + coarse + 1e-6)
    seen = np.abs(contrast[np.isfinite(contrast)])
    # Flattened, or the eyes, brows and lips that everybody has would decide.
    appearance: Floats = np.tanh(contrast / (np.median(seen) + 1e-6)) if len(seen) else contrast
    return appearance


def head_colours(picture: Picture, place: Square) -> Floats:
    """(patch, channel): the head's coarse colours, which no expression changes; NaN if unseen."""
    centres = place.to_picture(_HEAD_SHARES).astype(np.float32, order="C")
    levels = picture.means(centres, _HEAD_PATCH * place.side_px)
    colouring: Floats = np.log(levels.clip(0) + _DARK_LEVEL)
    return colouring


def colour_difference(one: Floats, other: Floats) -> float:
    """The typical patch's, as a share of its level."""
    differences = np.abs(one - other).max(axis=1)
    seen = differences[np.isfinite(differences)]
    return float(np.median(seen)) if len(seen) else np.inf


def similarity(appearance: Floats, others: Iterable[Floats]) -> float:
    """The highest correlation with any of `others`, or -1."""
    known = np.array([*others]).reshape(-1, len(appearance))
    both = np.isfinite(known + appearance)
    enough = both.mean(axis=1) > 0.3
    if not enough.any():
        return -1.0
    both, known = both[enough], known[enough]
    pairs = np.where(both, np.broadcast_arrays(appearance, known), 0)
    one, two = pairs - both * (pairs.sum(axis=2) / both.sum(axis=1))[..., None]
    spreads = np.sqrt((one * one).sum(axis=1) * (two * two).sum(axis=1))
    return float(((one * two).sum(axis=1) / (spreads + 1e-12)).max())


class Gallery:
    """Appearances of the subject, and of people who were seen beside the subject."""

    def __init__(self, subject: Sequence[Floats] = (), others: Sequence[Floats] = ()) -> None:
        self._given, self._given_others = list(subject), list(others)
        self._subject: deque[Floats] = deque(maxlen=_KEPT_APPEARANCES)
        self._others: deque[Floats] = deque(maxlen=_KEPT_APPEARANCES)

    @property
    def subject(self) -> list[Floats]:
        return [*self._given, *self._subject]

    @property
    def others(self) -> list[Floats]:
        return [*self._given_others, *self._others]

    def add_subject(self, appearance: Floats) -> None:
        if similarity(appearance, self.subject) < _KNOWN:
            self._subject.append(appearance)

    def add_other(self, appearance: Floats) -> None:
        if similarity(appearance, self.others) < _KNOWN:
            self._others.append(appearance)

    def is_other_person(self, appearance: Floats) -> bool:
        other = similarity(appearance, self.others)
        return other >= max(LIKELY_SAME, similarity(appearance, self.subject))

    def match(self, appearance: Floats, needed: float) -> float | None:
        """The similarity to the subject; None if it is under `needed`, or another is more alike."""
        if not self.subject:
            return 1.0
        own = similarity(appearance, self.subject)
        return own if own >= max(needed, similarity(appearance, self.others)) else None
