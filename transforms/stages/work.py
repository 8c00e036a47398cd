"""Work items and their outcomes. This module imports no stage, so that planning starts quickly."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

from schemas.model import Model
from schemas.recording import (
    WHOLE_VIDEO,
    EventsOwner,
    EventsSource,
    Recording,
    ReferenceSource,
    Source,
    Span,
)
from schemas.store import Failure, InputRole, MethodRun, Stage, TableFile
from schemas.summary import Usage
from schemas.trained_models import TrainedModel
from transforms.storage.store.artifacts import read_scratch, write_scratch
from transforms.storage.store.digests import Input

# Raise a stage's version whenever what it stores for the same input changes.
EXTRACT_VERSION = 4
ESTIMATE_VERSION = 4
SCORE_VERSION = 4
AGGREGATE_VERSION = 3


@dataclass(frozen=True)
class _Work(ABC):
    key: str

    @property
    @abstractmethod
    def stage(self) -> Stage: ...

    @property
    def needs(self) -> tuple[str, ...]:
        """The keys of the artifacts that this item reads."""
        return ()

    @property
    def makes(self) -> tuple[str, ...]:
        """The keys that exist once this item is done."""
        return (self.key,)


@dataclass(frozen=True)
class DigestItem(_Work):
    """Hash the content of one input."""

    stage = "discover"
    source: Input


@dataclass(frozen=True)
class CountPeopleItem(_Work):
    """Count the people in a video whose `follow` is "all"."""

    stage = "discover"
    sources: tuple[Source, ...]


@dataclass(frozen=True)
class ExtractItem(_Work):
    """Decode a recording into the traces of one or more region schemes."""

    stage = "extract"
    study: str
    sources: tuple[Source, ...]
    input_digest: str
    traces: dict[str, str]  # the key to make for each region scheme
    # The trained models whose waveforms are among those schemes.
    models: tuple[TrainedModel, ...] = ()
    # With `follow` = "all", the items of the video's other people, done in the same decoding.
    other_people: tuple["ExtractItem", ...] = ()

    @property
    def people(self) -> tuple["ExtractItem", ...]:
        return self, *self.other_people

    @property
    def makes(self) -> tuple[str, ...]:
        return tuple(key for person in self.people for key in person.traces.values())


@dataclass(frozen=True)
class JoinPartsItem(_Work):
    """Put the traces of a recording's consecutive files on one clock."""

    stage = "extract"
    study: str
    parts: dict[str, tuple[str, ...]]  # for each region scheme, the key of each file's traces
    traces: dict[str, str]  # the key to make for each region scheme
    given_starts_s: tuple[float | None, ...]  # as `Recording.part_starts_s`

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(key for scheme in self.traces for key in self.parts[scheme])

    @property
    def makes(self) -> tuple[str, ...]:
        return tuple(self.traces.values())


@dataclass(frozen=True)
class EstimateItem(_Work):
    """Run one method on stored traces."""

    stage = "estimate"
    study: str
    traces: str
    method: MethodRun
    span_s: Span = WHOLE_VIDEO

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.traces,)


class EventsInput(Model):
    """An events file, and all else that determines one recording's events."""

    source: EventsSource
    digest: str
    owner: EventsOwner
    # If the events are markers in the reference's file, the offset by which they move with it.
    reference_offset_s: float | None

    @classmethod
    def of(cls, recording: Recording, source: EventsSource, digest: str) -> Self:
        """The events of `recording`, from the file `source`, whose content has this digest."""
        reference = recording.reference
        is_reference = reference is not None and reference.path == source.path
        return cls(
            source=source,
            digest=digest,
            owner=EventsOwner.of(recording),
            reference_offset_s=reference.offset_s if reference and is_reference else None,
        )


@dataclass(frozen=True)
class ScoreItem(_Work):
    """Turn one estimate, with the recording's reference and events, into table rows."""

    stage = "score"
    study: str
    traces: str
    estimate: str
    method: MethodRun
    reference: ReferenceSource | None
    reference_digest: str
    span_s: Span = WHOLE_VIDEO
    events: EventsInput | None = None
    # If the reference's offset is "auto", the key of the estimate whose beats find that offset.
    # The same estimate guides the scoring of every method.
    guide: str | None = None
    # The keys of the parsed copies of the reference and the events. The copy of an input that is
    # in `archived` is read in place of its file, and any other copy is written.
    parsed_inputs: dict[InputRole, str] = field(default_factory=dict)
    archived: tuple[InputRole, ...] = ()

    @property
    def needs(self) -> tuple[str, ...]:
        return self.traces, self.estimate, *filter(None, [self.guide])


@dataclass(frozen=True)
class ShardItem(_Work):
    """Write one method's tables for a subset of the recordings."""

    stage = "aggregate"
    study: str
    method: str
    scores: tuple[tuple[str, str], ...]  # a recording's name and its score's key, by name
    hash_prefix: str = ""
    # The files of a published shard, from which the rows of unchanged scores are copied.
    published: tuple[TableFile, ...] = ()


class RecordingRow(NamedTuple):
    """What the planner knows of a recording, for the `recordings` and `failures` tables."""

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
    archived: bool = False
    archive_warning: str | None = None


@dataclass(frozen=True)
class CohortItem(_Work):
    """Write the tables that span all recordings or all shards."""

    stage = "aggregate"
    study: str
    rows: tuple[RecordingRow, ...]
    shards: tuple[tuple[str, TableFile], ...]  # each file of the shards, and where it is now
    # The published facts of the recordings, which save reading each one's traces again.
    published_facts: tuple[TableFile, ...] = ()


class Split(Model):
    """The outcome of an item that is too long for one worker: run these parts, then join them."""

    parts: int
    # The name under which `with_plan` stored the plan that the parts share.
    plan: str = ""

    @classmethod
    def with_plan(cls, study: str, parts: int, plan: str) -> Self:
        """A split whose `plan` is stored once, as it can be too large to send with each part."""
        return cls(parts=parts, plan=write_scratch(study, plan.encode()))

    def read_plan(self, study: str) -> bytes:
        """The plan that `with_plan` stored."""
        return read_scratch(study, self.plan)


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
    """One segment of a split extraction, or one block of a split estimate."""

    index: int


@dataclass(frozen=True)
class Join(_Piece[Whole]):
    """Join the parts of a split item into its artifacts. It has the key of the whole item."""

    @cached_property
    def needs(self) -> tuple[str, ...]:
        return tuple(f"{self.key}-{index}" for index in range(self.split.parts))

    @property
    def makes(self) -> tuple[str, ...]:
        return self.whole.makes

    def parts(self) -> list[Part[Whole]]:
        return [Part(key, self.whole, self.split, index) for index, key in enumerate(self.needs)]


WholeItem = (
    DigestItem
    | CountPeopleItem
    | ExtractItem
    | JoinPartsItem
    | EstimateItem
    | ScoreItem
    | ShardItem
    | CohortItem
)
Item = WholeItem | Part[ExtractItem | EstimateItem] | Join[ExtractItem | EstimateItem]


class Outcome(Model):
    """The result of an item. It is JSON, since some engines return it through the store."""

    key: str
    failure: Failure | None = None
    split: Split | None = None
    digest: str | None = None
    people: int | None = None
    tables: tuple[TableFile, ...] = ()
    usage: Usage | None = None
