"""Reading a rate as the steadiest path through time, where single windows would stray."""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from rppg.arrays import Floats, divide
from rppg.dsp.spectrum import Spectra, best_path, fourier, rate_grid_bpm
from rppg.dsp.windows import Windows
from schemas.analysis import Band

# Martinez's window: a Gaussian cut at two sd.
STFT_WINDOW_S = 5.2
# What a change of 1 bpm costs a path that earns its log magnitude for every second.
RIDGE_PENALTY = 0.05
_STEP_BPM = 1.0
# Below this share of a window's highest power, one rate is as unlikely as another.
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
    """The rate at each sample: the best path through the short-time spectrum. NaN if it is flat.

    `weigh` may change that spectrum's magnitudes (time, rate), given their rates.
    """
    if not pulse.any():
        return np.full(len(pulse), np.nan)
    half = round(window_s * fs_hz / 2)
    hop = max(1, round(hop_s * fs_hz))
    frames = sliding_window_view(np.pad(pulse, half), 2 * half + 1)[::hop]
    taper = scipy.signal.windows.gaussian(2 * half + 1, std=half / 2)
    rate_bpm = rate_grid_bpm(band, _STEP_BPM)
    magnitude = np.abs(fourier(frames * taper, fs_hz, rate_bpm))
    score = np.log((weigh(magnitude, rate_bpm) if weigh else magnitude) + 1e-12) * hop / fs_hz
    path = best_path(score, penalty * _STEP_BPM)
    return np.interp(np.arange(len(pulse)), hop * np.arange(len(path)), rate_bpm[path])


def steadiest_peaks_bpm(spectra: Spectra, windows: Windows, penalty: float) -> Floats:
    """In each window's spectrum, the peak on the best path through them all."""
    rate_bpm, power = spectra.rate_bpm, spectra.power
    share = divide(power, power.max(axis=1, keepdims=True))
    score = np.log(share + _NEGLIGIBLE_SHARE) / 2 * windows.hop_s
    path_bpm = rate_bpm[best_path(score, penalty * (rate_bpm[1] - rate_bpm[0]))]
    # A path cuts corners, so each window's peak is sought within its resolution of it.
    near = np.abs(rate_bpm - path_bpm[:, None]) <= max(30 / windows.length_s, _STEP_BPM)
    peaks_bpm = spectra.refine((power * near).argmax(axis=1))
    return np.where(power.any(axis=1), peaks_bpm, np.nan)
