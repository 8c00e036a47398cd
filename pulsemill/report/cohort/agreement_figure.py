"""Scatter and Bland-Altman plots, which tell subjects apart, and reliable windows from doubted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Colormap, LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from pulsemill.comparison.ranking import MethodRow
from pulsemill.drawing import (
    BLUE,
    INK,
    MAX_SUBJECT_MARKS,
    MUTED,
    PALETTE,
    VERMILION,
    add_axes,
    add_colour_bar,
    as_svg,
    label,
    new_figure,
    signed,
)
from rppg.arrays import Bools, Floats, Ints

# More windows than this are drawn as a density.
MAX_POINTS = 2000
# A legend has room for no more.
_MAX_NAMED_SUBJECTS = 8
_COLOURS = (*PALETTE, "#7a5195", "#8c6d31", "#393b79", "#8ca252", "#ad494a", "#17becf")
_RELIABLE = LinearSegmentedColormap.from_list("reliable", ["#c6dff0", BLUE, "#08233d"])
_DOUBTED = LinearSegmentedColormap.from_list("doubted", ["#f6dfae", "#e69f00", "#7a5400"])


class ScoredWindows(NamedTuple):
    hr_bpm: Floats
    reference_bpm: Floats
    reliable: Bools
    subject: Ints  # indices into `subjects`
    subjects: Sequence[str]


@as_svg
def agreement(row: MethodRow, of_reliable: MethodRow | None, windows: ScoredWindows) -> Figure:
    """`of_reliable` adds the limits of the reliable windows alone."""
    hr_bpm, reference_bpm = windows.hr_bpm, windows.reference_bpm
    figure = new_figure(3.35)
    scatter, differences = (
        add_axes(figure, 0.55, 0.3, 2.3, 2.3),
        add_axes(figure, 3.45, 0.3, 2.9, 2.3),
    )
    both = np.concatenate([hr_bpm, reference_bpm])
    limits = _padded(both.min(), both.max())
    scatter.plot(limits, limits, color=MUTED, lw=0.6, zorder=3)
    scatter.set(xlim=limits, ylim=limits, xlabel="Reference (bpm)", ylabel="Estimate (bpm)")
    aligned = "aligned " if row.aligned == len(row.scored) else "partly aligned "
    scatter.set_title(f"{label(row.method, 14)} against the {aligned * bool(row.aligned)}reference")

    mean_bpm, error_bpm = (hr_bpm + reference_bpm) / 2, hr_bpm - reference_bpm
    levels = _mark_limits(differences, row, of_reliable)
    reach_bpm = 1.3 * max(np.abs(error_bpm).max(), *map(abs, levels), 1)
    differences.set(xlim=_padded(mean_bpm.min(), mean_bpm.max()), ylim=(-reach_bpm, reach_bpm))
    differences.set(xlabel="Mean of estimate and reference (bpm)", title="Bland\N{EN DASH}Altman")
    differences.set_ylabel("Estimate \N{MINUS SIGN} reference (bpm)")

    clouds = ((scatter, reference_bpm, hr_bpm), (differences, mean_bpm, error_bpm))
    keys = (_points if len(hr_bpm) <= MAX_POINTS else _densities)(clouds, windows)
    figure.legend(handles=keys, loc="lower center", ncols=11, handlelength=0.8, columnspacing=1)
    return figure


_Clouds = Sequence[tuple[Axes, Floats, Floats]]


def _points(clouds: _Clouds, windows: ScoredWindows) -> list[Line2D]:
    """Draws every window, and returns the legend's keys."""
    alpha = float(np.interp(len(windows.subject), [30, 1000], [0.85, 0.5]))
    colours = np.take(_COLOURS, windows.subject, mode="wrap")
    for axes, x, y in clouds:
        for colour in dict.fromkeys(colours):
            sure, doubted = ((colours == colour) & (windows.reliable == kind) for kind in (1, 0))
            axes.plot(x[doubted], y[doubted], "x", color=colour, ms=3, mew=0.6, alpha=alpha)
            axes.plot(x[sure], y[sure], "o", color=colour, ms=3.2, mew=0, alpha=alpha)
    keys = _kind_keys(windows, _key("o", MUTED, "reliable"), _key("x", MUTED, "not reliable"))
    if 1 < len(windows.subjects) <= _MAX_NAMED_SUBJECTS:
        named = zip(_COLOURS, windows.subjects, strict=False)
        keys += [_key("s", colour, label(name, 8)) for colour, name in named]
    return keys


def _densities(clouds: _Clouds, windows: ScoredWindows) -> list[Line2D]:
    """Draws the reliable windows over the doubted, and returns the legend's keys."""
    layers = [
        _density(axes, x[kept], y[kept], colours)
        for kept, colours in ((~windows.reliable, _DOUBTED), (windows.reliable, _RELIABLE))
        for axes, x, y in clouds
        if kept.any()
    ]
    shared = LogNorm(1, max(10, *(np.asarray(layer.get_array()).max() for layer in layers)))
    for layer in layers:
        layer.set_norm(shared)
    add_colour_bar(clouds[-1][0], layers[-1], "Windows", ticks=LogLocator(), format="{x:,.0f}")
    keys = _kind_keys(windows, _key("h", BLUE, "reliable"), _key("h", "#e69f00", "not reliable"))
    if len(windows.subjects) > MAX_SUBJECT_MARKS:
        return keys
    counts = np.bincount(windows.subject)
    for axes, *coordinates in clouds:
        means = (np.bincount(windows.subject, values) / counts for values in coordinates)
        axes.plot(*means, "D", color=INK, ms=3, mec="white", mew=0.4, zorder=4)
    return [*keys, _key("D", INK, "a subject's mean")]


def _key(marker: str, colour: str, name: str) -> Line2D:
    return Line2D([], [], marker=marker, color=colour, ls="", ms=4, label=name)


def _kind_keys(windows: ScoredWindows, reliable: Line2D, doubted: Line2D) -> list[Line2D]:
    return [reliable] * bool(windows.reliable.any()) + [doubted] * (not windows.reliable.all())


def is_shaded(row: MethodRow) -> bool:
    """The limits' intervals are drawn unless they overlap, and would flood the plot."""
    return row.figures["loa_low_bpm"].high < row.figures["loa_high_bpm"].low


def _mark_limits(axes: Axes, row: MethodRow, of_reliable: MethodRow | None) -> list[float]:
    """Draws the bias and the limits of agreement that are defined, and returns their levels."""
    bias = row.figures["bias_bpm"].value
    axes.axhline(bias, color=INK, lw=0.8, zorder=3, label=f"Bias {signed(bias)}")
    levels = [bias]
    kinds = (row, "95% limits", VERMILION, (4, 2)), (of_reliable, "reliable alone", INK, (1, 1.5))
    for limited, name, colour, dashes in kinds:
        if limited is None or np.isnan(limited.figures["loa_low_bpm"].value):
            continue
        low, high = limited.figures["loa_low_bpm"], limited.figures["loa_high_bpm"]
        title = f"{name} {signed(low.value)} to {signed(high.value)}"
        for limit, key in ((low, title), (high, None)):
            axes.axhline(limit.value, color=colour, lw=0.8, ls=(0, dashes), zorder=3, label=key)
            if limited is row and is_shaded(row):
                axes.axhspan(limit.low, limit.high, color=colour, alpha=0.07, lw=0)
        levels += [low.value, high.value]
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 0.93),
        borderaxespad=0,
        borderpad=0,
        labelspacing=0.15,
        fontsize=7,
    )
    return levels


def _padded(low: float, high: float) -> tuple[float, float]:
    margin = max(2.0, 0.06 * (high - low))
    return low - margin, high + margin


def _density(axes: Axes, x: Floats, y: Floats, colours: Colormap) -> PolyCollection:
    extent = (*axes.get_xlim(), *axes.get_ylim())
    cells = (round(160 * axes.get_position().width), 31)
    return axes.hexbin(
        x, y, gridsize=cells, extent=extent, mincnt=1, cmap=colours, lw=0.1, rasterized=True
    )
