"""Reading a manifest: a table with one row for each recording."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from operator import itemgetter

from schemas.errors import InputError, UsageError
from schemas.recording import VIDEO_SUFFIXES, Recording
from transforms.inputs.listing import roles
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.sidecars import RecordingIndex
from transforms.inputs.manifests import targets
from transforms.inputs.manifests.columns import COLUMNS, PATH_COLUMNS, sort_columns
from transforms.inputs.manifests.part_rows import RowCells, group_rows, read_group
from transforms.inputs.manifests.rows import ManifestRow, PathResolver, is_from_windows_root
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.table import Table, parse_table
from transforms.inputs.parsing.text import CODE_PAGES, decode, read_content
from transforms.storage import files

MAX_RECORDINGS = 1_000_000

_SHOWN_PROBLEMS = 200
# A visible text file with "time" in its name, such as s01_timestamps.csv.
_TIME_LOG = re.compile(r"(?i)^[^.].*(?<=time).*\.(?:csv|txt)$")
_SPREADSHEET_SUFFIXES = frozenset({".xlsx", ".xlsm", ".xls", ".ods"})
# The apostrophe that keeps a spreadsheet from running a cell as a formula.
_FORMULA_GUARD = re.compile(r"^'(?=\s*[=+\-@])")


def is_manifest(location: str) -> bool:
    """Whether a table lists files, as opposed to holding samples."""
    if files.suffix(location) not in roles.TEXT_SUFFIXES:
        return files.suffix(location) in _SPREADSHEET_SUFFIXES
    try:
        head = decode(roles.peek(location, 2**18), location)[0]
        whole_lines = head.rpartition("\n")[0] if head.count("\n") > 2 else head
        table = parse_table(whole_lines.encode(), location, expected=("video", "traces"))
    except InputError:
        return True
    listing = table.find("video", "traces")
    if listing is not None:
        return table.names[listing] == "video" or not table.holds_numbers(listing)
    named = (cell for column in range(min(table.width, 50)) for cell in table.text(column)[:5])
    if any(files.suffix(cell) in VIDEO_SUFFIXES | roles.TRACE_SUFFIXES for cell in named):
        return True
    return not any(map(table.holds_numbers, range(table.width)))


def read_manifest(location: str, notes: Notes, *, allow_absent: bool = False) -> list[Recording]:
    """The manifest's recordings. Raises one `UsageError` that lists all of its problems.

    With `allow_absent`, files that do not exist are neither noted nor, if none does, an error.
    """
    resolver = PathResolver(files.parent(location))
    table = _read_table(location, resolver, notes)
    columns = sort_columns(table, resolver, notes)
    problems = list(columns.problems)
    known = {name: _texts(table, index) for name, index in columns.known.items()}
    covariates = {name: _covariate(table, index) for name, index in columns.covariates.items()}
    by_row, row_problems = _read_rows(table, known, covariates, resolver, notes, allow_absent)
    problems += [
        f"row {number}: {fault}" for number, fault in sorted(row_problems, key=itemgetter(0))
    ]
    recordings = list(by_row.values())
    if not (recordings or problems):
        problems.append("lists no recordings. Add a row for each below the header.")
    if recordings and not allow_absent:
        problems += _nothing_to_run(recordings, known, resolver)
    if problems:
        more = len(problems) - _SHOWN_PROBLEMS
        shown = problems[:_SHOWN_PROBLEMS] + ([f"and {more:,} more problems."] if more > 0 else [])
        raise UsageError("\n".join(f"{location}: {problem}" for problem in shown))
    _note_unused_timestamps(recordings, notes)
    return recordings


def _read_rows(
    table: Table,
    known: dict[str, list[str]],
    covariates: dict[str, list[str]],
    resolver: PathResolver,
    notes: Notes,
    allow_absent: bool,
) -> tuple[dict[int, Recording], list[tuple[int, str]]]:
    """The recordings and the problems, each with its row's number."""
    # The comma of a point such as 320,90 says nothing of how the table writes fractions.
    usual = None if "," in "".join(known.get("follow", ())) else table.decimal_mark
    numeric = known.keys() & ManifestRow.NUMBERS
    marks = {name: cell_text.decimal_mark(known[name], usual) for name in numeric}
    rows = [
        RowCells(
            number,
            {name: column_cells[at] for name, column_cells in known.items() if column_cells[at]},
            {
                name: column_cells[at]
                for name, column_cells in covariates.items()
                if column_cells[at]
            },
        )
        for at, number in enumerate(table.row_numbers.tolist())
        if known.keys() & {"video", "traces"}
    ]
    parsed: dict[int, ManifestRow] = {}

    def read_row(number: int, cells: dict[str, str]) -> ManifestRow:
        parsed[number] = ManifestRow(cells, marks, resolver)
        return parsed[number]

    recordings: dict[int, Recording] = {}
    problems: list[tuple[int, str]] = []
    for group in group_rows([row for row in rows if row.known or row.covariates]):
        recording, group_problems = read_group(group, read_row, notes)
        problems += group_problems
        if recording:
            recordings[group[0].number] = recording
    for number, row in sorted(parsed.items()):
        problems += [(number, problem) for problem in row.problems]
        for written in () if allow_absent else row.absent:
            notes.add(
                f"Listed in {files.name(table.location)} but not found", f"{written} (row {number})"
            )
    unnamed = {row.number for row in rows if "recording" not in row.known}
    recordings = _with_distinct_names(recordings, unnamed)
    first_rows: dict[str, int] = {}
    for number, recording in recordings.items():
        if (first := first_rows.setdefault(recording.name, number)) != number:
            problem = (
                f"'{recording.name}' is also in row {first}. Remove one of the two, or give "
                "each its own name in the column 'recording'. If they are consecutive files of one "
                "session, number them in a column 'part'."
            )
            problems.append((number, problem))
    return recordings, problems


def _note_unused_timestamps(recordings: list[Recording], notes: Notes) -> None:
    """Note timestamp files beside videos whose rows give neither timestamps nor fps.

    Where a recorder logs frame times, the frame rate in the video's header is often wrong.
    """
    untimed: dict[str, dict[str, str]] = {}
    for source in (source for each in recordings for part in each.parts for source in part):
        if source.reader == "video" and not (source.timestamps or source.fps):
            name = files.name(source.path)
            untimed.setdefault(files.parent(source.path), {})[name] = files.stem(name)
    for folder, stems in untimed.items():
        # Remote folders are skipped: a request for each would cost too much for a hint.
        if files.is_url(folder) or not os.access(folder, os.R_OK) or not os.path.isdir(folder):
            continue
        logs = [name for name in os.listdir(folder) if _TIME_LOG.search(name)]
        for name, match in zip(
            logs, map(RecordingIndex(stems if logs else {}).match, logs), strict=True
        ):
            if match.owners and roles.role_by_name(match.extra) == "timestamps":
                message = "Not used as frame times, as the column 'timestamps' does not name them"
                notes.add(message, files.join(folder, name))


def _read_table(location: str, resolver: PathResolver, notes: Notes) -> Table:
    """Parse the manifest. A legacy code page is chosen by which one's file names exist."""
    content = read_content(location)
    if content.count(b"\n") > MAX_RECORDINGS + 100 and not content.startswith(b"PK"):
        raise UsageError(
            f"{location}: has more than the limit of {MAX_RECORDINGS:,} rows. Split the study."
        )
    table = parse_table(content, location, expected=COLUMNS)
    if table.code_page is None:
        return table

    def absent(table: Table) -> int:
        listed = [index for index, name in enumerate(table.names) if name in PATH_COLUMNS]
        unusual = [cell for index in listed for cell in table.text(index) if not cell.isascii()]
        return sum(not resolver.locate(cell)[1] for cell in unusual[:20])

    if absent(table):
        others = (parse_table(content, location, expected=COLUMNS, code_page=c) for c in CODE_PAGES)
        table = min([table, *others], key=absent)
    notes.add(
        f"Not Unicode, so read in the code page {table.code_page} (if letters look wrong, save it "
        "as CSV UTF-8)",
        location,
    )
    return table


def _texts(table: Table, column: int) -> list[str]:
    """A column's cells, normalised to NFC and without a spreadsheet's leading apostrophe."""
    return [
        cell if cell.isascii() and cell[:1] != "'" else _unescaped(cell)
        for cell in table.text(column)
    ]


def _unescaped(cell: str) -> str:
    return _FORMULA_GUARD.sub("", unicodedata.normalize("NFC", cell))


def _covariate(table: Table, column: int) -> list[str]:
    """A covariate's cells as written. In a numeric column, marks become points and gaps empty."""
    texts = _texts(table, column)
    distinct = [cell for cell in dict.fromkeys(texts) if not cell_text.is_missing(cell)]
    mark = cell_text.decimal_mark(distinct, table.decimal_mark)
    plain = {}
    for cell in distinct:
        value = cell_text.parse_number(cell, mark) if mark else None
        if value is None:
            return texts
        as_written = re.fullmatch(r"[\deE+.-]+" if mark == "." else r"[\d+-]+", cell, re.ASCII)
        plain[cell] = cell if as_written else f"{value:.15g}"
    return [plain.get(cell, "") for cell in texts] if plain else texts


def _nothing_to_run(
    recordings: list[Recording], known: dict[str, list[str]], resolver: PathResolver
) -> list[str]:
    """A problem if none of the recordings exists."""
    if any(files.exists(recording.sources[0].path) for recording in recordings):
        return []
    written = next(cell for name in ("video", "traces") for cell in known.get(name, []) if cell)
    where = f"was looked for at {resolver.locate(written)[0]}"
    if is_from_windows_root(written):
        where = "starts at a Windows drive"
    return [
        f"none of its recordings exists: '{written}' {where}. Write paths relative to the "
        "manifest's folder."
    ]


def _with_distinct_names(
    recordings: dict[int, Recording], unnamed: Collection[int]
) -> dict[int, Recording]:
    """The recordings by row number, with duplicate default names made distinct.

    `talk.mp4` becomes `talk.mp4@left` or `talk.mp4@0-60s`. Only the rows in `unnamed` are renamed.
    """
    counts = Counter(recording.name for recording in recordings.values())
    return {
        row: recording.model_copy(update={"name": _qualified_name(recording)})
        if row in unnamed and counts[recording.name] > 1
        else recording
        for row, recording in recordings.items()
    }


def _qualified_name(recording: Recording) -> str:
    """The recording's name followed by its follow, its skin box and its stretch, where given."""
    source, stretch = recording.sources[0], None
    if recording.start_s is not None or recording.end_s is not None:
        end = "end" if recording.end_s is None else f"{recording.end_s:.10g}s"
        stretch = f"{recording.span_s[0]:.10g}-{end}"
    parts = (targets.format_target(source.follow), targets.format_target(source.skin_box), stretch)
    return "@".join([recording.name, *filter(None, parts)])
