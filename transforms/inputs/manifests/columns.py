"""Classifying a manifest's columns as Pulsemill's own, covariates or misspellings."""

import difflib
import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from schemas.errors import InputError, UsageError
from schemas.events import EventsLayout
from schemas.tables import BEFORE_COVARIATES
from transforms.inputs.listing.notes import Notes
from transforms.inputs.manifests import targets
from transforms.inputs.manifests.rows import PathResolver
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.table import Table

_SIGNAL_COLUMNS = ("video", "traces", "reference", "timestamps", "video2", "traces2", "timestamps2")
PATH_COLUMNS = (*_SIGNAL_COLUMNS, "events_file")
_EVENTS_LAYOUT_COLUMNS = tuple(f"events_{name}" for name in EventsLayout.model_fields)
COLUMNS = (
    *("recording", "part", "part_start_s", "subject", "dataset", *_SIGNAL_COLUMNS, "fps", "fps2"),
    *("wavelength_nm", "wavelength2_nm", "bayer", "bayer2", "strobed", "strobed2"),
    *("reference_format", "reference_kind", "reference_column", "reference_hz"),
    *("reference_offset_s", "face_may_be_shown"),
    *("events_file", *_EVENTS_LAYOUT_COLUMNS, "start_s", "end_s", "follow", "skin_box"),
    *("video_track", "video_track2"),
)

# Ends in an extension, such as .csv.
_FILE_NAME = re.compile(r"\.(?:[A-Za-z]\w{1,3}|(?i:TextGrid))$")
# A unit of time, such as ms, sec or minutes.
_TIME_UNIT = re.compile(r"(?i)[muµn]?s|(?:milli|micro|m)?sec(?:ond)?s?|min(?:ute)?s?")
# Earlier releases treated these names as covariates. Each is therefore recognised only under its
# exact name (not `starts` or `end`), and only if `_is_meant` finds that its cells make sense.
_CELL_TESTS: dict[str, Callable[[str], bool]] = {
    "start_s": lambda cell: any(map(str.isdigit, cell)),
    "end_s": lambda cell: any(map(str.isdigit, cell)),
    "follow": targets.resembles_follow,
    "skin_box": targets.resembles_skin_box,
    "events_file": lambda cell: _FILE_NAME.search(cell.strip('"')) is not None,
    "part_start_s": lambda cell: any(map(str.isdigit, cell)),
    "events_offset_s": lambda cell: any(map(str.isdigit, cell)),
    "events_unit": lambda cell: _TIME_UNIT.fullmatch(cell) is not None,
    # These hold the headings of columns, and not times.
    **dict.fromkeys(
        ("events_start", "events_end", "events_duration"), lambda cell: any(map(str.isalpha, cell))
    ),
}
_TRACK_COLUMNS = {"video_track": "video", "video_track2": "video2"}
_EXACT = {*_CELL_TESTS, *_TRACK_COLUMNS, *_EVENTS_LAYOUT_COLUMNS, "part"}
# To judge `video_track`, the headers of this many videos are read at most.
_MOST_VIDEOS_OPENED = 20
_WITHOUT_UNDERSCORES = {
    column.replace("_", ""): column for column in COLUMNS if column not in _EXACT
}
# Results are joined to recordings, so a covariate cannot be called method either.
_RESERVED = {*BEFORE_COVARIATES.names, "method"}
_UNIT = re.compile(r"_(?:nm|hz|s|ms)$")
# Headings that probably mean one of the columns. They stay covariates, with a note.
_SYNONYMS = {
    "video": r"(?:video|file)?_?(?:path|file|name)s?|clip|movie",
    "fps": r"frame_?rate(?:_hz|_fps)?|frames_per_second|fs|(?:video|camera)_fps",
    "reference": r"(?:ref|gt|ground_?truth|ppg|bvp|ecg|reference)(?:_file|_path)?",
    "timestamps": r"(?:frame_?)?time_?(?:stamp)?s?(?:_file|_path)?",
    "reference_offset_s": r"(?:sync_|ref_)?(?:offset|delay|lag)(?:_m?s)?",
    "reference_hz": r"(?:ref|reference|ppg|ecg)_(?:fs|hz|rate_hz|sampl\w+_rate)|sampl\w+_rate",
    "subject": r"(?:subject|participant|patient|person)_?(?:id)?",
    "start_s": r"start(?:_?time)?(?:_s|_secs?|_seconds)?|onset(?:_s)?",
    "end_s": r"(?:end|stop)(?:_?time)?(?:_s|_secs?|_seconds)?",
    "events_file": r"(?:events?|phases?|markers?)(?:_?files?|_path)?",
}


class Columns(NamedTuple):
    """The index of each known column and of each covariate, by name, and errors in the header."""

    known: dict[str, int]
    covariates: dict[str, int]
    problems: list[str]


def sort_columns(table: Table, resolver: PathResolver, notes: Notes) -> Columns:
    """Classify every column of a manifest."""
    columns = Columns({}, {}, [])
    for index, heading in enumerate(table.header):
        if not heading and not any(table.text(index)):
            continue
        name = cell_text.plain_name(heading) or f"column_{index + 1}"
        known = _known(name) or (None if _UNIT.search(name) else _known(table.names[index]))
        known = known or ("fps" if table.names[index] == "fps" else None)
        if name in _EXACT and _is_meant(table, index, name, resolver):
            known = name
        if not known and name in _RESERVED:
            notes.add("Covariates renamed, as the results use their names", f"manifest_{name}")
            name = f"manifest_{name}"
        chosen = columns.known if known else columns.covariates
        if (earlier := chosen.setdefault(known or name, index)) != index:
            columns.problems.append(
                f"columns {earlier + 1} and {index + 1} are both called '{known or name}'. "
                "Rename or remove one."
            )
    for name, index in columns.covariates.items():
        _check_covariate(table, name, index, columns, notes)
    if not columns.known.keys() & {"video", "traces"}:
        found = ", ".join(filter(None, table.header)) or "no header"
        columns.problems.append(
            f"there is no column 'video' (or 'traces'); found: {found[:300]}. "
            "Head the column of file names 'video'."
        )
    return columns


def _known(name: str) -> str | None:
    return _WITHOUT_UNDERSCORES.get(name.replace("_", ""))


def _most_cells_fit(fits: Callable[[str], bool], cells: list[str]) -> bool:
    """Whether at least half of the distinct, non-missing cells pass the test."""
    distinct = [cell for cell in set(cells) if not cell_text.is_missing(cell)]
    return 2 * sum(map(fits, distinct)) >= len(distinct)


def _is_meant(table: Table, index: int, name: str, resolver: PathResolver) -> bool:
    """Whether the column `name`, one of `_EXACT`, is Pulsemill's own and not a covariate."""
    if name in ("part", "part_start_s"):
        names = [cell for cell in _cells(table, "recording") if cell]
        if len(set(names)) == len(names):
            return False
    if name in _EVENTS_LAYOUT_COLUMNS and not any(
        map(_CELL_TESTS["events_file"], _cells(table, "events_file"))
    ):
        return False
    cells = table.text(index)
    if name == "follow" and all(map(_is_follow_beside_all, set(cells))):
        return True
    if name in _TRACK_COLUMNS:
        return _names_tracks(_cells(table, _TRACK_COLUMNS[name]), cells, resolver)
    return name not in _CELL_TESTS or _most_cells_fit(_CELL_TESTS[name], cells)


def _is_follow_beside_all(cell: str) -> bool:
    """Whether a cell suits `follow`. "all" is a common word, so every cell beside it must."""
    is_blank = cell_text.is_missing(cell) and cell.lower() != "none"
    return is_blank or cell.lower() == "all" or targets.resembles_follow(cell)


def _cells(table: Table, column: str) -> list[str]:
    """The cells of the column with this name, or none if the manifest lacks it."""
    for index, heading in enumerate(table.header):
        name = cell_text.plain_name(heading)
        if column in (name, _known(name)):
            return table.text(index)
    return []


def _names_tracks(videos: list[str], cells: list[str], resolver: PathResolver) -> bool:
    """Whether these cells choose among their videos' tracks.

    Any text could be a title, so the videos decide: one must have several tracks, and a cell that
    is a number or resembles a title. If no video can be read, only the cells are judged.
    """
    rows = [
        row for row in zip(videos, cells, strict=False) if not any(map(cell_text.is_missing, row))
    ]
    if not rows:
        return not any(cells)
    # Imported here, since no other column needs a decoder.
    from transforms.inputs.video.readers.header import list_tracks

    # Rows with distinct cells come first.
    examples = dict.fromkeys([*{cell: (video, cell) for video, cell in rows}.values(), *rows])
    fits = []
    for video, cell in list(examples)[:_MOST_VIDEOS_OPENED]:
        with suppress(InputError, UsageError):
            titles = [
                track.title or "" for track in list_tracks(resolver.locate(video.strip('"'))[0])
            ]
            fits.append(len(titles) > 1 and targets.resembles_video_track(cell, titles))
    return any(fits) if fits else _most_cells_fit(targets.resembles_video_track, cells)


def _check_covariate(table: Table, name: str, index: int, columns: Columns, notes: Notes) -> None:
    """Add a problem if a covariate's name is a misspelt column, or a note if it resembles one."""
    heading = table.header[index]
    if name in _EXACT:
        if why := _why_covariate(table, name):
            notes.add(f"Kept as a covariate, as {why}", f"column '{heading}'")
        return
    holds_files = any(map(_FILE_NAME.search, table.text(index)[:100]))
    absent = [
        column
        for column in COLUMNS
        if column not in columns.known and (holds_files or column not in PATH_COLUMNS)
        if column not in _EVENTS_LAYOUT_COLUMNS or "events_file" in columns.known
        if column != "part"
    ]
    if holds_files and "traces" in columns.known:
        absent = [column for column in absent if column != "video"]
    misspelt = [column for column in absent if _is_misspelling(name, column)]
    if meant := next((column for column in misspelt if column not in _EXACT), None):
        columns.problems.append(
            f"column '{heading}' is unknown. Did you mean '{meant}'{_meaning(meant)}? If it is a "
            "covariate, give it a name less like that."
        )
    elif alike := (
        [column for column in absent if re.fullmatch(_SYNONYMS.get(column, "$."), name)]
        or misspelt
        or difflib.get_close_matches(name, absent, n=1, cutoff=0.88)
        or [
            column for column in COLUMNS if column in PATH_COLUMNS and _is_misspelling(name, column)
        ]
    ):
        notes.add(
            f"Kept as a covariate; rename it if you meant '{alike[0]}'{_meaning(alike[0])}",
            f"column '{heading}'",
        )


def _why_covariate(table: Table, name: str) -> str | None:
    """Why the column `name`, one of `_EXACT`, was not taken as Pulsemill's; None if it is plain."""
    names = ["".join(cell.casefold().split()) for cell in _cells(table, "recording")]
    if name == "part":
        # It is a common covariate, and a likely mistake only beside blank or nearly equal names.
        is_suspect = any(names) and (not all(names) or len(set(names)) < len(names))
        return "no two rows have exactly the same `recording`" if is_suspect else None
    if name in _TRACK_COLUMNS:
        return "no listed video has tracks that it could choose among"
    if name in _EVENTS_LAYOUT_COLUMNS and not any(_cells(table, "events_file")):
        return "no row has an events_file"
    return f"its values are not those that '{name}' takes"


def _meaning(column: str) -> str:
    """A reminder of what a column holds, where renaming another to it could bring a wrong unit."""
    if column.startswith("fps"):
        return " (the video's frames per second)"
    return " (in seconds)" if column.endswith("_s") else ""


def _is_misspelling(name: str, column: str) -> bool:
    """Whether `name` is `column` with one typing error, or without its unit."""
    unit_matters = column.endswith(("_nm", "_s"))
    if unit_matters and _UNIT.sub("", name) == _UNIT.sub("", column):
        return True
    if name[0] != column[0] or name == "reference_hr" or name[-1].isdigit() != column[-1].isdigit():
        return False
    if len(column) < 5:
        return sorted(name) == sorted(column)
    edits = difflib.SequenceMatcher(None, name, column).get_opcodes()
    changed = sum(max(b - a, d - c) for kind, a, b, c, d in edits if kind != "equal")
    return changed == 1 or (changed == 2 and sorted(name) == sorted(column))
