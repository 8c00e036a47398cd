"""The Dask engine: items are submitted in batches, each as soon as its inputs exist."""

import pickle
import socket
import uuid
from asyncio import CancelledError
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, get_args

from distributed import KilledWorker

from flows.engines.attempts import RunContext, attempt, version_mismatch
from flows.engines.clusters import Cluster, connected
from flows.running.chains import Chain, Engine
from schemas.errors import PulsemillError, RunError, UsageError, redact
from schemas.execution import ExecutionSettings
from schemas.store import Failure, Stage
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
    reason="every Dask worker that took it was lost. The next run tries again.", kind="passing"
)


@contextmanager
def dask_engine(settings: ExecutionSettings, context: RunContext, workers: int) -> Iterator[Engine]:
    with connected(settings, context, workers) as cluster:
        yield lambda chains: _Dispatcher(cluster, context, chains).outcomes()


@dataclass(frozen=True)
class _Batch:
    stage: Stage
    members: Sequence[tuple[Chain, Item]]
    submissions: int = 1


class _Dispatcher:
    """Submits the chains' ready items, and collects their outcomes."""

    def __init__(self, cluster: Cluster, context: RunContext, chains: Sequence[Chain]) -> None:
        self._cluster = cluster
        self._context = context
        self._chains = chains
        self._counts = Counter(item.stage for chain in chains for item in chain.waiting)
        self._running: dict[Any, _Batch] = {}
        self._ended: SimpleQueue[Any] = SimpleQueue()

    def outcomes(self) -> Iterator[Outcome]:
        self._submit_ready(self._chains)
        while self._running:
            self._cluster.maintain()
            try:
                future = self._ended.get(timeout=1)
            except Empty:
                continue
            batch = self._running.pop(future)
            if (outcomes := self._result(future, batch)) is None:
                self._submit(replace(batch, submissions=batch.submissions + 1))
                continue
            chains = [chain for chain, _ in batch.members]
            recorded = [chain.record(it) for chain, it in zip(chains, outcomes, strict=True)]
            self._submit_ready(chains)
            for each in recorded:
                yield from each

    def _submit_ready(self, chains: Sequence[Chain]) -> None:
        groups: dict[tuple[Stage, int], list[tuple[Chain, Item]]] = defaultdict(list)
        for chain in chains:
            for item in chain.take_ready():
                groups[item.stage, self._batch_size(item)].append((chain, item))
        for (stage, size), members in groups.items():
            for start in range(0, len(members), size):
                self._submit(_Batch(stage, members[start : start + size]))

    def _batch_size(self, item: Item) -> int:
        if isinstance(item, Part | Join):
            return 1
        is_quick = item.stage in ("estimate", "score") or (
            isinstance(item, ExtractItem) and item.sources[0].reader == "traces"
        )
        tasks = _QUICK_TASKS if is_quick else _SLOW_TASKS
        return max(1, min(_MAX_BATCH, self._counts[item.stage] // tasks))

    def _submit(self, batch: _Batch) -> None:
        task = partial(_attempt_all, [item for _, item in batch.members], self._context)
        future = self._cluster.client.submit(
            _version_checked_runner(),
            pickle.dumps(task),
            PACKAGE_VERSION,
            key=f"{batch.stage}-{uuid.uuid4().hex}",
            # Later stages go first, so a started recording finishes before another starts.
            priority=get_args(Stage).index(batch.stage),
        )
        self._running[future] = batch
        future.add_done_callback(self._ended.put)

    def _result(self, future: Any, batch: _Batch) -> list[Outcome] | None:
        """The batch's outcomes, or None if it must be submitted again."""
        try:
            answer: list[Outcome] | tuple[str, str | None] = future.result()
        except KilledWorker:
            if batch.submissions < _MAX_SUBMISSIONS:
                return None
            return [Outcome(key=item.key, failure=_WORKERS_LOST) for _, item in batch.members]
        except PulsemillError:
            raise
        except (Exception, CancelledError) as error:
            raise RunError(
                redact(f"The Dask cluster failed during {batch.stage}: {error!r}. ")
                + "Check the cluster, then run again: finished work is kept."
            ) from error
        finally:
            # A result that the cluster still held would be computed again if its worker died.
            future.release()
        if isinstance(answer, list):
            return answer
        host, version = answer
        raise UsageError(f"The worker on {host} {version_mismatch(version, PACKAGE_VERSION)}")


def _attempt_all(items: Sequence[Item], context: RunContext) -> list[Outcome]:
    return [attempt(item, context) for item in items]


def _version_checked_runner() -> Callable[[bytes, str], Any]:
    """A function that runs a pickled task, or returns the host and its version if that differs.

    It is nested so that it is pickled by value: a worker that cannot unpickle a task dies.
    """

    def perform(task: bytes, needed_version: str) -> Any:
        try:
            from schemas.version import PACKAGE_VERSION as FOUND
        except ImportError:
            return socket.gethostname(), None
        return pickle.loads(task)() if needed_version == FOUND else (socket.gethostname(), FOUND)

    return perform
