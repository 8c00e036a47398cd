"""Demirezen and Erdem (2018): NMD beats ICA when the head moves, and loses when it is still."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from rppg.arrays import Floats
from rppg.estimation import estimate_traces
from rppg.methods import get_method
from rppg.simulation.time_course import Heart
from schemas.recording import Source
from schemas.simulation import Scene
from transforms.simulation import write_cohort
from transforms.stages.extraction import extract_segment, plan_extraction

RECORDINGS = 4
DURATION_S = 36
METHODS = ("nmd", "ica")
# Each setting's scene, and its published |bias| / sd for NMD and for ICA.
SETTINGS: dict[str, tuple[dict[str, float], tuple[str, str]]] = {
    "Steady": ({}, ("9.59 / 23.27", "2.71 / 10.20")),
    "Slow translation": (
        {"motion_pct": 15, "motion_bpm": 10, "shading_pct": 3},
        ("5.71 / 25.22", "25.85 / 36.66"),
    ),
    "Fast translation": (
        {"motion_pct": 15, "motion_bpm": 20, "shading_pct": 3},
        ("2.34 / 9.90", "26.76 / 32.38"),
    ),
    "Nodding within the pulse band": ({"motion_pct": 3, "shading_pct": 1}, ("", "")),
}


def errors_bpm(scene: Scene) -> dict[str, Floats]:
    """Film the scene, and run both methods on one Viola-Jones trace with their own windows."""
    with tempfile.TemporaryDirectory() as folder:
        write_cohort(folder, [scene])
        video = Source(path=str(next(Path(folder).glob("*.mp4"))))
        traces = extract_segment(plan_extraction((video,), ["box"]), 0).traces["box"]
    errors = {}
    for method in map(get_method, METHODS):
        estimate = estimate_traces(traces, method, method.published)
        true_bpm = Heart.of(scene).mean_bpm(estimate.windows.start_s, estimate.windows.end_s)
        errors[method.name] = estimate.rates.hr_bpm - true_bpm
    return errors


def main() -> None:
    rows = []
    for setting, (controls, published) in SETTINGS.items():
        scenes = [
            {"seed": seed, "duration_s": DURATION_S, **controls} for seed in range(RECORDINGS)
        ]
        recordings = [errors_bpm(Scene.model_validate(scene)) for scene in scenes]
        for name, in_paper in zip(METHODS, published, strict=True):
            error = np.concatenate([recording[name] for recording in recordings])
            here = f"{abs(np.nanmean(error)):.2f} / {np.nanstd(error):.2f}"
            rows.append([setting, name, in_paper, here, float(np.nanmean(np.abs(error)))])
    print_table(
        f"NMD against ICA under motion, in bpm: {RECORDINGS} simulated {DURATION_S} s videos a row",
        ["Setting", "Method", "Published bias / sd (PURE)", "Bias / sd", "MAE"],
        rows,
    )


if __name__ == "__main__":
    main()
