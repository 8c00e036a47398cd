import os
import subprocess
import sys

import fsspec
import numpy as np
import pytest

from schemas.errors import UsageError
from tests.support.trees import build, by_name
from transforms.inputs.discovery.search import discover

PPG = "time,ppg\n0,1\n0.1,2\n"
TRACES = "time,r,g,b\n0,1,2,3\n0.04,1,2,3\n"


def paired(location):
    """Each recording's timestamps and reference, by file name."""
    return {
        own.name: tuple(
            path and os.path.basename(path)
            for path in (own.sources[0].timestamps, own.reference and own.reference.path)
        )
        for own in discover(str(location))
    }


def test_names_are_distinct_and_stable(tmp_path):
    names = ["a.mp4", "x/it's é.MOV", "x/vid.avi", "y/vid.avi"]
    assert list(paired(build(tmp_path / "one", names))) == names
    build(tmp_path / "one", ["a.avi"])
    (tmp_path / "one").rename(tmp_path / "two")
    assert list(paired(tmp_path / "two")) == ["a.avi", *names]


def test_hidden_files_and_study_outputs_are_skipped(tmp_path):
    hidden = ["._a.mp4", ".trash/b.mp4", "__MACOSX/c.mp4", "out/d.mp4", "old/e/f.mp4"]
    root = build(tmp_path / "in", ["a.mp4", "old/pulsemill.json", "notes.txt", *hidden])
    build(tmp_path, ["elsewhere/g.mp4"])
    links = {"up": "..", "here": ".", "self": "self", "linked": "../elsewhere", "lost.mp4": "no"}
    for name, target in links.items():
        os.symlink(target, f"{root}/{name}")
    found = discover(root, skip=f"{root}/out")
    assert list(by_name(found)) == ["a.mp4", "linked/g.mp4", "lost.mp4"]


def test_sidecars_pair_by_name(tmp_path):
    videos = ["s1.mp4", "s10.mp4", "s1_rest.mp4", "video_2.avi", "time_trial.mp4", "own/face.mp4"]
    data = ["s1_ppg.csv", "s1_hr.csv", "s10.timestamps.txt", "BVP_2.csv", "time_trial_ecg.csv"]
    build(tmp_path, [*videos, *data, "own/frameTimes.csv", "own/ppg.csv"])
    assert paired(build(tmp_path, {"s1_rest.csv": PPG})) == {
        "s1.mp4": (None, "s1_ppg.csv"),
        "s10.mp4": ("s10.timestamps.txt", None),
        "s1_rest.mp4": (None, "s1_rest.csv"),
        "video_2.avi": (None, "BVP_2.csv"),
        "time_trial.mp4": (None, "time_trial_ecg.csv"),
        "own/face.mp4": ("frameTimes.csv", "ppg.csv"),
    }


def test_ambiguous_sidecars_are_reported_and_unused(tmp_path, caplog):
    build(tmp_path, ["a.mp4", "b.mp4", "a_ppg.csv", "a_bvp.csv"])
    build(tmp_path, {"ppg.csv": PPG, "b.csv": "1\n2\n3\n"})
    assert paired(tmp_path) == {"a.mp4": (None, None), "b.mp4": (None, None)}
    for subject in ("a_bvp.csv and a_ppg.csv", ": ppg.csv", ": b.csv"):
        assert subject in caplog.text
    assert paired(tmp_path / "b.mp4") == {"b.mp4": (None, None)}


def test_a_recorder_folder_with_another_video_in_it(tmp_path):
    build(tmp_path, ["video_ZIP_H264.avi", "no-face.mp4", "BVP.csv", "frames_timestamp.csv"])
    own = {"video_ZIP_H264.avi": ("frames_timestamp.csv", "BVP.csv")}
    other = {"no-face.mp4": (None, None)}
    assert paired(tmp_path) == own | other
    assert paired(tmp_path / "video_ZIP_H264.avi") == own
    assert paired(tmp_path / "no-face.mp4") == other


def test_image_sequences(tmp_path):
    build(tmp_path, [f"{own}/frame{n}.png" for own in "ab" for n in range(25)])
    build(tmp_path, ["a/Thumbs.db", "a/timestamps.txt", "b_ppg.csv", "a/preview.jpg"])
    build(tmp_path, [f"portraits/{n * (n + 7) // 9:03}_03.jpg" for n in range(1, 25)])
    assert paired(tmp_path) == {"a": ("timestamps.txt", None), "b": (None, "b_ppg.csv")}
    assert paired(tmp_path / "a") == {"a": ("timestamps.txt", None)}
    assert {own.sources[0].reader for own in discover(str(tmp_path))} == {"frames"}
    with pytest.raises(UsageError, match="Give the folder"):
        discover(str(tmp_path / "a/frame1.png"))


def test_trace_files_among_other_tables(tmp_path):
    results = "recording,method,mae\na,green,1.5\n"
    build(tmp_path, {"a.csv": TRACES, "a_ppg.csv": PPG, "scores.csv": results, "broken.npz": "x"})
    np.savez(tmp_path / "b.npz", traces=np.ones((9, 3)), ppg=np.ones(9))
    np.savez(tmp_path / "c.npz", traces=np.ones((9, 3)))
    np.savez(tmp_path / "finger.npz", time=np.ones(9), ppg=np.ones(9))
    references = {name: own[1] for name, own in paired(tmp_path).items()}
    assert references == {"a.csv": "a_ppg.csv", "b.npz": "b.npz", "broken.npz": None, "c.npz": None}
    with pytest.raises(UsageError, match="contact reference"):
        discover(str(tmp_path / "a_ppg.csv"))


def test_a_long_quoted_trace_file_is_no_manifest(tmp_path):
    build(tmp_path, {"a.csv": '"time","green"\n' + '"0.0400","120.50"\n' * 20_000})
    assert discover(str(tmp_path / "a.csv"))[0].sources[0].reader == "traces"


def test_a_manifest_at_the_root_replaces_the_search(tmp_path, caplog):
    build(tmp_path, {"a.mp4": "", "new/b.mp4": "", "Manifest.CSV": "video,recording\na.mp4,first"})
    assert list(paired(tmp_path)) == ["first"]
    assert "does not list them: new/b.mp4" in caplog.text
    with pytest.raises(UsageError, match="holds both"):
        discover(build(tmp_path, ["manifest.xlsx"]))


def test_a_wrong_root_says_what_was_found_and_expected(tmp_path):
    with pytest.raises(UsageError, match=r"(?s)Found: 2 \.zip.*unpacked.*Expected: videos.*PURE"):
        discover(build(tmp_path / "a", ["01-01.zip", "01-02.zip"]))
    with pytest.raises(UsageError, match=r"Expected for UBFC-rPPG 2: subject<N>/\{vid.avi"):
        discover(build(tmp_path / "b", ["subject1/ground_truth.txt"]))
    with pytest.raises(UsageError, match="study's output"):
        discover(build(tmp_path / "c", ["pulsemill.json"]))
    with pytest.raises(UsageError, match="no such file or folder"):
        discover(str(tmp_path / "d"))


def test_urls(tmp_path):
    root = f"memory://{tmp_path.name}"
    contents = {"x/a.mp4": "", "x/a.csv": PPG, "b.csv": TRACES, "out/c.mp4": "", ".d/e.mp4": ""}
    for path, text in (contents | {"lists/m.csv": "video\n..\\x\\a.mp4"}).items():
        fsspec.filesystem("memory").pipe_file(f"{root}/{path}", text.encode())
    found = by_name(discover(root, skip=f"{root}/out"))
    assert list(found) == ["b.csv", "x/a.mp4"]
    assert found["x/a.mp4"].reference.path == f"{root}/x/a.csv"
    assert discover(f"{root}/lists/m.csv")[0].sources == found["x/a.mp4"].sources


def test_discovery_imports_no_heavy_library(tmp_path):
    heavy = {"pandas", "h5py", "scipy.io", "scipy.signal", "openpyxl", "cv2", "av"}
    code = (
        "import sys; from transforms.inputs.discovery.search import discover; "
        "discover(sys.argv[1]); print(*sys.modules)"
    )
    root = build(tmp_path, {"a.mp4": "", "manifest.csv": "video\na.mp4"})
    loaded = subprocess.check_output([sys.executable, "-c", code, root], text=True).split()
    assert not heavy.intersection(loaded)


def test_real_folders(shared_data):
    recorder = {"video_ZIP_H264.avi": ("frames_timestamp.csv", "BVP.csv")}
    assert paired(shared_data / "physrecorder") == recorder
    patches = paired(shared_data / "ubfc-patches")
    assert [own[1] for own in patches.values()] == list(patches)
    assert len(patches) == 8
    for name in ("faces", "wearables"):
        with pytest.raises(UsageError, match="holds no recordings"):
            discover(str(shared_data / name))
