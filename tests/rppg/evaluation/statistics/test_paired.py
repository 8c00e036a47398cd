import math

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from rppg.evaluation.statistics.errors import paired_test
from rppg.evaluation.statistics.means import holm
from tests.support.scores import scores_of_errors


def test_the_test_is_scipys_on_each_subjects_mae():
    first, second = np.random.default_rng(0).normal(0, [[[2]], [[2.5]]], (2, 15, 20))
    result = paired_test(scores_of_errors(first), scores_of_errors(second))
    first_mae, second_mae = np.abs(first).mean(axis=1), np.abs(second).mean(axis=1)
    assert result.p_value == pytest.approx(scipy.stats.wilcoxon(first_mae, second_mae).pvalue)
    assert result.difference_bpm.value == pytest.approx((first_mae - second_mae).mean())


def test_winning_on_all_of_eight_subjects_is_as_likely_as_eight_heads_or_tails():
    errors = np.arange(1.0, 9)
    result = paired_test(scores_of_errors(errors), scores_of_errors(2 * errors))
    assert result.p_value == pytest.approx(2 / 2**8)
    assert result.difference_bpm.high < 0


def test_only_recordings_that_both_methods_scored_are_paired():
    subjects = [0, 0, 1, 2]
    first = scores_of_errors([1, 50, 1, 50], subjects)
    second = scores_of_errors([2, math.nan, 4, math.nan], subjects)
    result = paired_test(first, second)
    assert (result.subjects, result.difference_bpm.value) == (2, -2)


def test_equal_methods_do_not_differ_and_one_subject_tests_nothing():
    scores = scores_of_errors([1, 2, 3])
    assert paired_test(scores, scores).p_value == 1
    assert math.isnan(paired_test(scores_of_errors([1]), scores_of_errors([2])).p_value)
    assert paired_test(scores, scores_of_errors([math.nan] * 3)).subjects == 0


def test_holm_on_a_worked_example():
    adjusted = holm([0.01, 0.04, math.nan, 0.03, 0.005])
    assert adjusted == pytest.approx([0.03, 0.06, math.nan, 0.06, 0.02], nan_ok=True)


@given(st.lists(st.floats(0, 1), max_size=12))
def test_holm_rejects_what_the_step_down_procedure_does(p_values):
    rejected = []
    for step, p_value in enumerate(sorted(p_values)):
        if p_value * (len(p_values) - step) > 0.3:
            break
        rejected.append(p_value)
    assert sorted(p for p, q in zip(p_values, holm(p_values), strict=True) if q <= 0.3) == rejected
