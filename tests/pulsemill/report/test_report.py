import shutil
from importlib.metadata import version

import cv2
import fsspec
import numpy as np
import pytest

from benchmarks.report import write_synthetic_study
from pulsemill import RunError, UsageError, compare, open_results, write_report
from pulsemill.report.site import file_name, page_of
from tests.support.reports import (
    FORMULA,
    SCRIPT,
    Page,
    checked_report,
    read_csv,
    svg_text,
)
from tests.support.simulated import known_traces, small_video
from tests.support.studies import Cohort, command, run_here


def test_the_cohort_page_tells_what_ran_and_what_failed(reported):
    page = checked_report(reported)
    (reason,) = open_results(reported.parent.parent).to_arrow("failures")["reason"].to_pylist()
    assert "7 recordings 1 failed" in page.text
    assert f"broken extract {reason}" in page.text
    assert "pos 1 needs colour input" in page.text
    assert {"ranking", "agreement", "covariates", "coverage", "recordings", "methods"} <= page.ids


def test_exported_tables_are_those_of_compare(reported):
    comparison = compare(reported.parent.parent)
    tables = reported.parent / "tables"
    assert (tables / "accuracy.tex").read_text() == comparison.render("latex", "accuracy")
    assert (tables / "pairs.md").read_text() == comparison.render("markdown", "pairs")


def test_the_recording_with_a_wrong_rate_comes_first(reported):
    first, *_, last = read_csv(reported.parent / "tables" / "recordings.csv")
    assert (first["recording"], last["recording"]) == ("off", "broken")
    assert float(first["mae_bpm"]) == pytest.approx(120 - 88, abs=0.5)
    assert "100% wrong by 6 bpm or more" in first["findings"]


def test_the_coverage_curve_is_the_error_above_each_threshold(reported):
    rates = open_results(reported.parent.parent).to_pandas("rates")
    points = read_csv(reported.parent / "tables" / "coverage.csv")
    assert {point["method"] for point in points} == {"fused", "pos"}
    for point in points:
        own = rates[rates.method == point["method"]]
        kept = own[own.quality >= float(point["min_quality"])]
        assert float(point["kept_pct"]) == pytest.approx(100 * len(kept) / len(own))
        error_bpm = (kept.hr_bpm - kept.reference_bpm).abs()
        assert float(point["mae_bpm"]) == pytest.approx(error_bpm.mean())


def test_a_recordings_page_has_its_figures(reported):
    timeline = svg_text(reported.parent / "recordings" / "off-timeline.svg")
    assert {"Heart rate", "fused", "reference", "Pulse waveform", "Face seen"} <= set(timeline)
    assert "SNR (dB)" in svg_text(reported.parent / "recordings" / "off-regions.svg")


def test_users_text_stays_text(reported):
    for page in map(Page, reported.parent.rglob("*.html")):
        assert "script" not in page.tags
    assert SCRIPT in Page(reported.parent / page_of(SCRIPT)).text
    assert FORMULA in svg_text(reported.parent / "figures" / "by-site.svg")
    assert read_csv(reported.parent / "tables" / "by-site.csv")[0]["site"] == f"'{FORMULA}"
    pages = {path.name.lower() for path in (reported.parent / "recordings").glob("*.html")}
    assert len(pages) == 7


@pytest.mark.parametrize("name", ["", "..", "a/b", "a" * 300, "é", "a#b?c%20", ".hidden", "\0"])
def test_file_names_are_plain(name):
    assert file_name(name).replace("-", "").replace(".", "", 1).isalnum()
    assert file_name(name).isascii()
    assert len(file_name(name)) < 100
    assert file_name(name) != file_name(name + "/")


def test_the_methods_text_holds_what_ran_and_nothing_else(reported):
    text = Page(reported).text
    assert "pos (Wang et al., 2017; version" in text
    assert "in 10 s windows every 1 s, between 40 and 200 bpm" in text
    assert f"numpy {version('numpy')}" in text
    assert "Holm, 1979" in text
    assert "Algorithmic principles of remote PPG" in text
    assert "counted from the beats" in text
    assert "Jeanne" not in text
    assert "Face Mesh" not in text


def test_a_rebuilt_report_leaves_nothing_stale(study):
    finished = command("report", study, "--pages", "0", "--recording", "ann", "--method", "pos")
    assert finished.stdout == f"{study}/report/index.html\n", finished.stderr
    assert "1 of 7 recordings have a page" in checked_report(study / "report" / "index.html").text
    assert [path.name for path in study.glob("report/recordings/*.html")] == ["ann.html"]
    assert "pos" in svg_text(study / "report" / "recordings" / "ann-timeline.svg")


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"by": "sight"}, "Did you mean 'site'"),
        ({"method": "poss"}, "Did you mean 'pos'"),
        ({"recordings": "brokn"}, "Did you mean 'broken'"),
        ({"pages": "some"}, "or 'all'"),
    ],
)
def test_a_mistaken_option_is_explained(study, options, hint):
    with pytest.raises(UsageError, match=hint):
        write_report(study, **options)


def test_a_report_without_stored_traces_lacks_only_their_figures(study):
    shutil.rmtree(study / "traces")
    checked_report(write_report(study, pages=1))
    assert "missing or damaged" in Page(study / "report" / page_of("off")).text


def test_a_study_at_a_url_gets_its_report_there(study):
    memory = fsspec.filesystem("memory")
    memory.put(str(study), "/reported", recursive=True)
    try:
        assert write_report("memory://reported", pages=0) == "memory://reported/report/index.html"
        assert b"0 of 7 recordings" in memory.cat("/reported/report/index.html")
        assert not memory.find("/reported/report/recordings")
    finally:
        memory.rm("/reported", recursive=True)


def test_one_infrared_recording_without_a_reference(tmp_path):
    Cohort(tmp_path).add("only", 72, reference="")
    traces, _ = known_traces(duration_s=14, modality="mono")
    np.savez(tmp_path / "only.npz", time_s=traces.time_s, traces=traces.values)
    study = run_here(tmp_path / "manifest.csv", tmp_path / "study", methods="pos,fused")
    page = checked_report(write_report(study))
    assert "no errors to show" in page.text
    (rate_bpm,) = open_results(study).to_arrow("metrics")["counted_hr_bpm"].to_pylist()
    assert f"only fused {rate_bpm:.1f}" in page.text
    assert "Bland" not in page.text
    assert "Wang" not in page.text


def test_one_rate_for_one_recording(tmp_path):
    Cohort(tmp_path, only=72)
    study = run_here(tmp_path / "manifest.csv", tmp_path / "study", protocol="rppg-toolbox")
    page = checked_report(write_report(study))
    assert "1 window of 1 subject" in page.text
    assert "once per recording" in page.text


def test_a_report_never_mixes_two_runs(tmp_path):
    Cohort(tmp_path, only=72)
    manifest, study = tmp_path / "manifest.csv", tmp_path / "study"
    run_here(manifest, study, methods="pos")
    with pytest.raises(RunError, match="Try again"):
        write_report(study, on_page=lambda *_: run_here(manifest, study, methods="green"))


def test_only_failures(tmp_path):
    cohort = Cohort(tmp_path, broken=72)
    cohort.add("short", 80, duration_s=4)
    (tmp_path / "broken.npz").write_text("no archive")
    page = checked_report(write_report(run_here(tmp_path / "manifest.csv", tmp_path / "study")))
    assert "No recording gave a rate" in page.text
    assert "too short" in page.text


def test_a_large_study_gets_a_bounded_page(tmp_path):
    write_synthetic_study(str(tmp_path), 1500, ["fused"])
    page = checked_report(write_report(tmp_path, pages=1, by="subject"))
    assert "1 of 1,500 recordings have a page" in page.text
    assert "The first 50 of 750 groups" in page.text
    assert "Windows" in svg_text(tmp_path / "report" / "figures" / "agreement-fused.svg")
    shown = [page.path, *tmp_path.glob("report/figures/*")]
    assert sum(path.stat().st_size for path in shown) < 1e6
    assert len(read_csv(tmp_path / "report" / "tables" / "recordings.csv")) == 1500


def test_faces_appear_only_when_asked_for_and_allowed(tmp_path):
    video = small_video(tmp_path).name
    manifest = tmp_path / "people.csv"
    shutil.copy(tmp_path / video, tmp_path / "pair.mp4")
    rows = f"open,{video},yes\nparent,pair.mp4,yes\nchild,pair.mp4,no\n"
    manifest.write_text(f"recording,video,face_may_be_shown\n{rows}")
    study = run_here(manifest, tmp_path / "study")

    checked_report(write_report(study, faces=True))
    (face,) = study.glob("report/**/*.jpg")
    assert face.name == "open-face.jpg"
    assert cv2.imread(str(face)).std() > 20
    assert "terms do not allow" in Page(study / "report" / page_of("parent")).text

    text = checked_report(write_report(study, pages=0, recordings="open")).text
    assert "Face Mesh" in text
    assert "Video was stored as h264 at" in text
    assert not list(study.glob("report/**/*.jpg"))
    assert "Head motion" in svg_text(study / "report" / "recordings" / "open-timeline.svg")
