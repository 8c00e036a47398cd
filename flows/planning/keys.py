"""The keys of a recording's artifacts, which together make its `Entry`.

Each key is a hash of the keys before it: input, traces, estimate, score. A change of an input or
a setting therefore changes the keys of exactly the artifacts that depend on it. Where an input is
absent, its digest and the keys of its traces come from the `Archive`. Scoring stores a parsed copy
of each reference and events file, which serves once that file is absent.
"""

from collections.abc import Callable, Mapping, Sequence

from flows.planning.archive import Archive, has_same_settings, traces_key
from flows.planning.digests import InputDigests, marked_if_unread
from schemas.recording import BASE_SCHEME, EventsSource, Recording, ReferenceSource
from schemas.store import Entry, InputRole, MethodRun
from transforms.inputs.settings import alignment_method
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
        self.alignment_method = alignment_method(methods)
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

    def entries(self, recording: Recording) -> list[Entry]:
        """The entry of a recording, or of each person in it if `follow` is "all".

        Until the people are counted, the recording itself has an entry without traces.
        """
        if not recording.follows_everybody:
            return [self._entry(recording)]
        inputs = source_inputs(recording.sources)
        digest = (
            "" if self._digests.problem(inputs) else self._digests.of_sources(recording.sources)
        )
        people = self._digests.cache.get_count(people_key(digest))
        if any(map(self._digests.is_absent, inputs)):
            earlier = self._archive.newest_entry(recording.of_person(1))
            people = earlier.people if earlier else None
        if not people:
            return [Entry(recording=recording, input_digest=digest)]
        return [self._entry(recording.of_person(person), people) for person in range(1, people + 1)]

    def _entry(self, recording: Recording, people: int | None = None) -> Entry:
        """The recording's digests and keys. It has none if any of its sources is unusable."""
        if recording.later_parts:
            entry = self._joined(
                recording, [self._decoded(part, people) for part in _parts(recording)]
            )
        else:
            entry = self._decoded(recording, people)
        return self._with_scoring_keys(self._with_estimates(entry)) if entry.traces else entry

    def _decoded(self, recording: Recording, people: int | None) -> Entry:
        """The digest and the keys of the traces of a recording that has one part."""
        digests, inputs = self._digests, source_inputs(recording.sources)
        if any(map(digests.is_absent, inputs)) and (entry := self._archived(recording)):
            return entry
        if digests.problem(inputs):
            return Entry(recording=recording)
        digest = digests.of_sources(recording.sources)
        return Entry(
            recording=recording,
            input_digest=digest,
            traces={scheme: traces_key(digest, scheme) for scheme in self._schemes(recording)},
            file_digests=tuple(map(digests.of_input, inputs)) if len(inputs) > 1 else (),
            people=people,
        )

    def _archived(self, recording: Recording) -> Entry | None:
        """As `_decoded`, for absent sources. None unless the study has extracted them."""
        if (earlier := self._archive.entry_of_sources(recording)) is None:
            return None
        # The earlier sources have the reader and the track that only the file could show.
        sources = tuple(
            then.model_copy(update={"path": now.path, "timestamps": now.timestamps})
            for now, then in zip(recording.sources, earlier.recording.sources, strict=True)
        )
        recording = recording.model_copy(update={"sources": sources})
        schemes = self._schemes(recording)
        # All stored traces are named, so that `gc` keeps them. Any that is missing is a failure.
        traces = {scheme: traces_key(earlier.input_digest, scheme) for scheme in schemes}
        traces |= self._archive.stored_traces(earlier, schemes)
        return Entry(
            recording=recording,
            input_digest=earlier.input_digest,
            traces=dict(sorted(traces.items())),
            file_digests=earlier.file_digests,
            people=earlier.people,
            archived=("sources",),
        )

    def _joined(self, recording: Recording, parts: Sequence[Entry]) -> Entry:
        """The digest and the keys of the traces of a recording in these consecutive parts."""
        if not all(part.input_digest for part in parts):
            return Entry(recording=recording, parts=tuple(parts))
        digests, starts_s = [part.input_digest for part in parts], recording.part_starts_s
        traces = {
            scheme: key_of(
                "join", work.EXTRACT_VERSION, [p.traces[scheme] for p in parts], starts_s
            )
            for scheme in self._schemes(recording)
        }
        return Entry(
            recording=recording,
            input_digest=marked_if_unread(key_of("parts", digests, starts_s), digests),
            traces=traces,
            parts=tuple(parts),
            archived=("sources",) if any(part.archived for part in parts) else (),
        )

    def _schemes(self, recording: Recording) -> list[str]:
        """The region schemes to extract."""
        needed = (recording.scheme_for(method.regions) for method in self.methods_for(recording))
        return sorted({BASE_SCHEME, *needed})

    def _with_estimates(self, entry: Entry) -> Entry:
        """`entry` with the keys of its estimates."""
        recording = entry.recording
        common = ("estimate", work.ESTIMATE_VERSION, recording.start_s or 0, recording.end_s)
        estimates = {
            method.name: key_of(
                *common,
                entry.traces[recording.scheme_for(method.regions)],
                self._method_keys[method.name],
            )
            for method in self.methods_for(recording)
        }
        return entry.model_copy(update={"estimates": estimates})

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
            if method.name in kept and has_same_settings(kept[method.name], method)
        }
        update = {"kept_scores": kept, "estimates": entry.estimates | estimates}
        return entry.model_copy(update=update)

    def _with_reference(self, entry: Entry, reference: ReferenceSource) -> Entry:
        """`entry` with the reference's digest and its copy's key, unless it is unusable."""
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
        """`entry` with the events' digest and their copy's key, unless the file is unusable."""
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
        given = _without_path(EventsInput.of(entry.recording, events, digest))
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


def _parts(recording: Recording) -> list[Recording]:
    """Each part as a recording of its own, which is all that its traces depend on."""
    # The reference stays, since its alignment can call for a further method's regions.
    return [
        Recording(name=recording.name, sources=sources, reference=recording.reference)
        for sources in recording.parts
    ]


def people_key(input_digest: str) -> str:
    """The key of the number of people in a video."""
    return key_of("people", work.EXTRACT_VERSION, input_digest)


def score_key(
    estimate: str, reference_digest: str, alignment: str | None, events: EventsInput | None
) -> str:
    """`alignment` is the key of the estimate that finds the reference's offset, if one does."""
    of_events = events and _without_path(events)
    return key_of("score", work.SCORE_VERSION, estimate, reference_digest, alignment, of_events)


def _without_path(events: EventsInput) -> dict[str, object]:
    """What a key hashes of the events."""
    return events.model_dump(exclude={"source": {"path"}})
