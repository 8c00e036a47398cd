"""Event-related responses: the heart rate around each event, less its pre-event baseline."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from rppg.arrays import Floats
from rppg.evaluation.beat_count import BeatCount
from rppg.evaluation.timeline import Instant, Timeline

STEP_S = 0.5
# The baseline is nearly one breath long, which averages out much of the sinus arrhythmia.
BASELINE_S = 3.0
AFTER_S = 10.0
# The middle of each step, from the event's onset.
TIMES_S = np.arange(-BASELINE_S, AFTER_S, STEP_S) + STEP_S / 2
# A step or a baseline has a rate only if beats were counted in this share of it.
_MIN_COUNTED_SHARE = 0.5


@dataclass(frozen=True)
class Responses:
    """The columns of the `responses` table: a row for each event and each of `TIMES_S`."""

    event: npt.NDArray[np.object_]
    onset_s: Floats
    time_s: Floats
    change_bpm: Floats
    baseline_bpm: Floats
    reference_change_bpm: Floats


def measure_responses(
    timeline: Timeline, video: BeatCount, reference: BeatCount | None
) -> Responses:
    """The responses to the events of no length, and to the onsets of phases that repeat."""
    events = _events(timeline)
    onsets_s = np.array([event.time_s for event in events], dtype=np.float64)
    change_bpm, baseline_bpm = _changes(video, onsets_s)
    reference_bpm = np.nan * change_bpm if reference is None else _changes(reference, onsets_s)[0]
    steps = len(TIMES_S)
    return Responses(
        np.array([event.label for event in events], dtype=object).repeat(steps),
        onsets_s.repeat(steps),
        np.tile(TIMES_S, len(events)),
        change_bpm.ravel(),
        baseline_bpm.repeat(steps),
        reference_bpm.ravel(),
    )


def _events(timeline: Timeline) -> list[Instant]:
    """In order of time. A design with any repeated phase is taken to consist of trials."""
    repeats = max(Counter(phase.label for phase in timeline.phases).values(), default=0)
    trials = [Instant(phase.label, phase.start_s) for phase in timeline.phases if repeats > 1]
    return sorted({*timeline.instants, *trials}, key=lambda event: (event.time_s, event.label))


def _changes(count: BeatCount, onsets_s: Floats) -> tuple[Floats, Floats]:
    """The (event, step) changes from the baseline, and each event's baseline rate."""

    def rate_bpm(start_s: Floats, length_s: float) -> Floats:
        mean_bpm, counted_s = count.rate(start_s, start_s + length_s)
        return np.where(counted_s >= _MIN_COUNTED_SHARE * length_s, mean_bpm, np.nan)

    baseline_bpm = rate_bpm(onsets_s - BASELINE_S, BASELINE_S)
    steps_bpm = rate_bpm(onsets_s[:, None] + TIMES_S - STEP_S / 2, STEP_S)
    return steps_bpm - baseline_bpm[:, None], baseline_bpm
