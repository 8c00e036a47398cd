"""Pictures of `two-band`: both bands, haemoglobin and shading, as images and over time."""

import numpy as np
from matplotlib.figure import Figure

from pulsemill.drawing import BLUE, MUTED, VERMILION, add_axes, as_svg, new_figure
from pulsemill.pictures import Picture
from pulsemill.pictures.excerpt import Excerpt
from rppg.imaging.picture import Box
from rppg.methods.illustrations import Components, component_images, component_series
from rppg.traces import Clip
from schemas.errors import InputError

_SHOWN_S = 20.0
# In face widths.
_MARGIN = 0.1


def pictures(excerpt: Excerpt) -> list[Picture]:
    """The components over time and, if the face may be shown, as images of one frame."""
    clip = excerpt.block.clip
    bands = [f"{nm:g} nm" for nm in clip.wavelengths_nm] or ["First band", "Second band"]
    names = [*bands, "Haemoglobin", "Shading"]
    angle_deg = excerpt.options.angle_for(clip.wavelengths_nm)
    over_time = Picture(
        "two-band-courses",
        "Haemoglobin and shading over time",
        "The skin's mean absorbance within the pulse band, in each band and separated at "
        f"{angle_deg:.0f}\N{DEGREE SIGN}. Light that changes both bands alike goes to shading.",
        _time_series(component_series(excerpt.block, excerpt.options), names, clip),
    )
    if not excerpt.shows_face:
        return [over_time]
    for frame in excerpt.frames(excerpt.span_s):
        if frame.landmarks is None:
            continue
        face = Box.around(frame.landmarks)
        box = Box.around(frame.landmarks, _MARGIN * face.width).within(frame.picture.bounds)
        caption = (
            f"The frame at {frame.time_s:.1f} s. Haemoglobin is brighter where there is more, and "
            "shading where there is more light; each is scaled to its own range. Black and "
            "saturated pixels are blank."
        )
        drawn = _images(component_images(frame.picture.crop(box), angle_deg), names)
        return [Picture("two-band-images", "Haemoglobin and shading", caption, drawn), over_time]
    raise InputError(
        f"{excerpt.recording.sources[0].path}: the face was not recognised {excerpt.when}. Choose "
        "another stretch with start_s and end_s."
    )


@as_svg
def _images(parts: Components, names: list[str]) -> Figure:
    """A figure with both bands, haemoglobin and shading as four images."""
    figure = new_figure(2.3)
    for column, (image, name) in enumerate(zip(parts, names, strict=True)):
        axes = add_axes(figure, 0.08 + 1.78 * column, 0.25, 1.7, 2.0)
        # Dark hair and clothing are all noise, so the face's middle sets the range.
        rows, columns = image.shape
        middle = image[rows // 5 : -rows // 5, columns // 5 : -columns // 5]
        known = middle[np.isfinite(middle)]
        low, high = np.percentile(known, [2, 98]) if len(known) else (0, 1)
        axes.imshow(
            image, "inferno" if image is parts.haemoglobin else "gray_r", vmin=low, vmax=high
        )
        axes.set(title=name, anchor="N")
        axes.set_axis_off()
    return figure


@as_svg
def _time_series(parts: Components, names: list[str], clip: Clip) -> Figure:
    """A figure with both bands, haemoglobin and shading over the first `_SHOWN_S` seconds."""
    figure, shown = new_figure(3.5), slice(clip.samples(_SHOWN_S))
    for row, (name, colour) in enumerate(zip(names, (MUTED, MUTED, VERMILION, BLUE), strict=True)):
        axes = add_axes(figure, 0.65, 0.22 + 0.76 * row, 6.4, 0.52)
        percent = np.where(clip.valid, 100 * parts[row], np.nan)
        axes.plot(clip.time_s[shown], percent[shown], color=colour, lw=0.9)
        axes.set(title=name, ylabel="%", xmargin=0)
        axes.tick_params(labelbottom=name == names[-1])
    axes.set_xlabel("Time (s)")
    return figure
