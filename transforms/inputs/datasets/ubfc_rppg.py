"""UBFC-rPPG datasets 1 and 2 (Bobbia et al., 2019)."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rppg.arrays import Floats
from rppg.reference import Reference, VideoClock
from schemas.recording import VIDEO_SUFFIXES, Recording, ReferenceSource, Source
from transforms.inputs.datasets.dataset import (
    Dataset,
    check_rising,
    cross_checked,
    frame_by_frame,
    read_columns,
    reference_at,
    video_in,
)
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.roles import DATA_SUFFIXES
from transforms.inputs.listing.tree import Folder
from transforms.storage import files

_FIRST_SESSION = re.compile(r"\d+-gt|after-exercise")
_SECOND_SESSION = re.compile(r"subject\d+")
_WITHHELD = r"/subject(?:21|27)/vid\.\w+$"
# Frames are timed by dataset 2's row of times if most lie this close to it.
_SAME_TIME_S = 0.005
# A sound row of times ends this close to the end of its video.
_SAME_END_S = 0.5
_NO_BEAT_TIMING = (
    "The times in ground_truth.txt do not time this video, so dropped frames cannot be placed. The "
    "reference's variability is left out, and the video's may read too high. Rates are kept."
)


def _find(
    folder: Folder, dataset: Dataset, session: re.Pattern[str], truth: str, condition: str
) -> Iterator[Recording]:
    """The recording in `folder`, whose name should match `session` and reference be `truth`."""
    reference, is_named = folder.file(truth), session.fullmatch(folder.name)
    if not (reference or is_named):
        return
    video = video_in(folder, "vid")
    # These file names are common outside the dataset. A session without its video or reference
    # therefore counts only if no other file could be the missing one.
    others = {files.suffix(name) for name in folder.files if folder.path(name) != reference}
    substitutes = DATA_SUFFIXES if video else VIDEO_SUFFIXES | {".csv", ".npz", ".mat"}
    is_incomplete = (video or reference) and not others & substitutes
    if (video and reference) or (is_named and is_incomplete and not folder.folders):
        path = video or folder.path("vid.avi")
        # Dataset 2's reference also has each frame's time, which is used if it fits the video.
        timestamps = reference if dataset is SECOND else None
        yield Recording(
            name=folder.recording_name(),
            sources=(Source(path=path, timestamps=timestamps),),
            subject=folder.name.removesuffix("-gt"),
            dataset=dataset.name,
            reference=reference_at(reference, dataset.name),
            covariates={"condition": condition},
            face_may_be_shown=not re.search(_WITHHELD, path, re.IGNORECASE),
        )


def _find_first(folder: Folder, notes: Notes) -> Iterator[Recording]:
    condition = "after exercise" if folder.name == "after-exercise" else "rest"
    return _find(folder, FIRST, _FIRST_SESSION, "gtdump.xmp", condition)


def _find_second(folder: Folder, notes: Notes) -> Iterator[Recording]:
    return _find(folder, SECOND, _SECOND_SESSION, "ground_truth.txt", "arithmetic game")


def _read_first(source: ReferenceSource, clock: VideoClock) -> Reference:
    """The PPG of dataset 1's gtdump.xmp, a table whose times count from the first frame."""
    time_ms, bpm, _, ppg = read_columns(source.path, 4, "columns of time, rate, SpO2 and PPG")
    check_rising(time_ms, source.path)
    alignment = "its own times, with 0 at the first frame"
    return cross_checked(Reference("ppg", time_ms / 1000, ppg, alignment), bpm)


def _read_second(source: ReferenceSource, clock: VideoClock) -> Reference:
    """The PPG, which was sampled once per frame and so lost a sample with every dropped frame.

    Only the row of times shows where that happened, and in some files that row is wrong.
    """
    ppg, bpm, time_s = read_columns(source.path, 3, "rows of PPG, rate and time")
    check_rising(time_s, source.path)
    time_s = time_s - time_s[0]
    if _is_resampled(clock, time_s):
        reference = Reference("ppg", time_s, ppg, "its own times, as the frame count differs")
        has_beat_timing = abs(time_s[-1] - clock.frame_times_s[-1]) <= _SAME_END_S
    else:
        reference = frame_by_frame(ppg, clock)
        offsets_s = np.abs(reference.time_s - time_s[: len(reference.time_s)])
        has_beat_timing = np.mean(offsets_s <= _SAME_TIME_S) >= 0.9
    if not has_beat_timing:
        reference = replace(reference, has_beat_timing=False, notes=(_NO_BEAT_TIMING,))
    return cross_checked(reference, bpm[: len(reference.time_s)])


def _is_resampled(clock: VideoClock, time_s: Floats) -> bool:
    """Whether both the number of frames and their spacing differ from those of `time_s`."""
    frames, lag = len(clock.frame_times_s), min(8, len(time_s) - 1)
    step_s = np.nanmedian(time_s[lag:] - time_s[:-lag]) / lag
    same_count = abs(frames - len(time_s)) <= 0.01 * frames + 2
    return not (same_count or np.isclose(step_s, clock.duration_s / frames, rtol=0.03, atol=0))


FIRST = Dataset(
    name="ubfc-rppg-1",
    title="UBFC-rPPG 1",
    layout="<N>-gt/{vid.avi,gtdump.xmp}",
    find=_find_first,
    read_reference=_read_first,
    reference_path=r"gtdump\.xmp",
)
SECOND = Dataset(
    name="ubfc-rppg-2",
    title="UBFC-rPPG 2",
    layout="subject<N>/{vid.avi,ground_truth.txt}",
    find=_find_second,
    read_reference=_read_second,
    reference_path=r"subject\d+/ground_truth\.txt",
    withheld_faces=_WITHHELD,
)
