"""The times of a Lab Streaming Layer stream.

They are not left to pyxdf, whose last release for NumPy 1 misplaces samples after a clock's reset,
and smears a dropout of up to 500 samples over the whole stream.
"""

from typing import Any

import numpy as np
import scipy

from rppg.arrays import Floats
from rppg.reference.signal import typical_step_s

# A step back by more than this is a computer's restart, not jitter.
_RESET_S = 5.0
_JITTER_S = 2.0


def recorder_time_s(stream: dict[str, Any]) -> Floats:
    """A stream's times on the recording computer's clock, by the offsets measured between them."""
    time_s = np.array(stream["time_stamps"], np.float64)
    measured_s, offset_s = (np.array(stream[name]) for name in ("clock_times", "clock_values"))
    if not len(measured_s):
        return time_s
    runs = np.split(np.arange(len(measured_s)), np.flatnonzero(np.diff(measured_s) < 0) + 1)
    parts = np.split(time_s, np.flatnonzero(np.diff(time_s) < -_RESET_S) + 1)
    for at, part in enumerate(parts):
        nearest = min(runs, key=lambda run: np.abs(measured_s[run] - part[0]).min())
        run = runs[at] if len(runs) == len(parts) else nearest
        steady_s = scipy.ndimage.median_filter(offset_s[run], 5, mode="mirror")
        part += np.interp(part, measured_s[run], steady_s)
    return time_s


def without_jitter(time_s: Floats, nominal_hz: float) -> Floats:
    """A running median of the lag behind the nominal rate keeps its drift, and its dropouts."""
    if not nominal_hz or len(time_s) < 2:
        return time_s
    even_s = np.arange(len(time_s)) * typical_step_s(time_s)
    size = 2 * round(min(_JITTER_S * nominal_hz, 500) / 2) + 1
    lag_s: Floats = scipy.ndimage.median_filter(time_s - even_s, size, mode="nearest")
    return even_s + lag_s
