"""A given rhythm is filmed, run and exported."""

import io

import neurokit2
import numpy as np
import pandas
import pytest

import pulsemill
from tests.support.heartbeats import beat_times, ecg
from tests.support.simulated import small_cohort, small_video
from tests.support.studies import command, rows, run_here

BEATS_S = beat_times(60, 75, variation=0.08)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beats")
    np.savetxt(folder / "heart.txt", BEATS_S)
    small_cohort(folder / "videos", 1, beats=folder / "heart.txt", beats_from_s=20, duration_s=15)
    return run_here(folder / "videos", folder / "study")


def test_kubios_gets_each_beats_time_and_interval_in_seconds(study):
    time_s, interval_s = np.loadtxt(io.StringIO(command("beats", study, "sim01").stdout)).T
    filmed = np.abs(BEATS_S[:, None] - 20 - time_s).argmin(axis=0)
    assert len(time_s) >= 16
    np.testing.assert_allclose(time_s, BEATS_S[filmed] - 20, atol=0.05)
    np.testing.assert_allclose(interval_s[1:-1], np.diff(BEATS_S)[filmed - 1][1:-1], atol=0.025)


def test_neurokit_finds_the_beats_table_s_variability_in_the_export(study):
    exported = command("beats", study, "sim01", "--format", "neurokit").stdout
    theirs = neurokit2.hrv_time(pandas.read_csv(io.StringIO(exported)).to_dict("list")).iloc[0]
    sql = "SELECT interval_ms FROM beats WHERE interval_ms IS NOT NULL ORDER BY time_s"
    interval_ms = np.ravel(rows(study, sql))
    of_beats = interval_ms.std(ddof=1), np.sqrt(np.mean(np.diff(interval_ms) ** 2))
    assert of_beats == pytest.approx((theirs.HRV_SDNN, theirs.HRV_RMSSD))
    # The table's metrics are posterior medians, and so are not exactly those of the mean beats.
    (ends,) = rows(
        study, "SELECT sdnn_low_ms, sdnn_high_ms, rmssd_low_ms, rmssd_high_ms FROM variability"
    )
    assert ends[0] < theirs.HRV_SDNN < ends[1]
    assert ends[2] < theirs.HRV_RMSSD < ends[3]


def test_an_unknown_recording_is_named(study):
    refused = command("beats", study, "sim1")
    assert (refused.returncode, "Did you mean 'sim01'" in refused.stderr) == (2, True)


def test_beats_come_from_an_ecg_too_and_must_cover_the_video(tmp_path):
    time_s, path = np.arange(0, 60, 1 / 250), tmp_path / "heart.csv"
    columns = np.column_stack([time_s, ecg(BEATS_S, time_s)])
    np.savetxt(path, columns, "%.4f", ",", header="time_s,ecg", comments="")
    heart = pulsemill.simulated_heart(beats=path, beats_from_s=10, duration_s=20)
    shown_s = heart.beats_s[(heart.beats_s > 0) & (heart.beats_s < 20)]
    np.testing.assert_allclose(shown_s, BEATS_S[(BEATS_S > 10) & (BEATS_S < 30)] - 10, atol=0.005)
    with pytest.raises(pulsemill.UsageError, match=r"heart\.csv: has no beat from 59"):
        pulsemill.simulated_heart(beats=path, beats_from_s=50, duration_s=20)


def test_a_pulse_is_implanted_in_a_given_video(tmp_path):
    photograph = small_video(tmp_path / "real", pulse_pct=0)
    folder = pulsemill.simulate(tmp_path / "out", implant=photograph, rate_bpm=104, pulse_pct=1)
    assert rows(run_here(folder, tmp_path / "study"), "SELECT mae_bpm < 1 FROM metrics") == [
        (True,)
    ]
    with pytest.raises(pulsemill.UsageError, match="flicker_pct cannot apply"):
        pulsemill.simulate(tmp_path / "out", implant=photograph, flicker_pct=1)
