"""Every way of cutting a waveform into beats, and how likely each is: a hidden semi-Markov model.

Time is counted in steps, `STEPS_PER_BEAT` to a beat of the guide rate, so the model is the same for
a resting adult and a monkey. A state is a beat's time and the length of the interval that it ends.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rppg.arrays import Complexes, Floats, Ints

STEPS_PER_BEAT = 32
# From a premature beat to the pause after one, and short of half and double the guide rate.
_LENGTHS = np.arange(18, 56)
_SHORTEST, _LONGEST = int(_LENGTHS[0]), int(_LENGTHS[-1])
# An interval keeps this share of the last one's departure from the guide.
_MEMORY = 0.5
# Of Student's t. Heavy tails let one premature beat through without loosening all the others.
_DEGREES_OF_FREEDOM = 5.0
# A tighter rhythm would be held to whole steps.
_LEAST_SPREAD = 1 / STEPS_PER_BEAT


@dataclass(frozen=True)
class Rhythm:
    """The prior: how far the log of an interval may stray from what the last one foretells."""

    spread: float = 0.08

    def transitions(self) -> Floats:
        """(length, next length)"""
        departure = np.log(_LENGTHS / STEPS_PER_BEAT)
        surprise = (departure - _MEMORY * departure[:, None]) / self.spread
        density = (1 + surprise**2 / _DEGREES_OF_FREEDOM) ** (-(_DEGREES_OF_FREEDOM + 1) / 2)
        chance: Floats = density / _LENGTHS
        return np.asarray(chance / chance.sum(axis=1, keepdims=True))

    def refitted(self, paths: Ints) -> Self:
        """One step of expectation-maximisation on (path, beat) times."""
        departure = np.log(np.diff(paths) / STEPS_PER_BEAT)
        squares = (departure[:, 1:] - _MEMORY * departure[:, :-1]) ** 2
        weights = (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + squares / self.spread**2)
        spread = float(np.sqrt(np.mean(weights * squares)))
        return type(self)(max(spread, _LEAST_SPREAD))


def interval_scores(signal: Floats, harmonics: Complexes) -> Floats:
    """(end, length): the signal's product with one beat of these harmonics, stretched to fit.

    Ends run on beyond the signal, since its last beat is cut short.
    """
    turns = np.arange(-_LONGEST, 0)[:, None] / _LENGTHS
    orders = np.arange(1, len(harmonics) + 1)
    beats = (np.exp(2j * np.pi * turns[..., None] * orders) @ harmonics).real * (turns >= -1)
    behind = np.lib.stride_tricks.sliding_window_view(np.pad(signal, _LONGEST), _LONGEST)[:-1]
    # A copy, since BLAS takes no overlapping rows.
    scores: Floats = np.ascontiguousarray(behind) @ (beats / STEPS_PER_BEAT)
    return scores


def draw_paths(scores: Floats, transitions: Floats, count: int) -> Ints:
    """(path, beat): beat times drawn from the posterior, each from before the start to the end.

    The seed is fixed, so one signal always gives the same paths.
    """
    forward = _forward(scores, transitions)
    random = np.random.default_rng(0)
    end = len(scores) - _LONGEST
    last = np.where(np.arange(_LONGEST)[:, None] < _LENGTHS, forward[end:], -np.inf).ravel()
    chance = np.exp(last - last.max())
    beyond, length = np.divmod(
        random.choice(len(last), count, p=chance / chance.sum()), len(_LENGTHS)
    )
    likelihood = np.exp(forward - forward.max(axis=1, keepdims=True))
    times, arrivals = [end + beyond], transitions.T.copy()
    while times[-1].max() >= 0:
        times.append(times[-1] - _LENGTHS[length])
        total = (likelihood.take(times[-1], 0, mode="clip") * arrivals.take(length, 0)).cumsum(1)
        length = (total >= random.random((count, 1)) * total[:, -1:]).argmax(axis=1)
    return np.column_stack(times[::-1])


def _forward(scores: Floats, transitions: Floats) -> Floats:
    """(end, length): the log likelihood of all paths that reach each state."""
    forward = np.empty_like(scores)
    # By a beat's time, from `_LONGEST` before the start, and by the length that follows it.
    leaving = np.empty((_LONGEST + len(scores), len(_LENGTHS)))
    leaving[:_LONGEST] = np.log(transitions[STEPS_PER_BEAT - _SHORTEST])
    begins = np.arange(_SHORTEST)[:, None] + _LONGEST - _LENGTHS
    starts = np.ravel_multi_index((begins, _LENGTHS - _SHORTEST), leaving.shape)
    # No interval begins and ends within the shortest length, so that many steps go at once.
    for first in range(0, len(scores), _SHORTEST):
        own = scores[first : first + _SHORTEST]
        rows = slice(first, first + len(own))
        forward[rows] = reached = leaving[first:].take(starts[: len(own)]) + own
        best = reached.max(axis=1, keepdims=True)
        leaving[_LONGEST:][rows] = best + np.log(np.exp(reached - best) @ transitions)
    return forward
