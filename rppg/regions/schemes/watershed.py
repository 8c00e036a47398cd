"""Micro-regions of skin (Sandri et al., 2016), segmented every 10 s and tracked in between.

For each 10 s block, the face is cropped (`FaceCropper`) and segmented by the watershed transform
(`skin_regions`). Corners are tracked by optical flow (`CornerTracker`), and each region moves by an
affine fit to its corners (`RegionWarper`).

Each trace is a slot that holds one region per block. Consecutive blocks share a frame, in which the
new region is scaled to the level of the old one. Unused slots are NaN.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
import scipy

from rppg.arrays import Bools, Floats, Ints, divide
from rppg.imaging.picture import LUMA_OF_RGB, Box, Bytes
from rppg.regions.optical_flow import find_corners, track_points
from rppg.regions.redrawing import block_numbers
from rppg.regions.scheme import Frame, Measurements, Scene, Scheme
from rppg.regions.schemes.face_box import FaceDetector, narrowed

# Larger faces are reduced to about this size, that of the paper's faces.
_FACE_PX = 200
# The margin around the face in a crop, in face sizes.
_MARGIN = 0.12


@dataclass(frozen=True)
class FaceCrop:
    """The face in one frame. Positions are in the picture's pixels, divided by the reduction."""

    time_s: float
    image: Floats
    grey: Bytes
    origin: Floats  # (xy,): where the crop begins
    centre: Floats  # (xy,): of the landmarks


class FaceCropper:
    """Takes crops of one size, centred on the face and reduced by a whole factor."""

    def __init__(self, bounds: Box, landmarks: Floats) -> None:
        extent_px = np.ptp(landmarks, axis=0)
        self.reduction = max(1, round(float(extent_px.max()) / _FACE_PX))
        self._picture_size = np.array([bounds.width, bounds.height]) // self.reduction
        wanted = np.ceil((extent_px + 2 * _MARGIN * extent_px.max()) / self.reduction)
        self._size = np.minimum(wanted.astype(np.intp), self._picture_size)

    def crop(self, frame: Frame, landmarks: Floats) -> FaceCrop:
        """The reduced crop around these landmarks, shifted if need be to stay in the picture."""
        middle = (landmarks.min(axis=0) + landmarks.max(axis=0)) / 2 / self.reduction
        origin = np.rint(middle - self._size / 2).clip(0, self._picture_size - self._size)
        edges = np.concatenate([origin, origin + self._size]) * self.reduction
        image = frame.picture.crop(Box(*map(int, edges)))
        if self.reduction > 1:
            reduced = cv2.resize(image, self._size.tolist(), interpolation=cv2.INTER_AREA)
            image = np.asarray(reduced, dtype=np.float32)
        grey = np.asarray(cv2.convertScaleAbs(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)), np.uint8)
        return FaceCrop(frame.time_s, image, grey, origin, landmarks.mean(axis=0) / self.reduction)


NO_REGION = -1
_MIN_SKIN_SHARE = 0.8
_MAX_MAHALANOBIS = 3.0
# Blue and red difference (Cb, Cr) from red, green and blue.
_CHROMA_OF_RGB = np.array([[-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
# In levels: compression can leave a face with one exact chroma.
_MIN_CHROMA_SD = 1.5


def skin_regions(image: Floats, face: Box, count: int) -> Ints:
    """A label image (row, column) of up to `count` skin regions, the largest first.

    A region is a watershed basin of the gradient that is mostly skin. Other pixels are `NO_REGION`.
    """
    if not face.width or not face.height:
        return np.full(image.shape[:2], NO_REGION)
    smooth = cv2.bilateralFilter(image / 255, -1, sigmaColor=0.06, sigmaSpace=3)
    grey = smooth @ LUMA_OF_RGB
    gradient = cv2.Sobel(grey, cv2.CV_64F, 1, 0) ** 2 + cv2.Sobel(grey, cv2.CV_64F, 0, 1) ** 2
    basin = basins(np.asarray(cv2.blur(gradient, (11, 11)), dtype=np.float64))
    skin = np.zeros(basin.shape, dtype=bool)
    skin[face.slices] = is_skin(image[face.slices])
    area = np.bincount(basin.ravel())
    kept = np.flatnonzero(np.bincount(basin.ravel(), skin.ravel()) >= _MIN_SKIN_SHARE * area)
    kept = kept[np.argsort(-area[kept], kind="stable")[:count]]
    number = np.full(len(area), NO_REGION)
    number[kept] = np.arange(len(kept))
    return number[basin]


def basins(height: Floats) -> Ints:
    """The watershed transform: each pixel is numbered, from 0, by the minimum that it drains to."""
    rows, columns = height.shape
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(height, 1, constant_values=np.inf), (3, 3)
    )
    drop = (height[:, :, None, None] - around).reshape(rows, columns, 9)
    steepest = (drop / np.sqrt([2, 1, 2, 1, 1, 1, 2, 1, 2])).argmax(axis=2)
    is_minimum = drop.max(axis=2) <= 0
    step = np.where(is_minimum, 0, (steepest // 3 - 1) * columns + steepest % 3 - 1)
    outlet = np.arange(height.size) + step.ravel()
    while not np.array_equal(further := outlet[outlet], outlet):
        outlet = further
    minima = scipy.ndimage.label(is_minimum, np.ones((3, 3)))[0]
    numbers: Ints = minima.ravel()[outlet].reshape(height.shape) - 1
    return numbers


def is_skin(face: Floats) -> Bools:
    """Whether each pixel's chroma is near that of the face's middle, whatever its tone or light."""
    chroma = face @ _CHROMA_OF_RGB.T
    rows, columns, _ = face.shape
    sample = chroma[rows // 4 : rows - rows // 4, columns // 8 : columns - columns // 8]
    sample = sample.reshape(-1, 2)
    centre = np.median(sample, axis=0)
    covariance = np.diag((1.4826 * np.median(np.abs(sample - centre), axis=0)) ** 2)
    # Refitting to the pixels that pass leaves eyes, lips and hair out of the model.
    for _ in range(3):
        passed = sample[_within_mahalanobis(sample - centre, covariance)]
        centre, covariance = passed.mean(axis=0), np.cov(passed.T, bias=True)
    return _within_mahalanobis(chroma - centre, covariance)


def _within_mahalanobis(offset: Floats, covariance: Floats) -> Bools:
    """Whether each chroma `offset` is within `_MAX_MAHALANOBIS` under `covariance`."""
    precision = np.linalg.inv(covariance + _MIN_CHROMA_SD**2 * np.eye(2))
    near: Bools = ((offset @ precision) * offset).sum(axis=-1) <= _MAX_MAHALANOBIS**2
    return near


CORNERS_PER_REGION = 12
# Optical flow is most of this scheme's cost, and the weaker corners of plain skin are only noise.
_MAX_CORNERS = 200
_WINDOW_PX = 11
# A corner is lost once its flows from the two references differ by this much.
_MAX_DISAGREEMENT_PX = 1.5


class CornerTracker:
    """Corners tracked by Lucas-Kanade flow from two reference frames, and smoothed by a cubic."""

    def __init__(self, first: FaceCrop, regions: Ints) -> None:
        found = find_corners(first.grey, (regions != NO_REGION).astype(np.uint8), _MAX_CORNERS)
        owner = regions[found[:, 1].astype(np.intp), found[:, 0].astype(np.intp)]
        stronger = np.tril(owner[:, None] == owner, -1).sum(axis=1)
        self.owner: Ints = owner[stronger < CORNERS_PER_REGION]
        self.start: Floats = found[stronger < CORNERS_PER_REGION] + first.origin  # (corner, xy)
        self._references = [(first, self.start)]

    def advance(self, crops: Sequence[FaceCrop], accepted: int) -> Floats:
        """(crop, corner, xy) for the first `accepted` of `crops`. Lost corners are dropped."""
        flows = [[_flow(*reference, crop) for crop in crops] for reference in self._references]
        flowed = np.array([[points for points, _ in row] for row in flows])
        good = np.array([[found for _, found in row] for row in flows]).all(axis=(0, 1))
        good &= np.ptp(flowed, axis=0).max(axis=(0, 2)) <= _MAX_DISAGREEMENT_PX
        known = [crop for crop, _ in self._references] + len(flows) * list(crops)
        observed = np.concatenate([[points for _, points in self._references], *flowed])
        positions = smooth_by_cubic(
            np.array([crop.time_s for crop in known]),
            observed[:, good],
            np.array([crop.time_s for crop in crops[:accepted]]),
        )
        self.owner, self.start = self.owner[good], self.start[good]
        self._references = list(zip(crops, positions, strict=False))[-2:]
        return positions


def smooth_by_cubic(time_s: Floats, positions: Floats, at_s: Floats) -> Floats:
    """The least-squares cubic through `positions` (time, ...), evaluated at other times."""
    terms = min(4, len(np.unique(time_s)))
    middle_s, span_s = time_s.mean(), np.ptp(time_s)
    fit = np.linalg.pinv(np.vander((time_s - middle_s) / span_s, terms))
    return np.tensordot(np.vander((at_s - middle_s) / span_s, terms) @ fit, positions, axes=1)


def _flow(before: FaceCrop, points: Floats, after: FaceCrop) -> tuple[Floats, Bools]:
    """Where `points` of one crop lie in another, and which of them were found."""
    moved, found = track_points(before.grey, after.grey, points - before.origin, _WINDOW_PX)
    return moved + after.origin, found


_MIN_OWN_CORNERS = 3
# Corners that are close together or collinear do not determine an affine map. This penalty, in
# square pixels, shrinks its linear part towards the whole face's and leaves the shift nearly free.
_RIDGE_PENALTY = np.diag([100.0, 100.0, 1e-3])
# OpenCV remaps fewer than 32,767 pixels in a row.
_ROW_PX = 1024


class RegionWarper:
    """Moves each region by an affine fit to its corners, and measures the pixels it covers."""

    def __init__(self, first: FaceCrop, regions: Ints) -> None:
        rows, columns = np.nonzero(regions != NO_REGION)
        order = np.argsort(regions[rows, columns], kind="stable")
        pixels = np.column_stack([columns, rows])[order] + first.origin
        self._areas = np.bincount(regions[rows, columns])
        self._firsts = np.cumsum(self._areas) - self._areas
        self._centres = np.add.reduceat(pixels, self._firsts) / self._areas[:, None]
        offsets = pixels - np.repeat(self._centres, self._areas, axis=0)
        self._across, self._down = np.ascontiguousarray(offsets.T, dtype=np.float32)
        self._face_centre = first.centre

    def first_levels(self, first: FaceCrop) -> Floats:
        """The levels (region, channel) in the crop in which the regions were segmented."""
        return self._levels(first, self._identity_maps())

    def levels(
        self, crops: list[FaceCrop], corners: CornerTracker, positions: Floats
    ) -> list[Floats]:
        """Per crop, (region, channel); NaN for a region that has left the picture."""
        from_face = _with_ones(corners.start - self._face_centre)
        fit_face = _least_squares(from_face)
        members, used = self._members(corners)
        from_region = _with_ones(corners.start[members] - self._centres[:, None]) * used[:, :, None]
        fit_regions = _least_squares(from_region)
        levels = []
        for crop, points in zip(crops, positions, strict=False):
            # Three stages, each fitted to the residual of the previous one: the landmarks' shift,
            # an affine map of the face, and one of each region.
            shift = crop.centre - self._face_centre
            moved = points - corners.start - shift
            face = fit_face @ moved
            affines = self._identity_maps() + fit_regions @ (moved - from_face @ face)[members]
            affines[:, :2] += face[:2]
            affines[:, 2] += shift + _with_ones(self._centres - self._face_centre) @ face
            levels.append(self._levels(crop, affines))
        return levels

    def _members(self, corners: CornerTracker) -> tuple[Ints, Floats]:
        """(region, slot): a region's own corners or, if they are too few, the nearest ones."""
        contains = corners.owner == np.arange(len(self._areas))[:, None]
        distance = np.linalg.norm(corners.start - self._centres[:, None], axis=2)
        members = np.argsort(np.where(contains, 0, distance), axis=1)[:, :CORNERS_PER_REGION]
        borrows = contains.sum(axis=1, keepdims=True) < _MIN_OWN_CORNERS
        return members, (np.take_along_axis(contains, members, axis=1) | borrows).astype(np.float64)

    def _identity_maps(self) -> Floats:
        """(region, 3, xy): maps from (offset from the region's centre, 1) to a position."""
        identity = np.tile(np.eye(2), (len(self._centres), 1, 1))
        return np.concatenate([identity, self._centres[:, None]], axis=1)

    def _levels(self, crop: FaceCrop, affines: Floats) -> Floats:
        """The mean level (region, channel) of each region under its affine map."""
        affines[:, 2] -= crop.origin
        per_pixel = np.repeat(affines.T.astype(np.float32), self._areas, axis=2)
        pixels = len(self._across)
        maps = np.zeros((2, pixels + -pixels % _ROW_PX), dtype=np.float32)
        maps[:, :pixels] = per_pixel[:, 0] * self._across + per_pixel[:, 1] * self._down
        maps[:, :pixels] += per_pixel[:, 2]
        x, y = maps.reshape(2, -1, _ROW_PX)
        # Interpolated, or the level would jump whenever a pixel entered or left the outline.
        covered = cv2.remap(crop.image, x, y, cv2.INTER_LINEAR, borderValue=(np.nan,) * 3)
        sums = np.add.reduceat(covered.reshape(-1, 3)[:pixels], self._firsts, dtype=np.float64)
        levels: Floats = sums / self._areas[:, None]
        return levels


def _with_ones(offsets: Floats) -> Floats:
    return np.concatenate([offsets, np.ones((*offsets.shape[:-1], 1))], axis=-1)


def _least_squares(design: Floats) -> Floats:
    """(..., 3, corner): the matrix that turns the corners' movements into an affine map."""
    transposed = design.swapaxes(-1, -2)
    return np.linalg.solve(transposed @ design + _RIDGE_PENALTY, transposed)


SLOTS = 128
_SKIN_WIDTH_SHARE = 0.8
# Corners are smoothed over this many new frames, of which the first so many are then measured.
_NEW_FRAMES, _ACCEPTED_FRAMES = 6, 5
# After a frame with no skin region, the next try waits this long.
_RETRY_S = 0.5


class RegionLayout(NamedTuple):
    """The regions of one block, and the crop in which they were segmented."""

    first: FaceCrop
    regions: Ints  # (row, column) of that crop: each pixel's slot, or `NO_REGION`


class _Block:
    """One set of regions. Its levels come a few frames late, since the smoothing looks ahead."""

    def __init__(self, cropper: FaceCropper, first: FaceCrop, regions: Ints) -> None:
        self.number = block_numbers(first.time_s)
        self.layout = RegionLayout(first, regions)
        self._cropper = cropper
        self._corners = CornerTracker(first, regions)
        self._warper = RegionWarper(first, regions)
        self._waiting: list[FaceCrop] = []
        self._levels = [self._warper.first_levels(first)]

    def add(self, frame: Frame, landmarks: Floats) -> None:
        self._waiting.append(self._cropper.crop(frame, landmarks))
        if len(self._waiting) == _NEW_FRAMES:
            self._measure_waiting(_ACCEPTED_FRAMES)

    def finish(self) -> Floats:
        """(frame, region, channel)."""
        if self._waiting:
            self._measure_waiting(len(self._waiting))
        return np.array(self._levels)

    def _measure_waiting(self, count: int) -> None:
        """Measure the first `count` waiting crops. The others serve only to smooth the corners."""
        positions = self._corners.advance(self._waiting, count)
        self._levels += self._warper.levels(self._waiting, self._corners, positions)
        del self._waiting[:count]


class Watershed(Scheme):
    """The scheme. Only colour video is measured, as its method needs colour."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._frames = 0
        self._block: _Block | None = None
        self._block_start = 0
        self._finished: list[tuple[int, Floats]] = []
        self._retry_at_s = -math.inf

    @property
    def drawn(self) -> RegionLayout | None:
        """The regions that are being followed."""
        return self._block.layout if self._block else None

    def add(self, frame: Frame) -> None:
        """Measure the frame in the current block, and start a new block when that one ends."""
        if frame.landmarks is None or self.scene.channels != 3:
            self._end_block()
        else:
            if self._block is not None:
                self._block.add(frame, frame.landmarks)
                if block_numbers(frame.time_s) != self._block.number:
                    self._end_block()
            if self._block is None and frame.time_s >= self._retry_at_s:
                self._start_block(frame, frame.landmarks)
        self._frames += 1

    def finish(self) -> Measurements:
        """Join the blocks, scaling each region to continue the previous level of its slot."""
        self._end_block()
        values = np.full((self._frames, SLOTS, self.scene.channels), np.nan, dtype=np.float32)
        last = np.zeros(values.shape[1:])
        for start, levels in self._finished:
            used = slice(levels.shape[1])
            gain = divide(last[used], _first_finite(levels))
            chained = levels * np.where(gain > 0, gain, 1)
            values[start : start + len(levels), used] = chained
            last[used] = _first_finite(chained[::-1])
        return Measurements(values, np.tile([np.nan, np.nan, 1.0], (SLOTS, 1)))

    def _start_block(self, frame: Frame, landmarks: Floats) -> None:
        """Segment the face in `frame`, and start a block if any skin region is found."""
        cropper = FaceCropper(frame.picture.bounds, landmarks)
        first = cropper.crop(frame, landmarks)
        face = FaceDetector().find(frame.picture, landmarks) / cropper.reduction
        height, width = first.grey.shape
        skin_box = Box(*map(round, narrowed(face - np.tile(first.origin, 2), _SKIN_WIDTH_SHARE)))
        regions = skin_regions(first.image, skin_box.within(Box(0, 0, width, height)), SLOTS)
        if (regions == NO_REGION).all():
            self._retry_at_s = frame.time_s + _RETRY_S
        else:
            self._block, self._block_start = _Block(cropper, first, regions), self._frames

    def _end_block(self) -> None:
        if self._block is not None:
            self._finished.append((self._block_start, self._block.finish().astype(np.float32)))
            self._block = None


def _first_finite(levels: Floats) -> Floats:
    """The first finite value along the first axis; 0 if there is none."""
    first = np.isfinite(levels).argmax(axis=0)
    return np.nan_to_num(np.take_along_axis(levels, first[None], axis=0).squeeze(0))
