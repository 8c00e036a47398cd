"""Frames together with the skin that was measured in them, for previews and reports."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from rppg.arrays import Bools, Floats, Ints, true_runs
from rppg.face import mesh, search
from rppg.face.landmarker import Square
from rppg.imaging.picture import Picture
from rppg.regions.scheme import CORNERS
from rppg.regions.schemes.grid import square_outlines
from rppg.regions.schemes.skin_box import cells_in
from rppg.traces import Traces
from schemas.errors import InputError
from schemas.recording import BASE_SCHEME, Recording, Span, compression_warning
from transforms.inputs.parts import place_in_time
from transforms.inputs.video.plan import PlacedPlan, VideoPlan
from transforms.inputs.video.segment import measure_frames, one_thread
from transforms.inputs.video.survey import evenly_spaced_frames

# A preview measures at most this many pixels in all, which takes a few seconds.
_PIXEL_BUDGET = 8e8
_SAMPLED_RANGES, _SHORTEST_RANGE_S = 12, 1.0
# How often other faces are searched for, in a preview video.
_OTHERS_EVERY_S = 0.3


class AnnotatedFrame(NamedTuple):
    """One frame, the skin that was measured in it, and the faces that were not measured."""

    time_s: float
    picture: Picture
    # (square, corner, xy) of the squares that were measured; none in a gap.
    squares: Floats
    # The cell to which each square belongs.
    cells: Ints
    # (468, xyz) of each face that was not measured.
    others: list[Floats]
    # From 0 for a face that is turned to the camera to 1 for a profile.
    turned: float = 0.0


class MeasuredVideo(NamedTuple):
    """A recording's video with the traces of all or some of its frames."""

    # Of the first part.
    plan: VideoPlan
    # Traces of the base scheme, on the recording's clock and in time order. There may be unmeasured
    # frames between them.
    stretches: Sequence[Traces]
    warnings: tuple[str, ...] = ()
    later_parts: Sequence[PlacedPlan] = ()

    @classmethod
    def unmeasured(cls, recording: Recording) -> Self:
        """Survey every part of a recording, and place it in time. A second band is left out."""
        with one_thread():
            first, *later = (VideoPlan.of(part[:1], [BASE_SCHEME]) for part in recording.parts)
        try:
            placement = place_in_time(
                [plan.footage for plan in (first, *later)], recording.part_starts_s
            )
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") from None
        placed = list(map(PlacedPlan, later, placement.starts_s[1:]))
        return cls(first, [], placement.warnings, placed)

    @property
    def parts(self) -> list[PlacedPlan]:
        return [PlacedPlan(self.plan), *self.later_parts]

    @property
    def frame_times_s(self) -> Floats:
        """The time of every frame, measured or not."""
        return np.concatenate([plan.footage.time_s + start_s for plan, start_s in self.parts])

    @property
    def pauses_s(self) -> list[Span]:
        """From the end of each part to the start of the next."""
        return [
            (before.start_s + before.plan.footage.duration_s, part.start_s)
            for before, part in pairwise(self.parts)
        ]

    def with_traces(self, traces: Traces) -> Self:
        """A copy with a study's traces of the recording, as one stretch for each part."""
        starts_s = [part.start_s - 1e-6 for part in self.later_parts]
        edges = [0, *np.searchsorted(traces.time_s, starts_s).tolist(), len(traces.time_s)]
        stretches = [traces.cut(slice(*rows)) for rows in pairwise(edges) if rows[0] < rows[1]]
        return self._replace(stretches=stretches)

    def measure(self, span_s: Span, *, whole: bool = False) -> Self:
        """A copy with this span measured. Beyond the budget it is sampled, unless `whole`."""
        spans = [part.frames_within(span_s) for part in self.parts]
        stretches, warnings = [], list(self.warnings)
        for (plan, start_s), frames in zip(self.parts, spans, strict=True):
            if len(frames) < 2:
                continue
            share = len(frames) / sum(map(len, spans))
            warnings += plan.footage.warnings
            for sampled in [frames] if whole else _sampled_ranges(plan, frames, share):
                with one_thread():
                    by_scheme, facts = measure_frames(plan, sampled, [BASE_SCHEME], threaded=True)
                traces = by_scheme[BASE_SCHEME]
                stretches.append(replace(traces, time_s=traces.time_s + start_s))
                warnings += facts.warnings
            bits, spacing_s = facts.bits_per_face_px, facts.key_frame_spacing_s
            warnings += filter(None, [compression_warning(facts.codec, bits, spacing_s)])
        return self._replace(stretches=stretches, warnings=tuple(dict.fromkeys(warnings)))

    @property
    def time_s(self) -> Floats:
        return np.concatenate([traces.time_s for traces in self.stretches])

    @property
    def measured(self) -> Bools:
        """For each of `time_s`, whether the skin was seen."""
        return np.concatenate([traces.valid for traces in self.stretches])

    def representative_times_s(self, count: int) -> Floats:
        """The times of `count` evenly spaced frames, some of them moved into the longest gaps."""
        rows = np.array(evenly_spaced_frames(len(self.time_s), count))
        gaps = sorted(true_runs(~self.measured), key=lambda gap: gap.start - gap.stop)
        for gap in gaps[: count // 4]:
            if not ((gap.start <= rows) & (rows < gap.stop)).any():
                middle = (gap.start + gap.stop) // 2
                free = np.where(self.measured[rows], np.abs(rows - middle), np.inf)
                rows[free.argmin()] = middle
        times_s: Floats = self.time_s[np.unique(rows)]
        return times_s

    def annotated_frames(self, times_s: Floats) -> Iterator[AnnotatedFrame]:
        """Decode and annotate the first frame at or after each of these times."""
        owners = np.searchsorted([part.start_s for part in self.parts], times_s + 1e-6) - 1
        for index, part in enumerate(self.parts):
            yield from self._annotated_in(part, times_s[owners == index])

    def _annotated_in(self, part: PlacedPlan, times_s: Floats) -> Iterator[AnnotatedFrame]:
        """The frames of one file nearest to `times_s`, with the faces found in them."""
        plan, start_s = part
        frame_times_s = plan.footage.time_s + start_s
        frames = np.searchsorted(frame_times_s, times_s - 1e-6).clip(max=len(frame_times_s) - 1)
        views = [search.whole_view(plan.bounds), *search.tiles(plan.bounds, 2)]
        faces, looked_s = [], -np.inf
        for number, picture in plan.footage.pictures(np.unique(frames).tolist()):
            time_s = float(frame_times_s[number])
            if time_s - looked_s >= _OTHERS_EVERY_S and plan.skin_box is None:
                faces, looked_s = search.find_faces(picture, views), time_s
            yield self._annotated(plan, time_s, picture, faces)

    def _annotated(
        self, plan: VideoPlan, time_s: float, picture: Picture, faces: list[Floats]
    ) -> AnnotatedFrame:
        """The frame with the squares that were measured in it, given the faces that it shows.

        The squares are placed by the stored head motion, so that they show what the tracker did.
        """
        traces = next(t for t in self.stretches[::-1] if t.time_s[0] <= time_s + 1e-6)
        row = min(int(np.searchsorted(traces.time_s, time_s - 1e-6)), len(traces.time_s) - 1)
        # A repeated picture has its values in the row where it first appeared.
        while row and traces.valid[row] and np.isnan(traces.values[row]).all():
            row -= 1
        seen = np.isfinite(traces.values[row]).all(axis=1) & traces.valid[row]
        if plan.skin_box:
            centres, side_px = cells_in(plan.skin_box)
            squares = centres[:, None] + side_px * (np.array(CORNERS) - 0.5)
            return AnnotatedFrame(time_s, picture, squares[seen], np.flatnonzero(seen), [])
        if seen.any() and plan.subject and traces.motion is not None:
            frontal = np.array(plan.subject.frontal)
            face = mesh.landmarks_from_motion(frontal, traces.motion[row], plan.subject.width_px)
        elif seen.any() and faces:
            face = max(faces, key=mesh.width_px)
            frontal = mesh.frontal(face)
        else:
            none = np.empty((0, len(CORNERS), 2))
            return AnnotatedFrame(time_s, picture, none, np.empty(0, int), faces)
        cells, squares = square_outlines(frontal, face)
        others = [other for other in faces if not _is_same_face(other, face)]
        shown = seen[cells]
        turned = float(mesh.yaw_sine(face))
        return AnnotatedFrame(time_s, picture, squares[shown], cells[shown], others, turned)


def _sampled_ranges(plan: VideoPlan, frames: range, share: float) -> list[range]:
    """`frames`, or evenly spaced ranges of them if they exceed this share of the budget."""
    budget_frames = int(_PIXEL_BUDGET / (plan.bounds.width * plan.bounds.height))
    shortest = round(_SHORTEST_RANGE_S * (plan.scene.fps or 1))
    length = max(budget_frames // _SAMPLED_RANGES, shortest)
    count = max(1, round(share * _SAMPLED_RANGES))
    if len(frames) <= count * length:
        return [frames]
    slack = len(frames) // count - length
    ranges = []
    for index in range(count):
        start = frames.start + index * len(frames) // count
        # Starting at a keyframe saves decoding the frames before the range.
        seekable = plan.footage.nearest_seek_point(start + slack // 2)
        start = seekable if 0 <= seekable - start <= slack else start
        ranges.append(range(start, start + length))
    return ranges


def _is_same_face(one: Floats, other: Floats) -> bool:
    return search.is_same_face(Square.around(one), Square.around(other))
