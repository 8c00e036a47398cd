"""Following a face from frame to frame by aligning it to a template of its own texture.

Face Mesh takes milliseconds and jitters by a fraction of a pixel, which is noise in the pulse band.
Inverse compositional alignment (Baker and Matthews, 2004) is much faster and steadier. The warp is
an affine camera that views the three-dimensional mesh, so it follows turns and nods.
"""

import math

import numpy as np

from rppg.arrays import Floats, Ints
from rppg.face import mesh
from rppg.imaging.picture import Picture

# In face widths.
_PATCH = 1 / 14
_RIM = 0.04
_CONVERGED = 2e-3
# Further off than this, only a shift is sought: a free warp could settle in the wrong place.
_NEAR = 0.012
_MAX_STEPS = 12
_MIN_PATCHES = 30
# Holds back the parameters that a smooth face hardly determines.
_DAMPING = 1e-3


def rigid_landmarks(landmarks: Floats) -> Ints:
    """The landmarks whose surroundings move with the head alone."""
    frontal = mesh.frontal(landmarks)
    return np.flatnonzero(mesh.on_skin(frontal, frontal, _RIM))


class Template:
    """How the face looked in one frame. A pose (4, xy) carries it to another."""

    def __init__(self, picture: Picture, landmarks: Floats, patches: Ints) -> None:
        self.width_px = mesh.width_px(landmarks)
        centre = landmarks.mean(axis=0)
        self.model = np.ones((len(landmarks), 4), np.float32)
        self.model[:, :3] = (landmarks - centre) / self.width_px
        self.pose = np.zeros((4, 2), np.float32)
        self.pose[0, 0] = self.pose[1, 1] = self.width_px
        self.pose[3] = centre[:2]

        points = self.model[patches]
        nudge = _PATCH / 4
        nudges = np.array([[0, 0], [nudge, 0], [-nudge, 0], [0, nudge], [0, -nudge]], np.float32)
        centres: Floats = np.add(points @ self.pose, nudges[:, None] * self.width_px)
        levels = picture.brightness(centres.reshape(-1, 2), _PATCH * self.width_px).reshape(5, -1)
        visible = np.isfinite(levels).all(axis=0)
        self._points = points[visible]
        self._levels, right, left, below, above = levels[:, visible]
        self.usable = visible.sum() >= _MIN_PATCHES and bool(np.ptp(self._levels) > 0)
        if self.usable:
            self._prepare(np.array([right - left, below - above]).T / (2 * nudge))

    def _prepare(self, slopes: Floats) -> None:
        # What light can do to the template must not pass for motion.
        lighting = np.column_stack([self._points * self._levels[:, None], np.ones(len(slopes))])
        lighting = np.linalg.qr(lighting)[0]
        effects = (self._points[:, :, None] * slopes[:, None, :]).reshape(-1, 8)
        effects -= lighting @ (lighting.T @ effects)
        normal = effects.T @ effects
        damping = _DAMPING * np.trace(normal) / 8 * np.eye(8)
        contrast = self._levels - self._levels.mean()
        self._energy = float(contrast @ contrast)
        # One product gives the full step, the shift alone, the gain and the lighting.
        self._readout = np.vstack(
            [
                np.linalg.inv(normal + damping) @ effects.T,
                np.linalg.inv((normal + damping)[6:, 6:]) @ effects.T[6:],
                contrast / self._energy,
                lighting.T,
            ]
        )

    def align(self, picture: Picture, pose: Floats) -> tuple[Floats, float]:
        """Refine a guess. Also gives the share of the face's contrast that stays unexplained."""
        for _ in range(_MAX_STEPS):
            (a, b), (c, d) = pose[:2].tolist()
            width_px = math.sqrt(abs(a * d - b * c))
            if not 0.25 < width_px / self.width_px < 4:
                return pose, 1.0
            levels = picture.brightness(self._points.dot(pose), _PATCH * width_px)
            read = self._readout.dot(levels).tolist()
            if math.isnan(read[0]):
                levels = self._fill_unseen(levels)
                read = self._readout.dot(levels).tolist()
            step, shift, gain, lit = read[:8], read[8:10], read[10], read[11:]
            if not gain > 0:
                return pose, 1.0
            size = max(abs(step[6]), abs(step[7])) / gain
            if size > _NEAR and max(map(abs, shift)) / gain > _NEAR / 2:
                step = [0, 0, 0, 0, 0, 0, *shift]
            pose = pose - np.array(step, np.float32).reshape(4, 2).dot(pose[:2] / gain)
            if size < _CONVERGED:
                break
        # Never quite zero, or a blank wall would fit perfectly.
        unexplained = (1 + 1e-9) * float(levels.dot(levels)) - math.hypot(*lit) ** 2
        return pose, unexplained / (unexplained + gain**2 * self._energy)

    def carried(self, pose: Floats) -> Floats:
        """(468, xyz): the landmarks at `pose`, with their depth turned along."""
        (a, d), (b, e), (c, f), (x, y) = pose.tolist()
        away = (b * f - c * e, c * d - a * f, a * e - b * d)
        i, j, k = (part / math.sqrt(math.hypot(*away)) for part in away)
        return self.model @ np.array([(a, d, i), (b, e, j), (c, f, k), (x, y, 0)], np.float32)

    def _fill_unseen(self, levels: Floats) -> Floats:
        """Patches that have left the picture are taken to look as they did."""
        seen = np.isfinite(levels)
        if seen.sum() < _MIN_PATCHES:
            return np.zeros_like(levels)
        gain = levels[seen].sum() / max(self._levels[seen].sum(), 1e-9)
        return np.where(seen, levels, gain * self._levels)


# Views that differ by less than this at the face, in face widths, are taken to be aligned.
_ALIGNED = 0.004
_MAX_MISFIT = 0.3


def match_landmarks(first: Picture, face: Floats, second: Picture, second_face: Floats) -> Floats:
    """(468, xy): where the landmarks of `face` lie in the second picture, to a tenth of a pixel."""
    template = Template(first, face, rigid_landmarks(face))
    guess = np.linalg.lstsq(template.model, second_face[:, :2], rcond=None)[0].astype(np.float32)
    if template.usable:
        pose, misfit = template.align(second, guess)
        if misfit < _MAX_MISFIT:
            return template.model @ pose
    return np.asarray(template.model @ guess)


def fit_affine_map(points: Floats, seen_at: Floats, face_px: float) -> Floats:
    """The affine map (3, xy) from the first band's pixels to the second's."""
    source = np.insert(points.astype(np.float64), 2, 1, axis=1)
    view: Floats = np.linalg.lstsq(source, seen_at, rcond=None)[0]
    shift_px = np.sqrt(2 * np.mean((source @ view - points) ** 2))
    return np.eye(3, 2) if shift_px < _ALIGNED * face_px else view
