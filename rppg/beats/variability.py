"""Heart-rate variability of a series of beats, as the Task Force (1996) defines it."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from rppg.arrays import Bools, Floats, true_runs
from rppg.beats.series import BeatSeries

LF_HZ, HF_HZ = (0.04, 0.15), (0.15, 0.4)
# The shortest stretches that show each band.
_LF_MIN_S, HF_MIN_S = 120.0, 60.0
# A recording that lasts just so long has a beat less at either end.
_ENDS_S = 4.0
_SEGMENT_S = 120.0
_EVEN_HZ = 4.0
# A premature beat is bridged; a longer gap could hide a whole breath.
_MAX_BRIDGED_S = 4.0
_NN50_MS = 50.0


@dataclass(frozen=True)
class VariabilityMetrics:
    """NaN where there are too few beats."""

    mean_interval_ms: float
    sdnn_ms: float
    rmssd_ms: float
    sdsd_ms: float
    pnn50_pct: float
    sd1_ms: float
    sd2_ms: float
    lf_ms2: float
    hf_ms2: float


def variability_metrics(beats: BeatSeries) -> VariabilityMetrics:
    interval_ms = 1000 * beats.interval_s[np.isfinite(beats.interval_s)]
    earlier_ms, later_ms = 1000 * beats.pairs_s
    change_ms = later_ms - earlier_ms
    return VariabilityMetrics(
        mean_interval_ms=_mean(interval_ms),
        sdnn_ms=_deviation(interval_ms),
        rmssd_ms=math.sqrt(_mean(change_ms**2)),
        sdsd_ms=_deviation(change_ms),
        # Of the intervals, not of their differences, of which an unbroken series has one fewer.
        pnn50_pct=100 * _mean(np.abs(change_ms) > _NN50_MS) * len(change_ms) / (len(change_ms) + 1),
        sd1_ms=_deviation(change_ms) / math.sqrt(2),
        sd2_ms=_deviation(later_ms + earlier_ms) / math.sqrt(2),
        lf_ms2=_band_power_ms2(beats, LF_HZ, _LF_MIN_S),
        hf_ms2=_band_power_ms2(beats, HF_HZ, HF_MIN_S),
    )


def _band_power_ms2(beats: BeatSeries, band_hz: tuple[float, float], least_s: float) -> float:
    """By Welch's method, over every unbroken stretch that is long enough."""
    known = np.isfinite(beats.interval_s)
    time_s, interval_ms = beats.time_s[known], 1000 * beats.interval_s[known]
    powers_ms2, lengths = [], []
    for steps in true_runs(np.diff(time_s) <= _MAX_BRIDGED_S):
        run = slice(steps.start, steps.stop + 1)
        even_s = np.arange(time_s[run][0], time_s[run][-1], 1 / _EVEN_HZ)
        if len(even_s) < (least_s - _ENDS_S) * _EVEN_HZ:
            continue
        even_ms = scipy.interpolate.CubicSpline(time_s[run], interval_ms[run])(even_s)
        segment = min(len(even_s), round(_SEGMENT_S * _EVEN_HZ))
        # Segments overlap by about a half, and just so much more that they reach the end.
        hops = math.ceil(2 * (len(even_s) - segment) / segment)
        hop = (len(even_s) - segment) // hops if hops else segment
        frequency_hz, density = scipy.signal.welch(
            even_ms, _EVEN_HZ, "hann", segment, segment - hop, nfft=4096, detrend="linear"
        )
        inside = (frequency_hz >= band_hz[0]) & (frequency_hz < band_hz[1])
        powers_ms2.append(density[inside].sum() * frequency_hz[1])
        lengths.append(len(even_s))
    return float(np.average(powers_ms2, weights=lengths)) if lengths else math.nan


def _mean(values: Floats | Bools) -> float:
    return float(values.mean()) if len(values) else math.nan


def _deviation(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan
