import numpy as np
import pytest

from schemas.errors import InputError
from schemas.recording import RecordingFacts
from transforms.inputs.parts import joined_facts, place_parts

UNIX_S = 1_700_000_000


def part(duration_s=100, **fields):
    usual = {"modality": "rgb", "fps": 30, "time_source": "container", "face_coverage": 1}
    return RecordingFacts(frames=round(30 * duration_s), duration_s=duration_s, **usual | fields)


def placed(field, values, durations_s=(100, 100, 40)):
    facts = [
        part(length_s, **{field: value})
        for length_s, value in zip(durations_s, values, strict=True)
    ]
    return place_parts(facts, [None] * len(facts))


@pytest.mark.parametrize(
    ("field", "values", "starts_s", "warned"),
    [
        ("created_s", [None] * 3, (0, 100, 200), "do not say when part 2, 3 began"),
        ("created_s", [0, 101, 200], (0, 100, 200), None),
        ("created_s", [0, 100, 260], (0, 100, 260), "after a pause of 60 s"),
        # GoPro chapters that share their session's time, and then a new session.
        ("created_s", [0, 0, 0], (0, 100, 200), "do not say"),
        ("created_s", [0, 0, 230], (0, 100, 230), "after a pause of 30 s"),
        # The times at which the files ended, and at which they were copied.
        ("created_s", [100, 200, 240], (0, 100, 200), None),
        ("created_s", [0, 7, 12], (0, 100, 200), "do not say"),
        ("clock_origin_s", [UNIX_S, UNIX_S + 100, UNIX_S + 200.75], (0, 100, 200.75), None),
        ("clock_origin_s", [5, 105, 305], (0, 100, 300), None),
        ("clock_origin_s", [0, 0, 0], (0, 100, 200), "do not say"),
        ("stream_start_s", [1.4, 101.4, 211.4], (0, 100, 210), None),
        ("stream_start_s", [1.4, 1.4, 1.4], (0, 100, 200), "do not say"),
    ],
)
def test_parts_start_where_their_files_say(field, values, starts_s, warned):
    placement = placed(field, values)
    assert placement.starts_s == pytest.approx(starts_s)
    assert placement.contiguous == (False, True, starts_s[2] == 200)
    assert any(warned in each for each in placement.warnings) if warned else not placement.warnings


def test_a_given_start_overrides_the_files():
    facts = [part(created_s=0), part(created_s=500)]
    assert place_parts(facts, [None, 130]) == ((0, 130), (False, False), ())
    assert place_parts(facts, [None, 99.5]) == ((0, 100), (False, True), ())


@pytest.mark.parametrize("seed", range(30))
def test_whole_second_creation_times_place_any_session_within_two_seconds(seed):
    random = np.random.default_rng(seed)
    durations_s = random.uniform(300, 310, 6)
    pauses_s = random.choice([0, 0, 20, 400], 5)
    starts_s = np.append(0, np.cumsum(durations_s[:-1] + pauses_s))
    placement = placed("created_s", np.floor(starts_s + UNIX_S + random.random()), durations_s)
    assert placement.contiguous[1:] == tuple(pauses_s == 0)
    assert placement.starts_s == pytest.approx(starts_s, abs=2)


@pytest.mark.parametrize(
    ("second", "start_s", "cause"),
    [
        ({"clock_origin_s": UNIX_S - 100}, None, "by its frame times, part 2 starts at -100"),
        ({}, 50, "by part_start_s, part 2 starts at 50"),
        ({}, 90_000, "span 25.0 hours"),
        ({"modality": "mono"}, None, "part 2 is single-band"),
        ({"people": 3}, None, "finds 3 people in part 2"),
    ],
)
def test_parts_that_cannot_be_one_recording_are_refused(second, start_s, cause):
    with pytest.raises(InputError, match=cause):
        place_parts([part(clock_origin_s=UNIX_S), part(**second)], [None, start_s])


def test_a_change_of_the_person_measured_is_warned_of():
    facts = [part(face_place=(x, 100, 150)) for x in (100, 120, 400)]
    (warning,) = place_parts(facts, [None, 100, 200]).warnings
    assert "part 3 is in another place" in warning


def test_the_facts_cover_all_parts_and_say_which_one_a_warning_is_of():
    facts = [part(30, warnings=("Dim.",)), part(10, face_coverage=0.2, warnings=("Dim.", "Cut."))]
    whole = joined_facts(facts, place_parts(facts, [None, 50]))
    assert (whole.frames, whole.duration_s, whole.face_coverage) == (1200, 60, 0.8)
    assert whole.warnings == ("Dim.", "Part 2: Cut.")
