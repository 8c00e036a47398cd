"""The `work` table: where each work item ran, for how long, and in how much memory.

Its rows differ from run to run, and interrupted runs and array jobs must keep theirs. The table is
therefore not part of the snapshot: each writer adds files of its own, which never change.
"""

import io
import json
import uuid
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import pyarrow as pa
import pyarrow.json
import pyarrow.parquet as pq

from schemas.store import WORK_LOG_FOLDER
from transforms.storage import files

WORK_TABLE = "work"
WORK_SCHEMA = pa.schema(
    [
        *[(name, pa.string()) for name in ("run", "recording", "method", "stage")],
        ("part", pa.int32()),
        ("status", pa.string()),
        ("host", pa.string()),
        ("started_at", pa.timestamp("us", "UTC")),
        *[(name, pa.float64()) for name in ("wall_s", "cpu_s", "peak_memory_mb")],
        ("attempts", pa.int32()),
    ]
)


def append_work_log(study: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Add rows with the columns of `WORK_SCHEMA`. Any number of runs may do so at once."""
    if rows:
        buffer = io.BytesIO()
        pq.write_table(_as_table(rows), buffer, compression="zstd")
        location = files.join(study, WORK_LOG_FOLDER, f"{uuid.uuid4().hex}.parquet")
        files.write_bytes(location, buffer.getvalue())


def _as_table(rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    """By way of JSON: `Table.from_pylist` imports pandas, which delays a run's end by 0.25 s."""
    lines = "\n".join(map(json.JSONEncoder(default=datetime.isoformat).encode, rows))
    return pyarrow.json.read_json(
        pa.BufferReader(lines.encode()),
        pyarrow.json.ReadOptions(use_threads=False),
        pyarrow.json.ParseOptions(explicit_schema=WORK_SCHEMA),
    )


def work_log_files(study: str) -> list[str]:
    folder = files.join(study, WORK_LOG_FOLDER)
    names = sorted(files.list_names(folder))
    return [files.join(folder, name) for name in names if name.endswith(".parquet")]
