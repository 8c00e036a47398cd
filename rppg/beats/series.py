"""A series of heartbeats with its gaps, and the rules that exclude abnormal intervals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rppg.arrays import Bools, Floats
from rppg.dsp.filters import running_median

# An interval is abnormal if it differs from the median of the nearest intervals by more than a
# multiple of the median successive change, kept between two factors. These values exclude exactly
# the labelled premature beats of MIT-BIH record 100, and keep sinus arrhythmia of 25%.
_NEAREST_BEATS, _BASELINE_BEATS = 5, 61
_CHANGE_MULTIPLE, _FACTOR_LIMITS = 5.0, (1.15, 1.7)


@dataclass(frozen=True)
class BeatSeries:
    """Beats in order of time, each with the interval that it ends: NaN after a gap."""

    time_s: Floats
    interval_s: Floats

    @classmethod
    def at(cls, time_s: Floats) -> Self:
        return cls(time_s, np.diff(time_s, prepend=np.nan))

    def keeping(self, intervals: Bools) -> Self:
        """The same beats, with NaN for every interval that is not selected."""
        return replace(self, interval_s=np.where(intervals, self.interval_s, np.nan))

    def regular(self, within_factor: float) -> Self:
        """Without the intervals that are this factor above or below the running median."""
        ratio = self.interval_s / running_median(self.interval_s, 2 * _NEAREST_BEATS + 1)
        return self.keeping((ratio < within_factor) & (ratio > 1 / within_factor))

    def normal(self) -> Self:
        """Without the intervals around a premature, missed or false beat.

        The limit scales with the heart's own variability, so deep sinus arrhythmia is kept.
        """
        if not np.isfinite(self.interval_s).any():
            return self
        departure = np.log(self.interval_s / running_median(self.interval_s, _NEAREST_BEATS))
        # Successive changes, since most departures from so short a median are exactly zero.
        change = np.abs(np.diff(np.log(self.interval_s), prepend=np.nan, append=np.nan))
        change = np.where(np.isnan(change[:-1]), change[1:], change[:-1])
        usual = running_median(change, _BASELINE_BEATS)
        limit = np.clip(_CHANGE_MULTIPLE * np.nan_to_num(usual), *np.log(_FACTOR_LIMITS))
        follows_early_beat = np.append(False, (departure < -limit)[:-1])
        return self.keeping((np.abs(departure) <= limit) & ~follows_early_beat)

    @property
    def successive(self) -> Bools:
        """For each interval but the last, whether it and the next are known and share a beat."""
        adjacent = np.diff(self.time_s) < 1.5 * self.interval_s[1:]
        return np.asarray(adjacent & np.isfinite(self.interval_s[:-1]))
