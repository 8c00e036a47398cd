"""From a recording's sources to its traces, in segments that any worker can take."""

from collections.abc import Sequence
from typing import NamedTuple

from rppg.traces import Traces
from schemas.model import Model
from schemas.recording import RecordingFacts, Source
from transforms.inputs.trace_files.trace_file import read_trace_file
from transforms.inputs.video.plan import VideoPlan
from transforms.inputs.video.segment import measure_frames, merge_segment_facts, one_thread


class Segment(NamedTuple):
    # By scheme. They begin with the segment's lead-in, which `join_segments` drops.
    traces: dict[str, Traces]
    # Of the segment's own frames.
    facts: RecordingFacts


class ExtractionPlan(Model):
    sources: tuple[Source, ...]
    schemes: tuple[str, ...]
    # None for precomputed traces.
    video: VideoPlan | None

    @property
    def segments(self) -> int:
        return 1 if self.video is None else len(self.video.seams) - 1


def plan_extraction(sources: tuple[Source, ...], schemes: Sequence[str]) -> ExtractionPlan:
    precomputed = all(source.reader == "traces" for source in sources)
    with one_thread():
        video = None if precomputed else VideoPlan.of(sources, schemes)
    return ExtractionPlan(sources=sources, schemes=tuple(schemes), video=video)


def extract_segment(plan: ExtractionPlan, index: int) -> Segment:
    """Every scheme's traces, from one pass over the segment's frames."""
    if plan.video is None:
        traces, facts = read_trace_file(plan.sources)
        return Segment(dict.fromkeys(plan.schemes, traces), facts)
    known_nm = tuple(source.wavelength_nm for source in plan.sources if source.wavelength_nm)
    wavelengths_nm = known_nm if len(known_nm) == plan.video.channels else ()
    with one_thread():
        frames = plan.video.frames_with_lead_in(index)
        return Segment(*measure_frames(plan.video, frames, plan.schemes, wavelengths_nm))


def merge_facts(plan: ExtractionPlan, facts: Sequence[RecordingFacts]) -> RecordingFacts:
    """The recording's facts from its segments', or the reason why it cannot be used."""
    return facts[0] if plan.video is None else merge_segment_facts(plan.video, facts)
