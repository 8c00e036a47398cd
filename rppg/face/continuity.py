"""Whose face it is that was followed, judged over time.

Looks can show that a face is the subject's, but a grimace is less like its owner than many a
stranger is. So an unrecognised face is followed on trial. It counts from its first frame if it is
ever recognised, or if it stays where the subject was a moment ago. Otherwise it is left out.
"""

from dataclasses import dataclass
from typing import NamedTuple

from rppg.face import identity, search
from rppg.face.landmarker import Square
from rppg.face.subject import Detection

# Nobody takes another's seat faster than this, unless the video was cut.
_LONGEST_BREAK_S = 3.0
_SIZE_RATIO = 1.3


class Loss(NamedTuple):
    time_s: float
    # As it was last seen.
    face: Detection
    # It was turning or being covered. Otherwise the whole head changed at once, as in a cut.
    faded: bool

    def leads_to(self, time_s: float, face: Detection) -> bool:
        """Whether `face` is the one that was lost."""
        if time_s - self.time_s > _LONGEST_BREAK_S or not _same_seat(self.face.place, face.place):
            return False
        if identity.similarity(face.appearance, [self.face.appearance]) >= identity.SAME_PERSON:
            return True
        allowed = identity.OTHER_HEAD if self.faded else identity.SAME_HEAD
        return face.has_head_colours_of(self.face, allowed)


@dataclass
class Trial:
    since_s: float
    # Where the subject was lost, for as long as that speaks for this face.
    seat: Square | None


class Continuity:
    def __init__(self) -> None:
        self.trial: Trial | None = None
        self.loss: Loss | None = None
        # From and until when a stranger was followed.
        self.strangers_s: list[tuple[float, float]] = []
        # How long a face was kept for its place alone.
        self.unrecognised_s = 0.0

    def resume(self, time_s: float, face: Detection, *, recognised: bool) -> None:
        """A face is found, at the start or after a loss."""
        loss, self.loss = self.loss, None
        unbroken = loss is not None and loss.leads_to(time_s, face)
        if loss is not None and not unbroken:
            self.close(loss.time_s)
        if recognised:
            self.trial = None
        elif self.trial is None:
            self.trial = Trial(time_s, loss.face.place if loss and unbroken else None)

    def moved(self, place: Square) -> None:
        """Somebody who passes in front of the subject moves on."""
        if self.trial and self.trial.seat and not _same_seat(self.trial.seat, place):
            self.trial.seat = None

    def refute(self, time_s: float) -> None:
        """The subject is seen elsewhere."""
        if self.trial is not None:
            self.trial.seat = None
            self.close(time_s)

    def close(self, time_s: float) -> None:
        """Nothing more will be learned about the face that was followed until before `time_s`."""
        trial, self.trial = self.trial, None
        if trial is not None and trial.seat is None:
            self.strangers_s.append((trial.since_s, time_s))
        elif trial is not None:
            self.unrecognised_s += time_s - trial.since_s


def _same_seat(one: Square, other: Square) -> bool:
    like_size = 1 / _SIZE_RATIO < one.side_px / other.side_px < _SIZE_RATIO
    return like_size and search.relative_distance(one, other) < search.SAME_POSITION
