"""Tables of variability and breathing, for one recording or all. They hold only reliable values."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean, median
from typing import Any, NamedTuple

from pulsemill.comparison.formatting import Table, numerals, value_range, with_interval
from pulsemill.formats import Numerals
from rppg.evaluation.statistics.intervals import Interval

Row = Mapping[str, Any]

# A row per recording and method.
VARIABILITY = """
SELECT * FROM variability LEFT JOIN (
    SELECT recording, method, avg(breathing_bpm) AS breathing_bpm,
        count(breathing_bpm) > 0 AS has_breathing, NULL::DOUBLE AS reference_breathing_bpm
    FROM breathing GROUP BY recording, method
) USING (recording, method)
"""


class _Metric(NamedTuple):
    column: str
    heading: str
    flag: str
    decimals: int = 0


_METRICS = (
    _Metric("mean_interval_ms", "Mean interval (ms)", "mean_interval_reliable"),
    _Metric("sdnn_ms", "SDNN (ms)", "reliable", 1),
    _Metric("rmssd_ms", "RMSSD (ms)", "rmssd_reliable", 1),
    _Metric("sdsd_ms", "SDSD (ms)", "rmssd_reliable", 1),
    _Metric("pnn50_pct", "pNN50 (%)", "rmssd_reliable", 1),
    _Metric("sd1_ms", "SD1 (ms)", "rmssd_reliable", 1),
    _Metric("sd2_ms", "SD2 (ms)", "reliable", 1),
    _Metric("lf_ms2", "LF power (ms²)", "lf_reliable"),
    _Metric("hf_ms2", "HF power (ms²)", "hf_reliable"),
    _Metric("breathing_bpm", "Breaths per minute (not validated on video)", "has_breathing", 1),
)


def of_cohort(rows: Sequence[Row]) -> Table:
    """A row per metric, with its median, range and error over the rows of `VARIABILITY`."""

    def described(metric: _Metric, reliable_rows: Sequence[Row]) -> dict[str, Any]:
        """The metric's row of the table, from the recordings in which it is reliable."""
        values = [row[metric.column] for row in reliable_rows]
        references = (row[f"reference_{metric.column}"] for row in reliable_rows)
        errors = [abs(a - b) for a, b in zip(values, references, strict=True) if b is not None]
        return {
            "Metric": metric.heading,
            "Recordings": len(reliable_rows),
            "Median": numerals(median(values), metric.decimals),
            "Range": value_range(values, f".{metric.decimals}f"),
            "MAE": numerals(fmean(errors), 1) if errors else None,
        }

    return _columns([described(metric, reliable_rows) for metric, reliable_rows in _reliable(rows)])


def of_recording(rows: Sequence[Row]) -> Table:
    """A row per metric, from video and reference, given at most one row of `VARIABILITY`."""
    return _columns(
        [
            {
                "Metric": metric.heading,
                "From the video": with_stored_interval(row, metric.column, metric.decimals),
                "Reference": numerals(row[f"reference_{metric.column}"], metric.decimals),
            }
            for metric, (row,) in _reliable(rows)
        ]
    )


def with_stored_interval(row: Row, column: str, decimals: int) -> Numerals | None:
    """A column's rounded value, with its interval if the row has one (sdnn_low_ms and so on)."""
    stem, _, unit = column.rpartition("_")
    stored = (row.get(name) for name in (column, f"{stem}_low_{unit}", f"{stem}_high_{unit}"))
    return with_interval(Interval(*(math.nan if v is None else v for v in stored)), decimals)


def _reliable(rows: Sequence[Row]) -> Iterator[tuple[_Metric, list[Row]]]:
    """Each metric that is reliable in any row, with those rows."""
    for metric in _METRICS:
        if reliable_rows := [
            row for row in rows if row[metric.flag] and row[metric.column] is not None
        ]:
            yield metric, reliable_rows


def _columns(rows: Sequence[Row]) -> Table:
    """The rows as columns, without the empty ones."""
    columns = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    return {name: cells for name, cells in columns.items() if any(cells)}
