"""Means, differences and slopes over subjects, by Student's t. Each subject gives one value."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from rppg.arrays import Floats
from rppg.evaluation.statistics.intervals import CONFIDENCE, Interval, student_interval

_TAIL = (1 - CONFIDENCE) / 2
# Values with a smaller standard deviation differ only by rounding, and cannot be tested.
_MIN_SD = 1e-9
# Beyond this, SciPy's noncentral t is inexact and takes minutes.
_MAX_T = 1000
# A line through three points has one degree of freedom, too few for robust standard errors.
MIN_SLOPE_SUBJECTS = 4


class TTest(NamedTuple):
    """A difference or a slope, and its two-sided test. Whatever is undefined is NaN."""

    estimate: Interval
    effect_size: Interval = Interval(math.nan)
    t: float = math.nan
    degrees_of_freedom: float = math.nan
    p_value: float = math.nan


def standard_deviation(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def mean_interval(values: Floats) -> Interval:
    """The mean with Student's interval, which needs two values."""
    if len(values) < 2:
        return Interval(_mean(values))
    standard_error = standard_deviation(values) / math.sqrt(len(values))
    return student_interval(_mean(values), standard_error, len(values) - 1)


def paired_difference(differences: Floats) -> TTest:
    """The paired t test. The effect size is d_z: the mean over the SD of the differences."""
    mean, sd = _mean(differences), standard_deviation(differences)
    if not sd > _MIN_SD:
        return TTest(Interval(mean))
    return _t_test(mean, sd / math.sqrt(len(differences)), len(differences) - 1, sd)


def independent_difference(first: Floats, second: Floats) -> TTest:
    """Welch's t test of the first group less the second.

    The effect size is Cohen's d over the root of the mean of the two variances (Bonett, 2008), so
    that it does not assume equal variances either.
    """
    mean = _mean(first) - _mean(second)
    sizes = np.array([len(first), len(second)])
    variances = np.array([standard_deviation(first), standard_deviation(second)]) ** 2
    if not (sd := math.sqrt(variances.mean())) > _MIN_SD:
        return TTest(Interval(mean))
    of_means = variances / sizes
    degrees_of_freedom = float(of_means.sum() ** 2 / np.sum(of_means**2 / (sizes - 1)))
    return _t_test(mean, math.sqrt(of_means.sum()), degrees_of_freedom, sd)


def least_squares_slope(x: Floats, y: Floats) -> float:
    """The slope of y on x, or NaN if x does not vary."""
    if len(x) < 2 or not np.ptp(x) > 0:
        return math.nan
    centred = x - x.mean()
    return float(centred @ y / (centred @ centred))


def slope_test(x: Floats, y: Floats) -> TTest:
    """The slope of y on x, with the HC3 standard error (MacKinnon and White, 1985).

    That error allows the variance of y to change with x. It is undefined if one subject alone
    determines the slope.
    """
    slope = least_squares_slope(x, y)
    if len(x) < MIN_SLOPE_SUBJECTS or math.isnan(slope):
        return TTest(Interval(slope))
    centred = x - x.mean()
    weights = centred / (centred @ centred)
    residuals, leverage = y - y.mean() - slope * centred, 1 / len(x) + weights * centred
    if leverage.max() > 1 - _MIN_SD or not residuals.std() > _MIN_SD:
        return TTest(Interval(slope))
    return _t_test(slope, float(np.linalg.norm(weights * residuals / (1 - leverage))), len(x) - 2)


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjust for multiple comparisons (Holm, 1979). A NaN is a test that was not made."""
    raw = np.array(p_values, dtype=np.float64)
    rising = np.argsort(raw)[: np.isfinite(raw).sum()]
    adjusted = np.full(len(raw), np.nan)
    adjusted[rising] = np.maximum.accumulate(raw[rising] * np.arange(len(rising), 0, -1))
    return [float(p_value) for p_value in np.minimum(adjusted, 1)]


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else math.nan


def _t_test(
    estimate: float, standard_error: float, degrees_of_freedom: float, sd: float = math.nan
) -> TTest:
    """The test of `estimate` against zero, with the effect size `estimate / sd` if `sd` is given.

    The effect size's interval comes from the noncentral t distribution with the test's own t and
    degrees of freedom, so it excludes zero exactly when the test rejects.
    """
    t = estimate / standard_error
    effect_size = Interval(estimate / sd)
    if abs(t) <= _MAX_T and not math.isnan(sd):
        ends = scipy.special.nctdtrinc(degrees_of_freedom, np.array([1 - _TAIL, _TAIL]), t)
        effect_size = Interval(estimate / sd, *(ends * standard_error / sd).tolist())
    p_value = 2 * float(scipy.special.stdtr(degrees_of_freedom, -abs(t)))
    interval = student_interval(estimate, standard_error, degrees_of_freedom)
    return TTest(interval, effect_size, t, float(degrees_of_freedom), p_value)
