"""The parts of the tables: shards of one method's rows, and the tables that span the cohort."""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator

from flows.planning.failure_reasons import shown_path, with_paths
from flows.planning.plan import Plan, Unit
from schemas.recording import BASE_SCHEME
from schemas.store import Entry, Stage
from schemas.summary import FailedRecording
from transforms.inputs.manifests.targets import format_target
from transforms.stages.work import AGGREGATE_VERSION, CohortItem, RecordingRow, ShardItem
from transforms.storage.store.artifacts import key_of
from transforms.storage.store.study import staged_location, table_location

RECORDINGS_PER_SHARD = 1000


def shards(plan: Plan) -> Iterator[Unit]:
    """A unit for each shard. A hash of a recording's name picks its shard, so a change
    rewrites one shard and not the whole table.
    """
    count = 2 ** math.ceil(math.log2(math.ceil(len(plan.entries) / RECORDINGS_PER_SHARD)))
    scores: dict[tuple[str, int], list[tuple[str, str]]] = defaultdict(list)
    for unit in plan.tabled_scorings():
        if unit.entry and unit.method and not unit.failure:
            name = unit.entry.recording.name
            scores[unit.method, zlib.crc32(name.encode()) % count].append((name, unit.makes[0]))
    for (method, _), members in sorted(scores.items()):
        members.sort()
        key = key_of("shard", AGGREGATE_VERSION, method, members)
        item = ShardItem(key, plan.study, method, tuple(members))
        yield Unit(None, method, (key,), None if plan.inventory.has(key) else item)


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
    item = CohortItem(key, plan.study, rows, located)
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
    recording, traces = entry.recording, entry.traces.get(BASE_SCHEME, "")
    return RecordingRow(
        recording=recording.name,
        subject=recording.subject,
        dataset=recording.dataset,
        source=shown_path(recording.sources[0].path, root),
        reference=recording.reference and shown_path(recording.reference.path, root),
        covariates=recording.covariates,
        traces=traces if plan.inventory.has(traces) else None,
        failures=tuple(failed),
        start_s=recording.start_s,
        end_s=recording.end_s,
        follow=format_target(recording.sources[0].follow),
        skin_box=format_target(recording.sources[0].skin_box),
        events_file=recording.events and shown_path(recording.events.path, root),
    )
