"""The beat tracker: from a pulse waveform and an approximate rate to a posterior over its beats.

The recording's beat shape and local noise are fitted first. That fit is then used to draw beat
sequences from the posterior. Where the noise is large, the sequences follow the prior, and they
disagree more. The guide is the approximate rate that the caller supplies, and the prior is centred
on it. A path is one sequence of beat times.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from rppg.arrays import Floats, Ints, divide, true_runs
from rppg.beats.lattice import STEPS_PER_BEAT, RhythmPrior, correlations_by_interval, draw_paths
from rppg.beats.miscounts import miscounted_beats
from rppg.beats.series import BeatSeries
from rppg.beats.template import Template, band_limit, inverse_power, phasors
from rppg.beats.timing import Timing, time_beats
from rppg.dsp.filters import smoothed
from rppg.dsp.spectrum import Spectra
from rppg.dsp.windows import Windows

# Enough for the 2.5% and 97.5% quantiles.
_DRAWS = 100
# Long recordings are tracked in overlapping pieces, which bounds the memory.
_PIECE_BEATS, _OVERLAP_BEATS = 200, 24
# The SD of the Gaussian that smooths the guide. An unsmoothed guide follows noise, and the tracker
# follows the guide: on the tuning people, 6 s makes more confident errors.
_GUIDE_SMOOTHING_S = 15.0
# Smoothing changes the guide by at most this factor, so that a real change of rate is followed.
_MAX_SMOOTHING_FACTOR = 1.2
# A steady heart, two that swing more with breathing, and one with premature beats. Chosen on the
# tuning people.
_PRIORS = (
    RhythmPrior(scale=0.02, correlation=0.9, premature=0.0, probability=0.25),
    RhythmPrior(scale=0.045, correlation=0.85, premature=0.01, probability=0.35),
    RhythmPrior(scale=0.09, correlation=0.7, premature=0.01, probability=0.15),
    RhythmPrior(scale=0.06, correlation=0.6, premature=0.25, probability=0.25),
)
# The limit on one beat's log likelihood ratio, at which a beat is placed to about one step.
_MAX_SNR = 60.0
# A template that leaves less than this share of the power at every beat needs no second fit. One
# simulated beat that comes 0.1 s early leaves more.
_CLEAN_RESIDUAL = 0.1
# The hypothesis of a clean signal without any rhythm: its prior, and its log likelihood per unit of
# correlation with a sine wave.
_ARRHYTHMIC, _ARRHYTHMIC_WEIGHT = RhythmPrior(0.2, correlation=0.0, premature=0.0), 64.0
# That hypothesis is adopted if it raises the signal's power over the residual's by this much.
# Fitting noise alone gave up to 1.5 on the tuning people, and simulated arrhythmias 2 or more.
_ARRHYTHMIC_GAIN = 1.8
# In strong noise the fitted times respond too little to the true ones, which the posterior does not
# know. This share of the measurement noise, set on simulated beats, is added to the standard error.
_UNSEEN_ERROR = 0.17


@dataclass(frozen=True)
class TrackedBeats(BeatSeries):
    """Beats with their uncertainty. Every value belongs to the interval that ends at the beat."""

    # The standard error of the interval.
    noise_s: Floats
    # The posterior mean of the number of pulses in the interval, and the chance that it is not 1.
    expected_beats: Floats
    miscount_chance: Floats
    # The share of the interval's power that the beat template explains.
    fit: Floats
    # The SD of the interval before any smoothing, and (draw, beat) draws from its posterior.
    # Estimates that release 0.2 stored have neither.
    measurement_noise_s: Floats | None = None
    interval_draws_s: Floats | None = None
    # (draw, beat): the number of heartbeats in the interval, with fractions. Never stored.
    count_draws: Floats | None = None

    def rows(self) -> Floats:
        """(field, beat): the fields that every release stores."""
        counts = self.expected_beats, self.miscount_chance
        return np.array([self.time_s, self.interval_s, self.noise_s, *counts, self.fit])

    def counted_draws_bpm(self, windows: Windows) -> Floats:
        """(window, draw): beats per minute, with fractions. NaN if beats cover under half."""
        covered_s = self.sums(windows, self.interval_s)
        covered_s[covered_s <= windows.length_s / 2] = np.nan
        return np.asarray(60 * self.sums(windows, self._counts) / covered_s).T

    def peak_draws_bpm(self, windows: Windows) -> Floats:
        """(window, draw): the spectral peak of a sine wave that has each draw's beats."""
        rates_bpm = self.counted_draws_bpm(windows)
        known = np.isfinite(self.interval_s)
        counts = np.cumsum(np.where(known, self._counts, 0), axis=1)
        for window in np.flatnonzero(np.isfinite(rates_bpm[:, 0])):
            # Shifted down by its mean rate, the wave needs only two samples per beat.
            mean_hz = np.median(rates_bpm[window]) / 60
            samples = max(8, round(2 * mean_hz * windows.length_s))
            through = (np.arange(samples) + 0.5) / samples
            time_s = windows.start_s[window] + windows.length_s * through
            wave = phasors(_interpolate(time_s, self.time_s, counts) - mean_hz * time_s)
            covered = np.append(known, False)[np.searchsorted(self.time_s, time_s)]
            wave *= covered * np.sin(np.pi * through) ** 2
            size = scipy.fft.next_fast_len(4 * samples)
            rate_hz = mean_hz + np.fft.fftshift(np.fft.fftfreq(size, windows.length_s / samples))
            power = np.fft.fftshift(np.abs(scipy.fft.fft(wave, size)) ** 2, axes=1)
            rates_bpm[window] = Spectra(60 * rate_hz, power).peak_bpm()
        return rates_bpm

    def means(self, windows: Windows, by_interval: Floats) -> Floats:
        """Each window's mean of a value that is given for each interval."""
        return divide(self.sums(windows, by_interval), self.sums(windows, np.ones(len(self.fit))))

    def sums(self, windows: Windows, by_interval: Floats) -> Floats:
        """Each window's sum over the last axis. An interval at a window's edge counts in part."""
        if len(self.time_s) < 2:
            return np.zeros((*by_interval.shape[:-1], len(windows)))
        total = np.cumsum(np.where(np.isfinite(self.interval_s), by_interval, 0), axis=-1)
        at_start = _interpolate(windows.start_s, self.time_s, total)
        return np.asarray(_interpolate(windows.end_s, self.time_s, total) - at_start)

    @property
    def _counts(self) -> Floats:
        return self.expected_beats[None] if self.count_draws is None else self.count_draws


def track_beats(
    time_s: Floats,
    pulse: Floats,
    guide_bpm: Floats,
    artefact_weight: Floats | None = None,
    *,
    count_only: bool = False,
) -> TrackedBeats:
    """Find the systolic peaks of an evenly sampled pulse. No interval spans a NaN in any series.

    `guide_bpm` is the approximate rate at each sample. `artefact_weight` is 1, or less where the
    samples deserve less weight. With `count_only`, the times are not refined and have no
    uncertainty, which halves the cost.
    """
    weight = np.ones(len(pulse)) if artefact_weight is None else artefact_weight
    pieces = [_no_beats()]
    for run in true_runs(np.isfinite(pulse + guide_bpm)):
        if run.stop - run.start > 1:
            pieces += _track_run(time_s[run], pulse[run], weight[run], guide_bpm[run], count_only)
    rows, interval_draws_s, count_draws = np.split(np.hstack(pieces), [-2 * _DRAWS, -_DRAWS])
    fields = [*rows, interval_draws_s.astype(np.float32), count_draws]
    return TrackedBeats(*fields)


def _no_beats() -> Floats:
    """An empty (row, beat) array. The rows are the fields of `TrackedBeats`, one for each draw."""
    return np.empty((7 + 2 * _DRAWS, 0))


def _track_run(
    time_s: Floats, pulse: Floats, weight: Floats, guide_bpm: Floats, count_only: bool
) -> list[Floats]:
    """Track overlapping pieces, and join each to the last at the beat on which they agree best."""
    step_s = (time_s[-1] - time_s[0]) / (len(time_s) - 1)
    limits_bpm = guide_bpm / _MAX_SMOOTHING_FACTOR, guide_bpm * _MAX_SMOOTHING_FACTOR
    smooth_bpm = np.exp(smoothed(np.log(guide_bpm), _GUIDE_SMOOTHING_S / step_s))
    cycles = np.cumsum(smooth_bpm.clip(*limits_bpm) / 60 * step_s)
    edges = np.linspace(0, cycles[-1], int(np.ceil(cycles[-1] / _PIECE_BEATS)) + 1)
    bounds = np.searchsorted(cycles, [edges[:-1] - _OVERLAP_BEATS, edges[1:] + _OVERLAP_BEATS])
    pieces: list[Floats] = []
    for (first, last), edge in zip(bounds.T, edges, strict=False):
        part = slice(first, last)
        piece = _track_piece(time_s[part], pulse[part], weight[part], cycles[part], count_only)
        if pieces and (before := pieces[-1]).size and piece.size:
            near_s = np.interp(edge + np.array([-0.5, 0.5]) * _OVERLAP_BEATS, cycles, time_s)
            old = np.arange(*np.searchsorted(before[0], near_s))
            apart_s = before[0, old, None] - piece[0]
            at, new = np.unravel_index(np.abs(apart_s).argmin(), apart_s.shape)
            pieces[-1], piece = before[:, : old[at] + 1], piece[:, new + 1 :]
            # The two templates may peak at different phases. The offset is spread over many beats.
            piece[0] += apart_s[at, new] * np.exp(-np.arange(piece.shape[1]) / _OVERLAP_BEATS)
            piece[1] = np.diff(piece[0], prepend=pieces[-1][0, -1])
        pieces.append(piece)
    return pieces


def _track_piece(
    time_s: Floats, pulse: Floats, weight: Floats, cycles: Floats, count_only: bool
) -> Floats:
    """(row, beat), as `_no_beats` describes. `cycles` is the guide's count at each sample."""
    if cycles[-1] - cycles[0] < 5 or not np.ptp(pulse):  # too little to fit a template to
        return _no_beats()
    step_cycles = np.arange(cycles[0], cycles[-1], 1 / STEPS_PER_BEAT)
    positions = np.interp(step_cycles, cycles, np.arange(len(cycles)))
    warped = scipy.ndimage.map_coordinates(pulse - pulse[0], [positions], mode="nearest")
    signal = band_limit(warped)
    step_s, weight = (np.interp(step_cycles, cycles, series) for series in (time_s, weight))
    steps = np.arange(len(signal))

    template, priors = _fit_model(signal / signal.std(), weight)
    paths = draw_paths(template.interval_scores(weight**2, _MAX_SNR), priors, _DRAWS)

    # The consensus of the paths is the angle of their mean phasor.
    coarse = np.append(steps[:-1:4], steps[-1])
    angle_rad = np.angle(phasors(_counts(paths, coarse)).mean(axis=0)).astype(np.float64)
    count = np.maximum.accumulate(np.unwrap(angle_rad)) / (2 * np.pi) - template.systolic_peak
    beats = np.interp(np.arange(np.ceil(count[0]), count[-1]), count, coarse)
    if len(beats) < 4:
        return _no_beats()
    beats_s = np.interp(beats, steps, step_s)
    if count_only:
        unknown = np.full((_DRAWS, len(beats) - 1), np.nan)
        timing = Timing(beats_s, unknown, unknown[0], unknown[0], template)
    else:
        timing = time_beats(lambda at_s: np.interp(at_s, step_s, signal), beats_s, _DRAWS)

    pulses = np.diff(np.rint(_counts(paths, beats)))
    # The first and the last time may have moved beyond the signal.
    all_steps = np.arange(-STEPS_PER_BEAT, len(steps) + STEPS_PER_BEAT)
    all_steps_s = np.pad(step_s, STEPS_PER_BEAT, mode="reflect", reflect_type="odd")
    counts = _counts(paths, np.interp(timing.time_s, all_steps_s, all_steps))
    by_interval = [
        np.diff(timing.time_s),
        np.hypot(timing.interval_draws_s.std(axis=0), _UNSEEN_ERROR * timing.measurement_noise_s),
        pulses.mean(axis=0),
        (pulses != 1).mean(axis=0),
        timing.fit,
        timing.measurement_noise_s,
        *timing.interval_draws_s,
        *(np.diff(counts) + miscounted_beats(np.diff(beats_s), timing)),
    ]
    # A beat that moved beyond the signal is left out, since its interval could span a gap.
    first, end = np.searchsorted(timing.time_s, time_s[[0, -1]])
    kept = np.insert(by_interval, 0, np.nan, axis=1)[:, first:end]
    kept[:, :1] = np.nan
    return np.vstack([timing.time_s[first:end], kept])


def _fit_model(signal: Floats, weight: Floats) -> tuple[Template, tuple[RhythmPrior, ...]]:
    """The template, and the priors of the rhythm.

    The template comes from one round of expectation maximisation, which starts from the phase of
    the fundamental. That phase cannot follow a very irregular rhythm, whose residual then looks
    like noise. So single cycles are also matched with a sine wave, and the residuals are compared.
    """
    steps = np.arange(len(signal))
    guide_counts: Floats = steps / STEPS_PER_BEAT
    normalised = weight * signal * np.sqrt(inverse_power(signal))
    offset_rad = np.unwrap(np.angle(smoothed(normalised * phasors(-guide_counts), STEPS_PER_BEAT)))
    first = Template.fit(signal, np.array([guide_counts + offset_rad / (2 * np.pi)]))
    if first.noise_variance.sum(axis=0).max() < _CLEAN_RESIDUAL:
        return first, _PRIORS
    paths = draw_paths(first.interval_scores(weight**2, _MAX_SNR), _PRIORS[-1:], count=6)
    rhythmic = Template.fit(signal, _counts(paths, steps))

    correlations = correlations_by_interval(normalised, np.array([1 / STEPS_PER_BEAT + 0j]))
    counts = _counts(draw_paths(_ARRHYTHMIC_WEIGHT * correlations, (_ARRHYTHMIC,), count=1), steps)
    # With nearly twice the cycles of the guide, the path follows the second harmonic.
    if np.ptp(counts) < 1.7 * guide_counts[-1]:
        arrhythmic = Template.fit(signal, counts)
        if 1 / arrhythmic.residual - 1 / rhythmic.residual > _ARRHYTHMIC_GAIN:
            return arrhythmic, (*_PRIORS, _ARRHYTHMIC)
    return rhythmic, _PRIORS


def _counts(paths: Ints, steps: Floats | Ints) -> Floats:
    """(path, step): the number of beats that have passed, with fractions."""
    # With the paths laid end to end, one interpolation serves them all.
    offsets = np.arange(len(paths))[:, None] * (np.ptp(paths) + 1)
    numbers = np.tile(np.arange(paths.shape[1]), len(paths))
    inside = np.clip(steps, paths[:, :1], paths[:, -1:])
    return np.interp(inside + offsets, (paths + offsets).ravel(), numbers)


def _interpolate(at_s: Floats, time_s: Floats, values: Floats) -> Floats:
    """`np.interp` along the last axis of `values`."""
    position = np.interp(at_s, time_s, np.arange(len(time_s)))
    before = np.minimum(position.astype(int), len(time_s) - 2)
    share = position - before
    return np.asarray(values[..., before] * (1 - share) + values[..., before + 1] * share)
