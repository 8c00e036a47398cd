"""One person's landmarks in every frame, across turns, gaps and other people."""

import math

import numpy as np

from rppg.arrays import Floats
from rppg.face import identity
from rppg.face.continuity import Continuity, Loss
from rppg.face.landmarker import Square, find_landmarks
from rppg.face.subject import Detection, SubjectFinder
from rppg.face.track import Track
from rppg.imaging.picture import Picture

# The soonest and the latest.
_SEARCH_EVERY_S = (0.03, 0.3)
_LOOK_AROUND_EVERY_S, _LOOK_AROUND_ON_TRIAL_S = 10.0, 1.0


class Tracker:
    """Stays on the person whom `finder` finds. `finish` says when it was another after all."""

    def __init__(self, finder: SubjectFinder) -> None:
        self.finder = finder
        self.continuity = Continuity()
        self._track: Track | None = None
        self._searched_s = self._looked_around_s = self._time_s = -math.inf
        self._wait_s = 0.0

    def follow(self, time_s: float, picture: Picture) -> Floats | None:
        """(468, xy) in the next frame, or None where the person is not seen."""
        track, self._time_s = self._track, time_s
        if track is None:
            if time_s - self._searched_s >= self._wait_s:
                self._search(picture)
        elif not track.advance(time_s, picture):
            face = track.last_seen()
            there_now = face._replace(colouring=identity.head_colours(picture, face.place))
            self._lose(picture, face, faded=face.has_head_colours_of(there_now))
        elif track.wants_mesh(on_trial=self.continuity.trial is not None):
            self._correct(track, picture)
        if self._track is not None and not self._track.template.usable:
            self.continuity.loss = Loss(time_s, self._track.last_seen(), faded=True)
            self._track = None
        return None if self._track is None else self._track.landmarks

    def finish(self) -> list[tuple[float, float]]:
        """From when, and until before when, the landmarks were a stranger's."""
        loss = self.continuity.loss
        self.continuity.close(loss.time_s if loss else math.nextafter(self._time_s, math.inf))
        return self.continuity.strangers_s

    def _lose(self, picture: Picture, face: Detection, *, faded: bool) -> None:
        self.continuity.loss, self._wait_s = Loss(self._time_s, face, faded), 0.0
        self.finder.is_wary |= not faded
        if self.continuity.trial is None:
            self.finder.place = face.place
        self._search(picture)

    def _search(self, picture: Picture) -> None:
        time_s, loss = self._time_s, self.continuity.loss
        # Soon at first, since most losses last a frame or two.
        self._searched_s, self._wait_s = time_s, float(np.clip(2 * self._wait_s, *_SEARCH_EVERY_S))
        self._track = None
        if sighting := self.finder.find(picture, loss and loss.face.place):
            self.continuity.resume(time_s, sighting.face, recognised=sighting.recognised)
            self._track = Track(time_s, picture, sighting.face.landmarks)
        if self._looked_around_s == -math.inf:
            self._looked_around_s = time_s

    def _correct(self, track: Track, picture: Picture) -> None:
        track.meshed_s = self._time_s
        found = find_landmarks(picture, Square.around(track.landmarks))
        if found is None:
            # Unless it has changed since the mesh last found it, it is still there.
            if track.has_changed:
                self._lose(picture, track.last_seen(), faded=True)
            return
        if self.continuity.trial is not None:
            self._try(track, picture, Detection.of(picture, found))
            return
        # Templates also follow whatever slides in front of the face.
        if not track.is_as_meshed:
            face = Detection.of(picture, found)
            if not self.finder.recognises(face, identity.SAME_WHILE_TRACKED):
                self._lose(picture, face, faded=True)
                return
        track.correct(picture, found)
        if self._is_time_to_look_around(_LOOK_AROUND_EVERY_S):
            self.finder.look_around(picture, found)

    def _try(self, track: Track, picture: Picture, face: Detection) -> None:
        track.correct(picture, face.landmarks)
        self.continuity.moved(face.place)
        if self.finder.recognises(face, self.finder.enough_alike):
            self.continuity.trial = None
        elif self.finder.gallery.is_other_person(face.appearance) or (
            self._is_time_to_look_around(_LOOK_AROUND_ON_TRIAL_S)
            and self.finder.find_elsewhere(picture, face)
        ):
            self.continuity.refute(self._time_s)
            self._track, self._wait_s = None, 0.0

    def _is_time_to_look_around(self, every_s: float) -> bool:
        if is_time := self._time_s - self._looked_around_s >= every_s:
            self._looked_around_s = self._time_s
        return is_time
