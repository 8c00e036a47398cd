"""The keys of a recording's artifacts.

Each key is a hash of the keys before it: input, traces, estimate, score. A change of an input or
a setting therefore changes the keys of exactly the artifacts that depend on it. Where an input is
absent, its digest and the keys of its traces come from the `Archive`.
"""

from collections.abc import Callable, Mapping, Sequence

from flows.planning.archive import Archive, serves, traces_key
from flows.planning.digests import InputDigests
from schemas.recording import BASE_SCHEME, EventsOwner, EventsSource, Recording, ReferenceSource
from schemas.settings import DEFAULT_METHOD, MethodSettings
from schemas.store import Entry, InputRole, MethodRun
from transforms.inputs.settings import resolve_methods
from transforms.stages import work
from transforms.stages.work import EventsInput
from transforms.storage.store.artifacts import key_of
from transforms.storage.store.digests import Input, source_inputs


class EntryBuilder:
    """Computes the entries of a run's recordings."""

    def __init__(
        self,
        methods: Sequence[MethodRun],
        digests: InputDigests,
        archive: Archive,
        is_stored: Callable[[str], bool],
    ) -> None:
        self._methods = methods
        self._digests = digests
        self._archive = archive
        self._is_stored = is_stored
        self.alignment_method = _alignment_method(methods)
        self._method_keys = {
            method.name: key_of(method.name, method.version, method.analysis, method.options)
            for method in (*methods, self.alignment_method)
        }

    def methods_for(self, recording: Recording) -> Sequence[MethodRun]:
        """The methods to run: the study's, and the alignment method if the reference needs it."""
        is_aligned = recording.reference and recording.reference.find_offset
        if is_aligned and self.alignment_method not in self._methods:
            return [*self._methods, self.alignment_method]
        return self._methods

    def entry(self, recording: Recording) -> Entry:
        """The recording's digests and keys. It has none if its sources are unusable."""
        digests, inputs = self._digests, source_inputs(recording.sources)
        if any(map(digests.is_absent, inputs)) and (entry := self._archived_entry(recording)):
            return self._with_scoring_keys(self._with_result_keys(entry))
        if digests.problem(inputs):
            return Entry(recording=recording)
        entry = Entry(
            recording=recording,
            input_digest=digests.of_sources(recording.sources),
            file_digests=tuple(map(digests.of_input, inputs)) if len(inputs) > 1 else (),
        )
        return self._with_scoring_keys(self._with_result_keys(entry))

    def _archived_entry(self, recording: Recording) -> Entry | None:
        """The digest and the stored traces of absent sources, if the study has extracted them."""
        if (earlier := self._archive.entry_of_sources(recording)) is None:
            return None
        # The earlier sources have the reader and the track that only the file could show.
        pairs = zip(recording.sources, earlier.recording.sources, strict=True)
        sources = tuple(
            then.model_copy(update={"path": now.path, "timestamps": now.timestamps})
            for now, then in pairs
        )
        return Entry(
            recording=recording.model_copy(update={"sources": sources}),
            input_digest=earlier.input_digest,
            file_digests=earlier.file_digests,
            traces=self._archive.stored_traces(earlier.input_digest),
            archived=("sources",),
        )

    def _with_result_keys(self, entry: Entry) -> Entry:
        """`entry` with the keys of its estimates, and of any traces that it does not name yet."""
        recording = entry.recording
        schemes = {
            method.name: recording.scheme_for(method.regions)
            for method in self.methods_for(entry.recording)
        }
        traces = {
            scheme: entry.traces.get(scheme) or traces_key(entry.input_digest, scheme)
            for scheme in sorted({BASE_SCHEME, *schemes.values(), *entry.traces})
        }
        of_estimate = ("estimate", work.ESTIMATE_VERSION, recording.start_s or 0, recording.end_s)
        estimates = {
            name: key_of(*of_estimate, traces[scheme], self._method_keys[name])
            for name, scheme in schemes.items()
        }
        return entry.model_copy(update={"traces": traces, "estimates": estimates})

    def _with_scoring_keys(self, entry: Entry) -> Entry:
        """`entry` with the digests of its reference and events, and the keys of their copies."""
        if reference := entry.recording.reference:
            entry = self._with_reference(entry, reference)
        if events := entry.recording.events:
            entry = self._with_events(entry, events)
        if not self.lacks_copy(entry, entry.parsed_inputs):
            return entry
        # An earlier release kept no copies. Its scores stand in, with the estimates behind them.
        kept = self._archive.kept_scores(entry)
        estimates = {
            method.name: kept[method.name].estimate
            for method in self.methods_for(entry.recording)
            if method.name in kept and serves(kept[method.name], method)
        }
        update = {"kept_scores": kept, "estimates": entry.estimates | estimates}
        return entry.model_copy(update=update)

    def _with_reference(self, entry: Entry, reference: ReferenceSource) -> Entry:
        file, archived = Input(reference.path), entry.archived
        if self._digests.is_absent(file) and (
            earlier := self._archive.entry_of_reference(entry.recording, entry.input_digest)
        ):
            digest, archived = earlier.reference_digest, (*archived, "reference")
        elif self._digests.problem([file]):
            return entry
        else:
            digest = self._digests.of_reference(reference)
        # The keys of copies hold no version, as a copy cannot be made again without its file.
        parsed = entry.parsed_inputs | {
            "reference": key_of("reference", entry.input_digest, digest)
        }
        update = {"reference_digest": digest, "parsed_inputs": parsed, "archived": archived}
        return entry.model_copy(update=update)

    def _with_events(self, entry: Entry, events: EventsSource) -> Entry:
        file, archived, key = Input(events.path), entry.archived, None
        if self._digests.is_absent(file) and (
            earlier := self._archive.entry_of_events(entry.recording, entry.input_digest)
        ):
            digest, key = earlier.events_digest, earlier.parsed_inputs.get("events")
            archived = (*archived, "events")
        elif self._digests.problem([file]):
            return entry
        else:
            digest = self._digests.of_events(events.path)
        given = _without_path(events_input(entry.recording, events, digest))
        parsed = entry.parsed_inputs | {
            "events": key or key_of("events", entry.input_digest, given)
        }
        update = {"events_digest": digest, "parsed_inputs": parsed, "archived": archived}
        return entry.model_copy(update=update)

    def lacks_copy(self, entry: Entry, parsed_inputs: Mapping[InputRole, str]) -> bool:
        """Whether one of these inputs is archived, and the study has no parsed copy of it."""
        return any(
            role in entry.archived and not self._is_stored(key)
            for role, key in parsed_inputs.items()
        )


def _alignment_method(methods: Sequence[MethodRun]) -> MethodRun:
    """The method whose beats align references: the default, even if the study does not list it."""
    band = methods[0].analysis.band
    settings = MethodSettings(band_bpm=(band.low_bpm, band.high_bpm))
    return next(m for m in (*methods, *resolve_methods(settings)) if m.name == DEFAULT_METHOD)


def score_key(
    estimate: str, reference_digest: str, alignment: str | None, events: EventsInput | None
) -> str:
    """`alignment` is the key of the estimate that finds the reference's offset, if one does."""
    of_events = events and _without_path(events)
    return key_of("score", work.SCORE_VERSION, estimate, reference_digest, alignment, of_events)


def events_input(recording: Recording, source: EventsSource, digest: str) -> EventsInput:
    reference = recording.reference
    is_reference = reference is not None and reference.path == source.path
    return EventsInput(
        source=source,
        digest=digest,
        owner=EventsOwner.of(recording),
        reference_offset_s=reference.offset_s if reference and is_reference else None,
    )


def _without_path(events: EventsInput) -> dict[str, object]:
    """What a key hashes of the events."""
    return events.model_dump(exclude={"source": {"path"}})
