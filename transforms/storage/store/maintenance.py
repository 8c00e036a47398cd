"""Checking a study against its checksums, and clearing out what it no longer uses."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from schemas.errors import DamagedArtifactError
from schemas.store import FAILURES_FOLDER, PAYLOAD_SUFFIXES, SCRATCH_FOLDER, Snapshot
from transforms.storage import files
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.lock import exclusive_lock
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


@dataclass(frozen=True)
class Garbage:
    location: str
    size: int


def verify_study(study: str) -> Verification:
    """Read everything that the last run published. What is damaged, the next run makes again."""
    snapshot = finished_snapshot(study)
    artifacts = [
        Artifact(study, kind, key)
        for kind, keys in read_catalog(study, snapshot).artifacts.items()
        for key in keys
    ]
    with ThreadPoolExecutor(8) as pool:
        damaged = [location for location in pool.map(_if_damaged, artifacts) if location]
    damaged.extend(_damaged_tables(study, snapshot))
    if damaged and finished_snapshot(study) != snapshot:
        return verify_study(study)  # A run published meanwhile.
    return Verification(len(artifacts) + len(snapshot.files), damaged)


def _if_damaged(artifact: Artifact) -> str | None:
    try:
        artifact.verify()
    except DamagedArtifactError:
        return artifact.location
    return None


def _damaged_tables(study: str, snapshot: Snapshot) -> Iterator[str]:
    for file in snapshot.files:
        location = table_location(study, file)
        try:
            read_table_file(location, file)
        except DamagedArtifactError:
            yield location


def collect_garbage(study: str, *, dry_run: bool) -> list[Garbage]:
    """Remove every artifact and failure record that the last finished run does not use."""
    finished_snapshot(study)
    with exclusive_lock(study) as lock:
        catalog = read_catalog(study, finished_snapshot(study))
        in_use: dict[str, set[str]] = {
            FAILURES_FOLDER: set(catalog.failures),
            SCRATCH_FOLDER: set(),
        }
        in_use |= {kind: set(catalog.artifacts.get(kind, ())) for kind in PAYLOAD_SUFFIXES}
        unused = [
            files.join(study, folder, name)
            for folder, keys in in_use.items()
            # Sorted, so that each marker is removed before its payload.
            for name in sorted(files.list_names(files.join(study, folder)))
            if name.partition(".")[0] not in keys
        ]
        garbage = [Garbage(location, files.filesystem(study).du(location)) for location in unused]
        if not dry_run:
            for location in unused:
                lock.confirm()
                files.remove(location)
    return garbage
