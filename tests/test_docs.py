"""The examples of the manual and the docstrings run, links resolve, and nothing is undocumented."""

import dataclasses
import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from pydoc import locate

import numpy as np
import pydantic
import pytest

import pulsemill
from schemas.tables import TABLES
from tests.support.simulated import small_cohort
from tests.support.studies import BIN, rows, run

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
API_NAMES = re.findall(r"^::: (\S+)", (ROOT / "docs" / "api.md").read_text(), re.M)


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```$", page.read_text(), re.M | re.S)


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    changes_bpm = {"rest": 0, "task": 8, "recovery": 2}
    phases = [{"name": n, "duration_s": 4, "change_bpm": c} for n, c in changes_bpm.items()]
    small_cohort(folder / "videos", [{"skin_tone": tone} for tone in (2, 5, 5)], phases=phases)
    run(folder / "videos", folder / "study", methods="fused,pos")
    return folder


@pytest.mark.manual
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh|python")], ids=lambda p: p.name)
def test_examples_run(page, workspace, tmp_path):
    shutil.copytree(workspace, tmp_path, dirs_exist_ok=True)
    env = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    for language, code in blocks(page, "sh|python"):
        program = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
        finished = subprocess.run(
            [*program, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert finished.returncode == 0, f"{code}\n{finished.stderr}"


def test_the_example_method_installs_and_finds_the_rate(install_package, copied):
    (_, module), (_, project) = blocks(ROOT / "docs" / "architecture.md", "python|toml")
    ((group, entries),) = tomllib.loads(project)["project"]["entry-points"].items()
    ((name, target),) = entries.items()
    install_package(f"[{group}]\n{name} = {target}\n", **{target.partition(":")[0]: module})
    cohort, study = copied

    run(cohort.folder, study, methods=name)

    assert rows(study, "SELECT method, mae_bpm < 0.5 FROM summary") == [(name, True)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_named_source_files_exist(page):
    folders = "pulsemill|flows|transforms|rppg|schemas|tests|benchmarks|infra"
    named = re.findall(rf"`((?:{folders})/[\w./-]*)`", page.read_text())
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_every_column_is_documented():
    pages = ("tables.md", "beats.md", "breathing.md", "responses.md")
    manual = "".join((ROOT / "docs" / name).read_text() for name in pages)
    columns = {column for schema in TABLES.values() for column in schema.names}
    assert {column for column in columns if f"`{column}`" not in manual} == set()


def parameters_of(item):
    if inspect.isclass(item) and issubclass(item, Exception):
        return []
    if inspect.isclass(item) and issubclass(item, pydantic.BaseModel):
        return list(item.model_fields)
    if dataclasses.is_dataclass(item):
        return [field.name for field in dataclasses.fields(item) if field.name[0] != "_"]
    return list(inspect.signature(item).parameters)


@pytest.fixture(scope="module")
def example_folder(workspace, tmp_path_factory):
    return shutil.copytree(workspace, tmp_path_factory.mktemp("docstrings") / "demo")


def test_the_reference_lists_every_public_name():
    assert {f"pulsemill.{name}" for name in pulsemill.__all__} <= set(API_NAMES)


@pytest.mark.parametrize("name", API_NAMES)
def test_every_parameter_is_documented(name):
    item = locate(name)
    # NumPy style: "start_s, end_s : float", or "**settings".
    entries = re.findall(r"^\**([\w, ]+?)(?: :.*)?$", inspect.getdoc(item), re.M)
    assert set(parameters_of(item)) <= {each for entry in entries for each in entry.split(", ")}


@pytest.mark.parametrize("name", API_NAMES)
def test_docstring_examples_give_what_they_show(name, example_folder, monkeypatch):
    monkeypatch.chdir(example_folder)
    tests = doctest.DocTestFinder().find(locate(name), globs={"np": np, "pulsemill": pulsemill})
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)

    outcomes = [runner.run(test) for test in tests]

    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0
