"""The score stage: from an estimate, and any reference and events, to rows of the tables."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from rppg.arrays import Floats
from rppg.estimation import Estimate
from rppg.evaluation import metrics
from rppg.evaluation.phases import PhaseMeter
from rppg.evaluation.responses import measure_responses
from rppg.evaluation.timeline import Timeline
from rppg.evaluation.variability import measure_beats, measure_breathing
from rppg.reference import (
    Reference,
    VideoClock,
    instantaneous_bpm,
    reference_rates,
)
from schemas.analysis import Analysis, Band
from schemas.errors import InputError, NotApplicableError
from schemas.recording import WHOLE_VIDEO, RecordingFacts, ReferenceSource, Span
from schemas.store import MethodRun
from schemas.tables import PHASES
from transforms.inputs.events.events_file import read_events, timeline_of
from transforms.inputs.events.start_stop import Event
from transforms.stages.score_alignment import (
    AlignedReference,
    ReferenceFile,
    align_reference,
    restore_reference,
    save_reference,
)
from transforms.stages.work import EventsInput, ScoreItem
from transforms.storage import files
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.estimates import read_estimate
from transforms.storage.store.parsed_inputs import ParsedInput
from transforms.storage.store.scores import write_scores
from transforms.storage.store.traces import StoredTraces

_RMSE_BLOCKS_S = (1, 10, 30)
_WINDOWS_AT_ONCE = 256
_MIN_USABLE_SHARE = 0.5
_PHASE_COLUMNS = [name for name in PHASES.names if name not in ("recording", "method")]

# Columns by name, by table. A table of one row holds scalars in place of arrays.
Tables = dict[str, dict[str, Any]]


def score(item: ScoreItem) -> None:
    """Score one stored estimate, and store its table rows."""
    artifact = Artifact(item.study, "scores", item.key)
    try:
        estimate = read_estimate(Artifact(item.study, "estimates", item.estimate))
    except NotApplicableError as error:
        write_scores(artifact, {"not_applicable": {"reason": str(error)}})
        return
    traces, analysis = Artifact(item.study, "traces", item.traces), item.method.analysis
    aligned, timeline, warnings = None, Timeline(), list[str]()
    if item.reference:
        aligned = _study_reference(item, item.reference, traces, estimate)
    if item.events:
        clock, duration_s = _stored_clock(traces)
        events = _study_events(item, item.events, clock, aligned)
        timeline, warnings = _timeline(*events, duration_s, item.span_s)
    write_scores(artifact, _annotated_tables(estimate, analysis, aligned, timeline, warnings))


def score_in_memory(
    estimate: Estimate,
    facts: RecordingFacts,
    frame_times_s: Floats,
    method: MethodRun,
    *,
    reference: ReferenceSource | None = None,
    events: EventsInput | None = None,
    span_s: Span = WHOLE_VIDEO,
    guide: Estimate | None = None,
) -> Tables:
    """The tables that `score` would store, without the columns `recording` and `method`.

    `frame_times_s` holds the time of every frame of the video, also outside `span_s`. `guide` is
    the estimate whose beats align a reference that has `find_offset` set.
    """
    clock, analysis = VideoClock(frame_times_s, facts.clock_origin_s), method.analysis
    aligned, timeline, warnings = None, Timeline(), list[str]()
    if reference:
        aligned = align_reference(ReferenceFile(reference, clock, analysis.band), estimate, guide)
    if events:
        timeline, warnings = _timeline(*_events(events, clock, aligned), facts.duration_s, span_s)
    return _annotated_tables(estimate, analysis, aligned, timeline, warnings)


def _study_reference(
    item: ScoreItem, source: ReferenceSource, traces: Artifact, estimate: Estimate
) -> AlignedReference:
    """The reference from its file, of which the study keeps a copy, or from that copy."""
    copy, band = ParsedInput(item.study, item.parsed_inputs["reference"]), item.method.analysis.band
    if "reference" in item.archived:
        return restore_reference(copy, source, estimate, band)
    file = _reference_file(source, item.reference_digest, traces, band)
    aligned = align_reference(file, estimate, _stored_guide(item))
    save_reference(copy, aligned)
    return aligned


def _study_events(
    item: ScoreItem, given: EventsInput, clock: VideoClock, aligned: AlignedReference | None
) -> tuple[list[Event], list[str]]:
    """As `_events`, from the file, of which the study keeps a copy, or from that copy."""
    copy = ParsedInput(item.study, item.parsed_inputs["events"])
    if "events" in item.archived:
        facts, _ = copy.read()
        return [Event(**event) for event in facts["events"]], facts["warnings"]
    events, warnings = _events(given, clock, aligned)
    copy.write({"events": [event._asdict() for event in events], "warnings": warnings})
    return events, warnings


@lru_cache(maxsize=1)
def _stored_clock(traces: Artifact) -> tuple[VideoClock, float]:
    """The video's clock, and its duration in seconds."""
    stored = StoredTraces(traces)
    return VideoClock(stored.time_s, stored.facts.clock_origin_s), stored.facts.duration_s


@lru_cache(maxsize=1)
def _reference_file(
    source: ReferenceSource, _digest: str, traces: Artifact, band: Band
) -> ReferenceFile:
    """Cached, because a worker scores the methods of one recording in succession."""
    return ReferenceFile(source, _stored_clock(traces)[0], band)


def _stored_guide(item: ScoreItem) -> Estimate | None:
    """The estimate whose beats align the reference for all methods; None if there is none."""
    if item.guide is None:
        return None
    try:
        return read_estimate(Artifact(item.study, "estimates", item.guide))
    except NotApplicableError:
        return None


def _events(
    given: EventsInput, clock: VideoClock, aligned: AlignedReference | None
) -> tuple[list[Event], list[str]]:
    """The recording's events on the video's clock, and warnings about the events file."""
    offset_s = given.reference_offset_s
    if aligned and offset_s is not None:
        offset_s = aligned.offset_s
    path = given.source.path
    try:
        layout = given.source.layout
        return read_events(path, given.digest, given.owner, clock, offset_s or 0.0, layout)
    except InputError as error:
        if not given.source.paired_by_name:
            raise
        cause = str(error).removeprefix(f"{path}: ").replace(path, files.name(path))
        return [], [f"The events file was not used: {cause}"]


def _timeline(
    events: list[Event], warnings: list[str], duration_s: float, span_s: Span
) -> tuple[Timeline, list[str]]:
    """The events within `span_s`, and `warnings` followed by those about unusable events."""
    timeline, faults = timeline_of(events, duration_s, span_s)
    return timeline, warnings + faults


def _annotated_tables(
    estimate: Estimate,
    analysis: Analysis,
    aligned: AlignedReference | None,
    timeline: Timeline,
    event_warnings: Sequence[str],
) -> Tables:
    """The measured tables, with the reference's alignment and a table of warnings."""
    tables = _measured_tables(estimate, aligned and aligned.reference, timeline, analysis)
    tables["metrics"] |= {
        "reference_offset_s": aligned and aligned.offset_s,
        "aligned": aligned is not None and aligned.is_aligned,
        "clock_offset_s": aligned and aligned.remaining_offset_s,
    }
    if aligned and aligned.is_aligned:
        tables["metrics"]["reference_derivation"] += ", aligned by the video's beats"
    remarks = [("events", warning) for warning in event_warnings]
    if aligned:
        warnings = [*aligned.reference.notes, _coverage_warning(tables["rates"]["reference_bpm"])]
        remarks += [("reference", warning) for warning in warnings if warning]
        remarks += [("clock", aligned.clock_warning)] if aligned.clock_warning else []
    return tables | {"remarks": _columns(("about", "warning"), remarks)}


def _coverage_warning(reference_bpm: Floats) -> str | None:
    """A warning if the reference gives a rate in under half of the windows."""
    usable, windows = int(np.isfinite(reference_bpm).sum()), len(reference_bpm)
    if usable >= _MIN_USABLE_SHARE * windows:
        return None
    remedy = "Check its column, its sampling rate, its clock and the sensor's contact."
    if not usable:
        return f"The reference gives no usable window, so nothing is scored. {remedy}"
    return f"The reference gives a rate in only {usable:,} of {windows:,} windows. {remedy}"


def _measured_tables(
    estimate: Estimate, reference: Reference | None, timeline: Timeline, analysis: Analysis
) -> Tables:
    """Every table that is measured from the estimate, leaving out the excluded stretches."""
    band = analysis.band
    rates, derivation = _rates(estimate, reference, analysis)
    kept = timeline.keeps(rates["start_s"], rates["end_s"])
    rates = {name: np.asarray(column)[kept] for name, column in rates.items()}
    hr_bpm, reference_bpm = rates["hr_bpm"], rates["reference_bpm"]
    meter = PhaseMeter(estimate, reference, timeline, band)
    beats, variability = measure_beats(estimate, meter.contact_beats, timeline.keeps)
    phases = [meter.row(phase) for phase in timeline.phases]
    whole = meter.rate(estimate.start_s, estimate.end_s)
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
            "counted_hr_bpm": whole.hr_bpm,
            "counted_reference_bpm": whole.reference_bpm,
            "reliable_s": whole.reliable_s,
        },
        "beats": vars(beats),
        "variability": vars(variability),
        "breathing": vars(measure_breathing(estimate, timeline.keeps)),
        "phases": _columns(_PHASE_COLUMNS, [[row[n] for n in _PHASE_COLUMNS] for row in phases]),
        "responses": vars(measure_responses(timeline, meter.video_count, meter.reference_count)),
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
    """The rows as named columns."""
    return {
        name: np.array([row[at] for row in rows], dtype=object) for at, name in enumerate(names)
    }


def _snr_db(estimate: Estimate, reference_bpm: Floats, band: Band) -> Floats:
    """Each window's SNR at the reference's rate, computed in batches to bound the memory."""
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
    reference_bpm = np.where(
        timeline.keeps(time_s, time_s), instantaneous_bpm(reference, band, time_s), np.nan
    )
    return {
        f"rmse_{block_s}s_bpm": metrics.block_rmse_bpm(
            time_s, estimated_bpm, reference_bpm, block_s
        )
        for block_s in _RMSE_BLOCKS_S
    }
