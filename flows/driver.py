"""Running a study: plan first, and start Prefect and an engine only if something is stale."""

from concurrent.futures import wait
from contextlib import ExitStack
from importlib import import_module

from flows.planning.dry_run import Explainer
from flows.running.background import in_background, wait_uninterrupted
from flows.running.imports import garbage_collection_paused
from flows.running.preparation import prepared_run, unlocked_run
from flows.running.progress import Progress
from flows.running.publication import publish_run
from flows.running.study_run import StudyRun, summarise
from schemas.settings import StudySettings
from schemas.summary import RunSummary
from transforms.storage.errors import storage_errors_explained

_POLL_S = 1.0


def run_study(settings: StudySettings, progress: Progress, *, retry_failed: bool) -> RunSummary:
    """Bring the study up to date and, unless the run is a shard, publish its tables."""
    with prepared_run(settings, progress, retry_failed=retry_failed) as run:
        if run.has_work():
            return _run_shard(run) if settings.shard else _run_flow(run)
        if not settings.shard:
            publish_run(run)
        return summarise(run)


def plan_study(settings: StudySettings, *, retry_failed: bool) -> RunSummary:
    """What a run would do, and why. Writes nothing."""
    with storage_errors_explained():
        run = unlocked_run(settings)
        if retry_failed:
            run.inventory.failures.clear()
        explainer = Explainer(run.study, run.snapshot, run.methods)
        return summarise(run, [explainer.explain(unit) for unit in run.assume_success(run.stages)])


def _run_flow(run: StudyRun) -> RunSummary:
    """Start the engine, and run the study as a Prefect flow while its workers start."""
    # Imported here because a run with nothing to do takes less time than these imports.
    from flows.engines import open_engine

    with ExitStack() as stack:
        with garbage_collection_paused():
            engine = stack.enter_context(open_engine(run))
            wait_uninterrupted(in_background(lambda: import_module("flows.flow")))

        from flows.flow import run_as_flow

        return run_as_flow(run, engine)


def _run_shard(run: StudyRun) -> RunSummary:
    """Compute the shard's artifacts without Prefect, since array jobs may reach no server."""
    from flows.engines import open_engine

    with open_engine(run) as engine:
        hashing = in_background(lambda: run.discover(engine))
        chains = in_background(lambda: run.compute(engine), after=hashing)
        while not wait([chains], _POLL_S).done:
            run.progress.warn_if_stalled()
        chains.result()
    return summarise(run)
