"""Heart-rate variability of a series of beats, as the Task Force (1996) defines it."""

from dataclasses import dataclass

import numpy as np
import scipy

from rppg.arrays import Bools, Floats, true_runs
from rppg.beats.series import BeatSeries

LF_HZ, HF_HZ = (0.04, 0.15), (0.15, 0.4)
# The shortest stretches for which the Task Force recommends each band.
LF_MIN_S, HF_MIN_S = 120.0, 60.0
# The usual rate at which intervals are interpolated for a spectrum.
_EVEN_HZ = 4.0
# Bounds the memory of the spectra. All draws of an hour's intervals at once would take 400 MB.
_SAMPLES_AT_ONCE = 2**16
# The two intervals around a premature beat are bridged. A longer gap could hide a whole breath.
_MAX_BRIDGED_S = 4.0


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
    """The metrics of the intervals that are not NaN."""
    metrics = metrics_by_draw(beats, beats.interval_s[None])
    return VariabilityMetrics(**{name: float(values[0]) for name, values in metrics.items()})


def metrics_by_draw(beats: BeatSeries, interval_draws_s: Floats) -> dict[str, Floats]:
    """Each field of `VariabilityMetrics`, for every row of (draw, beat) intervals.

    `beats` gives the times, and its NaN intervals mark those to leave out of every draw.
    """
    known, successive = np.isfinite(beats.interval_s), beats.successive
    draws_ms = 1000 * interval_draws_s.astype(np.float64)
    time_s, interval_ms = beats.time_s[known], draws_ms[:, known]
    earlier_ms, later_ms = draws_ms[:, :-1][:, successive], draws_ms[:, 1:][:, successive]
    change_ms, pairs = later_ms - earlier_ms, successive.sum()
    return {
        "mean_interval_ms": _mean(interval_ms),
        "sdnn_ms": _sd(interval_ms),
        "rmssd_ms": np.sqrt(_mean(change_ms * change_ms)),
        "sdsd_ms": _sd(change_ms),
        # Per 100 intervals, of which an unbroken series has one more than it has differences.
        "pnn50_pct": 100 * _mean(np.abs(change_ms) > 50) * pairs / (pairs + 1),
        "sd1_ms": _sd(change_ms) / np.sqrt(2),
        "sd2_ms": _sd(later_ms + earlier_ms) / np.sqrt(2),
        "lf_ms2": _band_power_ms2(time_s, interval_ms, LF_HZ, LF_MIN_S),
        "hf_ms2": _band_power_ms2(time_s, interval_ms, HF_HZ, HF_MIN_S),
    }


def _band_power_ms2(
    time_s: Floats, interval_ms: Floats, band_hz: tuple[float, float], min_duration_s: float
) -> Floats:
    """The power in a band by Welch's method, over every unbroken stretch that is long enough."""
    powers_ms2, lengths = [], []
    for steps in true_runs(np.diff(time_s) <= _MAX_BRIDGED_S):
        run = slice(steps.start, steps.stop + 1)
        even_s = np.arange(time_s[run][0], time_s[run][-1], 1 / _EVEN_HZ)
        # A recording of exactly the least duration lacks a beat or two at either end.
        if len(even_s) < (min_duration_s - _MAX_BRIDGED_S) * _EVEN_HZ:
            continue
        draws_at_once = max(1, _SAMPLES_AT_ONCE // len(even_s))
        of_run = []
        for first in range(0, len(interval_ms), draws_at_once):
            some_ms = interval_ms[first : first + draws_at_once, run]
            even_ms = scipy.interpolate.CubicSpline(time_s[run], some_ms, axis=1)(even_s)
            of_run.append(_welch_power_ms2(even_ms, band_hz))
        powers_ms2.append(np.concatenate(of_run))
        lengths.append(len(even_s))
    if not lengths:
        return np.full(len(interval_ms), np.nan)
    return np.asarray(np.average(powers_ms2, axis=0, weights=lengths))


def _welch_power_ms2(even_ms: Floats, band_hz: tuple[float, float]) -> Floats:
    """The power in a band of each row of evenly resampled intervals."""
    samples = even_ms.shape[1]
    segment = min(samples, round(LF_MIN_S * _EVEN_HZ))
    # Segments overlap by a half, or by slightly more so that the last reaches the end.
    hops = -(-2 * (samples - segment) // segment)
    hop = (samples - segment) // hops if hops else segment
    frequency_hz, density = scipy.signal.welch(
        even_ms, _EVEN_HZ, "hann", segment, segment - hop, nfft=4096, detrend="linear"
    )
    inside = (frequency_hz >= band_hz[0]) & (frequency_hz < band_hz[1])
    return np.asarray(density[:, inside].sum(axis=1) * frequency_hz[1])


def _mean(values: Floats | Bools) -> Floats:
    return np.asarray(values.mean(axis=1) if values.size else np.full(len(values), np.nan))


def _sd(values: Floats) -> Floats:
    enough = values.shape[1] > 1
    return np.asarray(values.std(axis=1, ddof=1) if enough else np.full(len(values), np.nan))
