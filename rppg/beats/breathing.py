"""The breathing rate, from its effect on head height, beat intervals and pulse amplitude.

Each of the three series is searched for a spectral peak that stands far above its background.
The constants were chosen on the tuning half of `benchmarks.breathing`; see docs/breathing.md.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from rppg.arrays import Floats, divide
from rppg.beats.series import BeatSeries
from rppg.dsp.spectrum import fourier
from rppg.dsp.windows import Windows

WINDOW_S = 30.0
# The frequency resolution of a window. Rates that are no further apart count as the same.
_RESOLUTION_BPM = 60 / WINDOW_S
# A peak counts only if it lies more than the resolution inside this grid: 5 to 40 a minute.
_RATES_BPM = np.arange(3.0, 42.25, 0.25)
_EVEN_HZ = 8.0
_MAX_GAP_S = 3.0
# The sd of the Gaussian that low-passes head height, which is at 3 dB near 64 cycles a minute.
_SMOOTHING_S = 0.125
# The sd of the Gaussian under which a series' power is measured, to attenuate sudden movement.
_BURST_S = 0.5
# The power of real head velocity rises about as this power of frequency, which is undone.
_NOISE_SLOPE = 0.5
# Windows shifted by these times lend their evidence, since breathing keeps its rate for a while.
_NEIGHBOURS_S = (-30.0, -15.0, 15.0, 30.0)
# The local background extends this far to either side of a peak.
_NEAR_BPM = 8.0
# A peak's mean power over the background's. Under 1% of windows of noise reach this.
_MIN_PEAK_RATIO = 6.0
# In face widths: about 0.05 mm, and five times the tracker's jitter on a compressed photograph.
# A smaller oscillation is more likely the codec's than the head's.
_MIN_HEAD_AMPLITUDE = 3e-4


@dataclass(frozen=True)
class Breathing:
    """Rates per window, in breaths a minute. A series without a clear peak gives NaN."""

    start_s: Floats
    end_s: Floats
    breathing_bpm: Floats
    from_intervals_bpm: Floats
    from_amplitude_bpm: Floats
    from_motion_bpm: Floats


def breathing_in(
    windows: Windows, beats: BeatSeries, time_s: Floats, pulse: Floats, head_height: Floats | None
) -> Breathing:
    """The breathing rate in each of `windows`, which last `WINDOW_S`.

    `pulse` and `head_height` (in face widths) are sampled evenly at `time_s`. Head height decides
    where it has a peak, unless intervals and amplitude agree on another rate. Those two are also
    modulated by blood pressure, so without head height they count only if they agree.
    """
    middles_s = beats.time_s - beats.interval_s / 2
    intervals_bpm, amplitude_bpm = (
        _peak_rates_bpm(windows, middles_s, series)
        for series in (beats.interval_s, _beat_amplitudes(beats, time_s, pulse))
    )
    motion_bpm = np.full(len(windows), np.nan)
    if head_height is not None:
        smooth = _low_passed(time_s, head_height)
        motion_bpm = _peak_rates_bpm(windows, time_s, smooth, _MIN_HEAD_AMPLITUDE)
    agree = np.abs(intervals_bpm - amplitude_bpm) <= _RESOLUTION_BPM
    pulse_bpm = np.where(agree, (intervals_bpm + amplitude_bpm) / 2, np.nan)
    breathing_bpm = np.where(np.isnan(motion_bpm), pulse_bpm, motion_bpm)
    breathing_bpm[np.abs(pulse_bpm - motion_bpm) > _RESOLUTION_BPM] = np.nan
    return Breathing(
        windows.start_s, windows.end_s, breathing_bpm, intervals_bpm, amplitude_bpm, motion_bpm
    )


def _beat_amplitudes(beats: BeatSeries, time_s: Floats, pulse: Floats) -> Floats:
    """The amplitude of the pulse's fundamental in each beat interval, on an arbitrary scale."""
    phases = np.linspace(-1, 0, 16, endpoint=False)
    during_s = beats.time_s[:, None] + beats.interval_s[:, None] * phases
    return np.asarray(np.abs(np.interp(during_s, time_s, pulse) @ np.exp(2j * np.pi * phases)))


def _low_passed(time_s: Floats, values: Floats) -> Floats:
    """Evenly sampled `values` under a Gaussian filter that skips NaN. NaN stays NaN."""
    known, sd = np.isfinite(values), _SMOOTHING_S / (time_s[1] - time_s[0])
    total, weight = scipy.ndimage.gaussian_filter1d([np.where(known, values, 0), 1.0 * known], sd)
    return np.where(known, divide(total, weight), np.nan)


def _peak_rates_bpm(
    windows: Windows, time_s: Floats, values: Floats, min_amplitude: float = 0.0
) -> Floats:
    """The rate of the series' spectral peak in each window; NaN where the peak is not clear.

    The peak is located in the window's own spectrum. Its height is judged in the mean of that
    spectrum and its neighbours', where a missing neighbour counts as flat.
    """
    known = np.isfinite(time_s + values)
    time_s, values = time_s[known], values[known]

    @cache
    def spectrum(start_s: float) -> Floats:
        inside = slice(*np.searchsorted(time_s, [start_s, start_s + WINDOW_S]))
        return _whitened_spectrum(time_s[inside] - start_s, values[inside], min_amplitude)

    rates_bpm = np.full(len(windows), np.nan)
    for row, start_s in enumerate(windows.start_s.tolist()):
        neighbours = [spectrum(start_s + shift_s) for shift_s in _NEIGHBOURS_S]
        context = np.nan_to_num(neighbours, nan=1).mean(axis=0)
        rates_bpm[row] = _clear_peak_bpm(spectrum(start_s), context)
    return rates_bpm


def _whitened_spectrum(time_s: Floats, values: Floats, min_amplitude: float) -> Floats:
    """One window's power at `_RATES_BPM`, scaled so that noise is flat with a mean of 1.

    `time_s` counts from the window's start. The result is NaN above half the series' sampling
    rate, and throughout if there is a long gap or no oscillation reaches `min_amplitude`.
    """
    unknown = np.full(len(_RATES_BPM), np.nan)
    if np.diff(time_s, prepend=0, append=WINDOW_S).max() > _MAX_GAP_S:
        return unknown
    even_s = np.arange(time_s[0], time_s[-1], 1 / _EVEN_HZ)
    even = scipy.interpolate.CubicSpline(time_s, values)(even_s)
    # In the differences, drift is a constant and a change of posture is a short burst.
    steps = np.diff(even)
    steps -= np.median(steps)
    local_power = scipy.ndimage.gaussian_filter1d(steps**2, _BURST_S * _EVEN_HZ)
    steps /= np.maximum(divide(local_power, np.median(local_power)), 1)
    taper = scipy.signal.windows.tukey(len(steps), 0.25)
    magnitude = np.abs(fourier((steps - steps.mean()) * taper, _EVEN_HZ, _RATES_BPM))
    power = magnitude**2 / _RATES_BPM**_NOISE_SLOPE
    power[30 / np.diff(time_s).mean() <= _RATES_BPM] = np.nan
    peak = np.nanargmax(power)
    difference_gain = 2 * np.pi * _RATES_BPM[peak] / 60 / _EVEN_HZ
    if 2 * magnitude[peak] / taper.sum() / difference_gain <= min_amplitude:
        return unknown
    return np.asarray(power / np.nanmean(power))


def _clear_peak_bpm(spectrum: Floats, context: Floats) -> float:
    """The rate of the highest peak of `spectrum`, or NaN if it is too low or at the grid's edge."""
    if not (known := np.isfinite(spectrum)).any():
        return np.nan
    rate_bpm, window_power, power = _RATES_BPM[known], spectrum[known], (spectrum + context)[known]
    within = np.abs(rate_bpm - rate_bpm[:, None]) <= _RESOLUTION_BPM / 2
    peak = within[(within @ window_power).argmax()]
    peak_bpm = float(np.average(rate_bpm[peak], weights=window_power[peak]))
    # The background leaves out the peak's flanks, and the second harmonic of uneven breaths.
    distance_bpm = np.minimum(np.abs(rate_bpm - peak_bpm), np.abs(rate_bpm - 2 * peak_bpm))
    is_background = distance_bpm > 1.25 * _RESOLUTION_BPM
    # Slow swaying raises a broad part of the spectrum, so the peak must also exceed what is near.
    is_near = is_background & (np.abs(rate_bpm - peak_bpm) <= _NEAR_BPM)
    background = max(power @ part / max(1, part.sum()) for part in (is_background, is_near))
    is_inside = rate_bpm[0] + _RESOLUTION_BPM < peak_bpm < rate_bpm[-1] - _RESOLUTION_BPM
    is_clear = is_inside and power[peak].mean() >= _MIN_PEAK_RATIO * background
    return peak_bpm if is_clear else np.nan
