"""One pass over frames that feeds the tracker and every scheme."""

from collections.abc import Sequence

import cv2
import numpy as np

from rppg.arrays import Bools, Floats
from rppg.face import mesh
from rppg.face.tracker import Tracker
from rppg.imaging.picture import Box, Picture
from rppg.regions import get_scheme
from rppg.regions.repeats import find_repeats, without_repeats
from rppg.regions.scheme import Frame, Measurements, Scene
from rppg.regions.schemes.skin_box import SkinBox
from rppg.traces import CODING, Traces

_FRAMES_PER_BOX = 16


class TraceExtractor:
    """Measures the frames at `time_s`. One that is never added keeps its row, as unseen.

    Where the scene has a skin box there is no tracker, and its cells stand in for every scheme.
    """

    def __init__(
        self, schemes: Sequence[str], scene: Scene, tracker: Tracker | None, time_s: Floats
    ) -> None:
        skin_box = SkinBox(scene) if scene.skin_box else None
        self._by_name = {name: skin_box or get_scheme(name)(scene) for name in schemes}
        self._schemes = list(dict.fromkeys(self._by_name.values()))
        self._tracker, self._time_s = tracker, time_s
        self._camera_fit: Floats | None = None
        self._cameras = np.full((len(time_s), 4, 2), np.nan, np.float32)
        self._coding = np.full((len(time_s), len(CODING)), np.nan, np.float32)
        self._change = np.full(len(time_s), np.nan)
        self._skin = self._skin_box = scene.skin_box
        self._previous: Picture | None = None
        self.repeats: Bools = np.zeros(len(time_s), bool)
        self.added: Bools = np.zeros(len(time_s), bool)
        self.is_other_person: Bools = np.zeros(len(time_s), bool)

    @property
    def skin_seen(self) -> Bools:
        return self.added if self._tracker is None else np.isfinite(self._cameras[:, 0, 0])

    def add(self, row: int, picture: Picture) -> None:
        time_s = float(self._time_s[row])
        landmarks = frontal = None
        if self._tracker is not None:
            landmarks = self._tracker.follow(time_s, picture)
            frontal = self._tracker.finder.frontal
        if landmarks is not None and frontal is not None:
            if self._camera_fit is None:
                self._camera_fit = mesh.camera_fit(frontal)
            self._cameras[row] = self._camera_fit.dot(landmarks)
        self.added[row] = True
        if picture.coding is not None:
            self._coding[row] = picture.coding
        self._compare(row, picture, landmarks)
        frame = Frame(time_s, picture, landmarks, frontal)
        for scheme in self._schemes:
            scheme.add(frame)

    def face_width_px(self) -> float | None:
        seen = self._cameras[np.isfinite(self._cameras[:, 0, 0])]
        return float(np.median(np.linalg.norm(seen[:, :3, 0], axis=1))) if len(seen) else None

    def finish(self, unit_px: float | None, wavelengths_nm: tuple[float, ...]) -> dict[str, Traces]:
        """Traces by scheme, with the head's motion in faces `unit_px` wide, or in its own."""
        self.repeats = find_repeats(self._time_s, self._change, self._coding)
        motion = None
        if self._tracker is not None:
            for span_s in self._tracker.finish():
                rows = slice(*np.searchsorted(self._time_s, span_s))
                self.is_other_person[rows] = self.skin_seen[rows]
            self._cameras[self.is_other_person] = np.nan
            motion = mesh.head_motion(self._cameras, unit_px or self.face_width_px() or 1.0)
        traces = {
            scheme: self._traces(scheme.finish(), motion, wavelengths_nm)
            for scheme in self._schemes
        }
        return {name: traces[scheme] for name, scheme in self._by_name.items()}

    def _compare(self, row: int, picture: Picture, landmarks: Floats | None) -> None:
        """Of the skin alone: in a video call, the rest of the screen may move while it is held."""
        if landmarks is None:
            self._skin = self._skin_box
        elif self._skin is None or row % _FRAMES_PER_BOX == 0:
            x, y, width, height = cv2.boundingRect(landmarks)
            self._skin = Box(x, y, x + width, y + height).within(picture.bounds)
        if self._skin is not None and self._previous is not None:
            self._change[row] = picture.change_since(self._previous, self._skin)
        self._previous = picture

    def _traces(
        self, measured: Measurements, motion: Floats | None, wavelengths_nm: tuple[float, ...]
    ) -> Traces:
        values = self._in_rows(measured.values)
        background, controls = (
            None if patches is None else self._in_rows(patches)
            for patches in (measured.background, measured.controls)
        )
        traces = Traces(
            time_s=self._time_s,
            values=values,
            valid=self.skin_seen & np.isfinite(values).all(axis=2).any(axis=1),
            geometry=measured.geometry,
            motion=None if motion is None else motion.astype(np.float32),
            background=background,
            controls=controls,
            coding=self._coding if np.isfinite(self._coding).any() else None,
            wavelengths_nm=wavelengths_nm,
        )
        return without_repeats(traces, self.repeats) if self.repeats.any() else traces

    def _in_rows(self, measured: Floats) -> Floats:
        if self.added.all():
            rows = measured.astype(np.float32, copy=False)
        else:
            rows = np.full((len(self.added), *measured.shape[1:]), np.nan, np.float32)
            if self.added.any():
                rows[self.added] = measured
        rows[self.is_other_person] = np.nan
        return rows
