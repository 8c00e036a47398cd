"""distancePPG (Kumar et al., 2015): tracked patches, weighted by their signal-to-noise ratio."""

import numpy as np
from pydantic import Field

from rppg.arrays import Floats, divide
from rppg.dsp.filters import band_pass
from rppg.dsp.spectrum import power_spectra
from rppg.dsp.windows import overlap_add
from rppg.method import Block, Evidence, Method, peak_share
from rppg.methods.shared.region_spectra import padded_spectra, pass_band, regions_in_view
from schemas.analysis import Analysis, Band
from schemas.model import Model

_PUBLISHED_BAND = Band(low_bpm=30, high_bpm=300)


class DistancePpgOptions(Model):
    pass_band: Band = Field(default=_PUBLISHED_BAND, description="The filter on each patch.")
    max_range: float = Field(
        default=8.0, gt=0, description="Drop a patch whose range reaches this, in levels of 255."
    )
    half_width_bpm: float = Field(
        default=6.0, ge=2, description="Power this near the coarse rate counts as pulse."
    )


def combine(patches: Floats, fs_hz: float, band: Band, options: DistancePpgOptions) -> Floats:
    """The weighted mean of one window's `patches` (patch, sample); zeros if all are dropped.

    A patch's weight is its power near the rate of the unweighted sum, over its remaining power.
    """
    patches = patches[np.ptp(patches, axis=1) < options.max_range]
    coarse_bpm = np.nan_to_num(padded_spectra(patches.sum(axis=0), fs_hz, band).peak_bpm())
    spectra = padded_spectra(patches, fs_hz, pass_band(options.pass_band, band))
    share = spectra.share_near(coarse_bpm, options.half_width_bpm)
    snr = share / np.maximum(1 - share, 1e-6)
    combined: Floats = divide(snr, snr.sum()) @ patches
    return combined


def analyse(block: Block, options: DistancePpgOptions) -> Evidence:
    """Combine the band-passed patches anew in each window, and take that signal's spectral peak."""
    clip, indices = block.clip, block.indices  # (window, sample): each window's sample numbers
    passed = pass_band(options.pass_band, block.band)
    filtered = band_pass(-clip.green_or_mono, clip.fs_hz, passed.low_hz, passed.high_hz)
    patches = np.ascontiguousarray(filtered.T, dtype=np.float32)
    combined = np.array(
        [
            combine(patches[seen, window[0] : window[-1] + 1], clip.fs_hz, block.band, options)
            for window, seen in zip(indices, regions_in_view(block), strict=True)
        ]
    )
    hr_bpm = power_spectra(combined, clip.fs_hz, block.band).peak_bpm()
    per_window = {"hr_bpm": hr_bpm, "quality": peak_share(block, combined, hr_bpm)}
    return Evidence(per_window, overlap_add(combined, indices, len(clip)))


METHOD = Method(
    name="distanceppg",
    summary="Tracked patches, weighted by their signal-to-noise ratio",
    citation="Kumar et al., 2015",
    analyse=analyse,
    options=DistancePpgOptions(),
    published=Analysis(window_s=10, hop_s=10, band=_PUBLISHED_BAND),
    regions="patches",
    min_regions=4,
)
