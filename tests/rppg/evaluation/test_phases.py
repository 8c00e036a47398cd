from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.estimation import estimate_traces
from rppg.evaluation.phases import PhaseMeter
from rppg.evaluation.responses import TIMES_S, measure_responses
from rppg.evaluation.timeline import Instant, Stretch, Timeline
from rppg.methods import get_method
from rppg.reference import Reference
from rppg.simulation.traces import simulate_traces
from schemas.analysis import Band
from schemas.simulation import Scene
from tests.support.designs import beats_at, with_reliable
from tests.support.sessions import counted_bpm

# The rate peaks in the middle, where a mean over windows would put too much weight.
BEATS_S = beats_at(lambda time_s: np.interp(time_s, (0, 20, 40), (66, 96, 66)), 40)
FINGER = Reference("intervals", BEATS_S[1:], np.diff(BEATS_S))


def meter(estimate, reference=None, **events):
    return PhaseMeter(estimate, reference, Timeline(**events), Band())


@pytest.fixture(scope="module")
def estimates():
    traces = simulate_traces(Scene(duration_s=40, beats_s=tuple(BEATS_S)))
    return {name: estimate_traces(traces, get_method(name)) for name in ("fused", "pos")}


@pytest.mark.parametrize("method", ["fused", "pos"])
def test_every_second_of_a_phase_weighs_the_same(estimates, method):
    rate = meter(estimates[method], FINGER).rate(0, 40)
    true_bpm = counted_bpm(BEATS_S, 0, 40)
    assert estimates[method].rates.hr_bpm.mean() > true_bpm + 2
    assert (rate.hr_bpm, rate.reference_bpm) == pytest.approx((true_bpm, true_bpm), abs=0.3)
    assert rate.reliable_share == pytest.approx(1)


@given(st.floats(2, 30), st.floats(1, 8))
def test_a_clean_trial_of_any_length_has_its_true_rate(estimates, start_s, length_s):
    rate = meter(estimates["fused"]).rate(start_s, start_s + length_s)
    assert rate.hr_bpm == pytest.approx(counted_bpm(BEATS_S, start_s, start_s + length_s), abs=1)
    assert rate.reliable_share == pytest.approx(1, abs=1e-5)


def test_only_reliable_time_counts(estimates):
    measured = meter(with_reliable(estimates["fused"], lambda centre_s: centre_s <= 10))
    late, whole = measured.row(Stretch("task", 20, 40)), measured.rate(0, 40)
    assert (np.isnan(late["hr_bpm"]), late["reliable_share"], late["rate_from"]) == (True, 0, None)
    assert whole.hr_bpm == pytest.approx(counted_bpm(BEATS_S, 0, 10.5), abs=0.7)
    assert whole.reliable_s == pytest.approx(10.5, abs=0.5)


def test_the_references_variability_does_not_depend_on_what_the_video_saw(estimates):
    traces = simulate_traces(Scene(duration_s=40, beats_s=tuple(BEATS_S)))
    brief = estimate_traces(traces.cut(slice(12 * 30)), get_method("pos"))
    true_ms = 1000 * np.diff(BEATS_S[(BEATS_S > 0) & (BEATS_S < 40)]).std(ddof=1)
    phase = Stretch("task", 0, 40)
    assert meter(brief, FINGER).row(phase)["reference_sdnn_ms"] == pytest.approx(true_ms, rel=0.01)
    untimed = replace(FINGER, has_beat_timing=False)
    assert np.isnan(meter(estimates["pos"], untimed).row(phase)["reference_sdnn_ms"])


def test_the_beats_that_an_exclusion_cuts_are_not_unreliable_time(estimates):
    exclusions = Stretch("", 10, 30), Stretch("", 25, 33)
    rate = meter(estimates["fused"], FINGER, exclusions=exclusions).rate(0, 40)
    true_bpm = (10 * counted_bpm(BEATS_S, 0, 10) + 7 * counted_bpm(BEATS_S, 33, 40)) / 17
    assert (rate.excluded_s, rate.reliable_s) == pytest.approx((23, 17))
    assert (rate.hr_bpm, rate.reference_bpm) == pytest.approx((true_bpm, true_bpm), abs=0.4)


def test_a_response_is_the_counted_rate_less_that_before_the_event(estimates):
    instants = Instant("tone", 8), Instant("early", 0.5), Instant("late", 36)
    measured = meter(estimates["fused"], FINGER, instants=instants)
    found = measure_responses(measured.timeline, measured.video_count, measured.reference_count)
    early, tone, late = found.change_bpm.reshape(3, -1)
    true_bpm = counted_bpm(BEATS_S, 5, 8)
    steps_bpm = np.array([counted_bpm(BEATS_S, 7.75 + t, 8.25 + t) for t in TIMES_S])
    assert tone == pytest.approx(steps_bpm - true_bpm, abs=1)
    assert found.reference_change_bpm[found.event == "tone"] == pytest.approx(tone, abs=1.5)
    assert np.isnan(early).all()
    assert list(np.isnan(late)) == list(TIMES_S > 4)


@pytest.mark.parametrize(("names", "events"), [("abc", 0), ("aba", 3)])
def test_the_onsets_of_phases_are_events_only_where_phases_repeat(estimates, names, events):
    phases = tuple(Stretch(name, 10 * n, 10 * n + 10) for n, name in enumerate(names))
    measured = meter(estimates["fused"], phases=phases)
    found = measure_responses(measured.timeline, measured.video_count, None)
    assert len(found.time_s) == events * len(TIMES_S)
