"""Infrared SVD (Martinez et al., 2019, arXiv:1902.05194): the pulse among singular vectors.

1. Band-pass the small cells of a facial area, and take their singular value decomposition.
2. Keep the temporal vectors whose singular values exceed the Marchenko-Pastur noise edge.
3. Rank these by a quality index, and sum as many as maximise that index.
4. Read the instantaneous rate from the ridge of the sum's spectrogram.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy
from pydantic import Field

from rppg.arrays import Bools, Complexes, Floats, Ints, divide
from rppg.dsp.filters import MAX_SHARE_OF_FS, moving_mean, standardise
from rppg.method import Block, Evidence, Method, peak_share
from rppg.methods.shared.balancing import Balanced, BalanceOptions, Whitening, without_jumps
from rppg.methods.shared.rate_tracking import RIDGE_PENALTY, STFT_WINDOW_S, ridge_bpm
from rppg.methods.shared.region_spectra import padded_spectra, pass_band
from rppg.methods.shared.weighting import absorption
from rppg.traces import MOTION
from schemas.analysis import Analysis, Band
from schemas.errors import NotApplicableError

Area = Literal["face", "forehead", "left-cheek", "right-cheek", "nose", "chin"]

MIN_CELLS = 4
# Left, right, top and bottom, from 0 to 1 across and down the face as the picture shows it.
_BOUNDS: dict[Area, tuple[float, float, float, float]] = {
    "forehead": (0.0, 1.0, 0.0, 0.25),
    "left-cheek": (0.0, 0.375, 0.35, 0.75),
    "right-cheek": (0.625, 1.0, 0.35, 0.75),
    "nose": (0.375, 0.625, 0.25, 0.65),
    "chin": (0.0, 1.0, 0.8, 1.0),
}


def cells_of(area: Area, geometry: Floats) -> Bools:
    """Which regions lie in `area`. Raises NotApplicableError if they are too few."""
    if area == "face":
        return np.ones(len(geometry), dtype=bool)
    left, right, top, bottom = _BOUNDS[area]
    x, y = geometry[:, :2].clip(0, 1).T
    inside: Bools = (x >= left) & (x <= right) & (y >= top) & (y <= bottom)
    if inside.sum() < MIN_CELLS:
        raise NotApplicableError(
            f"needs at least {MIN_CELLS} regions known to lie on the {area}, "
            f"and these traces have {inside.sum()}"
        )
    return inside


class IrSvdOptions(BalanceOptions):
    pass_band: Band = Field(
        default=Band(low_bpm=24, high_bpm=300), description="The filter on each cell."
    )
    areas: tuple[Area, ...] = Field(
        default=("face",),
        min_length=1,
        description="Facial areas to run on, each alone; the waveform of highest quality is kept.",
    )
    threshold: Literal["white", "band-limited"] = Field(
        default="white",
        description="The noise that the Marchenko-Pastur threshold assumes: white, as published, "
        "or what the filter leaves of it, which keeps far fewer vectors.",
    )
    shrinkage: bool = Field(
        default=False, description="Weight vectors by their optimally shrunk singular values."
    )
    expected_bpm: float | None = Field(
        default=None, ge=10, description="The rate that quality looks for; estimated if left out."
    )
    smoothing_bpm: float = Field(
        default=6.0,
        gt=0,
        description="Without balance, the smoothing of the spectrum that gives this estimate.",
    )
    align_signs: bool = Field(
        default=True, description="Give each vector the sign that it has in the cells' mean."
    )
    stft_window_s: float = Field(
        default=STFT_WINDOW_S, ge=1, description="A Gaussian cut at two sd."
    )
    stft_hop_s: float = Field(default=0.1, ge=0.02, description="Time step of the ridge.")
    ridge_penalty: float = Field(
        default=RIDGE_PENALTY,
        ge=0,
        description="Cost per bpm of change, against log magnitude x seconds.",
    )


PUBLISHED_OPTIONS = IrSvdOptions(balance=False, align_signs=False)


_FILTER_ORDER = 5
# Frequencies below this share of the median power do not affect the singular values in use.
_NEGLIGIBLE_POWER = 0.01


def marchenko_pastur_median(ratio: float) -> float:
    """The median eigenvalue of white noise's covariance, for an aspect ratio of at most 1."""
    root = math.sqrt(ratio)

    def density(angle: float) -> float:
        # Substituting t = 1 + ratio - 2 root cos(angle) removes the singular ends.
        return 2 / math.pi * math.sin(angle) ** 2 / (1 + ratio - 2 * root * math.cos(angle))

    middle = scipy.optimize.brentq(
        lambda angle: scipy.integrate.quad(density, 0, angle)[0] - 0.5, 0.5, 2.0
    )
    return 1 + ratio - 2 * root * math.cos(middle)


def shrink(singular_values: Floats, cells: int, samples: int) -> Floats:
    """Optimally shrunk singular values in units of the noise, and zero below the noise edge.

    `singular_values` are in descending order, and must extend at least to the median one.
    """
    count = min(cells, samples)
    ratio = count / max(cells, samples)
    median = singular_values[[(count - 1) // 2, count // 2]].mean()
    # In noise-free input the median is a rounding error, so the noise level has a floor.
    noise = max(median, 1e-7 * singular_values[0]) / math.sqrt(marchenko_pastur_median(ratio))
    scaled = divide(singular_values, noise)
    excess = np.maximum((scaled**2 - ratio - 1) ** 2 - 4 * ratio, 0)
    return np.where(scaled > 1 + math.sqrt(ratio), divide(np.sqrt(excess), scaled), 0.0)


@dataclass(frozen=True)
class Subspace:
    """The singular value decomposition of the filtered cells."""

    vectors: Floats  # (vector, time), orthonormal, the strongest first
    singular_values: Floats  # (vector,)
    shrunk: Floats  # of the leading vectors, which pass the threshold
    # Cosine transforms of the filtered cells (frequency, cell) and the vectors (frequency, vector).
    cosines: Floats
    axes: Floats

    def shares(self, weights: Floats) -> Floats:
        """(vector,): each vector's coefficient in the sum of the cells weighted by `weights`."""
        shares: Floats = self.cosines @ weights @ self.axes
        return shares

    def spatial(self, vector: int) -> Floats:
        """(cell,): this vector's coefficient in each cell."""
        spatial: Floats = self.axes[:, vector] @ self.cosines
        return spatial

    @property
    def kept(self) -> Floats:
        """The vectors that pass the noise threshold."""
        return self.vectors[: len(self.shrunk)]


def filtered_cosines(cells: Floats, fs_hz: float, band: Band) -> Floats:
    """The cosine transform of `cells` (time, cell) after a forward and backward Butterworth."""
    edges_hz = (band.low_hz, min(band.high_hz, MAX_SHARE_OF_FS * fs_hz))
    sections = scipy.signal.butter(_FILTER_ORDER, edges_hz, "bandpass", fs=fs_hz, output="sos")
    _, response = scipy.signal.sosfreqz(sections, len(cells))
    centred = np.subtract(cells, cells.mean(axis=0), out=np.empty(cells.shape, np.float32))
    cosines: Floats = scipy.fft.dct(centred, axis=0, norm="ortho", overwrite_x=True)
    cosines *= np.abs(response[:, None]).astype(np.float32) ** 2
    return cosines


def signal_subspace(cells: Floats, fs_hz: float, band: Band, *, band_limited: bool) -> Subspace:
    """Filter and decompose `cells` (time, cell). The first vector always passes the threshold.

    The cosine transform is orthogonal, so it keeps the singular values, and the frequencies that
    the filter has emptied can be left out: several times less work.
    """
    samples, count = cells.shape
    matrix = filtered_cosines(cells, fs_hz, band)
    power = np.einsum("fc,fc->f", matrix, matrix)
    used = power >= _NEGLIGIBLE_POWER * np.sort(power)[::-1][min(samples, count) // 2]
    matrix = matrix[used].astype(np.float64)
    is_wide = len(matrix) <= count
    gram = matrix @ matrix.T if is_wide else matrix.T @ matrix
    squares, axes = scipy.linalg.eigh(gram, driver="evd", overwrite_a=True, check_finite=False)
    singular_values = np.sqrt(squares[::-1].clip(min=0))

    if band_limited:
        width_hz = min(band.high_hz, MAX_SHARE_OF_FS * fs_hz) - band.low_hz
        shrunk = shrink(singular_values, count, max(2, round(samples * 2 * width_hz / fs_hz)))
    else:
        shrunk = shrink(singular_values, count, samples)
    # BLAS takes no reversed view.
    axes = np.ascontiguousarray(axes[:, ::-1])
    axes = axes if is_wide else divide(matrix @ axes, singular_values)
    # The solver's signs may differ between machines.
    axes *= np.where(axes.max(axis=0) >= -axes.min(axis=0), 1, -1)
    vectors = np.zeros((len(singular_values), samples), dtype=np.float32)
    vectors[:, used] = axes.T
    return Subspace(
        scipy.fft.idct(vectors, norm="ortho", overwrite_x=True),
        singular_values,
        shrunk[shrunk > 0] if shrunk.any() else np.ones(1),
        matrix,
        axes,
    )


class ExpectedRate(NamedTuple):
    rate_bpm: Floats  # for each sample
    # How far the pulse may be from that rate, as a share of the rate. The default is the paper's.
    half_width: float = 0.25


class Selection(NamedTuple):
    chosen: Ints  # the vectors in the best sum, the best first
    quality: float  # of that sum
    qualities: Floats  # of each vector alone


def expected_rate_bpm(level: Floats, fs_hz: float, band: Band, smoothing_bpm: float) -> float:
    """The smoothed spectral peak of the derivative of `level`, in which drift is attenuated."""
    spectra = padded_spectra(np.diff(level) * np.hanning(len(level) - 1), fs_hz, band)
    step_bpm = (band.high_bpm - band.low_bpm) / len(spectra.rate_bpm)
    power = moving_mean(spectra.power, round(smoothing_bpm / step_bpm))
    return float(spectra.rate_bpm[power.argmax()])


def best_sum(vectors: Floats, weights: Floats, fs_hz: float, expected: ExpectedRate) -> Selection:
    """The running sum of highest quality, with the vectors ranked by quality times weight.

    Quality is the DFT magnitude near the expected rate, over that from 0.5 to 2 times the rate.
    The expected rate may vary, so the vectors are first resampled evenly in beats.
    """
    beats = np.cumsum(expected.rate_bpm) / (60 * fs_hz)
    even = np.linspace(beats[0], beats[-1], len(beats))
    samples = np.rint(np.interp(even, beats, np.arange(len(beats)))).astype(np.intp)
    relative = scipy.fft.rfftfreq(len(even), even[1] - even[0])
    around = (relative >= 0.5) & (relative <= 2)
    near = (np.abs(relative[around] - 1) <= expected.half_width).astype(np.float32)

    def quality(spectra: Complexes) -> Floats:
        magnitude = np.abs(spectra)
        return divide(magnitude @ near, magnitude.sum(axis=-1))

    spectra = scipy.fft.rfft(vectors.take(samples, axis=1), overwrite_x=True)[:, around]
    qualities = quality(spectra)
    order = np.argsort(-qualities * np.abs(weights), kind="stable")
    of_sums = quality(np.cumsum(spectra[order] * weights[order, None], axis=0))
    return Selection(order[: of_sums.argmax() + 1], float(of_sums.max()), qualities)


# Around a rate that tracks the pulse, the paper's wider band would also favour movement.
_RIDGE_HALF_WIDTH = 0.1
_MOTION_COLUMNS = [MOTION.index(name) for name in ("x", "y", "log_scale", "roll_rad")]
# In face widths. Smaller motion is not regressed out, as the heartbeat itself moves the head.
_MIN_MOTION = 0.002


@dataclass(frozen=True)
class Separation:
    """The result of steps 1 to 3 on one facial area."""

    subspace: Subspace
    selection: Selection
    # The sum of the chosen vectors, with unit variance and still whitened.
    pulse: Floats
    # Window quality is measured on this signal: selecting among noise vectors can create a peak.
    before_selection: Floats
    whitening: Whitening


def separate(block: Block, cells: Bools, options: IrSvdOptions) -> Separation:
    """Steps 1 to 3 on the regions selected by the mask `cells`."""
    clip, levels = block.clip, block.clip.green_or_mono.compress(cells, axis=1)
    balanced = None
    if options.balance:
        absorbed = absorption(levels.astype(np.float32))
        absorbed = _regress_out_motion(absorbed, block)
        balanced = Balanced.of(block, absorbed, clip.seen.compress(cells, axis=1), options)
    subspace = signal_subspace(
        balanced.signals if balanced else -levels,
        clip.fs_hz,
        pass_band(options.pass_band, block.band),
        band_limited=options.threshold == "band-limited",
    )
    # Singular vectors have no sign of their own, but blood darkens the whole face at once.
    shares = subspace.shares(balanced.pattern if balanced else np.ones(levels.shape[1]))
    if balanced:
        # This is `Balanced.mean` in the singular basis: vectors stronger than a pulse are damped.
        shares /= subspace.singular_values**2 / (len(clip) * balanced.pulse_power) + 1
    mean = (shares.astype(np.float32) @ subspace.vectors).astype(np.float64)
    weights = _weights(shares, subspace, options)
    selection = best_sum(subspace.kept, weights, clip.fs_hz, _expected(mean, block, options))
    pulse = standardise(
        (weights[selection.chosen] @ subspace.kept[selection.chosen]).astype(np.float64)
    )
    pulse *= np.sign(np.diff(pulse) @ np.diff(mean))
    if balanced:
        return Separation(subspace, selection, pulse, mean, balanced.whitening)
    return Separation(subspace, selection, pulse, pulse, Whitening(clip.fs_hz, block.band, 0.0))


def _regress_out_motion(absorbed: Floats, block: Block) -> Floats:
    """`absorbed` (time, cell) less its ridge regression on the head's in-band motion.

    Cells that follow the head remove the displacement, but not the change of shading.
    """
    clip = block.clip
    if clip.motion is None:
        return absorbed
    in_band = Whitening(clip.fs_hz, block.band, 1.0).apply
    motion = (clip.motion - clip.motion.mean(axis=0))[:, _MOTION_COLUMNS]
    filtered_motion = in_band(motion)
    regularisation = len(clip) * _MIN_MOTION**2 * np.eye(len(_MOTION_COLUMNS))
    # The filter is symmetric, so filtering the motion twice avoids filtering every cell.
    cross_products = in_band(filtered_motion).T.astype(absorbed.dtype) @ without_jumps(absorbed)
    slopes = np.linalg.solve(filtered_motion.T @ filtered_motion + regularisation, cross_products)
    return np.asarray(absorbed - motion @ slopes, absorbed.dtype)


def _weights(shares: Floats, subspace: Subspace, options: IrSvdOptions) -> Floats:
    """The signed weight of each kept vector in the sum, given its `shares` in the cells' mean."""
    shrunk = subspace.shrunk
    shares, singular_values = shares[: len(shrunk)], subspace.singular_values[: len(shrunk)]
    sizes = np.abs(shares) if options.balance else np.ones(len(shrunk))
    if options.shrinkage:
        sizes = sizes * (divide(shrunk, singular_values) if options.balance else shrunk)
    return (np.copysign(sizes, shares) if options.align_signs else sizes).astype(np.float32)


def _expected(mean: Floats, block: Block, options: IrSvdOptions) -> ExpectedRate:
    """The expected rate: as given in the options, or else estimated from the cells' `mean`."""
    clip, band = block.clip, block.band
    if options.balance and not options.expected_bpm and mean.any():
        return ExpectedRate(ridge_bpm(mean * clip.valid, clip.fs_hz, band), _RIDGE_HALF_WIDTH)
    rate_bpm = options.expected_bpm or expected_rate_bpm(
        mean, clip.fs_hz, band, options.smoothing_bpm
    )
    return ExpectedRate(np.full(len(clip), rate_bpm))


def instantaneous_bpm(block: Block, pulse: Floats, options: IrSvdOptions) -> Floats:
    """Step 4: the rate at each sample; NaN where no face was seen."""
    rate_bpm = ridge_bpm(
        pulse * block.clip.valid,
        block.clip.fs_hz,
        block.band,
        window_s=options.stft_window_s,
        hop_s=options.stft_hop_s,
        penalty=options.ridge_penalty,
    )
    return np.where(block.clip.valid, rate_bpm, np.nan)


def analyse(block: Block, options: IrSvdOptions) -> Evidence:
    """Run on each facial area, and keep the one with the highest quality index."""
    clip = block.clip
    runs = (separate(block, cells_of(area, clip.geometry), options) for area in options.areas)
    best = max(runs, key=lambda run: run.selection.quality)
    rate_bpm = instantaneous_bpm(block, best.pulse, options)
    hr_bpm = block.windows.means(clip.time_s, rate_bpm)
    quality = peak_share(block, best.before_selection[block.indices], hr_bpm)
    return Evidence(
        {"hr_bpm": hr_bpm, "quality": quality}, best.whitening.undo(best.pulse), rate_bpm
    )


METHOD = Method(
    name="ir-svd",
    version=2,
    summary="Singular vectors of 5x5-pixel cells, and a ridge through their spectrogram",
    citation="Martinez et al., 2019",
    analyse=analyse,
    options=IrSvdOptions(),
    published=Analysis(window_s=30, hop_s=30),
    published_options=PUBLISHED_OPTIONS,
    regions="cells",
    published_regions="fixed",
    min_regions=MIN_CELLS,
)
