"""A study as a Prefect flow, with a task for each of its five stages.

    discover    hash the input files that are new
    extract     decode each video once, into region traces
    estimate    run each method on those traces
    score       compare each estimate with the reference, if there is one
    aggregate   gather the scores into the tables, and publish them

`start_recordings` starts the first four, and `run_stages` follows them and then runs the last.
Extract, estimate and score overlap: the engine takes each recording through them as a chain of its
own, so their tasks end when the last recording has passed the stage. A Prefect task for each item
would cost 50 times as much as a Dask future, and every worker would need the Prefect server.
"""

from concurrent.futures import Future
from typing import Any, NamedTuple

from flows.prefect_support.server import check_external_server, prefect_server  # isort: skip

from prefect import State, flow, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled

from flows.engines import open_engine
from flows.prefect_support.monitor import CancelledError, Monitor, shown_settings
from flows.running.background import in_background
from flows.running.chains import Engine
from flows.running.preparation import prepared_run
from flows.running.progress import Progress
from flows.running.publication import publish_run
from flows.running.study_run import StudyRun
from schemas.summary import RunSummary
from transforms.inputs.settings import load_settings
from transforms.storage import files

FLOW_NAME = "pulsemill-study"


class Started(NamedTuple):
    """Work under way on background threads, which leave the flow free to report and to cancel."""

    hashing: Future[None]
    chains: Future[None]  # every recording's extract, estimate and score


def start_recordings(run: StudyRun, engine: Engine) -> Started:
    """Start hashing the new inputs and, once that is done, every recording's chain."""
    hashing = in_background(lambda: run.discover(engine))
    chains = in_background(lambda: run.compute(engine), after=hashing)
    return Started(hashing, chains)


def run_stages(run: StudyRun, engine: Engine, started: Started, monitor: Monitor) -> State[Any]:
    """The body of the flow. Returns its final state."""
    try:
        discover(started, monitor)
        extract(started, monitor)
        estimate(started, monitor)
        score(started, monitor)
        aggregate(run, engine, monitor)
    except CancelledError as error:
        return Cancelled(message=str(error))
    return monitor.conclude()


@task(task_run_name="discover", cache_policy=NO_CACHE, persist_result=False)
def discover(started: Started, monitor: Monitor) -> None:
    monitor.wait_for(started.hashing)


@task(task_run_name="extract", cache_policy=NO_CACHE, persist_result=False)
def extract(started: Started, monitor: Monitor) -> None:
    monitor.wait_for(started.chains, or_end_of="extract")


@task(task_run_name="estimate", cache_policy=NO_CACHE, persist_result=False)
def estimate(started: Started, monitor: Monitor) -> None:
    monitor.wait_for(started.chains, or_end_of="estimate")


@task(task_run_name="score", cache_policy=NO_CACHE, persist_result=False)
def score(started: Started, monitor: Monitor) -> None:
    monitor.wait_for(started.chains)


@task(task_run_name="aggregate", cache_policy=NO_CACHE, persist_result=False)
def aggregate(run: StudyRun, engine: Engine, monitor: Monitor) -> None:
    tables = in_background(lambda: run.aggregate(engine))
    monitor.wait_for(tables)
    publish_run(run)


def run_as_flow(run: StudyRun, engine: Engine) -> RunSummary:
    """The flow of `pulsemill run`. Raises what stopped it; failed recordings are in the summary."""
    check_external_server()
    # Before the flow, so that the workers are busy during the embedded server's start.
    started = start_recordings(run, engine)
    monitor = Monitor(run)

    @flow(name=FLOW_NAME, flow_run_name=lambda: files.name(run.study), persist_result=False)
    def study(settings: dict[str, Any]) -> State[Any]:
        return run_stages(run, engine, started, monitor)

    with prefect_server():
        ended = study(shown_settings(run.settings), return_state=True)
        return monitor.summary_after(ended)


@flow(name=FLOW_NAME, persist_result=False)
def scheduled_study(study_file: str) -> State[Any]:
    """Run the study that a study.toml describes, picking up whatever is new."""
    settings = load_settings(study_file, {})
    with prepared_run(settings, Progress(), retry_failed=False) as run, open_engine(run) as engine:
        return run_stages(run, engine, start_recordings(run, engine), Monitor(run))
