"""Single-band infrared: beats counted in one band's mean level.

This is the baseline of Mitsuhashi et al. (2018), and approximates Zeng et al. (2015). The signal is
detrended and filtered narrowly around its spectral peak, and its maxima are timed. `two-band`
counts beats in the same way.
"""

import math
from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from rppg.arrays import Floats, divide
from rppg.dsp.filters import detrend
from rppg.dsp.spectrum import power_spectra
from rppg.dsp.windows import overlap_add
from rppg.method import Block, Evidence, Method, peak_share
from rppg.methods.shared.balancing import Balanced, BalanceOptions
from rppg.methods.shared.rate_tracking import ridge_bpm
from rppg.methods.shared.weighting import absorption
from schemas.analysis import Analysis, Band

# The paper gives one rate per recording.
PUBLISHED = Analysis(window_s=None, band=Band(low_bpm=45, high_bpm=180))


class CountingOptions(BalanceOptions):
    ridge: bool = Field(
        default=True,
        description="Centre the band-pass on a ridge through time, not on each window's own peak.",
    )
    detrend_hz: float = Field(
        default=0.4, gt=0, le=2, description="Where the detrender passes half the amplitude."
    )
    half_width_hz: float = Field(
        default=0.2, ge=0.01, description="Half the width of the narrow band-pass."
    )
    min_spacing: float = Field(
        default=0.6, gt=0, lt=1, description="Least time between beats, in periods of the peak."
    )


def count_beats(block: Block, absorption: Floats, options: CountingOptions) -> Evidence:
    """Each window's rate, from a signal of the clip that rises with blood volume."""
    clip, fs_hz, indices = block.clip, block.clip.fs_hz, block.indices
    # A flat signal must become exact zeros: rounding errors would have a peak.
    detrended = detrend(absorption - absorption[0], fs_hz, options.detrend_hz)
    segments = detrended[indices]
    if options.ridge:
        rate_bpm = ridge_bpm(detrended * clip.valid, fs_hz, block.band)
        centre_hz = block.windows.means(clip.time_s, rate_bpm) / 60
    else:
        centre_hz = power_spectra(segments, fs_hz, block.band).peak_bpm() / 60
    narrow = narrow_band(segments, fs_hz, centre_hz, options.half_width_hz)
    spacings = np.nan_to_num(options.min_spacing * fs_hz / centre_hz)
    intervals = [mean_interval(wave, apart) for wave, apart in zip(narrow, spacings, strict=True)]
    hr_bpm = np.clip(60 * fs_hz / np.array(intervals), block.band.low_bpm, block.band.high_bpm)
    # After so narrow a filter even noise looks like a pulse, so quality is measured before it.
    quality = peak_share(block, segments, hr_bpm)
    pulse = overlap_add(narrow, indices, len(clip))
    return Evidence({"hr_bpm": hr_bpm, "quality": quality}, pulse)


def narrow_band(segments: Floats, fs_hz: float, centre_hz: Floats, half_width_hz: float) -> Floats:
    """Each of `segments` (window, sample) through a DFT mask around its own centre."""
    samples = segments.shape[1]
    # Without padding the two ends would wrap round, and pull the rate towards a DFT bin.
    padded = scipy.fft.next_fast_len(samples + round(4 * fs_hz / half_width_hz), real=True)
    spectra = scipy.fft.rfft(segments - segments.mean(axis=1, keepdims=True), padded)
    passed = np.abs(scipy.fft.rfftfreq(padded, 1 / fs_hz) - centre_hz[:, None]) <= half_width_hz
    narrow: Floats = scipy.fft.irfft(spectra * passed, padded)[:, :samples]
    return narrow


def mean_interval(wave: Floats, min_spacing: float) -> float:
    """The mean distance between interpolated maxima, in samples; NaN with fewer than two."""
    peaks, _ = scipy.signal.find_peaks(wave, distance=max(1.0, min_spacing))
    if len(peaks) < 2:
        return math.nan
    ends = peaks[[0, -1]]
    before, at, after = wave[ends - 1], wave[ends], wave[ends + 1]
    first, last = ends + divide(after - before, 2 * (2 * at - before - after))
    return float(last - first) / (len(peaks) - 1)


class SingleBandOptions(CountingOptions):
    band: Literal["longer", "first", "second"] = Field(
        default="longer", description="Which of two bands to read. Colour video gives its green."
    )


def analyse(block: Block, options: SingleBandOptions) -> Evidence:
    """Average one channel over the regions, and count the beats in that signal."""
    clip = block.clip
    channel = clip.strongest_channel
    if clip.modality == "two-band" and options.band != "longer":
        channel = ("first", "second").index(options.band)
    if not options.balance:
        return count_beats(block, -clip.mean()[:, channel], options)
    balanced = Balanced.of(block, absorption(clip.values[..., channel]), clip.seen, options)
    return count_beats(block, balanced.mean(), options)


METHOD = Method(
    name="single-band",
    version=2,
    summary="Beats counted in the skin's mean level in one band",
    citation="after Zeng et al., 2015",
    analyse=analyse,
    options=SingleBandOptions(),
    published=PUBLISHED,
    published_options=SingleBandOptions(balance=False, ridge=False),
    regions="forehead",
    published_regions="rectangle",
)
