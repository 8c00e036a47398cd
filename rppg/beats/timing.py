"""The posterior of the beat intervals, once the beats have been counted.

Fitting the template gives each beat a measured time with a Gaussian error, whose covariance is the
inverse of the Fisher information. The true intervals have a Gaussian-process prior: a slow drift
plus respiratory sinus arrhythmia. The size and shape of that process, and the size of the errors,
are inferred too. Clean intervals are therefore left as measured, and noisy ones are smoothed.
"""

from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import scipy

from rppg.arrays import Floats, divide
from rppg.beats.lattice import STEPS_PER_BEAT, stratified_choice
from rppg.beats.template import Template

# Fitting a beat's time absorbs about half of its noise, and real noise comes in bursts. So the
# errors' variance is a multiple of the Fisher bound, with a log-normal prior: (median, SD of the
# logarithm). Chosen on the six people whose frame times are known, and on PURE's tuning people.
_NOISE_PRIOR = (3.5, 0.4)
# The log-normal prior of the intervals' SD over their mean, at 75 bpm. It spans 1% to 20%, and
# scales with the interval, as slower hearts vary more.
_VARIATION_PRIOR = (0.045, 0.8)
# The prior's shapes: each share of the variance for breathing, at each of three breathing rates.
_BREATHING_SHARES, _BREATHING_HZ = (0.1, 0.4, 0.85), (0.15, 0.25, 0.35)
# The correlation from one beat to the next, of the drift and of the breathing's envelope.
_CORRELATION = 0.87
# The prior is inferred anew in segments of at most this many beats, so it follows a change of task.
_SEGMENT_BEATS = 48
# The relative SD of the measurement's gain. On clean simulated traces, variability is off by about
# this much, because a beat is not exactly a stretched template.
_GAIN_SD = 0.04


class Timing(NamedTuple):
    """`time_s` has one value per beat, and the other arrays one per interval."""

    time_s: Floats  # the posterior mean
    interval_draws_s: Floats  # (draw, interval)
    measurement_noise_s: Floats  # the SD of an interval before any smoothing
    fit: Floats  # the share of the interval's power that the template explains
    template: Template  # fitted to the measured times


def time_beats(signal_at: Callable[[Floats], Floats], beats_s: Floats, draws: int) -> Timing:
    """The posterior of the beat times, from a band-limited signal and approximate times."""
    # The first step removes the smoothing of the lattice's prior, which would count as noise.
    measured_s, information, fit, template = _measure(signal_at, _measure(signal_at, beats_s)[0])
    measured_interval_s = np.diff(measured_s)
    random, intervals = np.random.default_rng(0), len(information)
    mean_s, noise_s, draws_s = (
        np.empty(intervals),
        np.empty(intervals),
        np.empty((draws, intervals)),
    )
    edges = np.linspace(0, intervals, -(-intervals // _SEGMENT_BEATS) + 1).astype(int)
    gain = 1 + _GAIN_SD * random.standard_normal((draws, 1))
    for first, last in pairwise(edges):
        # Each segment sees some beats of its neighbours, so that its ends are smoothed as well.
        start = max(first - _SEGMENT_BEATS // 8, 0)
        seen, kept = slice(start, last + _SEGMENT_BEATS // 8), slice(first - start, last - start)
        centre_s = np.average(measured_interval_s[seen], weights=np.sqrt(information[seen]))
        noise = _interval_covariance(information[seen])
        relative = measured_interval_s[seen] / centre_s - 1
        mean, drawn = _posterior(relative, noise, float(centre_s), draws, random)
        mean_s[first:last] = centre_s * (1 + mean[kept])
        draws_s[:, first:last] = centre_s * (1 + gain * drawn[:, kept])
        noise_s[first:last] = centre_s * np.sqrt(np.diag(noise)[kept])

    # A sum of smoothed intervals drifts from the measured times, so that slow drift is added back.
    time_s = np.append(0, np.cumsum(mean_s))
    weight = _fisher_bands(information)[1]
    drift_s, total = scipy.ndimage.gaussian_filter1d(
        [weight * (measured_s - time_s), weight], _SEGMENT_BEATS / 4
    )
    return Timing(time_s + drift_s / total, draws_s, noise_s, fit, template)


def _measure(
    signal_at: Callable[[Floats], Floats], beats_s: Floats
) -> tuple[Floats, Floats, Floats, Template]:
    """One Gauss-Newton step towards the maximum-likelihood beat times.

    Returns the new times, each interval's Fisher information on its phase (per beat squared), the
    share of each interval's power that the template explains, and the template.
    """
    counts = np.arange((len(beats_s) - 1) * STEPS_PER_BEAT) / STEPS_PER_BEAT
    signal = signal_at(np.interp(counts, np.arange(len(beats_s)), beats_s))
    template = Template.fit(signal, counts[None])
    # The limit only keeps the information finite for a signal without noise.
    slope, weights = template.at(counts, derivative=1), template.weights(max_snr=1e4)
    residual = template.amplitude * template.at(counts) - template.bands

    def by_interval(by_band: Floats) -> Floats:
        return np.reshape(by_band.sum(axis=0), (-1, STEPS_PER_BEAT))

    # The 1 says that a phase is never uncertain by more than a whole beat.
    information = 1 + by_interval(weights * template.amplitude * slope**2).sum(axis=1)
    gradient, through = by_interval(weights * slope * residual), counts[:STEPS_PER_BEAT]
    by_beat = np.append(gradient @ (1 - through), 0) + np.append(0, gradient @ through)
    shifts = scipy.linalg.solveh_banded(_fisher_bands(information), by_beat)
    missed, whole = ((by_interval(part) ** 2).sum(axis=1) for part in (residual, template.bands))
    # A beat moves by at most a third of its shorter interval, so the beats stay in order.
    interval_s = np.pad(np.diff(beats_s), 1, mode="edge")
    limit_s = np.minimum(interval_s[:-1], interval_s[1:]) / 3
    shift_s = np.clip(shifts * np.gradient(beats_s), -limit_s, limit_s)
    return beats_s + shift_s, information, divide(whole - missed, whole).clip(0), template


def _fisher_bands(information: Floats) -> Floats:
    """The upper and the main diagonal of the Fisher information matrix of the beat times.

    The phase is linear between beats, so each interval informs on the beats at both of its ends.
    """
    before, after = np.append(0, information), np.append(information, 0)
    return np.array([before / 6, (before + after) / 3])


def _interval_covariance(information: Floats) -> Floats:
    """The covariance matrix of the errors of the measured intervals, in beats squared."""
    of_times = scipy.linalg.solveh_banded(_fisher_bands(information), np.eye(len(information) + 1))
    return np.asarray(_NOISE_PRIOR[0] * np.diff(np.diff(of_times, axis=0), axis=1))


def _posterior(
    measured: Floats, noise: Floats, interval_s: float, draws: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The posterior mean and (draw, interval) draws of relative deviations from `interval_s`.

    `noise` is the covariance of the errors in `measured`. The prior's shape, the prior's SD and the
    scale of the noise are averaged over a grid, in proportion to their posterior probability.
    """
    root = np.linalg.cholesky(noise)
    whitener = scipy.linalg.solve_triangular(root, np.eye(len(noise)), lower=True)
    # In the eigenvectors of a whitened prior, the terms of signal and noise are all independent.
    eigenvalues, vectors = np.linalg.eigh(whitener @ _shapes(len(noise), interval_s) @ whitener.T)
    terms = (whitener @ measured) @ vectors

    z_of_sd, z_of_noise = np.linspace(-3, 3, 19), np.linspace(-4, 3, 8)
    sd = _VARIATION_PRIOR[0] * interval_s / 0.8 * np.exp(_VARIATION_PRIOR[1] * z_of_sd)
    noise_variance = np.exp(_NOISE_PRIOR[1] * z_of_noise)
    signal_variance = sd[:, None] ** 2 * eigenvalues[:, None].clip(0)  # (shape, SD, term)
    total = signal_variance[:, :, None] + noise_variance[:, None]  # (shape, SD, noise, term)
    deviance = (np.log(total) + terms[:, None, None] ** 2 / total).sum(axis=-1)
    deviance += z_of_sd[:, None] ** 2 + z_of_noise**2
    shape, size, scale = stratified_choice(np.exp((deviance.min() - deviance) / 2), draws, random)

    wiener_gain = signal_variance[shape, size] / total[shape, size, scale]
    mean = wiener_gain * terms[shape]
    error = np.sqrt(wiener_gain * noise_variance[scale, None]) * random.standard_normal(mean.shape)
    result = np.array([mean, mean + error])
    for index in np.unique(shape):
        result[:, shape == index] = result[:, shape == index] @ (root @ vectors[index]).T
    return result[0].mean(axis=0), result[1]


def _shapes(intervals: int, interval_s: float) -> Floats:
    """(shape, interval, interval): the prior's covariance matrices, for an SD of 1.

    The constant term allows for an error in the mean interval.
    """
    lag = np.arange(intervals)
    by_lag = [
        1 + _CORRELATION**lag * (1 - share + share * np.cos(2 * np.pi * hz * interval_s * lag))
        for share, hz in product(_BREATHING_SHARES, _BREATHING_HZ)
    ]
    return np.asarray(np.array(by_lag)[:, np.abs(lag[:, None] - lag)])
