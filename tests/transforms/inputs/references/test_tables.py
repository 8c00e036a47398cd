import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from schemas.errors import InputError
from tests.support.reference_files import (
    BEATS_S,
    UNIX_S,
    assert_true_rates,
    intervals,
    read,
    read_rates,
    sampled,
    write,
)

T, PPG = sampled("ppg", 50)
_, RATE_50_HZ = sampled("rate", 50)
ECG_T, ECG = sampled("ecg", 125)
RATE_T, RATE = sampled("rate", 1, last_s=31)
SPARSE_T, SPARSE = sampled("rate", 0.2, first_s=2.5)
FRAME_T, FRAME_PPG = sampled("ppg", 30)
_, FRAME_RATE = sampled("rate", 30)
BEAT_T, IBI = intervals()
ROWS = np.arange(len(T))
WORDS = {"ppg": "PPG", "ecg": "R peaks", "intervals": "beat intervals", "rate": "rate series"}

FORMS = {
    "seconds": ("ppg", "time_s,ppg", [T, PPG], {}),
    "unstated ms": ("ppg", "Timestamp,BVP", [1e3 * T, PPG], {}),
    "unstated ns": ("ppg", "t,pleth", [(1e9 * T).astype(int), PPG], {}),
    "stated us": ("ppg", "Time (us),Pleth", [1e6 * T, PPG], {}),
    "Unix ms": ("ppg", "timestamp,ppg", [(1e3 * (UNIX_S + T)).astype(int), PPG], {}),
    "stopwatch": ("ppg", "elapsed,ppg", [[f"00:00:{t:06.3f}" for t in T], PPG], {}),
    "time last": ("ppg", "ppg,time", [PPG, T], {}),
    "newest first": ("ppg", "time_s,ppg", [T[::-1], PPG[::-1]], {}),
    "packets": ("ppg", "time,ppg", [T // 0.5 * 0.5 + ROWS % 25 * 1e-4, PPG], {}),
    "whole seconds": ("ppg", "time,ppg", [ROWS // 50, PPG], {}),
    "no header": ("ppg", "", [T, PPG], {}),
    "no header, ms": ("ppg", "", [1e3 * T, 70 + 20 * PPG], {}),
    "no header, row numbers": ("ppg", "", [ROWS, T, PPG], {}),
    "no header, oximeter": ("ppg", "", [1e3 * T, RATE_50_HZ.round(), 98 + 0 * T, PPG], {}),
    "unknown names": ("ppg", "x,y", [T, PPG], {}),
    "drifting": ("ppg", "value,t", [PPG + 5 * T, T], {}),
    "pulse is a waveform": ("ppg", "time,pulse", [T, 70 + 20 * PPG], {}),
    "waveform before rate": ("ppg", "time,HR,SpO2,PPG", [T, 0 * T + 99, 0 * T + 98, PPG], {}),
    "unnamed waveform before rate": ("ppg", "time,HR,Wave", [T, 0 * T + 99, PPG], {}),
    "quality is no signal": ("ppg", "time,ppg_quality,ppg_raw", [T, 0 * T, PPG], {}),
    "chosen by name": ("ppg", "time,a,b", [T, PPG[::-1], PPG], {"column": "B"}),
    "chosen by number": ("ppg", "", [T, PPG[::-1], PPG], {"column": "3"}),
    "given rate": ("ppg", "", [PPG], {"rate_hz": 50}),
    "given rate, row numbers": ("ppg", "time,ppg", [ROWS, PPG], {"rate_hz": 50}),
    "given rate, pandas": ("ppg", ",signal", [ROWS, PPG], {"rate_hz": 50}),
    "stated rate": ("ppg", "Sampling rate: 50 Hz\nppg", [PPG], {}),
    "per frame": ("ppg", "", [FRAME_PPG], {}),
    "per frame, one short": ("ppg", "Wave", [500 + 100 * FRAME_PPG[:-1]], {}),
    "per frame, numbered": ("ppg", "", [np.arange(900), FRAME_PPG], {}),
    "by frame number": ("ppg", "frame,ppg", [np.arange(900)[::2], FRAME_PPG[::2]], {}),
    "ecg": ("ecg", "time,ECG [mV]", [ECG_T, ECG], {}),
    "ecg by content": ("ecg", "", [ECG_T, -ECG], {}),
    "ecg by kind": ("ecg", "time,ppg,ecg", [ECG_T, 0 * ECG, ECG], {"kind": "ecg"}),
    "ecg at 1 kHz in ms": ("ecg", "time,ecg", [np.arange(30_000), sampled("ecg", 1000)[1]], {}),
    "rate": ("rate", "time,HR", [RATE_T, RATE], {}),
    "rate in ms": ("rate", "time,heartRate", [1e3 * RATE_T, RATE], {}),
    "rate by unit": ("rate", "Zeit,Wert [bpm]", [RATE_T, RATE], {}),
    "rate in Hz": ("rate", "time,heart rate (Hz)", [RATE_T, RATE / 60], {}),
    "rate by content": ("rate", "", [RATE_T, RATE], {}),
    "pulse is a rate": ("rate", "time,SpO2,Pulse", [RATE_T, 98 + 0 * RATE, RATE], {}),
    "rate every 5 s": ("rate", "time,bpm", [SPARSE_T, SPARSE], {}),
    "rate every 5 s by content": ("rate", "", [SPARSE_T, SPARSE], {}),
    "rate per segment": ("rate", "", [SPARSE], {"rate_hz": 0.2}),
    "rate per frame": ("rate", "", [FRAME_RATE.round()], {}),
    "rate beside breathing": ("rate", "time,rr,hr", [RATE_T, 14 + 0 * RATE, RATE], {}),
    "rate named after its sensor": ("rate", "time,hr_ecg", [RATE_T, RATE], {}),
    "intervals in ms": ("intervals", "RR", [(1e3 * IBI).round()], {}),
    "intervals in s": ("intervals", "ibi", [IBI], {}),
    "intervals by content": ("intervals", "", [1e3 * IBI], {}),
    "intervals in s by content": ("intervals", "", [IBI], {}),
    "intervals, numbered": ("intervals", "", [np.arange(len(IBI)), 1e3 * IBI], {}),
    "intervals at their ends": ("intervals", "time,rr_ms", [BEAT_T, 1e3 * IBI], {}),
    "intervals at their starts": ("intervals", "time,rr_ms", [BEAT_T - IBI, 1e3 * IBI], {}),
    "intervals, timed, by content": ("intervals", "", [BEAT_T, IBI], {}),
    "intervals beside beat times": ("intervals", "beat_time,interval", [BEAT_T, IBI], {}),
    "intervals, resampled": ("rate", "time,ibi", [T, 60 / RATE_50_HZ], {}),
    "beat times": ("intervals", "r_peak_s", [BEATS_S[2:]], {}),
    "beat times, no header": ("intervals", "", [BEATS_S[2:]], {}),
    "beat samples": ("intervals", "R peaks", [(250 * BEATS_S[2:]).round()], {"rate_hz": 250}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_true_rates(tmp_path, form):
    kind, header, columns, source = FORMS[form]
    rates = read_rates(write(tmp_path / "reference.csv", header, *columns), **source)
    assert_true_rates(rates)
    assert WORDS[kind] in rates.derivation


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "spaces": lambda text: text.replace(",", "   ").encode(),
    "title": lambda text: f"Pulsoxymètre 7\r\n\r\n{text},\r\n,\r\n".encode("cp1252"),
    "units row": lambda text: text.replace("\n", "\ns,a.u.\n", 1).encode(),
}


@pytest.mark.parametrize("saved", SAVED_AS)
def test_spreadsheet_dialects(tmp_path, saved):
    path = write(tmp_path / "reference.txt", "Time,PPG", T.round(2), PPG.round(3))
    path.write_bytes(SAVED_AS[saved](path.read_text()))
    assert_true_rates(read_rates(path))


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Time [s]", "Heart rate"), *zip(RATE_T, RATE, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "reference.xlsx")
    assert_true_rates(read_rates(tmp_path / "reference.xlsx"))


@pytest.mark.parametrize(
    "arrays",
    [
        {"time_s": T, "ppg": PPG, "traces": np.ones((len(T), 4, 3))},
        {"ppg": PPG, "fs": 50},
        {"ppg": FRAME_PPG, "time_s": np.arange(7.0)},
    ],
)
def test_array_files(tmp_path, arrays):
    np.savez(tmp_path / "a.npz", **arrays)
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    assert_true_rates(read_rates(tmp_path / "a.npz"))
    assert_true_rates(read_rates(tmp_path / "a.mat"))


def test_pickled_arrays_are_not_loaded(tmp_path):
    np.savez(tmp_path / "a.npz", ppg=np.array([*FRAME_PPG, None], dtype=object))
    with pytest.raises(InputError, match=r"a\.npz"):
        read_rates(tmp_path / "a.npz")


def test_ubfc_ground_truth_is_paired_by_frame_although_its_times_overrun(tmp_path):
    np.savetxt(tmp_path / "ground_truth.txt", [FRAME_PPG, FRAME_RATE.round(), 1.3 * FRAME_T])
    assert_true_rates(read_rates(tmp_path / "ground_truth.txt"))


def test_empty_cells_keep_their_place_in_time(tmp_path):
    cells = np.where((T > 12) & (T < 18), "", PPG.astype(str))
    rates = read_rates(write(tmp_path / "r.csv", "ppg,spo2", cells, 0 * T), rate_hz=50)
    assert_true_rates(rates, np.r_[:4, 17:21])


def test_untimed_intervals_end_where_too_many_are_missing(tmp_path):
    interval_ms = np.where((BEAT_T > 15) & (BEAT_T < 19), 0, 1e3 * IBI)
    assert_true_rates(read_rates(write(tmp_path / "r.csv", "rr", interval_ms)), slice(7))


def test_only_fault_codes_give_null_rates(tmp_path):
    path = write(tmp_path / "r.csv", "time,hr", RATE_T, 255 + 0 * RATE)
    assert np.isnan(read_rates(path).bpm).all()


REFUSED = {
    "no times": ("ppg", [PPG], {}, "1,500 values do not match the video's 900 frames"),
    "no times, like intervals": ("", [600 + 50 * PPG], {}, "reference_hz"),
    "no times for rates": ("hr", [RATE], {}, "reference_hz"),
    "row numbers are no times": ("time,ppg", [ROWS, PPG], {}, "reference_hz"),
    "two waveforms": ("time,a,b", [T, PPG, PPG[::-1]], {}, "column 'a' gives .* column 'b' gives"),
    "two rates": ("t,hr_watch,hr_belt", [RATE_T, RATE, RATE + 9], {}, "reference_column"),
    "misspelt column": ("time,pleth", [T, PPG], {"column": "plet"}, "Did you mean 'pleth'"),
    "absent kind": ("time,ppg", [T, PPG], {"kind": "ecg"}, "no column of kind ecg"),
    "conflicting rates": ("time,ppg", [T, PPG], {"rate_hz": 64}, "implies 50 .* is 64"),
    "clock reset": ("time,ppg", [T % 20, PPG], {}, "steps back"),
    "rounded times": ("time,ppg", [["1.7E+09"] * len(T), PPG], {}, "rounded"),
    "too slow": ("time_s,ppg", [RATE_T, RATE], {}, "1 samples a second"),
    "rate that is none": ("time,hr", [RATE_T, RATE / 60], {}, "not hold heart rates"),
    "intervals that are none": ("x", [RATE], {"kind": "intervals"}, "not hold beat intervals"),
    "neither": ("time,value", [RATE_T, RATE / 10], {}, "reference_kind"),
    "beat samples": ("peaks", [(250 * BEATS_S[2:]).round()], {}, "sample numbers"),
    "frame times": ("timestamp", [FRAME_T], {}, "not those of heartbeats"),
    "words": ("time,hr", [RATE_T, [*RATE[:-1], "high"]], {}, "row 32, column 'hr'"),
    "a logger's times": ("time_ms", [1000 * RATE_T], {}, "not those of heartbeats"),
    "wrong unit": ("time_ms,hr", [RATE_T, RATE], {}, "span only 0.03 s"),
    "empty column": ("time,ppg", [T, [""] * len(T)], {}, "column 'ppg' is empty"),
    "thousands commas": (
        "time_ms,hr",
        [[f'"{t:,}"' for t in range(0, 31_000, 1000)], RATE.astype(int)],
        {},
        "thousands",
    ),
    "header only": ("time,ppg", [[]], {}, "no measurements"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(tmp_path, case):
    header, columns, source, cause = REFUSED[case]
    with pytest.raises(InputError, match=rf"reference\.csv.*{cause}"):
        read_rates(write(tmp_path / "reference.csv", header, *columns), **source)


CELLS = st.sampled_from(["", "0", "1", "2", "-3", "0.8", "72", "800", "1.7e9", "NaN", "x", "0:01"])


@given(
    st.lists(st.sampled_from(["", "time", "ppg", "hr", "rr", "ecg", "peaks", "frame"]), max_size=3),
    st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=25),
    st.sampled_from([None, 1.0, 50.0]),
)
def test_any_table_is_read_or_refused_but_never_crashes(tmp_path_factory, header, rows, rate_hz):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("\n".join(map(",".join, [header, *rows])))
    try:
        bpm = read_rates(path, rate_hz=rate_hz).bpm
    except InputError as error:
        assert "any.csv" in str(error)  # noqa: PT017
    else:
        assert not ((bpm < 25) | (bpm > 250)).any()


def test_beat_times_with_physionets_labels(tmp_path):
    beats_s, _ = intervals()
    lines = ["00000000", *(f"{time_s:.3f}    N" for time_s in beats_s)]
    lines.insert(9, f"{beats_s[7] + 0.3:.3f}    +")
    (tmp_path / "a.txt").write_text("\n".join(lines))
    np.testing.assert_allclose(read(tmp_path / "a.txt").time_s, beats_s, atol=1e-3)


def test_a_list_of_intervals_may_outlast_the_video_but_a_waveform_is_not_one(tmp_path):
    interval_ms = np.random.default_rng(0).normal(800, 25, 3000).round()
    reference = read(write(tmp_path / "a.txt", "", interval_ms))
    assert reference.kind == "intervals"
    np.testing.assert_allclose(reference.values[:30], interval_ms[:30] / 1000)
    assert "Confirm it with reference_kind" in reference.notes[0]
    for kind, fs_hz in (("ppg", 25), ("ppg", 250), ("ecg", 130)):
        values = (600 + 100 * sampled(kind, fs_hz)[1]).round()
        with pytest.raises(InputError, match="has no times"):
            read(write(tmp_path / "a.txt", "", values))
