"""Event-related responses, averaged within each subject and condition and then over subjects."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.design import Design, labels_of
from pulsemill.comparison.formatting import ResultTable
from rppg.arrays import Floats, Ints
from rppg.evaluation.statistics.groups import group_by
from rppg.evaluation.statistics.intervals import Interval
from rppg.evaluation.statistics.means import holm, mean_interval, paired_difference

_BY_SUBJECT = """
WITH labelled AS (
    SELECT unnest($recordings) AS recording, unnest($subjects) AS subject, unnest($groups) AS label
)
SELECT label, event, subject, time_s, count(*) AS events, count(change_bpm) AS measured,
    avg(change_bpm) AS change_bpm, avg(reference_change_bpm) AS reference_change_bpm
FROM responses JOIN labelled USING (recording) WHERE method = $method
GROUP BY ALL ORDER BY label, event, subject, time_s
"""


@dataclass(frozen=True)
class Response:
    """One group's response to one kind of event. Arrays are (subject, step), NaN where lost."""

    method: str
    group: str
    event: str
    time_s: Floats
    subjects: Sequence[str]
    events: Ints
    measured: Ints  # the events that have a value
    change_bpm: Floats
    reference_change_bpm: Floats

    @property
    def has_reference(self) -> bool:
        return bool(np.isfinite(self.reference_change_bpm).any())

    @property
    def mean_bpm(self) -> list[Interval]:
        """For each step, the mean over subjects."""
        return [mean_interval(_finite(step)) for step in self.change_bpm.T]

    @property
    def reference_mean_bpm(self) -> list[Interval]:
        return [mean_interval(_finite(step)) for step in self.reference_change_bpm.T]


def read_responses(cohort: Cohort, design: Design, method: str) -> list[Response]:
    """One method's responses, by group and then by the name of the event."""
    groups = labels_of(cohort, design.by) if design.by else [""] * len(cohort.people)
    labels = {"recordings": cohort.recordings["recording"], "subjects": cohort.people}
    columns = cohort.arrays(_BY_SUBJECT, {**labels, "groups": groups, "method": method})
    time_s = np.unique(columns["time_s"])
    if not len(time_s):
        return []
    # Every event has every step, so each subject and condition fills one row.
    rows = {name: values.reshape(-1, len(time_s)) for name, values in columns.items()}
    measures = ("events", "measured", "change_bpm", "reference_change_bpm")
    return [
        Response(
            *(method, group, event, time_s, rows["subject"][selected, 0].tolist()),
            *(rows[name][selected] for name in measures),
        )
        for group in design.groups
        for event in group_by(list(set(rows["event"][:, 0]))).labels
        if (selected := (rows["label"][:, 0] == group) & (rows["event"][:, 0] == event)).any()
    ]


class _Step(NamedTuple):
    response: Response
    at: int  # the index into `response.time_s`


def response_table(responses: Sequence[Response], by: str | None) -> ResultTable:
    """A row for each group, event and step: the mean over subjects, tested after the onset."""
    steps = list(_steps(responses))
    table = _labelled(steps, by)
    changes_bpm = [_finite(response.change_bpm[:, at]) for response, at in steps]
    measured = [int(response.measured[:, at].sum()) for response, at in steps]
    events = [int(response.events[:, at].sum()) for response, at in steps]
    table.add("subjects", "Subjects", list(map(len, changes_bpm)))
    table.add("events", "Events", measured)
    table.add("events_lost", "Lost", np.subtract(events, measured).tolist())
    table.add_intervals("change_bpm", "Change (bpm)", list(map(mean_interval, changes_bpm)), 1)
    p_values = [
        paired_difference(values).p_value if response.time_s[at] > 0 else math.nan
        for (response, at), values in zip(steps, changes_bpm, strict=True)
    ]
    table.add_p_values("p_value", "p", p_values)
    table.add_p_values("p_holm", "p (Holm)", _holm_by_method(steps, p_values))
    references = [mean for response in responses for mean in response.reference_mean_bpm]
    heading = "Reference (bpm)" if any(each.has_reference for each in responses) else None
    table.add_intervals("reference_change_bpm", heading, references, 1)
    return table


def subject_response_table(responses: Sequence[Response], by: str | None) -> ResultTable:
    """A row for each group, event, step and subject: the mean over that subject's events."""
    rows = [(step, row) for step in _steps(responses) for row in range(len(step.response.subjects))]
    table = _labelled([step for step, _ in rows], by)
    table.add("subject", "Subject", [step.response.subjects[row] for step, row in rows])
    table.add("events", "Events", [int(r.measured[row, at]) for (r, at), row in rows])
    changes_bpm = [float(r.change_bpm[row, at]) for (r, at), row in rows]
    table.add_numbers("change_bpm", "Change (bpm)", changes_bpm)
    references_bpm = [float(r.reference_change_bpm[row, at]) for (r, at), row in rows]
    table.add_numbers("reference_change_bpm", "Reference (bpm)", references_bpm)
    return table


def _steps(responses: Sequence[Response]) -> Iterator[_Step]:
    return (_Step(response, at) for response in responses for at in range(len(response.time_s)))


def _labelled(steps: Sequence[_Step], by: str | None) -> ResultTable:
    """A table of the columns that say which response and step each row belongs to."""
    table, methods = ResultTable(), [response.method for response, _ in steps]
    table.add(by, by, [response.group for response, _ in steps])
    table.add("event", "Event", [response.event for response, _ in steps])
    table.add("method", "Method" if len(set(methods)) > 1 else None, methods)
    table.add_numbers("time_s", "Time (s)", [float(r.time_s[at]) for r, at in steps], 2)
    return table


def _holm_by_method(steps: Sequence[_Step], p_values: Sequence[float]) -> list[float]:
    """The steps' p-values, corrected with each method's tests as one family."""
    methods, adjusted = np.array([step.response.method for step in steps]), np.array(p_values)
    for method in set(methods):
        adjusted[methods == method] = holm(adjusted[methods == method].tolist())
    return [float(p_value) for p_value in adjusted]


def _finite(values: Floats) -> Floats:
    finite: Floats = values[np.isfinite(values)]
    return finite
