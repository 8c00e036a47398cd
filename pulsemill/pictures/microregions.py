"""The picture of `microregions`: the selected regions, at the least and the most head motion."""

import numpy as np
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pulsemill.drawing import BLUE, FAINT, ORANGE, add_axes, as_svg, new_figure
from pulsemill.pictures import Picture
from pulsemill.pictures.excerpt import Excerpt
from pulsemill.pictures.maps import draw_map, places_note
from rppg.arrays import Bools, Floats
from rppg.evaluation.diagnostics import Tiles, tiles
from rppg.methods.illustrations import RegionMap, least_and_most_motion, region_map
from rppg.methods.microregions import joined_pulse
from rppg.regions.redrawing import block_numbers
from schemas.errors import InputError
from schemas.recording import Span

_COLOURS = {"Left out": ORANGE, "Selected": BLUE}
_OPACITY_ON_FACE = 0.35
# Outlines are drawn between pixels, on a grid this much finer.
_FINER = 4


def pictures(excerpt: Excerpt) -> list[Picture]:
    """The picture of the selected regions in the 10 s blocks with least and most head motion."""
    clip, band = excerpt.block.clip, excerpt.block.band
    spans_s = least_and_most_motion(clip)
    caption = "The regions whose spectra form the largest cluster, and those left out."
    if len(spans_s) > 1 and clip.motion is not None:
        caption += f" Of the blocks {excerpt.when}, the head moves least in the first and most in"
        caption += " the second."
    if excerpt.has_face:
        # Traces do not record the outlines, so these blocks are measured again.
        found = (
            region_map(
                excerpt.main_part(span_s).plan.scene, excerpt.frames(span_s), band, excerpt.options
            )
            for span_s in spans_s
        )
        if not (maps := [each for each in found if each is not None]):
            raise InputError(
                f"{excerpt.recording.sources[0].path}: no skin could be followed for 2 s "
                f"{excerpt.when}. Choose another stretch with start_s and end_s."
            )
        drawn = _outlined(maps, excerpt.shows_face)
    else:
        selections, regions = (
            joined_pulse(clip, band, excerpt.options).selections,
            tiles(clip.geometry),
        )
        drawn = _tiled({s: selections[int(block_numbers(s[0]))] for s in spans_s}, regions)
        caption += places_note(regions)
    return [Picture("microregions-selected", "The selected micro-regions", caption, drawn)]


@as_svg
def _outlined(maps: list[RegionMap], shows_face: bool) -> Figure:
    """A figure of each block's regions in their true shapes, over the face if it may be shown."""
    figure = _figure_with_legend()
    for column, found in enumerate(maps):
        axes = add_axes(figure, 0.1 + 3.0 * column, 0.3, 2.9, 3.0)
        rows, columns = found.regions.shape
        extent = (0, columns, rows, 0)
        if shows_face:
            axes.imshow((found.image / 255).clip(0, 1), extent=extent)
        opacity = _OPACITY_ON_FACE if shows_face else 1.0
        axes.imshow(_painted(found, opacity), extent=extent)
        axes.set_title(_title(found.span_s, found.selected))
        axes.set_axis_off()
    return figure


def _painted(found: RegionMap, opacity: float) -> Floats:
    """An image (row, column, RGBA) of the regions, outlined and coloured by their selection."""
    regions = found.regions.repeat(_FINER, axis=0).repeat(_FINER, axis=1)
    paint = to_rgba_array(list(_COLOURS.values()), opacity)[found.selected[regions].astype(int)]
    paint[regions < 0] = 0
    across, down = (regions != np.roll(regions, 1, axis) for axis in (1, 0))
    paint[across | down] = to_rgba_array("white" if opacity == 1 else FAINT)
    return np.asarray(paint)


@as_svg
def _tiled(selections: dict[Span, Bools], regions: Tiles) -> Figure:
    """A figure of each block's regions as tiles, for traces that have no video."""
    figure, colours = _figure_with_legend(), ListedColormap(list(_COLOURS.values()))
    for column, (span_s, selected) in enumerate(selections.items()):
        axes = add_axes(figure, 0.1 + 3.0 * column, 0.3, 2.9, 3.0)
        style = {"edgecolors": "white", "linewidths": 0.5, "rasterized": False}
        draw_map(axes, regions, 1.0 * selected, cmap=colours, norm=Normalize(0, 1), **style)
        axes.set_title(_title(span_s, selected))
    return figure


def _figure_with_legend() -> Figure:
    """An empty figure with the legend of the regions' colours."""
    figure = new_figure(3.4)
    keys = [Patch(color=colour, label=state) for state, colour in reversed(_COLOURS.items())]
    figure.legend(handles=keys, loc="center right")
    return figure


def _title(span_s: Span, selected: Bools) -> str:
    return f"{span_s[0]:.0f} to {span_s[1]:.0f} s: {selected.sum()} of {len(selected)} selected"
