"""The annotations and markers in a recorder's file, on the video's clock."""

from contextlib import ExitStack

from rppg.reference import VideoClock
from schemas.errors import InputError
from schemas.recording import ReferenceSource
from transforms.inputs.references.formats import RECORDERS
from transforms.inputs.references.formats.recorder import Marker, parse_errors_explained
from transforms.inputs.references.request import Request
from transforms.storage import files

__all__ = ["MARKER_SUFFIXES", "Marker", "read_marker_streams", "read_markers", "shifted"]

MARKER_SUFFIXES = frozenset(RECORDERS)


def read_markers(location: str, clock: VideoClock | None, offset_s: float = 0.0) -> list[Marker]:
    """The markers of all streams in order of time. See `read_marker_streams`."""
    streams = read_marker_streams(location, clock, offset_s).values()
    return shifted([marker for markers in streams for marker in markers], 0.0)


def read_marker_streams(
    location: str, clock: VideoClock | None, offset_s: float = 0.0
) -> dict[str, list[Marker]]:
    """Each stream's markers in order of time, placed as the file's signals are with this offset.

    Without a video's clock, they count from the file's start.
    """
    if (recorder_type := RECORDERS.get(files.suffix(location))) is None:
        raise InputError(f"{location}: has no markers. Use an EDF, BDF, XDF or ACQ file.")
    with ExitStack() as resources:
        recorder = recorder_type(location, resources)
        with parse_errors_explained(location, recorder.format):
            streams = recorder.markers()
        # A file of annotations alone has no length of its own.
        onsets_s = (marker.onset_s for markers in streams.values() for marker in markers)
        recorder.duration_s = max([recorder.duration_s, *onsets_s])
        request = Request(ReferenceSource(path=location, offset_s=offset_s), clock)
        shift_s = recorder.placement(request).start_s + offset_s
    return {name: shifted(markers, shift_s) for name, markers in streams.items()}


def shifted(markers: list[Marker], shift_s: float) -> list[Marker]:
    """The markers in order of time, each `shift_s` later."""
    moved = (marker._replace(onset_s=float(marker.onset_s + shift_s)) for marker in markers)
    return sorted(moved, key=lambda marker: marker.onset_s)
