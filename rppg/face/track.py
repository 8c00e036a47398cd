"""One face's landmarks, for as long as it is followed without a break.

Alignment to a template moves the landmarks from frame to frame. Face Mesh runs only now and then,
sooner when the face turns or changes, to correct the drift. Its corrections are low-pass filtered,
so that they add nothing to the pulse band.

The misfit is the share of the face's contrast that the template does not explain, from 0 to 1.
"""

import math

import numpy as np

from rppg.arrays import Floats
from rppg.compiled import kernel
from rppg.face.alignment import Patches, Template, align, project, rigid_landmarks
from rppg.face.subject import Detection
from rppg.imaging.picture import Picture
from rppg.imaging.plane import Pixels, Workspace, frame_difference, workspace_for

# The shortest and longest time between two runs of Face Mesh.
_MESH_EVERY_S = (0.2, 6.0)
_MESH_UNCONFIRMED_EVERY_S = 0.5
# The face's velocity is extrapolated for at most this long.
_MAX_PREDICTION_S = 0.1
# Velocity is measured over at least this long, since timestamps jitter.
_MIN_STEP_S = 0.02
# Limits on the misfit that `align` returns. A rise by `_RENEW_TEMPLATE` calls for a new template,
# and rises that sum to `_RERUN_MESH` call for Face Mesh.
_RENEW_TEMPLATE, _RERUN_MESH = 0.012, 0.07
# The face is lost if the misfit jumps by the first value in one frame, or exceeds the second.
_MAX_MISFIT_JUMP, _MAX_MISFIT = 0.12, 0.5
# After a turn by this angle the mesh's depth is no longer accurate, and Face Mesh runs again.
_MAX_TURN_RAD = 0.2
# The time constant of corrections. It shortens for errors beyond `_SMALL_ERROR` face widths.
_CORRECTION_S, _SMALL_ERROR = 2.0, 0.02


class Track:
    """Follows the face whose landmarks (468, xyz) Face Mesh `found` in `picture`."""

    _pose: Floats

    def __init__(self, time_s: float, picture: Picture, found: Floats) -> None:
        self.landmarks: Floats = np.ascontiguousarray(found[:, :2], np.float32)
        # The mean absolute change of the face since the previous frame, in levels.
        self.frame_difference: float | None = None
        self._time_s, self._picture = time_s, picture
        # Vectors in the picture's plane are complex numbers, x + iy.
        self._velocity_px_s = 0j
        # (stage, landmark, xy): the states of two first-order low-pass filters in series. The
        # second is the part of Face Mesh's corrections that has not been applied yet.
        self._pending = np.zeros((2, *self.landmarks.shape))
        self._least_misfit = 0.0
        self._misfit = _MAX_MISFIT
        self._patch_landmarks = rigid_landmarks(found)
        self.correct(picture, found)

    def correct(self, picture: Picture, found: Floats) -> None:
        """Start moving the landmarks towards those that Face Mesh `found` in this frame."""
        error = self.landmarks - found[:, :2]
        self._pending += error - self._pending[1]
        self._renew_template(picture, found)
        size = float(np.sqrt(2 * np.mean(error**2))) / self.template.width_px
        self._correction_s = _CORRECTION_S / (1 + (size / _SMALL_ERROR) ** 2)
        self.meshed_s = self._time_s
        self._misfit_rise = 0.0
        self._turn_rad = 0j

    def advance(self, time_s: float, picture: Picture) -> bool:
        """Follow the face into the next frame. Returns False, changing nothing, if it is lost."""
        assert self.template.patches is not None
        step_s = time_s - self._time_s
        pose = self._pose.copy()
        _, _, facing, place = pose.view(complex).ravel().tolist()
        predicted = place + self._velocity_px_s * min(step_s, _MAX_PREDICTION_S)
        pose[3] = predicted.real, predicted.imag
        max_misfit = min(_MAX_MISFIT, self._misfit + _MAX_MISFIT_JUMP)
        pixels, landmarks = picture.pixels, np.empty_like(self.landmarks)
        misfit, difference = _follow(
            pixels,
            self._picture.pixels,
            workspace_for(pixels),
            self.template.patches,
            self.template.model,
            max_misfit,
            math.exp(-step_s / self._correction_s),
            pose,
            self._pending,
            landmarks,
        )
        if not misfit <= max_misfit:
            return False
        _, _, now_facing, now_place = pose.view(complex).ravel().tolist()
        self._velocity_px_s = (now_place - place) / max(step_s, _MIN_STEP_S)
        self._turn_rad += (now_facing - facing) / self.template.width_px
        self._time_s, self._picture, self._pose, self._misfit = time_s, picture, pose, misfit
        self.landmarks, self.frame_difference = landmarks, difference

        self._least_misfit = min(self._least_misfit, misfit)
        if (rise := misfit - self._least_misfit) > _RENEW_TEMPLATE:
            self._misfit_rise += rise
            self._renew_template(picture, self.template.landmarks_at(pose))
        return True

    @property
    def has_changed(self) -> bool:
        """Whether the face's texture has changed much since Face Mesh last found it."""
        return self._misfit_rise > _RERUN_MESH

    @property
    def is_unchanged(self) -> bool:
        """Whether the template of Face Mesh's last run still fits, so the person is the same."""
        return self._misfit_rise == 0

    def last_seen(self) -> Detection:
        """The face in the last frame into which it was followed."""
        return Detection.of(self._picture, self.template.landmarks_at(self._pose))

    def needs_mesh(self, *, unconfirmed: bool) -> bool:
        """Whether Face Mesh is due. It runs more often while the face's identity is unconfirmed."""
        if self.has_changed or abs(self._turn_rad) > _MAX_TURN_RAD:
            interval_s = _MESH_EVERY_S[0]
        else:
            interval_s = _MESH_UNCONFIRMED_EVERY_S if unconfirmed else _MESH_EVERY_S[1]
        return self._time_s - self.meshed_s >= interval_s

    def _renew_template(self, picture: Picture, landmarks: Floats) -> None:
        """Make this frame the template to which later frames are aligned."""
        self.template = Template(picture, landmarks, self._patch_landmarks)
        self._pose = self.template.pose
        # The least misfit is set by noise, which may have risen.
        self._least_misfit += _RENEW_TEMPLATE


@kernel
def _follow(
    pixels: Pixels,
    previous: Pixels,
    workspace: Workspace,
    patches: Patches,
    model: Floats,
    max_misfit: float,
    decay: float,
    pose: Floats,
    pending: Floats,
    landmarks: Floats,
) -> tuple[float, float]:
    """Refine `pose`. If it fits, let the `pending` corrections decay, and write the `landmarks`.

    Returns the misfit, and the difference from the `previous` frame within the face's bounds.
    """
    misfit = align(pixels, workspace, patches, pose)
    if not misfit <= max_misfit:
        return misfit, math.nan
    left, top, right, bottom = math.inf, math.inf, -math.inf, -math.inf
    for landmark in range(len(model)):
        # Two filters in series, so that a correction starts with zero velocity.
        for axis in range(2):
            first = decay * pending[0, landmark, axis]
            pending[0, landmark, axis] = first
            pending[1, landmark, axis] = decay * pending[1, landmark, axis] + (1 - decay) * first
        x, y = project(model, landmark, pose)
        x, y = x + pending[1, landmark, 0], y + pending[1, landmark, 1]
        landmarks[landmark, 0], landmarks[landmark, 1] = x, y
        left, top, right, bottom = min(left, x), min(top, y), max(right, x), max(bottom, y)
    bounds = int(left), int(top), int(right) + 1, int(bottom) + 1
    return misfit, frame_difference(pixels, previous, bounds)
