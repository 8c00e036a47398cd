"""What a study needs, stage by stage, given what its folder holds.

Each key is made from the keys before it, so a change reaches exactly what depends on it.

What a study folder already holds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Self

from flows.planning.digests import InputDigests, source_inputs
from flows.planning.failure_reasons import without_paths
from rppg.regions import SCHEME_VERSIONS
from schemas.recording import BASE_SCHEME, EventsOwner, EventsSource, Recording
from schemas.settings import DEFAULT_METHOD, MethodSettings
from schemas.store import Entry, Failure, Kind, MethodRun, Snapshot, TableFile
from transforms.inputs.settings import resolve_methods
from transforms.stages import work
from transforms.stages.work import EstimateItem, EventsInput, ExtractItem, ScoreItem, WholeItem
from transforms.storage.store.artifacts import key_of, remembered_failures, stored_keys
from transforms.storage.store.digests import Input
from transforms.storage.store.study import parts_in_place

LASTING_KINDS: tuple[Kind, ...] = ("traces", "estimates", "scores")


@dataclass
class Inventory:
    """Keys are unique across kinds, since each hashes its stage's name."""

    artifacts: set[str] = field(default_factory=set)
    failures: dict[str, Failure] = field(default_factory=dict)
    published: dict[str, tuple[TableFile, ...]] = field(default_factory=dict)
    staged: dict[str, tuple[TableFile, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, study: str, snapshot: Snapshot | None) -> Self:
        return cls(
            artifacts={key for kind in LASTING_KINDS for key in stored_keys(study, kind)},
            failures=remembered_failures(study),
            published=parts_in_place(study, snapshot) if snapshot else {},
        )

    def has(self, key: str) -> bool:
        return key in self.artifacts or key in self.published or key in self.staged


@dataclass(frozen=True)
class Unit:
    """What a stage counts: a recording, a recording and a method, or a part of the tables."""

    entry: Entry | None
    method: str | None
    makes: tuple[str, ...]  # the keys that exist once it is done
    item: WholeItem | None = None  # the work to do, if it is stale
    failure: Failure | None = None


class Plan:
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
        self.inventory = inventory
        self._digests = digests
        self._guide = _guide_among(methods)
        self._method_keys = {
            method.name: key_of(method.name, method.version, method.analysis, method.options)
            for method in (*methods, self._guide)
        }
        self.entries = [self._entry(recording) for recording in recordings]

    def extractions(self) -> Iterator[Unit]:
        for entry in self.entries:
            if failure := self._unreadable(entry, source_inputs(entry.recording)):
                yield Unit(entry, None, (), failure=failure)
                continue
            missing = {s: key for s, key in entry.traces.items() if not self.inventory.has(key)}
            if not missing:
                yield Unit(entry, None, tuple(entry.traces.values()))
                continue
            key, sources = key_of(missing), entry.recording.sources
            item = ExtractItem(key, self.study, sources, entry.input_digest, missing)
            yield self._unit(entry, None, item)

    def estimations(self) -> Iterator[Unit]:
        for entry in self.entries:
            for method, traces in self._extracted(entry, self._methods_of(entry.recording)):
                key, span_s = entry.estimates[method.name], entry.recording.span_s
                item = EstimateItem(key, self.study, traces, method, span_s)
                yield self._unit(entry, method.name, item)

    def scorings(self) -> Iterator[Unit]:
        for entry, method, traces in self._estimated():
            yield next(self._scorings_of(entry, method, traces))

    def tabled_scorings(self) -> Iterator[Unit]:
        """As `scorings`, but a recording whose reference or events failed keeps all the rest."""
        for entry, method, traces in self._estimated():
            for unit in self._scorings_of(entry, method, traces):
                if not unit.failure:
                    break
            yield unit

    def _methods_of(self, recording: Recording) -> Sequence[MethodRun]:
        needs_guide = recording.reference and recording.reference.find_offset
        if needs_guide and self._guide not in self.methods:
            return [*self.methods, self._guide]
        return self.methods

    def _extracted(
        self, entry: Entry, methods: Sequence[MethodRun]
    ) -> Iterator[tuple[MethodRun, str]]:
        for method in methods if entry.traces else ():
            traces = entry.traces[entry.recording.scheme_for(method.regions)]
            if self.inventory.has(traces):
                yield method, traces

    def _estimated(self) -> Iterator[tuple[Entry, MethodRun, str]]:
        for entry in self.entries:
            guide = self._guide_key(entry)
            if guide and not self.inventory.has(guide):
                continue
            for method, traces in self._extracted(entry, self.methods):
                if self.inventory.has(entry.estimates[method.name]):
                    yield entry, method, traces

    def _guide_key(self, entry: Entry) -> str | None:
        """The estimate that is to find the reference's offset, unless making it failed."""
        reference, key = entry.recording.reference, entry.estimates.get(self._guide.name)
        is_wanted = reference and reference.find_offset and key not in self.inventory.failures
        return key if is_wanted else None

    def _scorings_of(self, entry: Entry, method: MethodRun, traces: str) -> Iterator[Unit]:
        """With all that the recording has, and then with less and less."""
        recording, estimate = entry.recording, entry.estimates[method.name]
        choices = product((recording.events, None), (recording.reference, None))
        for source, reference in dict.fromkeys(choices):
            inputs = [Input(each.path) for each in (reference, source) if each]
            if failure := self._unreadable(entry, inputs):
                yield Unit(entry, method.name, (), failure=failure)
                continue
            digest, guide = (
                (entry.reference_digest, self._guide_key(entry)) if reference else ("", None)
            )
            events = self._events(recording, source) if source else None
            of_events = events and events.model_dump(exclude={"source": {"path"}})
            key = key_of("score", work.SCORE_VERSION, estimate, digest, guide, of_events)
            item = ScoreItem(
                key,
                self.study,
                traces,
                estimate,
                method,
                reference,
                digest,
                recording.span_s,
                events,
                guide,
            )
            yield self._unit(entry, method.name, item)

    def _events(self, recording: Recording, source: EventsSource) -> EventsInput:
        reference = recording.reference
        is_reference = reference is not None and reference.path == source.path
        return EventsInput(
            source=source,
            digest=self._digests.of_input(Input(source.path)),
            owner=EventsOwner.of(recording),
            reference_offset_s=reference.offset_s if reference and is_reference else None,
        )

    def _unit(self, entry: Entry, method: str | None, item: WholeItem) -> Unit:
        if all(map(self.inventory.has, item.makes)):
            return Unit(entry, method, item.makes)
        if failure := self.inventory.failures.get(item.key):
            return Unit(entry, method, (item.key,), failure=failure)
        return Unit(entry, method, item.makes, item)

    def _unreadable(self, entry: Entry, inputs: list[Input]) -> Failure | None:
        if (problem := self._digests.problem(inputs)) is None:
            return None
        return Failure(reason=without_paths(problem, entry.recording), kind="passing")

    def _entry(self, recording: Recording) -> Entry:
        if self._digests.problem(source_inputs(recording)):
            return Entry(recording=recording)
        digest = self._digests.of_sources(recording.sources)
        schemes = {m.name: recording.scheme_for(m.regions) for m in self._methods_of(recording)}
        traces = {
            scheme: key_of("extract", work.EXTRACT_VERSION, digest, scheme, SCHEME_VERSIONS[scheme])
            for scheme in sorted({BASE_SCHEME, *schemes.values()})
        }
        of_estimate = ("estimate", work.ESTIMATE_VERSION, recording.start_s or 0, recording.end_s)
        estimates = {
            name: key_of(*of_estimate, traces[scheme], self._method_keys[name])
            for name, scheme in schemes.items()
        }
        reference, reference_digest = recording.reference, ""
        if reference and not self._digests.problem([Input(reference.path)]):
            reference_digest = self._digests.of_reference(reference)
        return Entry(
            recording=recording,
            input_digest=digest,
            reference_digest=reference_digest,
            traces=traces,
            estimates=estimates,
        )


def _guide_among(methods: Sequence[MethodRun]) -> MethodRun:
    """The default method aligns references, whether or not the study asks for its rates."""
    band = methods[0].analysis.band
    settings = MethodSettings(band_bpm=(band.low_bpm, band.high_bpm))
    return next(m for m in (*methods, *resolve_methods(settings)) if m.name == DEFAULT_METHOD)
