"""`python -m benchmarks.real_data [METHOD...]`: every applicable method on the real recordings.

Windows are 10 s with a hop of 1 s. Only the start of each long trace is used, as nmd is slow.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.common import print_table, shared_data
from benchmarks.recordings import MACAQUE, macaque, multiwave, rates_of, read_traces
from rppg.arrays import Floats
from rppg.dsp.windows import Windows
from rppg.estimation import Estimate, estimate_traces
from rppg.evaluation.metrics import agreement
from rppg.method import AnyMethod
from rppg.methods import BUILT_IN, get_method
from rppg.reference import Reference, VideoClock
from rppg.traces import Traces
from schemas.analysis import Analysis
from schemas.errors import NotApplicableError
from schemas.recording import Modality, Recording
from transforms.inputs.discovery.search import discover
from transforms.inputs.references import read_reference
from transforms.stages.extraction import extract_segment, plan_extraction

FIRST_S = 120


@dataclass(frozen=True)
class Case:
    traces: Callable[[str], Traces]  # by region scheme
    modality: Modality
    reference_bpm: Callable[[Windows], Floats] | None = None

    @classmethod
    def of(cls, traces: Traces, reference_bpm: Callable[[Windows], Floats] | None = None) -> "Case":
        start = traces.cut(slice(np.searchsorted(traces.time_s, FIRST_S)))
        return cls(lambda _: start, traces.modality, reference_bpm)


def _extracted(recording: Recording, methods: Sequence[AnyMethod]) -> Case:
    """Every scheme from one pass. These recordings are short enough for one segment."""
    schemes = sorted({recording.scheme_for(method.regions) for method in methods})
    traces, facts = extract_segment(plan_extraction(recording.sources, schemes), 0)
    case = Case(lambda regions: traces[recording.scheme_for(regions)], facts.modality)
    if recording.reference is None:
        return case
    clock = VideoClock(traces[schemes[0]].time_s, facts.clock_origin_s)
    reference = read_reference(recording.reference, clock)
    return replace(case, reference_bpm=partial(rates_of, reference))


def _discovered(folder: str, methods: Sequence[AnyMethod], name: str = "") -> list[Case]:
    return [_extracted(found, methods) for found in discover(str(shared_data(folder) / name))]


def _against_green(*bands: str) -> Iterator[Case]:
    for (_, traces), (_, green) in zip(multiwave(*bands), multiwave("G"), strict=True):
        reference = Reference("ppg", green.time_s, -green.values[:, 0, 0].astype(np.float64))
        yield Case.of(traces, partial(rates_of, reference))


def _estimates(
    method: AnyMethod, cases: Sequence[Case], analysis: Analysis | None
) -> Iterator[tuple[Case, Estimate]]:
    for case in cases:
        if case.modality in method.accepts:
            try:
                yield case, estimate_traces(case.traces(method.regions), method, analysis)
            except NotApplicableError:
                continue


def _scores(found: Sequence[tuple[Case, Estimate]]) -> dict[str, object]:
    hr_bpm = np.concatenate([estimate.rates.hr_bpm for _, estimate in found])
    reliable = np.concatenate([estimate.rates.reliable for _, estimate in found])
    references = [case.reference_bpm(e.windows) for case, e in found if case.reference_bpm]
    trusted = {"Reliable, %": f"{100 * reliable.mean():.0f}"}
    if not references:
        median = f"{np.nanmedian(hr_bpm):.1f}" if np.isfinite(hr_bpm).any() else "no rate"
        return {"Median, bpm": median, **trusted}
    true_bpm = np.concatenate(references)
    overall = agreement(hr_bpm, true_bpm)
    right_pct = agreement(hr_bpm[reliable], true_bpm[reliable]).pte6_pct
    return {
        "MAE, bpm": f"{overall.mae_bpm:.1f}",
        "Within 6 bpm, %": f"{overall.pte6_pct:.0f}",
        **trusted,
        "Of those within 6 bpm, %": "" if np.isnan(right_pct) else f"{right_pct:.0f}",
    }


def report(
    title: str, cases: list[Case], methods: Sequence[AnyMethod], analysis: Analysis | None = None
) -> None:
    """One row for each method that applies to any of the cases."""
    rows = [
        {"Method": method.name, "Recordings": len(found), **_scores(found)}
        for method in methods
        if (found := list(_estimates(method, cases, analysis)))
    ]
    if rows:
        print_table(title, list(rows[0]), [list(row.values()) for row in rows])


def main(names: Sequence[str]) -> None:
    methods = [get_method(name) for name in names]
    paired = [method for method in methods if method.name in ("fused", "two-band")]
    first = f"first {FIRST_S} s"
    for folder in ("ubfc-traces", "physrecorder"):
        report(f"{folder}, against the finger PPG", _discovered(folder, methods), methods)
    monkeys = [Case.of(session.traces, session.reference_bpm) for session in macaque()]
    report(f"macaque, {first}, 90-300 bpm, against its rates", monkeys, methods, MACAQUE)
    against = f"{first}, against the green camera"
    report(f"multiwave-nir, infrared, {against}", list(_against_green("IR")), methods)
    report(f"multiwave-nir, red and infrared, {against}", list(_against_green("R", "IR")), paired)
    infrared = Case.of(read_traces(shared_data("nir-traces") / "ir-50hz.csv"))
    report(f"nir-traces, {first}; it peaks at 64-70 bpm", [infrared], methods)
    video = "large-50fps.mp4"
    report(f"videos/{video}; no reference", _discovered("videos", methods, video), methods)


if __name__ == "__main__":
    main(sys.argv[1:] or BUILT_IN)
