import errno
import io

import numpy as np
import pytest

from schemas.recording import Source
from tests.support.videos import write_video
from transforms.inputs.video.footage import Footage
from transforms.storage import files

NOISE = np.random.default_rng(0).integers(0, 255, (12, 96, 128, 3), np.uint8)


class DroppedMount(io.FileIO):
    reads_left = reads = 0

    def read(self, size):
        DroppedMount.reads += 1
        if DroppedMount.reads > DroppedMount.reads_left:
            raise OSError(errno.ESTALE, "Stale file handle")
        return super().read(size)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts"])
def test_a_storage_error_at_any_read_is_never_blamed_on_the_video(tmp_path, monkeypatch, suffix):
    source = Source(path=str(write_video(tmp_path / f"a.{suffix}", NOISE)))
    monkeypatch.setattr(files, "open_binary", DroppedMount)

    def frames_read(reads):
        DroppedMount.reads, DroppedMount.reads_left = 0, reads
        return len(list(Footage.of(source).pictures(range(12))))

    assert frames_read(10_000) == 12
    for reads in range(DroppedMount.reads):
        with pytest.raises(OSError, match="Stale file handle"):
            frames_read(reads)


def test_refused_access_to_a_bucket_stays_a_storage_error(monkeypatch):
    def forbidden(_):
        raise PermissionError("Forbidden")

    monkeypatch.setattr(files, "open_binary", forbidden)
    with pytest.raises(PermissionError):
        Footage.of(Source(path="memory://bucket/a.mp4"))
