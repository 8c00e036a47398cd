"""Irregular hearts, as simulated traces: is the rate ever tidy and wrong?"""

from collections.abc import Callable

import numpy as np

from benchmarks.accuracy_scores import COLUMNS, Scores
from benchmarks.beats.references import labelled_beats_s
from benchmarks.common import print_table
from rppg.arrays import Floats
from rppg.estimation import estimate_traces
from rppg.methods import get_method
from rppg.simulation.time_course import Heart
from rppg.simulation.traces import simulate_traces
from schemas.simulation import Scene

_DURATION_S, _BEATS = 40, 144
_RATES_BPM = (55, 70, 85, 105, 130, 150)
# Stretches of record 100 with premature beats.
_RECORD_STARTS_S = (840, 950, 1170, 1200, 1500, 1560)

Rhythm = Callable[[int], Floats]


def _repeating(*pattern: float, scatter: float = 0.015) -> Rhythm:
    def beats_s(seed: int) -> Floats:
        lengths = np.resize(pattern, _BEATS) * np.random.default_rng(seed).lognormal(
            0, scatter, _BEATS
        )
        return np.asarray(np.cumsum(60 / _RATES_BPM[seed] * lengths) - 1)

    return beats_s


def _record_100(seed: int) -> Floats:
    beats_s = labelled_beats_s() - _RECORD_STARTS_S[seed]
    return np.compress(np.abs(beats_s) < 2 * _DURATION_S, beats_s)


RHYTHMS: dict[str, Rhythm] = {
    "Record 100": _record_100,
    "Sinus arrhythmia, 20%": _repeating(*(1 + 0.2 * np.sin(np.arange(8) * np.pi / 4))),
    "Random intervals, 22%": _repeating(1, scatter=0.22),
    "Bigeminy": _repeating(0.65, 1.35),
    "Trigeminy": _repeating(1, 0.6, 1.4),
    "A pause in every nine": _repeating(*[1] * 8, 2),
    "An extra beat in every nine": _repeating(*[1] * 7, 0.5, 0.5),
}


def scores_of(rhythm: str, seed: int, noise_levels: float) -> Scores:
    beats_s = tuple(RHYTHMS[rhythm](seed).tolist())
    scene = Scene(duration_s=_DURATION_S, seed=seed, beats_s=beats_s, noise_levels=noise_levels)
    estimate = estimate_traces(simulate_traces(scene, rows=2), get_method("fused"))
    windows = estimate.windows
    return Scores.of(estimate.rates, Heart.of(scene).mean_bpm(windows.start_s, windows.end_s))


def report() -> None:
    seeds = range(len(_RATES_BPM))
    rows = (
        [
            name,
            *Scores.joined(scores_of(name, s, noise) for s in seeds for noise in (3, 25)).cells(),
        ]
        for name in RHYTHMS
    )
    print_table("Irregular rhythms", ("Rhythm", *COLUMNS), rows)
