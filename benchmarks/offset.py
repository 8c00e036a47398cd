"""How often a reference's clock offset is found, and how often a wrong one, on real recordings.

python -m benchmarks.offset
"""

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from benchmarks.common import print_table, shared_data
from benchmarks.recordings import read_traces
from rppg.beats.series import BeatSeries
from rppg.estimation import estimate_traces
from rppg.evaluation.clock_offset import RESOLUTION_S, match_beats
from rppg.methods import get_method
from rppg.reference import Reference, reference_beats
from rppg.traces import Traces
from schemas.analysis import Band

METHODS = ("fused", "pos", "green")
SHIFTS_S = (3, 5, 12, 25)
_OUTCOMES = ("Found", "Not unique", "No match", "Wrong")
# Other people's rates differ, which makes them easy to reject, so they are scaled to the same rate.
_RATE_FACTORS = np.linspace(0.98, 1.02, 5)


class Person(NamedTuple):
    traces: Traces
    finger: Reference

    def video_beats(self, method: str, from_s: float = 0) -> BeatSeries:
        """The beats of a video that was started `from_s` late."""
        cut = self.traces.cut(slice(int(np.searchsorted(self.traces.time_s, from_s)), None))
        cut = replace(cut, time_s=cut.time_s - cut.time_s[0])
        return estimate_traces(cut, get_method(method)).beats

    def finger_beats(self, from_s: float = 0) -> BeatSeries:
        """The beats of a finger sensor that was started `from_s` late."""
        kept = self.finger.time_s >= from_s
        late = Reference("ppg", self.finger.time_s[kept] - from_s, self.finger.values[kept])
        beats = reference_beats(late, Band())
        assert beats is not None
        return beats


def _outcomes(cases: Iterable[tuple[BeatSeries, BeatSeries, float | None]]) -> list[object]:
    """Each case holds its true offset, or None where no offset is right."""
    outcomes: Counter[str] = Counter()
    errors_s = []
    for video_beats, finger_beats, true_s in cases:
        match = match_beats(video_beats, finger_beats)
        error_s = np.inf if match is None or true_s is None else abs(match.offset_s - true_s)
        if match is None:
            outcomes["No match"] += 1
        elif not match.is_unique:
            outcomes["Not unique"] += 1
        elif error_s > RESOLUTION_S:
            outcomes["Wrong"] += 1
        else:
            outcomes["Found"] += 1
            errors_s.append(error_s)
        outcomes["Warned"] += bool(match and match.rules_out_zero)
    counts = [outcomes[name] for name in _OUTCOMES]
    spread_s = [float(np.median(errors_s)), max(errors_s)] if errors_s else ["", ""]
    return [sum(counts), *counts, outcomes["Warned"], *spread_s]


def _at_the_rate_of(video_beats: BeatSeries, finger_beats: BeatSeries, factor: float) -> BeatSeries:
    stretch = factor * np.nanmean(video_beats.interval_s) / np.nanmean(finger_beats.interval_s)
    return BeatSeries(finger_beats.time_s * stretch, finger_beats.interval_s * stretch)


def main() -> None:
    people = []
    for path in sorted(shared_data("ubfc-traces").glob("*.npz")):
        with np.load(path) as arrays:
            people.append(
                Person(read_traces(path), Reference("ppg", arrays["time_s"], arrays["ppg"]))
            )
    finger_beats = [
        {late_s: person.finger_beats(late_s) for late_s in (0, *SHIFTS_S)} for person in people
    ]
    pairs = list(permutations(range(len(people)), 2))
    rows = []
    for method in METHODS:
        video_beats = [person.video_beats(method) for person in people]
        cases: dict[str, list[tuple[BeatSeries, BeatSeries, float | None]]] = {
            f"{late_s} s late" if late_s else "On time": [
                (video, beats[late_s], late_s)
                for video, beats in zip(video_beats, finger_beats, strict=True)
            ]
            for late_s in (0, *SHIFTS_S)
            if method == METHODS[0] or late_s in (0, 12)
        }
        if method == METHODS[0]:
            cases["12 s early"] = [
                (each.video_beats(method, 12), each.finger_beats(), -12) for each in people
            ]
        cases["Another person's"] = [(video_beats[a], finger_beats[b][0], None) for a, b in pairs]
        cases["Another person's, at the same rate"] = [
            (video_beats[a], _at_the_rate_of(video_beats[a], finger_beats[b][0], factor), None)
            for (a, b), factor in product(pairs, _RATE_FACTORS)
        ]
        rows += [[f"`{method}`", name, *_outcomes(of_kind)] for name, of_kind in cases.items()]
    header = ["Beats of", "Reference", "Cases", *_OUTCOMES, "Warned", "Median error, s", "Largest"]
    print_table(f"Clock offsets of {len(people)} UBFC-rPPG recordings", header, rows)
    started_s = time.process_time()
    for video, beats in zip(video_beats, finger_beats, strict=True):
        match_beats(video, beats[0])
    print(f"\nCPU per search: {1000 * (time.process_time() - started_s) / len(people):.0f} ms")


if __name__ == "__main__":
    main()
