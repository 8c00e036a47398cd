import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

from rppg.methods.ica import jade

SAMPLES = 3000


def sources(random):
    """A sine, a uniform and a heavy-tailed source: excess kurtosis -1.5, -1.2 and 3."""
    sine = np.sin(0.21 * np.arange(SAMPLES))
    signals = np.column_stack([sine, random.random(SAMPLES), random.laplace(size=SAMPLES)])
    return (signals - signals.mean(axis=0)) / signals.std(axis=0)


@given(st.integers(0, 2**32 - 1))
def test_a_known_mixture_is_undone_and_ordered_by_kurtosis(seed):
    random = np.random.default_rng(seed)
    mixing = random.normal(size=(3, 3))
    assume(np.linalg.cond(mixing) < 1e4)
    (unmixing,) = jade((sources(random) @ mixing + 100)[None])
    np.testing.assert_allclose(np.abs(mixing @ unmixing), np.eye(3)[[1, 2, 0]], atol=0.15)


def test_a_window_does_not_depend_on_its_neighbours():
    random = np.random.default_rng(0)
    windows = np.array([sources(random) @ random.random((3, 3)), random.normal(size=(SAMPLES, 3))])
    np.testing.assert_allclose(jade(windows)[0], jade(windows[:1])[0], atol=1e-12)


def test_two_sources_in_three_channels_leave_one_component_empty():
    random = np.random.default_rng(0)
    mixing = random.normal(size=(2, 3))
    (unmixing,) = jade((sources(random)[:, :2] @ mixing)[None])
    recovered = np.sort(np.abs(mixing @ unmixing), axis=1)
    np.testing.assert_allclose(recovered, [[0, 0, 1], [0, 0, 1]], atol=0.05)
