"""How small and how fast a response video can show: `python -m benchmarks.responses`.

A dip of known depth and duration follows each event. It is planted in simulated traces, and in
real recordings by warping their time, which moves the beats and leaves the camera's noise.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.common import print_table
from benchmarks.recordings import camera_traces, ubfc_with_frame_times
from rppg.arrays import Floats
from rppg.estimation import estimate_traces
from rppg.evaluation.phases import PhaseMeter
from rppg.evaluation.responses import TIMES_S, measure_responses
from rppg.evaluation.timeline import Instant, Timeline
from rppg.methods import get_method
from rppg.reference import Reference, reference_beats
from rppg.simulation.time_course import Heart
from rppg.simulation.traces import simulate_traces
from rppg.traces import Traces
from schemas.analysis import Band
from schemas.simulation import Scene

# Each dip's depth in bpm and duration in seconds. Its shape is one period of a raised cosine.
DIPS = ((1, 3), (3, 1.5), (3, 3), (3, 6), (6, 3))
_DELAY_S = 0.5
_EVENT_SPACING_S = 13.7
_RECORDINGS = 8
# The standard errors that an effect must reach for a power of 80% at a level of 5%.
_DETECTABLE = 2.8
_TRIALS = 400


def _onsets_s(traces: Traces) -> Floats:
    return np.arange(6, traces.time_s[-1] - 9, _EVENT_SPACING_S)


def _warped_s(time_s: Floats, onsets_s: Floats, share: float, duration_s: float) -> Floats:
    """New times for `time_s`, at which everything runs slower by up to `share` after each onset."""
    new_s = np.arange(time_s[0] - 1, 1.1 * time_s[-1] + 1, 0.01)
    since = np.clip((new_s[:, None] - onsets_s - _DELAY_S) / duration_s, 0, 1)
    delay_s = share * duration_s * (since - np.sin(2 * np.pi * since) / (2 * np.pi)).sum(axis=1) / 2
    return np.interp(time_s, new_s - delay_s, new_s)


def _responses_bpm(traces: Traces, beats_s: Floats, depth_bpm: float, duration_s: float) -> Floats:
    """(video and true beats, event, step), after planting the dip."""
    onsets_s, share = _onsets_s(traces), depth_bpm * np.median(np.diff(beats_s)) / 60
    traces = replace(traces, time_s=_warped_s(traces.time_s, onsets_s, share, duration_s))
    beats_s = _warped_s(beats_s[beats_s > 0], onsets_s, share, duration_s)
    timeline = Timeline(instants=tuple(Instant("", onset_s) for onset_s in onsets_s))
    truth = Reference("intervals", beats_s[1:], np.diff(beats_s))
    meter = PhaseMeter(estimate_traces(traces, get_method("fused")), truth, timeline, Band())
    found = measure_responses(timeline, meter.video_count, meter.reference_count)
    return np.reshape([found.change_bpm, found.reference_change_bpm], (2, len(onsets_s), -1))


def _row(name: str, recordings: Sequence[tuple[Traces, Floats]]) -> list[object]:
    """The share of each dip that the video shows, and the noise of one event's response."""

    def responses_bpm(depth_bpm: float, duration_s: float) -> Floats:
        return np.hstack([_responses_bpm(*each, depth_bpm, duration_s) for each in recordings])

    # Subtracting the same recordings without a dip removes their own fluctuations.
    without_bpm, shown = responses_bpm(0, 1), []
    for depth_bpm, duration_s in DIPS:
        during = (TIMES_S > _DELAY_S) & (_DELAY_S + duration_s > TIMES_S)
        video_bpm = (responses_bpm(depth_bpm, duration_s) - without_bpm)[0][:, during].mean(axis=1)
        shown.append(float(np.nanmean(video_bpm)) / (-depth_bpm / 2))
    video_bpm, true_bpm = without_bpm[:, :, (TIMES_S > _DELAY_S) & (TIMES_S < _DELAY_S + 3)].mean(2)
    sds_bpm = [float(np.nanstd(each)) for each in (video_bpm - true_bpm, true_bpm)]
    # The mean of a dip over its duration is half of its depth.
    least_bpm = 2 * _DETECTABLE * math.hypot(*sds_bpm) / _TRIALS**0.5 / shown[DIPS.index((3, 3))]
    kept = f"{np.isfinite(video_bpm).sum()} of {len(video_bpm)}"
    return [name, kept, *(f"{100 * share:.0f}" for share in shown), *sds_bpm, f"{least_bpm:.1f}"]


def _datasets() -> Iterator[tuple[str, list[tuple[Traces, Floats]]]]:
    scenes = [Scene(duration_s=60, seed=seed, rate_bpm=70) for seed in range(_RECORDINGS // 2)]
    beats_s = [Heart.of(scene).beats_s for scene in scenes]
    yield "Simulated", list(zip(map(simulate_traces, scenes), beats_s, strict=True))
    real = {
        "PURE": camera_traces("pure", "held-out")[:_RECORDINGS],
        "UBFC-rPPG": camera_traces("ubfc", "held-out")[:_RECORDINGS],
        "UBFC-rPPG, compressed": ubfc_with_frame_times(),
    }
    for name, recordings in real.items():
        yield (
            name,
            [
                (each.traces, beats.time_s)
                for each in recordings
                if each.reference and (beats := reference_beats(each.reference, Band()))
            ],
        )


def main() -> None:
    dips = (f"{depth_bpm} bpm, {duration_s} s" for depth_bpm, duration_s in DIPS)
    noise = ("Video's error, bpm", "Heart's own SD, bpm", f"Least dip in {_TRIALS} trials, bpm")
    print_table(
        "The share of a planted dip that `fused` shows, in %, and the noise of a single event",
        ("Data", "Events kept", *dips, *noise),
        (_row(name, recordings) for name, recordings in _datasets()),
    )


if __name__ == "__main__":
    main()
