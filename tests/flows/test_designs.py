"""Planted effects come out of `compare` in ordinary designs, and absent ones do not."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.statistics import PLANTED, cohort_results, coverage
from benchmarks.statistics_designs import PLANS, Effects, simulate_cohort
from pulsemill import compare
from tests.support.designs import film_cohort
from tests.support.studies import run_here

COHORTS = 60


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_planted_effects_are_estimated_without_bias(plan):
    results = [cohort_results(plan, PLANTED, seed) for seed in range(COHORTS // 2)]
    for key, truth in zip(("change", "groups", "slope"), PLANTED, strict=True):
        estimates = np.array([each[key].value for each in results])
        assert estimates.mean() == pytest.approx(
            truth, abs=3.5 * estimates.std() / len(results) ** 0.5
        )
        assert estimates.std() < truth


def test_null_cohorts_reject_at_about_five_percent_in_every_table():
    results = [
        cohort_results(plan, Effects(), COHORTS * number + seed)
        for number, plan in enumerate(PLANS.values())
        for seed in range(COHORTS)
    ]
    for key in results[0]:
        missed = 1 - coverage((each[key] for each in results), 70 if key == "rate" else 0)
        assert 0.02 < missed < 0.08, key


@pytest.mark.parametrize(
    "name",
    [
        "Two sessions, a video for each phase",
        "Two sessions, phases lost in one",
        "Blocks",
        "Short trials",
    ],
)
def test_filmed_cohorts_give_the_changes_of_their_true_beats(tmp_path, name):
    plan = replace(PLANS[name], subjects=(2, 2) if PLANS[name].is_crossover else (1, 1))
    sessions = list(
        simulate_cohort(replace(plan, lost=(0, 0)), Effects(8), np.random.default_rng(1))
    )
    if any(plan.lost):
        sessions[-1] = sessions[-1]._replace(is_lost=[False, True])
    truth = film_cohort(tmp_path, plan, sessions)
    study = run_here(tmp_path / "manifest.csv", tmp_path / "study", methods="fused")

    levels = truth.pivot_table("hr_bpm", ["arm", "subject"], "phase")
    true_bpm = levels.task - levels[plan.phases[0]]
    pooled, by_arm = compare(study, baseline=None), compare(study, "arm")
    (change,) = pooled.changes.to_pylist()
    assert (change["phase"], change["against"]) == ("task", plan.phases[0])
    expected_bpm = true_bpm.groupby("subject").mean().mean()
    assert change["difference_bpm"] == pytest.approx(expected_bpm, abs=0.5)
    found_bpm = by_arm.changes["difference_bpm"].to_pylist()
    assert found_bpm == pytest.approx(list(true_bpm.groupby("arm").mean()), abs=0.5)
    assert change["occurrences_lost"] == truth.hr_bpm.isna().sum()
    is_warned = any("Losses differ between phases: 'task'" in note for note in pooled.notes)
    assert is_warned == any(plan.lost)
    if not any(plan.lost):
        assert pooled.rates["unreliable_share"].to_pylist() == [0, 0]
