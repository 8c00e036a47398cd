import numpy as np
import pytest
import scipy

from rppg.reference import Reference
from rppg.reference.recognition import _median_periodogram, is_out_of_band


@pytest.mark.parametrize("length", [64, 99, 1000])
def test_the_median_periodogram_is_proportional_to_scipys(length):
    values = np.random.default_rng(0).normal(size=1000).cumsum()
    _, expected = scipy.signal.welch(values, nperseg=length, detrend="linear", average="median")
    power = _median_periodogram(values, length)
    np.testing.assert_allclose(power / power.sum(), expected / expected.sum(), rtol=1e-6)


@pytest.mark.parametrize(("tone_hz", "expected"), [(1.2, False), (50, True)])
def test_mains_hum_is_out_of_band_and_a_pulse_is_not(tone_hz, expected):
    time_s = np.arange(5000) / 250
    values = 500 + 3 * time_s + np.sin(2 * np.pi * tone_hz * time_s)
    assert is_out_of_band(Reference("ppg", time_s, values), high_hz=4) == expected
