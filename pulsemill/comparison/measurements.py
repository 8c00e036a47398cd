"""Each observation's usable value of an outcome, and its change from its session's baseline."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from pulsemill.comparison.observations import Observation
from pulsemill.comparison.outcomes import Outcome
from pulsemill.comparison.sessions import session_baselines
from rppg.arrays import Floats

# A value itself, or its change from the baseline.
Measure = Literal["level", "change"]


class Measurement(NamedTuple):
    """One observation's outcome. A value that is lost or unusable is None."""

    observation: Observation
    baseline: Sequence[Observation]  # the baseline's occurrences in the same session
    video: Mapping[Measure, float | None]
    reference: Mapping[Measure, float | None]

    @property
    def subject(self) -> str:
        return self.observation.recording.subject


def measure(
    observations: Sequence[Observation], baseline: str, outcome: Outcome, min_coverage: float
) -> list[Measurement]:
    """The measurement of each observation. A session's repeats of the baseline weigh the same."""
    baselines = session_baselines(observations, baseline)
    video = {
        each: outcome.value(each.row) if outcome.is_usable(each.row, min_coverage) else None
        for each in observations
    }
    reference = {each: outcome.reference(each.row) for each in observations}

    def with_changes(
        values: Mapping[Observation, float | None],
    ) -> Iterable[Mapping[Measure, float | None]]:
        """Each observation's value, and that value less the mean of its session's baselines."""
        before = {
            key: _mean(values[each] for each in session) for key, session in baselines.items()
        }
        for each, level in values.items():
            base = before[each.recording]
            yield {
                "level": level,
                "change": None if level is None or base is None else level - base,
            }

    both = zip(observations, with_changes(video), with_changes(reference), strict=True)
    return [Measurement(each, baselines[each.recording], *values) for each, *values in both]


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


class Sample(NamedTuple):
    """One value for each subject: the mean over their occurrences, which weigh the same."""

    everybody: frozenset[str]  # who took part, with a value or without
    of_subject: Mapping[str, float]
    occurrences: int  # that have a value
    occurrences_lost: int

    @classmethod
    def of(
        cls, measurements: Sequence[Measurement], measure: Measure, *, reference: bool = False
    ) -> "Sample":
        """The sample of the measurements' levels or changes, in the video or the reference."""
        values = defaultdict(list)
        for each in measurements:
            if (value := (each.reference if reference else each.video)[measure]) is not None:
                values[each.subject].append(value)
        occurrences = sum(map(len, values.values()))
        return cls(
            frozenset(each.subject for each in measurements),
            {subject: fmean(repeats) for subject, repeats in values.items()},
            occurrences,
            len(measurements) - occurrences,
        )

    @property
    def values(self) -> Floats:
        return np.array(list(self.of_subject.values()))

    @property
    def subjects_lost(self) -> int:
        return len(self.everybody) - len(self.of_subject)


def are_paired(first: Sequence[Measurement], second: Sequence[Measurement]) -> bool:
    """Whether at least half of the subjects on the smaller side are on the other side too.

    Subjects count whether or not they have a value, so that losses cannot change the test.
    """
    one, other = ({each.subject for each in side} for side in (first, second))
    return 2 * len(one & other) >= max(1, min(len(one), len(other)))
