"""The `recordings` table: what the manifest said of each, and what reading it showed."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from schemas.tables import AFTER_COVARIATES, BEFORE_COVARIATES, names_after
from transforms.stages.in_memory import stretch_warnings
from transforms.stages.work import RecordingRow
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.traces import StoredTraces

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
    return described | _of_stretch(row, StoredTraces(artifact))


def _of_stretch(row: RecordingRow, stored: StoredTraces) -> dict[str, Any]:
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
        table = table.append_column(name, _typed([r["covariates"].get(name) or None for r in rows]))
    after = pa.Table.from_pylist(rows, AFTER_COVARIATES)
    for name, column in zip(names_after(covariates), after.columns, strict=True):
        table = table.append_column(name, column)
    return table


def _typed(cells: list[str | None]) -> pa.Array:
    text = pa.array(cells, pa.string())
    for pattern, kind in ((_INTEGER, pa.int64()), (_REAL, pa.float64())):
        if any(cells) and all(cell is None or pattern.fullmatch(cell) for cell in cells):
            return text.cast(kind)
    return text
