"""Every outcome, the reference's contrast and event-related responses, from known beats."""

import shutil
import subprocess

import numpy as np
import pytest
import scipy

from pulsemill import UsageError, compare, write_report
from tests.support.designs import beats_at, film
from tests.support.reports import FORMULA, checked_report, svg_text
from tests.support.studies import command, run_here

PHASE_S = 64
TONES_S = (6.0, 18.5)  # at opposite phases of the breath
DIP_BPM = 6


def breath(time_s, number):
    """12 breaths a minute at rest, and 16 or more in the task."""
    breaths = (12 * time_s + (4 + number) * np.maximum(time_s - PHASE_S, 0)) / 60
    return np.sin(2 * np.pi * breaths + number)


def course_bpm(time_s, number):
    """The task raises the rate and halves the sinus arrhythmia."""
    in_task = scipy.special.expit(2 * (time_s - PHASE_S))
    arrhythmia_bpm = (5 + number / 2) * (1 - in_task / 2) * breath(time_s, number)
    dips = sum(np.exp(-(((time_s - onset_s - 2.5) / 1.5) ** 2)) for onset_s in TONES_S)
    return 62 + 4 * number + (6 + number) * in_task + arrhythmia_bpm - DIP_BPM * dips


BEATS_S = [beats_at(lambda t, n=n: course_bpm(t, n), 2 * PHASE_S) for n in range(4)]


def true_values(beats_s, start_s):
    beats_s = beats_s[(beats_s >= start_s) & (beats_s <= start_s + PHASE_S)]
    interval_ms = 1000 * np.diff(beats_s)
    return {
        "hr": 60_000 / interval_ms.mean(),
        "period": interval_ms.mean(),
        "sdnn": interval_ms.std(ddof=1),
        "rmssd": np.sqrt(np.mean(np.diff(interval_ms) ** 2)),
    }


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outcomes")
    tones = "".join(f"{onset_s},0,tone\n" for onset_s in TONES_S)
    phases = f"0,{PHASE_S},{FORMULA}\n{PHASE_S},{PHASE_S},task\n"
    (folder / "events.csv").write_text(f"onset,duration,trial_type\n{phases}{tones}")
    rows = ["traces,reference,subject,events_file,age,hr_reliable"]
    for number, beats_s in enumerate(BEATS_S):
        swell = lambda time_s, n=number: 1 + 0.2 * breath(time_s, n)  # noqa: E731
        film(folder / f"{number}.npz", beats_s, 2 * PHASE_S, fps=30, amplitude=swell)
        intervals = np.column_stack([beats_s[1:], 1000 * np.diff(beats_s)])
        np.savetxt(
            folder / f"{number}.csv", intervals, "%.4f", ",", header="time_s,rr_ms", comments=""
        )
        rows.append(f"{number}.npz,{number}.csv,s{number},events.csv,{20 + 10 * number},mine")
    (folder / "manifest.csv").write_text("\n".join(rows))
    return run_here(folder / "manifest.csv", folder / "study", methods="fused")


@pytest.mark.parametrize(
    ("outcome", "unit", "tolerance"),
    [("hr", "bpm", 0.03), ("period", "ms", 0.03), ("sdnn", "ms", 0.15), ("rmssd", "ms", 0.2)],
)
def test_video_and_reference_give_the_true_change(study, outcome, unit, tolerance):
    true = np.mean([true_values(b, PHASE_S)[outcome] - true_values(b, 0)[outcome] for b in BEATS_S])
    (change,) = compare(study, outcome=outcome).changes.to_pylist()
    assert (change["subjects"], change["reference_subjects"]) == (4, 4)
    assert change[f"difference_{unit}"] == pytest.approx(true, rel=tolerance)
    assert change[f"reference_difference_{unit}"] == pytest.approx(true, rel=0.05)


def test_hf_power_is_contrasted_as_its_logarithm(study):
    # If the rate r swings by a, the interval swings by a / r², and the power is the square of that.
    rest_bpm, task_bpm = (
        np.array([true_values(b, s)["hr"] for b in BEATS_S]) for s in (0, PHASE_S)
    )
    true = np.mean(2 * np.log(0.5 * (rest_bpm / task_bpm) ** 2))
    (change,) = compare(study, outcome="hf").changes.to_pylist()
    assert change["difference_ln_ms2"] == pytest.approx(true, abs=0.35)
    assert change["difference_ln_ms2"] == pytest.approx(
        change["reference_difference_ln_ms2"], abs=0.3
    )


def test_breathing_is_contrasted_by_phase(study):
    tidy = compare(study, outcome="breathing").tidy.to_pandas().query("breathing_reliable")
    true_bpm = 12 + (tidy.phase == "task") * (4 + (tidy.age - 20) / 10)
    assert set(tidy.phase) == {FORMULA, "task"}
    assert list(tidy.breathing_bpm) == pytest.approx(list(true_bpm), abs=1)


def test_the_tidy_table_has_each_value_beside_its_flag_and_interval(study):
    tidy = compare(study).tidy.to_pandas()
    for stem, unit in (("sdnn", "ms"), ("rmssd", "ms"), ("hf", "ln_ms2")):
        assert tidy[f"{stem}_reliable"].all()
        value, low, high = (
            tidy[f"{stem}{end}_{unit}"].astype(float) for end in ("", "_low", "_high")
        )
        assert ((low <= value) & (value <= high) & (low < high)).all()
    assert (set(tidy.hr_reliable), set(tidy.pulsemill_hr_reliable)) == ({"mine"}, {True})


def test_a_numeric_covariate_gets_a_slope(study):
    level, change = compare(study, by="age").slopes.to_pylist()
    assert (level["measure"], change["measure"]) == ("rate", "change")
    assert (level["slope_bpm"], change["slope_bpm"]) == pytest.approx((0.4, 0.1), abs=0.01)
    with pytest.raises(UsageError, match="Name it with --by"):
        compare(study).render(table="slopes")


def test_concordance_is_given_by_phase_and_for_the_change(study):
    comparison = compare(study)
    rows = comparison.concordance.to_pylist()
    assert [(row["phase"], row["measure"]) for row in rows] == [
        *((FORMULA, "rate"), ("task", "rate"), ("all phases", "rate")),
        ("task", "change"),
    ]
    assert min(row[name] for row in rows for name in ("icc", "ccc")) > 0.98
    assert "their intervals need 5 subjects" in " ".join(comparison.notes)


def test_responses_show_the_dip_after_each_tone(study):
    comparison = compare(study)
    means, by_subject = comparison.responses.to_pandas(), comparison.subject_responses.to_pandas()
    assert (set(means.event), set(means.events), set(np.diff(means.time_s))) == (
        {"tone"},
        {8},
        {0.5},
    )
    deepest = means.loc[means.change_bpm.idxmin()]
    assert deepest.time_s == pytest.approx(2.5, abs=1)
    assert deepest.change_bpm == pytest.approx(-DIP_BPM, abs=1.5)
    assert list(means.change_bpm) == pytest.approx(list(means.reference_change_bpm), abs=1)
    assert list(by_subject.groupby("time_s").change_bpm.mean()) == pytest.approx(
        list(means.change_bpm)
    )


def test_the_report_shows_outcomes_and_responses_and_describes_them(study):
    page = checked_report(write_report(study, pages=1))
    assert "tone (n = 4)" in svg_text(study / "report" / "figures" / "responses.svg")
    assert "ln ms²" in svg_text(study / "report" / "figures" / "rates-hf.svg")
    (timeline,) = study.glob("report/recordings/*timeline.svg")
    assert {"beats", "95% interval"} <= set(svg_text(timeline))
    for words in (
        "d_z = ",
        "of its own session",
        "Lin, L. I. (1989)",
        "Task Force",
        "only because",
    ):
        assert words in page.text


@pytest.mark.parametrize(
    ("options", "hint"), [({"outcome": "rmsd"}, "mean 'rmssd'"), ({"min_coverage": 50}, "0 to 1")]
)
def test_a_mistaken_option_is_explained(study, options, hint):
    with pytest.raises(UsageError, match=hint):
        compare(study, **options)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R, with lme4 and lmerTest")
def test_the_r_script_reproduces_the_paired_test(study, tmp_path):
    assert command("compare", study, "--outcome", "period", "--export", tmp_path).returncode == 0
    fit = 'source("mixed_model.R"); cat("\\n", coef(summary(model))["phasetask", ])'
    printed = subprocess.check_output(["Rscript", "-e", fit], cwd=tmp_path, text=True)
    estimate, _, df, t, p_value = map(float, printed.splitlines()[-1].split())
    (change,) = compare(study, outcome="period").changes.to_pylist()
    expected = [change[name] for name in ("difference_ms", "df", "t", "p_value")]
    assert [estimate, df, t, p_value] == pytest.approx(expected, rel=0.01)
