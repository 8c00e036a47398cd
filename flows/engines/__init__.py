"""Engines distribute chains of work items. Dask and Beam both call `attempts.attempt` on each."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from flows.engines.attempts import RunContext
from flows.engines.processes import release_processes, start_fork_server
from flows.running.chains import Engine
from flows.running.study_run import StudyRun


@contextmanager
def open_engine(run: StudyRun) -> Iterator[Engine]:
    """The engine that the settings name. When the block ends, so do its processes, and the
    run's last rows of the `work` table are written.
    """
    settings = run.settings
    context = RunContext.for_run(run)
    workers = settings.workers or _usable_cores()
    with ExitStack() as stack:
        stack.callback(run.work_log.write)
        stack.callback(release_processes, context.run_id)
        if not context.is_on_cluster:
            # The fork server imports the stages while this process imports the engine and Prefect.
            start_fork_server(context.run_id, context.preload)
        if settings.engine == "beam":
            # Importing Beam logs a warning for each cloud library that is not installed.
            logging.root.addHandler(silence := logging.NullHandler())
            stack.callback(logging.root.removeHandler, silence)
            from flows.engines.beam import beam_engine

            engine = stack.enter_context(beam_engine(settings, context, workers))
        else:
            from flows.engines.dask import dask_engine

            engine = stack.enter_context(dask_engine(settings, context, workers))
        yield engine


def _usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
