"""Dask workers as SLURM jobs, each replaced when it ends."""

import itertools
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import dask
from distributed import Security, Status

from schemas.errors import RunError, UsageError, redact
from schemas.execution import Slurm

# The interval between calls of squeue.
POLL_S = 10.0
_MAX_FAILED_STARTS_PER_JOB = 3


class Jobs:
    def __init__(self, cluster: Any, slurm: Slurm) -> None:
        self.address: str = cluster.scheduler_address
        self._cluster = cluster
        self._slurm = slurm
        self._joined: set[str] = set()
        self._numbers = itertools.count()
        self._failed_starts = 0
        self._began_s = self._maintained_s = time.monotonic()
        self._submit_missing()

    def maintain(self) -> None:
        """Replace the jobs that have ended. Raises if jobs cannot start workers."""
        self._joined |= {
            it["name"] for it in list(self._cluster.scheduler_info["workers"].values())
        }
        if (now_s := time.monotonic()) - self._maintained_s < POLL_S:
            return
        self._maintained_s = now_s
        if not self._joined and now_s - self._began_s > self._slurm.start_timeout_s:
            raise UsageError(
                f"No SLURM job started a worker within {self._slurm.start_timeout_s:g} s. See "
                "squeue, and raise start_timeout_s under [slurm] if the queue is long."
            )
        for name, job_id in self._ended().items():
            # A job of several processes adds a suffix for each.
            has_joined = not self._joined.isdisjoint((name, f"{name}-0"))
            self._failed_starts = 0 if has_joined else self._failed_starts + 1
            if self._failed_starts >= _MAX_FAILED_STARTS_PER_JOB * self._slurm.jobs:
                raise RunError(
                    "SLURM jobs keep ending before their worker joins. See the job's log, "
                    f"slurm-{job_id}.out, and check that compute nodes can reach {self.address}."
                )
            self._cluster.worker_spec.pop(name, None)
        self._submit_missing()

    def _ended(self) -> dict[str, str]:
        """If squeue does not answer, Dask still drops the jobs whose workers have left."""
        try:
            words = ["squeue", "--me", "--all", "--noheader", "--format=%i"]
            queued = subprocess.run(words, capture_output=True, text=True, check=True, timeout=60)
        except (OSError, subprocess.SubprocessError):
            return {}
        # A job without a number was refused, and is submitted again as it is.
        alive, jobs = {None, *queued.stdout.split()}, dict(self._cluster.workers)
        return {name: job.job_id for name, job in jobs.items() if job.job_id not in alive}

    def _submit_missing(self) -> None:
        async def submit() -> None:
            specs = self._cluster.worker_spec
            while len(specs) < self._slurm.jobs:
                # Dask would take a job with a reused name for the lost one, and cancel it.
                specs[f"pulsemill-{next(self._numbers)}"] = self._cluster.new_spec
            await self._cluster

        try:
            self._cluster.sync(submit)
        except (RuntimeError, ValueError, OSError) as error:
            # Once work is under way, a busy controller is simply asked again.
            if not self._joined:
                reason = " ".join(str(error).rpartition("stderr:")[2].split())
                raise UsageError(
                    redact(f"sbatch refused the job: {reason}. Correct [slurm].")
                ) from None


@contextmanager
def slurm_jobs(slurm: Slurm) -> Iterator[Jobs]:
    try:
        # Its import installs a handler with which Ctrl-C would exit with code 0.
        with mock.patch("signal.signal"):
            from dask_jobqueue.slurm import SLURMCluster, SLURMJob
    except ImportError:
        raise UsageError("[slurm] needs dask-jobqueue. Install Pulsemill's slurm extra.") from None
    if not shutil.which("sbatch"):
        raise UsageError("[slurm] needs sbatch, which is not on the PATH. Run on a login node.")

    class Job(SLURMJob):  # type: ignore[misc]
        async def close(self) -> None:
            await super().close()
            self.status = Status.closed  # The cluster asserts so as it closes.

    keywords = {
        "job_cls": Job,
        **slurm.model_dump(include={"cores", "memory", "walltime", "queue", "account"}),
        "processes": 1,
        "job_name": "pulsemill",
        "security": Security() if dask.config.get("distributed.comm.tls.ca-file") else None,
        "scheduler_options": {"dashboard_address": "127.0.0.1:0"},
        **slurm.extra,
    }
    try:
        cluster = SLURMCluster(**keywords)
    except (TypeError, ValueError) as error:
        raise UsageError(f"[slurm]: {error}") from None
    with cluster:
        yield Jobs(cluster, slurm)
