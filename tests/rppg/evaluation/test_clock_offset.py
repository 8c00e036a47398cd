import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.beats.series import BeatSeries
from rppg.evaluation.clock_offset import match_beats


def heart_s(seed, beats=400):
    """A wandering rate, with breathing and a little chance."""
    random = np.random.default_rng(seed)
    wander = np.convolve(random.normal(0, 0.015, beats), np.ones(6), "same")
    breathing = 0.03 * np.sin(2 * np.pi * np.arange(beats) / 4.7)
    return np.cumsum(0.8 * (1 + wander + breathing + random.normal(0, 0.02, beats)))


def filmed(beats_s, start_s=100, length_s=60):
    during_s = beats_s[(beats_s > start_s) & (beats_s < start_s + length_s)]
    return BeatSeries.at(during_s + np.random.default_rng(0).normal(0, 0.008, len(during_s)))


@given(st.integers(0, 1000), st.floats(-200, 200))
def test_any_offset_is_found(seed, offset_s):
    beats_s = heart_s(seed)
    match = match_beats(filmed(beats_s), BeatSeries.at(beats_s - offset_s))
    assert match.is_unique
    assert match.offset_s == pytest.approx(offset_s, abs=0.02)
    if not 1 < abs(offset_s) < 2.5:
        assert match.rules_out_zero == (abs(offset_s) > 1)


@given(st.integers(0, 1000))
def test_another_heart_at_the_same_rate_matches_nowhere(seed):
    assert match_beats(filmed(heart_s(seed)), BeatSeries.at(heart_s(seed + 1))) is None


def test_a_rhythm_that_repeats_is_not_unique():
    beats_s = np.cumsum(np.tile(np.diff(heart_s(0, beats=31)), 12))
    match = match_beats(filmed(beats_s), BeatSeries.at(beats_s))
    assert not match.is_unique
    assert not match.rules_out_zero


@pytest.mark.parametrize("beats_s", [np.arange(300) * 0.8, heart_s(0)[:5], np.empty(0)])
def test_a_constant_rhythm_or_too_few_beats_give_no_match(beats_s):
    assert match_beats(filmed(beats_s), BeatSeries.at(beats_s - 12)) is None


def test_an_hour_with_drift_and_dropouts():
    beats_s = heart_s(3, beats=4500)
    reference = BeatSeries.at(beats_s * (1 + 1e-4) - 45).keeping(np.arange(4500) % 50 > 3)
    match = match_beats(filmed(beats_s, 0, 3600), reference)
    assert match.is_unique
    assert match.offset_s == pytest.approx(45, abs=0.4)
