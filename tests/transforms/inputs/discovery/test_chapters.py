import av
import pytest

from pulsemill.inspection.frames import inspect_recording
from pulsemill.scaffold import write_scaffold
from tests.support.trees import build
from tests.support.videos import numbered, write_video
from transforms.inputs.discovery.search import discover
from transforms.storage import files

EVENTS = "onset,duration,trial_type\n0,10,rest\n10,10,task\n"


def sessions(folder):
    """The files of each recording, by the manifest that `init` writes."""
    write_scaffold(str(folder))
    return [[files.name(part[0].path) for part in each.parts] for each in discover(str(folder))]


@pytest.mark.parametrize(
    "expected",
    [
        [["GX010042.MP4", "GX020042.MP4", "GX030042.MP4"], ["GX010043.MP4"]],
        [["s1_GH010042.mp4", "s1_GH020042.mp4"], ["s2_GH010042.mp4"]],
        [["GOPR0042.MP4", "GP010042.MP4"], ["GOPR0043.MP4"]],
        [["DJI_0042_001.MP4", "DJI_0042_002.MP4"], ["DJI_0043_001.MP4"]],
        [["20240131_093000.mp4", "20240131_093000_001.mp4"]],
        [["VID_20240131_093000_00_007.mp4", "VID_20240131_093000_00_008.mp4"]],
        # A chapter is missing, so the time of the next is not known.
        [["GX010042.MP4"], ["GX030042.MP4"]],
        [["part1.mp4"], ["part2.mp4"], ["s01_001.mp4"], ["s01_002.mp4"]],
        [["00000.MTS"], ["00001.MTS"]],
    ],
    ids=lambda expected: expected[0][-1],
)
def test_init_joins_the_chapters_that_names_show(tmp_path, expected):
    build(tmp_path, [name for session in expected for name in session])
    assert sessions(tmp_path) == expected


def test_a_camcorders_files_are_joined_where_their_timestamps_run_on(tmp_path):
    for number, start_ms in enumerate([1000, 7000, 1000]):
        stamps_ms = range(start_ms, start_ms + 6000, 100)
        write_video(tmp_path / f"0000{number}.MTS", numbered(60), stamps_ms=stamps_ms)
    assert sessions(tmp_path) == [["00000.MTS", "00001.MTS"], ["00002.MTS"]]


def test_a_stream_cut_between_keyframes_keeps_every_frame_at_its_time(tmp_path):
    options = {"x264-params": "keyint=4:min-keyint=4:scenecut=0:bframes=0"}
    stream = write_video(tmp_path / "00000.MTS", numbered(130), options=options).read_bytes()
    # Camcorders cut at a file size, on a boundary of the 192-byte packets.
    with av.open(str(tmp_path / "00000.MTS")) as container:
        cut = [packet.pos for packet in container.demux()][66] // 192 * 192
    build(tmp_path, {"00000.MTS": stream[:cut], "00001.MTS": stream[cut:]})
    (recording,) = discover(str(tmp_path), join_chapters=True)
    time_s = inspect_recording(recording)[1].frame_times_s
    assert len(time_s) == 128  # The two frames before the next keyframe are lost.
    assert time_s[-1] == pytest.approx(12.9)


def test_clips_are_joined_where_one_was_created_as_the_last_ended(tmp_path):
    for number, second in enumerate([0, 6, 40]):
        tags = {"creation_time": f"2024-01-31T09:30:{second:02}Z"}
        write_video(tmp_path / f"MVI_000{number}.MOV", numbered(60), tags=tags)
    for second in (0, 6, 40):
        write_video(tmp_path / f"VID_20240131_0930{second:02}.mp4", numbered(60))
    assert list(map(len, sessions(tmp_path))) == [2, 1, 2, 1]


@pytest.mark.parametrize(("tags", "start_s"), [({}, 30), ({"com.android.version": "14"}, 33)])
def test_a_pause_between_parts_is_a_gap_in_the_clock(tmp_path, tags, start_s):
    for name, second, frames in (("a", 10, 60), ("b", 40, 30)):
        write_video(
            tmp_path / f"{name}.mp4",
            numbered(frames),
            tags={"creation_time": f"2024-01-31T09:30:{second}Z", **tags},
            container_options={"movflags": "use_metadata_tags"} if tags else None,
        )
    build(tmp_path, {"manifest.csv": "recording,part,video\ns,1,a.mp4\ns,2,b.mp4\n"})
    findings, clock = inspect_recording(*discover(str(tmp_path)))
    assert clock.frame_times_s[59:61] == pytest.approx([5.9, start_s])
    assert f"b.mp4 from {start_s}.0 s" in str(findings)


def test_a_folder_run_keeps_its_names_but_gives_no_later_chapter_the_sessions_events(
    tmp_path, caplog
):
    names = ["GX010042.MP4", "GX020042.MP4", "GX030042.MP4"]
    build(tmp_path, names)
    build(tmp_path, {"events.csv": EVENTS, "GX030042_events.csv": EVENTS})
    found = {
        each.name: each.events and files.name(each.events.path) for each in discover(str(tmp_path))
    }
    assert found == dict(zip(names, ["events.csv", None, "GX030042_events.csv"], strict=True))
    assert "joins them as parts): GX020042.MP4, GX030042.MP4" in caplog.text
    assert discover(str(tmp_path / names[1]))[0].events is None
    assert sessions(tmp_path) == [names[:2], names[2:]]
    assert files.name(discover(str(tmp_path))[0].events.path) == "events.csv"


def test_a_later_chapter_keeps_the_rows_that_name_it(tmp_path):
    build(tmp_path, ["GX010042.MP4", "GX020042.MP4"])
    rows = "recording,start_s,end_s,phase\nGX010042,0,9,rest\nGX020042,0,9,task\n"
    assert all(each.events for each in discover(build(tmp_path, {"events.csv": rows})))


def test_a_manifest_that_gives_chapters_the_same_events_is_warned_of(tmp_path, caplog):
    manifest = "video,events_file\nGX010042.MP4,events.csv\nGX020042.MP4,events.csv\n"
    build(tmp_path, ["GX010042.MP4", "GX020042.MP4"])
    discover(build(tmp_path, {"events.csv": EVENTS, "manifest.csv": manifest}))
    assert "its events start again from 0" in caplog.text


def test_a_bare_stream_is_a_video_unless_it_was_converted(tmp_path):
    found = discover(build(tmp_path, ["a.h264", "b.h264", "b.mp4"]))
    assert [each.name for each in found] == ["a.h264", "b.mp4"]
