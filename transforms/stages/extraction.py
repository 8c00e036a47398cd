"""From a recording's sources to its traces, in segments that any worker can take."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from rppg.traces import Traces
from schemas.model import Model
from schemas.recording import RecordingFacts, Source
from schemas.trained_models import TrainedModel
from transforms.inputs.trace_files.trace_file import read_trace_file
from transforms.inputs.video.footage import AnyReader
from transforms.inputs.video.plan import VideoPlan, plan_of_person
from transforms.inputs.video.segment import measure_people, merge_segment_facts, one_thread


class Segment(NamedTuple):
    """What was measured in one segment of a recording."""

    # By region scheme. They begin with the segment's lead-in, which `join_segments` drops.
    traces: dict[str, Traces]
    # Of the segment's own frames, without the lead-in.
    facts: RecordingFacts


# The traces of each segment by region scheme, and the facts of the whole.
Extracted = tuple[list[dict[str, Traces]], RecordingFacts]
# `extract_sources`, or a function that has it run elsewhere.
Extractor = Callable[
    [tuple[Source, ...], Sequence[str], Sequence[TrainedModel], AnyReader | None], Extracted
]


class ExtractionPlan(Model):
    """What to measure of one person in one file, or in the two files of two bands."""

    sources: tuple[Source, ...]
    schemes: tuple[str, ...]
    # None for precomputed traces.
    video: VideoPlan | None

    @property
    def segments(self) -> int:
        return 1 if self.video is None else len(self.video.seams) - 1


def extract_sources(
    sources: tuple[Source, ...],
    schemes: Sequence[str],
    models: Sequence[TrainedModel],
    reader: AnyReader | None,
) -> Extracted:
    """Plan as `plan_extraction` does, and measure every segment, decoding on a second thread."""
    plan = plan_extraction(sources, schemes, models, reader)
    segments = [extract_segment(plan, index, threaded=True) for index in range(plan.segments)]
    facts = merge_facts(plan, [segment.facts for segment in segments])
    return [segment.traces for segment in segments], facts


def plan_extraction(
    sources: tuple[Source, ...],
    schemes: Sequence[str],
    models: Sequence[TrainedModel] = (),
    reader: AnyReader | None = None,
) -> ExtractionPlan:
    """Survey the sources. `models` are those whose waveforms are among `schemes`.

    If `reader` is given, it is read in place of the first source's path.
    """
    if all(source.reader == "traces" for source in sources):
        return ExtractionPlan(sources=sources, schemes=tuple(schemes), video=None)
    with one_thread():
        video = VideoPlan.of(sources, _region_schemes(schemes, models), reader)
    return _plan_of(video, sources, schemes, models)


def plan_people(
    people: Sequence[tuple[Source, ...]], schemes: Sequence[str], models: Sequence[TrainedModel]
) -> list[ExtractionPlan]:
    """A plan for each of several people's sources, which differ only in `person`: one survey."""
    if len(people) == 1:
        return [plan_extraction(people[0], schemes, models)]
    with one_thread():
        everybody = VideoPlan.for_everybody(people[0], _region_schemes(schemes, models))
    return [
        _plan_of(plan_of_person(sources[0], everybody), sources, schemes, models)
        for sources in people
    ]


def _region_schemes(schemes: Sequence[str], models: Sequence[TrainedModel]) -> list[str]:
    """The schemes that are not a model's waveform."""
    of_models = {model.scheme for model in models}
    return [scheme for scheme in schemes if scheme not in of_models]


def _plan_of(
    video: VideoPlan,
    sources: tuple[Source, ...],
    schemes: Sequence[str],
    models: Sequence[TrainedModel],
) -> ExtractionPlan:
    """The plan for a surveyed video, with those of `models` that `schemes` asks for."""
    wanted = tuple(model for model in models if model.scheme in schemes)
    video = video.model_copy(update={"models": wanted})
    return ExtractionPlan(sources=sources, schemes=tuple(schemes), video=video)


def extract_segment(plan: ExtractionPlan, index: int, *, threaded: bool = False) -> Segment:
    """Every scheme's traces, from one pass over the segment's frames.

    With `threaded`, a second thread decodes, which is faster if a core is free.
    """
    return extract_people([plan], index, threaded=threaded)[0]


def extract_people(
    plans: Sequence[ExtractionPlan], index: int, *, threaded: bool = False
) -> list[Segment]:
    """As `extract_segment` for each plan of `plan_people`, decoding the frames once."""
    first = plans[0]
    if first.video is None:
        traces, facts = read_trace_file(first.sources)
        return [Segment(dict.fromkeys(first.schemes, traces), facts)]
    known_nm = tuple(source.wavelength_nm for source in first.sources if source.wavelength_nm)
    wavelengths_nm = known_nm if len(known_nm) == first.video.channels else ()
    videos = [plan.video for plan in plans if plan.video]
    with one_thread():
        frames = first.video.frames_with_lead_in(index)
        measured = measure_people(videos, frames, first.schemes, wavelengths_nm, threaded=threaded)
    return [Segment(*person) for person in measured]


def merge_facts(plan: ExtractionPlan, facts: Sequence[RecordingFacts]) -> RecordingFacts:
    """The recording's facts from its segments'. Raises `InputError` if it cannot be used."""
    return facts[0] if plan.video is None else merge_segment_facts(plan.video, facts)
