"""Two videos as the two bands of one recording, aligned in time and in space."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from rppg.dsp.resampling import MAX_BRIDGED_GAP_S, frame_rate_hz
from rppg.face import mesh
from rppg.face.alignment import fit_affine_map, match_landmarks
from rppg.imaging import sensor
from rppg.imaging.picture import PairedPicture, Picture, PlanarPicture
from schemas.errors import InputError
from schemas.model import Model
from transforms.inputs.video.footage import Footage
from transforms.inputs.video.survey import Survey, evenly_spaced_frames, subject_in_frames

_ALIGNMENT_FRAMES = 6
# Frames that are closer than this fraction of a frame period count as simultaneous.
_SIMULTANEOUS_PERIODS = 0.05
# A clock whose first time is smaller counts from the start of its own recording.
_MIN_ABSOLUTE_TIME_S = 1000.0


class SecondBand(Model):
    """The second camera's footage, and how its clock and its view relate to the first one's."""

    footage: Footage
    # When its first frame was taken, on the first band's clock.
    start_s: float
    # (3, xy): the affine map from the first band's pixels to this one's.
    view: tuple[tuple[float, float], ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, first: Survey, second: Survey) -> Self:
        """Align two surveyed videos. Raises `InputError` if they cannot be of one recording."""
        start_s = _start_s(first.footage, second.footage)
        warnings = [f"Second band: {warning}" for warning in second.footage.warnings]
        if 3 in (first.channels, second.channels):
            warnings.append("A band was recorded in colour; its green channel is used.")
        if first.skin_box and first.bounds != second.bounds:
            raise InputError(
                f"{second.footage.location}: is of another size than the first band, and with a "
                "skin_box there is no face to align them on. Give two views that are aligned."
            )
        view = np.eye(3, 2).tolist() if first.skin_box else _match_views(first, second, start_s)
        if view is None and first.bounds != second.bounds and first.subject is not None:
            raise InputError(
                f"{second.footage.location}: no face was found in it at the same time as in the "
                "first band, so the two views cannot be aligned. Check that they belong together."
            )
        if view is None:
            warnings.append("No face was found in both bands at once; they are taken as aligned.")
        return cls(
            footage=second.footage,
            start_s=start_s,
            view=np.eye(3, 2).tolist() if view is None else view,
            warnings=tuple(warnings),
        )


class SecondBandReader:
    """Decodes the second band in step with the first, from `first_s` to `last_s`."""

    def __init__(self, band: SecondBand, first_s: float, last_s: float) -> None:
        self._time_s = band.footage.time_s + band.start_s
        self._period_s = 1 / frame_rate_hz(self._time_s)
        self._view = np.array(band.view)
        start, stop = np.searchsorted(self._time_s, [first_s, last_s]).tolist()
        wanted = range(max(0, start - 1), min(len(self._time_s), stop + 1))
        self._pictures: Iterator[tuple[int, PlanarPicture]] = band.footage.pictures(wanted)
        self._neighbours: list[tuple[float, Picture]] = []

    def join(self, time_s: float, first: PlanarPicture) -> Picture | None:
        """Both bands at `time_s`, or None if the second was not recording. Times must increase."""
        while not self._neighbours or self._neighbours[-1][0] < time_s:
            if (following := next(self._pictures, None)) is None:
                break
            number, picture = following
            self._neighbours = [
                *self._neighbours[-1:],
                (float(self._time_s[number]), _one_band(picture)),
            ]
        weighted = self._interpolation_weights(time_s)
        return PairedPicture(_one_band(first), weighted, self._view) if weighted else None

    def _interpolation_weights(self, time_s: float) -> list[tuple[float, Picture]]:
        """The one or two (weight, picture) that give the second band at `time_s`; none in a gap."""
        if not self._neighbours:
            return []
        (before_s, before), (after_s, after) = self._neighbours[0], self._neighbours[-1]
        distance_s, nearest = min(
            [(abs(time_s - before_s), before), (abs(time_s - after_s), after)],
            key=lambda entry: entry[0],
        )
        between = before_s < time_s < after_s <= before_s + MAX_BRIDGED_GAP_S
        if between and distance_s > _SIMULTANEOUS_PERIODS * self._period_s:
            share = (time_s - before_s) / (after_s - before_s)
            return [(1 - share, before), (share, after)]
        return [(1.0, nearest)] if distance_s <= self._period_s / 2 else []


def _one_band(picture: PlanarPicture) -> PlanarPicture:
    return picture if picture.channels == 1 else sensor.as_green(picture)


def _start_s(first: Footage, second: Footage) -> float:
    """The second band's first frame on the first band's clock; 0 unless they share a clock."""
    if first.origin_s is None or second.origin_s is None:
        return 0.0
    start_s = second.origin_s - first.origin_s
    if -second.time_s[-1] < start_s < first.time_s[-1]:
        return start_s
    if min(abs(first.origin_s), abs(second.origin_s)) < _MIN_ABSOLUTE_TIME_S < abs(start_s):
        return 0.0
    raise InputError(
        f"{second.location}: by its timestamps it starts {start_s:+.1f} s from {first.location}, "
        "so the two bands do not overlap. Check that they are of one recording and on one clock."
    )


def _match_views(first: Survey, second: Survey, start_s: float) -> list[list[float]] | None:
    """The affine map from the first view to the second; None if no frame pair shows the face."""
    first_s, second_s = first.footage.time_s, second.footage.time_s + start_s
    shared = np.flatnonzero((first_s >= second_s[0]) & (first_s <= second_s[-1]))
    if not len(shared):
        return None
    wanted = sorted(
        {int(shared[part]) for part in evenly_spaced_frames(len(shared), _ALIGNMENT_FRAMES)}
    )
    partners = {frame: int(np.abs(second_s - first_s[frame]).argmin()) for frame in wanted}
    in_second = {
        number: (picture, face)
        for number, picture, face in subject_in_frames(second, sorted(set(partners.values())))
    }
    points, seen_at, widths_px = [], [], []
    for number, picture, face in subject_in_frames(first, wanted):
        if partner := in_second.get(partners[number]):
            points.append(face[:, :2])
            seen_at.append(match_landmarks(picture, face, *partner))
            widths_px.append(mesh.width_px(face))
    if not points:
        return None
    view = fit_affine_map(np.vstack(points), np.vstack(seen_at), float(np.mean(widths_px)))
    return [[float(x), float(y)] for x, y in view]
