"""Pictures of the measured face. This is the only part of the report that reads pixels."""

import numpy as np

from pulsemill.previews.writing import encode_contact_sheet
from rppg.traces import Traces
from schemas.errors import InputError
from schemas.recording import BASE_SCHEME, Recording
from transforms.inputs.video.annotated_frames import MeasuredVideo
from transforms.inputs.video.plan import VideoPlan


def face_picture(recording: Recording, traces: Traces) -> bytes:
    """A JPEG of frames with the measured skin outlined. Raises InputError if there can be none."""
    source = recording.sources[0]
    if not recording.face_may_be_shown:
        raise InputError("No face is shown: the dataset's terms do not allow it for this person.")
    if source.reader == "traces":
        raise InputError("No face is shown: this recording is a file of traces.")
    traces = traces.cut(slice(*np.searchsorted(traces.time_s, recording.span_s)))
    plan = VideoPlan.of([source], [BASE_SCHEME])
    if not len(traces.time_s) or traces.time_s[0] > plan.footage.time_s[-1]:
        raise InputError(f"No face is shown: {source.path} no longer has the frames measured.")
    return encode_contact_sheet(MeasuredVideo(plan, [traces]), ".jpg")
