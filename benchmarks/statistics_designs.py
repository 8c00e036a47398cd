"""Simulated cohorts of ordinary experimental designs, with planted effects.

A cohort is a list of sessions with a true rate for each phase. It can be turned directly into the
observations that `compare` reads, or filmed as traces and run.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pulsemill.comparison.design import Design
from pulsemill.comparison.observations import Observation, RecordingKey

ARMS = ("placebo", "drug")
# The drug raises the rate throughout its session, baseline included, with or without an effect.
DRUG_BPM = 10.0
_MEAN_AGE = 45.0


@dataclass(frozen=True)
class Plan:
    """A design. The first of its `phases` is the baseline, and "task" has the planted effect."""

    phases: tuple[str, ...] = ("rest", "task")
    phase_s: float = 20.0
    # The subjects in each arm. In a crossover, the same people have a session in each.
    subjects: tuple[int, int] = (8, 8)
    is_crossover: bool = False
    # How many times more the drug's subjects differ in their reaction than the placebo's.
    sd_ratio: float = 1.0
    # The chance that an occurrence is unreliable, in the placebo's and in the drug's sessions.
    lost: tuple[float, float] = (0.0, 0.0)
    video_per_phase: bool = False


PLANS = {
    "Two groups": Plan(),
    "Two sessions": Plan(is_crossover=True),
    "Two sessions, a video for each phase": Plan(is_crossover=True, video_per_phase=True),
    "Two sessions, phases lost in one": Plan(is_crossover=True, subjects=(12, 12), lost=(0, 0.3)),
    "Repeats": Plan(phases=("rest", "task", "task", "task"), lost=(0.1, 0.1)),
    "Blocks": Plan(phases=("cross", "task", "cross")),
    "Short trials": Plan(phases=("cross", "task") * 7, phase_s=4),
    "Unequal groups": Plan(subjects=(32, 8), sd_ratio=3),
}


class Effects(NamedTuple):
    """What is planted in the change from the baseline to the task."""

    task_bpm: float = 0.0
    interaction_bpm: float = 0.0  # more with the drug
    age_bpm_per_year: float = 0.0


class Session(NamedTuple):
    subject: str
    arm: str
    age: float
    rates_bpm: Sequence[float]  # of each phase
    is_lost: Sequence[bool]


def simulate_cohort(plan: Plan, effects: Effects, random: np.random.Generator) -> Iterator[Session]:
    """Subjects differ in their rate and their reaction, and so do sessions and occurrences."""
    is_task = np.array(plan.phases) == "task"
    people: dict[str, tuple[float, float, float]] = {}
    for arm, count, lost in zip(ARMS, plan.subjects, plan.lost, strict=True):
        is_drug = arm == "drug"
        for number in range(count):
            subject = f"s{number}" if plan.is_crossover else f"{arm}{number}"
            age, resting_bpm, reaction_bpm = people.setdefault(
                subject,
                (round(random.uniform(20, 70), 1), random.normal(70, 6), random.normal(0, 2)),
            )
            change_bpm = effects.task_bpm + is_drug * effects.interaction_bpm
            change_bpm += effects.age_bpm_per_year * (age - _MEAN_AGE)
            change_bpm += (reaction_bpm + random.normal(0, 1)) * (plan.sd_ratio if is_drug else 1)
            level_bpm = resting_bpm + is_drug * DRUG_BPM + random.normal(0, 2)
            rates_bpm = level_bpm + is_task * change_bpm + random.normal(0, 1, len(is_task))
            is_lost = random.random(len(is_task)) < lost
            yield Session(subject, arm, age, rates_bpm.tolist(), is_lost.tolist())


def design_of(plan: Plan, by: str | None = None) -> Design:
    groups = ARMS if by == "arm" else ("",)
    return Design(tuple(dict.fromkeys(plan.phases)), plan.phases[0], True, by=by, groups=groups)


def observations_of(plan: Plan, sessions: Sequence[Session], by: str | None) -> list[Observation]:
    """What `compare` would read. A lost occurrence keeps a wrong rate from a tenth of its time."""
    observations, positions = [], dict[str, int]()
    for session in sessions:
        for at, phase in enumerate(plan.phases):
            name = f"{session.subject} {session.arm} {at if plan.video_per_phase else ''}"
            group = session.arm if by == "arm" else ""
            age = session.age if by == "age" else None
            position, covariates = positions.setdefault(name, len(positions)), session[1:3]
            key = RecordingKey(position, name, session.subject, name, covariates, group, age)
            rate_bpm, is_lost = session.rates_bpm[at], session.is_lost[at]
            row: dict[str, Any] = defaultdict(lambda: None)
            row |= {"start_s": at * plan.phase_s, "end_s": (at + 1) * plan.phase_s}
            row |= {"hr_bpm": rate_bpm - 9 * is_lost, "reliable_share": 0.1 if is_lost else 1.0}
            observations.append(Observation(key, phase, row))
    return observations
