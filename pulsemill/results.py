"""Reading a study."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from schemas.errors import NotApplicableError, UsageError, suggest
from schemas.recording import BASE_SCHEME
from schemas.tables import TABLES
from transforms.storage import files
from transforms.storage.errors import storage_errors_explained
from transforms.storage.store.reader import StudyReader
from transforms.storage.store.study import finished_snapshot

if TYPE_CHECKING:
    import pandas
    import xarray


class Results:
    """A study's tables, traces and waveforms. Each call sees the last run that finished."""

    def __init__(self, study: str | os.PathLike[str]) -> None:
        self.location = files.absolute(study)
        with storage_errors_explained():
            self._last_reader = StudyReader(self.location)

    def __repr__(self) -> str:
        return f"Results({self.location!r})"

    def query(self, sql: str, parameters: Sequence[Any] | Mapping[str, Any] = ()) -> pa.Table:
        """Run DuckDB SQL. Pass values as `parameters`, for `?` or `$name` in the text."""
        from transforms.storage.store.sql import run_query

        return run_query(self.location, sql, parameters)

    def to_arrow(self, table: str) -> pa.Table:
        if table not in TABLES:
            raise UsageError(f"Unknown table '{table}'. {suggest(table, TABLES)}")
        return self.query(f"SELECT * FROM {table} ORDER BY ALL")

    def to_pandas(self, table: str) -> "pandas.DataFrame":
        return self.to_arrow(table).to_pandas()

    def traces(self, recording: str, regions: str = BASE_SCHEME) -> "xarray.Dataset":
        """A recording's region traces, read as they are used."""
        return self._reader.traces(recording, regions).to_xarray()

    def waveform(self, recording: str, method: str | None = None) -> pa.Table:
        """`time_s` and `pulse_au` (arbitrary units), by default from the study's first method.

        Methods that give one add `instantaneous_bpm`.
        """
        reader = self._reader
        method = method or reader.snapshot.methods[0].name
        try:
            estimate = reader.estimate(recording, method)
        except NotApplicableError as error:
            raise NotApplicableError(f"{recording}: {method} {error}.") from None
        columns = {
            "time_s": estimate.time_s,
            "pulse_au": estimate.pulse,
            "instantaneous_bpm": estimate.instantaneous_bpm,
        }
        return pa.table(
            {n: pa.array(c, from_pandas=True) for n, c in columns.items() if c is not None}
        )

    @property
    def provenance(self) -> dict[str, Any]:
        """When the study was published, its protocol, each method's settings, and versions."""
        shown = {"published_at", "protocol", "methods", "packages"}
        return self._reader.snapshot.model_dump(mode="json", include=shown)

    @property
    def _reader(self) -> StudyReader:
        if finished_snapshot(self.location) != self._last_reader.snapshot:
            self._last_reader = StudyReader(self.location)
        return self._last_reader


def open_results(study: str | os.PathLike[str]) -> Results:
    """Open the folder, or URL, that a run wrote."""
    return Results(study)
