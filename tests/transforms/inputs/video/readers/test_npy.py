import numpy as np
import pytest

from schemas.errors import InputError
from schemas.recording import Source
from transforms.inputs.video.footage import Footage

FRAMES = np.random.default_rng(0).integers(0, 256, (6, 20, 24, 3), np.uint8)


def footage_of(folder, array):
    np.save(folder / "a.npy", array)
    return Footage.of(Source(path=str(folder / "a.npy"), fps=30))


@pytest.mark.parametrize(
    "stored",
    [
        pytest.param(FRAMES, id="bytes"),
        pytest.param(FRAMES / 255, id="shares"),
        pytest.param(FRAMES.astype(np.int64), id="wide integers"),
        pytest.param((FRAMES * np.uint16(257)).astype(">u2"), id="sixteen bits, big-endian"),
        pytest.param(FRAMES.transpose(0, 3, 1, 2), id="channels first"),
        pytest.param(np.insert(FRAMES, 3, 255, axis=3), id="with alpha"),
    ],
)
def test_frames_give_the_same_levels_however_they_are_stored(tmp_path, stored):
    pictures = dict(footage_of(tmp_path, stored).pictures([1, 4]))
    assert pictures[4].crop(pictures[4].bounds) == pytest.approx(FRAMES[4], abs=1e-3)


def test_grey_frames_need_no_channel_axis_but_do_need_a_rate(tmp_path):
    ((_, picture),) = footage_of(tmp_path, FRAMES[..., 0]).pictures([2])
    assert picture.crop(picture.bounds).tolist() == FRAMES[2, :, :, :1].tolist()
    with pytest.raises(InputError, match="carry no times"):
        Footage.of(Source(path=str(tmp_path / "a.npy")))


def test_a_truncated_array_keeps_its_whole_frames(tmp_path):
    np.save(path := tmp_path / "a.npy", FRAMES)
    path.write_bytes(path.read_bytes()[: -FRAMES[0].size - 1])
    footage = Footage.of(Source(path=str(path), fps=30))
    assert footage.warnings == ("The file is truncated: only 4 of its 6 frames are there.",)


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (FRAMES.astype(object), "holds object"),
        (np.asfortranarray(FRAMES), "Fortran order"),
        (FRAMES[..., :2], r"shape \(6, 20, 24, 2\)"),
        (FRAMES / 128 - 1, "negative levels"),
    ],
)
def test_other_arrays_are_refused(tmp_path, stored, cause):
    with pytest.raises(InputError, match=cause):
        footage_of(tmp_path, stored)
