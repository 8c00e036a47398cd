"""Shi-Tomasi corners and pyramidal Lucas-Kanade flow (KLT), and landmarks moved by that flow."""

import math

import cv2
import numpy as np

from rppg.arrays import Bools, Floats
from rppg.face.mesh import OVAL
from rppg.imaging.picture import Box, Bytes, Picture
from rppg.regions.scheme import Frame


def find_corners(grey: Bytes, mask: Bytes, count: int, spacing_px: float = 3.0) -> Floats:
    """(point, xy): up to `count` corners where `mask` is not zero, the strongest first."""
    corners = cv2.goodFeaturesToTrack(grey, count, 0.01, spacing_px, mask=mask)
    return np.empty((0, 2), np.float32) if corners is None else np.reshape(corners, (-1, 2))


def track_points(
    before: Bytes, after: Bytes, points: Floats, window_px: int = 15
) -> tuple[Floats, Bools]:
    """Where `points` (point, xy) have gone in a picture of equal size, and which were found."""
    if not len(points):
        return points, np.zeros(0, dtype=bool)
    start = np.array(points, dtype=np.float32)
    moved, found, _ = cv2.calcOpticalFlowPyrLK(
        before, after, start, start.copy(), winSize=(window_px, window_px), maxLevel=2
    )
    return np.reshape(moved, (-1, 2)), np.ravel(found) == 1


_CORNERS = 48
_MIN_CORNERS = 8
_RANSAC_PX = 1.0
_RENEW_S = 10.0
# The time constant with which drift decays towards the detected landmarks: far below the pulse.
_DRIFT_CORRECTION_S = 3.0
# Larger faces are reduced to about this width for tracking.
_TRACKED_WIDTH_PX = 200
# In face widths: the margin around the face, and the error at which the flow counts as lost.
_MARGIN = 0.15
_MAX_DISAGREEMENT = 0.15


def _width_px(landmarks: Floats) -> float:
    """The shorter side of the face's bounding box."""
    return float(np.ptp(landmarks[OVAL], axis=0).min())


class _Corners:
    """Corners of the face, followed within one fixed box of the picture."""

    def __init__(self, frame: Frame, landmarks: Floats) -> None:
        width_px = _width_px(landmarks)
        self._step = max(1, round(width_px / _TRACKED_WIDTH_PX))
        box = Box.around(landmarks, _MARGIN * width_px).within(frame.picture.bounds)
        self._box = box._replace(
            right=box.right - box.width % self._step, bottom=box.bottom - box.height % self._step
        )
        self._origin = np.array([box.left, box.top]) + (self._step - 1) / 2
        self._centre, self._max_shift_px = landmarks.mean(axis=0), _MARGIN * width_px / 2
        self._since_s = frame.time_s
        self._points: Floats = np.empty((0, 2))
        if self._box.width and self._box.height:
            self._grey = self._reduced_grey(frame.picture)
            # The mask excludes the face's outline, where corners partly follow the background.
            inner = self._centre + 0.85 * (landmarks[OVAL] - self._centre)
            mask = np.zeros_like(self._grey)
            cv2.fillPoly(mask, [((inner - self._origin) / self._step).astype(np.int32)], (255,))
            self._points = find_corners(self._grey, mask, _CORNERS, width_px / self._step / 20)
        self._found = len(self._points)

    def _reduced_grey(self, picture: Picture) -> Bytes:
        size = (self._box.width // self._step, self._box.height // self._step)
        grey = cv2.resize(picture.grey(self._box), size, interpolation=cv2.INTER_AREA)
        return np.asarray(grey, dtype=np.uint8)

    def move_landmarks(self, picture: Picture, landmarks: Floats) -> Floats | None:
        """`landmarks`, moved as the corners have moved since the last picture; None if unknown."""
        if len(self._points) < _MIN_CORNERS:
            return None
        before, self._grey = self._grey, self._reduced_grey(picture)
        moved, found = track_points(before, self._grey, self._points)
        start, self._points = self._points[found], moved[found]
        if len(start) < _MIN_CORNERS:
            return None
        affine, agrees = cv2.estimateAffine2D(
            start, self._points, method=cv2.RANSAC, ransacReprojThreshold=_RANSAC_PX
        )
        if affine is None or np.count_nonzero(agrees) < _MIN_CORNERS:
            return None
        self._points = self._points[np.ravel(agrees) == 1]
        local = (landmarks - self._origin) / self._step
        predicted: Floats = (local @ affine[:, :2].T + affine[:, 2]) * self._step + self._origin
        return predicted

    def need_renewal(self, time_s: float, landmarks: Floats) -> bool:
        """Whether too many corners were lost, they are old, or the face nears the box's edge."""
        return bool(
            len(self._points) < max(_MIN_CORNERS, self._found / 2)
            or time_s - self._since_s > _RENEW_S
            or np.abs(landmarks.mean(axis=0) - self._centre).max() > self._max_shift_px
        )


class FaceFlow:
    """Landmarks that move with the skin, by an affine RANSAC fit to tracked corners.

    Finding new corners does not move the landmarks.
    """

    def __init__(self, frame: Frame, detected: Floats) -> None:
        self.landmarks = self._detected = detected
        self._time_s = frame.time_s
        self._corners = _Corners(frame, detected)

    def advance(self, frame: Frame, detected: Floats) -> None:
        """Move `landmarks` into `frame`. `detected` are the face tracker's landmarks there."""
        predicted = self._corners.move_landmarks(frame.picture, self.landmarks)
        if predicted is None:
            predicted = self.landmarks + (detected - self._detected)
        lost = np.abs(detected - predicted).mean() > _MAX_DISAGREEMENT * _width_px(detected)
        correction = (
            1.0 if lost else -math.expm1((self._time_s - frame.time_s) / _DRIFT_CORRECTION_S)
        )
        self.landmarks = predicted + correction * (detected - predicted)
        self._detected, self._time_s = detected, frame.time_s
        if lost or self._corners.need_renewal(frame.time_s, self.landmarks):
            self._corners = _Corners(frame, self.landmarks)
