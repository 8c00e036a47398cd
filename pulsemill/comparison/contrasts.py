"""An outcome by phase and group: its means, its differences, its slopes and its concordance.

A cell is one group in one phase, and each subject gives it one value. A level is a value itself,
and a change is that value less the session's baseline. Groups are the values of the covariate
`design.by`. Nothing here reads a study, so designs can be simulated.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from pulsemill.comparison.design import WHOLE, Design, usual_baseline
from pulsemill.comparison.measurements import Measure, Measurement, Sample, are_paired, measure
from pulsemill.comparison.observations import Observation
from pulsemill.comparison.outcomes import HEART_RATE, Outcome
from rppg.arrays import Floats
from rppg.evaluation.statistics.concordance import Concordance, concordance
from rppg.evaluation.statistics.groups import MISSING
from rppg.evaluation.statistics.means import (
    TTest,
    holm,
    independent_difference,
    least_squares_slope,
    paired_difference,
    slope_test,
)
from schemas.errors import UsageError

# An occurrence of a phase is lost if less of it than this is reliable.
DEFAULT_MIN_COVERAGE = 0.5
ALL_PHASES = "all phases"


@dataclass(frozen=True)
class Cell:
    """The measurements of one group in one phase."""

    group: str
    phase: str
    measurements: Sequence[Measurement]
    # Shares of the cell's time.
    excluded: float
    unreliable: float

    @cached_property
    def levels(self) -> Sample:
        return Sample.of(self.measurements, "level")

    @cached_property
    def changes(self) -> Sample:
        return Sample.of(self.measurements, "change")

    @cached_property
    def reference_levels(self) -> Sample:
        return Sample.of(self.measurements, "level", reference=True)


class Tested(NamedTuple):
    """A test, and how much data it used and lost."""

    result: TTest
    subjects: int
    subjects_lost: int
    occurrences: int
    occurrences_lost: int


@dataclass(frozen=True)
class Contrast:
    """A difference or a slope, in the video and, where there is one, in the reference."""

    group: str
    phase: str
    against: str  # the baseline phase, another group, or a slope's covariate
    measure: Measure
    test: Literal["paired", "Welch", "within subjects", "between subjects"]
    video: Tested
    reference: Tested
    p_holm: float = math.nan


class ConcordanceRow(NamedTuple):
    group: str
    phase: str
    measure: Measure
    subjects: int
    concordance: Concordance


class Contrasts:
    """The results of one method for one outcome."""

    def __init__(
        self,
        observations: Sequence[Observation],
        design: Design,
        method: str,
        outcome: Outcome = HEART_RATE,
        min_coverage: float = DEFAULT_MIN_COVERAGE,
    ) -> None:
        if not 0 <= min_coverage <= 1:
            raise UsageError(f"min_coverage is {min_coverage:g}. Give a share from 0 to 1.")
        self.design, self.method, self.outcome = design, method, outcome
        self.min_coverage = min_coverage
        self.measurements = measure(observations, design.baseline, outcome, min_coverage)
        by_cell = _grouped(self.measurements, _cell_of)
        self.cells = {
            (group, phase): Cell(group, phase, held, *self._lost_time(held))
            for group in design.groups
            for phase in design.phases
            if (held := by_cell.get((group, phase)))
        }
        self.groups = list(dict.fromkeys(group for group, _ in self.cells))
        self._baselines = [m for m in self.measurements if m.observation.phase == design.baseline]

    def of_outcome(self, outcome: Outcome) -> "Contrasts":
        """The results for another outcome of the same observations."""
        if outcome is self.outcome:
            return self
        observations = [each.observation for each in self.measurements]
        return Contrasts(observations, self.design, self.method, outcome, self.min_coverage)

    def _lost_time(self, measurements: Sequence[Measurement]) -> tuple[float, float]:
        """The shares of the measurements' time that were excluded, and that were unreliable."""
        observations = [each.observation for each in measurements]
        total_s = sum(each.duration_s for each in observations) or math.nan
        kept_s = sum(each.kept_s for each in observations)
        reliable_s = sum(each.kept_s * self.outcome.coverage(each.row) for each in observations)
        excluded_s = sum(each.row["excluded_s"] or 0 for each in observations)
        # Stored seconds are rounded, which must not show as a loss.
        return excluded_s / total_s, round((kept_s - reliable_s) / total_s, 6)

    def has_changes(self, cell: Cell) -> bool:
        """Whether the cell's subjects were also measured in the baseline, which is not the cell."""
        before = self.cells.get((cell.group, self.design.baseline))
        return before is not cell and are_paired(
            cell.measurements, before.measurements if before else self._baselines
        )

    @cached_property
    def changes(self) -> list[Contrast]:
        """Each phase against the baseline, within each group."""
        return _corrected(self._changes())

    def _changes(self) -> Iterator[Contrast]:
        """The uncorrected tests: of the subjects' changes or, for other people, by Welch's test."""
        baseline = self.design.baseline
        for (group, phase), cell in self.cells.items():
            before = self.cells.get((group, baseline))
            if phase in (baseline, MISSING):
                continue
            if self.has_changes(cell):
                took_part = before.levels.everybody if before else frozenset()
                video, reference = (
                    _one_sample(Sample.of(cell.measurements, "change", reference=r), took_part)
                    for r in (False, True)
                )
                yield Contrast(group, phase, baseline, "level", "paired", video, reference)
            elif before:
                yield _between(cell, before, baseline, "level")

    @cached_property
    def between_groups(self) -> list[Contrast]:
        """Each group against the first: by level in the baseline, and elsewhere by change."""
        return _corrected(self._between_groups())

    def _between_groups(self) -> Iterator[Contrast]:
        """The uncorrected tests against the group with a baseline's name, or else the first."""
        against = usual_baseline([group for group in self.groups if group != MISSING] or [MISSING])
        for (group, phase), cell in self.cells.items():
            other = self.cells.get((against, phase))
            if other is None or group == against or MISSING in (group, phase):
                continue
            has_changes = self.has_changes(cell) and self.has_changes(other)
            yield _between(cell, other, against, "change" if has_changes else "level")

    @cached_property
    def slopes(self) -> list[Contrast]:
        """Slopes on a numeric covariate: of the level in the baseline, elsewhere of the change."""
        return _corrected(self._slopes())

    def _slopes(self) -> Iterator[Contrast]:
        """The uncorrected tests of slopes, over the recordings whose covariate is a number."""
        covariate, design = self.design.slope_covariate, self.design
        known = [m for m in self.measurements if m.observation.recording.slope_value is not None]
        if covariate is None or not known:
            return
        # Where the covariate's own values are the phases, one slope runs across all of them.
        by_phase = _grouped(known, lambda each: each.observation.phase if design.by else WHOLE)
        for phase in design.phases if design.by else (WHOLE,):
            if phase != MISSING and (held := by_phase.get(phase)):
                is_change = phase not in (design.baseline, WHOLE)
                is_change = is_change and are_paired(held, self._baselines)
                yield _slope(held, phase, covariate, "change" if is_change else "level")

    @cached_property
    def concordance(self) -> list[ConcordanceRow]:
        """Video against reference: over subjects in each phase, then over all phases at once."""
        rows = []
        for group in self.groups:
            cells = [cell for cell in self.cells.values() if cell.group == group]
            rows += [_concordance([cell], cell.phase, "level") for cell in cells]
            rows += [_concordance(cells, ALL_PHASES, "level")] if len(cells) > 1 else []
            rows += [_concordance([c], c.phase, "change") for c in cells if self.has_changes(c)]
        return [row for row in rows if row]


_Key = TypeVar("_Key")


def _grouped(
    measurements: Iterable[Measurement], key: Callable[[Measurement], _Key]
) -> dict[_Key, list[Measurement]]:
    """The measurements by their key, in their original order."""
    groups = defaultdict(list)
    for each in measurements:
        groups[key(each)].append(each)
    return groups


def _cell_of(measurement: Measurement) -> tuple[str, str]:
    return measurement.observation.recording.group, measurement.observation.phase


def _one_sample(sample: Sample, others: frozenset[str] = frozenset()) -> Tested:
    """The test of the subjects' values against zero. `others` count as lost if they have none."""
    subjects = len(sample.of_subject)
    lost = len(sample.everybody | others) - subjects
    test = paired_difference(sample.values)
    return Tested(test, subjects, lost, sample.occurrences, sample.occurrences_lost)


def _between(cell: Cell, other: Cell, against: str, measure: Measure) -> Contrast:
    """The first cell less the second: paired if they share their subjects, else by Welch's test."""
    is_paired = are_paired(cell.measurements, other.measurements)

    def tested(*, reference: bool) -> Tested:
        """The test of the video's values, or of the reference's."""
        first, second = (
            Sample.of(each.measurements, measure, reference=reference) for each in (cell, other)
        )
        if is_paired:
            both = [name for name in first.of_subject if name in second.of_subject]
            differences = [first.of_subject[name] - second.of_subject[name] for name in both]
            subjects, test = len(both), paired_difference(np.array(differences))
        else:
            # Subjects on both sides would make the groups dependent.
            some, others = (
                np.array([v for name, v in one.of_subject.items() if name not in two.everybody])
                for one, two in ((first, second), (second, first))
            )
            subjects, test = len(some) + len(others), independent_difference(some, others)
        return Tested(
            test,
            subjects,
            len(first.everybody | second.everybody) - subjects,
            first.occurrences + second.occurrences,
            first.occurrences_lost + second.occurrences_lost,
        )

    video, reference = tested(reference=False), tested(reference=True)
    test: Literal["paired", "Welch"] = "paired" if is_paired else "Welch"
    return Contrast(cell.group, cell.phase, against, measure, test, video, reference)


def _slope(
    measurements: Sequence[Measurement], phase: str, covariate: str, measure: Measure
) -> Contrast:
    """The slope of the outcome on the covariate.

    If most subjects have several values of the covariate, as with a dose, each subject's own slope
    is tested. Otherwise, as with age, a line is fitted through the subjects' means.
    """
    by_subject = _grouped(measurements, lambda each: each.subject).values()
    varying = sum(
        len({m.observation.recording.slope_value for m in of_subject}) > 1
        for of_subject in by_subject
    )
    is_within = 2 * varying > len(by_subject)

    def tested(*, reference: bool) -> Tested:
        """The slope of the video's values, or of the reference's."""
        points = [xy for each in by_subject if (xy := _points(each, measure, reference)).size]
        if is_within:
            slopes = np.array([least_squares_slope(x, y) for x, y in points])
            slopes = slopes[np.isfinite(slopes)]
            subjects, test = len(slopes), paired_difference(slopes)
        else:
            x, y = np.array([xy.mean(axis=1) for xy in points]).reshape(-1, 2).T
            subjects, test = len(points), slope_test(x, y)
        used = sum(xy.shape[1] for xy in points)
        return Tested(test, subjects, len(by_subject) - subjects, used, len(measurements) - used)

    video, reference = tested(reference=False), tested(reference=True)
    if is_within:
        return Contrast("", phase, covariate, measure, "within subjects", video, reference)
    return Contrast("", phase, covariate, measure, "between subjects", video, reference)


def _points(measurements: Sequence[Measurement], measure: Measure, reference: bool) -> Floats:
    """(covariate and value, occurrence), for the occurrences that have a value."""
    points = [
        (each.observation.recording.slope_value, value)
        for each in measurements
        if (value := (each.reference if reference else each.video)[measure]) is not None
    ]
    return np.array(points).T


def _concordance(cells: Sequence[Cell], phase: str, measure: Measure) -> ConcordanceRow | None:
    """A point for each subject and cell, from the occurrences that have both values."""
    pairs = defaultdict(list)
    for cell in cells:
        for each in cell.measurements:
            video, reference = each.video[measure], each.reference[measure]
            if video is not None and reference is not None:
                pairs[each.subject, cell.phase].append((video, reference))
    if not pairs:
        return None
    means = np.array([list(map(fmean, zip(*repeats, strict=True))) for repeats in pairs.values()])
    names, subject = np.unique([name for name, _ in pairs], return_inverse=True)
    agreement = concordance(means[:, 0], means[:, 1], subject)
    return ConcordanceRow(cells[0].group, phase, measure, len(names), agreement)


def _corrected(contrasts: Iterable[Contrast]) -> list[Contrast]:
    """The contrasts with their p-values corrected as one family."""
    family = list(contrasts)
    adjusted = holm([each.video.result.p_value for each in family])
    return [replace(each, p_holm=p_holm) for each, p_holm in zip(family, adjusted, strict=True)]
