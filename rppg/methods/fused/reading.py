"""From the pulse and its ridge to a rate and a quality in each of the study's windows."""

from dataclasses import replace

import numpy as np

from rppg.arrays import Floats, divide
from rppg.dsp.spectrum import STEP_BPM, Spectra, best_path, power_spectra, rate_grid_bpm
from rppg.dsp.windows import Windows
from rppg.method import Block, Guide, PerWindow, Rates
from rppg.methods.fused.doubts import CAUSES
from rppg.methods.fused.following import NEGLIGIBLE_SHARE, WINDOW_S
from rppg.methods.fused.options import FusedOptions
from schemas.analysis import Band

RELIABLE_QUALITY = 0.5
# Relative to the ridge: wide enough for deep sinus arrhythmia, but short of any harmonic.
_REACH = 0.3
# A peak this far from the ridge has half the ridge's quality.
_DEPARTURE_BPM = 8.0
# A count that is expected to be this far off weighs as much as the peak, and has half the quality.
_MISCOUNT_BPM = 3.0
# An uneven heart spreads its power, which harms a peak and not a count. So it is enough that 0.4 of
# the power lies at one rate, or that 0.7 has the shape of a beat. Noise fits up to 0.65 that way.
_SHARE_POWER, _FIT_POWER = 0.75, 2.0
# In a window of fewer beats, the harmonic would shift the fundamental's peak.
_MIN_BEATS = 2


def window_evidence(
    block: Block, guide: Guide, share: Floats, plausibility: Floats, blame: Floats
) -> PerWindow:
    """Each window's spectrum around the ridge. The arguments have one value per sample."""
    windows, clip, pulse, ridge_bpm = block.windows, block.clip, guide.pulse, guide.rate_bpm
    widened = _resized(windows, max(windows.length_s, _MIN_BEATS / block.band.low_hz))
    indices = replace(block, windows=widened).indices
    spectra = power_spectra(pulse[indices], clip.fs_hz, block.band, step_bpm=_step(windows))
    passed_bpm = ridge_bpm[block.indices]
    lowest, highest = (f.reduce(passed_bpm, axis=1, keepdims=True) for f in (np.fmin, np.fmax))
    distance = spectra.rate_bpm / np.clip(spectra.rate_bpm, lowest, highest) - 1
    # The ridge at any moment already speaks for a window of its own around that moment.
    cores = _resized(windows, max(windows.length_s - WINDOW_S, 0) + 1)
    return {
        "power": np.nan_to_num(spectra.power * np.exp(-((distance / _REACH) ** 4))),
        "ridge_bpm": cores.means(clip.time_s, ridge_bpm),
        "quality": cores.means(clip.time_s, share * plausibility),
        "share": cores.means(clip.time_s, share),
        "plausibility": cores.means(clip.time_s, plausibility),
        "blame": np.column_stack([cores.means(clip.time_s, own) for own in blame]),
    }


def read_rates(evidence: PerWindow, windows: Windows, band: Band, options: FusedOptions) -> Rates:
    """Each window's peak or, if they were counted and as far as that is sure, its beats."""
    hr_bpm = _peaks_bpm(evidence, windows, band, options)
    departure = (hr_bpm - evidence["ridge_bpm"]) / _DEPARTURE_BPM
    alone = evidence["quality"]
    if "counted_bpm" in evidence:
        counted_bpm = evidence["counted_bpm"].clip(band.low_bpm, band.high_bpm)
        is_counted = np.isfinite(counted_bpm)
        miscount = 60 * evidence["miscount"] / max(windows.length_s, WINDOW_S) / _MISCOUNT_BPM
        unsure = miscount**2 / (1 + miscount**2)
        hr_bpm = np.where(is_counted, counted_bpm + unsure * (hr_bpm - counted_bpm), hr_bpm)
        outside = (counted_bpm - evidence["counted_bpm"]) / _MISCOUNT_BPM
        departure = np.where(is_counted, np.hypot(miscount, outside), departure)
        clarity = np.maximum(evidence["share"] ** _SHARE_POWER, evidence["fit"] ** _FIT_POWER)
        alone = np.where(is_counted, clarity * evidence["plausibility"], alone)
    quality = np.clip(np.nan_to_num(alone / (1 + departure**2)), 0, 1)
    cause = np.array(CAUSES)[np.nan_to_num(evidence["blame"]).argmax(axis=1)]
    doubt = np.where(alone >= RELIABLE_QUALITY, "irregular", cause)
    return Rates(hr_bpm, quality, quality >= RELIABLE_QUALITY, doubt)


def _peaks_bpm(evidence: PerWindow, windows: Windows, band: Band, options: FusedOptions) -> Floats:
    """Each window's spectral peak, drawn a little towards the steadiest path through them all."""
    step_bpm = _step(windows)
    rate_bpm, power = rate_grid_bpm(band, step_bpm), evidence["power"]
    score = np.log(divide(power, power.max(axis=1, keepdims=True)) + NEGLIGIBLE_SHARE)
    path_bpm = rate_bpm[best_path(score, options.change_penalty * step_bpm / windows.hop_s)]
    resolution_bpm = 60 / windows.length_s
    pull = np.exp(-0.5 * ((rate_bpm - path_bpm[:, None]) / resolution_bpm) ** 2)
    return Spectra(rate_bpm, power * pull).peak_bpm()


def _resized(windows: Windows, length_s: float) -> Windows:
    return Windows(windows.centre_s - length_s / 2, length_s, windows.hop_s)


def _step(windows: Windows) -> float:
    """In bpm: fine enough for the narrow peaks of long windows."""
    return min(STEP_BPM, 30 / windows.length_s)
