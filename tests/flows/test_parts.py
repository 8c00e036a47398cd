"""A recording in several files: each is extracted by itself, and the traces are joined."""

import shutil
from pathlib import Path

import pytest

import pulsemill
from tests.support.simulated import small_video
from tests.support.studies import all_tables, command, computed, rows, run, run_here
from transforms.stages import extract
from transforms.storage.store.maintenance import collect_garbage, verify_study

CHAPTERS = Path(__file__).parents[3] / "shared/cases/video/chapters"


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """Three videos of 6 s, which is too short for a window, at 60, 61 and 62 bpm."""
    folder = tmp_path_factory.mktemp("parts")
    for number in range(3):
        video = small_video(folder / "simulated", 60 + number, duration_s=6, fps=10)
        video.rename(folder / f"{number}.mp4")
        shutil.rmtree(video.parent)
    return folder


@pytest.fixture
def decoded(monkeypatch):
    """The names of the files that runs in this process decode."""
    names, original = [], extract.extract

    def noting(item):
        names.append(Path(item.sources[0].path).name)
        return original(item)

    monkeypatch.setattr(extract, "extract", noting)
    return names


def run_parts(folder, *files, extra="", **settings):
    listed = "".join(f"s,{file}.mp4,{number}\n" for number, file in enumerate(files, start=1))
    (folder / "manifest.csv").write_text(f"recording,video,part\n{listed}{extra}")
    return run_here(folder / "manifest.csv", folder / "study", **{"methods": "pos", **settings})


def test_each_file_is_decoded_once_and_may_then_be_archived(clips, tmp_path, decoded):
    folder = shutil.copytree(clips, tmp_path / "input")
    study = run_parts(folder, 0, 1, extra="alone,1.mp4,\n")
    assert sorted(decoded) == ["0.mp4", "1.mp4"]
    assert rows(study, "SELECT round(duration_s) FROM recordings ORDER BY 1") == [(6,), (12,)]

    (folder / "0.mp4").unlink()
    collect_garbage(str(study), dry_run=False)
    run_parts(folder, 0, 1, 2)
    assert decoded[2:] == ["2.mp4"]
    described = "SELECT round(duration_s), archived, status FROM recordings"
    assert rows(study, described) == [(18, True, "ok")]
    before = all_tables(study)

    for name in ("1.mp4", "2.mp4"):
        (folder / name).unlink()
    assert not any(each.is_irreplaceable for each in collect_garbage(str(study), dry_run=False))
    assert len(list(study.glob("traces/*.zarr"))) == 4
    assert all_tables(run_parts(folder, 0, 1, 2)) == before
    assert verify_study(str(study)).damaged == []
    assert computed(run(folder / "manifest.csv", study, dry_run=True, methods="green")) == (0, 1, 1)


def test_a_part_that_fails_is_named_and_the_others_are_kept(clips, tmp_path, decoded):
    folder = shutil.copytree(clips, tmp_path / "input")
    (folder / "1.mp4").write_bytes(b"")
    for _ in range(2):
        ((reason,),) = rows(run_parts(folder, 0, 1), "SELECT reason FROM failures")
        assert reason.startswith("1.mp4: ")
    ((reason,),) = rows(run_parts(folder, 0, "absent"), "SELECT reason FROM failures")
    assert reason.startswith("absent.mp4: no such file")
    shutil.copy(clips / "1.mp4", folder)
    assert rows(run_parts(folder, 0, 1), "SELECT * FROM failures") == []
    assert sorted(decoded) == ["0.mp4", "1.mp4", "1.mp4"]


@pytest.mark.skipif(not CHAPTERS.exists(), reason="needs ../shared/cases")
def test_a_cameras_chapters_make_one_recording_with_both_phases(tmp_path):
    folder = shutil.copytree(CHAPTERS, tmp_path / "chapters")
    assert command("init", folder).returncode == 0
    study = run_here(folder, tmp_path / "study")
    assert rows(study, "SELECT round(duration_s) FROM recordings") == [(20,)]
    assert rows(study, "SELECT phase FROM phases ORDER BY start_s") == [("rest",), ("task",)]
    assert pulsemill.open_results(study).to_arrow("failures").num_rows == 0
