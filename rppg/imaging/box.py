"""Rectangles of pixels. Pixel (row, column) has its centre at x = column, y = row."""

from typing import NamedTuple, Self

import numpy as np

from rppg.arrays import Floats


class Box(NamedTuple):
    """Whole pixels; `right` and `bottom` are one past the last."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def around(cls, points: Floats, margin_px: float = 0.0) -> Self:
        """The smallest box that holds `points` (point, xy) and a margin."""
        left, top = np.floor(points.min(axis=0) - margin_px)
        right, bottom = np.ceil(points.max(axis=0) + margin_px) + 1
        return cls(int(left), int(top), int(right), int(bottom))

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def slices(self) -> tuple[slice, slice]:
        """The rows and the columns of an image that the box covers."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def coarser(self, step_x: int, step_y: int) -> "Box":
        """The samples under this box, where each covers `step_x` by `step_y` pixels."""
        right, bottom = -(-self.right // step_x), -(-self.bottom // step_y)
        return Box(self.left // step_x, self.top // step_y, right, bottom)

    def grown(self, px: int) -> "Box":
        """The box extended by `px` pixels on every side."""
        return Box(self.left - px, self.top - px, self.right + px, self.bottom + px)

    def within(self, outer: "Box") -> "Box":
        """The part inside `outer`, which may be empty."""
        left, top, right, bottom = outer
        return Box(
            min(max(self.left, left), right),
            min(max(self.top, top), bottom),
            min(max(self.right, left), right),
            min(max(self.bottom, top), bottom),
        )
