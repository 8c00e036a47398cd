"""One face's landmarks, for as long as it is followed without a break.

A template carries the landmarks from frame to frame. Face Mesh looks only now and then, sooner
when the face turns or changes, and its corrections are eased in too slowly to reach the pulse band.
"""

import math

import numpy as np

from rppg.arrays import Floats
from rppg.face.alignment import Template, rigid_landmarks
from rppg.face.subject import Detection
from rppg.imaging.picture import Picture

# The soonest and the latest.
_MESH_EVERY_S = (0.2, 6.0)
_MESH_UNCONFIRMED_EVERY_S = 0.5
# The face is expected to keep its speed this long. Shorter steps tell no speed: stamps jitter.
_FORESEEN_S, _SHORTEST_STEP_S = 0.1, 0.02
# Unexplained contrast. Its growth calls for a new template, and the growth under all templates
# since the last mesh for a new mesh. A jump within one frame, or too much, means the face is lost.
_STALE, _CHANGED, _JUMP, _LOST = 0.012, 0.07, 0.12, 0.5
# A turn after which the mesh's depth is no longer exact, in radians.
_TURNED = 0.2
# Corrections ease in over this time, and faster where they exceed this many face widths.
_EASING_S, _SMALL_ERROR = 2.0, 0.02


class Track:
    _pose: Floats

    def __init__(self, time_s: float, picture: Picture, found: Floats) -> None:
        self.landmarks: Floats = np.ascontiguousarray(found[:, :2])
        self._time_s, self._picture = time_s, picture
        # Points are complex numbers here: plain arithmetic is quicker than NumPy's for so few.
        self._velocity_px_s = 0j
        # What is left of the mesh's corrections, after one lag and after two.
        self._lags = np.zeros((2, self.landmarks.size), np.float32)
        self._least_misfit = 0.0
        self._misfit = _LOST
        self._patches = rigid_landmarks(found)
        self.correct(picture, found)

    def correct(self, picture: Picture, found: Floats) -> None:
        """Start easing towards the mesh `found` in this frame."""
        error = self.landmarks - found[:, :2]
        self._lags += error.ravel() - self._lags[1]
        self._renew(picture, found)
        size = float(np.sqrt(2 * np.mean(error**2))) / self.template.width_px
        self._easing_s = _EASING_S / (1 + (size / _SMALL_ERROR) ** 2)
        self.meshed_s = self._time_s
        self._changed = 0.0
        self._turned_rad = 0j

    def advance(self, time_s: float, picture: Picture) -> bool:
        """Follow the face into the next frame; False if it is not where it should be."""
        step_s = time_s - self._time_s
        guess = self._pose.copy()
        _, _, facing, place = guess.view(np.complex64).ravel().tolist()
        foreseen = place + self._velocity_px_s * min(step_s, _FORESEEN_S)
        guess[3] = foreseen.real, foreseen.imag
        pose, misfit = self.template.align(picture, guess)
        if misfit > min(_LOST, self._misfit + _JUMP):
            return False
        _, _, now_facing, now_place = pose.view(np.complex64).ravel().tolist()
        self._velocity_px_s = (now_place - place) / max(step_s, _SHORTEST_STEP_S)
        self._turned_rad += (now_facing - facing) / self.template.width_px
        self._time_s, self._picture, self._pose, self._misfit = time_s, picture, pose, misfit
        # Two lags in series, so that a correction starts with no kink.
        kept = math.exp(-step_s / self._easing_s)
        self._lags = np.array(((kept, 0), (kept - kept**2, kept)), np.float32).dot(self._lags)
        self.landmarks = self.template.model.dot(pose) + self._lags[1].reshape(-1, 2)

        self._least_misfit = min(self._least_misfit, misfit)
        if (growth := misfit - self._least_misfit) > _STALE:
            self._changed += growth
            self._renew(picture, self.template.carried(pose))
        return True

    @property
    def has_changed(self) -> bool:
        return self._changed > _CHANGED

    @property
    def is_unchanged(self) -> bool:
        """The template of the last mesh still fits, so this can be nobody else."""
        return self._changed == 0

    def last_seen(self) -> Detection:
        return Detection.of(self._picture, self.template.carried(self._pose))

    def needs_mesh(self, *, unconfirmed: bool) -> bool:
        soonest_s, latest_s = (
            _MESH_EVERY_S[0],
            _MESH_UNCONFIRMED_EVERY_S if unconfirmed else _MESH_EVERY_S[1],
        )
        urgent = self.has_changed or abs(self._turned_rad) > _TURNED
        return self._time_s - self.meshed_s >= (soonest_s if urgent else latest_s)

    def _renew(self, picture: Picture, landmarks: Floats) -> None:
        self.template = Template(picture, landmarks, self._patches)
        self._pose = self.template.pose
        # Noise sets a floor, which may have risen.
        self._least_misfit += _STALE
