"""How well two measurements of the same subjects agree: the ICC and Lin's concordance."""

from typing import NamedTuple

import numpy as np

from rppg.arrays import Floats, Ints
from rppg.evaluation.statistics.intervals import Interval, Resampling, Sums

# Two points always lie on a line.
MIN_POINTS = 3


class Concordance(NamedTuple):
    icc: Interval
    ccc: Interval
    bias: Interval  # the mean of the first measurement less the second


def concordance(first: Floats, second: Floats, subject: Ints) -> Concordance:
    """The agreement of paired values. A subject, numbered from 0, may have several pairs."""
    # Centring keeps the sums of squares from losing precision.
    mean = (first + second) / 2 - np.mean(first + second) / 2
    difference = first - second
    terms = {
        "points": np.ones_like(mean),
        "mean": mean,
        "mean_squared": mean**2,
        "difference": difference,
        "difference_squared": difference**2,
    }
    cohort = Resampling(
        {name: np.bincount(subject, term).astype(np.float64) for name, term in terms.items()}
    )
    bias = cohort.jackknife(lambda totals: totals["difference"] / totals["points"])
    if len(first) < MIN_POINTS:
        return Concordance(Interval(np.nan), Interval(np.nan), bias)
    return Concordance(cohort.bootstrap(_icc), cohort.bootstrap(_ccc), bias)


def _moments(totals: Sums) -> tuple[Floats, Floats, Floats]:
    """The variances (over n) of the pairs' means and of their differences, and the bias."""
    points = totals["points"]
    bias = totals["difference"] / points
    of_means = totals["mean_squared"] / points - (totals["mean"] / points) ** 2
    return of_means, totals["difference_squared"] / points - bias**2, bias


def _icc(totals: Sums) -> Floats:
    """ICC(A,1) of McGraw and Wong (1996): two-way, absolute agreement, single measurements."""
    points = totals["points"]
    of_means, of_differences, bias = _moments(totals)
    # The mean squares of the two-way analysis of variance.
    rows = 2 * of_means * points / (points - 1)
    error = of_differences / 2 * points / (points - 1)
    columns = points * bias**2 / 2
    icc: Floats = (rows - error) / (rows + error + 2 * (columns - error) / points)
    # With few subjects and no agreement, the estimator can fall below the least correlation.
    return np.maximum(icc, -1)


def _ccc(totals: Sums) -> Floats:
    """Lin's (1989) concordance correlation coefficient."""
    of_means, of_differences, bias = _moments(totals)
    covariance = of_means - of_differences / 4
    ccc: Floats = 2 * covariance / (2 * of_means + of_differences / 2 + bias**2)
    return ccc
