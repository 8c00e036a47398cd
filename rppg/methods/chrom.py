"""CHROM (de Haan and Jeanne, 2013): two chrominance signals, tuned to cancel their distortion."""

import numpy as np

from rppg.arrays import Floats, divide
from rppg.dsp.filters import within_band
from rppg.dsp.windows import half_overlapping, overlap_add
from rppg.method import COLOUR, waveform_method
from rppg.traces import Clip
from schemas.analysis import Analysis, Band

INTERVAL_S = 1.6


def chrom(clip: Clip, band: Band) -> Floats:
    """The pulse X - (sd X / sd Y) Y of two chrominance signals, overlap-added every 0.8 s."""
    levels = clip.mean()
    indices = half_overlapping(len(clip), clip.samples(INTERVAL_S))
    # Filtering commutes with the mixing below, and an interval is too short to filter on its own.
    changes = within_band(levels, clip.fs_hz, band)
    relative = divide(changes[indices], levels[indices].mean(axis=1, keepdims=True))
    red, green, blue = np.moveaxis(relative, 2, 0)
    x, y = 3 * red - 2 * green, 1.5 * red + green - 1.5 * blue
    tuning = divide(x.std(axis=1, keepdims=True), y.std(axis=1, keepdims=True))
    return overlap_add(x - tuning * y, indices, len(clip))


METHOD = waveform_method(
    "chrom",
    chrom,
    summary="Difference of two chrominance signals",
    citation="de Haan and Jeanne, 2013",
    accepts=COLOUR,
    published=Analysis(band=Band(low_bpm=40, high_bpm=240)),
)
