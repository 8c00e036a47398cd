"""A recording's phases, events of no length, and excluded stretches."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rppg.arrays import Bools, Floats

# Windows and events that meet at a rounded time do not overlap.
_TOLERANCE_S = 1e-6


class Stretch(NamedTuple):
    """A labelled time range: one occurrence of a phase, or an exclusion."""

    label: str
    start_s: float
    end_s: float

    def holds(self, start_s: Floats, end_s: Floats) -> Bools:
        """Whether each span lies wholly within this one."""
        within: Bools = (start_s > self.start_s - _TOLERANCE_S) & (
            end_s < self.end_s + _TOLERANCE_S
        )
        return within


class Instant(NamedTuple):
    """An event of no length, such as the onset of a stimulus."""

    label: str
    time_s: float


@dataclass(frozen=True)
class Timeline:
    """What a recording's events file says. Phases and exclusions may overlap."""

    phases: tuple[Stretch, ...] = ()
    exclusions: tuple[Stretch, ...] = ()
    instants: tuple[Instant, ...] = ()

    def excluded_s(self, start_s: Floats, end_s: Floats) -> Floats:
        """How much of each span is excluded."""
        if not self.exclusions:
            return np.zeros(len(start_s))
        before_s, until_s = (
            np.interp(at_s, *self._cumulative_excluded_s) for at_s in (start_s, end_s)
        )
        excluded_s: Floats = until_s - before_s
        return excluded_s

    def keeps(self, start_s: Floats, end_s: Floats) -> Bools:
        """Whether each span is clear of every exclusion. A NaN start makes the span an instant."""
        start_s = np.fmin(start_s, end_s - 2 * _TOLERANCE_S)
        clear: Bools = ~(self.excluded_s(start_s, end_s) > _TOLERANCE_S)
        return clear

    @cached_property
    def _cumulative_excluded_s(self) -> tuple[Floats, Floats]:
        """The edges of the exclusions, and the excluded seconds before each."""
        edges_s = np.array([[each.start_s, each.end_s] for each in self.exclusions]).ravel()
        order = np.argsort(edges_s, kind="stable")
        depth = np.cumsum(np.where(order % 2, -1, 1))
        return edges_s[order], np.append(0, np.cumsum(np.diff(edges_s[order]) * (depth[:-1] > 0)))
