"""Nonlinear mode decomposition (Iatsenko, McClintock and Stefanovska, 2015).

`decompose` repeats four steps on the residual: find the dominant ridge, test it against noise,
reconstruct it with its harmonics, and subtract that mode.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from rppg.arrays import Floats, Ints
from rppg.methods.nmd.harmonics import find_mode, refine
from rppg.methods.nmd.transform import Component, Decomposition, Reconstruction, Signal, Transform

_MAX_ITERATIONS = 20
# The least interquartile range, in frequency steps.
_MIN_SPREAD_STEPS = 0.05
# The toolbox's weights for the errors of amplitude, phase and frequency. They offset the direct
# reconstruction's tendency to reproduce itself.
_ERROR_WEIGHTS: dict[Reconstruction, tuple[int, int, int]] = {
    "ridge": (1, 1, 1),
    "direct": (3, 4, 2),
}


def find_ridge(transform: Transform) -> Ints:
    """The dominant ridge, as one peak number per column.

    The path favours high peaks whose frequency and change of frequency are typical of the path
    itself, so it is iterated until it no longer changes.
    """
    peaks, score = _candidates(transform)
    frequency_hz = transform.from_maxima.frequency_hz[peaks]
    change_hz = frequency_hz[1:, :, None] - frequency_hz[:-1, None, :]
    columns = np.arange(len(peaks))
    least_hz = _MIN_SPREAD_STEPS * transform.step_hz
    path = score.argmax(axis=1)
    for _ in range(_MAX_ITERATIONS):
        ridge_hz = frequency_hz[columns, path]
        previous = path
        path = best_sequence(
            score - _deviation(frequency_hz, ridge_hz, least_hz),
            _deviation(change_hz, np.diff(ridge_hz), least_hz),
        )
        if np.array_equal(path, previous):
            break
    ridge: Ints = peaks[columns, path]
    return ridge


def best_sequence(score: Floats, cost: Floats) -> Ints:
    """The choices that maximise `score` (step, choice) less `cost` (step - 1, to, from)."""
    gains = score[1:, :, None] - cost
    best = score[0]
    for gain in gains:
        gain += best
        best = np.maximum.reduce(gain, axis=1)
    path = [int(best.argmax())]
    for origins in gains.argmax(axis=2)[::-1].tolist():
        path.append(origins[path[-1]])
    return np.array(path[::-1])


def _deviation(values: Floats, sample: Floats, least_spread: float) -> Floats:
    """Distances from the sample's median, in its interquartile ranges."""
    quartiles = (len(sample) - 1) * np.array([0.25, 0.5, 0.75])
    lower, median, upper = np.interp(quartiles, np.arange(len(sample)), np.sort(sample))
    deviation: Floats = np.abs(values - median) / max(upper - lower, least_spread)
    return deviation


def _candidates(transform: Transform) -> tuple[Ints, Floats]:
    """(column, slot): each column's peaks and their log heights, which are -inf in empty slots."""
    column, inside = transform.peak_column, transform.peak_is_inside
    # A maximum on the band's edge belongs to a peak outside, so it counts only if alone.
    peaks = np.flatnonzero(inside | (np.bincount(column, inside) == 0)[column])
    column, maxima = column[peaks], transform.from_maxima[peaks]
    slot = np.arange(len(peaks)) - np.searchsorted(column, column)
    table = np.zeros((column[-1] + 1, slot.max() + 1), dtype=np.intp)
    score = np.full(table.shape, -np.inf)
    table[column, slot] = peaks
    score[column, slot] = np.log(maxima.amplitude) - _noise_excess(transform, maxima.frequency_hz)
    return table, score


def _noise_excess(transform: Transform, frequency_hz: Floats) -> Floats:
    """The log excess of a power law fitted to the background over its value at mid-band.

    Subtracting this from the peaks' log heights keeps coloured noise from attracting the ridge.
    """
    log_hz = np.log(transform.frequency_hz)
    background = np.log(np.median(transform.magnitude, axis=0) + np.finfo(np.float32).tiny)
    centred = log_hz - log_hz.mean()
    exponent = centred @ background / (centred @ centred)
    excess: Floats = np.maximum(exponent * (np.log(frequency_hz) - log_hz[len(log_hz) // 2]), 0)
    return excess


def reconstruct_best(signal: Signal, transform: Transform, ridge: Ints) -> Component:
    """The ridge's amplitude, phase and frequency, each from the better reconstruction.

    The better one changes less when its result is synthesised and then reconstructed again.
    """
    ways = signal.settings.reconstructions
    found = [transform.reconstruct(how)[ridge] for how in ways]
    if len(found) == 1:
        return found[0]
    ridge_hz = transform.from_maxima.frequency_hz[ridge]
    errors = []
    for how, component in zip(ways, found, strict=True):
        alone = signal.like(signal.synthesise(component))
        again = alone.transform_around(ridge_hz, signal.settings.resolution_s)
        repeated = again.reconstruct(how)[again.peaks_along(ridge_hz)]
        errors.append(_discrepancies(component, repeated) * _ERROR_WEIGHTS[how])
    amplitude, phase, frequency = (found[best] for best in np.argmin(errors, axis=0))
    return Component(amplitude.amplitude, phase.phase_rad, frequency.frequency_hz)


def _discrepancies(first: Component, second: Component) -> Floats:
    """The RMS differences of two components in amplitude, phase and frequency."""
    coherence = np.abs(np.exp(1j * (first.phase_rad - second.phase_rad)).mean())
    squares = [
        np.mean((first.amplitude - second.amplitude) ** 2),
        max(0.0, 1 - coherence**2),
        np.mean((first.frequency_hz - second.frequency_hz) ** 2),
    ]
    discrepancies: Floats = np.sqrt(np.array(squares))
    return discrepancies


_SURROGATES = 40
_SIGNIFICANCE = 0.95


def differs_from_noise(signal: Signal, span_hz: tuple[float, float]) -> bool:
    """Whether the ridge in this band has less entropy than in 95% of Fourier surrogates."""
    # A forecast would continue the original better than its surrogates.
    settings = signal.settings.model_copy(update={"padding": "zero"})
    spectrum = scipy.fft.rfft(signal.samples)
    turns = np.random.default_rng(settings.seed).random((_SURROGATES, len(spectrum)))
    turns[:, 0] = 0
    surrogates = scipy.fft.irfft(spectrum * np.exp(2j * np.pi * turns), len(signal.samples))
    original, *others = (
        _entropies(Signal(samples, signal.fs_hz, settings), span_hz)
        for samples in (signal.samples, *surrogates)
    )
    return bool((np.mean(np.array(others) > original, axis=0) >= _SIGNIFICANCE).any())


def _entropies(signal: Signal, span_hz: tuple[float, float]) -> Floats:
    """The spectral entropies of the ridge's amplitude and of its frequency, and their sum."""
    transform = signal.transform(*span_hz, signal.settings.resolution_s)
    ridge = transform.from_maxima[find_ridge(transform)]
    power = np.abs(scipy.fft.fft([ridge.amplitude, ridge.frequency_hz])) ** 2
    entropies = scipy.special.entr(power / power.sum(axis=1, keepdims=True)).sum(axis=1)
    return np.append(entropies, entropies.sum())


# Below this share of the signal's size, a residual is rounding error.
_NEGLIGIBLE_SHARE = 1e-6


@dataclass(frozen=True)
class Mode:
    """An oscillation with all its harmonics."""

    samples: Floats
    harmonics: dict[int, Component]


def decompose(samples: Floats, fs_hz: float, settings: Decomposition) -> list[Mode]:
    """The signal's modes, in the order in which they were taken out."""
    position = np.linspace(-1, 1, len(samples))
    trend = np.polyval(np.polyfit(position, samples, 3), position)
    residual = Signal(samples - trend, fs_hz, settings)
    modes: list[Mode] = []
    while len(modes) < settings.modes:
        if np.abs(residual.samples).max() <= _NEGLIGIBLE_SHARE * np.abs(samples).max():
            break
        transform = residual.transform(settings.low_hz, settings.high_hz, settings.resolution_s)
        ridge = find_ridge(transform)
        if settings.noise_test and not differs_from_noise(residual, transform.span_hz(ridge)):
            break
        found = find_mode(residual, reconstruct_best(residual, transform, ridge))
        harmonics = dict(zip(found, refine(found), strict=True))
        mode = np.sum([residual.synthesise(harmonic) for harmonic in harmonics.values()], axis=0)
        modes.append(Mode(mode, harmonics))
        residual = residual.like(residual.samples - mode)
    return modes
