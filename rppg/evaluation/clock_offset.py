"""Finds the offset between a reference's clock and the video's, from the pattern of the beats.

The duration of the reference's next few intervals is forecast in two ways: by an autoregression on
its own past, and from the video's beats. The video's forecast is better only at the true offset and
for the same person. The evidence for an offset is the log likelihood ratio of the two forecasts.
"""

from typing import NamedTuple

import numpy as np

from rppg.arrays import Floats, Ints
from rppg.beats.series import BeatSeries

MAX_OFFSET_S = 600.0
# Offsets this close count as one: the pulse takes time to travel, devices lag, and a beat is
# easily confused with its neighbour.
RESOLUTION_S = 1.5

# The forecast's horizon. Video resolves changes over a few beats better than single intervals.
_AHEAD_BEATS = 3
# The forecast's history. It is short so that drift between the clocks does no harm.
_MEMORY_BEATS = 4
_MIN_BEATS = 15
_MAX_BEATS = 300
_STEPS_PER_BEAT = 3
# A match needs this much more evidence than the log of the number of offsets tried.
_MIN_EVIDENCE = 3.0
# A match is unique if its evidence exceeds that of every distant offset by this much.
_MIN_LEAD = 4.0
# Added to both forecast errors, so that two constant rhythms cannot match by their rounding errors.
_TIMING_FLOOR_S = 0.004
_OFFSETS_AT_ONCE = 512


class Match(NamedTuple):
    """The best offset, whether no other fits nearly as well, and whether zero does not fit."""

    offset_s: float  # to add to the reference's times
    is_unique: bool
    rules_out_zero: bool


def match_beats(video: BeatSeries, reference: BeatSeries) -> Match | None:
    """The offset that fits best, or None if none fits better than by chance."""
    if min(np.isfinite(beats.interval_s).sum() for beats in (video, reference)) < _MIN_BEATS:
        return None
    video = _best_covered_part(video, reference)
    earliest_s = max(video.time_s[0] - reference.time_s[-1], -MAX_OFFSET_S)
    latest_s = min(video.time_s[-1] - reference.time_s[0], MAX_OFFSET_S)
    offsets_s = np.arange(earliest_s, latest_s, np.nanmedian(video.interval_s) / _STEPS_PER_BEAT)
    if not len(offsets_s):
        return None
    baseline_error_s = _autoregression_error_s(reference.interval_s)
    batches = np.array_split(offsets_s, 1 + len(offsets_s) // _OFFSETS_AT_ONCE)
    evidence = np.concatenate(
        [_evidence(video, reference, baseline_error_s, some) for some in batches]
    )
    if evidence.max() < _MIN_EVIDENCE + np.log(max(len(offsets_s) / _STEPS_PER_BEAT, 1)):
        return None
    candidates_s = offsets_s[evidence > evidence.max() - _MIN_LEAD]
    is_best = np.abs(candidates_s - offsets_s[evidence.argmax()]) <= RESOLUTION_S
    offset_s = _refined_s(video, reference, candidates_s[is_best])
    nearest_s = min(abs(offset_s), np.abs(candidates_s).min())
    return Match(round(offset_s, 2), bool(is_best.all()), bool(nearest_s > RESOLUTION_S))


def _best_covered_part(video: BeatSeries, reference: BeatSeries) -> BeatSeries:
    """The `_MAX_BEATS` consecutive beats with most intervals, preferably during the reference."""
    if len(video.time_s) <= _MAX_BEATS:
        return video
    overlaps = (video.time_s > reference.time_s[0]) & (video.time_s < reference.time_s[-1])
    total = np.append(0, np.cumsum(np.isfinite(video.interval_s) * (1 + overlaps)))
    first = int((total[_MAX_BEATS:] - total[:-_MAX_BEATS]).argmax())
    part = slice(first, first + _MAX_BEATS)
    return BeatSeries(video.time_s[part], video.interval_s[part])


def _autoregression_error_s(interval_s: Floats) -> Floats:
    """For each beat, the error of forecasting its last `_AHEAD_BEATS` intervals' total duration."""
    recent_s = _trailing(interval_s, _MEMORY_BEATS + _AHEAD_BEATS)
    past = np.column_stack([recent_s[:, :_MEMORY_BEATS], np.ones(len(recent_s))])
    duration_s = recent_s[:, _MEMORY_BEATS:].sum(axis=1)
    known = np.isfinite(recent_s).all(axis=1)
    error_s: Floats = (
        duration_s - past @ np.linalg.lstsq(past[known], duration_s[known], rcond=None)[0]
    )
    return error_s


def _evidence(
    video: BeatSeries, reference: BeatSeries, baseline_error_s: Floats, offsets_s: Floats
) -> Floats:
    """For each offset, the log likelihood ratio of the two forecasts, with Laplace errors."""
    paired = _paired_intervals(video, reference, offsets_s)
    # The weights turn interval differences into a beat's delay behind the reference's beat, less
    # the mean delay over the forecast's history.
    weights = np.minimum(np.arange(1, _MEMORY_BEATS + _AHEAD_BEATS) / _MEMORY_BEATS, 1)
    excess_s = video.interval_s - _at(reference.interval_s, paired)
    errors_s = np.abs([_at(baseline_error_s, paired), _trailing(excess_s, len(weights)) @ weights])
    known = np.isfinite(errors_s).all(axis=0)
    beats = known.sum(axis=1)
    baseline_s, with_video_s = (
        errors_s.sum(axis=2, where=known) / np.maximum(beats, 1) + _TIMING_FLOOR_S
    )
    # Forecasts overlap, so only one in `_AHEAD_BEATS` is independent.
    evidence = beats / _AHEAD_BEATS * np.log(baseline_s / with_video_s)
    return np.where(beats >= _MIN_BEATS, evidence, 0)


def _refined_s(video: BeatSeries, reference: BeatSeries, offsets_s: Floats) -> float:
    """Shifts each offset until the paired beats coincide, and picks the best-fitting intervals."""
    ends_s = _at(reference.time_s, _paired_intervals(video, reference, offsets_s))
    offsets_s = np.nanmedian(video.time_s - ends_s, axis=1)
    lengths_s = _at(reference.interval_s, _paired_intervals(video, reference, offsets_s))
    return float(offsets_s[np.nanmean((video.interval_s - lengths_s) ** 2, axis=1).argmin()])


def _paired_intervals(video: BeatSeries, reference: BeatSeries, offsets_s: Floats) -> Ints:
    """(offset, beat): the index of the reference's interval at each video interval's middle.

    The index is -1 where the reference has no interval.
    """
    middle_s = video.time_s - video.interval_s / 2 - offsets_s[:, None]
    ending = np.searchsorted(reference.time_s, middle_s)
    return np.where(_at(reference.time_s - reference.interval_s, ending) <= middle_s, ending, -1)


def _at(values: Floats, indices: Ints) -> Floats:
    """`values[indices]`, with NaN for the indices -1 and `len(values)`."""
    return np.append(values, np.nan)[indices]


def _trailing(values: Floats, count: int) -> Floats:
    """Adds a last axis that holds the latest `count` values, padded with NaN at the start."""
    before = np.full((*values.shape[:-1], count - 1), np.nan)
    padded = np.concatenate([before, values], axis=-1)
    return np.lib.stride_tricks.sliding_window_view(padded, count, axis=-1)
