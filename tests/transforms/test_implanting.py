import numpy as np
import pytest

from schemas.errors import InputError, UsageError
from tests.support.videos import extract, face_mean, portrait, staged, write_video
from transforms.inputs.discovery.search import discover
from transforms.simulation import implant_pulse


@pytest.mark.parametrize("grey", [False, True])
def test_the_face_alone_gains_the_pulse_and_frames_keep_their_times(tmp_path, grey):
    stamps_ms = [50 * number for number in range(70) if number % 9 != 4]
    frames = [staged((280, 160), (portrait(), 60, 0))] * len(stamps_ms)
    video = write_video(tmp_path / "a.mkv", frames, stamps_ms=stamps_ms, options={"g": "20"})
    out = tmp_path / "out" / "b.mp4"
    implanted = implant_pulse(str(video), str(out), pulse_pct=0.5, grey=grey, duration_s=3)

    (traces, facts), original = extract(out), extract(video)[0]
    kept = len(traces.time_s)
    assert facts.modality == ("mono" if grey else "rgb")
    assert traces.time_s == pytest.approx([ms / 1000 for ms in stamps_ms if ms < 3000])
    assert traces.coding[:, 0].tolist() == original.coding[:kept, 0].tolist()
    level = np.log(face_mean(traces)[:, 0 if grey else 1])
    slope = np.polyfit(implanted.heart.volume(traces.time_s), level, 1)[0]
    assert slope == pytest.approx(-0.005, rel=0.15)
    assert np.nanmax(np.ptp(traces.background, axis=0)) < 0.05
    assert discover(str(out))[0].reference.path == implanted.reference


def test_nothing_is_implanted_without_a_face_or_over_the_original(tmp_path):
    video = str(write_video(tmp_path / "a.mp4", [staged((96, 96))] * 3))
    with pytest.raises(UsageError, match="a name of its own"):
        implant_pulse(video, video)
    with pytest.raises(InputError, match="no face"):
        implant_pulse(video, str(tmp_path / "b.mp4"))
