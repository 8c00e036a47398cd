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

    from pulsemill.recording_result import RecordingResult
    from rppg.estimation import Estimate


class Results:
    """A study's tables, traces and waveforms. Each call sees the last run that finished.

    Parameters
    ----------
    study : str or path
        The folder, or URL, that a run wrote.

    Raises
    ------
    UsageError
        If no run has finished there, or a newer Pulsemill wrote the study.

    Examples
    --------
    >>> results = pulsemill.Results("study")
    >>> [method["name"] for method in results.provenance["methods"]]
    ['fused', 'pos']
    """

    def __init__(self, study: str | os.PathLike[str]) -> None:
        self.location = files.absolute(study)
        with storage_errors_explained():
            self._last_reader = StudyReader(self.location)

    def __repr__(self) -> str:
        return f"Results({self.location!r})"

    def query(self, sql: str, parameters: Sequence[Any] | Mapping[str, Any] = ()) -> pa.Table:
        """Run DuckDB SQL on the study's tables.

        Parameters
        ----------
        sql : str
            The query.
        parameters : sequence or mapping
            The values of `?`, or of `$name`, in the query.

        Returns
        -------
        pyarrow.Table
            The rows that the query selects.

        Raises
        ------
        UsageError
            If DuckDB rejects the query.

        Examples
        --------
        >>> results = pulsemill.open_results("study")
        >>> sql = "SELECT method FROM metrics WHERE recording = ? ORDER BY method"
        >>> results.query(sql, ["sim01"]).to_pydict()
        {'method': ['fused', 'pos']}
        """
        from transforms.storage.store.sql import run_query

        return run_query(self.location, sql, parameters)

    def to_arrow(self, table: str) -> pa.Table:
        """Read a whole table.

        Parameters
        ----------
        table : str
            The table's name, such as "rates" or "phases".

        Returns
        -------
        pyarrow.Table
            Its rows, sorted by its columns from left to right.

        Raises
        ------
        UsageError
            If there is no table of that name.

        Examples
        --------
        >>> pulsemill.open_results("study").to_arrow("failures").num_rows
        0
        """
        if table not in TABLES:
            raise UsageError(f"Unknown table '{table}'. {suggest(table, TABLES)}")
        return self.query(f"SELECT * FROM {table} ORDER BY ALL")

    def to_pandas(self, table: str) -> "pandas.DataFrame":
        """Read a whole table into pandas.

        Parameters
        ----------
        table : str
            The table's name, as for `to_arrow`.

        Returns
        -------
        pandas.DataFrame
            Its rows, sorted by its columns from left to right.

        Examples
        --------
        >>> phases = pulsemill.open_results("study").to_pandas("phases")
        >>> sorted(set(phases.phase))
        ['recovery', 'rest', 'task']
        """
        return self.to_arrow(table).to_pandas()

    def traces(self, recording: str, regions: str = BASE_SCHEME) -> "xarray.Dataset":
        """Open the mean levels of a recording's skin regions, for the whole video.

        Parameters
        ----------
        recording : str
            Its name in the table `recordings`.
        regions : str
            The region scheme. Every recording has "grid", and others where a method needed them.

        Returns
        -------
        xarray.Dataset
            `traces` holds levels from 0 to 255, and `time` is in seconds. Values are read from the
            study only when they are used.

        Raises
        ------
        UsageError
            If the recording is unknown or failed, or those regions were not extracted.

        Examples
        --------
        >>> pulsemill.open_results("study").traces("sim01").traces.dims
        ('time', 'region', 'channel')
        """
        return self._reader.traces(recording, regions).to_xarray()

    def waveform(self, recording: str, method: str | None = None) -> pa.Table:
        """Read the pulse waveform that a method found in a recording.

        Parameters
        ----------
        recording : str
            Its name in the table `recordings`.
        method : str, optional
            One of the study's methods; by default, the first.

        Returns
        -------
        pyarrow.Table
            `time_s` on the video's clock, `pulse_au` in arbitrary units and, from a method that
            gives it, `instantaneous_bpm`. The pulse is null where no face was seen.

        Raises
        ------
        UsageError
            If the recording or the method is not in the study, or failed.
        NotApplicableError
            If the method does not apply to the recording.

        Examples
        --------
        >>> pulsemill.open_results("study").waveform("sim01", "pos").column_names
        ['time_s', 'pulse_au']
        """
        from pulsemill.recording_result import waveform_table

        return waveform_table(self._estimate(recording, method)[1])

    def recording(self, recording: str, method: str | None = None) -> "RecordingResult":
        """Read all that one method found in one recording, in the form that `process` returns.

        Parameters
        ----------
        recording : str
            Its name in the table `recordings`.
        method : str, optional
            One of the study's methods; by default, the first.

        Returns
        -------
        RecordingResult
            The recording's rows of each table, its waveform and traces, and `plot()`.

        Raises
        ------
        UsageError
            If the recording or the method is not in the study, or failed.
        NotApplicableError
            If the method does not apply to the recording.

        Examples
        --------
        >>> result = pulsemill.open_results("study").recording("sim01", "pos")
        >>> result.rates.start_s[0]
        0.0
        """
        from pulsemill.recording_result import RESULT_TABLES, recording_result

        method, estimate = self._estimate(recording, method)
        tables = {
            table: self.query(
                f"SELECT * FROM {table} WHERE recording = ? AND method = ? ORDER BY {order}",
                [recording, method],
            ).to_pydict()
            for table, order in RESULT_TABLES.items()
        }
        warnings = self.query("SELECT warning FROM warnings WHERE recording = ?", [recording])
        return recording_result(
            recording,
            method,
            tables,
            estimate,
            self._reader.traces(recording).to_xarray,
            warnings["warning"].to_pylist(),
        )

    @property
    def provenance(self) -> dict[str, Any]:
        """When the study was published, its protocol, each method's settings, and versions."""
        shown = {"published_at", "protocol", "methods", "packages"}
        return self._reader.snapshot.model_dump(mode="json", include=shown)

    def _estimate(self, recording: str, method: str | None) -> tuple[str, "Estimate"]:
        """The name of `method` or else of the study's first method, and its stored estimate."""
        reader = self._reader
        method = method or reader.snapshot.methods[0].name
        try:
            return method, reader.estimate(recording, method)
        except NotApplicableError as error:
            raise NotApplicableError(f"{recording}: {method} {error}.") from None

    @property
    def _reader(self) -> StudyReader:
        if finished_snapshot(self.location) != self._last_reader.snapshot:
            self._last_reader = StudyReader(self.location)
        return self._last_reader


def open_results(study: str | os.PathLike[str]) -> Results:
    """Open a study to read its results.

    Parameters
    ----------
    study : str or path
        The folder, or URL, that a run wrote.

    Returns
    -------
    Results
        The study's tables, traces and waveforms.

    Raises
    ------
    UsageError
        If no run has finished there, or a newer Pulsemill wrote the study.

    Examples
    --------
    >>> results = pulsemill.open_results("study")
    >>> results.to_pandas("recordings").recording[0]
    'sim01'
    """
    return Results(study)
