import shutil

import cv2
import numpy as np
import pytest

from schemas.errors import InputError
from schemas.recording import Source
from tests.support.videos import number_in, numbered
from transforms.inputs.video.footage import Footage


def write_images(folder, names):
    folder.mkdir(exist_ok=True)
    for name, image in zip(names, numbered(len(names)), strict=True):
        cv2.imwrite(str(folder / name), image[:, :, 0] if name.endswith("pgm") else image)
    return folder


def footage_of(path, **fields):
    return Footage.of(Source(path=str(path), reader="frames", **fields))


def numbers_in(footage):
    return [number_in(picture) for _, picture in footage.pictures(range(len(footage.time_s)))]


@pytest.mark.parametrize("suffix", ["png", "BMP", "pgm", "tif", "jpg"])
@pytest.mark.parametrize("zipped", [False, True])
def test_images_are_read_in_natural_order_among_stray_files(tmp_path, suffix, zipped):
    path = write_images(tmp_path / "frames", [f"frame{n}.{suffix}" for n in range(1, 13)])
    cv2.imwrite(str(path / "preview.png"), np.zeros((9, 9), np.uint8))
    for stray in ("Thumbs.db", "notes.txt", f"._frame3.{suffix}"):
        (path / stray).write_text("stray")
    if zipped:
        path = shutil.make_archive(path, "zip", tmp_path, "frames")
    footage = footage_of(path, fps=20)
    assert numbers_in(footage) == list(range(12))
    assert footage.time_s == pytest.approx(np.arange(12) / 20)


def test_names_in_nanoseconds_are_the_times(tmp_path):
    first_ns, after_ns = 1392643993642815000, [0, 33_333_001, 70_000_002, 133_000_003]
    footage = footage_of(write_images(tmp_path, [f"Image{first_ns + ns}.png" for ns in after_ns]))
    assert footage.time_ns.tolist() == after_ns
    assert (footage.time_source, footage.origin_s) == ("names", pytest.approx(1392643993.642815))


def test_no_frame_rate_is_assumed(tmp_path):
    with pytest.raises(InputError, match=r"no times.*fps"):
        footage_of(write_images(tmp_path, [f"1700000000000_{n}.png" for n in range(5)]))


def test_a_missing_number_is_a_dropped_frame_and_a_damaged_image_is_passed_over(tmp_path):
    write_images(tmp_path, [f"{n:03}.png" for n in range(10)])
    (tmp_path / "004.png").unlink()
    (tmp_path / "007.png").write_bytes(b"\x89PNG")
    footage = footage_of(tmp_path, fps=10)
    assert footage.time_s * 10 == pytest.approx([0, 1, 2, 3, 5, 6, 7, 8, 9])
    assert numbers_in(footage) == [0, 1, 2, 3, 5, 6, 8, 9]
    assert "1 of the images' numbers" in footage.warnings[0]


@pytest.mark.parametrize("suffix", ["png", "pgm", "tiff"])
def test_sixteen_bit_images_keep_their_depth(tmp_path, suffix):
    for number in range(2):
        cv2.imwrite(str(tmp_path / f"{number}.{suffix}"), np.full((8, 8), 30_001, np.uint16))
    footage = footage_of(tmp_path, fps=30)
    _, picture = next(footage.pictures([1]))
    assert footage.reader.bit_depth == 16
    assert picture.box_means((picture.bounds,))[0, 0] * 257 == pytest.approx(30_001)


def test_unusable_folders_name_their_cause(tmp_path):
    with pytest.raises(InputError, match="holds no PNG"):
        footage_of(tmp_path, fps=30)
    write_images(tmp_path, [f"{camera}{n}.png" for camera in ("left", "right") for n in range(3)])
    with pytest.raises(InputError, match="more than one series"):
        footage_of(tmp_path, fps=30)
    with pytest.raises(InputError, match="neither a folder nor a whole zip"):
        footage_of(tmp_path / "left0.png", fps=30)
    folder = write_images(tmp_path / "sizes", ["0.png", "1.png"])
    cv2.imwrite(str(folder / "2.png"), np.zeros((9, 9), np.uint8))
    with pytest.raises(InputError, match=r"2\.png has 9x9 pixels"):
        numbers_in(footage_of(folder, fps=30))
