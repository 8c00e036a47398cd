import zipfile

import numpy as np
import pytest

from schemas.errors import InputError
from tests.support.reference_files import (
    UNIX_S,
    assert_true_rates,
    intervals,
    iso,
    read_rates,
    sampled,
    write,
)


@pytest.fixture
def empatica(tmp_path):
    """An export whose session starts 2 s before the video."""
    folder, start = tmp_path / "e4", UNIX_S - 2
    folder.mkdir()
    beat_s, interval_s = intervals()
    write(folder / "BVP.csv", f"{start}\n64.000000", sampled("ppg", 64, -2)[1].round(2))
    write(folder / "HR.csv", f"{start + 10}\n1.000000", sampled("rate", 1, 8, 31)[1])
    write(folder / "IBI.csv", f"{start}, IBI", beat_s + 2, interval_s)
    write(folder / "EDA.csv", f"{start}\n4.000000", np.ones(120))
    with zipfile.ZipFile(tmp_path / "e4.zip", "w") as archive:
        for path in folder.iterdir():
            archive.write(path, f"session/{path.name}")
    return folder


@pytest.mark.parametrize(
    ("kind", "name", "first_window"), [(None, "BVP", 0), ("intervals", "IBI", 0), ("rate", "HR", 7)]
)
def test_empatica_as_archive_folder_or_file(empatica, kind, name, first_window):
    for rates in (
        read_rates(empatica.with_suffix(".zip"), UNIX_S, kind=kind),
        read_rates(empatica, UNIX_S, kind=kind),
        read_rates(empatica / f"{name}.csv", UNIX_S),
    ):
        assert_true_rates(rates, slice(first_window, None))
        assert f"Empatica E4 {name}" in rates.derivation


def test_what_is_no_empatica_pulse_is_refused(empatica):
    with pytest.raises(InputError, match="at 4 Hz"):
        read_rates(empatica / "EDA.csv")
    with pytest.raises(InputError, match="no ecg signal"):
        read_rates(empatica, kind="ecg")
    archive = empatica.with_suffix(".zip")
    archive.write_bytes(archive.read_bytes()[:500])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_rates(archive)


def test_polar_ecg_follows_the_sensors_clock_not_the_phones(tmp_path):
    time_s, values = sampled("ecg", 130)
    phone = iso(UNIX_S + 3600 + time_s + 0.2 * np.sin(time_s // 0.56))
    header = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"
    sensor_ns = 599_616_000_000_000_000 + (1e9 * time_s).astype(int)
    path = write(
        tmp_path / "ECG.txt", header, phone, sensor_ns, 1e3 * time_s, values, separator=";"
    )
    assert_true_rates(read_rates(path, UNIX_S))


def test_polar_intervals_that_the_sensor_blocked_are_left_out(tmp_path):
    beat_s, interval_s = intervals()
    blocked = 1 * ((beat_s > 13) & (beat_s < 18))
    columns = (iso(UNIX_S + beat_s - interval_s), 1e3 * interval_s, blocked)
    header = "Phone timestamp;PP-interval [ms];blocker"
    path = write(tmp_path / "PPI.txt", header, *columns, separator=";")
    assert_true_rates(read_rates(path, UNIX_S), np.r_[:4, 16:21])


def test_real_empatica_agrees_with_its_own_intervals_and_rate(shared_data):
    path = shared_data / "wearables" / "empatica-e4.zip"
    ppg, beats, device = (
        read_rates(path, 1555678143, 2800, kind=kind).bpm for kind in (None, "intervals", "rate")
    )
    assert np.isfinite(ppg[np.isfinite(beats)]).mean() > 0.98
    # Under sinus arrhythmia a spectral peak is not the mean rate, but it is no further off.
    assert abs(np.nanmean(ppg - beats)) < 1
    assert np.nanquantile(np.abs(ppg - beats), 0.95) < 6
    # The device's rate is smoothed over about a minute, so compare means over longer stretches.
    stretches = (ppg - device)[300:2700].reshape(-1, 300)
    assert np.abs(np.nanmean(stretches, axis=1)).max() < 3


@pytest.mark.parametrize(
    ("name", "duration_s", "offset_s"),
    # The sensor delivers its rate about 10 s after the pulse, and its intervals 16 s after.
    [("PPG", 115, 10), ("PPI", 500, -6)],
)
def test_real_polar_agrees_with_its_own_rate(shared_data, name, duration_s, offset_s):
    folder, origin_s = shared_data / "wearables", 1650875987
    own = read_rates(folder / f"Polar_Sense_{name}.txt", origin_s, duration_s, offset_s=offset_s)
    device = read_rates(folder / "Polar_Sense_HR.txt", origin_s, duration_s)
    assert np.isfinite(own.bpm).mean() > 0.8
    assert np.nanmean(np.abs(own.bpm - device.bpm)) < 2
    assert "UTC+3" in own.derivation


@pytest.mark.parametrize("kind", ["ppg", "ecg"])
def test_real_waveforms_at_the_frame_rate_agree_with_their_rate_column(shared_data, kind):
    path = shared_data / "wearables" / "ppg-ecg-resp.csv"
    own = read_rates(path, duration_s=11.8, kind=kind).bpm
    np.testing.assert_allclose(
        own, read_rates(path, duration_s=11.8, column="hr_ecg").bpm, atol=3.5
    )
    assert np.isfinite(own).all()


def test_real_finger_ppg_on_the_unix_clock(shared_data):
    rates = read_rates(shared_data / "physrecorder" / "BVP.csv", 1685590249.9497862, 20.05)
    assert rates.bpm.mean() == pytest.approx(71, abs=0.5)


def test_real_trace_files_are_their_own_reference_in_every_window(shared_data):
    for path in sorted((shared_data / "ubfc-patches").glob("*.npz")):
        bpm = read_rates(path, duration_s=45).bpm
        assert ((bpm > 55) & (bpm < 135)).all(), path.name


def test_polar_intervals_stamped_once_a_second(tmp_path):
    beat_s, interval_s = intervals()
    columns = (iso(UNIX_S + np.round(beat_s)), (1e3 * interval_s).round())
    path = write(tmp_path / "RR.txt", "Phone timestamp;RR-interval [ms]", *columns, separator=";")
    rates = read_rates(path, UNIX_S)
    assert_true_rates(rates)
    assert "beat intervals" in rates.derivation


def test_polar_rate_beside_columns_that_are_mostly_absent(tmp_path):
    time_s, rate_bpm = sampled("rate", 1, last_s=31)
    cells = [f"{bpm:.0f}" + ";41,5" * (row > 20) for row, bpm in enumerate(rate_bpm)]
    header = "Phone timestamp;HR [bpm];HRV [ms];Breathing interval [rpm];"
    path = write(tmp_path / "HR.txt", header, iso(UNIX_S + time_s), cells, separator=";")
    assert_true_rates(read_rates(path, UNIX_S))
