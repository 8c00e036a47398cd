"""The artifacts that a study needs, and which of them are stale.

Each key is a hash of the keys before it: input, traces, estimate, score. A change of an input or
a setting therefore changes the keys of exactly the artifacts that depend on it.

Keys are computed once. Whether an artifact is stale is looked up in the `Inventory` each time,
because the run updates the inventory as work ends.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple, Self, TypeVar

from flows.planning.digests import InputDigests, source_inputs
from flows.planning.failure_reasons import without_paths
from rppg.regions import SCHEME_VERSIONS
from schemas.recording import BASE_SCHEME, EventsOwner, EventsSource, Recording, ReferenceSource
from schemas.settings import DEFAULT_METHOD, MethodSettings
from schemas.store import TRANSIENT, Entry, Failure, Kind, MethodRun, Snapshot, TableFile
from transforms.inputs.settings import resolve_methods
from transforms.stages import work
from transforms.stages.work import EstimateItem, EventsInput, ExtractItem, ScoreItem, WholeItem
from transforms.storage.store.artifacts import key_of, remembered_failures, stored_keys
from transforms.storage.store.digests import Input
from transforms.storage.store.study import intact_parts

_RESULT_KINDS: tuple[Kind, ...] = ("traces", "estimates", "scores")

_File = TypeVar("_File", ReferenceSource, EventsSource)


@dataclass
class Inventory:
    """What a study holds, by key. Keys are unique across kinds, as each hashes its stage's name."""

    artifacts: set[str] = field(default_factory=set)
    failures: dict[str, Failure] = field(default_factory=dict)
    # Parts of the tables: those of the last finished run, and those that this run has written.
    published: dict[str, tuple[TableFile, ...]] = field(default_factory=dict)
    staged: dict[str, tuple[TableFile, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, study: str, snapshot: Snapshot | None) -> Self:
        """Take the inventory by listing the study's folders."""
        return cls(
            artifacts={key for kind in _RESULT_KINDS for key in stored_keys(study, kind)},
            failures=remembered_failures(study),
            published=intact_parts(study, snapshot) if snapshot else {},
        )

    def has(self, key: str) -> bool:
        return key in self.artifacts or key in self.published or key in self.staged


class Unit(NamedTuple):
    """One unit of a stage's work: a recording, a recording and a method, or a part of the tables.

    A unit with an `item` is stale, one with a `failure` has failed, and any other is done.
    """

    entry: Entry | None
    method: str | None
    makes: tuple[str, ...]  # the keys that exist once the unit is done
    item: WholeItem | None = None
    failure: Failure | None = None


class Plan:
    """The units of each stage, for all recordings of a study."""

    def __init__(
        self,
        study: str,
        recordings: Sequence[Recording],
        methods: Sequence[MethodRun],
        digests: InputDigests,
        inventory: Inventory,
    ) -> None:
        self.study = study
        self.methods = methods
        self.digests = digests
        self.inventory = inventory
        self.alignment_method = _alignment_method(methods)
        self.method_keys = {
            method.name: key_of(method.name, method.version, method.analysis, method.options)
            for method in (*methods, self.alignment_method)
        }
        self._recordings = [_RecordingPlan(self, recording) for recording in recordings]
        self.entries = [recording.entry for recording in self._recordings]

    def extractions(self) -> Iterator[Unit]:
        return (recording.extraction() for recording in self._recordings)

    def estimations(self) -> Iterator[Unit]:
        """A unit for each recording and method whose traces exist."""
        return (unit for recording in self._recordings for unit in recording.estimations())

    def scorings(self) -> Iterator[Unit]:
        """A unit for each recording and method whose estimate exists."""
        for recording in self._recordings:
            for method in recording.estimated_methods():
                yield next(recording.scorings(method))

    def tabled_scorings(self) -> Iterator[Unit]:
        """The scorings whose rows go into the tables.

        Where a reference or an events file failed, this is the scoring without that file, so
        that the recording keeps its other results.
        """
        for recording in self._recordings:
            for method in recording.estimated_methods():
                for unit in recording.scorings(method):
                    if not unit.failure:
                        break
                yield unit


def _alignment_method(methods: Sequence[MethodRun]) -> MethodRun:
    """The method whose beats align references: the default, even if the study does not list it."""
    band = methods[0].analysis.band
    settings = MethodSettings(band_bpm=(band.low_bpm, band.high_bpm))
    return next(m for m in (*methods, *resolve_methods(settings)) if m.name == DEFAULT_METHOD)


class _RecordingPlan:
    """One recording's keys and units."""

    __slots__ = ("_methods", "_plan", "_score_items", "_unreadable", "entry")

    def __init__(self, plan: Plan, recording: Recording) -> None:
        self._plan = plan
        self._methods = plan.methods
        is_aligned = recording.reference and recording.reference.find_offset
        if is_aligned and plan.alignment_method not in plan.methods:
            self._methods = [*plan.methods, plan.alignment_method]
        self._unreadable = self._failure_to_read(recording, source_inputs(recording))
        self.entry = Entry(recording=recording) if self._unreadable else self._entry(recording)
        # By method, alignment estimate, and whether the reference and the events are used.
        self._score_items: dict[tuple[str, str | None, bool, bool], ScoreItem | Failure] = {}

    def _entry(self, recording: Recording) -> Entry:
        """The keys of the recording's traces and estimates."""
        digests = self._plan.digests
        digest = digests.of_sources(recording.sources)
        schemes = {method.name: recording.scheme_for(method.regions) for method in self._methods}
        traces = {
            scheme: key_of("extract", work.EXTRACT_VERSION, digest, scheme, SCHEME_VERSIONS[scheme])
            for scheme in sorted({BASE_SCHEME, *schemes.values()})
        }
        of_estimate = ("estimate", work.ESTIMATE_VERSION, recording.start_s or 0, recording.end_s)
        estimates = {
            name: key_of(*of_estimate, traces[scheme], self._plan.method_keys[name])
            for name, scheme in schemes.items()
        }
        reference, reference_digest = recording.reference, ""
        if reference and not digests.problem([Input(reference.path)]):
            reference_digest = digests.of_reference(reference)
        return Entry(
            recording=recording,
            input_digest=digest,
            reference_digest=reference_digest,
            traces=traces,
            estimates=estimates,
        )

    def extraction(self) -> Unit:
        """The unit that makes the traces of every region scheme that is still missing."""
        entry, stored = self.entry, self._plan.inventory.artifacts
        if self._unreadable:
            return Unit(entry, None, (), failure=self._unreadable)
        missing = {scheme: key for scheme, key in entry.traces.items() if key not in stored}
        if not missing:
            return Unit(entry, None, tuple(entry.traces.values()))
        key, sources = key_of(missing), entry.recording.sources
        item = ExtractItem(key, self._plan.study, sources, entry.input_digest, missing)
        return self._unit(None, item)

    def estimations(self) -> Iterator[Unit]:
        entry, stored = self.entry, self._plan.inventory.artifacts
        for method in self._methods:
            if (traces := self._traces_key(method)) in stored:
                key, span_s = entry.estimates[method.name], entry.recording.span_s
                item = EstimateItem(key, self._plan.study, traces, method, span_s)
                yield self._unit(method.name, item)

    def estimated_methods(self) -> list[MethodRun]:
        """The study's methods for which everything that scoring reads is stored."""
        stored = self._plan.inventory.artifacts
        if (alignment := self._alignment_key()) and alignment not in stored:
            return []
        return [
            method
            for method in self._plan.methods
            if self._traces_key(method) in stored and self.entry.estimates[method.name] in stored
        ]

    def scorings(self, method: MethodRun) -> Iterator[Unit]:
        """The ways to score an estimate, best first.

        The first uses the reference and the events. The others leave out the reference, the
        events, and both.
        """
        recording, alignment = self.entry.recording, self._alignment_key()
        for events, reference in product(_or_none(recording.events), _or_none(recording.reference)):
            variant = method.name, alignment, reference is None, events is None
            if (item := self._score_items.get(variant)) is None:
                item = self._score_items[variant] = self._score_item(method, reference, events)
            if isinstance(item, ScoreItem):
                yield self._unit(method.name, item)
            else:
                yield Unit(self.entry, method.name, (), failure=item)

    def _score_item(
        self, method: MethodRun, reference: ReferenceSource | None, source: EventsSource | None
    ) -> ScoreItem | Failure:
        """The item that scores `method` with these files, or why one of them cannot be read."""
        entry = self.entry
        inputs = [Input(each.path) for each in (reference, source) if each]
        if failure := self._failure_to_read(entry.recording, inputs):
            return failure
        estimate = entry.estimates[method.name]
        digest = entry.reference_digest if reference else ""
        alignment = self._alignment_key() if reference else None
        events = self._events_input(source) if source else None
        of_events = events and events.model_dump(exclude={"source": {"path"}})
        return ScoreItem(
            key=key_of("score", work.SCORE_VERSION, estimate, digest, alignment, of_events),
            study=self._plan.study,
            traces=self._traces_key(method),
            estimate=estimate,
            method=method,
            reference=reference,
            reference_digest=digest,
            span_s=entry.recording.span_s,
            events=events,
            guide=alignment,
        )

    def _events_input(self, source: EventsSource) -> EventsInput:
        recording = self.entry.recording
        reference = recording.reference
        is_reference = reference is not None and reference.path == source.path
        return EventsInput(
            source=source,
            digest=self._plan.digests.of_input(Input(source.path)),
            owner=EventsOwner.of(recording),
            reference_offset_s=reference.offset_s if reference and is_reference else None,
        )

    def _traces_key(self, method: MethodRun) -> str:
        """The key of the traces that `method` reads, or "" if the input is unreadable."""
        return self.entry.traces.get(self.entry.recording.scheme_for(method.regions), "")

    def _alignment_key(self) -> str | None:
        """The key of the estimate that finds the reference's offset. None if it is not needed.

        An estimate that failed counts as not needed, so that the recording is still scored.
        """
        reference = self.entry.recording.reference
        if not (reference and reference.find_offset):
            return None
        key = self.entry.estimates.get(self._plan.alignment_method.name)
        return None if key in self._plan.inventory.failures else key

    def _unit(self, method: str | None, item: WholeItem) -> Unit:
        """The unit of `item`: done if its artifacts exist, else failed or stale."""
        inventory, makes = self._plan.inventory, item.makes
        if inventory.artifacts.issuperset(makes):
            return Unit(self.entry, method, makes)
        if failure := inventory.failures.get(item.key):
            return Unit(self.entry, method, (item.key,), failure=failure)
        return Unit(self.entry, method, makes, item)

    def _failure_to_read(self, recording: Recording, inputs: list[Input]) -> Failure | None:
        if (problem := self._plan.digests.problem(inputs)) is None:
            return None
        return Failure(reason=without_paths(problem, recording), kind=TRANSIENT)


def _or_none(file: _File | None) -> tuple[_File | None, ...]:
    """The choices for an optional file: to use it, and then to do without."""
    return (None,) if file is None else (file, None)
