"""Tests of a series' shape that tell a PPG, an ECG, a rate series and a counter apart."""

import numpy as np

from rppg.arrays import Floats, divide
from rppg.dsp.filters import band_pass
from rppg.reference.signal import Reference, typical_step_s

# 270 a minute: faster than any heart, and slower than any waveform is sampled.
FASTEST_BEATS_HZ = 4.5

_BLOCK_S = 4.0
_ENOUGH_S = 120.0
_QRS_ABOVE_HZ = 8.0
_SLOWEST_HZ = 0.6
_LEAST_POWER = 1e-3
# Between the values of real lists of intervals (MIT-BIH 100, a Polar Sense) and those of real PPGs
# and ECGs: the median successive difference in SDs, and the differences' correlation at lag 1.
_MIN_CHANGE_SDS, _MAX_CORRELATION = 0.2, 0.5


def oscillates(values: Floats, fs_hz: float) -> bool:
    """Whether the series has at least a local extremum a second, as a pulse waveform does."""
    changes = np.diff(values[np.isfinite(values)])
    moving = np.flatnonzero(changes)
    turns = moving[1:][np.diff(np.sign(changes[moving])) != 0]
    block = max(1, round(_BLOCK_S * fs_hz))
    per_block = np.bincount(turns // block, minlength=len(changes) // block + 1)
    return bool(np.quantile(per_block, 0.8) >= 4)


def has_qrs_complexes(values: Floats, fs_hz: float) -> bool:
    """Whether the power above 8 Hz is substantial and comes in bursts, unlike that of noise."""
    known = values[np.isfinite(values)][: round(_ENOUGH_S * fs_hz)]
    block = round(_BLOCK_S * fs_hz)
    if fs_hz < 3 * _QRS_ABOVE_HZ or len(known) < block:
        return False
    whole, fast = (
        band_pass(known, fs_hz, low_hz, 30.0)[: len(known) // block * block].reshape(-1, block) ** 2
        for low_hz in (0.7, _QRS_ABOVE_HZ)
    )
    share = divide(fast.mean(axis=1), whole.mean(axis=1))
    kurtosis = divide((fast**2).mean(axis=1), fast.mean(axis=1) ** 2)
    return bool(np.mean((share > 0.02) & (kurtosis > 4.5)) > 0.4)


def is_constant(values: Floats) -> bool:
    """Whether a series of rates or intervals has one value, apart from its fault codes."""
    measured = values[(values > 0) & ~np.isin(values, (1, 255))]
    return not len(measured) or bool(np.ptp(measured) < 1e-9 * measured[0])


def is_counter_or_trigger(values: Floats) -> bool:
    """Whether the series is a wrapping counter or switches between a few levels.

    Both are periodic, and would otherwise pass for a very clean pulse.
    """
    known = values[np.isfinite(values)]
    changes = np.diff(known)
    if not len(changes := changes[changes != 0]):
        return False
    low, high = np.quantile(known, [0.002, 0.998])
    step = np.median(changes)
    wraps = np.abs(changes[changes * step < 0])
    if (
        np.isclose(changes, step, rtol=0.01, atol=0).mean() > 0.8
        and (wraps > (high - low) / 2).all()
    ):
        return True
    thirds = np.bincount(np.digitize(known, low + (high - low) * np.array([1, 2]) / 3), minlength=3)
    # A waveform passes through the levels between its extremes.
    return bool(len(np.unique(known)) < 8 or thirds[1] < 0.1 * min(thirds[0], thirds[2]))


def is_out_of_band(reference: Reference, high_hz: float) -> bool:
    """Whether almost none of the power is in the pulse band, as with mains hum or a test tone."""
    time_s, values = reference.samples()
    known, fs_hz = values[np.isfinite(values)], 1 / typical_step_s(time_s)
    length = min(len(known), round(2 * _BLOCK_S * fs_hz))
    hz, power = np.fft.rfftfreq(length, 1 / fs_hz), _median_periodogram(known, length)
    return bool(power[(hz > _SLOWEST_HZ) & (hz < high_hz)].sum() < _LEAST_POWER * power.sum())


def _median_periodogram(values: Floats, length: int) -> Floats:
    """Welch's one-sided spectrum, unscaled: the median over detrended, half-overlapping segments.

    `scipy.signal.welch` gives the same, but transforms one segment at a time.
    """
    segments = np.lib.stride_tricks.sliding_window_view(values, length)[:: length - length // 2]
    ramp = np.arange(length) - (length - 1) / 2
    trend = segments.mean(axis=1, keepdims=True) + np.outer(segments @ ramp / (ramp @ ramp), ramp)
    spectra = np.fft.rfft((segments - trend) * np.hanning(length + 1)[:-1])
    power: Floats = np.median(np.abs(spectra) ** 2, axis=0)
    power[1 : (length + 1) // 2] *= 2
    return power


def is_sample_and_hold(values: Floats, fs_hz: float) -> bool:
    """Whether the value changes no more often than a heart beats, as a device's rate does."""
    changes = np.diff(values[np.isfinite(values)])
    return bool(np.count_nonzero(changes) * fs_hz < FASTEST_BEATS_HZ * len(changes))


def is_too_erratic(rate_bpm: Floats, fs_hz: float) -> bool:
    """Whether the series changes faster than a heart rate can, even in atrial fibrillation."""
    known = rate_bpm[rate_bpm > 1]
    lag = max(1, round(0.3 * fs_hz))
    if len(known) < lag + 10:
        return False
    most = 0.15 if fs_hz > FASTEST_BEATS_HZ else 0.3
    return bool(np.median(np.abs(known[lag:] - known[:-lag])) > most * np.median(known))


def is_smooth(values: Floats) -> bool:
    """Whether a long series' second differences are tiny, unlike those of beat intervals."""
    known = values[np.isfinite(values)]
    return len(known) > 200 and bool(np.diff(known, 2).std() < 0.1 * known.std())


def varies_like_intervals(values: Floats) -> bool:
    """Whether a series without times could list beat intervals, and is no sampled waveform.

    Successive intervals differ by a good part of their SD, and the differences are uncorrelated.
    """
    known = values[np.isfinite(values)]
    changes = np.diff(known)
    is_rough = np.median(np.abs(changes)) > _MIN_CHANGE_SDS * known.std()
    return bool(is_rough and changes[1:] @ changes[:-1] < _MAX_CORRELATION * changes @ changes)
