"""Real movement with a known pulse: how much good data is kept?"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.accuracy_scores import Scores, percent
from benchmarks.common import print_table, shared_data
from benchmarks.robustness.cases import Case, case_of
from benchmarks.robustness.scenes import truth_of
from rppg.arrays import Bools
from rppg.simulation.time_course import Heart
from schemas.simulation import Scene
from transforms.simulation import implant_pulse

# Well away from each person's own rate, and from twice it.
RATES_BPM = {
    "car-infrared.mp4": 100,
    "conversation.mp4": 104,
    "dim-13fps.webm": 98,
    "grimaces.mp4": 108,
    "group.mp4": 112,
    "hand-over-face.mp4": 102,
    "seated.mp4": 106,
    "talking-a.mp4": 95,
    "talking-b.webm": 92,
}
_LONGEST_S = 60
_SEVERAL_PEOPLE = "group"


def clips(cache: Path) -> Iterator[tuple[Case, Bools]]:
    """Each clip with a pulse of 0.3%, and which of its frames show the face."""
    for seed, (name, rate_bpm) in enumerate(RATES_BPM.items()):
        video = (cache / name).with_suffix(".mp4")
        if not (face := video.with_suffix(".face")).exists():
            original = str(shared_data("wild") / name)
            implanted = implant_pulse(
                original, str(video), rate_bpm=rate_bpm, duration_s=_LONGEST_S, seed=seed
            )
            implanted.shows_face.tofile(face)
        heart = Heart.of(Scene(rate_bpm=rate_bpm, duration_s=_LONGEST_S, seed=seed))
        yield case_of(video, truth_of(heart)), np.fromfile(face, bool)


def main(cache: Path) -> None:
    rows, all_scores, alone = [], [], []
    for case, shows_face in clips(cache):
        scores, followed = case.scores(), case.traces.valid[shows_face]
        rows.append((case.name, *_cells(scores, followed)))
        all_scores.append(scores)
        alone += [followed] * (case.name != _SEVERAL_PEOPLE)
    rows.append(("All", *_cells(Scores.joined(all_scores), np.concatenate(alone))))
    header = ("Windows", "Within 3 bpm, %", "Reliable, %", "Reliable and 6 bpm off", "Followed, %")
    print_table("A pulse of 0.3% implanted in real video", ("Clip", *header), rows)


def _cells(scores: Scores, followed: Bools) -> tuple[object, ...]:
    error_bpm, _, reliable, *_ = scores
    wrong = (reliable & (error_bpm >= 6)).sum()
    return len(error_bpm), percent(error_bpm < 3), percent(reliable), wrong, percent(followed)
