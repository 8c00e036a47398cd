"""Extraction from an iterator of frames, which can be read only once and has no known length.

A file is surveyed at frames from its whole length. An iterator is surveyed in the first second that
shows a face, and only the frames of that second are held in memory at once.

Like a file, the stream is measured in segments. A seam is a segment's first frame. Each later
segment begins with a lead-in, a few frames before its seam, in which its face tracker converges and
its levels are matched to the segment before.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from rppg.arrays import Floats
from rppg.dsp.resampling import frame_rate_hz, repair_times
from rppg.regions.joining import LEAD_IN_S
from rppg.traces import Traces
from schemas.errors import InputError
from schemas.recording import Source
from schemas.trained_models import TrainedModel
from transforms.inputs.video import limits
from transforms.inputs.video.footage import Footage
from transforms.inputs.video.frames_in_memory import LOCATION, FramesInMemory
from transforms.inputs.video.plan import SEGMENT_S, VideoPlan, no_face_error
from transforms.inputs.video.segment import SegmentMeasurement, merge_segment_facts, one_thread
from transforms.stages.extraction import Extracted, Segment, plan_extraction

# The frames that are surveyed together: a second of ordinary video.
_SURVEY_FRAMES = 30


class _Clock:
    """The times of a stream's frames, from a frame rate or from an array of times."""

    def __init__(self, fps: float | None, time_s: Floats | None) -> None:
        self.given_s = time_s
        self._known_s = np.zeros(1) if time_s is None else repair_times(time_s)[0]
        self.fps = fps or frame_rate_hz(self._known_s)

    def first(self, frames: int) -> Floats:
        """The times of the first frames, from 0. Given times are continued at the usual rate."""
        known_s = self._known_s
        further = np.arange(1, max(frames - len(known_s), 0) + 1)
        return np.append(known_s, known_s[-1] + further / self.fps)[:frames]


def extract_stream(
    stream: Iterator[Any],
    source: Source,
    schemes: Sequence[str],
    models: Sequence[TrainedModel],
    *,
    time_s: Floats | None,
    is_bgr: bool,
) -> Extracted:
    """The traces of each segment by scheme, and the facts. `source.fps` or `time_s` is needed."""
    clock = _Clock(source.fps, time_s)
    # A camera's loop may fill the same array again for each frame.
    frames = (frame if frame is None else np.array(frame) for frame in stream)
    timed = source.model_copy(update={"fps": clock.fps, "timestamps": None})
    skipped, reader, plan = _survey(frames, timed, schemes, models, is_bgr=is_bgr)
    with one_thread():
        numbered = enumerate(chain(reader.sequence, frames), skipped)
        pictures = ((n, plan.footage.corrected(reader.picture(frame, n))) for n, frame in numbered)
        segments, count = _measure(
            pictures, skipped, clock.fps, schemes, lambda seams: _timed(plan, clock, seams)
        )
    if time_s is not None and len(time_s) != count:
        raise InputError(f"{LOCATION}: there are {count:,}, but time_s has {len(time_s):,} times.")
    parts = [segment.facts for segment in segments]
    traces = [segment.traces for segment in segments]
    if skipped:
        parts.append(parts[0].model_copy(update={"frames": skipped, "face_coverage": 0.0}))
        unseen_s = clock.first(skipped)
        traces[0] = {
            name: _after_unseen(of_scheme, unseen_s) for name, of_scheme in traces[0].items()
        }
    return traces, merge_segment_facts(_timed(plan, clock, (0, count)), parts)


def _survey(
    frames: Iterator[Any],
    source: Source,
    schemes: Sequence[str],
    models: Sequence[TrainedModel],
    *,
    is_bgr: bool,
) -> tuple[int, FramesInMemory, VideoPlan]:
    """Survey the first group of frames that shows a face.

    Returns the number of frames before that group, a reader of the group, and the plan.
    """
    skipped = 0
    # A first group is surveyed however short it is, so that an empty stream gets its own error.
    while len(group := list(islice(frames, _SURVEY_FRAMES))) == _SURVEY_FRAMES or not skipped:
        reader = FramesInMemory.of(group, None, is_bgr=is_bgr)
        # The largest face is sought first, as other choices raise an error if there is none.
        probe = source.model_copy(update={"follow": "largest"})
        plan = plan_extraction((probe,), [], (), reader).video
        if plan and (plan.subject or plan.skin_box):
            plan = plan_extraction((source,), schemes, models, reader).video
            assert plan is not None
            return skipped, reader, plan
        skipped += len(group)
    raise no_face_error(LOCATION)


def _measure(
    pictures: Iterator[tuple[int, Any]],
    first: int,
    fps: float,
    schemes: Sequence[str],
    plan_with_seams: Callable[[tuple[int, ...]], VideoPlan],
) -> tuple[list[Segment], int]:
    """Measure numbered pictures in segments, and return these with the number of frames.

    During a segment's lead-in, each picture is measured both for it and for the segment before.
    """
    length, lead_in = round(SEGMENT_S * fps), round(LEAD_IN_S * fps)

    def begin(start: int, seam: int) -> SegmentMeasurement:
        limits.check_length(LOCATION, frames=seam, duration_s=seam / fps)
        plan = plan_with_seams((seam, seam + length))
        return SegmentMeasurement(plan, range(start, seam + length), schemes)

    segments, current, upcoming = [], begin(first, first), None
    seam, number = first + length, first
    for number, picture in pictures:
        if number == seam - lead_in:
            upcoming = begin(number, seam)
        if number == seam and upcoming:
            segments.append(Segment(*current.finish()))
            current, upcoming, seam = upcoming, None, seam + length
        for measurement in filter(None, (current, upcoming)):
            measurement.add(number, picture)
    return [*segments, Segment(*current.finish(number + 1))], number + 1


def _timed(plan: VideoPlan, clock: _Clock, seams: tuple[int, ...]) -> VideoPlan:
    """The plan with these seams, for a video that ends at the last of them."""
    fields = {name: getattr(plan.footage, name) for name in Footage.model_fields}
    fields["time_ns"] = np.rint(clock.first(seams[-1]) * 1e9)
    if clock.given_s is not None:
        fields |= {"time_source": "time_s", "origin_s": float(clock.given_s[0])}
    return plan.model_copy(update={"footage": Footage(**fields), "seams": seams})


def _after_unseen(traces: Traces, time_s: Floats) -> Traces:
    """The traces, preceded by frames at `time_s` in which no face was seen."""
    series: dict[str, Any] = {
        name: np.concatenate([np.full((len(time_s), *array.shape[1:]), np.nan, array.dtype), array])
        for name, array in {"values": traces.values, **traces.optional_series}.items()
    }
    valid = np.append(np.zeros(len(time_s), bool), traces.valid)
    return replace(traces, time_s=np.append(time_s, traces.time_s), valid=valid, **series)
