"""A change computes only what depends on it, and a dry run predicts just that."""

import subprocess
import sys

import pandas as pd
import pytest

from tests.support.studies import all_tables, computed, rows, run, write_reference, write_traces


def rerun(cohort, study, **settings):
    """The counts of extract, estimate and score, and the dry run's reasons."""
    before = sorted((path, path.stat().st_mtime_ns) for path in study.rglob("*"))
    predicted = run(cohort.folder, study, dry_run=True, **settings)
    assert sorted((path, path.stat().st_mtime_ns) for path in study.rglob("*")) == before
    summary = run(cohort.folder, study, **settings)
    assert predicted.stages == summary.stages
    return computed(summary), {work.why for work in predicted.planned if work.recording}


def test_first_run_recovers_the_known_rates(undisturbed):
    found = rows(undisturbed.study, "SELECT hr_bpm, mae_bpm FROM metrics ORDER BY recording")
    assert [hr_bpm for hr_bpm, _ in found] == pytest.approx([60, 75, 90], abs=0.3)
    assert all(mae_bpm < 0.3 for _, mae_bpm in found)
    assert rows(undisturbed.study, "SELECT recordings, windows FROM summary") == [(3, 15)]


def test_unchanged_study_computes_nothing_and_starts_nothing(copied):
    cohort, study = copied
    script = """
import sys, pulsemill
summary = pulsemill.run_study(sys.argv[1], sys.argv[2], methods="pos", workers=7, engine="beam")
assert not any(stage.computed for stage in summary.stages.values()), summary
heavy = {"prefect", "distributed", "apache_beam", "cv2", "zarr", "scipy.signal", "pandas"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, cohort.folder, study], check=True)


def test_new_recording(copied):
    copied[0].add("d", 105)
    assert rerun(*copied) == ((1, 1, 1), {"new recording"})


def test_changed_recording(copied):
    write_traces(copied[0].folder / "a.npz", 66)
    assert rerun(*copied) == ((1, 1, 1), {"its input changed"})
    assert rows(copied[1], "SELECT round(bias_bpm) FROM metrics WHERE recording = 'a'") == [(6,)]


def test_new_method_and_its_removal(copied, undisturbed):
    assert rerun(*copied, methods="pos,green") == ((0, 3, 3), {"new method"})
    assert rerun(*copied) == ((0, 0, 0), set())
    assert all_tables(copied[1]) == undisturbed.tables
    assert set(pd.read_parquet(copied[1] / "tables" / "rates")["method"]) == {"pos"}


def test_changed_window(copied):
    assert rerun(*copied, window_s=8) == ((0, 3, 3), {"window_s changed"})
    assert rows(copied[1], "SELECT DISTINCT end_s - start_s FROM rates") == [(8,)]


def test_corrected_reference(copied):
    write_reference(copied[0].folder / "b.csv", 78)
    assert rerun(*copied) == ((0, 0, 1), {"its reference changed"})
    assert rows(copied[1], "SELECT DISTINCT reference_bpm FROM rates WHERE recording = 'b'") == [
        (pytest.approx(78),)
    ]


def test_changed_covariate_rewrites_no_rates(copied):
    cohort, study = copied
    rates = list((study / "tables" / "rates").rglob("*.parquet"))
    cohort.rows["a"]["site"] = "south"
    cohort.save()
    assert rerun(cohort, study) == ((0, 0, 0), set())
    assert rows(study, "SELECT recording FROM recordings WHERE site = 'south'") == [("a",)]
    assert list((study / "tables" / "rates").rglob("*.parquet")) == rates


def test_removed_recording_leaves_every_table(copied):
    cohort, study = copied
    del cohort.rows["b"]
    cohort.save()
    assert rerun(cohort, study) == ((0, 0, 0), set())
    named = {row.get("recording") for table in all_tables(study).values() for row in table}
    assert named == {"a", "c", None}
    assert set(pd.read_parquet(study / "tables" / "rates")["recording"]) == {"a", "c"}


def test_moved_input_and_study(copied, undisturbed, tmp_path):
    cohort, study = copied
    moved = study.rename(tmp_path / "it's a=b [1]*")
    summary = run(cohort.folder.rename(tmp_path / "elsewhere"), moved)
    assert [stage.computed for stage in summary.stages.values()] == [0, 0, 0, 0]
    assert all_tables(moved) == undisturbed.tables


def test_dry_run_of_a_new_study_creates_nothing(undisturbed, tmp_path):
    assert computed(run(undisturbed.input, tmp_path / "new", dry_run=True)) == (3, 3, 3)
    assert not (tmp_path / "new").exists()
