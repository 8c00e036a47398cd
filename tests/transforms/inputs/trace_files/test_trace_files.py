import pathlib

import h5py
import numpy as np
import pytest
import scipy.io

from rppg.traces import MOTION
from schemas.errors import InputError
from schemas.recording import Source
from tests.support.trees import lines, pulse
from transforms.inputs.parsing import arrays
from transforms.inputs.trace_files.trace_file import read_trace_file

FRAMES = np.arange(100)
TIME_S = FRAMES / 25
RGB = np.array([180, 140, 110]) * (1 + 0.01 * pulse(TIME_S)[:, None] * [0.3, 0.8, 0.5])
RED, GREEN, BLUE = RGB.T


def source(path, **fields):
    return Source(path=str(path), reader="traces", **fields)


def read(path, **fields):
    return read_trace_file((source(path, **fields),))


def text(content):
    return "a.csv", lambda path: path.write_text(content)


def npz(**named):
    return "a.npz", lambda path: np.savez(path, **named)


def mat(**named):
    return "a.mat", lambda path: scipy.io.savemat(path, named)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["rgb"], file["t"] = RGB.T, TIME_S[None]


def written(tmp_path, form):
    form[1](tmp_path / form[0])
    return tmp_path / form[0]


FORMS = {
    "csv": text(lines(TIME_S, *RGB.T, header="time_s,red,green,blue")),
    "bgr": text(lines(FRAMES, BLUE, GREEN, RED, FRAMES * 40, header=",B,G,R,Timestamp")),
    "extras": text(lines(TIME_S, *RGB.T, RED, RED, header="t,meanR,meanG,meanB,r_std,ppg")),
    "no header": text(lines(FRAMES, TIME_S, *RGB.T, separator=" ")),
    "german": text(lines(TIME_S, *RGB.T, header="time;r;g;b", separator=";").replace(".", ",")),
    "npz": npz(time_s=TIME_S, traces=RGB[:, None], ppg=RED),
    "time last": npz(fps=25, traces=RGB.T[None]),
    "an array per colour": npz(fs=25, r=RED, g=GREEN, b=BLUE),
    "0 to 1": npz(fps=25, traces=RGB / 255),
    "16 bits": npz(fps=25, traces=RGB * 257),
    "mat": mat(signal=RGB.T, time=TIME_S),
    "struct": mat(data={"rgb": RGB, "fps": 25}),
    "mat 7.3": ("a.mat", matlab_73),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_recording(tmp_path, form):
    traces, facts = read(written(tmp_path, FORMS[form]))
    np.testing.assert_allclose(traces.values, RGB[:, None], rtol=1e-6)
    np.testing.assert_allclose(traces.time_s, TIME_S, atol=1e-9)
    assert (facts.modality, facts.frames, facts.warnings) == ("rgb", 100, ())
    assert (facts.fps, facts.duration_s) == pytest.approx((25, 4))


def test_named_regions_and_background(tmp_path):
    header = "t,brow_r,brow_g,brow_b,cheek_b,cheek_g,cheek_r,bg_r,bg_g,bg_b"
    form = text(lines(TIME_S, *RGB.T, *RGB.T[::-1] / 2, *RGB.T / 4, header=header))
    traces, _ = read(written(tmp_path, form))
    np.testing.assert_allclose(traces.values, np.stack([RGB, RGB / 2], axis=1), rtol=1e-6)
    np.testing.assert_allclose(traces.background[:, 0], RGB / 4, rtol=1e-6)


def test_identical_channels_are_mono(tmp_path):
    path = written(tmp_path, text(lines(TIME_S, GREEN, GREEN, GREEN)))
    traces, facts = read(path, wavelength_nm=850)
    assert (facts.modality, traces.wavelengths_nm) == ("mono", (850,))


@pytest.mark.parametrize(
    "values",
    [GREEN - GREEN.mean(), (GREEN - GREEN.min()) / np.ptp(GREEN), GREEN * 1e6, GREEN / 1e9],
)
def test_any_scale_gives_levels_that_keep_the_shape(tmp_path, values):
    levels = read(written(tmp_path, npz(fps=25, traces=values)))[0].values.ravel()
    assert 100 < levels.min() < levels.max() < 255
    assert np.corrcoef(levels, GREEN)[0, 1] > 0.9999


@pytest.mark.parametrize("gap", ["NaN,NaN,NaN", ",,", "0,0,0"])
def test_rows_without_a_face_keep_their_time(tmp_path, gap):
    rows = lines(*RGB.T).splitlines()
    rows[10:30] = [gap] * 20
    traces, facts = read(written(tmp_path, text("\n".join(["r,g,b", *rows]))), fps=25)
    assert np.flatnonzero(~traces.valid).tolist() == list(range(10, 30))
    assert np.isnan(traces.values[10:30]).all()
    assert (facts.face_coverage, traces.time_s[-1]) == (0.8, TIME_S[-1])


def test_cells_give_the_geometry(tmp_path):
    form = npz(fps=25, traces=np.stack([RGB] * 2, axis=1), cells=[[0, 0], [1, 3]])
    assert read(written(tmp_path, form))[0].geometry.tolist() == [
        [1 / 8, 1 / 4, 1],
        [7 / 8, 3 / 4, 1],
    ]


def test_precedence_of_timestamps_fps_and_the_time_column(tmp_path):
    path = written(tmp_path, FORMS["csv"])
    (tmp_path / "t.txt").write_text(lines(FRAMES * 20))
    for fields, expected in [
        ({}, ("column", 25)),
        ({"fps": 30}, ("fps", 30)),
        ({"fps": 30, "timestamps": str(tmp_path / "t.txt")}, ("timestamps", 50)),
    ]:
        facts = read(path, **fields)[1]
        assert (facts.time_source, round(facts.fps, 6)) == expected
    assert "imply 25 fps" in read(path, fps=30)[1].warnings[0]


def test_a_second_source_is_the_second_band(tmp_path):
    later_s = np.arange(100) / 50 + 1
    for name, time_s in {"a": TIME_S, "b": later_s}.items():
        np.savez(tmp_path / name, time=1.7e9 + time_s, mono=100 + time_s)
    traces, facts = read_trace_file(
        (
            source(tmp_path / "a.npz", wavelength_nm=780),
            source(tmp_path / "b.npz", wavelength_nm=900),
        )
    )
    assert (facts.modality, traces.wavelengths_nm) == ("two-band", (780, 900))
    assert np.flatnonzero(traces.valid).tolist() == list(range(25, 75))
    np.testing.assert_allclose(*traces.values[traces.valid, 0].T, rtol=1e-6)


REFUSED = {
    "no usable frame rate": text(lines(FRAMES, *RGB.T, header="frame,r,g,b")),
    "cannot tell which": text(lines(TIME_S, *RGB.T, header="time,ch1,ch2,ch3")),
    "no header to say": text(lines(TIME_S, *RGB.T, *RGB.T)),
    "fewer than two rows": text("time,r,g,b\n"),
    "every frame is empty": npz(fps=25, traces=RGB * np.nan),
    "50 times for 100 frames": npz(time=TIME_S[:50], traces=RGB),
    "beyond the limit": npz(time=np.append(TIME_S[:-1], 1e7), traces=RGB),
    "as a video has": npz(fps=25, traces=np.ones((9, 8, 8, 3))),
    "could be the traces": npz(fps=25, left=RGB, right=RGB),
    "is damaged": ("a.mat", lambda path: path.write_text("not MATLAB")),
    "the one raw layout": ("a.bin", lambda path: GREEN[:99].astype("<f4").tofile(path)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_for_sure_is_refused(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(written(tmp_path, REFUSED[message]))


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return pathlib.Path.touch, (tmp_path / "ran",)

    with pytest.raises(InputError, match="never loaded"):
        read(written(tmp_path, npz(traces=np.array([Marker()]))))
    assert not (tmp_path / "ran").exists()


def test_links_to_other_files_are_not_followed(tmp_path):
    matlab_73(tmp_path / "other.mat")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["traces"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "rgb")
    assert arrays.read_arrays(str(tmp_path / "a.h5")) == {}


@pytest.mark.parametrize("form", ["npz", "mat", "mat 7.3"])
def test_size_limit(tmp_path, monkeypatch, form):
    monkeypatch.setattr(arrays, "MAX_ARRAY_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read(written(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    ("path", "fps", "shape"),
    [
        ("ubfc-patches/subject4.npz", None, (1368, 54, 3)),
        ("nir-traces/ir-50hz.csv", None, (6000, 1, 1)),
        ("multiwave-nir/LAB/1/IR.mat", 30, (9407, 1, 1)),
        ("macaque/Session1.bin", 30, (12628, 1, 3)),
        ("macaque/Session9IR.bin", 100, (13347, 1, 1)),
    ],
)
def test_real_files(shared_data, path, fps, shape):
    assert read(shared_data / path, fps=fps)[0].values.shape == shape


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_motion_and_key_frames_are_carried(tmp_path, suffix):
    random, path = np.random.default_rng(0), tmp_path / f"face{suffix}"
    time_s, motion = np.arange(90) / 30, random.normal(0, 0.01, (90, 6))
    levels, key_frame = random.normal((180, 130, 110), 1, (90, 3)), np.arange(90) % 30 == 0
    if suffix == ".npz":
        np.savez(path, time_s=time_s, traces=levels[:, None], motion=motion, key_frame=key_frame)
    else:
        names = ["time_s", "red", "green", "blue", "key_frame", *(f"motion_{m}" for m in MOTION)]
        columns = np.column_stack([time_s, levels, key_frame, motion])
        np.savetxt(path, columns, "%.7f", ",", header=",".join(names), comments="")

    traces, facts = read_trace_file((Source(path=str(path), reader="traces"),))

    np.testing.assert_allclose(traces.values[:, 0], levels, atol=1e-3)
    np.testing.assert_allclose(traces.motion, motion, atol=1e-6)
    np.testing.assert_array_equal(np.flatnonzero(traces.coding[:, 0]), [0, 30, 60])
    assert facts.warnings == ()


def test_motion_of_another_shape_is_named_and_left_out(tmp_path):
    levels = np.random.default_rng(0).normal(150, 1, (90, 2, 3))
    np.savez(path := tmp_path / "face.npz", fps=30, traces=levels, motion=np.zeros((90, 2)))
    traces, facts = read_trace_file((Source(path=str(path), reader="traces"),))
    assert traces.motion is None
    assert "motion was not used" in facts.warnings[0]
