"""Mitsuhashi et al. (2018): under fluctuating light two infrared bands work, and one does not."""

from dataclasses import replace

import numpy as np

from benchmarks.claims.filming import filmed_traces
from benchmarks.common import print_table
from rppg.estimation import estimate_traces
from rppg.evaluation.metrics import aer_pct
from rppg.method import AnyMethod
from rppg.methods import single_band, two_band
from rppg.simulation.time_course import TimeCourse
from rppg.traces import Traces
from schemas.model import Model
from schemas.simulation import Scene

RECORDINGS = 4
DURATION_S = 40
PULSE_PCT = 0.2
FLICKER_PCT = 2.0
RUNS: dict[str, tuple[AnyMethod, Model | None, str]] = {
    "780 nm": (single_band.METHOD, single_band.SingleBandOptions(band="first"), "forehead"),
    "900 nm": (single_band.METHOD, single_band.SingleBandOptions(band="second"), "forehead"),
    "Two-band": (two_band.METHOD, None, "forehead"),
    "Two-band as published": (two_band.METHOD, two_band.METHOD.published_options, "rectangle"),
}
SCHEMES = ("forehead", "rectangle")
STEADY, FLUCTUATING, COLOURED = "Steady", "Fluctuating", "Fluctuating 10% more at 900 nm"
PUBLISHED_AER_PCT = {STEADY: "8.17 / 6.98 / 0.45", FLUCTUATING: "18.66 / 29.56 / 3.73"}


def errors_pct(traces: dict[str, Traces], course: TimeCourse) -> list[float]:
    true_bpm = np.atleast_1d(course.heart.mean_bpm(0, DURATION_S))
    estimates = (
        estimate_traces(traces[scheme], method, method.published, options)
        for method, options, scheme in RUNS.values()
    )
    return [aer_pct(estimate.rates.hr_bpm, true_bpm) for estimate in estimates]


def main() -> None:
    errors: dict[str, list[list[float]]] = {STEADY: [], FLUCTUATING: [], COLOURED: []}
    for seed in range(RECORDINGS):
        scene = Scene(seed=seed, modality="two-band", duration_s=DURATION_S, pulse_pct=PULSE_PCT)
        course = TimeCourse.of(scene)
        errors[STEADY].append(errors_pct(filmed_traces(scene, *SCHEMES), course))
        lit = filmed_traces(scene.model_copy(update={"flicker_pct": FLICKER_PCT}), *SCHEMES)
        errors[FLUCTUATING].append(errors_pct(lit, course))
        tint = 1 + np.outer(course.flicker, [0, 0.1 * FLICKER_PCT / 100])[:, None]
        tinted = {name: replace(each, values=each.values * tint) for name, each in lit.items()}
        errors[COLOURED].append(errors_pct(tinted, course))
    print_table(
        f"Two bands against one, as AER in %: {RECORDINGS} simulated {DURATION_S} s recordings a "
        f"row, with a pulse of {PULSE_PCT}% and {FLICKER_PCT:g}% flicker within the band",
        ["Light", *RUNS, "Published: 780 / 900 / two-band"],
        [
            [light, *np.mean(found, axis=0), PUBLISHED_AER_PCT.get(light, "")]
            for light, found in errors.items()
        ],
    )
