"""Studies that releases stored must open, whole. Never make these fixtures again.

format-1 holds three simulated trace recordings, run with `fused` and `pos`: "rest" (63 bpm),
"infrared" (96 bpm) and "short" (3 s, so it failed). format-2 holds the same three with motion,
controls and key frames. There the first is "session", with phases and an exclusion, and "infrared"
starts at 2 s. tests/support/fixture_study.py describes format-3.
"""

import shutil
import uuid
from pathlib import Path

import pytest

import pulsemill
from tests.support.studies import Cohort, all_tables, rows, run_here
from transforms.storage import files
from transforms.storage.store.maintenance import collect_garbage, verify_study


def copy_of(fixture, folder):
    return shutil.copytree(Path(__file__).parent / "fixtures" / fixture, folder / "study")


def test_every_table_and_artifact_of_format_1_opens(tmp_path):
    study = copy_of("format-1", tmp_path)
    assert verify_study(str(study)).damaged == []
    assert {name: len(table) for name, table in all_tables(study).items() if table} == {
        "recordings": 3,
        "rates": 9,
        "metrics": 3,
        "beats": 45,
        "variability": 3,
        "not_applicable": 1,
        "summary": 2,
        "failures": 1,
    }
    described = "SELECT subject, site, method, round(hr_bpm) FROM metrics JOIN recordings"
    assert rows(study, f"{described} USING (recording) ORDER BY ALL") == [
        ("007", "north", "fused", 63),
        ("007", "north", "pos", 63),
        ("008", "south", "fused", 96),
    ]
    results = pulsemill.open_results(study)
    assert results.traces("rest").traces.load().shape == (240, 4, 3)
    assert results.waveform("infrared").num_rows == 240
    assert results.provenance["packages"]["pulsemill"] == "0.1.0"
    assert {method["analysis"]["rate"] for method in results.provenance["methods"]} == {"peak"}


def test_every_table_and_artifact_of_format_2_opens(tmp_path):
    study = copy_of("format-2", tmp_path)
    assert verify_study(str(study)).damaged == []
    assert {name: len(table) for name, table in all_tables(study).items() if table} == {
        "recordings": 3,
        "rates": 71,
        "metrics": 3,
        "beats": 112,
        "variability": 3,
        "breathing": 2,
        "phases": 4,
        "exclusions": 2,
        "warnings": 1,
        "not_applicable": 1,
        "summary": 2,
        "failures": 1,
    }
    by_phase = "SELECT phase, round(hr_bpm) FROM phases WHERE method = 'fused' ORDER BY ALL"
    assert rows(study, by_phase) == [("rest", 63), ("task", 63)]
    results = pulsemill.open_results(study)
    traces = results.traces("session").load()
    shapes = [traces[name].shape for name in ("traces", "motion", "controls", "coding")]
    assert shapes == [(660, 4, 3), (660, 6), (660, 2, 3), (660, 3)]
    assert results.waveform("infrared")["time_s"][0].as_py() == pytest.approx(2)
    assert results.provenance["packages"]["pulsemill"] == "0.2.0"


def test_every_table_and_artifact_of_format_3_opens(tmp_path):
    study = copy_of("format-3", tmp_path)
    assert verify_study(str(study)).damaged == []
    filled = {name for name, table in all_tables(study).items() if table}
    assert filled >= {"rates", "metrics", "beats", "phases", "exclusions", "summary", "failures"}
    assert rows(study, "SELECT recording, status, archived FROM recordings ORDER BY ALL") == [
        ("infrared", "ok", False),
        ("session", "ok", True),
        ("short", "failed", False),
    ]
    assert pulsemill.open_results(study).traces("session").traces.load().shape == (440, 4, 3)


def test_the_archive_of_format_3_serves_a_new_method(tmp_path):
    study = copy_of("format-3", tmp_path)
    manifest = archived_manifest(
        "recording,traces,reference,events_file\n"
        "session,session.npz,session.csv,events.csv\nformer,former.npz,former.csv,\n"
    )
    run_here(manifest, study, methods="chrom")
    rates = "SELECT recording, round(hr_bpm), round(reference_bpm) FROM metrics ORDER BY ALL"
    assert rows(study, rates) == [("former", 80, 80), ("session", 63, 63)]
    assert rows(study, "SELECT phase FROM phases ORDER BY ALL") == [("rest",), ("task",)]


@pytest.mark.parametrize("fixture", ["format-1", "format-2", "format-3"])
def test_it_can_be_reported_and_run_again(fixture, tmp_path):
    study = copy_of(fixture, tmp_path)
    assert "too short" in Path(pulsemill.write_report(study, pages=1)).read_text()
    cohort = Cohort(tmp_path / "input", later=80)
    run_here(cohort.folder, study)
    assert rows(study, "SELECT recording, round(hr_bpm) FROM metrics") == [("later", 80)]


MANIFESTS = {
    "format-1": "recording,traces,reference\nrest,rest.npz,rest.csv\n",
    "format-2": "recording,traces,reference,events_file,subject\n"
    "session,session.npz,session.csv,events.csv,007\n",
}


def archived_manifest(text):
    """A manifest beside none of the files that it lists."""
    files.write_bytes(location := f"memory://{uuid.uuid4().hex}/manifest.csv", text.encode())
    return location


@pytest.mark.parametrize("fixture", MANIFESTS)
def test_rows_survive_an_upgrade_without_any_of_the_inputs(fixture, tmp_path):
    """The releases kept no copy of references and events, so their own scores must serve."""
    study, manifest = copy_of(fixture, tmp_path), archived_manifest(MANIFESTS[fixture])
    settings = {"methods": "fused,pos", "rate": "peak" if fixture == "format-1" else "beats"}
    queries = [
        f"SELECT * FROM {table} WHERE recording IN ('rest', 'session') ORDER BY ALL"
        for table in ("rates", "metrics", "beats", "phases")
    ]
    before = [rows(study, query) for query in queries]

    # The run with another window has no scores to use, and must not lose those that there are.
    for window_s in (10, 8, 10):
        run_here(manifest, study, **settings, window_s=window_s)
        collect_garbage(str(study), dry_run=False)
        assert rows(study, "SELECT count(*) FROM failures") == [(int(window_s == 8),)]

    assert [rows(study, query) for query in queries] == before
    assert rows(study, "SELECT archived, 'earlier release' IN warnings FROM recordings") == [
        (True, True)
    ]
    assert len(list(study.glob("traces/*.zarr"))) == 3


def test_this_release_estimates_from_the_traces_of_an_earlier_one(tmp_path):
    study = copy_of("format-2", tmp_path)
    run_here(archived_manifest("recording,traces\nsession,session.npz\n"), study, methods="chrom")
    assert rows(study, "SELECT method, round(hr_bpm) FROM metrics") == [("chrom", 63)]
