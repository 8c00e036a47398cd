import subprocess
import sys

import cv2
import numpy as np
import pytest

from rppg.estimation import estimate_traces
from rppg.methods import get_method
from rppg.regions import SCHEME_VERSIONS
from schemas.errors import InputError
from schemas.recording import Source
from tests.support.simulated import small_video
from tests.support.videos import (
    extract,
    face_mean,
    lossless,
    portrait,
    staged,
    two_people,
    write_video,
)
from transforms.inputs.video import plan as video_plan
from transforms.inputs.video import segment
from transforms.stages.extraction import extract_segment, plan_extraction

ROOM = (400, 200)


def test_a_nodding_compressed_face_gives_its_rate(tmp_path):
    path = small_video(tmp_path, 66, motion_pct=5, motion_bpm=100, bitrate_kbps=200)
    traces, facts = extract(path)
    assert (facts.frames, facts.face_coverage, facts.warnings) == (180, 1, ())
    assert estimate_traces(traces, get_method("pos")).rates.hr_bpm == pytest.approx(66, abs=2.5)


def test_a_real_recording_gives_its_known_rate(shared_data):
    folder = shared_data / "physrecorder"
    traces, facts = extract(
        folder / "video_ZIP_H264.avi", timestamps=str(folder / "frames_timestamp.csv")
    )
    assert (facts.face_coverage, facts.time_source, facts.warnings) == (1, "timestamps", ())
    rates_bpm = estimate_traces(traces, get_method("fused")).rates.hr_bpm
    assert rates_bpm.mean() == pytest.approx(71, abs=2)


def test_a_real_distant_face_is_followed_behind_hands(shared_data):
    assert extract(shared_data / "videos" / "short-distant.mkv")[1].face_coverage == 1


def test_no_face_is_a_named_failure(tmp_path):
    wall = cv2.resize(np.random.default_rng(0).integers(0, 255, (9, 9, 3), np.uint8), (160, 120))
    for scheme in ("grid", "cells"):
        with pytest.raises(InputError, match=r"wall\.mp4: no face"):
            extract(write_video(tmp_path / "wall.mp4", [wall] * 5), scheme=scheme)


@pytest.mark.parametrize(
    "image",
    [
        pytest.param(lambda: staged((3840, 2160), (portrait(200), 2900, 400)), id="small in 4K"),
        pytest.param(lambda: staged((640, 480), (portrait(70), 90, 300)), id="distant"),
        pytest.param(lambda: portrait(400)[110:330, 105:305], id="close up"),
        pytest.param(lambda: np.rot90(portrait()), id="on its side"),
    ],
)
def test_awkward_faces_are_found(tmp_path, image):
    traces, facts = extract(
        write_video(tmp_path / "a.mp4", [image()] * 3, options={"preset": "ultrafast"})
    )
    plain, _ = extract(lossless(tmp_path / "plain.mkv", [portrait()] * 2))
    assert facts.face_coverage == 1
    assert face_mean(traces)[0] == pytest.approx(face_mean(plain)[0], rel=0.07)


def test_cells_beyond_the_edge_are_unseen_while_the_rest_go_on(tmp_path):
    frames = [staged(ROOM, (portrait(), x, 20)) for x in np.linspace(0, -66, 23)]
    traces, _ = extract(lossless(tmp_path / "a.mkv", frames))
    seen = np.isfinite(traces.values[:, :, 0])
    assert traces.valid.all()
    assert not seen[-1, traces.geometry[:, 0] < 0.2].any()
    assert (
        seen[-1, traces.geometry[:, 0] > 0.5].tolist()
        == seen[0, traces.geometry[:, 0] > 0.5].tolist()
    )


def test_a_face_that_leaves_is_found_again_elsewhere(tmp_path):
    here, there = (staged(ROOM, (portrait(), x, 20)) for x in (10, 230))
    traces, facts = extract(
        write_video(tmp_path / "a.mp4", [here] * 10 + [staged(ROOM)] * 10 + [there] * 15)
    )
    assert traces.valid[:10].all()
    assert traces.valid[24:].all()
    assert np.isnan(traces.values[10:20]).all()
    assert [warning[:22] for warning in facts.warnings] == ["The face was seen in o"]


@pytest.fixture(scope="module")
def people(shared_data):
    return two_people(shared_data)


@pytest.fixture
def short_segments(monkeypatch):
    monkeypatch.setattr(video_plan, "SEGMENT_S", 3)
    monkeypatch.setattr(video_plan, "_SHORTEST_SEGMENT_S", 1)


def test_one_of_two_people_is_followed_across_gaps_and_segments(tmp_path, people, short_segments):
    subject, other = people[0], cv2.resize(people[1], (150, 150), interpolation=cv2.INTER_AREA)
    together = staged(ROOM, (subject, 0, 0), (other, 220, 20))
    in_their_seat = staged(ROOM, (other, 20, 20))
    swapped = staged(ROOM, (other, 20, 20), (subject, 200, 0))
    path = write_video(tmp_path / "a.mp4", [together] * 35 + [in_their_seat] * 20 + [swapped] * 45)
    parts, facts = extract(path)
    valid = np.concatenate([part.valid for part in parts])
    x = np.concatenate([part.motion[:, 0] for part in parts])
    assert valid[:35].all()
    assert not valid[35:55].any()
    assert valid[60:].all()
    assert (x[60:] > 2 * x[0]).all()
    assert segment.SEVERAL_FACES in facts.warnings


def test_whoever_starts_the_camera_is_not_the_subject(tmp_path, people):
    frames = [staged(ROOM, (people[1], 100, 0))] * 20 + [staged(ROOM, (people[0], 100, 0))] * 80
    traces, facts = extract(write_video(tmp_path / "a.mp4", frames, options={"g": "10"}))
    assert not traces.valid[:20].any()
    assert traces.valid[24:].all()
    assert segment.STRANGER in facts.warnings


def test_a_second_face_is_reported(tmp_path):
    frame = staged(ROOM, (portrait(120)[:, ::-1].copy(), 10, 30), (portrait(190), 200, 0))
    traces, facts = extract(write_video(tmp_path / "a.mp4", [frame] * 4))
    alone, _ = extract(write_video(tmp_path / "b.mp4", [staged(ROOM, (portrait(190), 200, 0))] * 4))
    assert traces.motion[:, 0] == pytest.approx(alone.motion[:, 0], rel=0.05)
    assert facts.warnings == (segment.SEVERAL_FACES,)


def test_segments_join_into_the_traces_of_one_pass(tmp_path, request):
    path = small_video(tmp_path, 72, motion_pct=3, bitrate_kbps=None)
    whole, whole_facts = extract(path)
    request.getfixturevalue("short_segments")
    parts, facts = extract(path)
    assert len(parts) == 4
    assert facts == whole_facts
    assert np.concatenate([part.time_s for part in parts]).tolist() == whole.time_s.tolist()
    for name in ("values", "background", "motion"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        steps, plain_steps = np.diff(joined, axis=0), np.diff(getattr(whole, name), axis=0)
        seams = np.cumsum([len(part.time_s) for part in parts[:-1]]) - 1
        # Two trackers never agree exactly, but must agree at a seam as well as beside it.
        apart = np.abs(steps - plain_steps)
        assert np.nanmean(apart[seams]) <= 1.5 * np.nanmean(apart[seams[:, None] + [1, 2, 3]])


def test_a_scheme_s_traces_do_not_depend_on_the_others(tmp_path):
    sources = (Source(path=str(small_video(tmp_path, duration_s=1, motion_pct=3))),)
    together = extract_segment(plan_extraction(sources, list(SCHEME_VERSIONS)), 0).traces
    for scheme in SCHEME_VERSIONS:
        alone = extract_segment(plan_extraction(sources, [scheme]), 0).traces[scheme]
        np.testing.assert_array_equal(alone.values, together[scheme].values)
        assert alone.valid.any()


def run_python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_extraction_is_silent_and_leaves_mediapipe_importable(tmp_path):
    code = """
import sys
from schemas.recording import Source
from transforms.stages.extraction import extract_segment, plan_extraction
extract_segment(plan_extraction((Source(path=sys.argv[1]),), ["grid"]), 0)
assert not {"mediapipe", "matplotlib", "scipy.signal", "pandas"} & set(sys.modules)
print("done", file=sys.stderr)
import mediapipe
mediapipe.solutions.face_mesh.FaceMesh().close()
"""
    finished = run_python(code, write_video(tmp_path / "a.mp4", [portrait()] * 3))
    assert finished.stderr.startswith("done\n")
    assert finished.returncode == 0


def test_numba_is_loaded_only_for_pixels_and_warming_up_loads_every_kernel(tmp_path):
    code = """
import sys, threading
import flows.planning.plan, transforms.stages.extract
from rppg import compiled
from rppg.regions.extractor import warm_up
from schemas.recording import Source
from transforms.stages.extraction import extract_segment, plan_extraction
assert "numba" not in sys.modules
warm_up()
assert threading.active_count() == 1
compiled.Kernel._compile = None
extract_segment(plan_extraction((Source(path=sys.argv[1]),), ["grid", "cells", "klt"]), 0)
"""
    finished = run_python(code, write_video(tmp_path / "a.mp4", [portrait()] * 3))
    assert (finished.returncode, finished.stderr) == (0, "")


def test_an_opencv_that_cannot_load_gets_a_remedy(tmp_path):
    (tmp_path / "cv2.py").write_text("raise ImportError('libGL.so.1: cannot open shared object')")
    code = "import sys; sys.path.insert(0, sys.argv[1]); import transforms.stages.extraction"
    last_line = run_python(code, tmp_path).stderr.splitlines()[-1]
    assert "RunError: OpenCV does not load: libGL.so.1" in last_line
    assert "opencv-python-headless" in last_line
