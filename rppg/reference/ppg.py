"""Rates and beats of a contact PPG.

First a guide rate is tracked through 10 s windows, which tells the fundamental from its harmonics.
The guide rate then steers the beat tracker, and the band-pass filter whose output gives the
spectral peak in the study's own windows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from rppg.arrays import Complexes, Floats, Ints, divide, true_runs
from rppg.beats.series import BeatSeries
from rppg.beats.tracker import track_beats
from rppg.dsp.filters import (
    MAX_SHARE_OF_FS,
    band_pass,
    refine_peaks,
    running_median,
    standardise,
    tracking_band_pass,
)
from rppg.dsp.spectrum import STEP_BPM, Spectra, best_path, fourier, rate_grid_bpm
from rppg.dsp.windows import Windows
from rppg.reference.waveform import Waveform
from schemas.analysis import Analysis, Band

_GUIDE_WINDOW_S = 10.0
_GUIDE_PENALTY_PER_BPM = 0.05
_PEAK_PENALTY_PER_BPM = 0.2
_HARMONICS = (2, 3)
# Harmonics add to a candidate's score only up to this multiple of its own amplitude. Half of the
# true rate has no peak, and so gains nothing from the true rate as its harmonic.
_MAX_HARMONIC_RATIO = 3.0
# Pass bands, in multiples of the guide rate.
_FUNDAMENTAL = (0.5, 1.5)
_WHOLE_BEAT = (0.6, 3.6)
# The limit of the fundamental's amplitude, as a multiple of its running median.
_MAX_AMPLITUDE_RATIO = 1.5
_SAMPLES_AT_ONCE = 1 << 18
# Where the slope is sampled around each crest, in beats.
_AROUND_CREST = np.linspace(-0.5, 0.5, 24, endpoint=False)
# Where a beat's shape is sampled, in beats: its interval and half of each neighbour.
_SHAPE_BEATS = np.linspace(-1.5, 0.5, 32)
_SHAPE_NEIGHBOURS = 9


@dataclass(frozen=True)
class Ppg:
    """The result of analysing a PPG."""

    waveform: Waveform
    guide_bpm: Floats  # per sample
    fundamental: Complexes  # per sample
    beats: BeatSeries
    template_correlation: Floats  # of each beat with its neighbours, from 0 to 1
    miscount_chance: Floats  # of each interval

    def peak_bpm(self, windows: Windows) -> Floats:
        """The fundamental's spectral peak in each window, tracked from window to window."""
        fs_hz = self.waveform.fs_hz
        band = Band(low_bpm=0.6 * self.guide_bpm.min(), high_bpm=1.4 * self.guide_bpm.max())
        # The longer the window, the narrower its peaks.
        rate_bpm = rate_grid_bpm(band, min(STEP_BPM, 15 / windows.length_s))
        penalty = _PEAK_PENALTY_PER_BPM * (rate_bpm[1] - rate_bpm[0]) / windows.hop_s
        pulse = np.where(self.waveform.valid, self.fundamental, 0)
        peaks_bpm = [np.empty(0)]
        for part in _batches(windows, fs_hz):
            power = _amplitudes(pulse, fs_hz, part, rate_bpm, self.waveform.start_s) ** 2
            share = divide(power, power.max(axis=1, keepdims=True))
            is_peak = power == scipy.ndimage.maximum_filter1d(power, 3)
            path = best_path(np.where(is_peak, np.log(share + 1e-9), -1e6), penalty)
            peaks_bpm.append(Spectra(rate_bpm, power).refine(path))
        return np.concatenate(peaks_bpm)


def analyse_ppg(waveform: Waveform, band: Band) -> Ppg:
    """Find the guide rate, then the beats (timed by their upstrokes) and their quality."""
    values, fs_hz, high_hz = waveform.values, waveform.fs_hz, 2.5 * band.high_hz
    in_band = band_pass(values, fs_hz, 0.85 * band.low_hz, high_hz) * waveform.valid
    guide_bpm = _follow_rate(in_band, fs_hz, band)
    # A steep filter would bend the first and the last beats of a slow pulse.
    pulse = band_pass(values, fs_hz, 0.5 * band.low_hz, high_hz, order=1) * waveform.valid
    fundamental = tracking_band_pass(pulse, fs_hz, guide_bpm, *_FUNDAMENTAL)
    whole_beats = tracking_band_pass(pulse, fs_hz, guide_bpm, *_WHOLE_BEAT).real
    found = [np.empty((3, 0))]
    for run in true_runs(waveform.valid):
        time_s = np.arange(run.stop - run.start) / fs_hz
        tracked = track_beats(time_s, pulse[run], guide_bpm[run], count_only=True)
        if len(upstrokes := _upstrokes(whole_beats[run], fs_hz * tracked.time_s)) > 1:
            ending = np.searchsorted(fs_hz * tracked.time_s, upstrokes - np.gradient(upstrokes) / 2)
            miscount = np.nan_to_num(tracked.miscount_chance.take(ending, mode="clip"))
            template_correlation = _template_correlation(whole_beats[run], upstrokes)
            found.append(np.array([run.start + upstrokes, template_correlation, miscount]))
    upstrokes, template_correlation, miscount = np.hstack(found)
    return Ppg(
        waveform,
        guide_bpm,
        _amplitude_limited(fundamental, fs_hz),
        waveform.beats(upstrokes),
        template_correlation,
        miscount,
    )


def _amplitude_limited(fundamental: Complexes, fs_hz: float) -> Complexes:
    """Limit the amplitude, so that one movement of the sensor cannot dominate a spectrum."""
    amplitude = np.abs(fundamental)
    seconds = np.arange(0, len(amplitude), round(fs_hz))
    usual = running_median(amplitude[seconds], 15)
    cap = _MAX_AMPLITUDE_RATIO * np.interp(np.arange(len(amplitude)), seconds, usual)
    capped: Complexes = fundamental * np.minimum(divide(cap, amplitude), 1)
    return capped


def _batches(windows: Windows, fs_hz: float) -> Iterator[Windows]:
    """The windows in batches, to bound memory."""
    count = max(1, int(_SAMPLES_AT_ONCE / (max(windows.length_s, 10) * fs_hz)))
    return (windows[first : first + count] for first in range(0, len(windows), count))


def _amplitudes(
    signal: NDArray[Any], fs_hz: float, windows: Windows, rate_bpm: Floats, start_s: float = 0.0
) -> Floats:
    """The Hann-tapered amplitude spectrum of each window, as (window, rate)."""
    segments = signal[windows.indices(len(signal), fs_hz, start_s)]
    taper = scipy.signal.get_window("hann", segments.shape[1])
    return np.abs(fourier(segments * taper, fs_hz, rate_bpm))


def _follow_rate(pulse: Floats, fs_hz: float, band: Band) -> Floats:
    """The guide rate at each sample: the Viterbi path through the windows' harmonic scores."""
    duration_s = len(pulse) / fs_hz
    length_s = _GUIDE_WINDOW_S if duration_s > _GUIDE_WINDOW_S else None
    windows = Windows.over(duration_s, Analysis(window_s=length_s))
    visible_bpm = int(60 * MAX_SHARE_OF_FS * fs_hz)
    candidates_bpm = np.arange(int(band.low_bpm), int(min(band.high_bpm, visible_bpm)) + 1)
    # Normalise by the 3 s RMS, so that a baseline swing or movement cannot dominate a window.
    level = np.sqrt(np.abs(scipy.ndimage.uniform_filter1d(pulse**2, round(3 * fs_hz))))
    amplitude_normalised = divide(pulse, level + 1e-3 * level.mean())
    scores = []
    for part in _batches(windows, fs_hz):
        # One bin per bpm, from 0.
        rate_bpm = np.arange(min(max(_HARMONICS) * candidates_bpm[-1], visible_bpm) + 1.0)
        amplitude = _amplitudes(amplitude_normalised, fs_hz, part, rate_bpm)
        scores.append(_harmonic_score(amplitude, candidates_bpm, windows.length_s))
    path = best_path(np.concatenate(scores), _GUIDE_PENALTY_PER_BPM)
    return np.interp(np.arange(len(pulse)) / fs_hz, windows.centre_s, candidates_bpm[path])


def _harmonic_score(amplitude: Floats, candidates_bpm: Ints, length_s: float) -> Floats:
    """The log score of each candidate rate, as (window, candidate).

    A score is the height of the candidate's spectral peak above the background, plus those of its
    harmonics. `amplitude` has one bin for each bpm.
    """
    lobe_bpm = round(6 * 60 / length_s)
    peaks = amplitude - scipy.ndimage.grey_opening(amplitude, size=(1, lobe_bpm))
    peaks = np.pad(peaks, ((0, 0), (0, 1)))
    fundamental = peaks[:, candidates_bpm]
    support = sum(peaks.take(k * candidates_bpm, axis=1, mode="clip") for k in _HARMONICS)
    score = fundamental + np.minimum(support, _MAX_HARMONIC_RATIO * fundamental)
    log_score: Floats = np.log(divide(score, score.max(axis=1, keepdims=True)) + 0.02)
    return log_score


def _upstrokes(pulse: Floats, crests: Floats) -> Floats:
    """The steepest point of each beat, in fractional samples, in either polarity of the sensor."""
    if len(crests) < 2:
        return np.empty(0)
    slope = np.gradient(pulse)
    # The beats at either end may have their upstroke within the signal, and their crest beyond.
    crests = np.pad(crests, 1, "reflect", reflect_type="odd")
    numbers = np.arange(len(crests))
    around_crests = np.interp(numbers[:, None] + _AROUND_CREST, numbers, crests)
    around = np.interp(around_crests, np.arange(len(slope)), slope)
    mean_slope = standardise(around[1:-1], axis=1).mean(axis=0)
    # The systolic rise is steeper than the decay. A symmetric wave is taken to be upright.
    if -mean_slope.min() > 1.15 * mean_slope.max():
        slope, mean_slope = -slope, -mean_slope
    centres = np.round(around_crests[:, mean_slope.argmax()]).astype(np.intp)
    half_width = np.ceil(0.2 * np.gradient(crests))[:, None]
    offsets = np.arange(-int(half_width.max()), int(half_width.max()) + 1)
    nearby = slope.take(centres[:, None] + offsets, mode="clip")
    steepest = (
        centres + offsets[np.where(np.abs(offsets) <= half_width, nearby, -np.inf).argmax(axis=1)]
    )
    inside = (np.minimum(steepest, centres) > 1) & (np.maximum(steepest, centres) < len(slope) - 2)
    return refine_peaks(slope, np.unique(steepest[inside]))


def _template_correlation(pulse: Floats, upstrokes: Floats) -> Floats:
    """The correlation of each beat with the mean of its neighbours (Orphanidou et al., 2015).

    Each is stretched to one length first, so that an uneven rhythm is not taken for noise.
    """
    if len(upstrokes) < 5:
        return np.zeros(len(upstrokes))
    numbers = np.arange(len(upstrokes))
    positions = np.interp(numbers[2:-1, None] + _SHAPE_BEATS, numbers, upstrokes)
    shapes = standardise(np.interp(positions, np.arange(len(pulse)), pulse), axis=1)
    around = scipy.ndimage.convolve1d(shapes, np.ones(_SHAPE_NEIGHBOURS), axis=0, mode="constant")
    correlation = (shapes * standardise(around - shapes, axis=1)).mean(axis=1)
    return np.pad(np.clip(correlation, 0, 1), (2, 1), mode="edge")
