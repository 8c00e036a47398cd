import numpy as np
import pytest

from schemas.errors import InputError
from tests.support.reference_files import (
    UNIX_S,
    assert_true_rates,
    iso,
    read,
    read_rates,
    sampled,
    write,
)

# From 5 s into the video, so the first five windows have no reference.
T, RATE = sampled("rate", 4, first_s=5)
LATE = slice(5, None)
DAY_S = UNIX_S % 86_400


def time_of_day(unix_s):
    return [moment[11:] for moment in iso(unix_s)]


CLOCKS = {
    "both Unix": (UNIX_S + T, UNIX_S, 0, "Unix clock"),
    "Unix ns": ((1e9 * (UNIX_S + T)).astype(int), UNIX_S, 0, "Unix clock"),
    "Unix with an offset": (UNIX_S + T + 3, UNIX_S, -3, "Unix clock, offset -3 s"),
    "ISO with a zone": (iso(UNIX_S + T + 7200, "+02:00"), UNIX_S, 0, "Unix clock"),
    "ISO in UTC": (iso(UNIX_S + T), UNIX_S, 0, "taken as UTC+0"),
    "ISO in India": (iso(UNIX_S + T + 19_800), UNIX_S, 0, "taken as UTC+5.5"),
    "ISO, zone as offset": (iso(UNIX_S + T - 18_000), UNIX_S, 18_000, "offset +18000 s"),
    "time of day": (time_of_day(UNIX_S + T + 7200), UNIX_S, 0, "taken as UTC"),
    "both times of day": (time_of_day(UNIX_S + T), DAY_S, 0, "clock of the frame times"),
    "one uptime": (5000 + T, 5000, 0, "clock of the frame times"),
    "from 0, video on uptime": (T, 5000, 0, "time 0 at the first frame"),
    "from 0, video on Unix": (T, UNIX_S, 0, "time 0 at the first frame"),
    "from 0": (T, None, 0, "time 0 at the first frame"),
    "from 0 with an offset": (T - 5, None, 5, "offset +5 s"),
    "Unix, video without": (UNIX_S + T, None, 5, "assumed to start with the video"),
    "Unix, offset is the origin": (UNIX_S + T, None, -UNIX_S, "offset -1700000000.25 s"),
    "ISO, video without": (iso(UNIX_S + T), None, 5, "assumed to start with the video"),
}


@pytest.mark.parametrize("case", CLOCKS)
def test_a_late_reference_stays_late_on_every_clock(tmp_path, case):
    times, origin_s, offset_s, said = CLOCKS[case]
    rates = read_rates(
        write(tmp_path / "r.csv", "time,hr", times, RATE), origin_s, offset_s=offset_s
    )
    assert_true_rates(rates, LATE)
    assert said in rates.derivation


def test_a_reference_that_starts_early_and_ends_early_is_not_stretched(tmp_path):
    time_s, values = sampled("ppg", 50, -2, 20)
    path = write(tmp_path / "r.csv", "time,ppg", UNIX_S + time_s, values)
    assert_true_rates(read_rates(path, UNIX_S), slice(11))


def test_of_two_time_columns_the_one_on_the_videos_clock_is_used(tmp_path):
    path = write(tmp_path / "r.csv", "elapsed_s,timestamp,hr", T - 5, UNIX_S + T, RATE)
    assert_true_rates(read_rates(path, UNIX_S), LATE)


def test_date_and_time_in_separate_columns(tmp_path):
    dates = ["2023-11-14"] * len(T)
    path = write(tmp_path / "r.csv", "Date,Time,Pulse", dates, time_of_day(UNIX_S + T), RATE)
    assert_true_rates(read_rates(path, UNIX_S), LATE)


def test_no_overlap_names_both_spans(tmp_path):
    path = write(tmp_path / "r.csv", "time,hr", UNIX_S + T + 3600, RATE)
    with pytest.raises(InputError, match=r"23:13:25 to .* 23:13:50 UTC.* 22:13:20 to .* 22:13:50"):
        read_rates(path, UNIX_S)


def test_the_offset_that_the_message_offers_starts_both_together(tmp_path):
    time_s, rate_bpm = sampled("rate", 4)
    path = write(tmp_path / "r.csv", "time,hr", time_s + 900, rate_bpm)
    with pytest.raises(InputError, match=r"900.0 to 929.8 s.* 0.0 to 30.0 s.*offset_s to -900.000"):
        read_rates(path)
    assert_true_rates(read_rates(path, offset_s=-900))


def test_a_long_reference_without_a_zone_is_ambiguous(tmp_path):
    time_s = np.arange(-5000, 5000, 10.0)
    path = write(tmp_path / "r.csv", "time,hr", iso(UNIX_S + time_s), 70 + time_s / 500)
    with pytest.raises(InputError, match=r"no time zone.*UTC-1, UTC\+0, UTC\+1"):
        read_rates(path, UNIX_S)
    np.testing.assert_allclose(read_rates(path, UNIX_S, offset_s=-3600).bpm, 77.2, atol=0.1)


def test_a_first_row_without_a_time_shifts_nothing(tmp_path):
    time_s, rate_bpm = sampled("rate", 1, last_s=31)
    path = write(tmp_path / "r.csv", "time,hr", ["", *iso(UNIX_S + time_s[1:])], rate_bpm)
    assert_true_rates(read_rates(path))


@pytest.mark.parametrize(
    ("origin_s", "offset_s", "first_s"),
    [(1706706300, 0, 8), (1706706300, -3, 5), (1706706300, -3603, 5), (None, 0, 0), (None, 5, 5)],
)
def test_the_manuals_example(tmp_path, origin_s, offset_s, first_s):
    stamps = [f"2024-01-31 14:05:{second:02}" for second in range(8, 30)]
    path = write(tmp_path / "r.csv", "time,hr", stamps, range(60, 82))
    assert read(path, origin_s, offset_s=offset_s).time_s[0] == first_s
