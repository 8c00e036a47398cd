"""A study as a Prefect flow, with a task for each of its five stages.

    discover    find the recordings, and hash the files that are new
    extract     decode each video once, into region traces
    estimate    run each method on those traces
    score       compare each estimate with the reference, if there is one
    aggregate   gather the scores into the tables, and publish them

The middle three overlap: the engine takes each recording through them as a chain of its own, and
a task ends when the last recording has passed its stage. A Prefect task per item would cost 50
times as much as a Dask future, and workers would each need a server.
"""

from typing import Any

from flows.prefect_support.server import prefect_server  # isort: skip

from prefect import State, flow, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled

from flows.engines import open_engine
from flows.prefect_support.monitor import CancelledError, Monitor, shown_settings
from flows.running.dataflow import Dataflow
from flows.running.preparation import prepared_run
from flows.running.progress import Progress
from flows.running.publication import publish_run
from schemas.summary import RunSummary
from transforms.inputs.settings import load_settings
from transforms.storage import files

FLOW_NAME = "pulsemill-study"

stage = task(cache_policy=NO_CACHE, persist_result=False)


@stage
def discover(work: Dataflow, monitor: Monitor) -> None:
    monitor.wait_for(work.digests)


@stage
def extract(work: Dataflow, monitor: Monitor) -> None:
    monitor.wait_for(work.chains, or_end_of="extract")


@stage
def estimate(work: Dataflow, monitor: Monitor) -> None:
    monitor.wait_for(work.chains, or_end_of="estimate")


@stage
def score(work: Dataflow, monitor: Monitor) -> None:
    monitor.wait_for(work.chains)


@stage
def aggregate(work: Dataflow, monitor: Monitor) -> None:
    monitor.wait_for(work.tables)
    publish_run(work.run)


def _run_stages(work: Dataflow, monitor: Monitor) -> State[Any]:
    try:
        for each in (discover, extract, estimate, score, aggregate):
            each.with_options(task_run_name=each.name)(work, monitor)
    except CancelledError as error:
        return Cancelled(message=str(error))
    return monitor.conclude()


def run_as_flow(work: Dataflow) -> RunSummary:
    """Raises what stopped the run. If recordings failed, even all, the summary says so."""
    monitor = Monitor(work.run)

    @flow(name=FLOW_NAME, flow_run_name=lambda: files.name(work.run.study), persist_result=False)
    def study(settings: dict[str, Any]) -> State[Any]:
        return _run_stages(work, monitor)

    with prefect_server():
        ended = study(shown_settings(work.run.settings), return_state=True)
        return monitor.summary_after(ended)


@flow(name=FLOW_NAME, persist_result=False)
def scheduled_study(study_file: str) -> State[Any]:
    """Run the study that a study.toml describes, picking up whatever is new."""
    settings = load_settings(study_file, {})
    with prepared_run(settings, Progress(), retry_failed=False) as run, open_engine(run) as engine:
        return _run_stages(Dataflow(run, engine), Monitor(run))
