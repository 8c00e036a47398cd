"""Martinez et al. (2019): a still infrared face gives the instantaneous rate within a few bpm."""

import numpy as np

from benchmarks.claims.filming import filmed_traces
from benchmarks.common import print_table
from rppg.estimation import estimate_traces
from rppg.evaluation.metrics import block_rmse_bpm
from rppg.methods.ir_svd import METHOD, PUBLISHED_OPTIONS, IrSvdOptions
from rppg.simulation.time_course import Heart
from rppg.traces import Traces
from schemas.simulation import Scene

RECORDINGS = 3
SCENE = Scene(modality="mono", duration_s=60, fps=58, pulse_pct=0.1, bitrate_kbps=None)
BLOCKS_S = (1, 10, 30)
PUBLISHED = (4.06, 3.23, 2.34, 2.90)
FACES = {"Still": {}, "Nodding by 1% of its width": {"motion_pct": 1, "shading_pct": 0.3}}
VARIANTS = {
    "defaults": (METHOD.regions, IrSvdOptions()),
    "shrinkage": (METHOD.regions, IrSvdOptions(shrinkage=True)),
    "forehead alone": (METHOD.regions, IrSvdOptions(areas=("forehead",))),
    "as published": ("fixed", PUBLISHED_OPTIONS),
}


def scores(traces: Traces, heart: Heart, options: IrSvdOptions) -> list[float]:
    """RMSE in each size of block, and the relative error in the published 30 s windows."""
    estimate = estimate_traces(traces, METHOD, METHOD.published, options)
    assert estimate.instantaneous_bpm is not None
    time_s, windows = estimate.time_s, estimate.windows
    true_bpm = heart.mean_bpm(time_s, time_s + 1 / estimate.fs_hz)
    ratios = estimate.rates.hr_bpm / heart.mean_bpm(windows.start_s, windows.end_s)
    return [
        *(block_rmse_bpm(time_s, estimate.instantaneous_bpm, true_bpm, s) for s in BLOCKS_S),
        100 * float(np.abs(ratios - 1).mean()),
    ]


def main() -> None:
    rows: list[list[object]] = [["Published: nine real recordings, still", *PUBLISHED]]
    for face, controls in FACES.items():
        scenes = [SCENE.model_copy(update={"seed": n, **controls}) for n in range(RECORDINGS)]
        recordings = [(filmed_traces(s, METHOD.regions, "fixed"), Heart.of(s)) for s in scenes]
        for variant, (scheme, options) in VARIANTS.items():
            found = [scores(traces[scheme], heart, options) for traces, heart in recordings]
            rows.append([f"{face}; {variant}", *np.mean(found, axis=0)])
    print_table(
        f"ir-svd's instantaneous rate: the mean of {RECORDINGS} simulated lossless infrared videos "
        f"of {SCENE.duration_s:g} s at {SCENE.fps:g} fps, with a pulse of {SCENE.pulse_pct}%",
        ["Face; options", *(f"RMSE {s} s, bpm" for s in BLOCKS_S), "Relative error 30 s, %"],
        rows,
    )
