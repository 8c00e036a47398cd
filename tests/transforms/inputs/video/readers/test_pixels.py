import av
import numpy as np
import pytest

from rppg.imaging.picture import Box
from schemas.recording import Source
from tests.support.videos import write_video
from transforms.inputs.video.footage import Footage
from transforms.inputs.video.readers.pixels import to_picture

COLOURS = np.array([[(200, 150, 120), (30, 90, 160)], [(60, 180, 70), (128, 128, 128)]], np.uint8)
QUARTERS = COLOURS.repeat(24, axis=0).repeat(32, axis=1)
# FFmpeg rounds chroma as it makes these frames, and one step moves blue this far.
CHROMA_STEP = 2.2


def quarters_of(picture):
    x, y = picture.bounds.width / 4, picture.bounds.height / 4
    centres = np.array([(x, y), (3 * x, y), (x, 3 * y), (3 * x, 3 * y)], np.float32)
    return picture.means(centres, 5.3).reshape(2, 2, 3)


def first_picture(path):
    return next(Footage.of(Source(path=str(path))).pictures([0]))[1]


@pytest.mark.parametrize(
    "stored",
    [
        *("yuv420p", "yuvj420p", "yuv422p10le", "yuv444p12be", "yuv411p", "yuv410p", "nv12"),
        *("yuyv422", "p010le", "bgr24", "bgra", "argb", "0rgb", "rgb48be", "gbrp", "gbrp12le"),
    ],
)
def test_every_pixel_format_gives_the_colours(stored):
    picture = to_picture(av.VideoFrame.from_ndarray(QUARTERS, "rgb24").reformat(format=stored))
    assert quarters_of(picture) == pytest.approx(COLOURS, abs=CHROMA_STEP)
    assert picture.crop(Box(9, 9, 12, 11)) == pytest.approx(QUARTERS[9:11, 9:12], abs=CHROMA_STEP)
    assert picture.box_means((Box(40, 8, 56, 16),))[0] == pytest.approx(
        COLOURS[0, 1], abs=CHROMA_STEP
    )


def test_the_tagged_colour_space_is_used():
    frame = av.VideoFrame.from_ndarray(QUARTERS, "rgb24")
    frame = frame.reformat(format="yuv444p", dst_colorspace="ITU709")
    frame.colorspace = 1
    assert quarters_of(to_picture(frame)) == pytest.approx(COLOURS, abs=CHROMA_STEP)


@pytest.mark.parametrize("rotation", [90, 180, -90])
def test_a_rotation_tag_turns_the_picture(tmp_path, rotation):
    path = write_video(tmp_path / "a.mov", [QUARTERS] * 2, stored="yuv422p", rotation=rotation)
    upright = np.rot90(COLOURS, rotation // 90)
    assert quarters_of(first_picture(path)) == pytest.approx(upright, abs=3)


def test_an_avi_stored_from_the_bottom_up_is_upright(tmp_path):
    path = write_video(
        tmp_path / "a.avi",
        [QUARTERS[::-1]] * 2,
        codec="rawvideo",
        stored="bgr24",
        container_options={"flipped_raw_rgb": "1"},
    )
    assert quarters_of(first_picture(path)) == pytest.approx(COLOURS)


def test_sixteen_bits_are_not_rounded_to_eight():
    frame = av.VideoFrame.from_ndarray(np.full((8, 8), 30_001, np.uint16), "gray16le")
    mean = to_picture(frame).means(np.array([[3.3, 3.6]], np.float32), 3)
    assert mean[0, 0] == pytest.approx(30_001 / 257, abs=1e-9)
