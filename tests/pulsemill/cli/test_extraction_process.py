import json
import os
import subprocess
import sys

import numpy as np
import pytest

import pulsemill
from tests.support.videos import portrait, write_video

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs Linux and two cores"
)

# The last line of standard error says whether the command's own process ran Face Mesh.
COMMAND = """
import atexit, os, sys
from pulsemill.cli import main
{}
atexit.register(
    lambda: print(any("mediapipe" in name for name in sys.modules), file=sys.stderr)
)
main()
"""


def estimate(video, preparation=""):
    arguments = ["estimate", video, "--method", "green", "--window", "4", "--format", "json"]
    command = [sys.executable, "-c", COMMAND.format(preparation), *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    gains = 0.8 + 0.03 * np.sin(2 * np.pi * 75 / 60 * np.arange(60) / 10)
    frames = [(portrait() * gain).astype(np.uint8) for gain in gains]
    return write_video(tmp_path_factory.mktemp("face") / "a.mp4", frames)


@pytest.mark.parametrize(
    ("preparation", "is_in_parent"),
    [
        ("", False),
        ("os.register_at_fork(after_in_child=lambda: os._exit(1))", True),
        ("os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])", True),
    ],
    ids=["in the child", "the child dies", "one core"],
)
def test_the_rates_are_the_same_in_whichever_process(video, preparation, is_in_parent):
    finished = estimate(video, preparation)
    assert finished.stderr.splitlines()[-1] == str(is_in_parent)
    expected = pulsemill.estimate(video, "green", window_s=4)["hr_bpm"].to_pylist()
    assert expected == pytest.approx([75] * 3, abs=2)
    assert [row["hr_bpm"] for row in json.loads(finished.stdout)] == pytest.approx(expected)


def test_the_child_s_error_becomes_the_command_s(tmp_path):
    finished = estimate(write_video(tmp_path / "a.mp4", [portrait() * 0] * 3))
    message, is_in_parent = finished.stderr.splitlines()
    assert (finished.returncode, is_in_parent) == (3, "False")
    assert message.startswith(f"Error: {tmp_path}/a.mp4: no face was found")
