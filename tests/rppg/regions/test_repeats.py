import numpy as np
import pytest

from rppg.regions.repeats import find_repeats, picture_rate_hz, without_repeats
from rppg.traces import Traces

TIME_S = np.arange(600) / 30


def coding(key_every=600):
    rows = np.zeros((len(TIME_S), 3))
    rows[::key_every, 0] = 1
    return rows


def changes(is_new, seed, repeats_up_to=0.3):
    random = np.random.default_rng(seed)
    new, repeated = random.uniform(1.5, 4, len(is_new)), random.uniform(0, 1, len(is_new))
    return np.where(is_new, new, repeats_up_to * repeated)


def shown_at(pictures_hz):
    return np.diff(np.floor(TIME_S * pictures_hz + 1e-9), prepend=-1) > 0


@pytest.mark.parametrize("pictures_hz", [1.1, 3.2, 5, 7.5, 12, 15])
@pytest.mark.parametrize("key_every", [12, 600])
def test_held_pictures_are_counted_whatever_their_rate(pictures_hz, key_every):
    is_new, coded = shown_at(pictures_hz), coding(key_every)
    change = np.maximum(changes(is_new, key_every), coded[:, 0])
    repeats = find_repeats(TIME_S, change, coded)
    assert np.mean(repeats == ~is_new) > 0.9
    assert picture_rate_hz(TIME_S[~repeats]) == pytest.approx(pictures_hz, rel=0.1)


def test_exact_repeats_are_found_even_where_they_are_few():
    is_new = shown_at(25)
    repeats = find_repeats(TIME_S, changes(is_new, 0, repeats_up_to=0), coding(1))
    assert repeats.tolist() == (~is_new).tolist()
    assert picture_rate_hz(TIME_S[~repeats]) == pytest.approx(25, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_movement_that_comes_and_goes_is_no_repeat(seed):
    random = np.random.default_rng(seed)
    liveliness = np.convolve(random.normal(size=len(TIME_S)), np.ones(9) / 3, "same")
    change = np.exp(1.5 * liveliness + random.normal(0, 0.3, len(TIME_S)) - 1)
    assert not find_repeats(TIME_S, change, coding(30)).any()


def test_a_picture_that_only_key_frames_renew_is_no_repeat():
    assert not find_repeats(TIME_S, 3 * coding(10)[:, 0], coding(10)).any()


def test_repeats_keep_their_rows_and_their_key_frame_flag_moves_to_the_next_picture():
    # Ten pictures a second for 10 s, and then two.
    repeats = ~np.where(TIME_S < 10, shown_at(10), shown_at(2))
    traces = Traces(
        time_s=TIME_S,
        values=np.ones((600, 1, 3)),
        valid=np.ones(600, bool),
        geometry=np.ones((1, 3)),
        coding=coding(25),
    )
    kept = without_repeats(traces, repeats)
    assert np.isnan(kept.values[:300, 0, 0]).tolist() == repeats[:300].tolist()
    assert np.flatnonzero(kept.coding[:80, 0] == 1).tolist() == [0, 27, 51, 75]
    assert kept.valid.tolist() == [True] * 300 + [False] * 300
