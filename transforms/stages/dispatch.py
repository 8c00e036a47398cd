"""Running one work item in its stage, and turning any error into a failed outcome."""

import traceback
from collections.abc import Iterable
from importlib import import_module
from typing import Any

from rppg.methods import BUILT_IN, get_method
from rppg.regions.extractor import warm_up
from schemas.errors import DamagedArtifactError, PulsemillError, redact
from schemas.store import PERMANENT, TRANSIENT, Failure
from transforms.stages import aggregate, estimate, extract, score
from transforms.stages.work import (
    CohortItem,
    CountPeopleItem,
    DigestItem,
    EstimateItem,
    ExtractItem,
    Item,
    Join,
    JoinPartsItem,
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
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.digests import content_digest


def preload(methods: Iterable[str], decodes_video: bool) -> None:
    """Load what a run's items would load on first use, in a process that is about to fork.

    Other packages' methods are left out, since they might start threads, which a fork loses.
    """
    import_module("scipy.signal")
    for name in methods:
        if name in BUILT_IN:
            get_method(name)
    if decodes_video:
        warm_up()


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
        case ExtractItem() if _is_decoded_already(item):
            pass
        case CountPeopleItem():
            return {"people": extract.count_people(item)}
        case ExtractItem():
            return {"split": extract.extract(item)}
        case EstimateItem():
            return {"split": estimate.estimate(item)}
        case ShardItem():
            return {"tables": aggregate.write_shard(item)}
        case CohortItem():
            return {"tables": aggregate.write_cohort(item)}
    _store_artifacts(item)
    return {}


def _store_artifacts(item: Any) -> None:
    """Call the stage of an item whose only result is what it stores."""
    match item:
        case JoinPartsItem():
            extract.join_recording_parts(item)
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


def _is_decoded_already(item: ExtractItem) -> bool:
    """An engine repeats a whole batch if its worker is lost, including the finished videos."""
    is_video = item.sources[0].reader != "traces"
    return is_video and all(Artifact(item.study, "traces", key).is_complete() for key in item.makes)


def _as_failure(error: Exception) -> Failure:
    """Classify the error as damage, a transient failure or a permanent one."""
    if isinstance(error, DamagedArtifactError):
        return Failure(reason=str(error), kind="damaged")
    if isinstance(error, PulsemillError):
        is_transient = is_caused_by_storage(error)
        return Failure(reason=redact(str(error)), kind=TRANSIENT if is_transient else PERMANENT)
    cause = redact(f"{type(error).__name__}: {error}")
    if is_storage_error(error) or isinstance(error, MemoryError | ImportError):
        remedy = "The next run tries again."
        return Failure(reason=f"could not be processed here ({cause}). {remedy}", kind=TRANSIENT)
    return Failure(
        reason=f"unexpected error ({cause}). Please report it, with the traceback that the "
        "study's failures folder holds.",
        traceback=redact("".join(traceback.format_exception(error))),
    )
