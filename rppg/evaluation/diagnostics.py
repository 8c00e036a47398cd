"""The data of a recording's diagnostic figures: spectrogram, head motion and SNR by region."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rppg.arrays import Bools, Floats, Ints, divide
from rppg.dsp.filters import detrend
from rppg.dsp.resampling import frame_rate_hz, resample
from rppg.dsp.spectrum import power_spectra
from rppg.dsp.windows import Windows
from rppg.estimation import MIN_FACE_SHARE, Estimate
from rppg.evaluation.metrics import snr_db
from rppg.evaluation.timeline import Stretch, Timeline
from rppg.traces import MOTION, Traces
from schemas.analysis import Analysis, Band
from schemas.recording import Span

_WINDOW_S = 10.0
# Limits on a figure's resolution, which bound the cost of long recordings.
_MAX_COLUMNS = 400
_MAX_MAP_WINDOWS = 16
_MIN_STEP_S = 0.25
_MIN_SAMPLES = 8


@dataclass(frozen=True)
class Spectrogram:
    time_s: Floats
    rate_bpm: Floats
    power: Floats  # (time, rate), relative to each time's peak; NaN without a face


@dataclass(frozen=True)
class Activity:
    """Over time: the share of frames with a face and, where it was tracked, the head's speed."""

    time_s: Floats
    face_share: Floats
    shift_pct_per_s: Floats | None = None  # of the face's width
    turn_deg_per_s: Floats | None = None


@dataclass(frozen=True)
class Tiles:
    """Regions as equal rectangles, in coordinates from 0 to 1 across and down the face."""

    centres: Floats  # (region, xy)
    width: float
    height: float
    on_face: bool  # False if the regions' positions are unknown and they are laid out in rows


def without_exclusions(estimate: Estimate, timeline: Timeline) -> Estimate:
    """The estimate with NaN for the waveform and rates that overlap an excluded stretch."""
    kept, rates = timeline.keeps(estimate.windows.start_s, estimate.windows.end_s), estimate.rates
    columns = rates.columns()
    blanked = {
        name: np.where(kept, columns[name], np.nan)
        for name in ("hr_bpm", "hr_low_bpm", "hr_high_bpm", "quality")
    }
    return replace(
        estimate,
        rates=replace(rates, **blanked, reliable=rates.reliable & kept),
        pulse=np.where(timeline.keeps(estimate.time_s, estimate.time_s), estimate.pulse, np.nan),
    )


def spectrogram(estimate: Estimate, band: Band) -> Spectrogram:
    """The waveform's power in sliding windows, within the band."""
    duration_s = len(estimate.pulse) / estimate.fs_hz
    window_s = min(_WINDOW_S, duration_s)
    windows = _sliding(duration_s + window_s, window_s)
    # Half a window of zeros at each end lets the picture span the whole recording.
    padded = np.pad(estimate.pulse, round(window_s / 2 * estimate.fs_hz))
    segments = padded[windows.indices(len(padded), estimate.fs_hz)]
    visible = Band(low_bpm=band.low_bpm, high_bpm=min(band.high_bpm, 30 * estimate.fs_hz))
    spectra = power_spectra(np.nan_to_num(segments), estimate.fs_hz, visible)
    power = divide(spectra.power, spectra.power.max(axis=1, keepdims=True))
    power[np.isfinite(segments).mean(axis=1) < MIN_FACE_SHARE] = np.nan
    return Spectrogram(estimate.start_s + windows.start_s, spectra.rate_bpm, power)


def activity(traces: Traces) -> Activity:
    """Face coverage and head speed, averaged in bins of at least a second."""
    time_s, duration_s = traces.time_s, float(np.ptp(traces.time_s))
    bins = _sliding(duration_s, max(1.0, duration_s / _MAX_COLUMNS), float(time_s[0]))
    face_share = np.nan_to_num(bins.means(time_s, traces.valid.astype(np.float64)))
    if traces.motion is None:
        return Activity(bins.centre_s, face_share)
    pose = np.where(traces.valid[:, None], traces.motion, np.nan)
    velocity = np.diff(pose, axis=0) / np.diff(time_s)[:, None]

    def speed(*axes: str) -> Floats:
        along = velocity[:, [MOTION.index(axis) for axis in axes]]
        return bins.means(time_s[1:], np.linalg.norm(along, axis=1))

    turn_rad_per_s = speed("roll_rad", "yaw_rad", "pitch_rad")
    return Activity(bins.centre_s, face_share, 100 * speed("x", "y"), np.degrees(turn_rad_per_s))


def region_snr_db(traces: Traces, windows: Windows, rate_bpm: Floats, band: Band) -> Floats:
    """Each region's SNR at the windows' rates, in green or infrared; NaN if it was not seen."""
    fs_hz = frame_rate_hz(traces.time_s)
    total_db, counts = np.zeros((2, traces.values.shape[1]))
    for window in _subsample(np.flatnonzero(np.isfinite(rate_bpm)), _MAX_MAP_WINDOWS):
        span_s = windows.start_s[window], windows.end_s[window]
        part = traces.between(span_s)
        frames_seen = (np.isfinite(part.values).all(axis=2) & part.valid[:, None]).sum(axis=0)
        seen = np.flatnonzero(frames_seen >= max(_MIN_SAMPLES, MIN_FACE_SHARE * len(part.valid)))
        if not len(seen):
            continue
        part = replace(part, values=part.values[:, seen], geometry=part.geometry[seen])
        clip = resample(part, fs_hz, range(round(span_s[0] * fs_hz), round(span_s[1] * fs_hz)))
        pulses = detrend(clip.green_or_mono, fs_hz).T
        ratio_db = snr_db(pulses, fs_hz, np.full(len(seen), rate_bpm[window]), band)
        total_db[seen] += np.nan_to_num(ratio_db)
        counts[seen] += np.isfinite(ratio_db)
    mean_db: Floats = total_db / np.where(counts > 0, counts, np.nan)
    return mean_db


def tiles(geometry: Floats) -> Tiles:
    """A rectangle for each region: at its place on the face if that is known, else in a grid."""
    centres = geometry[:, :2]
    if np.isfinite(centres).all() and np.ptp(centres, axis=0).all():
        across, down = np.abs(centres[:, None] - centres).T
        width, height = _spacing(across, down), _spacing(down, across)
        return Tiles(centres, width or height, height or width, on_face=True)
    side = math.ceil(math.sqrt(len(centres)))
    row, column = np.divmod(np.arange(len(centres)), side)
    return Tiles((np.column_stack([column, row]) + 0.5) / side, 1 / side, 1 / side, on_face=False)


def widest_clear_span_s(span_s: Span, exclusions: Sequence[Stretch]) -> Span:
    """The longest part of the span that no exclusion touches."""
    (start_s, end_s), parts = span_s, []
    for _, first_s, last_s in sorted(exclusions, key=lambda each: each.start_s):
        parts.append((start_s, min(first_s, end_s)))
        start_s = max(start_s, last_s)
    return max([*parts, (start_s, end_s)], key=lambda part: part[1] - part[0])


def typical_span_s(estimate: Estimate, preferred: Bools | bool = True) -> Span:
    """The ten seconds in the middle of the window of median quality.

    The window is one of the `preferred`, if any of those has a rate.
    """
    has_rate = np.isfinite(estimate.rates.hr_bpm)
    rated = np.flatnonzero(has_rate & preferred if (has_rate & preferred).any() else has_rate)
    by_quality = rated[np.argsort(estimate.rates.quality[rated], kind="stable")]
    centre_s = estimate.windows.centre_s[by_quality[len(rated) // 2] if len(rated) else 0]
    latest_s = estimate.end_s - _WINDOW_S
    start_s = max(estimate.start_s, min(float(centre_s) - _WINDOW_S / 2, latest_s))
    return start_s, min(start_s + _WINDOW_S, estimate.end_s)


def envelope(time_s: Floats, signal: Floats, points: int = 10 * _MAX_COLUMNS) -> Floats:
    """(time and value, point): a long signal thinned to the extremes that a plot would show."""
    step = len(signal) // (points // 2)
    if step <= 2:
        return np.stack([time_s, signal])
    starts = np.arange(0, len(signal), step)
    extremes = np.column_stack([np.fmin.reduceat(signal, starts), np.fmax.reduceat(signal, starts)])
    return np.stack([np.repeat(time_s[starts], 2), extremes.ravel()])


def _sliding(duration_s: float, window_s: float, first_s: float = 0.0) -> Windows:
    """Windows with a hop that gives at most `_MAX_COLUMNS` of them."""
    hop_s = max(_MIN_STEP_S, duration_s / _MAX_COLUMNS)
    return Windows.over(duration_s, Analysis(window_s=window_s, hop_s=hop_s), first_s)


def _subsample(indices: Ints, most: int) -> Ints:
    """At most `most` of the indices, evenly spaced."""
    return indices[:: max(1, math.ceil(len(indices) / most))]


def _spacing(along: Floats, sideways: Floats) -> float:
    """The median distance to the nearest neighbour along one axis, or 0 if there is none.

    Both arguments are (region, region) distances: along that axis, and along the other.
    """
    nearest = np.where(along > sideways, along, np.inf).min(axis=1)
    return float(np.median(nearest[np.isfinite(nearest)])) if np.isfinite(nearest).any() else 0.0
