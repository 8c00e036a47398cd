"""The Beam engine: one pipeline takes every recording through extract, estimate and score."""

import logging
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any, get_args

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

from flows.engines.assignment import Assignment
from flows.engines.attempts import attempt
from flows.engines.beam_transforms import OUTCOMES, Advance, RunStage
from flows.running.background import in_background
from flows.running.chains import Chain, Engine
from schemas.errors import PulsemillError, RunError, redact
from schemas.execution import ExecutionSettings
from schemas.store import Stage
from transforms.stages.work import Outcome, ShardItem
from transforms.storage import files
from transforms.storage.errors import as_run_error, is_storage_error

# Named explicitly, since Beam's default would download the Prism runner.
_EMBEDDED_RUNNER = "apache_beam.runners.portability.fn_api_runner.FnApiRunner"
_DASK_RUNNER = "apache_beam.runners.dask.dask_runner.DaskRunner"
_RUNNERS = {"direct": _EMBEDDED_RUNNER, "fnapi": _EMBEDDED_RUNNER, "dask": _DASK_RUNNER}
_MAX_PARTITIONS = 2048
# What the driver does sooner than a job starts: so many scores made, or gathered into tables.
_FEW_SCORES, _FEW_GATHERED = 20, 2000
_LOOK_S, _REMOTE_LOOK_S = 0.2, 5.0
_SUBMISSION_S = 30


@contextmanager
def beam_engine(
    settings: ExecutionSettings, assignment: Assignment, workers: int
) -> Iterator[Engine]:
    logging.getLogger("apache_beam").setLevel(logging.CRITICAL)
    flags = list(settings.beam_options)
    named = PipelineOptions(flags).view_as(StandardOptions).runner
    named = named or ("dask" if settings.scheduler or settings.slurm else "direct")
    runner = _RUNNERS.get(named.lower().removesuffix("runner"), named)
    with ExitStack() as stack:
        # Our flags go first, so that the user's own win.
        if runner == _DASK_RUNNER:
            from flows.engines.clusters import connected

            cluster = stack.enter_context(connected(settings, assignment, workers))
            address = f"--dask_client_address={cluster.client.scheduler_info()['address']}"
            jobs = _Jobs(runner, [address, *flags], assignment, cluster.tend)
        else:
            sizing = [f"--direct_num_workers={workers}"] if runner == _EMBEDDED_RUNNER else []
            jobs = _Jobs(runner, [*sizing, *flags], assignment, tend=lambda: None)
        stack.callback(jobs.cancel)
        yield jobs.outcomes


class _Jobs:
    def __init__(
        self, runner: str, flags: list[str], assignment: Assignment, tend: Callable[[], None]
    ) -> None:
        self._tend = tend
        self._runner = runner
        self._flags = flags
        self._assignment = assignment
        self._unfinished: Any = None
        self._submitting = threading.Lock()
        self._is_cancelled = False

    def outcomes(self, chains: Sequence[Chain]) -> Iterator[Outcome]:
        if _are_light(chains):
            for chain in chains:
                yield from chain.run(partial(attempt, assignment=self._assignment))
            return
        folder = files.join(self._assignment.scratch, uuid.uuid4().hex)
        # The folder exists before anyone looks: a network disk would remember that it did not.
        files.write_bytes(files.join(folder, "begun"), b"")
        finished = in_background(lambda: self._run(chains, folder))
        # A runner may repeat a bundle, so each item's first outcome counts.
        seen = set()
        for outcome in self._reported(folder, finished):
            if (identity := (outcome.key, outcome.split is None)) not in seen:
                seen.add(identity)
                yield outcome
        awaited = {(item.key, True) for chain in chains for item in chain.waiting}
        if (error := finished.exception()) or not awaited <= seen:
            raise _explain(error)

    def cancel(self) -> None:
        """A job on a remote runner would outlive the driver."""
        self._is_cancelled = True
        if self._submitting.acquire(timeout=_SUBMISSION_S) and self._unfinished is not None:
            with suppress(Exception):  # Whatever stopped the run may have been this runner's end.
                self._unfinished.cancel()

    def _run(self, chains: Sequence[Chain], folder: str) -> None:
        pipeline = self._pipeline(chains, folder)
        # The embedded runner does its work within `run`, and ends with its processes.
        with nullcontext() if self._runner == _EMBEDDED_RUNNER else self._submitting:
            if self._is_cancelled:
                return
            self._unfinished = result = pipeline.run()
        try:
            result.wait_until_finish()
            self._unfinished = None
        finally:
            if self._runner == _DASK_RUNNER:
                result.client.close()

    def _pipeline(self, chains: Sequence[Chain], folder: str) -> Any:
        is_on_dask = self._runner == _DASK_RUNNER
        sizing = [f"--dask_npartitions={min(len(chains), _MAX_PARTITIONS)}"] if is_on_dask else []
        pipeline = beam.Pipeline(self._runner, PipelineOptions([*sizing, *self._flags]))
        flowing = pipeline | "Recordings" >> beam.Create(chains)
        if is_on_dask:
            # That runner does not redistribute, so a chain stays where it is, parts and all.
            flowing | "Perform" >> beam.ParDo(Advance(self._assignment, folder))
            return pipeline
        stages = {item.stage for chain in chains for item in chain.waiting}
        for stage in sorted(stages, key=get_args(Stage).index):
            flowing |= RunStage(stage, self._assignment, folder)
        return pipeline

    def _reported(self, folder: str, finished: Future[None]) -> Iterator[Outcome]:
        """Looks before the job's end serve only to show progress."""
        read = {"begun"}
        while True:
            is_last = wait([finished], _REMOTE_LOOK_S if files.is_url(folder) else _LOOK_S).done
            for name in set(files.list_names(folder)) - read:
                if not name.startswith("."):
                    read.add(name)
                    yield from OUTCOMES.validate_json(files.read_bytes(files.join(folder, name)))
            if is_last:
                return
            self._tend()


def _are_light(chains: Sequence[Chain]) -> bool:
    items = [item for chain in chains for item in chain.waiting]
    scores = sum(item.stage == "score" for item in items)
    gathered = sum(len(item.scores) for item in items if isinstance(item, ShardItem))
    is_late = all(item.stage in ("score", "aggregate") for item in items)
    return is_late and scores <= _FEW_SCORES and gathered <= _FEW_GATHERED


def _explain(error: BaseException | None) -> PulsemillError:
    """Runners wrap a worker's error in tracebacks; its own message is the last line."""
    if isinstance(error, PulsemillError):
        return error
    if error and is_storage_error(error):
        return as_run_error(error)
    cause = str(error or "some items have no outcome").strip().rpartition("\n")[2]
    return RunError(
        redact(f"The Beam pipeline failed: {cause}. ")
        + "Check the runner and its options, then run again: finished work is kept."
    )
