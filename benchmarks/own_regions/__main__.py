"""`python -m benchmarks.own_regions [METHOD...]`: real video, through the real extraction.

Each method runs with its defaults, with its paper's options and regions, and as the plain mean of
its regions. Windows are 10 s with a hop of 1 s throughout.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from benchmarks.own_regions.clips import Filmed, implanted, physrecorder
from benchmarks.recordings import PLAIN_MEAN
from rppg.arrays import Bools, Floats
from rppg.estimation import estimate_traces
from rppg.method import AnyMethod
from rppg.methods import get_method
from schemas.model import Model

METHODS = ("ir-svd", "sparseppg", "microregions", "single-band")


def errors_bpm(
    clip: Filmed, method: AnyMethod, scheme: str, options: Model | None = None
) -> tuple[Floats, Bools]:
    """Of the windows that have a rate, and whether each is called reliable."""
    estimate = estimate_traces(clip.traces[scheme], method, options=options)
    error_bpm = np.abs(estimate.rates.hr_bpm - clip.true_bpm(estimate.windows))
    return error_bpm[np.isfinite(error_bpm)], estimate.rates.reliable[np.isfinite(error_bpm)]


def report(title: str, clips: Sequence[Filmed], methods: Sequence[AnyMethod]) -> None:
    rows = []
    for method in methods:
        fit = [clip for clip in clips if clip.traces[method.regions].modality in method.accepts]
        if not fit:
            continue
        papers_own = method.published_regions or method.regions
        defaults = [errors_bpm(clip, method, method.regions) for clip in fit]
        paper = [errors_bpm(c, method, papers_own, method.published_options)[0] for c in fit]
        plain = [errors_bpm(clip, PLAIN_MEAN, method.regions)[0] for clip in fit]
        error_bpm, reliable = map(np.concatenate, zip(*defaults, strict=True))
        worse = [
            f"{clip.name} ({ours.mean():.1f}, {means.mean():.1f})"
            for clip, (ours, _), means in zip(fit, defaults, plain, strict=True)
            if ours.mean() > means.mean()
        ]
        cells = map(_cell, (error_bpm, np.concatenate(paper), np.concatenate(plain)))
        trusted = f"{100 * reliable.mean():.0f}", (error_bpm[reliable] >= 6).sum()
        rows.append([method.name, len(fit), *cells, *trusted, ", ".join(worse)])
    header = ["Method", "Clips", "Defaults", "As published", "Plain mean", "Reliable, %"]
    header += ["Reliable and 6 bpm off", "Clips worse than the mean"]
    print_table(f"{title}: MAE in bpm / % within 6 bpm", header, rows)


def _cell(error_bpm: Floats) -> str:
    if not len(error_bpm):
        return "no rate"
    return f"{error_bpm.mean():.1f} / {100 * np.mean(error_bpm < 6):.0f}"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.own_regions", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="METHOD", default=METHODS)
    parser.add_argument("--cache", type=Path, help="keep the videos and their traces here")
    arguments = parser.parse_args()
    methods = [get_method(name) for name in arguments.names]
    schemes = sorted({s for m in methods for s in (m.regions, m.published_regions or m.regions)})
    report("PhysRecorder, against the finger PPG", [physrecorder(schemes)], methods)
    with tempfile.TemporaryDirectory() as scratch:
        for kind in ("colour", "grey"):
            cache = (arguments.cache or Path(scratch)) / kind
            clips = list(implanted(cache, schemes, grey=kind == "grey"))
            report(f"A pulse of 0.3% implanted in real video, in {kind}", clips, methods)


if __name__ == "__main__":
    main()
