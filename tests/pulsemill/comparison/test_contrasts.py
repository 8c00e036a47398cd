import io
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from pulsemill import UsageError, compare, open_results
from tests.support.reports import FORMULA, PHASES, write_events, write_session
from tests.support.studies import command, run_here

# Rest, task and recovery. The second group reacts more.
RATES_BPM = {
    "a": (60, 68, 61),
    "b": (72, 82, 76),
    "c": (66, 78, 65),
    "d": (75, 93, 79),
    "e": (63, 85, 69),
    "f": (81, 101, 83),
}
TRUE_BPM = np.array(list(RATES_BPM.values()))


def run_rows(folder, header, rows, **settings):
    (folder / "manifest.csv").write_text("\n".join([header, *rows, ""]))
    return run_here(folder / "manifest.csv", folder / "study", **{"methods": "pos", **settings})


def by_key(table, *columns):
    return table.to_pandas().set_index(list(columns))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """No reference, events for each recording, and two groups."""
    folder = tmp_path_factory.mktemp("phased")
    write_events(folder / "phases.csv")
    for name, rates_bpm in RATES_BPM.items():
        write_session(folder / f"{name}.npz", rates_bpm)
    arms = {name: "placebo" if name < "d" else "drug" for name in RATES_BPM}
    rows = [f"{name}.npz,{name},phases.csv,{arm}" for name, arm in arms.items()]
    return run_rows(folder, "traces,subject,events_file,arm", rows, methods="pos,fused")


def test_rates_and_changes_are_the_planted_ones(study):
    comparison = compare(study)
    rates, changes = comparison.rates.to_pydict(), comparison.changes.to_pydict()
    assert (rates["phase"], set(rates["method"])) == (list(PHASES), {"fused"})
    assert rates["hr_bpm"] == pytest.approx(TRUE_BPM.mean(axis=0), abs=0.5)
    assert (changes["phase"], changes["against"]) == (["task", "recovery"], ["rest"] * 2)
    assert changes["difference_bpm"] == pytest.approx([15, 8 / 3], abs=0.5)
    assert comparison.notes == []


def test_changes_match_scipy_and_statsmodels_on_the_stored_phases(study):
    phases = open_results(study).to_pandas("phases").query("method == 'pos'")
    stored = phases.pivot_table("hr_bpm", "recording", "phase")
    changes = by_key(compare(study, methods="pos", baseline="Recovery").changes, "phase")
    assert list(changes.index) == ["rest", "task"]
    for phase, row in changes.iterrows():
        test = scipy.stats.ttest_rel(stored[phase], stored.recovery)
        assert (row.t, row.df, row.p_value) == pytest.approx((test.statistic, 5, test.pvalue))
        interval = row.difference_bpm_ci_low, row.difference_bpm_ci_high
        assert interval == pytest.approx(test.confidence_interval())
        assert row.cohens_d == pytest.approx(test.statistic / np.sqrt(6))
    assert list(changes.p_holm) == pytest.approx(multipletests(changes.p_value, method="holm")[1])


def test_groups_differ_in_their_baseline_and_then_in_their_change(study):
    comparison = compare(study, by="arm")
    groups, wide = by_key(comparison.groups, "phase"), comparison.wide.to_pandas()
    assert list(groups.measure) == ["rate", "change", "change"]
    assert {*zip(groups.arm, groups.against, groups.test, strict=True)} == {
        ("drug", "placebo", "Welch")
    }
    change = wide.hr_bpm_task - wide.hr_bpm_rest
    test = scipy.stats.ttest_ind(*(own for _, own in change.groupby(wide.arm)), equal_var=False)
    assert groups.p_value["task"] == pytest.approx(test.pvalue)
    assert groups.difference_bpm["task"] == pytest.approx(10, abs=0.7)


def test_a_baseline_among_the_groups_contrasts_whole_recordings(study):
    (change,) = compare(study, by="arm", baseline="drug").changes.to_pylist()
    assert (change["arm"], change["test"], change["subjects"]) == ("placebo", "Welch", 6)
    assert change["difference_bpm"] == pytest.approx(-(729 - 618) / 9, abs=1.5)


def test_the_tidy_export_goes_straight_into_an_anova(study):
    finished = command("compare", study, "--table", "tidy", "--format", "csv")
    tidy = pandas.read_csv(io.StringIO(finished.stdout))
    assert AnovaRM(tidy, "hr_bpm", "subject", ["phase"]).fit().anova_table["Pr > F"].item() < 0.001
    assert list(tidy.change_bpm[:3]) == pytest.approx([0, 8, 1], abs=0.7)
    assert list(tidy.arm[::9]) == ["placebo", "drug"]


@pytest.mark.parametrize(
    ("ask", "hint"),
    [
        (lambda study: compare(study, baseline="rast"), "Did you mean 'rest'"),
        (lambda study: compare(study, phase="arms"), "Did you mean 'arm'"),
        (lambda study: compare(study).render("csv", "accuracy"), "`reference` column"),
    ],
)
def test_what_cannot_be_answered_is_explained(study, ask, hint):
    with pytest.raises(UsageError, match=hint):
        ask(study)


def test_repeats_count_once_and_losses_are_reported(tmp_path):
    write_session(tmp_path / "a1.npz", (60, 70, 80))
    write_events(tmp_path / "a1.csv", ("rest", "task", "task"))
    write_session(tmp_path / "a2.npz", (64, 80, 92))
    write_events(tmp_path / "a2.csv", ("rest", "task", "task"), more="32,48,exclude\n")
    write_session(tmp_path / "b.npz", (70, 80))
    write_session(tmp_path / "c.npz", (75, 85), hidden=[1])
    write_events(tmp_path / "b.csv", PHASES[:2])
    (tmp_path / "d.npz").write_text("no archive")
    rows = ["a1.npz,a,a1.csv", "a2.npz,a,a2.csv", *(f"{name}.npz,{name},b.csv" for name in "bcd")]
    study = run_rows(tmp_path, "traces,subject,events_file", rows, methods="fused")
    # The noise in the task of c also makes the later half of its rest unreliable.
    comparison = compare(study, min_coverage=0.25)

    rest, task = comparison.rates.to_pylist()
    assert [(cell["subjects"], cell["subjects_lost"]) for cell in (rest, task)] == [(3, 1), (2, 2)]
    assert task["hr_bpm"] == pytest.approx(((70 + 80 + 80) / 3 + 80) / 2, abs=0.7)
    assert task["excluded_share"] == pytest.approx(1 / 6)
    assert 1 / 6 <= task["unreliable_share"] < 2 / 6
    (change,) = comparison.changes.to_pylist()
    assert (change["test"], change["subjects"], change["subjects_lost"]) == ("paired", 2, 2)
    assert change["difference_bpm"] == pytest.approx(((10 + 20 + 16) / 3 + 10) / 2, abs=0.7)
    assert comparison.tidy["repeat"].to_pylist()[:6] == [1, 1, 2, 2, 3, 4]
    assert list(comparison.tidy.to_pandas().change_bpm[3:5]) == pytest.approx([0, 16], abs=1.5)
    lost, unequal, *_ = comparison.notes
    assert all(why in lost for why in ("2 in recordings that failed", "1 wholly excluded"))
    assert f"between phases: 'task' lost {3 / 7:.0%} of its occurrences, and 'rest' 20%" in unequal


def test_time_ranges_of_one_video_are_paired_without_a_subject(tmp_path):
    rows = []
    for name in "abc":
        write_session(tmp_path / f"{name}.npz", RATES_BPM[name][:2])
        rows += [f"{name}1,{name}.npz,0,16,sitting", f"{name}2,{name}.npz,16,32,{FORMULA}"]
    comparison = compare(run_rows(tmp_path, "recording,traces,start_s,end_s,posture", rows))
    (change,) = comparison.changes.to_pylist()
    assert (change["posture"], change["against"], change["test"]) == (FORMULA, "sitting", "paired")
    assert change["difference_bpm"] == pytest.approx(10, abs=0.7)
    assert comparison.wide.column_names[-3:-1] == ["hr_bpm_sitting", "hr_bpm_1_x__y_日本"]
    assert f",'{FORMULA}," in comparison.render("csv", "tidy")


def test_a_study_of_format_1_gives_rates_by_covariate(tmp_path):
    study = shutil.copytree(Path(__file__).parents[2] / "fixtures" / "format-1", tmp_path / "s")
    rates = by_key(compare(study, by="site").rates, "site")
    assert list(rates.hr_bpm[["north", "south"]]) == pytest.approx([63, 96], abs=0.5)
