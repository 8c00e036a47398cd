"""The rules for retries, over many orders of events. `test_clusters.py` uses real workers."""

import pickle
import random
import re
from concurrent.futures import Future

import pytest

from flows.engines import dask
from flows.engines.attempts import Attempt, RunContext, UnfitWorkerError
from flows.engines.retries import FAILURES_TO_RETIRE, Worker, WorkerRecords
from flows.running.chains import Chain
from schemas.store import TRANSIENT, Failure
from transforms.stages.work import DigestItem, Outcome

BAD, NEIGHBOUR, GOOD = Worker("a:1", "node-a"), Worker("a:2", "node-a"), Worker("b:1", "node-b")
CONNECTED = [worker.address for worker in (BAD, NEIGHBOUR, GOOD)]


def fail(records, worker, times, stage="extract"):
    return [records.record_failure(worker, stage) for _ in range(times)]


def test_failures_alone_retire_nobody():
    """All files may be unreadable, or the storage may be down."""
    assert not any(fail(WorkerRecords(), BAD, 100))


def test_a_worker_is_retired_if_it_keeps_failing_after_another_did_its_item():
    records = WorkerRecords()
    fail(records, BAD, 1)
    records.record_success(GOOD, "extract", failed_on=[BAD])
    records.record_success(BAD, "estimate", failed_on=[])
    assert fail(records, BAD, FAILURES_TO_RETIRE) == [False] * (FAILURES_TO_RETIRE - 1) + [True]
    assert records.alternatives(CONNECTED, "score", [GOOD]) == [NEIGHBOUR.address]


def test_an_outage_that_ends_retires_nobody():
    records = WorkerRecords()
    for worker in (BAD, GOOD):
        fail(records, worker, 25)
    for _ in range(25):
        records.record_success(GOOD, "extract", failed_on=[BAD])
    assert not records.retired
    records.record_success(BAD, "extract", failed_on=[GOOD])
    assert not any(fail(records, BAD, 100) + fail(records, GOOD, 100))


def test_a_retry_prefers_another_host_but_avoids_a_failing_worker():
    records = WorkerRecords()
    for worker in (NEIGHBOUR, GOOD):
        records.record_success(worker, "extract", failed_on=[])
    fail(records, BAD, 1)
    assert records.alternatives(CONNECTED, "extract", [BAD]) == [GOOD.address]
    fail(records, GOOD, 1)
    assert records.alternatives(CONNECTED, "extract", [BAD]) == [NEIGHBOUR.address]
    assert records.alternatives(CONNECTED, "extract", [BAD, NEIGHBOUR, GOOD]) == []


class SimulatedCluster:
    """Runs one random task at each step, on a random worker that may take it.

    A worker's address says how it behaves. Now and then a good one is replaced by a new one.
    """

    def __init__(self, addresses, seed):
        self.workers, self.retired, self.client = set(addresses), set(), self
        self._random, self._tasks, self._steps = random.Random(seed), [], 0

    def submit(self, _runner, task, _version, workers, **_):
        self._tasks.append((pickle.loads(task).args[0], workers, result := Future()))
        return result

    def fetch(self, result):
        return result

    def poll_workers(self):
        return self.workers

    def retire(self, address, _host, _reason):
        self.retired.add(address)
        self.workers.discard(address)

    def maintain(self):
        self._steps += 1
        assert self._steps < 5000, "The run does not end."
        if self._steps % 7 == 0 and (good := sorted(w for w in self.workers if "good" in w)):
            self.workers ^= {good[0], f"good-{self._steps}"}
        self._random.shuffle(self._tasks)
        for task in self._tasks:
            numbered, allowed, result = task
            if not result.done() and (able := self.workers & set(allowed or self.workers)):
                result.set_result(self._report(self._random.choice(sorted(able)), numbered))
                break
        return True

    def _report(self, address, numbered):
        worker = Worker(address, address)
        if "unfit" in address:
            return dask._Report(worker, [], UnfitWorkerError(f"{address} has no mount."))
        attempts = []
        for item, _ in numbered:
            fails = "good" not in address or item.key == "unreadable"
            failure = Failure(reason="403.", kind=TRANSIENT) if fails else None
            attempts.append(Attempt(Outcome(key=item.key, failure=failure), "crashes" in address))
        return dask._Report(worker, attempts, None)


def failures_on(cluster, monkeypatch):
    monkeypatch.setattr(dask, "_POLL_S", 0)
    keys = ["unreadable", *map(str, range(60))]
    chains = [Chain([DigestItem(key, None)]) for key in keys]
    context = RunContext("", "", 1, "", (), (), is_on_cluster=True)
    outcomes = list(dask._Dispatcher(cluster, context, WorkerRecords(), chains).outcomes())
    assert sorted(outcome.key for outcome in outcomes) == sorted(keys)
    return {outcome.key: outcome.failure.reason for outcome in outcomes if outcome.failure}


@pytest.mark.parametrize(
    "bad", [["denied"], ["crashes"], ["unfit"], ["denied-1", "denied-2", "crashes", "unfit"]]
)
def test_in_any_order_bad_workers_are_retired_and_only_a_bad_file_fails(bad, monkeypatch):
    for seed in range(10):
        cluster = SimulatedCluster(["good", *bad], seed)
        failures = failures_on(cluster, monkeypatch)
        assert list(failures) == ["unreadable"]
        assert re.fullmatch(r"403\. \(Tried on .*good.*\.\)", failures["unreadable"])
        assert set() < cluster.retired <= set(bad)


def test_the_run_stops_if_no_worker_is_fit_and_retires_none(monkeypatch):
    cluster = SimulatedCluster([f"unfit-{number}" for number in range(5)], seed=0)
    with pytest.raises(UnfitWorkerError, match="has no mount"):
        failures_on(cluster, monkeypatch)
    assert not cluster.retired
