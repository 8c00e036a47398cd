import h5py
import numpy as np
import pytest
import scipy.io

from schemas.errors import InputError
from tests.support.videos import extract, face_mean, lossless, portrait

GAINS = np.linspace(0.8, 1, 6)


def write_mmpd(path, video):
    scipy.io.savemat(path, {"video": video, "GT_ppg": np.zeros((1, len(video)))})


def write_scamps(path, video):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["RawFrames"] = video.T


@pytest.mark.parametrize(("reader", "write"), [("mmpd", write_mmpd), ("scamps", write_scamps)])
def test_a_mat_video_gives_the_traces_of_the_same_video_file(tmp_path, reader, write):
    # As small as the frames of MMPD's mini set.
    still = portrait(80)[:, 10:70]
    write(tmp_path / "a.mat", (GAINS[:, None, None, None] * still / 255).astype(np.float32))
    traces, facts = extract(tmp_path / "a.mat", reader=reader)
    plain, _ = extract(lossless(tmp_path / "a.mkv", [still] * 2))
    assert (facts.fps, facts.width_px, facts.height_px) == (pytest.approx(30), 60, 80)
    assert face_mean(traces) == pytest.approx(GAINS[:, None] * face_mean(plain)[0], rel=0.02)


def test_unusable_mat_files_name_their_cause(tmp_path):
    scipy.io.savemat(tmp_path / "labels.mat", {"GT_ppg": np.zeros(9)})
    (tmp_path / "text.mat").write_text("not a MAT file" * 20)
    write_scamps(tmp_path / "whole.mat", np.zeros((4, 8, 8, 3)))
    (tmp_path / "cut.mat").write_bytes((tmp_path / "whole.mat").read_bytes()[:900])
    with h5py.File(tmp_path / "link.mat", "w") as file:
        file["RawFrames"] = h5py.ExternalLink(str(tmp_path / "whole.mat"), "RawFrames")
    causes = {"labels": "no variable", "text": "damaged", "cut": "damaged", "link": "no variable"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}.mat: .*{cause}"):
            extract(tmp_path / f"{name}.mat", reader="scamps")
