"""Searching a whole picture for faces, including small, close-up and rotated ones."""

import math
from collections.abc import Iterable

import numpy as np

from rppg.arrays import Floats
from rppg.face.landmarker import Square, detect_faces, find_landmarks
from rppg.imaging.picture import Box, Picture

# Tiles shrink down to this side, in which the detector finds faces some 25 pixels wide.
_SMALLEST_TILE_PX = 240
_ZOOMS = (2, 4, 8)
_TILE_OVERLAP = 0.15
_MAX_FACES = 8
# Limits on `relative_distance`. Two different faces are never closer than `_SAME_FACE`, and a
# seated person sways by less than `SAME_POSITION`.
_SAME_FACE, SAME_POSITION = 0.25, 0.4
# Refinement has converged when the view moves by less than this share of its side.
_CONVERGED, _MAX_REFINEMENTS = 0.04, 6


def whole_view(bounds: Box) -> Square:
    """The smallest square view that holds the whole picture."""
    side_px = max(bounds.width, bounds.height)
    return Square((bounds.width - 1) / 2, (bounds.height - 1) / 2, side_px)


def other_views(bounds: Box) -> list[Square]:
    """Views to try when the whole view shows no face: zoomed out, tiled, and then rotated."""
    whole = whole_view(bounds)
    views = [whole._replace(side_px=2 * whole.side_px)]
    views += [tile for zoom in _ZOOMS for tile in tiles(bounds, zoom)]
    return views + [whole._replace(roll_rad=turns * math.pi / 2) for turns in (1, -1, 2)]


def tiles(bounds: Box, zoom: int) -> list[Square]:
    """Overlapping views that cover the picture, `zoom` along its longer side; none if too small."""
    pitch_px = max(bounds.width, bounds.height) / zoom
    if pitch_px < _SMALLEST_TILE_PX:
        return []
    across, down = (
        (np.arange(count) + 0.5) * length / count
        for length in (bounds.width, bounds.height)
        for count in [math.ceil(length / pitch_px)]
    )
    side_px = pitch_px * (1 + 2 * _TILE_OVERLAP)
    return [Square(float(x), float(y), side_px) for y in down for x in across]


def views_around(bounds: Box, x: float, y: float) -> list[Square]:
    """Views centred on one point, at increasing zoom."""
    sides_px = (max(bounds.width, bounds.height) / zoom for zoom in _ZOOMS)
    return [Square(x, y, side_px) for side_px in sides_px if side_px >= _SMALLEST_TILE_PX]


def find_faces(
    picture: Picture, views: Iterable[Square], besides: Iterable[Floats] = ()
) -> list[Floats]:
    """The landmarks of each face in `views`, other than the faces `besides`."""
    taken = [Square.around(landmarks) for landmarks in besides]
    faces = []
    for view in views:
        for candidate in detect_faces(picture, view)[:_MAX_FACES]:
            if any(is_same_face(candidate, other) for other in taken):
                continue
            if (landmarks := refine_landmarks(picture, candidate)) is not None:
                taken.append(Square.around(landmarks))
                faces.append(landmarks)
    return faces


def refine_landmarks(picture: Picture, guess: Square) -> Floats | None:
    """Landmarks from a rough view, or None if Face Mesh finds no face or does not converge.

    Face Mesh is accurate only in a view centred on the face, so the view is re-centred on each
    result.
    """
    for _ in range(_MAX_REFINEMENTS):
        if (landmarks := find_landmarks(picture, guess)) is None:
            return None
        used, guess = guess, Square.around(landmarks)
        if math.dist(used[:3], guess[:3]) < _CONVERGED * guess.side_px:
            return landmarks
    return None


def is_same_face(one: Square, other: Square) -> bool:
    """Whether two views are of the same face."""
    return relative_distance(one, other) < _SAME_FACE


def relative_distance(one: Square, other: Square) -> float:
    """The distance between two views' centres, divided by the larger view's side."""
    return math.dist(one[:2], other[:2]) / max(one.side_px, other.side_px)
