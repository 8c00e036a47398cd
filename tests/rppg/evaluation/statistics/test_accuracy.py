import math

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from rppg.evaluation.metrics import agreement
from rppg.evaluation.statistics.errors import accuracy
from tests.support.scores import scores_of, scores_of_errors


@given(st.integers(0, 1000), st.integers(1, 7))
def test_metrics_are_those_of_the_pooled_windows(seed, subjects):
    random = np.random.default_rng(seed)
    references = [random.uniform(50, 150, random.integers(3, 30)) for _ in range(subjects)]
    estimates = [bpm + random.normal(1, 5, len(bpm)) for bpm in references]
    estimates[0][0] = np.nan
    metrics = accuracy(scores_of(zip(estimates, references, strict=True)))
    pooled = agreement(np.concatenate(estimates), np.concatenate(references))
    for name in ("mae_bpm", "rmse_bpm", "bias_bpm", "pte6_pct", "pearson_r"):
        assert metrics[name].value == pytest.approx(getattr(pooled, name))


def test_the_interval_is_scipys_bca_at_the_expanded_level():
    random = np.random.default_rng(1)
    errors = [random.normal(0, random.lognormal(1, 0.6), random.integers(5, 60)) for _ in range(30)]
    expanded = 2 * scipy.stats.norm.cdf(scipy.stats.t.ppf(0.975, 29) * math.sqrt(30 / 29)) - 1
    expected = scipy.stats.bootstrap(
        ([np.abs(e).sum() for e in errors], [len(e) for e in errors]),
        lambda total, count, axis: total.sum(axis) / count.sum(axis),
        paired=True,
        confidence_level=expanded,
        random_state=random,
    ).confidence_interval
    _, *interval = accuracy(scores_of_errors(errors))["mae_bpm"]
    assert interval == pytest.approx(expected, abs=0.06 * (expected.high - expected.low))


def test_the_interval_of_the_bias_is_students():
    errors = np.random.default_rng(2).normal(3, 2, 17)
    expected = scipy.stats.t.interval(0.95, 16, errors.mean(), scipy.stats.sem(errors))
    assert accuracy(scores_of_errors(errors))["bias_bpm"][1:] == pytest.approx(expected)


def test_intervals_of_twenty_subjects_cover_the_true_errors():
    cohorts = np.random.default_rng(3).lognormal(0, 0.3, (300, 20))
    metrics = [accuracy(scores_of_errors(errors)) for errors in cohorts]
    for name, truth in (("mae_bpm", math.exp(0.045)), ("rmse_bpm", math.exp(0.09))):
        assert 0.91 < np.mean([each[name].low < truth < each[name].high for each in metrics]) < 0.98


@given(st.lists(st.floats(0.1, 60), min_size=5, max_size=9, unique=True))
def test_no_interval_reaches_beyond_the_subjects_own_errors(errors):
    for name in ("mae_bpm", "rmse_bpm"):
        value, low, high = accuracy(scores_of_errors([*errors, 0.05]))[name]
        assert 0.05 - 1e-9 <= low <= value <= high <= max(errors) + 1e-9


def test_one_subject_with_misses_gives_a_share_an_interval_within_its_bounds():
    value, low, high = accuracy(scores_of_errors([[0, 9]] + [[0, 1]] * 9))["pte6_pct"]
    assert 50 < low < value == 95 < high <= 100


def test_more_windows_or_recordings_of_the_same_people_do_not_narrow_the_interval():
    errors = np.random.default_rng(4).normal(0, 3, (8, 5))
    once = accuracy(scores_of_errors(errors))["mae_bpm"]
    overlapping = scores_of_errors(np.repeat(errors, 10, axis=1))
    repeated = scores_of_errors(np.tile(errors, (3, 1)), subjects=np.tile(range(8), 3))
    assert accuracy(overlapping)["mae_bpm"] == pytest.approx(once)
    assert accuracy(repeated)["mae_bpm"] == pytest.approx(once)


@pytest.mark.parametrize("errors", [[1, 2, 3, 4], [1, 2, 3, 4, math.nan, math.nan]])
def test_four_scored_subjects_get_no_interval(errors):
    value, low, high = accuracy(scores_of_errors(errors))["mae_bpm"]
    assert value == 2.5
    assert np.isnan([low, high]).all()


def test_limits_of_agreement_add_the_variance_between_subjects():
    # Mean squares: 10/3 within and 30 between; 2.4 windows per subject in effect.
    metrics = accuracy(scores_of_errors([[-1, 1], [3, 5, 7]]))
    spread = 1.96 * math.sqrt(10 / 3 + (30 - 10 / 3) / 2.4)
    assert metrics["loa_low_bpm"].value == pytest.approx(3 - spread)
    assert metrics["loa_high_bpm"].value == pytest.approx(3 + spread)


def test_limits_of_agreement_recover_planted_variances():
    random = np.random.default_rng(5)
    errors = [random.normal(random.normal(1, 3), 4, random.integers(2, 40)) for _ in range(1000)]
    _, low, high = accuracy(scores_of_errors(errors))["loa_high_bpm"]
    assert 10 < low < 1 + 1.96 * 5 < high < 11.6


def test_one_window_per_subject_gives_the_classic_limits():
    errors = np.array([1.0, -2, 4, 0, 3, -1])
    limit = accuracy(scores_of_errors(errors))["loa_high_bpm"].value
    assert limit == pytest.approx(errors.mean() + 1.96 * errors.std(ddof=1))


def test_what_is_undefined_is_nan():
    alone = accuracy(scores_of([([70.1, 71.3, 72.9], [70.1] * 3)]))
    assert np.isnan([alone["loa_low_bpm"].value, alone["pearson_r"].value]).all()
    assert np.isnan(list(accuracy(scores_of([([70], [math.nan])])).values())).all()
