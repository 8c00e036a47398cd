from flows.running.background import in_background
from tests.support.studies import all_tables, run, wait_until
from transforms.storage.store.artifacts import stored_keys


def test_a_slow_recording_does_not_delay_the_others(undisturbed, faults, tmp_path):
    faults.arm("stall", "write .*/traces/")
    study = f"faulty://{tmp_path}/study"
    running = in_background(lambda: run(undisturbed.input, study, workers=2))
    try:
        wait_until(lambda: len(stored_keys(study, "scores")) == 2 or running.done())
        assert len(stored_keys(study, "traces")) == 2
    finally:
        faults.let_go()
    running.result(timeout=200)
    assert all_tables(study) == undisturbed.tables
