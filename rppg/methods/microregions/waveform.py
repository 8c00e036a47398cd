"""The pulse of each 10 s block, from the regions that agree, and the blocks joined into one."""

from typing import NamedTuple

import numpy as np

from rppg.arrays import Bools, Floats, Ints, divide, true_runs
from rppg.dsp.spectrum import power_spectra
from rppg.methods.microregions.clustering import largest_cluster, on_one_scale, unit_rms
from rppg.methods.microregions.options import MicroregionsOptions
from rppg.methods.shared.balancing import Balanced, Tilt, without_jumps
from rppg.methods.shared.mixing import PULSE_SIGNATURE
from rppg.methods.shared.weighting import absorption, inverse_variance_weights
from rppg.regions.redrawing import block_numbers
from rppg.traces import Clip
from schemas.analysis import Band

# A region takes part in a block if it is seen for this share of the best-seen region's time.
_MIN_SEEN_SHARE = 0.9
_STEP_BPM = 3.0
# As a share of the level. A quieter change of colour is not cancelled, since on other skin or
# after a codec it may be the pulse.
_COLOUR_DOUBT = 8e-4
# Where all changes are faint so is the pulse, and the doubt shrinks to this share of them.
_DOUBTED_SHARE = 0.3


class Joined(NamedTuple):
    # It rises with blood volume. Unbalanced, it keeps its drift for the spectral filters to handle.
    pulse: Floats
    tilt: Tilt
    selections: dict[int, Bools]  # by the block's number: the regions that make its pulse


def joined_pulse(clip: Clip, band: Band, options: MicroregionsOptions) -> Joined:
    tilted, tilt = None, Tilt(clip.fs_hz, band, 0.0)
    if options.balance:
        absorbed = without_jumps(absorption(clip.values))
        tilt = Tilt.against(absorbed, clip.fs_hz, band, options.tilt)
        tilted = tilt.apply(absorbed)
    pulse, selections = np.zeros(len(clip)), {}
    numbers = block_numbers(clip.time_s)
    for number in np.unique(numbers).tolist():
        (own,) = true_runs(numbers == number)
        # One sample is shared with the next block, which carries on from its level.
        shared = slice(own.start, own.stop + 1)
        random = np.random.default_rng([options.seed, number])
        levels = clip.values[shared]
        # More blood absorbs more light, so levels are negated.
        changes = -divide(levels, levels.mean(axis=0)) if tilted is None else tilted[shared]
        part, selections[number] = _block(changes, clip.seen[shared], tilt, options, random)
        pulse[shared] = part if options.balance else part - part[0] + pulse[own.start]
    return Joined(pulse, tilt, selections)


def _block(
    changes: Floats,
    seen: Bools,
    tilt: Tilt,
    options: MicroregionsOptions,
    random: np.random.Generator,
) -> tuple[Floats, Bools]:
    counts = seen.sum(axis=0)
    compared = (counts >= max(2, _MIN_SEEN_SHARE * counts.max())) & np.ptp(changes, axis=0).any(1)
    selected = np.zeros_like(compared)
    if not compared.any():
        return np.zeros(len(changes)), selected
    mixed = changes @ np.array(options.weights or colour_weights(changes[:, compared]))
    compared &= np.ptp(mixed, axis=0) > 1e-12
    if compared.any():
        agreeing = _agreeing(mixed[:, compared], tilt, options, random)
        selected[np.flatnonzero(compared)[agreeing]] = True
    if options.balance and selected.any():
        pulse = Balanced.of_tilted(mixed[:, selected], seen[:, selected], tilt).mean()
    else:
        pulse = mixed @ divide(selected, selected.sum())
    return pulse, selected


def colour_weights(changes: Floats) -> Floats:
    """The mix of (time, region, channel) that varies least while it keeps a pulse of green's size.

    It cancels brightness where the head moves, and leans on green where a codec has spoilt colour.
    """
    face = inverse_variance_weights(changes[..., 1]) @ changes
    signature = np.array(PULSE_SIGNATURE) / PULSE_SIGNATURE[1]
    doubt = (min(_COLOUR_DOUBT, _DOUBTED_SHARE * face.std()) or 1.0) ** 2 * np.eye(3)
    weights = np.linalg.solve(np.cov(face.T) + doubt, signature)
    return np.asarray(weights / (weights @ signature))


def _agreeing(
    mixed: Floats, tilt: Tilt, options: MicroregionsOptions, random: np.random.Generator
) -> Ints:
    power = power_spectra(mixed.T, tilt.fs_hz, tilt.band, "boxcar", _STEP_BPM).power
    spectra = on_one_scale(power) if options.compare == "power" else unit_rms(np.sqrt(power))
    return largest_cluster(spectra, random)
