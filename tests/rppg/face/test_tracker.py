import cv2
import numpy as np
import pytest

from rppg.face import mesh, search
from rppg.face.choice import choose_subject
from rppg.face.subject import Detection, SubjectFinder
from rppg.face.tracker import Tracker
from rppg.imaging.picture import ArrayPicture
from rppg.regions.extractor import TraceExtractor
from rppg.regions.scheme import Scene
from rppg.traces import MOTION
from schemas.recording import Source
from tests.support.videos import portrait, staged

SIZE = (400, 300)
TIME_S = np.arange(150) / 30
FACE = cv2.GaussianBlur(portrait(240), (0, 0), 0.8)
STILL = staged(SIZE, (FACE, 80, 30))


def measure(images):
    bounds = ArrayPicture(STILL).bounds
    time_s = TIME_S[: len(images)]
    extractor = TraceExtractor(
        ["grid"], Scene(bounds, 3), Tracker(SubjectFinder(bounds, None)), time_s
    )
    for row, image in enumerate(images):
        extractor.add(row, ArrayPicture(image))
    return extractor.finish(extractor.face_width_px(), ())["grid"], extractor.face_width_px()


def pose(traces, name):
    series = traces.motion[:, MOTION.index(name)]
    return series - series[0]


def frame_to_frame_noise(traces):
    """The median cell's change from frame to frame, as a share of its level."""
    green = traces.values[:, np.isfinite(traces.values).all(axis=(0, 2)), 1]
    return np.median(np.diff(green, axis=0).std(axis=0) / green.mean(axis=0))


def test_a_still_face_gives_still_cells():
    assert frame_to_frame_noise(measure([STILL] * len(TIME_S))[0]) < 1e-4


def test_fast_nodding_is_followed_to_a_fraction_of_a_pixel():
    down_px = 10 * np.sin(2 * np.pi * 2.5 * TIME_S)
    traces, face_px = measure([staged(SIZE, (FACE, 80, 30 + y)) for y in down_px])
    error_px = pose(traces, "y") * face_px - down_px
    assert np.abs(error_px).max() < 0.5
    assert np.diff(error_px).std() < 0.05
    assert frame_to_frame_noise(traces) < 1e-3


def test_changing_light_is_not_taken_for_motion():
    slope = np.linspace(-1, 1, SIZE[0], dtype=np.float32)[None, :, None]
    images = [STILL * (0.7 + 0.2 * np.sin(9 * t) * (0.3 + slope)).astype("f") for t in TIME_S[:40]]
    traces, face_px = measure(images)
    assert np.abs(pose(traces, "x")).max() * face_px < 0.05


def test_roll_and_approach_are_measured():
    shares = np.linspace(0, 1, 40)
    warps = [cv2.getRotationMatrix2D((200, 150), -30 * s, 1 + 0.25 * s) for s in shares]
    traces, _ = measure([cv2.warpAffine(STILL, warp, SIZE) for warp in warps])
    assert pose(traces, "roll_rad") == pytest.approx(np.radians(30) * shares, abs=0.03)
    assert pose(traces, "log_scale") == pytest.approx(np.log(1 + 0.25 * shares), abs=0.03)


def test_a_turning_head_keeps_its_cells():
    picture = ArrayPicture(STILL)
    (face,) = search.find_faces(picture, [search.whole_view(picture.bounds)])
    rows, columns = np.indices(STILL.shape[:2], dtype=np.float32)
    depth, weight = np.zeros((2, *STILL.shape[:2]), np.float32)
    places = tuple(np.rint(face[:, 1::-1]).astype(int).T)
    depth[places], weight[places] = face[:, 2], 1
    blur = (0, 0), mesh.width_px(face) / 25
    depth = cv2.GaussianBlur(depth, *blur) / (cv2.GaussianBlur(weight, *blur) + 1e-9)
    yaw_rad = 0.12 * np.sin(2 * np.pi * 1.2 * TIME_S[:60])
    images = [
        cv2.remap(STILL, columns + depth * float(yaw), rows, cv2.INTER_CUBIC) for yaw in yaw_rad
    ]
    traces, _ = measure(images)
    assert np.abs(pose(traces, "yaw_rad")) == pytest.approx(np.abs(yaw_rad), abs=0.03)
    assert frame_to_frame_noise(traces) < 2e-3


def test_background_patches_show_the_light_and_never_the_person():
    light = 1 + 0.1 * np.sin(9 * TIME_S[:60])
    across_px = np.concatenate([np.full(40, 80), np.linspace(80, -30, 20)])
    images = [
        staged(SIZE, (FACE, x, 30)) * np.float32(g) for x, g in zip(across_px, light, strict=True)
    ]
    background = measure(images)[0].background
    assert background[:40] == pytest.approx(
        np.broadcast_to(120 * light[:40, None, None], (40, 6, 3))
    )
    assert np.isnan(background[-1, 1:3]).all()
    assert np.isfinite(background[-1, 3:]).all()


def test_a_face_that_is_recognised_late_counts_from_its_first_frame():
    picture = ArrayPicture(STILL)
    faces = [
        Detection.of(picture, f)
        for f in search.find_faces(picture, [search.whole_view(picture.bounds)])
    ]
    finder = SubjectFinder(picture.bounds, choose_subject([faces] * 2, Source(path="")))
    blotches = np.random.default_rng(0).normal(0, 1, (30, 40)).astype("f")
    blotches = cv2.resize(blotches, SIZE, interpolation=cv2.INTER_CUBIC)[..., None]
    images = [STILL * np.exp(0.35 * blotches * np.float32(left)) for left in np.linspace(1, 0, 40)]
    assert not finder.find(ArrayPicture(images[0])).recognised
    extractor = TraceExtractor(["grid"], Scene(picture.bounds, 3), Tracker(finder), 3 * TIME_S[:40])
    for row, image in enumerate(images):
        extractor.add(row, ArrayPicture(image))
    assert extractor.finish(None, ())["grid"].valid.all()


def test_the_stored_motion_puts_the_face_back_where_it_was():
    random = np.random.default_rng(0)
    frontal = random.normal(size=(468, 3))
    for motion in random.uniform(-0.7, 0.7, (5, len(MOTION))):
        camera = mesh.camera_fit(frontal) @ mesh.landmarks_from_motion(frontal, motion, 80)[:, :2]
        assert mesh.head_motion(camera[None], 80)[0] == pytest.approx(motion, abs=1e-4)


def test_controls_follow_the_person_without_steps_and_show_light_but_no_pulse():
    light, pulse = 1 + 0.05 * np.sin(9 * TIME_S[:60]), 1 + 0.05 * np.sin(5 * TIME_S[:60])
    skin = np.zeros((240, 240, 1), np.float32)
    cv2.ellipse(skin, (122, 122), (52, 62), 0, 0, 360, 1, -1)
    images = [
        staged(SIZE, ((FACE * 0.9 * (1 + skin * (p - 1))).astype("u1"), x, 30)) * np.float32(g)
        for x, g, p in zip(np.linspace(60, 110, 60), light, pulse, strict=True)
    ]
    controls = measure(images)[0].controls[:, :, 1]
    seen = controls[:, np.isfinite(controls).all(axis=0)]
    assert seen.shape[1] >= 3
    causes = np.column_stack([light - 1, pulse - 1, np.vander(TIME_S[:60], 2)])
    by_light, by_pulse = np.linalg.lstsq(causes, np.log(seen), rcond=None)[0][:2]
    assert np.median(by_light) == pytest.approx(1, abs=0.2)
    assert np.median(np.abs(by_pulse)) < 0.2
