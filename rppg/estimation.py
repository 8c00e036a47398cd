"""Running a method over a recording, and the `Estimate` that results.

A recording is divided into blocks of fixed length, so results do not depend on the number of
workers. Each block is analysed alone; the blocks are then joined, and beats and rates are tracked.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rppg.arrays import Bools, Floats, Ints, true_runs
from rppg.beats.tracker import TrackedBeats, track_beats
from rppg.dsp.filters import MAX_SHARE_OF_FS, running_median, standardise
from rppg.dsp.resampling import MAX_BRIDGED_GAP_S, frame_rate_hz, resample
from rppg.dsp.windows import Windows
from rppg.method import AnyMethod, Block, Evidence, PerWindow, Rates
from rppg.regions.repeats import picture_rate_hz
from rppg.traces import MOTION, Clip, Traces
from schemas.analysis import Analysis, Band
from schemas.errors import InputError, NotApplicableError
from schemas.model import Model
from schemas.recording import MODALITY_WORDS, Modality

BLOCK_S = 180.0
# A window gets a rate only if the face is seen for this share of the window.
MIN_FACE_SHARE = 0.75
MIN_DURATION_S = 2.0
_CROSSFADE_S = 4.0
# The names under which a block's result stores the three series of a `Guide`.
_GUIDE = ("guide_pulse", "guide_rate_bpm", "guide_artefact_weight")
# Without a guide, beats are tracked near a running median of the windows' rates over this time.
_GUIDE_SMOOTHING_S = 5.0
# A pulse is taken to be inverted if the skewness of its slope is below this value.
_INVERTED_SKEWNESS = -0.3


@dataclass(frozen=True)
class Estimate:
    """One method's result for one recording: a rate per window, and the pulse waveform.

    The waveforms are sampled at `fs_hz` from `start_s`, and are NaN where no face was seen.
    """

    windows: Windows
    rates: Rates
    fs_hz: float
    pulse: Floats
    instantaneous_bpm: Floats | None = None
    start_s: float = 0.0
    # The head's vertical position in face widths, if tracked. Breathing is estimated from it.
    head_height: Floats | None = None
    # The beats that were tracked during estimation, if the method gave a `Guide`.
    guided_beats: TrackedBeats | None = None
    # Whether the rates are counted beats, as opposed to spectral peaks.
    counted: bool = False

    @property
    def time_s(self) -> Floats:
        return self.start_s + np.arange(len(self.pulse)) / self.fs_hz

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.pulse) / self.fs_hz

    def indices(self, windows: Windows) -> Ints:
        """(window, sample): `pulse[estimate.indices(windows)]` cuts the pulse into windows."""
        return windows.indices(len(self.pulse), self.fs_hz, self.start_s)

    @cached_property
    def beats(self) -> TrackedBeats:
        """The tracked beats. If the method gave no guide, the windows' rates serve as one."""
        if self.guided_beats is not None:
            return self.guided_beats
        pulse = self.pulse.astype(np.float64)
        for run in true_runs(np.isfinite(pulse)):
            pulse[run] = _upright(pulse[run])
        return track_beats(self.time_s, pulse, self._rate_by_sample_bpm())

    def _rate_by_sample_bpm(self) -> Floats:
        """The smoothed window rates at each sample; NaN outside all windows that have a rate."""
        windows, time_s = self.windows, self.time_s
        if not (rated := np.isfinite(self.rates.hr_bpm)).any():
            return np.full(len(time_s), np.nan)
        smooth_bpm = running_median(self.rates.hr_bpm, int(_GUIDE_SMOOTHING_S / windows.hop_s) | 1)
        centres_s, radius_s = windows.centre_s[rated], windows.length_s / 2 + windows.hop_s
        first, last = np.searchsorted(centres_s, [time_s - radius_s, time_s + radius_s])
        return np.where(last > first, np.interp(time_s, centres_s, smooth_bpm[rated]), np.nan)


def _upright(pulse: Floats) -> Floats:
    """The pulse, negated if it falls faster than it rises: a blood volume pulse rises faster."""
    skewness = np.mean(standardise(np.diff(pulse, prepend=pulse[0])) ** 3)
    return -pulse if skewness < _INVERTED_SKEWNESS else pulse


@dataclass(frozen=True)
class BlockResult:
    """What a method found in one block."""

    # For each window of the block: whether the face was seen, and whether the traces also vary.
    has_face: Bools
    usable: Bools
    # The method's evidence, with one row for each usable window.
    per_window: PerWindow
    # Named series with one value per sample of the block's clip; NaN where no face was seen.
    series: Mapping[str, Floats]


def check_applicable(method: AnyMethod, modality: Modality, regions: int) -> None:
    """Raise `NotApplicableError` unless the method accepts this modality and number of regions."""
    if modality not in method.accepts:
        needed = " or ".join(sorted(MODALITY_WORDS[kind] for kind in method.accepts))
        raise NotApplicableError(f"needs {needed} input, and this is {MODALITY_WORDS[modality]}")
    if regions < method.min_regions:
        raise NotApplicableError(
            f"needs at least {method.min_regions} face regions, and these traces have {regions}"
        )


class Estimation:
    """One method on one recording: `analyse` every block, in any order, then `finish`.

    Only the traces within `span_s` are used, and the first window starts with that span.
    """

    def __init__(
        self,
        method: AnyMethod,
        options: Model,
        analysis: Analysis,
        duration_s: float,
        fs_hz: float,
        span_s: tuple[float, float] = (0.0, math.inf),
    ) -> None:
        start_s, end_s = self._span_s = max(span_s[0], 0.0), min(span_s[1], duration_s)
        length_s = max(end_s - start_s, 0.0)
        self._method = method
        self._options = options
        self._fs_hz = fs_hz
        self._counts_beats = analysis.rate == "beats"
        self._samples = range(round(start_s * fs_hz), round(end_s * fs_hz))
        self._band = _visible_band(analysis.band, fs_hz)
        self._windows = Windows.over(length_s, analysis, start_s)
        if not len(self._windows) or length_s < MIN_DURATION_S:
            raise InputError(
                f"too short: it lasts {length_s:.1f} s, and one window needs "
                f"{max(analysis.window_s or 0, MIN_DURATION_S):g} s. "
                "Use a longer recording or a shorter window."
            )
        self._windows_per_block = max(1, round(BLOCK_S / self._windows.hop_s))

    @property
    def blocks(self) -> int:
        return math.ceil(len(self._windows) / self._windows_per_block)

    def span_s(self, block: int) -> tuple[float, float]:
        """The stretch of traces that `analyse` needs for this block."""
        samples = self._block_samples(block)
        return (
            max(samples.start / self._fs_hz - MAX_BRIDGED_GAP_S, self._span_s[0]),
            min(samples.stop / self._fs_hz + MAX_BRIDGED_GAP_S, self._span_s[1]),
        )

    def run(self, traces: Traces) -> Estimate:
        """Analyse all blocks in turn and join them, for traces that are in memory."""
        return self.finish([self.analyse(block, traces) for block in range(self.blocks)])

    def analyse(self, block: int, traces: Traces) -> BlockResult:
        """Resample one block's traces evenly, and apply the method to its usable windows."""
        traces = traces.between(self.span_s(block))
        clip = resample(traces, self._fs_hz, self._block_samples(block))
        windows = self._block_windows(block)
        indices = Block(clip, windows, self._band).indices
        changing = np.append((np.diff(clip.values, axis=0) != 0).any(axis=(1, 2)), False)
        has_face = clip.valid[indices].mean(axis=1) >= MIN_FACE_SHARE
        usable = has_face & (changing & clip.valid)[indices[:, :-1]].any(axis=1)
        if not usable.any() or clip.values.shape[1] < self._method.min_regions:
            return BlockResult(has_face, np.zeros_like(usable), {}, {})
        evidence = self._method.analyse(Block(clip, windows[usable], self._band), self._options)
        return BlockResult(has_face, usable, evidence.per_window, _series(evidence, clip))

    def finish(self, results: Sequence[BlockResult]) -> Estimate:
        """Join the results of all blocks, given in order, and track beats and rates."""
        series = {"pulse": np.full(len(self._samples), np.nan)}
        for block, result in enumerate(results):
            first = self._block_samples(block).start - self._samples.start
            for name, part in result.series.items():
                whole = series.setdefault(name, np.full(len(self._samples), np.nan))
                # A method that gives a guide knows its pulse's sign.
                unsigned = name == "pulse" and "guide_rate_bpm" not in result.series
                self._splice(whole, part, first, align_sign=unsigned)
        beats, counts = None, {}
        if "guide_rate_bpm" in series:
            time_s = np.arange(self._samples.start, self._samples.stop) / self._fs_hz
            beats = track_beats(time_s, *(series[name] for name in _GUIDE))
            counts = self._beat_evidence(beats)
        return Estimate(
            self._windows,
            self._track(results, counts),
            self._fs_hz,
            series["pulse"],
            series.get("instantaneous_bpm"),
            self._samples.start / self._fs_hz,
            series.get("head_height"),
            beats,
            counted="counted_bpm" in counts,
        )

    def _beat_evidence(self, beats: TrackedBeats) -> dict[str, Floats]:
        """What the tracked beats say about each window, as `Evidence` documents it."""
        windows = self._windows
        fit = beats.means(windows, beats.fit)
        if not self._counts_beats:
            return {"rate_draws_bpm": beats.peak_draws_bpm(windows), "fit": fit}
        draws_bpm = beats.counted_draws_bpm(windows)
        return {
            "rate_draws_bpm": draws_bpm,
            "fit": fit,
            "counted_bpm": np.median(draws_bpm, axis=1),
            "miscount": beats.sums(windows, beats.miscount_chance),
        }

    def _track(self, results: Sequence[BlockResult], counts: PerWindow) -> Rates:
        """The rates of all windows, from the method's `track` on each run of usable windows."""
        usable = np.concatenate([result.usable for result in results])
        found = [result.per_window for result in results if result.usable.any()]
        names = found[0] if found else ()
        evidence = {name: np.concatenate([part[name] for part in found]) for name in names}
        evidence |= {name: values[usable] for name, values in counts.items()}
        hr_bpm = np.full(len(usable), np.nan)
        quality = np.zeros(len(usable))
        reliable = np.zeros(len(usable), dtype=bool)
        doubt = np.full(len(usable), "weak_pulse", dtype=object)
        interval_bpm = np.full((2, len(usable)), np.nan)
        row = 0
        for run in true_runs(usable):
            rows = slice(row, row + run.stop - run.start)
            row = rows.stop
            of_run = {name: values[rows] for name, values in evidence.items()}
            rates = self._method.track(of_run, self._windows[run], self._band, self._options)
            hr_bpm[run], quality[run], reliable[run] = rates.hr_bpm, rates.quality, rates.reliable
            if rates.doubt is not None:
                doubt[run] = rates.doubt
            if rates.hr_low_bpm is not None and rates.hr_high_bpm is not None:
                interval_bpm[:, run] = rates.hr_low_bpm, rates.hr_high_bpm
        has_rate = np.isfinite(hr_bpm)
        doubt[~has_rate] = "no_signal"
        doubt[~np.concatenate([result.has_face for result in results])] = "no_face"
        quality = np.where(has_rate, quality, 0.0)
        rates = Rates(hr_bpm, quality, reliable & has_rate, doubt.astype(str))
        if np.isnan(interval_bpm).all():
            return rates
        return replace(rates, hr_low_bpm=interval_bpm[0], hr_high_bpm=interval_bpm[1])

    def _splice(self, whole: Floats, part: Floats, first: int, *, align_sign: bool) -> None:
        """Write `part` into `whole`, with a crossfade in the middle of their overlap."""
        target = whole[first : first + len(part)]
        shared = np.flatnonzero(np.isfinite(target) & np.isfinite(part))
        if len(shared):
            if align_sign and target[shared] @ part[shared] < 0:
                part = -part
            from_middle_s = (shared - (shared[0] + shared[-1]) / 2) / self._fs_hz
            weight = np.clip(0.5 + from_middle_s / _CROSSFADE_S, 0, 1)
            target[shared] += weight * (part[shared] - target[shared])
        np.copyto(target, part, where=np.isnan(target))

    def _block_windows(self, block: int) -> Windows:
        first = block * self._windows_per_block
        return self._windows[first : first + self._windows_per_block]

    def _block_samples(self, block: int) -> range:
        """The samples under a block's windows, with the method's context on either side."""
        windows = self._block_windows(block)
        first = round((windows.start_s[0] - self._method.context_s) * self._fs_hz)
        last = round((windows.end_s[-1] + self._method.context_s) * self._fs_hz)
        return range(max(first, self._samples.start), min(last, self._samples.stop))


def _series(evidence: Evidence, clip: Clip) -> dict[str, Floats]:
    """A block's per-sample series by name, leaving out those that have no finite value."""
    series = {"pulse": evidence.pulse, "instantaneous_bpm": evidence.instantaneous_bpm}
    if (guide := evidence.guide) is not None:
        parts = (guide.pulse, guide.rate_bpm, guide.artefact_weight)
        series |= dict(zip(_GUIDE, parts, strict=True))
    if clip.motion is not None:
        series["head_height"] = -clip.motion[:, MOTION.index("y")]
    return {
        name: np.where(clip.valid, values, np.nan)
        for name, values in series.items()
        if values is not None and np.isfinite(values[clip.valid]).any()
    }


def _visible_band(band: Band, fs_hz: float) -> Band:
    """The part of the band below the Nyquist frequency. Raises `InputError` if too little is."""
    highest_bpm = 60 * MAX_SHARE_OF_FS * fs_hz
    if highest_bpm < max(band.low_bpm + 10, min(band.high_bpm, 120)):
        raise InputError(
            f"at {fs_hz:.3g} frames per second, rates above {highest_bpm:.0f} bpm cannot be seen. "
            "Only if the video plays slower than life, give the rate at which it was filmed as fps."
        )
    return Band(low_bpm=band.low_bpm, high_bpm=min(band.high_bpm, highest_bpm))


def estimate_traces(
    traces: Traces,
    method: AnyMethod,
    analysis: Analysis | None = None,
    options: Model | None = None,
) -> Estimate:
    """Run a method on traces that are in memory."""
    check_applicable(method, traces.modality, traces.values.shape[1])
    fs_hz = frame_rate_hz(traces.time_s)
    duration_s = float(traces.time_s[-1]) + 1 / fs_hz
    if (repeats := traces.valid & np.isnan(traces.values).all(axis=(1, 2))).any():
        fs_hz = picture_rate_hz(traces.time_s[~repeats])
    estimation = Estimation(
        method, options or method.options, analysis or Analysis(), duration_s, fs_hz
    )
    return estimation.run(traces)
