"""The logs of annotation and experiment programs, laid out as those programs write them."""

import io
import json
import tomllib
import zipfile

import edfio
import numpy as np
import pytest

from schemas.errors import InputError
from schemas.recording import EventsOwner
from tests.support.event_logs import Read, read_log
from tests.support.recorder_files import write_xdf, xdf_stream

PHASES = [("rest", 5, 30), ("speech", 50, 70)]


def tabbed(text):
    return text.replace("|", "\t")


def elan(tiers, origin_ms=0):
    slots, body = [], []
    for tier, entries in tiers.items():
        body.append(f'<TIER TIER_ID="{tier}">')
        for label, *times_s in entries:
            at = len(slots)
            slots += [
                f'<TIME_SLOT TIME_SLOT_ID="ts{at + end}" TIME_VALUE="{1000 * own - origin_ms}"/>'
                for end, own in enumerate(times_s)
            ]
            body.append(
                f'<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="a{at}" TIME_SLOT_REF1="ts{at}" '
                f'TIME_SLOT_REF2="ts{at + 1}"><ANNOTATION_VALUE>{label}</ANNOTATION_VALUE>'
                "</ALIGNABLE_ANNOTATION></ANNOTATION>"
            )
        body.append("</TIER>")
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<ANNOTATION_DOCUMENT><HEADER><MEDIA_DESCRIPTOR '
        f'TIME_ORIGIN="{origin_ms}"/></HEADER><TIME_ORDER>{"".join(slots)}</TIME_ORDER>'
        f"{''.join(body)}</ANNOTATION_DOCUMENT>"
    )


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


DATAVYU = (
    "#4\ntrial (MATRIX,true,)-phase|NOMINAL,note|NOMINAL\n00:00:05:000,00:00:30:000,(rest,)\n"
    "00:00:50:000,00:01:10:000,(speech,<note>)\n"
)
BORIS_HEADER = (
    "Observation id,Observation date,Description,Media file,Total length,FPS,Start time,Subject,"
    "Behavior,Behavior type,Start (s),Stop (s),Duration (s),Comment start\n"
)


def boris_row(observation, subject, behavior, start_s, stop_s):
    kind = "STATE" if stop_s > start_s else "POINT"
    return (
        f"{observation},2021-12-06 13:26:24,first visit,T:/lab/{observation}.mp4,90.0,29.97,"
        f"2000-01-01T00:00:00,{subject},{behavior},{kind},{start_s:.3f},{stop_s:.3f},NA,\n"
    )


LOGS = {
    "boris aggregated.csv": BORIS_HEADER
    + "".join(boris_row("s01", "No focal subject", *phase) for phase in PHASES)
    + boris_row("s02", "No focal subject", "other", 1, 80),
    "boris tabular.tsv": tabbed(
        "Observation id|obs 1|||\n\nMedia file(s)\n\nPlayer #1|s01.mp4\n\nDescription|first visit\n"
        "\nTime offset (s)|0.0\nindependent variables\nvariable|value\n\n"
        "Time|Media file path|Total length|FPS|Subject|Behavior|Behavioral category|Comment|"
        "Status\n"
        "5.000|s01.mp4|90|25|s01|rest|||START\n9.000|s01.mp4|90|25|mother|rest|||START\n"
        "20.000|s01.mp4|90|25|mother|rest|||STOP\n30.000|s01.mp4|90|25|s01|rest|||STOP\n"
        "50.000|s01.mp4|90|25|s01|speech|||START\n70.000|s01.mp4|90|25|s01|speech|||STOP\n"
    ),
    "boris 8 tabular.csv": "Observation id,Description,Time offset (s),Subject,Behavior,"
    "Behavior type,Time,Media file name,Image index\n"
    + "".join(
        f"o1,visit,0,,{name},{edge},{time_s}.000,E:/lab/s01.mp4,{25 * time_s}\n"
        for name, *times_s in PHASES
        for edge, time_s in zip(("START", "STOP"), times_s, strict=True)
    ),
    "elan.eaf": elan({"default": [], "what": PHASES}),
    "elan with a media offset.eaf": elan({"what": PHASES}, origin_ms=2000),
    "elan export.txt": tabbed(
        "what||00:00:05.000|5.0|00:00:30.000|30.0|00:00:25.000|25.0|rest\n"
        "what||00:00:50.000|50.0|00:01:10.000|70.0|00:00:20.000|20.0|speech\n"
    ),
    "elan export in ms.txt": tabbed("what|AB|5000|30000|rest\nwhat|AB|50000|70000|speech\n"),
    "elan columns.txt": tabbed(
        "Begin Time - hh:mm:ss.ms|Begin Time - ss.msec|End Time - hh:mm:ss.ms|End Time - ss.msec|"
        "Duration - ss.msec|phase\n00:00:05.000|5.0|00:00:30.000|30.0|25.0|rest\n"
        "00:00:50.000|50.0|00:01:10.000|70.0|20.0|speech\n"
    ),
    "short.TextGrid": (
        'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n90\n<exists>\n1\n'
        '"IntervalTier"\n"Mary"\n0\n90\n4\n0\n5\n""\n5\n30\n"rest"\n30\n50\n""\n50\n70\n"speech"\n'
    ).encode("utf-16"),
    "audacity.txt": tabbed(
        "5.000000|30.000000|rest\n\\|100.000000|900.000000\n50.000000|70.000000|speech\n"
    ),
    "audacity with commas.txt": tabbed("5,000000|30,000000|rest\n50,000000|70,000000|speech\n"),
    "datavyu.opf": zipped(db=DATAVYU, project=""),
    "datavyu as text.csv": DATAVYU,
    "datavyu export.csv": "trial.ordinal,trial.onset,trial.offset,trial.code01,\n"
    '1,5000,30000,"rest",\n2,50000,70000,"speech",\n',
    "bids.tsv": tabbed("onset|duration|event_type\n5|25|rest\n50|20|speech\n"),
}


@pytest.mark.parametrize("name", LOGS)
def test_each_format_is_read_as_it_comes(tmp_path, name):
    assert read_log(tmp_path / name, LOGS[name]) == Read(PHASES)


def test_a_boris_point_event_is_an_instant_and_ends_no_phase(tmp_path):
    content = "Time,Media file path,Subject,Behavior,Status\n" + "".join(
        f"{row},s01.mp4,,{rest}\n"
        for row, rest in ((5, "rest,START"), (9, "sneeze,POINT"), (30, "rest,STOP"))
    )
    assert read_log(tmp_path / "a.csv", content) == Read([PHASES[0]], instants=(("sneeze", 9),))


def test_a_boris_export_of_another_video_is_reported(tmp_path):
    content = BORIS_HEADER + boris_row("s02", "", "rest", 5, 30)
    assert "does not name this recording but 's02.mp4'" in read_log(tmp_path / "a.csv", content)[1]


def test_a_sheet_with_a_row_for_each_subject_and_a_column_for_each_phase(tmp_path):
    content = (
        "subject,condition,age,video_start,Baseline,Stress,Recovery,End\n"
        "s01,control,31,12:32:00,12:32:05,12:33:00,12:32:30,12:33:25\n"
        "s02,stress,45,12:54:00,12:54:50,12:55:50,,12:57:55\n"
    )
    expected = [("Baseline", 5, 30), ("Recovery", 30, 60), ("Stress", 60, 85)]
    assert read_log(tmp_path / "a.csv", content, name="all") == Read(expected)
    paired = "subject,rest_start,rest_end,speech_start,speech_end\ns01,0:05,0:30,0:50,1:10"
    assert read_log(tmp_path / "a.csv", paired).phases == PHASES


def test_the_columns_of_a_sheet_of_plain_numbers_are_listed(tmp_path):
    read = read_log(tmp_path / "a.csv", "id,Rest (min),Task (min)\ns01,0,0.5\n")
    assert read.phases == [("Rest", 0, 30), ("Task", 30, 90)]
    assert "start of a phase: Rest (min), Task (min)" in read.warnings


def proposed_settings(path, content=None):
    """The settings that the refusal of a file tells the user to add."""
    with pytest.raises(InputError) as refusal:
        read_log(path, content)
    return tomllib.loads(str(refusal.value).partition("\n\n")[2])["events"]


def test_several_tiers_are_named_and_one_or_all_can_be_chosen(tmp_path):
    tiers = {"task": PHASES, "block": [("one", 0, 80)], "exclude": [("cough", 7, 9)]}
    path = tmp_path / "a.eaf"
    assert proposed_settings(path, elan(tiers)) == {"name": "task"}
    assert read_log(path, name="task") == Read(PHASES, exclusions=(("cough", 7, 9),))
    assert read_log(path, name="all").phases == [("one", 0, 80), *PHASES]
    with pytest.raises(InputError, match="Did you mean 'block'"):
        read_log(path, name="blocks")


def test_a_tier_called_phase_is_preferred_with_a_warning(tmp_path):
    read = read_log(tmp_path / "a.eaf", elan({"gaze": [("left", 1, 2)], "Phases": PHASES}))
    assert read.phases == PHASES
    assert "not from 'gaze'" in read.warnings


def test_a_dependent_elan_tier_has_the_times_of_its_parent(tmp_path):
    child = (
        '<TIER TIER_ID="mood"><ANNOTATION><REF_ANNOTATION ANNOTATION_ID="b" ANNOTATION_REF="a2">'
        "<ANNOTATION_VALUE>tense</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION></TIER></ANNOTATION_D"
    )
    content = elan({"what": PHASES}).replace("</ANNOTATION_D", child)
    assert read_log(tmp_path / "a.eaf", content, name="mood") == Read([("tense", 50, 70)])


def test_brainvision_markers_need_their_header_and_keep_a_pause(tmp_path):
    content = (
        "Brain Vision Data Exchange Marker File, Version 1.0\n\n[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0,20240101100000000000\nMk2=Stimulus,S  1,2501,1,0\n"
        "Mk3=Bad Interval,,5001,1000,0\nMk4=New Segment,,10001,1,0,20240101100030000000\n"
        "Mk5=Stimulus,S  2,17501,1,0\n"
    )
    with pytest.raises(InputError, match=r"needs a\.vhdr for the sampling rate"):
        read_log(tmp_path / "a.vmrk", content)
    (tmp_path / "a.vhdr").write_text("[Common Infos]\nSamplingInterval=2000\n")
    expected = Read([("S 1", 5, 45), ("S 2", 45, 90)], exclusions=(("BAD", 10, 12),))
    assert read_log(tmp_path / "a.vmrk") == expected
    # The video began 2 s after the EEG, by the clock.
    assert read_log(tmp_path / "a.vmrk", origin_s=1_704_103_202).phases[0] == ("S 1", 3, 43)


EPRIME = (
    "*** Header Start ***\nExperiment: stress\nSessionDate: 01-31-2024\nSubject: s01\n"
    "*** Header End ***\n"
    + "".join(
        f"\t\tLevel: 3\n\t\t*** LogFrame Start ***\n\t\tStim.OnsetDelay: 17\n"
        f"\t\tStim.OnsetTime: {1000 * start_s}\n\t\tStim.OffsetTime: {1000 * end_s}\n"
        f"\t\t*** LogFrame End ***\n\tLevel: 2\n\t*** LogFrame Start ***\n\tPart: {name}\n"
        "\t*** LogFrame End ***\n"
        for name, start_s, end_s in PHASES
    )
    + "Level: 1\n*** LogFrame Start ***\nRandomSeed: 5\n*** LogFrame End ***\n"
)
JSPSYCH = [
    {"trial_type": plugin, "trial_index": at, "time_elapsed": 1000 * end_s, "part": name}
    for at, (plugin, end_s, name) in enumerate(
        [("preload", 5, None), ("html", 30, "rest"), ("html", 50, None), ("audio", 70, "speech")]
    )
]
PROGRAMS = {
    "PsychoPy": "part,trials.thisN,intro.started,movie.started,movie.stopped,key.rt,participant,"
    "date,expName,psychopyVersion,\n,,0.5,,,,s01,2024_Jan_31,x,2023.1,\n"
    "rest,0,,5.0,30.0,0.4,s01,2024_Jan_31,x,2023.1,\n"
    "speech,1,,50.0,70.0,0.3,s01,2024_Jan_31,x,2023.1,\n",
    "E-Prime": EPRIME.encode("utf-16"),
    "jsPsych": json.dumps(JSPSYCH),
}


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_programs_log_is_read_with_the_lines_that_its_refusal_prints(tmp_path, program):
    with pytest.raises(InputError, match=f"is an? {program} log"):
        read_log(path := tmp_path / "log.txt", PROGRAMS[program])
    read = read_log(path, **proposed_settings(path))
    assert read.phases == PHASES
    assert "start of the experiment" in read.warnings


def test_an_opensesame_log_with_an_offset(tmp_path):
    content = (
        "datetime,duration,part,subject_nr,subject_parity,time_experiment,time_stimulus\n"
        "Wed Jan 31 14:05:09 2024,0,rest,s01,odd,500,17000\n"
        "Wed Jan 31 14:05:09 2024,0,speech,s01,odd,500,62000\n"
    )
    settings = proposed_settings(path := tmp_path / "subject-1.csv", content)
    assert settings == {"start": "time_stimulus", "name": "part", "unit": "ms"}
    expected = Read([("rest", 5, 50), ("speech", 50, 90)])
    assert read_log(path, **settings, offset_s=-12) == expected


@pytest.mark.parametrize(
    ("idle", "codes", "pulse_s"),
    [(65280, (65281, 65282), 0.02), (0, (1, 2), 0.02), (0, (1, 2), 40), (255, (1, 2), 0.02)],
)
def test_a_trigger_channels_idle_level_is_no_event(tmp_path, idle, codes, pulse_s):
    levels = np.full(8800, idle, np.int32)
    for first, code in zip((500, 4500), codes, strict=True):
        levels[first : first + round(100 * pulse_s)] = code
    edfio.Bdf([edfio.BdfSignal.from_digital(levels, 100, label="Status")]).write(tmp_path / "a.bdf")
    assert read_log(tmp_path / "a.bdf") == Read([("1", 5, 45), ("2", 45, 90)])


def test_one_marker_stream_of_several_can_be_named(tmp_path):
    path = write_xdf(
        tmp_path / "a.xdf",
        xdf_stream("Keys", "Markers", 0, [100, 110], ["a", "b"]),
        xdf_stream("Script", "Markers", 0, [105, 130], ["RestStart", "RestEnd"]),
    )
    assert read_log(path, name="Script") == Read([("Rest", 5, 30)])


def per_frame(labels, fps=30):
    return "frame,time,label\n" + "".join(
        f"{at},{at / fps:.4f},{label}\n" for at, label in enumerate(labels)
    )


def test_a_row_for_each_frame_is_merged_into_runs(tmp_path):
    labels = [""] * 150 + ["rest"] * 750 + [""] * 600 + ["speech"] * 600
    read = read_log(tmp_path / "a.csv", per_frame(labels))
    assert read.phases == PHASES
    assert "2,100 rows were merged into 2 events" in read.warnings


@pytest.mark.parametrize("idle", ["", "0", "255"])
def test_pulses_in_a_column_of_samples_last_until_the_next(tmp_path, idle):
    labels = [idle] * 2700
    labels[150:153], labels[1350] = ["1"] * 3, "2"
    assert read_log(tmp_path / "a.csv", per_frame(labels)).phases == [("1", 5, 45), ("2", 45, 90)]


def test_repeated_trials_are_not_merged(tmp_path):
    content = "time,marker\n" + "".join(f"{3 * at},tone\n" for at in range(30))
    assert len(read_log(tmp_path / "a.csv", content).phases) == 30


def test_too_many_events_are_refused_before_their_times_are_parsed(tmp_path):
    content = per_frame("ab" * 5001).replace("\n7777,", "\n7777,oops")
    with pytest.raises(InputError, match="has 10,002 events for one recording, and the limit is"):
        read_log(tmp_path / "a.csv", content, duration_s=400)


@pytest.mark.parametrize("name", ["a.eaf", "a.opf", "a.TextGrid", "a.json"])
def test_a_damaged_file_is_refused_by_name(tmp_path, name):
    content = {
        "a.eaf": LOGS["elan.eaf"][:-30],
        "a.opf": zipped(project=""),
        "a.TextGrid": 'File type = "ooTextFile"\nObject class = "TextGrid"\n',
        "a.json": PROGRAMS["jsPsych"][:-9],
    }[name]
    with pytest.raises(InputError, match=rf"{name}: is (damaged|no JSON)"):
        read_log(tmp_path / name, content)


def test_real_logs_of_experiment_programs(shared_data):
    folder = shared_data / "event-logs"
    read = read_log(path := folder / "psychopy.csv", duration_s=900, **proposed_settings(path))
    assert read.phases[0] == ("['usuario']", 23.187, 26.411)
    read = read_log(path := folder / "jspsych.csv", **proposed_settings(path))
    assert read.phases[0] == ("img/happy_face_1.jpg", 0.016, 0.319)
    assert len(read.phases) == 16


def test_real_files_of_annotation_programs(shared_data):
    folder = shared_data / "event-logs"
    assert read_log(folder / "audacity.txt").phases[1] == ("call", 0.77, 1.131)
    words = read_log(folder / "bobby_words.TextGrid", name="word").phases
    assert [word for word, _, _ in words] == ["BOBBY", "RIPPED", "THE", "LEDGER"]
    with pytest.raises(InputError, match=r"needs rest\.vhdr"):
        read_log(folder / "rest.vmrk")


def test_a_real_sheet_of_times_of_day(shared_data):
    owner = EventsOwner(recording="a", file_name="a.mp4", subject="Vp02")
    path = shared_data / "event-logs" / "ecg_time_log.xlsx"
    # The video starts at 12:54:40.
    assert read_log(path, None, owner, 500, origin_s=46_480, name="all") == Read(
        [
            ("Baseline", 10, 70),
            ("Intervention", 70, 195),
            ("Stress", 195, 320),
            ("Recovery", 320, 450),
        ]
    )


def test_real_recorders_give_only_the_experimenters_events(shared_data):
    flags = read_log(shared_data / "references" / "physio-5.0.1.acq").phases
    assert [label for label, _, _ in flags] == [f"Deep Breath {number}" for number in (1, 2, 3)]
    triggers = read_log(shared_data / "event-logs" / "Newtest17-256.bdf").phases
    assert {label for label, _, _ in triggers} == {"254"}
    assert triggers[0][1] == round(212 / 256, 3)
