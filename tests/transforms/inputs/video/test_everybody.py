import numpy as np
import pytest

from schemas.errors import InputError
from schemas.recording import Source
from tests.support.videos import extract, face_mean, portrait, staged, write_video
from transforms.inputs.video import segment
from transforms.inputs.video.footage import Footage
from transforms.inputs.video.plan import VideoPlan

TIME_S = np.arange(30) / 10


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """The smaller person, on the left, flickers at 60 a minute and the other at 100."""

    random = np.random.default_rng(0)

    def lit(image, per_minute, time_s):
        return (
            image * (0.9 + 0.03 * np.sin(2 * np.pi * per_minute / 60 * time_s))
            + random.uniform(0, 8, image.shape)
        ).astype("u1")

    left, right = portrait(130)[:, ::-1], portrait(190)
    frames = [
        staged((400, 200), (lit(left, 60, at_s), 10, 30), (lit(right, 100, at_s), 200, 0))
        for at_s in TIME_S
    ]
    path = tmp_path_factory.mktemp("pair") / "a.mp4"
    return str(write_video(path, frames, options={"g": "5", "crf": "5"}))


def test_each_person_gets_their_own_signal_from_one_decoding(video, monkeypatch):
    plans = VideoPlan.for_everybody([Source(path=video, follow="all")], ["grid"])
    decoded, pictures = [], Footage.pictures

    def counted(footage, wanted):
        decoded.extend(wanted)
        return pictures(footage, wanted)

    monkeypatch.setattr(Footage, "pictures", counted)
    measured = segment.measure_people(plans, range(30), ["grid"])
    assert decoded == list(range(30))
    for (traces, facts), per_minute in zip(measured, (60, 100), strict=True):
        planted = np.sin(2 * np.pi * per_minute / 60 * TIME_S)
        assert np.corrcoef(face_mean(traces["grid"])[:, 1], planted)[0, 1] > 0.95
        assert (facts.people, facts.warnings) == (2, ())
    alone, _ = extract(video, follow="all", person=2)
    np.testing.assert_array_equal(alone.values, measured[1][0]["grid"].values)


def test_where_one_person_is_needed_the_points_to_give_are_listed(video):
    with pytest.raises(InputError, match=r"finds 2 people.* write \d\d,\d+ or \d{3},\d+"):
        extract(video, follow="all")


def test_a_user_who_gave_follow_is_not_told_to_give_it(video):
    assert not [
        warning for warning in extract(video, follow="right")[1].warnings if "follow" in warning
    ]


def test_twins_are_told_apart_by_their_places(tmp_path):
    left, right = (portrait(), 10, 10), (portrait(), 190, 10)
    both, one = staged((360, 180), left, right), staged((360, 180), right)
    frames = [both] * 10 + [one] * 6 + [both] * 10
    path = write_video(tmp_path / "a.mp4", frames, options={"g": "4"})
    plans = VideoPlan.for_everybody([Source(path=str(path), follow="all")], ["grid"])
    first, second = (own["grid"] for own, _ in segment.measure_people(plans, range(26), ["grid"]))
    assert (first.valid[:10].all(), first.valid[10:16].any(), first.valid[-4:].all()) == (1, 0, 1)
    assert second.valid.all()
    assert np.nanmax(first.motion[:, 0]) < second.motion[:, 0].min() - 1
