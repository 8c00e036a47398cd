"""Whatever dies or breaks, the study ends with the tables of an undisturbed run."""

import os
import resource
import shutil
import signal
import subprocess
import threading

import pandas as pd
import pytest

import pulsemill
from tests.support.studies import (
    BIN,
    all_tables,
    command,
    computed,
    marked_processes,
    rows,
    run,
    run_here,
    started,
    wait_until,
)
from transforms.storage import errors
from transforms.storage.store.maintenance import verify_study

QUICK = ("--methods", "pos", "--workers", "1")


def test_workers_killed_mid_write(undisturbed, faults, tmp_path):
    for place in ("zarr/traces/c", "estimates/.*npz", "scores/.*gz", "scratch/rates"):
        faults.arm("kill", f"write .*{place}")
    summary = run(undisturbed.input, f"faulty://{tmp_path}/study")
    assert (faults.left(), summary.recordings.failed) == (0, 0)
    assert all_tables(tmp_path / "study") == undisturbed.tables


def test_a_killed_driver_leaves_no_process_and_no_lock(undisturbed, tmp_path):
    study = tmp_path / "study"
    for line_start in ("extract: 0/", "aggregate: 0/"):
        arguments = (BIN / "pulsemill", "run", undisturbed.input, "--out", study, *QUICK)
        with started(*arguments, stderr=subprocess.PIPE) as driver:
            assert any(line.startswith(line_start) for line in driver.stderr)
            driver.kill()
            driver.wait()
            wait_until(lambda: not marked_processes(driver.mark), timeout_s=20)
    assert computed(run(undisturbed.input, study)) == (0, 0, 0)
    assert all_tables(study) == undisturbed.tables


@pytest.mark.parametrize(
    ("place", "windows_seen"), [("copied .*tables/metrics", 15), ("remove .*tables/", 21)]
)
def test_driver_killed_while_publishing(copied, faults, undisturbed, place, windows_seen):
    cohort, study = copied
    faults.arm("kill", place)
    killed = command("run", cohort.folder, "--out", f"faulty://{study}", *QUICK, "--window", "8")
    assert killed.returncode == -signal.SIGKILL
    whole = "SELECT (SELECT count(*) FROM rates), (SELECT sum(windows) FROM metrics), windows"
    assert rows(study, f"{whole} FROM summary") == [(windows_seen,) * 3]
    run_here(cohort.folder, f"faulty://{study}", methods="pos")
    assert all_tables(study) == undisturbed.tables
    assert len(pd.read_parquet(study / "tables" / "rates")) == 15


@pytest.mark.parametrize("engine", ["dask", "beam"])
def test_disk_that_fills(undisturbed, faults, tmp_path, engine):
    study = f"faulty://{tmp_path}/study"
    faults.arm("fill", "write .*/estimates/", times=50)
    with pytest.raises(pulsemill.RunError, match=r"No space left.*Make room"):
        run(undisturbed.input, study, engine=engine)
    faults.disarm()
    assert computed(run(undisturbed.input, study, dry_run=True))[1:] == (3, 3)
    run_here(undisturbed.input, study, methods="pos")
    assert all_tables(study) == undisturbed.tables


def test_local_disk_that_refuses_to_grow(undisturbed, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    study = tmp_path / "study"
    stopped = command("run", undisturbed.input, "--out", study, *QUICK, preexec_fn=limit_file_size)
    assert stopped.returncode == 1
    assert "Make room" in stopped.stderr
    assert "Traceback" not in stopped.stderr
    assert not list(study.rglob("*.partial"))
    run_here(undisturbed.input, study, methods="pos")
    assert all_tables(study) == undisturbed.tables


def test_transient_storage_errors_are_retried(undisturbed, faults, tmp_path):
    for place in (
        "read .*b.npz",
        "read .*c.csv",
        "write .*zarr/",
        "read .*/scores/",
        "pulsemill.json",
    ):
        faults.arm("reset", place, times=2)
    run_here(f"faulty://{undisturbed.input}", f"faulty://{tmp_path}/study", methods="pos")
    assert faults.left() == 0
    assert all_tables(tmp_path / "study") == undisturbed.tables


def test_storage_error_that_outlasts_the_retries_is_not_remembered(
    undisturbed, faults, tmp_path, monkeypatch
):
    monkeypatch.setattr(errors, "RETRY_PAUSES_S", (0,))
    faults.arm("reset", "read .*b.npz", times=20)
    source, study = f"faulty://{undisturbed.input}", tmp_path / "study"
    run_here(source, study, methods="pos")
    assert rows(study, "SELECT recording FROM failures") == [("b",)]
    faults.disarm()
    run_here(source, study, methods="pos")
    assert all_tables(study) == undisturbed.tables


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    path.write_bytes(content)


def test_verify_finds_damage_and_a_rerun_repairs_it(copied, undisturbed):
    cohort, study = copied
    assert command("verify", study).returncode == 0
    first, second, third = sorted(study.glob("traces/*.zarr"))
    flip_a_byte(first / "traces/c.0.0.0")
    (second / "traces/c.0.0.0").unlink()
    shutil.rmtree(third)
    flip_a_byte(estimate := next(study.glob("estimates/*.npz")))
    next(study.glob("scores/*.json")).write_text("{")
    flip_a_byte(table := next(study.glob("tables/beats/*/*.parquet")))

    found = command("verify", study)

    assert found.returncode == 1
    assert all(str(path) in found.stdout for path in (first, second, third, estimate, table))
    assert "6 missing or damaged" in found.stdout
    assert computed(run(cohort.folder, study)) == (3, 1, 1)
    assert verify_study(str(study)).damaged == []
    assert all_tables(study) == undisturbed.tables


def test_a_run_repairs_the_damage_that_it_finds(copied, undisturbed):
    cohort, study = copied
    for pattern in ("traces/*/traces/c.0.0.0", "estimates/*.npz", "scores/*.gz"):
        for path in study.glob(pattern):
            flip_a_byte(path)
    (study / "pulsemill.json").write_text('{"format_ver')
    assert computed(run(cohort.folder, study)) == (3, 3, 3)
    assert all_tables(study) == undisturbed.tables


def as_in_a_terminal():
    """Restore Ctrl-C, which a job started in the background ignores."""
    os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_second_run_is_refused_and_ctrl_c_leaves_nothing(copied, faults, undisturbed):
    cohort, study = copied
    faults.arm("hang", "fragile")
    arguments = (BIN / "pulsemill", "run", cohort.folder, "--out", study, "--methods", "fragile")
    with started(*arguments, stderr=subprocess.PIPE, preexec_fn=as_in_a_terminal) as driver:
        wait_until(lambda: not faults.left())
        with pytest.raises(pulsemill.UsageError, match="in use by another run"):
            run(cohort.folder, study)
        assert all_tables(study) == undisturbed.tables
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(timeout=60) == 130, driver.stderr.read()
        assert not marked_processes(driver.mark)
        assert "Traceback" not in driver.stderr.read()
    assert not list(study.glob("failures/*"))
    run_here(cohort.folder, study, methods="fragile")
    assert rows(study, "SELECT count(*) FROM metrics WHERE method = 'fragile'") == [(3,)]


def test_queries_during_runs_see_whole_states(copied):
    cohort, study = copied
    seen, done = [], threading.Event()

    def keep_asking():
        sql = "SELECT (SELECT count(*) FROM rates), windows FROM summary"
        while not done.is_set():
            try:
                seen.extend(rows(study, sql))
            except Exception as error:
                seen.append(error)

    reader = threading.Thread(target=keep_asking)
    reader.start()
    try:
        run(cohort.folder, study, window_s=8)
        wait_until(lambda: (21, 21) in seen)
    finally:
        done.set()
        reader.join()
    assert set(seen) == {(15, 15), (21, 21)}
