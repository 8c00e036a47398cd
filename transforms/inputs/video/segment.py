"""Measuring a range of a video's frames, and combining the segments' facts into the recording's.

A long video is measured in segments. A seam is a segment's first frame, and the lead-in is the few
frames before it, which let the face tracker converge. Facts are what was learned of the video, such
as its frame rate and the share of frames with a face.
"""

import statistics
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache

import cv2
import numpy as np
from threadpoolctl import ThreadpoolController

from rppg.dsp.resampling import frame_rate_hz
from rppg.face.subject import SubjectFinder
from rppg.face.tracker import Tracker
from rppg.imaging.picture import PlanarPicture
from rppg.regions.extractor import TraceExtractor
from rppg.regions.repeats import MIN_PICTURE_RATE_HZ, picture_rate_hz
from rppg.traces import CHANNELS, Traces
from schemas.errors import InputError
from schemas.recording import RecordingFacts
from transforms.inputs.models import model_scheme
from transforms.inputs.video.plan import VideoPlan, no_face_error
from transforms.inputs.video.read_ahead import read_ahead
from transforms.inputs.video.second_band import SecondBandReader

_SMALL_FACE_PX = 50
_MIN_WARNED_S = 1.0
# Fractions of the frames.
_MIN_WARNED_REPEATS, _MIN_WARNED_UNPAIRED, _MIN_UNWARNED_COVERAGE = 0.05, 0.02, 0.9
# A face's area divided by the square of its width.
_FACE_AREA = 0.95

SEVERAL_FACES = (
    "Several faces were seen, and the largest was measured. To measure another person, set follow "
    "to left, right, top, bottom, x,y or all."
)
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
    plan: VideoPlan,
    frames: range,
    schemes: Sequence[str],
    wavelengths_nm: tuple[float, ...] = (),
    *,
    threaded: bool = False,
) -> tuple[dict[str, Traces], RecordingFacts]:
    """Decode a range of frames, and return each scheme's traces and the facts about them.

    With `threaded`, a second thread decodes, which is faster if a core is free.
    """
    return measure_people([plan], frames, schemes, wavelengths_nm, threaded=threaded)[0]


def measure_people(
    plans: Sequence[VideoPlan],
    frames: range,
    schemes: Sequence[str],
    wavelengths_nm: tuple[float, ...] = (),
    *,
    threaded: bool = False,
) -> list[tuple[dict[str, Traces], RecordingFacts]]:
    """As `measure_frames` for each plan of `VideoPlan.for_everybody`, decoding the frames once."""
    measurements = [SegmentMeasurement(plan, frames, schemes, wavelengths_nm) for plan in plans]
    footage, bounds = plans[0].footage, plans[0].bounds
    with closing(read_ahead(footage.pictures(frames), bounds, threaded=threaded)) as pictures:
        for number, picture in pictures:
            for measurement in measurements:
                measurement.add(number, picture)
    return [measurement.finish() for measurement in measurements]


class SegmentMeasurement:
    """Measures one person, or one skin box, in a range of frames that are added in order."""

    def __init__(
        self,
        plan: VideoPlan,
        frames: range,
        schemes: Sequence[str],
        wavelengths_nm: tuple[float, ...] = (),
    ) -> None:
        self._plan, self._frames, self._wavelengths_nm = plan, frames, wavelengths_nm
        self._time_s = time_s = plan.footage.time_s[frames.start : frames.stop]
        self._tracker = None if plan.skin_box else Tracker(SubjectFinder(plan.bounds, plan.subject))
        models = {model.scheme: model_scheme(model) for model in plan.models}
        self._extractor = TraceExtractor(schemes, plan.scene, self._tracker, time_s, models)
        self._second_band = (
            SecondBandReader(plan.second_band, time_s[0], time_s[-1]) if plan.second_band else None
        )
        self._decoded = np.zeros(len(frames), bool)

    def add(self, number: int, picture: PlanarPicture) -> None:
        """Measure the frame with this number. A frame that is never added counts as damaged."""
        row = number - self._frames.start
        self._decoded[row] = True
        if self._second_band is None:
            self._extractor.add(row, picture)
        elif (both := self._second_band.join(self._time_s[row], picture)) is not None:
            self._extractor.add(row, both)

    def finish(self, end: int | None = None) -> tuple[dict[str, Traces], RecordingFacts]:
        """Each scheme's traces, and the facts. If the video ended early, `end` counts its frames.

        The traces cover the whole range. The facts leave out the lead-in: the frames before the
        last segment start in the range.
        """
        plan, extractor = self._plan, self._extractor
        frames = self._frames if end is None else range(self._frames.start, end)
        face_px = plan.subject.width_px if plan.subject else None
        traces = extractor.finish(face_px, self._wavelengths_nm)
        rows = slice(len(frames))
        traces = {scheme: whole.cut(rows) for scheme, whole in traces.items()}

        first = max((seam for seam in plan.seams if seam in frames), default=frames.start)
        after_lead_in = slice(first - frames.start, rows.stop)
        conditions = {
            **self._face_conditions(),
            REPEATS: extractor.repeats[after_lead_in].mean() > _MIN_WARNED_REPEATS,
            DAMAGED: not self._decoded[after_lead_in].all(),
            UNPAIRED: np.mean((self._decoded & ~extractor.added)[rows]) > _MIN_WARNED_UNPAIRED,
        }
        warnings = tuple(warning for warning, applies in conditions.items() if applies)
        facts = basic_facts(
            plan, frames.stop - first, float(extractor.skin_seen[after_lead_in].mean())
        )
        fps = facts.fps
        if (repeats := extractor.repeats[rows]).any():
            fps = min(fps, picture_rate_hz(self._time_s[rows][~repeats]))
        return traces, facts.model_copy(update={"warnings": warnings, "fps": fps})

    def _face_conditions(self) -> dict[str, bool]:
        """Each warning about the tracked face, and whether it applies."""
        if (tracker := self._tracker) is None:
            return {}
        face_px = self._extractor.face_width_px()
        others_s = self._extractor.is_other_person.sum() / (self._plan.scene.fps or 1)
        return {
            SEVERAL_FACES: tracker.finder.saw_others and not self._plan.follow_given,
            STRANGER: others_s > _MIN_WARNED_S,
            UNSURE: tracker.finder.was_unsure or tracker.continuity.unrecognised_s > _MIN_WARNED_S,
            SMALL_FACE: face_px is not None and face_px < _SMALL_FACE_PX,
        }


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
    facts = basic_facts(plan, frames, coverage)
    # The rate of distinct pictures that holds in most segments.
    fps = statistics.median_high(part.fps for part in parts if part.face_coverage)
    if fps < MIN_PICTURE_RATE_HZ:
        raise InputError(
            f"{plan.footage.location}: shows only {fps:.2g} new pictures a second, which its "
            f"{facts.fps:.3g} frames a second repeat; a pulse needs at least "
            f"{MIN_PICTURE_RATE_HZ:g}. Use the camera's own file, not a recording of a screen."
        )
    return facts.model_copy(update={"fps": fps, "warnings": tuple(warnings)})


def basic_facts(plan: VideoPlan, frames: int, face_coverage: float) -> RecordingFacts:
    """The facts that follow from the plan, without warnings."""
    footage = plan.footage
    fps = frame_rate_hz(footage.time_s)
    facts = RecordingFacts(
        modality=next(kind for kind, names in CHANNELS.items() if len(names) == plan.channels),
        frames=frames,
        fps=fps,
        duration_s=footage.duration_s,
        time_source=footage.time_source,
        clock_origin_s=footage.origin_s,
        face_coverage=face_coverage,
        width_px=plan.bounds.width,
        height_px=plan.bounds.height,
        bit_depth=footage.reader.bit_depth,
        created_s=footage.created_s,
        stream_start_s=footage.stream_start_s,
        people=plan.people,
        face_place=plan.subject.place[:3] if plan.subject and plan.subject.others else None,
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
