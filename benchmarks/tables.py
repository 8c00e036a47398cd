"""The memory and the time that building the tables takes, without making the recordings.

python -m benchmarks.tables [RECORDINGS [MINUTES]]     (default: 100000 10)

Every recording has the same stored score and facts, which are read anew for each. One process
writes all shards and then the cohort's tables, as the only worker of a run would.
"""

import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks.common import print_table
from flows.planning.table_shards import RECORDINGS_PER_SHARD
from schemas.recording import RecordingFacts
from schemas.store import TableFile
from schemas.tables import BEATS, METRICS, RATES
from transforms.stages.aggregate import write_cohort, write_shard
from transforms.stages.work import CohortItem, RecordingRow, ShardItem
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.scores import write_scores
from transforms.storage.store.study import staged_location

BEATS_PER_MINUTE = 70


def random_columns(schema: pa.Schema, rows: int) -> dict[str, Any]:
    """Random values for the real and Boolean columns of `schema`."""
    random = np.random.default_rng(0)
    numbers = {f.name: random.uniform(50, 100, rows) for f in schema if f.type == pa.float64()}
    return numbers | {f.name: random.random(rows) < 0.8 for f in schema if f.type == pa.bool_()}


def store_artifacts(study: str, recordings: int, minutes: float) -> None:
    """Store one score of this length, and a marker with facts for each recording."""
    tables = {
        "rates": random_columns(RATES, round(60 * minutes) - 9),
        "beats": random_columns(BEATS, round(BEATS_PER_MINUTE * minutes)),
        "metrics": random_columns(METRICS, 1),
    }
    write_scores(Artifact(study, "scores", "score"), tables)
    facts = RecordingFacts(
        modality="rgb",
        frames=round(1800 * minutes),
        fps=30,
        duration_s=60 * minutes,
        time_source="container",
        face_coverage=1,
    )
    Artifact(study, "traces", "0").commit({}, {"recording": facts.model_dump()}, {})
    # The facts are kept by key, so each recording needs a marker of its own.
    for number in range(1, recordings):
        shutil.copyfile(f"{study}/traces/0.json", f"{study}/traces/{number}.json")


def recording_row(number: int) -> RecordingRow:
    """The planner's row for a recording with a reference and one covariate."""
    name = f"{number:07}"
    cells: dict[str, Any] = {
        "recording": name,
        "subject": name,
        "dataset": "default",
        "source": f"{name}.mp4",
        "reference": f"{name}.csv",
        "covariates": {"site": f"site{number % 10}"},
        "traces": str(number),
        "failures": (),
    }
    return RecordingRow._make(map(cells.get, RecordingRow._fields))


def write_shards(study: str, recordings: int) -> Iterator[TableFile]:
    """Write full shards for so many recordings, and yield their files."""
    for first in range(0, recordings, RECORDINGS_PER_SHARD):
        numbers = range(first, min(recordings, first + RECORDINGS_PER_SHARD))
        scores = tuple((f"{number:07}", "score") for number in numbers)
        yield from write_shard(ShardItem(str(first), study, "fused", scores))


def peak_mb() -> int:
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e6)


def main() -> None:
    recordings = int(sys.argv[1]) if sys.argv[1:] else 100_000
    minutes = float(sys.argv[2]) if sys.argv[2:] else 10.0
    with tempfile.TemporaryDirectory() as study:
        store_artifacts(study, recordings, minutes)
        steps: list[tuple[object, ...]] = [("Setting up", time.process_time(), peak_mb())]
        shards = [(staged_location(study, file), file) for file in write_shards(study, recordings)]
        steps.append(("Shards", time.process_time(), peak_mb()))
        rows = tuple(map(recording_row, range(recordings)))
        write_cohort(CohortItem("cohort", study, rows, tuple(shards)))
        steps.append(("The cohort's tables", time.process_time(), peak_mb()))
    title = f"{recordings:,} recordings of {minutes:g} minutes"
    print_table(title, ("After", "CPU time so far, s", "Peak memory so far, MB"), steps)


if __name__ == "__main__":
    main()
