from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.estimation import estimate_traces
from rppg.methods.sparseppg import (
    METHOD,
    SparsePpgOptions,
    fill_rejected,
    fuse,
    joint_sparse_spectrum,
    robust_low_rank,
    select_regions,
)
from schemas.analysis import Analysis, Band
from tests.support.simulated import known_traces

TONE = np.sin(2 * np.pi * 1.2 * np.arange(300) / 30)


def test_robust_pca_recovers_a_planted_low_rank_matrix():
    random = np.random.default_rng(0)
    planted = random.normal(size=(300, 2)) @ random.normal(size=(2, 48))
    spikes = 20 * random.normal(size=planted.shape) * (random.random(planted.shape) < 0.05)
    found = robust_low_rank(planted + spikes, rank=12, gamma=0.05)
    assert np.linalg.norm(found - planted) < 0.02 * np.linalg.norm(planted)


@given(st.integers(8, 41), st.floats(0.2, 3), st.floats(0.3, 6), st.integers(0, 10**6))
def test_fista_meets_the_conditions_for_a_minimum(samples, row_penalty, column_penalty, seed):
    signals = np.random.default_rng(seed).normal(size=(samples, 5)) * [1, 1, 1, 1, 4]
    spectrum = joint_sparse_spectrum(signals, row_penalty, column_penalty)
    # Given X, the best E leaves at most the penalty of each column's norm.
    rest = signals - np.fft.irfft(spectrum, samples, axis=0, norm="ortho")
    rest *= np.minimum(1, column_penalty / np.linalg.norm(rest, axis=0))
    pull = np.fft.rfft(rest, axis=0, norm="ortho")
    norms = np.linalg.norm(spectrum, axis=1)
    used = norms > 0.05
    assert np.linalg.norm(pull, axis=1).max() <= row_penalty + 0.05
    assert pull[used] == pytest.approx(row_penalty * spectrum[used] / norms[used, None], abs=0.05)


def test_fista_keeps_the_shared_frequency_and_sets_a_noisy_region_aside():
    signals = np.outer(TONE, np.ones(20))
    signals[:, 0] = np.random.default_rng(1).normal(0, 5, 300)
    spectrum = joint_sparse_spectrum(signals, 2, 5)
    assert np.flatnonzero(np.abs(spectrum).sum(axis=1)).tolist() == [12]


def test_large_noisy_and_hidden_regions_are_rejected_but_the_best_always_stay():
    regions = np.outer(TONE, np.ones(20))
    regions[:, 0] *= 5
    regions[:, 1] = np.eye(300)[150]
    in_view = np.arange(20) != 2
    kept = select_regions(regions, in_view, 30, Band(), SparsePpgOptions(min_kept=12))
    assert np.flatnonzero(~kept).tolist() == [0, 1, 2]
    assert (
        select_regions(
            regions, in_view, 30, Band(), SparsePpgOptions(min_snr=1e9, min_kept=12)
        ).sum()
        == 12
    )


def test_fusion_blends_the_overlap_alone():
    fused = fuse(np.ones((3, 1)), np.full((2, 1), 11.0), alpha=0.1)
    assert fused.ravel() == pytest.approx([10, 10, 1])


def test_a_rejected_region_is_filled_from_its_neighbours():
    kept = np.arange(12) != 3
    centres = np.column_stack([np.arange(12.0), np.zeros(12)])
    assert fill_rejected(centres[None, kept, 0], kept, centres)[0] == pytest.approx(np.arange(12))


@pytest.mark.parametrize("alpha", [0.03, 1])
def test_fusion_lets_go_of_the_old_rate_after_a_step(alpha):
    slow, fast = (known_traces(rate, duration_s=36, pulse_pct=0.1)[0] for rate in (66, 96))
    slow.values[450:] = fast.values[450:]
    hr_bpm = estimate_traces(slow, METHOD, options=SparsePpgOptions(alpha=alpha)).rates.hr_bpm
    assert hr_bpm[:5] == pytest.approx(66, abs=3)
    assert hr_bpm[15:] == pytest.approx(96, abs=3)


def test_noisy_regions_and_the_levels_scale_do_not_matter():
    traces, _ = known_traces(72, duration_s=14, variability_pct=0)
    traces.values[:, :6] += 30 * np.sin(2 * np.pi * 1.8 * traces.time_s)[:, None, None]
    unplaced = traces.geometry * [np.nan, np.nan, 1]
    for gain in (1, 1 / 255):
        scaled = replace(traces, values=gain * traces.values, geometry=unplaced)
        rates = estimate_traces(scaled, METHOD, Analysis(hop_s=2)).rates
        assert rates.hr_bpm == pytest.approx(72, abs=0.5)


@pytest.mark.parametrize("amplitude", [0, 1, 10])
def test_a_faint_pulse_wins_over_a_rhythm_in_a_quarter_of_the_regions(amplitude):
    scene = {"modality": "mono", "duration_s": 14, "pulse_pct": 0.1, "noise_levels": 6}
    traces, _ = known_traces(72, rows=8, columns=6, **scene)
    traces.values[:, ::4] += amplitude * np.sin(2 * np.pi * 2.1 * traces.time_s)[:, None, None]
    assert estimate_traces(traces, METHOD).rates.hr_bpm == pytest.approx(72, abs=3)
