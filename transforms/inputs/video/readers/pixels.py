"""From a decoded frame to a picture, with no copy and no loss of depth for the usual formats."""

import re
from functools import cache
from typing import Any, NamedTuple

import av
import numpy as np

from rppg.arrays import Floats
from rppg.imaging.picture import PlanarPicture
from rppg.imaging.plane import Plane, Samples

_CHROMA_STEPS = {"444": (1, 1), "422": (2, 1), "420": (2, 2), "440": (1, 2), "411": (4, 1)}
_PLANAR_YUV = re.compile(rf"yuv[ja]?({'|'.join(_CHROMA_STEPS)})p(?:\d+[lb]e)?")
_PACKED = re.compile(r"(rgb|bgr)(?:24|48[lb]e)|(rgba|bgra)(?:64[lb]e)?|(argb|abgr|rgb0|bgr0)")
# The shares of red and blue in luma, by FFmpeg's number of the colour space. BT.601 if untagged.
_BT601 = (0.299, 0.114)
_LUMA_SHARES = {1: (0.2126, 0.0722), 7: (0.212, 0.087), 9: (0.2627, 0.0593), 10: (0.2627, 0.0593)}
_FULL_RANGE = 2


class _Layout(NamedTuple):
    dtype: np.dtype[np.unsignedinteger[Any]]
    # For each `Plane`: the frame's planes that it holds, and its steps.
    planes: tuple[tuple[tuple[int, ...], int, int], ...]
    packed: int
    mixing: Floats
    offset: Floats


def bit_depth(pixel_format: av.VideoFormat) -> int:
    if pixel_format.name.startswith("bayer"):
        return 16 if "16" in pixel_format.name else 8
    return max(8, *(component.bits for component in pixel_format.components))


def picture_of(frame: av.VideoFrame) -> PlanarPicture:
    """The frame turned upright, as its rotation tag asks."""
    return _picture(frame, round(frame.rotation / 90) % 4)


def _picture(frame: av.VideoFrame, quarter_turns: int) -> PlanarPicture:
    layout = _layout(frame.format.name, frame.colorspace, frame.color_range)
    if layout is None:
        return _picture(frame.reformat(format=_nearest_known(frame.format)), quarter_turns)
    stored = frame.planes
    planes = []
    for numbers, step_x, step_y in layout.planes:
        layers = [_samples(stored[number], layout) for number in numbers]
        if quarter_turns:
            layers = [np.rot90(layer, quarter_turns) for layer in layers]
        planes.append(Plane(layers, *((step_y, step_x) if quarter_turns % 2 else (step_x, step_y))))
    return PlanarPicture(planes, layout.mixing, layout.offset)


def _samples(plane: av.video.plane.VideoPlane, layout: _Layout) -> Samples:
    size, line, height = layout.dtype.itemsize, plane.line_size, plane.height
    shape, strides = (height, plane.width, layout.packed), (line, size * layout.packed, size)
    axes = 2 if layout.packed == 1 else 3
    # Uncompressed AVI stores its rows from the bottom up.
    top_row = 0 if line > 0 else -line * (height - 1)
    samples: Samples = np.ndarray(
        shape[:axes], layout.dtype, memoryview(plane), top_row, strides[:axes]
    )
    return samples if layout.dtype.isnative else samples.astype(np.uint16)


def _nearest_known(pixel_format: av.VideoFormat) -> str:
    deep = bit_depth(pixel_format) > 8
    if pixel_format.is_rgb or pixel_format.has_palette:
        return "rgb48le" if deep else "rgb24"
    if len(pixel_format.components) < 3:
        return "gray16le" if deep else "gray"
    return "yuv444p16le" if deep else "yuv444p"


@cache
def _layout(name: str, colour_space: int, colour_range: int) -> _Layout | None:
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
        return _Layout(dtype, planes, 1, *_from_yuv(colour_space, bits, full=full))
    return None


def _from_yuv(colour_space: int, bits: int, *, full: bool) -> tuple[Floats, Floats]:
    red, blue = _LUMA_SHARES.get(colour_space, _BT601)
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
