import math

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.weightstats import CompareMeans, DescrStatsW

from rppg.evaluation.statistics.means import (
    independent_difference,
    mean_interval,
    paired_difference,
    slope_test,
)


@given(st.integers(0, 1000), st.integers(2, 40))
def test_a_mean_and_a_paired_test_are_those_of_statsmodels(seed, subjects):
    changes = np.random.default_rng(seed).normal(4, 6, subjects)
    expected, found = DescrStatsW(changes), paired_difference(changes)
    assert mean_interval(changes) == pytest.approx((expected.mean, *expected.tconfint_mean()))
    assert found.estimate == pytest.approx(mean_interval(changes))
    assert (found.t, found.p_value, found.degrees_of_freedom) == pytest.approx(
        expected.ttest_mean()
    )
    assert found.effect_size.value == pytest.approx(changes.mean() / changes.std(ddof=1))


@given(st.integers(0, 1000), st.integers(2, 20), st.integers(2, 20))
def test_two_groups_are_compared_as_statsmodels_does(seed, some, others):
    random = np.random.default_rng(seed)
    first, second = random.normal(80, 12, some), random.normal(70, 5, others)
    expected, found = CompareMeans.from_data(first, second), independent_difference(first, second)
    assert found.estimate[1:] == pytest.approx(expected.tconfint_diff(usevar="unequal"))
    assert (found.t, found.p_value, found.degrees_of_freedom) == pytest.approx(
        expected.ttest_ind(usevar="unequal")
    )
    mean_variance = (first.var(ddof=1) + second.var(ddof=1)) / 2
    assert found.effect_size.value == pytest.approx(found.estimate.value / math.sqrt(mean_variance))
    assert (found.effect_size.low < 0 < found.effect_size.high) == (found.p_value > 0.05)


@given(st.integers(0, 1000), st.integers(4, 40))
def test_a_slope_is_that_of_statsmodels_with_hc3_errors(seed, subjects):
    x, noise = np.random.default_rng(seed).normal(40, 12, (2, subjects))
    expected = OLS(x + noise, np.vander(x, 2)).fit(cov_type="HC3", use_t=True)
    found = slope_test(x, x + noise)
    assert found.estimate == pytest.approx((expected.params[0], *expected.conf_int()[0]))
    assert found.p_value == pytest.approx(expected.pvalues[0])


def test_a_slope_that_one_subject_determines_has_no_test():
    found = slope_test(np.array([0.0, 0, 0, 1]), np.array([1.0, 2, 3, 6]))
    assert (found.estimate.value, math.isnan(found.p_value)) == (4, True)


def test_the_effect_sizes_interval_inverts_the_noncentral_t():
    found = paired_difference(np.array([3.0, 9, 4, 12, 7, -1]))
    ends = np.array(found.effect_size[1:]) * math.sqrt(6)
    assert scipy.stats.nct.cdf(found.t, 5, ends) == pytest.approx([0.975, 0.025], abs=1e-5)


def test_intervals_of_five_subjects_cover_the_true_change_and_effect():
    found = list(map(paired_difference, np.random.default_rng(0).normal(8, 5, (600, 5))))
    assert 0.93 < np.mean([each.estimate.low < 8 < each.estimate.high for each in found]) < 0.97
    assert 0.93 < np.mean([f.effect_size.low < 1.6 < f.effect_size.high for f in found]) < 0.97


@pytest.mark.parametrize("changes", [[], [5.0], [5.0, 5.0, 5.0 + 1e-13]])
def test_without_variance_there_is_no_test(changes):
    changes = np.array(changes)
    for found in (paired_difference(changes), independent_difference(changes, 0 * changes)):
        assert found.estimate.value == pytest.approx(5 if len(changes) else math.nan, nan_ok=True)
        assert np.isnan([*found.estimate[1:], *found.effect_size, found.p_value]).all()


def test_an_enormous_effect_has_no_interval():
    effect = paired_difference(np.array([5, 5 + 1e-6, 5 - 1e-6])).effect_size
    assert effect == pytest.approx((5e6, math.nan, math.nan), nan_ok=True)
