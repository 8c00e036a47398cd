"""What a study contrasts: its phases, their baseline, and the groups of its subjects."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Self

from pulsemill.comparison.cohort import Cohort
from rppg.evaluation.statistics.groups import MISSING, group_by
from schemas.errors import UsageError, suggest

# The only phase of a study that has none.
WHOLE = "whole recording"

_PHASE_COVARIATES = ("phase", "condition", "trial_type")
# In order of preference.
_BASELINE_NAMES = (
    *("baseline", "rest", "resting", "control", "placebo", "pre", "before"),
    *("fixation", "neutral"),
)


@dataclass(frozen=True)
class Design:
    phases: tuple[str, ...]  # in order of their first onset
    baseline: str
    from_events: bool = False
    # The covariate whose values are the phases, unless events give them or there are none.
    phase_covariate: str | None = None
    # The covariate that splits the recordings into groups, and those groups.
    by: str | None = None
    groups: tuple[str, ...] = ("",)
    # Whether the baseline was chosen only because it comes first.
    is_baseline_assumed: bool = False

    @property
    def phase_name(self) -> str:
        return self.phase_covariate or "phase"

    @property
    def has_phases(self) -> bool:
        return self.phases != (WHOLE,)

    @property
    def slope_covariate(self) -> str | None:
        """The covariate on which slopes are fitted, if its values are numbers."""
        return self.by or self.phase_covariate

    def split_by(self, cohort: Cohort, by: str | None) -> Self:
        """The same phases, within the groups of another covariate or of none."""
        groups = tuple(group_by(cohort.recordings[by]).labels) if by else ("",)
        return replace(self, by=by, groups=groups)


def find_design(
    cohort: Cohort, by: str | None = None, phase: str | None = None, baseline: str | None = None
) -> Design:
    """The design that the arguments of `compare` describe.

    The phases are the first that exist of: the values of the covariate `phase`, the events, a
    covariate that evidently holds phases, and the values of `by`. The last also serve if `baseline`
    names one of them and no phase.
    """
    events = [] if phase else cohort.event_phases
    covariate = None if events else phase or _phase_covariate(cohort) or by
    phases = events or (_by_first_onset(cohort, covariate) if covariate else [WHOLE])
    groups = _by_first_onset(cohort, by) if by and not phase else []
    if baseline and _find_name(baseline, groups) and not _find_name(baseline, phases):
        events, covariate, phases = [], by, groups
    if baseline and phases == [WHOLE]:
        raise UsageError(
            f"{cohort.study} has no phases, so '{baseline}' cannot be their baseline. Give the "
            "manifest an `events_file` column, or name the covariate that holds them with --phase."
        )
    chosen = _find_name(baseline, phases) if baseline else usual_baseline(phases)
    if chosen is None:
        raise UsageError(
            f"{cohort.study} has no {covariate or 'phase'} '{baseline}' to be the baseline. "
            + suggest(str(baseline), phases)
        )
    is_assumed = not baseline and len(phases) > 1 and chosen.casefold() not in _BASELINE_NAMES
    design = Design(tuple(phases), chosen, bool(events), covariate, is_baseline_assumed=is_assumed)
    return design.split_by(cohort, None if by == covariate else by)


def usual_baseline(names: Sequence[str]) -> str:
    """The name that is usual for a baseline, or else the first."""
    return next(filter(None, (_find_name(usual, names) for usual in _BASELINE_NAMES)), names[0])


def labels_of(cohort: Cohort, covariate: str) -> list[str]:
    """Each recording's group."""
    labels, index = group_by(cohort.recordings[covariate])
    return [labels[group] for group in index]


def _phase_covariate(cohort: Cohort) -> str | None:
    """A covariate with a usual name for phases, or the only one that varies within a person.

    The second kind is sought only among recordings that are time ranges of a video.
    """
    varying = [name for name in cohort.covariates if len(set(cohort.recordings[name])) > 1]
    for usual in _PHASE_COVARIATES:
        if named := _find_name(usual, varying):
            return named
    spans = zip(cohort.added("start_s"), cohort.added("end_s"), strict=True)
    ranges = [row for row, span in enumerate(spans) if span != (None, None)]
    people = {cohort.people[row] for row in ranges}
    within_people = [
        name
        for name in varying
        if len({(cohort.people[row], cohort.recordings[name][row]) for row in ranges}) > len(people)
    ]
    return within_people[0] if len(within_people) == 1 else None


def _by_first_onset(cohort: Cohort, covariate: str) -> list[str]:
    """The covariate's groups, in order of the median over people of when each first begins."""
    onsets_s: dict[str, dict[str, float]] = defaultdict(dict)
    rows = zip(labels_of(cohort, covariate), cohort.people, cohort.spans_s, strict=True)
    for label, person, (start_s, _) in rows:
        onsets_s[label][person] = min(start_s, onsets_s[label].get(person, math.inf))
    return sorted(
        group_by(cohort.recordings[covariate]).labels,
        key=lambda label: math.inf if label == MISSING else median(onsets_s[label].values()),
    )


def _find_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that matches. Case matters only where it tells two apart."""
    alike = [each for each in known if each.casefold() == name.casefold()]
    return name if name in alike else next(iter(alike), None)
