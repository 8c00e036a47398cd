"""One person's landmarks in every frame, across head turns, gaps and other people.

`Track` follows a face between consecutive frames. `Tracker` starts a new track when one is lost,
and `Continuity` decides afterwards whose face each track showed.

Appearance can confirm that a face is the subject's but cannot rule it out: a grimace lowers the
similarity below that of many strangers. An unrecognised face is therefore followed as unconfirmed.
It counts from its first frame if it is later recognised, or if it stays where the subject was just
before. Otherwise its frames are left out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rppg.arrays import Floats
from rppg.face import identity, search
from rppg.face.landmarker import Square, find_landmarks
from rppg.face.subject import Detection, SubjectFinder
from rppg.face.track import Track
from rppg.imaging.picture import Picture

# Unless the video was cut, one person cannot replace another in less than this time.
_MAX_GAP_S = 3.0
_MAX_SIZE_RATIO = 1.3


class TrackLoss(NamedTuple):
    """When and how a track ended."""

    time_s: float
    # The face in the last frame in which it was tracked.
    face: Detection
    # True if the face turned away or was covered; False if the whole head changed, as in a cut.
    gradual: bool

    def is_continued_by(self, time_s: float, face: Detection) -> bool:
        """Whether `face`, found at `time_s`, is the face that was lost."""
        if time_s - self.time_s > _MAX_GAP_S or not _same_position(self.face.place, face.place):
            return False
        if identity.similarity(face.appearance, [self.face.appearance]) >= identity.SAME_PERSON:
            return True
        allowed = identity.OTHER_HEAD if self.gradual else identity.SAME_HEAD
        return face.has_head_colours_of(self.face, allowed)


@dataclass
class UnconfirmedFace:
    """A face that is being followed but has not been recognised as the subject's."""

    since_s: float
    # Where the subject was lost, if this face appeared there and has stayed there.
    subject_place: Square | None


class Continuity:
    """Collects the spans of time in which the followed face was not the subject's."""

    def __init__(self) -> None:
        self.unconfirmed: UnconfirmedFace | None = None
        self.loss: TrackLoss | None = None
        # The start and end of each span in which another person was followed.
        self.other_person_spans_s: list[tuple[float, float]] = []
        # The total time for which a face was accepted on its position alone.
        self.unrecognised_s = 0.0

    def resume(self, time_s: float, face: Detection, *, recognised: bool) -> None:
        """Record that a face was found, at the start or after a loss."""
        loss, self.loss = self.loss, None
        continued = loss is not None and loss.is_continued_by(time_s, face)
        if loss is not None and not continued:
            self.close(loss.time_s)
        if recognised:
            self.unconfirmed = None
        elif self.unconfirmed is None:
            self.unconfirmed = UnconfirmedFace(
                time_s, loss.face.place if loss and continued else None
            )

    def moved(self, place: Square) -> None:
        """Record the face's position. A face that leaves the subject's place is a passer-by's."""
        if (
            self.unconfirmed
            and self.unconfirmed.subject_place
            and not _same_position(self.unconfirmed.subject_place, place)
        ):
            self.unconfirmed.subject_place = None

    def reject(self, time_s: float) -> None:
        """Record that the unconfirmed face is another person's."""
        if self.unconfirmed is not None:
            self.unconfirmed.subject_place = None
            self.close(time_s)

    def close(self, time_s: float) -> None:
        """End the unconfirmed face's span at `time_s`, and accept or reject it by position."""
        unconfirmed, self.unconfirmed = self.unconfirmed, None
        if unconfirmed is not None and unconfirmed.subject_place is None:
            self.other_person_spans_s.append((unconfirmed.since_s, time_s))
        elif unconfirmed is not None:
            self.unrecognised_s += time_s - unconfirmed.since_s


def _same_position(one: Square, other: Square) -> bool:
    like_size = 1 / _MAX_SIZE_RATIO < one.side_px / other.side_px < _MAX_SIZE_RATIO
    return like_size and search.relative_distance(one, other) < search.SAME_POSITION


# The shortest and longest wait between searches for a lost face.
_SEARCH_EVERY_S = (0.03, 0.3)
# How often the whole picture is scanned for other faces.
_SCAN_EVERY_S, _SCAN_UNCONFIRMED_EVERY_S = 10.0, 1.0


class Tracker:
    """Follows the person whom `finder` finds, one frame at a time."""

    def __init__(self, finder: SubjectFinder) -> None:
        self.finder = finder
        self.continuity = Continuity()
        self._track: Track | None = None
        self._searched_s = self._scanned_s = self._time_s = -math.inf
        self._wait_s = 0.0

    def follow(self, time_s: float, picture: Picture) -> Floats | None:
        """The landmarks (468, xy) in the next frame, or None if the person is not seen."""
        track, self._time_s = self._track, time_s
        if track is None:
            if time_s - self._searched_s >= self._wait_s:
                self._search(picture)
        elif not track.advance(time_s, picture):
            face = track.last_seen()
            there_now = face._replace(colouring=identity.head_colours(picture, face.place))
            self._lose(picture, face, gradual=face.has_head_colours_of(there_now))
        elif track.needs_mesh(unconfirmed=self.continuity.unconfirmed is not None):
            self._correct(track, picture)
        if self._track is not None and self._track.template.patches is None:
            self.continuity.loss = TrackLoss(time_s, self._track.last_seen(), gradual=True)
            self._track = None
        return None if self._track is None else self._track.landmarks

    @property
    def frame_difference(self) -> float | None:
        """The face's mean absolute change in the latest frame, if it was followed into that."""
        return None if self._track is None else self._track.frame_difference

    def finish(self) -> list[tuple[float, float]]:
        """The spans (start, end) in which `follow` returned another person's landmarks."""
        loss = self.continuity.loss
        self.continuity.close(loss.time_s if loss else math.nextafter(self._time_s, math.inf))
        return self.continuity.other_person_spans_s

    def _lose(self, picture: Picture, face: Detection, *, gradual: bool) -> None:
        """End the track, whose face was last seen as `face`, and search again at once."""
        self.continuity.loss, self._wait_s = TrackLoss(self._time_s, face, gradual), 0.0
        self.finder.is_after_cut |= not gradual
        if self.continuity.unconfirmed is None:
            self.finder.place = face.place
        self._search(picture)

    def _search(self, picture: Picture) -> None:
        """Search for the subject, and start a new track if a face is found."""
        time_s, loss = self._time_s, self.continuity.loss
        # Exponential backoff, since most losses last a frame or two.
        self._searched_s, self._wait_s = time_s, float(np.clip(2 * self._wait_s, *_SEARCH_EVERY_S))
        self._track = None
        if sighting := self.finder.find(picture, loss and loss.face.place):
            self.continuity.resume(time_s, sighting.face, recognised=sighting.recognised)
            self._track = Track(time_s, picture, sighting.face.landmarks)
        if self._scanned_s == -math.inf:
            self._scanned_s = time_s

    def _correct(self, track: Track, picture: Picture) -> None:
        """Run Face Mesh on the tracked face, check its identity and correct the track's drift."""
        track.meshed_s = self._time_s
        found = find_landmarks(picture, Square.around(track.landmarks))
        if found is None:
            # Face Mesh can miss a face. The track ends only if the face's texture changed too.
            if track.has_changed:
                self._lose(picture, track.last_seen(), gradual=True)
            return
        if self.continuity.unconfirmed is not None:
            self._check_unconfirmed(track, picture, Detection.of(picture, found))
            return
        # A renewed template may have locked on to an object that moved in front of the face.
        if not track.is_unchanged:
            face = Detection.of(picture, found)
            if not self.finder.recognises(face, identity.SAME_WHILE_TRACKED):
                self._lose(picture, face, gradual=True)
                return
        track.correct(picture, found)
        if self._is_scan_due(_SCAN_EVERY_S):
            self.finder.note_other_faces(picture, found)

    def _check_unconfirmed(self, track: Track, picture: Picture, face: Detection) -> None:
        """Correct the track, and confirm or reject its face where the evidence allows."""
        track.correct(picture, face.landmarks)
        self.continuity.moved(face.place)
        if self.finder.recognises(face, self.finder.required_similarity):
            self.continuity.unconfirmed = None
        elif self.finder.gallery.is_other_person(face.appearance) or (
            self._is_scan_due(_SCAN_UNCONFIRMED_EVERY_S)
            and self.finder.find_elsewhere(picture, face)
        ):
            self.continuity.reject(self._time_s)
            self._track, self._wait_s = None, 0.0

    def _is_scan_due(self, every_s: float) -> bool:
        """Whether `every_s` has passed since the last scan. If so, the timer restarts."""
        if is_time := self._time_s - self._scanned_s >= every_s:
            self._scanned_s = self._time_s
        return is_time
