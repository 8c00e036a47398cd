import cv2
import numpy as np
import pytest

from rppg.imaging.picture import ArrayPicture
from schemas.recording import Source
from tests.support.videos import extract, face_mean, portrait, staged, write_resizing, write_video
from transforms.inputs.video.footage import Footage
from transforms.inputs.video.readers.canvas import Canvas


def disc(size_px, diameter_px):
    image = np.zeros((*size_px[::-1], 3), np.uint8)
    return cv2.circle(image, (size_px[0] // 2, size_px[1] // 2), diameter_px // 2, (255,) * 3, -1)


def extent_px(picture):
    """The width and height of what is bright."""
    bright = picture.crop(picture.bounds)[:, :, 0] > 128
    return bright.any(axis=0).sum(), bright.any(axis=1).sum()


def pictures(path, **fields):
    footage = Footage.of(Source(path=str(path), **fields))
    return [picture for _, picture in footage.pictures(range(len(footage.time_s)))], footage


@pytest.mark.parametrize(
    ("sizes", "canvas"),
    [
        ([(160, 96), (96, 160)], (160, 160)),
        ([(40, 24), (160, 96)], (160, 96)),
        ([(160, 96), (80, 48), (160, 96)], (160, 96)),
    ],
    ids=["turned", "starts small", "dips"],
)
def test_a_circle_stays_a_circle_of_full_size_when_the_frames_change(tmp_path, sizes, canvas):
    runs = [[disc(size, max(size) * 2 // 5)] * 12 for size in sizes]
    read, footage = pictures(write_resizing(tmp_path / "a.webm", runs))
    assert {picture.bounds[2:] for picture in read} == {canvas}
    assert np.abs(np.array([extent_px(picture) for picture in read]) - 65).max() <= 4
    assert "size of its frames changes" in footage.warnings[0]


@pytest.mark.parametrize(("stored", "aspect"), [((80, 96), 2), ((160, 48), 0.5)])
@pytest.mark.parametrize("rotation", [0, 90])
def test_pixels_that_are_not_square_are_stretched(tmp_path, stored, aspect, rotation):
    squeezed = cv2.resize(disc((160, 96), 64), stored, interpolation=cv2.INTER_AREA)
    path = write_video(tmp_path / "a.mp4", [squeezed] * 2, pixel_aspect=aspect, rotation=rotation)
    (picture, _), footage = pictures(path)
    assert picture.bounds[2:] == ((96, 160) if rotation else (160, 96))
    assert extent_px(picture) == pytest.approx((65, 65), abs=2)
    assert footage.warnings == ()
    assert "as a player shows" in pictures(path, skin_box=(0, 0, 9, 9))[1].warnings[0]


@pytest.mark.parametrize("seed", range(20))
def test_any_frame_fits_any_canvas_and_keeps_its_level(seed):
    random = np.random.default_rng(seed)
    known, unseen = random.integers(8, 90, (2, 2)).tolist(), random.integers(8, 200, 2).tolist()
    canvas = Canvas.holding(known, random.choice([1, 0.75, 1.5]))
    for width, height in (*known, unseen):
        fitted = canvas.fit(ArrayPicture(np.full((height, width, 3), 40_001, np.uint16), 65_535))
        assert fitted.bounds[2:] == canvas.size_px
        assert (fitted.planes[0].layers[0] == 40_001).all()


def test_a_face_is_measured_through_a_turn_of_the_phone(tmp_path):
    wide, tall = staged((288, 160), (portrait(), 64, 0)), staged((160, 288), (portrait(), 0, 64))
    traces, _ = extract(write_resizing(tmp_path / "a.webm", [[wide] * 10, [tall] * 10]))
    assert traces.valid.all()
    assert np.ptp(face_mean(traces), axis=0).max() < 2
