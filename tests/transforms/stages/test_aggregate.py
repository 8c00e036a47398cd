"""Shards are written as streams and updated from the published ones; `summary` pools them."""

import math
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from flows.planning.table_shards import _Score, _split_by_hash
from rppg.evaluation.metrics import window_metrics
from schemas.tables import SUMMARY
from transforms.stages.aggregate import write_cohort, write_shard
from transforms.stages.summary_table import summary_rows, window_totals
from transforms.stages.work import CohortItem, RecordingRow, ShardItem
from transforms.storage import files
from transforms.storage.store import table_files
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.scores import write_scores
from transforms.storage.store.study import staged_location, table_location


def random_windows(seed, count):
    random = np.random.default_rng(seed)
    reference_bpm = random.uniform(50, 120, count)
    columns = {
        "hr_bpm": reference_bpm + random.normal(1, 6, count),
        "reference_bpm": reference_bpm,
        "snr_db": random.normal(0, 3, count),
    }
    for column in columns.values():
        column[random.random(count) < 0.2] = np.nan
    return {**columns, "reliable": random.random(count) < 0.6}


def summary_of(windows, recordings):
    rates = pa.table({name: pa.array(cells, from_pandas=True) for name, cells in windows.items()})
    totals = window_totals(rates.append_column("recording", pa.array(recordings)))
    totals = totals.append_column("dataset", pa.array(["d"] * len(totals)))
    totals = totals.append_column("aligned", pa.array([True] * len(totals)))
    return summary_rows("m", totals).to_pylist()[0]


@pytest.mark.parametrize(
    ("count", "constants"),
    [
        (500, {}),
        (1, {"hr_bpm": 70.0, "reference_bpm": 72.0}),
        (50, {"reference_bpm": 70.1}),
        (50, {"reference_bpm": np.nan}),
        (50, {"hr_bpm": np.nan, "reliable": False}),
    ],
)
def test_the_summary_equals_the_metrics_of_the_pooled_windows(count, constants):
    windows = random_windows(count, count) | {k: np.full(count, v) for k, v in constants.items()}
    recordings = [str(int(math.sqrt(number))) for number in range(count)]
    names = ("hr_bpm", "reference_bpm", "reliable", "snr_db")
    expected = window_metrics(*(windows[name] for name in names))

    found = summary_of(windows, recordings)

    counts = {"recordings", "reliable_recordings", "aligned_recordings"}
    assert set(SUMMARY.names) == {"dataset", "method", *counts, *expected}
    defined = {name: value for name, value in expected.items() if not math.isnan(value)}
    known = {name: found[name] for name in expected if found[name] is not None}
    assert known == pytest.approx(defined, rel=1e-9)
    assert found["recordings"] == found["aligned_recordings"] == len(set(recordings))
    assert found["reliable_recordings"] == len(set(np.array(recordings)[windows["reliable"]]))


def publish_shard(study, seeds, published=()):
    """Write a shard in which recording N has the score `seeds[N]`, with that many windows."""
    for seed in seeds.values():
        if not (artifact := Artifact(study, "scores", str(seed))).exists():
            write_scores(artifact, {"rates": random_windows(seed, seed)})
    scores = tuple((name, str(seed)) for name, seed in sorted(seeds.items()))
    key = "-".join(score for _, score in scores)
    staged = write_shard(ShardItem(key, study, "m", scores, published=published))
    for file in staged:
        files.move(staged_location(study, file), table_location(study, file))
    return staged


@pytest.fixture
def _small_files(monkeypatch):
    monkeypatch.setattr(table_files, "ROWS_PER_GROUP", 25)
    monkeypatch.setattr(table_files, "ROWS_PER_FILE", 50)


@pytest.mark.usefixtures("_small_files")
def test_files_are_sized_by_rows_and_absent_columns_are_null(tmp_path):
    staged = publish_shard(str(tmp_path), {"a": 20, "b": 21, "c": 22, "d": 23, "e": 24})
    rates = [tmp_path / "tables" / file.path for file in staged if file.table == "rates"]
    assert [pq.read_metadata(path).num_rows for path in rates] == [86, 24]
    assert pq.read_metadata(rates[0]).num_row_groups == 2
    assert pq.ParquetFile(rates[0]).read()["quality"].null_count == 86


@pytest.mark.usefixtures("_small_files")
def test_an_updated_shard_reads_only_new_scores_and_equals_a_fresh_one(tmp_path):
    study, after = str(tmp_path / "updated"), {"a": 20, "b": 31, "d": 23, "dd": 32, "e": 24}
    published = publish_shard(study, {"a": 20, "b": 21, "c": 22, "d": 23, "e": 24})
    for seed in (20, 23, 24):
        (tmp_path / f"updated/scores/{seed}.json.gz").write_text("must not be read")
    assert publish_shard(study, after, published) == publish_shard(str(tmp_path / "fresh"), after)


def test_a_shard_that_overflows_is_split_and_no_other_changes(monkeypatch):
    monkeypatch.setattr("flows.planning.table_shards.RECORDINGS_PER_SHARD", 8)
    hashes = np.random.default_rng(0).integers(2**32, size=200)
    scores = [_Score(f"{bits:032b}", str(bits), "") for bits in hashes]
    before = {}
    for count in range(1, len(scores)):
        after = dict(_split_by_hash(scores[:count]))
        assert sorted(chain(*after.values())) == sorted(scores[:count])
        assert max(map(len, after.values())) <= 8
        assert sum(after.get(prefix) != group for prefix, group in before.items()) <= 1
        before = after


@pytest.mark.parametrize(
    ("shares", "is_warned"),
    [
        ({"fused": 0.4, "pos": 1}, True),
        ({"fused": 0.5}, False),
        ({"a": 0, "b": 1}, False),
        ({}, True),
    ],
)
def test_compression_is_a_warning_only_where_rates_are_unreliable(tmp_path, shares, is_warned):
    study, shards = str(tmp_path), []
    facts = {"warnings": [], "codec": "h264", "bits_per_face_px": 0.1}
    Artifact(study, "traces", "t").commit({}, {"recording": facts}, {})
    for method, share in shares.items():
        rates = {"reliable": np.arange(10) < 10 * share}
        write_scores(Artifact(study, "scores", method), {"rates": rates})
        shards += write_shard(ShardItem(method, study, method, (("r", method),)))
    given = {"recording": "r", "dataset": "d", "traces": "t", "covariates": {}, "failures": ()}
    row = RecordingRow(**dict.fromkeys(RecordingRow._fields) | given)
    located = tuple((staged_location(study, file), file) for file in shards)
    staged = {file.table: file for file in write_cohort(CohortItem("c", study, (row,), located))}
    warnings = pq.read_table(staged_location(study, staged["warnings"]))["warning"].to_pylist()
    assert [text[:11] for text in warnings] == ["Compression"] * is_warned
