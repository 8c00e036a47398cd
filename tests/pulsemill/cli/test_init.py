import csv
import errno
import re
import tomllib

import pytest
from typer.testing import CliRunner

from pulsemill.cli import app
from pulsemill.scaffold import write_scaffold
from schemas.errors import UsageError
from schemas.settings import StudySettings
from tests.support.trees import build
from transforms.inputs.discovery.search import discover
from transforms.inputs.parsing.text import read_text

AWKWARD = [
    "=1+1.mp4",
    "@a.mp4",
    " a.mp4",
    "a.mp4",
    "'=b.mp4",
    'é, "x";y.MOV',
    "a\\b.mp4",
    "~/c.mp4",
]
DATASETS = [
    *("subject27/vid.avi", "subject27/ground_truth.txt", "copy/vid.avi", "copy/ground_truth.txt"),
    *("subject1_garage_still_940/NIR.zip", "subject1_garage_still_940/PulseOX.zip"),
    *("01-01/01-01/Image1392643993642815000.png", "01-01/01-01.json", "P000001.mat"),
]


@pytest.mark.parametrize("paths", [[*AWKWARD, "a_ppg.csv", "t/b.npz"], DATASETS])
@pytest.mark.parametrize("into", ["in", "elsewhere"])
def test_the_manifest_gives_back_what_the_folder_gave(tmp_path, paths, into):
    before = discover(build(tmp_path / "in", paths))
    manifest, _ = write_scaffold(str(tmp_path / "in"), str(tmp_path / into)).written
    after = discover(manifest)
    assert [own.model_dump(exclude={"name"}) for own in after] == [
        own.model_dump(exclude={"name"}) for own in before
    ]
    if into == "in":
        assert [own.name for own in after] == [own.name for own in before]
    rows = csv.reader(read_text(manifest).splitlines())
    assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]


def test_every_commented_setting_is_valid(tmp_path):
    text = read_text(write_scaffold(build(tmp_path, ["a.mp4"])).written[1])
    assert StudySettings.parse(tomllib.loads(text), "").input == "manifest.csv"
    everything = tomllib.loads(re.sub(r"(?m)^# (?=\w+ = |\[\w+\]$)", "", text))
    assert set(everything) == set(StudySettings.model_fields) - {"options", "models", "shard"}
    del everything["scheduler"]
    assert StudySettings.parse(everything, "").slurm.jobs == 1


def test_nothing_is_overwritten(tmp_path):
    root = build(tmp_path, {"a.mp4": "", "manifest.csv": "mine"})
    result = CliRunner().invoke(app, ["init", root])
    assert (result.exit_code, result.stdout) == (0, f"{root}/study.toml\n")
    assert (tmp_path / "manifest.csv").read_text() == "mine"
    with pytest.raises(UsageError, match="already has"):
        write_scaffold(root)


def test_a_read_only_mount_points_to_into(tmp_path, monkeypatch):
    def refuse(location, _content):
        raise OSError(errno.EROFS, "Read-only file system", location)

    build(tmp_path, ["a.mp4"])
    monkeypatch.setattr("transforms.storage.files.write_bytes", refuse)
    with pytest.raises(UsageError, match="--into"):
        write_scaffold(str(tmp_path))
