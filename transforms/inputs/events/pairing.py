"""Pairing the events files of a folder with its recordings, by name."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations

from schemas.errors import InputError
from schemas.recording import EventsOwner, EventsSource, Recording
from transforms.inputs.events.columns import Ownership, read_events_table
from transforms.inputs.listing import roles
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.storage import files

_TABLE_SUFFIXES = roles.TEXT_SUFFIXES | {".xlsx"}
_EVENT_WORDS = {"events", "phases"}
# These say what kind of file it is, not whose.
_GENERIC_WORDS = _EVENT_WORDS | {"video", "vid", "traces"}
_BIDS_ENTITY = re.compile(r"(?:sub|ses|task|acq|run)-[A-Za-z0-9+]+")
# Files of many recordings that a run reads ahead to check their names. More would slow a rerun.
_MOST_CHECKED = 10

_Key = tuple[str, ...]


def is_events_file(name: str) -> bool:
    words = roles.words(files.stem(name)) if files.suffix(name) in _TABLE_SUFFIXES else ()
    return not _EVENT_WORDS.isdisjoint(words[:1] + words[-1:])


def with_events(recordings: list[Recording], root: Folder, notes: Notes) -> list[Recording]:
    """Each recording gets the file in the nearest folder whose name fits it most closely."""
    found = _events_files(root)
    if not found:
        return recordings
    paired = []
    for recording in recordings:
        path = recording.sources[0].path
        fitting = next(filter(None, map(found.get, _places(path, root))), [])
        if len(fitting) == 1:
            events = EventsSource(path=fitting[0], paired_by_name=True)
            recording = recording.model_copy(update={"events": events})
        paired.append(recording)
    note_unused(paired, root, notes, "as the name fits no recording, or another file fits as well")
    return paired


def note_unused(recordings: list[Recording], root: Folder, notes: Notes, why: str) -> None:
    used = {recording.events.path for recording in recordings if recording.events}
    for location in (each for fitting in _events_files(root).values() for each in fitting):
        if location not in used:
            notes.add(f"Not used as events, {why}", location.removeprefix(root.path("")))


def note_unclaimed_rows(recordings: Sequence[Recording], notes: Notes) -> None:
    """A mistyped name in the study's file would otherwise cost a phase unnoticed."""
    users: dict[str, list[Recording]] = {}
    for recording in recordings:
        if recording.events and files.suffix(recording.events.path) in _TABLE_SUFFIXES:
            users.setdefault(recording.events.path, []).append(recording)
    shared = [location for location, own in users.items() if len(own) > 1 or len(users) == 1]
    for location in shared if len(shared) <= _MOST_CHECKED else ():
        try:
            ownership = Ownership(read_events_table(location))
        except InputError:
            continue  # Each of its recordings will say so.
        for name in ownership.unclaimed(map(EventsOwner.of, users[location])):
            notes.add(f"In {files.name(location)}, but no recording or subject of the study", name)


def _events_files(root: Folder) -> dict[tuple[str, _Key], list[str]]:
    found: dict[tuple[str, _Key], list[str]] = {}
    for folder in root.walk():
        for name in filter(is_events_file, folder.files):
            key = _entities(name) or _words(files.stem(name))
            found.setdefault((folder.location.rstrip("/"), key), []).append(folder.path(name))
    return found


def _places(path: str, root: Folder) -> Iterator[tuple[str, _Key]]:
    """Where a recording's events may be, best first. BIDS lets a file leave out entities."""
    name, entities = files.name(path), _entities(files.name(path))
    keys = [_words(files.stem(name)), _words(name)]
    keys += [key for size in range(len(entities), -1, -1) for key in combinations(entities, size)]
    folder, top = path, root.location.rstrip("/")
    while len(folder) >= len(top) and "/" in folder:
        yield from ((folder, key) for key in keys)
        folder = folder.rpartition("/")[0]


def _entities(name: str) -> _Key:
    return tuple(sorted(filter(_BIDS_ENTITY.fullmatch, files.stem(name).split("_"))))[:5]


def _words(stem: str) -> _Key:
    return tuple(word for word in roles.words(stem) if word not in _GENERIC_WORDS)
