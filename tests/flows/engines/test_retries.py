from flows.engines.retries import FAILURES_TO_RETIRE, Worker, WorkerRecords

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
