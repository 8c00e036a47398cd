"""The mean heart rate over any time range, by counting beats and parts of a beat."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rppg.arrays import Floats
from rppg.estimation import Estimate
from rppg.evaluation.timeline import Timeline
from rppg.reference import Reference, instantaneous_bpm
from schemas.analysis import Band

_REFERENCE_STEP_S = 0.05
# No whole interval can begin before the first beat of a recording, which may come a full interval
# late, and the tracker may miss that beat. The same holds at its end and around exclusions.
_MAX_EXTRAPOLATED_BEATS = 2.0


@dataclass(frozen=True)
class BeatCount:
    """Running totals of beats, and of the seconds in which they could be counted.

    Both totals are linear between the times in `time_s`.
    """

    time_s: Floats
    beats: Floats
    counted_s: Floats

    @classmethod
    def of_estimate(cls, estimate: Estimate, timeline: Timeline) -> Self:
        """Counts the intervals whose nearest window is reliable, and that touch no exclusion."""
        end_s, interval_s = estimate.beats.time_s, estimate.beats.interval_s
        start_s = end_s - interval_s
        reliable = np.interp(
            end_s - interval_s / 2, estimate.windows.centre_s, estimate.rates.reliable
        )
        whole = np.isfinite(interval_s) & timeline.keeps(start_s, end_s)
        start_s, end_s = _extended_to_edges(start_s[whole], end_s[whole], estimate, timeline)
        counted = reliable[whole] > 0.5
        return cls._of_pieces(start_s[counted], end_s[counted], 60 / interval_s[whole][counted])

    @classmethod
    def of_reference(
        cls, reference: Reference, band: Band, span_s: tuple[float, float], timeline: Timeline
    ) -> Self:
        """Integrates the reference's instantaneous rate, which may also be a device's own."""
        start_s = np.arange(*span_s, _REFERENCE_STEP_S)
        middle_s = start_s + _REFERENCE_STEP_S / 2
        rate_bpm = instantaneous_bpm(reference, band, middle_s)
        known = np.isfinite(rate_bpm) & timeline.keeps(middle_s, middle_s)
        return cls._of_pieces(start_s[known], start_s[known] + _REFERENCE_STEP_S, rate_bpm[known])

    @classmethod
    def _of_pieces(cls, start_s: Floats, end_s: Floats, rate_bpm: Floats) -> Self:
        """From consecutive time ranges, perhaps with gaps between them, each of a constant rate."""
        if not len(start_s):
            return cls(*np.zeros((3, 1)))
        time_s = np.maximum.accumulate(np.column_stack([start_s, end_s]).ravel())
        steps_s = np.diff(time_s, prepend=time_s[0])
        steps_s[::2] = 0
        return cls(time_s, np.cumsum(steps_s * rate_bpm.repeat(2) / 60), np.cumsum(steps_s))

    def rate(self, start_s: Floats, end_s: Floats) -> tuple[Floats, Floats]:
        """The mean rate in bpm over the counted part of each range, and that part's seconds."""
        beats, counted_s = (
            np.interp(end_s, self.time_s, total) - np.interp(start_s, self.time_s, total)
            for total in (self.beats, self.counted_s)
        )
        rounded_s = counted_s.round(6)
        return 60 * beats / np.where(rounded_s > 0, counted_s, np.nan), rounded_s


def _extended_to_edges(
    start_s: Floats, end_s: Floats, estimate: Estimate, timeline: Timeline
) -> tuple[Floats, Floats]:
    """The intervals, with those next to an end of the recording or an exclusion stretched to it."""
    openings_s = np.sort([-np.inf, estimate.start_s, *(each.end_s for each in timeline.exclusions)])
    closings_s = np.sort([estimate.end_s, *(each.start_s for each in timeline.exclusions), np.inf])
    opening_s = openings_s[np.searchsorted(openings_s, start_s, "right") - 1]
    closing_s = closings_s[np.searchsorted(closings_s, end_s)]
    limit_s = _MAX_EXTRAPOLATED_BEATS * (end_s - start_s)
    is_first = np.diff(opening_s, prepend=np.nan) != 0
    is_last = np.diff(closing_s, append=np.nan) != 0
    return (
        np.where(is_first & (start_s - opening_s < limit_s), opening_s, start_s),
        np.where(is_last & (closing_s - end_s < limit_s), closing_s, end_s),
    )
