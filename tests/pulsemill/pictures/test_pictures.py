import base64
import re
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest

from pulsemill.pictures import method_pictures
from pulsemill.pictures.writing import write_pictures
from pulsemill.recording_arguments import one_recording
from schemas.errors import InputError, NotApplicableError, UsageError
from tests.support.simulated import known_traces, small_cohort, small_video
from tests.support.studies import command, run_here
from tests.support.videos import staged, two_people, write_video
from transforms.storage.store.reader import StudyReader


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return small_video(tmp_path_factory.mktemp("colour"), duration_s=6)


def drawn(source, out, methods=None, faces=False, second=None, **target):
    recording = one_recording(source, video2=second, **target)
    written = write_pictures(recording, str(out), methods, None, faces=faces)
    return {Path(location).name: Path(location).read_text() for location, _ in written}


def words(svg):
    return " ".join(ElementTree.fromstring(svg).itertext())


def test_the_command_draws_what_applies_and_says_what_does_not(video, tmp_path):
    done = command("pictures", video, "--out", tmp_path)
    assert done.returncode == 0
    assert "two-band needs" in done.stderr
    assert "no face shows" in done.stdout
    names = ["ir-svd-areas", "ir-svd-vectors", "microregions-selected", "sparseppg-regions"]
    paths = sorted(tmp_path.iterdir())
    assert [path.name for path in paths] == [f"sim01.mp4-{name}.svg" for name in names]
    assert all(area in words(paths[0].read_text()) for area in ("Forehead", "Left cheek", "Chin"))


def shows_face(source, out, faces, **target):
    (svg,) = drawn(source, out, "microregions", faces, **target).values()
    png = base64.b64decode(re.search(r'base64,([^"]+)"', svg)[1])
    opacity = cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_UNCHANGED)[..., 3]
    # Alone, the regions leave the corners of their picture empty.
    return opacity[5, 5] > 0


def test_a_face_lies_under_the_micro_regions_only_if_asked_for_and_allowed(video, tmp_path):
    out = tmp_path / "out"
    assert shows_face(video, out, True)
    withheld = tmp_path / video.name
    withheld.write_bytes(video.read_bytes())
    assert not shows_face(withheld, out, False)
    (tmp_path / "manifest.csv").write_text(f"video,face_may_be_shown\n{video.name},false\n")
    assert not shows_face(withheld, out, True)


def test_a_stranger_in_the_subjects_seat_is_not_drawn(shared_data, tmp_path):
    """The subject is seen until 6 s and from 13 s, and a stranger in between."""
    subject, stranger = (staged((240, 200), (face, 25, 5)) for face in two_people(shared_data))
    noise = np.random.default_rng(0).integers(0, 4, (200, *subject.shape))
    seen = np.array([subject] * 60 + [stranger] * 70 + [subject] * 70)
    images = (seen + noise).clip(max=255).astype(np.uint8)
    path = write_video(tmp_path / "a.mp4", images, options={"g": "10"})
    (svg,) = drawn(path, tmp_path, "microregions", faces=True).values()
    assert sorted(re.findall(r"(\d+) to (\d+) s", words(svg))) == [("0", "6"), ("13", "20")]


@pytest.fixture
def two_parts(video, tmp_path):
    """A manifest of one recording, whose parts last from 0 to 6 s and from 10 to 16 s."""
    (tmp_path / "later").mkdir()
    (tmp_path / "later" / "b.mp4").write_bytes(video.read_bytes())
    rows = f"recording,part,video,part_start_s\ns,1,{video},\ns,2,later/b.mp4,10\n"
    (tmp_path / "parts.csv").write_text(rows)
    return tmp_path / "parts.csv"


@pytest.mark.parametrize(("start_s", "blocks_s"), [(0, [(0, 6), (10, 16)]), (11, [(11, 16)])])
def test_every_part_is_drawn_on_the_recordings_clock(two_parts, tmp_path, start_s, blocks_s):
    (svg,) = drawn(two_parts, tmp_path, "microregions", start_s=start_s).values()
    titles = re.findall(r"(\d+) to (\d+) s", words(svg))
    assert sorted((int(start), int(end)) for start, end in titles) == blocks_s


def test_a_face_that_is_withheld_in_a_later_part_is_not_drawn(two_parts, tmp_path):
    assert shows_face(two_parts, tmp_path / "out", True, start_s=10)
    (tmp_path / "later" / "manifest.csv").write_text("video,face_may_be_shown\nb.mp4,false\n")
    assert not shows_face(two_parts, tmp_path / "out", True, start_s=10)


def test_a_study_gives_haemoglobin_images_only_with_faces(tmp_path):
    manifest = small_cohort(tmp_path / "in", 1, modality="two-band")
    run_here(manifest, tmp_path / "study", methods=["two-band", "single-band"])
    reader = StudyReader(str(tmp_path / "study"))

    def pictures(method, faces):
        return method_pictures(reader, "sim01", method, faces=faces)

    assert [picture.name for picture in pictures("two-band", False)] == ["two-band-courses"]
    images, _ = pictures("two-band", True)
    assert all(title in words(images.content) for title in ("780 nm", "Haemoglobin", "Shading"))
    assert pictures("single-band", True) == []


def test_traces_are_drawn_without_places_and_within_the_stretch(tmp_path):
    traces, _ = known_traces(duration_s=30)
    np.savez(tmp_path / "a.npz", time_s=traces.time_s, traces=traces.values)
    found = drawn(tmp_path / "a.npz", tmp_path, faces=True, start_s=20)
    assert "20 to 30 s: 30 of 30 selected" in words(found["a.npz-microregions-selected.svg"])
    assert "a.npz-ir-svd-areas.svg" not in found


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"methods": "pos"}, UsageError, "has no pictures"),
        ({"methods": "two-band"}, NotApplicableError, "needs two-band"),
        ({"methods": "sparseppg", "start_s": 4}, InputError, "need 4 s"),
        ({"methods": "sparseppg", "start_s": 40}, InputError, "no frames from 40"),
    ],
)
def test_what_cannot_be_drawn_is_explained(video, tmp_path, given, error, message):
    with pytest.raises(error, match=message):
        drawn(video, tmp_path, **given)
