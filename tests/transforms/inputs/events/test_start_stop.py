"""Start and stop markers, however they are spelt."""

import pytest

from tests.support.event_logs import Read, read_log


@pytest.fixture
def read(tmp_path):
    return lambda *rows, header="time,marker": read_log(
        tmp_path / "a.csv", "\n".join([header, *rows])
    )


@pytest.mark.parametrize(
    ("start", "stop"),
    [
        *(
            ("{}_start", "{}_end"),
            ("{}Start", "{}End"),
            ("Start{}", "Stop{}"),
            ("{}start", "{}end"),
        ),
        *(("START {}", "STOP {}"), ("{} started", "{} finished"), ("{} (begin)", "{} (end)")),
        *(("{}: on", "{}: off"), ("{}.onset", "{}.offset"), ("Start of {}", "End of {}")),
        *(("{}", "{}-END"), ("{} Anfang", "{} Ende"), ("{}_start", "stop")),
    ],
)
def test_a_pair_in_the_names(read, start, stop):
    rows = (
        f"{time_s},{form.format(name)}"
        for time_s, form, name in (
            (5, start, "Rest"),
            (30, stop, "Rest"),
            (50, start, "Task1"),
            (70, stop, "Task1"),
        )
    )
    assert read(*rows) == Read([("Rest", 5, 30), ("Task1", 50, 70)])


@pytest.mark.parametrize(
    ("start", "stop"), [("START", "STOP"), ("begin", "end"), ("on", "off"), (1, 0)]
)
@pytest.mark.parametrize("heading", ["Status", "event", "what"])
def test_a_pair_in_a_column_of_its_own(read, start, stop, heading):
    rows = (f"5,rest,{start}", f"20,speech,{start}", f"30,rest,{stop}", f"70,speech,{stop}")
    assert read(*rows, header=f"time,phase,{heading}").phases == [
        ("rest", 5, 30),
        ("speech", 20, 70),
    ]


def test_a_start_without_a_stop_lasts_to_the_end_where_most_have_one(read):
    found = read("0,start session", "5,start rest", "30,end rest", "35,start task", "80,end task")
    assert found.phases == [("session", 0, 90), ("rest", 5, 30), ("task", 35, 80)]
    assert "last until the end: 'session'" in found.warnings


def test_starts_last_until_the_next_where_few_have_a_stop(read):
    found = read("0,rest_start", "30,task_start", "60,recovery_start", "80,recovery_end")
    assert found.phases == [("rest", 0, 30), ("task", 30, 60), ("recovery", 60, 80)]


def test_a_repeated_phase_is_ended_by_its_own_stop(read):
    found = read("0,rest", "10,task", "20,rest", "30,rest_start", "30,rest_end", "40,rest_end")
    assert found.phases == [("rest", 0, 10), ("task", 10, 20), ("rest", 20, 30), ("rest", 30, 40)]


def test_a_stop_without_a_start_is_reported_and_is_no_phase(read):
    found = read("5,rest_start", "30,rest_end", "70,task_end")
    assert found.phases == [("rest", 5, 30)]
    assert "stop that never started: 'task' (row 4)" in found.warnings


def test_names_that_only_contain_such_a_word_are_kept(read):
    names = ["stop_signal", "weekend", "startle", "attend", "lights_off"]
    found = read(*(f"{10 * at},{name}" for at, name in enumerate(names)))
    assert [label for label, _, _ in found.phases] == names


def test_events_of_no_length_are_instants(read):
    header = "onset,duration,trial_type"
    beside = read("0,40,go", "10,0,stop", "20,0,key", header=header)
    assert beside == Read([("go", 0, 40)], instants=(("stop", 10), ("key", 20)))
    alone = read("10,0,tone", "20,0,tone", header=header)
    assert alone == Read(
        [("tone", 10, 20), ("tone", 20, 90)], instants=(("tone", 10), ("tone", 20))
    )
