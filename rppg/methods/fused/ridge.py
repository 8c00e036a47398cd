"""The approximate rate through time: a hidden Markov model on a waveform's spectrogram.

Each window has one state for each rate, and one more for the absence of a pulse. The most likely
sequence of rates is the ridge. The posterior says whether there is a pulse.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from rppg.arrays import Complexes, Floats, Ints, divide
from rppg.dsp.filters import moving_mean, smoothed
from rppg.dsp.spectrum import Spectra, best_path
from rppg.dsp.windows import Windows
from rppg.methods.fused.signals import Passband
from schemas.analysis import Analysis, Band

# The method's own windows, one each second, whatever the windows of the study.
WINDOW_S = 10.0
# The width of the filter that follows the ridge, over the rate. It passes sinus arrhythmia of 15%.
BANDWIDTH = 0.3
# The tuning people and the codec sweep set the remaining values.
# The span over which a waveform's amplitude is normalised. Both 1 s and 3 s do worse.
_NORMALISING_S = 2.0
# The limit on a peak's signal-to-noise ratio, so that spectral leakage never counts as a peak.
_MAX_SNR = 60.0
# A peak is discounted if another, significant one has more than this multiple of its power.
_DOMINANCE = 3.0
# The weight of each harmonic in a rate's score, over the one before. At 0.8, fast pulses may halve.
_HARMONIC_WEIGHT = 0.5
# The log prior of the band's edges, relative to its geometric centre.
_EDGE_LOG_PRIOR = -0.4
# The log prior that is added at the band's top for a guess. Codecs put their artefacts there, and
# few hearts beat that fast. Applied to every ridge, it makes confident errors on fast pulses.
_GUESS_LOG_PRIOR = -2.0
# The score of the state without a pulse: the lowest at which no photograph is reliable.
_NO_PULSE_SCORE = 1.57
# The probability per second that a pulse appears or disappears.
_SWITCH_CHANCE = 1e-3
# Windows overlap, so their likelihoods are raised to this power.
_LIKELIHOOD_EXPONENT = 0.6


def spectrogram(signal: Floats, passband: Passband) -> tuple[Windows, Spectra]:
    """Power spectra at steps of about 1 bpm, from a little below the band to well above it."""
    fs_hz, band = passband.fs_hz, passband.band
    duration_s = len(signal) / fs_hz
    windows = Windows.over(duration_s, Analysis(window_s=min(WINDOW_S, duration_s)))
    segments = signal.astype(np.float32)[windows.indices(len(signal), fs_hz)]
    # A sine taper has a narrower peak than Hann's, which helps slow pulses.
    segments *= np.sin(np.linspace(0, np.pi, segments.shape[1], dtype=np.float32))
    size = scipy.fft.next_fast_len(round(60 * fs_hz), real=True)
    rate_bpm = 60 * np.fft.rfftfreq(size, 1 / fs_hz)
    kept = slice(*np.searchsorted(rate_bpm, [0.75 * band.low_bpm, 1.5 * band.high_bpm]))
    amplitude = np.abs(scipy.fft.rfft(segments, size)[:, kept]).astype(np.float64)
    return windows, Spectra(rate_bpm[kept], amplitude**2)


@dataclass(frozen=True)
class Ridge:
    """A waveform, the score of each rate in each window, and the best path through the scores."""

    waveform: Floats
    passband: Passband
    change_penalty: float
    centre_s: Floats  # (window,)
    grid_bpm: Floats  # (rate,)
    scores: Floats  # (window, rate): log likelihood plus log prior
    path: Ints  # (window,): indices into `grid_bpm`

    @classmethod
    def follow(cls, waveform: Floats, passband: Passband, change_penalty: float) -> Self:
        """Score the rates and find the ridge. Each bpm of change costs `change_penalty`."""
        windows, spectra = spectrogram(_normalised(waveform, passband.fs_hz), passband)
        rate_bpm, searched, band = spectra.rate_bpm, passband.searched, passband.band
        inside = (rate_bpm >= searched.low_bpm) & (rate_bpm <= searched.high_bpm)
        grid_bpm = rate_bpm[inside]
        scores = _harmonic_scores(spectra.power / passband.gain(rate_bpm) ** 2, rate_bpm, grid_bpm)
        scores += _EDGE_LOG_PRIOR * _off_centre(grid_bpm, band) ** 2
        path = best_path(scores, change_penalty * (rate_bpm[1] - rate_bpm[0]))
        return cls(waveform, passband, change_penalty, windows.centre_s, grid_bpm, scores, path)

    def as_guess(self) -> Self:
        """The ridge under a prior against high rates, for a waveform that failed the tests."""
        above_centre = _off_centre(self.grid_bpm, self.passband.band).clip(0)
        scores = self.scores + _GUESS_LOG_PRIOR * above_centre**2
        penalty = self.change_penalty * (self.grid_bpm[1] - self.grid_bpm[0])
        return replace(self, scores=scores, path=best_path(scores, penalty))

    @cached_property
    def rate_bpm(self) -> Floats:
        """The ridge's rate at each sample."""
        return self.per_sample(self.grid_bpm[self.path])

    @property
    def strength(self) -> Floats:
        """The ridge's score at each sample."""
        return self.per_sample(self.scores[np.arange(len(self.path)), self.path])

    @cached_property
    def presence(self) -> Floats:
        """At each sample, the posterior probability that the waveform oscillates at some rate."""
        return self.per_sample(1 - self._posterior()[:, -1])

    @cached_property
    def oscillation(self) -> Complexes:
        """The analytic signal along the ridge, scaled so that its real part has unit variance."""
        analytic = self.analytic(_normalised(self.waveform, self.passband.fs_hz))
        return np.asarray(analytic / (analytic.real.std() or 1))

    def analytic(self, signal: Floats) -> Complexes:
        """The analytic signal of the part of `signal` in a band around the ridge.

        The band's whole width is about `BANDWIDTH` times the rate.
        """
        fs_hz = self.passband.fs_hz
        carrier = np.exp(2j * np.pi * np.cumsum(self.rate_bpm) / (60 * fs_hz))
        envelope = np.column_stack([signal * carrier.real, -signal * carrier.imag])
        # A Gaussian with an SD of half this length halves the amplitude at the bandwidth's edges.
        samples = round(0.75 / BANDWIDTH * 60 * fs_hz / self.rate_bpm.mean())
        envelope = smoothed(envelope, samples / 2)
        return np.asarray(2 * (envelope @ [1, 1j]) * carrier)

    def per_sample(self, per_window: Floats) -> Floats:
        """Values at the windows' centres, interpolated to every sample."""
        time_s = np.arange(len(self.waveform)) / self.passband.fs_hz
        return np.interp(time_s, self.centre_s, per_window)

    def _posterior(self) -> Floats:
        """(window, state) by the forward-backward algorithm. The last state is "no pulse"."""
        windows, rates = self.scores.shape
        # The first and the last window also stand for the 3 s or so that no other window weighs.
        exponent = _LIKELIHOOD_EXPONENT * (windows + 3) / windows
        likelihood = np.exp(exponent * np.pad(self.scores - _NO_PULSE_SCORE, ((0, 0), (0, 1))))
        change_bpm = np.abs(self.grid_bpm - self.grid_bpm[0])
        moves = scipy.linalg.toeplitz(np.exp(-1.25 * self.change_penalty * change_bpm))
        transitions = np.full((rates + 1, rates + 1), _SWITCH_CHANCE / rates)
        transitions[:-1, :-1] = moves / moves.sum(axis=1, keepdims=True)
        transitions[:, -1] = np.append(np.full(rates, _SWITCH_CHANCE), 1)

        forward, backward = np.ones((2, windows, rates + 1))
        state = np.append(np.full(rates, 1 / rates), 1.0)
        for window in range(windows):
            state = state * likelihood[window]
            forward[window] = state / state.sum()
            state = forward[window] @ transitions
        for window in range(windows - 1, 0, -1):
            state = transitions @ (backward[window] * likelihood[window])
            backward[window - 1] = state / state.sum()
        joint = forward * backward
        return np.asarray(joint / joint.sum(axis=1, keepdims=True))


def _off_centre(rate_bpm: Floats, band: Band) -> Floats:
    """From -1 at the band's lower edge to 1 at its upper edge, on a logarithmic axis."""
    return np.interp(np.log(rate_bpm), np.log([band.low_bpm, band.high_bpm]), [-1, 1])


def _normalised(waveform: Floats, fs_hz: float) -> Floats:
    """The waveform over its local root mean square, so that a burst of noise cannot dominate."""
    power = np.abs(moving_mean(waveform**2, round(_NORMALISING_S * fs_hz)))
    return divide(waveform, np.sqrt(power + 0.01 * np.median(power)))


def _harmonic_scores(power: Floats, rate_bpm: Floats, grid_bpm: Floats) -> Floats:
    """(window, grid): the evidence for a pulse at each rate, from its first three harmonics."""
    bins = np.searchsorted(rate_bpm, np.outer([1, 2, 3], grid_bpm) - 0.1)
    evidence = np.log1p(_snr(power, rate_bpm))
    # Beyond the spectrum, a harmonic gets 0.6, the mean of log(1 + SNR) for noise.
    first, second, third = np.insert(evidence, len(rate_bpm), 0.6, axis=1)[:, bins].swapaxes(0, 1)
    # Noise is largest at low rates. Where it rivals the second harmonic, it may hide the first.
    # At a third of that harmonic's power, fast simulated bigeminy starts to be halved.
    mean_power = moving_mean(power, round(WINDOW_S / 2)).take(bins[:2], axis=1, mode="clip")
    may_be_hidden = mean_power[:, 0] > 0.6 * mean_power[:, 1]
    first = np.maximum(first, may_be_hidden * np.minimum(second, third))
    # A harmonic counts no more than its fundamental, so half of a true rate gains nothing.
    harmonics = np.minimum(second, first) + _HARMONIC_WEIGHT * np.minimum(third, first)
    return np.asarray(first + _HARMONIC_WEIGHT * harmonics)


def _snr(power: Floats, rate_bpm: Floats) -> Floats:
    """(window, rate): the power over that of the noise, less for peaks that another one dwarfs.

    The noise is one smooth spectrum, a parabola on logarithmic axes, times a level for each window.
    """
    mean_log_power = np.log(power + 1e-30).mean(axis=0)
    basis = np.vander(np.log(rate_bpm / rate_bpm.mean()), 3)
    weight = rate_bpm**-0.5
    for _ in range(4):  # Reweighted least squares, which ignores what rises above the fit.
        fitted = basis @ np.linalg.solve(
            basis.T * weight @ basis, basis.T * weight @ mean_log_power
        )
        weight = rate_bpm**-0.5 / (1 + (2 * (mean_log_power - fitted).clip(0)) ** 2)
    shape = np.exp(fitted)
    noise = shape * np.median(power / shape, axis=1, keepdims=True) / np.log(2)

    # Where a codec has removed the noise at high rates, a tiny artefact has a high SNR. So peaks
    # are also compared by power times rate. Noise exceeds 3 times its mean in 5% of the bins.
    strongest = ((power - 3 * noise) * rate_bpm).max(axis=1, keepdims=True).clip(0) / rate_bpm
    snr = divide(power, noise + strongest / _MAX_SNR)
    return np.asarray(snr / np.maximum(divide(strongest, _DOMINANCE * power), 1))
