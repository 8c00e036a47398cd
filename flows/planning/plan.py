"""The work that a study needs, as units that are done, stale or failed.

Keys are computed once. Whether an artifact is stale is looked up in the `Inventory` each time,
because the run updates the inventory as work ends.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple, Self, TypeVar

from flows.planning.archive import Archive
from flows.planning.digests import InputDigests
from flows.planning.failure_reasons import about_part, without_paths
from flows.planning.keys import EntryBuilder, people_key, score_key
from schemas.recording import BASE_SCHEME, EventsSource, Recording, ReferenceSource
from schemas.store import TRANSIENT, Entry, Failure, InputRole, Kind, MethodRun, Snapshot, TableFile
from transforms.stages.work import (
    CountPeopleItem,
    EstimateItem,
    EventsInput,
    ExtractItem,
    JoinPartsItem,
    ScoreItem,
    WholeItem,
)
from transforms.storage.store.artifacts import key_of, remembered_failures, stored_keys
from transforms.storage.store.digests import Input, source_inputs
from transforms.storage.store.history import History, save_unpublished_entries
from transforms.storage.store.parsed_inputs import parsed_input_keys
from transforms.storage.store.study import intact_parts

_RESULT_KINDS: tuple[Kind, ...] = ("traces", "estimates", "scores")

_ScoredFile = ReferenceSource | EventsSource
_File = TypeVar("_File", ReferenceSource, EventsSource)


@dataclass
class Inventory:
    """What a study holds, by key. Keys are unique across kinds, as each hashes its stage's name."""

    history: History
    artifacts: set[str] = field(default_factory=set)
    failures: dict[str, Failure] = field(default_factory=dict)
    # Parts of the tables: those of the last finished run, and those that this run has written.
    published: dict[str, tuple[TableFile, ...]] = field(default_factory=dict)
    staged: dict[str, tuple[TableFile, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, study: str, snapshot: Snapshot | None) -> Self:
        """Take the inventory by listing the study's folders."""
        results = {key for kind in _RESULT_KINDS for key in stored_keys(study, kind)}
        return cls(
            history=History(study, snapshot),
            artifacts=results | parsed_input_keys(study),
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
    # If `item` joins the parts of a recording: the units of the parts that must be extracted first.
    stale_parts: tuple["Unit", ...] = ()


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
        self.archive = Archive(inventory.history, digests, inventory.has)
        self.keys = EntryBuilder(methods, digests, self.archive, inventory.has)
        self.entries = [entry for recording in recordings for entry in self.keys.entries(recording)]
        self._recordings = [_RecordingPlan(self, entry) for entry in self.entries]
        # Only scoring writes a parsed copy, so a lost one makes its recording's scores stale.
        if lost := set(inventory.history.published.parsed_inputs) - inventory.artifacts:
            for recording in self._recordings:
                inventory.artifacts -= recording.scores_that_restore(lost)

    def save_new_entries(self) -> None:
        """Before the work starts, record the keys of any new input, so that it may be archived."""
        if self.digests.has_hashed or any(unit.item for unit in self.extractions()):
            save_unpublished_entries(self.study, self.entries)

    def people_to_count(self) -> list[Unit]:
        """The stale counts of the people in videos. The plan must be made again after them."""
        uncounted = (each for each in self._recordings if each.entry.recording.follows_everybody)
        return [unit for recording in uncounted if (unit := recording.extraction()).item]

    def extractions(self) -> Iterator[Unit]:
        """A unit for each recording."""
        return (recording.extraction() for recording in self._recordings)

    def estimations(self) -> Iterator[Unit]:
        """A unit for each recording and method whose traces exist."""
        return (unit for recording in self._recordings for unit in recording.estimations())

    def scorings(self) -> Iterator[Unit]:
        """A unit for each recording and method whose estimate exists.

        The unit uses the recording's reference and events, and fails if either is unusable. These
        units give the failures that a run reports.
        """
        for recording in self._recordings:
            for method in recording.estimated_methods():
                yield next(recording.scorings(method))

    def scorings_for_tables(self) -> Iterator[Unit]:
        """As `scorings`, but these are the units that are run, and whose rows fill the tables.

        Where a reference or an events file failed, the unit is the scoring without that file, so
        that the recording keeps its other results.
        """
        for recording in self._recordings:
            for method in recording.estimated_methods():
                for unit in recording.scorings(method):
                    if not unit.failure:
                        break
                yield unit


class _RecordingPlan:
    """One recording's units."""

    __slots__ = ("_methods", "_plan", "_score_items", "entry")

    def __init__(self, plan: Plan, entry: Entry) -> None:
        self._plan = plan
        self._methods = plan.keys.methods_for(entry.recording)
        self.entry = entry
        # By method, alignment estimate, and whether the reference and the events are used.
        self._score_items: dict[tuple[str, str | None, bool, bool], ScoreItem | None] = {}

    def extraction(self) -> Unit:
        """The unit that makes the traces of every region scheme that is still missing."""
        entry = self.entry
        if entry.parts:
            return self._joining()
        if not entry.input_digest:
            return self._failed(None, self._why_unusable())
        study, sources = self._plan.study, entry.recording.sources
        if entry.recording.follows_everybody:
            return self._unit(None, CountPeopleItem(people_key(entry.input_digest), sources))
        if not (missing := self._missing_traces()):
            return Unit(entry, None, tuple(entry.traces.values()))
        if "sources" in entry.archived:
            return self._failed(None, self._why_regions_are_missing(missing))
        models = {m.regions: m.model for m in self._methods if m.model and m.regions in missing}
        key, digest = key_of(missing), entry.input_digest
        item = ExtractItem(key, study, sources, digest, missing, tuple(models.values()))
        return self._unit(None, item)

    def _joining(self) -> Unit:
        """The extraction of a recording in several files. It fails with the first that fails."""
        entry = self.entry
        parts = [_RecordingPlan(self._plan, part).extraction() for part in entry.parts]
        for number, part in enumerate(parts, start=1):
            if failure := part.failure:
                named = failure.model_copy(update={"reason": about_part(failure.reason, number)})
                return Unit(entry, None, part.makes, failure=named)
        stale_parts = tuple(part for part in parts if part.item)
        makes = (*entry.traces.values(), *(key for part in parts for key in part.makes))
        # Where only a part's traces were lost, they are extracted and joined again.
        if not (missing := self._missing_traces() or (entry.traces if stale_parts else {})):
            return Unit(entry, None, makes)
        if failure := self._plan.inventory.failures.get(key := key_of(missing)):
            return Unit(entry, None, (key,), failure=failure)
        of_parts = {
            scheme: tuple(part.traces[scheme] for part in entry.parts) for scheme in missing
        }
        item = JoinPartsItem(
            key, self._plan.study, of_parts, missing, entry.recording.part_starts_s
        )
        return Unit(entry, None, makes, item, stale_parts=stale_parts)

    def _missing_traces(self) -> dict[str, str]:
        """The keys of the recording's traces that are not stored, by region scheme."""
        stored = self._plan.inventory.artifacts
        return {scheme: key for scheme, key in self.entry.traces.items() if key not in stored}

    def estimations(self) -> Iterator[Unit]:
        """A unit for each method whose traces are stored."""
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
            if variant not in self._score_items:
                self._score_items[variant] = self._score_item(method, reference, events)
            yield self._scoring(method, self._score_items[variant], reference, events)

    def scores_that_restore(self, lost_copies: set[str]) -> set[str]:
        """The keys of the scores to compute again, so that these parsed copies are rewritten."""
        entry = self.entry
        lost = {role for role, key in entry.parsed_inputs.items() if key in lost_copies}
        if lost <= set(entry.archived) or self._plan.keys.lacks_copy(entry, entry.parsed_inputs):
            return set()
        return {key for each in self.estimated_methods() for key in next(self.scorings(each)).makes}

    def _scoring(
        self,
        method: MethodRun,
        item: ScoreItem | None,
        reference: ReferenceSource | None,
        events: EventsSource | None,
    ) -> Unit:
        """The unit of `item`, or a failed unit if it needs a file of which there is no copy."""
        entry, recording = self.entry, self.entry.recording
        if item is not None:
            unit = self._unit(method.name, item)
            if not (unit.item and self._plan.keys.lacks_copy(entry, item.parsed_inputs)):
                return unit
            kept = entry.kept_scores.get(method.name)
            uses_all = (reference, events) == (recording.reference, recording.events)
            is_kept = kept and kept.estimate == item.estimate and uses_all
            if kept and is_kept and self._plan.inventory.has(kept.score):
                return Unit(entry, method.name, (kept.score,))
        return self._failed(method.name, self._why_unscorable(reference, events))

    def _score_item(
        self, method: MethodRun, reference: ReferenceSource | None, source: EventsSource | None
    ) -> ScoreItem | None:
        """The item that scores `method` with these files, or None if one of them has no digest."""
        entry = self.entry
        if (reference and not entry.reference_digest) or (source and not entry.events_digest):
            return None
        estimate = entry.estimates[method.name]
        digest = entry.reference_digest if reference else ""
        alignment = self._alignment_key() if reference else None
        events = EventsInput.of(entry.recording, source, entry.events_digest) if source else None
        used = {"reference": reference, "events": source}
        return ScoreItem(
            key=score_key(estimate, digest, alignment, events),
            study=self._plan.study,
            traces=self._traces_key(method),
            estimate=estimate,
            method=method,
            reference=reference,
            reference_digest=digest,
            span_s=entry.recording.span_s,
            events=events,
            guide=alignment,
            parsed_inputs={role: key for role, key in entry.parsed_inputs.items() if used[role]},
            archived=entry.archived,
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
        key = self.entry.estimates.get(self._plan.keys.alignment_method.name)
        return None if key in self._plan.inventory.failures else key

    def _unit(self, method: str | None, item: WholeItem) -> Unit:
        """The unit of `item`: done if its artifacts exist, else failed or stale."""
        inventory, makes = self._plan.inventory, item.makes
        if inventory.artifacts.issuperset(makes):
            return Unit(self.entry, method, makes)
        if failure := inventory.failures.get(item.key):
            return Unit(self.entry, method, (item.key,), failure=failure)
        return Unit(self.entry, method, makes, item)

    def _failed(self, method: str | None, reason: str) -> Unit:
        """A unit that cannot start. The next run looks at its files again."""
        failure = Failure(reason=without_paths(reason, self.entry.recording), kind=TRANSIENT)
        return Unit(self.entry, method, (), failure=failure)

    def _why_unusable(self) -> str:
        """Why the sources can be neither read nor taken from the archive."""
        plan, recording = self._plan, self.entry.recording
        inputs = source_inputs(recording.sources)
        absent = next(filter(plan.digests.is_absent, inputs), None)
        if absent and plan.archive.has_other_traces(recording):
            return (
                f"{absent.location}: no such file, and its stored traces were extracted with "
                "other settings or timestamps. Restore the file, or undo that change."
            )
        return plan.digests.problem(inputs) or ""

    def _why_regions_are_missing(self, missing: Mapping[str, str]) -> str:
        """The failure of an archived video that lacks the traces of the `missing` schemes."""
        recording = self.entry.recording
        methods = [m.name for m in self._methods if recording.scheme_for(m.regions) in missing]
        remedy = f", or leave out {', '.join(methods)}" if BASE_SCHEME not in missing else ""
        return (
            f"{recording.sources[0].path}: is archived, and the study does not hold its regions "
            f"({', '.join(missing)}). Restore the file{remedy}."
        )

    def _why_unscorable(
        self, reference: ReferenceSource | None, events: EventsSource | None
    ) -> str:
        """Why the reference or the events can be neither read nor taken from the archive."""
        entry, stored = self.entry, self._plan.inventory.artifacts
        given: dict[InputRole, _ScoredFile | None] = {"reference": reference, "events": events}
        for role, file in given.items():
            if file and role not in entry.parsed_inputs:
                return self._plan.digests.problem([Input(file.path)]) or ""
            if file and role in entry.archived and entry.parsed_inputs[role] not in stored:
                return (
                    f"{file.path}: no such file, and the study has no copy of it to score new "
                    "methods or settings with. Restore it."
                )
        raise AssertionError("A scoring failed although its files can be read.")


def _or_none(file: _File | None) -> tuple[_File | None, ...]:
    """The choices for an optional file: to use it, and then to do without."""
    return (None,) if file is None else (file, None)
