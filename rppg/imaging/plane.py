"""A frame's samples as the decoder left them, and the compiled loops that average them.

Means of small squares come from cumulative sums down each column, which are built only under the
squares. Unlike a full integral image, they can be computed with vector instructions. Edge pixels
are weighted by their covered area, so a mean changes smoothly as its square moves. Boxes of whole
pixels are summed directly.

Samples are the decoder's numbers, such as Y, U and V, and a layer is the image of one of them.
Levels are the output channels, such as red, green and blue, from 0 to 255. The conversion from
samples to levels is linear, so it is applied to the means, with no rounding.
"""

import itertools
import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rppg.arrays import Floats, Ints
from rppg.compiled import kernel, subroutine
from rppg.imaging.box import Box

Samples = NDArray[Any]
# The left, top, right and bottom of a rectangle, in samples from a picture's outer corner.
_Edges = tuple[float, float, float, float]
_Four = tuple[Any, Any, Any, Any]

# Kernels are compiled for these types of sample. Any other is converted to the last.
_SAMPLE_TYPES = (np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.float32))
_MAX_LAYERS = 4
# Column sums extend beyond the squares by this share of their extent, so that they also serve the
# next step of alignment and then the face's cells.
_SUMS_MARGIN = 1 / 16
# Of a tall box, about this many rows are averaged, and this many compared between frames.
_ROWS_AVERAGED, _ROWS_COMPARED = 64, 32

_frame_ids = itertools.count(1)
_workspaces = threading.local()


class Plane:
    """Layers of samples that share a grid, each sample covering `step_x` by `step_y` pixels.

    A layer is (row, column), or a single (row, column, channel) as packed formats have it.
    """

    def __init__(self, layers: Sequence[Samples], step_x: int = 1, step_y: int = 1) -> None:
        self.layers = layers
        self.step_x, self.step_y = step_x, step_y
        self.height, self.width, *packed = layers[0].shape
        self.depth = packed[0] if packed else len(layers)

    def cut(self, box: Box) -> list[Samples]:
        """Each layer's samples under a box of pixels."""
        place = box.coarser(self.step_x, self.step_y).slices
        return [layer[place] for layer in self.layers]


class Layout(NamedTuple):
    """How a frame's layers form its planes (a first one, and chroma if any) and its levels."""

    # For each of the two planes: its first layer, its number of layers, `step_x` and `step_y`.
    planes: tuple[tuple[int, int, int, int], tuple[int, int, int, int]]
    # Levels are samples @ mixing + offset.
    mixing: Floats  # (layer, channel)
    offset: Floats  # (channel,)
    # Identifies the frame whose column sums a `Workspace` holds.
    frame_id: int


# A frame as kernels take it. Its layers (row, column) are padded to `_MAX_LAYERS`, so that all
# frames with one type of sample share a compilation.
Pixels = tuple[tuple[Samples, ...], Layout]


def pixels_of(planes: Sequence[Plane], mixing: Floats, offset: Floats) -> Pixels:
    """The one or two planes of a frame as `Pixels`. Samples of the usual types are not copied."""
    first, last = planes[0], planes[-1]
    layers = [layer for plane in planes for layer in plane.layers]
    if layers[0].ndim == 3:
        layers = [layers[0][:, :, channel] for channel in range(first.depth)]
    if layers[0].dtype not in _SAMPLE_TYPES:
        layers = [layer.astype(np.float32) for layer in layers]
    layout = Layout(
        (
            (0, first.depth, first.step_x, first.step_y),
            (first.depth, len(layers) - first.depth, last.step_x, last.step_y),
        ),
        np.ascontiguousarray(mixing, np.float64),
        np.ascontiguousarray(offset, np.float64),
        next(_frame_ids),
    )
    return (*layers, *layers[:1] * (_MAX_LAYERS - len(layers))), layout


class Workspace(NamedTuple):
    """The latest cumulative column sums of each plane, in memory that every frame reuses."""

    # (plane, element): the plane's sums (layer, row, column), flattened.
    sums: Samples
    # (plane, 5): their frame's `frame_id`, and the left, top, right and bottom of their samples.
    extents: Ints


def workspace_for(pixels: Pixels) -> Workspace:
    """This thread's workspace, large enough for the whole frame. Unused pages take no memory."""
    layers, layout = pixels
    height, width = layers[0].shape
    kind = "float64" if layers[0].dtype.kind == "f" else "uint32"
    size = len(layout.mixing) * (height + 1) * width
    workspace: Workspace | None = getattr(_workspaces, kind, None)
    if workspace is None or workspace.sums.shape[1] < size:
        workspace = Workspace(np.empty((2, size), kind), np.zeros((2, 5), np.int64))
        setattr(_workspaces, kind, workspace)
    return workspace


class AttachedCells(NamedTuple):
    """Cells that move with a face's landmarks. Each cell is the mean of a few equal squares."""

    anchors: Ints  # (anchor,): the landmarks that the squares are attached to
    # (anchor, square), float32: a square's centre is this weighted sum of the anchors.
    weights: Floats
    # (2, anchor): times the anchors, the images of the face's unit vectors across and down.
    axes: Floats
    side: float  # of a square, in the units of `axes`
    # (cell + 1,): each cell's first square, and then the number of squares. A cell may have none.
    starts: Ints


@kernel
def measure_cells_and_boxes(
    pixels: Pixels,
    workspace: Workspace,
    cells: AttachedCells,
    landmarks: Floats,
    boxes: Ints,
    levels: Floats,
) -> None:
    """Write the level of each cell, and then of each box, into `levels` (region, channel)."""
    layers, layout = pixels
    centres = np.empty((2, cells.weights.shape[1]), np.float32)
    side_px = _place_squares(cells, landmarks, centres)
    of_squares = np.empty((len(layout.mixing), centres.shape[1]))
    of_regions = np.empty((len(layout.mixing), len(levels)))
    count = len(cells.starts) - 1
    for plane in range(2):
        _square_means(pixels, workspace, plane, centres, side_px, of_squares)
        first_layer, depth, step_x, step_y = layout.planes[plane]
        for layer in range(first_layer, first_layer + depth):
            for cell in range(count):
                start, stop, total = cells.starts[cell], cells.starts[cell + 1], 0.0
                for square in range(start, stop):
                    total += of_squares[layer, square]
                of_regions[layer, cell] = total / (stop - start)
            for box in range(len(boxes)):
                mean = _box_mean(layers[layer], step_x, step_y, boxes[box])
                of_regions[layer, count + box] = mean
    _to_levels(layout, of_regions, levels)


@kernel
def measure_squares(
    pixels: Pixels, workspace: Workspace, centres: Floats, side_px: float, levels: Floats
) -> None:
    """Write the level of each square centred at `centres` (xy, square) into `levels`."""
    _, layout = pixels
    means = np.empty((len(layout.mixing), len(levels)))
    for plane in range(2):
        _square_means(pixels, workspace, plane, centres, side_px, means)
    _to_levels(layout, means, levels)


@subroutine
def square_brightness(
    pixels: Pixels, workspace: Workspace, centres: Floats, side_px: float, brightness: Floats
) -> None:
    """Write each square's brightness, from the first plane alone, into `brightness` (square,)."""
    _, layout = pixels
    plane, depth, _, _ = layout.planes[0]
    means = np.empty((depth, len(brightness)))
    _square_means(pixels, workspace, plane, centres, side_px, means)
    for square in range(len(brightness)):
        total = 0.0
        for layer in range(depth):
            for channel in range(len(layout.offset)):
                total += means[layer, square] * layout.mixing[layer, channel]
        brightness[square] = total


@subroutine
def frame_difference(pixels: Pixels, earlier: Pixels, box: tuple[int, int, int, int]) -> float:
    """The mean absolute change of the first layer within a box, in levels; NaN if not known."""
    (layers, layout), (earlier_layers, _) = pixels, earlier
    if layers[0].shape != earlier_layers[0].shape:
        return math.nan
    _, _, step_x, step_y = layout.planes[0]
    rows, columns = _samples_under(box[0], box[1], box[2], box[3], step_x, step_y, _ROWS_COMPARED)
    now, before = layers[0][rows, columns], earlier_layers[0][rows, columns]
    total, gain = 0, 0.0
    for row in range(now.shape[0]):
        for column in range(now.shape[1]):
            one, other = now[row, column], before[row, column]
            total += one - other if one > other else other - one
    for channel in range(len(layout.offset)):
        gain = max(gain, layout.mixing[0, channel])
    return float(gain * total / now.size)


# The same two functions, for calls from Python.
measure_brightness, measure_difference = kernel(square_brightness), kernel(frame_difference)


@subroutine
def _place_squares(cells: AttachedCells, landmarks: Floats, centres: Floats) -> float:
    """Write the centres (xy, square) of the cells' squares, and return their side in pixels."""
    for square in range(centres.shape[1]):
        centres[0, square] = centres[1, square] = 0
    across_x = across_y = down_x = down_y = 0.0
    for anchor in range(len(cells.anchors)):
        x, y = landmarks[cells.anchors[anchor], 0], landmarks[cells.anchors[anchor], 1]
        for square in range(centres.shape[1]):
            centres[0, square] += cells.weights[anchor, square] * x
            centres[1, square] += cells.weights[anchor, square] * y
        across, down = cells.axes[0, anchor], cells.axes[1, anchor]
        across_x, across_y = across_x + across * x, across_y + across * y
        down_x, down_y = down_x + down * x, down_y + down * y
    return cells.side * math.sqrt(abs(across_x * down_y - across_y * down_x))


@subroutine
def _square_means(
    pixels: Pixels, workspace: Workspace, plane: int, centres: Floats, side_px: float, means: Floats
) -> None:
    """Write the mean samples of one plane's layers into `means` (layer, square).

    `centres` is (xy, square), in pixels. A square that is not wholly in the picture gets NaN.
    """
    layers, layout = pixels
    first_layer, depth, step_x, step_y = layout.planes[plane]
    if depth == 0:
        return
    height, width = layers[first_layer].shape
    # From here on, lengths are in samples and positions count from the picture's outer corner.
    scale_x, scale_y = 1 / step_x, 1 / step_y
    side_x, side_y = side_px * scale_x, side_px * scale_y
    to_edge_px = 0.5 - side_px / 2

    low_x, low_y, high_x, high_y = math.inf, math.inf, -math.inf, -math.inf
    for square in range(centres.shape[1]):
        x = (centres[0, square] + to_edge_px) * scale_x
        y = (centres[1, square] + to_edge_px) * scale_y
        if 0 <= x < x + side_x <= width and 0 <= y < y + side_y <= height:
            low_x, high_x = min(low_x, x), max(high_x, x + side_x)
            low_y, high_y = min(low_y, y), max(high_y, y + side_y)
    if low_x < high_x:
        _update_column_sums(pixels, workspace, plane, (low_x, low_y, high_x, high_y))

    extent = workspace.extents[plane]
    left, top = extent[1], extent[2]
    columns, rows = extent[3] - left, extent[4] - top
    per_area = 1 / (side_x * side_y)
    for layer in range(depth):
        sums = workspace.sums[plane, layer * (rows + 1) * columns :]
        for square in range(centres.shape[1]):
            x = (centres[0, square] + to_edge_px) * scale_x
            y = (centres[1, square] + to_edge_px) * scale_y
            total = math.nan
            if 0 <= x < x + side_x <= width and 0 <= y < y + side_y <= height:
                edges = x - left, y - top, x + side_x - left, y + side_y - top
                total = _rectangle_sum(sums, columns, rows, edges)
            means[first_layer + layer, square] = total * per_area


@subroutine
def _rectangle_sum(sums: Samples, columns: int, rows: int, edges: _Edges) -> float:
    """The area-weighted sum of the samples within `edges`, from flattened column `sums`."""
    left, top, right, bottom = edges
    first, last = min(int(left), columns - 1), min(int(right), columns - 1)
    top_row, bottom_row = min(int(top), rows - 1), min(int(bottom), rows - 1)
    shares = top - top_row, bottom - bottom_row
    # Unsigned indices spare Numba the test for negative ones.
    upper, lower = np.uintp(top_row * columns), np.uintp(bottom_row * columns)
    row_starts = upper, upper + np.uintp(columns), lower, lower + np.uintp(columns)
    # Whole columns are added before they are weighted, so that the loop runs on integers.
    a = b = c = d = 0
    for column in range(np.uintp(first), np.uintp(last)):
        more = _in_column(sums, row_starts, column)
        a, b, c, d = a + more[0], b + more[1], c + more[2], d + more[3]
    before = _between_edges(_in_column(sums, row_starts, np.uintp(first)), shares)
    after = _between_edges(_in_column(sums, row_starts, np.uintp(last)), shares)
    return _between_edges((a, b, c, d), shares) - (left - first) * before + (right - last) * after


@subroutine
def _in_column(sums: Samples, row_starts: _Four, column: Any) -> _Four:
    """A column's cumulative sums in four rows."""
    a, b, c, d = row_starts
    return sums[a + column], sums[b + column], sums[c + column], sums[d + column]


@subroutine
def _between_edges(sums: _Four, shares: tuple[float, float]) -> float:
    """The sum between two edges that lie `shares` of the way down their rows.

    `sums` are the cumulative sums above and below the top edge's row, and then the bottom edge's.
    """
    a, b, c, d = sums
    return float(c - a) - shares[0] * float(b - a) + shares[1] * float(d - c)


@subroutine
def _update_column_sums(pixels: Pixels, workspace: Workspace, plane: int, edges: _Edges) -> None:
    """Make the workspace's sums of a plane cover `edges`, unless they already do."""
    layers, layout = pixels
    extent = workspace.extents[plane]
    low_x, low_y, high_x, high_y = edges
    covered_across = extent[1] <= low_x and high_x <= extent[3]
    covered_down = extent[2] <= low_y and high_y <= extent[4]
    if extent[0] == layout.frame_id and covered_across and covered_down:
        return
    first_layer, depth, _, _ = layout.planes[plane]
    height, width = layers[first_layer].shape
    # Chroma is read only once in a frame, so it needs no margin.
    margin = _SUMS_MARGIN * (high_x - low_x) if plane == 0 else 0.0
    left, right = max(0, int(low_x - margin)), min(width, int(high_x + margin) + 1)
    top, bottom = max(0, int(low_y - margin)), min(height, int(high_y + margin) + 1)
    extent[0] = layout.frame_id
    extent[1], extent[2], extent[3], extent[4] = left, top, right, bottom

    columns, rows = right - left, bottom - top
    for layer in range(depth):
        samples = layers[first_layer + layer][top:bottom, left:right]
        sums = workspace.sums[plane, layer * (rows + 1) * columns :]
        for column in range(columns):
            sums[column] = 0
        for row in range(rows):
            above, current = sums[row * columns :], sums[(row + 1) * columns :]
            for column in range(columns):
                current[column] = above[column] + samples[row, column]


@subroutine
def _samples_under(
    left: int, top: int, right: int, bottom: int, step_x: int, step_y: int, rows: int
) -> tuple[slice, slice]:
    """The rows and columns of the samples under a box of pixels, thinned to about `rows` rows."""
    left, right = max(0, left // step_x), max(0, -(-right // step_x))
    top, bottom = max(0, top // step_y), max(0, -(-bottom // step_y))
    # An odd step, so that the rows do not keep one phase within a codec's blocks.
    return slice(top, bottom, max(0, bottom - top) // rows | 1), slice(left, right)


@subroutine
def _box_mean(layer: Samples, step_x: int, step_y: int, box: Ints) -> float:
    """The mean sample under a box of pixels (left, top, right, bottom); NaN if it is empty."""
    samples = layer[_samples_under(box[0], box[1], box[2], box[3], step_x, step_y, _ROWS_AVERAGED)]
    total = 0
    for row in range(samples.shape[0]):
        for column in range(samples.shape[1]):
            total += samples[row, column]
    return total / samples.size


@subroutine
def _to_levels(layout: Layout, means: Floats, levels: Floats) -> None:
    """Convert mean samples (layer, region) into `levels` (region, channel)."""
    for region in range(means.shape[1]):
        for channel in range(len(layout.offset)):
            level = layout.offset[channel]
            for layer in range(len(means)):
                level += means[layer, region] * layout.mixing[layer, channel]
            levels[region, channel] = level
