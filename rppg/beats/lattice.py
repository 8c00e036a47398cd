"""The posterior over all ways of dividing a waveform into beats: a hidden semi-Markov model.

Time is counted in steps, `STEPS_PER_BEAT` to one beat at the guide rate (the caller's approximate
heart rate), so the same model serves a resting adult and a monkey. A state is a beat's time and the
length of the interval that ends there. A path is a sequence of beat times.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from rppg.arrays import Complexes, Floats, Ints

# One step, 3% of a beat, is about the variation between successive intervals of a steady heart.
STEPS_PER_BEAT = 32
# Interval lengths in steps: from an interpolated extra beat to the pause of a dropped beat.
LENGTHS = np.arange(15, 69)
# Of Student's t. On the tuning people, 3 miscounts more in noise, and 10 more in arrhythmia.
_DEGREES_OF_FREEDOM = 5.0


class RhythmPrior(NamedTuple):
    """A Markov chain of d, the log of an interval over the guide's interval.

    Usually the next d is `correlation` times the last, plus a Student's t variable of the given
    `scale`. With a chance of `premature`, the next beat comes early instead.
    """

    scale: float
    correlation: float
    premature: float
    probability: float = 1.0


class _Ectopy(NamedTuple):
    """How a heart leaves its rhythm and returns to it, in the d of `RhythmPrior`."""

    # The mean and the scale of a premature interval.
    mean: float
    scale: float
    # An interval is odd if it deviates by more than this. Half of those end with a return to the
    # rhythm, and the others belong to a lasting change of rate.
    odd: float
    # The share of a premature interval's deviation that the pause after it makes up for.
    compensation: float


# A premature beat comes after about 70% of the usual interval. Chosen on BIDMC's tuning patients.
_ECTOPY = _Ectopy(mean=-0.35, scale=0.1, odd=0.22, compensation=0.4)


def correlations_by_interval(signal: Floats, harmonics: Complexes) -> Floats:
    """(end step, length): the signal's inner product with one beat, stretched to each length.

    The beat is the sum of the `harmonics`. End steps continue past the signal, for the last beat.
    """
    longest = LENGTHS[-1]
    beats = np.tensordot(harmonics, _stretched_harmonics(len(harmonics)), 1).real.copy()
    before = np.lib.stride_tricks.sliding_window_view(np.pad(signal, longest), longest)[:-1]
    # BLAS needs rows that do not overlap in memory.
    scores: Floats = np.ascontiguousarray(before) @ beats
    return scores


@cache
def _stretched_harmonics(count: int) -> Complexes:
    """(harmonic, step before the interval's end, length): zero before the interval's start."""
    phase = np.arange(-LENGTHS[-1], 0)[:, None] / LENGTHS
    orders = np.arange(1, count + 1)[:, None, None]
    return np.asarray(np.exp(2j * np.pi * orders * phase) * (phase >= -1))


def draw_paths(scores: Floats, priors: tuple[RhythmPrior, ...], count: int) -> Ints:
    """(path, beat): beat times in steps, drawn from the posterior under a mixture of priors.

    `scores` is the log likelihood of each (end step, length). This is forward filtering and
    backward sampling. Every path starts before the signal and ends after it. The seed is fixed, so
    the same signal always gives the same paths.
    """
    transitions = _transitions(priors)
    # The limit keeps a product of three likelihoods within the range of a float.
    forward, log_scale = _forward(np.exp(scores.clip(-200, 200)), transitions)
    random = np.random.default_rng(0)

    # The last interval of a path starts within the signal, and ends after the signal.
    longest, end = LENGTHS[-1], len(scores) - LENGTHS[-1]
    largest = log_scale[:, end:].max(axis=1)
    last = forward[:, end:] * (np.arange(longest)[:, None] < LENGTHS)
    last *= np.exp(log_scale[:, end:] - largest[:, None])[..., None]
    sums = last.sum(axis=(1, 2))
    evidence = np.log(sums) + largest
    shares = np.exp(evidence - evidence.max()) * [prior.probability for prior in priors]
    prior, beyond, length = stratified_choice(last * (shares / sums)[:, None, None], count, random)

    times, into = [end + beyond], transitions.swapaxes(1, 2).copy()
    while times[-1].max() >= 0:
        times.append(times[-1] - LENGTHS[length])
        total = (forward[prior, np.maximum(times[-1], 0)] * into[prior, length]).cumsum(axis=1)
        length = (total >= random.random((count, 1)) * total[:, -1:]).argmax(axis=1)
    return np.column_stack(times[::-1])


def stratified_choice(weights: Floats, count: int, random: np.random.Generator) -> tuple[Ints, ...]:
    """The indices of `count` elements, chosen in proportion to `weights` and in random order."""
    total = np.cumsum(weights)
    quantiles = (random.permutation(count) + 0.5) / count
    return np.unravel_index(np.searchsorted(total, quantiles * total[-1]), weights.shape)


@cache
def _transitions(priors: tuple[RhythmPrior, ...]) -> Floats:
    """(prior, length, next length): the probability of each next length."""
    scale, correlation, premature, _ = np.array(priors).T[..., None, None]
    following = np.log(LENGTHS / STEPS_PER_BEAT)
    previous = following[:, None]

    def student(mean: Floats | float, scale: Floats | float) -> Floats:
        squared = ((following - mean) / scale) ** 2 / _DEGREES_OF_FREEDOM
        density = (1 + squared) ** (-(_DEGREES_OF_FREEDOM + 1) / 2) / LENGTHS
        return np.asarray(density / density.sum(axis=-1, keepdims=True))

    # The usual intervals make up for half of the premature ones, and the pauses for the rest.
    mean = correlation * previous - premature * _ECTOPY.mean / 2
    usual = (1 - premature) * student(mean, scale)
    usual += premature * student(_ECTOPY.mean, _ECTOPY.scale)
    returning = student(-_ECTOPY.compensation * np.minimum(previous, 0), _ECTOPY.scale)
    return np.where(np.abs(previous) > _ECTOPY.odd, (usual + returning) / 2, usual)


def _forward(likelihood: Floats, transitions: Floats) -> tuple[Floats, Floats]:
    """(prior, end step, length): the likelihood of all paths that reach each state.

    Rows are rescaled to avoid overflow. The second result is each row's log scale.
    """
    priors, (steps, lengths) = len(transitions), likelihood.shape
    shortest, longest = int(LENGTHS[0]), int(LENGTHS[-1])
    forward, rescaled = np.empty((priors, steps, lengths)), np.zeros((priors, steps + shortest))
    # Indexed by a beat's time plus `longest`, and by the length of the interval that follows.
    leaving = np.empty((priors, longest + steps, lengths))
    leaving[:, :longest] = transitions[:, None, STEPS_PER_BEAT - shortest]
    # A view of the same numbers, indexed by the time at which the interval ends.
    by_prior, by_time, by_length = leaving.strides
    arriving = np.lib.stride_tricks.as_strided(
        leaving[:, longest - shortest :], forward.shape, (by_prior, by_time, by_length - by_time)
    )
    # No interval both starts and ends within `shortest` steps, so those steps are independent.
    for first in range(0, steps, shortest):
        last = min(first + shortest, steps)
        reached = forward[:, first:last]
        np.multiply(arriving[:, first:last], likelihood[first:last], out=reached)
        np.matmul(reached, transitions, out=leaving[:, longest + first : longest + last])
        if first % (2 * shortest) == 0:
            recent = leaving[:, last : longest + last]
            largest = recent.max(axis=(1, 2))
            recent *= 1 / largest[:, None, None]
            rescaled[:, last] = np.log(largest)
    return forward, rescaled.cumsum(axis=1)[:, :steps]
