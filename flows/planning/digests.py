"""Which input files a run must read in full, and which it already knows."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from schemas.recording import Recording, ReferenceSource, Source
from transforms.inputs.listing.companions import companion_files
from transforms.stages.work import DigestItem, Outcome
from transforms.storage import files
from transforms.storage.errors import retried
from transforms.storage.store.artifacts import key_of
from transforms.storage.store.digests import (
    Fingerprint,
    Input,
    Listings,
    cache_entries,
    cached_digest,
    content_digest,
    fingerprint,
    load_digests,
)

# Up to here, reading the files at once is quicker than starting an engine to do it.
_FEW_BYTES = 2**28
_FEW_REMOTE_FILES = 20


def source_inputs(recording: Recording) -> list[Input]:
    return [each for source in recording.sources for each in _inputs_of(source)]


def _inputs_of(source: Source) -> list[Input]:
    frames = Input(source.path, images_only=source.reader == "frames")
    return [frames, Input(source.timestamps)] if source.timestamps else [frames]


class InputDigests:
    def __init__(self, study: str, recordings: Sequence[Recording], root: str) -> None:
        self._remembered = load_digests(study)
        self._digests: dict[str, str] = {}
        self._fingerprints: dict[Input, Fingerprint] = {}
        self._problems: dict[Input, str] = {}
        references = dict.fromkeys(each.reference.path for each in recordings if each.reference)
        self._companions = {path: _companions_of(path) for path in references}
        inputs = dict.fromkeys(chain(_all_inputs(recordings), *self._companions.values()))
        # A study holds many more files than its inputs do.
        listings = Listings(inputs, None if study.startswith(f"{root}/") else root)
        for source in inputs:
            try:
                self._fingerprints[source] = known = fingerprint(source, listings)
                if digest := cached_digest(self._remembered, known):
                    self._digests[known.stamp] = digest
            except (FileNotFoundError, NotADirectoryError):
                self._problems[source] = "no such file. Restore it, or correct the manifest."
            except PermissionError:
                self._problems[source] = "permission denied. Make it readable."

    def unknown(self) -> list[DigestItem]:
        return [
            DigestItem(known.stamp, source)
            for source, known in self._fingerprints.items()
            if known.stamp not in self._digests and source not in self._problems
        ]

    def unknown_are_few(self) -> bool:
        unknown = [item.source for item in self.unknown()]
        return (
            sum(self._fingerprints[source].size for source in unknown) <= _FEW_BYTES
            and sum(files.is_url(source.location) for source in unknown) <= _FEW_REMOTE_FILES
        )

    def read_unknown(self) -> None:
        for item in self.unknown():
            try:
                self._digests[item.key] = retried(content_digest)(item.source)
            except OSError as error:
                self._problems[item.source] = f"cannot be read ({error.strerror or error})."

    def record(self, outcomes: Iterable[Outcome]) -> None:
        reasons = {}
        for outcome in outcomes:
            if outcome.digest is not None:
                self._digests[outcome.key] = outcome.digest
            elif outcome.failure is not None:
                reasons[outcome.key] = outcome.failure.reason
        self._problems |= {item.source: reasons[item.key] for item in self.unknown()}

    def to_remember(self) -> dict[str, str] | None:
        """The digests of today's inputs, or None if exactly those are remembered already."""
        current: dict[str, str] = {}
        for known in self._fingerprints.values():
            if known.stamp in self._digests:
                current |= cache_entries(known, self._digests[known.stamp])
        return None if current == self._remembered else current

    def readable(self) -> list[str]:
        return [source.location for source in self._fingerprints if source not in self._problems]

    def problem(self, inputs: Iterable[Input]) -> str | None:
        needed = (each for one in inputs for each in (one, *self._companions.get(one.location, ())))
        unreadable = (source for source in needed if source in self._problems)
        return next((f"{bad.location}: {self._problems[bad]}" for bad in unreadable), None)

    def of_sources(self, sources: Sequence[Source]) -> str:
        """One digest for the sources' content and for how they are to be read."""
        return key_of(
            [
                (
                    [self.of_input(each) for each in _inputs_of(source)],
                    source.model_dump(exclude={"path", "timestamps"}, exclude_defaults=True),
                )
                for source in sources
            ]
        )

    def of_reference(self, reference: ReferenceSource) -> str:
        # Wearables' exports are told apart by their file names.
        settings = reference.model_dump(exclude={"path"}, exclude_defaults=True)
        own = self.of_input(Input(reference.path))
        companions = map(self.of_input, self._companions[reference.path])
        return key_of(own, files.name(reference.path), settings, *companions)

    def of_input(self, source: Input) -> str:
        return self._digests[self._fingerprints[source].stamp]


def _companions_of(reference: str) -> list[Input]:
    try:
        return [Input(location) for location in companion_files(reference)]
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return []  # The reference itself is then found to be out of reach.


def _all_inputs(recordings: Sequence[Recording]) -> Iterator[Input]:
    for recording in recordings:
        yield from source_inputs(recording)
        if recording.reference:
            yield Input(recording.reference.path)
        if recording.events:
            yield Input(recording.events.path)
