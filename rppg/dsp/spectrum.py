"""Power spectra on a grid of heart rates, their peaks, and ridges through a spectrogram."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import scipy

from rppg.arrays import Complexes, Floats, Ints, divide
from schemas.analysis import Band

STEP_BPM = 0.5


def rate_grid_bpm(band: Band, step_bpm: float = STEP_BPM) -> Floats:
    """Evenly spaced rates from the band's lower edge up to its upper one."""
    return band.low_bpm + step_bpm * np.arange(int((band.high_bpm - band.low_bpm) / step_bpm) + 1)


@dataclass(frozen=True)
class Spectra:
    """Any number of power spectra on one grid of rates."""

    rate_bpm: Floats  # (rate,), evenly spaced
    power: Floats  # (..., rate)

    def refine(self, bins: Ints) -> Floats:
        """The rate at each bin, moved between grid points by a parabola through the log power."""
        inner = np.clip(bins, 1, len(self.rate_bpm) - 2)
        around = np.take_along_axis(self.power, inner[..., None] + np.arange(-1, 2), axis=-1)
        left, centre, right = np.moveaxis(np.log(around.astype(np.float64) + 1e-300), -1, 0)
        is_peak = (inner == bins) & (centre >= left) & (centre >= right)
        shift = np.where(is_peak, divide(right - left, 2 * (2 * centre - left - right)), 0.0)
        rate_bpm: Floats = self.rate_bpm[bins] + shift * (self.rate_bpm[1] - self.rate_bpm[0])
        return rate_bpm

    def peak_bpm(self) -> Floats:
        """The highest peak of each spectrum; NaN where there is no power at all."""
        peak_bpm = self.refine(np.asarray(self.power.argmax(axis=-1)))
        return np.where(self.power.max(axis=-1) > 0, peak_bpm, np.nan)

    def share_near(self, rate_bpm: Floats, within_bpm: float, *, harmonic: bool = False) -> Floats:
        """The share of each spectrum's power near a rate and, if asked, near twice that rate."""
        centre_bpm = np.asarray(rate_bpm)[..., None]
        near = np.abs(self.rate_bpm - centre_bpm) <= within_bpm
        if harmonic:
            near |= np.abs(self.rate_bpm - 2 * centre_bpm) <= 2 * within_bpm
        return divide((self.power * near).sum(axis=-1), self.power.sum(axis=-1))


def fourier(segments: Floats, fs_hz: float, rate_bpm: Floats) -> Complexes:
    """The complex transform along the last axis at evenly spaced rates, whatever the frame rate.

    This is the chirp z-transform (Bluestein, 1970). It is written out because `scipy.signal` takes
    longer to import than a one-minute video takes to measure.
    """
    samples, rates = segments.shape[-1], len(rate_bpm)
    first, last = (float(rate) / (60 * fs_hz) for rate in (rate_bpm[0], rate_bpm[-1]))
    before, response, after = _chirps(samples, rates, first, (last - first) / max(1, rates - 1))
    spectrum = scipy.fft.fft(segments * before, len(response), overwrite_x=True)
    spectrum *= response
    convolved = scipy.fft.ifft(spectrum, overwrite_x=True)
    transform: Complexes = convolved[..., samples - 1 : samples + rates - 1] * after
    return transform


@lru_cache(maxsize=16)
def _chirps(
    samples: int, rates: int, first: float, step: float
) -> tuple[Complexes, Complexes, Complexes]:
    """The factors before, within and after the convolution. Frequencies are in cycles a sample."""
    chirp = np.exp(-1j * np.pi * step * np.arange(max(samples, rates)) ** 2)
    before = chirp[:samples] * np.exp(-2j * np.pi * first * np.arange(samples))
    impulse_response = np.concatenate([chirp[samples - 1 : 0 : -1], chirp[:rates]]).conj()
    response = scipy.fft.fft(impulse_response, scipy.fft.next_fast_len(samples + rates - 1))
    return before, response, chirp[:rates]


def power_spectra(
    segments: Floats,
    fs_hz: float,
    band: Band,
    taper: Literal["hann", "boxcar"] = "hann",
    step_bpm: float = STEP_BPM,
) -> Spectra:
    """The power spectrum of each segment, with its mean removed. Time is the last axis."""
    rate_bpm = rate_grid_bpm(band, step_bpm)
    centred = segments - segments.mean(axis=-1, keepdims=True)
    # The periodic Hann window is the symmetric one of one more sample, without its last.
    tapered = centred * np.hanning(segments.shape[-1] + 1)[:-1] if taper == "hann" else centred
    return Spectra(rate_bpm, np.abs(fourier(tapered, fs_hz, rate_bpm)) ** 2)


def best_path(score: Floats, penalty_per_bin: float) -> Ints:
    """The ridge through `score` (time, bin): the bin at each time, by dynamic programming.

    The path maximises the summed score minus `penalty_per_bin` times its total change of bin. With
    this absolute-value penalty two running maxima give each best predecessor, so the cost is linear
    in the number of bins.
    """
    ramp = penalty_per_bin * np.arange(score.shape[1])
    best = np.array(score, dtype=np.float64)
    for row in range(1, len(best)):
        from_below = np.maximum.accumulate(best[row - 1] + ramp) - ramp
        from_above = np.maximum.accumulate((best[row - 1] - ramp)[::-1])[::-1] + ramp
        best[row] += np.maximum(from_below, from_above)
    path = np.empty(len(best), dtype=np.intp)
    path[-1] = best[-1].argmax()
    for row in range(len(best) - 2, -1, -1):
        path[row] = (best[row] - np.abs(ramp - ramp[path[row + 1]])).argmax()
    return path
