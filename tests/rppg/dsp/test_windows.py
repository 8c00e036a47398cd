import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rppg.dsp.windows import covering, half_overlapping, overlap_add


@given(st.integers(1, 200), st.integers(1, 60))
def test_pieces_of_a_signal_add_up_to_it(samples, length):
    signal = np.random.default_rng(0).normal(size=samples)
    indices = half_overlapping(samples, length)
    np.testing.assert_allclose(overlap_add(signal[indices], indices, samples), signal)


def test_extra_pieces_cover_only_wanted_samples_that_were_missed():
    given_indices = np.arange(10)[None]
    indices = covering(given_indices, np.arange(100) < 40)
    waveform = overlap_add(np.ones(indices.shape), indices, 100)
    np.testing.assert_array_equal(indices[:1], given_indices)
    assert np.isfinite(waveform[:40]).all()
    assert np.isnan(waveform[45:]).all()
