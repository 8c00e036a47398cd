"""Counted rates, on hearts whose beats are given."""

import numpy as np
import pytest

from benchmarks.accuracy_real import score
from benchmarks.beats.rhythms import RHYTHMS, scores_of
from benchmarks.recordings import bidmc_implanted
from rppg.estimation import estimate_traces
from rppg.methods import get_method
from schemas.analysis import Analysis
from tests.support.heartbeats import beat_times, true_bpm
from tests.support.simulated import known_traces


def test_a_rate_that_swings_with_breathing_is_counted_where_its_peak_misleads():
    beats_s = beat_times(40, 70, variation=0.2)
    traces, _ = known_traces(None, beats_s=tuple(beats_s), duration_s=40, rows=2)
    counted, peak = (
        estimate_traces(traces, get_method("fused"), Analysis(rate=rate))
        for rate in ("beats", "peak")
    )
    truth_bpm = true_bpm(beats_s, counted.windows)
    assert (counted.counted, peak.counted) == (True, False)
    assert np.abs(counted.rates.hr_bpm - truth_bpm).max() < 0.6
    assert np.abs(peak.rates.hr_bpm - truth_bpm).max() > 1


def test_a_published_method_reads_its_rate_as_its_paper_does():
    traces, _ = known_traces(rows=2)
    counted, peak = (
        estimate_traces(traces, get_method("pos"), Analysis(rate=rate))
        for rate in ("beats", "peak")
    )
    np.testing.assert_array_equal(counted.rates.hr_bpm, peak.rates.hr_bpm)
    assert len(counted.beats.time_s) == pytest.approx(36, abs=1)


def test_no_step_where_blocks_meet():
    traces, heart = known_traces(duration_s=230, end_rate_bpm=100, rows=1)
    estimate = estimate_traces(traces, get_method("fused"))
    truth_bpm = heart.mean_bpm(estimate.windows.start_s, estimate.windows.end_s)
    np.testing.assert_allclose(estimate.rates.hr_bpm, truth_bpm, atol=0.4)
    assert np.isfinite(estimate.beats.interval_s[1:]).all()


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_an_irregular_rhythm_is_right_or_unreliable(rhythm, request):
    if rhythm == "Record 100":
        request.getfixturevalue("shared_data")
    for seed in (0, 1, 3, 5):
        scores = scores_of(rhythm, seed, noise_levels=3)
        assert (scores.error_bpm[scores.reliable] < 6).all()


def test_bigeminy_that_looks_like_a_slow_pulse_is_unreliable(shared_data):
    patient = np.load(shared_data / "bidmc" / "41.npz")
    traces, _ = known_traces(pulse_pct=0, duration_s=60, rows=1)
    ppg = np.interp(62 + traces.time_s, np.arange(len(patient["ppg"])) / 125, patient["ppg"])
    traces.values[:] *= 1 - 0.003 * (ppg / ppg.std())[:, None, None] * [0.38, 1, 0.58]
    estimate = estimate_traces(traces, get_method("fused"))
    error_bpm = estimate.rates.hr_bpm - true_bpm(patient["beats_s"] - 62, estimate.windows)
    assert not (estimate.rates.reliable & (np.abs(error_bpm) > 3)).any()


@pytest.mark.usefixtures("shared_data")
def test_bigeminy_in_real_camera_noise_is_not_reliable_at_half_its_rate():
    recording = next(one for one in bidmc_implanted("tuning") if one.name == "41 in subject10")
    scores = score(recording)
    assert not (scores.reliable & (scores.error_bpm > 3)).any()
    assert scores.covered.mean() > 0.9


@pytest.mark.parametrize("rates_bpm", [(64, 90, 140), (140, 90, 64)])
def test_an_instant_step_of_the_rate_costs_only_the_windows_near_it(rates_bpm):
    beats_s = np.concatenate([np.arange(0, 30, 60 / r) + 30 * n for n, r in enumerate(rates_bpm)])
    beats_s = beats_s + np.random.default_rng(0).normal(0, 0.008, len(beats_s))
    traces, _ = known_traces(None, beats_s=tuple(beats_s), duration_s=89, rows=2)
    estimate = estimate_traces(traces, get_method("fused"))
    error_bpm = estimate.rates.hr_bpm - true_bpm(beats_s, estimate.windows)
    is_clear = np.abs(estimate.windows.centre_s[:, None] - [30, 60]).min(axis=1) > 9
    assert estimate.rates.reliable[is_clear].all()
    assert np.abs(error_bpm[estimate.rates.reliable]).max() < 3


def test_the_interval_widens_in_a_burst_of_noise_and_still_holds_the_truth():
    traces, heart = known_traces(modality="mono", duration_s=60, rows=1, columns=1, bare=True)
    burst = np.abs(traces.time_s - 30) < 7
    traces.values[burst] += np.random.default_rng(0).normal(0, 20, (burst.sum(), 1, 1))
    estimate = estimate_traces(traces, get_method("fused"))
    rates, windows = estimate.rates, estimate.windows
    truth_bpm = heart.mean_bpm(windows.start_s, windows.end_s)
    width_bpm, clear = rates.hr_high_bpm - rates.hr_low_bpm, np.abs(windows.centre_s - 30) > 15
    assert ((rates.hr_low_bpm < truth_bpm) & (truth_bpm < rates.hr_high_bpm)).all()
    assert width_bpm[25] > 2 * width_bpm[clear].max()
    assert rates.reliable[clear].all()


def test_the_onset_of_a_reaction_is_counted_and_trusted():
    phases = [{"name": "p", "duration_s": 10, "change_bpm": change} for change in (0, 30, 0)]
    traces, heart = known_traces(70, phases=phases, rows=2)
    estimate = estimate_traces(traces, get_method("fused"))
    truth_bpm = heart.mean_bpm(estimate.windows.start_s, estimate.windows.end_s)
    np.testing.assert_allclose(estimate.rates.hr_bpm, truth_bpm, atol=0.6)
    assert estimate.rates.reliable.all()
