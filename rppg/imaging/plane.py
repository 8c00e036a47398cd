"""Means over a decoder's own samples, at full precision.

This runs several times for every frame, and each NumPy call costs more than its arithmetic.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from rppg.arrays import Floats
from rppg.imaging.box import Box

Samples = NDArray[Any]

# OpenCV interpolates at this fraction of a pixel.
_SUBPIXELS = 32
# Adding this rounds a float32 to that fraction. Were each corner rounded, areas would vary.
_ROUNDER = 1.5 * 2**23 / _SUBPIXELS
_OUTSIDE = (np.nan,) * 4
_NO_MAP: Any = None
# Sums are taken beyond what is asked for, by one part in this many: the next request is close by.
_SPARE_SHARE = 16
_ROWS_AVERAGED, _ROWS_COMPARED = 64, 32


class Plane:
    """Layers of samples that share a grid, each sample covering `step_x` by `step_y` pixels.

    A layer is (row, column), or a single (row, column, channel) as packed formats have it.
    """

    _sums: list[Samples]
    _placing: Floats

    def __init__(self, layers: Sequence[Samples], step_x: int = 1, step_y: int = 1) -> None:
        self.layers = layers
        self.step_x, self.step_y = step_x, step_y
        self.height, self.width, *packed = layers[0].shape
        self.depth = packed[0] if packed else len(layers)
        self._summed: tuple[int, int, int, int] | None = None

    def cut(self, box: Box) -> list[Samples]:
        """Each layer's samples under a box of pixels."""
        place = box.coarser(self.step_x, self.step_y).slices
        return [layer[place] for layer in self.layers]

    def box_means(self, boxes: tuple[Box, ...]) -> list[float]:
        """(depth, box), flat."""
        places = _places(boxes, self.step_x, self.step_y, _ROWS_AVERAGED)
        if self.depth > len(self.layers):
            means = [cv2.mean(self.layers[0][place]) for place, _ in places]
            return [mean[channel] for channel in range(self.depth) for mean in means]
        # Samples are never negative, and this is OpenCV's quickest sum.
        norm, of_sum = cv2.norm, cv2.NORM_L1
        return [
            norm(layer[place], of_sum) / area for layer in self.layers for place, area in places
        ]

    def change_since(self, earlier: "Plane", box: Box) -> float:
        """The mean absolute change in some rows of the first layer; NaN if it cannot be told."""
        ((place, _),) = _places((box,), self.step_x, self.step_y, _ROWS_COMPARED)
        now, before = self.layers[0][place], earlier.layers[0][place]
        if now.shape != before.shape or now.dtype != before.dtype or not now.size:
            return np.nan
        return cv2.norm(now, before, cv2.NORM_L1) / now.size

    def means(self, centres: Floats, side_px: float) -> list[Floats]:
        """(depth, square). Interpolating an integral image weights edge pixels by their area."""
        x, y = self.step_x, self.step_y
        half = round(side_px * _SUBPIXELS / 2 / x) or 1, round(side_px * _SUBPIXELS / 2 / y) or 1
        to_corners, signs = _squares(len(centres), *half)
        self._sum_under(centres, max(half) // _SUBPIXELS + 2)
        corners = cv2.transform(centres[None], self._placing).ravel() + to_corners
        corners.shape = (4, -1, 2)
        linear, constant = cv2.INTER_LINEAR, cv2.BORDER_CONSTANT
        means: list[Floats] = []
        for sums in self._sums:
            at_corners = cv2.remap(sums, corners, _NO_MAP, linear, None, constant, _OUTSIDE)
            if sums.ndim == 3:
                return list(signs.dot(at_corners.reshape(4, -1)).reshape(-1, self.depth).T)
            means.append(signs.dot(at_corners))
        return means

    def _sum_under(self, centres: Floats, reach: int) -> None:
        """Make the integral images cover so many samples around these points."""
        x, y, width, height = cv2.boundingRect(centres)
        left, top = x // self.step_x - reach, y // self.step_y - reach
        right, bottom = (x + width) // self.step_x + reach, (y + height) // self.step_y + reach
        had = self._summed
        if had and had[0] <= left and had[1] <= top and right <= had[2] and bottom <= had[3]:
            return
        # Only the finest plane is asked twice: to follow the face, and then to measure it.
        spare = 1 + (width // _SPARE_SHARE if self.step_x * self.step_y == 1 else 0)
        left, top, right, bottom = left - spare, top - spare, right + spare, bottom + spare
        self._summed = left, top, right - 1, bottom - 1
        if left < 0 or top < 0 or right > self.width or bottom > self.height:
            # Never empty, even for squares that lie wholly outside.
            left, top = min(max(left, 0), self.width - 1), min(max(top, 0), self.height - 1)
            right, bottom = max(right, left + 1), max(bottom, top + 1)
        self._placing = _placing(self.step_x, self.step_y, left, top)
        self._sums = [
            cv2.integral(layer[top:bottom, left:right], None, cv2.CV_64F) for layer in self.layers
        ]


@lru_cache(maxsize=64)
def _squares(count: int, half_width: int, half_height: int) -> tuple[Floats, Floats]:
    """From sizes in subpixels: the way from so many placed centres to each corner, and its weight.

    The way is repeated for each square, since NumPy is slow to broadcast along a short axis.
    """
    x, y = half_width / _SUBPIXELS, half_height / _SUBPIXELS
    ways = np.array([(-x, -y), (x, y), (-x, y), (x, -y)], np.float32) - np.float32(_ROUNDER)
    return np.tile(ways, count), np.array([1, 1, -1, -1]) / (4 * x * y)


@lru_cache(maxsize=256)
def _placing(step_x: int, step_y: int, left: int, top: int) -> Floats:
    """From pixels to places, plus `_ROUNDER`, in an integral image that begins at this sample."""
    x, y = 1 / step_x, 1 / step_y
    return np.array([[x, 0, x / 2 - left + _ROUNDER], [0, y, y / 2 - top + _ROUNDER]], np.float32)


@lru_cache(maxsize=16)
def _places(
    boxes: tuple[Box, ...], x: int, y: int, rows: int
) -> list[tuple[tuple[slice, slice], int]]:
    """Each box's samples and their count. Of a tall box, about `rows` rows are taken."""
    places = []
    for box in boxes:
        left, top, right, bottom = box.coarser(x, y)
        # An odd step, which no codec's blocks share.
        down = range(top, bottom, (bottom - top) // rows | 1)
        places.append((np.s_[top : bottom : down.step, left:right], len(down) * (right - left)))
    return places
