"""Micro-regions (Sandri, Queiroz and Peixoto, 2016): small tracked regions whose spectra agree.

1. In each 10 s block, mix each region's colours into one signal.
2. Cluster the regions by their spectra, and average the largest cluster.
3. Join the blocks into one waveform.
4. Multiply each window's spectrum by a mask made of the two before it, and by a gain that rises
   with frequency. Take a peak near the previous rate.
"""

import math
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import scipy
from pydantic import Field

from rppg.arrays import Bools, Floats, Ints, divide, true_runs
from rppg.dsp.filters import within_band
from rppg.dsp.spectrum import Spectra, power_spectra, rate_grid_bpm
from rppg.dsp.windows import Windows
from rppg.method import (
    COLOUR,
    Block,
    Evidence,
    Method,
    PerWindow,
    Rates,
    keep_peaks,
    peak_evidence,
    peak_share,
)
from rppg.methods.shared.balancing import Balanced, BalanceOptions, Whitening, without_jumps
from rppg.methods.shared.colour_mixing import PULSE_SIGNATURE
from rppg.methods.shared.rate_tracking import (
    JumpLimit,
    highest_peaks_bpm,
    rates_with_quality,
    ridge_bpm,
)
from rppg.methods.shared.weighting import absorption, inverse_variance_weights
from rppg.regions.redrawing import BLOCK_S, block_numbers
from rppg.traces import Clip
from schemas.analysis import Analysis, Band

# The paper's grid: 2**14 points at 60 frames per second.
STEP_BPM = 60 * 60 / 2**14
_TRIANGLE_WIDTH_BPM = 2.0
_PEAKS = 4


class Filtering(JumpLimit):
    """The options of step 4."""

    mask: bool = Field(default=True, description="Favour the rates found in the last two windows")
    derivative: bool = Field(default=True, description="Attenuate slow rates")
    derivative_in_mask: bool = Field(default=False, description="Also in the mask's spectra")


def rates_bpm(magnitude: Floats, windows: Windows, band: Band, options: Filtering) -> Floats:
    """Each window's rate from `magnitude` (window, rate), whose rates lie `STEP_BPM` distances."""
    rate_bpm = rate_grid_bpm(band, STEP_BPM)
    power = filtered(magnitude, rate_bpm, options) ** 2
    return pick(highest_peaks_bpm(Spectra(rate_bpm, power), _PEAKS), options.limit_bpm(windows))


def filtered(magnitude: Floats, rate_bpm: Floats, options: Filtering) -> Floats:
    """Magnitude spectra (window, rate), multiplied by the derivative's gain and the mask."""
    gained = magnitude * np.interp(rate_bpm, [20, 150], [0.2, 1.0])
    current = gained if options.derivative else magnitude
    if not options.mask:
        return current
    remembered = gained if options.derivative_in_mask else magnitude
    # The cube root turns the product of three magnitudes into a magnitude, and moves no peak.
    return np.cbrt(current * mask(remembered, float(rate_bpm[1] - rate_bpm[0])))


def mask(magnitude: Floats, step_bpm: float = STEP_BPM) -> Floats:
    """Per window, the last spectrum smoothed once times the one before it smoothed twice."""
    half_width = math.floor(_TRIANGLE_WIDTH_BPM / 2 / step_bpm)
    triangle = 1 - np.abs(np.arange(-half_width, half_width + 1)) * step_bpm / (
        _TRIANGLE_WIDTH_BPM / 2
    )
    triangle /= triangle.sum()
    once = scipy.ndimage.convolve1d(magnitude, triangle, axis=1, mode="nearest")
    twice = scipy.ndimage.convolve1d(once, triangle, axis=1, mode="nearest")
    weight = np.ones_like(magnitude)
    weight[1:] *= once[:-1]
    weight[2:] *= twice[:-2]
    return weight


def pick(peaks_bpm: Floats, limit_bpm: float) -> Floats:
    """Each window's rate from its peaks (window, rank), which are sorted by height.

    The highest peak is taken, unless it is over `limit_bpm` from the last rate and another is not.
    """
    hr_bpm = peaks_bpm[:, 0].copy()
    for row in range(1, len(hr_bpm)):
        jump_bpm = np.nan_to_num(np.abs(peaks_bpm[row] - hr_bpm[row - 1]), nan=np.inf)
        if jump_bpm[0] > limit_bpm >= jump_bpm.min():
            hr_bpm[row] = peaks_bpm[row, jump_bpm.argmin()]
    return hr_bpm


class MicroregionsOptions(Filtering, BalanceOptions):
    weights: tuple[float, float, float] | None = Field(
        default=None,
        description="Of red, green and blue; [0, 1, 0] for green. Learned every 10 s if left out",
    )
    compare: Literal["power", "shape"] = Field(
        default="power",
        description="Cluster power spectra on one scale or, as published, the magnitudes' shapes",
    )
    derivative: bool = Field(
        default=False, description="Attenuate slow rates, beyond the whitening"
    )
    ridge: bool = Field(
        default=True,
        description="Average a ridge through short filtered spectra, and pick no window's peak",
    )
    seed: int = Field(default=0, ge=0, description="Of the clustering's random choices")


PUBLISHED_OPTIONS = MicroregionsOptions(
    # The paper's own are not known. These keep the most of blood's colour and cancel brightness.
    weights=(-0.685, 0.728, -0.043),
    balance=False,
    compare="shape",
    derivative=True,
    ridge=False,
)


ATTACH_WITHIN = -2 * math.log(0.4)
KEEP_WITHIN = -2 * math.log(0.42)
_DRAWN_SHARE = 0.2
# The threshold for joining a cluster is looser than that for leaving, so the loop may not end.
_MAX_ROUNDS = 200
_UNASSIGNED = -1


def unit_rms(spectra: Floats) -> Floats:
    return divide(spectra, np.sqrt((spectra**2).mean(axis=-1, keepdims=True)))


def on_one_scale(spectra: Floats) -> Floats:
    """`spectra` divided by their median RMS, which preserves differences in amplitude."""
    return divide(spectra, float(np.median(np.sqrt((spectra**2).mean(axis=-1)))))


def distance(first: Floats, second: Floats) -> Floats:
    """The paper's distance between spectra (last axis) of about unit RMS.

    It is zero for proportional spectra. Each bin is weighted by the larger of its two values.
    """
    weight = np.maximum(first, second)
    weighted = weight * first
    energies = (weighted * first).sum(axis=-1) * (weight * second**2).sum(axis=-1)
    result: Floats = (
        2 * (np.sqrt(energies) - (weighted * second).sum(axis=-1)) / weight.sum(axis=-1)
    )
    return result


def largest_cluster(spectra: Floats, random: np.random.Generator) -> Ints:
    """The rows of `spectra` in the largest cluster, or all rows if no cluster forms.

    Each round draws new centres from the unassigned rows, attaches rows to the nearest centre,
    merges close clusters and releases distant members. The spectra must be scaled and non-zero.
    """
    if len(spectra) == 1:
        return np.arange(1)
    labels = np.full(len(spectra), _UNASSIGNED)
    centres = spectra[:0]
    for _ in range(_MAX_ROUNDS):
        if not len(free := np.flatnonzero(labels == _UNASSIGNED)):
            break
        drawn = random.permutation(free)[: max(1, round(_DRAWN_SHARE * len(free)))]
        distances = distance(spectra[free, None], np.concatenate([centres, spectra[drawn]]))
        labels[free] = np.where(
            distances.min(axis=1) <= ATTACH_WITHIN, distances.argmin(axis=1), _UNASSIGNED
        )
        labels = _merge(spectra, labels)
        labels, centres = _release(spectra, labels)
    if not len(centres):
        return np.arange(len(spectra))
    return np.flatnonzero(labels == np.bincount(labels[labels != _UNASSIGNED]).argmax())


def _centres(spectra: Floats, labels: Ints) -> tuple[Ints, Floats]:
    """The labels in use, and each cluster's mean spectrum scaled to its members' mean RMS."""
    used = np.flatnonzero(np.bincount(labels[labels != _UNASSIGNED]))
    members = labels == used[:, None]
    mean_rms = members @ np.sqrt((spectra**2).mean(axis=1)) / members.sum(axis=1)
    return used, mean_rms[:, None] * unit_rms(members @ spectra)


def _merge(spectra: Floats, labels: Ints) -> Ints:
    """Join the two nearest clusters for as long as they are near enough."""
    while True:
        used, centres = _centres(spectra, labels)
        distances = distance(centres[:, None], centres)
        np.fill_diagonal(distances, np.inf)
        kept, joined = divmod(int(distances.argmin()), len(used))
        if distances[kept, joined] > KEEP_WITHIN:
            return labels
        labels = np.where(labels == used[joined], used[kept], labels)


def _release(spectra: Floats, labels: Ints) -> tuple[Ints, Floats]:
    """Free distant members and singletons. The labels returned index the centres returned."""
    used, centres = _centres(spectra, labels)
    cluster = np.searchsorted(used, labels)
    stays = (labels != _UNASSIGNED) & (distance(spectra, centres[cluster]) <= KEEP_WITHIN)
    survives = np.bincount(cluster[stays], minlength=len(used)) > 1
    renumbered = np.cumsum(survives) - 1
    return np.where(stays & survives[cluster], renumbered[cluster], _UNASSIGNED), centres[survives]


# A region takes part in a block if it is seen for this share of the best-seen region's time.
_MIN_SEEN_SHARE = 0.9
_CLUSTER_STEP_BPM = 3.0
# The diagonal loading of `colour_weights`, as a share of the level. A weaker change of colour is
# not cancelled, since on other skin or after compression it may be the pulse.
_MAX_LOADING_SD = 8e-4
# Where all changes are faint, so is the pulse. The loading is then this share of their sd.
_LOADING_SHARE = 0.3


class Joined(NamedTuple):
    # Rises with blood volume. Without balancing it still has its drift, which step 4 attenuates.
    pulse: Floats
    whitening: Whitening
    selections: dict[int, Bools]  # by the block's number: the regions that make its pulse


def joined_pulse(clip: Clip, band: Band, options: MicroregionsOptions) -> Joined:
    """Steps 1 to 3: the waveform of the whole clip, and the regions selected in each block."""
    whitened, whitening = None, Whitening(clip.fs_hz, band, 0.0)
    if options.balance:
        absorbed = without_jumps(absorption(clip.values))
        whitening = Whitening.fit(absorbed, clip.fs_hz, band, options.tilt)
        whitened = whitening.apply(absorbed)
    pulse, selections = np.zeros(len(clip)), {}
    numbers = block_numbers(clip.time_s)
    for number in np.unique(numbers).tolist():
        (samples,) = true_runs(numbers == number)
        # Neighbouring blocks share one sample, at which their levels are matched.
        shared = slice(samples.start, samples.stop + 1)
        random = np.random.default_rng([options.seed, number])
        levels = clip.values[shared]
        # More blood absorbs more light, so levels are negated.
        changes = -divide(levels, levels.mean(axis=0)) if whitened is None else whitened[shared]
        part, selections[number] = _block_pulse(
            changes, clip.seen[shared], whitening, options, random
        )
        pulse[shared] = part if options.balance else part - part[0] + pulse[samples.start]
    return Joined(pulse, whitening, selections)


def _block_pulse(
    changes: Floats,
    seen: Bools,
    whitening: Whitening,
    options: MicroregionsOptions,
    random: np.random.Generator,
) -> tuple[Floats, Bools]:
    """One block's pulse from `changes` (time, region, channel), and the regions that make it."""
    counts = seen.sum(axis=0)
    compared = (counts >= max(2, _MIN_SEEN_SHARE * counts.max())) & np.ptp(changes, axis=0).any(1)
    selected = np.zeros_like(compared)
    if not compared.any():
        return np.zeros(len(changes)), selected
    mixed = changes @ np.array(options.weights or colour_weights(changes[:, compared]))
    compared &= np.ptp(mixed, axis=0) > 1e-12
    if compared.any():
        agreeing = _agreeing(mixed[:, compared], whitening, options, random)
        selected[np.flatnonzero(compared)[agreeing]] = True
    if options.balance and selected.any():
        pulse = Balanced.of_whitened(mixed[:, selected], seen[:, selected], whitening).mean()
    else:
        pulse = mixed @ divide(selected, selected.sum())
    return pulse, selected


def colour_weights(changes: Floats) -> Floats:
    """The minimum-variance weights for the channels of `changes` (time, region, channel).

    They keep a pulse at its size in green. They cancel brightness where the head moves, and are
    mostly green where compression has degraded colour.
    """
    face = inverse_variance_weights(changes[..., 1]) @ changes
    signature = np.array(PULSE_SIGNATURE) / PULSE_SIGNATURE[1]
    loading = (min(_MAX_LOADING_SD, _LOADING_SHARE * face.std()) or 1.0) ** 2 * np.eye(3)
    weights = np.linalg.solve(np.cov(face.T) + loading, signature)
    return np.asarray(weights / (weights @ signature))


def _agreeing(
    mixed: Floats, whitening: Whitening, options: MicroregionsOptions, random: np.random.Generator
) -> Ints:
    """The indices of the regions of `mixed` (time, region) in the largest cluster of spectra."""
    power = power_spectra(
        mixed.T, whitening.fs_hz, whitening.band, "boxcar", _CLUSTER_STEP_BPM
    ).power
    spectra = on_one_scale(power) if options.compare == "power" else unit_rms(np.sqrt(power))
    return largest_cluster(spectra, random)


def analyse(block: Block, options: MicroregionsOptions) -> Evidence:
    """The waveform, with each window's rate from a ridge or else its spectrum for `track`."""
    clip, band = block.clip, block.band
    joined, whitening, _ = joined_pulse(clip, band, options)
    pulse = within_band(whitening.undo(joined), clip.fs_hz, band)
    # The mask sharpens peaks of noise too, so quality is measured without it.
    unmasked = joined if options.balance else pulse
    if options.ridge:
        weigh = partial(filtered, options=options)
        rate_bpm = ridge_bpm(unmasked * clip.valid, clip.fs_hz, band, weigh=weigh)
        hr_bpm = block.windows.means(clip.time_s, np.where(clip.valid, rate_bpm, np.nan))
        quality = peak_share(block, unmasked[block.indices], hr_bpm)
        return Evidence({"hr_bpm": hr_bpm, "quality": quality}, pulse)
    plain = power_spectra(joined[block.indices], clip.fs_hz, band, "boxcar", STEP_BPM)
    magnitude = np.sqrt(plain.power).astype(np.float32)
    return Evidence({**peak_evidence(block, unmasked).per_window, "magnitude": magnitude}, pulse)


def track(evidence: PerWindow, windows: Windows, band: Band, options: MicroregionsOptions) -> Rates:
    """The rates: those of the ridge as they are, or else step 4 on the windows' spectra."""
    if options.ridge:
        return keep_peaks(evidence, windows, band, options)
    magnitude = evidence["magnitude"].astype(np.float64)
    return rates_with_quality(rates_bpm(magnitude, windows, band, options), evidence)


METHOD = Method(
    name="microregions",
    version=2,
    summary="Tracked watershed regions, clustered by their spectra",
    citation="Sandri, Queiroz and Peixoto, 2016",
    analyse=analyse,
    track=track,
    options=MicroregionsOptions(),
    published=Analysis(window_s=30, hop_s=0.5, band=Band(low_bpm=30, high_bpm=240)),
    published_options=PUBLISHED_OPTIONS,
    regions="watershed",
    accepts=COLOUR,
    # Every block that a window touches is then whole.
    context_s=BLOCK_S + 1,
)
