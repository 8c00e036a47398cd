"""Bad recordings become rows of `failures`, and the rest go on."""

import shutil

import pytest

import pulsemill
from tests.support.studies import computed, rows, run, run_here, write_traces


def test_each_kind_of_bad_input_is_named_and_remembered_until_it_changes(copied):
    cohort, study = copied
    for name, rate_bpm in {"empty": 61, "empty too": 62, "missing": 63, "badref": 64}.items():
        cohort.add(name, rate_bpm)
    cohort.add("short", 70, duration_s=4)
    cohort.add("noref", 71)
    (cohort.folder / "empty.npz").write_bytes(b"")
    (cohort.folder / "empty too.npz").write_bytes(b"")
    (cohort.folder / "missing.npz").unlink()
    (cohort.folder / "noref.csv").unlink()
    (cohort.folder / "badref.csv").write_text("these are,no numbers\nat,all\n")

    summary = run(cohort.folder, study)

    assert summary.recordings.model_dump() == {"total": 9, "ok": 3, "failed": 6}
    failures = rows(
        study, "SELECT recording, stage, split_part(reason, ':', 1) FROM failures ORDER BY 1"
    )
    assert [(name, stage, file.split(",")[0]) for name, stage, file in failures] == [
        ("badref", "score", "badref.csv"),
        ("empty", "extract", "empty.npz"),
        ("empty too", "extract", "empty too.npz"),
        ("missing", "extract", "missing.npz"),
        ("noref", "score", "noref.csv"),
        ("short", "estimate", "short.npz"),
    ]
    kept = "SELECT round(hr_bpm), reference_bpm FROM metrics WHERE recording LIKE '%ref' ORDER BY 1"
    assert rows(study, kept) == [(64, None), (71, None)]

    assert run(cohort.folder, study, dry_run=True).planned == ()
    assert run(cohort.folder, study).failures == summary.failures
    assert computed(run(cohort.folder, study, dry_run=True, retry_failed=True)) == (2, 3, 4)

    write_traces(cohort.folder / "empty.npz", 61)
    assert run(cohort.folder, study).recordings.failed == 5


@pytest.mark.parametrize("engine", ["dask", "beam"])
def test_a_recording_that_kills_or_hangs_its_worker_fails_alone(
    copied, faults, monkeypatch, engine
):
    cohort, study = copied
    for name, duration_s in {"crashes": 15, "hangs": 16, "raises": 17, "recovers": 18}.items():
        cohort.add(name, 100 + duration_s, duration_s)
    run_here(cohort.folder, study, methods="pos")
    monkeypatch.setenv("MY_SECRET", "correct-horse-battery")
    faults.arm("kill", "fragile on 15 s", times=10)
    faults.arm("raise", "fragile on 17 s")
    faults.arm("kill", "fragile on 18 s")
    if engine == "dask":
        faults.arm("hang", "fragile on 16 s", times=3)
    settings = {"methods": "pos,fragile", "engine": engine, "workers": 2, "timeout_s": 4}

    reasons = {row.recording: row.reason for row in run(cohort.folder, study, **settings).failures}

    assert faults.left() == 7
    assert "died (Killed)" in reasons.pop("crashes")
    assert "ZeroDivisionError: planted, with [redacted]" in reasons.pop("raises")
    assert engine == "beam" or "no answer within 4 s" in reasons.pop("hangs")
    assert not reasons
    assert rows(study, "SELECT count(*) FROM metrics WHERE method = 'pos'") == [(7,)]
    assert not [p for p in study.rglob("*.json") if b"correct-horse" in p.read_bytes()]

    faults.disarm()
    assert run(cohort.folder, study, **settings).recordings.failed >= 2
    assert run(cohort.folder, study, **settings, retry_failed=True).recordings.failed == 0


def test_a_method_that_cannot_apply_is_no_failure(copied):
    cohort, study = copied
    cohort.add("infrared", 66, channels=1)
    run_here(cohort.folder, study, methods="pos,fused")
    assert rows(study, "SELECT * FROM failures") == []
    assert rows(study, "SELECT recording, method FROM not_applicable") == [("infrared", "pos")]
    assert rows(
        study, "SELECT method, round(hr_bpm) FROM metrics WHERE recording = 'infrared'"
    ) == [("fused", 66)]


def test_names_with_path_or_sql_syntax_are_stored_literally(copied, tmp_path):
    cohort, study = copied
    names = ["../x", "a=b/c", "'; DROP TABLE rates; --"]
    for row, name, age in zip(cohort.rows.values(), names, ("31", "", "45"), strict=True):
        row.update(recording=name, dataset="../../up", subject="007", age=age, code="007")
    cohort.save()
    run_here(cohort.folder, study, methods="pos")
    assert {name for (name,) in rows(study, "SELECT recording FROM metrics")} == set(names)
    assert rows(study, "SELECT max(subject), max(code), sum(age) FROM recordings") == [
        ("007", "007", 76)
    ]
    assert {path.name for path in tmp_path.iterdir()} == {"input", "study"}


def test_a_study_in_which_everything_fails_can_be_queried(tmp_path):
    (tmp_path / "input").mkdir()
    (tmp_path / "input" / "empty.mp4").write_bytes(b"")
    assert run(tmp_path / "input", tmp_path / "study").recordings.failed == 1
    assert rows(tmp_path / "study", "SELECT count(*) FROM rates JOIN summary USING (method)") == [
        (0,)
    ]


def test_a_folder_with_files_of_its_own_is_not_taken_over(undisturbed, tmp_path):
    shutil.copytree(undisturbed.input, tmp_path / "traces")
    with pytest.raises(pulsemill.UsageError, match="holds 'traces'"):
        run(undisturbed.input, tmp_path)
