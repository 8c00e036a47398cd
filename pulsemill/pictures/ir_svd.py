"""Pictures of `ir-svd`: singular vectors as maps of the face, and the facial areas compared."""

import numpy as np
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize
from matplotlib.figure import Figure

from pulsemill.drawing import BLUE, FAINT, INK, MUTED, VERMILION, add_axes, as_svg, new_figure
from pulsemill.pictures import Picture
from pulsemill.pictures.excerpt import Excerpt
from pulsemill.pictures.maps import draw_map, places_note
from rppg.arrays import Floats
from rppg.evaluation.diagnostics import Tiles, tiles
from rppg.methods.illustrations import AreaResult, VectorsAndAreas, vectors_and_areas
from rppg.traces import Clip

_VECTORS = 5
_SHOWN_S = 8.0
# Finer maps show the eyes, nose and mouth.
_ANONYMOUS_TILES = 10


def pictures(excerpt: Excerpt) -> list[Picture]:
    """The picture of the singular vectors and, if the regions allow, that of the facial areas."""
    clip = excerpt.block.clip
    found, cells = vectors_and_areas(excerpt.block, excerpt.options, _VECTORS), tiles(clip.geometry)
    coarse = cells.on_face and not excerpt.shows_face and cells.width < 1 / (_ANONYMOUS_TILES + 1)
    vectors = Picture(
        "ir-svd-vectors",
        "Singular vectors on the face",
        f"The strongest singular vectors {excerpt.when}, and the first of those whose sum is "
        f"the pulse ({found.areas[0].vectors} in all). A pulse has one sign all over the skin; "
        "most movement has both. Q is the quality index, from 0 to 1."
        + (" Cells are pooled, so that no face shows." if coarse else "")
        + places_note(cells),
        _vectors(found, cells, clip, coarse),
    )
    if len(found.areas) == 1:
        return [vectors]
    caption = (
        f"The method on each area alone, {excerpt.when}: its cells, its pulse and its "
        "instantaneous rate. The grey line is the whole face's rate."
    )
    areas = _areas(found.areas, cells, clip)
    return [vectors, Picture("ir-svd-areas", "The facial areas side by side", caption, areas)]


@as_svg
def _vectors(found: VectorsAndAreas, cells: Tiles, clip: Clip, coarse: bool) -> Figure:
    """A figure with a face map and a waveform for each vector. `coarse` pools the map's cells."""
    figure, shown = new_figure(5.0), _middle(clip)
    rows = {"The strongest": found.strongest, "Chosen for the pulse": found.chosen}
    for row, (heading, vectors) in enumerate(rows.items()):
        top = 0.45 + 2.5 * row
        figure.text(0.02, 1 - (top - 0.28) / 5.0, heading, weight="bold")
        for column, vector in enumerate(vectors):
            left = 0.15 + 1.4 * column
            where, values = _pooled(cells, vector.spatial) if coarse else (cells, vector.spatial)
            norm = CenteredNorm(halfrange=np.percentile(np.abs(values), 99) or 1)
            face = add_axes(figure, left, top, 1.25, 1.3)
            draw_map(face, where, values, cmap="RdBu_r", norm=norm)
            face.set_title(f"No. {vector.rank}, Q = {vector.quality:.2f}", weight="normal")
            waveform = add_axes(figure, left, top + 1.33, 1.25, 0.35)
            colour = VERMILION if vector.is_chosen else MUTED
            waveform.plot(clip.time_s[shown], vector.temporal[shown], color=colour, lw=0.7)
            waveform.set(yticks=[], xlabel="Time (s)", xmargin=0)
            waveform.spines["left"].set_visible(False)
    return figure


@as_svg
def _areas(areas: list[AreaResult], cells: Tiles, clip: Clip) -> Figure:
    """A figure with a row for each facial area: its cells, its pulse and its rate."""
    figure, shown = new_figure(0.7 + 0.72 * len(areas)), _middle(clip)
    rates_bpm = np.array([area.rate_bpm for area in areas])
    known_bpm = rates_bpm[np.isfinite(rates_bpm)]
    limits_bpm = (known_bpm.min() - 5, known_bpm.max() + 5) if len(known_bpm) else (0, 1)
    for row, area in enumerate(areas):
        top = 0.25 + 0.72 * row
        face = add_axes(figure, 0.05, top, 0.55, 0.62)
        colours = ListedColormap([FAINT, BLUE])
        draw_map(face, cells, 1.0 * area.cells, cmap=colours, norm=Normalize(0, 1))
        words = f"{area.area.replace('-', ' ').capitalize()}\nQ = {area.quality:.2f}"
        face.text(1.15, 0.5, words, transform=face.transAxes, va="center")
        pulse, rate = add_axes(figure, 1.5, top, 2.3, 0.56), add_axes(figure, 4.3, top, 2.75, 0.56)
        pulse.plot(clip.time_s[shown], area.pulse[shown], color=VERMILION, lw=0.8)
        pulse.set(yticks=[], xmargin=0)
        pulse.spines["left"].set_visible(False)
        rate.plot(clip.time_s, areas[0].rate_bpm, color=FAINT, lw=2.2)
        rate.plot(clip.time_s, area.rate_bpm, color=INK, lw=0.8)
        rate.set(ylim=limits_bpm, xmargin=0)
        for axes, title in ((pulse, "Pulse"), (rate, "Rate (bpm)")):
            axes.set_title("" if row else title)
            axes.tick_params(labelbottom=area is areas[-1])
            axes.set_xlabel("Time (s)" if area is areas[-1] else "")
    return figure


def _middle(clip: Clip) -> slice:
    """The samples of the central `_SHOWN_S` seconds."""
    first = max(0, (len(clip) - clip.samples(_SHOWN_S)) // 2)
    return slice(first, first + clip.samples(_SHOWN_S))


def _pooled(cells: Tiles, values: Floats) -> tuple[Tiles, Floats]:
    """Coarse tiles and the mean of `values` in each, so that the face cannot be recognised."""
    places = (cells.centres * _ANONYMOUS_TILES).astype(int).clip(0, _ANONYMOUS_TILES - 1)
    used, tile = np.unique(places, axis=0, return_inverse=True)
    side = 1 / _ANONYMOUS_TILES
    means = np.bincount(tile, values) / np.bincount(tile)
    return Tiles((used + 0.5) * side, side, side, on_face=True), means
