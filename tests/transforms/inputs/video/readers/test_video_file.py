import av
import fsspec
import numpy as np
import pytest

from schemas.errors import InputError
from schemas.recording import Source
from tests.support.videos import lossless, number_in, numbered, write_video
from transforms.inputs.video import limits
from transforms.inputs.video.footage import Footage

FRAMES = 120
GOP = {"g": "12", "bf": "2"}
X264 = {"x264-params": "keyint=12:scenecut=0:b-adapt=0:bframes=2"}
FORMATS = {
    "h264.MP4": {"options": X264},
    "open-gop.mp4": {"options": {"x264-params": X264["x264-params"] + ":open-gop=1"}},
    "h264.mkv": {"options": X264},
    "h264.avi": {"options": X264},
    "h264.mts": {"options": X264},
    "one-keyframe.mp4": {"options": {"x264-params": "scenecut=0"}},
    "fragments.mp4": {
        "options": X264,
        "container_options": {"movflags": "frag_keyframe+empty_moov"},
    },
    "hevc.mov": {"codec": "libx265", "options": {"x265-params": "keyint=12:log-level=none"}},
    "xvid.avi": {"codec": "mpeg4", "options": GOP},
    "mjpeg.avi": {"codec": "mjpeg", "stored": "yuvj422p"},
    "raw.avi": {"codec": "rawvideo", "stored": "bgr24"},
    "ffv1.mkv": {"codec": "ffv1", "stored": "bgr0"},
    "vp8.webm": {"codec": "libvpx", "options": {"g": "12"}},
    "vp9.webm": {"codec": "libvpx-vp9", "options": {"g": "12", "cpu-used": "8"}},
    "mpeg2.mpg": {"codec": "mpeg2video", "options": GOP},
    "prores.mov": {"codec": "prores", "stored": "yuv422p10le"},
    'it\'s "Zoë" [1]: 100%d.wmv': {"codec": "wmv2"},
}


def footage_of(path, **fields):
    return Footage.of(Source(path=str(path), **fields))


def read(footage, wanted):
    return [(number, number_in(picture)) for number, picture in footage.pictures(wanted)]


@pytest.mark.parametrize("name", FORMATS)
def test_every_frame_keeps_its_number_and_time_wherever_reading_starts(tmp_path, name):
    footage = footage_of(write_video(tmp_path / name, numbered(FRAMES), fps=25, **FORMATS[name]))
    assert footage.time_s == pytest.approx(np.arange(FRAMES) / 25, abs=1e-3)
    assert (footage.time_source, footage.origin_s, footage.warnings) == ("container", None, ())
    for wanted in (range(FRAMES), range(47, 70), range(60, FRAMES), [3, 35, 36, 95, 119]):
        assert read(footage, wanted) == [(number, number) for number in wanted]


def test_a_variable_rate_and_a_negative_start_are_kept(tmp_path):
    stamps_ms = (np.cumsum(np.resize([33, 34, 67, 33, 100], 40)) - 500).tolist()
    path = write_video(tmp_path / "vfr.nut", numbered(40), stamps_ms=stamps_ms, options={"bf": "0"})
    assert footage_of(path).time_s * 1000 == pytest.approx(np.subtract(stamps_ms, stamps_ms[0]))


def test_frames_that_an_edit_list_hides_are_not_read(tmp_path):
    path = write_video(tmp_path / "trimmed.mp4", numbered(40), stamps_ms=range(-200, 1400, 40))
    with av.open(str(path)) as container:
        assert sum(1 for _ in container.decode(video=0)) == 35
    footage = footage_of(path)
    assert read(footage, range(len(footage.time_s))) == [(n, n + 5) for n in range(35)]
    assert footage.warnings == ()


def test_repeated_stamps_keep_one_sample_per_frame(tmp_path):
    source = lossless(tmp_path / "even.mkv", numbered(30))
    with av.open(str(source)) as even, av.open(str(tmp_path / "stuck.mkv"), "w") as stuck:
        stream = stuck.add_stream_from_template(even.streams.video[0])
        for number, packet in enumerate(p for p in even.demux() if p.size):
            packet.pts = packet.dts = 100 * (number - (number in (7, 20)))
            packet.stream = stream
            stuck.mux(packet)
    footage = footage_of(tmp_path / "stuck.mkv")
    assert footage.time_s == pytest.approx(np.arange(30) / 10)
    assert read(footage, range(30)) == [(number, number) for number in range(30)]
    assert "2 frame time(s) repeated" in footage.warnings[0]


@pytest.mark.parametrize("name", ["h264.mkv", "h264.avi", "raw.avi", "vp9.webm", "fast.mp4"])
def test_a_truncated_file_keeps_what_decodes_and_says_so(tmp_path, name):
    settings = FORMATS.get(name, {"options": X264, "container_options": {"movflags": "faststart"}})
    path = write_video(tmp_path / name, numbered(250), **settings)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    footage = footage_of(path)
    frames = read(footage, range(len(footage.time_s)))
    assert 50 < len(frames) < 200
    assert frames[:-3] == [(number, number) for number in range(len(frames) - 3)]
    assert "truncated" in footage.warnings[0]


def test_a_url_is_read_like_a_file(tmp_path):
    path = write_video(tmp_path / "a.mp4", numbered(40), options=X264)
    fsspec.filesystem("memory").pipe_file("/encoded/a.mp4", path.read_bytes())
    assert read(footage_of("memory://encoded/a.mp4"), [1, 38]) == [(1, 1), (38, 38)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"Dear colleague,\n" * 100, "is not a video"),
        (np.random.default_rng(0).bytes(20_000), "is not a video"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"ffconcat version 1.0\nfile real.mts\n", "playlist"),
        (b"#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\nreal.mts\n#EXT-X-ENDLIST\n", "playlist"),
    ],
    ids=["empty", "text", "noise", "pointer", "concat", "hls"],
)
@pytest.mark.parametrize("name", ["clip.mp4", "clip.m3u8"])
def test_a_file_that_is_not_a_video_names_its_cause(tmp_path, monkeypatch, name, content, cause):
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "real.mts", numbered(30))
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        footage_of(tmp_path / name)


def test_other_unusable_files_name_their_cause(tmp_path):
    with av.open(str(tmp_path / "sound.mkv"), "w") as container:
        stream = container.add_stream("pcm_s16le", 8000, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 800), np.int16), "s16", "mono")
        frame.sample_rate = 8000
        container.mux(stream.encode(frame))
    unfinished = write_video(tmp_path / "unfinished.mp4", numbered(100))
    unfinished.write_bytes(unfinished.read_bytes()[:2000])
    write_video(tmp_path / "still.mp4", numbered(1))
    write_video(tmp_path / "bare.h264", numbered(20))
    lossless(tmp_path / "wide.mkv", [np.zeros((16, limits.MAX_SIDE_PX + 16), np.uint8)] * 2)
    lossless(tmp_path / "days.mkv", numbered(3), stamps_ms=[0, 100, 200_000_000])
    causes = {
        "sound.mkv": "only sound",
        "unfinished.mp4": "no index",
        "still.mp4": "too short",
        "bare.h264": "no times",
        "wide.mkv": "16400x16 pixels are beyond the limit",
        "days.mkv": "55.6 hours is beyond the limit",
        "absent.mp4": "no such file",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            footage_of(tmp_path / name)
