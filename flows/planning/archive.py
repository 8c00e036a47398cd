"""Archived inputs: files that a manifest lists, that are absent, and that the study has read.

An entry records a recording with the digests (content hashes) of its files and the keys of its
artifacts. The digest of an absent file cannot be computed, so it is taken from the newest entry in
the study's history that describes the same file, read with the same settings. A kept score is one
that an earlier release stored, and that cannot be made again without its reference and events.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property

from flows.planning.digests import InputDigests
from flows.planning.failure_reasons import shown_path
from rppg.regions import SCHEME_VERSIONS, scheme_version
from schemas.recording import EventsOwner, EventsSource, Recording, ReferenceSource
from schemas.store import Entry, KeptScore, MethodRun
from transforms.inputs.discovery.search import MANIFEST_NAMES
from transforms.stages import work
from transforms.storage import files
from transforms.storage.store.artifacts import key_of
from transforms.storage.store.digests import source_inputs
from transforms.storage.store.history import History

# By method and option: each earlier default, paired with the default now. A user who kept to
# the defaults has not changed a setting.
_CHANGED_DEFAULTS = {("fused", "change_penalty"): ((0.25, 0.6), (0.4, 0.6))}
_EXAMPLES = 5


def traces_key(input_digest: str, scheme: str, versions: tuple[int, int] | None = None) -> str:
    """The key of traces, by default for the current versions of the stage and of the scheme."""
    of_stage, of_scheme = versions or (work.EXTRACT_VERSION, scheme_version(scheme))
    return key_of("extract", of_stage, input_digest, scheme, of_scheme)


class Archive:
    """Finds in a study's history what the planner would otherwise compute from absent files."""

    def __init__(
        self, history: History, digests: InputDigests, is_stored: Callable[[str], bool]
    ) -> None:
        self._history = history
        self._digests = digests
        self._is_stored = is_stored

    def entry_of_sources(self, recording: Recording) -> Entry | None:
        """The entry whose traces serve a recording with an absent source, if there is one."""
        if (entry := self.newest_entry(recording)) is None or not self._has_traces(entry):
            return None
        # Of several files, such as a video and its timestamps, those that remain must be unchanged.
        inputs = source_inputs(recording.sources)
        for file, digest in zip(inputs, entry.file_digests, strict=False):
            if not self._digests.is_absent(file) and self._digests.known(file) != digest:
                return None
        return entry

    def newest_entry(self, recording: Recording) -> Entry | None:
        """The last entry of these files and settings. Older ones are of content since replaced."""
        alike = (e for e in self._of_file(recording) if _are_read_alike(recording, e.recording))
        return next(alike, None)

    def has_other_traces(self, recording: Recording) -> bool:
        """Whether the study has traces of the recording's file, made with any settings."""
        return any(map(self._has_traces, self._of_file(recording)))

    def stored_traces(self, entry: Entry, schemes: Iterable[str] = ()) -> dict[str, str]:
        """The keys of the stored traces of an entry's input, by scheme, each of its latest version.

        The history names only the schemes that were in use. The others are looked for by key:
        those that are built in, and `schemes`.
        """
        # An entry that was archived already is the result of such a search.
        sought = set(schemes) if "sources" in entry.archived else {*SCHEME_VERSIONS, *schemes}
        candidates = [
            (scheme, traces_key(entry.input_digest, scheme, (of_stage, of_scheme)))
            for scheme in sought
            for of_stage in range(work.EXTRACT_VERSION, 0, -1)
            for of_scheme in range(scheme_version(scheme), 0, -1)
        ]
        for other in self._decoded_by_input_digest[entry.input_digest]:
            candidates += other.traces.items()
        return {scheme: key for scheme, key in reversed(candidates) if self._is_stored(key)}

    def _has_traces(self, entry: Entry) -> bool:
        return any(map(self._is_stored, entry.traces.values())) or bool(self.stored_traces(entry))

    def entry_of_reference(self, recording: Recording, input_digest: str) -> Entry | None:
        """The newest entry that scored this video against the recording's absent reference."""
        for entry in self._by_input_digest.get(input_digest, ()):
            earlier = entry.recording
            if entry.reference_digest and _is_same_file(recording, earlier, lambda r: r.reference):
                return entry
        return None

    def entry_of_events(self, recording: Recording, input_digest: str) -> Entry | None:
        """The newest entry that took this recording's events from its absent events file."""
        for entry in self._by_input_digest.get(input_digest, ()):
            earlier = entry.recording
            if entry.events_digest and _is_same_file(recording, earlier, lambda r: r.events):
                # In a file that several recordings share, another name or subject has other rows.
                is_shared = entry.events_digest in self._shared_events
                if not is_shared or EventsOwner.of(earlier) == EventsOwner.of(recording):
                    return entry
        return None

    def kept_scores(self, current: Entry) -> dict[str, KeptScore]:
        """An earlier release's scores of the same video, span, reference and events, by method."""
        for entry in self._by_input_digest.get(current.input_digest, ()):
            if entry.kept_scores and _scored_inputs(entry) == _scored_inputs(current):
                return {
                    method: kept
                    for method, kept in entry.kept_scores.items()
                    if self._is_stored(kept.estimate) and self._is_stored(kept.score)
                }
        return {}

    def _of_file(self, recording: Recording) -> list[Entry]:
        """The entries of the recording's first file: by its path, or by name if it has moved."""
        by_path = self._by_path.get(recording.sources[0].path)
        return by_path or self._by_name.get(_names(recording), [])

    @cached_property
    def _by_path(self) -> dict[Hashable, list[Entry]]:
        return _grouped(self._history.decoded, lambda entry: entry.recording.sources[0].path)

    @cached_property
    def _by_name(self) -> dict[Hashable, list[Entry]]:
        return _grouped(self._history.decoded, lambda entry: _names(entry.recording))

    @cached_property
    def _decoded_by_input_digest(self) -> dict[Hashable, list[Entry]]:
        return _grouped(self._history.decoded, lambda entry: entry.input_digest)

    @cached_property
    def _by_input_digest(self) -> dict[Hashable, list[Entry]]:
        return _grouped(self._history.entries, lambda entry: entry.input_digest)

    @cached_property
    def _shared_events(self) -> set[Hashable]:
        """The digests of the events files that have served more than one video or span."""
        users = _grouped(self._history.entries, lambda entry: entry.events_digest)
        return {
            digest
            for digest, entries in users.items()
            if len({(entry.input_digest, entry.recording.span_s) for entry in entries}) > 1
        }


def _grouped(
    entries: Iterable[Entry], key: Callable[[Entry], Hashable]
) -> dict[Hashable, list[Entry]]:
    """The entries by their `key`, each group in the given order."""
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return dict(groups)


def _names(recording: Recording) -> tuple[str, str]:
    """The names of a recording and of its file, which stay the same when the folder is moved."""
    return recording.name, files.name(recording.sources[0].path)


def has_same_settings(kept: KeptScore, method: MethodRun) -> bool:
    """Whether a kept score was made with the settings of `method`, if by an earlier version."""
    for name, earlier in kept.options.items():
        now = method.options.get(name, earlier)
        if now != earlier and (earlier, now) not in _CHANGED_DEFAULTS.get((method.name, name), ()):
            return False
    return kept.analysis == method.analysis


def _are_read_alike(now: Recording, earlier: Recording) -> bool:
    """Whether the sources have equal settings, apart from those that discovery finds in a file."""
    ignored = {"path", "timestamps", "reader"}
    # Without the videos, a manifest's `video_track` may be taken for a covariate, or the reverse.
    if now.name == earlier.name and "video_track" in now.covariates | earlier.covariates:
        ignored.add("video_track")
    ours, theirs = (
        [
            (
                [files.name(file.location) for file in source_inputs([s])],
                s.model_dump(exclude=ignored),
            )
            for s in recording.sources
        ]
        for recording in (now, earlier)
    )
    return ours == theirs


def _is_same_file(
    now: Recording,
    earlier: Recording,
    file_of: Callable[[Recording], ReferenceSource | EventsSource | None],
) -> bool:
    """Whether both recordings have this file, perhaps in a moved folder, with equal settings."""
    ours, theirs = file_of(now), file_of(earlier)
    if ours is None or theirs is None:
        return False
    has_moved = now.name == earlier.name and files.name(ours.path) == files.name(theirs.path)
    our_settings, their_settings = (
        file.model_dump(exclude={"path", "paired_by_name"}) for file in (ours, theirs)
    )
    return (ours.path == theirs.path or has_moved) and our_settings == their_settings


def _scored_inputs(entry: Entry) -> tuple[object, ...]:
    """What a recording's scores depend on, apart from its video and the method."""
    recording = entry.recording
    # The name selects the recording's rows of an events file.
    name = recording.name if recording.events else None
    return recording.span_s, entry.reference_digest, entry.events_digest, name


def warn_of_newly_archived(history: History, entries: Iterable[Entry]) -> None:
    """Say once which recordings have lost files, as that may also be a mistake."""
    before = {entry.recording.name: entry.archived for entry in history.published.entries}
    if names := [
        entry.recording.name
        for entry in entries
        if not set(entry.archived) <= set(before.get(entry.recording.name, ()))
    ]:
        logging.getLogger("pulsemill").warning(
            "Now archived, as some of their files are absent: %s. They keep their results.",
            _first_few(names),
        )


def warn_of_unlisted_inputs(history: History, recordings: Sequence[Recording], folder: str) -> None:
    """Warn of the files of the last run that have gone from a folder without a manifest.

    Nothing lists such files any more, so their results leave the tables.
    """
    by_name = {recording.name: recording for recording in recordings}
    missing = dict.fromkeys(
        path
        for entry in history.published.entries
        for path in _paths_lost(entry.recording, by_name.get(entry.recording.name))
        if path.startswith(f"{folder}/")
    )
    if not missing or any(files.exists(files.join(folder, name)) for name in MANIFEST_NAMES):
        return
    if gone := [shown_path(path, folder) for path in missing if not files.exists(path)]:
        logging.getLogger("pulsemill").warning(
            "Gone since the last run, so their results leave the tables: %s. To keep the results, "
            "list these files in %s beside the others (`pulsemill init` lists those) and run "
            "again. What the study has stored of them then has_same_settings in their place.",
            _first_few(gone),
            files.join(folder, MANIFEST_NAMES[0]),
        )


def _paths_lost(earlier: Recording, now: Recording | None) -> Iterable[str]:
    """The files of an earlier recording that it no longer has, or its video if it has left."""
    if now is None:
        return [sources[0].path for sources in earlier.parts]
    pairs = (earlier.reference, now.reference), (earlier.events, now.events)
    return [before.path for before, after in pairs if before and not after]


def _first_few(names: Sequence[str]) -> str:
    more = f" and {len(names) - _EXAMPLES:,} more" if len(names) > _EXAMPLES else ""
    return ", ".join(names[:_EXAMPLES]) + more
