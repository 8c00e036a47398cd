"""Converting a decoded frame to a picture: for usual pixel formats, without a copy or rounding."""

import re
from functools import cache
from typing import Any, NamedTuple

import av
import numpy as np

from rppg.arrays import Floats
from rppg.imaging.picture import PlanarPicture
from rppg.imaging.plane import Plane, Samples

# Pixels per chroma sample, across and down.
_CHROMA_STEPS = {"444": (1, 1), "422": (2, 1), "420": (2, 2), "440": (1, 2), "411": (4, 1)}
_PLANAR_YUV = re.compile(rf"yuv[ja]?({'|'.join(_CHROMA_STEPS)})p(?:\d+[lb]e)?")
_PACKED = re.compile(r"(rgb|bgr)(?:24|48[lb]e)|(rgba|bgra)(?:64[lb]e)?|(argb|abgr|rgb0|bgr0)")
# Kr and Kb, by FFmpeg's number for the colour space. Untagged video is taken to be BT.601.
_BT601 = (0.299, 0.114)
_LUMA_COEFFICIENTS = {
    1: (0.2126, 0.0722),
    7: (0.212, 0.087),
    9: (0.2627, 0.0593),
    10: (0.2627, 0.0593),
}
_FULL_RANGE = 2


class _Layout(NamedTuple):
    """How a pixel format stores its samples. Levels are `samples @ mixing + offset`."""

    dtype: np.dtype[np.unsignedinteger[Any]]
    # For each `Plane`: the numbers of the frame's planes in it, and its subsampling in x and y.
    planes: tuple[tuple[tuple[int, ...], int, int], ...]
    # Interleaved samples per pixel.
    packed: int
    mixing: Floats
    offset: Floats


def bit_depth(pixel_format: av.VideoFormat) -> int:
    """Bits per sample, and at least 8."""
    if pixel_format.name.startswith("bayer"):
        return 16 if "16" in pixel_format.name else 8
    return max(8, *(component.bits for component in pixel_format.components))


def to_picture(frame: av.VideoFrame) -> PlanarPicture:
    """The frame as a picture, turned upright according to its rotation tag."""
    return _picture(frame, quarter_turns(frame))


def quarter_turns(frame: av.VideoFrame) -> int:
    """The anticlockwise quarter turns, from 0 to 3, that the frame's rotation tag asks for."""
    return round(frame.rotation / 90) % 4


def _picture(frame: av.VideoFrame, turns: int) -> PlanarPicture:
    """The frame's own planes as a picture, after `turns` quarter turns."""
    layout = _layout(frame.format.name, frame.colorspace, frame.color_range)
    if layout is None:
        return _picture(frame.reformat(format=_nearest_supported(frame.format)), turns)
    stored = frame.planes
    planes = []
    for numbers, step_x, step_y in layout.planes:
        layers = [_samples(stored[number], layout) for number in numbers]
        if turns:
            layers = [np.rot90(layer, turns) for layer in layers]
        planes.append(Plane(layers, *((step_y, step_x) if turns % 2 else (step_x, step_y))))
    return PlanarPicture(planes, layout.mixing, layout.offset)


def _samples(plane: av.video.plane.VideoPlane, layout: _Layout) -> Samples:
    """A view of a plane's memory, as (row, column) or (row, column, interleaved channel)."""
    size, line, height = layout.dtype.itemsize, plane.line_size, plane.height
    shape, strides = (height, plane.width, layout.packed), (line, size * layout.packed, size)
    axes = 2 if layout.packed == 1 else 3
    # Uncompressed AVI stores its rows from the bottom up.
    top_row = 0 if line > 0 else -line * (height - 1)
    samples: Samples = np.ndarray(
        shape[:axes], layout.dtype, memoryview(plane), top_row, strides[:axes]
    )
    return samples if layout.dtype.isnative else samples.astype(np.uint16)


def _nearest_supported(pixel_format: av.VideoFormat) -> str:
    """The pixel format, among those that `_layout` knows, that loses nothing of this one."""
    deep = bit_depth(pixel_format) > 8
    if pixel_format.is_rgb or pixel_format.has_palette:
        return "rgb48le" if deep else "rgb24"
    if len(pixel_format.components) < 3:
        return "gray16le" if deep else "gray"
    return "yuv444p16le" if deep else "yuv444p"


@cache
def _layout(name: str, colour_space: int, colour_range: int) -> _Layout | None:
    """The layout of a pixel format, or None if frames of this format must be converted first."""
    bits = bit_depth(av.VideoFormat(name))
    dtype = np.dtype("u1" if bits == 8 else ">u2" if name.endswith("be") else "<u2")
    scale = 255 / (2**bits - 1)
    if re.fullmatch(r"gray(?:(?:9|1\d)[lb]e)?", name):
        return _Layout(dtype, (((0,), 1, 1),), 1, np.array([[scale]]), np.zeros(1))
    if re.fullmatch(r"gbra?p(?:(?:9|1\d)[lb]e)?", name):
        return _Layout(dtype, (((2, 0, 1), 1, 1),), 1, np.eye(3) * scale, np.zeros(3))
    if packed := _PACKED.fullmatch(name):
        order = next(filter(None, packed.groups()))
        mixing = np.array([[stored == colour for colour in "rgb"] for stored in order]) * scale
        return _Layout(dtype, (((0,), 1, 1),), len(order), mixing, np.zeros(3))
    if yuv := _PLANAR_YUV.fullmatch(name):
        planes = (((0,), 1, 1), ((1, 2), *_CHROMA_STEPS[yuv[1]]))
        full = colour_range == _FULL_RANGE or name.startswith("yuvj")
        return _Layout(dtype, planes, 1, *_yuv_to_rgb(colour_space, bits, full=full))
    return None


def _yuv_to_rgb(colour_space: int, bits: int, *, full: bool) -> tuple[Floats, Floats]:
    """The matrix and the offset from YUV samples of full or limited range to RGB from 0 to 255."""
    red, blue = _LUMA_COEFFICIENTS.get(colour_space, _BT601)
    green = 1 - red - blue
    mixing = np.array(
        [
            [1, 1, 1],
            [0, -2 * blue * (1 - blue) / green, 2 * (1 - blue)],
            [2 * (1 - red), -2 * red * (1 - red) / green, 0],
        ]
    )
    unit = 2 ** (bits - 8)
    spans = np.full(3, 2**bits - 1) if full else np.array([219, 224, 224]) * unit
    mixing *= 255 / spans[:, None]
    return mixing, -np.array([0 if full else 16, 128, 128]) * unit @ mixing
