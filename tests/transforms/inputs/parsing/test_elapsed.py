import pytest
from hypothesis import given
from hypothesis import strategies as st

from transforms.inputs.parsing.cell_text import parse_elapsed_s


@given(st.integers(0, 30), st.integers(0, 59), st.integers(0, 599))
def test_every_notation_gives_the_same_time(hours, minutes, tenths):
    seconds = tenths / 10
    total_s = 3600 * hours + 60 * minutes + seconds
    for cell in (
        f"{total_s}",
        f"{total_s} s",
        f"{hours}:{minutes:02}:{seconds:04.1f}",
        f"{60 * hours + minutes}:{seconds:04.1f}".replace(".", ","),
        f"{hours}h {minutes}min {seconds}s",
    ):
        assert parse_elapsed_s(cell) == pytest.approx(total_s)


@pytest.mark.parametrize("cell", ["", "n/a", "inf", "1:5", "1:60", "1:60:00", "min", "1.2.3"])
def test_other_text_is_no_time(cell):
    assert parse_elapsed_s(cell) is None
