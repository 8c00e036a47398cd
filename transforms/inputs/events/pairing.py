"""Pairing the events files of a folder with its recordings, by name."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations

from schemas.errors import InputError
from schemas.events import EventsLayout
from schemas.recording import EventsOwner, EventsSource, Recording
from transforms.inputs.events.annotations import ANNOTATION_SUFFIXES
from transforms.inputs.events.events_file import ownership_in
from transforms.inputs.events.ownership import Ownership
from transforms.inputs.listing import roles
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.storage import files

_TABLE_SUFFIXES = roles.TEXT_SUFFIXES | {".xlsx"}
_EVENT_WORDS = {"events", "phases"}
# Words that say what kind of file it is, not whose.
_GENERIC_WORDS = _EVENT_WORDS | {"markers", "video", "vid", "traces"}
# "sub-01" or "task-rest".
_BIDS_ENTITY = re.compile(r"(?:sub|ses|task|acq|run)-[A-Za-z0-9+]+")
# The most shared files that a run reads in advance to check their names. More would slow a rerun.
_MOST_CHECKED = 10

_Key = tuple[str, ...]


def is_events_file(name: str) -> bool:
    """Whether a file in a folder of recordings is an event log, going by its name."""
    return files.suffix(name) in ANNOTATION_SUFFIXES or _is_named(name, _EVENT_WORDS | {"markers"})


def _is_named(name: str, telling_words: set[str]) -> bool:
    """Whether the file is a table whose name begins or ends with one of these words."""
    words = roles.words(files.stem(name)) if files.suffix(name) in _TABLE_SUFFIXES else ()
    return not telling_words.isdisjoint(words[:1] + words[-1:])


def names_recording(recording: Recording) -> bool:
    """Whether the recording's events are its own by name, and not its session's or subject's."""
    if (events := recording.events) is None:
        return False
    video = files.name(recording.sources[0].path)
    if _words(files.stem(events.path)) in (_words(files.stem(video)), _words(video)):
        return True
    ownership = _ownership(events)
    return ownership is not None and ownership.is_named_in_every_row(EventsOwner.of(recording))


def _ownership(events: EventsSource) -> Ownership | None:
    """Whose the file's rows are. None if it is no table, or unreadable, which scoring reports."""
    if files.suffix(events.path) not in _TABLE_SUFFIXES:
        return None
    try:
        return ownership_in(events.path, events.layout or EventsLayout())
    except InputError:
        return None


def with_events(recordings: list[Recording], root: Folder, notes: Notes) -> list[Recording]:
    """Each recording gets the file in the nearest folder whose name fits it most closely."""
    found = _events_files(root)
    if not found:
        return recordings
    paired = []
    for recording in recordings:
        path = recording.sources[0].path
        fitting = next(filter(None, map(found.get, _places(path, root))), [])
        # A table that is called "events" is preferred to the annotation file that it came from.
        fitting = [
            candidate for candidate in fitting if _is_named(candidate, _EVENT_WORDS)
        ] or fitting
        if len(fitting) == 1:
            events = EventsSource(path=fitting[0], paired_by_name=True)
            recording = recording.model_copy(update={"events": events})
        paired.append(recording)
    note_unused(paired, root, notes, "as the name fits no recording, or another file fits as well")
    return paired


def note_unused(recordings: list[Recording], root: Folder, notes: Notes, why: str) -> None:
    """Note each events file in the folder that no recording uses, giving `why`."""
    used = {recording.events.path for recording in recordings if recording.events}
    for location in (each for fitting in _events_files(root).values() for each in fitting):
        if location not in used:
            notes.add(f"Not used as events, {why}", location.removeprefix(root.path("")))


def note_unclaimed_rows(recordings: Sequence[Recording], notes: Notes) -> None:
    """Note the names in a shared events file that fit no recording, as they may be mistyped."""
    users: dict[EventsSource, list[Recording]] = {}
    for recording in recordings:
        if recording.events:
            # Whose a row is does not depend on each recording's own offset.
            layout = recording.events.layout
            layout = layout and layout.model_copy(update={"offset_s": None})
            shared = EventsSource(path=recording.events.path, layout=layout)
            users.setdefault(shared, []).append(recording)
    sources = [source for source, sharing in users.items() if len(sharing) > 1 or len(users) == 1]
    for source in sources if len(sources) <= _MOST_CHECKED else ():
        ownership = _ownership(source)
        for name in ownership.unclaimed(map(EventsOwner.of, users[source])) if ownership else ():
            notes.add(
                f"In {files.name(source.path)}, but no recording or subject of the study", name
            )


def _events_files(root: Folder) -> dict[tuple[str, _Key], list[str]]:
    """The events files under `root`, by their folder and the words that say whose they are."""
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
    """The BIDS entities in a file's name, sorted."""
    return tuple(sorted(filter(_BIDS_ENTITY.fullmatch, files.stem(name).split("_"))))[:5]


def _words(stem: str) -> _Key:
    """The words of a name that say whose file it is."""
    return tuple(word for word in roles.words(stem) if word not in _GENERIC_WORDS)
