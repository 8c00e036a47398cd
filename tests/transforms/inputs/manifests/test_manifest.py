import unicodedata

import openpyxl
import pytest

from schemas.errors import UsageError
from tests.support.trees import build
from transforms.inputs.discovery.search import discover
from transforms.inputs.manifests import manifest as manifest

CLEAN = (
    "video,subject,fps,reference,skin tone\n"
    "clips/a.mp4,007,29.97,refs/a.csv,2.5\n"
    "clips/é b.mp4,010,25,,1200\n"
)
GERMAN = CLEAN.replace(",", ";").replace("29.97", "29,97").replace("2.5", "2,5")
FORMS = {
    "clean": CLEAN,
    **{own: CLEAN.encode(own) for own in ("utf-8-sig", "utf-16", "cp1252", "mac_roman", "cp850")},
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200"),
    "sep line": "sep=;\n" + GERMAN,
    "header case": CLEAN.replace("video,subject,fps", " Video ,SUBJECT,FPS (Hz)"),
    "title": "Video list,,,,\n,,,,\n# Exported: today\n" + CLEAN,
    "units": CLEAN.replace("tone\n", "tone\n,,Hz,,-\n"),
    "empty rows": CLEAN.replace("\n", "\n,,,,\n\n"),
    "totals": CLEAN + "Total,,54.97,,1202.5\n",
    "trailing separators": CLEAN.replace("\n", ",\r\n"),
    "windows paths": CLEAN.replace("/", "\\").replace("clips", ".\\Clips"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "no reference": CLEAN.replace("25,,", "25,n/a,"),
}


@pytest.fixture
def read(tmp_path):
    build(tmp_path, ["clips/a.mp4", "clips/é b.mp4", "refs/a.csv", "frames.v2/1.png"])

    def read(content):
        build(tmp_path, {"list.csv": content})
        return discover(str(tmp_path / "list.csv"))

    return read


def check(recordings, root):
    first, second = recordings
    assert (first.name, second.name) == ("clips/a.mp4", "clips/é b.mp4")
    assert (first.subject, second.subject) == ("007", "010")
    assert (first.sources[0].fps, second.sources[0].fps) == (29.97, 25)
    assert second.sources[0].path == str(root / "clips/é b.mp4")
    assert (first.reference.path, second.reference) == (str(root / "refs/a.csv"), None)
    assert (first.covariates, second.covariates) == ({"skin_tone": "2.5"}, {"skin_tone": "1200"})


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_manifest(read, tmp_path, form):
    check(read(FORMS[form]), tmp_path)


def test_workbook_with_notes_and_formatted_subjects(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    sheet.append(["Video", "Subject", "fps", "reference", "Skin tone"])
    sheet.append(["clips/a.mp4", 7, 29.97, "refs/a.csv", 2.5])
    sheet.append(["clips/é b.mp4", "010", 25.0, None, 1200])
    sheet["B2"].number_format = "000"
    book.save(tmp_path / "manifest.xlsx")
    check(discover(str(tmp_path)), tmp_path)


def test_a_formula_that_was_never_calculated_is_refused(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["video", "fps"])
    book.active.append(["clips/a.mp4", "=30000/1001"])
    book.save(tmp_path / "manifest.xlsx")
    with pytest.raises(UsageError, match=r"B2.*formula"):
        discover(str(tmp_path))


def test_the_files_on_disk_tell_the_code_page(read, tmp_path, caplog):
    build(tmp_path, ["Łódź.mp4"])
    (recording,) = read("video,site\nŁódź.mp4,Plzeň\n".encode("cp1250"))
    assert (recording.name, recording.covariates) == ("Łódź.mp4", {"site": "Plzeň"})
    assert "cp1250" in caplog.text


def test_every_column(read):
    (recording,) = read(
        "recording,dataset,video,Video 2,Wavelength (nm),wavelength2_nm,fps,timestamps2,bayer,"
        "strobed,reference,reference_kind,reference_column,reference_hz,reference_offset_s,"
        "face_may_be_shown\n"
        "../x,a=b/c,frames.v2,clips/a.mp4,780,900,30000/1001,t.txt,RGGB,yes,refs/a.csv,ECG,II,"
        "250,-1.5,no\n"
    )
    first, second = recording.sources
    assert (recording.name, recording.dataset) == ("../x", "a=b/c")
    assert (first.reader, first.bayer, first.strobed) == ("frames", "rggb", True)
    assert (first.wavelength_nm, second.wavelength_nm, second.reader) == (780, 900, "video")
    assert first.fps == second.fps == 30000 / 1001
    assert second.timestamps.endswith("t.txt")
    expected = {"kind": "ecg", "column": "II", "rate_hz": 250, "offset_s": -1.5}
    assert recording.reference.model_dump(include=set(expected)) == expected
    assert not recording.face_may_be_shown
    assert not recording.covariates


def test_all_problems_come_at_once(read):
    with pytest.raises(UsageError) as caught:
        read(
            "My study\n\nvideo,fps,refrence,reference_kind,age,Age\nclips/a.mp4,fast,a.csv\n"
            ",30\nclips/a.mp4,30\nb.mp4,0,,ppq\nc.mp4,#DIV/0!\n"
        )
    for problem in (
        *(
            "'refrence' is unknown. Did you mean 'reference'",
            "columns 5 and 6",
            "row 4: fps 'fast'",
        ),
        *("row 5: names no video", "row 6: 'clips/a.mp4' is also in row 4", "row 7: fps '0'"),
        *("row 7: reference_kind 'ppq' is unknown. Did you mean 'ppg'", "row 8: fps '#DIV/0!'"),
    ):
        assert problem in str(caught.value)


@pytest.mark.parametrize("slip", ["fsp", "subjet", "timestamp", "reference offset (ms)", "datset"])
def test_a_misspelt_column_is_an_error(read, slip):
    with pytest.raises(UsageError, match="Did you mean"):
        read(f"video,{slip}\nclips/a.mp4,t.csv\n")


def test_covariates_that_resemble_columns(read, caplog):
    (recording,) = read(
        "video,preference,timestamp,reference_hr,Status,frame rate\nclips/a.mp4,a,2024,70,ill,30\n"
    )
    names = ["preference", "timestamp", "reference_hr", "manifest_status", "frame_rate"]
    assert list(recording.covariates) == names
    assert "manifest_status" in caplog.text
    assert "if you meant 'fps'" in caplog.text


def test_a_missing_file_stays_in_the_study(read, caplog):
    assert [own.name for own in read("video\nclips/a.mp4\ngone, really.mp4\ntotal\n")][1:] == [
        "gone, really.mp4",
        "total",
    ]
    assert "gone, really.mp4 (row 3)" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("video\ngone.mp4\n", r"none of its recordings exists: 'gone\.mp4'"),
        ("video\nC:\\data\\a.mp4\n", "Windows drive"),
        ("video,subject\n", "lists no recordings"),
        ("file,age\nclips/a.mp4,31\n", "no column 'video'.*found: file, age"),
        ("clips/a.mp4\nclips/b.mp4\n", "no column 'video'"),
        ("video,fps\nclips/a.mp4,29,97\n", "row 2 has 3 cells"),
        ("video,traces\nclips/a.mp4,a.npz\n", "row 2: has both"),
        ("video\ns3://key:secret@bucket/a.mp4\n", "row 2: .*holds a password"),
        ("", "is empty"),
    ],
)
def test_unusable_manifests(read, text, message):
    with pytest.raises(UsageError, match=message):
        read(text)


def test_row_limit(read, monkeypatch):
    monkeypatch.setattr(manifest, "MAX_RECORDINGS", 10)
    with pytest.raises(UsageError, match="limit of 10 rows"):
        read("video\n" + "a.mp4\n" * 500)


def test_a_timestamp_file_that_is_left_out_is_pointed_out(read, tmp_path, caplog):
    build(tmp_path, ["clips/a_timestamps.csv"])
    assert read("video\nclips/a.mp4\n")[0].sources[0].timestamps is None
    assert "a_timestamps.csv" in caplog.text


def test_a_listed_dataset_keeps_its_format_and_its_terms(read, tmp_path):
    build(tmp_path, ["subject27/vid.avi"])
    (recording,) = read("video,reference\nsubject27/vid.avi,subject27/ground_truth.txt\n")
    assert (recording.reference.format, recording.face_may_be_shown) == ("ubfc-rppg-2", False)


def test_rows_of_one_video_are_told_apart(read):
    recordings = read(
        "video,start_s,end_s,follow,skin_box,events_file\n"
        "clips/a.mp4,,1:00,,,refs/a.csv\n"
        "clips/a.mp4,1:00.5,,,,\n"
        "clips/a.mp4,,,Left,,\n"
        'clips/a.mp4,,,"320,90",,\n'
        "clips/a.mp4,,,,10 20 30 40,\n"
        "clips/é b.mp4,1.500,20,,,\n"
    )
    suffixes = ["@0-60s", "@60.5-end", "@left", "@320,90", "@10,20,30,40"]
    names = [*(f"clips/a.mp4{suffix}" for suffix in suffixes), "clips/é b.mp4"]
    assert [each.name for each in recordings] == names
    assert [each.span_s[0] for each in recordings] == [0, 60.5, 0, 0, 0, 1.5]
    assert [each.sources[0].follow for each in recordings[2:4]] == ["left", (320, 90)]
    assert recordings[4].sources[0].skin_box == (10, 20, 30, 40)
    assert recordings[0].events.path.endswith("refs/a.csv")
    assert not any(each.covariates for each in recordings)


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("start_s,end_s", "60,30", "end_s '30' is not after the start"),
        ("start_s", "-5", "start_s '-5' is no time"),
        ("end_s", "1:75", "end_s '1:75' is no time"),
        ("follow", "lefft", "follow 'lefft' is unknown"),
        ("skin_box", "10 20 30", "is no box"),
        ("follow,skin_box", "left,1 2 30 40", "Keep one of them"),
    ],
)
def test_invalid_stretch_follow_and_skin_box_are_refused(read, columns, cells, message):
    with pytest.raises(UsageError, match=f"row 2: .*{message}"):
        read(f"video,{columns}\nclips/a.mp4,{cells}\n")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[(name, "3") for name in ("start", "end", "starts", "ends", "end_ms", "follows")],
        *[(name, "x") for name in ("face", "region", "phase", "codec", "skinbox", "start_s")],
        *[("follow", "yes"), ("follow", "6"), ("skin_box", "B"), ("events_file", "lost")],
        *[("events", "a.csv"), ("event_file", "a.csv"), ("follow_up", "left")],
    ],
)
def test_covariates_of_released_manifests_stay_covariates(read, name, value):
    (recording,) = read(f"video,{name}\nclips/a.mp4,{value}\n")
    assert recording.covariates == {name: value}
    assert (recording.start_s, recording.end_s, recording.events) == (None, None, None)
