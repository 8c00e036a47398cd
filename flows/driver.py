"""Running a study: plan first, and start Prefect and an engine only if something is stale."""

from importlib import import_module

from flows.planning.dry_run import Explainer
from flows.prefect_support.environment import has_external_server
from flows.running.background import in_background, wait_uninterrupted
from flows.running.dataflow import Dataflow
from flows.running.preparation import prepared_run, unlocked_run
from flows.running.progress import Progress
from flows.running.publication import publish_run
from flows.running.study_run import StudyRun, summarise
from schemas.settings import StudySettings
from schemas.summary import RunSummary
from transforms.storage.errors import storage_errors_explained


def run_study(settings: StudySettings, progress: Progress, *, retry_failed: bool) -> RunSummary:
    """Bring the study up to date and publish its tables."""
    with prepared_run(settings, progress, retry_failed=retry_failed) as run:
        if run.count_ready(at_most=1):
            return _execute(run)
        publish_run(run)
        return summarise(run)


def plan_study(settings: StudySettings, *, retry_failed: bool) -> RunSummary:
    """What a run would do, and why. Writes nothing."""
    with storage_errors_explained():
        run = unlocked_run(settings)
        if retry_failed:
            run.inventory.failures.clear()
        run.digests.read_unknown()
        explainer = Explainer(run.study, run.snapshot, run.methods)
        return summarise(run, [explainer.explain(unit) for unit in run.assume_success()])


def _execute(run: StudyRun) -> RunSummary:
    # Imported here because a run with nothing to do takes less time than these imports.
    from flows.engines import open_engine

    with open_engine(run) as engine:
        work = Dataflow(run, engine)
        if not has_external_server():
            # The embedded server takes seconds to start, which the workers need not spend idle.
            _ = work.tables
        wait_uninterrupted(in_background(lambda: import_module("flows.flow")))

        from flows.flow import run_as_flow

        return run_as_flow(work)
