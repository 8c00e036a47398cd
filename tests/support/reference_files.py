"""Reference files of one known heart, and the check that they were read rightly."""

import numpy as np

from rppg.dsp.windows import Windows
from rppg.reference import VideoClock, reference_rates
from schemas.analysis import Analysis, Band
from schemas.recording import ReferenceSource
from tests.support.heartbeats import beat_times, count, ecg, ppg, true_bpm
from transforms.inputs.references import read_reference

DURATION_S = 30
# The rate climbs 1 bpm a second, so a reference that is shifted or stretched gives other rates.
BEATS_S = beat_times(DURATION_S, 60, 90, variation=0.01)
UNIX_S = 1_700_000_000.25  # 2023-11-14 22:13:20.250 UTC


def sampled(kind, fs_hz, first_s=0.0, last_s=DURATION_S):
    time_s = np.arange(first_s, last_s, 1 / fs_hz)
    if kind == "rate":
        return time_s, 60 * (count(BEATS_S, time_s + 0.5) - count(BEATS_S, time_s - 0.5))
    return time_s, {"ppg": ppg, "ecg": ecg}[kind](BEATS_S, time_s)


def intervals():
    """Each beat of the recording and the interval that it ends."""
    inside = (BEATS_S > 0.5) & (BEATS_S < DURATION_S + 0.5)
    return BEATS_S[inside], np.diff(BEATS_S, prepend=np.nan)[inside]


def iso(unix_s, zone=""):
    moments = np.round(unix_s * 1000).astype("datetime64[ms]")
    return np.char.add(np.datetime_as_string(moments), zone)


def write(path, header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows] if header else rows) + "\n")
    return path


def read_rates(path, origin_s=None, duration_s=DURATION_S, **source):
    reference = read(path, origin_s, duration_s, **source)
    return reference_rates(reference, Windows.over(duration_s, Analysis()), Band())


def assert_true_rates(rates, windows=slice(None)):
    """Right in these windows (numbered by their start in seconds), and null in all others."""
    expected_bpm = np.full(DURATION_S - 9, np.nan)
    expected_bpm[windows] = true_bpm(BEATS_S, Windows.over(DURATION_S, Analysis()))[windows]
    np.testing.assert_allclose(rates.bpm, expected_bpm, atol=0.8)


def read(path, origin_s=None, duration_s=DURATION_S, **source):
    clock = VideoClock(np.arange(round(duration_s * 30)) / 30, origin_s)
    return read_reference(ReferenceSource(path=str(path), **source), clock)
