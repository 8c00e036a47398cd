"""The Beam engine: one pipeline takes every recording through extract, estimate and score.

The pipeline's elements are chains, one for each recording. Its transforms write their outcomes to
a folder in the study, which the driver polls, since runners share no other way to return results.
"""

import copy
import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any, get_args

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions
from pydantic import TypeAdapter

from flows.engines.attempts import RunContext, attempt_in_place
from flows.running.background import in_background
from flows.running.chains import SKIPPED, Chain, Engine
from schemas.errors import PulsemillError, RunError, redact
from schemas.execution import ExecutionSettings
from schemas.store import Stage
from transforms.stages.work import Item, Outcome, Part, ShardItem
from transforms.storage import files
from transforms.storage.errors import as_run_error, is_storage_error

# Named explicitly, since Beam's default would download the Prism runner.
_EMBEDDED_RUNNER = "apache_beam.runners.portability.fn_api_runner.FnApiRunner"
_DASK_RUNNER = "apache_beam.runners.dask.dask_runner.DaskRunner"
_RUNNERS = {"direct": _EMBEDDED_RUNNER, "fnapi": _EMBEDDED_RUNNER, "dask": _DASK_RUNNER}
_MAX_PARTITIONS = 2048
# The driver computes or aggregates this many scores in less time than a Beam job takes to start.
_MAX_DRIVER_SCORES, _MAX_DRIVER_AGGREGATED_SCORES = 20, 2000
_POLL_S, _REMOTE_POLL_S = 0.2, 5.0
_SUBMISSION_S = 30


@contextmanager
def beam_engine(settings: ExecutionSettings, context: RunContext, workers: int) -> Iterator[Engine]:
    """An engine that runs chains as a Beam pipeline, on the runner that the settings name."""
    logging.getLogger("apache_beam").setLevel(logging.CRITICAL)
    flags = list(settings.beam_options)
    named = PipelineOptions(flags).view_as(StandardOptions).runner
    named = named or ("dask" if settings.scheduler or settings.slurm else "direct")
    runner = _RUNNERS.get(named.lower().removesuffix("runner"), named)
    with ExitStack() as stack:
        # Our flags go first, so that the user's own win.
        if runner == _DASK_RUNNER:
            from flows.engines.clusters import connected

            cluster = stack.enter_context(connected(settings, context, workers))
            address = f"--dask_client_address={cluster.client.scheduler_info()['address']}"
            jobs = _BeamJobs(runner, [address, *flags], context, cluster.maintain)
        else:
            sizing = [f"--direct_num_workers={workers}"] if runner == _EMBEDDED_RUNNER else []
            jobs = _BeamJobs(runner, [*sizing, *flags], context, maintain=lambda: None)
        stack.callback(jobs.cancel)
        yield jobs.outcomes


class _BeamJobs:
    """Runs each set of chains as one Beam job."""

    def __init__(
        self, runner: str, flags: list[str], context: RunContext, maintain: Callable[[], object]
    ) -> None:
        self._maintain = maintain
        self._runner = runner
        self._flags = flags
        self._context = context
        self._unfinished: Any = None
        self._submitting = threading.Lock()
        self._is_cancelled = False

    def outcomes(self, chains: Sequence[Chain]) -> Iterator[Outcome]:
        """Run the chains, and yield each outcome once, as it is reported."""
        if _driver_is_quicker(chains):
            for chain in chains:
                yield from chain.run(partial(attempt_in_place, context=self._context))
            return
        folder = files.join(self._context.scratch, uuid.uuid4().hex)
        # Create the folder before polling it: NFS clients cache the absence of a path.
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
            raise _as_user_error(error)

    def cancel(self) -> None:
        """Cancel the running job, which on a remote runner would outlive the driver."""
        self._is_cancelled = True
        if self._submitting.acquire(timeout=_SUBMISSION_S) and self._unfinished is not None:
            with suppress(Exception):  # The runner may be unreachable by now.
                self._unfinished.cancel()

    def _run(self, chains: Sequence[Chain], folder: str) -> None:
        """Run one pipeline to its end. Its workers write their outcomes into `folder`."""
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
        """The Beam pipeline that takes every chain through its stages."""
        is_on_dask = self._runner == _DASK_RUNNER
        sizing = [f"--dask_npartitions={min(len(chains), _MAX_PARTITIONS)}"] if is_on_dask else []
        pipeline = beam.Pipeline(self._runner, PipelineOptions([*sizing, *self._flags]))
        elements = pipeline | "Recordings" >> beam.Create(chains)
        if is_on_dask:
            # DaskRunner cannot reshuffle, so a chain and its parts stay on one worker.
            elements | "Perform" >> beam.ParDo(PerformItems(self._context, folder))
            return pipeline
        stages = {item.stage for chain in chains for item in chain.waiting}
        for stage in sorted(stages, key=get_args(Stage).index):
            elements |= RunStage(stage, self._context, folder)
        return pipeline

    def _reported(self, folder: str, finished: Future[None]) -> Iterator[Outcome]:
        """Poll the folder for new outcome files until the job has finished."""
        read = {"begun"}
        while True:
            is_last = wait([finished], _REMOTE_POLL_S if files.is_url(folder) else _POLL_S).done
            for name in set(files.list_names(folder)) - read:
                if not name.startswith("."):
                    read.add(name)
                    yield from OUTCOMES.validate_json(files.read_bytes(files.join(folder, name)))
            if is_last:
                return
            self._maintain()


def _driver_is_quicker(chains: Sequence[Chain]) -> bool:
    """Whether the work is only a little scoring or aggregation, which is not worth a job."""
    items = [item for chain in chains for item in chain.waiting]
    scores = sum(item.stage == "score" for item in items)
    aggregated = sum(len(item.scores) for item in items if isinstance(item, ShardItem))
    is_after_estimation = all(item.stage in ("score", "aggregate") for item in items)
    return (
        is_after_estimation
        and scores <= _MAX_DRIVER_SCORES
        and aggregated <= _MAX_DRIVER_AGGREGATED_SCORES
    )


def _as_user_error(error: BaseException | None) -> PulsemillError:
    """Runners wrap a worker's error in tracebacks, whose last line is the original message."""
    if isinstance(error, PulsemillError):
        return error
    if error and is_storage_error(error):
        return as_run_error(error)
    cause = str(error or "some items have no outcome").strip().rpartition("\n")[2]
    return RunError(
        redact(f"The Beam pipeline failed: {cause}. ")
        + "Check the runner and its options, then run again: finished work is kept."
    )


OUTCOMES = TypeAdapter(list[Outcome])
COUNTER_NAMESPACE = "pulsemill"
_REPORT_S, _REMOTE_REPORT_S = 0.5, 10.0


class RunStage(beam.PTransform):  # type: ignore[misc]
    """Takes each chain through one stage. Only chains that split into parts are shuffled."""

    def __init__(self, stage: Stage, context: RunContext, folder: str) -> None:
        super().__init__(label=stage.title())
        self._stage = stage
        self._context = context
        self._folder = folder

    def expand(self, chains: Any) -> Any:
        """Run this stage's items, spreading the parts of a split item over the workers."""
        begun = chains | "Perform" >> beam.ParDo(
            PerformItems(self._context, self._folder, self._stage)
        )
        if self._stage not in ("extract", "estimate"):
            return begun
        joined = (
            begun
            | "Divide" >> beam.FlatMap(_keyed_parts)
            | "Spread" >> beam.Reshuffle()
            | "PerformParts" >> beam.Map(_perform_part, self._context)
            | "Gather" >> beam.GroupByKey()
            | "Join" >> beam.ParDo(_JoinParts(self._context, self._folder, self._stage))
        )
        whole = begun | "Whole" >> beam.Filter(lambda chain: not any(map(_is_part, chain.waiting)))
        return (whole, joined) | beam.Flatten()


class PerformItems(beam.DoFn):  # type: ignore[misc]
    """Runs a chain's items of one stage, except parts, and writes their outcomes to `folder`.

    Without a stage it runs the whole chain, parts included.
    """

    def __init__(self, context: RunContext, folder: str, stage: Stage | None = None) -> None:
        super().__init__()
        self._context = context
        self._folder = folder
        self._stage = stage
        self._unreported: deque[Outcome] = deque()
        self._reported_s = 0.0

    def start_bundle(self) -> None:
        self._reported_s = time.monotonic()

    def process(self, chain: Any) -> Iterator[Any]:
        yield self._advanced(copy.deepcopy(chain))

    def finish_bundle(self) -> None:
        self._report()

    def _advanced(self, chain: Chain) -> Chain:
        for outcome in chain.run(partial(attempt_in_place, context=self._context), self._is_wanted):
            self._record(outcome)
        return chain

    def _is_wanted(self, item: Item) -> bool:
        return self._stage is None or (item.stage == self._stage and not _is_part(item))

    def _record(self, outcome: Outcome) -> None:
        """Count an outcome in Beam's metrics, and report the outcomes if that is due."""
        if outcome.split is None and outcome.failure != SKIPPED:
            Metrics.counter(COUNTER_NAMESPACE, "failed" if outcome.failure else "done").inc()
        self._unreported.append(outcome)
        interval_s = _REMOTE_REPORT_S if files.is_url(self._folder) else _REPORT_S
        if time.monotonic() - self._reported_s > interval_s:
            self._report()

    def _report(self) -> None:
        """Write the outcomes since the last report to a file, from which the driver reads them."""
        self._reported_s = time.monotonic()
        outcomes = []
        with suppress(IndexError):  # DaskRunner's threads share one instance.
            while True:
                outcomes.append(self._unreported.popleft())
        if outcomes:
            location = files.join(self._folder, f"{uuid.uuid4().hex}.json")
            files.write_bytes(location, OUTCOMES.dump_json(outcomes))


class _JoinParts(PerformItems):
    """Gives a chain the outcomes of its parts, and then runs their join."""

    def process(self, gathered: Any) -> Iterator[Any]:
        """Record the outcomes of a chain's parts, and then run its join."""
        _, pieces = gathered
        pieces = list(pieces)
        chain = copy.deepcopy(next(piece for piece in pieces if isinstance(piece, Chain)))
        for piece in pieces:
            for outcome in chain.record(piece) if isinstance(piece, Outcome) else ():
                self._record(outcome)
        yield self._advanced(chain)


def _is_part(item: Item) -> bool:
    return isinstance(item, Part)


def _keyed_parts(chain: Any) -> Iterator[tuple[str, Any]]:
    """If the chain has split, yield it and each of its parts, all under one key for regrouping."""
    if any(map(_is_part, chain.waiting)):
        chain = copy.deepcopy(chain)
        parts = chain.take_ready(_is_part)
        yield from ((parts[0].key, piece) for piece in (chain, *parts))


def _perform_part(keyed: tuple[str, Any], context: RunContext) -> tuple[str, Any]:
    """Replace a part by its outcome. A chain passes through unchanged."""
    key, piece = keyed
    return key, attempt_in_place(piece, context) if isinstance(piece, Part) else piece
