"""The parts of the tables: shards of one method's rows, and the tables that span the cohort."""

import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from flows.planning.failure_reasons import shown_path, with_paths
from flows.planning.plan import Plan, Unit
from schemas.recording import BASE_SCHEME
from schemas.store import FACTS_TABLE, Entry, Stage, TableFile
from schemas.summary import FailedRecording
from transforms.inputs.manifests.targets import format_target
from transforms.stages.work import AGGREGATE_VERSION, CohortItem, RecordingRow, ShardItem
from transforms.storage.store.artifacts import key_of
from transforms.storage.store.study import staged_location, table_location

# The most recordings in one work item. `TableWriter` divides their rows into files.
RECORDINGS_PER_SHARD = 1000
_HASH_BITS = 32


class _Score(NamedTuple):
    hash_bits: str  # of the recording's name
    recording: str
    key: str


def shards(plan: Plan) -> Iterator[Unit]:
    """A unit for each shard: one method's rows of the recordings whose names hash alike.

    A changed or new recording therefore rewrites one shard for each method, however large the
    study is.
    """
    scores: dict[str, list[_Score]] = defaultdict(list)
    for unit in plan.scorings_for_tables():
        if unit.entry and unit.method and not unit.failure:
            name = unit.entry.recording.name
            bits = f"{zlib.crc32(name.encode()):0{_HASH_BITS}b}"
            scores[unit.method].append(_Score(bits, name, unit.makes[0]))
    for method in sorted(scores):
        for prefix, group in _split_by_hash(scores[method]):
            members = tuple(sorted((score.recording, score.key) for score in group))
            key = key_of("shard", AGGREGATE_VERSION, method, members)
            item = None
            if not plan.inventory.has(key):
                published = _published_shard(plan, method, prefix)
                item = ShardItem(key, plan.study, method, members, prefix, published)
            yield Unit(None, method, (key,), item)


def _split_by_hash(scores: list[_Score], prefix: str = "") -> Iterator[tuple[str, list[_Score]]]:
    """Halve `scores` by successive bits of their hashes, until each group fits in a shard.

    Yields each group with its common bits. This is extendible hashing: a group that overflows is
    split, and no other group changes.
    """
    if len(scores) <= RECORDINGS_PER_SHARD or len(prefix) == _HASH_BITS:
        yield prefix, scores
        return
    for longer in (f"{prefix}0", f"{prefix}1"):
        if half := [score for score in scores if score.hash_bits.startswith(longer)]:
            yield from _split_by_hash(half, longer)


def _published_shard(plan: Plan, method: str, prefix: str) -> tuple[TableFile, ...]:
    """The files of a published shard that overlaps the one with this hash prefix, if any does."""
    for part in plan.inventory.published.values():
        theirs = part[0].hash_prefix
        if part[0].method == method and (prefix.startswith(theirs) or theirs.startswith(prefix)):
            return part
    return ()


def cohort(plan: Plan, root: str) -> Iterator[Unit]:
    """The one unit that writes `recordings`, `summary`, `failures` and `warnings`."""
    inventory = plan.inventory
    failed: dict[str, list[tuple[Stage, str]]] = defaultdict(list)
    for failure in failures(plan, root):
        failed[failure.recording].append((failure.stage, failure.reason))
    rows = tuple(_row(plan, entry, root, failed[entry.recording.name]) for entry in plan.entries)
    shard_keys = [unit.makes[0] for unit in shards(plan)]
    key = key_of("cohort", AGGREGATE_VERSION, rows, shard_keys)
    located = tuple(
        (locate(plan.study, file), file)
        for shard in shard_keys
        for parts, locate in (
            (inventory.published, table_location),
            (inventory.staged, staged_location),
        )
        for file in parts.get(shard, ())
    )
    published = (file for part in inventory.published.values() for file in part)
    facts = tuple(file for file in published if file.table == FACTS_TABLE)
    item = CohortItem(key, plan.study, rows, located, facts)
    yield Unit(None, None, (key,), None if inventory.has(key) else item)


def failures(plan: Plan, root: str) -> list[FailedRecording]:
    """One row per recording and cause. The row names the methods, unless all of them failed."""
    requested = {method.name for method in plan.methods}
    stages: dict[Stage, list[Unit]] = {
        "extract": list(plan.extractions()),
        "estimate": [unit for unit in plan.estimations() if unit.method in requested],
        "score": list(plan.scorings()),
    }
    methods: dict[tuple[str, Stage, str], list[str]] = defaultdict(list)
    for stage, units in stages.items():
        for unit in units:
            if unit.entry and unit.failure:
                recording, stored = unit.entry.recording, unit.failure.reason
                reason = with_paths(stored, recording, root, about_reference=stage == "score")
                methods[recording.name, stage, reason].append(unit.method or "")
    return [
        FailedRecording(
            recording=name,
            stage=stage,
            reason=reason
            if stage != "estimate" or len(failed_methods) == len(plan.methods)
            else f"{reason} (With {', '.join(sorted(failed_methods))}.)",
        )
        for (name, stage, reason), failed_methods in sorted(methods.items())
    ]


def _row(plan: Plan, entry: Entry, root: str, failed: list[tuple[Stage, str]]) -> RecordingRow:
    """The planner's cells of a recording's row. `failed` holds each failure's stage and reason."""
    recording, traces = entry.recording, entry.traces.get(BASE_SCHEME, "")
    return RecordingRow(
        recording=recording.name,
        subject=recording.subject,
        dataset=recording.dataset,
        source=shown_path(recording.sources[0].path, root),
        reference=shown_path(recording.reference.path, root) if recording.reference else None,
        covariates=recording.covariates,
        traces=traces if plan.inventory.has(traces) else None,
        failures=tuple(failed),
        start_s=recording.start_s,
        end_s=recording.end_s,
        follow=format_target(recording.sources[0].follow),
        skin_box=format_target(recording.sources[0].skin_box),
        events_file=shown_path(recording.events.path, root) if recording.events else None,
        archived=bool(entry.archived),
        archive_warning=_archive_warning(entry),
    )


def _archive_warning(entry: Entry) -> str | None:
    """A warning if any of the recording's rows were not computed by this release."""
    kept = entry.kept_scores
    if not any(kept[method].estimate == entry.estimates.get(method) for method in kept):
        return None
    return (
        "Its rows are those of an earlier release, which kept no copy of the reference or events "
        "file that is now absent. Restore the file to compute them with this release."
    )
