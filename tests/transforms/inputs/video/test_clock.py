import re

import numpy as np
import pytest

from schemas.errors import InputError
from schemas.recording import Source
from tests.support.videos import lossless, number_in, numbered, write_video
from transforms.inputs.video.footage import Footage

UNIX_S = 1_700_000_000.25


@pytest.fixture
def video(tmp_path):
    return lossless(tmp_path / "a.mkv", numbered(60), fps=25)


def log_of(folder, count, fps=30):
    path = folder / "times.csv"
    path.write_text("".join(f"{UNIX_S + number / fps:.6f}\n" for number in range(count)))
    return str(path)


def test_a_timestamp_file_beats_fps_which_beats_the_header(video, tmp_path):
    by_file = Footage.of(Source(path=str(video), fps=20, timestamps=log_of(tmp_path, 60)))
    by_fps = Footage.of(Source(path=str(video), fps=20))
    assert (by_file.time_source, by_file.origin_s) == ("timestamps", UNIX_S)
    assert by_file.time_s == pytest.approx(np.arange(60) / 30, abs=1e-5)
    assert (by_fps.time_source, by_fps.origin_s) == ("fps", None)
    assert by_fps.time_s == pytest.approx(np.arange(60) / 20)


@pytest.mark.parametrize("count", [58, 59, 61, 62])
def test_a_log_a_frame_or_two_off_is_used_with_a_warning(video, tmp_path, count):
    footage = Footage.of(Source(path=str(video), timestamps=log_of(tmp_path, count)))
    assert footage.time_s == pytest.approx(np.arange(60) / 30, abs=1e-5)
    assert f"{count} times for 60 frames" in footage.warnings[0]


@pytest.mark.parametrize("count", [50, 70])
def test_another_video_s_log_is_refused(video, tmp_path, count):
    with pytest.raises(InputError, match=f"times.csv: has {count} times for 60 frames"):
        Footage.of(Source(path=str(video), timestamps=log_of(tmp_path, count)))


def test_a_truncated_video_uses_the_start_of_its_log(video, tmp_path):
    video.write_bytes(video.read_bytes()[: video.stat().st_size // 2])
    footage = Footage.of(Source(path=str(video), timestamps=log_of(tmp_path, 60)))
    assert 10 < len(footage.time_s) < 40
    assert np.diff(footage.time_s) == pytest.approx(1 / 30, abs=1e-5)


def test_fps_warns_when_it_hides_dropped_frames(tmp_path):
    stamps_ms = [40 * number for number in range(60) if number % 5]
    path = lossless(tmp_path / "a.mkv", numbered(48), stamps_ms=stamps_ms)
    assert "dropped frames" in Footage.of(Source(path=str(path), fps=25)).warnings[0]


def test_a_rate_too_low_for_a_pulse_is_refused(tmp_path):
    with pytest.raises(InputError, match="has 1 frames per second"):
        Footage.of(Source(path=str(lossless(tmp_path / "a.mkv", numbered(9), fps=1))))


@pytest.mark.parametrize("dark_first", [False, True])
def test_a_strobed_camera_gives_its_lit_frames(tmp_path, dark_first):
    pairs = [(lit // 8, lit) if dark_first else (lit, lit // 8) for lit in numbered(30)]
    path = lossless(tmp_path / "a.mkv", [frame for pair in pairs for frame in pair])
    footage = Footage.of(Source(path=str(path), strobed=True, fps=30))
    assert footage.time_s == pytest.approx(np.arange(30) / 30)
    assert [number_in(picture) for _, picture in footage.pictures(range(30))] == list(range(30))


def test_a_camera_that_turns_out_not_to_strobe_keeps_every_frame(tmp_path):
    path = lossless(tmp_path / "a.mkv", numbered(1) * 30)
    assert len(Footage.of(Source(path=str(path), strobed=True, fps=30)).time_s) == 30


def tagged(folder, capture_fps, tag="com.android.capture.fps", **settings):
    keep_tags = {"movflags": "use_metadata_tags"}
    path, tags = folder / "a.mp4", {tag: capture_fps}
    return str(
        write_video(path, numbered(60), fps=20, tags=tags, container_options=keep_tags, **settings)
    )


@pytest.mark.parametrize(
    ("capture_fps", "settings"),
    [
        ("30.000000", {}),
        ("120", {"sound_s": 3}),
        ("240", {"tag": "com.apple.quicktime.capture.fps"}),
    ],
)
def test_slow_motion_is_timed_as_it_was_filmed(tmp_path, capture_fps, settings):
    path = tagged(tmp_path, capture_fps, **settings)
    footage = Footage.of(Source(path=path))
    assert footage.time_s == pytest.approx(np.arange(60) / float(capture_fps))
    assert footage.time_source == "tag"
    assert "plays at 20 frames per second but was filmed at" in footage.warnings[0]
    assert Footage.of(Source(path=path, fps=25)).time_s[-1] == pytest.approx(59 / 25)


@pytest.mark.parametrize(
    ("capture_fps", "settings"),
    [
        pytest.param("20.4", {}, id="the same rate"),
        pytest.param("fast", {}, id="no number"),
        pytest.param("30", {"sound_s": 3}, id="slowed by dim light, with sound"),
        pytest.param("30", {"stamps_ms": [50 * n + 9 * (n % 2) for n in range(60)]}, id="unevenly"),
    ],
)
def test_a_tag_does_not_override_real_times(tmp_path, capture_fps, settings):
    footage = Footage.of(Source(path=tagged(tmp_path, capture_fps, **settings)))
    assert (footage.time_source, footage.warnings) == ("container", ())
    assert footage.time_s[-1] == pytest.approx(2.95, abs=0.01)


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_sound_of_another_length_names_the_rate_that_it_implies(tmp_path, suffix):
    path = str(write_video(tmp_path / f"a.{suffix}", numbered(200), fps=10, sound_s=10))
    (warning,) = Footage.of(Source(path=path)).warnings
    assert re.search(r"lasts 20\.0 s and its sound 10\.\d s.* is (20|19\.\d) and not 10,", warning)
    assert Footage.of(Source(path=path, fps=20)).warnings == ()


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_picture_that_starts_after_its_sound_is_no_wrong_frame_rate(tmp_path, suffix):
    stamps_ms = range(4000, 14_000, 100)
    path = write_video(tmp_path / f"a.{suffix}", numbered(100), stamps_ms=stamps_ms, sound_s=14)
    footage = Footage.of(Source(path=str(path)))
    (note,) = footage.warnings
    assert re.search(r"starts 4\.[01] s after the sound.* events_offset_s as -4\.[01]", note)
    assert "fps" not in note
    assert footage.time_s == pytest.approx(np.arange(100) / 10)


def test_a_bare_stream_needs_its_frame_rate(tmp_path):
    path = str(write_video(tmp_path / "a.h264", numbered(20)))
    with pytest.raises(InputError, match=r"carry no times.*fps"):
        Footage.of(Source(path=path))
    assert Footage.of(Source(path=path, fps=40)).time_s[-1] == pytest.approx(19 / 40)


@pytest.mark.parametrize(
    ("count", "late_s", "is_used"),
    [(60, 0.2, True), (59, 0.2, True), (60, 0.9, False), (50, 0, False)],
)
def test_ubfc_frame_times_are_used_only_where_they_fit(video, tmp_path, count, late_s, is_used):
    time_s = np.arange(count) / 25 + late_s * (np.arange(count) >= 30)
    np.savetxt(
        truth := tmp_path / "ground_truth.txt", [np.sin(9 * time_s), 0 * time_s + 70, time_s]
    )
    footage = Footage.of(Source(path=str(video), timestamps=str(truth)))
    assert footage.time_s[-1] == pytest.approx(59 / 25 + late_s * is_used, abs=0.01)
    assert (footage.time_source == "timestamps", footage.warnings) == (is_used, ())
