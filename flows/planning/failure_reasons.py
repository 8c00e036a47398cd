"""File paths in the reasons of failures.

A failure is remembered under a hash of the input's content, so it still applies after the input
is moved or copied. Its reason is therefore stored with placeholders, such as `<reference>`, and
the paths are filled in for each recording.
"""

import re

from schemas.recording import Recording
from transforms.storage import files

# "<source1>" or "<timestamps2>"
_SOURCE_PLACEHOLDER = re.compile(r"<((?:source|timestamps)\d)>")


def shown_path(location: str, root: str) -> str:
    """`location` relative to the input's folder, so that moving that folder changes no table."""
    return location.removeprefix(root.rstrip("/") + "/")


def without_paths(reason: str, recording: Recording) -> str:
    """`reason` with each of the recording's paths and file names replaced by its placeholder."""
    # Reversed, so that a file with two uses gets the first of its placeholders.
    by_path = {path: mark for mark, path in reversed(_paths_by_placeholder(recording).items())}
    by_name = {files.name(path): mark for path, mark in reversed(by_path.items())}
    marks = by_path | {name: mark for name, mark in by_name.items() if "." in name}
    alternatives = "|".join(map(re.escape, sorted(marks, key=len, reverse=True)))
    # Matches whole names only: "a.mp4", but not the end of "data.mp4".
    return re.sub(rf"(?<![\w/.-])({alternatives})(?!\w)", lambda found: marks[found[0]], reason)


def with_paths(reason: str, recording: Recording, root: str, *, about_reference: bool) -> str:
    """`reason` with paths for its placeholders. One that names no file is prefixed with a path."""
    locations = _paths_by_placeholder(recording)
    if not any(mark in reason for mark in locations):
        subject = "<reference>" if about_reference and recording.reference else "<source1>"
        reason = f"{subject}: {reason}"
    return re.sub("|".join(locations), lambda mark: shown_path(locations[mark[0]], root), reason)


def about_part(reason: str, number: int) -> str:
    """A stored reason of one part, counted from 1, with the placeholders of its whole recording."""
    if not _SOURCE_PLACEHOLDER.search(reason):
        reason = f"<source1>: {reason}"
    return _SOURCE_PLACEHOLDER.sub(lambda found: f"<{found[1]}{_of_part(number)}>", reason)


def _of_part(number: int) -> str:
    return "" if number == 1 else f" of part {number}"


def _paths_by_placeholder(recording: Recording) -> dict[str, str]:
    """The path of each of the recording's files, by the placeholder that stands for it."""
    locations = {}
    for part, sources in enumerate(recording.parts, start=1):
        for number, source in enumerate(sources, start=1):
            locations[f"<source{number}{_of_part(part)}>"] = source.path
            if source.timestamps:
                locations[f"<timestamps{number}{_of_part(part)}>"] = source.timestamps
    if recording.reference:
        locations["<reference>"] = recording.reference.path
    if recording.events:
        locations["<events>"] = recording.events.path
    return locations
