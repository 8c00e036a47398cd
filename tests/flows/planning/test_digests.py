"""Which changes to an input make a run read it again."""

import os

import pytest

from flows.planning.digests import InputDigests
from schemas.recording import Recording, ReferenceSource, Source
from tests.support.studies import run, wait_until
from transforms.stages.dispatch import perform
from transforms.storage.store.digests import content_digest


@pytest.fixture
def scan(tmp_path):
    """Returns the files that a run reads in full, and the digest of the reference."""
    for name in ("video.mp4", "ecg.dat"):
        (tmp_path / name).write_text("before")
    (tmp_path / "ecg.hea").write_text("ecg 1 250\necg.dat 16\n")
    reference = ReferenceSource(path=str(tmp_path / "ecg.hea"))
    source = Source(path=str(tmp_path / "video.mp4"))
    recording = Recording(name="a", sources=(source,), reference=reference)

    def scan():
        digests = InputDigests(str(tmp_path / "study"), [recording], str(tmp_path))
        unknown = {os.path.basename(item.source.location) for item in digests.unknown()}
        digests.read_unknown()
        return unknown, digests.of_reference(reference)

    return scan


def edit_keeping_size_and_mtime(path):
    before = path.stat()

    def edit():
        path.write_text("after!")
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        return path.stat().st_ctime_ns != before.st_ctime_ns

    wait_until(edit)


def test_chmod_causes_no_hashing_and_a_later_edit_is_still_detected(scan, tmp_path):
    assert scan()[0] == {"video.mp4", "ecg.hea", "ecg.dat"}
    (tmp_path / "video.mp4").chmod(0o640)
    assert scan()[0] == set()
    edit_keeping_size_and_mtime(tmp_path / "video.mp4")
    assert scan()[0] == {"video.mp4"}


def test_every_file_of_a_reference_counts(scan, tmp_path):
    _, before = scan()
    edit_keeping_size_and_mtime(tmp_path / "ecg.dat")
    read, after = scan()
    assert read == {"ecg.dat"}
    assert after != before


def digests_of(folder, names):
    recordings = [
        Recording(name=name, sources=(Source(path=str(folder / name)),)) for name in names
    ]
    return InputDigests(str(folder / "study"), recordings, str(folder))


@pytest.fixture
def names(tmp_path):
    for number in range(50):
        (tmp_path / str(number)).write_text(str(number))
    return [str(number) for number in range(50)]


def test_an_interrupted_run_keeps_the_digests_that_it_has(tmp_path, names):
    def forty_outcomes(items):
        yield from map(perform, items[:40])
        raise KeyboardInterrupt

    digests = digests_of(tmp_path, names)
    with pytest.raises(KeyboardInterrupt):
        digests.record(forty_outcomes(digests.unknown()))
    assert len(digests_of(tmp_path, names).unknown()) == 10


def test_digests_are_saved_while_hashing_goes_on(tmp_path, names, monkeypatch):
    """A run that is killed gets no chance to save at its end."""
    monkeypatch.setattr("transforms.storage.store.digests._SAVE_INTERVAL_S", 0)
    digests, unknown_to_the_next_run = digests_of(tmp_path, names[:3]), []

    def outcomes():
        for item in digests.unknown():
            unknown_to_the_next_run.append(len(digests_of(tmp_path, names[:3]).unknown()))
            yield perform(item)

    digests.record(outcomes())
    assert unknown_to_the_next_run == [3, 2, 1]


def test_runs_side_by_side_keep_each_others_digests(tmp_path, names):
    for share in [digests_of(tmp_path, names[:25]), digests_of(tmp_path, names[25:])]:
        share.read_unknown()
    digests_of(tmp_path, names).compact_cache()
    assert [path.name for path in (tmp_path / "study").iterdir()] == ["digests.json"]
    assert digests_of(tmp_path, names).unknown() == []


@pytest.mark.parametrize(("file_bytes", "are_few"), [(2**19, True), (2**20, False)])
def test_only_large_files_are_worth_hashing_on_workers(tmp_path, file_bytes, are_few):
    recordings = []
    for number in range(600):
        with (path := tmp_path / f"{number}.npz").open("wb") as sparse:
            sparse.truncate(file_bytes)
        recordings.append(Recording(name=path.stem, sources=(Source(path=str(path)),)))
    digests = InputDigests(str(tmp_path / "study"), recordings, str(tmp_path))
    assert digests.unknown_are_few() == are_few


@pytest.mark.parametrize("few_bytes", [0, 10**9])
def test_a_dry_run_reads_no_new_recording(copied, monkeypatch, few_bytes):
    """The files of the copied study have new inodes, so their digests are unknown too."""
    cohort, study = copied
    cohort.add("new", 100)
    read = []
    for limit in ("_FEW_BYTES", "_HANDOVER_BYTES"):
        monkeypatch.setattr(f"flows.planning.digests.{limit}", few_bytes)
    monkeypatch.setattr(
        "flows.planning.digests.content_digest",
        lambda file: read.append(os.path.basename(file.location)) or content_digest(file),
    )
    planned = run(cohort.folder, study, dry_run=True).planned
    reasons = {work.recording: work.why for work in planned if work.stage == "extract"}
    assert reasons.pop("new") == "new recording"
    if few_bytes:
        assert ({name[0] for name in read}, reasons) == ({"a", "b", "c"}, {})
    else:
        assert read == []
        assert reasons == dict.fromkeys(
            "abc", "its input is new, unless it was only copied or touched"
        )
