"""Choosing the columns of an event log by heading and content."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.errors import InputError
from tests.support.event_logs import Read, read_log

NAMES, STARTS, ENDS = ["rest", "task", "rest", "recovery"], [5, 20, 42, 60], [15, 40, 55, 80]
WITH_ENDS = list(zip(NAMES, STARTS, ENDS, strict=True))
UNTIL_NEXT = list(zip(NAMES, STARTS, [*STARTS[1:], 90], strict=True))


def as_csv(columns):
    rows = zip(*([heading, *cells] for heading, cells in columns), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    return lambda content, **layout: read_log(tmp_path / "events.csv", content, **layout)


def test_a_condition_that_is_constant_for_each_subject_does_not_name_the_phases(read):
    found = read(
        "participant,condition,event,time\ns01,control,baseline,0\ns01,control,stress,30\n"
        "s02,drug,baseline,0\ns02,drug,stress,40\n"
    )
    assert found.phases == [("baseline", 0, 30), ("stress", 30, 90)]
    assert "from the column 'event', and not from 'condition'" in found.warnings


def test_two_likely_columns_are_both_named_and_a_setting_decides(read):
    content = as_csv([("time", STARTS), ("task", "aabb"), ("condition", NAMES)])
    with pytest.raises(InputError, match="Names are in 'task', 'condition'"):
        read(content)
    assert read(content, name="condition") == Read(UNTIL_NEXT)
    with pytest.raises(InputError, match=r"has no column 'conditon'\. Did you mean 'condition'"):
        read(content, name="conditon")


def test_the_usual_columns_of_bids_need_no_warning(read):
    columns = [("onset", STARTS), ("duration", [10, 20, 13, 20]), ("trial_type", NAMES)]
    columns += [("value", [1, 2, 1, 3]), ("sample", [500, 2000, 4200, 6000]), ("stim_file", "abcd")]
    assert read(as_csv(columns)) == Read(WITH_ENDS)


def test_unknown_headings_are_settled_by_content_with_a_warning(read):
    found = read(as_csv([("nr", [1, 2, 3, 4]), ("Sekunde", STARTS), ("Abschnitt", NAMES)]))
    assert found.phases == UNTIL_NEXT
    assert "column 'Sekunde'" in found.warnings
    assert "column 'Abschnitt'" in found.warnings


@pytest.mark.parametrize("factor", [1000, 1_000_000])
def test_times_far_beyond_the_video_are_read_in_a_smaller_unit(read, factor):
    onsets, offsets = ([factor * time_s for time_s in own] for own in (STARTS, ENDS))
    content = as_csv([("onset", onsets), ("offset", offsets), ("phase", NAMES)])
    assert read(content).phases == WITH_ENDS
    assert "seconds, since as seconds they would span" in read(content).warnings
    assert read(content, unit="ms" if factor == 1000 else "us") == Read(WITH_ENDS)


def test_times_that_may_be_in_another_unit_are_reported(read):
    assert "If they are milliseconds" in read("start,phase\n0,rest\n5000,task").warnings
    assert "If they are minutes" in read("start,phase\n0,rest\n1.2,task").warnings


def test_a_column_of_stimulus_videos_does_not_name_recordings(read):
    found = read(
        "onset,duration,condition,video\n0,40,calm,lake.mp4\n40,40,fear,cliff.mp4\n80,9,rest,"
    )
    assert found.phases == [("calm", 0, 40), ("fear", 40, 80), ("rest", 80, 89)]


@pytest.mark.parametrize(
    "rows",
    ["s02.mp4,0,rest\ns03.mp4,40,task", "anna.mp4,0,rest\nben.mp4,0,rest", "anna,5,BAD\nben,9,BAD"],
)
def test_the_events_of_other_videos_are_not_taken_for_stimuli(read, rows):
    found = read(f"video,start,phase\n{rows}")
    assert (found.phases, found.exclusions) == ([], ())
    assert "no row for this recording" in found.warnings


def paired(first, second):
    return [own for pair in zip(first, second, strict=True) for own in pair]


def stopwatch(time_s):
    return f"{time_s // 60}:{time_s % 60:02}"


LOGS = [
    ([("start_s", STARTS), ("end_s", ENDS), ("phase", NAMES)], WITH_ENDS),
    ([("onset", STARTS), ("duration", [10, 20, 13, 20]), ("trial_type", NAMES)], WITH_ENDS),
    ([("onset", STARTS), ("offset", ENDS), ("label", NAMES)], WITH_ENDS),
    (
        [("From", [*map(stopwatch, STARTS)]), ("To", [*map(stopwatch, ENDS)]), ("Task", NAMES)],
        WITH_ENDS,
    ),
    ([("time", STARTS), ("marker", NAMES)], UNTIL_NEXT),
    ([("timestamp", STARTS), ("description", NAMES)], UNTIL_NEXT),
    ([("stim_onset", STARTS), ("what", NAMES)], UNTIL_NEXT),
    ([("subject", ["s01"] * 4), ("time", STARTS), ("event", NAMES)], UNTIL_NEXT),
    (
        [
            ("Time", paired(STARTS, ENDS)),
            ("Behavior", paired(NAMES, NAMES)),
            ("Status", ["START", "STOP"] * 4),
        ],
        WITH_ENDS,
    ),
    (
        [("subject", ["s01"]), ("Rest", ["0:05"]), ("Task", ["0:30"]), ("End", ["1:10"])],
        [("Rest", 5, 30), ("Task", 30, 70)],
    ),
]
# Any heading but the standard ones of the manual's first example, with any kind of content.
HEADINGS = [
    *("description", "name", "value", "condition", "block", "task", "event", "label", "marker"),
    *("code", "stimulus", "comment", "notes", "time", "timestamp", "offset", "length", "to"),
    *("from", "until", "date", "rt", "response", "trial", "index", "age", "score", "state", "type"),
    *("status", "video", "file", "filename", "participant", "session", "fixation_onset"),
]
CONTENTS = {
    "constant text": lambda row: "first visit",
    "constant number": lambda row: 3,
    "empty": lambda row: "",
    "one remark": lambda row: "coughed" if row == 1 else "",
    "row number": lambda row: row + 1,
    "words": lambda row: ["left", "right", "up"][row % 3],
    "switch": lambda row: ["on", "off"][row % 2],
    "flag": lambda row: (row + 1) % 2,
    "reaction time": lambda row: round(0.4 + 0.37 * (row * 7 % 5), 2),
    "rising": lambda row: 21.5 + 20 * row,
    "file": lambda row: f"clip{row}.mp4",
    "stopwatch": lambda row: stopwatch(12 + 9 * row),
    "date": lambda row: "2024-01-31",
    "clock": lambda row: f"2024-01-31 14:05:{row:02}",
}


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.data())
def test_an_irrelevant_column_or_another_order_never_changes_the_phases_in_silence(
    tmp_path_factory, data
):
    columns, phases = data.draw(st.sampled_from(LOGS))
    rows = range(len(columns[0][1]))
    extras = st.tuples(st.sampled_from(HEADINGS), st.sampled_from(list(CONTENTS)))
    added = [
        (heading, list(map(CONTENTS[kind], rows)))
        for heading, kind in data.draw(st.lists(extras, max_size=3))
    ]
    path = tmp_path_factory.getbasetemp() / "property.csv"

    def outcome(shown):
        try:
            return read_log(path, as_csv(shown))
        except InputError as refusal:
            return Read(None, str(refusal))

    plain, changed = outcome(columns), outcome(data.draw(st.permutations(columns + added)))
    assert plain.phases == phases
    if not added:
        assert changed == plain
    assert changed.phases == phases or changed.warnings not in ("", plain.warnings)
