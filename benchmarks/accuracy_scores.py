"""A method's windows beside the truth, and the cells that the accuracy tables share."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from rppg.arrays import Bools, Floats
from rppg.method import Rates

COLUMNS = ("MAE, bpm", "Within 6 bpm, %", "Reliable, %", "Of those within 6 bpm, %")
INTERVAL_COLUMNS = (
    "Windows",
    "MAE, bpm",
    "Reliable, %",
    "Of those over 3 bpm off, %",
    "Interval holds the truth, %",
    "Median width where reliable, bpm",
)


class Scores(NamedTuple):
    """One value for each window that has a true rate."""

    # Infinite where the method gave no rate, so that such a window cannot go unnoticed.
    error_bpm: Floats
    quality: Floats
    reliable: Bools
    # Whether the 95% interval holds the truth, and its width. False and NaN without an interval.
    covered: Bools
    width_bpm: Floats

    @classmethod
    def of(cls, rates: Rates, true_bpm: Floats) -> Self:
        known, columns = ~np.isnan(true_bpm), rates.columns()
        low_bpm, high_bpm = columns["hr_low_bpm"], columns["hr_high_bpm"]
        error_bpm = np.where(np.isfinite(rates.hr_bpm), np.abs(rates.hr_bpm - true_bpm), np.inf)
        covered = (low_bpm <= true_bpm) & (true_bpm <= high_bpm)
        fields = error_bpm, rates.quality, rates.reliable, covered, high_bpm - low_bpm
        return cls._make(field[known] for field in fields)

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def mae_bpm(self) -> float:
        return float(self.error_bpm.mean())

    def cells(self) -> list[object]:
        """The values under `COLUMNS`."""
        close = self.error_bpm < 6
        return [self.mae_bpm, percent(close), percent(self.reliable), percent(close[self.reliable])]

    def interval_cells(self) -> list[object]:
        """The values under `INTERVAL_COLUMNS`."""
        reliable = self.reliable
        width = f"{np.median(self.width_bpm[reliable]):.1f}" if reliable.any() else ""
        wrong = percent(self.error_bpm[reliable] > 3)
        return [len(reliable), self.mae_bpm, percent(reliable), wrong, percent(self.covered), width]


def percent(flags: Bools) -> str:
    return f"{100 * flags.mean():.1f}" if len(flags) else ""
