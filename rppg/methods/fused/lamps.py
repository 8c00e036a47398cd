"""Light that reaches the person but not the background: a screen, or a car's infrared lamp."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from rppg.arrays import Floats, divide
from rppg.dsp.spectrum import power_spectra
from rppg.methods.fused.following import RHYTHM_WIDTH, Ridge
from rppg.methods.fused.signals import Passband
from rppg.methods.shared.weighting import absorption, inverse_variance_weights
from rppg.traces import Clip

# Each verdict changes gradually between the two values of a pair.

# The controls' share of the face's rhythm, and that share over its standard error.
_SHARED, _SIGNIFICANT = (0.3, 0.55), (1.5, 2.5)
# The standard deviation of a rhythm's phase about one sine wave, over 20 s or more. Real hearts,
# an intensive-care patient's among them, showed 0.19 and more.
_WANDER_RAD, _WANDER_S = (0.05, 0.1), 20.0
# No more than this is put down to noise, which may be overestimated.
_MAX_NOISE_RAD = 0.15
# The filter's ends bend the phase.
_EDGE_S = 1.5
_INDEPENDENT_HZ = 2.5


@dataclass(frozen=True)
class Controls:
    """Hair and clothing, which take the face's light and have no pulse."""

    signals: Floats  # (time, patch), in the strongest channel
    fs_hz: float

    @classmethod
    def of(cls, clip: Clip, passband: Passband) -> Self | None:
        """One patch alone may be skin, so it takes two."""
        if clip.controls is None:
            return None
        signals = passband.apply(absorption(clip.controls[..., clip.strongest_channel]))
        signals = signals[:, signals.std(axis=0) > 0] * clip.valid[:, None]
        return cls(signals, clip.fs_hz) if signals.shape[1] >= 2 else None

    @property
    def light(self) -> Floats:
        return np.asarray(self.signals @ inverse_variance_weights(self.signals))

    def share(self, rhythm: Floats, size: float) -> float:
        """From 0 to 1: whether they show a rhythm of unit variance that has `size` in the face."""
        shares = divide(rhythm @ self.signals / len(rhythm), size)
        independent = _INDEPENDENT_HZ * len(rhythm) / self.fs_hz
        precision = divide(independent * size**2, self.signals.var(axis=0))
        # A weighted median of all but the highest, which may be skin.
        order = np.argsort(shares)[:-1]
        passed = np.cumsum(precision[order])
        usual = shares[order[np.searchsorted(passed, passed[-1] / 2)]]
        significance = divide(shares @ precision, np.sqrt(precision.sum()))
        return float(
            np.interp(usual, _SHARED, (0, 1)) * np.interp(significance, _SIGNIFICANT, (0, 1))
        )


def steadiness(ridge: Ridge, passband: Passband) -> float:
    """From 0 to 1: whether the rhythm keeps its phase as a machine does."""
    edge = round(_EDGE_S * ridge.fs_hz)
    if len(rhythm := ridge.oscillation[edge:-edge]) < 2 * edge:
        return 0.0
    variance_rad2 = scipy.signal.detrend(np.unwrap(np.angle(rhythm))).var()
    # Half of the noise beside the rhythm goes into its phase.
    beside = RHYTHM_WIDTH * ridge.rate_bpm.mean() / (passband.band.high_bpm - passband.band.low_bpm)
    noise_rad2 = beside * float(divide(1 - ridge.share.mean(), ridge.share.mean())) / 2
    wander_rad = np.sqrt(max(variance_rad2 - min(noise_rad2, _MAX_NOISE_RAD**2), 0))
    # In a shorter time even a heart strays less.
    shortness = min(len(ridge.share) / ridge.fs_hz / _WANDER_S, 1) ** 2
    return float(np.interp(wander_rad / shortness, _WANDER_RAD, (1, 0)))


def harmonics_of(ridge: Ridge, passband: Passband) -> Floats:
    """(time, regressor): the sines and cosines of a steady rhythm, whatever its shape."""
    samples = np.arange(len(ridge.share))
    phase_rad = np.polyval(np.polyfit(samples, np.unwrap(np.angle(ridge.oscillation)), 1), samples)
    orders = np.arange(1, 2 + passband.band.high_bpm // ridge.rate_bpm.mean())
    return np.hstack([wave(phase_rad[:, None] * orders) for wave in (np.cos, np.sin)])


class Sine(NamedTuple):
    """The one sine wave that fits a signal best, and its share of the signal's power."""

    rate_bpm: float
    course: Floats
    share: float

    @classmethod
    def within(cls, signal: Floats, passband: Passband) -> Self:
        spectrum = power_spectra(signal, passband.fs_hz, passband.band, "boxcar", step_bpm=0.1)
        rate_bpm = float(np.nan_to_num(spectrum.peak_bpm()))
        turn = np.exp(2j * np.pi * rate_bpm / 60 * np.arange(len(signal)) / passband.fs_hz)
        course = (2 * np.mean(signal * turn.conj()) * turn).real
        return cls(rate_bpm, course, float(divide(course.var(), signal.var())))
