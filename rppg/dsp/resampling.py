"""From frames at uneven times to evenly spaced samples: repairing times, and interpolating."""

from typing import Any

import numpy as np

from rppg.arrays import Bools, Floats, divide
from rppg.traces import Clip, Traces

# In typical frame intervals. A step below the first is a repeated timestamp, and a backward step
# beyond the second is a restarted clock.
_REPEATED, _RESTARTED = 0.1, 5.0


def repair_times(time_s: Floats) -> tuple[Floats, int]:
    """Strictly rising times from 0, one for each given, and how many had to be repaired.

    Single outliers, clock restarts and repeated timestamps are repaired, in that order. Real gaps,
    as of dropped frames, are kept. At least one step of `time_s` must be positive.
    """
    frames = np.arange(len(time_s))
    repaired = time_s.astype(np.float64)
    typical_s = _typical_step_s(repaired)

    before, middle, after = repaired[:-2], repaired[1:-1], repaired[2:]
    far_s = _RESTARTED * typical_s
    is_outlier = (np.abs(after - before) < far_s) & (np.abs(middle - before) > far_s)
    middle[is_outlier] = (before[is_outlier] + after[is_outlier]) / 2

    steps_s = np.diff(repaired)
    restarted = steps_s < -far_s
    repaired[1:] += np.cumsum(np.where(restarted, typical_s - steps_s, 0))

    highest_s = np.maximum.accumulate(repaired)
    advances = np.diff(highest_s, prepend=-np.inf) > _REPEATED * typical_s
    last = frames[advances][-1]
    repaired = np.interp(frames, frames[advances], repaired[advances])
    repaired[last:] += (frames[last:] - last) * typical_s
    return repaired - repaired[0], int(is_outlier.sum() + restarted.sum() + (~advances).sum())


def _typical_step_s(time_s: Floats) -> float:
    """The usual interval between frames, robust to faulty timestamps."""
    # Over several frames, because a coarse clock gives a burst of frames one stamp.
    lag = max(1, min(32, len(time_s) // 4))
    step_s = float(np.median(time_s[lag:] - time_s[:-lag])) / lag
    if step_s > 0:
        return step_s
    steps_s = np.diff(time_s)
    return float(steps_s[steps_s > 0].sum() / len(steps_s))


# A longer gap could hide most of a beat, so its samples are marked as not seen.
MAX_BRIDGED_GAP_S = 0.5


def frame_rate_hz(time_s: Floats) -> float:
    """The camera's rate, unbiased by dropped frames or by timestamps rounded to milliseconds."""
    steps_s = np.diff(time_s)
    # Jitter pairs a long step with a short one, so it cancels in the mean of several steps.
    span = min(4, len(steps_s))
    typical_s = min(np.median(steps_s) * 1.2, np.median(time_s[span:] - time_s[:-span]) / span)
    for _ in range(2):
        typical_s = steps_s[steps_s < 1.6 * typical_s].mean()
    return float(1 / typical_s)


def resample(traces: Traces, fs_hz: float, samples: range) -> Clip:
    """Interpolate onto the times `samples / fs_hz`. Regions that were never seen are dropped."""
    time_s = np.arange(samples.start, samples.stop) / fs_hz
    seen = np.isfinite(traces.values).all(axis=2) & traces.valid[:, None]
    kept = seen.any(axis=0)
    seen, values = seen.compress(kept, axis=1), traces.values.compress(kept, axis=1)
    values[~seen] = np.nan
    # Most regions are seen whenever the face is, so their coverage is computed once for all.
    any_seen = seen.any(axis=1, keepdims=True)
    differs = (seen != any_seen).any(axis=0)
    covered = _covered(traces.time_s, any_seen, time_s, fs_hz).repeat(len(differs), axis=1)
    covered[:, differs] = _covered(traces.time_s, seen[:, differs], time_s, fs_hz)
    optional: dict[str, Any] = {}
    for name, series in traces.optional_series.items():
        if series.ndim == 3:  # patches
            series = series[:, np.isfinite(series).all(axis=2).any(axis=0)]
        if series.shape[1]:
            optional[name] = _interpolate(traces.time_s, series, time_s)
    return Clip(
        fs_hz=fs_hz,
        start_s=samples.start / fs_hz,
        values=_interpolate(traces.time_s, values, time_s),
        seen=covered,
        valid=covered.any(axis=1),
        geometry=traces.geometry[kept],
        wavelengths_nm=traces.wavelengths_nm,
        **optional,
    )


def _interpolate(from_s: Floats, values: Floats, to_s: Floats) -> Floats:
    """Linear interpolation along the first axis that steps over NaN; an all-NaN series gives 0."""
    series = values.reshape(len(values), np.prod(values.shape[1:]))
    if not len(series):
        return np.zeros((len(to_s), *values.shape[1:]))
    # Series without a gap, which most are, share their neighbours and weights.
    before = (np.searchsorted(from_s, to_s, side="right") - 1).clip(0)
    after = np.minimum(before + 1, len(from_s) - 1)
    share = divide(to_s - from_s[before], from_s[after] - from_s[before]).clip(0)
    result = series.take(before, axis=0).astype(np.float64, copy=False)
    with np.errstate(invalid="ignore"):
        result += (series.take(after, axis=0) - result) * share[:, None]
    known = np.isfinite(series)
    for column in np.flatnonzero(~known.all(axis=0)):
        rows = known[:, column]
        result[:, column] = np.interp(to_s, from_s[rows], series[rows, column]) if rows.any() else 0
    return result.reshape(len(to_s), *values.shape[1:])


def _covered(from_s: Floats, seen: Bools, to_s: Floats, fs_hz: float) -> Bools:
    """(time, region): whether each of `to_s` is on a frame that shows it, or in a short gap."""
    seen_s = np.where(seen, from_s[:, None], np.nan)
    never = np.full((1, seen.shape[1]), np.inf)
    following = np.searchsorted(from_s, to_s)
    last_s = np.fmax.accumulate(np.vstack([-never, seen_s]))[following]
    next_s = np.fmin.accumulate(np.vstack([seen_s, never])[::-1])[::-1][following]
    nearest_s = np.minimum(to_s[:, None] - last_s, next_s - to_s[:, None])
    covered: Bools = (next_s - last_s <= MAX_BRIDGED_GAP_S) | (nearest_s <= 0.5 / fs_hz)
    return covered
