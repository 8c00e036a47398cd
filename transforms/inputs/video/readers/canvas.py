"""Bringing frames of any size and pixel shape onto one canvas, without distorting them.

The tracker needs square pixels and one picture size for a whole video. Video calls change their
resolution as they go, a phone that is turned swaps width and height, and camcorders store pixels
that are not square. Every frame is therefore scaled so that its longer side equals that of the
largest frame, and is centred on a canvas that holds each shape.
"""

from collections.abc import Collection
from typing import Self

import cv2
import numpy as np

from rppg.imaging.picture import PlanarPicture
from rppg.imaging.plane import Plane, Samples
from schemas.model import Model

Size = tuple[int, int]

# Margins are multiples of the coarsest chroma subsampling, so that the planes stay aligned.
_MARGIN_STEP_PX = 4


class Canvas(Model):
    """The size of every picture of one video."""

    size_px: Size
    # A stored pixel's width over its height, in the upright frame.
    pixel_aspect: float = 1.0

    @classmethod
    def holding(cls, stored_sizes: Collection[Size], pixel_aspect: float) -> Self:
        """The smallest canvas on which no upright frame of these sizes has to be shrunk."""
        shown = np.array([_shown_size(size, pixel_aspect) for size in stored_sizes])
        scaled = shown * shown.max() / shown.max(axis=1, keepdims=True)
        return cls(size_px=np.rint(scaled.max(axis=0)).tolist(), pixel_aspect=pixel_aspect)

    def fit(self, picture: PlanarPicture) -> PlanarPicture:
        """The picture scaled to fit and centred, or the same picture if it fits as it is.

        The margins repeat the picture's edge. Background patches that fall there then still follow
        the room's light.
        """
        stored = (picture.bounds.width, picture.bounds.height)
        if stored == self.size_px and self.pixel_aspect == 1:
            return picture
        canvas, shown = np.array(self.size_px), np.array(_shown_size(stored, self.pixel_aspect))
        size = np.rint(shown * (canvas / shown).min()).astype(int).clip(1, canvas)
        corner = (canvas - size) // 2 // _MARGIN_STEP_PX * _MARGIN_STEP_PX
        planes = []
        for plane in picture.planes:
            steps = np.array([plane.step_x, plane.step_y])
            # In samples of this plane, rounded up.
            placement = [(-(-pixels // steps)).tolist() for pixels in (size, corner, canvas)]
            layers = [_placed(layer, *placement) for layer in plane.layers]
            planes.append(Plane(layers, plane.step_x, plane.step_y))
        return picture.read_as(planes, picture.mixing, picture.offset)


def _shown_size(stored: Size, pixel_aspect: float) -> tuple[float, float]:
    """A frame's size in square pixels. One side is stretched, so that no sample is lost."""
    return stored[0] * max(pixel_aspect, 1), stored[1] / min(pixel_aspect, 1)


def _placed(layer: Samples, size: Size, corner: Size, canvas: Size) -> Samples:
    """A layer resized to `size`, and extended to `canvas` with its top left at `corner`."""
    (width, height), (left, top) = size, corner
    if layer.shape[:2] != (height, width):
        shrinks = width < layer.shape[1]
        method = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
        layer = cv2.resize(layer, (width, height), interpolation=method)
    right, bottom = canvas[0] - width - left, canvas[1] - height - top
    if left or top or right or bottom:
        layer = cv2.copyMakeBorder(layer, top, bottom, left, right, cv2.BORDER_REPLICATE)
    return layer
