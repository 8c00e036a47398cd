import numpy as np
import pytest

from rppg.face import choice, mesh
from rppg.face.choice import is_one_person
from rppg.face.landmarker import Square
from rppg.face.subject import Detection
from schemas.recording import Source


def choose_subject(frames, follow="largest"):
    return choice.choose_subject(frames, Source(path="", follow=follow))


def detection(person, x, width_px=100):
    """Each `person` has a appearance unlike any other's."""
    landmarks = np.zeros((mesh.LANDMARKS, 3), np.float32)
    landmarks[mesh.RIGHT_EDGE, 0] = landmarks[mesh.CHIN, 1] = width_px
    appearance = np.random.default_rng(person).uniform(-1, 1, 300)
    return Detection(Square(x, 0, 1.5 * width_px), landmarks, appearance, np.full((1, 1), person))


def test_the_larger_of_two_is_the_subject_and_the_other_is_remembered():
    frames = [[detection(1, 0, 80), detection(2, 300)]] * 3
    subject = choose_subject(frames)
    assert (subject.place.x, len(subject.appearances), len(subject.others)) == (300, 3, 3)
    assert not is_one_person(frames)


def test_a_large_face_seen_once_does_not_beat_one_that_stays():
    subject = choose_subject([[detection(1, 0)], [detection(1, 0)], [detection(2, 500, 400)]])
    assert (subject.width_px, len(subject.appearances)) == (100, 2)


def test_a_lone_face_that_never_looks_the_same_is_one_person():
    subject = choose_subject([[detection(1, 0)], [detection(2, 0)], [], [detection(3, 0)]])
    assert (len(subject.appearances), subject.others) == (3, ())


def test_no_face_is_no_subject():
    assert choose_subject([[], []]) is None
    assert not is_one_person([[detection(1, 0)], []])
    assert is_one_person([[detection(1, 0)], [detection(1, 900)]])


def test_an_expressive_face_is_preferred_to_a_larger_one_seen_less_often():
    frames = [[detection(10 + n, 0), *[detection(1, 400, 120)] * (n < 4)] for n in range(8)]
    assert choose_subject(frames).place.x == 0


@pytest.mark.parametrize(
    ("follow", "x"), [("largest", 300), ("left", 0), ("right", 600), ((40, 10), 0)]
)
def test_follow_chooses_among_those_who_stay(follow, x):
    seated = [detection(1, 0, 60), detection(2, 300), detection(3, 600, 80)]
    frames = [seated] * 8 + [[*seated, detection(4, -300), detection(5, 900)]]
    assert choose_subject(frames, follow).place.x == x


def test_a_point_far_from_every_face_chooses_nobody():
    assert choose_subject([[detection(1, 0)]] * 3, (400, 0)) is None


def everybody(frames):
    subjects, left_out = choice.choose_everybody(frames)
    return [subject.place.x for subject in subjects], [place.x for place in left_out]


def test_everybody_is_listed_from_the_left_and_knows_the_others():
    frames = [[detection(1, 600), detection(2, 0, 50), detection(3, 300)]] * 4
    assert everybody(frames) == ([0, 300, 600], [])
    assert [len(subject.others) for subject in choice.choose_everybody(frames)[0]] == [8] * 3


def test_an_expressive_face_is_counted_once():
    frames = [[detection(1, 0), detection(10 + frame // 2, 300)] for frame in range(10)]
    assert everybody(frames) == ([0, 300], [])


def test_a_passer_by_is_named_but_gets_no_recording():
    frames = [[detection(1, 0)]] * 10 + [[detection(1, 0), detection(2, 500)]] * 2
    assert everybody(frames) == ([0], [500])


def test_two_people_one_after_the_other_are_two():
    assert everybody([[detection(1, 300)]] * 5 + [[detection(2, 0)]] * 5) == ([0, 300], [])


def test_faces_that_alternate_and_never_meet_may_be_one_person():
    assert everybody([[detection(1, 0)], [detection(2, 300)]] * 4 + [[detection(1, 0)]]) == (
        [0],
        [300],
    )


@pytest.mark.parametrize("seed", range(20))
def test_twins_who_pull_the_same_faces_at_other_times_are_two_people(seed):
    expressions = np.random.default_rng(seed).integers(0, 3, (10, 2)).tolist()
    frames = [[detection(left, 0), detection(right, 300)] for left, right in expressions]
    assert everybody(frames) == ([0, 300], [])


def test_two_people_who_change_seats_are_two_people():
    before, after = [detection(1, 0), detection(2, 300)], [detection(2, 0), detection(1, 300)]
    subjects, _ = choice.choose_everybody([before] * 6 + [after] * 4)
    assert [(each.place.x, len(each.appearances)) for each in subjects] == [(0, 10), (300, 10)]
