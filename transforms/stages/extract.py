"""The extract stage: from a recording's sources to stored traces, one store per region scheme."""

from collections.abc import Iterator, Sequence

from pydantic import TypeAdapter

from rppg.regions import scheme_version
from rppg.regions.joining import join_parts, join_segments
from schemas.version import PACKAGE_VERSION
from transforms.inputs.parts import joined_facts, place_parts
from transforms.inputs.video.segment import one_thread
from transforms.inputs.video.survey import count_people as count_people_in_source
from transforms.stages.extraction import ExtractionPlan, extract_people, merge_facts, plan_people
from transforms.stages.work import CountPeopleItem, ExtractItem, Join, JoinPartsItem, Part, Split
from transforms.storage.remote import downloaded_once
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.traces import StoredTraces, write_traces

# An hour of video, which one core decodes well within the default timeout.
_MAX_SEGMENTS_ON_ONE_WORKER = 30
# A split's plan holds an `ExtractionPlan` for each of `ExtractItem.people`.
_PLANS = TypeAdapter(list[ExtractionPlan])


def count_people(item: CountPeopleItem) -> int:
    """The number of recordings that `follow` = "all" makes of a video."""
    with one_thread():
        return count_people_in_source(item.sources[0])


def extract(item: ExtractItem) -> Split | None:
    """Store a short video's traces, or split a long one into segments for any worker to take."""
    schemes = list(dict.fromkeys(scheme for person in item.people for scheme in person.traces))
    models = [model for person in item.people for model in person.models]
    with downloaded_once(source.path for source in item.sources) as copies:
        plans = plan_people([person.sources for person in item.people], schemes, models)
        if (segments := plans[0].segments) == 1:
            _extract_whole(item, plans)
            return None
        if not any(copies.values()) or segments > _MAX_SEGMENTS_ON_ONE_WORKER:
            return Split.with_plan(item.study, segments, _PLANS.dump_json(plans).decode())
        # The video was downloaded, and other workers would each have to download it again.
        for index in range(segments):
            _store_segment(item, plans, index)
    _join_segments(item, plans)
    return None


def extract_part(part: Part[ExtractItem]) -> None:
    """Store the traces of one segment of a split video."""
    _store_segment(part.whole, _stored_plans(part), part.index)


def join_extracted(join: Join[ExtractItem]) -> None:
    """Join the stored segments of a split video, and remove them."""
    _join_segments(join.whole, _stored_plans(join))


def join_recording_parts(item: JoinPartsItem) -> None:
    """Put the stored traces of a recording's consecutive files on one clock, and store them."""
    for scheme, key in item.traces.items():
        stored = [
            StoredTraces(Artifact(item.study, "traces", part_key))
            for part_key in item.parts[scheme]
        ]
        facts = [part.facts for part in stored]
        placement = place_parts(facts, item.given_starts_s)
        write_traces(
            Artifact(item.study, "traces", key),
            join_parts([part.read for part in stored], placement.starts_s, placement.contiguous),
            joined_facts(facts, placement),
            _provenance(scheme) | {"part_starts_s": placement.starts_s},
        )


def _extract_whole(item: ExtractItem, plans: Sequence[ExtractionPlan]) -> None:
    """Measure a video of one segment, and store each person's traces."""
    for person, plan, segment in zip(item.people, plans, extract_people(plans, 0), strict=True):
        facts = merge_facts(plan, [segment.facts])
        for scheme, key in person.traces.items():
            provenance = _provenance(scheme) | {"input_digest": person.input_digest}
            artifact = Artifact(item.study, "traces", key)
            write_traces(artifact, [segment.traces[scheme]], facts, provenance)


def _store_segment(item: ExtractItem, plans: Sequence[ExtractionPlan], index: int) -> None:
    """Measure one segment, and store each person's traces as a temporary artifact."""
    if all(_segment(item, key, index).exists() for key in item.makes):
        return  # An interrupted run stored it.
    for person, segment in zip(item.people, extract_people(plans, index), strict=True):
        for scheme, key in person.traces.items():
            write_traces(_segment(item, key, index), [segment.traces[scheme]], segment.facts, {})


def _join_segments(item: ExtractItem, plans: Sequence[ExtractionPlan]) -> None:
    """Store each person's segments as one series, and then remove the segments."""

    def segments(key: str) -> Iterator[Artifact]:
        return (_segment(item, key, index) for index in range(plans[0].segments))

    for person, plan in zip(item.people, plans, strict=True):
        for scheme, key in person.traces.items():
            if (artifact := Artifact(item.study, "traces", key)).exists():
                continue  # A worker stored it and was then lost.
            stored = [StoredTraces(segment) for segment in segments(key)]
            facts = merge_facts(plan, [segment.facts for segment in stored])
            joined = join_segments(segment.read() for segment in stored)
            provenance = _provenance(scheme) | {"input_digest": person.input_digest}
            write_traces(artifact, joined, facts, provenance)
    for key in item.makes:
        for segment in segments(key):
            segment.remove()


def _stored_plans(piece: Part[ExtractItem] | Join[ExtractItem]) -> list[ExtractionPlan]:
    return _PLANS.validate_json(piece.split.read_plan(piece.whole.study))


def _segment(item: ExtractItem, traces_key: str, index: int) -> Artifact:
    return Artifact(item.study, "segments", f"{traces_key}-{index}")


def _provenance(scheme: str) -> dict[str, object]:
    """The attributes that say how stored traces were made."""
    return {
        "scheme": scheme,
        "scheme_version": scheme_version(scheme),
        "pulsemill_version": PACKAGE_VERSION,
    }
