import json

import numpy as np
import pytest
from typer.testing import CliRunner

from pulsemill.cli import app
from schemas.errors import InputError, UsageError
from tests.support.recorder_files import write_edf
from tests.support.reference_files import UNIX_S, intervals, sampled, write
from tests.support.videos import numbered, write_video

T, PPG = sampled("ppg", 50)
FRAMES_S = np.arange(900) / 30


def run(*arguments):
    return CliRunner().invoke(app, ["inspect", *map(str, arguments)])


def facts(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


def test_a_reference_with_what_was_chosen_and_what_else_it_holds(tmp_path):
    signals = {"Pleth": (1.0 * (T > 1), 50), "ECG": (sampled("ecg", 200)[1], 200), "Resp": (T, 50)}
    path = write_edf(tmp_path / "a.edf", signals, [(3, 1, "go")], start=UNIX_S)

    shown = run(path, "--plot", tmp_path / "a.png").stdout

    for said in (
        *("an EDF or BDF file", "channel 'ECG', as an ECG", "200 values a second", "'go' (1)"),
        *("30.0 s, from 2023-11-14 22:13:20.250", "'Pleth' shows no pulse", "not the heart"),
    ):
        assert said in shown
    assert facts(path)["hr_bpm"] == pytest.approx(75, abs=1)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_refused_file_still_shows_its_columns_and_an_option_settles_it(tmp_path):
    path = write(tmp_path / "r.csv", "time,ppg1,ppg2", T, PPG, np.sin(4 * np.pi * T))
    refused = run(path)
    assert isinstance(refused.exception, InputError)
    assert "gives 120 bpm" in refused.stdout
    assert facts(path, "--column", "ppg2")["hr_bpm"] == pytest.approx(120, abs=0.1)


def test_a_reference_on_its_videos_clock(tmp_path):
    traces = write(
        tmp_path / "t.csv", "time_s,red,green,blue", UNIX_S + FRAMES_S, *[90 + FRAMES_S] * 3
    )
    beat_s, interval_s = intervals()
    path = write(tmp_path / "r.csv", "time,ibi", UNIX_S + 10 + beat_s, interval_s)
    shown = run(path, "--video", traces, "--plot", tmp_path / "r.svg").stdout
    assert "on the video's Unix clock; it covers 10." in shown
    assert facts(traces)["type"] == "traces"


def test_a_video_and_the_timestamps_that_are_paired_with_it(tmp_path):
    write_video(tmp_path / "take.mp4", numbered(40))
    times = write(tmp_path / "take_times.csv", "frame,time", range(40), 1e3 * (UNIX_S + T[:80:2]))
    for path, found_as in ((tmp_path / "take.mp4", "video"), (times, "timestamps")):
        found = facts(path)
        assert (found["type"], found["frames"]) == (found_as, 40)
        assert (found["fps"], found["origin_s"]) == pytest.approx((25, UNIX_S), abs=0.01)
    assert isinstance(run(tmp_path / "take.mp4", "--hz", 5).exception, UsageError)


def test_bare_times_are_frames_or_beats_by_their_rate(tmp_path):
    assert facts(write(tmp_path / "a.txt", "", FRAMES_S))["type"] == "timestamps"
    assert facts(write(tmp_path / "b.txt", "", intervals()[0]))["kind"] == "intervals"


def test_a_datasets_file_and_a_labs_own_of_the_same_name(tmp_path):
    (tmp_path / "subject1").mkdir()
    path, ppg = tmp_path / "subject1" / "ground_truth.txt", sampled("ppg", 30)[1]
    np.savetxt(path, [ppg, 75 + 0 * ppg, FRAMES_S])
    assert "ubfc-rppg-2" in facts(path)["format"]
    assert facts(write(path, "time,ppg", T, PPG))["format"] == "a table"


def test_an_events_file_shows_its_columns_and_everybodys_phases(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "subject,time,marker,rt\ns01,0,rest,1\ns01,30,task,2\ns01,60,end,1\ns02,0,task,2\ns02,30,end,1"
    )
    shown = run(path, "--plot", tmp_path / "a.svg").stdout
    assert "start from 'time'" in shown
    assert "A rest (in 1 of 2), B task" in shown
    assert "A" * 30 + "B" * 30 in shown
    assert "s02        " + "B" * 30 + "\n" in shown
    assert b"<svg" in (tmp_path / "a.svg").read_bytes()


def test_a_study_shows_each_recordings_phases_and_the_settings_that_it_lacks(tmp_path):
    for name in ("a", "b", "c"):
        write(tmp_path / f"{name}.csv", "time_s,red,green,blue", FRAMES_S, *[100 + FRAMES_S] * 3)
    (tmp_path / "a_events.csv").write_text("start,phase\n0,rest\n10,task\n40,late")
    (tmp_path / "b_events.csv").write_text("start,task,label\n0,x,rest\n20,x,task\n25,y,task")

    refused = run(tmp_path)

    assert "A" * 20 + "B" * 40 in refused.stdout
    assert "Events lie outside the video" in refused.stdout
    assert '[events]\nstart = "start"' in str(refused.exception)
    (tmp_path / "b_events.csv").write_text("start,task,phase\n0,x,rest\n20,y,task")
    (tmp_path / "study.toml").write_text("[events]\noffset_s = 2")
    timelines = facts(tmp_path / "study.toml")["timelines"]
    starts_s = [[event["start_s"] for event in own["events"]] for own in timelines]
    assert starts_s == [[2, 12], [2, 22], []]
    assert not (tmp_path / "study").exists()


def test_a_file_named_beat_times_is_a_reference(tmp_path):
    beats_s, _ = intervals()
    path = write(tmp_path / "beat_times.txt", "", beats_s, "N" * len(beats_s), separator=" ")
    assert facts(path)["kind"] == "intervals"
