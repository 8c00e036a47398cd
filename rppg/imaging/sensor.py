"""Recovering what the sensor recorded where the file's pixel format does not say.

A file in a colour format may hold grey video or a raw Bayer mosaic, and a 16-bit file may use only
10 or 12 of its bits.
"""

import numpy as np

from rppg.arrays import Floats
from rppg.imaging.picture import Box, Picture, PlanarPicture
from rppg.imaging.plane import Plane

# The most colour that lossy coding adds to grey: in levels, and as a share of a dim frame's level.
_FALSE_COLOUR_LEVELS, _FALSE_COLOUR_SHARE = 3.0, 0.04
# The four sites of a Bayer mosaic on skin differ by more than this share of the brightest.
_MOSAIC_CONTRAST = 0.03
_THUMBNAIL_PX = 64


def has_colour(picture: Picture, box: Box) -> bool:
    """Whether the pixels in `box` have more colour than compression gives to grey video."""
    if picture.channels != 3:
        return False
    side = max(1, min(_THUMBNAIL_PX, box.width // 4, box.height // 4))
    levels = picture.overview(box, side, side).reshape(-1, 3)
    tints = levels[:, [0, 2]] - levels[:, [1]]
    # Converters round grey to a chroma that is one step off throughout.
    tints -= np.median(tints, axis=0).clip(-2, 2)
    allowed = min(_FALSE_COLOUR_LEVELS, _FALSE_COLOUR_SHARE * np.quantile(levels, 0.9) + 0.1)
    return bool(np.quantile(np.abs(tints), 0.98) > allowed)


def as_grey(picture: PlanarPicture) -> PlanarPicture:
    """One channel from the first plane alone: the luma, or the mean of red, green and blue."""
    if picture.channels == 1:
        return picture
    first, *chroma = picture.planes
    mixing = picture.mixing[: first.depth].mean(axis=1, keepdims=True)
    offset = picture.offset @ _luma_weights(picture.mixing[first.depth :]) if chroma else 0.0
    return picture.read_as([first], mixing, np.array([offset]))


def _luma_weights(chroma_mixing: Floats) -> Floats:
    """The weights of red, green and blue in luma: the one mixture that chroma does not change."""
    (a, b, c), (d, e, f) = chroma_mixing.tolist()
    weights = np.array([b * f - c * e, c * d - a * f, a * e - b * d])
    luma: Floats = weights / weights.sum()
    return luma


def as_green(picture: PlanarPicture) -> PlanarPicture:
    """The green channel of a colour picture."""
    return picture.read_as(picture.planes, picture.mixing[:, 1:2], picture.offset[1:2])


def amplified(picture: PlanarPicture, gain: float) -> PlanarPicture:
    """The picture with every level multiplied by `gain`."""
    return picture.read_as(picture.planes, picture.mixing * gain, picture.offset * gain)


def demosaiced(grey: PlanarPicture, pattern: str) -> PlanarPicture:
    """Colour from a mosaic such as "rggb": each 2x2 block is one sample, with no interpolation."""
    plane = grey.planes[0]
    mosaic = plane.layers[0] if plane.layers[0].ndim == 2 else plane.layers[0][:, :, 1]
    mosaic = mosaic[: len(mosaic) // 2 * 2, : mosaic.shape[1] // 2 * 2]
    sites = [mosaic[row::2, column::2] for row in (0, 1) for column in (0, 1)]
    shares = np.array([[site == colour for colour in "rgb"] for site in pattern]) / (1, 2, 1)
    return grey.read_as([Plane(sites, 2, 2)], shares * grey.mixing.sum(), grey.offset.repeat(3))


def mosaic_pattern(grey: Picture, skin: Box) -> str | None:
    """The Bayer pattern, such as "rggb", of a grey picture, or None if it shows no mosaic.

    On skin, the two green sites of each 2x2 block are equal and red is brighter than blue.
    """
    levels = grey.crop(Box(*(edge // 2 * 2 for edge in skin)))[:, :, 0]
    if min(levels.shape) < 4:
        return None
    a, b, c, d = (float(levels[row::2, column::2].mean()) for row in (0, 1) for column in (0, 1))
    contrast = max(a, b, c, d) - min(a, b, c, d)
    if contrast <= _MOSAIC_CONTRAST * max(a, b, c, d) or min(abs(a - d), abs(b - c)) > contrast / 4:
        return None
    if abs(b - c) < abs(a - d):
        return "rggb" if a > d else "bggr"
    return "grbg" if b > c else "gbrg"
