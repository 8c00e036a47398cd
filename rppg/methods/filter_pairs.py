"""Which two infrared filters show a heartbeat best (Mitsuhashi et al., 2018).

A pixel is shading x the integral of reflectance x sensor response x filter, plus Gaussian noise,
rounded to 8 bits. Means and variances are summed over every value that a pixel can take, which
gives what infinitely many random pixels would.
"""

import itertools
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
import scipy
from pydantic import Field

from rppg.arrays import Floats, divide
from rppg.methods.two_band import WAVELENGTHS_NM, extinction
from schemas.model import Model

CANDIDATES_NM = (780, 820, 860, 900, 940)
NOISE_LEVELS = 0.5 * 2 ** (np.arange(9) / 2)
# The paper's blood levels, and the change that one beat adds to them.
BLOOD = np.linspace(0.200, 0.213, 100)
BEAT = 0.00068
SHADING = np.linspace(0.6, 1.0, 8)

# An illustration of a silicon sensor, not a measurement; at `WAVELENGTHS_NM`.
_SILICON = (
    *(0.52, 0.48, 0.44, 0.40, 0.36, 0.32, 0.28, 0.24),
    *(0.20, 0.165, 0.13, 0.10, 0.075, 0.055, 0.035, 0.02),
)
_BRIGHTEST_LEVEL = 200.0
_SPECTRUM_NM = np.arange(700.0, 1001.0)
_FWHM_PER_SD = 2.3548


class Rig(Model):
    """The simulated camera, filters and blood."""

    response: tuple[Annotated[float, Field(gt=0)], ...] | None = Field(
        default=None,
        min_length=len(CANDIDATES_NM),
        max_length=len(CANDIDATES_NM),
        description="The sensor's response at the candidates; an illustrative one if left out.",
    )
    width_nm: float = Field(default=20.0, ge=2, le=60, description="Full width at half maximum.")
    saturation: float = Field(default=1.0, ge=0, le=1, description="Oxygenated share of the blood.")
    spread: Literal["sd", "variance"] = Field(
        default="sd", description="What the change is divided by. The paper uses the variance."
    )


@dataclass(frozen=True)
class PairScores:
    rig: Rig
    pairs_nm: list[tuple[int, int]]  # the best first, by the mean score over the noise levels
    noise_levels: Floats  # (noise,): standard deviations, in levels of 255
    scores: Floats  # (pair, noise)


class _LogMoments(NamedTuple):
    """The moments of a pixel's logarithm, and the `probability` that it is not clipped."""

    probability: Floats
    mean: Floats
    variance: Floats


def exposed_levels(rig: Rig) -> Floats:
    """(filter, before and after the beat, pixel), free of noise. All filters share one exposure."""
    known = (WAVELENGTHS_NM, _SILICON) if rig.response is None else (CANDIDATES_NM, rig.response)
    from_centre_nm = _SPECTRUM_NM - np.array(CANDIDATES_NM)[:, None]
    filters = np.exp(-0.5 * (from_centre_nm * _FWHM_PER_SD / rig.width_nm) ** 2)
    blood = np.stack([BLOOD, BLOOD + BEAT])[..., None]
    reflectance = 10 ** (-blood * extinction(_SPECTRUM_NM, rig.saturation) / 1000)
    light = np.einsum("fw,sbw->fsb", filters * np.interp(_SPECTRUM_NM, *known), reflectance)
    levels: Floats = _BRIGHTEST_LEVEL / light.max() * light[..., None] * SHADING
    return levels.reshape(len(CANDIDATES_NM), 2, -1)


def _log_moments(levels: Floats, noise: float) -> _LogMoments:
    """The moments for pixels of these true `levels`, after Gaussian `noise` and rounding."""
    probabilities = np.diff(scipy.special.ndtr((np.arange(0.5, 255) - levels[..., None]) / noise))
    logarithms = np.log(np.arange(1, 255))
    probability = probabilities.sum(axis=-1)
    mean = divide(probabilities @ logarithms, probability)
    return _LogMoments(
        probability, mean, divide(probabilities @ logarithms**2, probability) - mean**2
    )


def _score(first: _LogMoments, second: _LogMoments, rig: Rig) -> float:
    """One pair's score: a beat's change in the mean log ratio, over that ratio's spread."""
    weights, difference = first.probability * second.probability, first.mean - second.mean
    mean = np.average(difference, axis=1, weights=weights)
    squared_deviation = (difference - mean[:, None]) ** 2 + first.variance + second.variance
    variance = np.average(squared_deviation, axis=1, weights=weights).mean()
    return float(abs(mean[1] - mean[0]) / (variance if rig.spread == "variance" else variance**0.5))


def score_pairs(rig: Rig, noise_levels: Floats = NOISE_LEVELS) -> PairScores:
    """The change that one beat makes in ln I1 - ln I2, over that difference's spread."""
    levels = exposed_levels(rig)
    by_noise = []
    for noise in noise_levels:
        bands = [_log_moments(band, noise) for band in levels]
        by_noise.append([_score(*pair, rig) for pair in itertools.combinations(bands, 2)])
    scores = np.array(by_noise).T
    order = np.argsort(-scores.mean(axis=1), kind="stable")
    pairs_nm = list(itertools.combinations(CANDIDATES_NM, 2))
    return PairScores(rig, [pairs_nm[index] for index in order], noise_levels, scores[order])
