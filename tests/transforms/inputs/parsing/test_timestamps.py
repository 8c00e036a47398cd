import datetime

import numpy as np
import pytest

from schemas.errors import InputError
from tests.support.trees import lines
from transforms.inputs.parsing.timestamps import read_timestamps, written_time

FRAMES = np.arange(80)
TIME_S = FRAMES / 25
UNIX_S = 1_706_831_999  # 2024-02-01 23:59:59 UTC
MOMENTS = [datetime.datetime(2024, 2, 1, 23, 59, 59) + datetime.timedelta(0, t) for t in TIME_S]


def written(form):
    return [moment.strftime(form) for moment in MOMENTS]


def read(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    return read_timestamps(str(tmp_path / "t.csv"))


FORMS = {
    "seconds": (lines(TIME_S + 5), 5),
    "milliseconds": (lines(FRAMES * 40), 0),
    "microseconds since boot": (lines(FRAMES * 40_000 + 16 * 10**8), 1600),
    "nanoseconds since boot": (lines(FRAMES * 40 * 10**6 + 16 * 10**11), 1600),
    "unix seconds": (lines(FRAMES, TIME_S + UNIX_S, header="frame,timestamp"), UNIX_S),
    "unix ms": (lines(FRAMES * 40 + UNIX_S * 10**3), UNIX_S),
    "unix ns": (lines(FRAMES * 40 * 10**6 + UNIX_S * 10**9), UNIX_S),
    "unnamed beside frame numbers": (lines(FRAMES, TIME_S, separator=" "), 0),
    "beside an exposure": (lines(FRAMES * 0 + 8, TIME_S, header="exposure_time,time"), 0),
    "beside file names": (lines([f"f{n}.png" for n in FRAMES], TIME_S), 0),
    "one row": (",".join(map(str, TIME_S)), 0),
    "decimal commas": (lines(TIME_S).replace(".", ","), 0),
    "mkvmerge": ("# timestamp format v2\n" + lines(FRAMES * 40), 0),
    "iso": (lines(written("%Y-%m-%d %H:%M:%S.%f")), UNIX_S),
    "iso with a zone": (lines(written("%Y-%m-%dT%H:%M:%S.%f+01:00")), UNIX_S - 3600),
    "german": (lines(FRAMES, written("%d.%m.%Y %H:%M:%S,%f"), separator=";"), UNIX_S),
    "ambiguous date": (lines(written("%m/%d/%Y %I:%M:%S.%f %p")), 86_399),
    "time of day over midnight": (lines(written("%H:%M:%S.%f")), 86_399),
}


@pytest.mark.parametrize("form", FORMS)
def test_units_and_notations(tmp_path, form):
    time_s, origin_s = read(tmp_path, FORMS[form][0])
    np.testing.assert_allclose(time_s, TIME_S, atol=1e-5)
    assert origin_s == pytest.approx(FORMS[form][1], abs=1e-5)


def test_a_stated_unit_allows_an_unusual_rate(tmp_path):
    assert read(tmp_path, lines(FRAMES, header="Time [ms]"))[0][-1] == pytest.approx(0.079)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(FRAMES), "fits none of s, ms"),
        (lines(FRAMES * 40, header="time_s"), "implies 0.025 frames per second"),
        (lines(TIME_S.astype(int) + UNIX_S), "too few distinct times"),
        (lines(["1.70683E+09"] * 80), "too few distinct times"),
        (lines([*TIME_S, *TIME_S]), "row 81.*earlier than the row above"),
        (lines([*TIME_S[:9], "NaN", *TIME_S[10:]]), "row 10.*every frame needs one"),
        (lines(TIME_S, TIME_S * 2), "cannot tell which"),
        ("frame,timestamp\n", "no times"),
    ],
)
def test_ambiguous_or_broken_times_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_an_array_of_times(tmp_path):
    np.save(tmp_path / "t.npy", FRAMES * 40)
    np.testing.assert_allclose(read_timestamps(str(tmp_path / "t.npy"))[0], TIME_S)


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("31 Jan 2024 14:05", 1_706_709_900),
        ("01/02/2024 14:05", 14 * 3600 + 5 * 60),
        ("14:05", 14 * 60 + 5),
        ("14:05.5", 14 * 60 + 5.5),
    ],
)
def test_two_numbers_beside_a_date_are_hours_and_minutes(cell, seconds):
    assert written_time(cell)[0] == seconds
