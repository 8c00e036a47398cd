"""On simulated traces. `benchmarks.breathing` has real breathing in real noise."""

from dataclasses import replace

import numpy as np
import pytest

from rppg.beats.breathing import breathing_in
from rppg.beats.series import BeatSeries
from rppg.dsp.windows import Windows
from rppg.estimation import estimate_traces
from rppg.evaluation.variability import measure_breathing
from rppg.methods import get_method
from tests.support.simulated import known_traces

BREATHING = {"duration_s": 60, "breathing_motion_pct": 0.5, "breathing_swell_pct": 15}


def breathing(traces):
    return measure_breathing(estimate_traces(traces, get_method("fused")))


@pytest.mark.parametrize("breathing_bpm", [9, 15, 24])
@pytest.mark.parametrize("bare", [False, True], ids=["with motion", "without"])
def test_finds_the_rate_in_each_half_minute(breathing_bpm, bare):
    found = breathing(known_traces(80, breathing_bpm=breathing_bpm, bare=bare, **BREATHING)[0])
    assert (list(found.start_s), list(found.end_s)) == ([0, 30], [30, 60])
    np.testing.assert_allclose(found.breathing_bpm, breathing_bpm, atol=1)


def test_a_head_that_keeps_another_rhythm_makes_it_null():
    traces, _ = known_traces(breathing_bpm=15, **BREATHING)
    rocking, _ = known_traces(breathing_bpm=22, **BREATHING)
    found = breathing(replace(traces, motion=rocking.motion))
    np.testing.assert_allclose(found.from_motion_bpm, 22, atol=1)
    np.testing.assert_allclose(found.from_amplitude_bpm, 15, atol=1)
    assert np.isnan(found.breathing_bpm).all()


@pytest.mark.parametrize("settings", [{"variability_pct": 0}, {"pulse_pct": 0}])
def test_no_breathing_is_invented(settings):
    traces, _ = known_traces(duration_s=150, noise_levels=10, rows=2, **settings)
    assert np.isnan(breathing(traces).breathing_bpm).all()


TIME_S = np.arange(0, 600, 1 / 15)


def from_head_alone(height):
    windows = Windows(np.arange(0.0, 600, 30), 30, 30)
    no_beats = BeatSeries.at(np.empty(0))
    return breathing_in(windows, no_beats, TIME_S, np.zeros(len(TIME_S)), height).breathing_bpm


def sine(rate_bpm):
    return np.sin(2 * np.pi * rate_bpm / 60 * TIME_S)


@pytest.mark.parametrize("breathing_bpm", [6, 13.3, 38])
def test_the_head_alone_gives_the_rate_despite_changes_of_posture(breathing_bpm):
    posture = 0.1 * np.tanh(20 * np.sin(2 * np.pi * TIME_S / 47))
    found = from_head_alone(0.005 * sine(breathing_bpm) + posture)
    np.testing.assert_allclose(found, breathing_bpm, atol=1)


def test_a_window_does_not_take_its_rate_from_its_neighbours():
    height = 0.005 * np.where(TIME_S // 30 == 5, sine(22), sine(14))
    height[TIME_S // 30 == 9] = 0
    height[TIME_S // 30 == 12] = np.nan
    expected = np.full(20, 14.0)
    expected[[5, 9, 12]] = 22, np.nan, np.nan
    np.testing.assert_allclose(from_head_alone(height), expected, atol=0.5)


@pytest.mark.parametrize("kind", ["jitter", "drift", "swaying", "nodding", "key frames"])
def test_other_movement_gives_no_rate(kind):
    noise = 1e-3 * np.random.default_rng(0).normal(size=len(TIME_S))
    height = {
        "jitter": noise,
        "drift": noise.cumsum(),
        "swaying": np.convolve(noise, np.ones(25), "same").cumsum(),
        "nodding": 0.02 * sine(50),
        "key frames": 1e-4 * sine(30),
    }[kind]
    assert np.isnan(from_head_alone(height)).all()
