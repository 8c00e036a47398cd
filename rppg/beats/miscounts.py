"""Where the number of heartbeats may differ from the number of pulses that were tracked.

A premature beat may eject too little blood to show, and a blocked beat leaves a gap that looks the
same. The waveform cannot tell which it was, so some of the draws count the other way. That widens
the rate's interval and leaves its median.
"""

import numpy as np
import scipy

from rppg.arrays import Bools, Floats
from rppg.beats.template import TILT
from rppg.beats.timing import Timing

# The share of the draws that count the other way. Any share from 0.03 to 0.45 would do.
_SHARE_OF_DRAWS = 0.25
# A beat may be hidden in an interval that is this much longer than the short ones on both sides.
# Sinus arrhythmia of 20% reaches 1.4.
_PAUSE_RATIO = 1.5
# One may be hidden in every cycle that is long enough for two beats at 130 bpm, if the second and
# third harmonics have this share of the fundamental's amplitude, as a geometric mean. Slow hearts
# of the tuning people have up to 0.27 (one in infrared 0.34), and BIDMC's bigeminy about 0.55.
_BIGEMINY_CYCLE_S, _BIGEMINY_HARMONICS = 0.92, 0.3
# Around a missing pulse the template explains less than this share of the power, and around a
# clear one all but this share. Simulated pauses have 0, and 0.87 or more beside them.
_MISSING_FIT = 0.15


def miscounted_beats(interval_s: Floats, timing: Timing) -> Floats:
    """(draw, interval): the heartbeats to add to each tracked interval, which may be negative."""
    draws = len(timing.interval_draws_s)
    doubting = round(_SHARE_OF_DRAWS * draws)
    is_suspect = 1.0 * (_is_pause(interval_s) | _may_be_bigeminy(interval_s, timing))
    # Where pauses recur, as in atrial fibrillation, the intervals between them may hide beats too.
    nearby = np.ones(31)
    others = scipy.ndimage.convolve1d(is_suspect, nearby, mode="constant") - 1
    chance = np.maximum(is_suspect, others / len(nearby))
    added = np.zeros((draws, len(interval_s)))
    added[:doubting] = np.random.default_rng(0).random((doubting, len(interval_s))) < chance
    # The two intervals around a beat without a pulse may be one interval.
    added[-doubting:] = -0.5 * _adjoins_missing_pulse(timing.fit)
    return added


def _is_pause(interval_s: Floats) -> Bools:
    """A pause has short intervals on both sides, unlike a fall of the rate."""
    sides = [scipy.ndimage.rank_filter(interval_s, 1, size=9, origin=side) for side in (-4, 4)]
    return np.asarray(interval_s > _PAUSE_RATIO * np.max(sides, axis=0))


def _may_be_bigeminy(interval_s: Floats, timing: Timing) -> Bools:
    """At half its rate, bigeminy looks like a slow pulse with strong harmonics."""
    first, second, third = np.abs(timing.template.harmonics) / np.arange(1, 4) ** TILT
    has_harmonics = np.sqrt(second * third) > _BIGEMINY_HARMONICS * first
    return np.asarray(has_harmonics & (interval_s > _BIGEMINY_CYCLE_S))


def _adjoins_missing_pulse(fit: Floats) -> Bools:
    """For each interval, whether it is one of two without a pulse, between two clear ones."""
    is_clear, is_missing = np.pad([fit > 1 - _MISSING_FIT, fit < _MISSING_FIT], ((0, 0), (2, 2)))
    by_beat = is_clear[:-3] & is_missing[1:-2] & is_missing[2:-1] & is_clear[3:]
    return np.asarray(by_beat[:-1] | by_beat[1:])
