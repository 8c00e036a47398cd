"""Choosing whom to measure from the faces in a few frames."""

import math
from collections.abc import Sequence

import numpy as np

from rppg.face import identity, mesh, search
from rppg.face.subject import Detection, Subject, to_stored_appearance
from schemas.recording import Source

# One person's detections, by frame.
_Person = dict[int, Detection]

# The direction in which each side of the picture lies.
_SIDES = {"left": (-1, 0), "right": (1, 0), "top": (0, -1), "bottom": (0, 1)}
# Whoever is seen less than this, beside the most present person, is a passer-by.
_PRESENT = 0.3


def choose_subject(frames: Sequence[Sequence[Detection]], source: Source) -> Subject | None:
    """The person whom `source.follow` names, or None if there is nobody, or nobody there."""
    people = _group(frames)
    if (subject := _chosen(people, source)) is None:
        return None
    if len(subject) == 1 and (source.follow == "largest" or max(map(len, frames)) == 1):
        # With no two faces alike, one restless person is likelier than a new one in each frame.
        subject |= {n: faces[0] for n, faces in enumerate(frames) if len(faces) == 1}
        people = [person for person in people if len(frames[min(person)]) > 1]
    # Only those seen beside the subject are surely somebody else.
    others = [person for person in people if person is not subject and person.keys() & subject]
    facing = min((face.landmarks for face in subject.values()), key=mesh.yaw_sine)
    return Subject(
        place=next(iter(subject.values())).place,
        width_px=float(np.median([face.width_px for face in subject.values()])),
        frontal=mesh.frontal(facing).astype(float).round(4).tolist(),
        appearances=tuple(to_stored_appearance(face.appearance) for face in subject.values()),
        others=tuple(
            to_stored_appearance(face.appearance) for person in others for face in person.values()
        ),
    )


def is_one_person(frames: Sequence[Sequence[Detection]]) -> bool:
    """Whether every frame shows the same person and nobody else."""
    return [len(person) for person in _group(frames)] == [len(frames)]


def _chosen(people: list[_Person], source: Source) -> _Person | None:
    """A lively face falls into several groups, so each is judged with all who share its seat."""
    seats = [(person, _seated_with(person, people)) for person in people]
    follow = source.follow
    if isinstance(follow, tuple):
        seats = [
            (person, seat)
            for person, seat in seats
            if any(math.dist(face.place[:2], follow) < face.place.side_px for face in seat)
        ]
    if not seats:
        return None
    if follow == "largest":
        # A face seen only once may be a damaged frame or a pattern on the wall.
        best = max(seats, key=lambda entry: (len(entry[1]) > 1, _shown(entry[1])))[0]
    else:
        most = max(len(seat) for _, seat in seats)
        present = [entry for entry in seats if len(entry[1]) >= _PRESENT * most]
        best = max(present, key=lambda entry: _towards(entry[1], follow))[0]
    rivals = [person for person in people if person is best or _share_a_seat(person, best)]
    return max(rivals, key=lambda person: (len(person) > 1, _shown(list(person.values()))))


def _seated_with(person: _Person, people: list[_Person]) -> list[Detection]:
    sharing = [other for other in people if other is person or _share_a_seat(person, other)]
    return [face for other in sharing for face in other.values()]


def _share_a_seat(one: _Person, other: _Person) -> bool:
    """Never seen together, and seen in the same place."""
    return not one.keys() & other and any(
        search.is_same_face(a.place, b.place) for a in one.values() for b in other.values()
    )


def _shown(faces: list[Detection]) -> float:
    """How much face there is to measure: a profile shows little."""
    return sum(face.width_px**2 * (1 - mesh.yaw_sine(face.landmarks) ** 2) for face in faces)


def _towards(faces: list[Detection], follow: str | tuple[float, float]) -> float:
    centre = np.median([face.place[:2] for face in faces], axis=0)
    return -math.dist(centre, follow) if isinstance(follow, tuple) else centre @ _SIDES[follow]


def _group(frames: Sequence[Sequence[Detection]]) -> list[_Person]:
    """By their looks, which can show that two faces are one person's but never the opposite."""
    people: list[_Person] = []
    for frame, faces in enumerate(frames):
        for face in faces:
            fits = [
                (fit, person)
                for person in people
                if frame not in person and (fit := _fit(face, list(person.values()))) is not None
            ]
            if fits:
                max(fits, key=lambda entry: entry[0])[1][frame] = face
            else:
                people.append({frame: face})
    return people


def _fit(face: Detection, known: list[Detection]) -> float | None:
    similarity = identity.similarity(face.appearance, [other.appearance for other in known])
    # In one place, like colours are enough, and fairly like colours confirm a fairly like face.
    within = identity.SAME_HEAD * (2 if similarity >= identity.LIKELY_SAME else 1)
    same_head = any(
        search.is_same_face(face.place, other.place) and face.has_head_colours_of(other, within)
        for other in known
    )
    return similarity if same_head or similarity >= identity.SAME_PERSON else None
