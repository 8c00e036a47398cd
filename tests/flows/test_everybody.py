"""`follow` = "all": a recording for each person, from one decoding of the video."""

import shutil

import numpy as np
import pytest

from schemas.errors import InputError
from tests.support.studies import all_tables, rows, run, run_here
from tests.support.videos import lossless, portrait, staged
from transforms.stages import extract
from transforms.storage.store.maintenance import collect_garbage


@pytest.fixture(scope="module")
def couple(tmp_path_factory):
    """A manifest of one video, with a pulse of 60 bpm on the left and of 90 bpm on the right."""
    folder = tmp_path_factory.mktemp("everybody")
    noise = np.random.default_rng(0).uniform(0, 1, portrait().shape)

    def face(rate_bpm, time_s):
        gain = 1 - 0.03 * np.array([0.3, 0.8, 0.5]) * np.sin(2 * np.pi * rate_bpm / 60 * time_s)
        return (0.9 * portrait() * gain + noise).astype(np.uint8)

    frames = [
        staged((360, 180), (face(60, time_s), 10, 10), (face(90, time_s), 190, 10))
        for time_s in np.arange(110) / 10
    ]
    lossless(folder / "two.mkv", frames)
    (folder / "manifest.csv").write_text("recording,video,follow\ntwo,two.mkv,all\n")
    return folder


@pytest.fixture
def calls(monkeypatch):
    """What runs in this process do: "count", or the people of an extraction."""
    noted, count, decode = [], extract.count_people, extract.extract

    def counting(item):
        noted.append("count")
        return count(item)

    def decoding(item):
        noted.append([person.sources[0].person for person in item.people])
        return decode(item)

    monkeypatch.setattr(extract, "count_people", counting)
    monkeypatch.setattr(extract, "extract", decoding)
    return noted


def rates(study):
    return rows(study, "SELECT recording, round(hr_bpm / 5) * 5 FROM metrics ORDER BY 1")


def test_each_person_is_a_recording_also_once_the_video_is_archived(couple, tmp_path, calls):
    folder, study = shutil.copytree(couple, tmp_path / "input"), tmp_path / "study"
    assert "not counted" in run(folder, study, dry_run=True).planned[0].why
    run_here(folder, study, methods="pos")
    assert rates(study) == [("two@person1", 60), ("two@person2", 90)]
    before = all_tables(study)["rates"]
    assert run(folder, study, dry_run=True).planned == ()

    (folder / "two.mkv").unlink()
    (study / "digests.json").unlink()
    assert collect_garbage(str(study), dry_run=False) == []
    assert all_tables(run_here(folder, study, methods="pos"))["rates"] == before
    assert calls == ["count", [1, 2]]


def test_a_person_who_fails_does_not_fail_the_other(couple, tmp_path, monkeypatch):
    decode = extract.extract

    def failing_on_the_first(item):
        if item.sources[0].person == 1:
            raise InputError("planted")
        return decode(item)

    monkeypatch.setattr(extract, "extract", failing_on_the_first)
    study = run_here(couple, tmp_path, methods="pos")
    assert rows(study, "SELECT recording FROM failures") == [("two@person1",)]
    assert rates(study) == [("two@person2", 90)]


def test_a_failed_count_is_the_recordings_failure_and_is_remembered(tmp_path, calls):
    (tmp_path / "empty.mp4").write_bytes(b"")
    (manifest := tmp_path / "manifest.csv").write_text("recording,video,follow\ne,empty.mp4,all\n")
    for _ in range(2):
        study = run_here(manifest, tmp_path / "study", methods="pos")
        assert rows(study, "SELECT recording, reason[:10] FROM failures") == [("e", "empty.mp4:")]
        collect_garbage(str(study), dry_run=False)
    assert calls == ["count"]
