"""The Viola-Jones box and the watershed regions."""

from functools import cache
from importlib.resources import files

import cv2
import numpy as np
import pytest

from rppg.face.landmarker import Square, detect_faces, find_landmarks
from rppg.imaging.picture import ArrayPicture, Box
from rppg.regions import get_scheme
from rppg.regions.scheme import Frame, Scene
from rppg.regions.schemes.face_box import FaceDetector, narrowed
from rppg.regions.schemes.watershed import NO_REGION, basins, skin_regions, smooth_by_cubic

SIDE_PX = 240
BOTH = pytest.mark.parametrize("name", ["box", "watershed"])


@cache
def portrait():
    path = files("matplotlib") / "mpl-data" / "sample_data" / "grace_hopper.jpg"
    rgb = cv2.imread(str(path))[:512, :, ::-1]
    image = 0.9 * cv2.resize(rgb, (SIDE_PX, SIDE_PX), interpolation=cv2.INTER_AREA).astype("f4")
    picture = ArrayPicture(image)
    (view,) = detect_faces(picture, Square(SIDE_PX / 2, SIDE_PX / 2, SIDE_PX))
    return image, find_landmarks(picture, view)[:, :2]


def moved(shift_px=0.0, degrees=0.0, gain=1.0, zoom=1):
    """The portrait and its landmarks, turned, shifted to the right, enlarged and brightened."""
    image, landmarks = portrait()
    affine = cv2.getRotationMatrix2D((SIDE_PX / 2, SIDE_PX / 2), degrees, 1)
    affine[0, 2] += shift_px
    affine *= zoom
    image = cv2.warpAffine(image, affine, (zoom * SIDE_PX,) * 2, flags=cv2.INTER_CUBIC)
    return (gain * image).clip(0, 255), landmarks @ affine[:, :2].T + affine[:, 2]


def measure(name, views, start_s=0.0, fps=30):
    pictures = [ArrayPicture(image) for image, _ in views]
    scheme = get_scheme(name)(Scene(pictures[0].bounds, pictures[0].channels))
    for index, (picture, (_, landmarks)) in enumerate(zip(pictures, views, strict=True)):
        scheme.add(Frame(start_s + index / fps, picture, landmarks))
    measured = scheme.finish()
    assert measured.values.shape == (len(views), len(measured.geometry), pictures[0].channels)
    return measured.values


def test_the_detector_finds_the_box_that_a_full_search_finds():
    image, landmarks = portrait()
    cascade = cv2.CascadeClassifier(cv2.data.haarcascades + "haarcascade_frontalface_alt2.xml")
    ((left, top, width, height),) = cascade.detectMultiScale(image.mean(axis=2).astype("u1"))
    found = FaceDetector().find(ArrayPicture(image), landmarks)
    np.testing.assert_allclose(found, [left, top, left + width, top + height], atol=6)
    assert np.abs(found - Box.around(landmarks)).max() > 6


def test_after_a_miss_the_box_follows_the_landmarks():
    image, landmarks = portrait()
    detector = FaceDetector()
    found = detector.find(ArrayPicture(image), landmarks)
    missed = detector.find(ArrayPicture(np.zeros_like(image)), landmarks + np.array([20, 0]))
    np.testing.assert_allclose(missed - found, [20, 0, 20, 0], atol=1e-4)


def test_the_box_is_the_central_three_fifths():
    assert narrowed(np.array([100.0, 50, 200, 150]), 0.6).tolist() == [120, 50, 180, 150]
    image, landmarks = portrait()
    edges = narrowed(FaceDetector().find(ArrayPicture(image), landmarks), 0.6)
    enlarged = image.repeat(16, axis=0).repeat(16, axis=1)
    expected = enlarged[Box(*map(round, 16 * edges)).slices].mean(axis=(0, 1), dtype=float)
    np.testing.assert_allclose(measure("box", [portrait()])[0, 0], expected, rtol=1e-3)


def test_sensor_noise_does_not_shake_the_box():
    image, landmarks = portrait()
    noise = np.random.default_rng(0).normal(0, 2, (45, *image.shape)).astype("f4")
    green = measure("box", [((image + each).clip(0, 255), landmarks) for each in noise])[15:, 0, 1]
    assert np.diff(green).std() < 0.001 * green.mean()


@BOTH
@pytest.mark.parametrize("channels", [1, 2])
def test_video_without_colour_is_left_unmeasured(name, channels):
    image, landmarks = portrait()
    assert np.isnan(measure(name, [(image[:, :, :channels], landmarks)] * 3)).all()


@BOTH
def test_frames_without_a_face_are_nan_and_measuring_resumes(name):
    image, _ = portrait()
    values = measure(name, [(image, None), *[portrait()] * 8, (image, None), portrait()])
    assert np.isfinite(values).any(axis=(1, 2)).tolist() == [False, *[True] * 8, False, True]
    np.testing.assert_allclose(values[10], values[1], rtol=0.02)


@BOTH
@pytest.mark.filterwarnings("error")
def test_a_face_that_leaves_the_picture_ends_as_nan(name):
    values = measure(name, [moved(shift_px) for shift_px in range(0, 260, 10)], fps=1)
    assert np.isfinite(values[:8]).any(axis=(1, 2)).all()
    assert np.isnan(values[-1]).all()


@BOTH
@pytest.mark.filterwarnings("error")
def test_a_featureless_picture_is_measured(name):
    image, landmarks = portrait()
    values = measure(name, [(np.full_like(image, 100), 0.3 * landmarks + 50)] * 8)
    assert np.isnan(values).all() or np.nanmax(np.abs(values - 100)) < 1e-3


def test_watershed_basins_divide_at_the_ridge():
    columns = np.arange(60)
    height = np.minimum(np.abs(columns - 10), 3 * np.abs(columns - 50) + 0.5) + np.zeros((9, 1))
    np.testing.assert_array_equal(basins(height), np.tile(columns >= 40, (9, 1)))


@pytest.mark.parametrize("skin", [(230, 180, 160), (70, 45, 35)], ids=["light", "dark"])
def test_only_skin_inside_the_face_box_is_kept(skin):
    image = np.random.default_rng(0).normal(skin, 2, (120, 120, 3)).astype("f4")
    image[20:50, 30:60] = (40, 90, 200)
    kept = skin_regions(image, Box(20, 0, 100, 120), 999) != NO_REGION
    assert not kept[24:46, 34:56].any()
    assert not kept[:, :10].any()
    assert kept[65:, 35:85].mean() > 0.95


def test_a_cubic_is_reproduced_and_noise_is_smoothed():
    time_s = 3600 + np.array([0, 1, 2, 3, 5, 6, 7, 8]) / 30
    cubic = 1e3 * (time_s - 3600.1) ** 3 + 5
    np.testing.assert_allclose(smooth_by_cubic(time_s, cubic, time_s[2:7]), cubic[2:7])
    zigzag = (-1.0) ** np.arange(8)
    assert np.abs(smooth_by_cubic(time_s, zigzag, time_s[2:7])).max() < 0.4


@pytest.mark.parametrize("zoom", [1, 4])
def test_regions_follow_the_skin_even_when_the_landmarks_do_not(zoom):
    sway = np.sin(np.arange(24) / 6)
    views = [moved(4 * part, 4 * part, zoom=zoom)[0] for part in sway]
    values = measure("watershed", [(image, zoom * portrait()[1]) for image in views])[:, :, 1]
    live = np.isfinite(values).all(axis=0)
    assert live.sum() >= 10
    assert np.median(np.abs(values / values[0] - 1).max(axis=0)[live]) < 0.01


def test_new_regions_carry_on_from_the_old_at_each_ten_seconds():
    gains = 1 + 0.02 * np.sin(np.arange(24) / 3)
    views = [moved(degrees=index / 3, gain=gain) for index, gain in enumerate(gains)]
    values = measure("watershed", views, start_s=19.6)[:, :, 1]
    fresh = measure("watershed", views[12:], start_s=20)[:, :, 1]
    live = np.isfinite(values).all(axis=0)
    np.testing.assert_allclose(
        np.median(values[:, live] / values[0, live], axis=1), gains, atol=4e-3
    )
    # From 20 s they are the regions of a scheme that starts there, at other levels.
    np.testing.assert_allclose(values[13:] / values[12], fresh[1:] / fresh[0], rtol=1e-4)
    assert np.nanmax(np.abs(values[12] / fresh[0] - 1)) > 0.1
