"""Engines distribute chains of work items. Dask and Beam both call `attempts.attempt` on each."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from flows.engines.attempts import RunContext
from flows.engines.processes import release_processes, start_processes
from flows.running.chains import Engine
from flows.running.study_run import StudyRun


@contextmanager
def open_engine(run: StudyRun) -> Iterator[Engine]:
    """The engine that the settings name. Its child processes end when the block does."""
    settings = run.settings
    context = RunContext.for_run(run)
    workers = settings.workers or _usable_cores()
    with ExitStack() as stack:
        stack.callback(release_processes, context.run_id)
        if not (settings.scheduler or settings.slurm or settings.beam_options):
            # The child processes import their libraries while this process imports the engine.
            start_processes(context.run_id, run.count_ready(at_most=workers))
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
