"""SQL over the tables of a study's snapshot."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.dataset
import pyarrow.fs

from schemas.errors import DamagedArtifactError, UsageError
from schemas.store import Snapshot
from schemas.tables import AFTER_COVARIATES, BEFORE_COVARIATES, BY_METHOD, TABLES, names_after
from transforms.storage import files
from transforms.storage.store.study import finished_snapshot, table_location
from transforms.storage.store.work_log import WORK_SCHEMA, WORK_TABLE, work_log_files

Parameters = Sequence[Any] | Mapping[str, Any]

# DuckDB would otherwise download an extension that a query happens to need.
_OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False}
_AFTER_COVARIATES_IN_FORMAT_2 = 9


def run_query(study: str, sql: str, parameters: Parameters = ()) -> pa.Table:
    """Run `sql` on the study's published tables."""
    snapshot = finished_snapshot(study)
    while True:
        try:
            return _query(study, snapshot, sql, parameters)
        except (duckdb.Error, OSError, pa.ArrowException) as error:
            # A run may have published, and removed these files, while they were being read.
            if (latest := finished_snapshot(study)) == snapshot:
                raise _explain(study, error) from None
            snapshot = latest


def query_arrow(sql: str, **tables: pa.Table) -> pa.Table:
    """Run `sql` on tables in memory. One thread does, so that sums are reproducible."""
    with duckdb.connect(config={**_OFFLINE, "threads": 1}) as connection:
        for name, table in tables.items():
            connection.register(name, table)
        return connection.sql(sql).to_arrow_table()


def _query(study: str, snapshot: Snapshot, sql: str, parameters: Parameters) -> pa.Table:
    """Run `sql` once, on the table files that `snapshot` lists and on the work log."""
    with duckdb.connect(config=_OFFLINE) as connection:
        connection.execute(
            "SET enable_progress_bar = false; SET python_enable_replacements = false"
        )
        for table in TABLES:
            connection.register(table, _dataset(study, snapshot, table))
        connection.register(WORK_TABLE, _work_dataset(study))
        if (relation := connection.sql(sql, params=parameters or None)) is None:
            raise UsageError("The query gives no table. Try: SELECT * FROM summary")
        return _with_unique_names(relation.to_arrow_table())


def _with_unique_names(table: pa.Table) -> pa.Table:
    """Number repeated column names, which a join can give and JSON or pandas would drop."""
    names: list[str] = []
    for name in table.column_names:
        numbered = (f"{name}_{number}" if number else name for number in itertools.count())
        names.append(next(candidate for candidate in numbered if candidate not in names))
    return table.rename_columns(names)


def _dataset(study: str, snapshot: Snapshot, table: str) -> Any:
    """One table as an Arrow dataset. DuckDB's own reader would take `*` in a path as syntax."""
    listed = [file for file in snapshot.files if file.table == table]
    paths = [table_location(study, file) for file in listed]
    filesystem, schema = _arrow_filesystem(study), TABLES[table]
    if table == "recordings" and paths:
        schema = _completed(pyarrow.dataset.dataset(paths, filesystem=filesystem).schema)
    # A column that an earlier release did not store reads as null, and such a table as empty.
    return pyarrow.dataset.FileSystemDataset.from_paths(
        paths,
        schema=schema,
        format=pyarrow.dataset.ParquetFileFormat(),
        filesystem=filesystem,
        partitions=[pyarrow.dataset.field("method") == file.method for file in listed]
        if table in BY_METHOD
        else None,
    )


def _work_dataset(study: str) -> Any:
    """The table `work` as an Arrow dataset, of all files in the work log."""
    return pyarrow.dataset.FileSystemDataset.from_paths(
        work_log_files(study),
        schema=WORK_SCHEMA,
        format=pyarrow.dataset.ParquetFileFormat(),
        filesystem=_arrow_filesystem(study),
    )


def _arrow_filesystem(study: str) -> Any:
    if files.is_url(study):
        return pyarrow.fs.PyFileSystem(pyarrow.fs.FSSpecHandler(files.filesystem(study)))
    return pyarrow.fs.LocalFileSystem()


def _completed(stored: pa.Schema) -> pa.Schema:
    """The stored schema of `recordings`, followed by the columns that later releases added.

    The covariates are followed by none of `AFTER_COVARIATES` in format 1, and by the first nine
    or more since format 2.
    """
    names = stored.names[len(BEFORE_COVARIATES) :]
    counts = range(len(AFTER_COVARIATES), _AFTER_COVARIATES_IN_FORMAT_2 - 1, -1)
    count = next((n for n in counts if names[-n:] == names_after(names[:-n])[:n]), 0)
    renamed = zip(AFTER_COVARIATES, names_after(names[: len(names) - count]), strict=True)
    added = [field.with_name(name) for field, name in renamed][count:]
    return pa.schema([*stored, *added])


def _explain(study: str, error: Exception) -> Exception:
    """The error to show: damaged tables if the files could not be read, else a faulty query."""
    if not isinstance(error, duckdb.Error) or "arrow_scan" in str(error):
        return DamagedArtifactError(
            f"The tables of {study} cannot be read: {error}\n"
            "Run `pulsemill verify` on the study, then run it again to repair them."
        )
    names = ", ".join([*TABLES, WORK_TABLE])
    tables = f"\nTables: {names}." if isinstance(error, duckdb.CatalogException) else ""
    return UsageError(f"The query failed. {error}{tables}")
