"""The heart rate and variability of each phase of a recording."""

import math
from typing import Literal, NamedTuple

import numpy as np

from rppg.arrays import Bools, Floats
from rppg.estimation import Estimate
from rppg.evaluation.metrics import finite_mean
from rppg.evaluation.timeline import Stretch, Timeline
from rppg.evaluation.variability import Beats, measure_beats
from rppg.reference import Reference, instantaneous_bpm, reference_beats
from schemas.analysis import Band

# With more gaps than this, the beats that are left are no fair sample of the phase.
_MIN_BEATS_SHARE = 0.8
_MIN_RELIABLE_S = 3.0
_MIN_REFERENCE_SHARE = 0.5
_REFERENCE_STEP_S = 0.05


class PhaseMetrics(NamedTuple):
    phase: str
    start_s: float
    end_s: float
    hr_bpm: float
    reference_bpm: float
    reliable_share: float
    reliable_s: float
    excluded_s: float
    rate_from: Literal["beats", "windows"] | None
    beats: int
    mean_interval_ms: float
    sdnn_ms: float
    rmssd_ms: float
    variability_reliable: bool
    reference_sdnn_ms: float
    reference_rmssd_ms: float
    rmssd_reliable: bool


def measure_phase(
    phase: Stretch, timeline: Timeline, estimate: Estimate, reference: Reference | None, band: Band
) -> PhaseMetrics:
    """Only beats and windows wholly within the phase count, so its neighbours cannot leak in."""

    def keep(start_s: Floats, end_s: Floats) -> Bools:
        return phase.holds(np.fmin(start_s, end_s), end_s) & timeline.keeps(start_s, end_s)

    contact_beats = None if reference is None else reference_beats(reference, band)
    beats, variability = measure_beats(estimate, contact_beats, keep)
    excluded_s = float(timeline.excluded_s(np.array([phase.start_s]), np.array([phase.end_s]))[0])
    kept_s = round(phase.end_s - phase.start_s - excluded_s, 6)
    windows = keep(estimate.windows.start_s, estimate.windows.end_s)
    hr_bpm, reliable_s, rate_from = _reliable_rate(estimate, windows, beats, kept_s)
    return PhaseMetrics(
        *phase,
        hr_bpm,
        math.nan if reference is None else _reference_bpm(phase, timeline, reference, band),
        reliable_s / kept_s if kept_s else math.nan,
        reliable_s,
        excluded_s,
        rate_from,
        variability.beats,
        variability.mean_interval_ms,
        variability.sdnn_ms,
        variability.rmssd_ms,
        variability.reliable,
        variability.reference_sdnn_ms,
        variability.reference_rmssd_ms,
        variability.rmssd_reliable,
    )


def _reliable_rate(
    estimate: Estimate, windows: Bools, beats: Beats, kept_s: float
) -> tuple[float, float, Literal["beats", "windows"] | None]:
    """The rate, the seconds that it rests on, and its source."""
    reliable = estimate.rates.reliable[windows]
    interval_s = beats.interval_ms[beats.reliable] / 1000
    by_beats_s = float(interval_s.sum())
    # A method that reads spectra keeps to them, wherever a window fits.
    may_count = estimate.counted or not windows.any()
    # The phase's two edges cut off one interval between them.
    is_covered = by_beats_s + finite_mean(interval_s) >= _MIN_BEATS_SHARE * kept_s
    if may_count and is_covered and by_beats_s >= _MIN_RELIABLE_S:
        return 60 / float(interval_s.mean()), by_beats_s, "beats"
    if reliable.any():
        hr_bpm = finite_mean(estimate.rates.hr_bpm[windows][reliable])
        return hr_bpm, kept_s * float(reliable.mean()), "windows"
    return math.nan, 0.0, None


def _reference_bpm(phase: Stretch, timeline: Timeline, reference: Reference, band: Band) -> float:
    """Over time, the mean of the beat-to-beat rate is the count of beats."""
    time_s = np.arange(phase.start_s + _REFERENCE_STEP_S / 2, phase.end_s, _REFERENCE_STEP_S)
    rate_bpm = instantaneous_bpm(reference, band, time_s[timeline.keeps(time_s, time_s)])
    is_covered = np.isfinite(rate_bpm).sum() >= _MIN_REFERENCE_SHARE * len(rate_bpm)
    return finite_mean(rate_bpm) if is_covered else math.nan
