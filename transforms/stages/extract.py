"""extract: from a recording's sources to stored traces, one store per region scheme."""

from rppg.regions import SCHEME_VERSIONS
from rppg.regions.joining import join_segments
from schemas.version import PACKAGE_VERSION
from transforms.stages.extraction import (
    ExtractionPlan,
    extract_segment,
    merge_facts,
    plan_extraction,
)
from transforms.stages.work import ExtractItem, Join, Part, Split
from transforms.storage.remote import downloaded_once
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.traces import StoredTraces, write_traces

# An hour of video, which one core decodes well within the default timeout.
_MOST_SEGMENTS_ALONE = 30


def extract(item: ExtractItem) -> Split | None:
    """Store a recording's traces, or say into which segments it divides for others to take."""
    with downloaded_once(source.path for source in item.sources) as copies:
        plan = plan_extraction(item.sources, list(item.traces))
        if plan.segments == 1:
            _extract_whole(item, plan)
            return None
        join = Join(item.key, item, Split(parts=plan.segments, plan=plan.model_dump(mode="json")))
        # Other workers would have to download it again.
        if not any(copies.values()) or plan.segments > _MOST_SEGMENTS_ALONE:
            return join.split
        for part in join.parts():
            extract_part(part)
    join_extracted(join)
    return None


def _extract_whole(item: ExtractItem, plan: ExtractionPlan) -> None:
    segment = extract_segment(plan, 0)
    facts = merge_facts(plan, [segment.facts])
    for scheme, key in item.traces.items():
        artifact = Artifact(item.study, "traces", key)
        write_traces(artifact, [segment.traces[scheme]], facts, _provenance(item, scheme))


def extract_part(part: Part[ExtractItem]) -> None:
    artifacts = {scheme: _segment(part.whole, scheme, part.index) for scheme in part.whole.traces}
    if all(artifact.exists() for artifact in artifacts.values()):
        return  # An interrupted run got this far.
    segment = extract_segment(ExtractionPlan.model_validate(part.split.plan), part.index)
    for scheme, artifact in artifacts.items():
        write_traces(artifact, [segment.traces[scheme]], segment.facts, {})


def join_extracted(join: Join[ExtractItem]) -> None:
    item, plan = join.whole, ExtractionPlan.model_validate(join.split.plan)
    segments = {
        scheme: [_segment(item, scheme, index) for index in range(join.split.parts)]
        for scheme in item.traces
    }
    for scheme, key in item.traces.items():
        if (artifact := Artifact(item.study, "traces", key)).exists():
            continue  # A worker that was lost got this far.
        stored = [StoredTraces(segment) for segment in segments[scheme]]
        facts = merge_facts(plan, [segment.facts for segment in stored])
        joined = join_segments(segment.read() for segment in stored)
        write_traces(artifact, joined, facts, _provenance(item, scheme))
    for artifacts in segments.values():
        for segment in artifacts:
            segment.remove()


def _segment(item: ExtractItem, scheme: str, index: int) -> Artifact:
    return Artifact(item.study, "segments", f"{item.traces[scheme]}-{index}")


def _provenance(item: ExtractItem, scheme: str) -> dict[str, object]:
    return {
        "scheme": scheme,
        "scheme_version": SCHEME_VERSIONS[scheme],
        "input_digest": item.input_digest,
        "pulsemill_version": PACKAGE_VERSION,
    }
