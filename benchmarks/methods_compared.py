"""`python -m benchmarks.methods_compared [METHOD...]`: every method on real camera traces.

The traces are one mean of the face per frame, from uncompressed video of PURE and UBFC-rPPG. The
last table repeats the comparison of NMD with ICA that Demirezen and Erdem (2018) made on PURE.
"""

import argparse
import hashlib
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy_real import truth_bpm
from benchmarks.common import print_table
from benchmarks.recordings import Referenced, bidmc_implanted, camera_traces
from rppg.arrays import Bools, Floats
from rppg.estimation import estimate_traces
from rppg.method import AnyMethod
from rppg.methods import BUILT_IN, get_method
from schemas.analysis import Analysis
from schemas.model import Model
from schemas.settings import PROTOCOLS

# By PURE's task number: the task, and the paper's |bias| / sd in bpm for NMD and for ICA.
PUBLISHED_BY_TASK = {
    "01": ("Steady", "9.59 / 23.27", "2.71 / 10.20"),
    "02": ("Talking", "17.41 / 34.41", "40.10 / 34.05"),
    "03": ("Slow translation", "5.71 / 25.22", "25.85 / 36.66"),
    "04": ("Fast translation", "2.34 / 9.90", "26.76 / 32.38"),
    "05": ("Small rotation", "5.50 / 25.58", "36.83 / 39.95"),
    "06": ("Medium rotation", "11.55 / 26.46", "12.10 / 32.26"),
}


class Errors(NamedTuple):
    """For each window that has a reference rate. The error is NaN where a method gives no rate."""

    error_bpm: Floats
    reliable: Bools

    @property
    def mae_bpm(self) -> float:
        return float(np.nanmean(np.abs(self.error_bpm)))

    @property
    def bias_and_sd(self) -> str:
        return f"{abs(np.nanmean(self.error_bpm)):.2f} / {np.nanstd(self.error_bpm):.2f}"


class Run(NamedTuple):
    """A method with its settings, whose errors are kept in `cache` until its version changes."""

    method: AnyMethod
    analysis: Analysis
    options: Model
    cache: Path

    def errors(self, recordings: Iterable[Referenced]) -> Errors:
        return Errors(*map(np.concatenate, zip(*map(self._errors, recordings), strict=True)))

    def _errors(self, recording: Referenced) -> Errors:
        method = self.method
        identity = repr((method.version, self.analysis, self.options.model_dump())).encode()
        key = hashlib.sha256(identity + recording.traces.values.tobytes()).hexdigest()[:16]
        if not (path := self.cache / f"{method.name}-{key}.npz").exists():
            estimate = estimate_traces(recording.traces, method, self.analysis, self.options)
            true_bpm, rates = truth_bpm(recording, estimate.windows, self.analysis), estimate.rates
            known = np.isfinite(true_bpm)
            np.savez(
                path, error_bpm=(rates.hr_bpm - true_bpm)[known], reliable=rates.reliable[known]
            )
        return Errors(**np.load(path))


def compare_all(methods: Sequence[AnyMethod], cache: Path) -> None:
    sets = [(camera_traces(name), camera_traces(name, "held-out")) for name in ("pure", "ubfc")]
    patients = bidmc_implanted("held-out")
    windowed, whole = [], []
    for method in methods:
        run = Run(method, Analysis(), method.options, cache)
        cells = [_mae_cell(run, *recordings) for recordings in sets]
        error_bpm, reliable = run.errors(sets[0][0] + sets[1][0])
        wrong = f"{100 * np.mean(np.abs(error_bpm[reliable]) > 3):.1f}" if reliable.any() else ""
        shares = [f"{100 * share.mean():.0f}" for share in (np.abs(error_bpm) <= 3, reliable)]
        windowed.append([f"`{method.name}`", *cells, *shares, wrong, run.errors(patients).mae_bpm])
        run = run._replace(analysis=PROTOCOLS["rppg-toolbox"])
        whole.append([f"`{method.name}`", *(_mae_cell(run, *recordings) for recordings in sets)])
    header = ["Method", "PURE", "UBFC-rPPG"]
    print_table(
        "10 s windows: MAE in bpm on all people (and on those held out from tuning fused)",
        [*header, "Within 3 bpm, %", "Reliable, %", "Of those over 3 bpm off, %", "BIDMC"],
        windowed,
    )
    print_table("The same under --protocol rppg-toolbox", header, whole)


def _mae_cell(run: Run, everyone: list[Referenced], held_out: list[Referenced]) -> str:
    return f"{run.errors(everyone).mae_bpm:.2f} ({run.errors(held_out).mae_bpm:.2f})"


def compare_nmd_with_ica(cache: Path) -> None:
    """Both methods with the NMD paper's windows and band, and its indefinite hold of a rate."""
    nmd, ica, pure = get_method("nmd"), get_method("ica"), camera_traces("pure")
    poh_2010 = {"component": 2, "detrend": False, "average_points": 1, "max_hold_s": None}
    runs = [
        Run(nmd, nmd.published, nmd.published_options or nmd.options, cache),
        Run(ica, nmd.published, ica.options, cache),
        Run(ica, nmd.published, ica.options.model_copy(update=poh_2010), cache),
    ]
    rows = []
    for task, (name, *published) in PUBLISHED_BY_TASK.items():
        found = [run.errors(each for each in pure if each.name.endswith(task)) for run in runs]
        ours = [f"{errors.bias_and_sd} ({errors.mae_bpm:.1f})" for errors in found]
        rows.append([name, published[0], ours[0], published[1], *ours[1:]])
    overall = [f"({run.errors(pure).mae_bpm:.1f})" for run in runs]
    print_table(
        "NMD against ICA on PURE: |bias| / sd (MAE) in bpm, in 30 s windows and 45-150 bpm",
        ["Task", "NMD, published", "`nmd`", "ICA, published", "`ica`", "`ica` as in 2010"],
        [*rows, ["All", "", overall[0], "", *overall[1:]]],
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.methods_compared", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="METHOD", default=BUILT_IN)
    parser.add_argument("--cache", type=Path, help="keep each method's errors here")
    arguments = parser.parse_args()
    methods = [get_method(name) for name in arguments.names]
    with tempfile.TemporaryDirectory() as scratch:
        (cache := arguments.cache or Path(scratch)).mkdir(parents=True, exist_ok=True)
        compare_all([m for m in methods if "rgb" in m.accepts and m.min_regions == 1], cache)
        if "nmd" in arguments.names:
            compare_nmd_with_ica(cache)


if __name__ == "__main__":
    main()
