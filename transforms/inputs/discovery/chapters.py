"""Recognising the chapters into which a camera splits one long session.

Some cameras number the chapters in the file names. Others name every file like a new clip, and only
the files' headers show that one continues another.
"""

import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

from schemas.errors import InputError
from schemas.recording import VIDEO_SUFFIXES, LaterPart, Recording
from transforms.inputs.events.pairing import names_recording
from transforms.inputs.listing.notes import Notes
from transforms.inputs.parts import CREATION_TOLERANCE_S
from transforms.storage import files

# Names that number the chapters, each with the number of a session's first chapter if that is
# fixed. The groups other than `chapter` identify the session.
_CHAPTER_NAMES = [
    # GoPro since the HERO6: GX010042.MP4, GX020042.MP4.
    (re.compile(r"(?i)(.*[-_ ])?G([HX])(?P<chapter>\d\d)(\d{4})([-_ ].*)?\.mp4"), 1),
    # Earlier GoPros: GOPR0042.MP4, GP010042.MP4.
    (re.compile(r"(?i)(.*[-_ ])?(?:GOPR|GP(?P<chapter>\d\d))(\d{4})([-_ ].*)?\.mp4"), 0),
    # DJI Osmo Action: DJI_0042_001.MP4, DJI_0042_002.MP4.
    (re.compile(r"(?i)(DJI_\d{4})(?:_(?P<chapter>\d{3}))?(\.\w+)"), 1),
    # Phones and Insta360 repeat the session's start: VID_20240131_093000_00_002.mp4.
    (re.compile(r"(?i)((?:VID_)?\d{8}_\d{6}(?:_\d\d)?)(?:_(?P<chapter>\d{3}))?(\.\w+)"), None),
]
# Names that count clips and chapters alike. The groups identify the camera's series.
_CLIP_NAMES = [
    # AVCHD camcorders: 00000.MTS, 00001.MTS.
    re.compile(r"(?i)\d{5}(\.m2?ts)"),
    # Canon, DJI, Nikon, Fujifilm, Sony and Panasonic: MVI_0042.MOV, C0042.MP4, P1000042.MP4.
    re.compile(r"(?i)(MVI_|DJI_|DSC[_FN]|MAH0|M2U0|C|P\d{3})\d{4}(\.\w+)"),
    # Newer DJI cameras: DJI_20240131093000_0042_D.MP4.
    re.compile(r"(?i)(DJI_)\d{14}_\d{4}(_\w\.\w+)"),
    # Android phones name each file by its start: VID_20240131_093000.mp4.
    re.compile(r"(?i)(VID_|PXL_|)\d{8}_\d{6}(?:\d{3})?(\.\w+)"),
]
# A date and time in a name, such as 20240131_093000.
_TIME_IN_NAME = re.compile(r"\d{8}_\d{6}")
# For a file shorter than this, creation times are too coarse to show that the next follows at once.
_SHORTEST_CHAPTER_S = 5.0
# A file's first timestamp may be of its sound, or of a frame in the middle of a group of pictures.
_STREAM_TOLERANCE_S = 1.0
_HEADER_THREADS = 8


class _Numbered(NamedTuple):
    """A file whose name numbers its chapter."""

    session: tuple[object, ...]
    chapter: int
    is_later: bool


def later_chapters(paths: Iterable[str], only: str | None = None) -> dict[str, str | None]:
    """Each video that continues a session, with the file just before it, or None if that is absent.

    With `only`, no headers are read but those needed to judge that file.
    """
    videos = sorted({path for path in paths if files.suffix(path) in VIDEO_SUFFIXES})
    later = _later_by_name(videos)
    series: dict[tuple[object, ...], list[str]] = {}
    for path in videos:
        for scheme, pattern in enumerate(_CLIP_NAMES):
            if match := pattern.fullmatch(files.name(path)):
                series.setdefault((files.parent(path), scheme, *match.groups()), []).append(path)
    pairs = [
        pair for clips in series.values() for pair in pairwise(clips) if only in (None, pair[1])
    ]
    with ThreadPoolExecutor(_HEADER_THREADS) as pool:
        continued = list(pool.map(lambda pair: _continues(*pair), pairs))
    return later | {
        path: before for (before, path), yes in zip(pairs, continued, strict=True) if yes
    }


def _later_by_name(videos: Iterable[str]) -> dict[str, str | None]:
    """As `later_chapters`, for the names that number their chapters."""
    sessions: dict[tuple[object, ...], list[tuple[_Numbered, str]]] = {}
    for path in videos:
        if numbered := _numbered(path):
            sessions.setdefault(numbered.session, []).append((numbered, path))
    later: dict[str, str | None] = {}
    for chapters in sessions.values():
        chapters.sort(key=lambda entry: entry[0].chapter)
        if chapters[0][0].is_later:
            later[chapters[0][1]] = None
        for (before, before_path), (numbered, path) in pairwise(chapters):
            later[path] = before_path if numbered.chapter == before.chapter + 1 else None
    return later


def _numbered(path: str) -> _Numbered | None:
    """The session and chapter number in a camera's file name. None for any other name."""
    for scheme, (pattern, first) in enumerate(_CHAPTER_NAMES):
        if match := pattern.fullmatch(files.name(path)):
            chapter_group = pattern.groupindex["chapter"]
            rest = [
                (text or "").lower()
                for at, text in enumerate(match.groups(), 1)
                if at != chapter_group
            ]
            chapter = int(match["chapter"] or 0)
            is_later = first is not None and chapter > first
            return _Numbered((files.parent(path), scheme, *rest), chapter, is_later)
    return None


def _continues(before: str, path: str) -> bool:
    """Whether the files' times show that `path` starts as `before` ends."""
    # Imported here, since discovery needs no decoder for any other kind of name.
    from transforms.inputs.video.readers.header import read_file_times

    try:
        one, other = read_file_times(before), read_file_times(path)
    except InputError:
        return False  # The run reports what is wrong with the file.
    clocks = [
        (one.stream_start_s, other.stream_start_s, _STREAM_TOLERANCE_S),
        (one.created_s, other.created_s, CREATION_TOLERANCE_S),
        (_time_in_name_s(before), _time_in_name_s(path), CREATION_TOLERANCE_S),
    ]
    return one.duration_s >= _SHORTEST_CHAPTER_S and any(
        abs(next_s - start_s - one.duration_s) <= tolerance_s
        for start_s, next_s, tolerance_s in clocks
        if start_s is not None and next_s is not None
    )


def _time_in_name_s(path: str) -> float | None:
    """The date and time in a file's name, in seconds from 1970. None if it has none."""
    match = _TIME_IN_NAME.search(files.name(path))
    try:
        time = datetime.strptime(match[0] if match else "", "%Y%m%d_%H%M%S")
    except ValueError:
        return None
    return time.replace(tzinfo=UTC).timestamp()


def kept_apart(
    recordings: list[Recording], later: dict[str, str | None], notes: Notes
) -> list[Recording]:
    """The recordings, with a note on each later chapter and without its session's events.

    A session's events count from its first chapter, and would mislabel any other.
    """
    kept = []
    for recording in recordings:
        if recording.sources[0].path in later:
            notes.add(
                "Later chapters of a camera's session, each run as a recording and a subject of "
                "its own (`pulsemill init` writes a manifest that joins them as parts)",
                recording.name,
            )
            if recording.events and not names_recording(recording):
                notes.add(
                    "Given no phases, as the session's events count from its first chapter",
                    recording.name,
                )
                recording = recording.model_copy(update={"events": None})
        kept.append(recording)
    return kept


def joined(recordings: list[Recording], later: dict[str, str | None]) -> list[Recording]:
    """The recordings, with each later chapter made a part of the one that it continues.

    A chapter with a reference or events of its own stays apart, since a recording has one of each.
    """
    by_path = {recording.sources[0].path: recording for recording in recordings}
    following = {
        before: path
        for path, before in later.items()
        if before in by_path and path in by_path
        if not (by_path[path].reference or names_recording(by_path[path]))
    }
    absorbed = set(following.values())
    whole = []
    for recording in recordings:
        if (path := recording.sources[0].path) not in absorbed:
            parts = []
            while path in following:
                path = following[path]
                parts.append(LaterPart(sources=by_path[path].sources))
            whole.append(recording.model_copy(update={"later_parts": tuple(parts)}))
    return whole


def note_shared_events(recordings: list[Recording], notes: Notes) -> None:
    """Note the later chapters that a manifest lists apart, but with an earlier chapter's events."""
    with_events = {each.sources[0].path: each for each in recordings if each.events}
    for path, before in _later_by_name(with_events).items():
        recording = with_events[path]
        is_shared = before is not None and with_events[before].events == recording.events
        if is_shared and not names_recording(recording):
            notes.add(
                "Later chapters of a camera's session, in which its events start again from 0 "
                "(give the rows one `recording`, and number them in a column `part`)",
                recording.name,
            )
