"""A PPG or ECG as evenly spaced samples, with its dropouts marked."""

from dataclasses import dataclass

import numpy as np
import scipy

from rppg.arrays import Bools, Floats
from rppg.beats.series import BeatSeries
from rppg.reference.signal import typical_step_s

# A longer gap could hide the upstroke of a beat.
_MAX_BRIDGED_GAP_S = 0.25
_MIN_SAMPLES = 16


@dataclass(frozen=True)
class Waveform:
    """Evenly spaced samples. `valid` is false within dropouts."""

    values: Floats  # finite throughout: dropouts are bridged by a line
    valid: Bools
    fs_hz: float
    start_s: float

    @property
    def time_s(self) -> Floats:
        return self.start_s + np.arange(len(self.values)) / self.fs_hz

    def beats(self, positions: Floats) -> BeatSeries:
        """Beats at these sample positions. An interval that touches a dropout is unknown."""
        lost = np.interp(positions, np.arange(len(self.valid)), np.cumsum(~self.valid))
        beats = BeatSeries.at(self.start_s + positions / self.fs_hz)
        return beats.keeping(np.diff(lost, prepend=np.nan) == 0)


def even_waveform(
    time_s: Floats, values: Floats, *, enough_hz: float, max_flat_s: float
) -> Waveform | None:
    """Resample evenly, marking gaps and stretches that are flat for over `max_flat_s`.

    A faster signal is decimated to between one and two times `enough_hz`. Returns None if too few
    samples remain.
    """
    time_s = _spread_packets(time_s)
    known = np.isfinite(values) & ~_is_flat(time_s, values, max_flat_s)
    if not known.all():
        time_s, values = time_s[known], values[known]
    if len(values) < _MIN_SAMPLES or time_s[0] == time_s[-1]:
        return None
    bridged, fs_hz = _bridged_steps(np.diff(time_s))
    factor = max(1, int(fs_hz / enough_hz))
    even_s = time_s[0] + np.arange(round((time_s[-1] - time_s[0]) * fs_hz) + 1) / fs_hz
    valid = bridged.take(np.searchsorted(time_s, even_s[::factor], "right") - 1, mode="clip")
    if len(valid) < _MIN_SAMPLES:
        return None
    even = np.interp(even_s, time_s, values)
    even -= even.mean()
    if factor > 1:
        even = scipy.signal.resample_poly(even, 1, factor, padtype="edge")
    return Waveform(even, valid, fs_hz / factor, float(time_s[0]))


def _bridged_steps(steps_s: Floats) -> tuple[Bools, float]:
    """Which time steps are short enough to interpolate over, and their mean sampling rate."""
    bridged = steps_s <= max(_MAX_BRIDGED_GAP_S, 1.5 * float(np.median(steps_s)))
    return bridged, 1 / float(steps_s[bridged].mean())


def without_fault_levels(values: Floats) -> Floats:
    """Replace an outlying lowest or highest level, such as 0, -999 or 65535, by NaN."""
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) < 8:
        return values
    margin = (levels[-2] - levels[1]) / 4
    return np.where((values < levels[1] - margin) | (values > levels[-2] + margin), np.nan, values)


def _spread_packets(time_s: Floats) -> Floats:
    """Spread samples that share almost one timestamp evenly up to the next packet's."""
    usual_s = typical_step_s(time_s)
    opens_packet = np.diff(time_s, prepend=-np.inf) > usual_s / 4
    if opens_packet.all() or opens_packet.sum() < 2:
        return time_s
    first = np.flatnonzero(opens_packet)
    counts = np.diff(first, append=len(time_s))
    step_s = np.diff(time_s[first], append=np.inf) / counts
    step_s = np.where(step_s < 1.5 * usual_s, step_s, usual_s)
    place = np.arange(len(time_s)) - np.repeat(first, counts)
    spread_s: Floats = np.repeat(time_s[first], counts) + place * np.repeat(step_s, counts)
    return spread_s


def _is_flat(time_s: Floats, values: Floats, max_flat_s: float) -> Bools:
    """Which samples lie in a run of equal values that lasts longer than `max_flat_s`."""
    repeats = values[1:] == values[:-1]
    runs = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2)
    flat = np.zeros(len(values), dtype=bool)
    for first, last in runs[np.diff(time_s[runs])[:, 0] > max_flat_s]:
        flat[first : last + 1] = True
    return flat
