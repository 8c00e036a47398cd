"""Following a face from frame to frame by aligning it to a template of its own texture.

Face Mesh takes milliseconds and jitters by a fraction of a pixel, which is noise in the pulse band.
Inverse compositional alignment (Baker and Matthews, 2004) is much faster and steadier. The warp is
an affine camera that views the three-dimensional mesh, so it follows turns and nods.
"""

import math
from typing import NamedTuple

import numpy as np

from rppg.arrays import Floats, Ints
from rppg.compiled import kernel, subroutine
from rppg.face import mesh
from rppg.imaging.picture import Picture
from rppg.imaging.plane import Pixels, Workspace, square_brightness, workspace_for

# In face widths: the side of a patch, and the least distance of its centre from the outline.
_PATCH, _RIM = 1 / 14, 0.04
# Gradients are central differences between patches moved by this many face widths.
_GRADIENT_STEP = _PATCH / 4
# (move, 1, xy): a patch in place, and moved to the right, to the left, down and up.
_MOVES = _GRADIENT_STEP * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])[:, None]
# Alignment stops when a step shifts the face by less than this, in face widths.
_CONVERGED = 2e-3
# A step with a larger shift than this, in face widths, is restricted to a translation: far from
# the optimum, the full warp could converge to a wrong local minimum.
_MAX_AFFINE_STEP = 0.012
_MAX_STEPS = 12
_MIN_PATCHES = 30
# Tikhonov regularisation, for the parameters that a smooth face hardly determines.
_DAMPING = 1e-3
# The columns of `Patches.projection`: a step of the pose's 8 parameters, a step of translation
# alone, the gain of contrast, and 5 coefficients of lighting.
_STEP, _SHIFT, _GAIN, _LIGHTING, _COLUMNS = 0, 8, 10, 11, 16
# Two cameras whose views of the face differ by less than this, in face widths, count as aligned.
_ALIGNED = 0.004
# With a larger misfit than this, alignment between two cameras has failed.
_MAX_MISFIT = 0.3


def rigid_landmarks(landmarks: Floats) -> Ints:
    """The landmarks whose surroundings move with the head alone."""
    frontal = mesh.frontal(landmarks)
    return np.flatnonzero(mesh.on_skin(frontal, frontal, _RIM))


class Patches(NamedTuple):
    """The part of a template that `align` needs: square patches of skin and their brightness."""

    points: Floats  # (patch, 4): the centres as (x, y, z, 1), in face widths
    brightness: Floats  # (patch,)
    # (patch, `_COLUMNS`): a frame's brightness times this gives all least-squares estimates.
    projection: Floats
    sum_of_squares: float  # of `brightness` about its mean
    face_width_px: float


class Template:
    """The face as it looked in one frame.

    `model` (468, 4) holds the landmarks as (x, y, z, 1), in face widths from their centroid. A
    pose (4, xy) is an affine camera: `model @ pose` gives the landmarks in a frame's pixels.
    `patches` is None if too little of the face is in view, or if it has no contrast.
    """

    def __init__(self, picture: Picture, landmarks: Floats, patch_landmarks: Ints) -> None:
        self.width_px = mesh.width_px(landmarks)
        centre = landmarks.mean(axis=0)
        self.model: Floats = np.ones((len(landmarks), 4))
        self.model[:, :3] = (landmarks - centre) / self.width_px
        self.pose = np.array([(self.width_px, 0), (0, self.width_px), (0, 0), centre[:2]])

        points = self.model[patch_landmarks]
        centres = points @ self.pose + _MOVES * self.width_px
        levels = picture.brightness(centres.reshape(-1, 2), _PATCH * self.width_px).reshape(5, -1)
        if not (visible := np.isfinite(levels.sum(axis=0))).all():
            points, levels = points[visible], np.ascontiguousarray(levels[:, visible])
        brightness = levels[0]
        self.patches: Patches | None = None
        if len(brightness) >= _MIN_PATCHES and np.ptp(brightness) > 1e-9 * brightness.max():
            projection = np.empty((len(points), _COLUMNS))
            sum_of_squares = _solve_least_squares(points, levels, _DAMPING, projection)
            self.patches = Patches(points, brightness, projection, sum_of_squares, self.width_px)

    def landmarks_at(self, pose: Floats) -> Floats:
        """The landmarks (468, xyz) at `pose`, with their depth rotated to match."""
        (a, d), (b, e), (c, f), (x, y) = pose.tolist()
        # The camera's third axis is the cross product of the other two, at their scale.
        away = (b * f - c * e, c * d - a * f, a * e - b * d)
        i, j, k = (part / math.sqrt(math.hypot(*away)) for part in away)
        landmarks: Floats = self.model @ np.array([(a, d, i), (b, e, j), (c, f, k), (x, y, 0)])
        return landmarks


@kernel
def _solve_least_squares(
    points: Floats, levels: Floats, damping: float, projection: Floats
) -> float:
    """Write `Patches.projection`, which serves every later frame. Returns `sum_of_squares`.

    `levels` (move, patch) is the patches' brightness after each of `_MOVES`.
    """
    # The transpose of `projection`. Its first rows begin as the Jacobian.
    rows = np.empty((_COLUMNS, len(points)))
    _write_regressors(points, levels, rows)

    # Modified Gram-Schmidt makes the lighting orthonormal and projects it out of the Jacobian, so
    # that a change of light is not taken for motion.
    for light in range(_LIGHTING, _COLUMNS):
        norm = math.sqrt(_dot(rows, light, light))
        _scale(rows, light, 1 / norm if norm else 0.0)
        for row in range(_COLUMNS):
            if row < _GAIN or row > light:
                _subtract(rows, row, light, _dot(rows, row, light))

    trace = 0.0
    for row in range(_STEP, _SHIFT):
        trace += _dot(rows, row, row)
    _to_pseudoinverse(rows[_STEP:_SHIFT], damping * trace / 8)
    _to_pseudoinverse(rows[_SHIFT:_GAIN], damping * trace / 8)
    sum_of_squares = _dot(rows, _GAIN, _GAIN)
    _scale(rows, _GAIN, 1 / sum_of_squares)
    for patch in range(len(points)):
        for column in range(_COLUMNS):
            projection[patch, column] = rows[column, patch]
    return sum_of_squares


@subroutine
def _write_regressors(points: Floats, levels: Floats, rows: Floats) -> None:
    """Write how each parameter changes each patch's brightness into `rows` (`_COLUMNS`, patch)."""
    mean = 0.0
    for patch in range(len(points)):
        mean += levels[0, patch] / len(points)
    for patch in range(len(points)):
        across = (levels[1, patch] - levels[2, patch]) / (2 * _GRADIENT_STEP)
        down = (levels[3, patch] - levels[4, patch]) / (2 * _GRADIENT_STEP)
        rows[_SHIFT, patch], rows[_SHIFT + 1, patch] = across, down
        rows[_GAIN, patch] = levels[0, patch] - mean
        # Lighting is modelled as an offset and a gain that varies linearly over the face.
        rows[_LIGHTING + 4, patch] = 1
        for axis in range(4):
            rows[_LIGHTING + axis, patch] = points[patch, axis] * levels[0, patch]
            rows[_STEP + 2 * axis, patch] = points[patch, axis] * across
            rows[_STEP + 2 * axis + 1, patch] = points[patch, axis] * down


@subroutine
def _to_pseudoinverse(rows: Floats, ridge: float) -> None:
    """Replace `rows` by inv(rows @ rows.T + ridge * I) @ rows, by Gauss-Jordan elimination."""
    hessian = np.empty((len(rows), len(rows)))
    for row in range(len(rows)):
        for column in range(row + 1):
            hessian[row, column] = hessian[column, row] = _dot(rows, row, column)
        hessian[row, row] += ridge
    # A positive definite matrix needs no pivoting.
    for pivot in range(len(rows)):
        factor = 1 / hessian[pivot, pivot]
        _scale(hessian, pivot, factor)
        _scale(rows, pivot, factor)
        for row in range(len(rows)):
            if row != pivot:
                factor = hessian[row, pivot]
                _subtract(hessian, row, pivot, factor)
                _subtract(rows, row, pivot, factor)


@subroutine
def _dot(rows: Floats, one: int, other: int) -> float:
    total = 0.0
    for column in range(rows.shape[1]):
        total += rows[one, column] * rows[other, column]
    return total


@subroutine
def _scale(rows: Floats, row: int, factor: float) -> None:
    for column in range(rows.shape[1]):
        rows[row, column] *= factor


@subroutine
def _subtract(rows: Floats, row: int, other: int, factor: float) -> None:
    for column in range(rows.shape[1]):
        rows[row, column] -= factor * rows[other, column]


@subroutine
def align(pixels: Pixels, workspace: Workspace, patches: Patches, pose: Floats) -> float:
    """Refine `pose` in place by Gauss-Newton steps, and return the misfit.

    The misfit is the share of the patches' variance that the template does not explain: 0 for a
    perfect match, and 1 if alignment failed.
    """
    count = len(patches.points)
    centres, brightness = np.empty((2, count), np.float32), np.empty(count)
    estimates = np.empty(_COLUMNS)
    for _ in range(_MAX_STEPS):
        width_px = math.sqrt(abs(pose[0, 0] * pose[1, 1] - pose[0, 1] * pose[1, 0]))
        if not 0.25 < width_px / patches.face_width_px < 4:
            return 1.0
        for patch in range(count):
            centres[0, patch], centres[1, patch] = project(patches.points, patch, pose)
        square_brightness(pixels, workspace, centres, _PATCH * width_px, brightness)
        if _fill_unseen(brightness, patches.brightness) < _MIN_PATCHES:
            return 1.0
        for column in range(_COLUMNS):
            estimates[column] = 0
        for patch in range(count):
            level = brightness[patch]
            for column in range(_COLUMNS):
                estimates[column] += level * patches.projection[patch, column]
        if not estimates[_GAIN] > 0:
            return 1.0
        if _take_step(pose, estimates) < _CONVERGED:
            break
    return _misfit(brightness, estimates, patches.sum_of_squares)


@subroutine
def project(points: Floats, index: int, pose: Floats) -> tuple[float, float]:
    """The pixel position of one of `points` (point, 4) at `pose`."""
    x = y = 0.0
    for axis in range(4):
        x += points[index, axis] * pose[axis, 0]
        y += points[index, axis] * pose[axis, 1]
    return x, y


@subroutine
def _fill_unseen(brightness: Floats, in_template: Floats) -> int:
    """Replace NaN by the template's brightness, scaled by the rest. Returns the number seen."""
    seen, total, total_in_template = 0, 0.0, 1e-9
    for patch in range(len(brightness)):
        if not math.isnan(brightness[patch]):
            seen += 1
            total += brightness[patch]
            total_in_template += in_template[patch]
    for patch in range(len(brightness)):
        if math.isnan(brightness[patch]):
            brightness[patch] = in_template[patch] * total / total_in_template
    return seen


@subroutine
def _take_step(pose: Floats, estimates: Floats) -> float:
    """Compose `pose` with the inverse of the estimated step. Returns its shift, in face widths."""
    gain = estimates[_GAIN]
    shift = max(abs(estimates[_STEP + 6]), abs(estimates[_STEP + 7])) / gain
    pure_shift = max(abs(estimates[_SHIFT]), abs(estimates[_SHIFT + 1])) / gain
    if shift > _MAX_AFFINE_STEP and pure_shift > _MAX_AFFINE_STEP / 2:
        for parameter in range(8):
            estimates[_STEP + parameter] = (
                estimates[_SHIFT + parameter - 6] if parameter >= 6 else 0.0
            )
    for axis in range(2):
        across, down = pose[0, axis] / gain, pose[1, axis] / gain
        for row in range(4):
            step = _STEP + 2 * row
            pose[row, axis] -= estimates[step] * across + estimates[step + 1] * down
    return float(shift)


@subroutine
def _misfit(brightness: Floats, estimates: Floats, sum_of_squares: float) -> float:
    """The residual after the fit of lighting, as a share of itself plus the matched contrast."""
    # Slightly above the true value, or a featureless picture would have a misfit of zero.
    residual = 0.0
    for patch in range(len(brightness)):
        residual += (1 + 1e-9) * brightness[patch] * brightness[patch]
    for column in range(_LIGHTING, _COLUMNS):
        residual -= estimates[column] * estimates[column]
    return float(residual / (residual + estimates[_GAIN] * estimates[_GAIN] * sum_of_squares))


_align = kernel(align)


def match_landmarks(first: Picture, face: Floats, second: Picture, second_face: Floats) -> Floats:
    """Where the landmarks `face` lie in a second camera's picture (468, xy), to 0.1 pixel.

    `second_face`, Face Mesh's landmarks in that picture, is refined by aligning the two textures.
    """
    template = Template(first, face, rigid_landmarks(face))
    guess: Floats = np.linalg.lstsq(template.model, second_face[:, :2], rcond=None)[0]
    if template.patches is not None:
        pose = guess.copy()
        if (
            _align(second.pixels, workspace_for(second.pixels), template.patches, pose)
            < _MAX_MISFIT
        ):
            return template.model @ pose
    return np.asarray(template.model @ guess)


def fit_affine_map(points: Floats, seen_at: Floats, face_px: float) -> Floats:
    """The affine map (3, xy) from the first band's pixels to the second's."""
    source = np.insert(points.astype(np.float64), 2, 1, axis=1)
    view: Floats = np.linalg.lstsq(source, seen_at, rcond=None)[0]
    shift_px = np.sqrt(2 * np.mean((source @ view - points) ** 2))
    return np.eye(3, 2) if shift_px < _ALIGNED * face_px else view
