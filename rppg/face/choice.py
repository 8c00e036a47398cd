"""Choosing whom to measure from the faces in a few frames."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from rppg.face import identity, mesh, search
from rppg.face.landmarker import Square
from rppg.face.subject import Detection, Subject, to_stored_appearance
from schemas.recording import Source

# One person's detections, by frame.
_Person = dict[int, Detection]

# The direction in which each side of the picture lies.
_SIDES = {"left": (-1, 0), "right": (1, 0), "top": (0, -1), "bottom": (0, 1)}
# A person who is detected less than this fraction as often as the most frequent one is a passer-by.
_MIN_PRESENCE = 0.3
# Two people who are never in one frame are told apart only if each is detected this often.
_MIN_DISTINCT_DETECTIONS = 3


def choose_subject(frames: Sequence[Sequence[Detection]], source: Source) -> Subject | None:
    """The person whom `source.follow` selects, given each sampled frame's faces; None if nobody."""
    people = _group_by_person(frames)
    if (subject := _select_person(people, source)) is None:
        return None
    if len(subject) == 1 and (source.follow == "largest" or max(map(len, frames)) == 1):
        # No two detections matched. One person with changing expressions is more likely than a
        # different person in each frame.
        subject |= {n: faces[0] for n, faces in enumerate(frames) if len(faces) == 1}
        people = [person for person in people if len(frames[min(person)]) > 1]
    # Only a face in the same frame as the subject is certain to be another person's.
    others = [person for person in people if person is not subject and person.keys() & subject]
    return _as_subject(subject, others)


def choose_everybody(frames: Sequence[Sequence[Detection]]) -> tuple[list[Subject], list[Square]]:
    """Each person from left to right, and the places of other faces that were seen repeatedly.

    `frames` holds each sampled frame's faces, in time order. Passers-by are left out. So is a face
    that cannot be told from one of the people, since nobody may be counted twice.
    """
    people, doubtful = _assign_groups(_group_by_person(frames))
    people.sort(key=lambda groups: _median_x(groups[0]))
    merged = [_merged(groups) for groups in people]
    most = max(map(len, merged), default=0)
    # A face seen only once may be a damaged frame or a pattern on the wall.
    fewest = max(_MIN_PRESENCE * most, min(2, most))
    subjects, measured_places = [], []
    for (largest, *_), person in zip(people, merged, strict=True):
        if len(person) < fewest:
            doubtful.append(person)
            continue
        others = [other for other in merged if other is not person]
        # The further groups could be somebody else in the same seat, so the tracker judges them.
        subjects.append(_as_subject(largest if len(largest) > 1 else person, others))
        measured_places += [face.place for face in person.values()]
    left_out = [person[min(person)].place for person in doubtful if len(person) > 1]
    return subjects, [place for place in left_out if not _is_near(place, measured_places)]


def _assign_groups(groups: list[_Person]) -> tuple[list[list[_Person]], list[_Person]]:
    """Each distinct person's groups, largest first, and the groups that cannot be assigned.

    A group is a new person if it is certainly none of those before it. Otherwise it is a further
    expression of the person at its position, if there is one.
    """
    people: list[list[_Person]] = []
    doubtful: list[_Person] = []
    for group in sorted(
        groups, key=lambda detections: (-len(detections), -_visible_area([*detections.values()]))
    ):
        possible = [person for person in people if not _is_other_person(group, person)]
        if same := [person for person in possible if _share_position(group, _merged(person))]:
            same[0].append(group)
        elif possible:
            doubtful.append(group)
        else:
            people.append([group])
    return people, doubtful


def _is_near(place: Square, places: list[Square]) -> bool:
    return any(search.relative_distance(place, other) < search.SAME_POSITION for other in places)


def _merged(groups: list[_Person]) -> _Person:
    return {frame: face for group in groups for frame, face in group.items()}


def _median_x(person: _Person) -> float:
    return float(np.median([face.place.x for face in person.values()]))


def _is_other_person(group: _Person, groups: list[_Person]) -> bool:
    """Whether `group` is certainly not the person to whom `groups` belong.

    Two faces in one frame are two people. Otherwise one must have left before the other came, and
    both the faces and the heads' colours must differ in every pair of several detections.
    """
    person = _merged(groups)
    if group.keys() & person:
        return True
    is_consecutive = max(group) < min(person) or max(person) < min(group)
    return (
        is_consecutive
        and min(len(group), len(person)) >= _MIN_DISTINCT_DETECTIONS
        and not any(
            identity.similarity(one.appearance, [other.appearance]) >= identity.LIKELY_SAME
            or one.has_head_colours_of(other, 2 * identity.SAME_HEAD)
            for one in group.values()
            for other in person.values()
        )
    )


def _as_subject(person: _Person, others: list[_Person]) -> Subject:
    """The description of a person by which the tracker tells that person from `others`."""
    faces = list(person.values())
    facing = min((face.landmarks for face in faces), key=mesh.yaw_sine)
    return Subject(
        place=faces[0].place,
        width_px=float(np.median([face.width_px for face in faces])),
        frontal=mesh.frontal(facing).astype(float).round(4).tolist(),
        appearances=tuple(to_stored_appearance(face.appearance) for face in faces),
        others=tuple(
            to_stored_appearance(face.appearance) for other in others for face in other.values()
        ),
    )


def is_one_person(frames: Sequence[Sequence[Detection]]) -> bool:
    """Whether every frame shows the same person and nobody else."""
    return [len(person) for person in _group_by_person(frames)] == [len(frames)]


def _select_person(people: list[_Person], source: Source) -> _Person | None:
    """The group of detections that `source.follow` selects, or None.

    An expressive face is often split into several groups. Each group is therefore scored together
    with the other groups at its position.
    """
    positions = [(person, _detections_at_position(person, people)) for person in people]
    follow = source.follow
    if isinstance(follow, tuple):
        positions = [
            (person, detections)
            for person, detections in positions
            if any(math.dist(face.place[:2], follow) < face.place.side_px for face in detections)
        ]
    if not positions:
        return None
    if follow == "largest":
        # A face seen only once may be a damaged frame or a pattern on the wall.
        best = max(positions, key=lambda entry: (len(entry[1]) > 1, _visible_area(entry[1])))[0]
    else:
        most = max(len(detections) for _, detections in positions)
        present = [entry for entry in positions if len(entry[1]) >= _MIN_PRESENCE * most]
        best = max(present, key=lambda entry: _follow_score(entry[1], follow))[0]
    candidates = [person for person in people if person is best or _share_position(person, best)]
    return max(
        candidates, key=lambda person: (len(person) > 1, _visible_area(list(person.values())))
    )


def _detections_at_position(person: _Person, people: list[_Person]) -> list[Detection]:
    """The detections of `person` and of every group that shares its position."""
    sharing = [other for other in people if other is person or _share_position(person, other)]
    return [face for other in sharing for face in other.values()]


def _share_position(one: _Person, other: _Person) -> bool:
    """Whether two groups overlap in the picture and never occur in the same frame."""
    return not one.keys() & other and any(
        search.is_same_face(a.place, b.place) for a in one.values() for b in other.values()
    )


def _visible_area(faces: list[Detection]) -> float:
    """The faces' total area in square pixels, discounted for turning away from the camera."""
    return sum(face.width_px**2 * (1 - mesh.yaw_sine(face.landmarks) ** 2) for face in faces)


def _follow_score(faces: list[Detection], follow: str | tuple[float, float]) -> float:
    """Higher for faces nearer to the point, or further to the side, that `follow` gives."""
    centre = np.median([face.place[:2] for face in faces], axis=0)
    return -math.dist(centre, follow) if isinstance(follow, tuple) else centre @ _SIDES[follow]


def _group_by_person(frames: Sequence[Sequence[Detection]]) -> list[_Person]:
    """Group the detections by appearance. One person may be split into several groups.

    If two people look the same, appearance would mix them, so each group keeps to one position.
    """
    people = _group_greedily(frames, may_move=True)
    has_twins = any(
        identity.similarity(face.appearance, [detection.appearance for detection in other.values()])
        >= identity.SAME_PERSON
        for one, other in combinations(people, 2)
        if one.keys() & other
        for face in one.values()
    )
    return _group_greedily(frames, may_move=False) if has_twins else people


def _group_greedily(frames: Sequence[Sequence[Detection]], *, may_move: bool) -> list[_Person]:
    """Frame by frame, give each face to the group that it matches best, or to a new one."""
    people: list[_Person] = []
    for frame, faces in enumerate(frames):
        matches = [
            (score, index, person)
            for index, face in enumerate(faces)
            for person in people
            if (score := _match_score(face, list(person.values()), may_move)) is not None
        ]
        unmatched = dict(enumerate(faces))
        for _, index, person in sorted(matches, key=lambda match: match[0], reverse=True):
            if index in unmatched and frame not in person:
                person[frame] = unmatched.pop(index)
        people += [{frame: face} for face in unmatched.values()]
    return people


def _match_score(face: Detection, known: list[Detection], may_move: bool) -> float | None:
    """The similarity of `face` to one person's detections, or None if it is not theirs."""
    similarity = identity.similarity(face.appearance, [other.appearance for other in known])
    is_similar = similarity >= identity.LIKELY_SAME
    nearby = [other for other in known if search.is_same_face(face.place, other.place)]
    # At the same position, matching head colours suffice. A similar face doubles their tolerance.
    within = identity.SAME_HEAD * (2 if is_similar else 1)
    same_head = any(face.has_head_colours_of(other, within) for other in nearby)
    same_face = similarity >= identity.SAME_PERSON and (may_move or nearby)
    return similarity if same_head or same_face else None
