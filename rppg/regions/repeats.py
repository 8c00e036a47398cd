"""Detecting frames that repeat the previous picture, as screen recorders and video calls write.

After compression a repeat differs slightly from its picture, and a still face changes in bursts, so
one small frame difference proves nothing. A hold is a run of frames in which the face changes far
less than just before and after. Holds count as repeats if they are of similar length and make up
much of a 10 s stretch.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from rppg.arrays import Bools, Floats, Ints
from rppg.traces import CODING, Traces

# Where distinct pictures come more slowly than this, the traces are marked as not valid.
MIN_PICTURE_RATE_HZ = 4.0
# A new picture changes the face by this many levels, and this many times what its repeats do.
_NEW_LEVELS, _CONTRAST = 0.6, 3.0
# A key frame of a held picture changes it by less than this.
_KEY_FRAME_LEVELS = 2.0
# An encoder that is short of bits may code a still face's noise in every other frame.
_NOISE_LEVELS = 1.0
_LONGEST_HOLD_S = 2.5
_STRETCH_S = 10.0
# A picture first appears at the next frame, so intervals between pictures vary by about this much.
_FRAME_PERIOD_S = 0.045
_MIN_HOLDS, _MIN_EXACT_HOLDS = 3, 10
_KEY, _B = CODING.index("key_frame"), CODING.index("b_frame")
# The share of a stretch that holds must cover. Less suffices if no pixel changes within them.
_HELD_SHARE, _EXACT_SHARE = 0.45, 0.25


def find_repeats(time_s: Floats, change: Floats, coding: Floats) -> Bools:
    """Which frames repeat the previous picture.

    `change` is each frame's mean absolute difference from the previous frame, in levels, or NaN
    where unknown. `coding` is (frame, CODING).
    """
    repeats = np.zeros(len(time_s), bool)
    refreshed = _refreshed_by_key_frames(coding)
    holds = _find_holds(time_s, change, refreshed & (coding[:, _KEY] == 1))
    if len(holds) < _MIN_HOLDS:
        return repeats
    plain_change = np.where(refreshed, 0, change)[holds].max(axis=1)
    by_codec = refreshed[holds].any(axis=1) & (plain_change < _KEY_FRAME_LEVELS)
    stretches = max(1, round((time_s[-1] - time_s[0]) / _STRETCH_S))
    for start, stop in pairwise(np.linspace(0, len(time_s), stretches + 1).astype(int)):
        inside = (start <= holds[:, 0]) & (holds[:, 0] < stop)
        repeated = _holds_of_repeats(holds[inside], by_codec[inside], change, stop - start)
        for first, following in repeated:
            repeats[first + 1 : following] = True
    return repeats


def without_repeats(traces: Traces, repeats: Bools) -> Traces:
    """The traces with NaN in the rows of repeated frames. No row is removed."""
    series: dict[str, Any] = {"values": traces.values, **traces.optional_series}
    series = {name: whole.copy() for name, whole in series.items()}
    pictures = np.flatnonzero(~repeats)
    if (coding := series.get("coding")) is not None:
        # A key frame among the repeats first affects the next picture, which takes over its flag.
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
    """The rate of distinct pictures at times `time_s` that holds for most of the recording."""
    steps_s = np.sort(np.diff(time_s))
    usual_s = steps_s[np.searchsorted(steps_s.cumsum(), steps_s.sum() / 2)]
    return float(
        1 / steps_s[np.abs(steps_s - usual_s) < max(_FRAME_PERIOD_S, 0.15 * usual_s)].mean()
    )


def _refreshed_by_key_frames(coding: Floats) -> Bools:
    """Which frames change through coding alone: key frames, and B-frames predicted from one."""
    key_frame, b_frame = coding[:, _KEY] == 1, coding[:, _B] == 1
    anchors = np.append(np.flatnonzero(~b_frame[:-1]), len(coding) - 1)
    refreshed: Bools = key_frame[anchors[np.searchsorted(anchors, np.arange(len(coding)))]]
    # If every frame is a key frame, a repeat is coded exactly as its picture was.
    return np.zeros_like(refreshed) if key_frame[np.isfinite(coding[:, _KEY])].all() else refreshed


def _find_holds(time_s: Floats, change: Floats, key_frame: Bools) -> Ints:
    """(hold, 2): the frames of a new picture and of the next, with little change between.

    Holds may be nested.
    """
    within = np.where(key_frame & (change < _KEY_FRAME_LEVELS), 0, change)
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


def _holds_of_repeats(holds: Ints, by_codec: Bools, change: Floats, frames: int) -> Ints:
    """The holds of one stretch of `frames` frames that are due to repeated pictures.

    `by_codec` marks holds that begin or end only because of a key frame. They are no evidence.
    """

    def share(chosen: Bools) -> float:
        """The share of the stretch that the chosen holds cover."""
        informative = chosen & ~by_codec
        if informative.sum() < _MIN_HOLDS:
            return 0.0
        held = _frames_in(holds[informative])
        return held / max(frames - (_frames_in(holds[chosen]) - held), frames / 3)

    lengths = holds[:, 1] - holds[:, 0]
    alike = [(length <= lengths) & (lengths < 2 * length) for length in np.unique(lengths)]
    if alike and share(best := max(alike, key=share)) >= _HELD_SHARE:
        # The median, since a hold between two large movements may span several pictures.
        return holds.compress(lengths < 1.6 * np.median(lengths[best]), axis=0)
    exact = np.array([not change[first + 1 : later].any() for first, later in holds], bool)
    enough = exact.sum() >= _MIN_EXACT_HOLDS and share(exact) >= _EXACT_SHARE
    return holds.compress(exact & enough, axis=0)


def _frames_in(holds: Ints) -> int:
    """The number of frames that lie in at least one hold."""
    return len({frame for first, following in holds.tolist() for frame in range(first, following)})
