"""Measuring one stretch of a video."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import islice
from typing import TypeVar

import cv2
import numpy as np
from threadpoolctl import ThreadpoolController

from rppg.face.subject import Finder
from rppg.face.tracker import Tracker
from rppg.imaging.picture import Box
from rppg.regions.measuring import Measuring
from rppg.regions.repeats import picture_rate_hz
from rppg.traces import Traces
from schemas.recording import RecordingFacts
from transforms.inputs.video.facts import facts_of
from transforms.inputs.video.pairing import Pairing
from transforms.inputs.video.plan import VideoPlan

_Item = TypeVar("_Item")

_BURST_PIXELS = 8 * 640 * 480
_SMALL_FACE_PX = 50
_WORTH_TELLING_S = 1.0
_MANY_REPEATS = 0.05

SEVERAL_FACES = "Several faces were seen. One person was followed; choose whom with follow."
STRANGER = "A face that did not look like the person followed was left out."
UNSURE = "The face was lost and found again, and may then have been another person's."
SMALL_FACE = f"The face is under {_SMALL_FACE_PX} pixels wide, which weakens the pulse."
REPEATS = "Some frames repeat the picture before them. They were left out, and fps counts pictures."
DAMAGED = "Some frames are damaged and could not be decoded."
UNPAIRED = "The second band does not cover the whole of the first; the rest is left out."


# Looking for the pools takes as long as measuring several frames.
_thread_pools = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Workers fill the cores, and the threads of OpenCV and BLAS would only spin beside them."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with _thread_pools().limit(limits=1):
            yield
    finally:
        cv2.setNumThreads(threads)


def measure_frames(
    plan: VideoPlan, frames: range, schemes: Sequence[str], wavelengths_nm: tuple[float, ...] = ()
) -> tuple[dict[str, Traces], RecordingFacts]:
    """The facts are of `frames` less the lead-in, which is all before the last seam among them."""
    time_s = plan.footage.time_s[frames.start : frames.stop]
    tracker = None if plan.skin_box else Tracker(Finder(plan.bounds, plan.subject))
    measuring = Measuring(schemes, plan.scene, tracker, time_s)
    pairing = Pairing(plan.second_band, time_s[0], time_s[-1]) if plan.second_band else None
    decoded = np.zeros(len(frames), bool)
    for number, picture in _in_bursts(plan.footage.pictures(frames), plan.bounds):
        row = number - frames.start
        decoded[row] = True
        if (whole := pairing.join(time_s[row], picture) if pairing else picture) is not None:
            measuring.add(row, whole)
    traces = measuring.finish(plan.subject.width_px if plan.subject else None, wavelengths_nm)

    first = max((seam for seam in plan.seams if seam in frames), default=frames.start)
    own = slice(first - frames.start, None)
    noticed = {
        **({} if tracker is None else _about_faces(tracker, measuring, plan.scene.fps or 1)),
        REPEATS: measuring.repeats[own].mean() > _MANY_REPEATS,
        DAMAGED: not decoded[own].all(),
        UNPAIRED: np.mean(decoded & ~measuring.added) > 0.02,
    }
    warnings = tuple(warning for warning, applies in noticed.items() if applies)
    facts = facts_of(plan, len(time_s[own]), float(measuring.skin_seen[own].mean()))
    fps = picture_rate_hz(time_s[~measuring.repeats]) if measuring.repeats.any() else facts.fps
    return traces, facts.model_copy(update={"warnings": warnings, "fps": min(fps, facts.fps)})


def _about_faces(tracker: Tracker, measuring: Measuring, fps: float) -> dict[str, bool]:
    face_px = measuring.face_width_px()
    return {
        SEVERAL_FACES: tracker.finder.saw_others,
        STRANGER: measuring.of_strangers.sum() > _WORTH_TELLING_S * fps,
        UNSURE: tracker.finder.was_unsure or tracker.continuity.unrecognised_s > _WORTH_TELLING_S,
        SMALL_FACE: face_px is not None and face_px < _SMALL_FACE_PX,
    }


def _in_bursts(pictures: Iterator[_Item], bounds: Box) -> Iterator[_Item]:
    """Decoding and measuring evict each other from the processor's caches, so each takes turns."""
    length = max(1, _BURST_PIXELS // (bounds.width * bounds.height))
    while burst := list(islice(pictures, length)):
        burst.reverse()
        while burst:
            yield burst.pop()
