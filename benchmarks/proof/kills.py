"""SIGKILL, at random, for the driver, Dask's workers and the processes in which items run."""

import random
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

import pulsemill
from benchmarks.proof.site import (
    BIN,
    EXPECTED_EXIT_CODE,
    NO_DASHBOARD,
    Process,
    Site,
    fork_servers,
    item_processes,
    require,
    wait_for,
    wait_for_port,
)

KILLS = 300
_WEIGHTS = {"driver": 2, "Dask worker": 2, "fork server": 1, "item process": 5}
_ADDRESS = "tcp://127.0.0.1:8786"
_ON_LOOPBACK = ("--host", "127.0.0.1", *NO_DASHBOARD)


class _Killer:
    def __init__(self, site: Site) -> None:
        self.kills: Counter[str] = Counter()
        self.retried = 0
        self._site = site
        self._random = random.Random(0)
        self._workers = [self._new_worker(), self._new_worker()]

    def run_with_kills(self, study: Path) -> None:
        """Each kill follows a write closely, so that it falls on work and not on a start-up."""
        driver = self._new_driver(study)
        while self.kills.total() < KILLS and _is_writing(driver, study):
            time.sleep(self._random.uniform(0, 0.03))
            (victim,) = self._random.choices(list(_WEIGHTS), list(_WEIGHTS.values()))
            if victim != "driver":
                self._kill_in_cluster(victim)
            elif driver.poll() is None:
                driver.kill()
                self.kills[victim] += driver.wait() < 0
                driver = self._new_driver(study)
        require(
            self._site.exit_code(driver) == EXPECTED_EXIT_CODE,
            f"A run ended with {driver.returncode}.",
        )
        # Three kills in a row condition like a file that crashes its decoder.
        killed_thrice = "SELECT * FROM failures WHERE reason LIKE '%worker%'"
        if count := len(pulsemill.open_results(study).query(killed_thrice)):
            self.retried += count
            driver = self._new_driver(study, "--retry-failed")
        self._site.check(driver, study)

    def _kill_in_cluster(self, victim: str) -> None:
        worker = self._random.choice(self._workers)
        if victim == "Dask worker":
            worker.kill()
            worker.wait()
            self.kills[victim] += 1
        elif processes := (fork_servers if victim == "fork server" else item_processes)(worker.pid):
            with suppress(psutil.NoSuchProcess):
                self._random.choice(processes).kill()
                self.kills[victim] += 1
        # A worker whose processes are killed again and again may also have been retired.
        self._workers = [it if it.poll() is None else self._new_worker() for it in self._workers]

    def _new_driver(self, study: Path, *flags: str) -> Process:
        return self._site.run(self._site.input, study, "--scheduler", _ADDRESS, *flags)

    def _new_worker(self) -> Process:
        words = ("worker", _ADDRESS, "--nthreads=1", "--no-nanny", *_ON_LOOPBACK)
        return self._site.start(BIN / "dask", *words)


def _is_writing(driver: Process, study: Path) -> bool:
    """Waits for the next change in the study's folders. False if the driver ends first."""

    def changes() -> list[int]:
        with suppress(FileNotFoundError):
            return [folder.stat().st_mtime_ns for folder in sorted(study.glob("*/"))]
        return []

    before = changes()
    wait_for("a write", lambda: changes() != before or driver.poll() is not None, interval_s=0.02)
    return driver.poll() is None


def random_kills(site: Site) -> str:
    site.start(BIN / "dask", "scheduler", *_ON_LOOPBACK)
    wait_for_port("127.0.0.1", 8786)
    killer, studies = _Killer(site), 0
    while killer.kills.total() < KILLS:
        studies += 1
        killer.run_with_kills(site.scratch / f"killed{studies}")
        print(f"kills: {killer.kills.total()}/{KILLS}", flush=True)
    counts = ", ".join(f"{victim} {killer.kills[victim]}" for victim in _WEIGHTS)
    return (
        f"{KILLS} kills in {studies} studies ({counts}); "
        f"{killer.retried} recordings then needed `--retry-failed`"
    )
