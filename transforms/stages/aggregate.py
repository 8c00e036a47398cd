"""aggregate: from many small scores to a few Parquet files, staged for publishing."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rppg.evaluation.metrics import window_figures
from schemas.settings import DEFAULT_METHOD
from schemas.store import TableFile
from schemas.tables import BY_METHOD, FAILURES, REMARKS, SUMMARY, WARNINGS
from transforms.stages.recordings_table import describe, recordings_table
from transforms.stages.work import CohortItem, ShardItem
from transforms.storage import files
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.keys import checksum
from transforms.storage.store.publishing import staged_location
from transforms.storage.store.scores import read_scores
from transforms.storage.store.study import read_table_file

_POOLED = ("hr_bpm", "reference_bpm", "reliable", "snr_db")

Read = TypeVar("Read")


def write_shard(item: ShardItem) -> tuple[TableFile, ...]:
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
    """Methods say much the same, so one speaks for each matter: the default, if it has a view."""
    speakers: dict[tuple[str, str], str] = {}
    for method in sorted(_methods(item), key=lambda name: name != DEFAULT_METHOD):
        for row in _read_shards(item, "remarks", method, WARNINGS.names).to_pylist():
            if speakers.setdefault((row["recording"], row["about"]), method) == method:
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
                figures = window_figures(*(pooled[name].to_numpy() for name in _POOLED))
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
