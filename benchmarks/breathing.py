"""`python -m benchmarks.breathing [--split tuning]`: real breathing in real camera noise.

A BIDMC patient's pulse is implanted in a camera trace, and the patient's chest signal is added to
the head height tracked in a video of someone else. The truth is the dataset's labelled breaths.
"""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np
import scipy

from benchmarks.common import print_table, shared_data
from benchmarks.recordings import Split, _with_pulse, bidmc_implanted, camera_traces, read_traces
from rppg.arrays import Floats
from rppg.beats.breathing import Breathing
from rppg.estimation import Estimate, estimate_traces
from rppg.evaluation.variability import measure_breathing
from rppg.methods import get_method
from rppg.traces import MOTION, Traces
from schemas.recording import Recording, Source
from transforms.stages.in_memory import extract_recording

WITHIN_BPM = 2.0
# Videos whose head movement is the noise. The people of UBFC-rPPG sit and play a game.
SEATED = {"tuning": (4, 10, 14, 22), "held-out": (8, 12, 16, 18)}
TALKING = {"tuning": ("conversation.mp4",), "held-out": ("talking-a.mp4", "dim-13fps.webm")}
# The sd of the head's rise and fall, in % of the face's width: about 0.4, 0.7, 1.4 and 2.8 mm.
SIZES_PCT = (0.25, 0.5, 1.0, 2.0)
# White noise on a head that only breathes, in face widths, as in the simulator's traces.
JITTER = 5e-4
_X, _Y = MOTION.index("x"), MOTION.index("y")


class Patient(NamedTuple):
    estimate: Estimate
    # At the estimate's samples, with an sd of 1.
    chest: Floats
    # Each annotator's breaths, on the estimate's clock.
    breaths_s: tuple[Floats, ...]

    def true_bpm(self, found: Breathing) -> Floats:
        """The breaths counted in each window, as the mean of both annotators."""
        edges_s = np.array([found.start_s, found.end_s])
        counts = [
            np.diff(scipy.interpolate.make_interp_spline(s, np.arange(len(s)), 1)(edges_s), axis=0)
            for s in self.breaths_s
        ]
        return np.asarray(60 * np.mean(counts, axis=0)[0] / (found.end_s - found.start_s))

    def breathing(self, head_height: Floats | None) -> Breathing:
        return measure_breathing(replace(self.estimate, head_height=head_height))


def patients(split: Split) -> Iterator[Patient]:
    for recording in bidmc_implanted(split):
        number, _, host = recording.name.partition(" in ")
        stored = np.load(shared_data("bidmc") / f"{number}.npz")
        start_s = 62.0 if host.startswith("subject") else 2.0
        estimate = estimate_traces(recording.traces, get_method("fused"))
        chest_s = np.arange(len(stored["chest"])) / stored["fs_hz"] - start_s
        chest = np.interp(estimate.time_s, chest_s, stored["chest"])
        breaths_s = tuple(np.unique(stored[key]) - start_s for key in ("breaths_s", "breaths2_s"))
        yield Patient(estimate, (chest - chest.mean()) / chest.std(), breaths_s)


def head_position(traces: Traces, axis: int, time_s: Floats) -> Floats:
    """A tracked head's position along one axis at `time_s`; NaN after its video's end."""
    assert traces.motion is not None
    return np.interp(time_s, traces.time_s, traces.motion[:, axis], right=np.nan)


def _tracked(name: str) -> Traces:
    source = Source(path=str(shared_data("wild") / name))
    return extract_recording(Recording(name=name, sources=(source,)), "grid")[0]


def _scores(cases: Iterable[tuple[Patient, Floats | None]], column: str) -> list[object]:
    """The number of windows, the % with a rate, and the % of those that are right."""
    errors_bpm = []
    for patient, height in cases:
        found = patient.breathing(height)
        filmed = np.ones(len(found.end_s), bool)
        if height is not None:
            filmed = found.end_s <= patient.estimate.time_s[np.isfinite(height)][-1] + 1
        errors_bpm += list((getattr(found, column) - patient.true_bpm(found))[filmed])
    rated = np.abs(errors_bpm)[np.isfinite(errors_bpm)]
    right = f"{100 * np.mean(rated <= WITHIN_BPM):.0f}" if len(rated) else ""
    return [len(errors_bpm), f"{100 * len(rated) / len(errors_bpm):.0f}", right]


def with_breathing(people: list[Patient], heads: dict[str, list[Traces]]) -> None:
    random = np.random.default_rng(0)
    still = [(p, 0.005 * p.chest + random.normal(0, JITTER, len(p.chest))) for p in people]
    rows = [["Still, with tracking jitter", 0.5, *_scores(still, "breathing_bpm")]]
    for name, tracked in heads.items():
        for size_pct in SIZES_PCT:
            cases = (
                (p, size_pct / 100 * p.chest - head_position(head, _Y, p.estimate.time_s))
                for p in people
                for head in tracked
            )
            rows.append([name, size_pct, *_scores(cases, "breathing_bpm")])
    for column in ("breathing_bpm", "from_intervals_bpm", "from_amplitude_bpm"):
        rows.append([f"Not tracked: `{column}`", "", *_scores(((p, None) for p in people), column)])
    header = ["Head", "Breathing's sd, % of the face's width", "Windows", "With a rate, %"]
    print_table("Implanted breathing", [*header, "Of those within 2 a minute, %"], rows)


def without_breathing(split: Split, heads: list[Traces]) -> None:
    """Real colour noise with a steady pulse, and real movement to which no chest is added."""
    hosts = camera_traces("pure", split) + camera_traces("ubfc", split)
    estimates = []
    for number, host in enumerate(hosts):
        steady = np.sqrt(2) * np.sin(2 * np.pi * (60 + 2 * number) / 60 * host.traces.time_s)
        estimates.append(estimate_traces(_with_pulse(host, steady), get_method("fused")))
    found = {"A steady pulse in real camera traces": [measure_breathing(e) for e in estimates]}
    carrier = max(estimates, key=lambda estimate: estimate.end_s)
    for name, axis in (("Real sideways head movement", _X), ("Real vertical head movement", _Y)):
        found[f"That, with {name.lower()}"] = [
            measure_breathing(
                replace(carrier, head_height=head_position(head, axis, carrier.time_s + shift_s))
            )
            for head in heads
            for shift_s in np.arange(0, head.time_s[-1] - 30, 5)
        ]
    rows = []
    for name, results in found.items():
        is_head = name.startswith("That")
        rates_bpm = np.concatenate(
            [each.breathing_bpm[: 1 if is_head else None] for each in results]
        )
        rows.append([name, len(rates_bpm), int(np.isfinite(rates_bpm).sum())])
    print_table("No breathing implanted", ["Input", "Windows", "With a rate"], rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.breathing", description=__doc__)
    parser.add_argument("--split", choices=get_args(Split)[:2], default="held-out")
    split = parser.parse_args().split
    folder = shared_data("ubfc-traces")
    heads = {
        "Seated, playing a game": [read_traces(folder / f"subject{n}.npz") for n in SEATED[split]],
        "Talking or moving": [_tracked(name) for name in TALKING[split]],
    }
    with_breathing(list(patients(split)), heads)
    without_breathing(split, [head for tracked in heads.values() for head in tracked])


if __name__ == "__main__":
    main()
