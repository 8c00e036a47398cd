"""Reads what was measured in each occurrence of a phase, or in each whole recording."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.design import WHOLE, Design, labels_of
from pulsemill.comparison.outcomes import Row
from rppg.evaluation.statistics.groups import as_numbers
from rppg.evaluation.timeline import Stretch, Timeline

_OF_PHASES = """
SELECT *, variability_reliable AS sdnn_reliable
FROM phases WHERE method = $method ORDER BY recording, start_s, phase
"""
# The same columns for whole recordings. Release 0.2 stored no counted rates and no `reliable_s`, so
# its studies get means over windows.
_OF_RECORDINGS = """
WITH windows AS (
    SELECT recording, avg(hr_bpm) FILTER (reliable) AS hr_bpm, avg(reference_bpm) AS reference_bpm,
        avg(reliable::INT) AS reliable_share
    FROM rates WHERE method = $method GROUP BY recording
), counted AS (
    SELECT recording, counted_hr_bpm, counted_reference_bpm, reliable_s
    FROM metrics WHERE method = $method
), varying AS (
    SELECT * EXCLUDE (method), reliable AS sdnn_reliable FROM variability WHERE method = $method
), breaths AS (
    SELECT recording, avg(breathing_bpm) AS breathing_bpm,
        count(breathing_bpm) / count(*) AS breathing_share
    FROM breathing WHERE method = $method GROUP BY recording
)
SELECT * REPLACE (
    if(reliable_s IS NULL, hr_bpm, counted_hr_bpm) AS hr_bpm,
    if(reliable_s IS NULL, reference_bpm, counted_reference_bpm) AS reference_bpm
)
FROM (SELECT recording FROM recordings) LEFT JOIN windows USING (recording)
    LEFT JOIN counted USING (recording) LEFT JOIN varying USING (recording)
    LEFT JOIN breaths USING (recording)
ORDER BY recording
"""
_EXCLUSIONS = "SELECT recording, reason, start_s, end_s FROM exclusions WHERE method = $method"


class RecordingKey(NamedTuple):
    """What the manifest says about a recording."""

    position: int  # in `Cohort.recordings`
    name: str
    subject: str
    video: str
    covariates: tuple[Hashable, ...]
    group: str = ""  # its value of `design.by`, the covariate that forms the groups
    slope_value: float | None = None  # of the design's `slope_covariate`, if that is a number
    has_failed: bool = False


@dataclass(frozen=True, eq=False)
class Observation:
    """One occurrence of a phase. In a study without events, a whole recording is one."""

    recording: RecordingKey
    phase: str
    row: Row
    # True for a recording that failed before its events were read. It gets one observation without
    # a value for each phase, so that it counts among the losses.
    is_placeholder: bool = False

    @property
    def duration_s(self) -> float:
        return 0.0 if self.is_placeholder else float(self.row["end_s"] - self.row["start_s"])

    @property
    def kept_s(self) -> float:
        """The seconds outside exclusions."""
        return round(self.duration_s - float(self.row["excluded_s"] or 0), 6)


def read_observations(cohort: Cohort, design: Design, method: str) -> list[Observation]:
    """One method's observations, in order of recording and time."""
    keys = {key.name: key for key in _recording_keys(cohort, design)}
    if not design.from_events:
        covariate = design.phase_covariate
        phases = labels_of(cohort, covariate) if covariate else [WHOLE] * len(keys)
        rows = _whole_recordings(cohort, method)
        return [Observation(*each) for each in zip(keys.values(), phases, rows, strict=True)]
    rows = cohort.rows(_OF_PHASES, {"method": method})
    observations = [Observation(keys[row["recording"]], row["phase"], row) for row in rows]
    observed, events_files = {row["recording"] for row in rows}, cohort.added("events_file")
    nothing: Row = defaultdict(lambda: None)
    return observations + [
        Observation(key, phase, nothing, is_placeholder=True)
        for key in keys.values()
        if key.has_failed and events_files[key.position] and key.name not in observed
        for phase in design.phases
    ]


def _recording_keys(cohort: Cohort, design: Design) -> Iterator[RecordingKey]:
    """A key for each recording, with its group and its slope's value under this design.

    The covariates always include `dataset`, so there is a key even where the manifest has none.
    """
    table = cohort.recordings
    groups = labels_of(cohort, design.by) if design.by else None
    numbers = as_numbers(table[design.slope_covariate]) if design.slope_covariate else None
    for position, covariates in enumerate(zip(*cohort.descriptions.values(), strict=True)):
        name = table["recording"][position]
        yield RecordingKey(
            position,
            name,
            cohort.people[position],
            table["source"][position] or name,
            covariates,
            groups[position] if groups else "",
            numbers[position] if numbers else None,
            table["status"][position] == "failed",
        )


def _whole_recordings(cohort: Cohort, method: str) -> list[dict[str, Any]]:
    """A row for each recording, with the columns that a phase has."""
    exclusions = defaultdict(list)
    for each in cohort.rows(_EXCLUSIONS, {"method": method}):
        stretch = Stretch(each["reason"], each["start_s"], each["end_s"])
        exclusions[each["recording"]].append(stretch)
    rows = cohort.rows(_OF_RECORDINGS, {"method": method})
    for row, (start_s, end_s) in zip(rows, cohort.spans_s, strict=True):
        timeline = Timeline(exclusions=tuple(exclusions[row["recording"]]))
        excluded_s = timeline.excluded_s(np.array([start_s]), np.array([end_s])).item()
        kept_s = end_s - start_s - excluded_s
        if row["reliable_s"] is None:
            row["reliable_s"] = (row["reliable_share"] or 0) * kept_s
        row["reliable_share"] = min(row["reliable_s"] / kept_s, 1.0) if kept_s > 0 else None
        row |= {"start_s": start_s, "end_s": end_s, "excluded_s": excluded_s}
    return rows
