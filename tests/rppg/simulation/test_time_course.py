import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from rppg.simulation.time_course import Heart, TimeCourse
from schemas.simulation import Scene


@given(rate_bpm=st.floats(30, 220), harmonic=st.floats(0, 1), seed=st.integers(0, 99))
def test_the_waveform_peaks_on_the_beats(rate_bpm, harmonic, seed):
    heart = Heart.of(Scene(rate_bpm=rate_bpm, harmonic=harmonic, seed=seed, duration_s=10))
    time_s = np.arange(heart.beats_s[1] - 0.1, heart.beats_s[-2] + 0.1, 0.001)
    peaks, _ = scipy.signal.find_peaks(heart.volume(time_s), height=0.9)
    np.testing.assert_allclose(time_s[peaks], heart.beats_s[1:-1], atol=0.002)


def test_the_harmonic_has_the_size_asked_for():
    heart = Heart.of(Scene(rate_bpm=60, harmonic=0.9, variability_pct=0))
    amplitude = np.abs(np.fft.rfft(heart.volume(np.arange(1000) / 100))) / 500
    np.testing.assert_allclose(amplitude[[10, 20, 30]], [1, 0.9, 0], atol=1e-6)


def test_the_rate_runs_from_its_start_to_its_end():
    heart = Heart.of(Scene(rate_bpm=165, end_rate_bpm=125, duration_s=40, variability_pct=0))
    rates_bpm = heart.mean_bpm(np.array([0, 30]), np.array([10, 40]))
    np.testing.assert_allclose(rates_bpm, [160, 130], atol=0.3)


def test_beat_intervals_spread_as_asked():
    intervals_s = np.diff(Heart.of(Scene(rate_bpm=60, variability_pct=5, duration_s=600)).beats_s)
    assert intervals_s.std() == pytest.approx(0.05, rel=0.1)


def test_frames_are_dropped_but_never_the_first_or_last():
    course = TimeCourse.of(Scene(duration_s=100, fps=20, dropped_pct=15))
    assert len(course.time_s) == pytest.approx(1700, abs=50)
    assert course.time_s[[0, -1]].tolist() == [0, 99.95]
