"""Work items and their outcomes. Light to import, so that planning needs no stage's libraries."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

from pydantic import JsonValue

from schemas.model import Model
from schemas.recording import WHOLE_VIDEO, EventsOwner, EventsSource, ReferenceSource, Source, Span
from schemas.store import Failure, MethodRun, Stage, TableFile
from transforms.storage.store.digests import Input

# Raise a stage's version whenever what it stores for the same input changes.
EXTRACT_VERSION = 2
ESTIMATE_VERSION = 2
SCORE_VERSION = 2
AGGREGATE_VERSION = 2


@dataclass(frozen=True)
class _Work(ABC):
    key: str

    @property
    @abstractmethod
    def stage(self) -> Stage: ...

    @property
    def needs(self) -> tuple[str, ...]:
        """The keys that it reads, of those that a recording's other items make."""
        return ()

    @property
    def makes(self) -> tuple[str, ...]:
        """The keys that exist once it is done."""
        return (self.key,)


@dataclass(frozen=True)
class DigestItem(_Work):
    stage = "discover"
    source: Input


@dataclass(frozen=True)
class ExtractItem(_Work):
    stage = "extract"
    study: str
    sources: tuple[Source, ...]
    input_digest: str
    traces: dict[str, str]  # the key to make for each region scheme

    @property
    def makes(self) -> tuple[str, ...]:
        return tuple(self.traces.values())


@dataclass(frozen=True)
class EstimateItem(_Work):
    stage = "estimate"
    study: str
    traces: str
    method: MethodRun
    span_s: Span = WHOLE_VIDEO

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.traces,)


class EventsInput(Model):
    source: EventsSource
    digest: str
    owner: EventsOwner
    # Markers in the reference's own file move with its offset. None for any other file.
    reference_offset_s: float | None


@dataclass(frozen=True)
class ScoreItem(_Work):
    stage = "score"
    study: str
    traces: str
    estimate: str
    method: MethodRun
    reference: ReferenceSource | None
    reference_digest: str
    span_s: Span = WHOLE_VIDEO
    events: EventsInput | None = None
    # The estimate whose beats find the reference's offset, the same for every method.
    guide: str | None = None

    @property
    def needs(self) -> tuple[str, ...]:
        return self.traces, self.estimate, *filter(None, [self.guide])


@dataclass(frozen=True)
class ShardItem(_Work):
    """One method's tables for a share of the recordings."""

    stage = "aggregate"
    study: str
    method: str
    scores: tuple[tuple[str, str], ...]  # a recording's name and its score's key


class RecordingRow(Model):
    recording: str
    subject: str | None
    dataset: str
    source: str
    reference: str | None
    covariates: dict[str, str]
    traces: str | None  # the key under which its facts are stored
    failures: tuple[tuple[Stage, str], ...]
    start_s: float | None
    end_s: float | None
    follow: str | None
    skin_box: str | None
    events_file: str | None


@dataclass(frozen=True)
class CohortItem(_Work):
    """The tables that span all recordings or all shards."""

    stage = "aggregate"
    study: str
    rows: tuple[RecordingRow, ...]
    shards: tuple[tuple[str, TableFile], ...]  # each file of the shards, and where it is now


class Split(Model):
    """A long recording's answer to its work item: do this many parts, then join them."""

    parts: int
    plan: JsonValue = None


Whole = TypeVar("Whole", bound=ExtractItem | EstimateItem, covariant=True)


@dataclass(frozen=True)
class _Piece(_Work, Generic[Whole]):
    whole: Whole
    split: Split

    @property
    def stage(self) -> Stage:
        return self.whole.stage


@dataclass(frozen=True)
class Part(_Piece[Whole]):
    index: int


@dataclass(frozen=True)
class Join(_Piece[Whole]):
    """Takes the place of its whole, under the same key."""

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(f"{self.key}-{index}" for index in range(self.split.parts))

    @property
    def makes(self) -> tuple[str, ...]:
        return self.whole.makes

    def parts(self) -> list[Part[Whole]]:
        return [Part(key, self.whole, self.split, index) for index, key in enumerate(self.needs)]


WholeItem = DigestItem | ExtractItem | EstimateItem | ScoreItem | ShardItem | CohortItem
Item = WholeItem | Part[ExtractItem | EstimateItem] | Join[ExtractItem | EstimateItem]


class Outcome(Model):
    """What became of an item. It is JSON, since some engines hand it back through the store."""

    key: str
    failure: Failure | None = None
    split: Split | None = None
    digest: str | None = None
    tables: tuple[TableFile, ...] = ()
