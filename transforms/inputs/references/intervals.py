"""Making a series of beat intervals, each at the time of the beat that ends it."""

from dataclasses import replace

import numpy as np
import scipy

from rppg.arrays import Floats
from schemas.errors import InputError
from transforms.inputs.parsing.timestamps import Times
from transforms.inputs.references.columns import Column, Sheet
from transforms.inputs.references.series import INTERVALS_S, SLOW_HZ, Sampling, Series

# In a list without times, each missing interval makes all later beats less certain.
_MAX_GUESSED_INTERVALS = 2
_JITTER_BEATS = 9


def from_intervals(
    location: str, label: str, interval_s: Floats, sampling: Sampling | None
) -> Series:
    """A series from intervals in seconds. Without `sampling`, they are summed from time 0.

    Intervals that were resampled at a fixed rate become a rate series.
    """
    if sampling is None:
        missing = np.isnan(interval_s)
        time_s = np.cumsum(np.where(missing, np.nanmedian(interval_s), interval_s))
        interval_s = np.where(np.cumsum(missing) > _MAX_GUESSED_INTERVALS, np.nan, interval_s)
        times = Times(time_s, 0.0, "own")
        sampling = Sampling(times, 1.0, "the sum of the intervals", "first beat at the first frame")
    elif _is_resampled(sampling, interval_s):
        return sampling.series(location, f"60 / {label}", "rate", 60 / interval_s)
    else:
        stamps_s = sampling.times.elapsed_s
        kept = np.flatnonzero(np.isfinite(stamps_s) & np.isfinite(interval_s))
        kept = kept[np.argsort(stamps_s[kept], kind="stable")]
        interval_s = interval_s[kept]
        times = sampling.times._replace(elapsed_s=_ending_beats_s(stamps_s[kept], interval_s))
    return replace(sampling, times=times).series(location, label, "intervals", interval_s)


def from_beat_times(sheet: Sheet, column: Column, rate_hz: float | None) -> Series:
    """A series from a column of beat times or, given `rate_hz`, of the beats' sample numbers."""
    place = sheet.place(column)
    whole = column.is_numeric and not (column.values % 1 > 0).any()
    in_ms = (
        column.unit == "ms"
        or column.name.endswith("ms")
        or (whole and (column.values > 1e11).any())
    )
    if column.read_times is None or (whole and not in_ms):
        if rate_hz is None:
            raise InputError(
                f"{place} holds only whole numbers. If they are the sample numbers of beats, give "
                "reference_hz; if they are milliseconds, head the column beat_time_ms."
            )
        times = Times(column.values / rate_hz, 0.0, "own")
    else:
        times = column.read_times(SLOW_HZ)
    time_s = np.unique(times.elapsed_s[np.isfinite(times.elapsed_s)])
    interval_s = np.diff(time_s, prepend=np.nan)
    # The stamps of radio packets come as often as beats, but each is on many rows.
    is_repeated = 2 * len(time_s) < np.isfinite(times.elapsed_s).sum() and column.role != "beats"
    if is_repeated or not _are_heartbeats(interval_s[1:], named=column.role == "beats"):
        raise InputError(
            f"{place} holds times that are not those of heartbeats, and no measurements beside "
            "them. Check that it is the right file."
        )
    return Series(
        location=sheet.location,
        kind="intervals",
        values=interval_s,
        times=times._replace(elapsed_s=time_s),
        label=f"beat times in {column.label}",
        timed_by="the beats themselves",
    )


def _are_heartbeats(interval_s: Floats, *, named: bool) -> bool:
    """Whether the intervals are plausible. Unless `named` as beats, they must also vary."""
    if len(interval_s) < 2:
        return False
    low_s, usual_s, high_s = np.quantile(interval_s, [0.1, 0.5, 0.9])
    # The rows of a device that logs every second are more regular than any heart.
    is_clock = high_s - low_s < 0.01 * usual_s or abs(interval_s.mean() - 1) < 0.002
    return bool(2 * INTERVALS_S[0] < usual_s < INTERVALS_S[1] and (named or not is_clock))


def _is_resampled(sampling: Sampling, interval_s: Floats) -> bool:
    """Whether the rows come at a fixed rate, not one a beat, and so repeat or skip intervals."""
    steps_s = np.abs(np.diff(sampling.times.elapsed_s[np.isfinite(interval_s)]))
    if not np.isfinite(steps_s).any():
        return False
    rows_per_beat = np.nanmean(interval_s) / max(np.nanmean(steps_s), 1e-9)
    low_s, high_s = np.nanquantile(steps_s, [0.1, 0.9])
    is_even = high_s - low_s < 0.002 < np.nanstd(interval_s)
    return bool(rows_per_beat > 1.5 or (is_even and abs(rows_per_beat - 1) > 0.01))


def _ending_beats_s(stamps_s: Floats, interval_s: Floats) -> Floats:
    """The time of the beat that ends each interval, from timestamps of either end that jitter."""
    if len(stamps_s) < 2:
        return stamps_s
    steps_s = np.diff(stamps_s)
    if np.median(abs(steps_s - interval_s[:-1])) < np.median(abs(steps_s - interval_s[1:])):
        stamps_s = stamps_s + interval_s
    # A phone stamps a beat on arrival, so the summed intervals are the more precise clock. A
    # running median of the lag removes the jitter, and keeps the steps where beats are missing.
    summed_s = np.cumsum(interval_s)
    lag_s: Floats = scipy.ndimage.median_filter(stamps_s - summed_s, _JITTER_BEATS, mode="nearest")
    return summed_s + lag_s
