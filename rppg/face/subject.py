"""The person who is measured, and finding that person among others."""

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
_LONG_ABSENCE = 7
# An appearance in hundredths, with None where the face was out of the picture.
StoredAppearance = tuple[int | None, ...]


class Detection(NamedTuple):
    place: Square
    landmarks: Floats
    appearance: Floats
    colouring: Floats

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
    others: tuple[StoredAppearance, ...]


class Sighting(NamedTuple):
    face: Detection
    # If not, the face is merely where the subject could be, and is not known as another's.
    recognised: bool


def to_stored_appearance(appearance: Floats) -> StoredAppearance:
    return tuple(None if np.isnan(value) else round(100 * value) for value in appearance.tolist())


def _restored(appearances: Sequence[StoredAppearance]) -> list[Floats]:
    return [np.array(appearance, float) / 100 for appearance in appearances]


class SubjectFinder:
    """Finds the subject in a picture. With no subject, the largest face first seen becomes it."""

    def __init__(self, bounds: Box, subject: Subject | None) -> None:
        self.place = subject.place if subject else None
        self.frontal: Floats | None = np.array(subject.frontal, np.float32) if subject else None
        self.saw_others = bool(subject and subject.others)
        self.was_unsure = False
        # Since a cut, which may have put anybody in the subject's place.
        self.is_wary = False
        self.gallery = (
            Gallery(_restored(subject.appearances), _restored(subject.others))
            if subject
            else Gallery()
        )
        self._misses = 0
        self._whole = search.whole_view(bounds)
        self._other_views = itertools.cycle(search.other_views(bounds))

    @property
    def enough_alike(self) -> float:
        return identity.SAME_PERSON if self.is_wary else identity.LIKELY_SAME

    def find(self, picture: Picture, near: Square | None = None) -> Sighting | None:
        """Looks `near` first, or where the subject was. Each failure tries another part."""
        near = near or self.place
        found = None if near is None else search.refine_landmarks(picture, near)
        faces = _detections(picture, [] if found is None else [found])
        if (subject := self._recognise(faces)) is None:
            faces += self._more_faces(picture, faces)
            subject = self._recognise(faces)
        if subject is not None:
            self._accept(subject, faces)
            return Sighting(subject, recognised=True)
        self._misses += 1
        return self._candidate(faces, near)

    def find_elsewhere(self, picture: Picture, besides: Detection) -> Detection | None:
        """The subject, if `besides` is somebody else after all."""
        faces = self._more_faces(picture, [besides])
        self.saw_others |= bool(faces)
        if (subject := self._recognise(faces, among_others=True)) is not None:
            self._accept(subject, [besides, *faces])
        return subject

    def recognises(self, face: Detection, needed: float) -> bool:
        """Whether a face that is being followed is like the subject's. If so, it is learned."""
        if known := self.gallery.match(face.appearance, needed) is not None:
            self.gallery.add_subject(face.appearance)
            self.is_wary = False
        return known

    def look_around(self, picture: Picture, subject: Floats) -> None:
        faces = search.find_faces(picture, [self._whole], [subject])
        self._note_others(_detections(picture, faces))

    def _more_faces(self, picture: Picture, besides: list[Detection]) -> list[Detection]:
        views, known = [self._whole, next(self._other_views)], [face.landmarks for face in besides]
        return _detections(picture, search.find_faces(picture, views, known))

    def _recognise(self, faces: list[Detection], *, among_others: bool = False) -> Detection | None:
        alone = not (among_others or self.gallery.others)
        matches = []
        for face in faces:
            # The benefit of the doubt: in the subject's place, or with nobody else about.
            likely = alone or (
                self.place is not None and search.is_same_face(self.place, face.place)
            )
            needed = self.enough_alike if likely else identity.SAME_PERSON
            if (match := self.gallery.match(face.appearance, needed)) is not None:
                matches.append((match, face.width_px, face))
        if not matches:
            return None
        match, _, face = max(matches, key=lambda entry: entry[:2])
        # Half a face, as at the picture's edge, is never much like the whole.
        if self._misses >= _LONG_ABSENCE and np.isfinite(face.appearance).all():
            self.was_unsure |= match < identity.SAME_PERSON
        return face

    def _candidate(self, faces: list[Detection], near: Square | None) -> Sighting | None:
        """The nearest face that could be the subject's: among several people, only in its place."""
        possible = [face for face in faces if not self.gallery.is_other_person(face.appearance)]
        if near is None or not possible:
            return None
        face = min(possible, key=lambda face: search.relative_distance(near, face.place))
        alone = len(faces) == 1 and not self.saw_others
        in_place = search.relative_distance(near, face.place) < search.SAME_POSITION
        return Sighting(face, recognised=False) if alone or in_place else None

    def _accept(self, subject: Detection, faces: list[Detection]) -> None:
        self.gallery.add_subject(subject.appearance)
        self._note_others([face for face in faces if face is not subject])
        if self.frontal is None:
            self.frontal = mesh.frontal(subject.landmarks)
        self.place, self._misses, self.is_wary = subject.place, 0, False

    def _note_others(self, faces: list[Detection]) -> None:
        for face in faces:
            self.saw_others = True
            self.gallery.add_other(face.appearance)


def _detections(picture: Picture, faces: list[Floats]) -> list[Detection]:
    return [Detection.of(picture, face) for face in faces if mesh.width_px(face) >= MIN_FACE_PX]
