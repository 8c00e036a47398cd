import json
import pickle
import shutil
import uuid
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import pulsemill
from flows.planning import table_shards as planned_tables
from rppg.traces import Traces
from schemas.errors import DamagedArtifactError
from schemas.recording import RecordingFacts
from schemas.store import TRACE_ARRAYS
from schemas.version import FORMAT_VERSION
from tests.support.studies import all_tables, command, computed, rows, run, run_here
from transforms.stages.work import ExtractItem, Join, Split
from transforms.storage.store.artifacts import Artifact, stored_keys
from transforms.storage.store.maintenance import collect_garbage, verify_study
from transforms.storage.store.traces import StoredTraces, write_traces
from transforms.storage.store.work_log import append_work_log
from transforms.storage.store.zarr_group import ArrayWriter, GroupWriter, StoredGroup


@pytest.fixture
def stored(tmp_path):
    """Traces of several chunks, written in uneven parts."""
    random = np.random.default_rng(0)
    values = random.random((20_000, 3, 2), dtype=np.float32)
    values[5000:5100] = np.nan
    traces = Traces(
        time_s=np.arange(20_000) / 50,
        values=values,
        valid=np.isfinite(values[:, 0, 0]),
        geometry=np.ones((3, 3), dtype=np.float32),
        motion=random.random((20_000, 6), dtype=np.float32),
        background=random.random((20_000, 4, 2), dtype=np.float32),
        controls=random.random((20_000, 3, 2), dtype=np.float32),
        coding=random.random((20_000, 3), dtype=np.float32),
        wavelengths_nm=(780, 900),
    )
    facts = RecordingFacts(
        modality="two-band",
        frames=20_000,
        fps=50,
        duration_s=400,
        time_source="fps",
        face_coverage=1,
    )
    artifact = Artifact(str(tmp_path), "traces", "key")
    parts = (traces.cut(slice(*ends)) for ends in [(0, 700), (700, 9000), (9000, None)])
    write_traces(artifact, parts, facts, {"scheme": "grid"})
    return artifact, traces


def test_any_stretch_reads_back(stored):
    artifact, traces = stored
    found, expected = StoredTraces(artifact).read((90, 200)), traces.cut(slice(4500, 10_000))
    np.testing.assert_equal(vars(found), vars(expected))


@given(
    lengths=st.lists(st.integers(0, 12), min_size=1, max_size=4),
    row_shape=st.lists(st.integers(0, 3), max_size=2),
    chunk_rows=st.integers(1, 7),
    ends=st.tuples(st.integers(0, 50), st.integers(0, 50)),
    dtype=st.sampled_from(["bool", "float32", "float64"]),
)
@settings(max_examples=40, derandomize=True, deadline=None)
def test_arrays_read_back_here_and_through_zarr(lengths, row_shape, chunk_rows, ends, dtype):
    values = np.random.default_rng(0).integers(3, size=(sum(lengths), *row_shape)).astype(dtype)
    first, *later = np.split(values, np.cumsum(lengths)[:-1])
    group = GroupWriter(artifact := Artifact(f"memory://{uuid.uuid4().hex}", "traces", "key"), {})
    array = ArrayWriter(group, "a", first, chunk_rows)
    for rows_to_add in later:
        array.append(rows_to_add)
    array.finish(list("xyz"[: values.ndim]), {})
    group.commit({})
    stored = StoredGroup(artifact)
    np.testing.assert_array_equal(
        stored.read_rows("a", slice(*ends)), values[slice(*ends)], strict=True
    )
    np.testing.assert_array_equal(
        zarr.open_array(stored.as_zarr_store(), path="a", mode="r")[:], values
    )


@pytest.mark.parametrize("fixture", ["format-1", "format-2"])
def test_arrays_that_zarr_wrote_read_as_zarr_reads_them(fixture):
    study = Path(__file__).parents[3] / "fixtures" / fixture
    for path in study.glob("traces/*.zarr"):
        stored = StoredGroup(Artifact(str(study), "traces", path.stem))
        for name, array in zarr.open_group(path, mode="r").arrays():
            np.testing.assert_array_equal(stored.read_rows(name), array[:], strict=True)


def test_xarray_opens_traces_without_pulsemill(stored):
    artifact, traces = stored
    dataset = xarray.open_zarr(artifact.location, consolidated=False)
    assert dataset.traces.dims == ("time", "region", "channel")
    assert dataset.traces.encoding["chunks"] == (8192, 3, 2)
    assert (dataset.attrs["scheme"], dataset.attrs["time_source"]) == ("grid", "fps")
    np.testing.assert_array_equal(dataset.traces, traces.values)
    np.testing.assert_array_equal(dataset.time, traces.time_s)


def test_xarray_separates_the_series_that_share_an_array(stored):
    artifact, traces = stored
    dataset = StoredTraces(artifact).to_xarray()
    assert {name: dataset[name].dims for name in TRACE_ARRAYS} == TRACE_ARRAYS
    assert set(dataset) == set(TRACE_ARRAYS) - {"time"}
    assert list(dataset.pose.values[:2]) == ["x", "y"]
    for name, series in traces.optional_series.items():
        np.testing.assert_array_equal(dataset[name], series)


def test_an_earlier_format_is_marked_before_anything_is_stored(tmp_path, undisturbed, faults):
    study = shutil.copytree(Path(__file__).parents[3] / "fixtures/format-1", tmp_path / "study")
    faults.arm("fill", "write .*/traces/")
    with pytest.raises(pulsemill.RunError):
        run_here(undisturbed.input, f"faulty://{study}")
    assert json.loads((study / "pulsemill.json").read_text())["format_version"] == FORMAT_VERSION
    methods = pulsemill.open_results(study).provenance["methods"]
    assert [method["analysis"]["rate"] for method in methods] == ["peak", "peak"]


def test_a_lost_chunk_is_an_error_and_invalidates_the_artifact(stored, tmp_path):
    (tmp_path / "traces/key.zarr/traces/c.1.0.0").unlink()
    with pytest.raises(DamagedArtifactError, match=r"c\.1\.0\.0 is missing or damaged"):
        StoredTraces(stored[0]).read()
    assert stored_keys(str(tmp_path), "traces") == set()


def test_pandas_and_duckdb_read_the_tables_without_pulsemill(undisturbed):
    rates = undisturbed.study / "tables" / "rates"
    expected = [(row["method"], row["hr_bpm"]) for row in undisturbed.tables["rates"]]
    assert list(pd.read_parquet(rates)[["method", "hr_bpm"]].itertuples(index=False)) == expected
    assert duckdb.sql(f"SELECT method, hr_bpm FROM '{rates}/*/*.parquet'").fetchall() == expected


def test_shards_hold_the_same_rows_and_a_change_rewrites_one(copied, undisturbed, monkeypatch):
    cohort, study = copied
    monkeypatch.setattr(planned_tables, "RECORDINGS_PER_SHARD", 1)
    run_here(cohort.folder, study, methods="pos")
    assert len(list(study.glob("tables/rates/*/*.parquet"))) == 3
    assert all_tables(study) == undisturbed.tables
    cohort.add("a", 61)
    counts = run(cohort.folder, study, dry_run=True).stages["aggregate"]
    assert (counts.computed, counts.reused) == (2, 2)


def test_gc_removes_only_what_the_last_run_does_not_use(copied):
    cohort, study = copied
    del cohort.rows["c"]
    cohort.save()
    run_here(cohort.folder, study, methods="pos")
    (study / "traces" / "unfinished.zarr").mkdir()
    tables, before = all_tables(study), set(study.rglob("*"))

    listed = command("gc", study, "--dry-run").stdout
    assert set(study.rglob("*")) == before
    removed = collect_garbage(str(study), dry_run=False)

    assert len(removed) == 8
    assert all(garbage.location in listed for garbage in removed)
    assert len(list(study.glob("traces/*"))) == 4
    assert (all_tables(study), verify_study(str(study)).damaged) == (tables, [])
    assert computed(run(cohort.folder, study)) == (0, 0, 0)


def test_a_newer_format_is_refused_and_left_alone(copied):
    cohort, study = copied
    (study / "pulsemill.json").write_text(index := json.dumps({"format_version": 99}))
    for use in (
        lambda: pulsemill.open_results(study),
        lambda: run(cohort.folder, study),
        lambda: collect_garbage(str(study), dry_run=False),
    ):
        with pytest.raises(pulsemill.UsageError, match=r"format version 99.*Upgrade"):
            use()
    assert (study / "pulsemill.json").read_text() == index


def test_the_parts_of_a_long_video_do_not_carry_its_plan(tmp_path):
    plan, study = json.dumps(list(range(500_000))), str(tmp_path)
    whole = ExtractItem("key", study, (), "digest", {"grid": "traces"})
    part = Join("key", whole, Split.with_plan(study, 240, plan)).parts()[-1]
    assert len(pickle.dumps(part)) < 1000
    assert part.split.read_plan(study) == plan.encode()


def test_rows_appended_to_the_work_log_can_be_queried_at_once(copied):
    study = copied[1]
    for host in ("one", "two"):
        append_work_log(str(study), [{"run": "r", "host": host, "wall_s": 1.5}])
    assert rows(study, "SELECT sum(wall_s), count(DISTINCT host) FROM work WHERE run = 'r'") == [
        (3, 2)
    ]
