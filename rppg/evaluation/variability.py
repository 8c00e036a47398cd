"""The beats of an estimate, their variability and breathing, beside those of the reference."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np

from rppg.arrays import Bools, Floats
from rppg.beats import breathing
from rppg.beats.series import BeatSeries
from rppg.beats.variability import HF_HZ, LF_HZ, VariabilityMetrics, variability_metrics
from rppg.dsp.windows import Windows
from rppg.estimation import Estimate
from rppg.evaluation.metrics import finite_mean
from schemas.analysis import Analysis

# Whether each stretch, given by its start and its end, is to be used.
Keep = Callable[[Floats, Floats], Bools]

# An interval is reliable up to this much noise: about one frame, and the RMSSD of many adults.
_RELIABLE_NOISE_S = 0.04
_MAX_MISCOUNT_CHANCE = 0.2
# Metrics are reliable only if this share of the intervals is, and they add up to so long.
_RELIABLE_SHARE = 0.8
_MEAN_DURATION_S, MIN_SPREAD_DURATION_S = 8.0, 25.0
# The noise may hide this share of a spread, or else this little.
_TOLERANCE, _NEGLIGIBLE_MS = 0.1, 3.0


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
    # The ends of 95% intervals; NaN where there is none.
    sdnn_low_ms: float = math.nan
    sdnn_high_ms: float = math.nan
    rmssd_low_ms: float = math.nan
    rmssd_high_ms: float = math.nan
    hf_low_ms2: float = math.nan
    hf_high_ms2: float = math.nan


def measure_beats(
    estimate: Estimate, beats_of_reference: BeatSeries | None, keep: Keep | None = None
) -> tuple[Beats, Variability]:
    """The reference only scores the beats: it has no part in finding them."""
    found = estimate.beats
    normal = _kept(found.normal(), keep)
    reference = (beats_of_reference or BeatSeries.at(np.empty(0))).normal()
    paired_s = _paired_intervals_s(found, reference)
    reliable = _trusted(estimate) & np.isfinite(normal.interval_s)
    reliable &= found.noise_s <= _RELIABLE_NOISE_S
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
    ours = variability_metrics(normal)
    noise_ms = math.sqrt(finite_mean(beats.timing_noise_ms[np.isfinite(beats.interval_ms)] ** 2))
    return beats, Variability(
        **asdict(ours),
        beats=len(beats.time_s),
        interval_mae_ms=1000 * finite_mean(np.abs(normal.interval_s - paired_s)),
        timing_noise_ms=noise_ms,
        **_flags(ours, beats, noise_ms),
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
        estimate.beats.normal().keeping(_trusted(estimate)),
        estimate.time_s,
        estimate.pulse,
        estimate.head_height,
    )


def _kept(beats: BeatSeries, keep: Keep | None) -> BeatSeries:
    if keep is None:
        return beats
    return beats.keeping(keep(beats.time_s - np.nan_to_num(beats.interval_s), beats.time_s))


def _trusted(estimate: Estimate) -> Bools:
    """Whether each interval is one heartbeat: the rate is reliable there, and the count sure."""
    beats = estimate.beats
    reliable = np.interp(beats.time_s, estimate.windows.centre_s, estimate.rates.reliable) > 0.5
    return np.asarray(reliable & (beats.miscount_chance <= _MAX_MISCOUNT_CHANCE))


def _flags(figures: VariabilityMetrics, beats: Beats, noise_ms: float) -> dict[str, bool]:
    """The variance that the noise may have added to each figure or hidden must be small."""
    known = np.isfinite(beats.interval_ms)
    most = known.any() and beats.reliable[known].mean() >= _RELIABLE_SHARE
    reliable_s = beats.interval_ms[beats.reliable].sum() / 1000 if most else 0.0

    def allows(variance_ms2: float, share_of_noise: float) -> bool:
        spread_ms = math.sqrt(variance_ms2)
        error_ms = math.sqrt(variance_ms2 + share_of_noise * noise_ms**2) - spread_ms
        is_small = error_ms <= _TOLERANCE * spread_ms or error_ms <= _NEGLIGIBLE_MS
        return bool(is_small and reliable_s >= MIN_SPREAD_DURATION_S)

    # The noise is taken to be even up to half the heart rate.
    share_per_hz = 2 * figures.mean_interval_ms / 1000
    return {
        "mean_interval_reliable": bool(reliable_s >= _MEAN_DURATION_S),
        "reliable": allows(figures.sdnn_ms**2, 1),
        # Two intervals share the error of the beat between them, with opposite signs.
        "rmssd_reliable": allows(figures.rmssd_ms**2, 3),
        "lf_reliable": allows(figures.lf_ms2, share_per_hz * (LF_HZ[1] - LF_HZ[0])),
        "hf_reliable": allows(figures.hf_ms2, share_per_hz * (HF_HZ[1] - HF_HZ[0])),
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
