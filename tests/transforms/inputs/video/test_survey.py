import numpy as np
import pytest

from schemas.recording import Source
from tests.support.videos import extract, face_mean, lossless, portrait, write_video
from transforms.inputs.video.readers.video_file import EncodedVideo
from transforms.inputs.video.survey import survey

COLOUR = portrait(200)
GREY = COLOUR[:, :, 1]


@pytest.fixture(scope="module")
def skin_rgb(tmp_path_factory):
    path = lossless(tmp_path_factory.mktemp("plain") / "a.mkv", [COLOUR] * 2)
    return face_mean(extract(path)[0])[0]


@pytest.mark.parametrize(
    ("codec", "stored"),
    [("ffv1", "gray"), ("ffv1", "bgr0"), ("libx264", "yuv420p"), ("mjpeg", "yuvj420p")],
)
def test_grey_is_mono_however_it_is_stored(tmp_path, skin_rgb, codec, stored):
    captioned = np.dstack([GREY] * 3)
    captioned[-12:] = (255, 255, 0) if stored != "gray" else 0
    traces, facts = extract(
        write_video(tmp_path / "a.avi", [captioned] * 4, codec=codec, stored=stored)
    )
    assert facts.modality == "mono"
    assert face_mean(traces)[0] == pytest.approx(skin_rgb[1:2], rel=0.02)


def test_dim_colour_after_a_black_start_is_still_colour(tmp_path):
    traces, facts = extract(write_video(tmp_path / "a.mp4", [COLOUR * 0] * 5 + [COLOUR // 10] * 15))
    assert facts.modality == "rgb"
    assert traces.valid[8:].all()


@pytest.mark.parametrize("white", [65535, 4095, 1023])
def test_deep_video_shows_a_change_far_below_one_level(tmp_path, skin_rgb, white):
    gains = 1 + 0.001 * np.arange(4)
    dither = np.random.default_rng(0).random(GREY.shape)
    frames = [(GREY / 260 * white * gain + dither).astype(np.uint16) for gain in gains]
    path = lossless(tmp_path / "a.mkv", frames, stored="gray16le", given="gray16le")
    traces, facts = extract(path)
    levels = face_mean(traces)[:, 0]
    assert facts.bit_depth == 16
    assert levels[0] == pytest.approx(skin_rgb[1], rel=0.04)
    assert levels / levels[0] == pytest.approx(gains, abs=5e-5)


def mosaic_of(pattern):
    mosaic = np.empty_like(GREY)
    for site, colour in enumerate(pattern):
        place = np.s_[site // 2 :: 2, site % 2 :: 2]
        mosaic[place] = COLOUR[:, :, "rgb".index(colour)][place]
    return mosaic


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "grbg", "gbrg"])
def test_a_mosaic_is_recognised_and_gives_the_colours(tmp_path, skin_rgb, pattern):
    traces, facts = extract(lossless(tmp_path / "a.mkv", [mosaic_of(pattern)] * 2))
    assert facts.modality == "rgb"
    assert face_mean(traces)[0] == pytest.approx(skin_rgb, rel=0.02)


def test_a_stated_mosaic_wins(tmp_path, skin_rgb):
    path = lossless(tmp_path / "a.mkv", [mosaic_of("rggb")] * 2)
    assert face_mean(extract(path, bayer="bggr")[0])[0] == pytest.approx(skin_rgb[::-1], rel=0.03)
    assert extract(path, bayer="none")[1].modality == "mono"


@pytest.mark.parametrize(("follow", "packets"), [("largest", 121), ("left", 284)])
def test_a_video_with_one_keyframe_is_decoded_once_and_no_further_than_needed(
    tmp_path, monkeypatch, follow, packets
):
    options = {"g": "999", "bf": "0"}
    path = write_video(tmp_path / "a.mp4", [COLOUR] * 300, options=options)
    source, sent = Source(path=str(path), follow=follow), []
    packets_from = EncodedVideo._packets_from

    def counted(self, key):
        for packet in packets_from(self, key):
            sent.append(key)
            yield packet

    monkeypatch.setattr(EncodedVideo, "_packets_from", counted)
    assert len(survey(source).subject.appearances) == (2 if follow == "largest" else 11)
    assert len(sent) == packets
