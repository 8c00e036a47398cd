"""The signal model of the beat tracker: a repeating beat of three harmonics, in local noise.

    signal(t) = amplitude(t) * sum over k of Re(harmonics[k] * exp(2 pi i k count(t))) + noise(t)

`count` is the number of beats that have passed. The noise has its own variance in the band around
each harmonic, and that variance changes with time. Signals have `STEPS_PER_BEAT` samples to a beat.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
import scipy

from rppg.arrays import Complexes, Floats, divide
from rppg.beats.lattice import LENGTHS, STEPS_PER_BEAT, correlations_by_interval
from rppg.dsp.filters import moving_mean

# On the tuning people, the third harmonic has only about a tenth of the fundamental's amplitude.
_ORDERS = np.arange(1, 4)
# The spans over which noise and amplitude are averaged. On the tuning people, errors barely change
# from 1.5 to 8 beats for the noise. At 60 for the amplitude, a loose sensor spoils good beats.
_NOISE_BEATS, _AMPLITUDE_BEATS = 4, 20
# Amplitudes are multiplied by this power of the frequency. Uncompressed video of the tuning people
# does best at 1, and compressed video at about 0.3.
TILT = 0.3


def band_limit(signal: Floats) -> Floats:
    """Keep the band of the harmonics, and attenuate its low end, where real noise is largest."""
    frequency = _cycles_per_beat(len(signal))
    # The band runs from below the longest interval to above the third harmonic.
    passed = frequency**4 / (frequency**4 + 0.4**4) / (1 + (frequency / 4.5) ** 8)
    return np.asarray(scipy.fft.idct(scipy.fft.dct(signal) * passed * frequency**TILT))


def inverse_power(signal: Floats) -> Floats:
    """The reciprocal of the signal's local mean square, limited where the signal is flat."""
    power = np.abs(_smooth(signal**2, _NOISE_BEATS))
    return divide(1.0, power + 0.01 * np.median(power))


def phasors(counts: Floats) -> Complexes:
    """exp(2 pi i counts), in single precision, which is several times faster."""
    angle_rad = (2 * np.pi * (counts - np.rint(counts))).astype(np.float32)
    result = np.empty(counts.shape, np.complex64)
    result.real, result.imag = np.cos(angle_rad), np.sin(angle_rad)
    return result


@dataclass(frozen=True)
class Template:
    """The parameters of the signal model, fitted to one signal."""

    harmonics: Complexes
    amplitude: Floats  # (step,)
    bands: Floats  # (harmonic, step): the signal, split into one band per harmonic
    noise_variance: Floats  # (harmonic, step)

    @classmethod
    def fit(cls, signal: Floats, counts: Floats) -> Self:
        """Fit by weighted least squares, averaged over the paths of (path, step) beat `counts`."""
        carriers, weight = _carriers(counts), inverse_power(signal)
        harmonics = 2 * carriers.mean(axis=1).conj() @ divide(weight * signal, weight.sum())
        beat = np.tensordot(harmonics, carriers, 1).real
        explained = _smooth(weight * signal * beat.mean(axis=0), _AMPLITUDE_BEATS)
        expected = _smooth(weight * (beat**2).mean(axis=0), _AMPLITUDE_BEATS)
        amplitude = divide(explained, expected).clip(0)
        bands = _split(np.vstack([signal, signal - amplitude * beat]))
        variance = _smooth((bands[:, 1:] ** 2).mean(axis=1).T, _NOISE_BEATS).T
        return cls(harmonics, amplitude, bands[:, 0], np.abs(variance))

    def weights(self, max_snr: float) -> Floats:
        """(harmonic, step): each sample's weight in the log likelihood, amplitude over variance.

        A band that is one cycle per beat wide has two degrees of freedom in each beat. A floor is
        added to the variance so that one beat's log likelihood ratio stays below `max_snr`.
        """
        floor = self.amplitude**2 * np.sum(np.abs(self.harmonics) ** 2) / max_snr
        return divide(self.amplitude, self.noise_variance + floor) * 2 / STEPS_PER_BEAT

    def interval_scores(self, sample_weight: Floats, max_snr: float) -> Floats:
        """(end step, length): the log likelihood of each possible interval, up to a constant."""
        weights = sample_weight * self.weights(max_snr)
        scores = correlations_by_interval((weights * self.bands).sum(axis=0), self.from_crest)
        # Stretching moves a harmonic into a band with other noise, which changes the beat's energy.
        moved = np.abs(self.harmonics) ** 2 @ _moved_shares() / 4  # (band, length)
        longest = LENGTHS[-1]
        density = np.pad(weights * self.amplitude, ((0, 0), (longest + 1, longest - 1)))
        total = density.cumsum(axis=1)
        # (band, end step, steps before the end): the running total.
        earlier = np.lib.stride_tricks.sliding_window_view(total, longest + 1, axis=1)[..., ::-1]
        scores += np.einsum("bel,bl->el", earlier[..., LENGTHS[0] :], moved)
        return np.asarray(scores - earlier[..., 0].T @ moved)

    def at(self, counts: Floats, derivative: int = 0) -> Floats:
        """(harmonic, count): each harmonic of the beat, or its derivative by the count."""
        factors = self.harmonics * (2j * np.pi * _ORDERS) ** derivative
        return np.asarray((factors[:, None] * _carriers(counts)).real)

    @property
    def residual(self) -> float:
        """The geometric mean over time of the noise's variance."""
        return float(np.exp(np.log(self.noise_variance.sum(axis=0) + 1e-9).mean()))

    @property
    def from_crest(self) -> Complexes:
        """The harmonics of a beat that starts at the crest of its fundamental."""
        return np.asarray(self.harmonics * np.exp(-1j * np.angle(self.harmonics[0]) * _ORDERS))

    @property
    def systolic_peak(self) -> float:
        """Where the beat has its maximum, in beats from the crest of the fundamental."""
        offsets = np.linspace(-0.2, 0.05, 51)
        return float(offsets[(self.from_crest @ _carriers(offsets)).real.argmax()])


def _carriers(counts: Floats) -> Complexes:
    """(harmonic, ...): the phasors of each harmonic."""
    first = phasors(counts)
    return np.array([first, first * first, first * first * first])


def _split(signals: Floats) -> Floats:
    """(harmonic, signal, step): one band around each harmonic. The bands sum to the input."""
    terms = scipy.fft.dct(signals.astype(np.float32))
    gains = _band_gains(_cycles_per_beat(signals.shape[-1])).astype(np.float32)
    return np.asarray(scipy.fft.idct(gains[:, None] * terms), np.float64)


@cache
def _moved_shares() -> Floats:
    """(band, harmonic, length): the share of a harmonic that stretching adds to each band."""
    shares = _band_gains(np.outer(_ORDERS, STEPS_PER_BEAT / LENGTHS))
    return shares - np.eye(len(_ORDERS))[..., None]


def _band_gains(frequency: Floats) -> Floats:
    """(harmonic, ...): the gain of each harmonic's band, at frequencies in cycles per beat."""
    flat_tops = np.add.outer(_ORDERS, [-0.3, 0.3]).ravel()
    return np.array([np.interp(frequency, flat_tops, np.repeat(k == _ORDERS, 2)) for k in _ORDERS])


def _smooth(values: Floats, beats: float) -> Floats:
    """A triangular moving average along the first axis, with the SD of a `beats`-long rectangle."""
    steps = round(beats * STEPS_PER_BEAT / np.sqrt(2))
    return moving_mean(moving_mean(values, steps), steps)


def _cycles_per_beat(steps: int) -> Floats:
    """The frequency of each term of a discrete cosine transform."""
    return np.linspace(0, STEPS_PER_BEAT / 2, steps, endpoint=False)
