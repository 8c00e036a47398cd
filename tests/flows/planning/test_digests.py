"""Which changes to an input make a run read it again."""

import os

import pytest

from flows.planning.digests import InputDigests
from schemas.recording import Recording, ReferenceSource, Source
from tests.support.studies import wait_until
from transforms.storage.store.digests import save_digests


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
        digests = InputDigests(study := str(tmp_path / "study"), [recording], str(tmp_path))
        unknown = {os.path.basename(item.source.location) for item in digests.unknown()}
        digests.read_unknown()
        if changed := digests.to_remember():
            save_digests(study, changed)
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
