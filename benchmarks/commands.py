"""Timing the command line from outside, as a user would."""

import re
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_PULSEMILL = Path(sys.executable).with_name("pulsemill")
_SAMPLE_S = 0.2


@dataclass
class Cost:
    """The driver is the command's own process. All but the wall time is sampled while it runs."""

    wall_s: float = 0.0
    driver_cpu_s: float = 0.0
    driver_peak_mb: float = 0.0
    worker_peak_mb: float = 0.0

    def sample(self, driver: psutil.Process) -> None:
        with suppress(psutil.Error, OSError):
            self.driver_cpu_s = sum(driver.cpu_times()[:2])
            self.driver_peak_mb = max(self.driver_peak_mb, _peak_mb(driver))
            workers = driver.children(recursive=True)
            self.worker_peak_mb = max([self.worker_peak_mb, *map(_peak_mb, workers)])


def _peak_mb(process: psutil.Process) -> float:
    """The peak resident memory as Linux records it, so no peak between samples is missed."""
    mark = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(mark[1]) * 1024 / 1e6 if mark else 0.0


def cost_of(*arguments: object) -> Cost:
    """Run `pulsemill` with these arguments, and sample its processes. Exits if it fails."""
    cost, start_s = Cost(), time.perf_counter()
    words = [_PULSEMILL, *map(str, arguments)]
    with psutil.Popen(
        words, text=True, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as driver:
        while True:
            try:
                _, messages = driver.communicate(timeout=_SAMPLE_S)
                break
            except subprocess.TimeoutExpired:
                cost.sample(driver)
    if driver.returncode:
        sys.exit(messages)
    cost.wall_s = time.perf_counter() - start_s
    return cost


def wall_s(*arguments: object) -> float:
    """The wall time of `pulsemill`, without the sampling that would slow the workers."""
    start_s = time.perf_counter()
    finished = subprocess.run([_PULSEMILL, *map(str, arguments)], capture_output=True, text=True)
    if finished.returncode:
        sys.exit(finished.stderr)
    return time.perf_counter() - start_s


def best_wall_s(repeats: int, *arguments: object) -> float:
    return min(wall_s(*arguments) for _ in range(repeats))
