import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.imaging.picture import ArrayPicture, Box, PlanarPicture
from rppg.imaging.plane import AttachedCells, Plane

LEVELS = np.random.default_rng(0).integers(0, 256, (24, 32, 3), np.uint8)
EIGHTHS = st.integers(6 * 8, 17 * 8).map(lambda eighths: eighths / 8)


def exact_mean(levels, x, y, side):
    """Each pixel weighted by how much of it the square covers."""
    down, across = (
        np.clip(np.minimum(at + 0.5, mid + side / 2) - np.maximum(at - 0.5, mid - side / 2), 0, 1)
        for at, mid in ((np.arange(len(levels)), y), (np.arange(levels.shape[1]), x))
    )
    return np.einsum("r,c,rc...->...", down, across, levels) / side**2


@given(EIGHTHS, EIGHTHS, st.integers(1, 40).map(lambda quarters: quarters / 4))
def test_means_of_squares_are_exact(x, y, side):
    centre = np.array([[x, y]], np.float32)
    assert ArrayPicture(LEVELS).means(centre, side)[0] == pytest.approx(
        exact_mean(LEVELS, x, y, side)
    )
    halved = LEVELS[:12, :, 0]
    picture = PlanarPicture([Plane([halved], 1, 2)], np.eye(1), np.zeros(1))
    expected = exact_mean(halved.repeat(2, axis=0), x, y, side)
    assert picture.means(centre, side)[0, 0] == pytest.approx(expected)


@given(st.floats(6, 17), st.floats(6, 17), st.floats(0.01, 10))
def test_a_flat_picture_has_its_level_at_any_place_and_size(x, y, side):
    picture = ArrayPicture(np.full((24, 32, 1), 77, np.uint8))
    assert picture.means(np.array([[x, y]], np.float32), side)[0, 0] == pytest.approx(77, abs=1e-6)


def test_a_square_past_the_edge_is_unseen():
    centres = np.array([[1, 10], [10, 10], [31, 10], [10, -500]], np.float32)
    assert np.isfinite(ArrayPicture(LEVELS).brightness(centres, 4)).tolist() == [0, 1, 0, 0]
    assert np.isnan(ArrayPicture(LEVELS).means(centres + 900, 4)).all()


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float64])
def test_any_view_of_any_type_is_measured_like_its_copy(dtype):
    centres = np.array([[7.3, 9.6], [14.5, 12.1]], np.float32)
    levels = LEVELS.astype(dtype)
    for view in (levels, np.rot90(levels), levels[::-1], levels[:, :, ::-1]):
        picture = ArrayPicture(view)
        expected = [exact_mean(view, x, y, 5.37) for x, y in centres.tolist()]
        assert picture.means(centres, 5.37) == pytest.approx(np.array(expected))


def test_squares_that_are_not_finite_or_huge_are_unseen():
    centres = np.array([[np.nan, 9], [9, np.inf], [-1e30, 9], [9, 9]])
    picture = ArrayPicture(LEVELS)
    assert np.isfinite(picture.brightness(centres, 4)).tolist() == [0, 0, 0, 1]
    for side in (np.nan, np.inf, 0, -3, 1e9):
        assert np.isnan(picture.means(centres, side)).all()


def test_pictures_and_places_may_be_measured_in_any_order():
    images = LEVELS, 255 - LEVELS
    pictures = [ArrayPicture(image) for image in images]
    for which, x in ((0, 4), (0, 27), (1, 27), (0, 27), (1, 4), (0, 4)):
        measured = pictures[which].means(np.array([[x, 10]]), 3)[0]
        assert measured == pytest.approx(exact_mean(images[which], x, 10, 3))


def test_cells_and_boxes_are_measured_together():
    landmarks = np.array([[8, 8], [18, 8], [8, 18]], np.float32)
    cells = AttachedCells(
        anchors=np.arange(3),
        weights=np.array([[1, 0.5, 0], [0, 0.5, 0], [0, 0, 1]], np.float32),
        axes=np.array([[-1.0, 1, 0], [-1, 0, 1]]),
        side=0.25,
        starts=np.array([0, 2, 2, 3]),
    )
    boxes = np.array([Box(3, 2, 11, 9), Box(0, 0, 0, 0), Box(30, 20, 99, 99)])
    levels = np.empty((6, 3), np.float32)
    ArrayPicture(LEVELS).measure(cells, landmarks, boxes, levels)
    expected = [
        (exact_mean(LEVELS, 8, 8, 2.5) + exact_mean(LEVELS, 13, 8, 2.5)) / 2,
        [np.nan] * 3,
        exact_mean(LEVELS, 8, 18, 2.5),
        LEVELS[2:9, 3:11].mean(axis=(0, 1)),
        [np.nan] * 3,
        LEVELS[20:, 30:].mean(axis=(0, 1)),
    ]
    np.testing.assert_allclose(levels, expected, rtol=1e-6)


def test_the_change_between_frames_is_the_mean_absolute_difference():
    before, after = LEVELS[:, :, :1], LEVELS[:, :, 1:2]
    change = ArrayPicture(after).change_since(ArrayPicture(before), Box(3, 2, 11, 9))
    assert change == pytest.approx(np.abs(after.astype(int) - before)[2:9, 3:11].mean())
    assert np.isnan(ArrayPicture(after).change_since(ArrayPicture(before[1:]), Box(3, 2, 11, 9)))
