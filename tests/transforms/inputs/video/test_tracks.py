import numpy as np
import pytest

from pulsemill.inspection.frames import inspect_recording
from schemas.errors import InputError, UsageError
from schemas.recording import Recording, Source
from tests.support.videos import extract, portrait, write_tracks, write_video
from transforms.inputs.discovery.search import discover

GREY = np.repeat(portrait()[:, :, 1:2], 3, axis=2)


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    tracks = {"DEPTH": GREY // 2, "Room": 0 * GREY, "IR": GREY, "COLOR": portrait()}
    path = tmp_path_factory.mktemp("tracks") / "a.mkv"
    return write_tracks(path, {title: [image] * 4 for title, image in tracks.items()})


def test_the_first_track_with_a_face_is_measured_and_named_but_never_a_depth_map(video):
    traces, facts = extract(video)
    assert (facts.modality, np.nanmax(traces.values) > 128) == ("mono", True)
    assert "Track 3 (IR) is the first to show a face" in facts.warnings[0]


@pytest.mark.parametrize("track", [4, "color"])
def test_a_track_is_chosen_by_number_or_title(video, track):
    _, facts = extract(video, video_track=track)
    assert (facts.modality, facts.warnings) == ("rgb", ())


@pytest.mark.parametrize("track", [5, "thermal"])
def test_an_unknown_track_lists_those_that_exist(video, track):
    with pytest.raises(InputError, match=r"1 \(DEPTH\), 2 \(Room\), 3 \(IR\), 4 \(COLOR\)"):
        extract(video, video_track=track)


def test_two_tracks_of_one_file_are_two_bands(video):
    bands = (Source(path=str(video), video_track=track) for track in ("IR", "DEPTH"))
    first, second = np.nanmean(extract(*bands)[0].values, axis=(0, 1))
    assert first > 1.5 * second


def test_inspect_lists_the_tracks_and_marks_the_one_that_is_read(video):
    findings, _ = inspect_recording(Recording(name="a", sources=[Source(path=str(video))]))
    assert "2 (Room): h264, 160 x 160; 3 (IR): h264, 160 x 160 (read);" in str(findings)


def listed(folder, name, cell):
    (folder / "list.csv").write_text(f"video,video_track\n{name},{cell}\n")
    (recording,) = discover(str(folder / "list.csv"), allow_absent=True)
    return recording.sources[0].video_track, recording.covariates.get("video_track")


@pytest.mark.parametrize(("cell", "track"), [("3", 3), ("3.0", 3), ("room", "room"), ("", None)])
def test_the_column_chooses_among_a_videos_tracks(video, cell, track):
    assert listed(video.parent, "a.mkv", cell) == (track, None)


def test_a_column_that_chooses_no_track_stays_a_covariate(video, tmp_path):
    write_video(tmp_path / "one.mp4", [GREY] * 2)
    assert listed(tmp_path, "one.mp4", "2") == (None, "2")
    assert listed(video.parent, "a.mkv", "science") == (None, "science")
    assert listed(tmp_path, "archived.mkv", "science") == (None, "science")
    assert listed(tmp_path, "archived.mkv", "IR") == ("IR", None)


def test_tracks_count_from_one(video):
    with pytest.raises(UsageError, match="count from 1"):
        listed(video.parent, "a.mkv", "0")
