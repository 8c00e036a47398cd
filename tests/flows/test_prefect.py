"""A real `prefect server` on loopback."""

import os
import time

import httpx
import pytest

import pulsemill
from flows.prefect_support.server import get_client, prefect_server
from flows.running.background import in_background
from tests.support.studies import (
    BIN,
    all_tables,
    command,
    free_port,
    is_listening,
    rows,
    run,
    started,
    wait_until,
    write_traces,
)

STAGES = {"discover", "extract", "estimate", "score", "aggregate"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    port = free_port()
    env = {
        "PREFECT_HOME": str(tmp_path_factory.mktemp("server")),
        "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
    }
    arguments = (BIN / "prefect", "server", "start", "--host", "127.0.0.1", "--port", port)
    with started(*arguments, env=env), httpx.Client(base_url=env["PREFECT_API_URL"]) as api:
        wait_until(lambda: is_listening(port))
        api.timeout, api.env = 120, env
        api.get("/health").raise_for_status()
        yield api


def ask(api, verb, path, **body):
    def answer():
        time.sleep(0.2)
        response = api.request(verb, path, json=body)
        # The server answers 503 while its SQLite file is locked.
        return response.status_code != 503 and response

    return wait_until(answer).raise_for_status().json()


def find(api, kind, **criteria):
    return ask(api, "POST", f"/{kind}/filter", **criteria)


def finished_stages(api, flow_run):
    tasks = find(api, "task_runs", flow_runs={"id": {"any_": [flow_run["id"]]}})
    return {task["name"] for task in tasks if task["state_type"] == "COMPLETED"}


def run_named(api, name):
    (flow_run,) = wait_until(lambda: find(api, "flow_runs", flow_runs={"name": {"any_": [name]}}))
    return flow_run


@pytest.fixture
def reporting(server, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", server.env["PREFECT_API_URL"])


def test_a_run_shows_its_settings_stages_progress_and_logs(server, undisturbed, tmp_path):
    study = tmp_path / "{first}"
    arguments = ("run", undisturbed.input, "--out", study, "--methods", "pos", "--workers", 1)
    finished = command(*arguments, env={**os.environ, **server.env})

    assert finished.returncode == 0, finished.stderr
    assert all_tables(study) == undisturbed.tables
    flow_run = run_named(server, "{first}")
    assert flow_run["state_type"] == "COMPLETED"
    assert flow_run["parameters"]["settings"]["methods"] == ["pos"]
    wait_until(lambda: finished_stages(server, flow_run) == STAGES)
    own = {"any_": [flow_run["id"]]}
    shown = find(server, "artifacts", flow_runs={"id": own})
    bars = {each["description"]: each["data"] for each in shown if each["type"] == "progress"}
    assert {"extract: 3/3": 100, "score: 3/3": 100}.items() <= bars.items()
    (summary,) = (each for each in shown if each["type"] == "markdown")
    assert "3 recordings: 3 ok, 0 failed" in summary["data"]
    logs = find(server, "logs", logs={"flow_run_id": own})
    assert "estimate: 3/3" in [log["message"] for log in logs]


@pytest.mark.usefixtures("reporting")
def test_a_run_whose_every_recording_failed_shows_as_failed(server, tmp_path):
    (tmp_path / "empty.mp4").write_bytes(b"")
    assert run(tmp_path / "empty.mp4", tmp_path / "hopeless").recordings.failed == 1
    assert run_named(server, "hopeless")["state_type"] == "FAILED"


@pytest.mark.usefixtures("reporting")
def test_cancel_stops_a_run(server, copied, faults, undisturbed):
    cohort, study = copied
    faults.arm("hang", "fragile")
    running = in_background(lambda: run(cohort.folder, study, methods="fragile"))
    wait_until(lambda: not faults.left() or running.done())
    cancelling = {"type": "CANCELLING", "name": "Cancelling"}
    path = f"/flow_runs/{run_named(server, 'study')['id']}"
    ask(server, "POST", f"{path}/set_state", state=cancelling)

    with pytest.raises(pulsemill.RunError, match="cancelled in Prefect"):
        running.result(timeout=100)
    assert ask(server, "GET", path)["state_type"] == "CANCELLED"
    assert all_tables(study) == undisturbed.tables
    assert not list(study.glob("failures/*"))


def test_a_served_study_picks_up_new_recordings(server, tmp_path):
    write_traces(tmp_path / "input" / "first.npz", 60)
    study_file = tmp_path / "study.toml"
    study_file.write_text('input = "input"\nout = "nightly"\nmethods = ["pos"]\nworkers = 1\n')

    def trigger(deployment):
        made = ask(server, "POST", f"/deployments/{deployment['id']}/create_flow_run")

        def state():
            return ask(server, "GET", f"/flow_runs/{made['id']}")["state_type"]

        wait_until(lambda: state() in ("COMPLETED", "FAILED", "CRASHED"))
        assert state() == "COMPLETED"
        return rows(tmp_path / "nightly", "SELECT round(hr_bpm) FROM metrics ORDER BY 1")

    with started(BIN / "pulsemill", "serve", study_file, "--cron", "0 2 29 2 *", env=server.env):
        (deployment,) = wait_until(lambda: find(server, "deployments"))
        assert deployment["name"] == "nightly"
        assert deployment["schedules"][0]["schedule"]["cron"] == "0 2 29 2 *"
        assert trigger(deployment) == [(60,)]
        write_traces(tmp_path / "input" / "second.npz", 84)
        assert trigger(deployment) == [(60,), (84,)]


def test_a_server_that_is_down_is_named(undisturbed, tmp_path):
    env = {**os.environ, "PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    refused = command("run", undisturbed.input, "--out", tmp_path, env=env)
    assert refused.returncode == 2
    assert "PREFECT_API_URL does not answer" in refused.stderr


def test_the_embedded_server_answers_only_its_own_run():
    with prefect_server(), get_client(sync_client=True) as client:
        assert client.api_version()
        for path in ("admin/version", "admin/settings", "flows/count"):
            assert httpx.get(client.api_url.join(path)).status_code == 401
