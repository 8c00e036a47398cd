"""The report of a study with phases, and what it says of references and doubts."""

import re
import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from pulsemill import compare, open_results, simulated_heart, write_report
from pulsemill.report import recording_figures, variability_tables
from pulsemill.report.bibliography import cited_works
from rppg.methods import BUILT_IN, get_method
from tests.support.reports import (
    SCRIPT,
    Page,
    checked_report,
    read_csv,
    svg_text,
    write_events,
    write_session,
)
from tests.support.simulated import known_traces
from tests.support.studies import PULSE_BY_CHANNEL, SKIN, Cohort, run_here, write_reference


@pytest.fixture(scope="module")
def phased(tmp_path_factory):
    """No reference. A task was cut short by talking, and one video shows no pulse."""
    folder = tmp_path_factory.mktemp("phased")
    write_events(folder / "plain.csv", ("rest", SCRIPT))
    write_events(folder / "talked.csv", ("rest", SCRIPT), more="28,32,exclude: talking\n")
    rates_bpm = {"a": (60, 68), "b": (72, 84), "c": (66, 76), "blank": (70, 70)}
    rows = ["recording,traces,subject,events_file"]
    for name, own_bpm in rates_bpm.items():
        write_session(folder / f"{name}.npz", own_bpm, hidden=[0, 1] if name == "blank" else ())
        rows.append(f"{name},{name}.npz,{name},{'talked' if name == 'a' else 'plain'}.csv")
    (folder / "manifest.csv").write_text("\n".join(rows))
    study = run_here(folder / "manifest.csv", folder / "study")
    return Path(write_report(study, pages=1, recordings="a"))


@pytest.fixture
def drawn(monkeypatch):
    """The arguments of each figure of a recording, by the figure's name."""
    seen = {}
    for module, name in ((recording_figures, "timeline"), (recording_figures, "close_up")):

        def spy(*arguments, name=name, draw=getattr(module, name)):  # noqa: B008
            seen[name] = arguments
            return draw(*arguments)

        monkeypatch.setattr(module, name, spy)
    return seen


def test_a_study_with_no_reference_leads_with_its_answer(phased):
    page, comparison = checked_report(phased), compare(phased.parent.parent)
    (change_bpm,) = comparison.changes["difference_bpm"].to_pylist()
    assert change_bpm == pytest.approx(10, abs=0.7)
    assert page.text.index(f"{SCRIPT}: +{change_bpm:.1f} bpm against rest") < page.text.index(
        "What it does"
    )
    assert "script" not in page.tags
    assert "by paired t tests within subjects, corrected" in page.text
    assert "Lakens, D. (2013)" in page.text
    assert "Bland" not in page.text
    for table in ("tidy", "wide", "changes"):
        assert (phased.parent / f"tables/{table}.csv").read_text() == comparison.render(
            "csv", table
        )


def test_a_recording_with_no_reliable_window_shows_no_rate_and_says_why(phased):
    blank = read_csv(phased.parent / "tables" / "recordings.csv")[0]
    assert (blank["recording"], blank["reliable_hr_bpm"]) == ("blank", "")
    text = Page(phased.parent / "recordings" / "blank.html").text
    assert "No rate no window of fused is reliable" in text
    assert f"{float(blank['hr_bpm']):.1f}" not in text
    assert "100% not reliable, mostly because the" in text
    assert "no reliable window in 1 recording" in Page(phased).text


def test_phases_are_named_and_nothing_excluded_is_drawn(phased, drawn, tmp_path):
    assert {"rest", SCRIPT, "excluded"} <= set(
        svg_text(phased.parent / "recordings/a-timeline.svg")
    )
    assert "Hatched" in Page(phased.parent / "recordings" / "a.html").text
    assert "Hatched" not in Page(phased.parent / "recordings" / "blank.html").text
    write_report(shutil.copytree(phased.parent.parent, tmp_path / "s"), pages=0, recordings="a")
    estimate = drawn["timeline"][1]
    assert list(np.isnan(estimate.rates.hr_bpm)) == list(estimate.windows.end_s > 28)
    assert np.isnan(estimate.pulse[estimate.time_s > 28.01]).all()


def test_the_only_varying_covariate_is_contrasted_whatever_the_others_are_called(tmp_path):
    cohort, taken = Cohort(tmp_path), ["about", "doubt", "wrong", "codec", "phase", "repeat"]
    for number, rate_bpm in enumerate([60, 80, 64, 90]):
        arm = ["control", "drug"][number % 2]
        cohort.add(f"r{number}", rate_bpm, reference="", arm=arm, **dict.fromkeys(taken, "x"))
    study = run_here(tmp_path / "manifest.csv", tmp_path / "study", methods="pos,two-band")
    text = checked_report(write_report(study, pages=1, method="two-band")).text
    (answer_bpm,) = re.findall(r"differ by arm\? drug: (\S+) bpm against", text)
    assert float(answer_bpm) == pytest.approx(23, abs=0.3)
    assert "Welch's t tests between groups" in text


def test_a_study_of_format_1_is_described_as_it_ran(tmp_path):
    study = shutil.copytree(Path(__file__).parents[2] / "fixtures" / "format-1", tmp_path / "s")
    text = checked_report(write_report(study, pages=0, recordings="rest")).text
    assert "rate is the waveform's spectral peak" in text
    assert "key frames" not in text
    assert "63.0 bpm where reliable" in Page(study / "report/recordings/rest.html").text


def test_a_time_range_is_drawn_on_the_videos_clock(drawn, tmp_path):
    write_session(tmp_path / "a.npz", (60, 90))
    write_reference(tmp_path / "a.csv", 90, duration_s=20)
    (tmp_path / "manifest.csv").write_text("traces,reference,start_s\na.npz,a.csv,16\n")
    page = checked_report(write_report(run_here(tmp_path / "manifest.csv", tmp_path / "study")))
    assert drawn["timeline"][-1].span_s == pytest.approx((16, 32))
    assert 16 <= drawn["close_up"][2][0] <= 22
    assert "The reference gives no usable window" in page.text


@pytest.fixture
def late_reference(tmp_path):
    """Runs a study whose PPG was started 12 s late, with the given `reference_offset_s`."""
    heart = simulated_heart(duration_s=80, rate_bpm=70, variability_pct=8, seed=2)
    time_s, ppg_s = np.arange(0, 60, 1 / 30), np.arange(0, 60, 0.01)
    noise = np.random.default_rng(0).normal(0, 0.03, (len(time_s), 4, 3))
    traces = SKIN * (1 - 0.005 * PULSE_BY_CHANNEL * heart.volume(time_s)[:, None, None]) + noise
    np.savez(tmp_path / "a.npz", time_s=time_s, traces=traces)
    samples = np.column_stack([ppg_s, heart.volume(ppg_s + 12)])
    np.savetxt(tmp_path / "a.csv", samples, delimiter=",", header="time_s,ppg", comments="")

    def run(offset):
        manifest = tmp_path / "manifest.csv"
        manifest.write_text(
            f"recording,traces,reference,reference_offset_s\na,a.npz,a.csv,{offset}\n"
        )
        return run_here(manifest, tmp_path / "study")

    return run


def test_a_late_reference_is_reported_as_a_clock_offset_and_not_as_method_error(late_reference):
    text = checked_report(write_report(late_reference(0))).text
    assert "clock may differ from the video's in 1 recording" in text
    assert "wrong by" not in text
    assert "aligned" not in text


def test_variability_is_shown_only_where_it_is_reliable(late_reference, phased):
    study = late_reference(12)
    write_report(study)
    (row,) = open_results(study).to_arrow("variability").to_pylist()
    text = Page(study / "report" / "recordings" / "a.html").text
    of_video = "{sdnn_ms:.1f} [{sdnn_low_ms:.1f}, {sdnn_high_ms:.1f}]".format(**row)
    assert f"SDNN (ms) {of_video} {row['reference_sdnn_ms']:.1f}" in text
    assert "LF power" not in text
    assert "SDNN" not in Page(phased.parent / "recordings" / "blank.html").text


def test_breathing_is_labelled_as_untested_on_real_video():
    row = defaultdict(lambda: None, breathing_bpm=14.0, has_breathing=True)
    (heading,) = variability_tables.of_cohort([row])["Metric"]
    assert "not validated on video" in heading


def test_an_aligned_reference_is_overlaid_as_scored_and_marked(late_reference, drawn, tmp_path):
    study = late_reference("auto")
    assert "bpm MAE, fused, aligned" in checked_report(write_report(study)).text
    (offset_s,) = open_results(study).to_arrow("metrics")["reference_offset_s"].to_pylist()
    overlay, in_file = (
        drawn["close_up"][3],
        np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1),
    )
    assert offset_s == pytest.approx(12, abs=0.3)
    assert (
        np.corrcoef(np.interp(overlay.time_s - offset_s, *in_file.T), overlay.values)[0, 1] > 0.95
    )
    assert "reference PPG" in svg_text(study / "report" / "recordings" / "a-regions.svg")
    assert "Aligned recordings" in compare(study).render("latex", "accuracy")

    (tmp_path / "a.csv").unlink()
    write_report(study)
    assert "can no longer be read" in Page(study / "report" / "recordings" / "a.html").text


@pytest.mark.parametrize(("protocol", "departs"), [("pulsemill", True), ("published", False)])
def test_a_papers_method_shows_its_picture_and_says_if_it_departs(tmp_path, protocol, departs):
    traces, _ = known_traces(duration_s=14)
    np.savez(tmp_path / "a.npz", time_s=traces.time_s, traces=traces.values)
    (tmp_path / "a_events.csv").write_text("start_s,end_s,phase\n12,14,exclude\n")
    study = run_here(tmp_path, tmp_path / "study", methods="sparseppg", protocol=protocol)
    text = checked_report(write_report(study)).text
    assert ("For sparseppg, the options or regions were not those published" in text) == departs
    (page,) = map(Page, study.glob("report/recordings/*.html"))
    assert any("sparseppg" in link for link in page.links)
    assert "from 0 to 12 s" in page.text


@pytest.mark.parametrize("method", [name for name in BUILT_IN if name != "fused"])
def test_each_published_method_is_in_the_reference_list(method):
    assert cited_works([get_method(method).citation])
