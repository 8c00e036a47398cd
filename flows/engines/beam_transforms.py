"""The stages as Beam transforms. Their elements are chains, one for each recording."""

import copy
import time
import uuid
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics
from pydantic import TypeAdapter

from flows.engines.assignment import Assignment
from flows.engines.attempts import attempt
from flows.running.chains import SKIPPED, Chain
from schemas.store import Stage
from transforms.stages.work import Item, Outcome, Part
from transforms.storage import files

OUTCOMES = TypeAdapter(list[Outcome])
COUNTER_NAMESPACE = "pulsemill"
_REPORT_S, _REMOTE_REPORT_S = 0.5, 10.0


class RunStage(beam.PTransform):  # type: ignore[misc]
    """Takes each chain through one stage. Only those that divide are shuffled."""

    def __init__(self, stage: Stage, assignment: Assignment, folder: str) -> None:
        super().__init__(label=stage.title())
        self._stage = stage
        self._assignment = assignment
        self._folder = folder

    def expand(self, chains: Any) -> Any:
        begun = chains | "Perform" >> beam.ParDo(
            Advance(self._assignment, self._folder, self._stage)
        )
        if self._stage not in ("extract", "estimate"):
            return begun
        joined = (
            begun
            | "Divide" >> beam.FlatMap(_divide)
            | "Spread" >> beam.Reshuffle()
            | "PerformParts" >> beam.Map(_perform_part, self._assignment)
            | "Gather" >> beam.GroupByKey()
            | "Join" >> beam.ParDo(_Join(self._assignment, self._folder, self._stage))
        )
        whole = begun | "Whole" >> beam.Filter(lambda chain: not any(map(_is_part, chain.waiting)))
        return (whole, joined) | beam.Flatten()


class Advance(beam.DoFn):  # type: ignore[misc]
    """Does a stage's items but for their parts or, given no stage, the whole chain.

    Outcomes are left in `folder`, since the study is the one way back that every runner has.
    """

    def __init__(self, assignment: Assignment, folder: str, stage: Stage | None = None) -> None:
        super().__init__()
        self._assignment = assignment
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
        for outcome in chain.run(partial(attempt, assignment=self._assignment), self._is_wanted):
            self._note(outcome)
        return chain

    def _is_wanted(self, item: Item) -> bool:
        return self._stage is None or (item.stage == self._stage and not _is_part(item))

    def _note(self, outcome: Outcome) -> None:
        if outcome.split is None and outcome.failure != SKIPPED:
            Metrics.counter(COUNTER_NAMESPACE, "failed" if outcome.failure else "done").inc()
        self._unreported.append(outcome)
        interval_s = _REMOTE_REPORT_S if files.is_url(self._folder) else _REPORT_S
        if time.monotonic() - self._reported_s > interval_s:
            self._report()

    def _report(self) -> None:
        self._reported_s = time.monotonic()
        outcomes = []
        with suppress(IndexError):  # DaskRunner's threads share one instance.
            while True:
                outcomes.append(self._unreported.popleft())
        if outcomes:
            location = files.join(self._folder, f"{uuid.uuid4().hex}.json")
            files.write_bytes(location, OUTCOMES.dump_json(outcomes))


class _Join(Advance):
    def process(self, gathered: Any) -> Iterator[Any]:
        _, pieces = gathered
        pieces = list(pieces)
        chain = copy.deepcopy(next(piece for piece in pieces if isinstance(piece, Chain)))
        for piece in pieces:
            for outcome in chain.settle(piece) if isinstance(piece, Outcome) else ():
                self._note(outcome)
        yield self._advanced(chain)


def _is_part(item: Item) -> bool:
    return isinstance(item, Part)


def _divide(chain: Any) -> Iterator[tuple[str, Any]]:
    """A divided chain and each of its parts, under one key."""
    if any(map(_is_part, chain.waiting)):
        chain = copy.deepcopy(chain)
        parts = chain.take_ready(_is_part)
        yield from ((parts[0].key, piece) for piece in (chain, *parts))


def _perform_part(keyed: tuple[str, Any], assignment: Assignment) -> tuple[str, Any]:
    key, piece = keyed
    return key, attempt(piece, assignment) if isinstance(piece, Part) else piece
