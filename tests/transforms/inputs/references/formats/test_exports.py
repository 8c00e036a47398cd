"""Text and array exports, laid out as their programs write them."""

import datetime
import gzip
import json
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.signal

from schemas.errors import InputError
from tests.support.heartbeats import noise
from tests.support.reference_files import (
    BEATS_S,
    UNIX_S,
    assert_true_rates,
    intervals,
    iso,
    read,
    read_rates,
    sampled,
    write,
)
from tests.support.trees import lines
from transforms.inputs.listing.companions import companion_files

T, PPG = sampled("ppg", 50)
PPG = PPG.round(3)
ECG_T, ECG = sampled("ecg", 200)
RATE_T, RATE = sampled("rate", 1, last_s=31)
BEAT_T, IBI = intervals()
ROWS, BREATH = np.arange(len(T)), np.sin(1.5 * T).round(3)
LATE_RATE = np.interp(T - 10, RATE_T, RATE).round()
MOMENTS = [datetime.datetime.fromtimestamp(1_700_000_000 + t, datetime.UTC) for t in RATE_T]


def rows(*columns, separator=","):
    return lines(
        *(np.broadcast_to(own, len(max(columns, key=np.size))) for own in columns),
        separator=separator,
    )


def tabbed(*columns):
    return rows(*columns, separator="\t")


def written(form):
    return [f"{moment:{form}}" for moment in MOMENTS]


def opensignals(kept=slice(None)):
    device = {"sensor": ["EDABIT", "RAW", "BVP"], "sampling rate": 50, "position": 0}
    device["column"] = ["nSeq", "I1", "A1", "A2", "A3"]
    body = tabbed(*(own[kept] for own in (ROWS % 16, ROWS // 25 % 2, BREATH, BREATH, PPG)))
    return f"# OpenSignals Text File Format\n# {json.dumps({'a': device})}\n# EndOfHeader\n{body}"


LABCHART = (
    "Interval=\t0.02 s\nTimeFormat=\tStartOfBlock\nChannelTitle=\tResp\tPulse\nRange=\t2 V\t2 V\n"
)
BIOPAC = "take.acq\n20 msec/sample\n2 channels\nRSP100C\nVolts\nPPG100C\nVolts\n"
EMOTIBIT = "LocalTimestamp,EmotiBitTimestamp,PacketNumber,DataLength,TypeTag,ProtocolVersion,"
EMOTIBIT += "DataReliability,"
APPLE_ECG = 'Name,"A, B"\nMessrate,"200,000 Hertz"\n\n\nAbleitung,I\nEinheit,µV\n\n'
APPLE = "type,unit,creationDate,startDate,value\n"

EXPORTS = {
    "OpenSignals": opensignals(),
    "LabChart": LABCHART + tabbed(T.round(2), BREATH, PPG).replace("\n", "\t#* Drug 1, given\n", 3),
    "LabChart without times": LABCHART + tabbed(BREATH, PPG),
    "LabChart in German": (LABCHART + tabbed(T.round(2), BREATH, PPG)).replace(".", ","),
    "BIOPAC in minutes": f"{BIOPAC}min,CH1,CH4,\n,1500 samples,1500 samples,\n"
    + rows([f"{t / 60:.6g}" for t in T], BREATH, PPG, ""),
    "BIOPAC in ms": f"{BIOPAC}milliSec\tCH1\tCH4\n\t1500\t1500\n" + tabbed(20 * ROWS, BREATH, PPG),
    "BIOPAC without times": f"{BIOPAC}CH1\tCH4\n1500\t1500\n" + tabbed(BREATH, PPG),
    "Shimmer": '"sep=\t"\nS_TimestampSync_Unix_CAL\tS_Accel_LN_X_CAL\tS_PPG_A13_CAL\t'
    "S_PPG_IBI_CAL\tS_PPGtoHR_CAL\t\nms\tm/(s^2)\tmV\tms\tBPM\t\n"
    + tabbed(1e3 * (UNIX_S + T), BREATH, 1200 + PPG, -1, LATE_RATE, ""),
    "ShimmerCapture": "Shimmer,Shimmer,Shimmer\nTimestamp,Timestamp,PPG\nRAW,CAL,CAL\n"
    "No unit,mSecs,mVolts\n" + rows((32768 * T).round(), 1e3 * T, PPG),
    "units that no list holds": "Time,PPG,Resp\ns,Skalenteile,Liter\n" + rows(T, PPG, BREATH),
    "EmotiBit PPG": f"{EMOTIBIT}PI\n"
    + rows(UNIX_S + T, 9e3 + 1e3 * T, ROWS // 3, 3, "PI", 1, 100, PPG),
    "EmotiBit intervals": f"{EMOTIBIT}BI\n"
    + rows(0.0 + BEAT_T, 1e3 * BEAT_T, 5, 1, "BI", 1, 100, 1e3 * IBI),
    "EmotiBit's raw log": "".join(
        f"{9080 + 100 * n},{2 * n},5,PG,1,100,{','.join(map(str, packet))}\n"
        f"9,{2 * n + 1},1,EA,1,100,0.3\n"
        for n, packet in enumerate((9000 + 300 * PPG).astype(int).reshape(-1, 5))
    ),
    "Apple ECG": APPLE_ECG + "\n".join(f"{1e3 * own:.3f}".replace(".", ",") for own in ECG),
    "Apple Health": APPLE
    + rows("HKQuantityTypeIdentifierRespiratoryRate", "count/min", "", written("%F %T +0000"), 40)
    + "\n".join(
        np.roll(
            rows(
                "HKQuantityTypeIdentifierHeartRate",
                "count/min",
                "2023-11-15 08:00:00 +0000",
                written("%F %T +0000"),
                RATE,
            ).split("\n")[:-1],
            9,
        )
    ),
    "one measurement a row": "time,variable,value\n"
    + rows(RATE_T.repeat(2), ["SpO2", "HR"] * len(RATE), np.c_[0 * RATE + 97, RATE].ravel()),
    "Polar Flow": "Name,Sport,Date,Start time,Average heart rate (bpm)\n"
    "A,RUN,14-11-2023,22:13:20,75\nSample rate,Time,HR (bpm),Speed (km/h),\n"
    + rows(1, [f"00:00:{t:02.0f}" for t in RATE_T], RATE, "", ""),
    "PhysioNet": "'Elapsed time','RESP','PLETH'\n'hh:mm:ss.mmm','pm','NU'\n"
    + rows([f"'0:{t:06.3f}'" for t in T], BREATH, PPG),
    "BioSPPy": "# Simple Text Format\n# Sampling Rate (Hz):= 200.00\n# Labels:= ECG\n" + rows(ECG),
    "a rate in kHz": "Sample rate;0.05 kHz\nppg\n" + rows(PPG),
    "a rate as the only heading": "Sampling rate: 50 Hz\n" + rows(PPG),
    "time before date": "Time,Oxygen Level,Pulse Rate,PR Reminder\n"
    + rows(written("%T %d/%m/%Y"), 97, RATE, 0),
    "month's name": "Time,Pulse Rate(bpm)\n" + rows(written('"%I:%M:%S%p %b %d, %Y"'), RATE),
    "MATLAB's dates": "when,hr\n" + rows(written("%d-%b-%Y %T"), RATE),
    "C's dates": "when,hr\n" + rows(written("%a %b %d %T %Y"), RATE),
    "serial dates": "Date,hr\n" + rows((45244.9 + RATE_T / 86_400).round(8), RATE),
    "minutes": "Time (min),hr\n" + rows(RATE_T / 60, RATE),
    "closing remarks": "Time,Pulse\n"
    + rows(written("%T"), RATE)
    + "\nCollection Halted,\nHighest,90\n",
    "a slow column among fast ones": "time,acc_x,hr\n"
    + rows(T, BREATH, np.where(ROWS % 10, "", sampled("rate", 50)[1])),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_every_export_gives_the_true_rates_unaided(tmp_path, export):
    (tmp_path / "r.txt").write_text(EXPORTS[export])
    assert_true_rates(read_rates(tmp_path / "r.txt"))
    assert read(tmp_path / "r.txt").notes == ()


def test_samples_that_opensignals_lost_keep_their_place(tmp_path):
    (tmp_path / "r.txt").write_text(opensignals((ROWS % 200 < 100) | (ROWS % 200 > 104)))
    assert_true_rates(read_rates(tmp_path / "r.txt"))


STARTS = {
    "LabChart": f"ExcelDateTime=\t{25_569 + (UNIX_S + 5) / 86_400}\t14/11/23\n{LABCHART}",
    "BIOPAC": f"Recording on: {iso(UNIX_S + 5)}\n{BIOPAC}sec\tCH1\tCH4\n".replace("14T", "14 "),
}


@pytest.mark.parametrize("export", STARTS)
def test_the_start_that_a_header_states_is_used(tmp_path, export):
    (tmp_path / "r.txt").write_text(STARTS[export] + tabbed(T[:-250], BREATH[250:], PPG[250:]))
    assert_true_rates(read_rates(tmp_path / "r.txt", UNIX_S), slice(5, None))


def test_bids_inherits_its_sidecar_and_starts_at_its_start_time(tmp_path):
    folder = tmp_path / "sub-01" / "beh"
    folder.mkdir(parents=True)
    path = folder / "sub-01_task-rest_physio.tsv.gz"
    early = sampled("ppg", 50, -3)[1]
    path.write_bytes(gzip.compress(tabbed(np.arange(len(early)) // 40 % 2, early).encode()))
    with pytest.raises(InputError, match=r"lacks its sidecar, sub-01_task-rest_physio\.json"):
        read(path)
    sidecars = {
        tmp_path / "task-rest_physio.json": {"SamplingFrequency": 50, "StartTime": 9},
        folder / "sub-01_task-rest_physio.json": {
            "Columns": ["trigger", "cardiac"],
            "StartTime": -3,
        },
        folder / "sub-01_task-run_physio.json": {"SamplingFrequency": 10},
    }
    for sidecar, described in sidecars.items():
        sidecar.write_text(json.dumps(described))
    assert_true_rates(read_rates(path))
    assert companion_files(str(path)) == list(map(str, sidecars))[:2]


MATS = {
    "channels in rows": ({"val": np.c_[BREATH, PPG].T}, {"rate_hz": 50}),
    "channels by number": ({"val": np.c_[PPG[::-1], PPG]}, {"rate_hz": 50, "column": "2"}),
    "times in a matrix": ({"ppg": np.c_[T, PPG]}, {}),
    "a rate in each struct": (
        {"EDA": {"data": T[:120], "fs": 4}, "PPG": {"data": PPG, "fs": 50}, "Z": {"fs": 9}},
        {},
    ),
    "a rate for each array": ({"ppg": PPG, "fs_ecg": 200, "ecg": ECG, "fs_ppg": 50}, {}),
    "deep structs": ({"study": {"take": {"ECG": {"t": ECG_T, "y": ECG}}}}, {}),
    "beats as sample numbers": ({"peaks": (250 * BEATS_S[2:]).round(), "Fs": 250}, {}),
    "AcqKnowledge": (
        {
            "data": np.c_[PPG[::-1], PPG],
            "labels": ["RSP100C", "PPG100C"],
            "isi": 20,
            "isi_units": "ms",
        },
        {},
    ),
    "LabChart": (
        {"data": np.r_[BREATH, ECG], "datastart": [[1], [1501]], "dataend": [[1500], [7500]]}
        | {"samplerate": [[50], [200]], "titles": ["Resp", "ECG "]},
        {},
    ),
}


@pytest.mark.parametrize("layout", MATS)
def test_matlab_layouts(tmp_path, layout):
    arrays, source = MATS[layout]
    scipy.io.savemat(tmp_path / "r.mat", arrays)
    assert_true_rates(read_rates(tmp_path / "r.mat", **source))


def test_hdf5_with_its_rate_as_a_groups_attribute(tmp_path):
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file["device/raw/nSeq"], file["device/raw/channel_1"] = ROWS[:, None], PPG[:, None]
        file["device"].attrs["sampling rate"] = 50
    assert_true_rates(read_rates(tmp_path / "r.h5"))


def test_camera_traces_are_never_chosen_in_place_of_a_flat_reference(tmp_path):
    np.savez(tmp_path / "r.npz", time_s=T, ppg=0 * T, traces=np.c_[PPG, PPG, PPG])
    write(tmp_path / "r.csv", "time,r,g,b,ppg", T, PPG, PPG, PPG, noise(len(T)))
    for name in ("r.npz", "r.csv"):
        assert np.isnan(read_rates(tmp_path / name).bpm).all()


REFUSED = {
    "run.fit": (b"\x0e\x10", "FIT activity file"),
    "run.bin": (b"\x0e\x10\0\0\0\0\0\0.FIT", "FIT activity file"),
    "run.xml": (b'<?xml version="1.0"?>\n<TrainingCenterDatabase>', "TCX activity file"),
    "health.xml": (b'<?xml version="1.0"?>\n<!DOCTYPE HealthData [', "Apple Health export"),
    "heart.json": (b'[{"bpm": 61}]', "is JSON"),
    "take.pkl": (b"\x80\x04", "never opened"),
    "100.dat": (bytes(range(256)), r"put its \.hea file"),
    "r.csv.gz": (gzip.compress(b"time,hr\n" * 99)[:30], "cannot be unpacked"),
    "blocks.txt": (2 * EXPORTS["LabChart"].encode(), "holds 2 blocks"),
    "take_EA.csv": (EXPORTS["EmotiBit PPG"].replace("PI", "EA").encode(), "EA, which is no heart"),
    "breaths.csv": (
        EXPORTS["Apple Health"].replace("HeartRate", "StepCount").encode(),
        "no one heart",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_an_unsupported_format_is_named_in_the_error(tmp_path, name):
    content, cause = REFUSED[name]
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(tmp_path / name)


def test_apple_healths_archive_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        archive.writestr("apple_health_export/export.xml", "<HealthData/>")
    with pytest.raises(InputError, match="Apple Health export"):
        read(tmp_path / "export.zip")


def test_real_oximeters_on_one_person_agree(shared_data):
    path = shared_data / "references" / "oximeters.csv"
    own, other = (read_rates(path, duration_s=1000, column=name).bpm for name in (None, "Pulse 5"))
    assert 0 < np.abs(own - other).mean() < 2


@pytest.mark.parametrize(
    ("name", "first_s", "last_s"), [("plux_bvp.txt", 0, 27), ("heartpy_data2.csv", 85, 125)]
)
def test_real_ppgs_agree_with_a_plain_count_of_their_peaks(shared_data, name, first_s, last_s):
    path = shared_data / "references" / name
    reference = read(path, duration_s=last_s)
    time_s = np.arange(first_s, last_s, 0.01)
    values = np.interp(time_s, reference.time_s, reference.values)
    peaks = scipy.signal.find_peaks(values, distance=60, prominence=values.std())[0]
    bpm = read_rates(path, duration_s=last_s).bpm[first_s:]
    assert np.nanmedian(bpm) == pytest.approx(6000 / np.median(np.diff(peaks)), abs=2)
