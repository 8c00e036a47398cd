"""Dask workers as SLURM jobs, each replaced when it ends.

dask-jobqueue starts the scheduler and writes the job script, and this module submits the script
until `squeue` shows enough jobs. dask-jobqueue's own `adapt` never asks SLURM, so it waits for ever
for a job that ended before its worker joined, and for one that `sbatch` refused.
"""

import itertools
import logging
import re
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from unittest import mock

import dask
from distributed import Security

from schemas.errors import RunError, UsageError, redact
from schemas.execution import Slurm

# The interval between calls of squeue.
POLL_S = 10.0
_COMMAND_TIMEOUT_S = 120
_MAX_FAILED_STARTS_PER_JOB = 3
# The worker's name in the script that dask-jobqueue writes.
_PLACEHOLDER_NAME = "dummy-name"


class _CommandError(Exception):
    """A SLURM command failed or gave no answer."""


class Jobs:
    """The SLURM jobs of one run. Call `maintain` about once a second, and `cancel` at the end."""

    def __init__(self, cluster: Any, slurm: Slurm) -> None:
        self.address: str = cluster.scheduler_address
        pages = cluster.scheduler.http_server
        host = socket.gethostname() if pages.address in ("", "0.0.0.0", "::") else pages.address
        self.dashboard = f"http://{host}:{pages.port}/status"
        self._cluster = cluster
        self._slurm = slurm
        self._worker_names: dict[str, str] = {}  # by job id, for the jobs that have not ended
        self._joined: set[str] = set()  # the names of all workers that have ever connected
        self._numbers = itertools.count()
        self._failed_starts = 0
        # `cancel` is called from another thread than `maintain`.
        self._submitting = threading.Lock()
        self._is_cancelled = False
        self._refusal: str | None = None  # why sbatch refused the latest job, if it did
        self._began_s = self._polled_s = self._had_jobs_s = time.monotonic()

    def start(self) -> None:
        """Submit the first jobs. Raises UsageError if SLURM accepts none."""
        self._submit_missing()
        if not self._worker_names:
            raise UsageError(f"sbatch refused the job: {self._refusal}. Correct [slurm].")

    def maintain(self) -> None:
        """Replace the jobs that have ended. Raises if jobs cannot start workers."""
        workers = list(self._cluster.scheduler_info["workers"].values())
        self._joined.update(worker["name"] for worker in workers)
        if (now_s := time.monotonic()) - self._polled_s < POLL_S:
            return
        self._polled_s, timeout_s = now_s, self._slurm.start_timeout_s
        if not self._joined and now_s - self._began_s > timeout_s:
            raise UsageError(
                f"No SLURM job started a worker within {timeout_s:g} s. See squeue, and raise "
                "start_timeout_s under [slurm] if the queue is long."
            )
        for job_id in self._ended({worker["name"] for worker in workers}):
            self._note_end(job_id)
        self._submit_missing()
        if self._worker_names:
            self._had_jobs_s = now_s
        elif now_s - self._had_jobs_s > timeout_s:
            raise RunError(
                f"sbatch has refused every job for {timeout_s:g} s: {self._refusal}. Run again "
                "when it accepts jobs: finished work is kept."
            )

    def cancel(self) -> None:
        """Cancel every job. If scancel fails, each ends once its worker misses the scheduler."""
        self._is_cancelled = True
        with self._submitting, suppress(_CommandError):
            if job_ids := list(self._worker_names):
                _call("scancel", *job_ids)

    def _ended(self, connected: set[str]) -> list[str]:
        """The ids of the jobs that have left the queue."""
        try:
            queued = _call("squeue", "--me", "--all", "--noheader", "--format=%i").split()
        except _CommandError:
            # Without squeue, a job counts as ended once its worker has come and gone.
            return [
                job_id
                for job_id, name in self._worker_names.items()
                if _includes(self._joined, name) and not _includes(connected, name)
            ]
        return [job_id for job_id in self._worker_names if job_id not in queued]

    def _note_end(self, job_id: str) -> None:
        """Forget an ended job. Raises if too many in a row ended before their worker joined."""
        has_joined = _includes(self._joined, self._worker_names.pop(job_id))
        self._failed_starts = 0 if has_joined else self._failed_starts + 1
        if self._failed_starts >= _MAX_FAILED_STARTS_PER_JOB * self._slurm.jobs:
            raise RunError(
                "SLURM jobs keep ending before their worker joins. See the job's log, "
                f"slurm-{job_id}.out, and check that compute nodes can reach {self.address}."
            )

    def _submit_missing(self) -> None:
        """Submit jobs until there are enough or one is refused, as under a quota."""
        try:
            with self._submitting:
                while len(self._worker_names) < self._slurm.jobs and not self._is_cancelled:
                    self._submit()
        except _CommandError as error:
            is_new = str(error) != self._refusal
            self._refusal = str(error)
            if is_new and (self._worker_names or self._joined):
                logging.getLogger("pulsemill").warning(
                    "sbatch refused a job: %s. Going on with %d of %d jobs, and asking again.",
                    *(error, len(self._worker_names), self._slurm.jobs),
                )

    def _submit(self) -> None:
        """Submit one worker job with `sbatch`, and remember its number."""
        name = f"pulsemill-{next(self._numbers)}"
        with tempfile.NamedTemporaryFile("w", suffix=".sh") as script:
            script.write(self._cluster.job_script().replace(_PLACEHOLDER_NAME, name))
            script.flush()
            answer = _call("sbatch", script.name)
        # Such as "Submitted batch job 4711", or "4711" with --parsable.
        if not (job_id := re.search(r"(?:batch job |^)(\d+)\b", answer, re.MULTILINE)):
            raise _CommandError(f"its answer '{answer.strip()}' names no job")
        self._worker_names[job_id[1]] = name


def _includes(worker_names: set[str], name: str) -> bool:
    """Whether the set holds this job's worker. A job of several processes numbers their names."""
    return name in worker_names or f"{name}-0" in worker_names


def _call(*words: str) -> str:
    """Run a SLURM command, and return its output."""
    try:
        ended = subprocess.run(words, capture_output=True, text=True, timeout=_COMMAND_TIMEOUT_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _CommandError(str(error)) from None
    if ended.returncode:
        raise _CommandError(redact(" ".join(ended.stderr.split())))
    return ended.stdout


@contextmanager
def slurm_jobs(slurm: Slurm) -> Iterator[Jobs]:
    """Start a scheduler in this process and submit its workers' jobs. Cancels them at the end."""
    try:
        # Its import installs a handler with which Ctrl-C would exit with code 0.
        with mock.patch("signal.signal"):
            from dask_jobqueue.slurm import SLURMCluster
    except ImportError:
        raise UsageError("[slurm] needs dask-jobqueue. Install Pulsemill's slurm extra.") from None
    if not shutil.which("sbatch"):
        raise UsageError("[slurm] needs sbatch, which is not on the PATH. Run on a login node.")

    keywords = {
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
        jobs = Jobs(cluster, slurm)
        try:
            jobs.start()
            yield jobs
        finally:
            jobs.cancel()
