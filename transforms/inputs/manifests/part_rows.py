"""Combining the manifest rows that share a `recording` into one recording of several parts."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from schemas.recording import LaterPart, Recording
from transforms.inputs.listing.notes import Notes
from transforms.inputs.manifests.rows import ManifestRow
from transforms.inputs.parsing import cell_text

# Columns that describe one file, and that no other part takes over.
_OWN_COLUMNS = frozenset(
    {"video", "traces", "timestamps", "video2", "traces2", "timestamps2", "part", "part_start_s"}
)
# Columns that say how to read a file. A later part's empty cell takes the first part's value.
_INHERITED_COLUMNS = frozenset(
    {"fps", "fps2", "wavelength_nm", "wavelength2_nm", "bayer", "bayer2", "strobed", "strobed2"}
    | {"video_track", "video_track2", "follow", "skin_box"}
)

Problems = list[tuple[int, str]]


class RowCells(NamedTuple):
    """The non-empty cells of the row with this number."""

    number: int
    known: dict[str, str]
    covariates: dict[str, str]


def group_rows(rows: list[RowCells]) -> list[list[RowCells]]:
    """The rows of each recording. Rows share a group if they share a name and one has a `part`."""
    in_parts = {row.known.get("recording") for row in rows if "part" in row.known} - {None}
    groups: dict[str | int, list[RowCells]] = {}
    for row in rows:
        name = row.known.get("recording")
        groups.setdefault(name if name and name in in_parts else row.number, []).append(row)
    return list(groups.values())


def read_group(
    rows: list[RowCells], read_row: Callable[[int, dict[str, str]], ManifestRow], notes: Notes
) -> tuple[Recording | None, Problems]:
    """The recording of one group of rows, and the problems between them, by row number.

    `read_row` makes the `ManifestRow` of a number and its cells, and collects that row's problems.
    """
    if len(rows) == 1 and "part" not in rows[0].known:
        return read_row(rows[0].number, rows[0].known).recording(rows[0].covariates), []
    problems: Problems = []
    if not (rows := _in_order(rows, problems, notes)):
        return None, problems
    first, *later = rows
    per_file = _OWN_COLUMNS | _INHERITED_COLUMNS
    shared = [(row.number, _without(row.known, per_file)) for row in rows]
    head = read_row(first.number, first.known | _agreed(shared, problems))
    recording = head.recording(_agreed([(row.number, row.covariates) for row in rows], problems))
    if head.part_start_s():
        problems.append((first.number, "the first part starts at 0. Leave its part_start_s empty."))
    inherited = {name: cell for name, cell in first.known.items() if name in _INHERITED_COLUMNS}
    parts: list[LaterPart] = []
    for cells in later:
        row = read_row(cells.number, inherited | cells.known)
        if (sources := row.sources()) and recording:
            parts.append(LaterPart(sources=sources, start_s=row.part_start_s()))
            if problem := _mismatch(recording, parts):
                problems.append((cells.number, problem))
    return recording and recording.model_copy(update={"later_parts": tuple(parts)}), problems


def _without(cells: dict[str, str], columns: frozenset[str]) -> dict[str, str]:
    return {name: cell for name, cell in cells.items() if name not in columns}


def _in_order(rows: list[RowCells], problems: Problems, notes: Notes) -> list[RowCells]:
    """The rows sorted by `part`; none if a part's number is invalid or repeated."""
    name = rows[0].known.get("recording")
    by_part: dict[int, RowCells] = {}
    for row in rows:
        cell = row.known.get("part", "")
        part = cell_text.parse_number(cell, "," if "," in cell else ".")
        if part is None or not (part >= 0 and float(part).is_integer()):
            problem = f"part '{cell}' is no whole number."
        elif (earlier := by_part.setdefault(int(part), row)) is not row:
            problem = f"part {cell} of '{name}' is also in row {earlier.number}."
        else:
            continue
        problems.append((row.number, f"{problem} Number the files of a recording 1, 2, 3."))
    if problems:
        return []
    numbers = sorted(by_part)
    skips = [after for before, after in pairwise(numbers) if after > before + 1]
    if numbers[0] > 1 or any("part_start_s" not in by_part[n].known for n in skips):
        notes.add(
            "A part is missing from the numbering, so later times may be wrong (times count from "
            "the first file listed; after a missing file, give part_start_s)",
            name or f"row {rows[0].number}, which has no `recording`",
        )
    return [by_part[number] for number in numbers]


def _agreed(rows: list[tuple[int, dict[str, str]]], problems: Problems) -> dict[str, str]:
    """The cells of all rows together. A column with two different values is a problem."""
    first: dict[str, tuple[int, str]] = {}
    for number, cells in rows:
        for column, cell in cells.items():
            if cell_text.is_missing(cell) and column not in ("recording", "subject"):
                continue
            earlier, value = first.setdefault(column, (number, cell))
            if cell != value:
                problem = (
                    f"{column} '{cell}' differs from '{value}' in row {earlier}, but a recording "
                    f"has one {column} for all of its parts. Give it once, or give the rows "
                    "different names in 'recording'."
                )
                problems.append((number, problem))
    return {column: cell for column, (_, cell) in first.items()}


def _mismatch(recording: Recording, parts: list[LaterPart]) -> str | None:
    """Why the last of `parts` cannot continue the recording, if it cannot."""
    first, last = recording.sources, parts[-1].sources
    if last[0].path in (first[0].path, *(part.sources[0].path for part in parts[:-1])):
        return "names the same file as an earlier part. List each file once."
    differences = {
        "its number of bands": len(first) != len(last),
        "being a video or traces": (first[0].reader == "traces") != (last[0].reader == "traces"),
        "having a skin_box": bool(first[0].skin_box) != bool(last[0].skin_box),
        "following 'all'": (first[0].follow == "all") != (last[0].follow == "all"),
    }
    if what := next((what for what, differs in differences.items() if differs), None):
        return f"differs from the first part in {what}. Make them alike, or separate recordings."
    return None
