"""The Dask engine: items are submitted in batches, each as soon as its inputs exist.

One thread submits the batches and collects their results. It never blocks on a single future,
since it also replaces the SLURM jobs that such a future may be waiting for.
"""

import pickle
import socket
import time
import uuid
from asyncio import CancelledError
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, get_args

from distributed import KilledWorker, get_worker

from flows.engines.attempts import (
    MAX_ATTEMPTS,
    Attempt,
    RunContext,
    UnfitWorkerError,
    attempt,
    version_mismatch,
    with_hosts,
)
from flows.engines.clusters import LOG, Cluster, connected
from flows.engines.retries import Worker, WorkerRecords
from flows.running.chains import Chain, Engine
from schemas.errors import PulsemillError, RunError, UsageError, redact
from schemas.execution import ExecutionSettings
from schemas.store import TRANSIENT, Failure, Stage
from schemas.version import PACKAGE_VERSION
from transforms.stages.work import ExtractItem, Item, Join, Outcome, Part

_MAX_BATCH = 32
# A stage's items are batched only if there would be more tasks than this. The limits do not
# depend on the number of workers, since more may join.
_SLOW_TASKS, _QUICK_TASKS = 2048, 64
# Dask fails a task after a few of its workers have died. Items run in child processes and seldom
# cause such a death, so the task is submitted again.
_MAX_SUBMISSIONS = 4
_WORKERS_LOST = Failure(
    reason="every Dask worker that ran it was lost. The next run tries again.", kind=TRANSIENT
)
_POLL_S = 1.0
# How long the driver's own lack of access to the storage is believed without checking again.
_OUTAGE_RECHECK_S = 10.0


@contextmanager
def dask_engine(settings: ExecutionSettings, context: RunContext, workers: int) -> Iterator[Engine]:
    records = WorkerRecords()
    with connected(settings, context, workers) as cluster:
        yield lambda chains: _Dispatcher(cluster, context, records, chains).outcomes()


@dataclass
class _Entry:
    """An item that has been taken from its chain, with its history so far."""

    chain: Chain
    item: Item
    attempts: int = 0
    submissions: int = 0  # how often Dask abandoned the batch because its workers died
    failed_on: list[Worker] = field(default_factory=list)


class _Batch(NamedTuple):
    """The entries of one Dask task, all of one stage."""

    entries: Sequence[_Entry]
    workers: Sequence[str] = ()  # the addresses that may run it; any if empty


class _Report(NamedTuple):
    """A worker's answer to a batch."""

    worker: Worker
    attempts: list[Attempt]  # one for each item, or fewer if the worker turned out to be unfit
    unfit: UnfitWorkerError | None


class _Dispatcher:
    """Submits the chains' ready items, and collects their outcomes."""

    def __init__(
        self, cluster: Cluster, context: RunContext, records: WorkerRecords, chains: Sequence[Chain]
    ) -> None:
        self._cluster = cluster
        self._context = context
        self._records = records
        self._chains = chains
        self._counts = Counter(item.stage for chain in chains for item in chain.waiting)
        self._running: dict[Future[Any], _Batch] = {}
        self._completed: SimpleQueue[Future[Any]] = SimpleQueue()
        self._outage_until_s = 0.0

    def outcomes(self) -> Iterator[Outcome]:
        """Run the chains to their ends."""
        self._submit_ready(self._chains)
        while self._running:
            if self._cluster.maintain():
                self._resubmit_for_departed_workers()
            try:
                result = self._completed.get(timeout=_POLL_S)
            except Empty:
                continue
            if (batch := self._running.pop(result, None)) is None:
                continue  # Its workers had left, so the batch was submitted again.
            finished = list(self._finished(batch, result))
            outcomes = [each for entry, it in finished for each in entry.chain.record(it)]
            self._submit_ready([entry.chain for entry, _ in finished])
            yield from outcomes

    def _submit_ready(self, chains: Sequence[Chain]) -> None:
        """Submit every item whose inputs exist, in batches of one stage."""
        groups: dict[tuple[Stage, int], list[_Entry]] = defaultdict(list)
        for chain in chains:
            for item in chain.take_ready():
                groups[item.stage, self._batch_size(item)].append(_Entry(chain, item))
        for (_, size), entries in groups.items():
            for start in range(0, len(entries), size):
                self._submit(_Batch(entries[start : start + size]))

    def _batch_size(self, item: Item) -> int:
        """How many such items share one Dask task, so that the scheduler has few tasks."""
        if isinstance(item, Part | Join):
            return 1
        is_quick = item.stage in ("estimate", "score") or (
            isinstance(item, ExtractItem) and item.sources[0].reader == "traces"
        )
        tasks = _QUICK_TASKS if is_quick else _SLOW_TASKS
        return max(1, min(_MAX_BATCH, self._counts[item.stage] // tasks))

    def _submit(self, batch: _Batch) -> None:
        """Submit a batch as one task. Later stages go first, so that recordings finish early."""
        first = batch.entries[0]
        numbered = [(entry.item, entry.attempts + 1) for entry in batch.entries]
        future = self._cluster.client.submit(
            _version_checked_runner(),
            pickle.dumps(partial(_attempt_batch, numbered, self._context)),
            PACKAGE_VERSION,
            key=f"{first.item.stage}-{uuid.uuid4().hex}",
            workers=list(batch.workers) or None,
            # Later stages go first, so a started recording finishes before another starts. Within
            # a stage, retries go first, since their success is what reveals a bad worker.
            priority=2 * get_args(Stage).index(first.item.stage) + bool(first.failed_on),
        )
        result = self._cluster.fetch(future)
        self._running[result] = batch
        result.add_done_callback(self._completed.put)

    def _resubmit_for_departed_workers(self) -> None:
        """Choose workers again for the retries whose chosen workers have all left."""
        connected_now = self._cluster.workers
        for result, batch in list(self._running.items()):
            if batch.workers and connected_now.isdisjoint(batch.workers) and result.cancel():
                del self._running[result]
                first = batch.entries[0]
                others = self._records.alternatives(
                    connected_now, first.item.stage, first.failed_on
                )
                self._submit(_Batch(batch.entries, others))

    def _finished(self, batch: _Batch, result: Future[Any]) -> Iterator[tuple[_Entry, Outcome]]:
        """Yield the batch's final outcomes, and submit its other entries again."""
        if (report := _as_report(result, batch.entries[0].item.stage)) is None:
            for entry in batch.entries:
                entry.submissions += 1
            if batch.entries[0].submissions < _MAX_SUBMISSIONS:
                self._submit(_Batch(batch.entries))
            else:
                for entry in batch.entries:
                    yield entry, Outcome(key=entry.item.key, failure=_WORKERS_LOST)
            return
        for entry, attempted in zip(batch.entries, report.attempts, strict=False):
            if outcome := self._final_outcome(entry, attempted, report.worker):
                yield entry, outcome
        if report.unfit:
            untried = batch.entries[len(report.attempts) :]
            self._move_from_unfit_worker(untried, report.worker, report.unfit)

    def _final_outcome(self, entry: _Entry, attempted: Attempt, worker: Worker) -> Outcome | None:
        """The entry's outcome, or None if it has been submitted for another attempt."""
        records, stage, failure = self._records, entry.item.stage, attempted.outcome.failure
        if failure is None:
            records.record_success(worker, stage, entry.failed_on)
        if failure is None or not attempted.may_succeed_elsewhere:
            return attempted.outcome

        was_failing = records.is_failing(worker.address, stage)
        lost_access = attempted.worker_problem is not None and self._driver_has_access()
        if lost_access:
            records.suspect(worker, stage)
        reason = f"it {attempted.worker_problem}" if lost_access else failure.reason
        alternatives = self._record_failure([entry], worker, reason)
        has_better = any(not records.is_failing(address, stage) for address in alternatives)
        # A failure that is probably the worker's does not use up one of the item's attempts.
        is_worker_fault = (
            lost_access or worker.address in records.retired or (was_failing and has_better)
        )
        entry.attempts += not is_worker_fault

        can_retry = is_worker_fault or alternatives or attempted.lost_its_process
        if can_retry and entry.attempts < MAX_ATTEMPTS:
            self._submit(_Batch([entry], alternatives))
            return None
        if not self._context.is_on_cluster:
            return attempted.outcome
        return with_hosts(attempted.outcome, [each.host for each in entry.failed_on])

    def _move_from_unfit_worker(
        self, entries: Sequence[_Entry], worker: Worker, error: UnfitWorkerError
    ) -> None:
        """Submit the entries again, elsewhere if possible. Raises if no worker is fit."""
        records, stage = self._records, entries[0].item.stage
        is_new = worker.address not in records.unfit
        records.unfit.add(worker.address)
        # A worker that has never succeeded may be one of many with the same wrong set-up.
        if records.has_succeeded(worker):
            records.suspect(worker, stage)
        alternatives = self._record_failure(entries, worker, str(error))
        alternatives = alternatives or records.alternatives(self._cluster.workers, stage, ())
        if not (alternatives or records.has_succeeded(worker)):
            raise error
        if is_new:
            LOG.warning("%s Its work goes to other workers.", error)
        self._submit(_Batch(entries, alternatives))

    def _driver_has_access(self) -> bool:
        """False during an outage of the storage, which is no worker's fault."""
        if time.monotonic() >= self._outage_until_s and self._context.problem_here():
            self._outage_until_s = time.monotonic() + _OUTAGE_RECHECK_S
        return time.monotonic() >= self._outage_until_s

    def _record_failure(self, entries: Sequence[_Entry], worker: Worker, reason: str) -> list[str]:
        """Note that the entries failed on the worker, and return the workers to try next."""
        stage = entries[0].item.stage
        for entry in entries:
            entry.failed_on.append(worker)
        if self._records.record_failure(worker, stage):
            self._cluster.retire(worker.address, worker.host, reason)
        return self._records.alternatives(self._cluster.poll_workers(), stage, entries[0].failed_on)


def _as_report(result: Future[Any], stage: Stage) -> _Report | None:
    """A finished task's report, or None if its workers died. Raises whatever must stop the run."""
    try:
        answer = result.result()
    except KilledWorker:
        return None
    except PulsemillError:
        raise
    except (Exception, CancelledError) as error:
        # Dask gives a cancellation a reason, such as "scheduler-connection-lost".
        cause = getattr(error, "reason", None) or repr(error)
        raise RunError(
            redact(f"The Dask cluster failed during {stage} ({cause}). ")
            + "Check the cluster, then run again: finished work is kept."
        ) from error
    if isinstance(answer, _Report):
        return answer
    host, version = answer
    raise UsageError(f"The worker on {host} {version_mismatch(version, PACKAGE_VERSION)}")


def _attempt_batch(numbered: Sequence[tuple[Item, int]], context: RunContext) -> _Report:
    """Runs on a worker: attempt each item once, for as long as the worker is fit."""
    worker, attempts = Worker(get_worker().address, socket.gethostname()), []
    try:
        for item, number in numbered:
            attempts.append(attempt(item, context, number))
    except UnfitWorkerError as error:
        return _Report(worker, attempts, error)
    return _Report(worker, attempts, None)


def _version_checked_runner() -> Callable[[bytes, str], Any]:
    """A function that runs a pickled task, or returns the host and its version if that differs.

    It is nested so that it is pickled by value: a worker that cannot unpickle a task dies.
    """

    def perform(task: bytes, needed_version: str) -> Any:
        """Run the task or, on a worker of another version, return its host and version."""
        try:
            from schemas.version import PACKAGE_VERSION as FOUND
        except ImportError:
            return socket.gethostname(), None
        return pickle.loads(task)() if needed_version == FOUND else (socket.gethostname(), FOUND)

    return perform
