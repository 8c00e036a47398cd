"""R peaks of an ECG of either polarity, after Pan and Tompkins (1985)."""

import numpy as np
import scipy

from rppg.arrays import Bools, Floats, Ints, divide
from rppg.beats.series import BeatSeries
from rppg.dsp.filters import band_pass, moving_mean, refine_peaks, running_median
from rppg.reference.waveform import Waveform
from schemas.analysis import Band

# Below this contrast (see `_contrast`), QRS complexes cannot be told from noise.
MIN_CONTRAST = 0.65
# The pass band of the QRS detector. T waves have little power at these frequencies.
_QRS_HZ = (10.0, 30.0)
_QRS_S = 0.08
_T_WAVE_WITHIN_S = 0.42
# Detection thresholds, as shares of the local height of a QRS complex.
_THRESHOLD = 0.4
_SEARCH_BACK_THRESHOLD = 0.15
# A peak this many times the median height of this many beats is an electrode artefact.
_ARTEFACT_HEIGHT, _MEDIAN_BEATS = 2.5, 301


def analyse_ecg(waveform: Waveform, band: Band) -> tuple[BeatSeries, Floats]:
    """The beats, and the contrast of each with the signal between beats, from 0 to 1."""
    fs_hz = waveform.fs_hz
    low_hz = min(_QRS_HZ[0], fs_hz / 4)
    qrs = band_pass(waveform.values, fs_hz, low_hz, _QRS_HZ[1]) * waveform.valid
    envelope = np.sqrt(np.abs(moving_mean(qrs**2, round(_QRS_S * fs_hz))))
    peaks = _complexes(envelope, fs_hz, band)
    contrast = _contrast(envelope, peaks)
    beats = waveform.beats(_r_peaks(waveform, peaks))
    return beats.keeping(~_is_artefact(envelope[peaks], contrast)), contrast


def _complexes(envelope: Floats, fs_hz: float, band: Band) -> Ints:
    """The sample indices of the QRS complexes: peaks of the envelope, less the T waves."""
    refractory = max(1, round(0.8 * fs_hz / band.high_hz))
    candidates = scipy.signal.find_peaks(envelope, distance=refractory)[0]
    # Each block holds at least one beat, so the median of their maxima is a beat's height.
    starts = np.arange(0, len(envelope), round(fs_hz / band.low_hz))
    maxima = np.maximum.reduceat(envelope, starts)
    usual = running_median(np.where(maxima > 0, maxima, np.nan), 5)
    height = divide(envelope[candidates], usual[np.searchsorted(starts, candidates, "right") - 1])
    follows_closely = np.diff(candidates, prepend=-np.inf) < _T_WAVE_WITHIN_S * fs_hz
    is_t_wave = follows_closely & (height < 0.6 * np.roll(height, 1))
    found = candidates[(height > _THRESHOLD) & ~is_t_wave]
    return _search_back(found, candidates[height > _SEARCH_BACK_THRESHOLD], envelope)


def _search_back(found: Ints, weak: Ints, envelope: Floats) -> Ints:
    """Add the best weak complex wherever an interval has room for a missed beat."""
    usual = running_median(np.diff(found).astype(float), 9)
    added = []
    for gap in np.flatnonzero(np.diff(found) > 1.6 * usual):
        margin = 0.7 * usual[gap]
        inside = weak[slice(*np.searchsorted(weak, [found[gap] + margin, found[gap + 1] - margin]))]
        if len(inside):
            added.append(inside[envelope[inside].argmax()])
    return np.union1d(found, np.array(added, dtype=np.intp))


def _r_peaks(waveform: Waveform, complexes: Ints) -> Floats:
    """The R peak of each complex, in fractional samples, in the polarity of most complexes."""
    if not len(complexes):
        return np.empty(0)
    ecg = band_pass(waveform.values, waveform.fs_hz, 3.0, 40.0, order=2)
    half_width = max(1, round(0.06 * waveform.fs_hz))
    nearby = ecg.take(complexes[:, None] + np.arange(-half_width, half_width + 1), mode="clip")
    sign = 1 if np.median(nearby.max(axis=1) + nearby.min(axis=1)) >= 0 else -1
    return refine_peaks(sign * ecg, complexes - half_width + (sign * nearby).argmax(axis=1))


def _is_artefact(height: Floats, contrast: Floats) -> Bools:
    """Whether each interval lies next to a burst, which adds a false beat and hides true ones."""
    usual = running_median(np.where(contrast >= MIN_CONTRAST, height, np.nan), _MEDIAN_BEATS)
    if not (known := np.flatnonzero(np.isfinite(usual))).size:
        return np.zeros(len(height), dtype=bool)
    is_burst = height > _ARTEFACT_HEIGHT * np.interp(np.arange(len(height)), known, usual[known])
    return np.asarray(scipy.ndimage.binary_dilation(is_burst, [1, 1, 1, 1, 0]))


def _contrast(envelope: Floats, complexes: Ints) -> Floats:
    """For each interval, 1 less the ratio of the envelope between its beats to that at them."""
    if len(complexes) < 2:
        return np.zeros(len(complexes))
    shares = np.linspace(0.25, 0.75, 9)
    between = np.round(complexes[:-1, None] + np.diff(complexes)[:, None] * shares).astype(np.intp)
    height = np.sqrt(envelope[complexes[:-1]] * envelope[complexes[1:]])
    floor = np.median(envelope[between], axis=1)
    return np.pad(np.clip(1 - divide(floor, height), 0, 1), (1, 0), mode="edge")
