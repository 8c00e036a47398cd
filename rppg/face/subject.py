"""The subject, the person who is measured, and how to find that person among others.

People are told apart by appearance, a vector of local contrast over the face. A gallery holds the
appearances seen so far, and a similarity is the correlation between two of them.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from rppg.arrays import Floats
from rppg.face import identity, mesh, search
from rppg.face.identity import Gallery
from rppg.face.landmarker import Square
from rppg.imaging.picture import Box, Picture
from schemas.model import Model

MIN_FACE_PX = 20
# After this many failed searches in a row, a weak match is reported as uncertain.
_LONG_ABSENCE_SEARCHES = 7
# An appearance in hundredths, with None where the face was out of the picture.
StoredAppearance = tuple[int | None, ...]


class Detection(NamedTuple):
    """One face in one frame, with the descriptors that `rppg.face.identity` compares."""

    place: Square
    landmarks: Floats  # (468, xyz)
    appearance: Floats  # local contrast over the face
    colouring: Floats  # coarse colours of the whole head

    @classmethod
    def of(cls, picture: Picture, landmarks: Floats) -> Self:
        place, appearance = Square.around(landmarks), identity.appearance_of(picture, landmarks)
        return cls(place, landmarks, appearance, identity.head_colours(picture, place))

    @property
    def width_px(self) -> float:
        return mesh.width_px(self.landmarks)

    def has_head_colours_of(self, other: Self, within: float = identity.SAME_HEAD) -> bool:
        return identity.colour_difference(self.colouring, other.colouring) < within


class Subject(Model):
    """The person whom every segment follows."""

    place: Square
    width_px: float
    # (468, xyz), from the most frontal detection, so that every segment lays out the same regions.
    frontal: tuple[tuple[float, float, float], ...]
    appearances: tuple[StoredAppearance, ...]
    # The appearances of people seen in the same frame as the subject.
    others: tuple[StoredAppearance, ...]


class Sighting(NamedTuple):
    """The result of a search for the subject."""

    face: Detection
    # False if the face matches nobody known, and is only where the subject could be.
    recognised: bool


def to_stored_appearance(appearance: Floats) -> StoredAppearance:
    """An appearance as integers, so that it can be stored as JSON."""
    return tuple(None if np.isnan(value) else round(100 * value) for value in appearance.tolist())


def _from_stored(appearances: Sequence[StoredAppearance]) -> list[Floats]:
    return [np.array(appearance, float) / 100 for appearance in appearances]


class SubjectFinder:
    """Finds the subject in a picture. Given no subject, it adopts the largest face first seen."""

    def __init__(self, bounds: Box, subject: Subject | None) -> None:
        self.place = subject.place if subject else None
        self.frontal: Floats | None = np.array(subject.frontal, np.float32) if subject else None
        self.saw_others = bool(subject and subject.others)
        # Whether a weak match was accepted after a long absence.
        self.was_unsure = False
        # True from a cut in the video, which may put anybody in the subject's place, until the
        # subject is recognised again.
        self.is_after_cut = False
        self.gallery = (
            Gallery(_from_stored(subject.appearances), _from_stored(subject.others))
            if subject
            else Gallery()
        )
        self._failed_searches = 0
        self._whole = search.whole_view(bounds)
        self._other_views = itertools.cycle(search.other_views(bounds))

    @property
    def required_similarity(self) -> float:
        """The similarity at which a face in the subject's place counts as the subject."""
        return identity.SAME_PERSON if self.is_after_cut else identity.LIKELY_SAME

    def find(self, picture: Picture, near: Square | None = None) -> Sighting | None:
        """Search `near`, or where the subject last was, and then the whole picture.

        Each wide search also tries the next of `search.other_views`, so repeated calls cover them
        all.
        """
        near = near or self.place
        found = None if near is None else search.refine_landmarks(picture, near)
        faces = _detections(picture, [] if found is None else [found])
        if (subject := self._recognise(faces)) is None:
            faces += self._search_widely(picture, faces)
            subject = self._recognise(faces)
        if subject is not None:
            self._accept(subject, faces)
            return Sighting(subject, recognised=True)
        self._failed_searches += 1
        return self._unrecognised_candidate(faces, near)

    def find_elsewhere(self, picture: Picture, besides: Detection) -> Detection | None:
        """The subject, if recognised in a face other than `besides`."""
        faces = self._search_widely(picture, [besides])
        self.saw_others |= bool(faces)
        if (subject := self._recognise(faces, among_others=True)) is not None:
            self._accept(subject, [besides, *faces])
        return subject

    def recognises(self, face: Detection, needed: float) -> bool:
        """Whether `face` has the similarity `needed` to the subject. If so, it is remembered."""
        if known := self.gallery.match(face.appearance, needed) is not None:
            self.gallery.add_subject(face.appearance)
            self.is_after_cut = False
        return known

    def note_other_faces(self, picture: Picture, subject: Floats) -> None:
        """Record every face but the one with the landmarks `subject` as another person's."""
        faces = search.find_faces(picture, [self._whole], [subject])
        self._note_others(_detections(picture, faces))

    def _search_widely(self, picture: Picture, besides: list[Detection]) -> list[Detection]:
        views, known = [self._whole, next(self._other_views)], [face.landmarks for face in besides]
        return _detections(picture, search.find_faces(picture, views, known))

    def _recognise(self, faces: list[Detection], *, among_others: bool = False) -> Detection | None:
        """The face that best matches the subject, if any matches well enough."""
        alone = not (among_others or self.gallery.others)
        matches = []
        for face in faces:
            # A lower similarity suffices in the subject's place, or if nobody else was seen.
            likely = alone or (
                self.place is not None and search.is_same_face(self.place, face.place)
            )
            needed = self.required_similarity if likely else identity.SAME_PERSON
            if (match := self.gallery.match(face.appearance, needed, in_place=likely)) is not None:
                matches.append((match, face.width_px, face))
        if not matches:
            return None
        match, _, face = max(matches, key=lambda entry: entry[:2])
        # A face cut off by the picture's edge always matches weakly, so it raises no warning.
        if self._failed_searches >= _LONG_ABSENCE_SEARCHES and np.isfinite(face.appearance).all():
            self.was_unsure |= match < identity.SAME_PERSON
        return face

    def _unrecognised_candidate(
        self, faces: list[Detection], near: Square | None
    ) -> Sighting | None:
        """The nearest face not known as another's. Among several people, it must be `near`."""
        possible = [face for face in faces if not self.gallery.is_other_person(face.appearance)]
        if near is None or not possible:
            return None
        face = min(possible, key=lambda face: search.relative_distance(near, face.place))
        alone = len(faces) == 1 and not self.saw_others
        in_place = search.relative_distance(near, face.place) < search.SAME_POSITION
        return Sighting(face, recognised=False) if alone or in_place else None

    def _accept(self, subject: Detection, faces: list[Detection]) -> None:
        """Update the gallery and the subject's place from a recognised face."""
        self.gallery.add_subject(subject.appearance)
        self._note_others([face for face in faces if face is not subject])
        if self.frontal is None:
            self.frontal = mesh.frontal(subject.landmarks)
        self.place, self._failed_searches, self.is_after_cut = subject.place, 0, False

    def _note_others(self, faces: list[Detection]) -> None:
        for face in faces:
            self.saw_others = True
            self.gallery.add_other(face.appearance)


def _detections(picture: Picture, faces: list[Floats]) -> list[Detection]:
    """A `Detection` for each set of landmarks that is large enough to measure."""
    return [Detection.of(picture, face) for face in faces if mesh.width_px(face) >= MIN_FACE_PX]
