"""One study of a known session, with a row for each way of cutting, marking and aligning it."""

import shutil

import numpy as np
import pytest

import pulsemill
from tests.support import sessions
from tests.support.sessions import EVENTS, counted_bpm, session_beats_s, write_finger
from tests.support.studies import command, computed, rows, run

BEATS_S = session_beats_s()
METHODS = "pos,green"
MANIFEST = """recording,traces,start_s,end_s,events_file,reference,reference_offset_s,codec
whole,a.npz,,,events.csv,finger.csv,,mine
marked,a.npz,,,marked.csv,finger.csv,,
task,a.npz,0:35,0:58,events.csv,finger.csv,,
overlong,a.npz,70,120,,,,
beyond,a.npz,200,,,,,
hidden,hidden.npz,20,60,,,,
late,a.npz,,,,late.csv,,
aligned,a.npz,,,,late.csv,auto,
stranger,a.npz,,,,stranger.csv,auto,
unseen,hidden.npz,32,55,,,,
brief,a.npz,,,,brief.csv,,
bad events,a.npz,,,bad.csv,finger.csv,,
bad reference,a.npz,,,events.csv,bad.csv,,
both bad,a.npz,,,bad.csv,lost.csv,,
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("session")
    sessions.write_session(folder / "a.npz", BEATS_S)
    sessions.write_session(folder / "hidden.npz", BEATS_S, unseen_s=(30, 60))
    write_finger(folder / "finger.csv", BEATS_S)
    write_finger(folder / "late.csv", BEATS_S, late_s=12)
    write_finger(folder / "stranger.csv", session_beats_s(seed=1, rates_bpm=(74, 74, 74)))
    write_finger(folder / "brief.csv", BEATS_S, duration_s=25)
    (folder / "events.csv").write_text(EVENTS)
    (folder / "marked.csv").write_text(EVENTS + "25,65,exclude: talking\n2:00,3:00,debrief\n")
    (folder / "bad.csv").write_text("start_s,phase\nsoon,rest\n")
    (folder / "manifest.csv").write_text(MANIFEST)
    run(folder / "manifest.csv", folder / "study", methods=METHODS)
    assert len(list((folder / "study" / "traces").glob("*.zarr"))) == 2
    return folder


@pytest.fixture
def ask(folder):
    def ask(columns, table, recording, more=""):
        by_method = "" if table in ("recordings", "warnings", "failures") else "AND method = 'pos'"
        where = f"WHERE recording = '{recording}' {by_method} {more}"
        return rows(folder / "study", f"SELECT {columns} FROM {table} {where}")

    return ask


def test_phases_have_the_counted_rates(ask):
    columns = "phase, start_s, end_s, hr_bpm, reference_bpm, reliable_share"
    found = ask(columns, "phases", "whole", "ORDER BY start_s")
    assert [row[:3] for row in found] == [
        ("rest", 0, 30),
        ("task", 30, 60),
        ("recovery", 60, pytest.approx(90)),
    ]
    for _, start_s, end_s, hr_bpm, reference_bpm, reliable_share in found:
        true_bpm = counted_bpm(BEATS_S, start_s, end_s)
        assert hr_bpm == pytest.approx(true_bpm, abs=1.5)
        assert reference_bpm == pytest.approx(true_bpm, abs=0.5)
        # The spectrum of a window across a step of 28 bpm has no clear peak.
        centred = f"AND start_s + 5 BETWEEN {start_s} AND {end_s}"
        ((unreliable_s,),) = ask("count(*) FILTER (NOT reliable)", "rates", "whole", centred)
        assert unreliable_s < 6
        assert reliable_share == pytest.approx(1 - unreliable_s / 30, abs=0.04)


def test_each_phase_has_its_own_variability(ask):
    columns = "start_s, end_s, beats, reference_sdnn_ms, mean_interval_ms"
    for start_s, end_s, beats, sdnn_ms, mean_ms in ask(columns, "phases", "whole"):
        true_ms = 1000 * np.diff(BEATS_S[(start_s < BEATS_S) & (end_s > BEATS_S)])
        assert beats == pytest.approx(len(true_ms), abs=3)
        assert mean_ms == pytest.approx(true_ms.mean(), rel=0.02)
        assert sdnn_ms == pytest.approx(true_ms.std(), rel=0.3)


def test_an_excluded_stretch_is_left_out_of_every_table(ask):
    assert ask("start_s, end_s, reason", "exclusions", "marked") == [(25, 65, "exclude: talking")]
    assert not ask("1", "rates", "marked", "AND end_s > 25 AND start_s < 65")
    assert not ask("1", "beats", "marked", "AND time_s > 25 AND time_s - interval_ms / 1000 < 65")
    ((windows, hr_bpm),) = ask("windows, hr_bpm", "metrics", "marked")
    assert (windows, hr_bpm) == (32, pytest.approx(68, abs=1.5))
    assert ask("mean_interval_ms", "variability", "marked") == [(pytest.approx(882, abs=20),)]
    columns = "phase, excluded_s, hr_bpm IS NULL, reference_bpm IS NULL"
    assert ask(columns, "phases", "marked", "ORDER BY start_s") == [
        ("rest", 5, False, False),
        ("task", 30, True, True),
        ("recovery", 5, False, False),
    ]


def test_a_stretch_stays_on_the_videos_clock(ask, folder):
    assert ask("min(start_s), max(end_s)", "rates", "task") == [(35, 58)]
    assert ask("phase, start_s, end_s", "phases", "task") == [("task", 35, 58)]
    ((hr_bpm, mae_bpm, snr_db),) = ask("hr_bpm, mae_bpm, snr_db", "metrics", "task")
    assert hr_bpm == pytest.approx(counted_bpm(BEATS_S, 35, 58), abs=1)
    assert mae_bpm < 1
    assert snr_db > 3
    columns = "start_s, end_s, frames, duration_s, face_coverage"
    assert ask(columns, "recordings", "hidden") == [(20, 60, 1200, 40, 0.25)]
    time_s = pulsemill.open_results(folder / "study").waveform("task")["time_s"].to_numpy()
    assert time_s[[0, -1]] == pytest.approx([35, 58], abs=0.05)
    alone = pulsemill.estimate(folder / "a.npz", "pos", start_s="0:35", end_s=58)
    in_study = ask("hr_bpm", "rates", "task", "ORDER BY start_s")
    assert alone["hr_bpm"].to_pylist() == [hr_bpm for (hr_bpm,) in in_study]


def test_a_late_reference_is_detected_and_auto_aligns_it_for_every_method(ask, folder):
    columns = "mae_bpm, aligned, reference_offset_s, clock_offset_s"
    ((late_bpm, *late),), ((aligned_bpm, *_),) = (
        ask(columns, "metrics", name) for name in ("late", "aligned")
    )
    assert late == [False, 0, pytest.approx(12, abs=0.3)]
    assert late_bpm > 5 > 1.5 > aligned_bpm
    sql = "SELECT DISTINCT recording, reference_offset_s FROM metrics WHERE aligned"
    assert rows(folder / "study", sql) == [("aligned", pytest.approx(12, abs=0.3))]
    assert rows(folder / "study", "SELECT aligned_recordings FROM summary") == [(1,), (1,)]
    assert ask("aligned, reference_offset_s", "metrics", "stranger") == [(False, 0)]


def test_each_warning_is_given_once(folder):
    expected = [
        ("brief", "reference", "a rate in only 16 of 81 windows"),
        ("late", "clock", "with reference_offset_s 1"),
        ("marked", "events", "'debrief' (row 6, 120 to 180 s)"),
        ("overlong", "video", "end_s is 120 s, but the video ends at 90.0 s"),
        ("stranger", "clock", "Nothing was shifted"),
    ]
    sql = "SELECT recording, about, warning, warnings FROM warnings JOIN recordings"
    found = rows(folder / "study", f"{sql} USING (recording) ORDER BY ALL")
    assert [row[:2] for row in found] == [row[:2] for row in expected]
    for (*_, warning, joined), (*_, part) in zip(found, expected, strict=True):
        assert part in warning == joined


def test_a_bad_reference_or_events_file_leaves_the_other_results(ask):
    assert "the video ends at 90.0 s" in ask("reason", "failures", "beyond")[0][0]
    assert ask("reason", "failures", "bad events")[0][0].startswith("bad.csv: row 2")
    kept = {"bad events": (81, 0), "bad reference": (0, 3), "both bad": (0, 0)}
    for name, (scored, phases) in kept.items():
        assert ask("windows, scored_windows", "metrics", name) == [
            (81, pytest.approx(scored, abs=2))
        ]
        assert len(ask("1", "phases", name)) == phases


def test_a_covariate_keeps_a_name_that_the_table_has_gained(ask):
    assert ask("codec, pulsemill_codec", "recordings", "whole") == [("mine", None)]


def test_an_idle_rerun_and_status_repeat_the_warnings(folder):
    study = folder / "study"
    rerun = command("run", folder / "manifest.csv", "--out", study, "--methods", METHODS)
    for told in (rerun.stderr, command("status", study).stdout):
        assert "Recordings with no reliable window: 1 with green, 1 with pos" in told
        assert "Warning: late: The reference's clock is off" in told


def test_editing_events_only_scores_again(folder, tmp_path):
    folder = shutil.copytree(folder, tmp_path / "copy")
    (folder / "marked.csv").write_text("start_s,phase\n0,everything\n")
    arguments = (folder / "manifest.csv", folder / "study")
    planned = run(*arguments, methods=METHODS, dry_run=True).planned
    assert {(work.recording, work.why) for work in planned if work.recording} == {
        ("marked", "its events changed")
    }
    assert computed(run(*arguments, methods=METHODS)) == (0, 0, 2)
    sql = "SELECT DISTINCT phase FROM phases WHERE recording = 'marked'"
    assert rows(folder / "study", sql) == [("everything",)]
