"""The pixels of one frame, kept in the decoder's format and converted only where they are read."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from rppg.arrays import Floats, Ints
from rppg.imaging import plane as kernels
from rppg.imaging.box import Box as Box
from rppg.imaging.plane import AttachedCells, Pixels, Plane, Samples

Bytes = NDArray[np.uint8]

LUMA_OF_RGB = np.array([0.299, 0.587, 0.114], dtype=np.float32)

_NO_LANDMARKS = np.empty((0, 2), np.float32)
_NO_CELLS = AttachedCells(
    np.empty(0, np.int64),
    np.empty((0, 0), np.float32),
    np.empty((2, 0)),
    1.0,
    np.zeros(1, np.int64),
)


class Picture(ABC):
    """An upright frame: red, green and blue, one band, or two aligned bands.

    Levels run from 0 to 255 and keep the camera's full depth. A `box` lies within `bounds`.
    """

    bounds: Box
    channels: int
    # How an encoder wrote it, as in `rppg.traces.CODING`.
    coding: tuple[bool, bool, int] | None = None

    @property
    @abstractmethod
    def pixels(self) -> Pixels:
        """The frame in which the face is followed, as kernels take it."""

    @abstractmethod
    def crop(self, box: Box) -> Floats:
        """The levels in `box`, as float32 (row, column, channel)."""

    @abstractmethod
    def overview(self, box: Box, width: int, height: int) -> Floats:
        """A resized crop for face detection: (row, column, RGB), or (row, column) if grey."""

    @abstractmethod
    def means(self, centres: Floats, side_px: float) -> Floats:
        """The exact mean level (square, channel) of squares centred at `centres` (square, xy).

        Edge pixels are weighted by their covered area. A square that leaves the picture is NaN.
        """

    @abstractmethod
    def measure(self, cells: AttachedCells, landmarks: Floats, boxes: Ints, levels: Floats) -> None:
        """Write the mean of each cell, and then of each box, into `levels` (region, channel).

        `boxes` is (box, 4), each row as in `Box`. Of a tall box, only some rows are read. An empty
        box is NaN, and so is a cell that leaves the picture.
        """

    def box_means(self, boxes: Sequence[Box] | Ints) -> Floats:
        """The mean level (box, channel) of each box, as in `measure`."""
        levels = np.empty((len(boxes), self.channels), np.float32)
        self.measure(_NO_CELLS, _NO_LANDMARKS, np.array(boxes, np.int64).reshape(-1, 4), levels)
        return levels

    def brightness(self, centres: Floats, side_px: float) -> Floats:
        """Like `means`, but one value (square,) from the first plane, on an arbitrary scale."""
        pixels, brightness = self.pixels, np.empty(len(centres))
        kernels.measure_brightness(
            pixels, kernels.workspace_for(pixels), _by_axis(centres), float(side_px), brightness
        )
        return brightness

    def change_since(self, earlier: "Picture", box: Box) -> float:
        """The mean absolute change of brightness since another frame of its video, in levels."""
        left, top, right, bottom = box
        return kernels.measure_difference(self.pixels, earlier.pixels, (left, top, right, bottom))

    def grey(self, box: Box) -> Bytes:
        """An 8-bit grey crop (row, column), for optical flow and Viola-Jones detection."""
        levels = self.crop(box)
        grey = levels @ LUMA_OF_RGB if self.channels == 3 else levels[:, :, 0]
        return (grey + 0.5).astype(np.uint8)


class PlanarPicture(Picture):
    """A picture left in the decoder's own planes: levels are samples @ `mixing` + `offset`."""

    def __init__(self, planes: Sequence[Plane], mixing: Floats, offset: Floats) -> None:
        self.planes, self.mixing, self.offset = planes, mixing, offset
        first = planes[0]
        self.bounds = Box(0, 0, first.width * first.step_x, first.height * first.step_y)
        self.channels = len(offset)
        self._pixels: Pixels | None = None

    @property
    def pixels(self) -> Pixels:
        if self._pixels is None:
            self._pixels = kernels.pixels_of(self.planes, self.mixing, self.offset)
        return self._pixels

    def read_as(self, planes: Sequence[Plane], mixing: Floats, offset: Floats) -> "PlanarPicture":
        """The same frame with other planes or another conversion to levels."""
        picture = PlanarPicture(planes, mixing, offset)
        picture.coding = self.coding
        return picture

    def crop(self, box: Box) -> Floats:
        """The levels in `box`, with subsampled planes enlarged by repeating their samples."""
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

    def means(self, centres: Floats, side_px: float) -> Floats:
        """The mean level of each square. See `Picture.means`."""
        pixels, levels = self.pixels, np.empty((len(centres), self.channels))
        kernels.measure_squares(
            pixels, kernels.workspace_for(pixels), _by_axis(centres), float(side_px), levels
        )
        return levels

    def measure(self, cells: AttachedCells, landmarks: Floats, boxes: Ints, levels: Floats) -> None:
        """Measure cells and boxes in one compiled call. See `Picture.measure`."""
        if levels.shape != (len(cells.starts) - 1 + len(boxes), self.channels):
            raise ValueError(f"levels of shape {levels.shape} do not fit the regions and channels")
        pixels, landmarks = self.pixels, np.ascontiguousarray(landmarks, np.float32)
        kernels.measure_cells_and_boxes(
            pixels, kernels.workspace_for(pixels), cells, landmarks, boxes, levels
        )

    def overview(self, box: Box, width: int, height: int) -> Floats:
        """The levels in `box`, resized to `width` by `height` before they are converted."""
        layers = []
        for plane in self.planes:
            for samples in plane.cut(box):
                # Halving is far quicker than averaging by an arbitrary factor.
                while samples.shape[1] >= 2 * width and samples.shape[0] >= 2 * height:
                    samples = cv2.resize(samples, (samples.shape[1] // 2, samples.shape[0] // 2))
                layers.append(cv2.resize(samples, (width, height)))
        return self._convert(layers)

    def _convert(self, layers: Sequence[Samples]) -> Floats:
        """Levels from 0 to 255, from one equally sized image of samples for each layer."""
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

    @property
    def pixels(self) -> Pixels:
        return self._first.pixels

    def crop(self, box: Box) -> Floats:
        """Both bands in `box`. Pixels that the second camera does not see are 0 in its band."""
        levels = np.zeros((box.height, box.width, 2), np.float32)
        levels[:, :, :1] = self._first.crop(box)
        source = Box(*self._boxes_in_second(np.array([box]))[0].tolist())
        source = source.grown(1).within(self._second[0][1].bounds)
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

    def measure(self, cells: AttachedCells, landmarks: Floats, boxes: Ints, levels: Floats) -> None:
        """Measure each band in its own camera's pixels. See `Picture.measure`."""
        band = np.empty((len(levels), 1), np.float32)
        self._first.measure(cells, landmarks, boxes, band)
        levels[:, :1], levels[:, 1:] = band, 0
        landmarks, boxes = self._to_second_camera(landmarks), self._boxes_in_second(boxes)
        for weight, frame in self._second:
            frame.measure(cells, landmarks, boxes, band)
            levels[:, 1:] += weight * band

    def means(self, centres: Floats, side_px: float) -> Floats:
        """The mean level of each square in both bands. See `Picture.means`."""
        there = self._to_second_camera(centres)
        second = sum(
            weight * frame.means(there, side_px * self._scale) for weight, frame in self._second
        )
        return np.column_stack([self._first.means(centres, side_px), second])

    def overview(self, box: Box, width: int, height: int) -> Floats:
        return self._first.overview(box, width, height)

    def _to_second_camera(self, points: Floats | Ints) -> Floats:
        """Where points (..., xy) of the first camera lie in the second camera's pixels."""
        return np.asarray(points @ self._linear + self._shift)

    def _boxes_in_second(self, boxes: Ints) -> Ints:
        """The second camera's smallest boxes that hold `boxes` (box, 4). Empty ones stay so."""
        corners = self._to_second_camera(
            (boxes - (0, 0, 1, 1))[:, [[0, 1], [0, 3], [2, 1], [2, 3]]]
        )
        around = np.hstack([np.floor(corners.min(axis=1)), np.ceil(corners.max(axis=1)) + 1])
        bounds = self._second[0][1].bounds
        around = around.clip(0, [bounds.right, bounds.bottom] * 2)
        around[(boxes[:, 2:] <= boxes[:, :2]).any(axis=1)] = 0
        return np.ascontiguousarray(around, np.int64)


def _by_axis(points: Floats) -> Floats:
    """Points (point, xy) as kernels take them: (xy, point), float32."""
    return np.ascontiguousarray(points.T, np.float32)
