"""The report's time and size: `python -m benchmarks.report`.

The tables are synthetic, and all recordings share the traces and estimates of one simulated minute.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.common import print_table
from pulsemill import compare, write_report
from rppg.estimation import estimate_traces
from rppg.methods import BUILT_IN, get_method
from rppg.simulation.traces import simulate_traces
from schemas.recording import BASE_SCHEME, Recording, RecordingFacts, Source
from schemas.settings import MethodSettings
from schemas.simulation import Scene
from schemas.store import Catalog, Entry, Snapshot, TableFile
from schemas.tables import TABLES
from schemas.version import PACKAGE_VERSION
from transforms.inputs.settings import resolve_methods
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.estimates import write_estimate
from transforms.storage.store.study import table_location, write_catalog, write_snapshot
from transforms.storage.store.traces import write_traces

_WINDOWS = 51
_PHASES = ("rest", "task", "recovery")
_FACTS = RecordingFacts(
    modality="rgb", frames=1800, fps=30, duration_s=60, time_source="fps", face_coverage=1
)


def write_synthetic_study(study: str, recordings: int, methods: Sequence[str]) -> None:
    """Two recordings of three phases per subject. Later methods, and darker skin, fare worse."""
    traces = simulate_traces(Scene(duration_s=_FACTS.duration_s))
    write_traces(Artifact(study, "traces", "t"), [traces], _FACTS, {})
    write_estimate(Artifact(study, "estimates", "e"), estimate_traces(traces, get_method("pos")))
    names = [f"recording{number:05}" for number in range(recordings)]
    entries = tuple(
        Entry(
            recording=Recording(name=name, sources=(Source(path=name, reader="traces"),)),
            traces={BASE_SCHEME: "t"},
            estimates=dict.fromkeys(methods, "e"),
        )
        for name in names
    )
    catalog = Catalog(
        entries=entries, artifacts={"traces": ("t",), "estimates": ("e",)}, failures=()
    )
    snapshot = Snapshot(
        published_at="2000-01-01",
        protocol="pulsemill",
        methods=resolve_methods(MethodSettings(methods=tuple(methods))),
        packages={"pulsemill": PACKAGE_VERSION},
        catalog=write_catalog(study, catalog),
        parts={"all": tuple(_save(study, *table) for table in _tables(names, methods))},
    )
    write_snapshot(study, snapshot)


def _tables(names: list[str], methods: Sequence[str]) -> Iterator[tuple[str, str | None, Any]]:
    random, count = np.random.default_rng(0), len(names)
    skin_tone = random.integers(1, 7, count)
    described = {name: [value] * count for name, value in _FACTS.model_dump().items() if value}
    described |= {"recording": names, "subject": [str(n // 2) for n in range(count)]}
    described |= {"status": ["ok"] * count, "dataset": ["synthetic"] * count}
    described |= {"skin_tone": list(skin_tone), "age": list(random.integers(18, 80, count))}
    yield "recordings", None, described
    yield "failures", None, {"recording": pa.array([], pa.string())}
    yield "summary", None, {"dataset": pa.array([], pa.string())}

    shape = (count, _WINDOWS)
    reference_bpm = random.gamma(30, 2.6, (count, 1)) + random.normal(0, 0.4, shape).cumsum(axis=1)
    windows = {"recording": pa.array(names).take(np.arange(count).repeat(_WINDOWS))}
    windows["start_s"] = np.tile(np.arange(_WINDOWS, dtype=np.float64), count)
    phases = {"recording": np.repeat(names, len(_PHASES)), "phase": np.tile(_PHASES, count)}
    seconds = {"start_s": [0.0, 20, 40], "end_s": [20.0, 40, 60]}
    seconds |= {"reliable_s": [18.0] * 3, "reliable_share": [0.9] * 3, "excluded_s": [0.0] * 3}
    phases |= {name: np.tile(each_s, count) for name, each_s in seconds.items()}
    for rank, method in enumerate(methods):
        noise_bpm = random.exponential((1 + rank) * (0.6 + skin_tone[:, None] / 8), shape)
        quality = 1 / (1 + noise_bpm.ravel() / 4)
        hr_bpm = np.clip(random.normal(reference_bpm, noise_bpm), 40, 200)
        rates = {"hr_bpm": hr_bpm.ravel(), "reference_bpm": reference_bpm.ravel()}
        yield "rates", method, {**windows, **rates, "quality": quality, "reliable": quality > 0.6}
        yield (
            "metrics",
            method,
            {"recording": names, "windows": [_WINDOWS] * count, "reliable_s": [54.0] * count},
        )
        thirds_bpm = hr_bpm.reshape(count * len(_PHASES), -1).mean(axis=1)
        yield "phases", method, {**phases, "hr_bpm": thirds_bpm}


def _save(study: str, name: str, method: str | None, columns: dict[str, Any]) -> TableFile:
    table = pa.table(columns)
    for field in TABLES[name]:
        if field.name not in columns and not (method and field.name == "method"):
            table = table.append_column(field, pa.nulls(len(table), field.type))
    file = TableFile(table=name, method=method, path=f"{name}-{method}", size=0, checksum="")
    path = Path(table_location(study, file))
    path.parent.mkdir(exist_ok=True)
    pq.write_table(table, path)
    return file


def _measure(recordings: int, methods: int) -> list[object]:
    with tempfile.TemporaryDirectory() as study:
        write_synthetic_study(study, recordings, BUILT_IN[:methods])
        started_s = time.process_time()
        index = Path(write_report(study))
        reported_s = time.process_time()
        compare(study, by="skin_tone")
        compared_s = time.process_time()
        page = [index, *index.parent.glob("figures/*")]
        everything = [path for path in index.parent.rglob("*") if path.is_file()]
        sizes_mb = [sum(p.stat().st_size for p in paths) / 1e6 for paths in (page, everything)]
    return [f"{recordings:,}", methods, reported_s - started_s, compared_s - reported_s, *sizes_mb]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", type=int, default=4, help="how many, up to 16")
    methods = parser.parse_args().methods
    print_table(
        "Report and comparison, one-minute recordings (CPU time)",
        ("Recordings", "Methods", "report, s", "compare --by, s", "Cohort page, MB", "Folder, MB"),
        (_measure(recordings, methods) for recordings in (100, 10_000)),
    )


if __name__ == "__main__":
    main()
