import re

import av
import numpy as np
import pytest

from schemas.errors import InputError, NotApplicableError
from schemas.recording import Recording, Source, compression_warning
from schemas.settings import MethodSettings
from tests.support.videos import extract, face_mean, lossless, portrait, staged, write_video
from transforms.inputs.settings import resolve_methods
from transforms.inputs.video import segment
from transforms.stages.in_memory import process_recording

RANDOM = np.random.default_rng(0)
FAST = {"preset": "ultrafast"}


def swaying(pictures):
    return [staged((176, 160), (portrait(), 8 + 5 * np.sin(0.9 * n), 0)) for n in range(pictures)]


@pytest.mark.parametrize(
    ("codec", "name", "options"),
    [
        ("libx264", "h264", {"x264-params": "keyint=9:scenecut=0:bframes=2:b-adapt=0"}),
        ("libx265", "hevc", {"x265-params": "keyint=9:bframes=2:log-level=none", **FAST}),
        ("libvpx-vp9", "vp9", {"g": "9", "deadline": "realtime", "cpu-used": "8"}),
        ("mpeg4", "mpeg4", {"g": "9", "bf": "2"}),
    ],
)
def test_how_each_frame_was_coded_is_kept_in_the_order_shown(tmp_path, codec, name, options):
    path = write_video(tmp_path / "a.mp4", swaying(30), codec=codec, options=options)
    with av.open(str(path)) as container:
        packets = sorted((p.pts, p.is_keyframe, p.size) for p in container.demux() if p.size)
    _, is_key, sizes = np.array(packets).T
    traces, facts = extract(path, scheme="forehead")
    assert traces.coding[:, [0, 2]].T.tolist() == [is_key.tolist(), sizes.tolist()]
    assert (traces.coding[:, 1].sum() > 10) == (name != "vp9")
    assert (facts.codec, facts.key_frame_spacing_s) == (name, pytest.approx(0.9))
    assert facts.bit_rate_kbps == pytest.approx(8 * sizes.sum() / 3 / 1000)
    # The face is some 72 pixels wide.
    assert facts.bits_per_face_px == pytest.approx(8 * sizes.mean() / 72**2, rel=0.3)


def held(folder, pictures, frames_each):
    frames = [picture for picture in swaying(pictures) for _ in range(frames_each)]
    return write_video(folder / "a.mp4", frames, fps=30, options={"crf": "23", "g": "25"})


def test_repeated_pictures_are_left_out_and_every_frame_keeps_its_time(tmp_path):
    traces, facts = extract(held(tmp_path, 24, 4))
    assert (facts.frames, facts.fps, facts.duration_s) == pytest.approx((96, 7.5, 3.2), rel=0.05)
    assert traces.time_s == pytest.approx(np.arange(96) / 30)
    measured = np.isfinite(traces.values).any(axis=(1, 2))
    assert measured[::4].all()
    assert measured.sum() < 36
    assert (facts.face_coverage, facts.warnings[0]) == (1, segment.REPEATS)


def test_too_few_pictures_a_second_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.mp4: shows only 3 new pictures a second"):
        extract(held(tmp_path, 10, 10))


@pytest.mark.parametrize("codec", ["libx264", "mpeg4"])
def test_a_heavily_compressed_photograph_repeats_nothing(tmp_path, codec):
    frames = [(portrait() + RANDOM.normal(0, 2, (160, 160, 1))).clip(0, 255) for _ in range(90)]
    options = {"g": "10", "bf": "2", "crf": "32", "b": "80k"}
    path = write_video(tmp_path / "a.mp4", np.uint8(frames), codec=codec, fps=30, options=options)
    traces, facts = extract(path)
    assert facts.fps == pytest.approx(30)
    assert np.isfinite(traces.values).any(axis=(1, 2)).all()


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    child = (portrait(120)[:, ::-1] * 0.6).astype(np.uint8)
    frame = staged((400, 300), (child, 10, 170), (portrait(190), 200, 0))
    return write_video(tmp_path_factory.mktemp("pair") / "a.mp4", [frame] * 3)


def test_two_rows_can_follow_parent_and_child(pair):
    parent = face_mean(extract(pair)[0])[0, 1]
    for follow, share in {"left": 0.6, "top": 1, (70, 230): 0.6}.items():
        level = face_mean(extract(pair, follow=follow)[0])[0, 1]
        assert level == pytest.approx(share * parent, rel=0.1)


def test_follow_says_when_it_had_no_choice(tmp_path):
    facts = extract(write_video(tmp_path / "a.mp4", [portrait()] * 2), follow="left")[1]
    assert facts.warnings == ("Only one face at a time was seen, so follow 'left' had no choice.",)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"follow": (400, 10)}, "follow 400,10 does not lie within the picture of 400x300"),
        ({"follow": (20, 10)}, r"nobody near 20,10 .* Faces were seen at \d+,\d+, \d+,\d+"),
        ({"skin_box": (380, 0, 40, 40)}, "skin_box 380,0,40,40 does not lie within the picture"),
        ({"skin_box": (0, 0, 2, 40)}, "under 4 pixels"),
    ],
)
def test_a_place_with_nothing_to_measure_is_named(pair, fields, cause):
    with pytest.raises(InputError, match=cause):
        extract(pair, **fields)


@pytest.mark.parametrize("box", [(0, 0, 96, 64), (92, 3, 4, 61), (10, 20, 31, 17)])
def test_a_skin_box_measures_its_own_pixels_only(tmp_path, box):
    x, y, width, height = box
    image = np.zeros((64, 96, 3), np.uint8)
    image[y : y + height, x : x + width] = (200, 150, 100)
    traces, facts = extract(lossless(tmp_path / "a.mkv", [image] * 2), skin_box=box)
    assert traces.values == pytest.approx(np.broadcast_to((200, 150, 100), traces.values.shape))
    assert (facts.face_coverage, facts.warnings, traces.valid.all()) == (1, (), True)


@pytest.fixture(scope="module")
def wrist(tmp_path_factory):
    volume = np.sin(2 * np.pi * 84 / 60 * np.arange(240) / 20)[:, None, None, None]
    levels = np.array([190, 140, 115]) * (1 - 0.005 * volume * np.array([0.43, 1, 0.69]))
    frames = (levels + RANDOM.normal(0, 1.5, (240, 48, 64, 3))).astype(np.uint8)
    path = lossless(tmp_path_factory.mktemp("wrist") / "a.mkv", frames, fps=20)
    return Recording(name="a", sources=(Source(path=str(path), skin_box=(0, 0, 64, 48)),))


def test_every_method_measures_skin_without_a_face_or_says_why_not(wrist):
    rates_bpm, refused = {}, {}
    for run in resolve_methods(MethodSettings.parse({"methods": "all"}, "")):
        try:
            rates_bpm[run.name] = np.median(process_recording(wrist, run).estimate.rates.hr_bpm)
        except NotApplicableError as error:
            refused[run.name] = str(error)
    assert {"fused", "pos", "green"} <= rates_bpm.keys()
    assert rates_bpm == pytest.approx(dict.fromkeys(rates_bpm, 84), abs=3)
    assert all("needs" in reason for reason in refused.values())


@pytest.mark.parametrize(
    ("kbps", "key_every", "warned"),
    [
        (15, 250, "erase a faint pulse: h264 leaves 0.[01]"),
        (90, 20, "90 times a minute"),
        (900, 20, "^$"),
    ],
)
def test_compression_is_named_where_it_is_likely_to_matter(tmp_path, kbps, key_every, warned):
    frames = (swaying(60) + RANDOM.normal(0, 3, (60, 160, 176, 1))).clip(0, 255).astype(np.uint8)
    rate = f"keyint={key_every}:vbv-maxrate={kbps}:vbv-bufsize={kbps // 2}"
    path = write_video(tmp_path / "a.mp4", frames, fps=30, options={"x264-params": rate})
    facts = extract(path)[1]
    warning = compression_warning(facts.codec, facts.bits_per_face_px, facts.key_frame_spacing_s)
    assert re.search(warned, warning or "")
