"""Tables of one measurement a row, with a column that says of what, as Apple Health's are."""

import re
from itertools import pairwise

from schemas.errors import InputError
from schemas.recording import ReferenceSource
from transforms.inputs.parsing.table import Table
from transforms.inputs.references import headings
from transforms.inputs.references.formats.text_tables import headed

_QUANTITY = re.compile(
    r"(\w+_)?(type|variable|metric|measure|measurement|signal|sensor|parameter|channel|stream)|name"
)
_VALUE_NAMES = ("value", "values", "reading", "data")
_MAX_LISTED = 8


def heart_rows(table: Table, source: ReferenceSource) -> Table:
    """The rows of the best heart signal, its name over their values. Any other table as it is."""
    if (value := table.find(*_VALUE_NAMES)) is None:
        return table
    for column, heading in enumerate(table.header):
        if not _QUANTITY.fullmatch(headings.name_of(heading)) or table.holds_numbers(column):
            continue
        labels = table.text(column)
        if (wanted := _wanted(labels, source, f"{table.location}: {table.label(column)}")) is None:
            continue
        rows = [row for row, label in enumerate(labels) if label == wanted]
        if (start := table.find("startDate")) is not None:
            # Apple lists each device's measurements in turn.
            rows.sort(key=table.text(start).__getitem__)
        names = list(table.header)
        if source.column in (None, wanted):
            names[value] = wanted
        return headed(table.take(rows), names, table.units)
    return table


def _wanted(labels: list[str], source: ReferenceSource, place: str) -> str | None:
    names = {label: headings.name_of(label) for label in dict.fromkeys(labels)}
    if source.column in names:
        return source.column
    roles = {label: headings.role_of(name) for label, name in names.items()}
    for kind in (source.kind,) if source.kind else (*headings.KINDS, "heart"):
        found = [
            own for own in names if roles[own] == kind and not headings.is_doubtful(names[own])
        ]
        if len(found) == 1:
            return found[0]
    alternates = sum(first != second for first, second in pairwise(labels)) > len(labels) / 4
    if alternates or any(role in (*headings.KINDS, "other") for role in roles.values()):
        if len(names) == 1 and source.column:
            return None
        raise InputError(
            f"{place} names no one heart signal among {', '.join(list(names)[:_MAX_LISTED])}. "
            "Give the name of the right one as reference_column."
        )
    return None
