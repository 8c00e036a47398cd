"""Where a failed item is tried again on Dask, and when a worker is retired.

An item that fails in a way that could be its worker's fault goes to another worker. A worker
becomes suspect when another machine does what it could not: it finishes the item, or reaches the
storage. A suspect worker that keeps failing is retired. A bad file fails everywhere, and an outage
fails every machine at once, so neither gets a worker retired.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from schemas.store import Stage

# Failures in a row, after a worker has become suspect, that get it retired.
FAILURES_TO_RETIRE = 3


class Worker(NamedTuple):
    address: str
    host: str


class WorkerRecords:
    """Each worker's recent successes and failures.

    They are kept by stage, since a worker that cannot read the inputs can still estimate.
    """

    def __init__(self) -> None:
        self.retired: set[str] = set()
        self.unfit: set[str] = set()  # the workers that have failed their own check
        self._hosts: dict[str, str] = {}
        self._has_succeeded: set[str] = set()
        self._failed_last: set[tuple[str, Stage]] = set()
        self._failures_since_suspect: dict[tuple[str, Stage], int] = {}

    def has_succeeded(self, worker: Worker) -> bool:
        return worker.address in self._has_succeeded

    def is_failing(self, address: str, stage: Stage) -> bool:
        """Whether the worker's last item of this stage failed."""
        return (address, stage) in self._failed_last

    def record_success(self, worker: Worker, stage: Stage, failed_on: Iterable[Worker]) -> None:
        """The worker finished an item, on which the workers in `failed_on` had failed."""
        self._hosts[worker.address] = worker.host
        self._has_succeeded.add(worker.address)
        self.unfit.discard(worker.address)
        self._failed_last.discard((worker.address, stage))
        self._failures_since_suspect.pop((worker.address, stage), None)
        for other in failed_on:
            if self.is_failing(other.address, stage):
                self.suspect(other, stage)

    def record_failure(self, worker: Worker, stage: Stage) -> bool:
        """Count a failure that could be the worker's fault. True if it is now to be retired."""
        key = (worker.address, stage)
        self._hosts[worker.address] = worker.host
        self._failed_last.add(key)
        if key in self._failures_since_suspect:
            self._failures_since_suspect[key] += 1
            if self._failures_since_suspect[key] >= FAILURES_TO_RETIRE:
                self.retired.add(worker.address)
        return worker.address in self.retired

    def suspect(self, worker: Worker, stage: Stage) -> None:
        self._failures_since_suspect.setdefault((worker.address, stage), 0)

    def alternatives(
        self, connected: Iterable[str], stage: Stage, failed_on: Collection[Worker]
    ) -> list[str]:
        """The addresses of the best workers on which an item has not failed yet.

        Workers whose last item did not fail come first, and among them those on other hosts.
        """
        excluded = self.retired | self.unfit | {worker.address for worker in failed_on}
        hosts = {worker.host for worker in failed_on}
        ranks = {
            address: (self.is_failing(address, stage), self._hosts.get(address) in hosts)
            for address in connected
            if address not in excluded
        }
        best = min(ranks.values(), default=None)
        return [address for address, rank in ranks.items() if rank == best]
