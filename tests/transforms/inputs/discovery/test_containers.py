import numpy as np

from tests.support.videos import number_in, numbered, write_video
from transforms.inputs.discovery.search import discover
from transforms.inputs.video.footage import Footage


def test_transport_streams_ogg_and_frame_arrays_are_found_and_read(tmp_path):
    write_video(tmp_path / "a.ts", numbered(20))
    write_video(tmp_path / "b.ogv", numbered(20), codec="libvpx")
    for name in ("a", "c"):
        np.save(tmp_path / f"{name}.npy", numbered(20))
    (tmp_path / "c_timestamps.txt").write_text("".join(f"{n / 10}\n" for n in range(20)))
    (tmp_path / "script.ts").write_text("export const frames = 20;\n")
    np.save(tmp_path / "regions.npy", np.ones((300, 62, 3)))
    recordings = discover(str(tmp_path))
    assert [recording.name for recording in recordings] == ["a.ts", "b.ogv", "c.npy"]
    for recording in [*recordings, *discover(str(tmp_path / "c.npy"))]:
        footage = Footage.of(recording.sources[0])
        assert [number_in(picture) for _, picture in footage.pictures([0, 7, 19])] == [0, 7, 19]
        assert round(footage.time_s[-1], 3) == 1.9


def test_discovering_one_file_warns_about_no_other(tmp_path, caplog):
    for name in ("a.mp4", "b.mp4", "c.flv", "d.zip"):
        (tmp_path / name).write_bytes(b"\0")
    for name in ("ppg.csv", "a_ppg.csv", "b_ppg.csv", "b_bvp.csv"):
        (tmp_path / name).write_text("time,ppg\n0,1\n1,2\n")
    for name in ("x.csv", "y.csv", "a.txt"):
        (tmp_path / name).write_text("1,2\n3,4\n")
    (recording,) = discover(str(tmp_path / "a.mp4"))
    assert recording.reference.path == str(tmp_path / "a_ppg.csv")
    assert caplog.messages == []
