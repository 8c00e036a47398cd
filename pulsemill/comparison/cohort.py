"""A finished study as `compare` and the report read it: its recordings, and sums over windows."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from rppg.evaluation.statistics.errors import WindowSums
from rppg.evaluation.statistics.groups import group_by
from schemas.errors import RunError, UsageError, suggest
from schemas.recording import Span
from schemas.settings import DEFAULT_METHOD
from schemas.tables import added_columns, covariate_names
from transforms.storage.store.reader import StudyReader
from transforms.storage.store.sql import Parameters, run_query
from transforms.storage.store.study import finished_snapshot

_SUMS = """
WITH numbered AS (
    SELECT recording, row_number() OVER (ORDER BY recording) - 1 AS position FROM recordings
), counted AS (
    SELECT recording, method, reliable, if(reliable OR $all_windows, hr_bpm, NULL) AS hr_bpm,
        if(reliable OR $all_windows, reference_bpm, NULL) AS reference_bpm
    FROM rates
), errors AS (
    SELECT *, hr_bpm - reference_bpm AS error, if(hr_bpm IS NULL, NULL, reference_bpm) AS reference
    FROM counted
), sums AS (
    SELECT recording, method, count(*) AS windows, count(hr_bpm) AS rated,
        count(*) FILTER (reliable) AS reliable, count(reference_bpm) AS referenced,
        count(error) AS scored, count(*) FILTER (abs(error) < 6) AS within6,
        sum(abs(error)) AS absolute_error, sum(error) AS error, sum(error * error) AS error_squared,
        sum(reference) AS reference, sum(reference * reference) AS reference_squared,
        sum(error * reference) AS error_by_reference
    FROM errors GROUP BY ALL
)
SELECT list_position($methods, method) - 1 AS method, position,
    sums.* EXCLUDE (recording, method), coalesce(aligned, false)::INT AS aligned
FROM sums JOIN numbered USING (recording) LEFT JOIN metrics USING (recording, method)
ORDER BY position
"""
# By the first onset in each recording, so that a phase that recurs around a task precedes it.
_EVENT_PHASES = """
SELECT phase FROM (SELECT phase, min(start_s) AS onset_s FROM phases GROUP BY recording, phase)
GROUP BY phase ORDER BY median(onset_s), phase
"""
# Release 0.2 did not store `reliable_s`.
_IS_COUNTED = "SELECT count(reliable_s) = count(*) AS is_counted FROM metrics"

ByMethod = dict[str, WindowSums]


class Cohort:
    """Queries one run of a study, and raises RunError if another is published meanwhile.

    `recordings` is that table as columns, in order of name. `people` and `scores` follow its rows.
    """

    def __init__(self, study: str) -> None:
        self.study = study
        self.reader = StudyReader(study)
        self.snapshot = self.reader.snapshot
        self.recordings = self.columns("SELECT * FROM recordings ORDER BY recording")
        self.covariates = covariate_names(list(self.recordings))
        self.people = self._people()
        self.scores = self.window_sums(reliable_only=False)

    def _people(self) -> list[str]:
        """Each recording's subject.

        A face without a subject is named after its first recording, so that the time ranges
        of one video belong to one person.
        """
        table, subjects = self.recordings, set(self.recordings["subject"])
        faces = zip(table["source"], self.added("follow"), self.added("skin_box"), strict=True)
        first_rows: dict[object, str] = {}
        people = []
        for name, subject, face in zip(table["recording"], table["subject"], faces, strict=True):
            fallback = f"recording {name}" if name in subjects else name
            people.append(subject or first_rows.setdefault(face if face[0] else name, fallback))
        return people

    def added(self, column: str) -> list[Any]:
        """One of Pulsemill's own columns of `recordings`, even if a covariate has its name."""
        return self.recordings[added_columns(list(self.recordings))[column]]

    def window_sums(self, *, reliable_only: bool) -> ByMethod:
        """Each method's sums over the windows of each recording, or over the reliable ones only."""
        names = [method.name for method in self.snapshot.methods]
        sums = self.arrays(_SUMS, {"methods": names, "all_windows": not reliable_only})
        method, position = sums.pop("method"), sums.pop("position")
        person = np.unique(self.people, return_inverse=True)[1][position]
        scores = WindowSums(position, person, {name: np.nan_to_num(sums[name]) for name in sums})
        return {name: scores[method == index] for index, name in enumerate(names)}

    def _query(self, sql: str, parameters: Parameters) -> pa.Table:
        """The query's result. Raises RunError if another run has been published since the start."""
        table = run_query(self.study, sql, parameters)
        if finished_snapshot(self.study) != self.snapshot:
            raise RunError(f"A run changed {self.study} while it was being read. Try again.")
        return table

    def columns(self, sql: str, parameters: Parameters = ()) -> dict[str, list[Any]]:
        return dict(self._query(sql, parameters).to_pydict())

    def rows(self, sql: str, parameters: Parameters = ()) -> list[dict[str, Any]]:
        return list(self._query(sql, parameters).to_pylist())

    def arrays(self, sql: str, parameters: Parameters = ()) -> dict[str, Any]:
        table = self._query(sql, parameters)
        return {name: table[name].to_numpy() for name in table.column_names}

    @property
    def is_scored(self) -> bool:
        """Whether any window has both a rate and a reference."""
        return any(len(scores.having("scored")) for scores in self.scores.values())

    @property
    def subjects(self) -> int | None:
        """How many people were recorded, if that is known."""
        return len(set(subjects)) if all(subjects := self.recordings["subject"]) else None

    @property
    def subjects_are_known(self) -> bool:
        """Whether every recording names its subject, or there is only one person."""
        return self.subjects is not None or len(set(self.people)) < 2

    @property
    def descriptions(self) -> dict[str, list[Any]]:
        """What the manifest says of each recording: its dataset and covariates."""
        return {name: self.recordings[name] for name in ("dataset", *self.covariates)}

    @cached_property
    def event_phases(self) -> list[str]:
        """The phases that events name, in order of their first onset."""
        return self.columns(_EVENT_PHASES)["phase"]

    @cached_property
    def rates_are_counted(self) -> bool:
        """False for a study last run with release 0.2, whose rates may be means over windows."""
        return bool(self.rows(_IS_COUNTED)[0]["is_counted"])

    @property
    def has_ranges(self) -> bool:
        """Whether any recording is a time range of its video."""
        return any(self.added("start_s")) or any(self.added("end_s"))

    @property
    def spans_s(self) -> list[Span]:
        """Each recording's time range in its video. A recording that was not read has no length."""
        lengths_s = zip(self.added("start_s"), self.recordings["duration_s"], strict=True)
        return [(start or 0.0, (start or 0.0) + (length or 0.0)) for start, length in lengths_s]

    def default_method(self, preferred: str | None = None) -> str:
        """Of those with rates: the preferred, the default, the most accurate, or else the first."""

        def preference(name: str) -> tuple[bool, bool, bool, float]:
            totals = {kind: float(sums.sum()) for kind, sums in self.scores[name].sums.items()}
            mae_bpm = totals["absolute_error"] / totals["scored"] if totals["scored"] else np.inf
            return not totals["rated"], name != preferred, name != DEFAULT_METHOD, mae_bpm

        return min(self.scores, key=preference)

    def check_method(self, name: str) -> str:
        if name not in self.scores:
            raise UsageError(f"{self.study} has no method '{name}'. {suggest(name, self.scores)}")
        return name

    def check_covariate(self, name: str) -> str:
        """The column's own spelling, ignoring case as SQL does. Raises UsageError if unknown."""
        for column in self.recordings:
            if column.casefold() == name.casefold():
                return column
        raise UsageError(
            f"{self.study} has no covariate '{name}'. {suggest(name, self.recordings)}"
        )

    def split(self, covariate: str) -> Iterator[tuple[str, ByMethod]]:
        """Each group of the covariate that has rates, and the methods that ran on it."""
        labels, index = group_by(self.recordings[covariate])
        for group, label in enumerate(labels):
            parts = {name: s[index[s.recording] == group] for name, s in self.scores.items()}
            if ran := {name: scores for name, scores in parts.items() if len(scores)}:
                yield label, ran
