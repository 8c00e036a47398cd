import apache_beam as beam
import pytest
from apache_beam.portability.api import beam_job_api_pb2
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.portability.local_job_service import LocalJobServicer

import pulsemill
from flows.engines import open_engine
from flows.engines.attempts import RunContext
from flows.engines.beam import RunStage
from flows.engines.processes import release_processes
from flows.running.background import in_background
from flows.running.chains import Chain
from flows.running.preparation import prepared_run
from flows.running.progress import Progress
from schemas.version import PACKAGE_VERSION
from tests.support.studies import all_tables, computed, run, wait_until
from transforms.inputs.settings import load_settings
from transforms.stages.work import DigestItem
from transforms.storage import files
from transforms.storage.store.digests import Input


@pytest.fixture
def job_service():
    """Beam's portable job service, whose workers are threads of this process."""
    service = LocalJobServicer()
    options = [
        "--runner=PortableRunner",
        f"--job_endpoint=localhost:{service.start_grpc_server()}",
        "--environment_type=beam:env:embedded_python:v1",
        "--sdk_location=container",
    ]
    yield service._jobs, {"engine": "beam", "beam_options": options}
    service.stop()


def stored_files(study):
    stored = (p for p in study.rglob("*") if p.is_file() and p.parent != study)
    of_one_run = ("catalogs", "work-log")
    return {p.relative_to(study): p.read_bytes() for p in stored if p.parent.name not in of_one_run}


@pytest.mark.parametrize("options", [(), ("--runner=DaskRunner",)])
def test_stores_what_dask_stores(undisturbed, tmp_path, options):
    summary = run(undisturbed.input, tmp_path, engine="beam", workers=2, beam_options=options)
    assert computed(summary) == (3, 3, 3)
    assert all_tables(tmp_path) == undisturbed.tables
    assert stored_files(tmp_path) == stored_files(undisturbed.study)
    assert computed(run(undisturbed.input, tmp_path, methods="pos,green", dry_run=True)) == (
        0,
        3,
        3,
    )


def test_one_job_takes_a_study_through_every_stage(copied, job_service):
    (cohort, study), (jobs, settings) = copied, job_service
    cohort.add("new", 66)
    cohort.add("badref", 70)
    (cohort.folder / "badref.csv").write_text("these are,no numbers\nat,all\n")
    assert computed(run(cohort.folder, study, window_s=8, **settings)) == (2, 5, 4)
    assert [job.state for job in jobs.values()] == [beam_job_api_pb2.JobState.DONE]
    assert len(all_tables(study)["metrics"]) == 5


def test_an_interrupt_cancels_the_job(undisturbed, job_service, faults, tmp_path):
    jobs, settings = job_service
    faults.arm("hang", "fragile")
    given = {"out": str(tmp_path / "study"), "methods": "fragile", **settings}
    chosen = load_settings(str(undisturbed.input), given)
    with (
        prepared_run(chosen, Progress(), retry_failed=False) as begun,
        open_engine(begun) as engine,
    ):
        chains = in_background(lambda: begun.compute(engine))
        wait_until(lambda: not faults.left() or chains.done())
    (job,) = jobs.values()
    assert beam_job_api_pb2.JobState.CANCELLED in [state for state, _ in job._state_history]


def test_other_runners_get_the_options(undisturbed, tmp_path):
    with pytest.raises(pulsemill.PulsemillError, match="NoSuchRunner"):
        run(undisturbed.input, tmp_path, engine="beam", beam_options=["--runner=NoSuchRunner"])


def test_a_stage_counts_what_it_did(tmp_path):
    context = RunContext("beam-test", str(tmp_path), 60, PACKAGE_VERSION, (), ())
    files.write_bytes(files.join(context.scratch, "token"), b"")
    (tmp_path / "there").write_text("content")
    items = [DigestItem(name, Input(str(tmp_path / name))) for name in ("there", "gone", "lost")]

    pipeline = beam.Pipeline(FnApiRunner())
    chains = pipeline | beam.Create([Chain([item]) for item in items])
    chains | RunStage("discover", context, context.scratch)
    try:
        counters = pipeline.run().metrics().query()["counters"]
    finally:
        release_processes(context.run_id)

    counted = {(c.key.step, c.key.metric.name): c.committed for c in counters}
    assert counted == {("Discover/Perform", "done"): 1, ("Discover/Perform", "failed"): 2}
