"""A method's errors over a cohort, and paired tests between methods, from sums over windows."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from rppg.arrays import Bools, Floats, Ints, divide
from rppg.evaluation.statistics.intervals import MIN_SUBJECTS, Interval, Resampling, Statistic, Sums
from rppg.evaluation.statistics.means import mean_interval

_LIMIT_SDS = 1.96
# A variance below this share of the mean square is rounding error.
_ROUNDING = 1e-12
# Smaller differences between two methods come from the order of summation.
_DECIMALS = 9


@dataclass(frozen=True)
class WindowSums:
    """One method's sums over the windows of each recording.

    `sums` counts the `windows`, and those that are `rated`, `reliable`, `referenced`, `scored`
    (with both rates) and `within6` bpm. Over the scored windows it sums `absolute_error`, `error`,
    `error_squared`, `reference`, `reference_squared` and `error_by_reference`. `aligned` is 1 if
    the recording's reference was aligned by its beats, else 0.
    """

    recording: Ints  # in ascending order
    subject: Ints
    sums: Sums

    def __len__(self) -> int:
        return len(self.recording)

    def __getitem__(self, rows: Bools | Ints) -> Self:
        sums = {name: values[rows] for name, values in self.sums.items()}
        return type(self)(self.recording[rows], self.subject[rows], sums)

    def having(self, count: str) -> Self:
        """The recordings with at least one window of this kind."""
        return self[self.sums[count] > 0]

    def by_subject(self, *names: str) -> dict[str, Floats]:
        """The named sums, or all of them, for each subject."""
        _, subject = np.unique(self.subject, return_inverse=True)
        return {
            name: np.bincount(subject, self.sums[name]).astype(np.float64)
            for name in names or self.sums
        }

    def subject_mae_bpm(self) -> Floats:
        """The mean absolute error of each subject who has one."""
        sums = self.having("scored").by_subject("absolute_error", "scored")
        return sums["absolute_error"] / sums["scored"]

    def share(self, count: str) -> float:
        windows = self.sums["windows"].sum()
        return float(self.sums[count].sum() / windows) if windows else np.nan


def accuracy(scores: WindowSums) -> dict[str, Interval]:
    """MAE, RMSE, PTE6, Pearson r, bias and limits of agreement, by their column names."""
    sums = scores.having("scored").by_subject()
    sums["subjects"] = np.ones_like(sums["scored"])
    sums["scored_squared"] = sums["scored"] ** 2
    sums["explained_by_subject"] = sums["error"] ** 2 / sums["scored"]
    cohort = Resampling(sums)
    # A subject with a reference and no rate has no error, but counts as missing every window.
    referenced = Resampling(scores.having("referenced").by_subject("within6", "referenced"))
    within6_pct = referenced.bootstrap(
        lambda totals: 100 * totals["within6"] / totals["referenced"]
    )
    return {
        "mae_bpm": cohort.bootstrap(lambda totals: totals["absolute_error"] / totals["scored"]),
        "rmse_bpm": cohort.bootstrap(lambda t: np.sqrt(t["error_squared"] / t["scored"])),
        "pte6_pct": within6_pct if cohort.subjects >= MIN_SUBJECTS else Interval(within6_pct.value),
        "pearson_r": cohort.bootstrap(_pearson_r),
        "bias_bpm": cohort.jackknife(_bias),
        "loa_low_bpm": cohort.bootstrap(_limit_of_agreement(-_LIMIT_SDS)),
        "loa_high_bpm": cohort.bootstrap(_limit_of_agreement(_LIMIT_SDS)),
    }


def _bias(totals: Sums) -> Floats:
    return totals["error"] / totals["scored"]


def _limit_of_agreement(sds: float) -> Statistic:
    return lambda totals: _bias(totals) + sds * _repeated_measures_sd(totals)


def _repeated_measures_sd(totals: Sums) -> Floats:
    """The SD of one error, within plus between subjects (Bland and Altman, 2007)."""
    windows, subjects = totals["scored"], totals["subjects"]
    explained = totals["explained_by_subject"]
    within = np.maximum(divide(totals["error_squared"] - explained, windows - subjects), 0)
    between_mean_square = (explained - totals["error"] ** 2 / windows) / (subjects - 1)
    typical_windows = (windows - totals["scored_squared"] / windows) / (subjects - 1)
    between = np.maximum(between_mean_square - within, 0) / typical_windows
    return np.where(subjects > 1, np.sqrt(within + between), np.nan)


def _pearson_r(totals: Sums) -> Floats:
    """The correlation of estimate and reference, or NaN if either is constant."""

    def covariance(product: str, first: str, second: str) -> Floats:
        return totals[product] - totals[first] * totals[second] / totals["scored"]

    of_reference = covariance("reference_squared", "reference", "reference")
    of_error = covariance("error_squared", "error", "error")
    shared = covariance("error_by_reference", "error", "reference")
    of_estimate = of_reference + 2 * shared + of_error
    both_vary = np.minimum(of_reference, of_estimate) > _ROUNDING * totals["reference_squared"]
    correlation = (of_reference + shared) / np.sqrt(of_reference * of_estimate)
    return np.where(both_vary, np.clip(correlation, -1, 1), np.nan)


class PairedTest(NamedTuple):
    subjects: int
    # The mean over subjects of the first method's MAE less the second's.
    difference_bpm: Interval
    p_value: float


def paired_test(first: WindowSums, second: WindowSums) -> PairedTest:
    """Wilcoxon's signed-rank test on each subject's MAE, over the recordings that both scored."""
    first, second = first.having("scored"), second.having("scored")
    _, in_first, in_second = np.intersect1d(
        first.recording, second.recording, assume_unique=True, return_indices=True
    )
    differences_bpm = first[in_first].subject_mae_bpm() - second[in_second].subject_mae_bpm()
    mean_bpm = mean_interval(differences_bpm)
    if len(differences_bpm) < MIN_SUBJECTS:
        mean_bpm = Interval(mean_bpm.value)
    p_value = _signed_rank_p(differences_bpm.round(_DECIMALS))
    return PairedTest(len(differences_bpm), mean_bpm, p_value)


def _signed_rank_p(differences: Floats) -> float:
    """The two-sided p-value of Wilcoxon's test, without the zeros. It is 1 if all are zero."""
    if len(differences) < 2:
        return math.nan
    unequal = differences[differences != 0]
    return float(scipy.stats.wilcoxon(unequal).pvalue) if len(unequal) else 1.0
