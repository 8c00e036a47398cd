import gzip
import tracemalloc

import edfio
import fsspec
import numpy as np
import pytest
import wfdb

from rppg.reference import VideoClock
from schemas.errors import InputError
from tests.support.heartbeats import noise
from tests.support.recorder_files import write_edf, write_xdf, xdf_stream
from tests.support.reference_files import (
    BEATS_S,
    UNIX_S,
    assert_true_rates,
    read,
    read_rates,
    sampled,
)
from transforms.inputs.listing.companions import companion_files
from transforms.inputs.references.formats import edf
from transforms.inputs.references.markers import read_markers

T, PPG = sampled("ppg", 50)
ECG_T, ECG = sampled("ecg", 200)
FRAMES_S = np.arange(900) / 30
KEPT = (T < 13) | (T >= 17)


def assert_has_its_gap(reference):
    np.testing.assert_allclose(reference.samples(), (T[KEPT], PPG[KEPT]), atol=1e-3)


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_edf_channels_have_their_own_rates_and_annotations(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(edf, "_BLOCK_BYTES", 5000)
    signals = {"EEG Fpz-Cz": (noise(3000), 100), "ECG I": (ECG, 200), "Pleth": (PPG, 50)}
    annotations = [(2.0, 10.0, "rest"), (21.5, None, "Übung")]
    path = write_edf(tmp_path / f"a{suffix}", signals, annotations, start=UNIX_S)

    for source, label in (({}, "Pleth"), ({"kind": "ecg"}, "ECG I"), ({"column": "2"}, "ECG I")):
        rates = read_rates(path, **source)
        assert_true_rates(rates)
        assert f"channel '{label}'" in rates.derivation
    assert read_markers(str(path), VideoClock(FRAMES_S)) == annotations


def test_an_edfs_start_places_signals_and_annotations_alike(tmp_path):
    early = {"Pleth": (sampled("ppg", 50, -2)[1], 50)}
    path = write_edf(tmp_path / "a.edf", early, [(5, 1, "go")], start=UNIX_S - 2 + 3600)
    assert_true_rates(read_rates(path, UNIX_S))
    assert read_markers(str(path), VideoClock(FRAMES_S, UNIX_S), 0.5) == [(3.5, 1, "go")]
    with pytest.raises(InputError, match="does not overlap"):
        read(path, UNIX_S + 1e6)


def test_a_discontinuous_edf_keeps_its_gap(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"Pleth": (PPG, 50)}, [(0, None, "start")])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D", 1)
    size = (len(content) - 768) // 30
    kept = content[: 768 + 13 * size] + content[768 + 17 * size :]
    path.write_bytes(kept[:236] + b"26      " + kept[244:])
    assert_has_its_gap(read(path))


def test_biosemis_triggers_are_markers(tmp_path):
    codes = np.repeat([0, 7, 0, 12, 12], 10).astype(np.int32) + 2**20
    edfio.Bdf([edfio.BdfSignal.from_digital(codes, 10, label="Status")]).write(tmp_path / "a.bdf")
    assert read_markers(str(tmp_path / "a.bdf"), None) == [(1, None, "7"), (3, None, "12")]


def test_only_the_videos_stretch_of_a_long_file_is_loaded(tmp_path):
    path = write_edf(tmp_path / "a.bdf", {"EEG": (noise(30_000), 1000), "Pleth": (PPG, 50)})
    content = path.read_bytes()
    # Long enough that the beat tracker's fixed 16 MB is small beside it.
    path.write_bytes(content[:236] + b"-1      " + content[244:768] + content[768:] * 1000)
    read(path)
    tracemalloc.start()
    reference = read(path, offset_s=-6000)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < path.stat().st_size / 4
    np.testing.assert_allclose(
        reference.values[np.abs(reference.time_s - 14.99) < 15], PPG, atol=1e-5
    )


def test_a_file_that_was_cut_short_is_read_with_a_note(tmp_path):
    for path in (
        write_edf(tmp_path / "a.edf", {"Pleth": (PPG, 50)}),
        write_xdf(tmp_path / "a.xdf", xdf_stream("Finger", "PPG", 50, T, PPG)),
    ):
        path.write_bytes(path.read_bytes()[:-333])
        assert "cut short" in read(path).notes[0]


def record(folder, name="rec", **changes):
    folder.mkdir(exist_ok=True)
    settings = {"units": ["mV", "NU"], "sig_name": ["II", "PLETH"], "fmt": ["16", "16"], **changes}
    signals = {"e_p_signal": [ECG, PPG], "samps_per_frame": [4, 1]}
    wfdb.wrsamp(
        name,
        50,
        adc_gain=[1000] * 2,
        baseline=[0] * 2,
        write_dir=str(folder),
        **signals,
        **settings,
    )
    return folder / f"{name}.hea"


def test_wfdb_by_any_of_its_files_in_a_folder_whose_name_is_no_pattern(tmp_path):
    record(tmp_path / "plain")
    samples = (50 * BEATS_S[BEATS_S > 0]).round().astype(int)
    symbols = ["+", *["N"] * len(samples)]
    wfdb.wrann("rec", "atr", np.r_[1, samples], symbols, write_dir=str(tmp_path / "plain"))
    folder = (tmp_path / "plain").rename(tmp_path / "take [1]*::x")

    assert_true_rates(read_rates(folder / "rec.hea"))
    assert_true_rates(read_rates(folder / "rec.dat", kind="ecg"))
    assert_true_rates(read_rates(folder / "rec.atr"))
    assert companion_files(str(folder / "rec.hea")) == [str(folder / "rec.dat")]
    assert companion_files(str(folder / "rec.dat")) == [str(folder / "rec.hea")]


def test_wfdb_in_segments(tmp_path):
    for name, part in (("a", PPG[:700]), ("b", PPG[700:])):
        wfdb.wrsamp(name, 50, ["NU"], ["PLETH"], part[:, None], fmt=["16"], write_dir=str(tmp_path))
    (tmp_path / "all.hea").write_text("all/2 1 50 1500\na 700\nb 800\n")
    assert_true_rates(read_rates(tmp_path / "all.hea"))
    assert len(companion_files(str(tmp_path / "all.hea"))) == 4


@pytest.mark.parametrize(
    ("named", "cause"),
    [("gone.dat", "gone.dat: no such file"), ("../rec.dat", "no file beside it")],
)
def test_a_wfdb_header_reaches_only_the_files_beside_it(tmp_path, named, cause):
    header = record(tmp_path / "in")
    header.write_text(header.read_text().replace("rec.dat", named))
    with pytest.raises(InputError, match=cause):
        read(header)
    assert companion_files(str(header)) == []


def test_recorders_files_at_a_url(tmp_path):
    record(tmp_path)
    write_edf(tmp_path / "rec.edf", {"Pleth": (PPG, 50)})
    write_xdf(tmp_path / "rec.xdf", xdf_stream("Finger", "PPG", 50, T, PPG))
    for path in tmp_path.iterdir():
        fsspec.filesystem("memory").pipe_file(f"/{tmp_path.name}/{path.name}", path.read_bytes())
    for suffix in ("hea", "edf", "xdf"):
        assert_true_rates(read_rates(f"memory://{tmp_path.name}/rec.{suffix}"))


def test_xdf_streams_are_aligned_on_the_recorders_clock(tmp_path):
    time_s, values = sampled("ppg", 50, -2)
    jitter_s = 0.03 * noise(len(time_s)).clip(-1, 1)
    path = write_xdf(
        tmp_path / "a.xdf",
        xdf_stream("Task", "Markers", 0, [90.0, 103.0], ["set-up", "go"], offsets=[(95, 4900)]),
        xdf_stream("Amplifier", "EEG", 50, 4998 + T, noise(3000).reshape(-1, 2), ["Cz", "Pz"]),
        xdf_stream("Finger", "PPG", 50, 70 + time_s + jitter_s, values, offsets=[(75, 4930)]),
    )
    assert_true_rates(read_rates(path, 5000))
    assert read_markers(str(path), VideoClock(FRAMES_S, 5000))[1] == (3, None, "go")
    # Without frame times, the file's first sample goes with the first frame.
    assert_true_rates(read_rates(path, offset_s=-2, column="Finger"))
    assert read_markers(str(path), VideoClock(FRAMES_S), -2)[1] == pytest.approx(
        (3, None, "go"), abs=0.04
    )
    path.with_suffix(".xdfz").write_bytes(gzip.compress(path.read_bytes()))
    assert_true_rates(read_rates(path.with_suffix(".xdfz"), 5000))


def test_xdf_keeps_a_dropout_across_a_restart(tmp_path):
    own_s = np.where(T < 15, 9000 + T, T)[KEPT]
    offsets = [(9001, -8500), (9010, -8500), (20, 500), (28, 500)]
    stream = xdf_stream(
        "Box", "Physio", 50, own_s, np.c_[0 * T, PPG][KEPT], ["GSR", "BVP"], offsets
    )
    assert_has_its_gap(read(write_xdf(tmp_path / "a.xdf", stream)))


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".acq", ".xdf", ".hea"])
@pytest.mark.parametrize("content", [b"", b"time,ppg\n0,1\n", b"0       " + bytes(range(256)) * 9])
def test_a_damaged_file_is_refused_by_name(tmp_path, suffix, content):
    (tmp_path / f"a{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\{suffix}: "):
        read(tmp_path / f"a{suffix}")


def test_real_ecg_agrees_with_its_beat_labels(shared_data):
    ecg, labels = (
        read_rates(shared_data / "references" / name, duration_s=300).bpm
        for name in ("100.hea", "100.atr")
    )
    np.testing.assert_allclose(ecg, labels, atol=0.3)


def test_real_ppg_agrees_with_the_ecg_beside_it(shared_data):
    path = shared_data / "references" / "a103l.hea"
    ppg, ecg = (read_rates(path, duration_s=150, kind=kind).bpm for kind in (None, "ecg"))
    assert np.isfinite(ppg - ecg).mean() > 0.9
    assert np.nanmean(np.abs(ppg - ecg)) < 0.5


def test_real_acqknowledge_channel_at_half_the_files_rate(shared_data):
    path = shared_data / "references" / "biopac.acq"
    assert np.diff(read(path).time_s) == pytest.approx(0.001)
    assert ((bpm := read_rates(path, duration_s=55).bpm) > 60).all()
    assert (bpm < 75).all()
    assert "Breathe In" in [marker.label for marker in read_markers(str(path), None)]


def test_real_xdf_markers_run_on_through_a_clocks_reset(shared_data):
    markers = read_markers(str(shared_data / "references" / "clock_resets.xdf"), None)
    assert len(markers) == 175
    assert 0 < markers[0].onset_s < markers[-1].onset_s < 600


@pytest.mark.parametrize("name", ["test.bdf", "clock_resets.xdf"])
def test_real_files_without_a_heart_are_refused(shared_data, name):
    with pytest.raises(InputError, match="reference_column"):
        read(shared_data / "references" / name)


def test_wfdb_beat_labels_of_a_detector(tmp_path):
    beats_s = BEATS_S[BEATS_S > 0]
    wfdb.wrsamp("a", 200, ["mV"], ["ECG"], ECG[:, None], fmt=["16"], write_dir=str(tmp_path))
    samples = np.round(200 * beats_s).astype(int)
    wfdb.wrann("a", "wqrs", samples, ["N"] * len(samples), write_dir=str(tmp_path))
    np.testing.assert_allclose(read(tmp_path / "a.wqrs").time_s, beats_s, atol=0.003)


def test_a_real_acqknowledge_file_whose_journal_has_a_negative_length(shared_data):
    reference = read(shared_data / "references" / "r42_test.acq", duration_s=8)
    assert (reference.kind, len(reference.values)) == ("ecg", 7901)
