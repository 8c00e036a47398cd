"""Helpers for the methods that filter each region and take its spectrum separately."""

import numpy as np
import scipy

from rppg.arrays import Bools, Floats
from rppg.dsp.spectrum import Spectra
from rppg.method import Block
from schemas.analysis import Band

_COARSEST_STEP_BPM = 2.0
_MAX_HIDDEN_SHARE = 0.25


def pass_band(published: Band, searched: Band) -> Band:
    """A paper's filter band, adjusted to contain `searched` and start at most an octave below."""
    return Band(
        low_bpm=min(max(published.low_bpm, searched.low_bpm / 2), searched.low_bpm),
        high_bpm=max(published.high_bpm, searched.high_bpm),
    )


def padded_spectra(segments: Floats, fs_hz: float, band: Band) -> Spectra:
    """Zero-padded, untapered spectra along the last axis: a cheaper, coarser `power_spectra`."""
    least = max(2 * segments.shape[-1], round(60 * fs_hz / _COARSEST_STEP_BPM))
    padded = scipy.fft.next_fast_len(least, real=True)
    rate_bpm = 60 * scipy.fft.rfftfreq(padded, 1 / fs_hz)
    inside = within(rate_bpm, band)
    return Spectra(rate_bpm[inside], np.abs(scipy.fft.rfft(segments, padded)[..., inside]) ** 2)


def within(rate_bpm: Floats, band: Band) -> slice:
    """The part of a rising grid of rates that lies in the band."""
    return slice(*np.searchsorted(rate_bpm, [band.low_bpm - 1e-6, band.high_bpm + 1e-6]))


def regions_in_view(block: Block) -> Bools:
    """(window, region): whether the region was seen nearly whenever the face was."""
    clip = block.clip
    hidden = np.cumsum(clip.valid[:, None] & ~clip.seen, axis=0)
    indices = block.indices
    in_view: Bools = hidden[indices[:, -1]] - hidden[indices[:, 0]] <= (
        _MAX_HIDDEN_SHARE * indices.shape[1]
    )
    return in_view
