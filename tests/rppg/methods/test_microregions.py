from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.claims.microregions import half_correct_db
from rppg.dsp.resampling import resample
from rppg.estimation import estimate_traces
from rppg.methods.microregions import (
    METHOD,
    STEP_BPM,
    MicroregionsOptions,
    distance,
    joined_pulse,
    largest_cluster,
    mask,
    pick,
    unit_rms,
)
from schemas.analysis import Band
from tests.support.simulated import known_traces

BINS = 36


def lines(bins, random):
    """Spectra with one strong line each."""
    return np.eye(BINS)[bins] + 0.05 * random.random((len(bins), BINS))


def test_distances_worked_by_hand():
    first, second, flat = unit_rms(np.array([[1.0, 0], [0, 5], [2, 2]]))
    assert distance(first, first) == pytest.approx(0)
    assert distance(first, second) == pytest.approx(2)
    # The weights are (root 2, 1).
    root = np.sqrt(2)
    expected = 2 * (np.sqrt(2 * root * (root + 1)) - 2) / (root + 1)
    assert distance(first, flat) == distance(flat, first) == pytest.approx(expected)


@given(st.integers(0, 2**32 - 1))
def test_the_largest_planted_cluster_is_found(seed):
    random = np.random.default_rng(seed)
    bins = random.permutation([7] * 12 + [15] * 8 + [20] * 5 + [30])
    spectra = lines(bins, random) * random.uniform(0.1, 10, (len(bins), 1))
    np.testing.assert_array_equal(
        largest_cluster(unit_rms(spectra), random), np.flatnonzero(bins == 7)
    )


@pytest.mark.parametrize("regions", [1, 4])
def test_without_a_cluster_all_regions_are_used(regions):
    random = np.random.default_rng(0)
    spectra = unit_rms(lines(5 * np.arange(regions), random))
    assert len(largest_cluster(spectra, random)) == regions


def test_regions_with_a_stronger_rhythm_of_their_own_are_left_out():
    traces, _ = known_traces(72, duration_s=20, pulse_pct=1.5)
    values = traces.values.copy()
    values[:, :10, 1] += 20 * np.sin(4 * np.pi * traces.time_s)[:, None]
    hr_bpm = estimate_traces(replace(traces, values=values), METHOD).rates.hr_bpm
    np.testing.assert_allclose(hr_bpm, 72, atol=3)


@pytest.mark.parametrize("options", [METHOD.options, METHOD.published_options])
def test_regions_that_appear_and_disappear_leave_no_step(options):
    traces, heart = known_traces(72, duration_s=30, pulse_pct=1.5)
    values = traces.values.copy()
    values[301:600, 10:] = values[:600, 25:] = np.nan
    values[600:, 10:] *= np.float32([1.2, 0.8, 1.0])
    clip = resample(replace(traces, values=values), 30, range(900))
    pulse = joined_pulse(clip, Band(), options).pulse
    assert np.corrcoef(pulse, heart.volume(clip.time_s))[0, 1] > 0.95


def test_a_block_does_not_depend_on_where_the_clip_begins():
    traces, _ = known_traces(72, duration_s=30)
    values = traces.values.copy()
    # Two clusters of one size, so that the draws decide.
    values[:, 15:, 1] += 20 * np.sin(4 * np.pi * traces.time_s)[:, None]
    clip = resample(replace(traces, values=values), 30, range(900))
    pulses = set()
    for seed in range(6):
        options = METHOD.published_options.model_copy(update={"weights": (0, 1, 0), "seed": seed})
        whole, late = (
            joined_pulse(c, Band(), options).pulse for c in (clip, clip.cut(np.s_[450:]))
        )
        np.testing.assert_allclose(np.diff(whole[600:]), np.diff(late[150:]), atol=1e-12)
        pulses.add(whole.tobytes())
    assert len(pulses) > 1


def test_green_can_replace_the_weights():
    traces, _ = known_traces(72, duration_s=12, flicker_pct=2, flicker_bpm=110)
    estimate = estimate_traces(traces, METHOD, options=MicroregionsOptions(weights=(0, 1, 0)))
    np.testing.assert_allclose(estimate.rates.hr_bpm, 110, atol=1)


def test_the_mask_is_made_of_the_two_spectra_before():
    magnitude = np.ones((4, 101)) * [[2], [3], [5], [7]]
    np.testing.assert_allclose(mask(magnitude)[:, 50], [1, 2, 3 * 2, 5 * 3])


def test_the_masks_triangle_is_two_bpm_wide():
    magnitude = np.zeros((2, 101))
    magnitude[0, 50] = 1
    spread = mask(magnitude)[1]
    triangle = np.maximum(0, 1 - STEP_BPM * np.abs(np.arange(101) - 50))
    np.testing.assert_allclose(spread / spread.max(), triangle)


def test_the_pick_follows_the_papers_rule():
    peaks_bpm = [
        [70, 140, 50, 90],
        [80, 70, 50, 140],  # the highest is near enough
        [140, 90, 78, 50],  # the nearest of the four
        [140, 100, 50, np.nan],  # none is near, so the highest
    ]
    assert pick(np.array(peaks_bpm), 12).tolist() == [70, 80, 78, 140]


def test_the_noise_curve_is_where_the_printed_method_puts_it():
    found_db = half_correct_db(runs=25)
    assert found_db["Both, as printed"] == pytest.approx(-31, abs=1.5)
    assert found_db["Neither"] - found_db["Both, as printed"] == pytest.approx(5.2, abs=2)


def test_regions_that_movement_disturbs_are_left_out_unless_only_shapes_are_compared():
    traces, _ = known_traces(72, duration_s=10, pulse_pct=0.3)
    walks = np.random.default_rng(0).normal(size=traces.values.shape).cumsum(axis=0)
    traces.values[:] += walks * np.where(np.arange(30) < 8, 1.0, 0.2)[:, None]
    clip = resample(traces, 30, range(300))
    selected = joined_pulse(clip, Band(), METHOD.options).selections[0]
    assert not selected[:8].any()
    assert selected[8:].mean() > 0.8
    assert joined_pulse(clip, Band(), METHOD.published_options).selections[0].all()
