"""Events files as people write them, each read as the same known phases."""

import datetime
import math
import uuid

import edfio
import numpy as np
import openpyxl
import pytest

from rppg.reference import VideoClock
from schemas.errors import InputError
from schemas.recording import EventsOwner
from transforms.inputs.events.events_file import read_events, timeline_of

PHASES = [("rest", 0, 60), ("task", 60, 180), ("recovery", 180, 300)]
# 12:05 UTC, which is 14:05 in Berlin.
FILMED_S = datetime.datetime(2024, 6, 3, 12, 5, tzinfo=datetime.UTC).timestamp()
OWNER = EventsOwner(recording="site/s07.mp4", file_name="s07.mp4", subject="007")


def table(header, *times, names=("rest", "task", "recovery")):
    return "\n".join([header, *(f"{own},{name}" for own, name in zip(times, names, strict=True))])


def between(*edges, header="start,end,phase"):
    return table(header, *(f"{edges[at]},{edges[at + 1]}" for at in range(3)))


FORMS = {
    "seconds": between(0, 60, 180, 300, header="start_s,end_s,phase"),
    "bids": table("onset,duration,trial_type", "0,60", "60,120", "180,n/a").replace(",", "\t"),
    "mm:ss": between("0:00", "1:00", "03:00", "5:00"),
    "h:mm:ss": between("00:00:00", "00:01:00", "0:03:00.0", "00:05:00"),
    "mixed": between(0, "1:00", "3 min", "4m60s"),
    "minutes": between(0, 1, 3, 5, header="Start (min),End (min),Condition"),
    "milliseconds": between(0, 60_000, 180_000, 300_000, header="start_ms,stop_ms,label"),
    "decimal commas": "Start time;End time;Phase\n0,0;60,0;rest\n60,0;180;task\n180;300;recovery",
    "starts only": table("time,event", 0, 60, 180),
    "impulses": table("onset,duration,trial_type", "0,0", "60,0", "180,0"),
    "paired markers": "time,marker\n0,rest_start\n60,rest_end\n60,start task\n180,task end\n"
    "180,recovery\n300,end",
    "out of order": "start_s,phase\n180,recovery\n0,rest\n60,task",
    "unix": between(*(int(FILMED_S + at) for at in (0, 60, 180, 300))),
    "unix ms": between(*(int(1000 * (FILMED_S + at)) for at in (0, 60, 180, 300))),
    "iso": between(*(f"2024-06-03T14:{minute:02}:00+02:00" for minute in (5, 6, 8, 10))),
    "spreadsheet dates": between(*(45446 + (725 + at) / 1440 for at in (0, 1, 3, 5))),
    "utc": between("12:05:00", "12:06:00", "12:08:00", "12:10:00"),
    "by recording": "recording,start_s,phase\ns08,5,other\nsite/s07,0,rest\nS07.mp4,60,task\n"
    "site/s07.mp4,180,recovery\ns08,oops,other",
    "by subject": "subject,start_s,phase\nall,0,rest\n7,60,task\n8,70,task\nsub-007,180,recovery",
}
ANCHORED = {
    "times of day": between("14:05:00", "14:06:00", "14:08:00", "14:10:00") + "\n14:05:00,,",
    "hh:mm": between("14:05", "14:06", "14:08", "14:10") + "\n14:05,,",
    "hh:mm beside seconds": between("14:05", "14:06", "14:08", "14:10") + "\n14:05:00,,",
    "am and pm": between("11:59 AM", "12:00 PM", "12:02 PM", "12:04 PM") + "\n11:59 AM,,",
    "midnight": between("23:59:00", "00:00:00", "00:02:00", "00:04:00") + "\n23:59:00,,",
    "a program's clock": between(812.5, 872.5, 992.5, 1112.5) + "\n812.5,,",
    "stopwatch": between("0:12", "1:12", "3:12", "5:12") + "\n0:12,,",
}


@pytest.fixture
def read(tmp_path):
    def read(content, origin_s=None, span_s=(0, math.inf), duration_s=300, name="events.csv"):
        if content is not None:
            (tmp_path / name).write_text(content)
        clock = VideoClock(np.arange(duration_s * 10) / 10, origin_s)
        events, assumed = read_events(str(tmp_path / name), uuid.uuid4().hex, OWNER, clock, 0.0)
        timeline, faults = timeline_of(events, duration_s, span_s)
        return list(timeline.phases), list(timeline.exclusions), " ".join(assumed + faults)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_each_notation_gives_the_same_phases(read, form):
    assert read(FORMS[form], FILMED_S) == (PHASES, [], "")


@pytest.mark.parametrize("form", ANCHORED)
def test_a_row_for_the_first_frame_serves_any_clock(read, form):
    assert read(ANCHORED[form] + "video start") == (PHASES, [], "")


@pytest.mark.parametrize("written", ["14:{:02}:00", "14:{:02}", "2024-06-03 14:{:02}:00"])
def test_a_time_zone_is_found_and_reported(read, written):
    phases, _, told = read(between(*map(written.format, (5, 6, 8, 10))), FILMED_S)
    assert phases == PHASES
    assert "UTC+2" in told


def test_a_time_zone_is_not_guessed_among_several(read):
    with pytest.raises(InputError, match=r"UTC\+1, UTC\+2"):
        read("start,phase\n14:05:00,rest", FILMED_S, duration_s=4000)


def test_times_in_a_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Start", "End", "Phase"])
    for name, *times_s in PHASES:
        book.active.append([*(datetime.time(minute=at_s // 60) for at_s in times_s), name])
    book.save(tmp_path / "events.xlsx")
    assert read(None, name="events.xlsx") == (PHASES, [], "")


@pytest.mark.parametrize("label", ["exclude", "Excluded: talking", "BAD_motion", "artefact"])
def test_an_exclusion_does_not_end_a_phase(read, label):
    content = table("start,end,phase", "0,", "60,", "180,") + f"\n1:10,1:20,{label}"
    assert read(content) == (PHASES, [(label, 70, 80)], "")


def test_a_column_decides_over_the_names_of_conditions(read):
    content = "start,end,phase,exclude\n0,9,excluded,\n9,20,bad_news,no\n12,14,cough,x"
    assert read(content) == ([("excluded", 0, 9), ("bad_news", 9, 20)], [("cough", 12, 14)], "")


def test_a_short_exclusion_late_in_a_video_is_minutes_and_seconds(read):
    content = "start,end,phase\n14:05,14:10,exclude"
    assert read(content, duration_s=1200)[1] == [("exclude", 845, 850)]


def test_events_are_cut_to_the_rows_stretch_without_complaint(read):
    assert read(FORMS["seconds"], span_s=(30, 100)) == (
        [("rest", 30, 60), ("task", 60, 100)],
        [],
        "",
    )


def test_events_that_cannot_be_used_are_named(read):
    phases, _, told = read(FORMS["seconds"] + "\n20,20,exclude\n30,40,", duration_s=150)
    assert phases == [("rest", 0, 60), ("task", 60, 150)]
    assert "outside the video, which lasts 150.0 s: 'recovery' (row 4, 180 to 300 s)" in told
    assert "beyond the video, which lasts 150.0 s: 'task' (row 3, 60 to 180 s)" in told
    assert "without a length were passed over: 'exclude' (row 5" in told
    assert "without a name were passed over: '' (row 6" in told


def test_a_guessed_code_page_is_reported(read, tmp_path):
    (tmp_path / "events.csv").write_bytes("start,phase\n0,récupération\xa01".encode("cp1252"))
    phases, _, told = read(None)
    assert phases == [("récupération 1", 0, 300)]
    assert "code page cp1252" in told


@pytest.mark.parametrize(
    ("column", "recording", "file_name", "expected"),
    [
        ("recording", "1", "00002.mts", ["first"]),
        ("recording", "parent", "2.mp4", ["second"]),
        ("subject", "sub-02/sub-02_1.mp4", "sub-02_1.mp4", ["second"]),
        ("subject", "01/rest.mp4", "rest.mp4", ["first"]),
        ("subject", "2_1.mp4", "2_1.mp4", []),
    ],
)
def test_each_recording_gets_only_its_own_rows(tmp_path, column, recording, file_name, expected):
    (path := tmp_path / "events.csv").write_text(f"{column},start,phase\n1,0,first\n2,0,second")
    owner = EventsOwner(recording=recording, file_name=file_name, subject=None)
    events, _ = read_events(str(path), "", owner, VideoClock(np.arange(9.0)), 0)
    assert [event.label for event in events] == expected


def test_a_recording_without_rows_gets_a_warning(read):
    assert "no row for this recording" in read("subject,start_s,phase\n8,0,rest")[2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("when,what\n0,rest", "Times are in 'when'. Names are in 'what'"),
        ("when,size\n0,3", "needs the columns start_s, end_s and phase"),
        ("start,end,phase\n0,soon,rest", "row 2, column 'end': 'soon' is no time"),
        ("start,end,phase\n0,#REF!,rest", "is no time"),
        ("start,end,phase\n0,1:75,rest", "is no time"),
        ("start,end,phase\n0,5,rest\n,9,task", "row 3.*needs a start"),
        ("start,end,phase\n60,30,rest", "before it starts"),
        ("start,phase,exclude\n0,rest,maybe", "neither true nor false"),
        ("subject,start,phase\n7,0,rest\n,60,task", "row 3 names no recording or subject"),
        (between("00:00:00", "01:00:00", "03:00:00", "05:00:00"), "turned 1:30 into 01:30:00"),
        (between("14:05:10", "14:06:00", "14:08:00", "14:10:00"), "Add a row 'video_start'"),
        (between("14:05", "14:06", "14:08", "14:10"), "Add a row 'video_start'"),
        (FORMS["unix"], "the video has none"),
        (between(0, 60, "2:05 PM", "2:10 PM"), "mixes clock times"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"events\.csv: .*{message}"):
        read(content)


def test_an_edfs_annotations_move_with_its_signals(tmp_path):
    marks = [edfio.EdfAnnotation(start_s + 12, None, name) for name, start_s, _ in PHASES]
    marks.append(edfio.EdfAnnotation(82, 10, "BAD_cough"))
    signal = edfio.EdfSignal(np.arange(320.0), 1, label="ECG")
    edfio.Edf([signal], annotations=marks).write(path := tmp_path / "session.edf")
    events, _ = read_events(str(path), "", OWNER, VideoClock(np.arange(300.0)), offset_s=-12)
    timeline, faults = timeline_of(events, 300, (0, math.inf))
    assert (list(timeline.phases), faults) == (PHASES, [])
    assert timeline.exclusions == (("BAD_cough", 70, 80),)
