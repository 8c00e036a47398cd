"""Measuring a range of a video's frames, and combining the segments' facts into the recording's."""

import math
import statistics
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import islice
from typing import TypeVar

import cv2
import numpy as np
from threadpoolctl import ThreadpoolController

from rppg.dsp.resampling import frame_rate_hz
from rppg.face.subject import SubjectFinder
from rppg.face.tracker import Tracker
from rppg.imaging.picture import Box
from rppg.regions.extractor import TraceExtractor
from rppg.regions.repeats import MIN_PICTURE_RATE_HZ, picture_rate_hz
from rppg.traces import CHANNELS, Traces
from schemas.errors import InputError
from schemas.recording import RecordingFacts
from transforms.inputs.video.plan import VideoPlan, no_face_error
from transforms.inputs.video.second_band import SecondBandReader

_Item = TypeVar("_Item")

_BURST_PIXELS = 8 * 640 * 480
_SMALL_FACE_PX = 50
_MIN_WARNED_S = 1.0
_MIN_WARNED_REPEATS = 0.05

SEVERAL_FACES = "Several faces were seen. One person was followed; choose whom with follow."
STRANGER = "A face that did not look like the person followed was left out."
UNSURE = "The face was lost and found again, and may then have been another person's."
SMALL_FACE = f"The face is under {_SMALL_FACE_PX} pixels wide, which weakens the pulse."
REPEATS = "Some frames repeat the picture before them. They were left out, and fps counts pictures."
DAMAGED = "Some frames are damaged and could not be decoded."
UNPAIRED = "The second band does not cover the whole of the first; the rest is left out."


# Cached, since finding the thread pools takes as long as measuring several frames.
_thread_pools = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit OpenCV and BLAS to one thread. Workers already occupy every core."""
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
    """Decode a range of frames, and return each scheme's traces and the facts about them.

    The traces cover all of `frames`. The facts leave out the lead-in: the frames before the last
    segment start in the range.
    """
    time_s = plan.footage.time_s[frames.start : frames.stop]
    tracker = None if plan.skin_box else Tracker(SubjectFinder(plan.bounds, plan.subject))
    measuring = TraceExtractor(schemes, plan.scene, tracker, time_s)
    pairing = (
        SecondBandReader(plan.second_band, time_s[0], time_s[-1]) if plan.second_band else None
    )
    decoded = np.zeros(len(frames), bool)
    for number, picture in _in_bursts(plan.footage.pictures(frames), plan.bounds):
        row = number - frames.start
        decoded[row] = True
        if (whole := pairing.join(time_s[row], picture) if pairing else picture) is not None:
            measuring.add(row, whole)
    traces = measuring.finish(plan.subject.width_px if plan.subject else None, wavelengths_nm)

    first = max((seam for seam in plan.seams if seam in frames), default=frames.start)
    own = slice(first - frames.start, None)
    conditions = {
        **({} if tracker is None else _face_conditions(tracker, measuring, plan.scene.fps or 1)),
        REPEATS: measuring.repeats[own].mean() > _MIN_WARNED_REPEATS,
        DAMAGED: not decoded[own].all(),
        UNPAIRED: np.mean(decoded & ~measuring.added) > 0.02,
    }
    warnings = tuple(warning for warning, applies in conditions.items() if applies)
    facts = _basic_facts(plan, len(time_s[own]), float(measuring.skin_seen[own].mean()))
    fps = picture_rate_hz(time_s[~measuring.repeats]) if measuring.repeats.any() else facts.fps
    return traces, facts.model_copy(update={"warnings": warnings, "fps": min(fps, facts.fps)})


def _face_conditions(tracker: Tracker, measuring: TraceExtractor, fps: float) -> dict[str, bool]:
    """Each warning about the tracked face, and whether it applies."""
    face_px = measuring.face_width_px()
    return {
        SEVERAL_FACES: tracker.finder.saw_others,
        STRANGER: measuring.is_other_person.sum() > _MIN_WARNED_S * fps,
        UNSURE: tracker.finder.was_unsure or tracker.continuity.unrecognised_s > _MIN_WARNED_S,
        SMALL_FACE: face_px is not None and face_px < _SMALL_FACE_PX,
    }


def _in_bursts(pictures: Iterator[_Item], bounds: Box) -> Iterator[_Item]:
    """Yield the same items, decoding several ahead at a time.

    Decoding and measuring evict each other's data from the CPU caches, so alternating less often is
    faster.
    """
    length = max(1, _BURST_PIXELS // (bounds.width * bounds.height))
    while burst := list(islice(pictures, length)):
        burst.reverse()
        while burst:
            yield burst.pop()


_MIN_UNWARNED_COVERAGE = 0.9
# A face's area divided by the square of its width.
_FACE_AREA = 0.95
# Bits per face pixel. Below the first the pulse is often lost, and above the second it is mostly
# intact: see docs/benchmarks/robustness.md.
_FEW_BITS, _ENOUGH_BITS = 0.25, 1.0
_BEAT_INTERVALS_S = (0.25, 1.55)


def merge_segment_facts(plan: VideoPlan, parts: Sequence[RecordingFacts]) -> RecordingFacts:
    """The recording's facts from its segments'. Raises `InputError` if nothing can be measured."""
    frames = sum(part.frames for part in parts)
    coverage = sum(part.face_coverage * part.frames for part in parts) / frames
    if coverage == 0 and plan.skin_box:
        raise InputError(
            f"{plan.footage.location}: no frame of it could be measured. Copy it again."
        )
    if coverage == 0:
        raise no_face_error(plan.footage.location)
    warnings = [*plan.footage.warnings, *(plan.second_band.warnings if plan.second_band else ())]
    warnings += dict.fromkeys(warning for part in parts for warning in part.warnings)
    if coverage < _MIN_UNWARNED_COVERAGE:
        warnings.append(f"The face was seen in only {coverage:.0%} of the frames.")
    facts = _basic_facts(plan, frames, coverage)
    # The rate of distinct pictures that holds in most segments.
    fps = statistics.median_high(part.fps for part in parts if part.face_coverage)
    if fps < MIN_PICTURE_RATE_HZ:
        raise InputError(
            f"{plan.footage.location}: shows only {fps:.2g} new pictures a second, which its "
            f"{facts.fps:.3g} frames a second repeat; a pulse needs at least "
            f"{MIN_PICTURE_RATE_HZ:g}. Use the camera's own file, not a recording of a screen."
        )
    warnings += _compression_warnings(facts)
    return facts.model_copy(update={"fps": fps, "warnings": tuple(warnings)})


def _compression_warnings(facts: RecordingFacts) -> list[str]:
    """A warning if the bit rate is low, or if key frames recur at a possible heart rate."""
    bits, spacing_s = facts.bits_per_face_px or math.inf, facts.key_frame_spacing_s or math.inf
    if bits < _FEW_BITS:
        return [
            f"Compression may have erased the pulse: {facts.codec} leaves {bits:.2f} bits per face "
            "pixel. Use the camera's own file, or record at a higher bit rate."
        ]
    if bits < _ENOUGH_BITS and _BEAT_INTERVALS_S[0] < spacing_s < _BEAT_INTERVALS_S[1]:
        return [
            f"Compression may pass for a pulse: {facts.codec} renews the picture "
            f"{60 / spacing_s:.0f} times a minute with a key frame. Record at a higher bit rate, "
            "or with key frames at least 5 s apart."
        ]
    return []


def _basic_facts(plan: VideoPlan, frames: int, face_coverage: float) -> RecordingFacts:
    """The facts that follow from the plan, without warnings."""
    footage = plan.footage
    fps = frame_rate_hz(footage.time_s)
    facts = RecordingFacts(
        modality=next(kind for kind, names in CHANNELS.items() if len(names) == plan.channels),
        frames=frames,
        fps=fps,
        duration_s=float(footage.time_s[-1]) + 1 / fps,
        time_source=footage.time_source,
        clock_origin_s=footage.origin_s,
        face_coverage=face_coverage,
        width_px=plan.bounds.width,
        height_px=plan.bounds.height,
        bit_depth=footage.reader.bit_depth,
    )
    if (encoding := footage.reader.encoding) is None:
        return facts
    stored_fps = footage.reader.frames / facts.duration_s
    spacing = encoding.key_frame_spacing
    face_px = plan.subject and _FACE_AREA * plan.subject.width_px**2
    if plan.skin_box:
        face_px = plan.skin_box.width * plan.skin_box.height
    return facts.model_copy(
        update={
            "codec": encoding.codec,
            "bit_rate_kbps": encoding.bits_per_frame * stored_fps / 1000,
            "bits_per_face_px": face_px and encoding.bits_per_frame / face_px,
            "key_frame_spacing_s": spacing and spacing / stored_fps,
        }
    )
