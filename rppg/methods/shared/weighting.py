"""Absorption from pixel levels, and weights against noisy regions and bursts of noise."""

import numpy as np

from rppg.arrays import Floats, divide
from rppg.dsp.filters import moving_mean

# This share of the median variance is added to each, so that a clipped or frozen region with
# almost no variance does not take all the weight.
_VARIANCE_FLOOR = 0.25
_BURST_S = 1.0


def absorption(levels: Floats) -> Floats:
    """The negative logarithm of `levels` (time, ...), relative to the first sample.

    Absorption rises with blood volume. A change of light adds the same to every region and channel.
    """
    if levels.min() < 0:  # a precomputed trace whose mean was removed
        levels = levels - 100 * levels.min()
    logarithm = np.log(levels + 0.004 * levels.mean() + 1e-30)
    return np.asarray(logarithm[0] - logarithm)


def floored_variance(signals: Floats) -> Floats:
    """The variance of each of `signals` (time, region), plus a floor that keeps it positive."""
    variance = signals.var(axis=0)
    nonzero = variance[variance > 0]
    floor = _VARIANCE_FLOOR * np.median(nonzero) if len(nonzero) else 1.0
    return np.asarray(variance + floor)


def inverse_variance_weights(signals: Floats) -> Floats:
    """Inverse-variance weights for (time, region) signals; they sum to one."""
    weights = 1 / floored_variance(signals)
    return np.asarray(weights / weights.sum())


def burst_gain(signals: Floats, fs_hz: float) -> Floats:
    """A gain per sample, at most 1, that limits the signals' short-time power to its median."""
    columns = signals.reshape(len(signals), -1)
    power = moving_mean(columns**2 @ inverse_variance_weights(columns), round(_BURST_S * fs_hz))
    return np.asarray(np.maximum(divide(power, float(np.median(power))), 1) ** -0.5)
