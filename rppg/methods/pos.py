"""POS (Wang et al., 2017): the plane orthogonal to the skin tone."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rppg.arrays import Floats, divide
from rppg.dsp.filters import within_band
from rppg.method import COLOUR, waveform_method
from rppg.traces import Clip
from schemas.analysis import Band

INTERVAL_S = 1.6


def pos(clip: Clip, band: Band) -> Floats:
    """The pulse from two projections orthogonal to the skin tone, combined by their sd ratio."""
    length = min(clip.samples(INTERVAL_S), len(clip))
    intervals = sliding_window_view(clip.mean(), length, axis=0)
    red, green, blue = np.moveaxis(divide(intervals, intervals.mean(axis=2, keepdims=True)), 1, 0)
    first, second = green - blue, green + blue - 2 * red
    tuning = divide(first.std(axis=1, keepdims=True), second.std(axis=1, keepdims=True))
    pieces = first + tuning * second
    pieces -= pieces.mean(axis=1, keepdims=True)
    positions = sliding_window_view(np.arange(len(clip)), length)
    overlapped = np.bincount(positions.ravel(), pieces.ravel()).astype(np.float64)
    return within_band(-overlapped, clip.fs_hz, band)


METHOD = waveform_method(
    "pos",
    pos,
    summary="Projection onto the plane orthogonal to the skin tone",
    citation="Wang et al., 2017",
    accepts=COLOUR,
)
