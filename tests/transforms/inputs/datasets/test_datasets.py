"""Each dataset as a miniature tree, whose references hold a 72 bpm pulse on the video's clock."""

import io
import json
import zipfile
from fractions import Fraction

import h5py
import numpy as np
import pytest
import scipy.io

from rppg.reference import VideoClock
from rppg.simulation.time_course import TimeCourse
from schemas.errors import InputError
from schemas.recording import ReferenceSource
from schemas.simulation import Scene
from tests.support.studies import rows, run_here
from tests.support.trees import build, by_name, lines, pulse
from tests.support.videos import lossless, portrait
from transforms.inputs import datasets
from transforms.inputs.discovery.search import discover
from transforms.inputs.parsing.timestamps import read_timestamps

EPOCH_S = 1_392_643_993


def times(rate_hz, duration_s=10, start_s=0):
    return start_s + np.arange(round(rate_hz * duration_s)) / rate_hz


def found(root, contents):
    return by_name(discover(build(root, contents)))


def reference(recording, fps=30, duration_s=10, origin_s=None):
    clock = VideoClock(times(fps, duration_s), origin_s)
    return datasets.reference_reader(recording.reference.format)(recording.reference, clock)


def assert_aligned(read, level=0):
    known = np.isfinite(read.values)
    assert read.kind == "ppg"
    assert known.sum() > 100
    np.testing.assert_allclose(read.values[known] - level, pulse(read.time_s[known]), atol=0.02)


def matlab(**arrays):
    content = io.BytesIO()
    scipy.io.savemat(content, arrays)
    return content.getvalue()


def hdf5(arrays, attributes=(), **options):
    content = io.BytesIO()
    with h5py.File(content, "w", **options) as file:
        file.update(arrays)
        file.attrs.update(attributes)
    return content.getvalue()


def pgm(tile):
    return b"P5\n4 4\n65535\n" + np.tile(tile, (2, 2)).astype(">u2").tobytes()


def ubfc_truth(ppg, time_s):
    rows = (ppg, np.ones(len(ppg)), time_s)
    return "\n".join("".join(f"   {value:.7e}" for value in row) for row in rows)


def test_ubfc_1(tmp_path):
    time_s = times(62)
    truth = lines(time_s * 1000, time_s * 0 + 72, time_s * 0 + 98, pulse(time_s))
    tree = {"5-gt/vid.avi": "", "5-gt/gtdump.xmp": truth, "after-exercise/vid.avi": ""}
    recordings = found(tmp_path, tree)
    assert (recordings["5-gt"].subject, recordings["5-gt"].dataset) == ("5", "ubfc-rppg-1")
    assert recordings["after-exercise"].covariates == {"condition": "after exercise"}
    assert_aligned(reference(recordings["5-gt"]))


@pytest.mark.parametrize(("shown_bpm", "disagrees"), [(75, False), (1, False), (56, True)])
def test_the_device_rate_is_a_cross_check(tmp_path, shown_bpm, disagrees):
    time_s = times(62, 25)
    truth = lines(time_s * 1000, time_s * 0 + shown_bpm, time_s * 0 + 98, pulse(time_s))
    recording = found(tmp_path, {"5-gt/vid.avi": "", "5-gt/gtdump.xmp": truth})["5-gt"]
    assert ("disagrees" in reference(recording).alignment) == disagrees


def test_ubfc_2_pairs_by_frame_despite_its_times(tmp_path):
    time_s = times(23.3)[:-1]
    truth = ubfc_truth(pulse(time_s), np.round(time_s * 1.4, 1))
    tree = {f"DATASET_2/subject{n}/ground_truth.txt": truth for n in (1, 27, 3)}
    tree |= {"DATASET_2/subject1/vid.avi": "", "DATASET_2/subject27/vid.mp4": ""}
    first, withheld, lost = found(tmp_path, tree).values()
    assert (first.name, first.subject) == ("DATASET_2/subject1", "subject1")
    assert (first.face_may_be_shown, withheld.face_may_be_shown) == (True, False)
    assert lost.sources[0].path.endswith("subject3/vid.avi")
    assert_aligned(reference(first, fps=23.3))
    assert discover(first.sources[0].path)[0].reference == first.reference


def test_ubfc_2_variability_needs_the_row_of_times_where_frames_were_dropped(tmp_path):
    """A steady heart, filmed with dropped frames into a video that states an even clock."""
    scene = Scene(duration_s=32, fps=15, rate_bpm=70, variability_pct=0, dropped_pct=3)
    course = TimeCourse.of(scene)
    face = portrait(96)
    noise = np.random.default_rng(0).random((len(course.time_s), *face.shape), np.float32)
    darkening = 1 - 0.01 * course.volume[:, None, None, None] * np.array([0.43, 1, 0.69])
    images = (0.95 * face * darkening + noise).astype(np.uint8)
    for subject, stretch in (("subject1", 1), ("subject3", 1.2)):
        truth = ubfc_truth(course.volume, stretch * course.time_s)
        build(tmp_path / "ubfc", {f"{subject}/ground_truth.txt": truth})
        lossless(tmp_path / "ubfc" / subject / "vid.avi", images, fps=Fraction(29, 2))
    study = run_here(tmp_path / "ubfc", tmp_path / "study", methods="green")
    timed_by = rows(study, "SELECT time_source = 'timestamps' FROM recordings ORDER BY recording")
    assert timed_by == [(True,), (False,)]
    found = rows(study, "SELECT reference_rmssd_ms FROM variability ORDER BY recording")
    (sound_ms,), (withheld_ms,) = found
    assert sound_ms < 10
    assert withheld_ms is None
    (sound_bpm,), (withheld_bpm,) = rows(study, "SELECT mae_bpm FROM metrics ORDER BY recording")
    assert sound_bpm < 1
    assert withheld_bpm is not None


@pytest.mark.parametrize(("fps", "duration_s"), [(30, 10), (23.3, 6)])
def test_ubfc_2_resampled_or_truncated(tmp_path, fps, duration_s):
    truth = ubfc_truth(pulse(times(23.3)), times(23.3) + 2)
    tree = {"subject25/vid.mp4": "", "subject25/ground_truth.txt": truth}
    assert_aligned(reference(found(tmp_path, tree)["subject25"], fps, duration_s))


@pytest.mark.parametrize(
    ("frames", "log"), [("01-03/01-03", "01-03/"), ("01-03", ""), ("01-03", "01-03/")]
)
def test_pure(tmp_path, frames, log):
    stamps = [EPOCH_S * 10**9 + round(t * 1e9) for t in times(30, 1)]
    packages = [
        {"Timestamp": stamps[0] + round(t * 1e9), "Value": {"waveform": value, "probeError": t > 9}}
        for t in times(59.5, start_s=0.04).tolist()
        for value in [float(pulse(t))]
    ]
    content = {"/Image": [{"Timestamp": stamp} for stamp in stamps], "/FullPackage": packages}
    tree = {f"{frames}/Image{stamp}.png": "" for stamp in stamps} | {f"{frames}/Thumbs.db": ""}
    (tmp_path / "06-02").mkdir()
    (recording,) = found(tmp_path, tree | {f"{log}01-03.json": json.dumps(content)}).values()
    assert (recording.name, recording.subject) == ("01-03", "01")
    assert recording.covariates == {"condition": "slow translation"}
    assert recording.sources[0].path == str(tmp_path / frames)
    assert_aligned(read := reference(recording, origin_s=EPOCH_S))
    assert np.isnan(read.values[read.time_s > 9.01]).all()
    assert reference(recording, origin_s=EPOCH_S + 1).time_s[0] == pytest.approx(-0.96, abs=1e-5)
    assert discover(recording.sources[0].path)[0].reference == recording.reference


def test_ubfc_phys(tmp_path):
    tree = {f"s3/vid_s3_T{task}.avi": "" for task in (1, 2)}
    tree |= {
        f"s3/{own}_s3_T{n}.csv": lines(pulse(times(64))) for own in ("bvp", "eda") for n in "12"
    }
    recordings = found(tmp_path, tree | {"s3/info_s3.txt": "s3\nf\nctrl\n2019_02_07\n10_31_11\n"})
    assert list(recordings) == ["s3/s3_T1", "s3/s3_T2"]
    assert recordings["s3/s3_T1"].covariates["toolbox_excluded"] == "true"
    expected = {"condition": "speech", "sex": "female", "study_group": "ctrl"}
    assert recordings["s3/s3_T2"].covariates == expected | {"toolbox_excluded": "false"}
    assert_aligned(read := reference(recordings["s3/s3_T1"], fps=35.138))
    assert len(read.values) == 640


def test_cohface(tmp_path, caplog):
    arrays = {"pulse": pulse(times(256)), "time": times(256)}
    content = hdf5(arrays, {"illumination": np.bytes_("natural"), "birth-date": "1.2.1980"})
    tree = {f"{own}/data.hdf5": content for own in ("1/0", "1/4")}
    recordings = found(
        tmp_path, tree | {"1/0/data.avi": "", "1/0/data.mkv": "", "1/4/data.avi": ""}
    )
    assert list(recordings) == ["1/0", "1/4"]
    assert recordings["1/0"].covariates == {"session": "0", "condition": "natural"}
    assert recordings["1/0"].sources[0].path.endswith("data.avi")
    assert "but kept: 1/4" in caplog.text
    assert_aligned(reference(recordings["1/0"], fps=20))


@pytest.mark.parametrize(("start_s", "duration_s"), [(-3, 13), (0, 5)])
def test_lgi_ppgi(tmp_path, start_s, duration_s):
    def xml(records):
        return f"<?xml version='1.0'?><a>{''.join(f'<b>{own}</b>' for own in records)}</a>"

    ppg = pulse(times(60, duration_s, start_s))
    samples = [f"<value1>72</value1><value2>{value}</value2>" for value in ppg]
    stamps = [f"<value1>{500 + 40 * frame}.0</value1>" for frame in range(251)]
    tree = {
        "cv_camera_sensor_stream_handler.avi": "",
        "cv_camera_sensor_timer_stream_handler.xml": xml(stamps),
        "cms50_stream_handler.xml": xml(["<value2>\n</value2>", *samples]),
    }
    (recording,) = found(tmp_path, {f"id1/alex/alex_gym/{n}": c for n, c in tree.items()}).values()
    assert (recording.subject, recording.covariates) == ("alex", {"condition": "gym"})
    assert read_timestamps(recording.sources[0].timestamps)[0][-1] == pytest.approx(10)
    assert_aligned(reference(recording, fps=25, duration_s=7))


def test_mr_nirp_indoor_with_swapped_cameras(tmp_path):
    time_s = times(45, start_s=-1)
    ppg = np.where(time_s > 8, 0, 100 + pulse(time_s))
    tree = {f"cam_flea3_1/Frame{n:05}.pgm": pgm([[9000, 7000], [7000, 5000]]) for n in range(30)}
    tree |= {f"RGB/Frame{n:05}.pgm": pgm([[9000, 9001], [9002, 9000]]) for n in range(32)}
    tree |= {f"CameraTimeLog{n}.txt": lines(EPOCH_S + np.arange(30 + 2 * n) / 30) for n in (0, 1)}
    tree["PulseOx/pulseOx.mat"] = matlab(pulseOxTime=EPOCH_S + time_s, pulseOxRecord=ppg)
    session = "Subject2_still_940/Subject2_still_940"
    nir, rgb = found(tmp_path, {f"{session}/{n}": c for n, c in tree.items()}).values()
    assert (nir.name, rgb.name, nir.subject) == (f"{session}/nir", f"{session}/rgb", "Subject2")
    (mono,), (colour,) = nir.sources, rgb.sources
    assert (mono.path[-3:], mono.bayer, mono.wavelength_nm) == ("RGB", "none", 940)
    assert (colour.path[-11:], colour.bayer) == ("cam_flea3_1", "auto")
    assert (mono.timestamps[-5], colour.timestamps[-5]) == ("1", "0")
    assert_aligned(read := reference(nir, origin_s=EPOCH_S), level=100)
    assert np.isnan(read.values[read.time_s > 8.01]).all()


def test_mr_nirp_car_with_queued_samples(tmp_path):
    time_s, archive = times(60), io.BytesIO()
    ends = np.flatnonzero(np.arange(600) % 4 != 1)
    queues = np.empty(len(ends), object)
    queues[:] = np.split(100 + pulse(time_s), ends[:-1] + 1)
    with zipfile.ZipFile(archive, "w") as zipped:
        content = matlab(pulseOxTime=EPOCH_S + time_s[ends], pulseOxRecord=queues)
        zipped.writestr("PulseOX/pulseOx.mat", content)
    tree = {"NIR.zip": "", "RGB/RGB/Frame00000.pgm": "", "PulseOX.zip": archive.getvalue()}
    session = "Subject16/subject16_garage_small_motion_975"
    nir, rgb = found(tmp_path, {f"{session}/{n}": c for n, c in tree.items()}).values()
    assert (nir.subject, nir.covariates["condition"]) == ("Subject2", "garage small motion")
    assert [(own.strobed, own.fps) for own in nir.sources + rgb.sources] == [
        (True, 30),
        (False, 30),
    ]
    assert (nir.sources[0].wavelength_nm, rgb.sources[0].path[-7:]) == (975, "RGB/RGB")
    assert_aligned(read := reference(nir), level=100)
    assert len(read.values) == 600


def test_vipl_hr(tmp_path, caplog):
    tree = {f"data/p7/{own}/video.avi": "" for own in ("v1-2/source4", "v8/source2", "v9/source1")}
    tree["data/p7/v1-2/source4/time.txt"] = lines(np.arange(300) * 33)
    tree["data/p7/v1-2/source4/wave.csv"] = lines(pulse(times(62)), header="Wave")
    tree["data/p7/v8/source2/wave.csv"] = lines(pulse(times(60, 7)), header="Wave")
    tree["data/p7/v9/source1/gt_HR.csv"] = "HR\n72\n255\n74\n"
    whole, short, rates = found(tmp_path, tree).values()
    assert (whole.subject, whole.sources[0].timestamps[-8:]) == ("p7", "time.txt")
    assert whole.covariates == {
        "condition": "stable",
        "scenario": "v1-2",
        "camera": "RealSense NIR",
    }
    assert_aligned(reference(whole))
    assert_aligned(reference(short))
    np.testing.assert_array_equal(reference(rates).values, [72, np.nan, 74])
    assert "probably wrong: data/p7/v9/source1\n" in caplog.text


def test_mmpd(tmp_path):
    labels = {"light": "LED-low", "motion": "Watching Videos", "glasser": "True", "skin_color": 5}
    content = matlab(video=np.zeros((300, 2, 2, 3)), GT_ppg=pulse(times(30)), **labels)
    tree = {"subject4/p4_3.mat": content, "subject4/p4_4.mat": content[:100]}
    recording, damaged = found(tmp_path, tree).values()
    assert (recording.name, damaged.name) == ("subject4/p4_3", "subject4/p4_4")
    assert (recording.sources[0].reader, recording.sources[0].fps) == ("mmpd", 30)
    expected = {"condition": "Walking", "light": "LED-low", "skin_tone": "5", "glasses": "true"}
    assert recording.covariates == expected
    assert_aligned(reference(recording))


def test_scamps(tmp_path):
    content = hdf5({"d_ppg": pulse(times(30))[:, None]}, userblock_size=512)
    tree = {"P000001.mat": content, "Val/P000002.mat": content}
    first, second = found(tmp_path, tree | {"ScampsTrainTestSplit.csv": "P000001,Train"}).values()
    assert (first.covariates["split"], second.covariates["split"]) == ("train", "val")
    assert (second.name, second.sources[0].reader) == ("Val/P000002", "scamps")
    assert_aligned(reference(first))


def test_ibvp(tmp_path):
    time_s = times(30)
    quality = np.where((time_s >= 2) & (time_s < 3), 0.3, 0.9)
    table = lines(pulse(time_s), time_s, time_s, quality, time_s, header="BVP,a,b,SQ2,Perfusion")
    sessions = ("p02_d", "p08_a", "Confidential_No-media-use/p40_a")
    tree = {f"{own}/{own[-5:]}_rgb/{n}.bmp": "" for own in sessions for n in range(25)}
    recordings = found(tmp_path, tree | {"p02_d/p02_d_bvp.csv": table, "p02_d/p02_d_t/0.raw": ""})
    assert [recordings[own].face_may_be_shown for own in sessions] == [True, False, False]
    assert recordings["p02_d"].covariates == {"condition": "head movement"}
    assert_aligned(read := reference(recordings["p02_d"]))
    assert np.flatnonzero(np.isnan(read.values)).tolist() == list(range(60, 90))


def test_similar_file_names_do_not_make_a_dataset(tmp_path):
    tree = {"subject1/vid.avi": "", "subject1/ppg.csv": "", "01-02/face.mp4": ""}
    recordings = found(tmp_path, tree | {"mine/p1_2.mat": matlab(rgb=np.ones((9, 3)))})
    assert list(recordings) == ["01-02/face.mp4", "mine/p1_2.mat", "subject1/vid.avi"]
    assert {own.dataset for own in recordings.values()} == {"default"}


@pytest.mark.parametrize("name", datasets.NAMES)
def test_a_reference_of_another_format_is_named(tmp_path, name):
    build(tmp_path, {"other.csv": "a,b\n1,2\n3,4\n"})
    source = ReferenceSource(path=str(tmp_path / "other.csv"), format=name)
    with pytest.raises(InputError, match=r"other\.csv"):
        datasets.reference_reader(name)(source, VideoClock(times(30)))
