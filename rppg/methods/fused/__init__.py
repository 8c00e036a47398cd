"""The default method: a pulse of known colour and unknown timing, in locally estimated noise.

`signals` filters the traces, `search` combines them into one waveform, `ridge` follows its
approximate rate, and `artefacts` tests it. The beat tracker in `rppg.beats` then draws beat
sequences from their posterior, and this module turns those draws into rates with 95% intervals.
docs/fused.md has the equations.
"""

import numpy as np

from rppg.arrays import Bools, Floats, true_runs
from rppg.dsp.windows import Windows, half_overlapping, overlap_add
from rppg.method import Block, Evidence, Guide, Method, PerWindow, Rates
from rppg.methods.fused.artefacts import CAUSES
from rppg.methods.fused.ridge import WINDOW_S, Ridge
from rppg.methods.fused.search import FusedOptions, find_pulse
from rppg.methods.fused.signals import Passband
from rppg.traces import Clip
from schemas.analysis import Band

# A rate is reliable if its 95% interval is at most this wide: 3 bpm to either side.
RELIABLE_WIDTH_BPM = 6.0
# The half-width that is added in quadrature for what the model omits, as a share of the rate. It
# equals an error of 0.1 s in a window's length, which changes of the pulse transit time and dropped
# samples cause. It brings the coverage on the tuning people to about 95%.
_MODEL_ERROR = 0.01
# Weights are learned in spans of this length, in which pose and light stay similar.
_SPAN_S = 60.0
# Nothing is carried across a gap of this length, which could hide two beats.
_GAP_S = 2.0


def _analyse(block: Block, options: FusedOptions) -> Evidence:
    """The pulse waveform and its ridge, and each window's artefact scores."""
    clip, windows = block.clip, block.windows
    passband = Passband(clip.fs_hz, block.band, options.tilt)
    pulse, scores = np.zeros(len(clip)), np.zeros((len(CAUSES), len(clip)))
    rate_bpm = np.full(len(clip), np.nan)
    for stretch in _stretches(clip.valid, clip.samples(_GAP_S)):
        ridge, scores[:, stretch] = _follow(clip.cut(stretch), passband, options)
        if (scores[:, stretch].max(axis=0) > 0.5).all():
            ridge = ridge.as_guess()
        pulse[stretch], rate_bpm[stretch] = passband.untilt(ridge.waveform), ridge.rate_bpm
    # A value at one moment already describes the `WINDOW_S` around that moment.
    core_s = max(windows.length_s - WINDOW_S, 0) + 1
    cores = Windows(windows.centre_s - core_s / 2, core_s, windows.hop_s)
    per_window = {
        "ridge_bpm": cores.means(clip.time_s, rate_bpm),
        "artefact_scores": np.column_stack([cores.means(clip.time_s, row) for row in scores]),
    }
    return Evidence(per_window, pulse, guide=Guide(pulse, rate_bpm))


def _stretches(valid: Bools, gap: int) -> list[slice]:
    """The stretches between gaps of at least `gap` samples, unless they are shorter than that."""
    bridged = valid.copy()
    for run in true_runs(~valid):
        bridged[run] = run.stop - run.start < gap and run.start > 0 and run.stop < len(valid)
    return [run for run in true_runs(bridged) if run.stop - run.start >= gap]


def _follow(clip: Clip, passband: Passband, options: FusedOptions) -> tuple[Ridge, Floats]:
    """One ridge through the pulses of all spans, and the (cause, sample) artefact scores."""
    is_long = len(clip) > clip.samples(4 / 3 * _SPAN_S)
    spans = half_overlapping(len(clip), clip.samples(_SPAN_S) if is_long else len(clip))
    found = [find_pulse(clip.cut(slice(s[0], s[-1] + 1)), passband, options) for s in spans]
    if len(found) == 1:
        return found[0].ridge, found[0].verdict.scores
    pieces = np.array([(span.ridge.waveform, *span.verdict.scores) for span in found])
    waveform, *scores = (overlap_add(part, spans, len(clip)) for part in pieces.swapaxes(0, 1))
    return Ridge.follow(waveform, passband, options.change_penalty), np.array(scores)


def _track(evidence: PerWindow, windows: Windows, band: Band, options: FusedOptions) -> Rates:
    """Each window's posterior median and 95% interval, and whether they are reliable."""
    draws_bpm = evidence.get("rate_draws_bpm", np.full((len(windows), 1), np.nan))
    quantiles_bpm = np.quantile(draws_bpm, [0.025, 0.5, 0.975], axis=1)
    # The model's error comes from the ends of a window, so it is larger in a shorter window.
    model_error = _MODEL_ERROR * np.sqrt(max(WINDOW_S / windows.length_s, 1))
    hr_bpm = quantiles_bpm[1]
    below_bpm, _, above_bpm = np.hypot(quantiles_bpm - hr_bpm, model_error * hr_bpm)
    low_bpm, high_bpm = hr_bpm - below_bpm, hr_bpm + above_bpm
    # False without tracked beats, and for a count outside the band.
    is_counted = (high_bpm >= band.low_bpm) & (low_bpm <= band.high_bpm)
    width_bpm = np.where(is_counted, high_bpm - low_bpm, band.high_bpm - band.low_bpm)
    hr_bpm = np.where(np.isnan(hr_bpm), evidence["ridge_bpm"], hr_bpm)

    scores = np.nan_to_num(evidence["artefact_scores"])
    precision = 1 / (1 + (width_bpm / RELIABLE_WIDTH_BPM) ** 2)
    quality = np.minimum(precision, 1 - scores.max(axis=1)).clip(0, 1)
    failed = scores > 0.5
    doubt = np.where(failed.any(axis=1), np.array(CAUSES)[failed.argmax(axis=1)], "irregular")
    # The draws assume that the oscillation is the pulse. If a test fails, any rate is possible.
    is_pulse = is_counted & ~failed.any(axis=1)
    low_bpm = np.where(is_pulse, low_bpm, band.low_bpm)
    high_bpm = np.where(is_pulse, high_bpm, band.high_bpm)
    hr_bpm = hr_bpm.clip(band.low_bpm, band.high_bpm)
    return Rates(hr_bpm, quality, quality >= 0.5, doubt, low_bpm, high_bpm)


METHOD = Method(
    name="fused",
    version=4,
    summary="Regions and channels weighted for each recording, less motion and flicker",
    analyse=_analyse,
    track=_track,
    options=FusedOptions(),
    context_s=20.0,
)
