"""Recorders' files and devices' exports beside their videos."""

import pytest

from tests.support.trees import build
from transforms.inputs.discovery.search import discover
from transforms.storage import files

EMOTIBIT = "LocalTimestamp,EmotiBitTimestamp,TypeTag,DataReliability,{0}\n1.0,5,{0},100,7\n"
BIDS = "sub-01_task-rest"
# The video, the files beside it, and the one that is its reference.
FOLDERS = [
    *(("take.mp4", [f"take{own}"], f"take{own}") for own in (".edf", "_ecg.bdf", ".acq", ".xdf")),
    ("take.mp4", ["take.hea", "take.dat", "take.atr", "take.mat"], "take.hea"),
    ("take.mp4", ["take.edf", "take_hr.csv"], "take_hr.csv"),
    ("take.mp4", {"take.txt": "# OpenSignals Text File Format\n# {}\n"}, "take.txt"),
    (
        "take.mp4",
        {f"take_{tag}.csv": EMOTIBIT.format(tag) for tag in ("EA", "HR", "PG", "PI")},
        "take_PG.csv",
    ),
    (
        f"{BIDS}_video.mp4",
        [f"{BIDS}_recording-{own}_physio.tsv.gz" for own in ("cardiac", "respiratory")],
        f"{BIDS}_recording-cardiac_physio.tsv.gz",
    ),
    (f"{BIDS}.mp4", [f"{BIDS}_physio.tsv.gz", f"{BIDS}_physio.json"], f"{BIDS}_physio.tsv.gz"),
]


@pytest.mark.parametrize(("video", "others", "reference"), FOLDERS)
def test_recorder_files_are_paired_by_name(tmp_path, video, others, reference):
    build(tmp_path, [video, "other.mp4"])
    recordings = {own.name: own.reference for own in discover(build(tmp_path, others))}
    assert recordings.keys() == {video, "other.mp4"}
    assert files.name(recordings[video].path) == reference
    assert recordings["other.mp4"] is None
