import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.dsp.spectrum import best_path, fourier


def worth(score, path, penalty):
    return score[np.arange(len(score)), path].sum() - penalty * np.abs(np.diff(path)).sum()


@given(st.integers(1, 5), st.integers(1, 4), st.floats(0, 3), st.integers(0, 10**6))
def test_no_other_path_is_better(rows, bins, penalty, seed):
    score = np.random.default_rng(seed).normal(size=(rows, bins))
    paths = itertools.product(range(bins), repeat=rows)
    best = max(worth(score, np.array(path), penalty) for path in paths)
    assert worth(score, best_path(score, penalty), penalty) == pytest.approx(best)


def test_a_brief_stronger_peak_is_followed_only_if_the_jump_is_cheap():
    score = np.zeros((9, 30))
    score[:, 5], score[4, 25] = 1, 3
    assert best_path(score, 0.1).tolist() == [5] * 9
    assert best_path(score, 0.01)[4] == 25


@pytest.mark.parametrize(("samples", "rates"), [(2, 2), (300, 321), (4001, 17)])
def test_the_transform_equals_its_definition(samples, rates):
    segments = np.random.default_rng(0).normal(size=(2, samples))
    rate_bpm = np.linspace(40, 200, rates)
    basis = np.exp(-2j * np.pi * np.outer(np.arange(samples) / 29.97, rate_bpm / 60))
    np.testing.assert_allclose(fourier(segments, 29.97, rate_bpm), segments @ basis, atol=1e-7)
