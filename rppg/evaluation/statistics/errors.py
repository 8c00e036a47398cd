"""A method's errors over a cohort, and paired tests between methods, from sums over windows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from rppg.arrays import Bools, Floats, Ints, divide
from rppg.evaluation.statistics.intervals import (
    MIN_SUBJECTS,
    Interval,
    Sums,
    cube_root,
    fisher,
    interval_of_sum,
    jackknife,
    log_odds,
    logarithmic,
)


@dataclass(frozen=True)
class WindowSums:
    """`sums` counts `windows`, and those `rated`, `reliable`, `referenced`, `scored` (both rates)
    and `within6`. Over the scored ones it sums `absolute_error`, `error`, `error_squared`,
    `reference`, `reference_squared` and `error_by_reference`. `aligned` is 1 or 0.
    """

    recording: Ints  # rising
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


_LIMIT_SDS = 1.96
# A variance below this share of the mean square is rounding error.
_ROUNDING = 1e-12


def accuracy(scores: WindowSums) -> dict[str, Interval]:
    """MAE, RMSE, PTE6, Pearson r, bias and limits of agreement, by their column names."""
    sums = scores.having("scored").by_subject()
    sums["subjects"] = np.ones_like(sums["scored"])
    sums["scored_squared"] = sums["scored"] ** 2
    sums["explained_by_subject"] = sums["error"] ** 2 / sums["scored"]
    bias = jackknife(sums, lambda totals: totals["error"] / totals["scored"])
    spread = jackknife(sums, lambda totals: _LIMIT_SDS * _repeated_measures_sd(totals), logarithmic)
    return {
        "mae_bpm": jackknife(sums, lambda t: t["absolute_error"] / t["scored"], cube_root),
        "rmse_bpm": jackknife(
            sums, lambda t: np.sqrt(t["error_squared"] / t["scored"]), logarithmic
        ),
        "pte6_pct": _within6_pct(scores, has_interval=len(sums["scored"]) >= MIN_SUBJECTS),
        "pearson_r": jackknife(sums, _pearson_r, fisher),
        "bias_bpm": bias,
        "loa_low_bpm": interval_of_sum(bias, Interval(-spread.value, -spread.high, -spread.low)),
        "loa_high_bpm": interval_of_sum(bias, spread),
    }


def _within6_pct(scores: WindowSums, *, has_interval: bool) -> Interval:
    sums = scores.having("referenced").by_subject("within6", "referenced")
    share = jackknife(sums, lambda totals: totals["within6"] / totals["referenced"], log_odds)
    return Interval(*(100 * part for part in (share if has_interval else share[:1])))


def _repeated_measures_sd(totals: Sums) -> Floats:
    """The scatter of one error, within plus between subjects (Bland and Altman, 2007)."""
    windows, subjects = totals["scored"], totals["subjects"]
    explained = totals["explained_by_subject"]
    within = np.maximum(divide(totals["error_squared"] - explained, windows - subjects), 0)
    between_mean_square = (explained - totals["error"] ** 2 / windows) / (subjects - 1)
    typical_windows = (windows - totals["scored_squared"] / windows) / (subjects - 1)
    between = np.maximum(between_mean_square - within, 0) / typical_windows
    return np.where(subjects > 1, np.sqrt(within + between), np.nan)


def _pearson_r(totals: Sums) -> Floats:
    def covariance(product: str, first: str, second: str) -> Floats:
        return totals[product] - totals[first] * totals[second] / totals["scored"]

    of_reference = covariance("reference_squared", "reference", "reference")
    of_error = covariance("error_squared", "error", "error")
    shared = covariance("error_by_reference", "error", "reference")
    of_estimate = of_reference + 2 * shared + of_error
    both_vary = np.minimum(of_reference, of_estimate) > _ROUNDING * totals["reference_squared"]
    correlation = (of_reference + shared) / np.sqrt(of_reference * of_estimate)
    return np.where(both_vary, np.clip(correlation, -1, 1), np.nan)


# Smaller differences come from the order of summation, not from the methods.
_DECIMALS = 9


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
    mean_bpm = jackknife(
        {"difference": differences_bpm, "subjects": np.ones_like(differences_bpm)},
        lambda totals: totals["difference"] / totals["subjects"],
    )
    p_value = _signed_rank_p(differences_bpm.round(_DECIMALS))
    return PairedTest(len(differences_bpm), mean_bpm, p_value)


def _signed_rank_p(differences: Floats) -> float:
    if len(differences) < 2:
        return math.nan
    unequal = differences[differences != 0]
    return float(scipy.stats.wilcoxon(unequal).pvalue) if len(unequal) else 1.0


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjust for multiple comparisons (Holm, 1979). A NaN is a test that was not made."""
    raw = np.array(p_values, dtype=np.float64)
    rising = np.argsort(raw)[: np.isfinite(raw).sum()]
    adjusted = np.full(len(raw), np.nan)
    adjusted[rising] = np.maximum.accumulate(raw[rising] * np.arange(len(rising), 0, -1))
    return [float(p_value) for p_value in np.minimum(adjusted, 1)]
