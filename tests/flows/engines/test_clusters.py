"""Real `dask scheduler` and `dask worker` processes on loopback."""

import re
import shutil
import socket
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from distributed import Client, Security

import pulsemill
from flows.running.background import in_background
from tests.support.faults import FOLDER_VARIABLE, SWELL_BYTES, Faults
from tests.support.studies import (
    BIN,
    Cohort,
    all_tables,
    free_port,
    is_listening,
    marked_processes,
    notes,
    rows,
    run,
    started,
    wait_until,
)

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


@contextmanager
def scheduler(*flags, protocol="tcp"):
    port = free_port()
    with started(BIN / "dask", "scheduler", "--port", port, *LOOPBACK, *flags):
        wait_until(lambda: is_listening(port))
        yield f"{protocol}://127.0.0.1:{port}"


def worker(address, *flags, **options):
    arguments = (BIN / "dask", "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK)
    return started(*arguments, *flags, **options)


def test_both_engines_use_a_running_cluster_and_leave_it_as_it_was(undisturbed, tmp_path):
    with scheduler() as address, worker(address) as process:
        for engine in ("dask", "beam"):
            run(undisturbed.input, tmp_path / engine, scheduler=address, engine=engine)
            assert all_tables(tmp_path / engine) == undisturbed.tables
        assert psutil.Process(process.pid).cpu_times().children_user > 0
        assert [each.pid for each in marked_processes(process.mark)] == [process.pid]


def test_work_is_submitted_before_any_worker_and_outlives_one(undisturbed, faults, tmp_path):
    """An adaptive cluster starts its first worker only when it sees work."""
    faults.arm("hang", "write .*estimates/")
    study = f"faulty://{tmp_path}/study"
    with scheduler() as address, Client(address, set_as_default=False) as watcher:
        running = in_background(lambda: run(undisturbed.input, study, scheduler=address))
        wait_until(lambda: watcher.sync(watcher.scheduler.adaptive_target) or running.done())
        with worker(address) as doomed:
            wait_until(lambda: not faults.left() or running.done())
            doomed.kill()
            with worker(address):
                running.result(timeout=200)
            assert not marked_processes(doomed.mark)
    assert all_tables(study) == undisturbed.tables


def test_child_processes_are_held_to_the_workers_memory_limit(copied, faults):
    cohort, study = copied
    cohort.add("swells", 66, duration_s=15)
    faults.arm("swell", "fragile on 15 s", times=3)
    with scheduler() as address, worker(address, "--memory-limit", SWELL_BYTES):
        (failure,) = run(cohort.folder, study, methods="fragile", scheduler=address).failures
    assert failure.recording == "swells"
    assert "passed its memory limit of 0.8 GB" in failure.reason
    assert not list(study.glob("failures/*"))


def test_tls(undisturbed, tmp_path):
    pem = Security.temporary()
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    cert.write_text(pem.tls_client_cert)
    key.write_text(pem.tls_client_key)
    flags = ("--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key, "--protocol", "tls")
    with scheduler(*flags, protocol="tls") as address, worker(address, *flags):
        with pytest.raises(pulsemill.UsageError, match=r"Cannot connect.*\[tls\]"):
            run(undisturbed.input, tmp_path / "study", scheduler=address)
        (tmp_path / "study.toml").write_text(
            f'input = "{undisturbed.input}"\nout = "study"\nscheduler = "{address}"\n'
            '[tls]\nca_file = "cert.pem"\ncert_file = "cert.pem"\nkey_file = "key.pem"\n'
        )
        run(tmp_path / "study.toml", None)
    assert all_tables(tmp_path / "study") == undisturbed.tables


def test_workers_without_this_version_are_refused_whenever_they_join(undisturbed, tmp_path):
    def worker_with(version_module):
        (package := Path(tempfile.mkdtemp(dir=tmp_path)) / "schemas").mkdir()
        (package / "__init__.py").touch()
        (package / "version.py").write_text(version_module)
        return worker(address, env={"PYTHONPATH": str(package.parent)}, cwd=tmp_path)

    def start():
        return run(undisturbed.input, tmp_path / "study", scheduler=address)

    with scheduler() as address, Client(address, set_as_default=False) as watcher:
        running = in_background(start)
        wait_until(lambda: watcher.sync(watcher.scheduler.adaptive_target) or running.done())
        with (
            worker_with("raise ImportError"),
            pytest.raises(pulsemill.UsageError, match="lacks Pulsemill, and this run needs"),
        ):
            running.result(timeout=200)
        wait_until(lambda: not watcher.nthreads())
        with worker_with("PACKAGE_VERSION = '0.0.1'"):
            wait_until(watcher.nthreads)
            with pytest.raises(pulsemill.UsageError, match=r"has Pulsemill 0\.0\.1, and this run"):
                start()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a path that differs between processes")
def test_workers_that_cannot_see_the_data_are_refused(undisturbed, tmp_path, monkeypatch):
    shutil.copytree(undisturbed.input, tmp_path / "input")
    monkeypatch.chdir(tmp_path)
    with scheduler() as address, worker(address, cwd=undisturbed.input):
        with pytest.raises(pulsemill.UsageError, match="cannot see the input"):
            run("/proc/self/cwd/input", tmp_path / "study", scheduler=address)
        with pytest.raises(pulsemill.UsageError, match="cannot see the study folder"):
            run(undisturbed.input, "/proc/self/cwd/study", scheduler=address)


def test_a_worker_that_turns_bad_is_retired_and_fails_no_recording(faults, tmp_path, caplog):
    cohort = Cohort(tmp_path / "input", **{f"r{rate}": rate for rate in range(60, 72)})
    source, study = f"faulty://{cohort.folder}", tmp_path / "study"
    (tmp_path / "own").mkdir()
    own_faults = Faults(tmp_path / "own")
    own_faults.arm("stall", "read .*npz")
    with (
        scheduler() as address,
        worker(address, env={FOLDER_VARIABLE: str(own_faults.folder)}) as bad,
    ):
        running = in_background(lambda: run(source, study, scheduler=address))
        wait_until(lambda: not own_faults.left() or running.done())
        own_faults.deny("input/")
        own_faults.let_go()
        # It is the only worker, so nothing else could slow its draining of the queue.
        wait_until(lambda: bad.poll() is not None or running.done())
        with worker(address):
            assert running.result(timeout=200).failures == ()
    assert rows(study, "SELECT count(*) FROM metrics") == [(12,)]
    dashboard, retirement = notes(caplog)[:2]
    assert re.fullmatch(r"Dask's dashboard: http://127\.0\.0\.1:\d+/status", dashboard)
    assert retirement.startswith(f"Retiring the worker on {socket.gethostname()} ")
    assert "403" in retirement


def test_items_that_fail_on_one_worker_are_done_by_another(undisturbed, faults, tmp_path):
    """This worker can list the inputs, so it passes its own check, but it cannot read them."""
    (tmp_path / "own").mkdir()
    own_faults = Faults(tmp_path / "own")
    own_faults.deny("read .*npz")
    source, study = f"faulty://{undisturbed.input}", tmp_path / "study"
    with (
        scheduler() as address,
        Client(address, set_as_default=False) as watcher,
        worker(address, env={FOLDER_VARIABLE: str(own_faults.folder)}),
        worker(address),
    ):
        wait_until(lambda: len(watcher.nthreads()) == 2)
        run(source, study, scheduler=address)
    assert all_tables(study) == undisturbed.tables
    assert rows(study, "SELECT max(attempts) FROM work WHERE stage = 'extract'") == [(2,)]
