"""Analysis windows on the recording's clock, and overlap-add of the pieces cut by windows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rppg.arrays import Bools, Floats, Ints
from schemas.analysis import Analysis

# Containers round timestamps, so a "60 s" video may end a little short of its last window.
_END_TOLERANCE_S = 0.02


@dataclass(frozen=True)
class Windows:
    """The analysis windows of a recording, all of one length.

    ``len(windows)`` counts them, and ``windows[selection]`` takes a slice, a mask or indices.

    Parameters
    ----------
    start_s : ndarray
        Each window's start, in seconds from the recording's first frame.
    length_s : float
        The length of every window, in seconds.
    hop_s : float
        The time between the starts of neighbouring windows, in seconds.

    Examples
    --------
    >>> windows = pulsemill.Windows(np.array([0.0, 5.0]), length_s=10.0, hop_s=5.0)
    >>> windows.end_s
    array([10., 15.])
    >>> time_s = np.arange(15.0)
    >>> windows.means(time_s, 60 + time_s)
    array([64.5, 69.5])
    """

    start_s: Floats
    length_s: float
    hop_s: float

    @classmethod
    def over(cls, duration_s: float, analysis: Analysis, first_s: float = 0.0) -> Self:
        """Every window that fits into `duration_s`, the first starting at `first_s`."""
        if analysis.window_s is None:
            return cls(np.full(1, first_s), duration_s, duration_s)
        count = int((duration_s + _END_TOLERANCE_S - analysis.window_s) // analysis.hop_s) + 1
        start_s = np.round(first_s + np.arange(max(count, 0)) * analysis.hop_s, 9)
        return cls(start_s, analysis.window_s, analysis.hop_s)

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, selection: slice | Bools | Ints) -> Self:
        return type(self)(self.start_s[selection], self.length_s, self.hop_s)

    @property
    def end_s(self) -> Floats:
        """Each window's end, in seconds."""
        return np.round(self.start_s + self.length_s, 9)

    @property
    def centre_s(self) -> Floats:
        """Each window's middle, in seconds."""
        return self.start_s + self.length_s / 2

    def indices(self, samples: int, fs_hz: float, start_s: float = 0.0) -> Ints:
        """(window, sample): indices into an even signal of `samples` that begins at `start_s`."""
        length = min(round(self.length_s * fs_hz), samples)
        first = np.round((self.start_s - start_s) * fs_hz).astype(np.intp)
        indices: Ints = np.clip(first, 0, samples - length)[:, None] + np.arange(length)
        return indices

    def means(self, time_s: Floats, values: Floats) -> Floats:
        """The mean of the finite `values` in each window; NaN where there is none."""
        known = np.isfinite(values)
        first, last = np.searchsorted(time_s[known], [self.start_s, self.end_s])
        total = np.concatenate([[0.0], np.cumsum(values[known], dtype=np.float64)])
        means: Floats = (total[last] - total[first]) / np.where(last > first, last - first, np.nan)
        return means


def half_overlapping(samples: int, length: int) -> Ints:
    """(piece, sample): indices of pieces at half overlap; the last ends with the signal."""
    length = min(length, samples)
    last = samples - length
    first = np.append(np.arange(0, last, max(1, length // 2)), last)
    indices: Ints = first[:, None] + np.arange(length)
    return indices


def overlap_add(pieces: Floats, indices: Ints, samples: int) -> Floats:
    """A signal of `samples` from `pieces` at `indices`: their Hann-weighted mean, or NaN."""
    length = indices.shape[1]
    # Sampled between the zeros, so that the very ends of the signal keep a weight.
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    total = np.bincount(indices.ravel(), (pieces * taper).ravel(), samples)
    weight = np.bincount(indices.ravel(), np.tile(taper, len(indices)), samples)
    waveform: Floats = total / np.where(weight > 0, weight, np.nan)
    return waveform


def covering(indices: Ints, wanted: Bools) -> Ints:
    """`indices` (piece, sample), plus pieces of that length over any `wanted` samples missed."""
    missed = wanted.copy()
    missed[indices] = False
    tiles = half_overlapping(len(wanted), indices.shape[1])
    return np.concatenate([indices, tiles[missed[tiles].any(axis=1)]])
