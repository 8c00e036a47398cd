"""The `summary` table: each dataset's and method's errors, pooled over all windows.

Every pooled metric is a function of means over windows, and a mean can be pooled from sums and
counts. Each shard therefore stores one row of totals per recording, and the summary reads only
those. Its memory and time do not depend on the number of windows.

The definitions are those of `rppg.evaluation.metrics.window_metrics`, and a test compares the two.
"""

import pyarrow as pa

from schemas.tables import SUMMARY
from transforms.storage.store.sql import query_arrow

# The columns of `rates` that the totals are computed from.
RATE_COLUMNS = ["recording", "hr_bpm", "reference_bpm", "reliable", "snr_db"]

_ERROR = "(hr_bpm - reference_bpm)"


def _where(condition: str, value: str) -> str:
    return f"CASE WHEN {condition} THEN {value} END"


def _within(limit_bpm: int) -> str:
    """100 if a window's error is below the limit, else 0. A missing estimate counts as a miss."""
    return _where("reference_bpm NOTNULL", f"if(abs{_ERROR} < {limit_bpm}, 100, 0)")


# The quantities to average, each as an SQL expression for one window. Nulls are left out.
_QUANTITIES = {
    "has_rate": "if(hr_bpm NOTNULL, 1, 0)",
    "is_reliable": "if(reliable, 1, 0)",
    "snr": "snr_db",
    "error": _ERROR,
    "absolute_error": f"abs{_ERROR}",
    "squared_error": f"{_ERROR} ** 2",
    "relative_error": f"abs{_ERROR} / reference_bpm",
    "within_6": _within(6),
    "within_8": _within(8),
    # The moments of Pearson's r, over the windows that have both an estimate x and a reference y.
    "x": _where("reference_bpm NOTNULL", "hr_bpm"),
    "y": _where("hr_bpm NOTNULL", "reference_bpm"),
    "xx": _where("reference_bpm NOTNULL", "hr_bpm ** 2"),
    "yy": _where("hr_bpm NOTNULL", "reference_bpm ** 2"),
    "xy": "hr_bpm * reference_bpm",
    "reliable_rate": _where("reliable", "hr_bpm"),
    "reliable_reference": _where("reliable", "reference_bpm"),
    "reliable_error": _where("reliable", _ERROR),
    "reliable_absolute_error": _where("reliable", f"abs{_ERROR}"),
    "reliable_squared_error": _where("reliable", f"{_ERROR} ** 2"),
    "reliable_within_6": _where("reliable", _within(6)),
}

_SUMS = ", ".join(
    f"fsum(({value})::DOUBLE) AS sum_{name}, count({value}) AS count_{name}"
    for name, value in _QUANTITIES.items()
)
_MEANS = ", ".join(
    f"fsum(sum_{name}) / nullif(sum(count_{name}), 0) AS {name}" for name in _QUANTITIES
)
# In bpm². A smaller variance is the rounding error of a constant, whose correlation is undefined.
_MIN_VARIANCE = 1e-9

_SUMMARY = f"""
    WITH pooled AS (
        SELECT dataset, {_MEANS},
            count(*) AS recordings,
            sum(count_has_rate) AS windows,
            sum(count_within_6) AS reference_windows,
            sum(count_error) AS scored_windows,
            sum(sum_is_reliable) AS reliable_windows,
            count(*) FILTER (sum_is_reliable > 0) AS reliable_recordings,
            count(*) FILTER (aligned) AS aligned_recordings
        FROM totals WHERE count_has_rate > 0 GROUP BY dataset
    ), spread AS (
        SELECT *, xx - x * x AS x_variance, yy - y * y AS y_variance,
            sqrt(
                greatest(squared_error - error * error, 0)
                * scored_windows / nullif(scored_windows - 1, 0)
            ) AS error_sd
        FROM pooled
    )
    SELECT *,
        has_rate AS coverage,
        is_reliable AS reliable_share,
        absolute_error AS mae_bpm,
        sqrt(squared_error) AS rmse_bpm,
        100 * relative_error AS mape_pct,
        error AS bias_bpm,
        error - 1.96 * error_sd AS loa_low_bpm,
        error + 1.96 * error_sd AS loa_high_bpm,
        CASE WHEN least(x_variance, y_variance) > {_MIN_VARIANCE}
            THEN greatest(-1, least(1, (xy - x * y) / sqrt(x_variance * y_variance)))
        END AS pearson_r,
        within_6 AS pte6_pct,
        within_8 AS within8_pct,
        snr AS snr_db,
        reliable_rate AS reliable_hr_bpm,
        reliable_reference AS reliable_reference_bpm,
        reliable_absolute_error AS reliable_mae_bpm,
        sqrt(reliable_squared_error) AS reliable_rmse_bpm,
        reliable_error AS reliable_bias_bpm,
        reliable_within_6 AS reliable_pte6_pct
    FROM spread ORDER BY dataset
"""


def window_totals(rates: pa.Table) -> pa.Table:
    """One row per recording in `rates`, with the sum and the count of each quantity."""
    return query_arrow(f"SELECT recording, {_SUMS} FROM rates GROUP BY recording", rates=rates)


def reliable_shares_of(totals: pa.Table) -> dict[str, float]:
    """The share of reliable windows of each recording in `totals` that has windows."""
    names = ("recording", "sum_is_reliable", "count_is_reliable")
    rows = zip(*(totals[name].to_pylist() for name in names), strict=True)
    return {recording: reliable / windows for recording, reliable, windows in rows if windows}


def summary_rows(method: str, totals: pa.Table) -> pa.Table:
    """One method's rows of `summary`.

    `totals` has the columns of `window_totals`, and each recording's `dataset` and `aligned`.
    """
    # A fixed order of addition makes the result independent of the division into shards.
    pooled = query_arrow(_SUMMARY, totals=totals.sort_by("recording"))
    pooled = pooled.append_column("method", pa.array([method] * len(pooled), pa.string()))
    return pooled.select(SUMMARY.names).cast(SUMMARY)
