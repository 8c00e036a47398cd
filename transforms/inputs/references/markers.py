"""The annotations and markers in a recorder's file, on the video's clock."""

from contextlib import ExitStack

from rppg.reference import VideoClock
from schemas.errors import InputError
from schemas.recording import ReferenceSource
from transforms.inputs.references.formats import RECORDERS
from transforms.inputs.references.formats.recorder import Marker, parse_errors_explained
from transforms.inputs.references.request import Request
from transforms.storage import files

__all__ = ["MARKER_SUFFIXES", "Marker", "read_markers"]

MARKER_SUFFIXES = frozenset(RECORDERS)


def read_markers(location: str, clock: VideoClock | None, offset_s: float = 0.0) -> list[Marker]:
    """In order of time, placed as the file's signals are with this offset.

    Without a video's clock, they count from the file's start.
    """
    if (recorder_type := RECORDERS.get(files.suffix(location))) is None:
        raise InputError(f"{location}: has no markers. Use an EDF, BDF, XDF or ACQ file.")
    with ExitStack() as resources:
        recorder = recorder_type(location, resources)
        with parse_errors_explained(location, recorder.format):
            markers = sorted(recorder.markers(), key=lambda marker: marker.onset_s)
        # A file of annotations alone has no length of its own.
        recorder.duration_s = max([recorder.duration_s, *(own.onset_s for own in markers)])
        request = Request(ReferenceSource(path=location, offset_s=offset_s), clock)
        shift_s = recorder.placement(request).start_s + offset_s
    return [marker._replace(onset_s=float(marker.onset_s + shift_s)) for marker in markers]
