"""The beats of an estimate, their variability and breathing, beside those of the reference."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rppg.arrays import Bools, Floats
from rppg.beats import breathing
from rppg.beats.series import BeatSeries
from rppg.beats.variability import VariabilityMetrics, metrics_by_draw, variability_metrics
from rppg.dsp.windows import Windows
from rppg.estimation import Estimate
from rppg.evaluation.metrics import finite_mean
from schemas.analysis import Analysis

# Whether each stretch, given by its start and its end, is to be used.
Keep = Callable[[Floats, Floats], Bools]

# An interval is reliable up to this standard error: about one frame, and the RMSSD of many adults.
_RELIABLE_NOISE_S = 0.04
# An interval counts as one heartbeat from this probability, and a metric needs this share of such.
_MIN_CERTAINTY = 0.8
# The least time that those intervals must cover for the mean interval, and for the other metrics.
_MIN_MEAN_DURATION_S, MIN_SPREAD_DURATION_S = 8.0, 25.0
# The largest mean noise of the unsmoothed intervals at which slow variability (SDNN, SD2, LF) and
# fast variability (the rest) are reliable. Up to these, simulated errors are a few milliseconds.
_MAX_SLOW_NOISE_S, _MAX_FAST_NOISE_S = 0.06, 0.035


@dataclass(frozen=True)
class Beats:
    """Each beat with the interval that it ends, which is NaN after a gap or if it is not normal."""

    time_s: Floats
    interval_ms: Floats
    reference_interval_ms: Floats
    reliable: Bools
    timing_noise_ms: Floats


@dataclass(frozen=True)
class Variability(VariabilityMetrics):
    """A row of the `variability` table. The video's metrics are posterior medians."""

    beats: int
    interval_mae_ms: float
    timing_noise_ms: float
    mean_interval_reliable: bool
    reliable: bool  # SDNN and SD2
    rmssd_reliable: bool  # and SDSD, pNN50 and SD1
    lf_reliable: bool
    hf_reliable: bool
    reference_mean_interval_ms: float
    reference_sdnn_ms: float
    reference_rmssd_ms: float
    reference_sdsd_ms: float
    reference_pnn50_pct: float
    reference_sd1_ms: float
    reference_sd2_ms: float
    reference_lf_ms2: float
    reference_hf_ms2: float
    # The ends of 95% intervals.
    sdnn_low_ms: float
    sdnn_high_ms: float
    rmssd_low_ms: float
    rmssd_high_ms: float
    hf_low_ms2: float
    hf_high_ms2: float


def measure_beats(
    estimate: Estimate, beats_of_reference: BeatSeries | None, keep: Keep | None = None
) -> tuple[Beats, Variability]:
    """The beats within the stretches to `keep`, and their variability.

    The reference only scores the beats, and has no part in finding them.
    """
    found = estimate.beats
    normal = _kept(found.normal(), keep)
    reference = (beats_of_reference or BeatSeries.at(np.empty(0))).normal()
    paired_s = _paired_intervals_s(found, reference)
    counted = _is_one_heartbeat(estimate) & np.isfinite(normal.interval_s)
    reliable = counted & (found.noise_s <= _RELIABLE_NOISE_S)
    shown = np.full(len(reliable), True) if keep is None else keep(found.time_s, found.time_s)
    beats = Beats(
        found.time_s[shown],
        1000 * normal.interval_s[shown],
        1000 * paired_s[shown],
        reliable[shown],
        1000 * found.noise_s[shown],
    )

    # The reference counts for as long as the video shows beats.
    reference = _kept(reference, keep)
    during = _interval_at(reference.time_s - reference.interval_s / 2, found)[0]
    theirs = variability_metrics(reference.keeping(np.isfinite(during)))
    noise_ms = math.sqrt(finite_mean(beats.timing_noise_ms[np.isfinite(beats.interval_ms)] ** 2))
    metrics = _posterior_metrics(normal, found.interval_draws_s)
    flags = _flags(normal, counted, found.measurement_noise_s)
    for band in ("lf", "hf"):
        flags[f"{band}_reliable"] &= math.isfinite(metrics[f"{band}_ms2"])
    return beats, Variability(
        **metrics,
        beats=len(beats.time_s),
        interval_mae_ms=1000 * finite_mean(np.abs(normal.interval_s - paired_s)),
        timing_noise_ms=noise_ms,
        **flags,
        **{f"reference_{name}": value for name, value in asdict(theirs).items()},
    )


def measure_breathing(
    estimate: Estimate, keep: Keep | None = None, span_s: tuple[float, float] | None = None
) -> breathing.Breathing:
    """The breathing rate in consecutive windows that tile `span_s`, by default the recording."""
    analysis = Analysis(window_s=breathing.WINDOW_S, hop_s=breathing.WINDOW_S)
    first_s, last_s = span_s or (float(estimate.windows.start_s[0]), estimate.end_s)
    windows = Windows.over(min(last_s, estimate.end_s) - first_s, analysis, first_s)
    return breathing.breathing_in(
        windows if keep is None else windows[keep(windows.start_s, windows.end_s)],
        estimate.beats.normal().keeping(_is_one_heartbeat(estimate)),
        estimate.time_s,
        estimate.pulse,
        estimate.head_height,
    )


def _kept(beats: BeatSeries, keep: Keep | None) -> BeatSeries:
    if keep is None:
        return beats
    return beats.keeping(keep(beats.time_s - np.nan_to_num(beats.interval_s), beats.time_s))


def _is_one_heartbeat(estimate: Estimate) -> Bools:
    """For each interval, whether the rate is reliable there and a miscount is unlikely."""
    beats = estimate.beats
    reliable = np.interp(beats.time_s, estimate.windows.centre_s, estimate.rates.reliable) > 0.5
    return np.asarray(reliable & (beats.miscount_chance <= 1 - _MIN_CERTAINTY))


def _posterior_metrics(normal: BeatSeries, interval_draws_s: Floats | None) -> dict[str, Any]:
    """Each metric's posterior median, and the 95% intervals of SDNN, RMSSD and HF.

    The posterior mean of the intervals is smoother than the true intervals, so metrics of that mean
    would be too low. An estimate that release 0.2 stored has no draws, and gets no intervals.
    """
    draws_s = normal.interval_s[None] if interval_draws_s is None else interval_draws_s
    draws = metrics_by_draw(normal, draws_s)
    metrics = {name: float(np.median(values)) for name, values in draws.items()}
    for metric, unit in (("sdnn", "ms"), ("rmssd", "ms"), ("hf", "ms2")):
        ends = np.quantile(draws[f"{metric}_{unit}"], [0.025, 0.975])
        for end, value in zip(("low", "high"), ends, strict=True):
            metrics[f"{metric}_{end}_{unit}"] = float(value) if len(draws_s) > 1 else math.nan
    return metrics


def _flags(normal: BeatSeries, counted: Bools, noise_s: Floats | None) -> dict[str, bool]:
    """Which metrics are reliable, from the count of the beats and their measurement noise.

    No flag depends on a metric's value, since filtering on such a flag would bias a comparison.
    """
    known = np.isfinite(normal.interval_s)
    mostly_counted = known.any() and counted[known].mean() >= _MIN_CERTAINTY
    counted_s = normal.interval_s[counted].sum() if mostly_counted else 0.0
    usual_noise_s = math.inf
    if noise_s is not None and counted_s >= MIN_SPREAD_DURATION_S:
        usual_noise_s = float(np.mean(noise_s[known]))
    slow, fast = usual_noise_s <= _MAX_SLOW_NOISE_S, usual_noise_s <= _MAX_FAST_NOISE_S
    return {
        "mean_interval_reliable": bool(counted_s >= _MIN_MEAN_DURATION_S),
        "reliable": slow,
        "rmssd_reliable": fast,
        "lf_reliable": slow,
        "hf_reliable": fast,
    }


def _paired_intervals_s(beats: BeatSeries, reference: BeatSeries) -> Floats:
    """The reference's interval at the middle of each of ours, once the delay is taken out.

    The pulse reaches face and finger at different times, and cameras and sensors add their own
    lag. The phase gives that delay up to a whole beat; the closer match says which side leads.
    """
    middles_s = beats.time_s - beats.interval_s / 2
    length_s, place = _interval_at(middles_s, reference)
    if not (known := np.isfinite(place)).any():
        return length_s
    turn = np.angle(np.exp(2j * np.pi * (place[known] - 0.5)).mean()) / (2 * np.pi) % 1
    options_s = [
        _interval_at(middles_s - delay * np.median(length_s[known]), reference)[0]
        for delay in (turn, turn - 1)
    ]
    errors_s = [finite_mean(np.abs(beats.interval_s - option_s)) for option_s in options_s]
    return options_s[np.nan_to_num(errors_s, nan=np.inf).argmin()]


def _interval_at(time_s: Floats, beats: BeatSeries) -> tuple[Floats, Floats]:
    """The length of the interval that holds each time, and the share of it that has passed."""
    ending = np.searchsorted(beats.time_s, time_s)
    end_s, length_s = (np.append(v, np.nan)[ending] for v in (beats.time_s, beats.interval_s))
    place = 1 - (end_s - time_s) / length_s
    return np.where(place >= 0, length_s, np.nan), np.where(place >= 0, place, np.nan)
