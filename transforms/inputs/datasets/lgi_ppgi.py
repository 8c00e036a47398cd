"""LGI-PPGI (Pilz et al., 2018)."""

from collections.abc import Iterator

import numpy as np

from rppg.reference import Reference, VideoClock
from schemas.errors import InputError
from schemas.recording import Recording, ReferenceSource, Source
from transforms.inputs.datasets.dataset import (
    Dataset,
    cross_checked,
    evenly_sampled,
    reference_at,
    video_in,
)
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.inputs.parsing.timestamps import read_timestamps, read_xml_field
from transforms.storage import files

PPG_HZ = 60

_VIDEO = "cv_camera_sensor_stream_handler"
_TIMER = "cv_camera_sensor_timer_stream_handler.xml"
_MAX_LATE_START_S = 2.0


def _find(folder: Folder, notes: Notes) -> Iterator[Recording]:
    """The recording of a folder named `<person>_<condition>`, timed by the camera's timer file."""
    reference, timer = folder.file("cms50_stream_handler.xml"), folder.file(_TIMER)
    if not (reference or timer or folder.file(f"{_VIDEO}.avi")):
        return
    subject, _, condition = folder.name.rpartition("_")
    video = video_in(folder, _VIDEO) or folder.path(f"{_VIDEO}.avi")
    yield Recording(
        name=folder.recording_name(),
        sources=(Source(path=video, timestamps=timer),),
        subject=subject or folder.name,
        dataset=DATASET.name,
        reference=reference_at(reference, DATASET.name),
        covariates={"condition": condition} if subject else {},
    )


def _read(source: ReferenceSource, clock: VideoClock) -> Reference:
    """The streams share no clock. As in pyVHR, they are taken to end together."""
    ppg = read_xml_field(source.path, "value2")
    timer = files.join(files.parent(source.path), _TIMER)
    # The timer file gives the end of the recording even if the video is truncated.
    end_s = (read_timestamps(timer)[0] if files.exists(timer) else clock.frame_times_s)[-1]
    time_s = end_s + np.arange(-len(ppg), 0) / PPG_HZ
    reference = Reference("ppg", time_s, ppg, f"{PPG_HZ} Hz, ending with the video")
    if time_s[0] > _MAX_LATE_START_S:
        reference = evenly_sampled(ppg, PPG_HZ)
    try:
        bpm = read_xml_field(source.path, "value1")
    except InputError:
        return reference
    return cross_checked(reference, bpm) if len(bpm) == len(ppg) else reference


DATASET = Dataset(
    name="lgi-ppgi",
    title="LGI-PPGI",
    layout=f"<name>/<name>_<session>/{{{_VIDEO}.avi,cms50_stream_handler.xml}}",
    find=_find,
    read_reference=_read,
    reference_path=r"cms50_stream_handler\.xml",
)
