"""Writing and reading the Parquet files of the tables, one row group at a time."""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from schemas.store import TableFile
from transforms.storage import files
from transforms.storage.store.artifacts import checksum
from transforms.storage.store.study import read_table_file, staged_location

# A row group is built in memory as Python values, and a file as compressed bytes. Each ends with
# the first recording that takes it past its limit, so a recording's rows are never divided.
ROWS_PER_GROUP = 2**15
ROWS_PER_FILE = 2**19


class TableWriter:
    """Stages the files of one table for one part, holding no more than one file in memory."""

    def __init__(
        self, study: str, key: str, table: str, schema: pa.Schema, method: str | None = None
    ) -> None:
        self._study = study
        self._key = key
        self._table = table
        self._schema = schema
        self._method = method
        self._staged: list[TableFile] = []
        # The current row group: finished pieces, then the values that follow them.
        self._pieces: list[pa.Table] = []
        self._values: dict[str, list[Any]] = {name: [] for name in schema.names}
        self._group_rows = 0
        self._start_file()

    def add_values(self, recording: str, columns: Mapping[str, Sequence[Any]]) -> None:
        """Add one recording's rows. A column that `columns` lacks is filled with nulls."""
        if not (count := len(next(iter(columns.values()), ()))):
            return
        given = {"recording": [recording] * count, **columns}
        for name, values in self._values.items():
            values.extend(given.get(name) or [None] * count)
        self._count(count)

    def add_rows(self, rows: pa.Table) -> None:
        """Add rows that have this table's schema."""
        self._convert_values()
        self._pieces.append(rows)
        self._count(len(rows))

    def finish(self) -> list[TableFile]:
        """Stage what remains, and return all files. A table without rows gets one empty file."""
        self._write_group()
        if self._file_rows or not self._staged:
            self._stage_file()
        return self._staged

    def _count(self, rows: int) -> None:
        """Count added rows, and end the row group and the file once they are full."""
        self._group_rows += rows
        if self._group_rows >= ROWS_PER_GROUP:
            self._write_group()
            if self._file_rows >= ROWS_PER_FILE:
                self._stage_file()
                self._start_file()

    def _convert_values(self) -> None:
        """Turn the pending Python values into a piece of the current row group."""
        if any(self._values.values()):
            self._pieces.append(pa.table(self._values, schema=self._schema))
            self._values = {name: [] for name in self._values}

    def _write_group(self) -> None:
        """Append the rows held in memory to the current file, as one row group."""
        self._convert_values()
        if self._group_rows:
            group = pa.concat_tables(self._pieces).combine_chunks()
            self._parquet.write_table(group, row_group_size=len(group))
        self._file_rows += self._group_rows
        self._pieces, self._group_rows = [], 0

    def _start_file(self) -> None:
        self._buffer, self._file_rows = io.BytesIO(), 0
        self._parquet = pq.ParquetWriter(self._buffer, self._schema, compression="zstd")

    def _stage_file(self) -> None:
        """Close the current file, and write it to the scratch folder for publishing."""
        self._parquet.close()
        content = self._buffer.getvalue()
        partition = [] if self._method is None else [f"method={quote(self._method, safe='')}"]
        number = f"-{len(self._staged)}" if self._staged else ""
        file = TableFile(
            table=self._table,
            method=self._method,
            path=files.join(self._table, *partition, f"{self._key}{number}.parquet"),
            size=len(content),
            checksum=checksum(content),
        )
        files.write_bytes(staged_location(self._study, file), content)
        self._staged.append(file)


def row_groups(
    located: Iterable[tuple[str, TableFile]], columns: list[str] | None = None
) -> Iterator[pa.Table]:
    """The row groups of these files, each given with its location. An empty file gives one too."""
    for location, file in located:
        parquet = pq.ParquetFile(pa.BufferReader(read_table_file(location, file)))
        for index in range(parquet.num_row_groups):
            yield parquet.read_row_group(index, columns, use_threads=False)
        if not parquet.num_row_groups:
            yield parquet.read(columns)


class RecordingCursor:
    """Reads files that `TableWriter` wrote in the order of the recordings' names, in that order."""

    def __init__(self, located: Iterable[tuple[str, TableFile]]) -> None:
        self._recordings = self._split(row_groups(located))
        self._current: tuple[str, pa.Table] | None = None

    def rows_of(self, recording: str) -> pa.Table | None:
        """The rows of `recording`, if it has any. Each call must name a later recording."""
        while self._current is None or self._current[0] < recording:
            self._current = next(self._recordings, None)
            if self._current is None:
                return None
        name, rows = self._current
        return rows if name == recording else None

    @staticmethod
    def _split(groups: Iterable[pa.Table]) -> Iterator[tuple[str, pa.Table]]:
        """Yield each recording's name and rows, which are consecutive within one row group."""
        for group in groups:
            start = 0
            runs = pc.run_end_encode(group["recording"].combine_chunks())
            for name, end in zip(runs.values.to_pylist(), runs.run_ends.to_pylist(), strict=True):
                yield name, group.slice(start, end - start)
                start = end
