"""One method's results for one recording, as data frames, a figure and a notebook's display."""

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pulsemill.formats import printable
from schemas.tables import BY_METHOD

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from rppg.estimation import Estimate

# The study's tables that a result holds, each with the column that orders its rows.
RESULT_TABLES = {
    "rates": "start_s",
    "beats": "time_s",
    "variability": "method",
    "breathing": "start_s",
    "phases": "start_s",
    "metrics": "method",
}


@dataclass(frozen=True, eq=False, repr=False)
class RecordingResult:
    """What one method found in one recording. `process` and `Results.recording` return it.

    Each table has the columns of the study's table of that name, without `recording` and `method`.
    Times are in seconds from the first frame.

    Attributes
    ----------
    name : str
        The recording's name.
    method : str
        The method's name.
    rates : pandas.DataFrame
        A row for each window. Trust `hr_bpm` only where `reliable` is true.
    beats : pandas.DataFrame
        A row for each heartbeat, with the interval since the beat before.
    waveform : pandas.DataFrame
        `time_s`, and the pulse as `pulse_au`, in arbitrary units.
    variability : pandas.DataFrame
        One row, with SDNN, RMSSD and spectral powers.
    breathing : pandas.DataFrame
        The breathing rate by window, in breaths a minute.
    phases : pandas.DataFrame
        A row for each phase of the events, if there were any.
    metrics : pandas.DataFrame
        One row, with the mean rate and the errors against the reference, if there was one.
    warnings : tuple of str
        What was noticed about the recording, its reference and its events.

    Examples
    --------
    >>> result = pulsemill.open_results("study").recording("sim01")
    >>> result.phases.phase.tolist()
    ['rest', 'task', 'recovery']
    >>> result.plot().savefig("sim01.png")
    """

    name: str
    method: str
    rates: pd.DataFrame
    beats: pd.DataFrame
    waveform: pd.DataFrame
    variability: pd.DataFrame
    breathing: pd.DataFrame
    phases: pd.DataFrame
    metrics: pd.DataFrame
    warnings: tuple[str, ...]
    _open_traces: Callable[[], "xarray.Dataset"]

    @cached_property
    def traces(self) -> "xarray.Dataset":
        """The mean levels of the skin's regions in each frame, as `Results.traces` gives them."""
        return self._open_traces()

    def plot(self) -> "Figure":
        """Draw the heart rate, the pulse, the beat intervals and breathing over time.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it; elsewhere, save it with `savefig`.
        """
        from pulsemill.overview_figure import overview_figure

        return overview_figure(
            self._title(), self.rates, self.waveform, self.beats, self.breathing, self.phases
        )

    def __repr__(self) -> str:
        lines = [f"{label}: {text}" for label, text in self._summary()]
        return "\n  ".join(map(printable, [f"RecordingResult: {self._title()}", *lines]))

    def _repr_html_(self) -> str:
        """The summary as a table, which Jupyter shows."""
        rows = "".join(
            f'<tr><th>{label}</th><td style="text-align: left">{html.escape(text)}</td></tr>'
            for label, text in self._summary()
        )
        return f"<table><caption>{html.escape(self._title())}</caption>{rows}</table>"

    def _title(self) -> str:
        return f"{self.name}, by {self.method}"

    def _summary(self) -> list[tuple[str, str]]:
        """Labelled sentences. Only reliable values appear in them."""
        rates = self.rates
        reliable_bpm = rates.hr_bpm[rates.reliable]
        if len(reliable_bpm):
            rate = f"{reliable_bpm.mean():.1f} bpm, the mean of the reliable windows"
        else:
            rate = "none, as no window is reliable"
        windows = f"{len(reliable_bpm)} of {len(rates)} are reliable"
        if len(doubts := rates.doubt.dropna()):
            windows += f"; the commonest doubt is {doubts.mode()[0]}"
        rows = [("Heart rate", rate), ("Windows", windows)]
        if np.isfinite(error_bpm := self.metrics.reliable_mae_bpm[0]):
            rows.append(("Error", f"{error_bpm:.2f} bpm from the reference, in reliable windows"))
        if len(breathing_bpm := self.breathing.breathing_bpm.dropna()):
            rows.append(("Breathing", f"{breathing_bpm.median():.1f} a minute"))
        rows += [("Warning", warning) for warning in self.warnings]
        return [*rows, ("See", ", ".join([*RESULT_TABLES, "waveform", "traces", "plot()"]))]


def recording_result(
    name: str,
    method: str,
    tables: Mapping[str, Mapping[str, Sequence[Any]]],
    estimate: "Estimate",
    open_traces: Callable[[], "xarray.Dataset"],
    warnings: Sequence[str],
) -> RecordingResult:
    """The result from the columns of each of `RESULT_TABLES`, and the estimate's waveform."""
    return RecordingResult(
        name=name,
        method=method,
        **{table: _data_frame(table, tables[table]) for table in RESULT_TABLES},
        waveform=waveform_table(estimate).to_pandas(),
        warnings=tuple(warnings),
        _open_traces=open_traces,
    )


def waveform_table(estimate: "Estimate") -> pa.Table:
    """`time_s`, `pulse_au` and, if the method gives it, `instantaneous_bpm`; NaN becomes null."""
    columns = {
        "time_s": estimate.time_s,
        "pulse_au": estimate.pulse,
        "instantaneous_bpm": estimate.instantaneous_bpm,
    }
    return pa.table({n: pa.array(c, from_pandas=True) for n, c in columns.items() if c is not None})


def _data_frame(table: str, columns: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """The columns in the order and with the types that a study's table has."""
    fields = [field for field in BY_METHOD[table] if field.name not in ("recording", "method")]
    empty = [None] * len(next(iter(columns.values())))
    complete = {field.name: columns.get(field.name, empty) for field in fields}
    return pa.table(complete, schema=pa.schema(fields)).to_pandas()
