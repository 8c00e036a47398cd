"""Following the rate of a waveform through time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from rppg.arrays import Complexes, Floats, Ints, divide
from rppg.dsp.filters import moving_mean, standardise, tracking_band_pass
from rppg.dsp.spectrum import Spectra, best_path, power_spectra
from rppg.dsp.windows import Windows
from rppg.methods.fused.signals import Passband
from schemas.analysis import Analysis

WINDOW_S = 10.0
# Below this share of a window's power, one rate is as unlikely as another.
NEGLIGIBLE_SHARE = 2e-3
_STEP_BPM = 1.0
_LEVEL_S = 2.0
_PEAK_HALF_WIDTH_BPM = 8.0
# The share of a disturbance's amplitude that may outlast its removal.
_LEAK = 0.03
_MAX_NOISE_SLOPE = 1.0
# A fundamental has this much of its harmonic's power, and of the noise's, in most nearby windows.
_FUNDAMENTAL_OVER_HARMONIC, _FUNDAMENTAL_OVER_NOISE, _NEARBY_WINDOWS = 0.4, 5.0, 15
# Of the filter that follows the ridge, over its rate.
RHYTHM_WIDTH = 0.3


class Waveform(NamedTuple):
    values: Floats
    # The disturbance that was taken out of the values, on their scale.
    removed: Floats
    # 1, or less while the whole face is in turmoil.
    calm: Floats

    def levelled(self, fs_hz: float) -> Floats:
        """With the same power for every calm beat."""
        power = np.abs(moving_mean(self.values**2, round(_LEVEL_S * fs_hz)))
        return self.calm * divide(self.values, np.sqrt(power + 0.01 * power.mean()))

    def undisturbed(self, fs_hz: float) -> Floats:
        """As `calm`, but also less while what was taken out is larger than the pulse."""
        power = np.abs(moving_mean(self.removed**2, round(_LEVEL_S * fs_hz)))
        return np.asarray(self.calm / np.sqrt(np.maximum(power, 1)))


def spectrogram(signal: Floats, passband: Passband) -> tuple[Windows, Spectra]:
    """In the method's own windows, whatever those of the study."""
    fs_hz = passband.fs_hz
    duration_s = len(signal) / fs_hz
    windows = Windows.over(duration_s, Analysis(window_s=min(WINDOW_S, duration_s)))
    segments = signal[windows.indices(len(signal), fs_hz)]
    return windows, power_spectra(segments, fs_hz, passband.band, step_bpm=_STEP_BPM)


@dataclass(frozen=True)
class Ridge:
    """A waveform, and per sample its rate and the share of its power that keeps that rate."""

    waveform: Waveform
    fs_hz: float
    rate_bpm: Floats
    share: Floats

    @classmethod
    def follow(cls, waveform: Waveform, passband: Passband, change_penalty: float) -> Self:
        fs_hz, searched = passband.fs_hz, passband.searched
        windows, spectra = spectrogram(waveform.levelled(fs_hz), passband)
        rate_bpm, power = spectra.rate_bpm, spectra.power
        if waveform.removed.any():
            left, gone = (spectrogram(part, passband)[1].power for part in waveform[:2])
            power = power / (1 + divide(_LEAK**2 * gone, left) ** 2)
        flat = _flattened(Spectra(rate_bpm, power))
        inside = np.flatnonzero((rate_bpm >= searched.low_bpm) & (rate_bpm <= searched.high_bpm))
        score = np.log(flat.power[:, inside] + NEGLIGIBLE_SHARE)
        path = inside[best_path(score, change_penalty * _STEP_BPM)]
        path_bpm = _fundamental_bpm(path, power / passband.tilt_at(rate_bpm) ** 2, flat, passband)
        share = flat.share_near(path_bpm, _PEAK_HALF_WIDTH_BPM, harmonic=True)
        time_s = np.arange(len(waveform.values)) / fs_hz
        return cls(
            waveform,
            fs_hz,
            np.interp(time_s, windows.centre_s, path_bpm),
            np.interp(time_s, windows.centre_s, share),
        )

    @cached_property
    def oscillation(self) -> Complexes:
        """The analytic signal along the ridge."""
        edges = 1 - RHYTHM_WIDTH / 2, 1 + RHYTHM_WIDTH / 2
        levelled = self.waveform.levelled(self.fs_hz)
        return tracking_band_pass(levelled, self.fs_hz, self.rate_bpm, *edges)

    def rhythm(self) -> Floats:
        """That oscillation with unit variance."""
        return standardise(self.oscillation.real)


def _flattened(spectra: Spectra) -> Spectra:
    """Each window's shares of its power, once the slope of the noise is taken out."""
    rate_bpm = spectra.rate_bpm
    typical = np.median(np.log(spectra.power + 1e-30), axis=0)
    lower = rate_bpm < np.median(rate_bpm)
    rise = np.percentile(typical[~lower], 40) - np.percentile(typical[lower], 40)
    slope = rise / np.log(np.median(rate_bpm[~lower]) / np.median(rate_bpm[lower]))
    flat = spectra.power * rate_bpm ** -np.clip(slope, -_MAX_NOISE_SLOPE, _MAX_NOISE_SLOPE)
    return Spectra(rate_bpm, divide(flat, flat.sum(axis=1, keepdims=True)))


def _fundamental_bpm(path: Ints, true_power: Floats, flat: Spectra, passband: Passband) -> Floats:
    """The path's rate, or a half or a third of it where a large and lasting peak lies there."""
    rows = np.arange(len(path))
    noise = np.median(flat.power, axis=1)
    fundamental_bpm = flat.rate_bpm[path]
    for harmonic in (2, 3):
        lower_bpm = flat.rate_bpm[path] / harmonic
        lower = np.abs(flat.rate_bpm - lower_bpm[:, None]).argmin(axis=1)
        is_there = true_power[rows, lower] > _FUNDAMENTAL_OVER_HARMONIC * true_power[rows, path]
        is_there &= flat.power[rows, lower] > _FUNDAMENTAL_OVER_NOISE * noise
        lasts = scipy.ndimage.uniform_filter1d(is_there.astype(float), _NEARBY_WINDOWS) > 0.5
        lasts &= lower_bpm > passband.searched.low_bpm - _STEP_BPM
        fundamental_bpm = np.where(lasts, lower_bpm, fundamental_bpm)
    return fundamental_bpm
