"""Frames that show the picture before them again, as screen recorders and video calls write.

Compression leaves a repeat not quite equal to its picture, and makes a still face change in fits.
So one small change proves nothing. A picture was held if the face changes far less for a while
than just before and after, and if such holds, of like length, make up most of a stretch.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from rppg.arrays import Bools, Floats, Ints
from rppg.traces import CODING, Traces

MIN_PICTURE_RATE_HZ = 4.0
# A new picture changes the face by this many levels, and this many times what its repeats do.
_NEW_LEVELS, _CONTRAST = 0.6, 3.0
# A key frame of a held picture changes it by less than this.
_BEYOND_CODING_LEVELS = 2.0
# An encoder that is short of bits may code a still face's noise in every other frame.
_NOISE_LEVELS = 1.0
_LONGEST_HOLD_S = 2.5
_STRETCH_S = 10.0
# Pictures are shown at the next frame, so their steps vary by about this much.
_A_FRAME_S = 0.045
_FEWEST_HOLDS, _FEWEST_EXACT_HOLDS = 3, 10
_KEY, _B = CODING.index("key_frame"), CODING.index("b_frame")
# Of a stretch. Holds in which no pixel changes are surer, so fewer will do.
_HELD_SHARE, _EXACT_SHARE = 0.45, 0.25


def find_repeats(time_s: Floats, change: Floats, coding: Floats) -> Bools:
    """From each frame's change since the one before, in levels; NaN where that is not known."""
    repeats = np.zeros(len(time_s), bool)
    renewed = _renewed_by_key_frames(coding)
    holds = _holds(time_s, change, renewed & (coding[:, _KEY] == 1))
    if len(holds) < _FEWEST_HOLDS:
        return repeats
    plain_change = np.where(renewed, 0, change)[holds].max(axis=1)
    by_codec = renewed[holds].any(axis=1) & (plain_change < _BEYOND_CODING_LEVELS)
    stretches = max(1, round((time_s[-1] - time_s[0]) / _STRETCH_S))
    for start, stop in pairwise(np.linspace(0, len(time_s), stretches + 1).astype(int)):
        own = (start <= holds[:, 0]) & (holds[:, 0] < stop)
        for first, following in _regular(holds[own], by_codec[own], change, stop - start):
            repeats[first + 1 : following] = True
    return repeats


def without_repeats(traces: Traces, repeats: Bools) -> Traces:
    """Each frame keeps its row, so that whatever counts frames stays right. A repeat's is NaN."""
    series: dict[str, Any] = {"values": traces.values, **traces.optional_series}
    series = {name: whole.copy() for name, whole in series.items()}
    pictures = np.flatnonzero(~repeats)
    if (coding := series.get("coding")) is not None:
        # What the encoder did to a repeat is first measured in the next picture.
        firsts = np.append(0, pictures[:-1] + 1)
        coding[pictures, _KEY] = np.fmax.reduceat(coding[: pictures[-1] + 1, _KEY], firsts)
    for whole in series.values():
        whole[repeats] = np.nan
    held_s = np.diff(traces.time_s[pictures], append=traces.time_s[-1])
    too_slow = (held_s > 1 / MIN_PICTURE_RATE_HZ)[(~repeats).cumsum() - 1]
    too_slow &= repeats | np.append(repeats[1:], False)
    series["values"][too_slow] = np.nan
    return replace(traces, valid=traces.valid & ~too_slow, **series)


def picture_rate_hz(time_s: Floats) -> float:
    """Of distinct pictures at these times: the rate that holds for most of the time."""
    steps_s = np.sort(np.diff(time_s))
    usual_s = steps_s[np.searchsorted(steps_s.cumsum(), steps_s.sum() / 2)]
    return float(1 / steps_s[np.abs(steps_s - usual_s) < max(_A_FRAME_S, 0.15 * usual_s)].mean())


def _renewed_by_key_frames(coding: Floats) -> Bools:
    """A key frame changes every pixel, new picture or not, and so do B-frames that lean on it."""
    key_frame, b_frame = coding[:, _KEY] == 1, coding[:, _B] == 1
    anchors = np.append(np.flatnonzero(~b_frame[:-1]), len(coding) - 1)
    renewed: Bools = key_frame[anchors[np.searchsorted(anchors, np.arange(len(coding)))]]
    # Where every frame is one, a repeat is coded exactly as its picture was.
    return np.zeros_like(renewed) if key_frame[np.isfinite(coding[:, _KEY])].all() else renewed


def _holds(time_s: Floats, change: Floats, key_frame: Bools) -> Ints:
    """(hold, 2): a new picture and the next, with far smaller changes between. They may nest."""
    within = np.where(key_frame & (change < _BEYOND_CODING_LEVELS), 0, change)
    changes, holds = change.tolist(), []
    for first in np.flatnonzero(change[:-1] >= np.maximum(_NEW_LEVELS, _CONTRAST * within[1:])):
        highest = within[first + 1]
        for later in range(first + 2, np.searchsorted(time_s, time_s[first] + _LONGEST_HOLD_S)):
            if changes[later] >= max(_NEW_LEVELS, _CONTRAST * highest):
                holds.append((first, later))
            if not _CONTRAST * within[later] <= changes[first]:
                break
            highest = max(highest, within[later])
    found = np.array(holds, np.intp).reshape(-1, 2)
    alternating = (found[:, 1] - found[:, 0] == 2) & (change[found].min(axis=1) < _NOISE_LEVELS)
    return found.compress(~alternating, axis=0)


def _regular(holds: Ints, by_codec: Bools, change: Floats, frames: int) -> Ints:
    """Those of one stretch's holds that are of repeated pictures."""

    def share(chosen: Bools) -> float:
        telling = chosen & ~by_codec
        if telling.sum() < _FEWEST_HOLDS:
            return 0.0
        held = _frames_in(holds[telling])
        return held / max(frames - (_frames_in(holds[chosen]) - held), frames / 3)

    lengths = holds[:, 1] - holds[:, 0]
    alike = [(length <= lengths) & (lengths < 2 * length) for length in np.unique(lengths)]
    if alike and share(best := max(alike, key=share)) >= _HELD_SHARE:
        # The median, since a hold between two large movements may span several pictures.
        return holds.compress(lengths < 1.6 * np.median(lengths[best]), axis=0)
    exact = np.array([not change[first + 1 : later].any() for first, later in holds], bool)
    enough = exact.sum() >= _FEWEST_EXACT_HOLDS and share(exact) >= _EXACT_SHARE
    return holds.compress(exact & enough, axis=0)


def _frames_in(holds: Ints) -> int:
    return len({frame for first, following in holds.tolist() for frame in range(first, following)})
