"""Which column is read, and by which clock."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rppg.dsp.windows import Windows
from rppg.reference import reference_rates
from schemas.analysis import Analysis, Band
from schemas.errors import InputError
from tests.support.heartbeats import noise
from tests.support.reference_files import (
    DURATION_S,
    UNIX_S,
    assert_true_rates,
    intervals,
    iso,
    read,
    read_rates,
    sampled,
    write,
)
from transforms.inputs.references.columns import name_of, role_of

T, PPG = sampled("ppg", 50)
_, RATE_50_HZ = sampled("rate", 50)
FAST_T, ECG = sampled("ecg", 100)
_, FAST_PPG = sampled("ppg", 100)
RATE_T, RATE = sampled("rate", 1, last_s=31)
FRAME_T, FRAME_PPG = sampled("ppg", 30)
BEAT_T, IBI = intervals()
ROWS = np.arange(len(T))
STATED = "Sampling rate: 50 Hz\n"

# The header, the columns, what the user states, and a part of the note that is due.
READ = {
    "packets under a stated rate": (f"{STATED}block,ppg", [ROWS // 40, PPG], {}, None),
    "a step under a given rate": ("ppg,stage", [PPG, ROWS // 800], {"rate_hz": 50}, None),
    "a counter per frame": ("ppg,k", [FRAME_PPG, 3 * np.arange(900)], {}, None),
    "ticks under a given rate": ("time,ppg", [655 * ROWS, PPG], {"rate_hz": 50}, "advances by 655"),
    "times that wrap": (f"{STATED}time,ppg", [T % 20, PPG], {}, "steps back"),
    "times against a stated rate": ("fs = 55\ntime,ppg", [T, PPG], {}, "states 55 Hz"),
    "a given rate against a stated one": ("fs = 55\nppg", [PPG], {"rate_hz": 50}, "states 55 Hz"),
    "an unknown word for time": ("Aika,ppg", [20 * ROWS, PPG], {}, "only because it rises"),
    "a constant time first": ("start_time,time,ppg", [0 * T + 5, T, PPG], {}, None),
    "a time that is no clock": ("reaction_time,time,ppg", [ROWS % 7 / 9, T, PPG], {}, None),
    "two starts": ("time,trial_time,ppg", [T, T + 3, PPG], {}, r"shift it by +3.0 s"),
    "a device's uptime first": ("device_time,time,ppg", [T + 900, T, PPG], {}, None),
    "a PPG headed hr": ("timer,hr", [1e3 * T, 500 + 90 * PPG], {}, None),
    "a small PPG headed hr": ("time,hr", [T, 100 + 5 * PPG], {}, None),
    "a noisy rate headed hr": ("time,hr", [T, RATE_50_HZ + noise(len(T))], {}, None),
    "an ECG headed ppg": ("time,ppg", [FAST_T, ECG], {}, None),
    "a dead PPG": ("time,ppg,ecg", [FAST_T, 0 * ECG, ECG], {}, "'ppg' shows no pulse"),
    "a PPG of noise": ("time,ppg,hr", [T, noise(len(T)), RATE_50_HZ], {}, "'ppg' shows no pulse"),
    "a dead first channel": ("time,ppg1,ppg2", [T, 0 * T, PPG], {}, None),
    "a dead PPG beside an unnamed one": ("time,ppg,ch2", [T, 0 * T, PPG], {}, "'ch2' was read"),
    "two stated rates": (f"ACC sampling rate: 32 Hz\nLength: 9 sec\n{STATED}ppg", [PPG], {}, None),
    "a pulse's strength": ("time,pulse_strength,hr", [RATE_T, 40 + RATE_T, RATE], {}, None),
    "a heart word beside another": ("time,ppg_less_ambient", [T, PPG], {}, None),
    "a contact PPG": ("time,contact_ppg,ppg_contact", [T, PPG, ROWS // 20 % 2], {}, None),
    "a camera's PPG": ("time,non_contact_ppg,contactPPG", [T, np.sin(12 * T), PPG], {}, None),
    "an oximeter's waveform": ("time,SpO2,SpO2 Pleth", [T, 97 + T // 20, PPG], {}, None),
    "a subject's rate": ("t,subject_id,subject_hr", [RATE_T, 0 * RATE + 90, RATE], {}, None),
    "a wandering baseline": ("", [T, PPG + 8 * np.sin(1.5 * T)], {}, None),
    "a limit": ("time,max_hr,pulse", [RATE_T, 150 + RATE_T, RATE], {}, None),
    "a constant rate": ("time,hr,pulse", [RATE_T, 0 * RATE + 80, RATE], {}, None),
    "another organ's rate": ("time,step_rate,ppg", [T, 110 + T, PPG], {}, None),
    "a late rate": ("time,hr,ppg", [T, np.interp(T - 15, T, RATE_50_HZ), PPG], {}, None),
    "rates that agree": ("t,hr_b,hr_a", [RATE_T, RATE + 1, RATE], {}, "'hr_a' was read"),
    "a trigger like a pulse": ("time,a,b", [T, ROWS // 20 % 2, PPG], {}, "content alone"),
    "a counter like a pulse": ("", [T, ROWS % 32, PPG], {}, None),
}


@pytest.mark.parametrize("case", READ)
def test_the_column_is_chosen_by_settings_then_by_content(tmp_path, case):
    header, columns, source, said = READ[case]
    path = write(tmp_path / "r.csv", header, *columns)
    assert_true_rates(read_rates(path, **source))
    notes = " ".join(read(path, **source).notes)
    assert said in notes if said else not notes


@pytest.mark.parametrize(
    ("role", "headings"),
    [
        ("ppg", "contact_ppg finger_contact_bvp subject_1_ppg spo2_wave respondent_pleth"),
        ("ecg", "contact_ecg"),
        ("rate", "contact_hr spo2_pulse_rate SpO2_PR o2ring_heart_rate"),
        ("intervals", "subject_ibi"),
        ("heart", "contact_pulse"),
        ("other", "contact hr_contact contact_ppg_quality quality_contact_ppg no_contact_ppg"),
        ("other", "contact_rate contact_interval contact_peak spo2 subject_resp_rate"),
    ],
)
def test_a_heading_may_name_the_source_before_the_signal(role, headings):
    roles = {heading: role_of(name_of(heading)) for heading in headings.split()}
    assert roles == dict.fromkeys(roles, role)


REFUSED = {
    "two hearts": (
        "time,ecg,ppg",
        [FAST_T, ECG, np.sin(12 * FAST_T)],
        r"'ppg' gives 115 bpm.*'ecg' gives 7\d",
    ),
    "a device that disagrees": ("time,ppg,hr", [T, PPG, 2 * RATE_50_HZ], "its columns disagree"),
    "two clocks": ("time_s,time_ms,ppg", [T, 1500 * T, PPG], "its clocks disagree"),
    "packets are no clock": ("block,ppg", [ROWS // 40, PPG], "reference_hz"),
    "only a trigger": ("time,x", [T, ROWS // 20 % 2 + noise(len(T)) / 99], "counter or a trigger"),
    "rate or oxygen": ("", [RATE_T, 0 * RATE + 72, 97 + RATE_T % 2], "cannot tell"),
    "noise headed hr": ("time,hr", [T, 128 + 40 * noise(len(T))], "jumps about"),
    "a word in the PPG": ("time,ppg,hr", [T, [*PPG[:700], "x", *PPG[701:]], RATE_50_HZ], "row 702"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_contradiction_is_refused_with_what_each_column_gives(tmp_path, case):
    header, columns, cause = REFUSED[case]
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path / "r.csv", header, *columns))


def test_a_lone_constant_is_read_with_a_note(tmp_path):
    assert (
        "never changes" in read(write(tmp_path / "r.csv", "t,hr", RATE_T, 0 * RATE + 72)).notes[0]
    )


@pytest.mark.parametrize(
    ("header", "columns"),
    [("time,hr,ppg", [T, RATE_50_HZ, PPG]), ("", [T, RATE_50_HZ.round(), PPG]), ("", [T, PPG])],
)
def test_a_labs_own_file_is_not_read_as_the_datasets_of_that_name(tmp_path, header, columns):
    path = write(tmp_path / "ground_truth.txt", header, *columns)
    assert_true_rates(read_rates(path, format="ubfc-rppg-2"))


def test_a_dated_reference_is_aligned_with_frames_stamped_with_the_time_of_day(tmp_path):
    path = write(tmp_path / "r.csv", "time,ppg", iso(UNIX_S + T[250:]), PPG[250:])
    assert_true_rates(read_rates(path, UNIX_S % 86_400), slice(5, None))


# The lines above the header, the columns, and what the user states.
FILES = [
    ("", {"time": T, "ppg": PPG}, {}),
    ("", {"timestamp": 1e3 * (UNIX_S + T), "signal": PPG}, {}),
    ("", {"time_ms": 1e3 * T, "hr": 500 + 90 * PPG}, {}),
    (STATED, {"ppg": PPG}, {}),
    ("", {"ch1": PPG}, {"rate_hz": 50}),
    ("", {"ppg": FRAME_PPG}, {}),
    ("", {"time": FAST_T, "ecg": ECG, "pleth": FAST_PPG}, {}),
    ("", {"time": RATE_T, "pulse": RATE}, {}),
    ("", {"time": RATE_T, "value": RATE}, {}),
    ("", {"hr": RATE}, {"rate_hz": 1}),
    ("", {"rr": 1e3 * IBI}, {}),
    ("", {"time": BEAT_T, "ibi": IBI}, {}),
]
SIZES = st.sampled_from([1, 2, 3, 16, 20, 25, 40, 64, 256, 1000])
LEVELS = st.sampled_from([0, 1, 0.8, 72, 98, 190, 800, 5000])
IRRELEVANT = {
    "counter": lambda rows, size, level: level + size * rows,
    "packet": lambda rows, size, level: level + rows // size,
    "wrapping counter": lambda rows, size, level: level + rows % size,
    "constant": lambda rows, size, level: level + 0 * rows,
    "step": lambda rows, size, level: level + size * (rows > len(rows) / 3),
    "trigger": lambda rows, size, level: level + 5 * (rows % size < size / 5),
    "noise": lambda rows, size, level: level + size * noise(len(rows), size % 3 / 2, size) / 10,
}
NAMES = st.sampled_from(["x", "aux", "count", "packet", "trigger", "rate", "max_hr", "ch2"])
EXTRAS = st.tuples(NAMES, st.sampled_from(sorted(IRRELEVANT)), SIZES, LEVELS)


def outcome(path, above, columns, has_header, source):
    """The rates, or None if the user is told something."""
    header = above + ",".join(columns) * has_header
    try:
        reference = read(write(path, header.strip(), *columns.values()), **source)
    except InputError:
        return None
    rates = reference_rates(reference, Windows.over(DURATION_S, Analysis(hop_s=5)), Band())
    return None if reference.notes else rates.bpm


@cache
def alone(path, file, has_header):
    above, columns, source = FILES[file]
    return outcome(path, above, columns, has_header, source)


@settings(max_examples=80, deadline=None)
@given(
    st.sampled_from(range(len(FILES))), st.lists(EXTRAS, max_size=2), st.booleans(), st.randoms()
)
def test_irrelevant_columns_and_order_never_change_the_rate_in_silence(
    tmp_path_factory, file, extras, has_header, random
):
    path, (above, columns, source) = tmp_path_factory.getbasetemp() / "columns.csv", FILES[file]
    before = alone(path, file, has_header)
    rows = np.arange(len(next(iter(columns.values()))))
    added = {name: IRRELEVANT[kind](rows, size, level) for name, kind, size, level in extras}
    shuffled = random.sample([*(added | columns).items()], len(added | columns))

    after = outcome(path, above, dict(shuffled), has_header, source)

    assert before is not None
    if after is not None:
        np.testing.assert_allclose(after, before, atol=0.01)
