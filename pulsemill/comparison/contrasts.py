"""Rates by phase and group, and their differences. A subject gives each cell one value."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.design import WHOLE, Design, labels_of, usual_baseline
from pulsemill.comparison.observations import Observation, observe
from rppg.arrays import Floats
from rppg.evaluation.statistics.errors import holm
from rppg.evaluation.statistics.groups import MISSING, group_by
from rppg.evaluation.statistics.means import (
    Difference,
    independent_difference,
    paired_difference,
)

# Losing more of a cell than this may well bias it.
_MUCH_LOST = 0.25


class Sample(NamedTuple):
    everybody: frozenset[str]  # who took part, with a value or without
    of_subject: Mapping[str, float]

    @property
    def values(self) -> Floats:
        return np.array(list(self.of_subject.values()))

    def pairs_with(self, other: "Sample") -> bool:
        """By who took part and not by whose data is left, so that losses cannot change the test."""
        shared = len(self.everybody & other.everybody)
        return 2 * shared >= max(1, min(len(self.everybody), len(other.everybody)))

    def less(self, other: "Sample") -> "Sample":
        both = [subject for subject in self.of_subject if subject in other.of_subject]
        differences = {name: self.of_subject[name] - other.of_subject[name] for name in both}
        return Sample(self.everybody | other.everybody, differences)

    def without(self, other: "Sample") -> Floats:
        return np.array([bpm for who, bpm in self.of_subject.items() if who not in other.everybody])


@dataclass(frozen=True)
class Cell:
    method: str
    group: str
    phase: str
    rates: Sample
    # Shares of the cell's time.
    excluded: float
    unreliable: float

    @property
    def subjects_lost(self) -> int:
        return len(self.rates.everybody) - len(self.rates.of_subject)


@dataclass(frozen=True)
class Contrast:
    method: str
    group: str
    phase: str
    against: str  # the baseline phase, or another group
    measure: Literal["rate", "change"]
    test: Literal["paired", "Welch"]
    subjects: int
    subjects_lost: int
    difference: Difference
    p_holm: float = math.nan


class Contrasts:
    """One method's answer to the study's question."""

    def __init__(self, cohort: Cohort, design: Design, method: str) -> None:
        self.design, self.method = design, method
        self.observations = observe(cohort, design, method)
        observed = {each.position for each in self.observations}
        self._unobserved = [row for row in range(len(cohort.people)) if row not in observed]
        self.cells = {(cell.group, cell.phase): cell for cell in self._cells(cohort)}
        self.groups = list(dict.fromkeys(group for group, _ in self.cells))
        self.changes = _corrected(list(self._changes()))
        self.between_groups = _corrected(list(self._between_groups()))

    def _cells(self, cohort: Cohort) -> Iterator[Cell]:
        by, members, failed = self.design.by, defaultdict(list), defaultdict(set)
        for each in self.observations:
            members[each.group, each.phase].append(each)
        groups = labels_of(cohort, by) if by else [""] * len(cohort.people)
        # The events of a recording that failed were never read: it is lost to every phase.
        statuses, events_files = cohort.recordings["status"], cohort.added("events_file")
        for row in self._unobserved:
            if statuses[row] == "failed" and events_files[row]:
                failed[groups[row]].add(cohort.people[row])
        for group in group_by(cohort.recordings[by]).labels if by else [""]:
            for phase in self.design.phases:
                if (held := members[group, phase]) or failed[group]:
                    yield Cell(self.method, group, phase, _rates(held, failed[group]), *_lost(held))

    def _changes(self) -> Iterator[Contrast]:
        baseline = self.design.baseline
        for (group, phase), cell in self.cells.items():
            if phase not in (baseline, MISSING) and (before := self.cells.get((group, baseline))):
                yield _contrast(cell, baseline, "rate", cell.rates, before.rates)

    def _between_groups(self) -> Iterator[Contrast]:
        """In the baseline groups differ by their rates, and later by how far those have moved."""
        named = [group for group in self.groups if group != MISSING]
        against = usual_baseline(named or [MISSING])
        for (group, phase), cell in self.cells.items():
            other = self.cells.get((against, phase))
            if other is None or group == against or MISSING in (group, phase):
                continue
            changes = self.change_in(cell), self.change_in(other)
            if changes[0] and changes[1]:
                yield _contrast(cell, against, "change", changes[0], changes[1])
            else:
                yield _contrast(cell, against, "rate", cell.rates, other.rates)

    def change_in(self, cell: Cell) -> Sample | None:
        """Each subject's rate less their own in the baseline, if the same people did both."""
        before = self.cells.get((cell.group, self.design.baseline))
        if before is None or before is cell or not cell.rates.pairs_with(before.rates):
            return None
        return cell.rates.less(before.rates)

    @property
    def notes(self) -> list[str]:
        cells, notes = self.cells.values(), []
        if self.design.phases == (WHOLE,):
            notes.append(
                "The study has no phases. To contrast conditions, give the manifest an events_file "
                "column, or a column that names them, and pass that as --phase."
            )
        if not any(cell.rates.of_subject for cell in cells):
            notes.append(f"{self.method} gave no reliable rate, so there is nothing to contrast.")
        elif any(cell.unreliable > _MUCH_LOST or cell.subjects_lost for cell in cells):
            notes.append(
                "Only reliable stretches count, and some cells lost subjects or over "
                f"{_MUCH_LOST:.0%} of their time. If movement raises the rate and spoils the video "
                "alike, what is left understates it."
            )
        if self._unobserved:
            notes.append(
                f"Recordings with no phases by {self.method}, which count in no rate: "
                f"{len(self._unobserved):,}. They failed, have no events, or do not suit it."
            )
        return notes


def _rates(observations: Sequence[Observation], failed: set[str]) -> Sample:
    """A subject's repeats and recordings weigh alike, as when the tidy table is averaged."""
    rates_bpm = defaultdict(list)
    for each in observations:
        if each.hr_bpm is not None:
            rates_bpm[each.subject].append(each.hr_bpm)
    everybody = frozenset(each.subject for each in observations) | failed
    return Sample(everybody, {subject: fmean(own) for subject, own in rates_bpm.items()})


def _lost(observations: Sequence[Observation]) -> tuple[float, float]:
    total_s = sum(each.end_s - each.start_s for each in observations) or math.nan
    excluded = sum(each.excluded_s for each in observations) / total_s
    reliable = sum(each.reliable_s for each in observations) / total_s
    return excluded, float(np.clip(1 - excluded - reliable, 0, 1))


def _contrast(
    cell: Cell, against: str, measure: Literal["rate", "change"], first: Sample, second: Sample
) -> Contrast:
    test: Literal["paired", "Welch"] = "paired" if first.pairs_with(second) else "Welch"
    if test == "paired":
        differences = first.less(second).values
        subjects, difference = len(differences), paired_difference(differences)
    else:
        some, others = first.without(second), second.without(first)
        subjects, difference = len(some) + len(others), independent_difference(some, others)
    lost = len(first.everybody | second.everybody) - subjects
    place = cell.method, cell.group, cell.phase
    return Contrast(*place, against, measure, test, subjects, lost, difference)


def _corrected(contrasts: Sequence[Contrast]) -> list[Contrast]:
    adjusted = holm([each.difference.p_value for each in contrasts])
    return [replace(each, p_holm=p) for each, p in zip(contrasts, adjusted, strict=True)]
