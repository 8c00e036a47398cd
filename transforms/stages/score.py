"""score: from an estimate and the recording's reference, if it has one, to table rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rppg.arrays import Floats
from rppg.estimation import Estimate
from rppg.evaluation import metrics
from rppg.evaluation.phases import PhaseFigures, measure_phase
from rppg.evaluation.timeline import Timeline
from rppg.evaluation.variability import measure_beats, measure_breathing
from rppg.reference import Reference, instantaneous_bpm, reference_beats, reference_rates
from schemas.analysis import Analysis, Band
from schemas.errors import InputError, NotApplicableError
from transforms.inputs.events.events_file import read_events, timeline_of
from transforms.stages.scored_reference import (
    ScoredReference,
    coverage_warning,
    scored_reference,
    video_clock,
)
from transforms.stages.work import ScoreItem
from transforms.storage import files
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.estimates import read_estimate
from transforms.storage.store.scores import write_scores

_RMSE_BLOCKS_S = (1, 10, 30)
_WINDOWS_AT_ONCE = 256

Tables = dict[str, dict[str, Any]]


def score(item: ScoreItem) -> None:
    artifact = Artifact(item.study, "scores", item.key)
    try:
        estimate = read_estimate(Artifact(item.study, "estimates", item.estimate))
    except NotApplicableError as error:
        write_scores(artifact, {"not_applicable": {"reason": str(error)}})
        return
    scored = scored_reference(item, estimate)
    timeline, of_events = _timeline(item, scored)
    tables = _tables(estimate, scored and scored.reference, timeline, item.method.analysis)
    tables["metrics"] |= {
        "reference_offset_s": scored and scored.offset_s,
        "aligned": scored is not None and scored.is_aligned,
        "clock_offset_s": scored and scored.remaining_offset_s,
    }
    if scored and scored.is_aligned:
        tables["metrics"]["reference_derivation"] += ", aligned by the video's beats"
    remarks = [("events", warning) for warning in of_events]
    if scored:
        of_reference = [*scored.reference.notes, coverage_warning(tables["rates"]["reference_bpm"])]
        remarks += [("reference", warning) for warning in of_reference if warning]
        remarks += [("clock", scored.clock_warning)] if scored.clock_warning else []
    write_scores(artifact, tables | {"remarks": _columns(("about", "warning"), remarks)})


def _timeline(item: ScoreItem, scored: ScoredReference | None) -> tuple[Timeline, list[str]]:
    if (given := item.events) is None:
        return Timeline(), []
    clock, duration_s = video_clock(Artifact(item.study, "traces", item.traces))
    offset_s = given.reference_offset_s
    if scored and offset_s is not None:
        offset_s = scored.offset_s
    path = given.source.path
    try:
        events, assumed = read_events(path, given.digest, given.owner, clock, offset_s or 0.0)
    except InputError as error:
        if not given.source.paired_by_name:
            raise
        cause = str(error).removeprefix(f"{path}: ").replace(path, files.name(path))
        return Timeline(), [f"The events file was not used: {cause}"]
    timeline, faults = timeline_of(events, duration_s, item.span_s)
    return timeline, assumed + faults


def _tables(
    estimate: Estimate, reference: Reference | None, timeline: Timeline, analysis: Analysis
) -> Tables:
    band = analysis.band
    rates, derivation = _rates(estimate, reference, analysis)
    kept = timeline.keeps(rates["start_s"], rates["end_s"])
    rates = {name: np.asarray(column)[kept] for name, column in rates.items()}
    hr_bpm, reference_bpm = rates["hr_bpm"], rates["reference_bpm"]
    true_beats = None if reference is None else reference_beats(reference, band)
    beats, variability = measure_beats(estimate, true_beats, timeline.keeps)
    phases = [measure_phase(each, timeline, estimate, reference, band) for each in timeline.phases]
    return {
        "rates": rates,
        "metrics": {
            "hr_bpm": metrics.finite_mean(hr_bpm),
            "reference_bpm": metrics.finite_mean(reference_bpm),
            **metrics.window_metrics(hr_bpm, reference_bpm, rates["reliable"], rates["snr_db"]),
            "aer_pct": metrics.aer_pct(hr_bpm, reference_bpm),
            **_block_errors(estimate, reference, timeline, band),
            "reference_derivation": derivation,
            "reference_quality": metrics.finite_mean(rates["reference_quality"]),
        },
        "beats": vars(beats),
        "variability": vars(variability),
        "breathing": vars(measure_breathing(estimate, timeline.keeps)),
        "phases": _columns(PhaseFigures._fields, phases),
        "exclusions": _columns(("reason", "start_s", "end_s"), timeline.exclusions),
    }


def _rates(
    estimate: Estimate, reference: Reference | None, analysis: Analysis
) -> tuple[dict[str, Any], str | None]:
    """The columns of every window, and how the reference's rate was derived."""
    windows, hr_bpm, band = estimate.windows, estimate.rates.hr_bpm, analysis.band
    reference_bpm: Floats = np.full(len(windows), np.nan)
    quality, snr_db, derivation = reference_bpm, reference_bpm, None
    if reference is not None:
        derived = reference_rates(reference, windows, band, rate=analysis.rate)
        reference_bpm, quality, derivation = derived.bpm, derived.quality, derived.derivation
        snr_db = _snr_db(estimate, np.where(np.isfinite(hr_bpm), reference_bpm, np.nan), band)
    return {
        "start_s": windows.start_s,
        "end_s": windows.end_s,
        **estimate.rates.columns(),
        "reference_bpm": reference_bpm,
        "reference_quality": quality,
        "snr_db": snr_db,
    }, derivation


def _columns(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> dict[str, Any]:
    return {
        name: np.array([row[at] for row in rows], dtype=object) for at, name in enumerate(names)
    }


def _snr_db(estimate: Estimate, reference_bpm: Floats, band: Band) -> Floats:
    """A few windows at a time, so that memory does not grow with the recording."""
    pulse, fs_hz = estimate.pulse, estimate.fs_hz
    parts = []
    for first in range(0, len(reference_bpm), _WINDOWS_AT_ONCE):
        some = slice(first, first + _WINDOWS_AT_ONCE)
        segments = pulse[estimate.indices(estimate.windows[some])]
        parts.append(metrics.snr_db(segments, fs_hz, reference_bpm[some], band))
    return np.concatenate(parts)


def _block_errors(
    estimate: Estimate, reference: Reference | None, timeline: Timeline, band: Band
) -> dict[str, float]:
    """RMSE at several time scales, for methods that give an instantaneous rate."""
    if reference is None or (estimated_bpm := estimate.instantaneous_bpm) is None:
        return {f"rmse_{block_s}s_bpm": math.nan for block_s in _RMSE_BLOCKS_S}
    time_s = estimate.time_s
    true_bpm = np.where(
        timeline.keeps(time_s, time_s), instantaneous_bpm(reference, band, time_s), np.nan
    )
    return {
        f"rmse_{block_s}s_bpm": metrics.block_rmse_bpm(time_s, estimated_bpm, true_bpm, block_s)
        for block_s in _RMSE_BLOCKS_S
    }
