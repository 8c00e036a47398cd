import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rppg.compiled import kernel

HELPER = """
from rppg.compiled import subroutine

@subroutine
def factor():
    return {}
"""
MAIN = """
from helper import factor
from rppg.compiled import kernel

@kernel
def scaled(x):
    return factor() * x

print(scaled(7), "compiled" if scaled._dispatcher.stats.cache_misses else "loaded")
"""


class Installation:
    """A kernel and its subroutine in two modules, run by separate processes."""

    def __init__(self, folder):
        self.code, self.home = folder / "code", folder / "home"
        self.code.mkdir()
        (self.code / "main.py").write_text(MAIN)
        self.set_factor(2)

    def set_factor(self, factor):
        (self.code / "helper.py").write_text(HELPER.format(factor))

    def run(self, processes=1, code="import main"):
        environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
        environment |= {"HOME": str(self.home), "XDG_CACHE_HOME": str(self.home / ".cache")}
        environment["PYTHONPATH"] = str(Path(__file__).parents[2])
        command = [sys.executable, "-B", "-c", code]
        running = [
            subprocess.Popen(
                command, cwd=self.code, env=environment, stdout=subprocess.PIPE, text=True
            )
            for _ in range(processes)
        ]
        return sorted(process.communicate()[0].strip() for process in running)


@pytest.fixture
def installation(tmp_path):
    return Installation(tmp_path)


def test_processes_that_start_together_compile_once_and_again_after_an_edit(installation):
    assert installation.run(3) == ["14 compiled", "14 loaded", "14 loaded"]
    installation.set_factor(3)
    assert installation.run() == ["21 compiled"]


def test_a_cached_kernel_loads_without_what_only_the_compiler_needs(installation):
    code = "import main, sys; print('scipy.linalg' in sys.modules)"
    assert installation.run(code=code) == ["14 compiled\nTrue"]
    assert installation.run(code=code) == ["14 loaded\nFalse"]


def test_a_damaged_cache_is_replaced(installation):
    installation.run()
    (index,) = installation.code.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert installation.run() + installation.run() == ["14 compiled", "14 loaded"]


def test_a_read_only_installation_caches_in_the_home_folder_or_not_at_all(installation):
    # A file in a folder's place stops even the root user from writing there.
    (installation.code / "__pycache__").touch()
    installation.home.touch()
    assert installation.run() == ["14 compiled"]
    installation.home.unlink()
    assert installation.run(2) == ["14 compiled", "14 loaded"]


@kernel
def corner_sum(images):
    return images[0][0, 0] + images[1][0, 0]


def test_all_views_of_an_image_share_one_compilation():
    image = np.arange(12, dtype=np.uint8).reshape(3, 4)
    read_only = np.frombuffer(image.tobytes(), np.uint8).reshape(3, 4)
    views = [image, image.T, image[::-1], image[1:, 1::2], read_only]
    assert [corner_sum((view, image[1:])) for view in views] == [4, 4, 12, 9, 4]
    assert len(corner_sum._dispatcher.signatures) == 1
