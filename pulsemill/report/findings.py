"""Each recording's summary and problems in words, ordered so that the worst come first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.formatting import Table, numerals
from schemas.analysis import DOUBT_WORDS

# Each recording is summarised by the first method in $methods that ran on it. The order is by the
# share of windows with a problem. A wrong rate that is flagged reliable counts twice, and an
# unreliable rate or a missing reference counts a quarter.
_SUMMARIES = """
WITH summarised AS (
    SELECT recording, method, avg(hr_bpm) AS hr_bpm, avg(reference_bpm) AS reference_bpm,
        avg(abs(hr_bpm - reference_bpm)) AS mae_bpm, avg(reliable::INT) AS reliable_share,
        avg(hr_bpm) FILTER (reliable) AS reliable_hr_bpm,
        avg(reference_bpm) FILTER (reliable) AS reliable_reference_bpm,
        avg(abs(hr_bpm - reference_bpm)) FILTER (reliable) AS reliable_mae_bpm,
        list_mode(list_sort(list(doubt) FILTER (hr_bpm IS NOT NULL))) AS doubt,
        avg((hr_bpm IS NULL)::INT) AS missing, avg((reference_bpm IS NULL)::INT) AS unreferenced,
        avg((hr_bpm IS NOT NULL AND NOT reliable)::INT) AS doubted,
        avg(coalesce(abs(hr_bpm - reference_bpm) >= 6, false)::INT) AS wrong,
        avg(coalesce(abs(hr_bpm - reference_bpm) >= 6 AND reliable, false)::INT) AS misleading
    FROM rates GROUP BY recording, method
    QUALIFY row_number() OVER (PARTITION BY recording ORDER BY list_position($methods, method)) = 1
)
SELECT summarised.* EXCLUDE (recording, unreferenced), recordings.recording, status, warnings,
    if(recordings.reference IS NULL OR status = 'failed', 0, unreferenced) AS lost,
    recording IN (SELECT recording FROM metrics WHERE aligned) AS aligned,
    counted_hr_bpm, counted_reference_bpm,
    recording IN (SELECT recording FROM exclusions) AS has_exclusions,
    recording IN (SELECT recording FROM warnings WHERE about = 'clock') AS has_clock_warning
FROM (SELECT recording, status, reference, warnings FROM recordings) AS recordings
    LEFT JOIN summarised USING (recording)
    LEFT JOIN (SELECT recording, method, counted_hr_bpm, counted_reference_bpm FROM metrics)
        USING (recording, method)
ORDER BY wrong + misleading + missing + (doubted + lost) / 4 + (status = 'failed')::INT DESC
    NULLS LAST, warnings IS NULL, summarised.mae_bpm DESC NULLS LAST, recordings.recording
"""
_ERRORS = {"wrong": "wrong by 6 bpm or more", "misleading": "wrong yet flagged reliable"}
# With a warning about the reference's clock, a difference need not be the method's error.
_DISAGREEMENTS = {"wrong": "6 bpm or more from the reference"}
_LOSSES = {
    "missing": "without a rate",
    "lost": "without a reference rate",
    "doubted": "not reliable",
}


@dataclass(frozen=True)
class RecordingSummary:
    """One method's mean rates and errors for a recording, and its problems as `findings`."""

    recording: str
    # None if no method gave this recording any rows.
    method: str | None
    hr_bpm: float | None
    reference_bpm: float | None
    mae_bpm: float | None
    findings: str
    reliable_share: float | None
    reliable_hr_bpm: float | None
    reliable_reference_bpm: float | None
    reliable_mae_bpm: float | None
    aligned: bool
    counted_hr_bpm: float | None
    counted_reference_bpm: float | None

    @property
    def rate_bpm(self) -> float | None:
        """The rate to show: counted over the reliable time or, failing that, from its windows."""
        return self.counted_hr_bpm or self.reliable_hr_bpm


def worst_first(cohort: Cohort, methods: Sequence[str]) -> list[RecordingSummary]:
    """A summary of every recording: those with most problems first, those without rates last."""
    stored = [field.name for field in fields(RecordingSummary) if field.name != "findings"]
    return [
        RecordingSummary(**{name: row[name] for name in stored}, findings=_findings(row))
        for row in cohort.rows(_SUMMARIES, {"methods": list(methods)})
    ]


def _findings(row: Mapping[str, Any]) -> str:
    """Sentences that list the problems in a row of `_SUMMARIES`."""
    kinds = (_DISAGREEMENTS if row["has_clock_warning"] else _ERRORS) | _LOSSES
    shares = [f"{max(row[name], 0.01):.0%} {text}" for name, text in kinds.items() if row[name]]
    why = f", mostly because {DOUBT_WORDS[row['doubt']]}" if row["doubt"] in DOUBT_WORDS else ""
    why_none = "Every window is excluded." if row["has_exclusions"] else "No method applies."
    sentences = [
        "Failed." if row["status"] == "failed" else "" if row["method"] else why_none,
        f"Of its windows: {', '.join(shares)}{why}." if shares else "",
        row["warnings"],
    ]
    return " ".join(filter(None, sentences))


def doubt_table(rows: Sequence[Mapping[str, Any]], windows: int) -> Table:
    """Why windows are unreliable. Each row counts the windows, out of `windows`, of one `doubt`."""
    table: Table = {
        "Doubt": [row["doubt"] for row in rows],
        "Why": [DOUBT_WORDS.get(row["doubt"], "no reason was stored") for row in rows],
        "Windows": [row["windows"] for row in rows],
        "Of all (%)": [numerals(100 * row["windows"] / windows, 1) for row in rows],
    }
    if "recordings" in rows[0]:
        table["Recordings"] = [row["recordings"] for row in rows]
    return table
