import shutil

import av
import cv2
import numpy as np
import pytest
import typer

from pulsemill.cli.preview import preview
from pulsemill.previews.writing import stored_contact_sheet, withheld_videos
from schemas.errors import InputError, UsageError
from schemas.recording import Recording, Source
from tests.support.videos import portrait, staged, write_video
from transforms.inputs.video import annotated_frames
from transforms.stages.in_memory import extract_recording

BLUE, YELLOW, ORANGE = (233, 180, 86), (66, 228, 240), (0, 94, 213)


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """Two people, of whom the larger, on the right, is away from 1.5 s to 2.5 s."""
    other = (portrait(120)[:, ::-1].copy(), 10, 30)
    both, one = staged((400, 200), other, (portrait(190), 200, 0)), staged((400, 200), other)
    frames = [both] * 15 + [one] * 10 + [both] * 15
    return str(write_video(tmp_path_factory.mktemp("video") / "a.mp4", frames))


def across(image, colour):
    """Where the colour is, in shares of the image's width."""
    return np.nonzero(np.abs(image - np.array(colour)).max(axis=2) < 30)[1] / image.shape[1]


@pytest.mark.parametrize(
    ("follow", "cells_at", "other_at"), [(None, 0.74, 0.18), ("left", 0.18, 0.74)]
)
def test_the_sheet_shows_who_is_followed_and_who_is_not(
    video, tmp_path, follow, cells_at, other_at
):
    preview(video, str(tmp_path), follow, end_s="1")
    first = cv2.imread(str(tmp_path / "a.mp4-preview.png"))[:158, :316]
    # The close-up lies in a lower corner.
    assert np.median(across(first[:85], BLUE)) == pytest.approx(cells_at, abs=0.05)
    assert np.median(across(first[:85], YELLOW)) == pytest.approx(other_at, abs=0.1)


def test_a_short_video_shows_the_gap_when_it_happens(video, tmp_path, capsys):
    preview(video, str(out := tmp_path / "b.mp4"))
    with av.open(str(out)) as container:
        frames = {round(f.time, 1): f.to_ndarray(format="bgr24") for f in container.decode()}
    assert [len(across(frames[at_s][:20], ORANGE)) > 500 for at_s in (1, 2, 3.5)] == [0, 1, 0]
    gap = across(frames[1][336:342], ORANGE)
    assert (gap.min(), gap.max()) == pytest.approx((1.5 / 4, 2.6 / 4), abs=0.06)
    assert "b.mp4: measured in 7" in capsys.readouterr().out
    with pytest.raises(UsageError, match="may be a recording"):
        preview(video, str(out))


def test_a_long_video_is_sampled(tmp_path, monkeypatch):
    monkeypatch.setattr(annotated_frames, "_PIXEL_BUDGET", 1)
    path = write_video(tmp_path / "a.mp4", [staged((32, 32))] * 600, options={"g": "30"})
    recording = Recording(name="a", sources=[Source(path=str(path), skin_box=(0, 0, 16, 16))])
    looked = annotated_frames.MeasuredVideo.unmeasured(recording).measure((0, 60))
    assert np.histogram(looked.time_s, 12, (0, 60))[0].tolist() == [10] * 12
    frames = list(looked.annotated_frames(looked.representative_times_s(12)))
    assert [len(frame.cells) for frame in frames] == [16] * 12


def test_a_face_that_may_not_be_shown_is_in_no_preview(tmp_path, capsys):
    for name in "ab":
        write_video(tmp_path / f"{name}.mp4", [portrait()] * 2)
    rows = "parent,a.mp4,yes\nchild,a.mp4,no\n../alone,b.mp4,\n"
    (tmp_path / "manifest.csv").write_text(f"recording,video,face_may_be_shown\n{rows}")
    preview(str(tmp_path), str(tmp_path / "out"))
    assert capsys.readouterr().err.count("may not be shown") == 2
    with pytest.raises(InputError, match="may not be shown"):
        preview(str(tmp_path / "a.mp4"), str(tmp_path / "out"))
    assert [path.name for path in tmp_path.rglob("*.png")] == ["alone-preview.png"]


def test_one_bad_video_does_not_stop_the_others(tmp_path):
    (tmp_path / "a.mp4").write_bytes(b"nothing")
    write_video(tmp_path / "b.mp4", [portrait()] * 2)
    with pytest.raises(typer.Exit):
        preview(str(tmp_path), str(tmp_path / "out"))
    assert [path.name for path in tmp_path.rglob("*.png")] == ["b.mp4-preview.png"]


def test_the_enlarged_face_tells_pulsing_skin_from_hair_eyes_and_lips(tmp_path):
    """The left of the face is frozen, as an encoder may leave hair. The rest pulses."""
    pulse = 0.9 + 0.03 * np.sin(2 * np.pi * 1.2 * np.arange(40) / 10)
    noise = np.random.default_rng(0).normal(0, 4, (40, 200, 200, 1))
    frames = (portrait(200) * pulse[:, None, None, None] + noise).clip(0, 255).astype(np.uint8)
    frames[:, :, :95] = frames[0, :, :95]
    video = write_video(tmp_path / "a.mp4", frames, options={"crf": "1"})
    preview(str(video), str(tmp_path / "a.png"))
    row = cv2.imread(str(tmp_path / "a.png"))[-480:].astype(int)
    tint = row[:, 484:964] - row[:, :480]
    is_tinted = np.abs(tint).max(axis=2) > 8
    # Both tints add blue to skin, and only the blue one also removes red.
    is_blue = is_tinted & (tint[:, :, 2] < -0.3 * np.abs(tint[:, :, 0]))
    assert np.ptp(np.nonzero(is_tinted)[0]) > 300
    # The cheeks and the jaw. The rims of the glasses take up the pulse through the tracker.
    assert is_blue[200:, 260:].sum() > 0.8 * is_tinted[200:, 260:].sum()
    assert is_blue[200:, :180].sum() < 0.1 * is_tinted[200:, :180].sum()
    holes = cv2.connectedComponentsWithStats((~is_tinted).astype(np.uint8))[2][1:, cv2.CC_STAT_AREA]
    assert (holes > 1000).sum() == 4  # the surroundings, two eyes and the lips


def test_every_person_and_every_part_is_previewed(video, tmp_path, capsys):
    shutil.copy(video, tmp_path / "b.mp4")
    rows = f"s,1,{video},all,,3.5\ns,2,b.mp4,,8,\n"
    (tmp_path / "manifest.csv").write_text(
        f"recording,part,video,follow,part_start_s,start_s\n{rows}"
    )
    preview(str(tmp_path), str(tmp_path / "out"), end_s="8.5")
    names = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert names == ["s_person1-preview.png", "s_person2-preview.png"]
    bar = cv2.imread(str(tmp_path / "out" / names[0]))[3 * 162 + 20][None]
    measured = across(bar, BLUE)
    assert (measured < 0.1).sum() > 90 < (measured > 0.9).sum()
    assert not ((measured > 0.1) & (measured < 0.9)).any()
    assert len(across(bar, ORANGE)) > 0.75 * 1280


def test_a_sheet_from_stored_traces_shows_the_pause_between_parts(tmp_path):
    path = str(write_video(tmp_path / "a.mp4", [staged((64, 32))] * 20))
    sources = [Source(path=path, skin_box=(0, 0, 16, 16))]
    recording = Recording(
        name="a", sources=sources, later_parts=[{"sources": sources, "start_s": 6}]
    )
    sheet = stored_contact_sheet(recording, extract_recording(recording, "grid")[0])
    bar = cv2.imdecode(np.frombuffer(sheet, np.uint8), cv2.IMREAD_COLOR)[3 * 162 + 18][None]
    pause = across(bar, ORANGE)
    assert (pause.min(), pause.max()) == pytest.approx((0.25, 0.75), abs=0.02)


def test_a_faulty_manifest_does_not_release_a_face_that_it_withholds(tmp_path):
    (video := tmp_path / "a.mp4").touch()
    recording = Recording(name="a", sources=(Source(path=str(video)),))
    (tmp_path / "manifest.csv").write_text("video,fps\na.mp4,fast\n")
    assert withheld_videos([recording]) == set()

    (tmp_path / "manifest.csv").write_text("video,fps,face_may_be_shown\na.mp4,fast,false\n")
    with pytest.raises(UsageError, match="whose face may be shown"):
        withheld_videos([recording])
