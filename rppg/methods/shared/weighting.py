"""How much each region, and each moment, deserves to be heard."""

import numpy as np

from rppg.arrays import Floats, divide
from rppg.dsp.filters import moving_mean

# No signal counts as quieter than this share of the typical one: it may be clipped or frozen.
_VARIANCE_FLOOR = 0.25
_BURST_S = 1.0


def absorption(levels: Floats) -> Floats:
    """Rises with blood volume. A change of light adds the same to every region and channel."""
    if levels.min() < 0:  # a precomputed trace whose mean was removed
        levels = levels - 100 * levels.min()
    logarithm = np.log(levels + 0.004 * levels.mean() + 1e-30)
    return np.asarray(logarithm[0] - logarithm)


def floored_variance(signals: Floats) -> Floats:
    variance = signals.var(axis=0)
    live = variance[variance > 0]
    return np.asarray(variance + (_VARIANCE_FLOOR * np.median(live) if len(live) else 1.0))


def inverse_variance_weights(signals: Floats) -> Floats:
    """Inverse-variance weights for (time, region) signals; they sum to one."""
    weights = 1 / floored_variance(signals)
    return np.asarray(weights / weights.sum())


def burst_gain(signals: Floats, fs_hz: float) -> Floats:
    """Per sample: 1, or less in the moments when the whole face is louder than usual."""
    columns = signals.reshape(len(signals), -1)
    power = moving_mean(columns**2 @ inverse_variance_weights(columns), round(_BURST_S * fs_hz))
    return np.asarray(np.maximum(divide(power, float(np.median(power))), 1) ** -0.5)
