"""The extract, estimate and score stages for one recording, with no store and no engine."""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rppg.arrays import Floats
from rppg.estimation import Estimate, Estimation, check_applicable
from rppg.regions.joining import join_parts, join_segments
from rppg.traces import Traces
from schemas.errors import InputError, NotApplicableError
from schemas.recording import (
    ROUNDING_S,
    WHOLE_VIDEO,
    Recording,
    RecordingFacts,
    Source,
    Span,
)
from schemas.store import MethodRun
from schemas.trained_models import TrainedModel
from transforms.inputs.parts import joined_facts, place_parts
from transforms.inputs.settings import alignment_method, method_of
from transforms.inputs.video.frames_in_memory import FramesInMemory
from transforms.stages.extraction import Extractor, extract_sources
from transforms.stages.frame_stream import extract_stream

if TYPE_CHECKING:
    from transforms.stages.score import Tables


class Frames(NamedTuple):
    """Frames in memory, which are read in place of a recording's file."""

    # A sequence, or an iterator that is read once.
    frames: Any
    time_s: Floats | None = None
    is_bgr: bool = False


@dataclass(frozen=True)
class Processed:
    """A recording's traces by region scheme, and one method's estimate from them."""

    recording: Recording
    run: MethodRun
    traces: Mapping[str, Traces]
    facts: RecordingFacts
    estimate: Estimate

    def score(self) -> "Tables":
        """The table rows that a study would store, with the recording's reference and events."""
        # Imported here because the readers of references take a while to load.
        from transforms.stages.score import score_in_memory
        from transforms.stages.work import EventsInput

        recording, events = self.recording, None
        if recording.events:
            # The digest only keys a cache of parsed files, which this call must not share.
            events = EventsInput.of(recording, recording.events, digest=uuid.uuid4().hex)
        return score_in_memory(
            self.estimate,
            self.facts,
            next(iter(self.traces.values())).time_s,
            self.run,
            reference=recording.reference,
            events=events,
            span_s=recording.span_s,
            guide=self._alignment_estimate(),
        )

    def _alignment_estimate(self) -> Estimate | None:
        """The estimate whose beats find the reference's offset, if that is to be found."""
        if (run := _alignment_run(self.recording, self.run)) is None:
            return None
        if run == self.run:
            return self.estimate
        return _estimate(self.recording, run, self.traces, self.facts)


def process_recording(
    recording: Recording,
    run: MethodRun,
    frames: Frames | None = None,
    more_regions: Sequence[str] = (),
    extractor: Extractor | None = None,
) -> Processed:
    """Extract the regions that `run` needs, and `more_regions`, and run the method.

    An `extractor` takes the place of `extract_sources`.
    """
    runs = [run, *filter(None, [_alignment_run(recording, run)])]
    regions = [*(each.regions for each in runs), *more_regions]
    schemes = list(dict.fromkeys(map(recording.scheme_for, regions)))
    models = [run.model] if run.model else []
    traces, facts = _extract_parts(recording, schemes, models, frames, extractor or extract_sources)
    return Processed(recording, run, traces, facts, _estimate(recording, run, traces, facts))


def extract_recording(recording: Recording, regions: str) -> tuple[Traces, RecordingFacts]:
    """The traces of one region scheme for a whole recording, and its facts."""
    scheme = recording.scheme_for(regions)
    traces, facts = _extract_parts(recording, [scheme], [], None, extract_sources)
    return traces[scheme], facts


def estimation_for(
    run: MethodRun, facts: RecordingFacts, regions: int, span_s: Span = WHOLE_VIDEO
) -> Estimation:
    """Prepare `run` for traces with this many regions. Raises if it cannot apply to them."""
    method = method_of(run)
    check_applicable(method, facts.modality, regions)
    options = type(method.options).model_validate(run.options)
    if span_s[0] >= facts.duration_s:
        raise InputError(
            f"start_s is {span_s[0]:g} s, but the video ends at {facts.duration_s:.1f} s. "
            "Count it from the video's first frame."
        )
    return Estimation(method, options, run.analysis, facts.duration_s, facts.fps, span_s)


def stretch_warnings(end_s: float | None, duration_s: float) -> list[str]:
    """A warning if the stretch that the user asked for ends after the video."""
    if end_s is None or end_s <= duration_s + ROUNDING_S:
        return []
    return [f"end_s is {end_s:g} s, but the video ends at {duration_s:.1f} s."]


def _alignment_run(recording: Recording, run: MethodRun) -> MethodRun | None:
    reference = recording.reference
    return alignment_method([run]) if reference and reference.find_offset else None


def _estimate(
    recording: Recording, run: MethodRun, by_scheme: Mapping[str, Traces], facts: RecordingFacts
) -> Estimate:
    """Run a method on the traces of its region scheme. Errors name the recording's file."""
    traces, path = by_scheme[recording.scheme_for(run.regions)], recording.sources[0].path
    try:
        return estimation_for(run, facts, traces.values.shape[1], recording.span_s).run(traces)
    except NotApplicableError as error:
        raise NotApplicableError(f"{path}: {run.name} {error}. Choose another method.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _extract_parts(
    recording: Recording,
    schemes: Sequence[str],
    models: Sequence[TrainedModel],
    frames: Frames | None,
    extractor: Extractor,
) -> tuple[dict[str, Traces], RecordingFacts]:
    """The traces by scheme of all the recording's consecutive files, on one clock."""
    parts = [_extract(sources, schemes, models, frames, extractor) for sources in recording.parts]
    if len(parts) == 1:
        return parts[0]
    facts = [part_facts for _, part_facts in parts]
    try:
        placement = place_parts(facts, recording.part_starts_s)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
    by_part = [traces for traces, _ in parts]
    joined = join_parts_in_memory(by_part, placement.starts_s, placement.contiguous)
    return joined, joined_facts(facts, placement)


def join_parts_in_memory(
    parts: Sequence[Mapping[str, Traces]], starts_s: Sequence[float], contiguous: Sequence[bool]
) -> dict[str, Traces]:
    """Each scheme's traces of consecutive files as one, placed as `join_parts` describes."""
    return {
        scheme: _concatenate(
            join_parts([part[scheme].between for part in parts], starts_s, contiguous)
        )
        for scheme in parts[0]
    }


def _extract(
    sources: tuple[Source, ...],
    schemes: Sequence[str],
    models: Sequence[TrainedModel],
    given: Frames | None,
    extractor: Extractor,
) -> tuple[dict[str, Traces], RecordingFacts]:
    """The traces by scheme of one file, or of the frames that are `given` in its place."""
    if given and isinstance(given.frames, Iterator):
        segments, facts = extract_stream(
            given.frames, sources[0], schemes, models, time_s=given.time_s, is_bgr=given.is_bgr
        )
    else:
        reader = given and FramesInMemory.of(given.frames, given.time_s, is_bgr=given.is_bgr)
        segments, facts = extractor(sources, schemes, models, reader)
    return {
        scheme: _concatenate(join_segments(segment[scheme] for segment in segments))
        for scheme in schemes
    }, facts


def _concatenate(consecutive: Iterable[Traces]) -> Traces:
    """Consecutive pieces of traces as one."""
    pieces = list(consecutive)
    joined = {
        name: np.concatenate([getattr(piece, name) for piece in pieces])
        for name in ("time_s", "values", "valid", *pieces[0].optional_series)
    }
    return replace(pieces[0], **joined)
