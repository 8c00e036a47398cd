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
def test_figures_are_those_of_the_pooled_windows(seed, subjects):
    random = np.random.default_rng(seed)
    references = [random.uniform(50, 150, random.integers(3, 30)) for _ in range(subjects)]
    estimates = [bpm + random.normal(1, 5, len(bpm)) for bpm in references]
    estimates[0][0] = np.nan
    figures = accuracy(scores_of(zip(estimates, references, strict=True)))
    pooled = agreement(np.concatenate(estimates), np.concatenate(references))
    for name in ("mae_bpm", "rmse_bpm", "bias_bpm", "pte6_pct", "pearson_r"):
        assert figures[name].value == pytest.approx(getattr(pooled, name))


def test_the_interval_of_many_subjects_is_scipys_bootstrap_widened():
    random = np.random.default_rng(1)
    errors = [random.normal(0, random.uniform(1, 9), random.integers(5, 60)) for _ in range(200)]
    expected = scipy.stats.bootstrap(
        ([np.abs(e).sum() for e in errors], [len(e) for e in errors]),
        lambda total, count, axis: total.sum(axis) / count.sum(axis),
        paired=True,
        random_state=random,
    ).confidence_interval
    mae, *interval = accuracy(scores_of_errors(errors))["mae_bpm"]
    widened = mae + (np.array(expected) - mae) * scipy.stats.t.ppf(0.975, 199**0.5) / 1.96
    assert interval == pytest.approx(widened, abs=0.03 * (expected.high - expected.low))


def test_the_interval_of_the_bias_is_students_on_the_root_of_the_degrees_of_freedom():
    errors = np.random.default_rng(2).normal(3, 2, 17)
    expected = scipy.stats.t.interval(0.95, 4, errors.mean(), scipy.stats.sem(errors))
    assert accuracy(scores_of_errors(errors))["bias_bpm"][1:] == pytest.approx(expected)


@pytest.mark.parametrize("subjects", [5, 20])
def test_intervals_cover_the_true_errors_when_a_few_subjects_are_far_worse(subjects):
    cohorts = np.random.default_rng(3).lognormal(0, 1, (2000, subjects))
    figures = [accuracy(scores_of_errors(errors)) for errors in cohorts]
    for name, truth in (("mae_bpm", math.exp(0.5)), ("rmse_bpm", math.e)):
        assert 0.92 < np.mean([each[name].low < truth < each[name].high for each in figures]) < 0.98


def test_one_failed_subject_leaves_the_interval_within_reason():
    _, low, high = accuracy(scores_of_errors([0.5] * 7 + [20]))["mae_bpm"]
    assert 0 <= low < 0.5
    assert 10 < high < 25


def test_one_subject_with_misses_gives_a_share_an_interval_within_its_bounds():
    value, low, high = accuracy(scores_of_errors([[0, 9]] + [[0, 1]] * 9))["pte6_pct"]
    assert 0 < low < value == 95 < high < 100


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
    figures = accuracy(scores_of_errors([[-1, 1], [3, 5, 7]]))
    spread = 1.96 * math.sqrt(10 / 3 + (30 - 10 / 3) / 2.4)
    assert figures["loa_low_bpm"].value == pytest.approx(3 - spread)
    assert figures["loa_high_bpm"].value == pytest.approx(3 + spread)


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
