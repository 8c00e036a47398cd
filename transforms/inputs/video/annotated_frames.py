"""Frames together with the cells that were measured in them, for previews and reports."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from rppg.arrays import Bools, Floats, true_runs
from rppg.face import mesh, search
from rppg.face.landmarker import Square
from rppg.imaging.picture import Picture
from rppg.regions.scheme import CORNERS
from rppg.regions.schemes.grid import cell_outlines
from rppg.regions.schemes.skin_box import cells_in
from rppg.traces import Traces
from schemas.recording import BASE_SCHEME, compression_warning
from transforms.inputs.video.plan import VideoPlan
from transforms.inputs.video.segment import measure_frames, one_thread
from transforms.inputs.video.survey import evenly_spaced_frames

# A preview measures at most this many pixels in all, which takes a few seconds.
_PIXEL_BUDGET = 8e8
_SAMPLED_RANGES, _SHORTEST_RANGE_S = 12, 1.0
# How often other faces are searched for, in a preview video.
_OTHERS_EVERY_S = 0.3


class AnnotatedFrame(NamedTuple):
    """One frame, its measured cells, and the faces in it that were not measured."""

    time_s: float
    picture: Picture
    # (cell, corner, xy) of the cells that were measured; none in a gap.
    cells: Floats
    # (468, xyz) of each face that was not measured.
    others: list[Floats]


class MeasuredVideo(NamedTuple):
    """A video with the traces of all or some of its frames."""

    plan: VideoPlan
    # Traces of the base scheme, in time order. There may be unmeasured frames between them.
    stretches: Sequence[Traces]
    warnings: tuple[str, ...] = ()

    @classmethod
    def quick(cls, plan: VideoPlan, frames: range, *, whole: bool = False) -> Self:
        """Measure these frames. If they exceed the budget, sample short ranges, unless `whole`."""
        budget_frames = int(_PIXEL_BUDGET / (plan.bounds.width * plan.bounds.height))
        length = max(
            budget_frames // _SAMPLED_RANGES, round(_SHORTEST_RANGE_S * (plan.scene.fps or 1))
        )
        parts = [frames]
        if len(frames) > _SAMPLED_RANGES * length and not whole:
            slack = len(frames) // _SAMPLED_RANGES - length
            starts = [
                frames.start + part * len(frames) // _SAMPLED_RANGES
                for part in range(_SAMPLED_RANGES)
            ]
            seekable = [plan.footage.nearest_seek_point(start + slack // 2) for start in starts]
            starts = [
                c if 0 <= c - s <= slack else s for c, s in zip(seekable, starts, strict=True)
            ]
            parts = [range(start, start + length) for start in starts]
        with one_thread():
            measured = [measure_frames(plan, part, [BASE_SCHEME], threaded=True) for part in parts]
        warnings = [*plan.footage.warnings, *(w for _, facts in measured for w in facts.warnings)]
        facts = measured[0][1]
        if warning := compression_warning(
            facts.codec, facts.bits_per_face_px, facts.key_frame_spacing_s
        ):
            warnings.append(warning)
        stretches = [traces[BASE_SCHEME] for traces, _ in measured]
        return cls(plan, stretches, tuple(dict.fromkeys(warnings)))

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
        footage, bounds = self.plan.footage, self.plan.bounds
        frames = np.searchsorted(footage.time_s, times_s - 1e-6).clip(max=len(footage.time_s) - 1)
        views = [search.whole_view(bounds), *search.tiles(bounds, 2)]
        faces, looked_s = [], -np.inf
        for number, picture in footage.pictures(np.unique(frames).tolist()):
            time_s = float(footage.time_s[number])
            if time_s - looked_s >= _OTHERS_EVERY_S and self.plan.skin_box is None:
                faces, looked_s = search.find_faces(picture, views), time_s
            cells, followed = self._cells(time_s, faces)
            others = [
                face for face in faces if followed is None or not _is_same_face(face, followed)
            ]
            yield AnnotatedFrame(time_s, picture, cells, others)

    def _cells(self, time_s: float, faces: list[Floats]) -> tuple[Floats, Floats | None]:
        """The outlines of the cells measured at `time_s`, and the followed face's landmarks.

        The cells are placed by the stored head motion, so that they show what the tracker did.
        """
        traces = next(t for t in self.stretches[::-1] if t.time_s[0] <= time_s + 1e-6)
        row = min(int(np.searchsorted(traces.time_s, time_s - 1e-6)), len(traces.time_s) - 1)
        # A repeated picture has its values in the row where it first appeared.
        while row and traces.valid[row] and np.isnan(traces.values[row]).all():
            row -= 1
        seen = np.isfinite(traces.values[row]).all(axis=1) & traces.valid[row]
        subject = self.plan.subject
        if self.plan.skin_box:
            centres, side_px = cells_in(self.plan.skin_box)
            return (centres[:, None] + side_px * (np.array(CORNERS) - 0.5))[seen], None
        if seen.any() and subject and traces.motion is not None:
            frontal = np.array(subject.frontal)
            followed = mesh.landmarks_from_motion(frontal, traces.motion[row], subject.width_px)
        elif seen.any() and faces:
            followed = max(faces, key=mesh.width_px)
            frontal = mesh.frontal(followed)
        else:
            return np.empty((0, len(CORNERS), 2)), None
        return cell_outlines(frontal, followed)[seen], followed


def _is_same_face(one: Floats, other: Floats) -> bool:
    return search.is_same_face(Square.around(one), Square.around(other))
