from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.beats.series import BeatSeries
from rppg.beats.tracker import TrackedBeats
from rppg.dsp.windows import Windows
from rppg.estimation import Estimate
from rppg.evaluation.variability import measure_beats
from rppg.method import Rates
from schemas.analysis import Analysis
from schemas.tables import BEATS, VARIABILITY
from tests.support.heartbeats import beat_times, noise, systolic, true_bpm

BEATS_S = beat_times(bpm=80, variation=0.05)
REFERENCE = BeatSeries.at(BEATS_S)
TRUE_MS = 1000 * np.diff(BEATS_S[(BEATS_S > 0) & (BEATS_S < 60)])


def estimate(beats_s=BEATS_S, fs_hz=30, duration_s=60, window_s=10):
    windows = Windows.over(duration_s, Analysis(window_s=window_s))
    time_s, ones = np.arange(duration_s * fs_hz) / fs_hz, np.ones(len(windows))
    pulse = systolic(beats_s, time_s)
    return Estimate(windows, Rates(true_bpm(beats_s, windows), ones, ones > 0), fs_hz, pulse)


def test_the_fields_are_the_columns_of_the_tables():
    for measured, schema in zip(measure_beats(estimate(), None), (BEATS, VARIABILITY), strict=True):
        assert set(vars(measured)) >= set(schema.names[2:])


@pytest.mark.parametrize(("fs_hz", "window_s"), [(30, 10), (12, 10), (30, None)])
def test_a_clean_pulse_is_timed_far_below_one_frame(fs_hz, window_s):
    _, result = measure_beats(estimate(fs_hz=fs_hz, window_s=window_s), REFERENCE)
    assert result.reliable
    assert result.beats == pytest.approx(len(TRUE_MS) + 1, abs=1)
    assert result.mean_interval_ms == pytest.approx(TRUE_MS.mean(), abs=1)
    assert result.sdnn_ms == pytest.approx(TRUE_MS.std(ddof=1), rel=0.1)
    assert result.rmssd_ms == pytest.approx(np.sqrt(np.mean(np.diff(TRUE_MS) ** 2)), rel=0.12)
    assert result.interval_mae_ms < 4
    assert result.reference_sdnn_ms == pytest.approx(TRUE_MS.std(ddof=1), rel=0.02)


def test_noise_is_not_taken_for_variability_and_lowers_the_flag():
    steady = estimate(beat_times(bpm=80, variation=0.0))
    noisy = (replace(steady, pulse=steady.pulse + noise(1800, seed=seed)) for seed in range(6))
    results = [measure_beats(one, None)[1] for one in noisy]
    # Noise of this power in a band one beat wide jitters each crest by 36 ms, each interval by 51.
    assert np.mean([result.sdnn_ms for result in results]) < 51 / 2
    assert not any(result.reliable for result in results)


def measured(variation, noise_size, seed=0):
    beats_s = beat_times(70, bpm=75, variation=variation)
    clean = estimate(beats_s, duration_s=70)
    noisy = replace(clean, pulse=clean.pulse + noise_size * noise(2100, seed=seed))
    return measure_beats(noisy, BeatSeries.at(beats_s))[1]


@pytest.mark.parametrize("variation", [0.005, 0.02, 0.08])
def test_the_flags_of_a_clean_pulse_do_not_depend_on_its_variability(variation):
    result = measured(variation, noise_size=0.1)
    assert (result.reliable, result.rmssd_reliable, result.hf_reliable) == (True, True, True)
    assert not measured(variation, noise_size=1).rmssd_reliable


def test_variability_is_unbiased_and_its_intervals_hold_the_truth():
    results = [measured(0.03, noise_size=0.15, seed=seed) for seed in range(10)]
    for metric, unit in (("sdnn", "ms"), ("rmssd", "ms"), ("hf", "ms2")):
        names = [f"{metric}_low_{unit}", f"{metric}_{unit}", f"{metric}_high_{unit}"]
        low, value, high = np.array([[getattr(r, name) for r in results] for name in names])
        truth = getattr(results[0], f"reference_{metric}_{unit}")
        assert value.mean() == pytest.approx(truth, rel=0.15 if metric == "hf" else 0.08)
        assert ((low < truth) & (truth < high)).sum() >= 8


def test_beats_that_release_0_2_stored_have_metrics_but_no_intervals():
    some = estimate()
    stored = replace(some, guided_beats=TrackedBeats(*some.beats.rows()))
    result = measure_beats(stored, None)[1]
    assert result.sdnn_ms == pytest.approx(TRUE_MS.std(ddof=1), rel=0.1)
    assert np.isnan([result.sdnn_low_ms, result.rmssd_high_ms]).all()


def test_an_inverted_pulse_has_the_same_beats():
    upright = estimate()
    inverted = replace(upright, pulse=-upright.pulse)
    np.testing.assert_allclose(*(measure_beats(e, None)[0].time_s for e in (upright, inverted)))


@pytest.mark.parametrize("delay_s", [-0.3, 0.0, 0.2, 0.45])
def test_the_reference_may_lead_or_lag_and_never_moves_a_beat(delay_s):
    beats, result = measure_beats(estimate(), BeatSeries.at(BEATS_S - delay_s))
    assert result.interval_mae_ms < 4
    np.testing.assert_array_equal(beats.time_s, measure_beats(estimate(), None)[0].time_s)


def test_another_heart_scores_badly():
    _, result = measure_beats(estimate(), BeatSeries.at(beat_times(bpm=70)))
    assert result.interval_mae_ms > 90


def test_no_interval_spans_a_gap_and_the_reference_is_not_stretched():
    whole = estimate()
    gapped = replace(whole, pulse=np.where(abs(whole.time_s - 22) < 2, np.nan, whole.pulse))
    beats, _ = measure_beats(gapped, BeatSeries.at(BEATS_S[BEATS_S < 40]))
    assert not (abs(beats.time_s - 22) < 2).any()
    np.testing.assert_array_equal(
        np.flatnonzero(np.isnan(beats.interval_ms)), [0, np.searchsorted(beats.time_s, 22)]
    )
    np.testing.assert_allclose(np.diff(beats.time_s)[:20], beats.interval_ms[1:21] / 1000)
    assert np.isfinite(beats.reference_interval_ms[1:20]).all()
    assert np.isnan(beats.reference_interval_ms[beats.time_s > 41]).all()


def test_short_recordings_and_doubtful_rates_are_not_reliable():
    assert not measure_beats(estimate(duration_s=20), None)[1].reliable
    sure = estimate()
    doubtful = replace(sure, rates=replace(sure.rates, reliable=sure.windows.centre_s < 30))
    beats, result = measure_beats(doubtful, None)
    assert not result.reliable
    assert beats.reliable[1:30].all()
    assert not beats.reliable[beats.time_s > 31].any()


def test_without_rates_there_are_no_beats():
    some = estimate()
    none = replace(some, rates=replace(some.rates, hr_bpm=np.nan * some.rates.hr_bpm))
    beats, result = measure_beats(none, REFERENCE)
    assert (len(beats.time_s), result.beats, result.reliable) == (0, 0, False)
    assert np.isnan([result.sdnn_ms, result.interval_mae_ms]).all()


@given(st.integers(0, 2**16), st.floats(0, 1), st.sampled_from([0, 1]))
def test_any_pulse_with_any_gaps_gives_beats_in_order_and_none_reliable(seed, lost, scale):
    some, random = estimate(duration_s=20), np.random.default_rng(seed)
    gaps = random.random(600) < lost**6
    pulse = np.where(gaps, np.nan, scale * noise(600, seed=seed))
    beats, result = measure_beats(replace(some, pulse=pulse), REFERENCE)
    assert (np.diff(beats.time_s) > 0).all()
    assert not (beats.interval_ms <= 0).any()
    assert not result.reliable
