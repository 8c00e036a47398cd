import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.beats.tracker import track_beats
from rppg.dsp.windows import Windows
from schemas.analysis import Analysis
from tests.support.heartbeats import beat_times, count, noise, systolic, true_bpm

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def track(beats_s, guide_bpm, duration_s=60, fs_hz=30, noise_size=0.0, seed=0):
    time_s = np.arange(round(duration_s * fs_hz)) / fs_hz
    pulse = systolic(beats_s, time_s) + noise_size * noise(len(time_s), seed=seed)
    return track_beats(time_s, pulse, np.full(len(time_s), guide_bpm))


def counted_bpm(found, windows):
    return np.median(found.counted_draws_bpm(windows), axis=1)


def interval_errors_s(found, beats_s):
    numbers = np.rint(count(beats_s, found.time_s)).astype(int)
    np.testing.assert_array_equal(np.diff(numbers), 1)
    return found.interval_s[1:] - np.diff(beats_s[numbers])


@given(st.floats(35, 300), st.floats(0, 0.15), st.floats(0.88, 1.12))
def test_every_beat_is_found_though_the_guide_is_off(bpm, variation, guide_share):
    beats_s = beat_times(25, bpm, variation=variation)
    found = track(beats_s, guide_share * bpm, 25, fs_hz=60, noise_size=0.1)
    assert np.abs(interval_errors_s(found, beats_s)[1:-1]).mean() < 0.012 * 60 / bpm
    assert np.abs(found.time_s[2:-2, None] - beats_s).min(axis=1).max() < 0.06 * 60 / bpm


def test_premature_beats_are_timed_as_they_are():
    beats_s = beat_times(bpm=75)
    beats_s[10::9] -= 0.25
    errors_s = interval_errors_s(track(beats_s, 75, noise_size=0.1), beats_s)
    assert np.abs(errors_s).max() < 0.05


def test_a_long_recording_has_no_seam():
    beats_s = beat_times(600, 80, variation=0.05)
    found = track(beats_s, 80, 600, noise_size=0.1)
    np.testing.assert_allclose(np.diff(found.time_s), found.interval_s[1:])
    assert np.abs(interval_errors_s(found, beats_s)[1:-1]).max() < 0.025
    windows = Windows.over(600, Analysis())
    np.testing.assert_allclose(counted_bpm(found, windows), true_bpm(beats_s, windows), atol=0.4)


@pytest.mark.parametrize("noise_size", [0.2, 0.5, 1.0])
def test_the_stated_noise_is_the_error(noise_size):
    beats_s = beat_times(120, 75, variation=0.05)
    found = track(beats_s, 75, 120, noise_size=noise_size)
    error_s = np.sqrt(np.mean(interval_errors_s(found, beats_s) ** 2))
    assert 0.6 < np.nanmean(found.noise_s) / error_s < 1.8


COUNTED_FAST = pytest.mark.xfail(strict=True, reason="a known limit: it is counted 7% too fast")


@pytest.mark.parametrize(
    "samples",
    [
        pytest.param(noise(3600).cumsum(), id="noise that falls with frequency, as in video"),
        pytest.param(noise(3600), id="white noise", marks=COUNTED_FAST),
    ],
)
def test_without_a_pulse_the_count_keeps_near_the_guide(samples):
    found = track_beats(np.arange(3600) / 30, samples, np.full(3600, 80.0))
    assert counted_bpm(found, Windows.over(120, Analysis())).mean() == pytest.approx(80, abs=2)


def test_without_a_pulse_the_count_is_in_doubt():
    found = track_beats(np.arange(3600) / 30, noise(3600), np.full(3600, 80.0))
    clear = track(beat_times(120, 80), 80, 120, noise_size=0.5)
    assert np.nanmean(found.miscount_chance) > 0.02 > 10 * np.nanmean(clear.miscount_chance)


@given(st.integers(0, 2**16), st.integers(0, 900), st.floats(0, 0.02), st.sampled_from([0, 1]))
def test_any_scrap_gives_beats_in_order_and_none_across_a_gap(seed, samples, lost, scale):
    random, time_s = np.random.default_rng(seed), np.arange(samples) / 30
    gaps = random.random(samples) < lost
    pulse = np.where(gaps, np.nan, scale * random.normal(size=samples))
    found = track_beats(time_s, pulse, np.full(samples, random.uniform(40, 200)))
    assert (np.diff(found.time_s) > 0).all()
    known = np.isfinite(found.interval_s)
    ends_s = found.time_s[known]
    first, last = np.searchsorted(time_s[gaps], [ends_s - found.interval_s[known], ends_s])
    np.testing.assert_array_equal(first, last)
