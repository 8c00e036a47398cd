"""Choosing rates that are continuous in time: by a limit on jumps, or along a spectral ridge."""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from rppg.arrays import Bools, Floats, divide
from rppg.dsp.spectrum import Spectra, best_path, fourier, rate_grid_bpm
from rppg.dsp.windows import Windows
from rppg.method import PEAK_HALF_WIDTH_BPM, RELIABLE_PEAK_SHARE, PerWindow, Rates
from schemas.analysis import Band
from schemas.model import Model


class JumpLimit(Model):
    max_jump_bpm: float = Field(
        default=12.0, gt=0, description="Largest change between windows up to 1 s distance"
    )

    def limit_bpm(self, windows: Windows) -> float:
        """The largest jump between these windows. The papers' limit is for hops of up to 1 s."""
        return self.max_jump_bpm * max(1.0, windows.hop_s)


class HoldOptions(JumpLimit):
    max_hold_s: float | None = Field(
        default=5.0, ge=0, description="The longest that a rate is repeated; None for no limit"
    )


def highest_peaks_bpm(spectra: Spectra, count: int) -> Floats:
    """(window, count): the local maxima of each spectrum, highest first; NaN once they run out."""
    power = spectra.power
    height = np.zeros_like(power)
    is_peak = (power[:, 1:-1] > power[:, :-2]) & (power[:, 1:-1] >= power[:, 2:])
    height[:, 1:-1] = power[:, 1:-1] * is_peak
    bins = np.argsort(-height, axis=1, kind="stable")[:, :count]
    rate_bpm = Spectra(spectra.rate_bpm, power[:, None]).refine(bins)
    return np.where(np.take_along_axis(height, bins, axis=1) > 0, rate_bpm, np.nan)


def rates_with_quality(hr_bpm: Floats, evidence: PerWindow, is_held: Bools | bool = False) -> Rates:
    """`hr_bpm` with the quality in `evidence`, reduced by its distance from the window's peak.

    A held rate, which only repeats the one before, has quality 0.
    """
    distance = (hr_bpm - evidence["hr_bpm"]) / PEAK_HALF_WIDTH_BPM
    quality = np.where(is_held, 0.0, np.nan_to_num(evidence["quality"] / (1 + distance**2)))
    return Rates(hr_bpm, quality, quality >= RELIABLE_PEAK_SHARE)


def follow_or_hold(
    evidence: PerWindow, windows: Windows, band: Band, options: HoldOptions
) -> Rates:
    """Take the first candidate within the jump limit of the last rate, or else repeat that rate.

    The evidence is that of `peak_evidence`, with `candidate_bpm` (window, rank).
    """
    limit_bpm = options.limit_bpm(windows)
    max_holds = len(windows)
    if options.max_hold_s is not None:
        max_holds = math.floor(options.max_hold_s / windows.hop_s + 1e-9)
    hr_bpm, is_held = np.full(len(windows), np.nan), np.zeros(len(windows), dtype=bool)
    last_bpm, holds = math.nan, 0
    for row, candidates in enumerate(evidence["candidate_bpm"]):
        near = np.abs(candidates - last_bpm) <= limit_bpm
        if near.any() or math.isnan(last_bpm) or holds >= max_holds:
            last_bpm, holds = candidates[near.argmax()], 0
        else:
            holds += 1
        hr_bpm[row], is_held[row] = last_bpm, holds > 0
    return rates_with_quality(hr_bpm, evidence, is_held)


# The window of Martinez et al. (2019): a Gaussian truncated at two sd.
STFT_WINDOW_S = 5.2
# The penalty per bpm of change, where the score is the log magnitude integrated over seconds.
RIDGE_PENALTY = 0.05
_STEP_BPM = 1.0
# Added to the power, as a share of the window's peak, so that deep minima do not steer the ridge.
_NEGLIGIBLE_SHARE = 0.01


def ridge_bpm(
    pulse: Floats,
    fs_hz: float,
    band: Band,
    *,
    window_s: float = STFT_WINDOW_S,
    hop_s: float = 0.5,
    penalty: float = RIDGE_PENALTY,
    weigh: Callable[[Floats, Floats], Floats] | None = None,
) -> Floats:
    """The rate at each sample, from the ridge of the pulse's spectrogram. NaN for a zero signal.

    `weigh(magnitude, rate_bpm)` may reweight the spectrogram (time, rate) first.
    """
    if not pulse.any():
        return np.full(len(pulse), np.nan)
    half = round(window_s * fs_hz / 2)
    hop = max(1, round(hop_s * fs_hz))
    frames = sliding_window_view(np.pad(pulse, half), 2 * half + 1)[::hop]
    taper = np.exp(-0.5 * np.linspace(-2, 2, 2 * half + 1) ** 2)  # A Gaussian, to two SDs.
    rate_bpm = rate_grid_bpm(band, _STEP_BPM)
    magnitude = np.abs(fourier(frames * taper, fs_hz, rate_bpm))
    score = np.log((weigh(magnitude, rate_bpm) if weigh else magnitude) + 1e-12) * hop / fs_hz
    path = best_path(score, penalty * _STEP_BPM)
    return np.interp(np.arange(len(pulse)), hop * np.arange(len(path)), rate_bpm[path])


def peaks_on_ridge_bpm(spectra: Spectra, windows: Windows, penalty: float) -> Floats:
    """Each window's highest peak near the ridge through all the windows' spectra."""
    rate_bpm, power = spectra.rate_bpm, spectra.power
    share = divide(power, power.max(axis=1, keepdims=True))
    score = np.log(share + _NEGLIGIBLE_SHARE) / 2 * windows.hop_s
    path_bpm = rate_bpm[best_path(score, penalty * (rate_bpm[1] - rate_bpm[0]))]
    # The ridge smooths real changes, so the peak is sought within half a DFT bin on either side.
    near = np.abs(rate_bpm - path_bpm[:, None]) <= max(30 / windows.length_s, _STEP_BPM)
    peaks_bpm = spectra.refine((power * near).argmax(axis=1))
    return np.where(power.any(axis=1), peaks_bpm, np.nan)
