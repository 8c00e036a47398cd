"""The geometry of MediaPipe's Face Mesh: named landmarks, the frontal view, skin and head pose.

Landmarks are (468, xy) or (468, xyz) in pixels. A `shape` is a mesh rotated to face the camera and
scaled to face widths. Left and right are the picture's.
"""

import cv2
import numpy as np

from rppg.arrays import Bools, Floats

LANDMARKS = 468

# Each outline lists its landmarks in order around the part, so it can be filled as a polygon.
OVAL = [
    *(10, 338, 297, 332, 284, 251, 389, 356, 454, 323, 361, 288, 397, 365, 379, 378, 400, 377),
    *(152, 148, 176, 149, 150, 136, 172, 58, 132, 93, 234, 127, 162, 21, 54, 103, 67, 109),
]
LEFT_EYE = [33, 246, 161, 160, 159, 158, 157, 173, 133, 155, 154, 153, 145, 144, 163, 7]
RIGHT_EYE = [263, 466, 388, 387, 386, 385, 384, 398, 362, 382, 381, 380, 374, 373, 390, 249]
LIPS = [61, 185, 40, 39, 37, 0, 267, 269, 270, 409, 291, 375, 321, 405, 314, 17, 84, 181, 91, 146]
# The control points of `pin_to_mesh`, spread evenly over the whole face.
ANCHORS = [
    *(0, 1, 9, 10, 22, 25, 27, 36, 46, 50, 57, 66, 67, 93, 103, 109, 116, 165, 172, 176, 181, 193),
    *(198, 201, 207, 211, 215, 293, 296, 297, 313, 332, 338, 347, 367, 371, 374, 377, 379, 389),
    *(401, 408, 419, 424, 425, 441, 446, 454),
]

TOP, CHIN, LEFT_EDGE, RIGHT_EDGE = 10, 152, 234, 454


# Blinks and speech change the picture this far around the eyes and lips, in face widths.
_EYE_AND_LIP_MARGIN = 0.035


def width_px(landmarks: Floats) -> float:
    """The distance from ear to ear. With depth (xyz), it does not shrink as the head turns."""
    return float(np.linalg.norm(landmarks[RIGHT_EDGE] - landmarks[LEFT_EDGE]))


def yaw_sine(landmarks: Floats) -> float:
    """The sine of the angle by which the head is turned to either side."""
    across = landmarks[RIGHT_EDGE] - landmarks[LEFT_EDGE]
    return abs(float(across[2])) / width_px(landmarks)


def frontal(landmarks: Floats) -> Floats:
    """The mesh (468, xyz) rotated to face the camera, in face widths from its centroid."""
    across = landmarks[RIGHT_EDGE] - landmarks[LEFT_EDGE]
    width = np.linalg.norm(across)
    across = across / width
    down = landmarks[CHIN] - landmarks[TOP]
    down = down - across * (down @ across)
    down /= np.linalg.norm(down)
    axes = np.array([across, down, np.cross(across, down)])
    shape: Floats = (landmarks - landmarks.mean(axis=0)) @ axes.T / width
    return shape


def on_skin(shape: Floats, points: Floats, rim: float) -> Bools:
    """Which `points` of a frontal `shape` lie `rim` inside its oval, clear of eyes and lips."""
    side = 128
    outlines = np.rint((shape[:, :2] + 1) * side).astype(np.int32)
    skin = np.zeros((2 * side, 2 * side), np.uint8)
    cv2.fillPoly(skin, [outlines[OVAL]], [1])
    cv2.polylines(skin, [outlines[OVAL]], True, [0], max(1, round(2 * rim * side)))
    eyes_and_lips = [outlines[part] for part in (LEFT_EYE, RIGHT_EYE, LIPS)]
    cv2.fillPoly(skin, eyes_and_lips, [0])
    cv2.polylines(skin, eyes_and_lips, True, [0], round(2 * _EYE_AND_LIP_MARGIN * side))
    x, y = np.rint((points[:, :2] + 1) * side).astype(int).clip(0, 2 * side - 1).T
    inside: Bools = skin[y, x] > 0
    return inside


def points_on_face(shape: Floats, shares: Floats) -> Floats:
    """Points (..., xy) on a frontal `shape`, from fractions (0 to 1) of its width and height."""
    low, high = shape[:, :2].min(axis=0), shape[:, :2].max(axis=0)
    points: Floats = low + shares * (high - low)
    return points


def pin_to_mesh(shape: Floats, points: Floats) -> Floats:
    """Thin-plate spline weights (point, anchor) that attach `points` of a frontal `shape` to it.

    In any frame, `weights @ landmarks[ANCHORS]` gives the points' positions. SciPy's
    `RBFInterpolator` computes the same weights, but takes each worker 0.3 s to import.
    """
    anchors = shape[ANCHORS, :2].astype(np.float64)
    count = len(anchors)

    def basis(at: Floats) -> Floats:
        squared = (at[:, :1] - anchors[:, 0]) ** 2 + (at[:, 1:] - anchors[:, 1]) ** 2
        return np.column_stack([squared * np.log(squared + 1e-12), np.ones(len(at)), at])

    system = np.zeros((count + 3, count + 3))
    system[:count] = basis(anchors)
    system[count:, :count] = system[:count, count:].T
    return (basis(points) @ np.linalg.inv(system)[:, :count]).astype(np.float32)


def camera_fit(shape: Floats) -> Floats:
    """The matrix (4, 468) that fits an affine camera to a frame's landmarks by least squares.

    The camera (4, xy) is this matrix times the landmarks. It maps (x, y, z, 1) of `shape` to
    pixels.
    """
    return np.linalg.pinv(np.column_stack([shape, np.ones(len(shape))])).astype(np.float32)


def head_motion(cameras: Floats, unit_px: float) -> Floats:
    """Head pose (frame, MOTION) from affine cameras (frame, 4, xy), with lengths in `unit_px`."""
    across, down = cameras[:, :3, 0], cameras[:, :3, 1]
    away = np.cross(across, down)
    area = np.linalg.norm(away, axis=1)
    return np.column_stack(
        [
            cameras[:, 3] / unit_px,
            np.log(np.sqrt(area) / unit_px),
            np.arctan2(down[:, 0], across[:, 0]),
            np.arcsin(away[:, 0] / area),
            np.arctan2(-away[:, 1], away[:, 2]),
        ]
    )


def landmarks_from_motion(shape: Floats, motion: Floats, unit_px: float) -> Floats:
    """The landmarks (468, xyz) of a frontal `shape` in the pose of one row of `head_motion`."""
    x, y, log_scale, roll, yaw, pitch = motion.tolist()
    away = np.array([np.sin(yaw), -np.cos(yaw) * np.sin(pitch), np.cos(yaw) * np.cos(pitch)])
    level = ((1, 0, 0) - away * away[0]) / np.cos(yaw)
    upright = np.cross(away, level)
    across = np.cos(roll) * level - np.sin(roll) * upright
    axes = np.array([across, np.cross(away, across), away])
    landmarks: Floats = unit_px * (np.exp(log_scale) * shape @ axes.T + (x, y, 0))
    return landmarks
