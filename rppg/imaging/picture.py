"""The pixels of one frame, kept in the decoder's format and converted only where they are read."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from rppg.arrays import Floats
from rppg.imaging.box import Box as Box
from rppg.imaging.plane import Plane, Samples

Bytes = NDArray[np.uint8]

LUMA_OF_RGB = np.array([0.299, 0.587, 0.114], dtype=np.float32)


class Picture(ABC):
    """An upright frame: red, green and blue, one band, or two aligned bands.

    Levels run from 0 to 255 and keep the camera's full depth. A `box` lies within `bounds`.
    """

    bounds: Box
    channels: int
    # How an encoder wrote it, as in `rppg.traces.CODING`.
    coding: tuple[bool, bool, int] | None = None

    @abstractmethod
    def crop(self, box: Box) -> Floats:
        """The levels in `box`, as float32 (row, column, channel)."""

    @abstractmethod
    def box_means(self, boxes: tuple[Box, ...]) -> Floats:
        """The mean level (box, channel) of each box. Of a tall box, only some rows are read."""

    @abstractmethod
    def means(self, centres: Floats, side_px: float) -> Floats:
        """The exact mean level (square, channel) of squares centred at `centres` (square, xy).

        Edge pixels are weighted by their covered area. A square that leaves the picture is NaN.
        """

    @abstractmethod
    def brightness(self, centres: Floats, side_px: float) -> Floats:
        """Like `means`, but one value (square,) from the first plane, on an arbitrary scale."""

    @abstractmethod
    def overview(self, box: Box, width: int, height: int) -> Floats:
        """A resized crop for face detection: (row, column, RGB), or (row, column) if grey."""

    @abstractmethod
    def change_since(self, earlier: "Picture", box: Box) -> float:
        """The mean absolute change of brightness since another frame of its video, in levels."""

    def grey(self, box: Box) -> Bytes:
        """An 8-bit grey crop (row, column), for optical flow and Viola-Jones detection."""
        levels = self.crop(box)
        grey = levels @ LUMA_OF_RGB if self.channels == 3 else levels[:, :, 0]
        return (grey + 0.5).astype(np.uint8)


class PlanarPicture(Picture):
    """A picture left in the decoder's own planes: levels are samples @ `mixing` + `offset`.

    The conversion is linear, so means are taken first and converted after, without rounding.
    """

    def __init__(self, planes: Sequence[Plane], mixing: Floats, offset: Floats) -> None:
        self.planes, self.mixing, self.offset = planes, mixing, offset
        first = planes[0]
        self.bounds = Box(0, 0, first.width * first.step_x, first.height * first.step_y)
        self.channels = len(offset)

    def read_as(self, planes: Sequence[Plane], mixing: Floats, offset: Floats) -> "PlanarPicture":
        """The same frame with other planes or another conversion to levels."""
        picture = PlanarPicture(planes, mixing, offset)
        picture.coding = self.coding
        return picture

    def crop(self, box: Box) -> Floats:
        if box.width <= 0 or box.height <= 0:
            return np.zeros((box.height, box.width, self.channels), np.float32)
        layers = []
        for plane in self.planes:
            x, y = plane.step_x, plane.step_y
            for samples in plane.cut(box):
                if x * y > 1:
                    samples = cv2.resize(samples, None, fx=x, fy=y, interpolation=cv2.INTER_NEAREST)
                    samples = samples[box.top % y :, box.left % x :][: box.height, : box.width]
                layers.append(samples)
        return self._convert(layers).reshape(box.height, box.width, self.channels)

    def box_means(self, boxes: tuple[Box, ...]) -> Floats:
        samples: list[float] = []
        for plane in self.planes:
            samples += plane.box_means(boxes)
        levels: Floats = np.array(samples).reshape(-1, len(boxes)).T.dot(self.mixing) + self.offset
        return levels

    def means(self, centres: Floats, side_px: float) -> Floats:
        layers = []
        for plane in self.planes:
            layers += plane.means(centres, side_px)
        levels: Floats = (self.mixing.T.dot(layers) + self.offset[:, None]).T
        return levels

    def brightness(self, centres: Floats, side_px: float) -> Floats:
        layers = self.planes[0].means(centres, side_px)
        if len(layers) == 1:
            return layers[0]
        brightness: Floats = np.dot(self.mixing[: len(layers)].sum(axis=1), layers)
        return brightness

    def overview(self, box: Box, width: int, height: int) -> Floats:
        layers = []
        for plane in self.planes:
            for samples in plane.cut(box):
                # Halving is far quicker than averaging by an arbitrary factor.
                while samples.shape[1] >= 2 * width and samples.shape[0] >= 2 * height:
                    samples = cv2.resize(samples, (samples.shape[1] // 2, samples.shape[0] // 2))
                layers.append(cv2.resize(samples, (width, height)))
        return self._convert(layers)

    def change_since(self, earlier: Picture, box: Box) -> float:
        assert isinstance(earlier, PlanarPicture)
        gain: float = max(self.mixing[0].tolist())
        return gain * self.planes[0].change_since(earlier.planes[0], box)

    def _convert(self, layers: Sequence[Samples]) -> Floats:
        floats = [layer.astype(np.float32) for layer in layers]
        samples = cv2.merge(floats) if len(floats) > 1 else floats[0]
        levels = cv2.transform(samples, np.vstack([self.mixing, self.offset]).T)
        return np.asarray(levels.clip(0, 255, out=levels), np.float32)


class ArrayPicture(PlanarPicture):
    """A picture of an array (row, column, channel) in which `white` is the highest level."""

    def __init__(self, levels: Samples, white: float = 255.0) -> None:
        channels = levels.shape[2]
        plane = Plane([levels[:, :, 0] if channels == 1 else levels])
        super().__init__([plane], np.eye(channels) * (255 / white), np.zeros(channels))


class PairedPicture(Picture):
    """Two cameras' frames as one picture of two channels, in the first camera's coordinates.

    `second` holds the second camera's frames just before and after the time of `first`, each with
    its interpolation weight. `view` (3, xy) is the affine map from the first camera's pixels to the
    second's.
    """

    channels = 2

    def __init__(self, first: Picture, second: list[tuple[float, Picture]], view: Floats) -> None:
        self._first, self._second = first, second
        self._linear, self._shift = view[:2].astype(np.float32), view[2].astype(np.float32)
        self._scale = math.sqrt(abs(view[0, 0] * view[1, 1] - view[0, 1] * view[1, 0]))
        self.bounds, self.coding = first.bounds, first.coding

    def crop(self, box: Box) -> Floats:
        """Pixels that the second camera does not see are 0 in its band."""
        levels = np.zeros((box.height, box.width, 2), np.float32)
        levels[:, :, :1] = self._first.crop(box)
        source = self._box_in_second(box).grown(1).within(self._second[0][1].bounds)
        if min(box.width, box.height, source.width, source.height) > 0:
            origin = self._to_second_camera(np.array([box.left, box.top])) - (
                source.left,
                source.top,
            )
            levels[:, :, 1] = cv2.warpAffine(
                np.sum([weight * frame.crop(source) for weight, frame in self._second], axis=0),
                np.column_stack([self._linear.T, origin]),
                (box.width, box.height),
                flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            )
        return levels

    def box_means(self, boxes: tuple[Box, ...]) -> Floats:
        there = [self._box_in_second(box).within(self._second[0][1].bounds) for box in boxes]
        seen = np.array([min(box.width, box.height) > 0 for box in there])
        second = np.full((len(boxes), 1), np.nan)
        if shown := tuple(box for box, is_seen in zip(there, seen, strict=True) if is_seen):
            second[seen] = sum(weight * frame.box_means(shown) for weight, frame in self._second)
        return np.column_stack([self._first.box_means(boxes), second])

    def means(self, centres: Floats, side_px: float) -> Floats:
        there = self._to_second_camera(centres)
        second = sum(
            weight * frame.means(there, side_px * self._scale) for weight, frame in self._second
        )
        return np.column_stack([self._first.means(centres, side_px), second])

    def brightness(self, centres: Floats, side_px: float) -> Floats:
        return self._first.brightness(centres, side_px)

    def overview(self, box: Box, width: int, height: int) -> Floats:
        return self._first.overview(box, width, height)

    def change_since(self, earlier: Picture, box: Box) -> float:
        assert isinstance(earlier, PairedPicture)
        return self._first.change_since(earlier._first, box)

    def _to_second_camera(self, points: Floats) -> Floats:
        return np.asarray(points @ self._linear + self._shift)

    def _box_in_second(self, box: Box) -> Box:
        across, down = (box.left, box.right - 1), (box.top, box.bottom - 1)
        return Box.around(
            self._to_second_camera(np.array([(x, y) for x in across for y in down], float))
        )
