import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.evaluation.statistics.concordance import concordance


@given(st.integers(0, 1000), st.integers(5, 30))
def test_the_coefficients_follow_their_definitions(seed, subjects):
    random = np.random.default_rng(seed)
    table = random.normal(70, 10, (subjects, 1)) + random.normal([0, 2], 3, (subjects, 2))
    found = concordance(*table.T, np.arange(subjects))

    rows, columns = 2 * table.mean(axis=1).var(ddof=1), subjects * table.mean(axis=0).var(ddof=1)
    error = (table.size * table.var() - rows * (subjects - 1) - columns) / (subjects - 1)
    icc = (rows - error) / (rows + error + 2 * (columns - error) / subjects)
    covariance = np.cov(table.T, bias=True)
    ccc = 2 * covariance[0, 1] / (covariance.trace() + np.ptp(table.mean(axis=0)) ** 2)
    assert (found.icc.value, found.ccc.value) == pytest.approx((icc, ccc))
    assert -1 <= found.ccc.low < found.ccc.high <= 1


def test_a_subjects_several_phases_do_not_count_as_several_people():
    first, second = np.random.default_rng(0).multivariate_normal([0, 0], [[2, 1], [1, 2]], 9).T
    once = concordance(first, second, np.arange(9))
    thrice = concordance(first.repeat(3), second.repeat(3), np.arange(9).repeat(3))
    assert thrice.ccc == pytest.approx(once.ccc)
    assert thrice.bias == pytest.approx(once.bias)
