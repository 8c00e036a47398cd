"""Rendering a scene: framing a portrait, and animating it one frame at a time.

The face is found by Viola-Jones, so that the simulator is independent of the tracker it tests.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from rppg.arrays import Floats
from rppg.simulation.time_course import BLOOD_SIGNATURE, TimeCourse
from schemas.errors import InputError
from schemas.simulation import Scene

# Typical cheek colours of skin tones 1 to 6.
SKIN_RGB = np.array(
    [(232, 190, 172), (212, 166, 142), (188, 140, 112), (156, 110, 82), (116, 78, 56), (72, 48, 38)]
)
_FACE_SHARE_OF_FRAME = 0.5
_SEARCH_PX = 400


@dataclass(frozen=True)
class FramedPortrait:
    """The portrait at the frame's size, with masks of its skin and head that run from 0 to 1."""

    rgb: Floats
    skin: Floats
    head: Floats
    # Each pixel's place from the face's centre, in face widths.
    across: Floats
    down: Floats
    face_px: float
    skin_tone: int


def frame_portrait(portrait: Floats, scene: Scene) -> FramedPortrait:
    """Centre the face of an RGB `portrait` (0 to 255) in the frame and give it its skin tone."""
    face_px = _FACE_SHARE_OF_FRAME * min(scene.width_px, scene.height_px)
    rgb = _frame(portrait, face_px, (scene.width_px, scene.height_px))
    rows, columns = np.indices(rgb.shape[:2], dtype=np.float32)
    across, down = (columns - scene.width_px / 2) / face_px, (rows - scene.height_px / 2) / face_px

    def oval(centre: float, half_width: float, half_height: float, edge: float) -> Floats:
        radius = np.hypot(across / half_width, (down - centre) / half_height)
        return np.asarray(np.clip((1 - radius) / edge, 0, 1))

    own_rgb = np.median(rgb[oval(0.08, 0.32, 0.14, 1) > 0], axis=0)
    face_and_neck = np.maximum(oval(0, 0.56, 0.7, 0.1), oval(0.65, 0.42, 0.6, 0.2))
    skin = face_and_neck * _skin_likelihood(rgb, own_rgb, certain=oval(0.03, 0.42, 0.52, 0.2))
    skin = cv2.GaussianBlur(skin, (0, 0), face_px / 100)
    if scene.skin_tone is not None:
        gain = SKIN_RGB[scene.skin_tone - 1] / np.maximum(own_rgb, 1)
        rgb = np.minimum(rgb * gain ** skin[..., None], 250).astype(np.float32)
    nearest_tone = 1 + int(np.abs(SKIN_RGB.sum(axis=1) - own_rgb.sum()).argmin())
    head = oval(-0.05, 0.8, 1.0, 0.25)
    return FramedPortrait(rgb, skin, head, across, down, face_px, scene.skin_tone or nearest_tone)


def _frame(portrait: Floats, face_px: float, size_px: tuple[int, int]) -> Floats:
    """The portrait scaled to a face `face_px` wide, and centred in a frame of `size_px`."""
    centre_px, width_px = _find_face(portrait)
    scale = face_px / width_px
    interpolation = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    scaled = cv2.resize(portrait, None, fx=scale, fy=scale, interpolation=interpolation)
    shift_px = np.round(np.array(size_px) / 2 - scale * centre_px)
    move = np.column_stack([np.eye(2), shift_px])
    framed = cv2.warpAffine(scaled, move, size_px, borderMode=cv2.BORDER_REPLICATE)
    return np.clip(framed, 0, 255).astype(np.float32)


def _find_face(portrait: Floats) -> tuple[Floats, float]:
    """The centre and the width of the most certain face, in pixels."""
    scale = _SEARCH_PX / max(portrait.shape)
    size_px = [max(1, round(scale * side)) for side in portrait.shape[1::-1]]
    grey = cv2.resize(portrait.mean(axis=2), size_px, interpolation=cv2.INTER_AREA)
    cascade = Path(cv2.__file__).parent / "data" / "haarcascade_frontalface_alt2.xml"
    boxes, votes = cv2.CascadeClassifier(str(cascade)).detectMultiScale2(
        grey.astype(np.uint8), minSize=(40, 40)
    )
    if not len(boxes):
        raise InputError("no face was found. Use an upright, frontal portrait with a large face.")
    box_px = np.array(boxes[int(np.argmax(votes))]) / scale
    return box_px[:2] + box_px[2:] / 2, float(box_px[2])


def _skin_likelihood(rgb: Floats, skin_rgb: Floats, certain: Floats) -> Floats:
    """From 1 for skin to 0 for hair, eyes and walls. Hue counts less where `certain` is high."""
    ratio = np.log((rgb + 8) / (skin_rgb + 8))
    brightness = ratio.mean(axis=2)
    distance_from_grey = max(float(np.log(skin_rgb + 8).std()), 0.05)
    hue_distance = ratio.std(axis=2) / distance_from_grey / (1 + 2 * certain)
    likelihood = np.clip(4 * (0.8 - hue_distance), 0, 1) * np.clip(3 * brightness + 3, 0, 1)
    return np.asarray(likelihood, dtype=np.float32)


# Infrared reflectance is nearest to red's. The second band's sensor is the less sensitive.
_INFRARED_MIX = np.array([[0.75, 0.25, 0.0], [0.7, 0.15, 0.0]], dtype=np.float32)
_SWAY_SHARE_OF_NOD = 0.5


def render(
    portrait: FramedPortrait, scene: Scene, course: TimeCourse, band: int = 0
) -> Iterator[NDArray[np.uint8]]:
    """The frames of one camera: (height, width, 3) in colour, else (height, width)."""
    if scene.modality == "rgb":
        still, signature = portrait.rgb, np.array(BLOOD_SIGNATURE["rgb"])
    else:
        still = (portrait.rgb @ _INFRARED_MIX[band])[..., None]
        signature = np.array(BLOOD_SIGNATURE[scene.modality][band : band + 1])
    head = _Head(portrait, scene, still, signature)
    random = np.random.default_rng([scene.seed, 2, band])
    # Drawing noise costs more than all the rest, so each frame takes a random part of one draw.
    noise = scene.noise_levels * random.standard_normal(4 * still.size, dtype=np.float32)
    image = still.copy()
    # In face widths, to the right and down.
    shifts = (
        scene.motion_pct / 100 * np.column_stack([_SWAY_SHARE_OF_NOD * course.sway, course.nod])
    )
    shifts[:, 1] -= scene.breathing_motion_pct / 100 * course.breath
    for volume, nod, shift, flicker in zip(
        course.volume, course.nod, shifts, course.flicker, strict=True
    ):
        image[head.box] = head.draw(volume, nod, shift)
        grain = noise[random.integers(3 * still.size) :][: still.size].reshape(still.shape)
        light = 1 + scene.flicker_pct / 100 * flicker
        yield np.asarray(cv2.addWeighted(image, light, grain, 1, 0, dtype=cv2.CV_8U), np.uint8)


class _Head:
    """The part of the frame that pulses, moves and is shaded."""

    def __init__(
        self, portrait: FramedPortrait, scene: Scene, still: Floats, signature: Floats
    ) -> None:
        left, top, width, height = cv2.boundingRect(
            (portrait.head + portrait.skin > 0).astype("u1")
        )
        self.box = np.s_[top : top + height, left : left + width]
        head, across, down = (
            part[self.box] for part in (portrait.head, portrait.across, portrait.down)
        )
        self._still = np.ascontiguousarray(still[self.box])
        # Perfusion is uneven: the forehead and the cheeks pulse most.
        perfusion = portrait.skin[self.box] * (1 + 0.25 * np.cos(4 * np.pi * (down - 0.12)))
        blood = -scene.pulse_pct / 100 * perfusion[..., None] * signature
        self._blood = (self._still * blood).astype(np.float32)
        # A nod turns the whole face towards the lamp, and some parts more than others.
        shading = scene.shading_pct / 100 * head * (1 - 0.8 * down + 0.4 * across)
        self._shading = self._still * shading[..., None]
        self._rows, self._columns = np.indices(head.shape, dtype=np.float32)
        moves = scene.motion_pct or scene.breathing_motion_pct
        self._displacement_px = portrait.face_px * head if moves else None

    def draw(self, volume: float, nod: float, shift: Floats) -> Floats:
        """The head at this blood volume and nod, moved by `shift` (right, down) face widths."""
        image = cv2.scaleAdd(self._shading, nod, cv2.scaleAdd(self._blood, volume, self._still))
        if self._displacement_px is not None:
            columns = cv2.scaleAdd(self._displacement_px, -shift[0], self._columns)
            rows = cv2.scaleAdd(self._displacement_px, -shift[1], self._rows)
            image = cv2.remap(image, columns, rows, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        return np.asarray(image, np.float32).reshape(self._still.shape)
