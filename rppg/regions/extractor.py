"""Extracting traces in one pass over the frames, which feeds the tracker and every scheme."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rppg.arrays import Bools, Floats
from rppg.face import mesh
from rppg.face.track import Track
from rppg.face.tracker import Tracker
from rppg.imaging.picture import ArrayPicture, Box, Picture
from rppg.regions import get_scheme
from rppg.regions.repeats import find_repeats, without_repeats
from rppg.regions.scheme import Frame, Measurements, Scene, Scheme
from rppg.regions.schemes.skin_box import SkinBox
from rppg.traces import CODING, Traces


class TraceExtractor:
    """Measures the frames at times `time_s`. A frame that is never added keeps a row of NaN.

    If the scene has a skin box there is no tracker, and the box's cells replace every scheme.
    `models` constructs those of `schemes` that are trained models, which crop that box instead.

    Attributes, each with one value for each frame: `added`, and after `finish`, `repeats` (the
    frame repeats the previous picture) and `is_other_person` (the wrong face was followed).
    """

    def __init__(
        self,
        schemes: Sequence[str],
        scene: Scene,
        tracker: Tracker | None,
        time_s: Floats,
        models: Mapping[str, Callable[[Scene], Scheme]] = {},
    ) -> None:
        scene = replace(scene, frames=len(time_s))
        skin_box = SkinBox(scene) if scene.skin_box else None
        self._by_name = {
            name: models[name](scene) if name in models else skin_box or get_scheme(name)(scene)
            for name in schemes
        }
        self._schemes = list(dict.fromkeys(self._by_name.values()))
        self._tracker, self._time_s = tracker, time_s
        self._camera_fit: Floats | None = None
        # The affine camera of each frame, from which the head's motion is derived.
        self._cameras = np.full((len(time_s), 4, 2), np.nan, np.float32)
        self._coding = np.full((len(time_s), len(CODING)), np.nan, np.float32)
        self._change = np.full(len(time_s), np.nan)
        self._skin_box = scene.skin_box
        self._previous: Picture | None = None
        self.repeats: Bools = np.zeros(len(time_s), bool)
        self.added: Bools = np.zeros(len(time_s), bool)
        self.is_other_person: Bools = np.zeros(len(time_s), bool)

    @property
    def skin_seen(self) -> Bools:
        """For each frame, whether the face (or the skin box) was measured."""
        return self.added if self._tracker is None else np.isfinite(self._cameras[:, 0, 0])

    def add(self, row: int, picture: Picture) -> None:
        """Measure the frame at `time_s[row]`. Frames must be added in order."""
        time_s = float(self._time_s[row])
        landmarks = frontal = None
        if self._tracker is not None:
            landmarks = self._tracker.follow(time_s, picture)
            frontal = self._tracker.finder.frontal
        if landmarks is not None and frontal is not None:
            if self._camera_fit is None:
                self._camera_fit = mesh.camera_fit(frontal)
            self._camera_fit.dot(landmarks, self._cameras[row])
        self.added[row] = True
        if picture.coding is not None:
            self._coding[row] = picture.coding
        self._change[row], self._previous = self._skin_difference(picture, landmarks), picture
        frame = Frame(time_s, picture, landmarks, frontal)
        for scheme in self._schemes:
            scheme.add(frame)

    def face_width_px(self) -> float | None:
        """The face's median width, or None if it was never seen."""
        seen = self._cameras[np.isfinite(self._cameras[:, 0, 0])]
        return float(np.median(np.linalg.norm(seen[:, :3, 0], axis=1))) if len(seen) else None

    def finish(self, unit_px: float | None, wavelengths_nm: tuple[float, ...]) -> dict[str, Traces]:
        """The traces of each scheme. Head motion is in `unit_px`, by default the face's width."""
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

    def _skin_difference(self, picture: Picture, landmarks: Floats | None) -> float:
        """The skin's mean absolute change since the previous frame, in levels; NaN if not known.

        Only skin is compared: in a video call, the screen may move around a frozen face.
        """
        if self._tracker is not None and (known := self._tracker.frame_difference) is not None:
            return known
        skin = self._skin_box if landmarks is None else Box.around(landmarks)
        if skin is None or self._previous is None:
            return np.nan
        return picture.change_since(self._previous, skin.within(picture.bounds))

    def _traces(
        self, measured: Measurements, motion: Floats | None, wavelengths_nm: tuple[float, ...]
    ) -> Traces:
        """One scheme's measurements as traces, without repeated frames and other people."""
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
        """Values of the added frames in rows for all frames; NaN for the rest and other people."""
        if self.added.all():
            rows = measured.astype(np.float32, copy=False)
        else:
            rows = np.full((len(self.added), *measured.shape[1:]), np.nan, np.float32)
            if self.added.any():
                rows[self.added] = measured
        rows[self.is_other_person] = np.nan
        return rows


def warm_up() -> None:
    """Load the kernels that extract 8-bit video, so that forked workers inherit them.

    Each kernel runs once, on a picture of noise. No thread is started.
    """
    random = np.random.default_rng(0)
    picture = ArrayPicture(random.integers(0, 256, (64, 64, 1), np.uint8))
    # A stand-in for a face: scattered points in a circle, with the eyes and lips at its centre.
    landmarks = random.uniform(16, 48, (mesh.LANDMARKS, 3))
    angles = np.linspace(0, 2 * np.pi, len(mesh.OVAL))
    landmarks[mesh.OVAL, :2] = 32 + 24 * np.column_stack([np.sin(angles), -np.cos(angles)])
    landmarks[mesh.LEFT_EYE + mesh.RIGHT_EYE + mesh.LIPS] = landmarks[:, 2] = 32
    Track(0.0, picture, landmarks).advance(0.1, picture)
    picture.means(landmarks[:, :2], 4)
    picture.box_means([picture.bounds])
    picture.change_since(picture, picture.bounds)
