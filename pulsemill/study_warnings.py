"""A finished study's warnings, read from two small Parquet files without starting DuckDB."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from schemas.errors import DamagedArtifactError
from schemas.store import Snapshot
from schemas.summary import RecordingWarning
from transforms.storage import files
from transforms.storage.store.artifacts import checksum
from transforms.storage.store.study import finished_snapshot, table_location

_MAX_KINDS = 12
_MAX_NAMES = 3
# What differs between warnings of one kind: numbers, and all from the first quoted name on.
_VARYING_PARTS = re.compile(r"(?<!\w)'.*|[+-]?\d[\d.,]*")


class StudyWarnings(NamedTuple):
    warnings: tuple[RecordingWarning, ...]
    without_reliable_window: dict[str, int]  # recordings, by method


def read_warnings(study: str) -> StudyWarnings:
    """The warnings of the last finished run, and how many recordings have no reliable window."""
    snapshot = finished_snapshot(study)
    unreliable: Counter[str] = Counter()
    for row in _rows(study, snapshot, "summary"):
        if row.get("reliable_recordings") is not None:
            unreliable[row["method"]] += row["recordings"] - row["reliable_recordings"]
    warnings = tuple(RecordingWarning(**row) for row in _rows(study, snapshot, "warnings"))
    return StudyWarnings(warnings, dict(+unreliable))


def warning_lines(warnings: Iterable[RecordingWarning]) -> Iterator[str]:
    """A line for each kind, however many recordings share it, the commonest first."""
    kinds: dict[str, dict[str, str]] = {}
    for each in warnings:
        kind = kinds.setdefault(_VARYING_PARTS.sub("", each.warning), {})
        kind.setdefault(each.recording, each.warning)
    for kind in sorted(kinds.values(), key=len, reverse=True)[:_MAX_KINDS]:
        first, *others = kind
        more = f" and {len(others) - _MAX_NAMES:,} more" if len(others) > _MAX_NAMES else ""
        lead = "Likewise" if len(set(kind.values())) == 1 else "Similar in the warnings table:"
        likewise = f" {lead} {', '.join(others[:_MAX_NAMES])}{more}." if others else ""
        yield f"Warning: {first}: {kind[first]}{likewise}"
    if len(kinds) > _MAX_KINDS:
        yield f"The warnings table has {len(kinds) - _MAX_KINDS:,} more kinds."


def unreliable_lines(recordings_by_method: Mapping[str, int]) -> Iterator[str]:
    """A line that counts the recordings with no reliable window, if there are any."""
    if counts := [f"{count:,} with {name}" for name, count in recordings_by_method.items()]:
        yield (
            f"Recordings with no reliable window: {', '.join(counts)}. The column doubt of the "
            "rates table says why."
        )


def _rows(study: str, snapshot: Snapshot, table: str) -> list[dict[str, Any]]:
    """Every row of a table, after checking its files against their checksums."""
    rows = []
    for file in (file for file in snapshot.files if file.table == table):
        location = table_location(study, file)
        try:
            content = files.read_bytes(location)
        except FileNotFoundError:
            return []  # A newer run has just replaced the file, and prints its own warnings.
        if checksum(content) != file.checksum:
            raise DamagedArtifactError(
                f"{location} is damaged. Run `pulsemill verify` on the study, then run it again."
            )
        rows += pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False).to_pylist()
    return rows
