"""The breathing rate, from its effect on beat intervals, pulse amplitude and head height."""

from dataclasses import dataclass

import numpy as np
import scipy

from rppg.arrays import Floats, divide
from rppg.beats.series import BeatSeries
from rppg.dsp.spectrum import Spectra, fourier
from rppg.dsp.windows import Windows

WINDOW_S = 30.0
_RATES_BPM = np.arange(4.0, 45.0, 0.25)
_EVEN_HZ = 4.0
# The resolution of one window. Sources that lie no further apart show the same rhythm.
_AGREEMENT_BPM = 60 / WINDOW_S
# A source shows a rhythm if one peak holds this share of its power. Noise seldom reaches it.
_CLEAR_SHARE = 0.6
_PEAK_HALF_WIDTH_BPM = 3.0
_MAX_GAP_S = 3.0


@dataclass(frozen=True)
class Breathing:
    """Per window, in breaths a minute. A source that shows no clear rhythm is NaN."""

    start_s: Floats
    end_s: Floats
    breathing_bpm: Floats
    from_intervals_bpm: Floats
    from_amplitude_bpm: Floats
    from_motion_bpm: Floats


def breathing_in(
    windows: Windows, beats: BeatSeries, time_s: Floats, pulse: Floats, head_height: Floats | None
) -> Breathing:
    """The mean of the sources that show a rhythm, if they are two or more and all agree."""
    middles_s = beats.time_s - beats.interval_s / 2
    height = np.full(len(time_s), np.nan) if head_height is None else head_height
    # Each is taken once a beat, which also rids the head's height of the heartbeat's own nod.
    by_beat = (beats.interval_s, *_by_beat(beats, time_s, pulse, height))
    sources_bpm = np.array(
        [[_rhythm_bpm(middles_s, values, s) for s in windows.start_s] for values in by_beat]
    ).reshape(len(by_beat), len(windows))
    clear = np.isfinite(sources_bpm).sum(axis=0)
    apart_bpm = np.fmax.reduce(sources_bpm) - np.fmin.reduce(sources_bpm)
    mean_bpm = divide(np.nansum(sources_bpm, axis=0), clear.astype(np.float64))
    agreed_bpm = np.where((clear >= 2) & (apart_bpm <= _AGREEMENT_BPM), mean_bpm, np.nan)
    return Breathing(windows.start_s, windows.end_s, agreed_bpm, *sources_bpm)


def _by_beat(
    beats: BeatSeries, time_s: Floats, pulse: Floats, height: Floats
) -> tuple[Floats, Floats]:
    """The pulse's amplitude and the head's mean height in each interval."""
    through = np.linspace(-1, 0, 16, endpoint=False)
    during_s = beats.time_s[:, None] + beats.interval_s[:, None] * through
    amplitude = np.abs(np.interp(during_s, time_s, pulse) @ np.exp(2j * np.pi * through))
    return amplitude, np.interp(during_s, time_s, height).mean(axis=1)


def _rhythm_bpm(time_s: Floats, values: Floats, start_s: float) -> float:
    inside = np.isfinite(time_s + values) & (time_s >= start_s) & (time_s <= start_s + WINDOW_S)
    time_s, values = time_s[inside], values[inside]
    if np.diff(time_s, prepend=start_s, append=start_s + WINDOW_S).max() > _MAX_GAP_S:
        return np.nan
    even_s = np.arange(time_s[0], time_s[-1], 1 / _EVEN_HZ)
    even = scipy.interpolate.CubicSpline(time_s, values)(even_s)
    # One value a beat shows nothing faster than half the heart rate.
    rate_bpm = _RATES_BPM[30 / np.diff(time_s).mean() > _RATES_BPM]
    tapered = scipy.signal.detrend(even) * scipy.signal.get_window("hann", len(even))
    # Posture and blood pressure drift, so the noise's power falls with frequency.
    spectrum = Spectra(rate_bpm, rate_bpm * np.abs(fourier(tapered, _EVEN_HZ, rate_bpm)) ** 2)
    peak_bpm = spectrum.peak_bpm()
    is_clear = spectrum.share_near(peak_bpm, _PEAK_HALF_WIDTH_BPM) >= _CLEAR_SHARE
    return float(peak_bpm) if is_clear and rate_bpm[0] < peak_bpm < rate_bpm[-1] else np.nan
