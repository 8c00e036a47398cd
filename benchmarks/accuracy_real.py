"""The default method on real recordings."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

from benchmarks.accuracy_scores import COLUMNS, INTERVAL_COLUMNS, Scores, percent
from benchmarks.common import print_table
from benchmarks.recordings import (
    MACAQUE,
    Referenced,
    Split,
    bidmc_implanted,
    camera_traces,
    discovered,
    macaque,
    multiwave,
    ubfc_with_frame_times,
)
from rppg.arrays import Floats
from rppg.dsp.windows import Windows
from rppg.estimation import estimate_traces
from rppg.methods import get_method
from rppg.reference import reference_rates
from schemas.analysis import Analysis
from schemas.settings import PROTOCOLS

_SPLITS: tuple[Split, ...] = ("held-out", "tuning")
_CAMERAS = {"PURE": partial(camera_traces, "pure"), "UBFC-rPPG": partial(camera_traces, "ubfc")}


def score(
    recording: Referenced,
    method: str = "fused",
    analysis: Analysis | None = None,
) -> Scores:
    """Against the reference's rate of the same kind."""
    analysis = analysis or Analysis()
    estimate = estimate_traces(recording.traces, get_method(method), analysis)
    return Scores.of(estimate.rates, truth_bpm(recording, estimate.windows, analysis))


def truth_bpm(recording: Referenced, windows: Windows, analysis: Analysis) -> Floats:
    """The reference's rate in each window: for a PPG, its count or its peak as `analysis` asks."""
    if recording.reference is None or recording.reference.kind != "ppg":
        return recording.reference_bpm(windows)
    return reference_rates(recording.reference, windows, analysis.band, analysis.rate).bpm


def _pooled(recordings: Iterable[Referenced], analysis: Analysis | None = None) -> Scores:
    return Scores.joined(score(one, analysis=analysis) for one in recordings)


def _report_splits(
    title: str,
    sets: Mapping[str, Callable[[Split], list[Referenced]]],
    analysis: Analysis | None = None,
) -> None:
    rows = (
        [name, split, *_pooled(load(split), analysis).interval_cells()]
        for split in _SPLITS
        for name, load in sets.items()
    )
    print_table(title, ("Data", "People", *INTERVAL_COLUMNS), rows)


def report_cameras() -> None:
    _report_splits("camera-traces, against the finger's counted beats", _CAMERAS)


def report_toolbox() -> None:
    title = "camera-traces, each recording's spectral peak against the finger's"
    _report_splits(title, _CAMERAS, PROTOCOLS["rppg-toolbox"])


def report_bidmc() -> None:
    sets: dict[str, Callable[[Split], list[Referenced]]]
    sets = {"Reviewed": bidmc_implanted, "As detected": partial(bidmc_implanted, reviewed=False)}
    _report_splits("BIDMC pulses in camera noise, against the ECG", sets)


def report_ubfc() -> None:
    patches = discovered("ubfc-patches")
    scores = {
        "ubfc-traces": _pooled(discovered("ubfc-traces")),
        "ubfc-traces on the true frame times": _pooled(ubfc_with_frame_times()),
        "ubfc-patches": _pooled(patches),
        "ubfc-patches, peak against peak": _pooled(patches, Analysis(rate="peak")),
        "physrecorder": _pooled(discovered("physrecorder")),
    }
    rows = ([name, *own.interval_cells()] for name, own in scores.items())
    print_table("Compressed video, against the finger PPG", ("Data", *INTERVAL_COLUMNS), rows)


def report_infrared() -> None:
    fused, scores = get_method("fused"), {}
    for (name, infrared), (_, green) in zip(multiwave("IR"), multiwave("G"), strict=True):
        green_bpm = estimate_traces(green, fused).rates.hr_bpm
        scores[name] = Scores.of(estimate_traces(infrared, fused).rates, green_bpm)
    scores["All"] = Scores.joined(scores.values())
    print_table(
        "multiwave-nir, infrared against green",
        ("Recording", "Windows", "Within 5 bpm, %", "Reliable, %"),
        (
            [name, len(own.error_bpm), percent(own.error_bpm < 5), percent(own.reliable)]
            for name, own in scores.items()
        ),
    )


def report_macaque() -> None:
    rows = []
    for recording in macaque():
        has_colour = recording.traces.modality == "rgb"
        pos_bpm = score(recording, "pos", MACAQUE).mae_bpm if has_colour else ""
        rows.append([recording.name, pos_bpm, *score(recording, "fused", MACAQUE).cells()])
    print_table("macaque, 90-300 bpm", ("Session", "MAE of `pos`, bpm", *COLUMNS), rows)
