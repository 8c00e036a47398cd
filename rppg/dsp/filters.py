"""Zero-phase filters along the first axis, and peak interpolation.

`import scipy` loads its submodules on first use, which keeps planning and `--help` quick.
"""

from functools import lru_cache
from typing import TypeVar

import numpy as np
import scipy
from numpy.typing import NDArray

from rppg.arrays import Complexes, Floats, Ints, divide
from schemas.analysis import Band

# Filters need room between their upper edge and the Nyquist frequency.
MAX_SHARE_OF_FS = 0.475
# After a narrower band-pass, noise has a spectral peak sharp enough to be called reliable.
_MIN_WIDTH_BPM = 100.0

_Number = TypeVar("_Number", np.float64, np.complex128)


@lru_cache(maxsize=64)
def _butterworth(order: int, low_hz: float, high_hz: float, fs_hz: float) -> Floats:
    edges_hz = (low_hz, min(high_hz, MAX_SHARE_OF_FS * fs_hz))
    sections: Floats = scipy.signal.butter(order, edges_hz, "bandpass", fs=fs_hz, output="sos")
    return sections


def band_pass(
    signal: Floats, fs_hz: float, low_hz: float, high_hz: float, order: int = 3
) -> Floats:
    """A Butterworth band-pass, applied forwards and backwards so that nothing is delayed."""
    padding = min(len(signal) - 1, round(2 * fs_hz / low_hz))
    filtered: Floats = scipy.signal.sosfiltfilt(
        _butterworth(order, low_hz, high_hz, fs_hz),
        signal - signal.mean(axis=0),
        axis=0,
        padlen=padding,
    )
    return filtered


def within_band(signal: Floats, fs_hz: float, band: Band) -> Floats:
    """Band-pass a signal to a range of heart rates, without delay.

    The filter is a third-order Butterworth, applied forwards and backwards. A band narrower than
    100 bpm is widened upwards, because narrowly filtered noise looks like a pulse.

    Parameters
    ----------
    signal : ndarray
        Evenly spaced, finite samples. Time is the first axis.
    fs_hz : float
        The sampling rate, in Hz.
    band : Band
        The rates to keep, in beats per minute. The upper edge is capped at 0.475 `fs_hz`.

    Returns
    -------
    ndarray
        The filtered signal, with the shape of `signal`.

    Raises
    ------
    ValueError
        If `fs_hz` is too low to represent any of the band.

    Examples
    --------
    >>> time_s = np.arange(600) / 30
    >>> pulse = np.sin(2 * np.pi * 1.5 * time_s)
    >>> filtered = pulsemill.within_band(100 + time_s + pulse, 30, pulsemill.Band())
    >>> bool(np.abs(filtered - pulse)[150:-150].max() < 0.01)
    True
    """
    high_bpm = max(band.high_bpm, band.low_bpm + _MIN_WIDTH_BPM)
    return band_pass(signal, fs_hz, band.low_hz, high_bpm / 60)


def detrend(signal: Floats, fs_hz: float, half_gain_hz: float = 0.4) -> Floats:
    """Smoothness-priors detrending (Tarvainen et al., 2002), set by its cut-off, not by lambda."""
    weight = (4 * np.sin(np.pi * half_gain_hz / fs_hz) ** 2) ** -2
    differences = np.ones(len(signal) - 2)
    # The upper diagonals of I + weight * B'B, with B the second-difference matrix.
    diagonals = np.zeros((3, len(signal)))
    diagonals[0, 2:] = weight
    diagonals[1, 1:] = weight * np.convolve(differences, [-2, -2])
    diagonals[2] = weight * np.convolve(differences, [1, 4, 1]) + 1
    centred = signal - signal.mean(axis=0)
    detrended: Floats = centred - scipy.linalg.solveh_banded(diagonals, centred)
    return detrended


def moving_mean(signal: Floats, samples: int) -> Floats:
    """A centred mean over `samples`, rounded up to an odd count so that nothing is delayed."""
    mean: Floats = scipy.ndimage.uniform_filter1d(signal, samples | 1, axis=0, mode="reflect")
    return mean


def smoothed(signal: NDArray[_Number], sd_samples: float) -> NDArray[_Number]:
    """A Gaussian smoothing, as three moving means, so that its cost does not grow with the SD."""
    for _ in range(3):
        signal = scipy.ndimage.uniform_filter1d(signal, round(2 * sd_samples) | 1, axis=0)
    return signal


def running_median(values: Floats, count: int) -> Floats:
    """The median of the `count` finite values around each one."""
    known = np.isfinite(values)
    median = np.full(len(values), np.nan)
    if known.sum() > count:
        median[known] = scipy.ndimage.median_filter(values[known], count, mode="mirror")
    elif known.any():
        median[known] = np.median(values[known])
    return median


def standardise(signal: Floats, axis: int = 0) -> Floats:
    """Zero mean and unit standard deviation; a flat signal becomes zeros."""
    centred = signal - signal.mean(axis=axis, keepdims=True)
    return divide(centred, centred.std(axis=axis, keepdims=True))


_SAMPLES_PER_BEAT = 32
_FILTER_BEATS = 6


def refine_peaks(signal: Floats, peaks: Ints) -> Floats:
    """Positions between samples, by a parabola through each peak and its neighbours."""
    left, centre, right = (signal.take(peaks + step, mode="clip") for step in (-1, 0, 1))
    shift = divide(right - left, 2 * (2 * centre - left - right))
    positions: Floats = np.clip(shift, -0.5, 0.5) + peaks
    return positions


def tracking_band_pass(
    pulse: Floats, fs_hz: float, rate_bpm: Floats, low: float, high: float
) -> Complexes:
    """The analytic signal of `pulse` between `low` and `high` times a time-varying rate.

    `rate_bpm` has one value per sample. The signal is resampled evenly in beats, so that one fixed
    filter follows the rate, and is then filtered by complex demodulation.
    """
    beats = np.cumsum(rate_bpm) / (60 * fs_hz)
    margin = _FILTER_BEATS / 2
    even = np.arange(beats[0] - margin, beats[-1] + margin, 1 / _SAMPLES_PER_BEAT)
    # Beyond its ends, the pulse is taken to repeat its first and its last beat, drift included.
    before, after = (np.ceil(np.maximum(out, 0)) for out in (beats[0] - even, even - beats[-1]))
    first, second, last_but_one, last = np.interp(
        beats[[0, 0, -1, -1]] + [0, 1, -1, 0], beats, pulse
    )
    extended = np.interp(even + before - after, beats, pulse)
    extended += before * (first - second) + after * (last - last_but_one)
    # A low-pass with a cut-off of half the band's width: a sinc under a Hamming window.
    lag_beats = np.linspace(-margin, margin, _FILTER_BEATS * _SAMPLES_PER_BEAT + 1)
    taps = np.sinc((high - low) * lag_beats) * np.hamming(len(lag_beats))
    taps /= taps.sum()
    turn = 1j * np.pi * (low + high)
    baseband = extended * np.exp(-turn * even)
    envelope = np.interp(beats, even, scipy.ndimage.convolve1d(baseband, taps))
    analytic: Complexes = 2 * envelope * np.exp(turn * beats)
    return analytic
