"""Every kind of reference as rates per window, as beats and as an instantaneous rate.

Each kind is first reduced to a step function of rate and one of quality (`_Analysed`), which are
then averaged over the windows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from rppg.arrays import Bools, Floats, true_runs
from rppg.beats.series import BeatSeries
from rppg.dsp.filters import moving_mean
from rppg.dsp.windows import Windows
from rppg.reference.ecg import MIN_CONTRAST, analyse_ecg
from rppg.reference.ppg import Ppg, analyse_ppg
from rppg.reference.signal import Reference
from rppg.reference.waveform import even_waveform, without_fault_levels
from schemas.analysis import Band, RateKind
from schemas.recording import ReferenceKind


@dataclass(frozen=True)
class StepFunction:
    """A piecewise constant function of time, which is unknown between its steps.

    The steps are in order of time and do not overlap, and each has a finite value.
    """

    start_s: Floats
    end_s: Floats
    values: Floats

    @classmethod
    def between(cls, beats: BeatSeries, values: Floats) -> Self:
        """A step over each known beat interval, with that interval's entry of `values`."""
        known = np.isfinite(beats.interval_s) & np.isfinite(values)
        previous_s = np.append(-np.inf, beats.time_s)[:-1]
        start_s = np.maximum(beats.time_s - beats.interval_s, previous_s)
        return cls(start_s[known], beats.time_s[known], values[known])

    @classmethod
    def around(cls, time_s: Floats, values: Floats) -> Self:
        """A step around each sample, half-way to its neighbours but not into a gap."""
        steps_s = np.diff(time_s)
        usual_s = float(np.median(steps_s[steps_s > 0])) if steps_s.any() else 0.0
        half_width_s = np.where(steps_s < max(2.5 * usual_s, 1.0), steps_s, usual_s) / 2
        half_width_s = np.pad(half_width_s, 1, constant_values=usual_s / 2)[: len(time_s) + 1]
        known = np.isfinite(values)
        return cls(
            (time_s - half_width_s[:-1])[known], (time_s + half_width_s[1:])[known], values[known]
        )

    def coverage(self, windows: Windows) -> Floats:
        """The share of each window in which the function is known."""
        return self._integral(np.ones(len(self.values)), windows) / windows.length_s

    def means(self, windows: Windows) -> Floats:
        """The mean over the known part of each window."""
        known_s = self.coverage(windows) * windows.length_s
        known_s[known_s < 1e-6] = np.nan
        return self._integral(self.values, windows) / known_s

    def sums(self, windows: Windows) -> Floats:
        """The sum of the steps' values in each window. A step at the edge counts in proportion."""
        return self._integral(self.values / (self.end_s - self.start_s), windows)

    def at(self, time_s: Floats) -> Floats:
        """Linear interpolation between the middles of the steps; NaN outside the steps."""
        if not len(self.values):
            return np.full(len(time_s), np.nan)
        latest = np.searchsorted(self.start_s, time_s + 1e-6) - 1
        inside = (latest >= 0) & (time_s <= self.end_s[latest] + 1e-6)
        line = np.interp(time_s, (self.start_s + self.end_s) / 2, self.values)
        return np.where(inside, line, np.nan)

    def _integral(self, values: Floats, windows: Windows) -> Floats:
        """The integral over each window of the steps, if they had these `values`."""
        if not len(values):
            return np.zeros(len(windows))
        total = np.append(0.0, np.cumsum(values * (self.end_s - self.start_s)))
        edges_s = np.column_stack([self.start_s, self.end_s]).ravel()
        first, last = np.interp([windows.start_s, windows.end_s], edges_s, total.repeat(2)[1:-1])
        integral: Floats = last - first
        return integral


# The least share of a window that the reference must cover.
MIN_COVERAGE = 0.85
# The share of a window (or one beat, if longer) that may lie outside accepted intervals.
_MAX_UNCOUNTED = 0.3
# The expected number of miscounted intervals that a window may hold. One alone is taken for a
# sensor fault, and left out.
_MAX_MISCOUNT = 1.5
# The slowest sampling that shows a waveform's beats.
MIN_FS_HZ = {"ppg": 5.0, "ecg": 20.0}
# The share of a window that may lie before the reference's start or after its end.
_MAX_OVERHANG = 0.05
# Below this quality, a PPG cannot be told from noise.
_MIN_PPG_QUALITY = 0.8
_MIN_BEATS = 3
_SUSTAINED_BEATS = 9
# An interval this much longer or shorter than its neighbours is a missed or a false beat.
_FALSE_BEAT_FACTOR = 1.65
_FAULT_CODES_BPM = (255, 511, 999)
_HUMAN_BAND = Band(low_bpm=35, high_bpm=220)
_DEVICE_BAND = Band(low_bpm=25, high_bpm=250)

_DERIVATIONS: dict[ReferenceKind, str] = {
    "ppg": "mean rate of the PPG's upstrokes",
    "ecg": "mean rate of the ECG's R peaks",
    "intervals": "mean rate of the beat intervals",
    "rate": "mean of the rate series",
}


@dataclass(frozen=True)
class ReferenceRates:
    """Per window: the rate, NaN where the reference cannot give one, and a quality from 0 to 1."""

    bpm: Floats
    quality: Floats
    derivation: str


@dataclass(frozen=True)
class _Analysed:
    """A reference's rate and quality over time, independent of any windows."""

    rate_bpm: StepFunction
    quality: StepFunction  # known wherever the sensor gave a signal
    span_s: tuple[float, float]
    beats: BeatSeries | None = None
    min_quality: float = 0.0
    ppg: Ppg | None = None
    # For a waveform: the probability that each interval is not exactly one heartbeat.
    miscount: StepFunction | None = None


def reference_rates(
    reference: Reference, windows: Windows, band: Band, rate: RateKind = "beats"
) -> ReferenceRates:
    """The reference's rate in each window, also where that lies somewhat outside `band`.

    `rate="peak"` applies only to a PPG. Every other kind always gives the mean rate of its beats.
    """
    analysed = _analyse(reference, band)
    coverage = analysed.quality.coverage(windows)
    quality = np.nan_to_num(analysed.quality.means(windows))
    first_s, last_s = analysed.span_s
    overhang_s = np.maximum(first_s - windows.start_s, windows.end_s - last_s)
    usable = (coverage >= MIN_COVERAGE) & (quality >= analysed.min_quality)
    usable &= overhang_s <= _MAX_OVERHANG * windows.length_s + 1e-6
    how = _DERIVATIONS[reference.kind]
    if analysed.ppg and rate == "peak":
        how = "spectral peak of the PPG's fundamental"
        bpm = np.full(len(windows), np.nan)
        for run in true_runs(usable):
            bpm[run] = analysed.ppg.peak_bpm(windows[run])
    else:
        bpm = analysed.rate_bpm.means(windows)
        uncounted_s = (1 - analysed.rate_bpm.coverage(windows)) * windows.length_s
        usable &= uncounted_s <= np.maximum(_MAX_UNCOUNTED * windows.length_s, 60 / bpm)
        if analysed.miscount and rate == "beats":
            usable &= ~(analysed.miscount.sums(windows) > _MAX_MISCOUNT)
        bpm[~usable] = np.nan
    derivation = "; ".join(filter(None, (how, reference.alignment)))
    return ReferenceRates(bpm, np.clip(quality * coverage, 0, 1), derivation)


def reference_beats(reference: Reference, band: Band) -> BeatSeries | None:
    """The reference's beats, or None for a rate series, which has none."""
    return _analyse(reference, band).beats


def instantaneous_bpm(reference: Reference, band: Band, time_s: Floats) -> Floats:
    """The beat-to-beat rate, or the rate series, at these times; NaN where it is not known."""
    return _analyse(reference, band).rate_bpm.at(time_s)


# Scoring asks for the rates, the beats and the instantaneous rate of one reference in turn.
@lru_cache(maxsize=1)
def _analyse(reference: Reference, band: Band) -> _Analysed:
    return _ANALYSERS[reference.kind](*reference.samples(), band)


def _from_ppg(time_s: Floats, values: Floats, band: Band) -> _Analysed:
    """Detect a PPG's beats and judge their quality. Too slow or short a signal gives none."""
    band = _widened(band, _HUMAN_BAND)
    waveform = even_waveform(
        time_s, without_fault_levels(values), enough_hz=12 * band.high_hz, max_flat_s=1.0
    )
    if waveform is None or waveform.fs_hz < 0.9 * MIN_FS_HZ["ppg"]:
        return _NOTHING
    ppg = analyse_ppg(waveform, band)
    if len(ppg.template_correlation) < _MIN_BEATS:
        return _NOTHING
    template_correlation = _sustained(ppg.template_correlation)
    # Quality is given per sample, as a spectral peak can be taken where beats are incomplete.
    per_sample = np.interp(
        waveform.time_s + 30 / ppg.guide_bpm, ppg.beats.time_s, template_correlation
    )
    return replace(
        _from_beats(ppg.beats, template_correlation, _MIN_PPG_QUALITY),
        quality=StepFunction.around(waveform.time_s, np.where(waveform.valid, per_sample, np.nan)),
        span_s=(waveform.start_s, float(waveform.time_s[-1]) + 1 / waveform.fs_hz),
        ppg=ppg,
        miscount=_miscount(
            ppg.beats, template_correlation >= _MIN_PPG_QUALITY, ppg.miscount_chance
        ),
    )


def _from_ecg(time_s: Floats, values: Floats, band: Band) -> _Analysed:
    """Detect an ECG's R peaks and judge their quality. Too slow or short a signal gives none."""
    band = _widened(band, _HUMAN_BAND)
    waveform = even_waveform(time_s, values, enough_hz=200, max_flat_s=1 / band.low_hz)
    if waveform is None or waveform.fs_hz < 0.9 * MIN_FS_HZ["ecg"]:
        return _NOTHING
    beats, contrast = analyse_ecg(waveform, band)
    if len(contrast) < _MIN_BEATS:
        return _NOTHING
    contrast = _sustained(contrast)
    miscount = _miscount(beats, contrast >= MIN_CONTRAST, np.zeros(len(contrast)))
    return replace(_from_beats(beats, contrast, MIN_CONTRAST), miscount=miscount)


def _from_intervals(time_s: Floats, interval_s: Floats, band: Band) -> _Analysed:
    band = _widened(band, _DEVICE_BAND)
    possible = (interval_s >= 1 / band.high_hz) & (interval_s <= 1 / band.low_hz)
    return _from_beats(BeatSeries(time_s, interval_s).keeping(possible), np.ones(len(time_s)), 0.0)


def _from_rate(time_s: Floats, rate_bpm: Floats, band: Band) -> _Analysed:
    """A device's own rates as a step function, without its fault codes and impossible values."""
    band = _widened(band, _DEVICE_BAND)
    possible = (rate_bpm >= band.low_bpm) & (rate_bpm <= band.high_bpm)
    possible &= ~np.isin(rate_bpm, _FAULT_CODES_BPM)
    rate = StepFunction.around(time_s, np.where(possible, rate_bpm, np.nan))
    span_s = (rate.start_s.min(initial=np.inf), rate.end_s.max(initial=-np.inf))
    return _Analysed(rate, replace(rate, values=np.ones(len(rate.values))), span_s)


def _from_beats(beats: BeatSeries, quality: Floats, min_quality: float) -> _Analysed:
    """The rate of the beats that are regular and have at least `min_quality`."""
    beats = beats.regular(_FALSE_BEAT_FACTOR)
    clear = beats.keeping(quality >= min_quality)
    rate = StepFunction.between(clear, 60 / clear.interval_s)
    # The measurement may well reach up to a beat beyond its first and its last.
    span_s = (
        (rate.start_s - 60 / rate.values).min(initial=np.inf),
        (rate.end_s + 60 / rate.values).max(initial=-np.inf),
    )
    return _Analysed(rate, StepFunction.between(beats, quality), span_s, clear, min_quality)


def _miscount(beats: BeatSeries, is_clear: Bools, chance: Floats) -> StepFunction:
    """The probability that each interval is not one heartbeat, at least the tracker's `chance`.

    An interval of good quality but twice or half the usual length may be a real arrhythmia, so it
    counts in full.
    """
    is_odd = np.isnan(beats.regular(_FALSE_BEAT_FACTOR).interval_s)
    return StepFunction.between(beats, np.maximum(chance, is_clear & is_odd))


def _sustained(quality: Floats) -> Floats:
    """Limit each beat's quality to the local mean, as noise can resemble a single beat."""
    return np.minimum(quality, moving_mean(quality, _SUSTAINED_BEATS))


def _widened(band: Band, least: Band) -> Band:
    """`band` extended to cover `least`, so that a rate outside it is not halved or doubled."""
    return Band(
        low_bpm=min(band.low_bpm, least.low_bpm), high_bpm=max(band.high_bpm, least.high_bpm)
    )


_NOTHING = _from_beats(BeatSeries.at(np.empty(0)), np.empty(0), 0.0)
_ANALYSERS: dict[ReferenceKind, Callable[[Floats, Floats, Band], _Analysed]] = {
    "ppg": _from_ppg,
    "ecg": _from_ecg,
    "intervals": _from_intervals,
    "rate": _from_rate,
}
