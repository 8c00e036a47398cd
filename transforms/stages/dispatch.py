"""Running one work item in its stage, and turning any error into a failed outcome."""

import traceback
from typing import Any

from schemas.errors import DamagedArtifactError, PulsemillError, redact
from schemas.store import Failure
from transforms.stages import aggregate, estimate, extract, score
from transforms.stages.work import (
    CohortItem,
    DigestItem,
    EstimateItem,
    ExtractItem,
    Item,
    Join,
    Outcome,
    Part,
    ScoreItem,
    ShardItem,
)
from transforms.storage.errors import (
    as_run_error,
    is_caused_by_storage,
    is_out_of_space,
    is_storage_error,
    retried,
)
from transforms.storage.store.digests import content_digest


def perform(item: Item) -> Outcome:
    """Run the item. Raises only when the whole run must stop, as on a full disk."""
    try:
        return Outcome(key=item.key, **retried(_run_stage)(item))
    except Exception as error:
        if is_out_of_space(error):
            raise as_run_error(error) from None
        return Outcome(key=item.key, failure=_as_failure(error))


def _run_stage(item: Any) -> dict[str, Any]:
    """Call the item's stage, and return the fields of its outcome."""
    match item:
        case DigestItem():
            return {"digest": content_digest(item.source)}
        case ExtractItem():
            return {"split": extract.extract(item)}
        case EstimateItem():
            return {"split": estimate.estimate(item)}
        case ShardItem():
            return {"tables": aggregate.write_shard(item)}
        case CohortItem():
            return {"tables": aggregate.write_cohort(item)}
        case ScoreItem():
            score.score(item)
        case Part(whole=ExtractItem()):
            extract.extract_part(item)
        case Part():
            estimate.estimate_part(item)
        case Join(whole=ExtractItem()):
            extract.join_extracted(item)
        case Join():
            estimate.join_estimated(item)
    return {}


def _as_failure(error: Exception) -> Failure:
    """Classify the error as damage, a transient ("passing") or a permanent ("lasting") failure."""
    if isinstance(error, DamagedArtifactError):
        return Failure(reason=str(error), kind="damaged")
    if isinstance(error, PulsemillError):
        is_transient = is_caused_by_storage(error)
        return Failure(reason=redact(str(error)), kind="passing" if is_transient else "lasting")
    cause = redact(f"{type(error).__name__}: {error}")
    if is_storage_error(error) or isinstance(error, MemoryError | ImportError):
        remedy = "The next run tries again."
        return Failure(reason=f"could not be processed here ({cause}). {remedy}", kind="passing")
    return Failure(
        reason=f"unexpected error ({cause}). Please report it, with the traceback that the "
        "study's failures folder holds.",
        traceback=redact("".join(traceback.format_exception(error))),
    )
