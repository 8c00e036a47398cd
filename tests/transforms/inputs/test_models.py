import hashlib
import os
import sys

import numpy as np
import onnx
import pytest

from rppg.estimation import estimate_traces
from rppg.imaging.picture import ArrayPicture, Box
from rppg.models.method import model_method
from rppg.regions.scheme import Frame, Scene
from rppg.traces import Traces
from schemas.errors import NotApplicableError, UsageError
from schemas.trained_models import ModelSettings
from tests.support.onnx_models import green_model, green_settings
from tests.support.simulated import known_traces
from transforms.inputs.models import check_model, model_scheme, resolve_model

FUNCTION = "def predict(frames):\n    return -frames[0, 1].mean(axis=(1, 2)), 'ignored'\n"


def resolved(table, name="mine"):
    return resolve_model(name, ModelSettings.parse(table, f"[models.{name}]"))


def function_settings(folder, source=FUNCTION, **changes):
    (folder / "net.py").write_text(source)
    return {"function": f"{folder}/net.py:predict", "preset": "physnet", **changes}


def estimate(model, rate_bpm):
    """The model's estimate on 12 s of frames that darken with a pulse, and that pulse."""
    time_s = np.arange(360) / 30
    pulse = np.sin(2 * np.pi * rate_bpm / 60 * time_s)
    scheme = model_scheme(model)(Scene(Box(0, 0, 16, 16), 3, fps=30))
    for at_s, volume in zip(time_s, pulse, strict=True):
        picture = ArrayPicture(np.full((16, 16, 3), (150, 100 - volume, 80), np.float32))
        scheme.add(Frame(at_s, picture, np.array([[4.0, 4.0], [12.0, 12.0]])))
    measured = scheme.finish()
    traces = Traces(
        time_s=time_s, values=measured.values, valid=np.ones(360, bool), geometry=measured.geometry
    )
    return estimate_traces(traces, model_method(model)), pulse


@pytest.mark.parametrize("kind", ["physnet", "ts-can", "function"])
def test_a_model_of_known_answer_gives_the_rate_and_the_waveform(tmp_path, kind):
    small = {"resize_h": 8, "resize_w": 8}
    if kind == "physnet":
        table = green_settings(tmp_path / "m.onnx", chunk_overlap=16)
    elif kind == "ts-can":
        file = green_model(tmp_path / "m.onnx", ("frames", 6, 8, 8), "DCHW")
        table = {"file": file, "preset": kind, **small}
    else:
        table = function_settings(tmp_path, **small)
    check_model(model := resolved(table))
    found, pulse = estimate(model, 83)
    assert found.rates.hr_bpm == pytest.approx(83, abs=0.3)
    assert found.rates.reliable.all()
    assert np.corrcoef(found.pulse, pulse)[0, 1] > 0.99


@pytest.mark.parametrize(
    ("preset", "shape"),
    [
        ("physnet", (1, 3, 128, 72, 72)),
        ("ts-can", (1, 180, 6, 72, 72)),
        ("efficientphys", (1, 181, 3, 72, 72)),
    ],
)
def test_presets_give_the_shapes_that_the_toolboxs_networks_take(preset, shape):
    assert ModelSettings(file="m.onnx", preset=preset).input_shape == shape


def test_precomputed_traces_do_not_stand_in_for_a_models_waveform(tmp_path):
    method = model_method(resolved(green_settings(tmp_path / "m.onnx")))
    with pytest.raises(NotApplicableError, match="needs the video's frames"):
        estimate_traces(known_traces(rows=1, columns=1)[0], method)


def test_the_key_follows_content_and_settings_but_not_place_or_name(tmp_path):
    model = resolved(green_settings(tmp_path / "a.onnx"))
    assert model.digest == hashlib.sha256((tmp_path / "a.onnx").read_bytes()).hexdigest()
    assert resolved(green_settings(tmp_path / "b.onnx"), "other").scheme == model.scheme
    assert resolved(green_settings(tmp_path / "b.onnx", fs=25)).scheme != model.scheme
    table = green_settings(tmp_path / "a.onnx")
    green_model(tmp_path / "a.onnx", (1, 3, 32, 8, 8), "NCDHW", gain=2)
    assert resolved(table).scheme != model.scheme
    with pytest.raises(UsageError, match="changed during the run"):
        model_scheme(model)


def test_a_functions_key_follows_its_source_and_its_weights(tmp_path, monkeypatch):
    weights = tmp_path / "weights.pth"
    weights.write_bytes(b"first")
    table = function_settings(tmp_path, weights=str(weights))
    schemes = [resolved(table).scheme]
    monkeypatch.syspath_prepend(tmp_path)
    assert resolved(table | {"function": "net:predict"}).scheme == schemes[0]
    weights.write_bytes(b"second")
    schemes.append(resolved(table).scheme)
    function_settings(tmp_path, FUNCTION + "# edited\n")
    assert len({*schemes, resolved(table).scheme}) == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"chunk_length": 64}, r"takes an input of shape \(1, 3, 32, 8, 8\).*\(1, 3, 64, 8, 8\)"),
        ({"data_format": "CDHW"}, "Check data_format"),
        ({"chunk_length": 31, "extra_frame": True}, r"returns an array of shape \(1, 32\)"),
        ({"data_format": "NCHW"}, "give D, C, H and W once each"),
        ({"chunk_overlap": 32}, "less than chunk_length"),
        ({"preset": "tscan"}, "Did you mean 'ts-can'"),
        ({"function": "net:predict"}, "either file"),
        ({"file": "PURE_PhysNet.pth"}, "never loaded"),
        ({"file": "/no/such.onnx"}, "there is no file"),
        ({"file": __file__}, "not an ONNX model"),
        ({"file": None, "function": "no_such_module:predict"}, "there is no module"),
        ({"file": None, "function": "predict"}, "package.module:name"),
    ],
)
def test_wrong_settings_are_one_clear_error(tmp_path, changes, message):
    with pytest.raises(UsageError, match=rf"^\[models.mine\].*{message}"):
        check_model(resolved(green_settings(tmp_path / "m.onnx", **changes)))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import no_such_runtime", "ModuleNotFoundError: No module named 'no_such_runtime'"),
        ("predict = 3", "has no function predict"),
        ("def predict(frames): return frames[0, 9]", r"fails on an input of shape \(1, 3, 128,"),
        ("def predict(frames): return [float('nan')] * 128", "not finite"),
    ],
)
def test_a_faulty_function_is_one_clear_error(tmp_path, source, message):
    with pytest.raises(UsageError, match=message):
        check_model(resolved(function_settings(tmp_path, source, resize_h=4, resize_w=4)))


@pytest.mark.parametrize("name", ["pos", "all", "../up", "a,b"])
def test_a_name_that_cannot_be_a_methods_is_refused(tmp_path, name):
    with pytest.raises(UsageError, match="name"):
        resolved(green_settings(tmp_path / "m.onnx"), name)


def test_a_missing_runtime_names_the_extra_and_telemetry_is_off_before_its_import(
    tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    monkeypatch.setenv("ORT_DISABLE_TELEMETRY", "0")
    with pytest.raises(UsageError, match=r"pulsemill\[onnx\]"):
        check_model(resolved(green_settings(tmp_path / "m.onnx")))
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"


def test_weights_outside_the_onnx_file_are_refused(tmp_path):
    table = green_settings(tmp_path / "m.onnx")
    graph = onnx.load(table["file"])
    graph.graph.initializer[1].CopyFrom(onnx.numpy_helper.from_array(np.float32(-1), "gain"))
    onnx.save(graph, table["file"], save_as_external_data=True, size_threshold=0)
    with pytest.raises(UsageError, match="external_data=False"):
        check_model(resolved(table))
