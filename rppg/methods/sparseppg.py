"""SparsePPG (Nowara et al., 2018): the few frequencies that the face's regions have in common.

For each window in turn, on matrices of (time, region):

1. Reject regions with a large amplitude or no clear spectral peak.
2. Blend the measurements with the previous window's output where the two overlap ("fusion").
3. Remove outliers by robust PCA.
4. Estimate a spectrum that is sparse jointly over the regions.
5. Take the median spectrum over the regions; its peak is the rate.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy
from pydantic import Field

from rppg.arrays import Bools, Complexes, Floats, divide
from rppg.dsp.filters import band_pass
from rppg.dsp.spectrum import Spectra, fourier, rate_grid_bpm
from rppg.dsp.windows import Windows, overlap_add
from rppg.method import Block, Evidence, Method, PerWindow, Rates, peak_share
from rppg.methods.shared.balancing import Balanced, BalanceOptions, Whitening
from rppg.methods.shared.rate_tracking import RIDGE_PENALTY, peaks_on_ridge_bpm, rates_with_quality
from rppg.methods.shared.region_spectra import padded_spectra, pass_band, regions_in_view
from rppg.methods.shared.weighting import absorption
from schemas.analysis import Analysis, Band

PUBLISHED_BAND = Band(low_bpm=30, high_bpm=300)


class SparsePpgOptions(BalanceOptions):
    pass_band: Band = Field(default=PUBLISHED_BAND, description="The filter on each region.")
    max_amplitude: float = Field(
        default=4.0, gt=0, description="Reject regions above this many times the median amplitude."
    )
    max_counts: float | None = Field(
        default=None,
        gt=0,
        description="A fixed limit in its place, in counts of 10 bits.",
    )
    min_snr: float = Field(
        default=0.2, ge=0, description="Reject regions below this ratio at their own highest peak."
    )
    half_width_bpm: float = Field(default=6.0, ge=2, description="Half the width of that peak.")
    min_kept: int = Field(default=32, ge=1, description="Always keep this many of the best.")
    alpha: float = Field(
        default=0.03,
        gt=0,
        le=1,
        description="The measurements' weight where windows overlap; 1 turns fusion off.",
    )
    rank: int = Field(default=12, ge=1, description="Of the robust PCA's low-rank part.")
    gamma: float = Field(
        default=0.05,
        gt=0,
        description="The outliers' penalty at 300 samples; it falls with the root of the length.",
    )
    frequency_penalty: float = Field(default=0.2, ge=0, description="The paper's lambda.")
    region_penalty: float = Field(default=1.0, ge=0, description="The paper's mu.")
    ridge_penalty: float = Field(
        default=RIDGE_PENALTY,
        ge=0,
        description="Cost per bpm of change between windows; with 0 each keeps its highest peak.",
    )


PUBLISHED_OPTIONS = SparsePpgOptions(balance=False, max_counts=16, min_kept=1, ridge_penalty=0)


_TOLERANCE = 1e-4
_MAX_ITERATIONS = 200
_PENALTY_GROWTH = 1.2


def robust_low_rank(measured: Floats, rank: int, gamma: float) -> Floats:
    """Z in: minimise |Z|_* + gamma |S|_1, where measured = Z + S and Z = L R' has at most `rank`.

    Alternating directions, with (|L|^2 + |R|^2) / 2 in place of the nuclear norm.
    """
    left, singular_values, right = np.linalg.svd(measured, full_matrices=False)
    if singular_values[0] == 0:
        return measured
    right = right[:rank].T * np.sqrt(singular_values[:rank])
    identity = np.eye(right.shape[1], dtype=measured.dtype)
    outliers, multiplier = np.zeros_like(measured), np.zeros_like(measured)
    penalty = 1.25 / float(singular_values[0])
    tolerance = _TOLERANCE * np.linalg.norm(singular_values)
    for _ in range(_MAX_ITERATIONS):
        shifted = measured + multiplier / penalty
        target = shifted - outliers
        left = target @ (right @ np.linalg.inv(right.T @ right + identity / penalty))
        right = target.T @ left @ np.linalg.inv(left.T @ left + identity / penalty)
        low_rank: Floats = left @ right.T
        excess = shifted - low_rank
        outliers = excess - excess.clip(-gamma / penalty, gamma / penalty)
        residual = measured - low_rank - outliers
        if np.linalg.norm(residual) <= tolerance:
            break
        multiplier += penalty * residual
        penalty *= _PENALTY_GROWTH
    return low_rank


def joint_sparse_spectrum(
    signals: Floats, frequency_penalty: float, region_penalty: float
) -> Complexes:
    """X in: minimise |signals - ifft(X) - E|^2 / 2 + penalties on X's row and E's column norms.

    FISTA (Beck and Teboulle, 2009). The transform is unitary, so everything can stay in the
    frequency domain; X is (frequency, region), without the negative frequencies that mirror it.
    """
    target = scipy.fft.rfft(signals, axis=0, norm="ortho")
    bins = np.arange(len(target))
    mirrored = np.where((bins == 0) | (2 * bins == len(signals)), 1.0, 2.0)
    tolerance = _TOLERANCE * np.linalg.norm(target)
    solution = extrapolated = np.zeros((2, *target.shape), dtype=target.dtype)
    momentum = 1.0
    for _ in range(_MAX_ITERATIONS):
        stepped = extrapolated + (target - extrapolated.sum(axis=0)) / 2
        power = stepped.real**2 + stepped.imag**2
        stepped[0] *= _shrinkage(power[0].sum(axis=1), frequency_penalty / 2)[:, None]
        stepped[1] *= _shrinkage(mirrored @ power[1], region_penalty / 2)
        change, solution = stepped - solution, stepped
        if np.linalg.norm(change) <= tolerance:
            break
        previous, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        extrapolated = solution + (previous - 1) / momentum * change
    spectrum: Complexes = solution[0]
    return spectrum


def _shrinkage(squared_norms: Floats, threshold: float) -> Floats:
    """The factor by which group soft-thresholding scales each group."""
    return np.maximum(0, 1 - divide(threshold, np.sqrt(squared_norms)))


_PUBLISHED_SAMPLES = 300
_NEIGHBOURS = 4


def select_regions(
    measured: Floats, in_view: Bools, fs_hz: float, band: Band, options: SparsePpgOptions
) -> Bools:
    """Step 1: which regions of `measured` to keep. The best `min_kept` are always kept."""
    amplitude = np.abs(measured).max(axis=0)
    usable: Bools = in_view & (amplitude > 0)
    if not usable.any():
        return usable
    limit = options.max_counts or options.max_amplitude * np.median(amplitude[usable])
    is_small = usable & (amplitude <= limit)
    spectra = padded_spectra(measured.T, fs_hz, pass_band(options.pass_band, band))
    share = spectra.share_near(np.nan_to_num(spectra.peak_bpm()), options.half_width_bpm)
    kept: Bools = is_small & (share >= options.min_snr * (1 - share))
    kept[np.lexsort((share, is_small))[-options.min_kept :]] = True
    return kept & usable


def denoise(signals: Floats, options: SparsePpgOptions) -> Floats:
    """Steps 3 and 4: the signals without outliers, rebuilt from their shared frequencies."""
    gamma = options.gamma * math.sqrt(_PUBLISHED_SAMPLES / len(signals))
    low_rank = robust_low_rank(signals.astype(np.float32), options.rank, gamma)
    spectrum = joint_sparse_spectrum(low_rank, options.frequency_penalty, options.region_penalty)
    rebuilt: Floats = scipy.fft.irfft(spectrum, len(signals), axis=0, norm="ortho")
    return rebuilt


def median_power(rebuilt: Floats, fs_hz: float, rate_bpm: Floats) -> Floats:
    """Step 5: the power of the complex median spectrum, in which incoherent noise cancels."""
    spectra = fourier(rebuilt.T, fs_hz, rate_bpm)
    power: Floats = np.median(spectra.real, axis=0) ** 2 + np.median(spectra.imag, axis=0) ** 2
    return power


def fill_rejected(rebuilt: Floats, kept: Bools, centres: Floats) -> Floats:
    """Signals for all regions: `rebuilt` for the kept, and their neighbours' mean for the rest."""
    distance = np.linalg.norm(centres[~kept, None] - centres[kept], axis=2)
    nearest = distance.argsort(axis=1, kind="stable")[:, :_NEIGHBOURS]
    filled = np.empty((len(rebuilt), len(kept)))
    filled[:, kept] = rebuilt
    filled[:, ~kept] = rebuilt[:, nearest].mean(axis=2)
    return filled


# The paper's penalties are for the counts of a 10-bit camera.
_COUNTS_PER_LEVEL = 1023 / 255


class WindowResult(NamedTuple):
    """One window in which some region was kept."""

    row: int
    measured: Floats  # (time, region in view)
    rebuilt: Floats  # (time, kept region)


class Signals(NamedTuple):
    """The band-passed regions (time, region), in two scalings."""

    # In the camera's counts. Rejection uses these, because balancing equalises amplitudes.
    counts: Floats
    # The input to denoising. With balancing, the median region has an sd of one count.
    values: Floats
    whitening: Whitening


def region_signals(block: Block, options: SparsePpgOptions) -> Signals:
    """The block's regions, band-passed and, if the options ask for it, balanced."""
    clip, passed = block.clip, pass_band(options.pass_band, block.band)
    edges = clip.fs_hz, passed.low_hz, passed.high_hz
    counts = band_pass(-_COUNTS_PER_LEVEL * clip.green_or_mono, *edges)
    if not options.balance:
        return Signals(counts, counts, Whitening(clip.fs_hz, block.band, 0.0))
    balanced = Balanced.of(block, absorption(clip.green_or_mono), clip.seen, options)
    values = band_pass(balanced.denoised(), *edges)
    if (sd := values.std(axis=0)).any():
        values /= np.median(sd[sd > 0])
    return Signals(balanced.whitening.apply(counts), values, balanced.whitening)


def kept_regions(counts: Floats, block: Block, options: SparsePpgOptions) -> Bools:
    """(window, region): whether step 1 keeps the region."""
    return np.array(
        [
            select_regions(_centred(counts[window]), seen, block.clip.fs_hz, block.band, options)
            for window, seen in zip(block.indices, regions_in_view(block), strict=True)
        ]
    )


def denoised_windows(
    signals: Signals, block: Block, options: SparsePpgOptions
) -> Iterator[WindowResult]:
    """Steps 1 to 4 on each window in order, skipping those in which no region is kept."""
    in_view, kept_by_window = regions_in_view(block), kept_regions(signals.counts, block, options)
    output, output_start = signals.values[:0], 0
    for row, (window, kept) in enumerate(zip(block.indices, kept_by_window, strict=True)):
        if not kept.any():
            continue
        measured = _centred(signals.values[window])
        fused = fuse(measured, output[window[0] - output_start :], options.alpha)
        rebuilt = denoise(fused[:, kept], options)
        output, output_start = fill_rejected(rebuilt, kept, block.clip.geometry[:, :2]), window[0]
        yield WindowResult(row, measured[:, in_view[row]], rebuilt)


def fuse(measured: Floats, previous: Floats, alpha: float) -> Floats:
    """Step 2: blend the start of `measured` with `previous`, the overlapping earlier output."""
    fused = measured.copy()
    fused[: len(previous)] = alpha * measured[: len(previous)] + (1 - alpha) * previous
    return fused


def _centred(signals: Floats) -> Floats:
    centred: Floats = signals - signals.mean(axis=0)
    return centred


def _rates_bpm(windows: Windows, band: Band) -> Floats:
    """The grid of rates: three points to each DFT bin, and at least one to each bpm."""
    return rate_grid_bpm(band, min(1.0, 20 / windows.length_s))


def _with_lead_in(block: Block) -> Block:
    """The block with earlier windows added, so that fusion does not restart at its first one."""
    windows = block.windows
    room = int((windows.start_s[0] - block.clip.start_s) / windows.hop_s + 1e-6)
    lead_in_s = windows.start_s[0] - windows.hop_s * np.arange(room, 0, -1)
    lead_in_s = lead_in_s[lead_in_s + windows.length_s > windows.start_s[0]]
    first = round((windows.start_s[0] - block.clip.start_s) * block.clip.fs_hz)
    if not block.clip.valid[:first].all():
        return block
    return replace(block, windows=replace(windows, start_s=np.append(lead_in_s, windows.start_s)))


def analyse(block: Block, options: SparsePpgOptions) -> Evidence:
    """Denoise each window, and return its median spectrum, peak and quality, and the waveform."""
    clip, extended = block.clip, _with_lead_in(block)
    indices, rate_bpm = extended.indices, _rates_bpm(block.windows, block.band)
    power = np.zeros((len(indices), len(rate_bpm)))
    pieces, unfused = np.zeros((2, *indices.shape))
    signals = region_signals(block, options)
    for row, measured, rebuilt in denoised_windows(signals, extended, options):
        power[row] = median_power(rebuilt, clip.fs_hz, rate_bpm)
        pieces[row], unfused[row] = np.median(rebuilt, axis=1), np.median(measured, axis=1)
    requested = slice(len(indices) - len(block.windows), None)
    hr_bpm = Spectra(rate_bpm, power[requested]).peak_bpm()
    # Even noise gives a sparse output, so quality is measured on the unprocessed signals.
    quality = peak_share(block, unfused[requested], hr_bpm)
    pulse = signals.whitening.undo(overlap_add(pieces, indices, len(clip)))
    return Evidence({"hr_bpm": hr_bpm, "quality": quality, "power": power[requested]}, pulse)


def track(evidence: PerWindow, windows: Windows, band: Band, options: SparsePpgOptions) -> Rates:
    """Each window's peak near the ridge through the windows' median spectra."""
    spectra = Spectra(_rates_bpm(windows, band), evidence["power"])
    return rates_with_quality(peaks_on_ridge_bpm(spectra, windows, options.ridge_penalty), evidence)


METHOD = Method(
    name="sparseppg",
    version=2,
    summary="Robust PCA and a jointly sparse spectrum over 48 tracked regions",
    citation="Nowara et al., 2018",
    analyse=analyse,
    track=track,
    options=SparsePpgOptions(),
    published=Analysis(window_s=10, hop_s=1 / 3, band=PUBLISHED_BAND),
    published_options=PUBLISHED_OPTIONS,
    regions="klt",
    min_regions=12,
)
