"""Replacing the tables so that a reader sees the old state or the new, never a mixture.

New files are staged out of sight, then moved in beside the old ones. Pulsemill reads only the
files that the snapshot lists, so replacing the snapshot switches state in one step. What it no
longer lists is then removed, for the sake of readers that take whole folders.
"""

from collections.abc import Iterable

from schemas.store import CATALOGS_FOLDER, SCRATCH_FOLDER, TABLES_FOLDER, Snapshot, TableFile
from transforms.storage import files
from transforms.storage.store.lock import Hold
from transforms.storage.store.study import table_location, write_snapshot


def staged_location(study: str, file: TableFile) -> str:
    return files.join(study, SCRATCH_FOLDER, file.path.replace("/", ".").replace("=", "-"))


def publish(study: str, snapshot: Snapshot, staged: Iterable[TableFile], hold: Hold) -> None:
    hold.confirm()
    for file in staged:
        files.move(staged_location(study, file), table_location(study, file))
    hold.confirm()
    write_snapshot(study, snapshot)


def remove_superseded(study: str, snapshot: Snapshot, hold: Hold) -> None:
    """Remove the table files and catalogs that `snapshot` does not list, and a run's scratch."""
    current = {table_location(study, file) for file in snapshot.files}
    current.add(files.join(study, CATALOGS_FOLDER, snapshot.catalog))
    occupied = {files.parent(location) for location in current}
    occupied |= {files.parent(folder) for folder in occupied}
    folders = [files.join(study, TABLES_FOLDER), files.join(study, CATALOGS_FOLDER)]
    superseded = [files.join(study, SCRATCH_FOLDER)]
    for folder in folders:
        for location in (files.join(folder, name) for name in files.list_names(folder)):
            if location in occupied:
                folders.append(location)
            elif location not in current:
                superseded.append(location)
    for location in superseded:
        hold.confirm()
        files.remove(location)
