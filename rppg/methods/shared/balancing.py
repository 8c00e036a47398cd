"""Balancing: preprocessing that lets the published methods work on real video.

1. Remove steps in the level, which exposure changes and key frames cause.
2. Whiten the spectrum, because drift is stronger than the pulse at low frequencies.
3. Attenuate noisy regions, and short spans of time in which the whole face is noisy.
4. Average with minimum-variance weights, which cancel the shading of a moving head.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from pydantic import Field

from rppg.arrays import Bools, Floats, divide
from rppg.method import Block
from rppg.methods.shared.weighting import burst_gain, floored_variance
from schemas.analysis import Band
from schemas.model import Model

# The sd of a typical pulse, as a share of the level. It sets the diagonal loading, so that only
# stronger components are cancelled: a weaker one may be the pulse itself.
TYPICAL_PULSE_SD = 0.001
# The smallest jump, in mean changes between frames. A sharp pulse's upstroke reaches about half.
_MIN_JUMP = 8.0
_UNIT_GAIN_BPM = 90.0
# The filter's edges, as multiples of the band's.
_LOW_EDGE, _HIGH_EDGE = 0.85, 1.25


class BalanceOptions(Model):
    balance: bool = Field(
        default=True, description="Equalise the noise over frequency, regions and time first."
    )
    tilt: float = Field(
        default=0.5,
        ge=0,
        le=2,
        description="The highest power of frequency by which whitening may multiply amplitudes.",
    )


def without_jumps(absorbed: Floats) -> Floats:
    """`absorbed` (time, ...) with sudden steps of the whole face replaced by the local slope."""
    face = np.diff(absorbed.reshape(len(absorbed), -1).mean(axis=1))
    sudden = np.abs(face - scipy.ndimage.median_filter(face, 5))
    jumps = np.flatnonzero(sudden > _MIN_JUMP * np.abs(face).mean())
    if not len(jumps):
        return absorbed
    steps = np.diff(absorbed, axis=0, prepend=absorbed[:1])
    around = steps.take(jumps + 1 + np.arange(-2, 3)[:, None], axis=0, mode="clip")
    steps[jumps + 1] = np.median(around, axis=0)
    return np.cumsum(steps, axis=0)


@dataclass(frozen=True)
class Whitening:
    """A zero-phase band-pass along the first axis, with a gain of frequency to the `power`."""

    fs_hz: float
    band: Band
    power: float

    @classmethod
    def fit(cls, signals: Floats, fs_hz: float, band: Band, max_power: float) -> Self:
        """The filter that flattens the noise spectrum of the mean of `signals` (time, ...).

        The power is the spectrum's log-log slope, up to `max_power`. It is fitted because sensor
        noise is already flat, and would look like a fast pulse after a fixed gain.
        """
        bpm = _rates_bpm(signals, fs_hz)
        inside = (bpm >= band.low_bpm) & (bpm <= _highest_bpm(band))
        sizes = np.abs(scipy.fft.dct(signals.reshape(len(signals), -1).mean(axis=1)))[inside]
        if len(sizes) < 2 or not sizes.any():
            return cls(fs_hz, band, 0.0)
        slow, fast = np.array_split(np.log([bpm[inside], sizes + 1e-30]), 2, axis=1)
        run, rise = np.median(fast, axis=1) - np.median(slow, axis=1)
        return cls(fs_hz, band, float(np.clip(-rise / run, 0, max_power)))

    def apply(self, signal: Floats) -> Floats:
        """The band-passed and whitened signal."""
        bpm = _rates_bpm(signal, self.fs_hz)
        gain = bpm**6 / (bpm**6 + (_LOW_EDGE * self.band.low_bpm) ** 6)
        gain /= 1 + (bpm / (_HIGH_EDGE * _highest_bpm(self.band))) ** 10
        return _filtered(signal, gain * (bpm / _UNIT_GAIN_BPM) ** self.power)

    def undo(self, waveform: Floats) -> Floats:
        """Invert the whitening gain, which restores the harmonics' sizes. NaN stays NaN."""
        bpm = np.maximum(_rates_bpm(waveform, self.fs_hz), self.band.low_bpm)
        level = _filtered(np.nan_to_num(waveform), (bpm / _UNIT_GAIN_BPM) ** -self.power)
        return np.where(np.isnan(waveform), np.nan, level)


def _rates_bpm(signal: Floats, fs_hz: float) -> Floats:
    """The frequency of each coefficient of the signal's cosine transform."""
    return np.linspace(0, 30 * fs_hz, len(signal), endpoint=False)


def _highest_bpm(band: Band) -> float:
    # The band is never narrower than the default, as narrowly filtered noise looks like a pulse.
    return max(band.high_bpm, Band().high_bpm)


def _filtered(signal: Floats, gain: Floats) -> Floats:
    """`signal` with its cosine transform along the first axis multiplied by `gain`."""
    # The cosine transform mirrors the signal, so its ends leave no step.
    cosines = scipy.fft.dct(signal.T)
    cosines *= gain
    filtered: Floats = scipy.fft.idct(cosines, overwrite_x=True).T
    return filtered


@dataclass(frozen=True)
class Balanced:
    """Whitened regions, scaled to about unit variance, with bursts of noise attenuated."""

    signals: Floats  # (time, region)
    pattern: Floats  # (region,): the steering vector, or each region's gain for an even absorption
    whitening: Whitening

    @classmethod
    def of(cls, block: Block, absorbed: Floats, seen: Bools, options: BalanceOptions) -> Self:
        """From absorption, and where it was `seen`; both are (time, region)."""
        absorbed = without_jumps(absorbed)
        whitening = Whitening.fit(absorbed, block.clip.fs_hz, block.band, options.tilt)
        return cls.of_whitened(whitening.apply(absorbed), seen, whitening)

    @classmethod
    def of_whitened(cls, changes: Floats, seen: Bools, whitening: Whitening) -> Self:
        """From `changes` (time, region) to which `whitening` has already been applied."""
        signals = changes * seen
        # Hidden samples are zeros, so the variance is rescaled to the time that a region was seen.
        as_if_seen = np.sqrt(divide(seen.any(axis=1).sum(), seen.sum(axis=0))).astype(signals.dtype)
        signals *= burst_gain(signals * as_if_seen, whitening.fs_hz)[:, None]
        pattern = signals.any(axis=0) / np.sqrt(floored_variance(signals * as_if_seen))
        return cls(signals * pattern, pattern, whitening)

    @property
    def pulse_power(self) -> float:
        """The variance of a typical pulse, summed over the regions."""
        return TYPICAL_PULSE_SD**2 * float(self.pattern @ self.pattern) or 1.0

    def mean(self) -> Floats:
        """The minimum-variance weighted mean (Capon, 1969), in units of absorption."""
        weights = np.linalg.solve(self._loaded_covariance(self.signals), self.pattern)
        mean: Floats = self.signals @ divide(weights, weights @ self.pattern)
        return mean

    def denoised(self) -> Floats:
        """(time, region): `mean` plus each region's residual, with strong patterns suppressed."""
        common = np.outer(self.mean(), self.pattern)
        residual = self.signals - common
        denoised: Floats = common + residual @ np.linalg.inv(self._loaded_covariance(residual))
        return denoised

    def _loaded_covariance(self, signals: Floats) -> Floats:
        """The covariance in units of `pulse_power`, plus the identity as diagonal loading."""
        covariance = signals.T @ signals / (len(signals) * self.pulse_power)
        return covariance + np.eye(len(covariance))
