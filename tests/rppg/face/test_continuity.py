import numpy as np
import pytest

from rppg.face.landmarker import Square
from rppg.face.subject import Detection
from rppg.face.tracker import Continuity, TrackLoss


def face(looks, x=0, colour=0.0):
    appearance = np.random.default_rng(looks).uniform(-1, 1, 300)
    return Detection(Square(x, 0, 100), np.zeros((468, 3)), appearance, np.full((9, 3), colour))


def strangers_after(returning, at_s, *, gradual):
    continuity = Continuity()
    continuity.loss = TrackLoss(10.0, face(1), gradual)
    continuity.resume(at_s, returning, recognised=False)
    continuity.close(20.0)
    return continuity.other_person_spans_s


def test_whoever_turns_back_in_the_same_place_is_the_same_person():
    assert strangers_after(face(2, x=20, colour=0.15), 12.0, gradual=True) == []


def test_a_sudden_grimace_keeps_the_colours_of_the_head():
    assert strangers_after(face(2, colour=0.02), 10.0, gradual=False) == []


@pytest.mark.parametrize(
    ("returning", "at_s", "gradual"),
    [
        pytest.param(face(2, x=80), 11.0, True, id="elsewhere"),
        pytest.param(face(2), 15.0, True, id="much later"),
        pytest.param(face(2, colour=0.4), 11.0, True, id="of other colours"),
        pytest.param(face(2, colour=0.15), 10.0, False, id="after a cut"),
        pytest.param(face(2, colour=0.15), 11.0, False, id="after a cut to the empty seat"),
    ],
)
def test_any_other_unrecognised_face_is_a_stranger(returning, at_s, gradual):
    assert strangers_after(returning, at_s, gradual=gradual) == [(at_s, 20.0)]


def test_a_face_that_passes_in_front_and_moves_on_is_a_stranger():
    continuity = Continuity()
    continuity.loss = TrackLoss(10.0, face(1), gradual=True)
    continuity.resume(10.5, face(2), recognised=False)
    continuity.moved(Square(90, 0, 100))
    continuity.close(12.0)
    assert continuity.other_person_spans_s == [(10.5, 12.0)]


def test_recognition_reaches_back_over_a_break_but_not_over_a_cut():
    for gradual, other_person_spans_s in ((True, []), (False, [(0.0, 4.0)])):
        continuity = Continuity()
        continuity.resume(0.0, face(1), recognised=False)
        continuity.loss = TrackLoss(4.0, face(1), gradual)
        continuity.resume(5.0, face(2, colour=0.15), recognised=True)
        continuity.close(9.0)
        assert continuity.other_person_spans_s == other_person_spans_s
