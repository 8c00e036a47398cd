"""A Dask client for a local cluster, a running scheduler or SLURM."""

import asyncio
import logging
import os
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
from distributed import Client, LocalCluster
from distributed.comm import inproc

from flows.engines.attempts import RunContext, version_mismatch
from flows.engines.processes import release_processes
from flows.engines.slurm import slurm_jobs
from flows.running.background import in_background
from schemas.errors import UsageError
from schemas.execution import ExecutionSettings, Tls

LOG = logging.getLogger("pulsemill")
WORKER_POLL_S = 5.0
NO_WORKER_WARNING_S, _REPEAT_WARNING_S = 30.0, 600.0
_REQUEST_TIMEOUT_S = 30
# The work runs in child processes, so profiling and monitoring this process would only cost time.
_LOCAL_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.tick.interval": "1s",
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class Cluster:
    """A connected cluster, which may have no worker yet: adaptive ones scale up on demand."""

    def __init__(self, client: Client, maintain_jobs: Callable[[], None] = lambda: None) -> None:
        self.client: Any = client
        self.workers: set[str] = set()  # their addresses, as last polled
        self._maintain_jobs = maintain_jobs
        self._retired: set[str] = set()
        self._polled_s = time.monotonic()
        self._warn_of_no_worker_s = self._polled_s + NO_WORKER_WARNING_S

    def maintain(self) -> bool:
        """Replace ended jobs, and warn while there is no worker. Call about once a second.

        Returns whether `workers` has been polled again.
        """
        self._maintain_jobs()
        if (now_s := time.monotonic()) - self._polled_s < WORKER_POLL_S:
            return False
        self._polled_s = now_s
        if self.poll_workers():
            self._warn_of_no_worker_s = now_s + NO_WORKER_WARNING_S
        elif now_s >= self._warn_of_no_worker_s:
            self._warn_of_no_worker_s = now_s + _REPEAT_WARNING_S
            LOG.warning("The Dask cluster has no worker. Waiting.")
        return True

    def poll_workers(self) -> set[str]:
        """The addresses of the cluster's workers; the last known ones if it does not answer."""
        # A lost scheduler is reported through the tasks' futures.
        with suppress(OSError):
            self.workers = set(_bounded(self.client, self.client.nthreads))
        return self.workers

    def fetch(self, task: Any) -> Future[Any]:
        """The result of a Dask future, fetched on the client's own thread.

        A finished task's `result()` can still block: if its worker dies, Dask runs it again.
        """

        async def fetched() -> Any:
            try:
                return await task
            finally:
                # A result that the cluster still held would be computed again if its worker died.
                task.release()

        return asyncio.run_coroutine_threadsafe(fetched(), self.client.loop.asyncio_loop)

    def retire(self, address: str, host: str, reason: str) -> None:
        """Shut a worker down in the background, and say why."""
        if address in self._retired:
            return
        self._retired.add(address)
        LOG.warning(
            "Retiring the worker on %s (%s), which keeps failing where other machines succeed. "
            "Its last failure: %s",
            *(host, address, reason),
        )

        def shut_down() -> None:
            """Ask the worker to close or, if it will not, remove it from the scheduler."""
            # Dask declines if no other worker can take over the results that this one holds.
            if not self.client.retire_workers([address], close_workers=True):
                remove = self.client.scheduler.unregister
                self.client.sync(remove, address=address, stimulus_id="retire", expected=True)

        in_background(shut_down)


@contextmanager
def connected(
    settings: ExecutionSettings, context: RunContext, local_workers: int
) -> Iterator[Cluster]:
    """Connect to the cluster that the settings name, or start a local one."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "dask_jobqueue")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        if settings.tls:
            # Through Dask's configuration, where the client of Beam's DaskRunner finds it too.
            stack.enter_context(dask.config.set(_tls_config(settings.tls)))
        if settings.slurm:
            jobs = stack.enter_context(slurm_jobs(settings.slurm))
            LOG.warning("Dask's dashboard, from %s: %s", socket.gethostname(), jobs.dashboard)
            yield Cluster(stack.enter_context(_connect(jobs.address)), jobs.maintain)
        elif settings.scheduler:
            client = stack.enter_context(_connect(settings.scheduler))
            _check_versions(client, context.package_version)
            stack.callback(_release_workers, client, context.run_id)
            with suppress(KeyError):  # The scheduler serves no pages.
                LOG.warning("Dask's dashboard: %s", client.dashboard_link)
            yield Cluster(client)
        else:
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            local = stack.enter_context(_local_cluster(local_workers))
            client = stack.enter_context(Client(local, set_as_default=False))
            # Before the cluster closes, which would wait for work that has been interrupted.
            stack.callback(release_processes, context.run_id)
            yield Cluster(client)


def _local_cluster(workers: int) -> LocalCluster:
    """One worker inside this process, so that no port accepts work from other users."""
    # Otherwise Dask learns this machine's address by pointing a socket at a public one.
    inproc.global_manager._ip = "127.0.0.1"
    return LocalCluster(
        processes=False,
        n_workers=1,
        threads_per_worker=workers,
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    )


def _tls_config(tls: Tls) -> dict[str, object]:
    """Dask's settings for encrypted connections with these certificates."""
    for location in filter(None, tls.model_dump().values()):
        if not os.path.isfile(location):
            raise UsageError(f"[tls]: {location} does not exist. Correct the path.")
    config: dict[str, object] = {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls.ca-file": tls.ca_file,
    }
    for role in ("client", "scheduler", "worker"):
        config[f"distributed.comm.tls.{role}.cert"] = tls.cert_file
        config[f"distributed.comm.tls.{role}.key"] = tls.key_file
    return config


def _connect(address: str) -> Client:
    """A client of a running scheduler. Raises `UsageError` if it cannot be reached."""
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, ssl.SSLError) as error:
        raise UsageError(
            f"Cannot connect to the Dask scheduler at {address}: {error}. Check the address, "
            "that the scheduler runs, and [tls] if it needs certificates."
        ) from None


def _check_versions(client: Client, needed: str) -> None:
    """Raise unless the scheduler and the present workers have this version of Pulsemill."""

    def installed_version() -> str | None:
        """Runs on a worker: its version of Pulsemill, or None if it has none."""
        # A nested function is pickled by value, so it runs where Pulsemill is not installed.
        try:
            from schemas.version import PACKAGE_VERSION
        except ImportError:
            return None
        return PACKAGE_VERSION

    found = {}
    # A machine that is slow to answer is checked with its first task instead.
    with suppress(OSError):
        found["The scheduler"] = _bounded(client, client.run_on_scheduler, installed_version)
        for name, version in _bounded(client, client.run, installed_version).items():
            found[f"The worker {name}"] = version
    problems = [
        f"{who} {version_mismatch(it, needed)}" for who, it in found.items() if it != needed
    ]
    if problems:
        raise UsageError("\n".join(problems))


def _release_workers(client: Client, run_id: str) -> None:
    with suppress(Exception):  # On an unreachable cluster, idle child processes exit.
        _bounded(client, client.run, release_processes, run_id, on_error="ignore")


def _bounded(client: Client, request: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Call a method of the client. Raises TimeoutError if some machine does not answer."""

    async def answered() -> Any:
        return await request(*args, **options)

    return client.sync(answered, callback_timeout=_REQUEST_TIMEOUT_S)
