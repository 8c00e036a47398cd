"""The default method on simulated videos of eight portraits, through the product's extraction."""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.accuracy_scores import COLUMNS, Scores, percent
from benchmarks.common import print_table, shared_data
from pulsemill.simulation import simulate, simulated_heart
from rppg.estimation import estimate_traces
from rppg.methods import get_method
from transforms.inputs.discovery.search import discover
from transforms.stages.in_memory import extract_recording

USUAL = {"duration_s": 30, "pulse_pct": 0.4, "bitrate_kbps": None}
_DARK = {"skin_tone": 6, "pulse_pct": 0.2}
_NODDING = {"motion_pct": 2, "shading_pct": 1}
_FLICKER = {"flicker_pct": 1}
_INFRARED = {"modality": "mono", "pulse_pct": 0.1}
_COMPRESSED = {"width_px": 640, "height_px": 480, "bitrate_kbps": 200}
_PHOTOGRAPH = {"pulse_pct": 0, "bitrate_kbps": 1500}
CASES: dict[str, dict[str, Any]] = {
    "dark": _DARK,
    "slow": {"rate_bpm": 46, "harmonic": 0.9},
    "falling": {"rate_bpm": 165, "end_rate_bpm": 125},
    "nodding": _NODDING,
    "flicker": _FLICKER,
    "dark-nodding-flicker": _DARK | _NODDING | _FLICKER,
    "ir": _INFRARED,
    "ir-flicker": _INFRARED | _FLICKER,
    "two-band-flicker": _INFRARED | _FLICKER | {"modality": "two-band"},
    "dropped": {"fps": 23.3, "dropped_pct": 15},
    "compressed": _COMPRESSED,
    "compressed-nodding": _COMPRESSED | _NODDING,
    "photo": _PHOTOGRAPH,
    "photo-flicker": _PHOTOGRAPH | _FLICKER,
    "photo-nodding": _PHOTOGRAPH | _NODDING,
    "photo-ir-flicker": _INFRARED | _PHOTOGRAPH | _FLICKER,
}


def film_and_score(portrait: Path, settings: dict[str, Any]) -> tuple[str, Scores]:
    """The skin tone and the scores of one video."""
    fused = get_method("fused")
    with tempfile.TemporaryDirectory() as folder:
        (recording,) = discover(simulate(folder, 1, portraits=portrait, **settings))
        traces, _ = extract_recording(recording, fused.regions)
    estimate = estimate_traces(traces, fused)
    true_bpm = simulated_heart(**settings).mean_bpm(
        estimate.windows.start_s, estimate.windows.end_s
    )
    return recording.covariates["skin_tone"], Scores.of(estimate.rates, true_bpm)


def _run(case: str) -> list[tuple[str, Scores]]:
    print(f"Filming {case}", file=sys.stderr)
    portraits = sorted(shared_data("faces").glob("*.jpg"))
    first_seed = 1000 + len(portraits) * list(CASES).index(case)
    return [
        film_and_score(portrait, USUAL | CASES[case] | {"seed": seed})
        for seed, portrait in enumerate(portraits, first_seed)
    ]


def report(cases: Sequence[str]) -> None:
    living: list[list[object]] = []
    photographs = []
    by_tone: dict[str, list[Scores]] = {}
    for case in cases:
        videos = _run(case)
        scores = Scores.joined(score for _, score in videos)
        if CASES[case].get("pulse_pct") == 0:
            photographs.append([case, percent(scores.reliable), float(scores.quality.max())])
            continue
        living.append([case, *scores.cells(), max(score.mae_bpm for _, score in videos)])
        for tone, score in videos:
            by_tone.setdefault(tone, []).append(score)
    if living:
        print_table("Simulated", ("Case", *COLUMNS, "Worst video's MAE, bpm"), living)
        print_table(
            "The same videos by skin tone",
            ("Skin tone", "Videos", *COLUMNS),
            ([t, len(by_tone[t]), *Scores.joined(by_tone[t]).cells()] for t in sorted(by_tone)),
        )
    if photographs:
        print_table("Filmed photographs", ("Case", "Reliable, %", "Highest quality"), photographs)
