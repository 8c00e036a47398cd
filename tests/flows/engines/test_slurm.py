"""Stand-ins for SLURM's commands run the real job script. `benchmarks.proof` runs a real SLURM."""

import os
import signal
from urllib.request import urlopen

import pytest

import pulsemill
from flows.engines import slurm
from flows.running.background import in_background
from schemas.execution import Slurm
from tests.support.studies import all_tables, notes, run, wait_until

ON_LOOPBACK = {
    "scheduler_options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    "worker_extra_args": [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ],
    "nanny": False,
}
SLURM = {"cores": 1, "memory": "2GB", "queue": "short", "extra": ON_LOOPBACK}
STAND_INS = {
    "sbatch": 'cp "$1" job.sh; setsid bash job.sh >/dev/null 2>&1 &\n'
    'echo $! >>jobs; echo "Submitted batch job $!"',
    "squeue": 'for id in $(cat jobs); do ps -o stat= -p "$id" | grep -qv Z && echo "$id"; done; :',
    "scancel": 'echo "$1" >>cancelled; kill -KILL -- "-$1"',
}
SBATCH_WITH_QUOTA = """
for id in $(seq $(cat quota)); do
  mkdir "job$id" 2>/dev/null && echo "$id" >>jobs && echo "Submitted batch job $id" && exit
done
echo QOSMaxSubmitJobPerUserLimit >&2; exit 1
"""
# As if the first job's wall time ended between a task's end and the driver's request for it.
DIES_WHEN_ASKED_FOR_A_RESULT = """
import os

def dask_setup(worker):
    if not os.path.exists("died"):
        open("died", "w").close()
        worker.handlers["get_data"] = lambda comm, **_: os._exit(1)
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(**changed):
        for name, script in (STAND_INS | changed).items():
            (tmp_path / name).write_text(f"#!/usr/bin/env bash\ncd {tmp_path}\n{script}\n")
            (tmp_path / name).chmod(0o755)

    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm, "POLL_S", 0.2)
    return install


def test_a_job_that_ends_is_replaced_and_the_last_is_cancelled(
    undisturbed, install, faults, tmp_path
):
    install()
    faults.arm("hang", "write .*estimates/")
    study = f"faulty://{tmp_path}/study"
    running = in_background(lambda: run(undisturbed.input, study, slurm=SLURM))
    wait_until(lambda: not faults.left() or running.done())
    assert not running.done(), running.result()
    os.killpg(int((tmp_path / "jobs").read_text()), signal.SIGKILL)
    running.result(timeout=200)

    assert all_tables(study) == undisturbed.tables
    assert "#SBATCH -p short" in (tmp_path / "job.sh").read_text()
    _, second = (tmp_path / "jobs").read_text().split()
    assert second in (tmp_path / "cancelled").read_text().split()


@pytest.mark.parametrize(
    ("sbatch", "message"),
    [
        ("echo 'sbatch: error: invalid partition' >&2; exit 1", "refused.*invalid partition"),
        ("echo >>jobs; echo Submitted batch job $(wc -l <jobs)", r"keep ending.*slurm-3\.out"),
    ],
)
def test_jobs_that_cannot_run_are_explained(undisturbed, install, tmp_path, sbatch, message):
    install(sbatch=sbatch, scancel=":")
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    with pytest.raises(pulsemill.PulsemillError, match=message):
        run(undisturbed.input, tmp_path / "study", slurm=SLURM)
    assert signal.getsignal(signal.SIGINT) == on_ctrl_c


def test_a_result_that_dies_with_the_last_job_is_computed_again(undisturbed, install, tmp_path):
    (tmp_path / "dies_once.py").write_text(DIES_WHEN_ASKED_FOR_A_RESULT)
    install()
    words = [*ON_LOOPBACK["worker_extra_args"], "--preload", str(tmp_path / "dies_once.py")]
    settings = {**SLURM, "extra": {**ON_LOOPBACK, "worker_extra_args": words}}
    running = in_background(lambda: run(undisturbed.input, tmp_path / "study", slurm=settings))
    running.result(timeout=200)
    assert len((tmp_path / "jobs").read_text().split()) == 2
    assert all_tables(tmp_path / "study") == undisturbed.tables


def test_a_quota_keeps_the_accepted_jobs_and_the_rest_are_submitted_later(
    install, tmp_path, caplog
):
    (quota := tmp_path / "quota").write_text("2")
    (submitted := tmp_path / "jobs").touch()
    install(sbatch=SBATCH_WITH_QUOTA, squeue="cat jobs", scancel='echo "$@" >>cancelled')

    with slurm.slurm_jobs(Slurm(**SLURM, jobs=3)) as jobs:
        quota.write_text("9")
        wait_until(lambda: jobs.maintain() or submitted.read_text().count("\n") == 3)
        assert not (tmp_path / "cancelled").exists()
        assert urlopen(jobs.dashboard.replace("status", "health")).read() == b"ok"

    assert (tmp_path / "cancelled").read_text().split() == ["1", "2", "3"]
    assert notes(caplog) == [
        "sbatch refused a job: QOSMaxSubmitJobPerUserLimit. Going on with 2 of 3 jobs, and asking "
        "again."
    ]
