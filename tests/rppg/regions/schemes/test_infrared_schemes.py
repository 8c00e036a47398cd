"""The schemes of the infrared methods, on a portrait that moves and pulses as told."""

import cv2
import matplotlib.cbook
import numpy as np
import pytest

from rppg.face import mesh
from rppg.face.landmarker import Square, find_landmarks
from rppg.imaging.picture import ArrayPicture, Box
from rppg.regions import get_scheme
from rppg.regions.optical_flow import FaceFlow
from rppg.regions.scheme import Frame, Scene
from rppg.regions.schemes.cells import MAX_CELLS
from rppg.regions.schemes.rectangle import forehead_level

NAMES = ["cells", "fixed", "forehead", "rectangle", "klt", "patches"]


@pytest.fixture(scope="module")
def face():
    path = matplotlib.cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)
    image = 10 + 0.8 * cv2.imread(str(path))[:400, 60:460, ::-1].astype(np.float32)
    return image, find_landmarks(ArrayPicture(image), Square(205, 215, 330))[:, :2]


def start(name, image, landmarks):
    picture = ArrayPicture(image)
    return get_scheme(name)(Scene(picture.bounds, picture.channels, mean_face=landmarks))


def measure(name, images, landmarks, mean_face=None):
    scheme = start(name, images[0], landmarks[0] if mean_face is None else mean_face)
    for index, (image, points) in enumerate(zip(images, landmarks, strict=True)):
        scheme.add(Frame(index / 30, ArrayPicture(image), points))
    return scheme.finish()


@pytest.mark.parametrize("channels", [1, 2, 3])
@pytest.mark.parametrize("name", NAMES)
def test_levels_follow_the_light_and_are_nan_without_a_face(face, name, channels):
    image, landmarks = face[0][:, :, :channels], face[1]
    measured = measure(name, [image, image, 1.01 * image], [landmarks, None, landmarks])
    assert np.isnan(measured.values[1]).all()
    assert measured.values[2] / measured.values[0] == pytest.approx(1.01, abs=1e-4)
    assert ((measured.geometry[:, :2] >= 0) & (measured.geometry[:, :2] <= 1)).all()
    faceless = measure(name, [image], [None], mean_face=landmarks)
    assert faceless.values.shape == (1, *measured.values.shape[1:])
    assert np.array_equal(faceless.geometry, measured.geometry)


@pytest.mark.parametrize("shift_px", [200, 600, -600])
@pytest.mark.parametrize("name", NAMES)
def test_a_face_may_leave_the_picture(face, name, shift_px):
    image, landmarks = face
    values = measure(name, [image] * 3, [landmarks + np.array([shift_px, 0])] * 3).values
    if name not in ("cells", "fixed"):  # they lie where the mean face is in view
        assert np.isnan(values).any() == (name != "rectangle" or shift_px != 200)
    assert not np.isinf(values).any()


def test_cells_are_the_green_means_of_5x5_pixels_over_the_face(face):
    image, landmarks = face
    values = measure("fixed", [image], [landmarks]).values[0, :, 0]
    area_px = cv2.contourArea(landmarks[mesh.OVAL])
    assert area_px < 25 * len(values) < 1.1 * area_px
    left, top = np.floor(landmarks[mesh.OVAL].min(axis=0)).astype(int)
    assert np.isclose(values, image[top + 100 : top + 105, left + 50 : left + 55, 1].mean()).any()


@pytest.mark.parametrize(("name", "most"), [("cells", MAX_CELLS), ("patches", 80), ("klt", 48)])
def test_a_large_face_has_a_bounded_number_of_regions(face, name, most):
    scheme = start(name, np.zeros((2000, 2000, 1), np.uint8), 5 * face[1])
    assert 0.6 * most < len(scheme.finish().geometry) <= most


def test_a_fast_camera_gets_fewer_cells(face):
    scene = Scene(Box(0, 0, 2000, 2000), 1, mean_face=5 * face[1], fps=120)
    assert 600 < len(get_scheme("cells")(scene).finish().geometry) <= 100_000 / 120


def test_the_forehead_is_a_geometric_mean_of_pixels_usable_in_both_bands(face):
    bands = np.full((400, 400, 2), 50.0)
    bands[:, ::2, 0] = 200
    bands[::3], bands[1::9] = (255, 9), (9, 0)
    assert forehead_level(ArrayPicture(bands), face[1]) == pytest.approx([100, 50], rel=0.01)
    assert np.isnan(forehead_level(ArrayPicture(0 * bands), face[1])).all()


def test_the_forehead_is_measured_when_red_saturates(face):
    colour = np.full((400, 400, 3), (255.0, 180.0, 150.0))
    assert forehead_level(ArrayPicture(colour), face[1]) == pytest.approx([255, 180, 150])


def test_square_means_are_exact_between_pixels():
    image = np.random.default_rng(0).uniform(0, 255, (12, 12, 2)).astype(np.float32)
    fine = image.repeat(4, axis=0).repeat(4, axis=1)
    means = ArrayPicture(image).means(np.array([[5.25, 6.0], [0.5, 6.0]]), 3.5)
    assert means[0] == pytest.approx(fine[19:33, 16:30].mean(axis=(0, 1), dtype=float))
    assert np.isnan(means[1]).all()


@pytest.mark.parametrize("scale", [1, 2.5])
def test_flow_follows_the_skin_despite_jittery_landmarks_and_a_passing_object(face, scale):
    image = cv2.resize(face[0][:, :, 1], None, fx=scale, fy=scale)
    landmarks, random = scale * face[1], np.random.default_rng(0)
    flow = FaceFlow(Frame(0, ArrayPicture(image[:, :, None]), landmarks), landmarks)
    for index in range(1, 40):
        warp = cv2.getRotationMatrix2D((200 * scale, 200 * scale), 5 * np.sin(index / 6), 1)
        warp[0, 2] += scale * index
        moved = cv2.warpAffine(image, warp, image.shape[::-1])
        top = int(scale * (100 + 4 * index))
        cv2.circle(moved, (int(200 * scale), top), int(20 * scale), 250, -1)
        true = landmarks @ warp[:, :2].T + warp[:, 2]
        detected = true + random.normal(0, 3 * scale, 2)
        flow.advance(Frame(index / 30, ArrayPicture(moved[:, :, None]), detected), detected)
        assert np.abs(flow.landmarks - true).mean() < scale


def test_flow_falls_back_on_the_landmarks_where_there_is_nothing_to_track(face):
    blank, landmarks = ArrayPicture(np.full((400, 400, 1), 90.0)), face[1]
    flow = FaceFlow(Frame(0, blank, landmarks), landmarks)
    flow.advance(Frame(0.1, blank, landmarks + 4), landmarks + 4)
    assert flow.landmarks == pytest.approx(landmarks + 4, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "follows"), [("cells", True), ("forehead", True), ("fixed", False)]
)
def test_regions_keep_to_their_skin_unless_they_are_fixed(face, name, follows):
    image, landmarks = face
    moved = np.roll(image, (7, 12), axis=(0, 1))
    values = measure(name, [image, moved], [landmarks, landmarks + np.float32([12, 7])]).values
    assert np.allclose(values[0], values[1], atol=1) == follows
