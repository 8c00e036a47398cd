from dataclasses import replace

import numpy as np
import pytest

from rppg.estimation import estimate_traces
from rppg.evaluation.phases import measure_phase
from rppg.evaluation.timeline import Stretch, Timeline
from rppg.methods import get_method
from rppg.simulation.time_course import Heart
from rppg.simulation.traces import simulate_traces
from schemas.analysis import Band
from schemas.simulation import Scene

SCENE = Scene(duration_s=40, rate_bpm=60, end_rate_bpm=100)


def measured(estimate, start_s, end_s):
    return measure_phase(Stretch("task", start_s, end_s), Timeline(), estimate, None, Band())


@pytest.fixture(scope="module")
def estimates():
    traces = simulate_traces(SCENE)
    return {name: estimate_traces(traces, get_method(name)) for name in ("fused", "pos")}


@pytest.mark.parametrize(
    ("method", "end_s", "source"),
    [("fused", 30, "beats"), ("pos", 30, "windows"), ("fused", 16, "beats"), ("pos", 16, "beats")],
)
def test_a_phase_has_its_own_true_rate(estimates, method, end_s, source):
    figures = measured(estimates[method], 10, end_s)
    assert figures.rate_from == source
    assert figures.hr_bpm == pytest.approx(Heart.of(SCENE).mean_bpm(10, end_s), abs=1)


def test_what_is_not_reliable_gives_no_rate(estimates):
    estimate = estimates["fused"]
    early = estimate.rates.reliable & (estimate.windows.end_s <= 15)
    estimate = replace(estimate, rates=replace(estimate.rates, reliable=early))
    late, whole = measured(estimate, 20, 40), measured(estimate, 0, 40)
    assert (np.isnan(late.hr_bpm), late.reliable_share, late.rate_from) == (True, 0, None)
    assert whole.hr_bpm == pytest.approx(Heart.of(SCENE).mean_bpm(0, 15), abs=1)
    assert whole.reliable_share == pytest.approx(6 / 31)
