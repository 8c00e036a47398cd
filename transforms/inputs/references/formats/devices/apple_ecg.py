"""An Apple Watch's ECG, as Apple Health exports it: settings in any language, then the samples."""

import re
from dataclasses import replace

from transforms.inputs.parsing.timestamps import written_time
from transforms.inputs.references.columns import Sheet
from transforms.inputs.references.formats.text_tables import headed, table_below, table_sheet
from transforms.inputs.references.request import Request

SIGN = re.compile(
    r'(?i)[,;\t]"?([1-9]\d\d(?:[.,]\d+)?)\s(?:hertz|hz)\W*\n(?:.*\n){1,4}?.*[,;\t]"?[uµμ]V\W*?\n'
    r'(?=\W*\d+(?:[.,]\d+)?"?[,;\t]*\n)'
)


def read(text: str, request: Request) -> Sheet:
    sign = SIGN.search(text)
    assert sign
    # With one value to a line, a comma can only be a decimal mark.
    lines = re.sub(r"(?<=\d),(?=\d)", ".", text).split("\n")
    table = headed(table_below(lines, text.count("\n", 0, sign.end()), request.location), ["ECG"])
    sheet = table_sheet(table, "an Apple Watch ECG", float(sign[1].replace(",", ".")))
    recorded = re.search(r"\d{4}-\d\d-\d\d [\d:]{8} [+-]\d{4}", text[: sign.end()])
    return replace(sheet, start=written_time(recorded[0]) if recorded else None)
