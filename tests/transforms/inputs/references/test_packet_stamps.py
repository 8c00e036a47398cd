"""A chest strap's ECG that was stamped as its radio packets arrived."""

import numpy as np
import pytest

from rppg.reference import reference_beats
from rppg.reference.sample_clock import is_stamped_by_packet, times_by_count
from schemas.analysis import Band
from tests.support.heartbeats import beat_times, ecg
from tests.support.recorder_files import write_xdf, xdf_stream
from tests.support.reference_files import UNIX_S, read, write

FS_HZ, PACKET, DURATION_S = 130, 73, 90
BEATS_S = beat_times(DURATION_S, 75, 75, variation=0.01)


def sample_times_s(duration_s=DURATION_S, fs_hz=FS_HZ):
    return np.arange(int(duration_s * fs_hz) // PACKET * PACKET) / fs_hz


def stamped(time_s, kind, seed=0):
    """Each sample's stamp, after a delay of up to 60 ms for its packet."""
    last_s = time_s[PACKET - 1 :: PACKET]
    arrival_s = last_s + np.random.default_rng(seed).uniform(0, 0.06, len(last_s))
    if kind == "wandering":
        arrival_s += 0.5 * (1 + np.sin(2 * np.pi * last_s / 30))
    if kind == "stalled":
        arrival_s = np.where((last_s > 40) & (last_s < 44), 44 + 1e-3 * (last_s - 40), arrival_s)
    stamps_s = np.repeat(arrival_s, PACKET)
    if kind in ("backdated", "wandering"):
        stamps_s -= np.tile(np.arange(PACKET)[::-1], len(last_s)) / FS_HZ
    return stamps_s


def rmssd_ms(interval_s):
    return 1000 * np.sqrt(np.nanmean(np.diff(interval_s) ** 2))


@pytest.mark.parametrize("kind", ["shared", "backdated", "wandering"])
@pytest.mark.parametrize("suffix", [".xdf", ".csv"])
def test_the_beats_are_those_of_the_heart_and_not_of_the_radio(tmp_path, kind, suffix):
    time_s = sample_times_s()
    stamps_s, values = UNIX_S + stamped(time_s, kind), ecg(BEATS_S, time_s)
    if suffix == ".xdf":
        path = write_xdf(
            tmp_path / "a.xdf", xdf_stream("Polar H10", "ECG", FS_HZ, stamps_s, values)
        )
    else:
        path = write(tmp_path / "a.csv", "timestamp,ecg", stamps_s.round(3), values)

    reference = read(path, UNIX_S, DURATION_S)

    beats = reference_beats(reference, Band())
    true_s = BEATS_S[np.abs(BEATS_S - beats.time_s[:, None]).argmin(axis=1)]
    assert len(true_s) > 105
    np.testing.assert_allclose(beats.time_s, true_s, atol=0.04)
    assert rmssd_ms(beats.interval_s) == pytest.approx(rmssd_ms(np.diff(true_s)), abs=1)
    assert ("timed by the count" in " ".join(reference.notes)) == (kind == "wandering")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", ["shared", "backdated", "stalled", "wandering"])
def test_drift_and_lost_packets_are_kept_and_delays_are_not(kind, seed):
    time_s = sample_times_s(200, 130.2)
    lost = np.random.default_rng(seed).choice(np.arange(100, 300, 60)) + np.array([0, 70, 71, 72])
    kept = ~np.isin(np.arange(len(time_s)) // PACKET, lost)
    stamps_s = stamped(time_s, kind, seed)[kept]
    assert is_stamped_by_packet(stamps_s)
    error_s = times_by_count(stamps_s, FS_HZ).time_s - time_s[kept]
    # A delay that wanders by a second hides a drift this small. A packet lasts 0.56 s.
    assert np.abs(error_s).max() < (0.25 if kind == "wandering" else 0.06)


def test_a_clock_whose_rate_changes_over_hours_is_followed():
    even_s = sample_times_s(7200)
    time_s = even_s + 0.5 * (even_s / 7200) ** 2
    error_s = times_by_count(stamped(time_s, "shared")).time_s - time_s
    assert np.abs(error_s).max() < 0.03


def test_stamps_of_whole_seconds():
    time_s = 0.4 + sample_times_s()
    np.testing.assert_allclose(times_by_count(np.floor(time_s)).time_s, time_s, atol=0.02)


def test_samples_with_times_of_their_own_keep_them():
    rng = np.random.default_rng(0)
    frames_s = np.arange(3000) / 30
    dropped_s = frames_s[rng.random(3000) > 0.1]
    for time_s in (frames_s, dropped_s.round(3), dropped_s + rng.normal(0, 0.006, len(dropped_s))):
        assert not is_stamped_by_packet(time_s)
