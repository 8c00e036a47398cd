"""One recording from source to rates, with no store and no engine."""

from dataclasses import replace

import numpy as np

from rppg.estimation import Estimate, Estimation, check_applicable
from rppg.methods import get_method
from rppg.regions.joining import join_segments
from rppg.traces import Traces
from schemas.errors import InputError, NotApplicableError
from schemas.recording import ROUNDING_S, WHOLE_VIDEO, Recording, RecordingFacts, Span
from schemas.store import MethodRun
from transforms.stages.extraction import extract_segment, merge_facts, plan_extraction


def extract_recording(recording: Recording, regions: str) -> tuple[Traces, RecordingFacts]:
    scheme = recording.scheme_for(regions)
    plan = plan_extraction(recording.sources, [scheme])
    segments = [extract_segment(plan, index) for index in range(plan.segments)]
    facts = merge_facts(plan, [segment.facts for segment in segments])
    parts = list(join_segments(segment.traces[scheme] for segment in segments))
    joined = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("time_s", "values", "valid", *parts[0].optional_series)
    }
    return replace(parts[0], **joined), facts


def estimate_recording(recording: Recording, run: MethodRun) -> tuple[Estimate, RecordingFacts]:
    traces, facts = extract_recording(recording, run.regions)
    path = recording.sources[0].path
    try:
        estimation = estimation_for(run, facts, traces.values.shape[1], recording.span_s)
        return estimation.run(traces), facts
    except NotApplicableError as error:
        raise NotApplicableError(f"{path}: {run.name} {error}. Choose another method.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def estimation_for(
    run: MethodRun, facts: RecordingFacts, regions: int, span_s: Span = WHOLE_VIDEO
) -> Estimation:
    method = get_method(run.name)
    check_applicable(method, facts.modality, regions)
    options = type(method.options).model_validate(run.options)
    if span_s[0] >= facts.duration_s:
        raise InputError(
            f"start_s is {span_s[0]:g} s, but the video ends at {facts.duration_s:.1f} s. "
            "Count it from the video's first frame."
        )
    return Estimation(method, options, run.analysis, facts.duration_s, facts.fps, span_s)


def stretch_warnings(end_s: float | None, duration_s: float) -> list[str]:
    if end_s is None or end_s <= duration_s + ROUNDING_S:
        return []
    return [f"end_s is {end_s:g} s, but the video ends at {duration_s:.1f} s."]
