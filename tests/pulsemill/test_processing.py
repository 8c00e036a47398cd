"""`process` and `estimate` on files, frames and traces, against known rates and against a study."""

import gc
import os
import subprocess
import sys
import weakref
from pathlib import Path

import av
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

import pulsemill
from pulsemill.recording_result import RESULT_TABLES
from tests.support.simulated import small_cohort
from tests.support.studies import run
from transforms.stages import frame_stream

ROOT = Path(__file__).resolve().parents[2]
PULSE_COLOUR = np.array([0.35, 1, 0.6])


@pytest.fixture(scope="module")
def filmed(tmp_path_factory):
    """A simulated video with a reference and two phases, its frames, and its study."""
    folder = tmp_path_factory.mktemp("filmed")
    phases = [{"name": name, "duration_s": 7} for name in ("rest", "task")]
    small_cohort(folder / "videos", [{"skin_tone": 2}], duration_s=14, phases=phases)
    run(folder / "videos", folder / "study", methods="fused,pos")
    with av.open(next((folder / "videos").glob("sim01.m*"))) as video:
        fps = float(video.streams.video[0].average_rate)
        frames = np.array([frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)])
    return folder, frames, fps


def traces_at(rate_bpm, time_s):
    noise = np.random.default_rng(0).normal(0, 0.02, (len(time_s), 3))
    pulse = np.sin(2 * np.pi * rate_bpm / 60 * time_s)
    return [150, 110, 90] * (1 - 0.004 * np.outer(pulse, PULSE_COLOUR)) + noise


@pytest.mark.parametrize("method", ["fused", "pos"])
def test_a_file_gives_the_numbers_of_its_study(filmed, method):
    folder, _, _ = filmed
    alone = pulsemill.process(folder / "videos", method=method)
    stored = pulsemill.open_results(folder / "study").recording("sim01", method)

    assert list(alone.phases.phase) == ["rest", "task"]
    assert alone.metrics.mae_bpm[0] < 2
    for table in [*RESULT_TABLES, "waveform"]:
        pd.testing.assert_frame_equal(getattr(alone, table), getattr(stored, table), atol=1e-4)
    assert alone.traces.equals(stored.traces)
    assert repr(alone) == repr(stored)


def test_an_array_gives_the_numbers_of_the_same_frames_in_a_file(filmed, tmp_path):
    _, frames, fps = filmed
    np.save(tmp_path / "frames.npy", frames)
    of_file = pulsemill.estimate(tmp_path / "frames.npy", fps=fps)

    assert pulsemill.estimate(frames, fps=fps) == of_file
    assert pulsemill.estimate(list(frames), time_s=np.arange(len(frames)) / fps) == of_file


def test_an_iterator_is_not_kept_and_may_reuse_its_array(filmed, monkeypatch):
    folder, frames, fps = filmed
    monkeypatch.setattr(frame_stream, "SEGMENT_S", 5)
    copies, most_alive = [], 0
    to_picture = frame_stream.FramesInMemory.picture

    def watched(reader, frame, number):
        copies.append(weakref.ref(frame))
        return to_picture(reader, frame, number)

    def camera():
        nonlocal most_alive
        buffer = np.zeros_like(frames[0])
        for number, frame in enumerate(frames):
            # The camera starts with two seconds of black.
            buffer[:] = frame * (number >= 2 * fps)
            if number % 50 == 0:
                gc.collect(0)
                most_alive = max(most_alive, len({id(ref()) for ref in copies}))
            yield buffer

    monkeypatch.setattr(frame_stream.FramesInMemory, "picture", watched)
    result = pulsemill.process(camera(), fps=fps)

    of_file = pulsemill.open_results(folder / "study").recording("sim01").rates
    assert result.traces.time.values == pytest.approx(np.arange(len(frames)) / fps)
    assert result.traces.valid.values.mean() == pytest.approx(12 / 14, abs=0.03)
    assert result.rates.hr_bpm.values[2:] == pytest.approx(of_file.hr_bpm.values[2:], abs=1)
    assert not any("damaged" in warning for warning in result.warnings)
    assert 0 < most_alive < 40


def test_bgr_frames_are_warned_of_and_the_option_undoes_them(filmed):
    _, frames, fps = filmed
    with pytest.warns(UserWarning, match="channel_order='bgr'") as warned:
        pulsemill.estimate(frames[..., ::-1], "pos", fps=fps)
    assert warned[0].filename == __file__
    as_bgr = pulsemill.process(frames[..., ::-1], fps, "pos", channel_order="bgr")
    assert as_bgr.warnings == ()
    assert as_bgr.rates.equals(pulsemill.process(frames, fps, "pos").rates)


TIME_S = np.cumsum(np.random.default_rng(1).uniform(0.03, 0.05, 500))
TRACES = traces_at(84, TIME_S)
TABLE = pd.DataFrame(TRACES, columns=["red", "green", "blue"])


@pytest.mark.parametrize(
    ("source", "arguments"),
    [
        (traces_at(84, np.arange(500) / 25), {"fps": 25}),
        (TRACES, {"time_s": TIME_S}),
        (TRACES[:, ::-1], {"time_s": TIME_S, "channel_order": "bgr"}),
        (TRACES[:, None].repeat(5, axis=1), {"time_s": TIME_S + 1.7e9}),
        (TABLE.assign(time_s=TIME_S)[["blue", "time_s", "green", "red"]], {}),
        (TABLE.set_axis(pd.to_timedelta(TIME_S, "s")), {}),
        (TABLE, {"time_s": TIME_S}),
        (TABLE.to_dict("list"), {"time_s": TIME_S}),
    ],
)
def test_traces_in_any_form_give_their_rate(source, arguments):
    result = pulsemill.process(source, method="pos", **arguments)
    assert result.rates.hr_bpm.values == pytest.approx(84, abs=0.5)
    assert result.traces.traces.mean(["time", "region"]).values == pytest.approx(
        [150, 110, 90], abs=0.1
    )


def test_a_result_s_traces_can_be_processed_again(filmed):
    stored = pulsemill.open_results(filmed[0] / "study")
    again = pulsemill.process(stored.traces("sim01"), method="pos").rates.hr_bpm.values
    assert again == pytest.approx(stored.recording("sim01", "pos").rates.hr_bpm.values, abs=0.3)


def test_a_reference_and_events_in_memory_are_used_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = {
        "fps": 25,
        "method": "pos",
        "reference": np.sin(2 * np.pi * 80 / 60 * np.arange(4000) / 100),
        "reference_hz": 100,
        "reference_kind": "ppg",
        "events": pd.DataFrame(
            {"start_s": [0, 20, 38], "end_s": [20, 40, 40], "phase": ["<b>$x", "task", "exclude"]}
        ),
    }
    traces = traces_at(84, np.arange(1000) / 25)

    result, rates = pulsemill.process(traces, **given), pulsemill.estimate(traces, **given)

    assert result.metrics.bias_bpm[0] == pytest.approx(4, abs=0.3)
    assert list(result.phases.phase) == ["<b>$x", "task"]
    assert result.rates.end_s.max() == 38
    assert rates["reference_bpm"].to_pylist() == list(result.rates.reference_bpm)
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    assert "84.0 bpm" in result._repr_html_()
    assert list(tmp_path.iterdir()) == []


FLAT = np.full((40, 64, 64, 3), 128, np.uint8)


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        (FLAT, {}, "Give fps, or time_s"),
        (FLAT, {"fps": 30, "time_s": np.arange(40) / 30}, "only one of"),
        (FLAT, {"time_s": np.arange(30) / 30}, "40 frames, but time_s has 30"),
        (FLAT, {"fps": 30}, "frames: no face"),
        (iter(FLAT), {"fps": 30}, "frames: no face"),
        (iter([]), {"fps": 30}, "frames: there are none"),
        (iter([None] * 40), {"fps": 30}, "frame 0 is None"),
        ([*FLAT, FLAT[0, :50]], {"fps": 30, "skin_box": (0, 0, 40, 40)}, "frame 40 has the shape"),
        (TRACES, {}, "^traces: .*fps"),
        (TRACES[:50], {"fps": 30}, "^traces: too short"),
        (TRACES, {"fps": 30, "reference": ["a", "b"]}, "^reference: "),
        (TRACES, {"fps": 30, "reference_hz": 100}, "no reference"),
        (TRACES, {"fps": 30, "channel_order": "grb"}, "'rgb' or 'bgr'"),
        (7, {"fps": 30}, "of type int"),
    ],
)
def test_mistakes_are_explained(source, arguments, message):
    with pytest.raises(pulsemill.PulsemillError, match=message) as raised:
        pulsemill.process(source, **arguments)
    assert "memory://" not in str(raised.value)


@pytest.mark.parametrize("clash", ["transforms.py", "schemas/__init__.py"])
def test_a_module_that_hides_one_of_ours_is_named(tmp_path, clash):
    (tmp_path / clash).parent.mkdir(exist_ok=True)
    (tmp_path / clash).touch()
    # A folder without __init__.py hides nothing.
    (tmp_path / "flows").mkdir()

    command = [sys.executable, "-c", "import pulsemill"]
    error = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr

    assert f"{tmp_path / clash.removesuffix('/__init__.py')} hides" in error
    assert "Rename yours" in error
    assert error.count("hides its package '") == 1


def test_the_example_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path / "jupyter"))
    notebook = nbformat.read(ROOT / "docs" / "example.ipynb", as_version=4)

    nbclient.execute(notebook, cwd=str(tmp_path))

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 1
    assert any("are reliable" in data.get("text/html", "") for data in shown)
