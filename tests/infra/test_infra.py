"""What can be checked of the cluster files with no container engine or batch system."""

import subprocess
import tomllib
from pathlib import Path

import pytest
import typer
import yaml
from distributed.cli import dask_scheduler, dask_worker

from pulsemill.cli import app
from schemas.version import PACKAGE_VERSION
from transforms.inputs.settings import load_settings

ROOT = Path(__file__).resolve().parents[2]
INFRA = ROOT / "infra"
COMPOSE = yaml.safe_load((INFRA / "compose.yaml").read_text())["services"]
KUBERNETES = list(yaml.safe_load_all((INFRA / "kubernetes.yaml").read_text()))
PODS = [each["spec"]["template"] for each in KUBERNETES if "template" in each["spec"]]
PARSERS = {
    ("dask", "scheduler"): dask_scheduler.main,
    ("dask", "worker"): dask_worker.main,
    ("pulsemill", "run"): typer.main.get_command(app).commands["run"],
}


@pytest.mark.parametrize(
    "words",
    [
        *(COMPOSE[name]["command"] for name in ("scheduler", "worker")),
        *(pod["spec"]["containers"][0]["command"] for pod in PODS),
    ],
)
def test_commands_parse_and_name_the_scheduler(words):
    parsed = PARSERS[tuple(words[:2])].make_context(words[1], words[2:]).params
    assert (parsed.get("scheduler") or parsed["port"]).endswith("8786")


def test_ports_are_published_on_loopback_only():
    ports = [port for service in COMPOSE.values() for port in service.get("ports", ())]
    assert ports == ["127.0.0.1:4200:4200"]


def test_the_service_selects_the_scheduler_and_no_pod_is_root():
    (service,) = (each["spec"] for each in KUBERNETES if each["kind"] == "Service")
    (selected,) = (pod for pod in PODS if pod["metadata"]["labels"] == service["selector"])
    assert selected["spec"]["containers"][0]["command"][:2] == ["dask", "scheduler"]
    assert all(pod["spec"]["securityContext"]["runAsNonRoot"] for pod in PODS)


def test_one_service_builds_the_image_and_prefect_can_write_its_pages():
    assert [name for name, service in COMPOSE.items() if "build" in service] == ["prefect"]
    pages = COMPOSE["prefect"]["environment"]["PREFECT_UI_STATIC_DIRECTORY"]
    assert pages.startswith("/home/pulsemill/")


def test_mounts_leave_the_files_alone_and_images_are_of_this_version():
    owning = [pod["spec"]["securityContext"] for pod in PODS if "volumes" in pod["spec"]]
    assert [context["fsGroupChangePolicy"] for context in owning] == ["OnRootMismatch"] * 2
    images = {pod["spec"]["containers"][0]["image"] for pod in PODS}
    assert images == {f"pulsemill:{PACKAGE_VERSION}"}


def test_the_image_copies_every_package_and_drops_root():
    lines = [line.split() for line in (INFRA / "Dockerfile").read_text().splitlines() if line]
    copied = {
        name for line in lines if line[0] == "COPY" and "--" not in line[1] for name in line[1:-1]
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert copied >= set(project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])
    assert all((ROOT / name).exists() for name in copied)
    assert ["USER", "1000"] in lines


def test_the_slurm_example_is_valid():
    slurm = load_settings(str(INFRA / "slurm" / "study.toml"), {}).slurm
    assert slurm.jobs * slurm.cores == 500
    for script in ("driver.sbatch", "shard.sbatch", "submit-array.sh"):
        subprocess.run(["bash", "-n", INFRA / "slurm" / script], check=True)
