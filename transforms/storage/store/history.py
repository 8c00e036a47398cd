"""Every recording that a study has known, with the keys of its artifacts.

Keys are computed from an input's content. Once the input is deleted, these records are the only
link from a recording to its traces, so they are kept as long as the traces are.
"""

import time
import uuid
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property

from schemas.errors import DamagedArtifactError
from schemas.store import CATALOGS_FOLDER, Catalog, Entry, Snapshot
from schemas.version import FORMAT_VERSION
from transforms.storage import files
from transforms.storage.store.migration import migrated_entries
from transforms.storage.store.study import read_catalog_file, write_catalog

_UNPUBLISHED_PREFIX = "unpublished-"


def save_unpublished_entries(study: str, entries: Sequence[Entry]) -> None:
    """Record a run's entries before its work starts, in case that the run never publishes.

    An array job never does. The next publication takes these entries over, and removes the file.
    """
    catalog = Catalog(format_version=FORMAT_VERSION, entries=tuple(entries))
    write_catalog(study, catalog, f"{_UNPUBLISHED_PREFIX}{time.time_ns()}-{uuid.uuid4().hex}")


class History:
    """The entries of the catalogs that a study holds now. They are read only when needed."""

    def __init__(self, study: str, snapshot: Snapshot | None) -> None:
        self._study = study
        self._snapshot = snapshot
        self._names = sorted(files.list_names(files.join(study, CATALOGS_FOLDER)), reverse=True)

    @cached_property
    def published(self) -> Catalog:
        """The catalog of the last finished run, which is empty if there is none to read."""
        catalog = self._read(self._snapshot.catalog) if self._snapshot else Catalog()
        if self._snapshot and catalog.format_version < FORMAT_VERSION:
            entries = migrated_entries(self._study, catalog, self._snapshot.methods)
            return catalog.model_copy(update={"entries": entries})
        return catalog

    @cached_property
    def entries(self) -> list[Entry]:
        """The entries whose input could be read, newest first."""
        unpublished = [name for name in self._names if name.startswith(_UNPUBLISHED_PREFIX)]
        # Any further catalog belongs to a damaged index, or to an interrupted publication.
        others = set(self._names) - {*unpublished, self._snapshot and self._snapshot.catalog}
        catalogs = [*map(self._read, unpublished), self.published, *map(self._read, sorted(others))]
        return [
            entry
            for catalog in catalogs
            for entry in (*catalog.entries, *catalog.former_entries)
            if entry.input_digest
        ]

    @cached_property
    def decoded(self) -> list[Entry]:
        """As `entries`, with the parts in place of each recording that has several."""
        return [part for entry in self.entries for part in entry.decoded]

    def former_entries(
        self, current: Sequence[Entry], artifacts: Collection[str]
    ) -> tuple[Entry, ...]:
        """The earlier entries that know something that `current` does not, newest first.

        They describe recordings that have left the study, changed their content, or lost their
        reference or events. An entry is dropped once none of its traces is in `artifacts`,
        unless it shows that older traces of the same file are out of date.
        """
        useful: list[Entry] = []
        paths_with_traces: set[str] = set()
        for entry in reversed(self.entries):
            paths = {part.recording.sources[0].path for part in entry.decoded}
            if any(key in artifacts for part in entry.decoded for key in part.traces.values()):
                paths_with_traces |= paths
            if paths & paths_with_traces:
                useful.append(entry)
        known = {fact for entry in current for fact in _known_inputs(entry)}
        former = []
        for entry in reversed(useful):
            if not known.issuperset(_known_inputs(entry)):
                known.update(_known_inputs(entry))
                former.append(entry)
        return tuple(former)

    def _read(self, name: str) -> Catalog:
        with suppress(DamagedArtifactError):
            return read_catalog_file(self._study, name)
        return Catalog()


def _known_inputs(entry: Entry) -> list[tuple[str, str, str]]:
    """The inputs that the entry has a digest of, each as (recording, its input digest, role)."""
    digests = {
        "sources": entry.input_digest,
        "reference": entry.reference_digest,
        "events": entry.events_digest,
    }
    name = entry.recording.name
    return [(name, entry.input_digest, role) for role, digest in digests.items() if digest]
