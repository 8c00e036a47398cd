"""Confidence intervals by resampling subjects: the bootstrap and the jackknife.

A statistic is a function of sums over windows, so its cost does not grow with their number.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import scipy

from rppg.arrays import Floats

CONFIDENCE = 0.95
# A bootstrap interval lies within the range of the subjects' values, and the range of four
# subjects misses their population's median in one cohort of eight.
MIN_SUBJECTS = 5
RESAMPLES = 2000
_RESAMPLES_AT_ONCE = 250

Sums = Mapping[str, Floats]
# An element-wise function of totals over subjects, by name.
Statistic = Callable[[Sums], Floats]


class Interval(NamedTuple):
    """An estimate and its confidence interval. Whatever is undefined is NaN."""

    value: float
    low: float = math.nan
    high: float = math.nan


def student_interval(value: float, standard_error: float, degrees_of_freedom: float) -> Interval:
    half_width = standard_error * _critical_t(degrees_of_freedom)
    return Interval(value, value - half_width, value + half_width)


class Resampling:
    """Intervals of statistics of one cohort. `of_subjects` has each subject's sums, by name."""

    def __init__(self, of_subjects: Sums) -> None:
        self._names = list(of_subjects)
        self._sums = np.array(list(of_subjects.values()), dtype=np.float64)  # (name, subject)
        self._totals = self._sums.sum(axis=1, keepdims=True)
        self.subjects = self._sums.shape[1]

    def value(self, statistic: Statistic) -> float:
        return float(self._evaluate(statistic, self._totals).item())

    def jackknife(self, statistic: Statistic) -> Interval:
        """Student's interval with the jackknife's standard error, for symmetric statistics."""
        if self.subjects < MIN_SUBJECTS:
            return Interval(self.value(statistic))
        standard_error = math.sqrt((self.subjects - 1) * self._leave_one_out(statistic).var())
        return student_interval(self.value(statistic), standard_error, self.subjects - 1)

    def bootstrap(self, statistic: Statistic) -> Interval:
        """The bias-corrected and accelerated (BCa) interval of Efron (1987).

        Its level is expanded for small samples, as Hesterberg (2015) does for percentiles. The ends
        are values that the statistic takes, so they are never impossible. There is no interval if
        all resamples agree, as they do for a share of 100%.
        """
        value = self.value(statistic)
        if self.subjects < MIN_SUBJECTS or math.isnan(value):
            return Interval(value)
        replicates = self._evaluate(statistic, self._resampled_totals)
        replicates = replicates[np.isfinite(replicates)]
        is_tied = np.isclose(replicates, value, rtol=1e-10, atol=1e-12)
        if is_tied.all():
            return Interval(value)
        below = np.where(is_tied, 0.5, replicates < value).mean()
        bias = scipy.special.ndtri(np.clip(below, 1 / RESAMPLES, 1 - 1 / RESAMPLES))
        expanded = _critical_t(self.subjects - 1) * math.sqrt(self.subjects / (self.subjects - 1))
        shifted = bias + np.array([-expanded, expanded])
        # A divisor that reaches zero sends the level to the most extreme replicate.
        divisor = np.maximum(1 - self._acceleration(statistic) * shifted, 1e-9)
        low, high = np.quantile(replicates, scipy.special.ndtr(bias + shifted / divisor))
        return Interval(value, float(low), float(high))

    def _evaluate(self, statistic: Statistic, totals: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return statistic(dict(zip(self._names, totals, strict=True)))

    def _leave_one_out(self, statistic: Statistic) -> Floats:
        return self._evaluate(statistic, self._totals - self._sums)

    def _acceleration(self, statistic: Statistic) -> float:
        """A sixth of the skewness of the subjects' influence, by the jackknife."""
        without = self._leave_one_out(statistic)
        influence = without.mean() - without
        spread = float(np.sum(influence**2)) ** 1.5
        return float(np.sum(influence**3)) / (6 * spread) if spread > 0 else 0.0

    @cached_property
    def _resampled_totals(self) -> Floats:
        """(name, resample)"""
        batches = np.split(_draw_counts(self.subjects), RESAMPLES // _RESAMPLES_AT_ONCE)
        return np.hstack([self._sums @ counts.T.astype(np.float64) for counts in batches])


@lru_cache(maxsize=8)
def _draw_counts(subjects: int) -> npt.NDArray[np.uint8]:
    """(resample, subject): how often each subject is drawn. A fixed seed makes results repeat."""
    random = np.random.default_rng(0)
    counts = np.empty((RESAMPLES, subjects), np.uint8)
    for row in counts:
        row[:] = np.bincount(random.integers(subjects, size=subjects), minlength=subjects)
    return counts


def _critical_t(degrees_of_freedom: float) -> float:
    return float(scipy.special.stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2))
