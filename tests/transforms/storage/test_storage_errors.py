"""Storage errors are retried by one layer only, and are never a file's permanent failure."""

import errno
import io

import pytest

from schemas.recording import Source
from schemas.store import PERMANENT, TRANSIENT
from tests.support.simulated import small_video
from transforms.stages.dispatch import perform
from transforms.stages.work import ExtractItem
from transforms.storage import errors, files


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(errors, "RETRY_PAUSES_S", (0, 0, 0))


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return small_video(tmp_path_factory.mktemp("storage") / "input", duration_s=3)


def extract(video, study):
    return perform(ExtractItem("key", str(study), (Source(path=str(video)),), "", {"grid": "key"}))


def test_layers_of_retries_do_not_multiply():
    attempts = []

    def write():
        attempts.append(None)
        raise ConnectionResetError

    with pytest.raises(ConnectionResetError):
        errors.retried(errors.retried(write))()
    assert len(attempts) == 4


@pytest.mark.parametrize("number", [errno.ENOENT, errno.EACCES, errno.ESTALE, errno.ENOTCONN])
def test_a_mount_that_drops_as_a_video_opens(video, tmp_path, monkeypatch, number):
    def refuse(*_, **__):
        raise OSError(number, "out of reach")

    monkeypatch.setattr(files, "open_binary", refuse)
    assert extract(video, tmp_path).failure.kind == TRANSIENT


@pytest.mark.parametrize("successful_reads", [1, 2, 3, 5, 8])
def test_a_mount_that_drops_as_a_video_is_read(video, tmp_path, monkeypatch, successful_reads):
    reads = []

    class Dropping(io.FileIO):
        def read(self, size=-1):
            reads.append(size)
            if len(reads) > successful_reads:
                raise OSError(errno.EIO, "Input/output error")
            return super().read(size)

    monkeypatch.setattr(files, "open_binary", lambda location, **_: Dropping(location))
    assert extract(video, tmp_path).failure.kind == TRANSIENT
    assert not list(tmp_path.glob("traces/*.json"))


def test_a_truncated_video_is_a_permanent_failure(video, tmp_path):
    (cut := tmp_path / "cut.mp4").write_bytes(video.read_bytes()[:100])
    assert extract(cut, tmp_path).failure.kind == PERMANENT
