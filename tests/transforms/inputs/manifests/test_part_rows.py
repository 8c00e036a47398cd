import itertools

import pytest

from schemas.errors import UsageError
from schemas.events import EventsLayout
from tests.support.trees import build
from transforms.inputs.discovery.search import discover
from transforms.storage import files


@pytest.fixture
def read(tmp_path):
    build(tmp_path, ["a.mp4", "b.mp4", "c.mp4", "t.npz", "ppg.csv"])

    def read(*lines):
        build(tmp_path, {"list.csv": "\n".join(lines) + "\n"})
        return discover(str(tmp_path / "list.csv"))

    return read


def names(recording):
    return [files.name(part[0].path) for part in recording.parts]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_rows_that_share_a_name_are_parts_in_the_order_of_their_numbers(read, order):
    rows = ["s,9,a.mp4,left,25,,,", "s,10,b.mp4,,,007,ppg.csv,", "s,11,c.mp4,right,,007,,2:30"]
    header = "recording,part,video,follow,fps,subject,reference,part_start_s"
    session, other = read(header, *(rows[at] for at in order), "t,,a.mp4,,,,,")
    assert (names(session), names(other)) == (["a.mp4", "b.mp4", "c.mp4"], ["a.mp4"])
    assert [(part[0].follow, part[0].fps) for part in session.parts] == [
        ("left", 25),
        ("left", 25),
        ("right", 25),
    ]
    assert (session.subject, files.name(session.reference.path)) == ("007", "ppg.csv")
    assert (session.part_starts_s, session.covariates) == ((None, None, 150), {})


@pytest.mark.parametrize("header", ["recording,video,part", "subject,video,part"])
def test_part_stays_a_covariate_where_no_name_is_shared(read, header, caplog):
    rows = ["x,a.mp4,1", f"{'x' if 'subject' in header else 'y'},b.mp4,2"]
    assert [each.covariates for each in read(header, *rows)] == [{"part": "1"}, {"part": "2"}]
    assert not caplog.text


@pytest.mark.parametrize(
    ("columns", "first", "second", "message"),
    [
        ("part", "a.mp4,1", "b.mp4,1", "row 3: part 1 of 's' is also in row 2"),
        ("part", "a.mp4,intro", "b.mp4,main", "row 2: part 'intro' is no whole number"),
        ("part", "a.mp4,1", "b.mp4,", "row 3: part '' is no whole number"),
        ("part", "a.mp4,1", "a.mp4,2", "row 3: names the same file"),
        ("part", "a.mp4,1", "t.npz,2", "row 3: differs .* being a video or traces"),
        ("part,subject", "a.mp4,1,x", "b.mp4,2,y", "row 3: subject 'y' differs from 'x' in row 2"),
        ("part,phase", "a.mp4,1,rest", "b.mp4,2,task", "row 3: phase 'task' differs"),
        ("part,follow", "a.mp4,1,", "b.mp4,2,all", "row 3: differs .* following 'all'"),
        ("part,part_start_s", "a.mp4,1,5", "b.mp4,2,9", "row 2: the first part starts at 0"),
        ("age", "a.mp4,1", "b.mp4,2", "row 3: 's' is also in row 2.* column 'part'"),
    ],
)
def test_rows_that_cannot_be_one_recording_are_refused(read, columns, first, second, message):
    with pytest.raises(UsageError, match=message):
        read(f"recording,video,{columns}", f"s,{first}", f"s,{second}")


@pytest.mark.parametrize("second", ["", "Visit 1", "visit\N{NO-BREAK SPACE}1"])
def test_a_name_that_was_probably_meant_to_be_shared_is_pointed_out(read, second, caplog):
    assert len(read("recording,video,part", "visit 1,a.mp4,1", f"{second},b.mp4,2")) == 2
    assert "no two rows have exactly the same `recording`" in caplog.text


def test_a_gap_in_the_numbering_is_pointed_out(read, caplog):
    read("recording,video,part", "s,a.mp4,1", "s,c.mp4,3")
    assert "A part is missing" in caplog.text


def test_each_person_is_a_recording_and_a_subject_in_every_part(read):
    (dyad,) = read("recording,video,part,follow,subject", "s,a.mp4,1,All,d1", "s,b.mp4,2,,")
    second = dyad.of_person(2)
    assert (dyad.follows_everybody, second.follows_everybody) == (True, False)
    assert (second.name, second.subject) == ("s@person2", "d1@person2")
    assert [part[0].person for part in second.parts] == [2, 2]


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("follow", ["all", "none"]),
        ("follow", ["call", "call"]),
        ("events_unit", ["ward", "ICU"]),
        ("events_start", ["12.5", "2024-01-31"]),
        ("part_start_s", ["0", "60"]),
    ],
)
def test_a_released_manifests_covariate_stays_one(read, column, cells):
    rows = [f"{name}.mp4,e.csv,{cell}" for name, cell in zip("ab", cells, strict=True)]
    assert [each.covariates[column] for each in read(f"video,events_file,{column}", *rows)] == cells


def test_one_reference_cannot_be_everybodys(read):
    with pytest.raises(UsageError, match="a reference is of one person"):
        read("video,follow,reference", "a.mp4,all,ppg.csv")


def test_the_columns_of_an_event_log_are_named_only_beside_an_events_file(read):
    columns, cells = "events_start,events_unit,events_offset_s", "onset,MS,-4"
    (named,) = read(f"video,events_file,{columns}", f"a.mp4,log.TextGrid,{cells}")
    assert named.events.layout == EventsLayout(start="onset", unit="ms", offset_s=-4)
    (other,) = read(f"video,{columns}", f"a.mp4,{cells}")
    assert list(other.covariates) == columns.split(",")
