import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rppg.imaging.picture import ArrayPicture, Box
from rppg.models.runner import ModelScheme, face_box, model_input
from rppg.regions.scheme import Frame, Scene
from schemas.trained_models import ModelSettings

BOUNDS = Box(0, 0, 40, 32)
FACE = np.array([[15.0, 11.0], [25.0, 21.0]])
RAW = {"data_format": "DHWC", "data_type": "Raw", "label_type": "Raw", "chunk_length": 16}


def model(**changes):
    return ModelSettings(**{"file": "x.onnx", "resize_h": 4, "resize_w": 4, **RAW, **changes})


def green(chunk):
    return chunk[..., 1].mean(axis=(1, 2))


def pulse(time_s):
    return 100 + np.sin(2 * np.pi * 1.2 * time_s)


def waveform(config, time_s, *, predict=green, seen=True, channels=3, fps=30, skin_box=None):
    """The scheme's output for flat frames whose level is `pulse`."""
    scheme = ModelScheme(config, predict, Scene(BOUNDS, channels, fps=fps, skin_box=skin_box))
    for at_s, has_face in zip(time_s, np.broadcast_to(seen, len(time_s)), strict=True):
        picture = ArrayPicture(np.full((32, 40, channels), pulse(at_s), np.float32))
        scheme.add(Frame(at_s, picture, FACE if has_face else None))
    values = scheme.finish().values
    assert values.shape == (len(time_s), 1, channels)
    return values[:, 0, 0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(length=st.integers(2, 24), overlap=st.floats(0, 0.99), more=st.integers(0, 40))
def test_every_frame_gets_its_own_value_however_the_chunks_fall(length, overlap, more):
    time_s = 7 + np.arange(length + more) / 30
    config = model(chunk_length=length, chunk_overlap=int(overlap * length))
    assert waveform(config, time_s) == pytest.approx(pulse(time_s), abs=1e-3)


@pytest.mark.parametrize("fps", [15, 25, 60])
def test_the_model_gets_its_own_frame_rate_and_the_waveform_keeps_the_videos_times(fps):
    chunks = []
    time_s = np.delete(np.arange(3 * fps) / fps, [20, 31])

    def predict(chunk):
        chunks.append(green(chunk))
        return chunks[-1]

    found = waveform(model(), time_s, predict=predict, fps=fps)
    assert chunks[0] == pytest.approx(pulse(np.arange(16) / 30), abs=0.04)
    assert found[:-1] == pytest.approx(pulse(time_s[:-1]), abs=0.08)


def test_video_near_the_models_rate_is_not_interpolated():
    time_s = np.arange(200) / 29.7
    assert waveform(model(), time_s, fps=29.7) == pytest.approx(pulse(time_s), abs=1e-3)


def test_a_derivative_is_integrated_without_delay():
    time_s = np.arange(150) / 30
    config = model(label_type="DiffNormalized", extra_frame=True)
    found = waveform(config, time_s, predict=lambda chunk: np.diff(green(chunk)) + 5)
    residual = found - pulse(time_s)
    assert np.abs(np.diff(residual, 2)).max() < 1e-3
    assert np.ptp(residual) < 0.3


def test_a_short_loss_of_the_face_is_bridged_and_a_long_one_is_not():
    time_s, seen = np.arange(150) / 30, np.ones(150, bool)
    seen[20:22] = seen[50:80] = seen[90:120] = False
    found = waveform(model(), time_s, seen=seen)
    # The ten frames between the long gaps do not fill a chunk.
    assert np.isnan(found[50:120]).all()
    kept = np.r_[0:50, 120:150]
    assert found[kept] == pytest.approx(pulse(time_s[kept]), abs=0.07)


@pytest.mark.parametrize(
    ("channels", "accepts_mono", "runs"), [(1, False, False), (1, True, True), (2, True, False)]
)
def test_other_video_than_colour_runs_only_if_asked_for(channels, accepts_mono, runs):
    found = waveform(model(accepts_mono=accepts_mono), np.arange(20) / 30, channels=channels)
    assert np.isfinite(found).tolist() == [runs] * 20


def test_a_skin_box_takes_the_place_of_the_face():
    time_s = np.arange(20) / 30
    found = waveform(model(), time_s, seen=False, skin_box=Box(2, 2, 12, 12))
    assert found == pytest.approx(pulse(time_s), abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "moved_px"),
    [
        ({}, [0] * 8),
        ({"do_dynamic_detection": True, "dynamic_detection_frequency": 1}, range(8)),
        (
            {"do_dynamic_detection": True, "dynamic_detection_frequency": 3},
            [0, 0, 0, 3, 3, 3, 6, 6],
        ),
    ],
)
def test_the_box_is_fixed_or_follows_the_face(changes, moved_px):
    ramp = ArrayPicture(np.tile(np.arange(40, dtype=np.float32)[:, None], (32, 1, 3)))
    scheme = ModelScheme(model(chunk_length=8, **changes), green, Scene(BOUNDS, 3, fps=30))
    for frame in range(8):
        scheme.add(Frame(frame / 30, ramp, FACE + np.array([frame, 0])))
    assert scheme.finish().values[:, 0, 0] == pytest.approx(19.5 + np.array(moved_px), abs=1e-3)


def test_the_enlarged_box_is_moved_off_the_left_edge_and_cut_at_the_right():
    face, bounds = np.array([[10.0, 200.0], [110.0, 300.0]]), Box(0, 0, 200, 500)
    assert face_box(face, 2, bounds) == Box(0, 126, 200, 360)


def test_the_forms_are_those_of_rppg_toolbox_and_are_stacked_in_order():
    frames = np.random.default_rng(0).uniform(20, 200, (7, 4, 5, 3)).astype(np.float32)
    forms = ["DiffNormalized", "Standardized", "Raw"]
    config = model(chunk_length=6, resize_w=5, data_type=forms, data_format="NCDHW", raw_white=1)
    given = model_input(frames, config)
    assert (given.shape, given.dtype) == ((1, 9, 6, 4, 5), np.float32)
    change = (frames[1:] - frames[:-1]) / (frames[1:] + frames[:-1])
    own = frames[:6]
    expected = [change / change.std(), (own - own.mean()) / own.std(), own / 255]
    assert np.moveaxis(given[0], 0, 3) == pytest.approx(np.concatenate(expected, axis=3), abs=1e-4)


def test_black_frames_give_zeros():
    config = model(data_type=["DiffNormalized", "Standardized"])
    assert not model_input(np.zeros((17, 4, 4, 3), np.float32), config).any()


def test_memory_does_not_grow_by_the_crops():
    def peak_bytes(frames):
        tracemalloc.start()
        waveform(model(resize_h=32, resize_w=32), np.arange(frames) / 30)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    crop_bytes = 32 * 32 * 3 * 4
    assert peak_bytes(400) - peak_bytes(100) < 10 * crop_bytes
