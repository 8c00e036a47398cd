"""estimate: from stored traces to one method's rates and pulse waveform."""

from rppg.estimation import Estimation
from schemas.errors import NotApplicableError
from transforms.stages.in_memory import estimation_for
from transforms.stages.work import EstimateItem, Join, Part, Split
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.estimates import (
    read_block,
    write_block,
    write_estimate,
    write_not_applicable,
)
from transforms.storage.store.traces import StoredTraces


def estimate(item: EstimateItem) -> Split | None:
    """Store a short recording's estimate, or return the number of blocks of a long one."""
    artifact = Artifact(item.study, "estimates", item.key)
    traces = _traces(item)
    try:
        estimation = _estimation(item, traces)
        if estimation.blocks > 1:
            return Split(parts=estimation.blocks)
        write_estimate(artifact, estimation.run(traces.read(item.span_s)))
    except NotApplicableError as error:
        write_not_applicable(artifact, str(error))
    return None


def estimate_part(part: Part[EstimateItem]) -> None:
    """Analyse one block of a long recording, and store the result for `join_estimated`."""
    artifact = _block(part.whole, part.index)
    if artifact.exists():
        return  # An earlier, interrupted run stored this block.
    traces = _traces(part.whole)
    estimation = _estimation(part.whole, traces)
    write_block(
        artifact, estimation.analyse(part.index, traces.read(estimation.span_s(part.index)))
    )


def join_estimated(join: Join[EstimateItem]) -> None:
    """Join the stored blocks of a long recording into its estimate, and remove the blocks."""
    item = join.whole
    blocks = [_block(item, index) for index in range(join.split.parts)]
    whole = _estimation(item, _traces(item)).finish([read_block(block) for block in blocks])
    write_estimate(Artifact(item.study, "estimates", item.key), whole)
    for block in blocks:
        block.remove()


def _traces(item: EstimateItem) -> StoredTraces:
    return StoredTraces(Artifact(item.study, "traces", item.traces))


def _block(item: EstimateItem, index: int) -> Artifact:
    return Artifact(item.study, "blocks", f"{item.key}-{index}")


def _estimation(item: EstimateItem, traces: StoredTraces) -> Estimation:
    return estimation_for(item.method, traces.facts, len(traces.geometry), item.span_s)
