"""VIPL-HR, version 1 (Niu et al., 2018)."""

import re
from collections.abc import Iterator

import numpy as np

from rppg.reference import Reference, VideoClock
from schemas.recording import Recording, ReferenceSource, Source
from transforms.inputs.datasets.dataset import (
    Dataset,
    ancestor,
    evenly_sampled,
    reference_at,
    video_in,
    wrong_content,
)
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.inputs.parsing.table import read_table

WAVE_HZ = 60

_CAMERAS = {
    "source1": "Logitech C310",
    "source2": "Huawei P9",
    "source3": "RealSense colour",
    "source4": "RealSense NIR",
}
_SCENARIO = re.compile(r"v([1-9])(?:-\d)?")
_CONDITIONS = (
    *("stable", "motion", "talking", "bright", "dark", "far", "after exercise"),
    *("hand-held", "hand-held with motion"),
)
# Beyond this, the waveform and the video do not cover the same time.
_RATE_TOLERANCE = 0.06
_FAULT_BPM = 255


def _find(folder: Folder, notes: Notes) -> Iterator[Recording]:
    """The recording of a folder `p<person>/v<scenario>/source<camera>`."""
    if folder.name not in _CAMERAS or not (scenario := _SCENARIO.fullmatch(ancestor(folder))):
        return
    video, reference = video_in(folder, "video"), folder.file("wave.csv", "gt_HR.csv")
    if not (video or reference):
        return
    timestamps = folder.file("time.txt")
    if not timestamps and folder.name != "source2":
        notes.add(
            "VIPL-HR videos without time.txt, whose stated frame rate is probably wrong",
            folder.recording_name(),
        )
    yield Recording(
        name=folder.recording_name(),
        sources=(Source(path=video or folder.path("video.avi"), timestamps=timestamps),),
        subject=ancestor(folder, 2),
        dataset=DATASET.name,
        reference=reference_at(reference, DATASET.name),
        covariates={
            "condition": _CONDITIONS[int(scenario[1]) - 1],
            "scenario": scenario[0],
            "camera": _CAMERAS[folder.name],
        },
    )


def _read(source: ReferenceSource, clock: VideoClock) -> Reference:
    """The rates of gt_HR.csv, or the PPG of wave.csv spread over the video if its length fits."""
    table = read_table(source.path)
    if table.width != 1 or not len(table):
        raise wrong_content(source.path, "one column", f"{table.width} of {len(table)} values")
    values = table.numbers(0)
    if table.names[0] == "hr":
        bpm = np.where(values == _FAULT_BPM, np.nan, values)
        return Reference("rate", np.arange(len(bpm)) + 0.5, bpm, "one value per second")
    rate_hz = len(values) / clock.duration_s
    if abs(rate_hz / WAVE_HZ - 1) > _RATE_TOLERANCE:
        return evenly_sampled(values, WAVE_HZ)
    alignment = f"about {WAVE_HZ} Hz, spread over the video"
    return Reference("ppg", np.arange(len(values)) / rate_hz, values, alignment)


DATASET = Dataset(
    name="vipl-hr",
    title="VIPL-HR",
    layout="p<N>/v<N>/source<N>/{video.avi,wave.csv,time.txt}",
    find=_find,
    read_reference=_read,
    reference_path=r"source\d/(?:wave|gt_HR)\.csv",
)
