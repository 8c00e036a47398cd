"""File names in failure reasons.

A failure is remembered by content, so it may outlive a move or apply to a copy as well. Its reason
is therefore stored with roles in place of paths, and the paths are filled in for each recording.
"""

import re

from schemas.recording import Recording
from transforms.storage import files


def shown_path(location: str, root: str) -> str:
    """Relative to the input's folder, so that moving that folder changes no table."""
    return location.removeprefix(root.rstrip("/") + "/")


def without_paths(reason: str, recording: Recording) -> str:
    roles = {location: role for role, location in reversed(_files_by_role(recording).items())}
    names = {files.name(location): role for location, role in reversed(roles.items())}
    roles |= {name: role for name, role in names.items() if "." in name}
    alternatives = "|".join(map(re.escape, sorted(roles, key=len, reverse=True)))
    return re.sub(rf"(?<![\w/.-])({alternatives})(?!\w)", lambda found: roles[found[0]], reason)


def with_paths(reason: str, recording: Recording, root: str, *, about_reference: bool) -> str:
    locations = _files_by_role(recording)
    if not any(role in reason for role in locations):
        subject = "<reference>" if about_reference and recording.reference else "<source1>"
        reason = f"{subject}: {reason}"
    return re.sub("|".join(locations), lambda role: shown_path(locations[role[0]], root), reason)


def _files_by_role(recording: Recording) -> dict[str, str]:
    locations = {}
    for number, source in enumerate(recording.sources, start=1):
        locations[f"<source{number}>"] = source.path
        if source.timestamps:
            locations[f"<timestamps{number}>"] = source.timestamps
    if recording.reference:
        locations["<reference>"] = recording.reference.path
    if recording.events:
        locations["<events>"] = recording.events.path
    return locations
