"""Helpers for the methods that find new weights for red, green and blue in each window."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rppg.arrays import Floats, Ints, divide
from rppg.dsp.filters import standardise, within_band
from rppg.dsp.spectrum import power_spectra
from rppg.dsp.windows import covering, overlap_add
from rppg.method import Block, Evidence, peak_evidence

# How blood changes red, green and blue, each relative to its level (de Haan and van Leest, 2014).
PULSE_SIGNATURE = (0.33, 0.77, 0.53)


@dataclass(frozen=True)
class ColourWindows:
    """The face's mean colour in a block's windows.

    Extra windows follow the block's own, so that the waveform covers every valid sample.
    """

    block: Block
    indices: Ints  # (window, sample)
    levels: Floats  # (window, sample, channel)
    changes: Floats  # the same, band-passed

    @classmethod
    def of(cls, block: Block) -> Self:
        """Cut the face's mean colour, raw and band-passed, into the block's windows."""
        levels = block.clip.mean()
        changes = within_band(levels, block.clip.fs_hz, block.band)
        indices = covering(block.indices, block.clip.valid)
        return cls(block, indices, levels[indices], changes[indices])

    def mix(self, weights: Floats) -> Floats:
        """(window, sample): `changes` mixed by `weights` (window, channel), rising with blood."""
        gain = (weights * self.levels.mean(axis=1)) @ PULSE_SIGNATURE
        # More blood absorbs more light.
        oriented = np.where(gain[:, None] > 0, -weights, weights)
        pieces: Floats = (self.changes @ oriented[:, :, None])[:, :, 0]
        return pieces

    def evidence(self, pieces: Floats) -> Evidence:
        """The overlap-add of `pieces` (window, sample), and each window's spectral peak."""
        pulse = overlap_add(pieces, self.indices, len(self.block.clip))
        return peak_evidence(self.block, pulse, pieces[: len(self.block.windows)])

    def clearest(self, components: Floats) -> Ints:
        """Per window, the component (last axis) with the highest in-band peak at unit variance."""
        segments = standardise(components, axis=1).swapaxes(1, 2)
        spectra = power_spectra(segments, self.block.clip.fs_hz, self.block.band)
        clearest: Ints = spectra.power.max(axis=2).argmax(axis=1)
        return clearest


def covariance(windows: Floats) -> Floats:
    """(window, channel, channel) from (window, sample, channel)."""
    centred = windows - windows.mean(axis=1, keepdims=True)
    result: Floats = centred.swapaxes(1, 2) @ centred / windows.shape[1]
    return result


def principal_axes(windows: Floats) -> Floats:
    """(window, channel, component): weights that give unit variance, the largest component first.

    A direction that holds only rounding errors gets no weight.
    """
    variance, axes = np.linalg.eigh(covariance(windows))
    variance = np.where(variance > 1e-12 * variance[:, -1:], variance, 0.0)
    return divide(axes, np.sqrt(variance)[:, None, :])[:, :, ::-1]


def green_without(colour: Floats) -> Floats:
    """(window, channel): the green row of I - uu', for u along each window's `colour`."""
    unit = divide(colour, np.linalg.norm(colour, axis=1, keepdims=True))
    weights: Floats = np.eye(3)[1] - unit[:, 1:2] * unit
    return weights
