"""Cheap studies of trace recordings, and ways to run and compare them."""

import csv
import json
import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

import pulsemill
from flows.running.preparation import prepared_run
from flows.running.progress import Progress
from flows.running.publication import publish_run
from schemas.tables import TABLES
from transforms.inputs.settings import load_settings
from transforms.stages.dispatch import perform

BIN = Path(sys.executable).parent
MARK_VARIABLE = "PULSEMILL_TEST_MARK"
SKIN = np.array([180.0, 130.0, 110.0])
PULSE_BY_CHANNEL = np.array([0.33, 0.77, 0.53])


def write_traces(path, rate_bpm, duration_s=14, fps=20, channels=3):
    """Four regions pulsing at a constant rate."""
    time_s = np.arange(round(duration_s * fps)) / fps
    pulse = np.sin(2 * np.pi * rate_bpm / 60 * time_s)[:, None, None]
    noise = np.random.default_rng(round(rate_bpm * 10)).normal(0, 0.05, (len(time_s), 4, 3))
    traces = SKIN * (1 - 0.005 * PULSE_BY_CHANNEL * pulse) + noise
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, time_s=time_s, traces=traces[:, :, :channels].astype(np.float32))


def write_reference(path, rate_bpm, duration_s=14):
    rows = (f"{second},{rate_bpm}\n" for second in range(duration_s + 1))
    path.write_text("time_s,hr_bpm\n" + "".join(rows))


class Cohort:
    """A folder of trace recordings with references and a manifest."""

    def __init__(self, folder, **rates_bpm):
        self.folder = folder
        self.rows = {}
        for name, rate_bpm in rates_bpm.items():
            self.add(name, rate_bpm)

    def add(self, name, rate_bpm, duration_s=14, channels=3, **columns):
        write_traces(self.folder / f"{name}.npz", rate_bpm, duration_s, channels=channels)
        write_reference(self.folder / f"{name}.csv", rate_bpm, duration_s)
        row = {"recording": name, "traces": f"{name}.npz", "reference": f"{name}.csv"}
        self.rows[name] = {**row, "site": "north", **columns}
        self.save()

    def save(self):
        names = dict.fromkeys(name for row in self.rows.values() for name in row)
        with open(self.folder / "manifest.csv", "w", newline="") as stream:
            writer = csv.DictWriter(stream, list(names))
            writer.writeheader()
            writer.writerows(self.rows.values())


def run(source, out, **settings):
    return pulsemill.run_study(source, out, **{"methods": "pos", "workers": 1, **settings})


def run_here(source, out, **settings):
    """The real stages in this process, which spares the seconds that engines take to start."""
    chosen = load_settings(str(source), {"out": str(out), **settings})
    with prepared_run(chosen, Progress(), retry_failed=False) as study_run:
        for phase in (study_run.discover, study_run.compute, study_run.aggregate):
            phase(lambda chains: (outcome for chain in chains for outcome in chain.run(perform)))
        publish_run(study_run)
    return out


def computed(summary):
    """How much each of extract, estimate and score computed."""
    return tuple(summary.stages[stage].computed for stage in ("extract", "estimate", "score"))


def rows(study, sql):
    return [tuple(row.values()) for row in pulsemill.open_results(study).query(sql).to_pylist()]


def all_tables(study):
    results = pulsemill.open_results(study)
    return {table: results.to_arrow(table).to_pylist() for table in TABLES}


def notes(caplog):
    """What Pulsemill logged, which the command line shows as notes."""
    return [record.getMessage() for record in caplog.records if record.name == "pulsemill"]


def command(*arguments, **options):
    return subprocess.run(
        [BIN / "pulsemill", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        **options,
    )


def command_json(*arguments, **options):
    finished = command(*arguments, **options)
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, timeout_s=120):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {condition}"
        time.sleep(0.05)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def marked_processes(mark):
    """Every live process started with this mark in its environment, orphans included."""
    return [
        process
        for process in psutil.process_iter(["environ"])
        if (process.info["environ"] or {}).get(MARK_VARIABLE) == mark
    ]


@contextmanager
def started(*arguments, env=None, **options):
    """A program in the background. It and all its descendants are ended afterwards."""
    mark = uuid.uuid4().hex
    environment = {**os.environ, **(env or {}), MARK_VARIABLE: mark}
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **options}
    with subprocess.Popen(
        [str(argument) for argument in arguments], env=environment, text=True, **options
    ) as process:
        process.mark = mark
        try:
            yield process
        finally:
            for each in marked_processes(mark):
                with suppress(psutil.NoSuchProcess):
                    each.kill()
