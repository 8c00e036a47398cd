"""The report's folder: pages, figures and exported tables under names that are safe anywhere."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import jinja2

from pulsemill.comparison import Comparison, TableName
from pulsemill.comparison.formatting import counted, numerals
from pulsemill.formats import Columns, Format, Numerals, printable, render
from transforms.storage import files

FOLDER = "report"
INDEX = "index.html"
_SUBFOLDERS = ("figures", "recordings", "tables")
_EXPORTS = {
    "CSV": (Format.CSV, "csv"),
    "Markdown": (Format.MARKDOWN, "md"),
    "LaTeX": (Format.LATEX, "tex"),
}
_MAX_NAME_LENGTH = 60
_MAX_UNBROKEN_LENGTH = 24

Links = dict[str, str]
# What a template is given.
Section = dict[str, Any]


def file_name(text: str) -> str:
    """A safe file name for any text.

    Lower-case letters, digits, "_" and "-" are kept. Any other text gets a hash as well,
    so that different texts never share a name, even on a file system that ignores case.
    """
    plain = re.sub("[^a-z0-9_]+", "-", text.lower())[:_MAX_NAME_LENGTH].strip("-")
    if plain == text and plain:
        return plain
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
    return f"{plain or 'x'}.{digest[:10]}"


def page_of(recording: str) -> str:
    """The path of a recording's page within the report."""
    return f"recordings/{file_name(recording)}.html"


class Site:
    """Writes the report's files. Paths, given and returned, are relative to its folder."""

    def __init__(self, study: str) -> None:
        self.folder = files.join(study, FOLDER)
        self._written: set[str] = set()
        self._templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._templates.globals.update(study=printable(files.name(study)), page_of=page_of)
        self._templates.filters.update(cell=_cell, counted=counted, kind=_kind, numerals=numerals)

    def write(self, path: str, content: bytes) -> str:
        files.write_bytes(files.join(self.folder, path), content)
        self._written.add(path)
        return path

    def page(self, path: str, template: str, context: Mapping[str, Any]) -> None:
        html = self._templates.get_template(template).render(context, root="../" * path.count("/"))
        self.write(path, html.encode(errors="backslashreplace"))

    def figure(self, name: str, svg: bytes) -> str:
        return self.write(f"figures/{name}.svg", svg)

    def csv(self, name: str, columns: Columns) -> Links:
        return {"CSV": self.write(f"tables/{name}.csv", render(columns, Format.CSV).encode())}

    def exports(self, name: str, comparison: Comparison, table: TableName) -> Links:
        """Write a table in each export format, and return the links."""
        return {
            title: self.write(f"tables/{name}.{suffix}", comparison.render(format, table).encode())
            for title, (format, suffix) in _EXPORTS.items()
        }

    def table(
        self, name: str, comparison: Comparison, table: TableName, most_rows: int | None = None
    ) -> Section:
        """A table for the page, and the links to its files, which hold every row."""
        columns = comparison.typeset(table)
        return {
            "columns": {heading: cells[:most_rows] for heading, cells in columns.items()},
            "links": self.exports(name, comparison, table),
            "has_reference": any(heading.startswith("Reference (") for heading in columns),
            "omits_rows": most_rows is not None and len(next(iter(columns.values()))) > most_rows,
        }

    def remove_stale(self) -> None:
        """Remove what an earlier report wrote and this one did not."""
        for subfolder in _SUBFOLDERS:
            for name in files.list_names(files.join(self.folder, subfolder)):
                if f"{subfolder}/{name}" not in self._written:
                    files.remove(files.join(self.folder, subfolder, name))


def _cell(value: object) -> str:
    """Template filter: a value as the text of a table cell."""
    match value:
        case None:
            return "\N{EN DASH}"
        case Numerals():
            return value.replace("-", "\N{MINUS SIGN}")
        case bool():
            return "yes" if value else "no"
        case int():
            return f"{value:,}"
        case float():
            return f"{value:.6g}"
    return "\n".join(map(printable, str(value).split("\n")))


def _kind(column: list[object]) -> str:
    """Template filter: the CSS class of a column, from its cells."""
    if all(cell is None or isinstance(cell, int | float | Numerals) for cell in column):
        return "interval" if any("[" in str(cell) for cell in column) else "number"
    return "short" if all(len(str(cell)) <= _MAX_UNBROKEN_LENGTH for cell in column) else "text"
