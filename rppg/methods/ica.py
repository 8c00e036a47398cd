"""ICA (Poh et al., 2010 and 2011): the independent component of the colours that is the pulse.

The components are found by JADE (Cardoso, 1999): joint diagonalisation of cumulant matrices.
"""

from itertools import combinations

import numpy as np
from pydantic import Field

from rppg.arrays import Floats, divide
from rppg.dsp.filters import detrend, moving_mean
from rppg.dsp.spectrum import power_spectra
from rppg.method import COLOUR, Block, Evidence, Method
from rppg.methods.shared.colour_mixing import ColourWindows, covariance, principal_axes
from rppg.methods.shared.rate_tracking import HoldOptions, follow_or_hold, highest_peaks_bpm
from schemas.analysis import Analysis, Band

# Gaussian sources have no best rotation, so the iteration may not converge.
_MAX_SWEEPS = 100


def jade(mixtures: Floats) -> Floats:
    """(window, channel, source): weights that unmix each of `mixtures` (window, sample, channel).

    Sources have unit variance, and the one furthest from Gaussian comes first.
    """
    whitening = principal_axes(mixtures)
    white = (mixtures - mixtures.mean(axis=1, keepdims=True)) @ whitening
    rotation = _diagonalise(_cumulant_matrices(white), 0.01 / np.sqrt(mixtures.shape[1]))
    squares = (white @ rotation) ** 2
    excess_kurtosis = (squares**2).mean(axis=1) - 3 * squares.mean(axis=1) ** 2
    order = np.argsort(-np.abs(excess_kurtosis), axis=1)
    return np.take_along_axis(whitening @ rotation, order[:, None, :], axis=2)


def _cumulant_matrices(white: Floats) -> Floats:
    """The fourth-order cumulants (window, index pair, channel, channel) of whitened signals."""
    windows, samples, channels = white.shape
    products = (white[:, :, :, None] * white[:, :, None, :]).reshape(windows, samples, -1)
    moments = products.swapaxes(1, 2) @ products / samples
    # The covariance is the identity, but for zeros where the mixtures lack a direction.
    pairs = np.einsum("wij,wkl->wijkl", *2 * [covariance(white)])
    gaussian = pairs + pairs.transpose(0, 1, 3, 2, 4) + pairs.transpose(0, 1, 3, 4, 2)
    cumulants: Floats = moments.reshape(pairs.shape) - gaussian
    return cumulants.reshape(windows, -1, channels, channels)


def _diagonalise(matrices: Floats, smallest_angle: float) -> Floats:
    """(window, channel, channel): the Givens rotations that make `matrices` most diagonal."""
    windows, _, channels, _ = matrices.shape
    identity = np.tile(np.eye(channels), (windows, 1, 1))
    rotation = identity
    for _ in range(_MAX_SWEEPS):
        converged = True
        for p, q in combinations(range(channels), 2):
            on = matrices[:, :, p, p] - matrices[:, :, q, q]
            off = matrices[:, :, p, q] + matrices[:, :, q, p]
            angle = np.arctan2(2 * (on * off).sum(axis=1), (on**2 - off**2).sum(axis=1)) / 4
            # A converged window is not rotated further, so it does not depend on other windows.
            angle[np.abs(angle) < smallest_angle] = 0
            if not angle.any():
                continue
            converged = False
            givens = identity.copy()
            givens[:, p, p] = givens[:, q, q] = np.cos(angle)
            givens[:, q, p], givens[:, p, q] = np.sin(angle), -np.sin(angle)
            matrices = givens.swapaxes(1, 2)[:, None] @ matrices @ givens[:, None]
            rotation = rotation @ givens
        if converged:
            break
    return rotation


class IcaOptions(HoldOptions):
    component: int | None = Field(
        default=None,
        ge=1,
        le=3,
        description="A fixed component (2 in 2010) in place of the clearest",
    )
    detrend: bool = Field(default=True, description="Detrend before unmixing, as in 2011")
    average_points: int = Field(default=5, ge=1, description="Length of the moving average")
    peaks: int = Field(default=1, ge=1, description="Spectral peaks tried against the jump limit")


def analyse(block: Block, options: IcaOptions) -> Evidence:
    """Unmix each window, choose a component, smooth it and list its highest spectral peaks."""
    clip, windows = block.clip, ColourWindows.of(block)
    mixtures = (
        detrend(clip.mean(), clip.fs_hz)[windows.indices] if options.detrend else windows.levels
    )
    sd = mixtures.std(axis=1)
    unmixing = divide(jade(divide(mixtures, sd[:, None])), sd[:, :, None])
    chosen = options.component - 1 if options.component else windows.clearest(mixtures @ unmixing)
    pieces = windows.mix(unmixing[np.arange(len(unmixing)), :, chosen])
    pieces = moving_mean(pieces.T, _average_points(options, block)).T
    spectra = power_spectra(pieces[: len(block.windows)], clip.fs_hz, block.band)
    found = windows.evidence(pieces)
    candidate_bpm = highest_peaks_bpm(spectra, options.peaks)
    return Evidence({**found.per_window, "candidate_bpm": candidate_bpm}, found.pulse)


def _average_points(options: IcaOptions, block: Block) -> int:
    """The moving average's length, shortened at low frame rates to preserve the band."""
    longest = int(block.clip.fs_hz / (1.25 * block.band.high_hz))
    return min(options.average_points, (longest - 1) | 1)


METHOD = Method(
    name="ica",
    summary="The independent component (JADE) of the colours with the clearest peak",
    citation="Poh et al., 2010 and 2011",
    analyse=analyse,
    track=follow_or_hold,
    options=IcaOptions(),
    published=Analysis(window_s=30, hop_s=1, band=Band(low_bpm=42, high_bpm=240)),
    regions="box",
    accepts=COLOUR,
)
