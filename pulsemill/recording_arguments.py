"""From the arguments of a command or a function to the one `Recording` that they describe."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from schemas.errors import UsageError
from schemas.recording import EventsSource, Recording, ReferenceSource, Source
from transforms.inputs.discovery.search import discover
from transforms.inputs.manifests import targets
from transforms.inputs.parsing import cell_text
from transforms.storage import files
from transforms.storage.errors import storage_errors_explained

if TYPE_CHECKING:
    from transforms.inputs.memory_files import MemoryFiles

Location = str | os.PathLike[str]
Time = float | str  # seconds, or as typed: "1:30"
Target = str | Sequence[float]


def is_location(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def one_recording(
    source: Location | Recording,
    fps: float | None = None,
    timestamps: Location | None = None,
    video2: Location | None = None,
    start_s: Time | None = None,
    end_s: Time | None = None,
    follow: Target | None = None,
    skin_box: Target | None = None,
    video_track: int | str | None = None,
) -> Recording:
    """The recording at `source`, changed by each argument that is not None."""
    recording = source if isinstance(source, Recording) else _only_recording(source)
    if recording.later_parts and (timestamps or video2):
        raise UsageError(
            f"{recording.name} is in several parts. Give each part's timestamps and video2 in its "
            "row of the manifest."
        )
    if video2 is not None:
        bands = recording.sources[0], _only_recording(video2).sources[0]
        recording = recording.model_copy(update={"sources": bands})
    changes: dict[str, Any] = {} if fps is None else {"fps": fps, "timestamps": None}
    if follow is not None:
        changes["follow"] = targets.parse_follow(follow)
    if skin_box is not None:
        changes["skin_box"] = targets.parse_skin_box(skin_box)
    recording = recording.with_sources(**changes)
    # These describe the first band's file alone.
    of_first: dict[str, Any] = (
        {} if timestamps is None else {"timestamps": files.absolute(timestamps)}
    )
    if video_track is not None:
        of_first["video_track"] = targets.parse_video_track(video_track)
    first = Source.parse(recording.sources[0].model_dump() | of_first, "")
    if problem := targets.conflict(dict(first), is_video=first.reader != "traces"):
        raise UsageError(problem)
    sources = first, *recording.sources[1:]
    times = {"start_s": start_s, "end_s": end_s}
    span = {name: _seconds(name, time) for name, time in times.items() if time is not None}
    return Recording.parse({**dict(recording), "sources": sources, **span}, "")


def with_reference(
    recording: Recording, reference: Any, memory: "MemoryFiles", settings: Mapping[str, Any]
) -> Recording:
    """The recording with `reference`, a path or data, in place of any that it had.

    `settings` are fields of `ReferenceSource`, of which None means not given. They also apply to a
    reference that the recording already had.
    """
    fields = {name: value for name, value in settings.items() if value is not None}
    if fields.get("offset_s") == "auto":
        fields |= {"offset_s": 0.0, "find_offset": True}
    if reference is not None:
        fields["path"] = _location(reference, "reference", memory)
    elif recording.reference is not None:
        fields = recording.reference.model_dump() | fields
    elif fields:
        raise UsageError("A setting of the reference was given, but no reference. Give one.")
    else:
        return recording
    return recording.model_copy(update={"reference": ReferenceSource.parse(fields, "reference")})


def with_events(recording: Recording, events: Any, memory: "MemoryFiles") -> Recording:
    """The recording with `events`, a path or a table, in place of any that it had."""
    if events is None:
        return recording
    source = EventsSource(path=_location(events, "events", memory))
    return recording.model_copy(update={"events": source})


def _location(given: Any, role: str, memory: "MemoryFiles") -> str:
    return files.absolute(given) if is_location(given) else memory.add_table(role, given)


def _only_recording(source: Location) -> Recording:
    """The recording at a path. Raises `UsageError` if there are several."""
    with storage_errors_explained():
        recordings = discover(files.absolute(source))
    if len(recordings) != 1:
        raise UsageError(
            f"{source} holds {len(recordings)} recordings, and one is needed here. "
            "Name one of them, or use `pulsemill run`."
        )
    return recordings[0]


def _seconds(name: str, time: Time) -> float:
    """The argument `name` in seconds, from a number or from text such as "1:30"."""
    seconds = cell_text.parse_elapsed_s(time) if isinstance(time, str) else time
    if seconds is None:
        raise UsageError(f"{name} '{time}' is not a time. {cell_text.ELAPSED_EXAMPLES}")
    return seconds
