"""The aggregate stage: gather many small scores into a few Parquet files, ready to publish."""

import io
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rppg.evaluation.metrics import window_metrics
from schemas.settings import DEFAULT_METHOD
from schemas.store import TableFile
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
from transforms.stages.work import CohortItem, RecordingRow, ShardItem
from transforms.storage import files
from transforms.storage.store.artifacts import Artifact, checksum
from transforms.storage.store.scores import read_scores
from transforms.storage.store.study import read_table_file, staged_location
from transforms.storage.store.traces import StoredTraces

_POOLED = ("hr_bpm", "reference_bpm", "reliable", "snr_db")

Read = TypeVar("Read")


def write_shard(item: ShardItem) -> tuple[TableFile, ...]:
    """Stage one file of each per-method table, with the rows of the item's scores."""
    schemas = {
        name: kept.remove(kept.get_field_index("method"))
        for name, kept in {**BY_METHOD, "remarks": REMARKS}.items()
    }

    def rows_of(scored: tuple[str, str]) -> dict[str, pa.Table]:
        recording, key = scored
        return {
            name: pa.table(
                {"recording": [recording] * len(next(iter(columns.values()))), **columns},
                schema=schemas[name],
            )
            for name, columns in read_scores(Artifact(item.study, "scores", key)).items()
        }

    recordings = _read_all(rows_of, item.scores)
    written = []
    for name, schema in schemas.items():
        parts = [schema.empty_table(), *(tables[name] for tables in recordings if name in tables)]
        written.append(_stage(item, name, pa.concat_tables(parts), item.method))
    return tuple(written)


def write_cohort(item: CohortItem) -> tuple[TableFile, ...]:
    """Stage the tables `recordings`, `failures`, `summary` and `warnings`."""
    failures = [
        {"recording": row.recording, "stage": stage, "reason": reason}
        for row in item.rows
        for stage, reason in row.failures
    ]
    described = _read_all(partial(describe, item.study), item.rows)
    warnings = [*_warnings_of_video(described), *_warnings_of_scoring(item)]
    by_recording: dict[str, list[str]] = {}
    for row in warnings:
        by_recording.setdefault(row["recording"], []).append(row["warning"])
    return (
        _stage(item, "recordings", recordings_table(described, by_recording)),
        _stage(item, "failures", pa.Table.from_pylist(failures, FAILURES)),
        _stage(item, "summary", pa.Table.from_pylist(list(_summary_rows(item)), SUMMARY)),
        _stage(item, "warnings", pa.Table.from_pylist(warnings, WARNINGS)),
    )


def _warnings_of_video(described: Sequence[dict[str, Any]]) -> Iterator[dict[str, str]]:
    for row in described:
        for warning in row["warnings"]:
            yield {"recording": row["recording"], "about": "video", "warning": warning}


def _warnings_of_scoring(item: CohortItem) -> Iterator[dict[str, str]]:
    """Methods give similar warnings, so each topic uses one method's, preferably the default's."""
    chosen: dict[tuple[str, str], str] = {}
    for method in sorted(_methods(item), key=lambda name: name != DEFAULT_METHOD):
        for row in _read_shards(item, "remarks", method, WARNINGS.names).to_pylist():
            if chosen.setdefault((row["recording"], row["about"]), method) == method:
                yield row


def _summary_rows(item: CohortItem) -> Iterator[dict[str, Any]]:
    """Per dataset and method, over the pooled windows of all its recordings."""
    members: dict[str, list[str]] = {}
    for row in item.rows:
        members.setdefault(row.dataset, []).append(row.recording)
    for method in _methods(item):
        rates = _read_shards(item, "rates", method, ["recording", *_POOLED])
        metrics = _read_shards(item, "metrics", method, ["recording", "aligned"])
        for dataset, names in sorted(members.items()):
            pooled, scored = (
                table.filter(pc.is_in(table["recording"], pa.array(names)))
                for table in (rates, metrics)
            )
            if len(pooled):
                figures = window_metrics(*(pooled[name].to_numpy() for name in _POOLED))
                recordings = pooled["recording"]
                yield {
                    "dataset": dataset,
                    "method": method,
                    "recordings": len(recordings.unique()),
                    **{name: value for name, value in figures.items() if not math.isnan(value)},
                    "reliable_recordings": len(recordings.filter(pooled["reliable"]).unique()),
                    "aligned_recordings": len(scored.filter(scored["aligned"])),
                }


def _methods(item: CohortItem) -> list[str]:
    return list(dict.fromkeys(file.method for _, file in item.shards if file.method))


def _read_shards(item: CohortItem, table: str, method: str, columns: list[str]) -> pa.Table:
    def read(shard: tuple[str, TableFile]) -> pa.Table:
        return pq.ParquetFile(pa.BufferReader(read_table_file(*shard))).read(columns)

    shards = [
        (at, file) for at, file in item.shards if (file.table, file.method) == (table, method)
    ]
    return pa.concat_tables(_read_all(read, shards))


def _read_all(read: Callable[[Any], Read], sources: Sequence[Any]) -> list[Read]:
    """Threads hide an object store's latency. All are read, so that all damage is found at once."""
    with ThreadPoolExecutor(8) as pool:
        futures = [pool.submit(read, source) for source in sources]
    return [future.result() for future in futures]


def _stage(
    item: ShardItem | CohortItem, name: str, table: pa.Table, method: str | None = None
) -> TableFile:
    buffer = io.BytesIO()
    pq.write_table(table.combine_chunks(), buffer, compression="zstd")
    content = buffer.getvalue()
    partition = [] if method is None else [f"method={quote(method, safe='')}"]
    file = TableFile(
        table=name,
        method=method,
        path=files.join(name, *partition, f"{item.key}.parquet"),
        size=len(content),
        checksum=checksum(content),
    )
    files.write_bytes(staged_location(item.study, file), content)
    return file


# No leading zero and no more digits than a double holds: `007` and long IDs stay text.
_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,14})")
_REAL = re.compile(_INTEGER.pattern + r"(\.[0-9]+)?")


def describe(study: str, row: RecordingRow) -> dict[str, Any]:
    """The row's cells, with the extraction's `warnings` still as a list."""
    described = {**row.model_dump(), "status": "failed" if row.failures else "ok", "warnings": []}
    if row.traces is None:
        return described
    artifact = Artifact(study, "traces", row.traces)
    described |= artifact.marker.facts["recording"]
    if row.start_s is None and row.end_s is None:
        return described
    return described | _facts_of_span(row, StoredTraces(artifact))


def _facts_of_span(row: RecordingRow, stored: StoredTraces) -> dict[str, Any]:
    whole_s = stored.facts.duration_s
    start_s, end_s = row.start_s or 0.0, min(row.end_s or whole_s, whole_s)
    seen = stored.valid[(stored.time_s >= start_s) & (stored.time_s < end_s)]
    return {
        "frames": len(seen),
        "duration_s": max(end_s - start_s, 0.0),
        "face_coverage": float(seen.mean()) if len(seen) else None,
        "warnings": [*stored.facts.warnings, *stretch_warnings(row.end_s, whole_s)],
    }


def recordings_table(
    described: Sequence[dict[str, Any]], warnings: Mapping[str, Sequence[str]]
) -> pa.Table:
    rows = [
        {**row, "warnings": " ".join(warnings.get(row["recording"], ())) or None}
        for row in described
    ]
    table = pa.Table.from_pylist(rows, BEFORE_COVARIATES)
    covariates = list(dict.fromkeys(name for row in rows for name in row["covariates"]))
    for name in covariates:
        table = table.append_column(
            name, _covariate_column([r["covariates"].get(name) or None for r in rows])
        )
    after = pa.Table.from_pylist(rows, AFTER_COVARIATES)
    for name, column in zip(names_after(covariates), after.columns, strict=True):
        table = table.append_column(name, column)
    return table


def _covariate_column(cells: list[str | None]) -> pa.Array:
    text = pa.array(cells, pa.string())
    for pattern, kind in ((_INTEGER, pa.int64()), (_REAL, pa.float64())):
        if any(cells) and all(cell is None or pattern.fullmatch(cell) for cell in cells):
            return text.cast(kind)
    return text
