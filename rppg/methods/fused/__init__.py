"""The default method. It learns from each recording where and in which colour its pulse shows."""

import numpy as np

from rppg.arrays import Bools, Floats, true_runs
from rppg.dsp.filters import moving_mean
from rppg.dsp.windows import half_overlapping, overlap_add
from rppg.method import Block, Evidence, Guide, Method
from rppg.methods.fused.doubts import CAUSES
from rppg.methods.fused.following import Ridge, Waveform
from rppg.methods.fused.options import FusedOptions
from rppg.methods.fused.reading import read_rates, window_evidence
from rppg.methods.fused.signals import Passband
from rppg.methods.fused.source import find_source
from rppg.traces import Clip

# Weights are learned in spans that are short enough for pose and light to stay alike.
_SPAN_S, _LONGEST_SPAN_S = 60.0, 80.0
# Nothing is carried across a longer gap.
_GAP_S = 2.0
# Noise can hold a high share of one window's power, but not for this long.
_PRESENCE_S, _PRESENT_SHARE = 30.0, 0.55


def _analyse(block: Block, options: FusedOptions) -> Evidence:
    clip = block.clip
    passband = Passband(clip.fs_hz, block.band, options.tilt)
    pulse, levelled, calm, share, plausibility = np.zeros((5, len(clip)))
    ridge_bpm, blame = np.full(len(clip), np.nan), np.zeros((len(CAUSES), len(clip)))
    for stretch in _stretches(clip.valid, clip.samples(_GAP_S)):
        ridge, plausibility[stretch], blame[:, stretch] = _follow(
            clip.cut(stretch), passband, options
        )
        pulse[stretch] = passband.untilt(ridge.waveform.values)
        # With its whole tilt a spectrum favours fast beats, and with none, the noise below them.
        levelled[stretch] = passband.untilt(ridge.waveform.levelled(clip.fs_hz), share=0.5)
        ridge_bpm[stretch], calm[stretch] = ridge.rate_bpm, ridge.waveform.undisturbed(clip.fs_hz)
        presence = moving_mean(ridge.share, clip.samples(_PRESENCE_S)) / _PRESENT_SHARE
        share[stretch] = ridge.share * np.minimum(presence, 1)
    guide = Guide(levelled, ridge_bpm, calm)
    return Evidence(window_evidence(block, guide, share, plausibility, blame), pulse, guide=guide)


def _stretches(valid: Bools, gap: int) -> list[slice]:
    """The stretches between gaps of at least `gap` samples, unless they are shorter than that."""
    bridged = valid.copy()
    for run in true_runs(~valid):
        bridged[run] = run.stop - run.start < gap and run.start > 0 and run.stop < len(valid)
    return [run for run in true_runs(bridged) if run.stop - run.start >= gap]


def _follow(clip: Clip, passband: Passband, options: FusedOptions) -> tuple[Ridge, Floats, Floats]:
    """One ridge through the pulses of all spans, its plausibility, and what to blame."""
    is_long = len(clip) > clip.samples(_LONGEST_SPAN_S)
    spans = half_overlapping(len(clip), clip.samples(_SPAN_S) if is_long else len(clip))
    sources = [find_source(clip.cut(slice(s[0], s[-1] + 1)), passband, options) for s in spans]
    if len(sources) == 1:
        return sources[0].ridge, sources[0].plausibility, sources[0].blame
    pieces = np.array([(*s.ridge.waveform, s.plausibility, *s.blame) for s in sources])
    values, removed, calm, plausibility, *blame = (
        overlap_add(part, spans, len(clip)) for part in pieces.swapaxes(0, 1)
    )
    ridge = Ridge.follow(Waveform(values, removed, calm), passband, options.change_penalty)
    return ridge, plausibility, np.array(blame)


METHOD = Method(
    name="fused",
    version=2,
    summary="Regions and channels weighted for each recording, less motion and flicker",
    analyse=_analyse,
    track=read_rates,
    options=FusedOptions(),
    context_s=20.0,
)
