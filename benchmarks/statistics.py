"""Whether `compare` is right as often as it says: `python -m benchmarks.statistics [PART ...]`.

Simulated cohorts give the rejection rates and coverages. Real recordings give the error of a
phase's rate, and the rejection rate with real noise and losses.
"""

import argparse
import shutil
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_table
from benchmarks.recordings import Referenced, camera_traces, rates_of, ubfc_with_frame_times
from benchmarks.statistics_designs import (
    PLANS,
    Effects,
    Plan,
    design_of,
    observations_of,
    simulate_cohort,
)
from pulsemill.comparison.contrasts import DEFAULT_MIN_COVERAGE, Contrasts
from pulsemill.comparison.design import Design
from pulsemill.comparison.observations import Observation, RecordingKey
from pulsemill.comparison.responses import Response, response_table
from pulsemill.comparison.tidy import SCRIPT_FILE, TIDY_FILE, mixed_model_script, tidy_table
from pulsemill.formats import render
from rppg.arrays import Floats, Ints
from rppg.estimation import estimate_traces
from rppg.evaluation.metrics import finite_mean
from rppg.evaluation.phases import PhaseMeter
from rppg.evaluation.responses import AFTER_S, BASELINE_S, TIMES_S, measure_responses
from rppg.evaluation.statistics.concordance import concordance
from rppg.evaluation.statistics.errors import WindowSums, accuracy, paired_test
from rppg.evaluation.statistics.intervals import Interval
from rppg.evaluation.statistics.means import independent_difference, mean_interval
from rppg.evaluation.timeline import Instant, Timeline
from rppg.methods import get_method
from schemas.analysis import Band

ALPHA = 0.05
PLANTED = Effects(task_bpm=8, interaction_bpm=4, age_bpm_per_year=0.2)
_COHORTS = 1000
_MODEL_COHORTS = 200
_SIZES = (5, 8, 20, 100)
_WINDOWS = 51
_ERRORS = {
    "mae_bpm": "MAE",
    "rmse_bpm": "RMSE",
    "pte6_pct": "Within 6",
    "pearson_r": "r",
    "bias_bpm": "Bias",
    "loa_high_bpm": "Upper limit",
}
# Fits the script's model in each folder given, and prints the p-values of phase and interaction.
_FIT_MANY = f"""
for (folder in commandArgs(TRUE)) {{
  setwd(folder)
  capture.output(suppressWarnings(suppressMessages(source("{SCRIPT_FILE}"))))
  cat(anova(model)[c("phase", "phase:x"), "Pr(>F)"], "\\n")
}}
"""


def cohort_results(plan: Plan, effects: Effects, seed: int) -> dict[str, Interval]:
    """One cohort's estimates. The task's is within the placebo arm, where nothing else acts."""
    random = np.random.default_rng(seed)
    sessions = list(simulate_cohort(plan, effects._replace(age_bpm_per_year=0), random))
    by_arm = Contrasts(observations_of(plan, sessions, "arm"), design_of(plan, "arm"), "")
    sessions = list(simulate_cohort(plan, effects._replace(interaction_bpm=0), random))
    by_age = Contrasts(observations_of(plan, sessions, "age"), design_of(plan, "age"), "")
    pooled = Contrasts(observations_of(plan, sessions, None), design_of(plan), "")
    return {
        "rate": mean_interval(by_arm.cells["placebo", plan.phases[0]].levels.values),
        "change": by_arm.changes[0].video.result.estimate,
        "pooled change": pooled.changes[0].video.result.estimate,
        "groups": by_arm.between_groups[-1].video.result.estimate,
        "d": by_arm.between_groups[-1].video.result.effect_size,
        "slope": by_age.slopes[-1].video.result.estimate,
    }


def coverage(intervals: Iterable[Interval], truth: float) -> float:
    """The share of the intervals that hold the truth, among those that exist."""
    _, low, high = np.transpose(list(intervals))
    return float(np.mean(((low <= truth) & (truth <= high))[np.isfinite(low)]))


def _designs() -> None:
    null_rows, planted_rows = [], []
    for name, plan in PLANS.items():
        null = [cohort_results(plan, Effects(), seed) for seed in range(_COHORTS)]
        truths = {"rate": 70, "change": 0, "pooled change": 0, "groups": 0, "d": 0, "slope": 0}
        missed = [1 - coverage((each[key] for each in null), truths[key]) for key in truths]
        null_rows.append([name, *(f"{100 * share:.1f}" for share in missed)])
        planted = [cohort_results(plan, PLANTED, seed) for seed in range(_COHORTS // 4)]
        planted_rows.append([name])
        for key, truth in zip(("change", "groups", "slope"), PLANTED, strict=True):
            mean = np.nanmean([each[key].value for each in planted])
            covered = coverage((each[key] for each in planted), truth)
            planted_rows[-1].append(f"{mean:.3g} ({covered:.0%})")
    header = (
        "Design",
        "`rates`",
        "`changes`",
        "`changes`, arms pooled",
        "`groups`",
        "d",
        "`slopes`",
    )
    print_table("Null cohorts whose 95% interval misses the truth, %", header, null_rows)
    header_of_planted = ("Design", "Task, 8", "Interaction, 4", "Slope, 0.2")
    print_table("Mean estimate of a planted effect, and coverage", header_of_planted, planted_rows)
    print_table(
        "Cohorts whose interval of d holds the true d, %",
        ("Subjects", "Ratio of SDs", "d = 0", "d = 0.8", "d = 2"),
        (
            [f"{few} and {many}", sd, *(_d_coverage(few, many, sd, d) for d in (0, 0.8, 2))]
            for few, many, sd in ((8, 8, 1), (8, 32, 1), (8, 32, 3), (32, 8, 3))
        ),
    )


def _d_coverage(first: int, second: int, first_sd: int, d: float) -> str:
    random, mean = np.random.default_rng(0), d * np.sqrt((first_sd**2 + 1) / 2)
    tests = (
        independent_difference(random.normal(mean, first_sd, first), random.normal(0, 1, second))
        for _ in range(_COHORTS)
    )
    return f"{100 * coverage((test.effect_size for test in tests), d):.0f}"


def _mixed_models() -> None:
    if not (rscript := shutil.which("Rscript")):
        print("\nThe mixed models need R, with lme4 and lmerTest.")
        return
    rows = []
    for name, plan in PLANS.items():
        with tempfile.TemporaryDirectory() as parent:
            folders = [Path(parent, str(seed)) for seed in range(_MODEL_COHORTS)]
            for seed, folder in enumerate(folders):
                _export_null_cohort(plan, seed, folder)
            printed = subprocess.check_output([rscript, "-e", _FIT_MANY, *folders], text=True)
        p_values = np.loadtxt(printed.splitlines())
        rows.append([name, *(f"{100 * share:.1f}" for share in (p_values < ALPHA).mean(axis=0))])
    print_table(
        "Null cohorts that the R script rejects, %", ("Design", "Phase", "Phase by arm"), rows
    )


def _export_null_cohort(plan: Plan, seed: int, folder: Path) -> None:
    sessions = list(simulate_cohort(plan, Effects(), np.random.default_rng(seed)))
    observations = observations_of(plan, sessions, "arm")
    contrasts = Contrasts(observations, design_of(plan, "arm"), "fused")
    arms = {each.recording.position: each.recording.group for each in observations}
    covariates = {"arm": [arms[position] for position in sorted(arms)]}
    folder.mkdir()
    (folder / TIDY_FILE).write_text(render(tidy_table([contrasts], covariates).numbers, "csv"))
    (folder / SCRIPT_FILE).write_text(mixed_model_script(contrasts, covariates))


def _window_sums(reference_bpm: Floats, error_bpm: Floats) -> WindowSums:
    """From (subject, window) arrays."""
    terms = {
        **dict.fromkeys(("referenced", "scored"), np.ones_like(error_bpm)),
        "within6": np.abs(error_bpm) < 6,
        "absolute_error": np.abs(error_bpm),
        "error": error_bpm,
        "error_squared": error_bpm**2,
        "reference": reference_bpm,
        "reference_squared": reference_bpm**2,
        "error_by_reference": error_bpm * reference_bpm,
    }
    subject = np.arange(len(error_bpm))
    return WindowSums(subject, subject, {name: term.sum(axis=1) for name, term in terms.items()})


def _two_equal_methods(subjects: int, log_sd: float, seed: int) -> list[WindowSums]:
    """Each subject's errors have a log-normal size, which varies a little by method, and a bias."""
    random, shape = np.random.default_rng(seed), (subjects, _WINDOWS)
    size_bpm = 2 * random.lognormal(0, log_sd, (subjects, 1))
    reference_bpm = random.normal(random.normal(75, 12, (subjects, 1)), 3, shape)
    return [
        _window_sums(reference_bpm, sd * random.normal(random.normal(0, 0.5, sd.shape), 1, shape))
        for sd in size_bpm * random.lognormal(0, 0.2, (2, subjects, 1))
    ]


def _error_rows() -> Iterator[list[object]]:
    for log_sd in (0.3, 1):
        # Pooling the population into five subjects keeps its metrics, and spares the resampling.
        truth = accuracy(_in_five_parts(_two_equal_methods(100_000, log_sd, _COHORTS)[0]))
        truth["bias_bpm"] = Interval(0)
        for subjects in _SIZES:
            cohorts = [_two_equal_methods(subjects, log_sd, s) for s in range(_COHORTS // 2)]
            errors = [accuracy(first) for first, _ in cohorts]
            pairs = [paired_test(*methods) for methods in cohorts]
            shares = [coverage((e[name] for e in errors), truth[name].value) for name in _ERRORS]
            shares.append(coverage((pair.difference_bpm for pair in pairs), 0))
            rejected = np.mean([pair.p_value < ALPHA for pair in pairs])
            percents = (f"{100 * share:.0f}" for share in shares)
            yield [f"{log_sd:g}", subjects, *percents, f"{100 * rejected:.1f}"]


def _in_five_parts(population: WindowSums) -> WindowSums:
    return WindowSums(population.recording, population.subject % 5, population.sums)


def _concordance_rows() -> Iterator[list[object]]:
    """The video adds a bias of 1 and noise to a true value with an SD of 10."""
    random = np.random.default_rng(0)
    for noise in (2, 8):
        truth = 2 * 10**2 / (2 * 10**2 + noise**2 + 1)
        for subjects in _SIZES:
            found = [
                concordance(true + random.normal(1, noise, subjects), true, np.arange(subjects))
                for true in random.normal(70, 10, (_COHORTS // 2, subjects))
            ]
            shares = map(coverage, zip(*found, strict=True), (truth, truth, 1))
            yield [truth, subjects, *(f"{100 * share:.0f}" for share in shares)]


def _errors() -> None:
    header = ("Log SD", "Subjects", *_ERRORS.values(), "MAE difference", "Wilcoxon rejects")
    print_table("Cohorts whose 95% interval holds the truth, %", header, _error_rows())
    header = ("True value", "Subjects", "ICC", "CCC", "Bias")
    print_table("The same for concordance, %", header, _concordance_rows())


@cache
def real_meters() -> dict[str, list[tuple[str, PhaseMeter]]]:
    """By dataset: each recording's subject, and its estimate by `fused` beside its finger PPG."""

    def meter(recording: Referenced) -> tuple[str, PhaseMeter]:
        estimate = estimate_traces(recording.traces, get_method("fused"))
        subject = recording.name.split("-")[0]
        return subject, PhaseMeter(estimate, recording.reference, Timeline(), Band())

    datasets = {
        "PURE": camera_traces("pure"),
        "UBFC-rPPG": camera_traces("ubfc"),
        "UBFC-rPPG, compressed": ubfc_with_frame_times(),
    }
    return {name: list(map(meter, recordings)) for name, recordings in datasets.items()}


def _phase_errors_bpm(meter: PhaseMeter, length_s: float) -> Iterator[tuple[float, float]]:
    """For half-overlapping phases: the errors of the count, and of the mean over windows."""
    estimate = meter.estimate
    windows, rates = estimate.windows, estimate.rates
    for start_s in np.arange(estimate.start_s, estimate.end_s - length_s, length_s / 2):
        rate = meter.rate(start_s, start_s + length_s)
        if np.isfinite(rate.reference_bpm):
            inside = (windows.start_s >= start_s) & (windows.end_s <= start_s + length_s)
            both_bpm = np.array([rate.hr_bpm, finite_mean(rates.hr_bpm[inside & rates.reliable])])
            is_kept = rate.reliable_share >= DEFAULT_MIN_COVERAGE
            yield tuple(np.abs(both_bpm - rate.reference_bpm)) if is_kept else (np.nan, np.nan)


def _real_null_rejections(length_s: float, subjects: int = 12) -> float:
    """The share of cohorts that reject, when real recordings are cut up and labelled at random."""
    rows: dict[str, list[dict[str, Any]]] = {}
    for subject, meter in (*real_meters()["PURE"], *real_meters()["UBFC-rPPG"]):
        starts_s = np.arange(0, meter.estimate.end_s - length_s, length_s)
        rows[subject] = [
            vars(meter.rate(s, s + length_s)) | {"start_s": s, "end_s": s + length_s}
            for s in starts_s
        ]
    random, design, p_values = np.random.default_rng(0), Design(("rest", "task"), "rest"), []
    for _ in range(_COHORTS):
        observations = [
            Observation(RecordingKey(0, name, name, name, ()), phase, row)
            for name in random.choice(list(rows), subjects, replace=False)
            for phase, row in zip(_random_phases(len(rows[name]), random), rows[name], strict=True)
        ]
        p_values.append(Contrasts(observations, design, "").changes[0].video.result.p_value)
    return float(np.mean(np.array(p_values) < ALPHA))


def _random_phases(count: int, random: np.random.Generator) -> list[str]:
    phases = np.resize(random.permutation(["rest", "task"]), count)
    return list(map(str, random.permutation(phases)))


def _real_null_responses(subjects: int = 12, events: int = 8) -> tuple[float, float]:
    """With events at random times: the share of steps that reject, and of tables after Holm's."""
    meters = list(dict([*real_meters()["PURE"], *real_meters()["UBFC-rPPG"]]).values())
    random, steps, tables = np.random.default_rng(0), [], []
    for _ in range(_COHORTS // 2):
        changes_bpm = []
        for drawn in random.choice(len(meters), subjects, replace=False):
            onsets_s = random.uniform(BASELINE_S, meters[drawn].estimate.end_s - AFTER_S, events)
            timeline = Timeline(instants=tuple(Instant("", onset_s) for onset_s in onsets_s))
            found = measure_responses(timeline, meters[drawn].video_count, None)
            changes_bpm.append(list(map(finite_mean, found.change_bpm.reshape(events, -1).T)))
        means_bpm = np.array(changes_bpm)
        counts = np.isfinite(means_bpm).astype(np.intp)
        response = Response("", "", "", TIMES_S, [], counts, counts, means_bpm, means_bpm)
        table = response_table([response], None).numbers
        steps += [p_value < ALPHA for p_value in table["p_value"] if p_value is not None]
        tables.append(any(p_holm is not None and p_holm < ALPHA for p_holm in table["p_holm"]))
    return float(np.mean(steps)), float(np.mean(tables))


def _real_error_coverage(subjects: int) -> list[object]:
    """Coverage in cohorts drawn from the real people, whose pooled errors are the truth."""
    of_subject = defaultdict(list)
    for subject, meter in (*real_meters()["PURE"], *real_meters()["UBFC-rPPG"]):
        assert meter.reference is not None
        reference_bpm = rates_of(meter.reference, meter.estimate.windows)
        both_bpm = np.array([reference_bpm, meter.estimate.rates.hr_bpm - reference_bpm])
        of_subject[subject].append(both_bpm[:, np.isfinite(both_bpm[1])])
    each = [_window_sums(*np.hstack(parts)[:, None]).sums for parts in of_subject.values()]
    sums = {name: np.concatenate([person[name] for person in each]) for name in each[0]}

    def errors(drawn: Ints) -> dict[str, Interval]:
        index = np.arange(len(drawn))
        return accuracy(WindowSums(index, index, {name: sums[name][drawn] for name in sums}))

    truth = errors(np.arange(len(each)))
    cohorts = list(map(errors, np.random.default_rng(0).integers(0, len(each), (500, subjects))))
    shares = (coverage((found[name] for found in cohorts), truth[name].value) for name in _ERRORS)
    return [subjects, *(f"{100 * share:.0f}" for share in shares)]


def _real() -> None:
    rows = []
    for name, meters in real_meters().items():
        for length_s in (4, 20, 40):
            errors = [e for _, meter in meters for e in _phase_errors_bpm(meter, length_s)]
            counted_bpm, by_windows_bpm = np.transpose(errors)
            kept = f"{100 * np.isfinite(counted_bpm).mean():.0f}"
            by_windows = finite_mean(by_windows_bpm) if length_s > 10 else ""
            rows.append([name, length_s, len(errors), kept, finite_mean(counted_bpm), by_windows])
    header = ("Data", "Phase, s", "Phases", "Kept, %", "MAE, counted", "MAE, mean of windows")
    print_table("A phase's rate against the finger's, in bpm", header, rows)
    rejected = _real_null_rejections(4), _real_null_rejections(20), *_real_null_responses()
    print_table(
        "Cohorts of 12 real people with random labels that reject, %",
        ("Trials of 4 s", "Phases of 20 s", "A step of `responses`", "Any step, corrected"),
        [[f"{100 * share:.1f}" for share in rejected]],
    )
    title = "Cohorts of real people whose 95% interval holds the errors of all, %"
    print_table(title, ("Subjects", *_ERRORS.values()), map(_real_error_coverage, (8, 20)))


def main() -> None:
    parts = {"designs": _designs, "models": _mixed_models, "errors": _errors, "real": _real}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
