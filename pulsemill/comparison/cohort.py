"""A study's recordings, with each method's windows summed in SQL."""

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
    SELECT recording, method, reliable, if(reliable OR $doubted, hr_bpm, NULL) AS hr_bpm,
        if(reliable OR $doubted, reference_bpm, NULL) AS reference_bpm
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
_EVENT_PHASES = "SELECT phase FROM phases GROUP BY phase ORDER BY median(start_s), phase"

ByMethod = dict[str, WindowSums]


class Cohort:
    def __init__(self, study: str) -> None:
        self.study = study
        self.reader = StudyReader(study)
        self.snapshot = self.reader.snapshot
        self.recordings = self.columns("SELECT * FROM recordings ORDER BY recording")
        self.covariates = covariate_names(list(self.recordings))
        self.people = self._people()
        self.scores = self.summed(reliable_only=False)

    def _people(self) -> list[str]:
        """Who is in each recording. Unnamed, a face is called after the first row that shows it."""
        table, subjects = self.recordings, set(self.recordings["subject"])
        faces = zip(table["source"], self.added("follow"), self.added("skin_box"), strict=True)
        first_rows: dict[object, str] = {}
        people = []
        for name, subject, face in zip(table["recording"], table["subject"], faces, strict=True):
            called = f"recording {name}" if name in subjects else name
            people.append(subject or first_rows.setdefault(face if face[0] else name, called))
        return people

    def added(self, column: str) -> list[Any]:
        """A column of `recordings` whose name a covariate may have taken."""
        return self.recordings[added_columns(list(self.recordings))[column]]

    def summed(self, *, reliable_only: bool) -> ByMethod:
        names = [method.name for method in self.snapshot.methods]
        sums = self.arrays(_SUMS, {"methods": names, "doubted": not reliable_only})
        method, position = sums.pop("method"), sums.pop("position")
        person = np.unique(self.people, return_inverse=True)[1][position]
        scores = WindowSums(position, person, {name: np.nan_to_num(sums[name]) for name in sums})
        return {name: scores[method == index] for index, name in enumerate(names)}

    def _query(self, sql: str, parameters: Parameters) -> pa.Table:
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
        return any(len(scores.having("scored")) for scores in self.scores.values())

    @property
    def subjects(self) -> int | None:
        """How many people were recorded, if that is known."""
        return len(set(subjects)) if all(subjects := self.recordings["subject"]) else None

    @property
    def knows_its_people(self) -> bool:
        return self.subjects is not None or len(set(self.people)) < 2

    @property
    def descriptions(self) -> dict[str, list[Any]]:
        """What the manifest says of each recording: its dataset and covariates."""
        return {name: self.recordings[name] for name in ("dataset", *self.covariates)}

    @cached_property
    def event_phases(self) -> list[str]:
        """The phases that events name, in the order of time."""
        return self.columns(_EVENT_PHASES)["phase"]

    @property
    def has_ranges(self) -> bool:
        return any(self.added("start_s")) or any(self.added("end_s"))

    @property
    def spans_s(self) -> list[Span]:
        """The stretch of its video that each recording is. An unread one has no length."""
        lengths_s = zip(self.added("start_s"), self.recordings["duration_s"], strict=True)
        return [(start or 0.0, (start or 0.0) + (length or 0.0)) for start, length in lengths_s]

    def default_method(self, preferred: str | None = None) -> str:
        """Of those with rates: the preferred, the default, the most accurate, or else the first."""

        def standing(name: str) -> tuple[bool, bool, bool, float]:
            totals = {kind: float(sums.sum()) for kind, sums in self.scores[name].sums.items()}
            mae_bpm = totals["absolute_error"] / totals["scored"] if totals["scored"] else np.inf
            return not totals["rated"], name != preferred, name != DEFAULT_METHOD, mae_bpm

        return min(self.scores, key=standing)

    def check_method(self, name: str) -> str:
        if name not in self.scores:
            raise UsageError(f"{self.study} has no method '{name}'. {suggest(name, self.scores)}")
        return name

    def check_covariate(self, name: str) -> str:
        """The column's own spelling: as in SQL, case does not matter."""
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
