"""The picture of `sparseppg`: which regions are kept and which rejected."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pulsemill.drawing import BLUE, FAINT, ORANGE, add_axes, add_colour_bar, as_svg, new_figure
from pulsemill.pictures import Picture
from pulsemill.pictures.excerpt import Excerpt
from pulsemill.pictures.maps import draw_map, places_note
from rppg.dsp.windows import Windows
from rppg.evaluation.diagnostics import Tiles, tiles
from rppg.methods.illustrations import RegionSelection, region_selection

_STATES = {"Out of view": FAINT, "Rejected": ORANGE, "Kept": BLUE}
# More numbers would not fit their tiles.
_MOST_NUMBERED = 64


def pictures(excerpt: Excerpt) -> list[Picture]:
    """The picture of the regions that are kept and rejected in the excerpt."""
    block = excerpt.block
    found, regions = region_selection(block, excerpt.options), tiles(block.clip.geometry)
    caption = (
        f"How often each region is kept {excerpt.when}, and in which windows. A region is "
        "rejected where its amplitude is too large or it has no clear peak. On average "
        f"{found.kept.sum(axis=1).mean():.0f} of {found.kept.shape[1]} are kept."
    )
    drawn = _regions(found, regions, block.windows)
    title = "Kept and rejected regions"
    return [Picture("sparseppg-regions", title, caption + places_note(regions), drawn)]


@as_svg
def _regions(found: RegionSelection, regions: Tiles, windows: Windows) -> Figure:
    """A figure of how often each region is kept, on the face and window by window."""
    figure = new_figure(3.2)
    face, timeline = add_axes(figure, 0.05, 0.3, 2.1, 2.45), add_axes(figure, 3.45, 0.3, 3.65, 2.45)
    shades = LinearSegmentedColormap.from_list("kept", [ORANGE, "#e8ebef", BLUE])
    style = {"edgecolors": "white", "linewidths": 0.5, "antialiased": True, "rasterized": False}
    kept_pct = 100 * found.kept.mean(axis=0)
    shapes = draw_map(face, regions, kept_pct, cmap=shades, norm=Normalize(0, 100), **style)
    add_colour_bar(face, shapes, "Windows in which it is kept (%)")
    face.set_title("Where")
    if len(kept_pct) <= _MOST_NUMBERED:
        for number, ((x, y), share) in enumerate(zip(regions.centres, kept_pct, strict=True), 1):
            ink = "white" if share > 80 else "black"
            face.text(x, y, str(number), size=5, ha="center", va="center", color=ink)

    first_s, last_s = windows.centre_s[[0, -1]] + np.array([-1, 1]) * windows.hop_s / 2
    timeline.imshow(
        (found.in_view.astype(int) + found.kept).T,
        ListedColormap(list(_STATES.values())),
        Normalize(0, 2),
        aspect="auto",
        interpolation="nearest",
        extent=(first_s, last_s, len(kept_pct) + 0.5, 0.5),
    )
    timeline.set(title="When", xlabel="Middle of the window (s)", ylabel="Region")
    keys = [Patch(color=colour, label=state) for state, colour in reversed(_STATES.items())]
    timeline.legend(
        handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0
    )
    return figure
