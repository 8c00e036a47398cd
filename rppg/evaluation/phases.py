"""The heart rate, variability and breathing of each phase of a recording."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rppg.arrays import Bools, Floats
from rppg.beats.series import BeatSeries
from rppg.beats.variability import variability_metrics
from rppg.estimation import Estimate
from rppg.evaluation.beat_count import BeatCount
from rppg.evaluation.metrics import finite_mean
from rppg.evaluation.timeline import Stretch, Timeline
from rppg.evaluation.variability import Keep, measure_beats, measure_breathing
from rppg.reference import Reference, reference_beats
from schemas.analysis import Band

# A rate needs this much reliable time, or half of a phase that is shorter than twice this.
_MIN_RELIABLE_S = 3.0
_MIN_REFERENCE_SHARE = 0.5
# The fields of `Variability` that the `phases` table has under the same names.
_VARIABILITY_COLUMNS = (
    *("beats", "mean_interval_ms"),
    *("sdnn_ms", "sdnn_low_ms", "sdnn_high_ms"),
    *("rmssd_ms", "rmssd_low_ms", "rmssd_high_ms", "rmssd_reliable"),
    *("hf_ms2", "hf_low_ms2", "hf_high_ms2", "hf_reliable"),
)
_REFERENCE_METRICS = ("sdnn_ms", "rmssd_ms", "hf_ms2")


@dataclass(frozen=True)
class CountedRate:
    """The mean heart rates of a time range, from the video and from the reference.

    `reliable_s` is the time over which the video's beats were counted, and `reliable_share` is its
    share of the time that was not excluded.
    """

    hr_bpm: float
    reference_bpm: float
    reliable_share: float
    reliable_s: float
    excluded_s: float


@dataclass(frozen=True)
class PhaseMeter:
    """Measures time ranges of one estimate, and of its reference if there is one."""

    estimate: Estimate
    reference: Reference | None
    timeline: Timeline
    band: Band

    @cached_property
    def video_count(self) -> BeatCount:
        return BeatCount.of_estimate(self.estimate, self.timeline)

    @cached_property
    def reference_count(self) -> BeatCount | None:
        """The reference's running count of beats, or None without a reference."""
        if self.reference is None:
            return None
        span_s = self.estimate.start_s, self.estimate.end_s
        return BeatCount.of_reference(self.reference, self.band, span_s, self.timeline)

    @cached_property
    def contact_beats(self) -> BeatSeries | None:
        """The reference's beats, if their times are exact enough to measure variability."""
        if self.reference is None or not self.reference.has_beat_timing:
            return None
        return reference_beats(self.reference, self.band)

    def rate(self, start_s: float, end_s: float) -> CountedRate:
        """The mean rates from `start_s` to `end_s`: counted beats over the time they were counted.

        Parts of a beat count too. A rate is NaN if it would rest on too little of the range.
        """
        range_s = np.array([start_s]), np.array([end_s])
        excluded_s = self.timeline.excluded_s(*range_s).item()
        kept_s = round(end_s - start_s - excluded_s, 6)
        hr_bpm, reliable_s = (each.item() for each in self.video_count.rate(*range_s))
        if reliable_s < min(_MIN_RELIABLE_S, kept_s / 2):
            hr_bpm, reliable_s = math.nan, 0.0
        reference_bpm = math.nan
        if self.reference_count:
            mean_bpm, counted_s = (each.item() for each in self.reference_count.rate(*range_s))
            reference_bpm = mean_bpm if counted_s >= _MIN_REFERENCE_SHARE * kept_s else math.nan
        share = min(reliable_s / kept_s, 1.0) if kept_s else math.nan
        return CountedRate(hr_bpm, reference_bpm, share, reliable_s, excluded_s)

    def row(self, phase: Stretch) -> dict[str, Any]:
        """The phase's row of the `phases` table.

        Variability and breathing use only the intervals and windows that lie wholly within it.
        """

        def keep(start_s: Floats, end_s: Floats) -> Bools:
            within = phase.holds(np.fmin(start_s, end_s), end_s)
            return within & self.timeline.keeps(start_s, end_s)

        rate = self.rate(phase.start_s, phase.end_s)
        _, variability = measure_beats(self.estimate, None, keep)
        span_s = phase.start_s, phase.end_s
        breathing_bpm = measure_breathing(self.estimate, keep, span_s).breathing_bpm
        return {
            "phase": phase.label,
            "start_s": phase.start_s,
            "end_s": phase.end_s,
            **vars(rate),
            "rate_from": "beats" if math.isfinite(rate.hr_bpm) else None,
            **{name: getattr(variability, name) for name in _VARIABILITY_COLUMNS},
            "variability_reliable": variability.reliable,
            **self._reference_variability(keep, phase.end_s - phase.start_s - rate.excluded_s),
            "breathing_bpm": finite_mean(breathing_bpm),
            "breathing_share": finite_mean(np.isfinite(breathing_bpm).astype(np.float64)),
        }

    def _reference_variability(self, keep: Keep, kept_s: float) -> dict[str, float]:
        """The reference's SDNN, RMSSD and HF power, from the intervals that `keep` accepts.

        They are NaN if those intervals cover under half of `kept_s`, the phase's time outside
        exclusions. They do not depend on what the video lost.
        """
        beats = (self.contact_beats or BeatSeries.at(np.empty(0))).normal()
        beats = beats.keeping(keep(beats.time_s - beats.interval_s, beats.time_s))
        is_covered = np.nansum(beats.interval_s) >= _MIN_REFERENCE_SHARE * kept_s
        metrics = vars(variability_metrics(beats))
        return {
            f"reference_{name}": metrics[name] if is_covered else math.nan
            for name in _REFERENCE_METRICS
        }
