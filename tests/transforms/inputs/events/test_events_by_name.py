import pytest

from tests.support.trees import build
from transforms.inputs.discovery.search import discover

EVENTS = "onset\tduration\ttrial_type\n0\t10\trest\n"


def paired(root, videos, events, target=""):
    build(root, videos)
    build(root, dict.fromkeys(events, EVENTS))
    found = discover(str(root / target))
    assert not any(each.reference or each.sources[0].timestamps for each in found)
    return [each.events and each.events.path.removeprefix(f"{root}/") for each in found]


def test_the_nearest_and_most_particular_file_wins(tmp_path, caplog):
    videos = {
        "a.mp4": "a_events.csv",
        "b.mp4": "events.csv",
        "sub-01/beh/sub-01_task-rest_video.mp4": "sub-01/beh/sub-01_task-rest_events.tsv",
        "sub-01/beh/sub-01_task-talk_recording-face_video.mp4": "task-talk_events.tsv",
        "visit/face.mp4": "visit/events.tsv",
    }
    assert paired(tmp_path, list(videos), videos.values()) == list(videos.values())
    assert not caplog.text


def test_one_video_finds_its_own_events(tmp_path):
    events = ["s1_events.tsv", "s10_events.tsv"]
    assert paired(tmp_path, ["s1.mp4", "s10.mp4"], events, "s1.mp4") == ["s1_events.tsv"]


@pytest.mark.parametrize(
    "events", [["other_events.csv"], ["a_events.csv", "a_events.tsv"], ["sub-02_events.tsv"]]
)
def test_a_file_that_fits_no_one_recording_is_reported(tmp_path, caplog, events):
    assert paired(tmp_path, ["a.mp4"], events) == [None]
    assert "Not used as events" in caplog.text


def test_a_manifest_pairs_nothing_by_name(tmp_path, caplog):
    build(tmp_path, {"manifest.csv": "video\na.mp4\n"})
    assert paired(tmp_path, ["a.mp4"], ["a_events.tsv"]) == [None]
    assert "events_file does not name them: a_events.tsv" in caplog.text


def test_a_mistyped_name_in_the_studys_file_is_reported(tmp_path, caplog):
    build(tmp_path, {"events.csv": "recording,start_s,phase\na,0,rest\nb,0,rest\nbb,9,task\n"})
    assert paired(tmp_path, ["a.mp4", "b.mp4"], []) == ["events.csv"] * 2
    assert "no recording or subject of the study: bb (row 4)" in caplog.text
