from dataclasses import replace

import numpy as np
import pytest
import scipy

from rppg.estimation import estimate_traces
from rppg.methods.ir_svd import (
    METHOD,
    ExpectedRate,
    IrSvdOptions,
    best_sum,
    expected_rate_bpm,
    marchenko_pastur_median,
    shrink,
    signal_subspace,
)
from rppg.methods.shared.rate_tracking import ridge_bpm
from schemas.analysis import Band
from schemas.errors import NotApplicableError
from tests.support.simulated import known_traces

FILTER = IrSvdOptions().pass_band
TIME_S = np.arange(1800) / 30


def tone(rate_bpm):
    return np.sin(2 * np.pi * rate_bpm / 60 * TIME_S)


@pytest.mark.parametrize(
    ("ratio", "median"), [(0.1, 0.9666), (0.25, 0.9160), (0.5, 0.8305), (1, 0.6528), (1e-6, 1)]
)
def test_marchenko_pastur_medians(ratio, median):
    assert marchenko_pastur_median(ratio) == pytest.approx(median, abs=1e-4)


@pytest.mark.parametrize("shape", [(150, 600), (600, 150)])
def test_shrinkage_keeps_planted_components_at_their_best_size(shape):
    random = np.random.default_rng(1)
    left, right = (np.linalg.qr(random.normal(size=(size, 3)))[0] for size in shape)
    planted = left * [6, 4, 2] @ right.T
    u, strengths, vt = np.linalg.svd(planted + random.normal(size=shape) / 600**0.5, False)
    shrunk = shrink(strengths, *shape)
    assert np.count_nonzero(shrunk) == 3
    assert shrunk[:3] == pytest.approx(np.diag(u.T @ planted @ vt.T)[:3], rel=0.06)


@pytest.mark.parametrize(("cells", "samples"), [(100, 1800), (400, 1800), (700, 600)])
def test_the_cosine_transform_agrees_with_filtering_and_a_full_svd(cells, samples):
    random = np.random.default_rng(2)
    levels = random.normal(size=(samples, cells)) + np.outer(tone(70)[:samples], np.ones(cells))
    sections = scipy.signal.butter(5, (0.4, 5), "bandpass", fs=30, output="sos")
    filtered = scipy.signal.sosfiltfilt(sections, levels, axis=0, padtype="even", padlen=500)
    vectors, strengths, _ = np.linalg.svd(filtered, full_matrices=False)
    ratio = min(cells, samples) / max(cells, samples)
    limit = (1 + ratio**0.5) * np.median(strengths) / marchenko_pastur_median(ratio) ** 0.5
    subspace = signal_subspace(levels, 30, FILTER, band_limited=False)
    assert len(subspace.kept) == pytest.approx((strengths > limit).sum(), abs=3)
    assert abs(subspace.vectors[0] @ vectors[:, 0]) > 0.999
    assert len(signal_subspace(levels, 30, FILTER, band_limited=True).kept) <= 8


def steady(rate_bpm, samples=1800):
    return ExpectedRate(np.full(samples, float(rate_bpm)))


def test_the_sum_joins_the_halves_of_a_pulse_and_leaves_out_the_rest():
    noise = np.random.default_rng(3).normal(0, 2, len(TIME_S))
    vectors = np.array([tone(120), tone(72) + noise, -tone(72) + noise])
    choice = best_sum(vectors, np.array([1, 1, -1]), 30, steady(72))
    assert sorted(choice.chosen) == [1, 2]
    assert choice.quality == pytest.approx(1)
    assert best_sum(vectors, np.ones(3), 30, steady(72)).quality < 0.6


def test_white_noise_has_a_quality_of_a_third():
    noise = np.random.default_rng(4).normal(size=(1, 30_000))
    choice = best_sum(noise, np.ones(1), 30, steady(72, 30_000))
    assert choice.quality == pytest.approx(1 / 3, abs=0.02)


def test_quality_follows_a_rate_that_doubles():
    rate_bpm = 60 + TIME_S
    vectors = np.array([tone(90) + tone(130), np.sin(2 * np.pi * np.cumsum(rate_bpm) / 1800)])
    assert best_sum(vectors, np.ones(2), 30, ExpectedRate(rate_bpm)).chosen.tolist() == [1]


def test_the_expected_rate_is_a_peak_and_not_the_edge_of_a_slope():
    walk = np.random.default_rng(5).normal(size=len(TIME_S)).cumsum()
    assert expected_rate_bpm(walk + tone(115), 30, Band(), 6) == pytest.approx(115, abs=4)


def test_the_ridge_follows_a_chirp_past_a_stronger_burst():
    true_bpm = 60 + TIME_S
    burst = 3 * tone(170) * (np.abs(TIME_S - 30) < 1)
    pulse = np.sin(2 * np.pi * np.cumsum(true_bpm) / 60 / 30) + burst
    assert np.abs(ridge_bpm(pulse, 30, Band(), hop_s=0.1) - true_bpm)[90:-90].max() < 2


@pytest.mark.parametrize("options", [{}, {"shrinkage": True}, {"threshold": "band-limited"}])
def test_a_pulse_below_each_cells_noise_gives_an_instantaneous_rate(options):
    traces, heart = known_traces(
        70, end_rate_bpm=80, modality="mono", pulse_pct=0.1, rows=30, columns=30
    )
    estimate = estimate_traces(traces, METHOD, options=IrSvdOptions(**options))
    true_bpm = heart.mean_bpm(estimate.time_s - 2, estimate.time_s + 2)
    assert np.abs(estimate.instantaneous_bpm - true_bpm).mean() < 2


def test_each_facial_area_runs_on_its_own_cells():
    size = {"rows": 10, "columns": 8, "modality": "mono"}
    traces, other = known_traces(70, **size)[0], known_traces(110, pulse_pct=0.02, **size)[0]
    traces.values[:, 64:] = other.values[:, 64:]

    def rate_bpm(*areas):
        return estimate_traces(
            traces, METHOD, options=IrSvdOptions(areas=areas)
        ).rates.hr_bpm.mean()

    assert rate_bpm("forehead") == pytest.approx(70, abs=2)
    assert rate_bpm("chin") == pytest.approx(110, abs=4)
    assert rate_bpm("chin", "left-cheek") == pytest.approx(70, abs=2)
    traces = replace(traces, geometry=traces.geometry * [np.nan, np.nan, 1])
    with pytest.raises(NotApplicableError, match="nose"):
        rate_bpm("nose")


def test_the_shading_of_a_nod_is_not_taken_for_the_pulse():
    nod = {"motion_pct": 1, "motion_bpm": 105, "shading_pct": 0.3}
    traces, _ = known_traces(70, modality="mono", pulse_pct=0.1, rows=12, columns=10, **nod)
    assert estimate_traces(traces, METHOD).rates.hr_bpm == pytest.approx(70, abs=3)
