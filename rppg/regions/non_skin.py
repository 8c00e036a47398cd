"""Patches with no pulse, which show changes of light: the background, and hair and clothing.

The two classes place boxes of whole pixels, and correct the levels that the grid measures in them.
"""

from array import array
from typing import NamedTuple

import cv2
import numpy as np

from rppg.arrays import Floats, Ints
from rppg.face import mesh
from rppg.imaging.picture import Box, Picture

# Background patches run down each side of the picture, from its top to about the chin.
_ROWS = 3
BACKGROUND_PATCHES = 2 * _ROWS
# The limits of a background patch's width, as shares of the picture's.
_WIDEST, _NARROWEST = 1 / 9, 1 / 50
# In face widths beside the face: the extent of ears and hair, and a further margin for movement.
_HEAD, _MOVEMENT = 0.25, 0.3
# A patch that the person covers for more than this share of the time is dropped.
_MAX_COVERED_SHARE = 0.5


class Background:
    """Fixed patches beside the person, placed in `boxes` (patch, 4) when the face is first seen."""

    def __init__(self, bounds: Box, boxes: Ints) -> None:
        self._bounds, self._boxes = bounds, boxes
        # The row and the face's x, y, width and height, for each frame with a face. A tuple for
        # each frame would set off the garbage collector.
        self._faces = array("q")

    def note_face(self, row: int, landmarks: Floats) -> None:
        """Record where the face is in the frame of this row."""
        face = cv2.boundingRect(landmarks.astype(np.float32, copy=False))
        if not self._faces:
            self._boxes[:] = _boxes_beside(self._bounds, *face)
        self._faces.extend((row, *face))

    def unobstructed(self, levels: Floats) -> Floats:
        """`levels` (frame, patch, channel), with NaN wherever the person may cover a patch."""
        rows, x, y, width, height = np.array(self._faces).reshape(-1, 5).T[:, :, None]
        left, _, right, bottom = self._boxes.T
        gap = np.maximum(x - right, left - (x + width)) / width
        # Hair rises half a face above the mesh, and the shoulders extend a face to each side.
        above = bottom <= y - height / 2
        needed_gap = np.where(bottom > y + 1.25 * height, 1.0, _HEAD)
        clear = np.zeros(levels.shape[:2], bool)
        clear[rows[:, 0]] = above | (gap >= needed_gap)
        clear &= clear.sum(axis=0) >= (1 - _MAX_COVERED_SHARE) * clear.any(axis=1).sum()
        return np.where(clear[:, :, None], levels.clip(0, 255), np.nan)


def _boxes_beside(bounds: Box, x: float, y: float, width: float, height: float) -> list[Box]:
    """The background patches for a face at (x, y): as wide as the space beside the head allows."""
    margin = (_HEAD + _MOVEMENT) * width
    on_left, on_right = (
        max(2, round(float(np.clip(free, _NARROWEST * bounds.width, _WIDEST * bounds.width))))
        for free in (x - margin, bounds.width - (x + width + margin))
    )
    lowest = np.clip(y + 0.8 * height, bounds.height / 4, bounds.height)
    edges = np.linspace(0, lowest, _ROWS + 1).astype(int).tolist()
    return [
        Box(left, edges[row], right, edges[row + 1])
        for left, right in ((0, on_left), (bounds.width - on_right, bounds.width))
        for row in range(_ROWS)
    ]


class _Place(NamedTuple):
    """A square relative to the head. Lengths are in face widths."""

    landmark: int
    offset: complex  # from the landmark: across + down * 1j
    half_side: float


def _hair(*offsets: complex) -> list[_Place]:
    """Candidate places for a patch of hair, at these offsets from the top of the forehead."""
    return [_Place(mesh.TOP, offset, 0.08) for offset in offsets]


def _clothing(*offsets: complex) -> list[_Place]:
    """Candidate places for a patch of clothing, at these offsets from the chin."""
    return [_Place(mesh.CHIN, offset, 0.14) for offset in offsets]


# The candidate places of each control patch, best first: hair on the left and right, the two
# shoulders, and the chest.
_CANDIDATES = (
    _hair(-0.18 - 0.23j, -0.15 - 0.33j, -0.55 + 0.1j),
    _hair(0.18 - 0.23j, 0.15 - 0.33j, 0.55 + 0.1j),
    _clothing(-0.75 + 0.5j, -0.75 + 0.25j, -0.9 + 0.9j, -0.65 + 0.05j),
    _clothing(0.75 + 0.5j, 0.75 + 0.25j, 0.9 + 0.9j, 0.65 + 0.05j),
    _clothing(0.9j, 1.3j, 0.6j),
)
CONTROL_PATCHES = len(_CANDIDATES)
# Without colour, cloth cannot be told from skin. These patches are then assumed to be clothed.
_SHOULDERS = (2, 3)
_CHEEKS = [50, 280]
# Skin elsewhere on the body has the cheeks' chromaticity within the first value, and their
# brightness within the two factors.
_SKIN_CHROMATICITY, _SKIN_BRIGHTNESS = 0.03, (0.5, 1.7)
# The patches are moved when the head has moved by this many face widths.
_MAX_HEAD_SHIFT = 0.06
# The correction for a move decays over this time, far below the pulse band.
_FADE_S = 10.0
# Levels are raised to this, so that their logarithm is finite.
_MIN_LEVEL = 0.5


class Controls:
    """Patches of hair and clothing, placed in `boxes` (patch, 4). They share the face's light.

    Boxes of whole pixels are the cheapest to measure, so they follow the head in discrete moves.
    Both positions are measured in the frame of a move, and the step between them is removed.
    """

    def __init__(self, fps: float, boxes: Ints) -> None:
        self._fps, self._boxes = fps, boxes
        self._places: list[_Place | None] = []
        self._placed_at, self._max_shift_px = 0j, -1.0
        # The levels (patch, channel) before each move, by row.
        self._before_moves: dict[int, Floats] = {}

    def follow(self, row: int, picture: Picture, landmarks: Floats, levels: Floats) -> None:
        """If the head has moved far enough, move the boxes and measure `levels` again."""
        top = complex(landmarks.item(mesh.TOP, 0), landmarks.item(mesh.TOP, 1))
        if abs(top - self._placed_at) <= self._max_shift_px:
            return
        head = _Head(landmarks, picture.bounds)
        self._places = self._places or _places_off_the_skin(picture, landmarks, head)
        self._boxes[:] = [
            (place and head.box_at(place)) or Box(0, 0, 0, 0) for place in self._places
        ]
        self._placed_at, self._max_shift_px = top, _MAX_HEAD_SHIFT * head.width_px
        self._before_moves[row] = levels.copy()
        levels[:] = picture.box_means(self._boxes)

    def without_steps(self, levels: Floats) -> Floats:
        """`levels` (frame, patch, channel), with the step at each move removed by a fading gain."""
        levels = np.maximum(levels, _MIN_LEVEL)
        log_gain = np.zeros_like(levels)
        angles = np.linspace(0, np.pi, round(_FADE_S * self._fps), dtype=np.float32)
        fade = (0.5 + 0.5 * np.cos(angles))[:, None, None]
        for row, before in self._before_moves.items():
            step = np.log(np.maximum(before, _MIN_LEVEL) / levels[row])
            fading = log_gain[row : row + len(fade)]
            fading += fade[: len(fading)] * np.where(np.isnan(step), 0, step)
        corrected: Floats = (levels * np.exp(log_gain)).clip(0, 255)
        return corrected


class _Head:
    """The head's size and roll in one frame, which turn a `_Place` into pixels."""

    def __init__(self, landmarks: Floats, bounds: Box) -> None:
        self._landmarks, self._bounds = landmarks, bounds
        down = self._point(mesh.CHIN) - self._point(mesh.TOP)
        across = self._point(mesh.RIGHT_EDGE) - self._point(mesh.LEFT_EDGE)
        # A turned head looks narrower but no shorter, and is about 1.25 times as high as wide.
        self.width_px = max(abs(across), abs(down) / 1.25)
        self._across = -1j * down / abs(down) * self.width_px

    def box_at(self, place: _Place) -> Box | None:
        """The pixels of `place`, or None if less than half of it is in the picture."""
        centre = self._point(place.landmark) + place.offset * self._across
        x, y = round(centre.real), round(centre.imag)
        half = max(2, round(place.half_side * self.width_px))
        box = Box(x - half, y - half, x + half, y + half).within(self._bounds)
        return box if box.width * box.height >= 2 * half**2 else None

    def _point(self, landmark: int) -> complex:
        return complex(*self._landmarks[landmark].tolist())


def _places_off_the_skin(picture: Picture, landmarks: Floats, head: _Head) -> list[_Place | None]:
    """For each patch, the first candidate that is in the picture and unlike the cheeks, if any."""
    cheeks = picture.means(landmarks[_CHEEKS], head.width_px / 8)

    def suits(patch: int, place: _Place) -> bool:
        """Whether `place` is in the picture and can be taken to show no skin."""
        if (box := head.box_at(place)) is None:
            return False
        is_clothed = patch in _SHOULDERS and picture.channels != 3
        return is_clothed or not _could_be_skin(picture.box_means([box])[0], cheeks)

    return [
        next((place for place in places if suits(patch, place)), None)
        for patch, places in enumerate(_CANDIDATES)
    ]


def _could_be_skin(patch: Floats, cheeks: Floats) -> bool:
    """Whether a patch's levels (channel,) resemble those of either cheek (cheek, channel)."""
    darkest, brightest = _SKIN_BRIGHTNESS
    level, levels = patch.sum() + 1e-6, cheeks.sum(axis=1, keepdims=True) + 1e-6
    alike = (darkest * levels < level) & (level < brightest * levels)
    if len(patch) == 3:
        alike = alike & (np.abs(patch / level - cheeks / levels) < _SKIN_CHROMATICITY)
    return bool(alike.all(axis=1).any())
