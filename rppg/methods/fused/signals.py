"""From levels to signals in which the pulse and the noise can be weighed against each other."""

from dataclasses import dataclass

import numpy as np
import scipy

from rppg.arrays import Floats
from rppg.dsp.filters import MAX_SHARE_OF_FS
from rppg.methods.shared.weighting import absorption, inverse_variance_weights
from rppg.traces import Clip
from schemas.analysis import Band

_MAX_REGIONS = 120
# Noise is judged over at least this width, however narrow the band that is searched.
_MIN_WIDTH_BPM = 160.0
_UNIT_GAIN_BPM = 90.0
# The filter's edges, as multiples of the band's.
_LOW, _HIGH = 0.85, 1.25


@dataclass(frozen=True)
class Passband:
    """The zero-phase filter that every signal goes through."""

    fs_hz: float
    searched: Band
    tilt: float

    @property
    def band(self) -> Band:
        """The searched band, widened enough to tell a peak from noise."""
        low_bpm = max(Band().low_bpm, self.searched.high_bpm - _MIN_WIDTH_BPM)
        low_bpm = min(self.searched.low_bpm, low_bpm)
        high_bpm = min(low_bpm + _MIN_WIDTH_BPM, 60 * MAX_SHARE_OF_FS * self.fs_hz)
        return Band(low_bpm=low_bpm, high_bpm=max(self.searched.high_bpm, high_bpm))

    def tilt_at(self, rate_bpm: Floats) -> Floats:
        return np.asarray((rate_bpm / _UNIT_GAIN_BPM) ** self.tilt)

    def apply(self, signal: Floats) -> Floats:
        """Keep the band, and tilt it so that its noise is more nearly white."""
        bpm, band = self._rates_bpm(signal), self.band
        gain = bpm**6 / (bpm**6 + (_LOW * band.low_bpm) ** 6)
        gain /= 1 + (bpm / (_HIGH * band.high_bpm)) ** 6
        return _filter(signal, gain * self.tilt_at(bpm))

    def untilt(self, signal: Floats, share: float = 1.0) -> Floats:
        """Give the harmonics back their true size."""
        bpm = np.maximum(self._rates_bpm(signal), self.band.low_bpm)
        return _filter(signal, self.tilt_at(bpm) ** -share)

    def _rates_bpm(self, signal: Floats) -> Floats:
        return np.linspace(0, 30 * self.fs_hz, len(signal), endpoint=False)


def _filter(signal: Floats, gain: Floats) -> Floats:
    # The cosine transform mirrors the signal, so its ends leave no step.
    filtered: Floats = scipy.fft.idct(scipy.fft.dct(signal.T) * gain).T
    return filtered


def face_signals(clip: Clip, passband: Passband) -> Floats:
    """(time, region, channel), zero where unseen. Too many regions are merged with the next."""
    seen = clip.seen.any(axis=0)
    signals = absorption(clip.values[:, seen])
    visible = clip.seen[:, seen, None].astype(np.float64)
    if signals.shape[1] > _MAX_REGIONS:
        firsts = np.arange(0, signals.shape[1], -(-signals.shape[1] // _MAX_REGIONS))
        counts = np.diff(firsts, append=signals.shape[1])[:, None]
        signals, visible = (np.add.reduceat(x, firsts, axis=1) / counts for x in (signals, visible))
    return np.ascontiguousarray(passband.apply(signals) * visible)


def pooled(signals: Floats) -> Floats:
    return np.asarray(signals @ inverse_variance_weights(signals))
