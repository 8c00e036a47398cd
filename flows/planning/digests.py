"""The digests of a run's input files: which are cached, which must be hashed, which are absent.

A digest hashes a file's content. A fingerprint hashes its metadata, and finds a cached digest.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain

from schemas.recording import Recording, ReferenceSource, Source
from transforms.inputs.listing.companions import companion_files
from transforms.stages.work import DigestItem, Outcome
from transforms.storage import files
from transforms.storage.errors import retried
from transforms.storage.store.artifacts import key_of
from transforms.storage.store.digests import (
    DigestCache,
    Fingerprint,
    Input,
    Listings,
    content_digest,
    fingerprint,
    source_inputs,
    sources_digest,
)

# Up to these limits, hashing in this process is quicker than starting an engine to do it.
_FEW_BYTES = 2**28
_FEW_REMOTE_FILES = 20
# Handing a file to a worker takes this process about 1 ms, in which it could hash this much.
_HANDOVER_BYTES = 2**19
# Starts each digest that a dry run has made up for a file that it did not read.
UNREAD = "unread-"

_ABSENT = "no such file. Restore it, or correct the manifest."


class InputDigests:
    """Looks at every input's metadata when created. Hashing then fills in the unknown digests."""

    def __init__(self, study: str, recordings: Sequence[Recording], root: str) -> None:
        """`root` is the folder that holds most of the inputs."""
        self.cache = DigestCache(study)
        self.has_hashed = False
        self._digests: dict[str, str] = {}  # by the fingerprint's stamp
        self._fingerprints: dict[Input, Fingerprint] = {}
        self._problems: dict[Input, str] = {}
        scored = (file for each in recordings for file in (each.reference, each.events) if file)
        paths = dict.fromkeys(file.path for file in scored)
        self._companions = {path: others for path in paths if (others := _companions_of(path))}
        inputs = dict.fromkeys(chain(*map(_inputs_of, recordings), *self._companions.values()))
        # A study holds many more files than its inputs do, so a root around it is not listed.
        listings = Listings(inputs, None if study.startswith(f"{root}/") else root)
        for source in inputs:
            try:
                self._fingerprints[source] = found = fingerprint(source, listings)
                if digest := self.cache.get(found):
                    self._digests[found.stamp] = digest
            except (FileNotFoundError, NotADirectoryError):
                self._problems[source] = _ABSENT
            except PermissionError:
                self._problems[source] = "permission denied. Make it readable."

    def unknown(self) -> list[DigestItem]:
        """An item for each readable input whose digest is not known yet."""
        return [
            DigestItem(found.stamp, source)
            for source, found in self._fingerprints.items()
            if found.stamp not in self._digests and source not in self._problems
        ]

    def unknown_are_few(self) -> bool:
        return self._are_few(self.unknown())

    def read_unknown(self) -> None:
        """Hash the unknown inputs in this process, and save the digests."""
        self._save_each(self._hash_here(self.unknown()))

    def record(self, outcomes: Iterable[Outcome]) -> None:
        """Take the outcomes of the items of `unknown` as they arrive, and save the digests."""
        items, reasons = {item.key: item for item in self.unknown()}, {}

        def hashed() -> Iterator[tuple[DigestItem, str]]:
            for outcome in outcomes:
                if outcome.digest is not None:
                    yield items[outcome.key], outcome.digest
                elif outcome.failure is not None:
                    reasons[outcome.key] = outcome.failure.reason

        self._save_each(hashed())
        self._problems |= {item.source: reasons[item.key] for item in self.unknown()}

    def assume_new(self, known_before: Collection[Recording]) -> None:
        """For a dry run: take the unknown inputs to have new content, without reading them.

        The files of recordings that the study has are read if they are few. They may only have
        been copied or touched, which leaves no work to do. Nothing is saved.
        """
        inputs = {file for recording in known_before for file in _inputs_of(recording)}
        inputs.update(*(self._companions.get(file.location, ()) for file in list(inputs)))
        if self._are_few(suspects := [item for item in self.unknown() if item.source in inputs]):
            self._digests |= {item.key: digest for item, digest in self._hash_here(suspects)}
        self._digests |= {item.key: UNREAD + item.key for item in self.unknown()}

    def compact_cache(self) -> None:
        """Merge the cache's files into one. Only a run that holds the study alone may do so."""
        self.cache.compact(self._fingerprints.values())

    def readable(self) -> list[str]:
        """The locations of the inputs that exist and may be read."""
        return [source.location for source in self._fingerprints if source not in self._problems]

    def is_absent(self, source: Input) -> bool:
        """Whether the file is gone. A folder whose frames were deleted counts as gone."""
        found = self._fingerprints.get(source)
        return found.is_empty_folder if found else self._problems[source] == _ABSENT

    def problem(self, inputs: Iterable[Input]) -> str | None:
        """Why one of `inputs`, or a file that it is read with, cannot be read. None if all can."""
        if not self._problems:
            return None
        needed = (each for one in inputs for each in (one, *self._companions.get(one.location, ())))
        unreadable = (source for source in needed if source in self._problems)
        return next((f"{bad.location}: {self._problems[bad]}" for bad in unreadable), None)

    def known(self, source: Input) -> str | None:
        """The digest of an input's content, or None if it cannot be read."""
        found = self._fingerprints.get(source)
        return found and self._digests.get(found.stamp)

    def of_input(self, source: Input) -> str:
        """The digest of an input that is known to be readable and hashed."""
        return self._digests[self._fingerprints[source].stamp]

    def of_sources(self, sources: Sequence[Source]) -> str:
        """One digest for the sources' content and for how they are to be read."""
        digest = sources_digest(sources, self.of_input)
        return marked_if_unread(digest, map(self.of_input, source_inputs(sources)))

    def of_reference(self, reference: ReferenceSource) -> str:
        """One digest for a reference's files and for how they are to be read."""
        main_file, *companions = digests = self._with_companions(reference.path)
        settings = reference.model_dump(exclude={"path"}, exclude_defaults=True)
        # The name counts, as it tells the exports of wearables apart.
        return marked_if_unread(
            key_of(main_file, files.name(reference.path), settings, *companions), digests
        )

    def of_events(self, path: str) -> str:
        """One digest for an events file and the files that it is read with."""
        digests = self._with_companions(path)
        return digests[0] if len(digests) == 1 else marked_if_unread(key_of(*digests), digests)

    def _with_companions(self, path: str) -> list[str]:
        """The digests of a file and of the files that it is read with."""
        return [self.of_input(each) for each in (Input(path), *self._companions.get(path, ()))]

    def _are_few(self, items: Sequence[DigestItem]) -> bool:
        """Whether hashing these inputs takes less time than handing them to an engine would."""
        sizes = (self._fingerprints[item.source].size for item in items)
        return (
            sum(size for size in sizes if size > _HANDOVER_BYTES) <= _FEW_BYTES
            and sum(files.is_url(item.source.location) for item in items) <= _FEW_REMOTE_FILES
        )

    def _hash_here(self, items: Iterable[DigestItem]) -> Iterator[tuple[DigestItem, str]]:
        """Yield each item with its digest. An unreadable input is noted as a problem instead."""
        for item in items:
            try:
                yield item, retried(content_digest)(item.source)
            except OSError as error:
                self._problems[item.source] = f"cannot be read ({error.strerror or error})."

    def _save_each(self, hashed: Iterable[tuple[DigestItem, str]]) -> None:
        """Keep digests as they arrive, so that an interruption loses none that is finished."""
        try:
            for item, digest in hashed:
                self._digests[item.key], self.has_hashed = digest, True
                self.cache.add(self._fingerprints[item.source], digest)
                self.cache.save_if_due()
        finally:
            self.cache.save()


def marked_if_unread(digest: str, made_from: Iterable[str]) -> str:
    """`digest`, marked as `UNREAD` if any of the digests that it was made from is."""
    return UNREAD + digest if any(part.startswith(UNREAD) for part in made_from) else digest


def _companions_of(path: str) -> list[Input]:
    """The other files that `path` is read with, such as the header of a WFDB record."""
    try:
        return [Input(location) for location in companion_files(path)]
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return []  # The file itself is then found to be unreadable.


def _inputs_of(recording: Recording) -> list[Input]:
    """The files of all the recording's parts, its reference and its events."""
    scored = [Input(file.path) for file in (recording.reference, recording.events) if file]
    return [*chain.from_iterable(map(source_inputs, recording.parts)), *scored]
