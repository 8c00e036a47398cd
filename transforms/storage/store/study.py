"""A study's index, catalog and table files, and how a run publishes them.

The index holds the format version and the snapshot of the last finished run. New table files are
staged in the scratch folder, then moved in beside the old ones. Pulsemill reads only the files
that the snapshot lists, so replacing the index switches from the old tables to the new in one
step. The old files are then removed, for the sake of other programs that read whole folders.
"""

import gzip
import json
import zlib
from collections.abc import Iterable
from contextlib import suppress

from pydantic import ValidationError

from schemas.errors import DamagedArtifactError, UsageError
from schemas.store import (
    CATALOGS_FOLDER,
    FOLDERS,
    INDEX_FILE,
    SCRATCH_FOLDER,
    TABLES_FOLDER,
    Catalog,
    Snapshot,
    TableFile,
)
from schemas.version import FORMAT_VERSION, PACKAGE_VERSION
from transforms.storage import files
from transforms.storage.store.artifacts import checksum
from transforms.storage.store.lock import StudyLock


def is_study(folder: str) -> bool:
    return files.exists(files.join(folder, INDEX_FILE))


def check_can_become_study(folder: str) -> None:
    """Refuse a folder whose own files a run, or `gc`, would mistake for artifacts."""
    if files.exists(folder) and not files.is_folder(folder):
        raise UsageError(f"{folder} is a file. Name a folder for the results.")
    taken = sorted({*FOLDERS, "report"}.intersection(files.list_names(folder)))
    # Another job of an array may have made the study just now. It writes the index first.
    if taken and not is_study(folder):
        raise UsageError(
            f"{folder} is not a study, yet holds '{taken[0]}', a name that a study needs. "
            "Name a new or empty folder for the results."
        )


def read_snapshot(study: str) -> Snapshot | None:
    """The last finished run, or None if no run has finished yet."""
    location = files.join(study, INDEX_FILE)
    try:
        index = json.loads(files.read_bytes(location))
        if index["format_version"] > FORMAT_VERSION:
            raise UsageError(
                f"{study} has format version {index['format_version']}, and Pulsemill "
                f"{PACKAGE_VERSION} reads up to version {FORMAT_VERSION}. Upgrade Pulsemill."
            )
        return None if index["snapshot"] is None else Snapshot.model_validate(index["snapshot"])
    except (FileNotFoundError, NotADirectoryError):
        raise UsageError(
            f"{study} is not a study: it has no {INDEX_FILE}. "
            "Name the folder that `pulsemill run` was given as --out."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise DamagedArtifactError(
            f"{location} is damaged. Run the study again to repair it."
        ) from None


def finished_snapshot(study: str) -> Snapshot:
    """The last finished run. Raises UsageError if there is none."""
    if (snapshot := read_snapshot(study)) is None:
        raise UsageError(f"{study} has no results yet. Let its run finish, or run it again.")
    return snapshot


def write_snapshot(study: str, snapshot: Snapshot | None) -> None:
    """Replace the study's index. None marks a study in which no run has finished yet."""
    index = {
        "format_version": FORMAT_VERSION,
        "snapshot": snapshot and snapshot.model_dump(mode="json"),
    }
    files.write_bytes(files.join(study, INDEX_FILE), json.dumps(index, indent=1).encode())


def upgrade_format_version(study: str) -> None:
    """Record the current format before storing anything, so older releases refuse the study."""
    location = files.join(study, INDEX_FILE)
    if (index := json.loads(files.read_bytes(location)))["format_version"] < FORMAT_VERSION:
        index["format_version"] = FORMAT_VERSION
        files.write_bytes(location, json.dumps(index, indent=1).encode())


def write_catalog(study: str, catalog: Catalog, stem: str | None = None) -> str:
    """Store the catalog unless it is there, by default under a hash. Returns the file's name."""
    content = catalog.model_dump_json(exclude_defaults=True).encode()
    name = f"{stem or checksum(content)[:32]}.json.gz"
    location = files.join(study, CATALOGS_FOLDER, name)
    compressed = gzip.compress(content, compresslevel=1, mtime=0)
    if not files.exists(location) or files.read_bytes(location) != compressed:
        files.write_bytes(location, compressed)
    return name


def read_catalog(study: str, snapshot: Snapshot) -> Catalog:
    return read_catalog_file(study, snapshot.catalog)


def read_catalog_file(study: str, name: str) -> Catalog:
    """The catalog of this file name. Raises DamagedArtifactError if it is unreadable."""
    location = files.join(study, CATALOGS_FOLDER, name)
    try:
        return Catalog.model_validate_json(gzip.decompress(files.read_bytes(location)))
    except (FileNotFoundError, gzip.BadGzipFile, EOFError, zlib.error, ValidationError):
        raise DamagedArtifactError(
            f"{location} is missing or damaged. Run the study again to repair it."
        ) from None


def table_location(study: str, file: TableFile) -> str:
    return files.join(study, TABLES_FOLDER, file.path)


def read_table_file(location: str, file: TableFile) -> bytes:
    """The checked content. A damaged file is removed, so that the next run makes it again."""
    with suppress(FileNotFoundError):
        if checksum(content := files.read_bytes(location)) == file.checksum:
            return content
    files.remove(location)
    raise DamagedArtifactError(f"{location} is missing or damaged.")


def intact_parts(study: str, snapshot: Snapshot) -> dict[str, tuple[TableFile, ...]]:
    """The published parts of the tables whose files are all listed with the right size."""
    sizes: dict[str, int] = {}
    for folder in {files.parent(table_location(study, file)) for file in snapshot.files}:
        with suppress(FileNotFoundError):
            sizes |= {file.location: file.size for file in files.list_folder(folder)[1]}
    return {
        key: part
        for key, part in snapshot.parts.items()
        if all(sizes.get(table_location(study, file)) == file.size for file in part)
    }


def staged_location(study: str, file: TableFile) -> str:
    return files.join(study, SCRATCH_FOLDER, file.path.replace("/", ".").replace("=", "-"))


def publish(study: str, snapshot: Snapshot, staged: Iterable[TableFile], lock: StudyLock) -> None:
    """Move the staged files into the tables folder, and then replace the snapshot."""
    lock.confirm()
    for file in staged:
        files.move(staged_location(study, file), table_location(study, file))
    lock.confirm()
    write_snapshot(study, snapshot)


def remove_superseded(study: str, snapshot: Snapshot, lock: StudyLock) -> None:
    """Remove the table files and catalogs that `snapshot` does not list, and a run's scratch."""
    current = {table_location(study, file) for file in snapshot.files}
    current.add(files.join(study, CATALOGS_FOLDER, snapshot.catalog))
    occupied = {files.parent(location) for location in current}
    occupied |= {files.parent(folder) for folder in occupied}
    folders = [files.join(study, TABLES_FOLDER), files.join(study, CATALOGS_FOLDER)]
    superseded = []
    for folder in folders:
        for location in (files.join(folder, name) for name in files.list_names(folder)):
            if location in occupied:
                folders.append(location)
            elif location not in current:
                superseded.append(location)
    files.remove_all(sorted(superseded), lock.confirm)
    lock.confirm()
    files.remove(files.join(study, SCRATCH_FOLDER))
