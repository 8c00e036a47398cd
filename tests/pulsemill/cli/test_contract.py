"""The command line, as a user's script sees it."""

import contextlib
import csv
import io
import json
import os
import pty
import shutil
import subprocess
import sys

import pytest

import pulsemill
from tests.support.studies import BIN, command, command_json, marked_processes, started

# Refuses, and notes, every attempt of any Python process to reach past loopback.
WATCH_THE_NETWORK = """
import os, sys
def watch(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    with open(os.environ["NETWORK_LOG"], "a") as log:
        print(host, file=log)
    if host not in (None, "127.0.0.1", "::1", "localhost"):
        raise PermissionError(host)
sys.addaudithook(watch)
"""


def test_real_video_beside_one_without_a_face(shared_data, tmp_path):
    videos = shutil.copytree(shared_data / "physrecorder", tmp_path / "videos")
    videos.chmod(0o755)
    shutil.copy(shared_data / "videos" / "no-face.mp4", videos)
    study = tmp_path / "study"
    arguments = (BIN / "pulsemill", "run", videos, "--out", study, "--json", "--methods")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

    with started(*arguments, "fused,green,chrom,pos", **pipes) as process:
        stdout, stderr = process.communicate(timeout=300)
        assert not marked_processes(process.mark)

    assert process.returncode == 3
    summary = json.loads(stdout)
    assert summary["recordings"] == {"total": 2, "ok": 1, "failed": 1}
    assert summary["stages"]["extract"] == {"computed": 1, "reused": 0, "failed": 1}
    assert summary["stages"]["estimate"] == {"computed": 4, "reused": 0, "failed": 0}
    *progress, failure = stderr.splitlines()
    assert all(line.split(": ")[1][0].isdigit() for line in progress), stderr
    assert "with fused" not in stderr
    assert failure.startswith("Failed: no-face.mp4 (extract): no-face.mp4: no face")
    sql = "SELECT * FROM metrics WHERE method = 'fused'"
    (metrics,) = command_json("query", study, sql, "--format", "json")
    assert (metrics["hr_bpm"], metrics["reference_bpm"]) == pytest.approx((71, 71), abs=2)
    assert metrics["mae_bpm"] < 2


@pytest.mark.parametrize("engine", ["dask", "beam"])
def test_a_run_stays_on_loopback_and_shows_bars_on_a_terminal(undisturbed, tmp_path, engine):
    (tmp_path / "sitecustomize.py").write_text(WATCH_THE_NETWORK)
    env = {"PYTHONPATH": str(tmp_path), "NETWORK_LOG": str(tmp_path / "log"), "TERM": "xterm"}
    screen, terminal = pty.openpty()
    arguments = ("run", undisturbed.input, "--out", tmp_path / "study", "--engine", engine)
    shown = b""
    with started(
        BIN / "pulsemill", *arguments, "--workers", 1, env=env, stderr=terminal
    ) as process:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as output, contextlib.suppress(OSError):
            while chunk := output.read(4096):
                shown += chunk
        assert process.wait() == 0, shown
    assert (
        {"127.0.0.1"} <= set((tmp_path / "log").read_text().split()) <= {"127.0.0.1", "::1", "None"}
    )
    assert "━".encode() in shown
    assert b"3/3" in shown


def test_estimate_prints_the_contract_and_starts_no_engine(undisturbed):
    script = """
import atexit, sys
atexit.register(lambda: print({"prefect", "distributed"} & set(sys.modules), file=sys.stderr))
from pulsemill.cli import main
main()
"""
    arguments = ["estimate", undisturbed.input / "b.npz", "--window", "12", "--format", "csv"]
    finished = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
    )
    rates = list(csv.DictReader(io.StringIO(finished.stdout)))
    released = ["start_s", "end_s", "hr_bpm", "quality", "reliable", "doubt"]
    assert list(rates[0]) == [*released, "hr_low_bpm", "hr_high_bpm"]
    assert [float(row["end_s"]) for row in rates] == [12, 13, 14]
    assert [float(row["hr_bpm"]) for row in rates] == pytest.approx([75] * 3, abs=0.5)
    assert finished.stderr == "set()\n"


def test_status_methods_waveform_and_version(undisturbed):
    assert "3 recordings: 3 ok, 0 failed" in command("status", undisturbed.study).stdout
    assert command_json("status", undisturbed.study, "--json")["protocol"] == "pulsemill"
    assert len(command_json("methods", "--format", "json")) == 16
    assert command("--version").stdout == f"pulsemill {pulsemill.__version__}\n"
    header, *samples = command("waveform", undisturbed.study, "a").stdout.splitlines()
    assert (header, len(samples)) == ("time_s,pulse_au", 280)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run {input} --out {new} --methods poss", "Did you mean 'pos'?"),
        ("run {input} --out {new} --window -1", "window_s"),
        ("run {input}", "--out DIR"),
        ("run {empty} --out {new}", "holds no recordings"),
        ("estimate {input}", "holds 3 recordings"),
        ("estimate {input}/a.npz --method two-band", "needs two-band input"),
        ("query {study} SELEC", "The query failed"),
        ("query {empty} SELECT", "is not a study"),
        ("waveform {study} aa", "Did you mean 'a'?"),
    ],
)
def test_bad_usage_exits_2_and_writes_nothing(undisturbed, tmp_path, arguments, message):
    places = {**vars(undisturbed), "empty": tmp_path, "new": tmp_path / "new"}
    refused = command(*(word.format(**places) for word in arguments.split()))
    assert (refused.returncode, refused.stdout) == (2, "")
    assert message in refused.stderr
    assert not list(tmp_path.iterdir())
