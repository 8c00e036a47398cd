"""Nowara et al. (2018): SparsePPG withstands corrupted regions better than distancePPG, and
a narrow infrared band withstands lamps that go on and off."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.common import print_table
from benchmarks.recordings import PLAIN_MEAN
from rppg.arrays import Floats
from rppg.dsp.filters import moving_mean
from rppg.estimation import estimate_traces
from rppg.evaluation.metrics import agreement
from rppg.method import AnyMethod
from rppg.methods import distanceppg, sparseppg
from rppg.simulation.time_course import Heart
from rppg.simulation.traces import simulate_traces
from rppg.traces import Traces
from schemas.model import Model
from schemas.simulation import Scene

RECORDINGS = 6
SCENE = Scene(modality="mono", duration_s=30, pulse_pct=0.1, noise_levels=6)
ROWS, COLUMNS, CORRUPTED = 8, 6, 12
PUBLISHED = ("", "13.6 / 79.7", "14.7 / 77.7", "")

# From the frames' times (time, 1) to levels (time, corrupted region).
Corruption = Callable[[Floats, np.random.Generator], Floats]


def _bursts(time_s: Floats, random: np.random.Generator) -> Floats:
    """Each region is loud for one second in five, as when it crosses an edge."""
    loud = (time_s + random.uniform(0, 5, CORRUPTED)) % 5 < 1
    return 15 * loud * random.normal(size=loud.shape)


def _rhythm(amplitude: float) -> Corruption:
    """The regions share a rhythm that is not the pulse, as when the jaw moves."""
    return lambda time_s, random: (
        amplitude
        * random.uniform(0.5, 1.5, CORRUPTED)
        * np.sin(2 * np.pi * random.uniform(110, 150) / 60 * time_s)
    )


CORRUPTIONS: dict[str, Corruption] = {
    "None": _rhythm(0),
    "Bursts of noise, sd 15 levels": _bursts,
    "A shared rhythm of 1 level": _rhythm(1),
    "A shared rhythm of 3 levels": _rhythm(3),
    "A shared rhythm of 10 levels": _rhythm(10),
}


METHODS: dict[str, tuple[AnyMethod, Model | None]] = {
    "SparsePPG": (sparseppg.METHOD, None),
    "As published": (sparseppg.METHOD, sparseppg.METHOD.published_options),
    "distancePPG": (distanceppg.METHOD, None),
    "Plain mean": (PLAIN_MEAN, None),
}
# The room's lamps, as a share of the light that the camera sees, and the paper's plain mean. How
# much of them passes a narrow filter depends on the lamp, so several shares are tried.
LAMPS = {
    "Colour camera: 30%": ("rgb", 0.3, "26.1 / 0"),
    "940 nm: 3%": ("mono", 0.03, ""),
    "940 nm: 0.3%": ("mono", 0.003, ""),
    "940 nm: 0.03%": ("mono", 0.0003, "2.4 / 95.1"),
}
# Between one switching and the next; and how long a lamp takes to light.
SWITCHED_EVERY_S, RISE_S = (0.3, 1.5), 0.15


def corrupted(scene: Scene, corruption: Corruption) -> Traces:
    traces, random = simulate_traces(scene, ROWS, COLUMNS), np.random.default_rng(scene.seed)
    values = traces.values.copy()
    chosen = random.choice(ROWS * COLUMNS, CORRUPTED, replace=False)
    values[:, chosen, 0] += corruption(traces.time_s[:, None], random)
    return replace(traces, values=values)


def switched(scene: Scene, share: float) -> Traces:
    """Lamps go on and off at random."""
    traces, random = simulate_traces(scene, ROWS, COLUMNS), np.random.default_rng(scene.seed)
    switches = math.ceil(scene.duration_s / SWITCHED_EVERY_S[0])
    switches_s = random.uniform(*SWITCHED_EVERY_S, switches).cumsum()
    is_off = np.searchsorted(switches_s, traces.time_s) % 2
    dimmed = share * moving_mean(is_off.astype(float), round(RISE_S * scene.fps))
    return replace(traces, values=traces.values * (1 - dimmed[:, None, None]))


def scores(scene: Scene, film: Callable[[Scene], Traces]) -> Iterator[str]:
    """Of each of `METHODS`, in SparsePPG's windows."""
    scenes = [scene.model_copy(update={"seed": seed}) for seed in range(RECORDINGS)]
    recordings = [(film(each), Heart.of(each)) for each in scenes]
    for method, options in METHODS.values():
        hr_bpm, true_bpm = [], []
        for traces, heart in recordings:
            estimate = estimate_traces(traces, method, sparseppg.METHOD.published, options)
            hr_bpm.append(estimate.rates.hr_bpm)
            true_bpm.append(heart.mean_bpm(estimate.windows.start_s, estimate.windows.end_s))
        found = agreement(np.concatenate(hr_bpm), np.concatenate(true_bpm))
        yield (
            "no rate"
            if math.isnan(found.rmse_bpm)
            else f"{found.rmse_bpm:.1f} / {found.pte6_pct:.1f}"
        )


def main() -> None:
    rows = [
        [name, *scores(SCENE, partial(corrupted, corruption=corruption))]
        for name, corruption in CORRUPTIONS.items()
    ]
    print_table(
        f"SparsePPG with {CORRUPTED} of {ROWS * COLUMNS} regions corrupted, as RMSE in bpm / PTE6 "
        f"in %: {RECORDINGS} simulated infrared traces of {SCENE.duration_s:g} s a row, with a "
        f"pulse of {SCENE.pulse_pct}%",
        ["Corruption", *METHODS],
        [["Published: twelve people, infrared", *PUBLISHED], *rows],
    )
    rows = []
    for camera, (modality, share, published) in LAMPS.items():
        scene = SCENE.model_copy(update={"modality": modality})
        rows.append([camera, *scores(scene, partial(switched, share=share)), published])
    print_table(
        "Lamps that go on and off, on the same traces uncorrupted",
        ["Camera: the lamps' share of its light", *METHODS, "Published plain mean"],
        rows,
    )
