"""The aggregate stage: gather many small scores into a few Parquet files, ready to publish.

A shard holds one method's rows for up to a thousand recordings, and is written as a stream. The
cohort's tables are then built from small side tables of the shards. Both steps copy whatever is
unchanged from the published files, so that one new recording costs the same number of reads in a
study of any size.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from schemas.errors import DamagedArtifactError
from schemas.recording import compression_warning
from schemas.settings import DEFAULT_METHOD
from schemas.store import FACTS_TABLE, TOTALS_TABLE, TableFile
from schemas.tables import (
    AFTER_COVARIATES,
    BEFORE_COVARIATES,
    BY_METHOD,
    FAILURES,
    REMARKS,
    SUMMARY,
    WARNINGS,
    names_after,
)
from transforms.stages.in_memory import stretch_warnings
from transforms.stages.summary_table import (
    RATE_COLUMNS,
    reliable_shares_of,
    summary_rows,
    window_totals,
)
from transforms.stages.work import AGGREGATE_VERSION, CohortItem, RecordingRow, ShardItem
from transforms.storage.store.artifacts import Artifact, key_of
from transforms.storage.store.scores import read_scores
from transforms.storage.store.study import staged_location, table_location
from transforms.storage.store.table_files import RecordingCursor, TableWriter, row_groups
from transforms.storage.store.traces import StoredTraces

# The stored columns of each table of a shard. The method is in the files' path.
_SHARD_SCHEMAS = {
    name: schema.remove(schema.get_field_index("method"))
    for name, schema in {**BY_METHOD, "remarks": REMARKS}.items()
}
_SHARD_LAYOUT = key_of({name: schema.names for name, schema in _SHARD_SCHEMAS.items()})
_FACTS = pa.schema([("key", pa.string()), ("facts", pa.string())])
# So many artifacts are read at once, which hides an object store's latency.
_READ_AHEAD = 8
# Strong compression gets a warning only if a smaller share of the windows is reliable.
_LOW_RELIABLE_SHARE = 0.5

# A number has no leading zero and no more digits than a double holds: "007" and long IDs are text.
_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,14})")
_REAL = re.compile(_INTEGER.pattern + r"(\.[0-9]+)?")

_Located = tuple[str, TableFile]
_Read = TypeVar("_Read")


def write_shard(item: ShardItem) -> tuple[TableFile, ...]:
    """Stage each per-method table's rows for the item's scores, and their totals."""
    published = [(table_location(item.study, file), file) for file in item.published]
    unchanged = _unchanged_recordings(item, published)
    cursors = {name: RecordingCursor(_of_table(published, name)) for name in _SHARD_SCHEMAS}
    writers = {
        name: TableWriter(item.study, item.key, name, schema, item.method)
        for name, schema in _SHARD_SCHEMAS.items()
    }
    changed = [key for recording, key in item.scores if recording not in unchanged]
    scores = _read_in_order(lambda key: read_scores(Artifact(item.study, "scores", key)), changed)
    for recording, _ in item.scores:
        score = None if recording in unchanged else next(scores)
        for name, writer in writers.items():
            if score is not None:
                writer.add_values(recording, score.get(name, {}))
            elif rows := cursors[name].rows_of(recording):
                writer.add_rows(rows)
    staged = [file for writer in writers.values() for file in writer.finish()]
    staged += _stage(item, TOTALS_TABLE, _totals(item, staged), item.method)
    return tuple(file.model_copy(update={"hash_prefix": item.hash_prefix}) for file in staged)


def _rows_key(score: str) -> str:
    """Identifies the rows that this version of the stage makes of a score, with their columns."""
    return key_of(AGGREGATE_VERSION, score, _SHARD_LAYOUT)


def _unchanged_recordings(item: ShardItem, published: Sequence[_Located]) -> set[str]:
    """The recordings whose rows in the published shard come from the same score."""
    wanted = {(recording, _rows_key(score)) for recording, score in item.scores}
    return {
        row["recording"]
        for group in row_groups(_of_table(published, TOTALS_TABLE), ["recording", "rows_key"])
        for row in group.to_pylist()
        if (row["recording"], row["rows_key"]) in wanted
    }


def _totals(item: ShardItem, staged: Sequence[TableFile]) -> pa.Table:
    """A row for each recording of the shard: its `_rows_key`, and what `summary` needs of it."""
    located = [(staged_location(item.study, file), file) for file in staged]
    rates = row_groups(_of_table(located, "rates"), RATE_COLUMNS)
    sums = pa.concat_tables(window_totals(group) for group in rates)
    aligned = pa.concat_tables(row_groups(_of_table(located, "metrics"), ["recording", "aligned"]))
    recordings, scores = zip(*item.scores, strict=True)
    totals = pa.table({"recording": recordings, "rows_key": [*map(_rows_key, scores)]})
    for part in (aligned, sums):
        totals = totals.join(part, "recording", join_type="left outer", use_threads=False)
    return totals.sort_by("recording")


def write_cohort(item: CohortItem) -> tuple[TableFile, ...]:
    """Stage the tables `recordings`, `failures`, `summary` and `warnings`."""
    facts = _facts(item)
    summary, reliable_shares = _summary_and_reliable_shares(item)
    warnings = [
        *_warnings_of_inputs(item.rows, facts, reliable_shares),
        *_warnings_of_scoring(item),
    ]
    failures = [
        {"recording": row.recording, "stage": stage, "reason": reason}
        for row in item.rows
        for stage, reason in row.failures
    ]
    tables = {
        "recordings": _recordings_table(item.rows, facts, warnings),
        "failures": pa.Table.from_pylist(failures, FAILURES),
        "summary": summary,
        "warnings": pa.Table.from_pylist(warnings, WARNINGS),
        FACTS_TABLE: pa.table({"key": list(facts), "facts": list(facts.values())}, schema=_FACTS),
    }
    return tuple(file for name, table in tables.items() for file in _stage(item, name, table))


def _facts_key(row: RecordingRow) -> str:
    return f"{AGGREGATE_VERSION} {row.traces} {row.start_s} {row.end_s}"


def _facts(item: CohortItem) -> dict[str, str]:
    """What extraction found in each recording, as JSON, by `_facts_key`."""
    rows = {_facts_key(row): row for row in item.rows}
    located = [(table_location(item.study, file), file) for file in item.published_facts]
    known: dict[str, str] = {}
    for group in row_groups(located):
        known.update(zip(group["key"].to_pylist(), group["facts"].to_pylist(), strict=True))
    new = {key: row for key, row in rows.items() if key not in known}
    found = _read_in_order(partial(_read_facts, item.study), list(new.values()))
    known.update(zip(new, map(json.dumps, found), strict=True))
    return {key: known[key] for key in rows}


def _read_facts(study: str, row: RecordingRow) -> dict[str, Any]:
    """The facts in the marker of the recording's traces, narrowed to its span if it has one."""
    if row.traces is None:
        return {"warnings": []}
    artifact = Artifact(study, "traces", row.traces)
    facts: dict[str, Any] = artifact.marker.facts["recording"]
    if row.start_s is None and row.end_s is None:
        return facts
    stored = StoredTraces(artifact)
    whole_s = stored.facts.duration_s
    start_s, end_s = row.start_s or 0.0, min(row.end_s or whole_s, whole_s)
    has_face = stored.valid[(stored.time_s >= start_s) & (stored.time_s < end_s)]
    return facts | {
        "frames": len(has_face),
        "duration_s": max(end_s - start_s, 0.0),
        "face_coverage": float(has_face.mean()) if len(has_face) else None,
        "warnings": [*stored.facts.warnings, *stretch_warnings(row.end_s, whole_s)],
    }


def _warnings_of_inputs(
    rows: Iterable[RecordingRow], facts: Mapping[str, str], reliable_shares: Mapping[str, float]
) -> Iterator[dict[str, str]]:
    """The warnings of extraction and of the archive, and of compression where it seems to harm."""
    for row in rows:
        found = json.loads(facts[_facts_key(row)])
        of_video = list(found["warnings"])
        if reliable_shares.get(row.recording, 0) < _LOW_RELIABLE_SHARE:
            coding = map(found.get, ("codec", "bits_per_face_px", "key_frame_spacing_s"))
            of_video.append(compression_warning(*coding))
        # Traces of format 2 hold the warning of compression themselves.
        for warning in filter(None, dict.fromkeys(of_video)):
            yield {"recording": row.recording, "about": "video", "warning": warning}
        if row.archive_warning:
            yield {"recording": row.recording, "about": "archive", "warning": row.archive_warning}


def _warnings_of_scoring(item: CohortItem) -> Iterator[dict[str, str]]:
    """Methods give similar warnings, so each topic uses one method's, preferably the default's."""
    chosen: dict[tuple[str, str], str] = {}
    for method in sorted(_methods(item), key=lambda name: name != DEFAULT_METHOD):
        for group in row_groups(_of_table(item.shards, "remarks", method), WARNINGS.names):
            for row in group.to_pylist():
                if chosen.setdefault((row["recording"], row["about"]), method) == method:
                    yield row


def _recordings_table(
    rows: Sequence[RecordingRow], facts: Mapping[str, str], warnings: Iterable[Mapping[str, str]]
) -> pa.Table:
    """What the manifest says of each recording, what extraction found, and its warnings."""
    by_recording: dict[str, list[str]] = {}
    for warning in warnings:
        by_recording.setdefault(warning["recording"], []).append(warning["warning"])
    columns: dict[str, list[Any]] = {
        field.name: [] for field in (*BEFORE_COVARIATES, *AFTER_COVARIATES)
    }
    for row in rows:
        cells = row._asdict() | json.loads(facts[_facts_key(row)])
        cells["status"] = "failed" if row.failures else "ok"
        cells["warnings"] = " ".join(by_recording.get(row.recording, ())) or None
        for name, column in columns.items():
            column.append(cells.get(name))
    table = pa.table([columns[name] for name in BEFORE_COVARIATES.names], schema=BEFORE_COVARIATES)
    covariates = list(dict.fromkeys(name for row in rows for name in row.covariates))
    for name in covariates:
        texts = [row.covariates.get(name) or None for row in rows]
        table = table.append_column(name, _covariate_column(texts))
    for name, field in zip(names_after(covariates), AFTER_COVARIATES, strict=True):
        table = table.append_column(name, pa.array(columns[field.name], field.type))
    return table


def _covariate_column(cells: list[str | None]) -> pa.Array:
    """The cells as integers or as reals if all are such numbers, and otherwise as text."""
    text = pa.array(cells, pa.string())
    for pattern, kind in ((_INTEGER, pa.int64()), (_REAL, pa.float64())):
        if any(cells) and all(cell is None or pattern.fullmatch(cell) for cell in cells):
            return text.cast(kind)
    return text


def _summary_and_reliable_shares(item: CohortItem) -> tuple[pa.Table, dict[str, float]]:
    """The `summary` table, and each recording's share of reliable windows.

    The share is the default method's where that has windows, and otherwise the highest.
    """
    recordings = pa.array([row.recording for row in item.rows])
    datasets = pa.array([row.dataset for row in item.rows])
    summaries = [SUMMARY.empty_table()]
    highest: dict[str, float] = {}
    by_default: dict[str, float] = {}
    for method in _methods(item):
        totals = pa.concat_tables(row_groups(_of_table(item.shards, TOTALS_TABLE, method)))
        dataset = datasets.take(pc.index_in(totals["recording"], recordings))
        summaries.append(summary_rows(method, totals.append_column("dataset", dataset)))
        shares = by_default if method == DEFAULT_METHOD else highest
        for recording, share in reliable_shares_of(totals).items():
            shares[recording] = max(share, shares.get(recording, 0))
    return pa.concat_tables(summaries), highest | by_default


def _methods(item: CohortItem) -> list[str]:
    """The methods that have shards."""
    return list(dict.fromkeys(file.method for _, file in item.shards if file.method))


def _of_table(located: Iterable[_Located], table: str, method: str | None = None) -> list[_Located]:
    """The files of one table, and of one method if that is given."""
    return [
        (location, file)
        for location, file in located
        if file.table == table and method in (None, file.method)
    ]


def _read_in_order(read: Callable[[Any], _Read], sources: Sequence[Any]) -> Iterator[_Read]:
    """`read` of each source, with only a few results in memory at a time.

    After a damaged artifact the rest are still read, so that one round of repair finds them all.
    """
    damage = None
    with ThreadPoolExecutor(_READ_AHEAD) as pool:
        for start in range(0, len(sources), _READ_AHEAD):
            for future in [pool.submit(read, one) for one in sources[start : start + _READ_AHEAD]]:
                if isinstance(error := future.exception(), DamagedArtifactError):
                    damage = error
                elif damage is None:
                    yield future.result()
    if damage:
        raise damage


def _stage(
    item: ShardItem | CohortItem, name: str, table: pa.Table, method: str | None = None
) -> list[TableFile]:
    """Write a whole table to the scratch folder, from where publishing moves it into place."""
    writer = TableWriter(item.study, item.key, name, table.schema, method)
    writer.add_rows(table)
    return writer.finish()
