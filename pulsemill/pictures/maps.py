"""A value for each region, drawn where the region lies on the face."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Ellipse

from pulsemill.drawing import FAINT
from rppg.arrays import Floats
from rppg.evaluation.diagnostics import Tiles

# A face's height over its width.
_ASPECT = 1.2
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


def draw_map(axes: Axes, tiles: Tiles, values: Floats, **style: Any) -> PolyCollection:
    """Draw each region as a tile coloured by its value, with the face's outline if known."""
    corners = tiles.centres[:, None] + _CORNERS * (tiles.width, tiles.height)
    # As vector shapes, thousands of cells would make a large file and show gaps between them.
    style = {"linewidths": 0, "antialiased": False, "rasterized": True, **style}
    shapes = PolyCollection(list(corners), array=values, **style)
    axes.add_collection(shapes)
    if tiles.on_face:
        axes.add_patch(Ellipse((0.5, 0.5), 1.04, 1.04, fill=False, color=FAINT, lw=0.6, zorder=0))
    axes.set(xlim=(-0.04, 1.04), ylim=(1.04, -0.04), aspect=_ASPECT if tiles.on_face else 1)
    axes.set_axis_off()
    return shapes


def places_note(tiles: Tiles) -> str:
    """A sentence for the caption if the regions' positions are unknown."""
    return "" if tiles.on_face else " The regions' places are unknown, so they are in rows."
