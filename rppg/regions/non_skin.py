"""Patches with no pulse, which show changes of light: the background, and hair and clothing."""

from collections.abc import Callable

import cv2
import numpy as np

from rppg.arrays import Bools, Floats
from rppg.face import mesh
from rppg.imaging.picture import Box, Picture
from rppg.regions.scheme import Frame, Scene

# Down each side of the picture, from its top to the chin: the shoulders begin below that.
_ROWS = 3
BACKGROUND_PATCHES = 2 * _ROWS
# Of the picture's width.
_WIDEST, _NARROWEST = 1 / 9, 1 / 50
# In face widths beside the face: ears and hair, and then room to move.
_HEAD, _ROOM = 0.25, 0.3
_MIN_CLEAR_SHARE = 0.5


class Background:
    """Patches are laid out when the face is first seen, and are NaN while the person is on them."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._patches: tuple[Box, ...] = ()
        self._frames = 0
        self._means: list[Floats] = []
        self._faces: list[tuple[float, ...]] = []

    def add(self, frame: Frame) -> None:
        self._frames += 1
        if frame.landmarks is None:
            face: tuple[float, ...] = (np.nan,) * 4
        else:
            face = tuple(cv2.boundingRect(frame.landmarks.astype(np.float32, copy=False)))
            self._patches = self._patches or _lay_out(self._scene.bounds, *face)
        if self._patches:
            self._faces.append(face)
            self._means.append(frame.picture.box_means(self._patches))

    def finish(self) -> Floats:
        """(frame, patch, channel)"""
        levels = np.full(
            (self._frames, BACKGROUND_PATCHES, self._scene.channels), np.nan, np.float32
        )
        if self._patches:
            clear = self._clear()
            clear &= clear.sum(axis=0) >= _MIN_CLEAR_SHARE * clear.any(axis=1).sum()
            levels[-len(clear) :][clear] = np.clip(self._means, 0, 255)[clear]
        return levels

    def _clear(self) -> Bools:
        x, y, width, height = np.array(self._faces).T[:, :, None]
        left, _, right, bottom = np.array(self._patches).T
        beside = np.maximum(x - right, left - (x + width)) / width
        # The hair rises half a face above the mesh, and the shoulders reach a face to each side.
        above = bottom <= y - height / 2
        reach = np.where(bottom > y + 1.25 * height, 1.0, _HEAD)
        clear: Bools = above | (beside >= reach)
        return clear


def _lay_out(bounds: Box, x: float, y: float, width: float, height: float) -> tuple[Box, ...]:
    margin = (_HEAD + _ROOM) * width
    on_left, on_right = (
        max(2, round(float(np.clip(free, _NARROWEST * bounds.width, _WIDEST * bounds.width))))
        for free in (x - margin, bounds.width - (x + width + margin))
    )
    lowest = np.clip(y + 0.8 * height, bounds.height / 4, bounds.height)
    edges = np.linspace(0, lowest, _ROWS + 1).astype(int).tolist()
    return tuple(
        Box(left, edges[row], right, edges[row + 1])
        for left, right in ((0, on_left), (bounds.width - on_right, bounds.width))
        for row in range(_ROWS)
    )


# The places tried for each patch, best first: across + down * 1j, in face widths from the top of
# the forehead for hair, and from the chin for clothing.
_HAIR = ((-0.18 - 0.23j, -0.15 - 0.33j, -0.55 + 0.1j), (0.18 - 0.23j, 0.15 - 0.33j, 0.55 + 0.1j))
_CLOTHING = (
    (-0.75 + 0.5j, -0.75 + 0.25j, -0.9 + 0.9j, -0.65 + 0.05j),
    (0.75 + 0.5j, 0.75 + 0.25j, 0.9 + 0.9j, 0.65 + 0.05j),
    (0.9j, 1.3j, 0.6j),
)
CONTROL_PATCHES = len(_HAIR) + len(_CLOTHING)
# In face widths: half a patch's side, and how far the head may stray before the patches follow.
_HALF_HAIR, _HALF_CLOTHING, _PLAY = 0.08, 0.14, 0.06
# Skin elsewhere on the body has the cheeks' hue, and their brightness within these factors.
_SKIN_HUE, _SKIN_BRIGHTNESS = 0.03, (0.5, 1.7)
# Grey cannot tell cloth from skin. There the shoulders are taken to be covered.
_SHOULDERS = (2, 3)
_CHEEKS = [50, 280]
_OUTLINE = np.array([mesh.TOP, mesh.CHIN, mesh.LEFT_EDGE, mesh.RIGHT_EDGE])
# A move's step fades over this time, far below the pulse band.
_FADE_S = 10.0
_DARKEST = 0.5

# A patch's origin (0 for the forehead, 1 for the chin), its place from there and half its side.
_Place = tuple[int, complex, float]


class Controls:
    """Whole-pixel boxes are the cheapest to measure, so the patches follow the person in moves.

    Both places are measured in the frame of a move, and the step between them is taken out.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._places: dict[int, _Place] | None = None
        self._anchor, self._play_px = 0j, -1.0
        self._boxes: tuple[Box, ...] = ()
        self._frames = 0
        # Between two moves: the patches in the picture, the frames, and the levels in each.
        self._stays: list[tuple[list[int], list[int], list[Floats]]] = []

    def add(self, frame: Frame) -> None:
        self._frames += 1
        if frame.landmarks is None:
            return
        self._measure(frame.picture)
        x, y = frame.landmarks[mesh.TOP].tolist()
        if abs(complex(x, y) - self._anchor) > self._play_px:
            self._move(frame.picture, frame.landmarks)
            self._measure(frame.picture)

    def finish(self) -> Floats:
        """(frame, patch, channel)"""
        levels = np.full((self._frames, CONTROL_PATCHES, self._scene.channels), np.nan, np.float32)
        steps = np.zeros_like(levels)
        turns = np.linspace(0, np.pi, round(_FADE_S * (self._scene.fps or 30)), dtype=np.float32)
        fade = (0.5 + 0.5 * np.cos(turns))[:, None, None]
        for patches, frames, means in self._stays:
            if frames:
                first, before = frames[0], levels[frames[0]].copy()
                levels[first] = np.nan
                levels[np.array(frames)[:, None], patches] = np.maximum(means, _DARKEST)
                step = np.log(before / levels[first])
                fading = steps[first : first + len(fade)]
                fading += fade[: len(fading)] * np.where(np.isnan(step), 0, step)
        levels *= np.exp(steps)
        return levels.clip(0, 255)

    def _measure(self, picture: Picture) -> None:
        if self._boxes:
            _, frames, means = self._stays[-1]
            frames.append(self._frames - 1)
            means.append(picture.box_means(self._boxes))

    def _move(self, picture: Picture, landmarks: Floats) -> None:
        top, chin, left, right = (complex(x, y) for x, y in landmarks[_OUTLINE].tolist())
        # A turned head is narrower, but no shorter.
        width_px = max(abs(right - left), abs(chin - top) / 1.25)
        across = (chin - top) / abs(chin - top) * -1j * width_px

        def box_at(origin: int, place: complex, half: float) -> Box | None:
            centre = (top, chin)[origin] + place * across
            return _box(centre, half * width_px, picture.bounds)

        if self._places is None:
            cheeks = picture.means(landmarks[_CHEEKS].astype(np.float32), width_px / 8)
            self._places = _off_the_skin(picture, cheeks, box_at)
        boxes = {patch: box for patch, place in self._places.items() if (box := box_at(*place))}
        self._anchor, self._play_px, self._boxes = top, _PLAY * width_px, tuple(boxes.values())
        self._stays.append((list(boxes), [], []))


def _off_the_skin(
    picture: Picture, cheeks: Floats, box_at: Callable[[int, complex, float], Box | None]
) -> dict[int, _Place]:
    """For each patch, the first of its places that is in the picture and unlike the cheeks."""
    tried = [[(0, place, _HALF_HAIR) for place in places] for places in _HAIR]
    tried += [[(1, place, _HALF_CLOTHING) for place in places] for places in _CLOTHING]
    chosen: dict[int, _Place] = {}
    for patch, places in enumerate(tried):
        covered = patch in _SHOULDERS and picture.channels != 3
        for place in places:
            if (box := box_at(*place)) and (
                covered or not _is_like(picture.box_means((box,))[0], cheeks)
            ):
                chosen.setdefault(patch, place)
    return chosen


def _box(centre: complex, half_px: float, bounds: Box) -> Box | None:
    """None if less than half of it is in the picture."""
    x, y, half = round(centre.real), round(centre.imag), max(2, round(half_px))
    box = Box(x - half, y - half, x + half, y + half).within(bounds)
    return box if box.width * box.height >= 2 * half**2 else None


def _is_like(patch: Floats, cheeks: Floats) -> bool:
    """Whether a patch (channel,) could be the same skin as either of (cheek, channel)."""
    darkest, brightest = _SKIN_BRIGHTNESS
    level, levels = patch.sum() + 1e-6, cheeks.sum(axis=1, keepdims=True) + 1e-6
    alike = (darkest * levels < level) & (level < brightest * levels)
    if len(patch) == 3:
        alike = alike & (np.abs(patch / level - cheeks / levels) < _SKIN_HUE)
    return bool(alike.all(axis=1).any())
