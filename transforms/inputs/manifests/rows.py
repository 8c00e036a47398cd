"""Converting one row of a manifest to a recording, and finding the files that it names."""

import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any, get_args

from schemas.errors import UsageError, suggest
from schemas.events import EventsLayout, TimeUnit
from schemas.recording import (
    DEFAULT_DATASET,
    VIDEO_SUFFIXES,
    EventsSource,
    Recording,
    ReferenceKind,
    ReferenceSource,
    Source,
)
from transforms.inputs import datasets
from transforms.inputs.listing import roles
from transforms.inputs.manifests import targets
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.arrays import holds_frames
from transforms.inputs.parsing.cell_text import parse_flag
from transforms.storage import files

_WINDOWS_ROOT = re.compile(r"[A-Za-z]:[\\/]|\\\\")


class PathResolver:
    """Resolves a manifest's paths, which may have been written on another system.

    Windows and macOS ignore letter case and Unicode normalisation. If a path does not exist as
    written, these are ignored here too.
    """

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self._listings: dict[str, dict[str, list[str]]] = {}

    def locate(self, written: str) -> tuple[str, bool]:
        """The absolute location, and False if known to be missing. ASCII URLs are unchecked."""
        if "\\" in written and not files.is_url(self.folder):
            literal = files.absolute(written, self.folder)
            if os.path.lexists(literal):
                return literal, True
        location = files.absolute(written.replace("\\", "/"), self.folder)
        if files.is_url(location):
            if location.isascii() or files.exists(location):
                return location, True
        elif os.path.exists(location):
            return location, True
        similar = self._find_ignoring_case(location)
        return similar or location, similar is not None

    def name(self, location: str, written: str) -> str:
        """A recording's default name: its path from the manifest's folder, or else as written."""
        inside = location.removeprefix(self.folder.rstrip("/") + "/")
        name = written.replace("\\", "/").rstrip("/") if inside == location else inside
        return unicodedata.normalize("NFC", name)

    def _find_ignoring_case(self, location: str) -> str | None:
        """The one existing path that differs only in case or normalisation, or None."""
        parent = files.parent(location)
        if parent == location or parent.endswith(":"):
            return None
        if parent not in self._listings:
            listing = self._listings.setdefault(parent, {})
            real = parent if files.is_folder(parent) else self._find_ignoring_case(parent)
            for path in _list_folder(real) if real else []:
                listing.setdefault(_folded(files.name(path)), []).append(path)
        alike = self._listings[parent].get(_folded(files.name(location)), [])
        return alike[0] if len(alike) == 1 and files.exists(alike[0]) else None


def is_from_windows_root(written: str) -> bool:
    """Whether a path starts with a Windows drive letter or a network share."""
    return _WINDOWS_ROOT.match(written) is not None


def _list_folder(folder: str) -> list[str]:
    """The paths of all that a folder holds; none if it cannot be listed."""
    try:
        folders, plain = files.list_folder(folder)
    except (PermissionError, NotADirectoryError):
        return []
    return folders + [file.location for file in plain]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


MAX_PATH_CHARACTERS = 4096

_BAYER = get_args(Source.model_fields["bayer"].annotation)


class ManifestRow:
    """One row's non-empty cells by column, with the problems and missing files found in them.

    `marks` gives the decimal mark of each column in `NUMBERS`.
    """

    NUMBERS = frozenset(
        {"fps", "fps2", "wavelength_nm", "wavelength2_nm", "reference_hz", "reference_offset_s"}
        | {"start_s", "end_s", "part_start_s", "events_offset_s"}
    )

    def __init__(
        self, own: dict[str, str], marks: dict[str, str | None], resolver: PathResolver
    ) -> None:
        self.cells = own
        self.problems: list[str] = []
        self.absent: list[str] = []
        self._marks = marks
        self._resolver = resolver

    def recording(self, covariates: dict[str, str]) -> Recording | None:
        """The row's recording, or None if it names no file. Errors are added to `problems`."""
        sources = self.sources()
        reference = self._reference()
        shown = self._flag("face_may_be_shown")
        events = self._events()
        start_s, end_s = self._stretch_s()
        if not sources:
            return None
        first = sources[0]
        if reference and first.follow == "all":
            self.problems.append(
                "a reference is of one person, and follow is 'all'. Give each person a row, with "
                "follow as left, right or x,y."
            )
        written = self.cells.get("video") or self.cells["traces"]
        return Recording(
            name=self.cells.get("recording") or self._resolver.name(first.path, written),
            sources=sources,
            subject=self.cells.get("subject"),
            dataset=self.cells.get("dataset", DEFAULT_DATASET),
            reference=reference,
            covariates=covariates,
            face_may_be_shown=datasets.face_may_be_shown(first.path) if shown is None else shown,
            start_s=start_s,
            end_s=end_s,
            events=events,
        )

    def sources(self) -> tuple[Source, ...]:
        """The row's one or two bands; none, and a problem, if it names no file."""
        first, second = self._source(""), self._source("2")
        if first is None:
            if not self.problems:
                self.problems.append("names no video or traces. Fill it in or remove the row.")
            return ()
        if second and (first.reader == "traces") != (second.reader == "traces"):
            self.problems.append("one band is a video and the other traces. Give two of a kind.")
        return (first, second) if second else (first,)

    def part_start_s(self) -> float | None:
        return self._time_s("part_start_s")

    def _events(self) -> EventsSource | None:
        """The row's events file, with the layout that its `events_` columns state."""
        path = self._path("events_file")
        headings = ("start", "end", "duration", "name")
        layout: dict[str, Any] = {name: self.cells.get(f"events_{name}") for name in headings}
        layout["unit"] = self._choice("events_unit", get_args(TimeUnit))
        layout["offset_s"] = self._number("events_offset_s", -math.inf, math.inf)
        if path is None:
            return None
        is_stated = any(value is not None for value in layout.values())
        return EventsSource(path=path, layout=EventsLayout(**layout) if is_stated else None)

    def _source(self, band: str) -> Source | None:
        """The first band's source if `band` is "", or the second's if it is "2"."""
        video, traces = self._path(f"video{band}"), self._path(f"traces{band}")
        if band and not (video or traces):
            return None
        fields: dict[str, Any] = {
            "timestamps": self._path(f"timestamps{band}"),
            "fps": self._number(f"fps{band}" if f"fps{band}" in self.cells else "fps", 1, 2000),
            "wavelength_nm": self._number(f"wavelength{band}_nm", 200, 20_000),
            "bayer": self._choice(f"bayer{band}", _BAYER) or "auto",
            "strobed": self._flag(f"strobed{band}") or False,
            "follow": self._target("follow", targets.parse_follow) or "largest",
            "skin_box": self._target("skin_box", targets.parse_skin_box),
            "video_track": self._target(f"video_track{band}", targets.parse_video_track),
        }
        if not band and (problem := targets.conflict(fields, is_video=not traces)):
            self.problems.append(problem)
        if video and traces:
            self.problems.append(f"has both video{band} and traces{band}. Keep one of them.")
        if video:
            return Source(path=video, reader=_reader(video), **fields)
        return Source(path=traces, reader="traces", **fields) if traces else None

    def _reference(self) -> ReferenceSource | None:
        """The row's reference, with the settings that its `reference_` columns state."""
        path = self._path("reference")
        fields: dict[str, Any] = {
            "kind": self._choice("reference_kind", get_args(ReferenceKind)),
            "column": self.cells.get("reference_column"),
            "rate_hz": self._number("reference_hz", 0.001, 100_000),
        }
        named = self._choice("reference_format", ["auto", *datasets.NAMES])
        if self.cells.get("reference_offset_s", "").lower() == "auto":
            offset: dict[str, Any] = {"find_offset": True}
        else:
            offset = {"offset_s": self._number("reference_offset_s", -math.inf, math.inf) or 0.0}
        if path is None:
            return None
        known = None if any(fields.values()) else datasets.reference_format(path)
        return ReferenceSource(path=path, format=named or known or "auto", **offset, **fields)

    def _stretch_s(self) -> tuple[float | None, float | None]:
        """The row's `start_s` and `end_s`. An end before the start is noted as a problem."""
        start_s, end_s = self._time_s("start_s"), self._time_s("end_s")
        if end_s is None or end_s > (start_s or 0):
            return start_s, end_s
        self.problems.append(
            f"end_s '{self.cells['end_s']}' is not after the start. Give the time at which the "
            "stretch ends, not its length."
        )
        return start_s, None

    def _time_s(self, column: str) -> float | None:
        """A cell of seconds, mm:ss or h:mm:ss, in seconds."""
        if (written := self._cell(column)) is None:
            return None
        time_s = cell_text.parse_elapsed_s(written, self._marks[column] or ",")
        if time_s is not None and time_s >= 0:
            return time_s
        self.problems.append(
            f"{column} '{written}' is no time from the video's start. {cell_text.ELAPSED_EXAMPLES}"
        )
        return None

    def _target(self, column: str, parse: Callable[[str], Any]) -> Any:
        """The cell as `parse` reads it; None if it is empty or invalid."""
        written = self._cell(column)
        try:
            return written and parse(written)
        except UsageError as error:
            self._add_once(str(error))
            return None

    def _cell(self, column: str) -> str | None:
        """The cell, or None if it is missing. A spreadsheet's error, such as #REF!, is kept."""
        written = self.cells.get(column)
        is_empty = written is None or (cell_text.is_missing(written) and written[0] != "#")
        return None if is_empty else written

    def _add_once(self, problem: str) -> None:
        """Add a problem unless it is listed already, as happens when both bands read one cell."""
        if problem not in self.problems:
            self.problems.append(problem)

    def _path(self, column: str) -> str | None:
        """The cell as an absolute location. A file that does not exist is added to `absent`."""
        written = self.cells.get(column)
        if written is None or (column != "video" and cell_text.is_missing(written)):
            return None
        # Windows' "Copy as path" adds quotes.
        if len(written) > 2 and written[0] == written[-1] == '"':
            written = written[1:-1]
        if len(written) > MAX_PATH_CHARACTERS:
            self.problems.append(f"{column} is too long to be a path. Check the row's quotes.")
            return None
        try:
            location, exists = self._resolver.locate(written)
        except UsageError as error:
            self.problems.append(f"{column}: {error}")
            return None
        if not exists:
            self.absent.append(written)
        return location

    def _number(self, column: str, low: float, high: float) -> float | None:
        """A number or a fraction, such as 30000/1001, that must lie between `low` and `high`."""
        if (written := self._cell(column)) is None:
            return None
        top, slash, bottom = written.partition("/")
        value = cell_text.parse_number(top.strip(), self._marks[column] or ",")
        if slash and value is not None:
            value = value / int(bottom) if bottom.isdecimal() and int(bottom) else None
        if value is None or not math.isfinite(value):
            problem = (
                f"{column} '{written}' is not a number. Write only a number, in the column's unit."
            )
        elif not low <= value <= high:
            problem = f"{column} '{written}' is not between {low:g} and {high:g}. Correct it."
        else:
            return value
        self._add_once(problem)
        return None

    def _choice(self, column: str, choices: Iterable[str]) -> str | None:
        """The cell in lower case if it is one of `choices`. Any other is noted as a problem."""
        written = self.cells.get(column)
        if written is None or written.lower() in choices:
            return written and written.lower()
        self.problems.append(f"{column} '{written}' is unknown. {suggest(written, choices)}")
        return None

    def _flag(self, column: str) -> bool | None:
        """The cell as true or false. Any other value is noted as a problem."""
        written = self.cells.get(column)
        if written is not None and parse_flag(written) is None:
            self.problems.append(f"{column} '{written}' is neither true nor false. Correct it.")
        return None if written is None else parse_flag(written)


def _reader(path: str) -> Any:
    """The `Source.reader` for a path in the column `video`."""
    suffix = files.suffix(path)
    if suffix in VIDEO_SUFFIXES or holds_frames(path):
        return "video"
    if suffix in roles.TRACE_SUFFIXES:
        return datasets.video_reader(path) or "traces"
    is_frames = suffix == ".zip" or (files.is_url(path) and not suffix) or files.is_folder(path)
    return "frames" if is_frames else "video"
