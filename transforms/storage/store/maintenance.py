"""Checking a study against its checksums, and removing what it no longer uses."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from pydantic import ValidationError

from schemas.errors import DamagedArtifactError
from schemas.store import (
    FAILURES_FOLDER,
    MARKER_SUFFIX,
    PARSED_INPUTS_FOLDER,
    PAYLOAD_SUFFIXES,
    SCRATCH_FOLDER,
    Catalog,
    Entry,
    Marker,
    Snapshot,
)
from transforms.storage import files, remote
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.digests import (
    DigestCache,
    Input,
    Listings,
    fingerprint,
    source_inputs,
    sources_digest,
)
from transforms.storage.store.history import History
from transforms.storage.store.lock import exclusive_lock
from transforms.storage.store.parsed_inputs import ParsedInput
from transforms.storage.store.study import (
    finished_snapshot,
    read_catalog,
    read_table_file,
    table_location,
)


@dataclass(frozen=True)
class Verification:
    checked: int
    damaged: list[str]


def verify_study(study: str) -> Verification:
    """Read everything that the last run published. What is damaged, the next run makes again."""
    snapshot = finished_snapshot(study)
    catalog = read_catalog(study, snapshot)
    stored: list[Artifact | ParsedInput] = [
        *(Artifact(study, kind, key) for kind, keys in catalog.artifacts.items() for key in keys),
        *(ParsedInput(study, key) for key in catalog.parsed_inputs),
    ]
    with ThreadPoolExecutor(8) as pool:
        damaged = [location for location in pool.map(_location_if_damaged, stored) if location]
    damaged.extend(_damaged_tables(study, snapshot))
    if damaged and finished_snapshot(study) != snapshot:
        return verify_study(study)  # A run published meanwhile.
    return Verification(len(stored) + len(snapshot.files), damaged)


def _location_if_damaged(stored: Artifact | ParsedInput) -> str | None:
    """Check one stored object against its checksums. Returns its location if they differ."""
    try:
        stored.verify()
    except DamagedArtifactError:
        return stored.location
    return None


def _damaged_tables(study: str, snapshot: Snapshot) -> Iterator[str]:
    """The locations of the table files that are missing or differ from their checksums."""
    for file in snapshot.files:
        location = table_location(study, file)
        try:
            read_table_file(location, file)
        except DamagedArtifactError:
            yield location


@dataclass(frozen=True)
class Garbage:
    """A file or folder that the last finished run does not use."""

    location: str
    size: int
    # Whether it holds traces, or their reference or events, that cannot be made again.
    is_irreplaceable: bool


def collect_garbage(study: str, *, dry_run: bool, irreplaceable: bool = False) -> list[Garbage]:
    """Remove what the last finished run does not use, and return all that it does not use.

    What cannot be made again is removed only with `irreplaceable`, and nothing with `dry_run`.
    """
    finished_snapshot(study)  # Refuses a folder that is no study, before a lock is put in it.
    with exclusive_lock(study) as lock:
        snapshot = finished_snapshot(study)
        unused = _unused(study, read_catalog(study, snapshot))
        precious = _irreplaceable_keys(study, History(study, snapshot), unused)
        garbage = [
            Garbage(location, sum(file.size for file in inside), _key_at(location) in precious)
            for location, inside in files.contents(unused).items()
        ]
        if not dry_run:
            doomed = [each for each in garbage if irreplaceable or not each.is_irreplaceable]
            files.remove_all([each.location for each in doomed], lock.confirm)
    return garbage


def _unused(study: str, catalog: Catalog) -> list[str]:
    """The locations that `catalog` does not name. Each marker comes before its payload."""
    in_use: dict[str, set[str]] = {
        FAILURES_FOLDER: set(catalog.failures),
        PARSED_INPUTS_FOLDER: set(catalog.parsed_inputs),
        SCRATCH_FOLDER: set(),
    }
    in_use |= {kind: set(catalog.artifacts.get(kind, ())) for kind in PAYLOAD_SUFFIXES}
    return [
        files.join(study, folder, name)
        for folder, keys in in_use.items()
        for name in sorted(files.list_names(files.join(study, folder)))
        if _key_at(name) not in keys
    ]


def _key_at(location: str) -> str:
    """The key in the name of a stored file or folder."""
    return files.name(location).partition(".")[0]


def _irreplaceable_keys(study: str, history: History, unused: Sequence[str]) -> set[str]:
    """The keys of whatever is not known to be reproducible from files that still exist."""
    folder = files.join(study, "traces")
    traces = {_key_at(location) for location in unused if files.parent(location) == folder}
    # The digest of the input behind each of the unused traces: from the history, or the marker.
    inputs = {
        key: entry.input_digest
        for entry in history.decoded
        for key in traces.intersection(entry.traces.values())
    }
    unclaimed = sorted(traces - inputs.keys())
    with ThreadPoolExecutor(remote.THREADS) as pool:
        found = zip(unclaimed, pool.map(partial(_input_digest, study), unclaimed), strict=True)
    inputs |= {key: digest for key, digest in found if digest}
    wanted = set(inputs.values())
    present = _present_inputs(study, [e for e in history.decoded if e.input_digest in wanted])
    reproducible = {key for key, digest in inputs.items() if digest in present}
    keys = inputs.keys() - reproducible
    # A parsed input or a kept score is worth keeping for as long as its recording's traces stay.
    for entry in history.entries:
        if not all(reproducible.issuperset(part.traces.values()) for part in entry.decoded):
            keys.update(entry.parsed_inputs.values())
            for kept in entry.kept_scores.values():
                keys.update((kept.estimate, kept.score))
    return keys


def _input_digest(study: str, key: str) -> str | None:
    """The digest of the input that traces were decoded from.

    None if the traces are unfinished, or were joined from the traces of parts.
    """
    try:
        content = files.read_bytes(files.join(study, "traces", key + MARKER_SUFFIX))
        return Marker.model_validate_json(content).facts.get("input_digest")
    except (FileNotFoundError, ValidationError):
        return None


def _present_inputs(study: str, entries: Sequence[Entry]) -> set[str]:
    """The input digests of those entries whose files exist now, with the same content."""
    cache = DigestCache(study)
    listings = Listings(
        file for entry in entries for file in source_inputs(entry.recording.sources)
    )

    def current_digest(file: Input) -> str:
        try:
            return cache.get(fingerprint(file, listings)) or ""
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            return ""

    return {
        entry.input_digest
        for entry in entries
        if sources_digest(entry.recording.sources, current_digest) == entry.input_digest
    }
