import contextlib
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.errors import InputError
from transforms.inputs.parsing import rows
from transforms.inputs.parsing.table import parse_table

CLEAN = "time,ppg\n0,1.5\n0.5,-2\n1,1200.25\n1.5,4\n"
BODY = CLEAN.partition("\n")[2]
VALUES = [[0, 1.5], [0.5, -2], [1, 1200.25], [1.5, 4]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def table(text):
    return parse_table(text.encode(), "t.csv")


FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "comment header": "# " + CLEAN.replace(",", " "),
    "space after separator": CLEAN.replace(",", ", "),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": "time,ppg\n" + BODY.replace("\n", ",\n"),
    "quoted": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "header case": "Time [s], PPG \n" + BODY,
    "title": "My study,\n,\n" + CLEAN,
    "metadata": "Device,CMS50\nRows,4\n\n" + CLEAN,
    "group names": "Details,Values\n" + CLEAN,
    "units": "time,ppg\ns,a.u.\n" + BODY,
    "dashes for units": "time,ppg\n-,-\n" + BODY,
    "sep line": "sep=;\n" + GERMAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "blank lines": CLEAN.replace("\n", "\n \n"),
    "footer": CLEAN + "Total,1203.75\n,\n,\n",
    "old mac": CLEAN.replace("\n", "\r"),
    "full-width digits": CLEAN.replace("0,1.5", "0,\uff11\uff0e\uff15"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(form):
    read = table(FORMS[form])
    assert read.names == ("time", "ppg")
    assert read.matrix().tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (BODY, VALUES),
        ("Export of 4 rows\n" + BODY, VALUES),
        ("  1.0e+00   2.0e+00\n  3.0e+00  -4.0e+00\n", [[1, 2], [3, -4]]),
        ("107,106,118,\n", [[107], [106], [118]]),
        ("70,5;71,25", [[70.5], [71.25]]),
        ("0,5\n0,033\n1,25\n", [[0.5], [0.033], [1.25]]),
        ("0,512\n1,498\n2,505\n", [[0, 512], [1, 498], [2, 505]]),
        ("0,1,2\n9,8,7\n6,5,4\n", [[9, 8, 7], [6, 5, 4]]),
    ],
)
def test_numbers_without_a_header(text, values):
    assert not table(text).has_header
    assert table(text).matrix().tolist() == values


def test_series_along_rows_become_columns():
    text = "\n".join("  ".join(f"{row * n:e}" for n in range(40)) for row in (1, 2, 3))
    assert table(text).matrix()[7].tolist() == [7, 14, 21]


def test_one_named_column_with_decimal_commas():
    assert table("hr\n72,5\n73,1\n").numbers(0).tolist() == [72.5, 73.1]


def test_missing_values_keep_their_place():
    assert np.isnan(table("a,b\n1,2\n,\nNaN,n/a\n#DIV/0!,inf\n5,6\n").matrix()[1:4]).all()
    assert np.isnan(table('a\n1\n""\n3\n').numbers(0)).tolist() == [False, True, False]


def test_units_and_preamble():
    read = table("Rate,64\nTime (ms),ECG\n,mV\n0,1\n1,2\n")
    assert (read.units, read.preamble) == (("ms", "mV"), (("Rate", "64"),))
    assert (read.find("pleth", "ecg"), read.find("time_ms"), read.find("hr")) == (1, 0, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n\n1,about 2\n3,4\n5,6\n7,8\n", "row 3, column 'b': 'about 2' is not a number"),
        ("a\nabout 2.5\n3\n5\n7\n", "row 2, column 'a': 'about 2.5' is not a number"),
        ('a,b\n1,"1,234"\n2,"1,235"\n', "row 2.*decimal or a thousands comma"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "row 3 has 3 cells, but the header has 2"),
        ('a,b\n1,2\n3,"4\n6,7\n', "row 3: a quote is never closed"),
        ("\n \n", "holds no rows"),
    ],
)
def test_problems_name_their_row(text, message):
    with pytest.raises(InputError, match=message):
        table(text).matrix()


def test_rows_beyond_one_batch():
    read = table("a,b,c\n" + "1,2\n" * 7000 + "3,4,5\n")
    assert read.numbers(2)[-1] == 5
    assert np.isnan(read.numbers(2)[:-1]).all()
    assert read.row_numbers[-1] == 7002


def test_workbook(monkeypatch):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [["Title"], [], ["time", "ppg"], *VALUES]:
        book.active.append(row)
    book.save(content)
    assert parse_table(content.getvalue(), "t.xlsx").matrix().tolist() == VALUES
    monkeypatch.setattr(rows, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        parse_table(content.getvalue(), "t.xlsx")


def workbook_with(cell_xml):
    """A workbook whose cell B3, the last of the column `ppg`, is written as `cell_xml`."""
    book, saved, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in [["time", "ppg"], [0, 5], [1, 777]]:
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub('<c r="B3".*?</c>', cell_xml, source.read(name).decode()))
    return changed.getvalue()


@pytest.mark.parametrize(
    "cell_xml",
    [
        '<c r="B3"><f t="shared" ref="B3:B4" si="0">B2+1</f></c>',
        '<c r="B3"><f t="shared" si="0"/><v/></c>',
        '<c r="B3"><f t="array" ref="B3">B2+1</f><v></v></c>',
        '<c s="0" r="B3">\n  <f>B2+1</f>\n</c>',
        '<c r="B3" t="str"><f>B2+1</f></c>',
        f'<x:c xmlns:x="{openpyxl.xml.constants.SHEET_MAIN_NS}" r="B3"><x:f>B2+1</x:f></x:c>',
    ],
)
def test_any_formula_without_a_result_is_refused(cell_xml):
    with pytest.raises(InputError, match=r"t\.xlsx: cell B3 .*never calculated"):
        parse_table(workbook_with(cell_xml), "t.xlsx")


@pytest.mark.parametrize(
    ("cell_xml", "value"),
    [
        ('<c r="B3"><f t="shared" si="0"/><v>6</v></c>', 6),
        ('<c r="B3" t="inlineStr"><f>"6"</f><is><t>6</t></is></c>', 6),
        ('<c r="B3" t="str"><f>""</f><v></v></c>', np.nan),
    ],
)
def test_a_formula_is_read_as_its_stored_result(cell_xml, value):
    np.testing.assert_equal(parse_table(workbook_with(cell_xml), "t.xlsx").numbers(1), [5, value])


def test_an_archive_is_no_workbook():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("a.txt", "1")
    with pytest.raises(InputError, match="not a readable xlsx"):
        parse_table(content.getvalue(), "t.xlsx")


@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 2), min_size=2, max_size=20),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " ."]),
)
def test_numbers_survive_every_dialect(values, dialect):
    separator, mark = dialect
    written = [separator.join(f"{v:.17e}".replace(".", mark) for v in row) for row in values]
    read = table("\n".join([f"a{separator}b", *written]))
    assert read.matrix().tolist() == [list(row) for row in values]


@given(st.text('01,;.\t "\n#a-:', max_size=40))
def test_any_text_is_read_or_refused_in_plain_words(text):
    with contextlib.suppress(InputError):
        read = table(text)
        assert read.matrix().shape == (len(read), len(read.names))


@pytest.mark.parametrize("mark", ",.")
def test_a_column_that_crosses_a_thousand_shows_its_grouping(mark):
    table = parse_table(f"t;rr\n0,5;987\n1,5;1{mark}004\n2,5;998\n3,5;950\n".encode(), "a")
    assert table.numbers(1).tolist() == [987, 1004, 998, 950]
