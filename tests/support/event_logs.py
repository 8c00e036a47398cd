"""Reading an event log as a run does, for a recording of subject s01."""

import math
import uuid
from typing import NamedTuple

import numpy as np

from rppg.reference import VideoClock
from schemas.events import EventsLayout
from schemas.recording import EventsOwner
from transforms.inputs.events.events_file import read_events, timeline_of

OWNER = EventsOwner(recording="s01", file_name="s01.mp4", subject="s01")


class Read(NamedTuple):
    phases: list
    warnings: str = ""
    exclusions: tuple = ()
    instants: tuple = ()


def read_log(path, content=None, owner=OWNER, duration_s=90, origin_s=None, **layout):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    clock = VideoClock(np.arange(duration_s * 10) / 10, origin_s)
    events, assumed = read_events(
        str(path), uuid.uuid4().hex, owner, clock, 0.0, EventsLayout(**layout)
    )
    timeline, faults = timeline_of(events, duration_s, (0, math.inf))
    phases = [
        (label, round(start_s, 3), round(end_s, 3)) for label, start_s, end_s in timeline.phases
    ]
    return Read(phases, " ".join(assumed + faults), timeline.exclusions, timeline.instants)
