"""Trained models in a study."""

import shutil

import pytest

import pulsemill
from tests.support.onnx_models import green_model, green_settings
from tests.support.simulated import small_cohort
from tests.support.studies import computed, rows, run, run_here

RATES = "SELECT recording, start_s, hr_bpm FROM rates WHERE method = 'net' ORDER BY ALL"


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models") / "videos"
    small_cohort(folder, [{"rate_bpm": 66}, {"modality": "mono"}])
    return folder


def extractions_due(cohort, study, table):
    return computed(run(cohort, study, methods="net", models={"net": table}, dry_run=True))[0]


@pytest.mark.parametrize("engine", ["dask", "beam"])
def test_a_model_is_a_method_whose_results_follow_its_files_content(cohort, tmp_path, engine):
    study, table = tmp_path / "study", green_settings(tmp_path / "net.onnx")
    run(cohort, study, methods="net", models={"net": table}, engine=engine)
    assert rows(study, "SELECT recording, mae_bpm < 1.5 FROM metrics") == [("sim01", True)]
    assert rows(study, "SELECT recording, method FROM not_applicable") == [("sim02", "net")]
    assert rows(study, "SELECT count(*) BETWEEN 11 AND 14 FROM beats") == [(True,)]
    alone = pulsemill.estimate(cohort / "sim01.mp4", method="net", models={"net": table})
    assert alone["hr_bpm"].to_pylist() == pytest.approx([row[2] for row in rows(study, RATES)])

    moved = table | {"file": str(shutil.move(table["file"], tmp_path / "moved.onnx"))}
    assert extractions_due(cohort, study, moved) == 0
    green_model(moved["file"], (1, 3, 32, 8, 8), "NCDHW", channel=0)
    assert extractions_due(cohort, study, moved) > 0


def test_a_wrong_shape_stops_the_run_before_any_recording(cohort, tmp_path):
    table = green_settings(tmp_path / "net.onnx", resize_w=9)
    with pytest.raises(pulsemill.UsageError, match="takes an input of shape"):
        run_here(cohort, tmp_path / "study", methods="net", models={"net": table})
    assert not list(tmp_path.glob("study/**/*.parquet"))
