"""Figures of the methods' errors: ranked, by group, against coverage, and Bland-Altman plots."""

from collections.abc import Mapping, Sequence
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
    FAINT,
    INK,
    MAX_SUBJECT_MARKS,
    MUTED,
    PALETTE,
    VERMILION,
    add_axes,
    add_colour_bar,
    as_svg,
    label,
    legend_above,
    new_figure,
    signed,
)
from rppg.arrays import Bools, Floats, Ints

_MAE = "Mean absolute error (bpm)"

Colours = Mapping[str, str]


class CoverageCurve(NamedTuple):
    """MAE against the share of windows kept, best quality first.

    `reliable` is the point (share, MAE) of the windows that are flagged reliable.
    """

    kept_pct: Floats
    mae_bpm: Floats
    reliable: tuple[float, float] | None


@as_svg
def ranking(rows: Sequence[MethodRow], colours: Colours) -> Figure:
    """A row per method, with its MAE, that MAE's interval and each subject's MAE."""
    figure, axes = _figure_with_rows(
        [row.method for row in rows], 0.27 if len(rows) < 8 else 0.2, top_in=0.12
    )
    for position, row in enumerate(rows):
        _mark_error(axes, row, position, colours.get(row.method, MUTED))
        axes.annotate(
            f"{row.metrics['mae_bpm'].value:.2f}",
            (1.08, position),
            xycoords=("axes fraction", "data"),
            ha="right",
            va="center",
        )
    axes.set_xlim(left=0)
    return figure


@as_svg
def error_by_group(rows: Sequence[MethodRow], covariate: str, colours: Colours) -> Figure:
    """A band per group of the covariate, with each method's MAE."""
    groups = list(dict.fromkeys(row.group for row in rows))
    present = {row.method for row in rows}
    methods = [*(name for name in colours if name in present), *sorted(present - set(colours))]
    figure, axes = _figure_with_rows(groups, 0.16 + 0.1 * len(methods), top_in=0.32)
    for row in rows:
        offset = (methods.index(row.method) - (len(methods) - 1) / 2) / (len(methods) + 1.2)
        _mark_error(axes, row, groups.index(row.group) + offset, colours.get(row.method, MUTED))
    for position in range(0, len(groups), 2):
        axes.axhspan(position - 0.5, position + 0.5, color="#f5f7f9", lw=0, zorder=0)
    for method in methods:
        axes.plot([], [], "o-", color=colours.get(method, MUTED), label=label(method, 16))
    axes.set_title(label(covariate, 36))
    axes.set_xlim(left=0)
    legend_above(axes)
    return figure


def _figure_with_rows(names: Sequence[str], row_in: float, top_in: float) -> tuple[Figure, Axes]:
    """A figure with a labelled row for each name, and MAE along the x axis."""
    labels = [label(name) for name in names]
    left_in = 0.35 + 0.065 * max(5, *map(len, labels))
    figure = new_figure(top_in + row_in * len(names) + 0.48)
    axes = add_axes(figure, left_in, top_in, 6.55 - left_in, row_in * len(names))
    axes.set_yticks(range(len(names)), labels)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=_MAE)
    axes.tick_params(axis="y", length=0, pad=6)
    axes.grid(axis="x")
    return figure, axes


def _mark_error(axes: Axes, row: MethodRow, position: float, colour: str) -> None:
    """Draw a method's MAE, its interval and each subject's MAE at the height `position`."""
    if 1 < row.subjects <= MAX_SUBJECT_MARKS:
        marks = row.scored.subject_mae_bpm(), [position] * row.subjects
        axes.plot(*marks, "|", color=colour, alpha=0.45, mew=0.7, ms=6, clip_on=False)
    value, low, high = row.metrics["mae_bpm"]
    axes.plot([low, high], [position] * 2, color=colour, lw=1.8, solid_capstyle="butt")
    axes.plot(
        value, position, "o", color=colour, ms=6, mec="white", mew=0.7, clip_on=False, zorder=4
    )


@as_svg
def error_against_coverage(curves: Mapping[str, CoverageCurve], colours: Colours) -> Figure:
    """A curve for each method. Those without a colour are drawn in grey."""
    figure = new_figure(2.8)
    axes = add_axes(figure, 0.55, 0.12, 5.1, 2.22)
    others = [method for method in curves if method not in colours]
    for method, curve in curves.items():
        colour, layer = (colours[method], 3) if method in colours else (FAINT, 2)
        name = label(method, 18) if method in colours else None
        marker = "." if len(curve.kept_pct) == 1 else ""
        axes.plot(*curve[:2], color=colour, marker=marker, zorder=layer, label=name)
        if curve.reliable:
            axes.plot(*curve.reliable, "o", color=colour, mfc="white", zorder=layer, clip_on=False)
    if others:
        axes.plot([], [], color=FAINT, label="other methods")
    if any(curve.reliable for curve in curves.values()):
        axes.plot([], [], "o", color=MUTED, mfc="white", label="reliable windows")
    axes.set(xlim=(0, 101), xlabel="Windows kept, best quality first (%)", ylabel=_MAE)
    axes.set_ylim(bottom=0)
    axes.grid()
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0)
    return figure


# More windows than this are drawn as a density.
MAX_POINTS = 2000
# A legend has room for no more.
_MAX_NAMED_SUBJECTS = 8
_COLOURS = (*PALETTE, "#7a5195", "#8c6d31", "#393b79", "#8ca252", "#ad494a", "#17becf")
_RELIABLE = LinearSegmentedColormap.from_list("reliable", ["#c6dff0", BLUE, "#08233d"])
_UNRELIABLE = LinearSegmentedColormap.from_list("unreliable", ["#f6dfae", "#e69f00", "#7a5400"])


class ScoredWindows(NamedTuple):
    hr_bpm: Floats
    reference_bpm: Floats
    reliable: Bools
    subject: Ints  # indices into `subjects`
    subjects: Sequence[str]


@as_svg
def agreement(row: MethodRow, of_reliable: MethodRow | None, windows: ScoredWindows) -> Figure:
    """A method's scatter and Bland-Altman plots. `of_reliable` adds a second pair of limits."""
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
    half_range_bpm = 1.3 * max(np.abs(error_bpm).max(), *map(abs, levels), 1)
    differences.set(
        xlim=_padded(mean_bpm.min(), mean_bpm.max()), ylim=(-half_range_bpm, half_range_bpm)
    )
    differences.set(xlabel="Mean of estimate and reference (bpm)", title="Bland\N{EN DASH}Altman")
    differences.set_ylabel("Estimate \N{MINUS SIGN} reference (bpm)")

    scatters = ((scatter, reference_bpm, hr_bpm), (differences, mean_bpm, error_bpm))
    keys = (_draw_points if len(hr_bpm) <= MAX_POINTS else _draw_densities)(scatters, windows)
    figure.legend(handles=keys, loc="lower center", ncols=11, handlelength=0.8, columnspacing=1)
    return figure


# Each plot's axes, with its x and y values.
_Scatters = Sequence[tuple[Axes, Floats, Floats]]


def _draw_points(scatters: _Scatters, windows: ScoredWindows) -> list[Line2D]:
    """Draws every window, and returns the legend's keys."""
    alpha = float(np.interp(len(windows.subject), [30, 1000], [0.85, 0.5]))
    colours = np.take(_COLOURS, windows.subject, mode="wrap")
    for axes, x, y in scatters:
        for colour in dict.fromkeys(colours):
            reliable, unreliable = (
                (colours == colour) & (windows.reliable == kind) for kind in (1, 0)
            )
            axes.plot(x[unreliable], y[unreliable], "x", color=colour, ms=3, mew=0.6, alpha=alpha)
            axes.plot(x[reliable], y[reliable], "o", color=colour, ms=3.2, mew=0, alpha=alpha)
    keys = _reliability_keys(
        windows, _key("o", MUTED, "reliable"), _key("x", MUTED, "not reliable")
    )
    if 1 < len(windows.subjects) <= _MAX_NAMED_SUBJECTS:
        named = zip(_COLOURS, windows.subjects, strict=False)
        keys += [_key("s", colour, label(name, 8)) for colour, name in named]
    return keys


def _draw_densities(scatters: _Scatters, windows: ScoredWindows) -> list[Line2D]:
    """Draws the reliable windows over the unreliable, and returns the legend's keys."""
    layers = [
        _density(axes, x[kept], y[kept], colours)
        for kept, colours in ((~windows.reliable, _UNRELIABLE), (windows.reliable, _RELIABLE))
        for axes, x, y in scatters
        if kept.any()
    ]
    shared = LogNorm(1, max(10, *(np.asarray(layer.get_array()).max() for layer in layers)))
    for layer in layers:
        layer.set_norm(shared)
    add_colour_bar(scatters[-1][0], layers[-1], "Windows", ticks=LogLocator(), format="{x:,.0f}")
    keys = _reliability_keys(
        windows, _key("h", BLUE, "reliable"), _key("h", "#e69f00", "not reliable")
    )
    if len(windows.subjects) > MAX_SUBJECT_MARKS:
        return keys
    counts = np.bincount(windows.subject)
    for axes, *coordinates in scatters:
        means = (np.bincount(windows.subject, values) / counts for values in coordinates)
        axes.plot(*means, "D", color=INK, ms=3, mec="white", mew=0.4, zorder=4)
    return [*keys, _key("D", INK, "a subject's mean")]


def _key(marker: str, colour: str, name: str) -> Line2D:
    return Line2D([], [], marker=marker, color=colour, ls="", ms=4, label=name)


def _reliability_keys(windows: ScoredWindows, reliable: Line2D, unreliable: Line2D) -> list[Line2D]:
    """The legend's keys for the kinds of window that occur."""
    return [reliable] * bool(windows.reliable.any()) + [unreliable] * (not windows.reliable.all())


def is_shaded(row: MethodRow) -> bool:
    """Whether the limits' confidence intervals are drawn. They are not if they overlap."""
    return row.metrics["loa_low_bpm"].high < row.metrics["loa_high_bpm"].low


def _mark_limits(axes: Axes, row: MethodRow, of_reliable: MethodRow | None) -> list[float]:
    """Draws the bias and the limits of agreement that are defined, and returns their levels."""
    bias = row.metrics["bias_bpm"].value
    axes.axhline(bias, color=INK, lw=0.8, zorder=3, label=f"Bias {signed(bias)}")
    levels = [bias]
    kinds = (row, "95% limits", VERMILION, (4, 2)), (of_reliable, "reliable alone", INK, (1, 1.5))
    for scored, name, colour, dashes in kinds:
        if scored is None or np.isnan(scored.metrics["loa_low_bpm"].value):
            continue
        low, high = scored.metrics["loa_low_bpm"], scored.metrics["loa_high_bpm"]
        title = f"{name} {signed(low.value)} to {signed(high.value)}"
        for limit, key in ((low, title), (high, None)):
            axes.axhline(limit.value, color=colour, lw=0.8, ls=(0, dashes), zorder=3, label=key)
            if scored is row and is_shaded(row):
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
    """Axis limits with a margin around the range."""
    margin = max(2.0, 0.06 * (high - low))
    return low - margin, high + margin


def _density(axes: Axes, x: Floats, y: Floats, colours: Colormap) -> PolyCollection:
    """Draw the points as counts in hexagonal bins that fill the axes."""
    extent = (*axes.get_xlim(), *axes.get_ylim())
    cells = (round(160 * axes.get_position().width), 31)
    return axes.hexbin(
        x, y, gridsize=cells, extent=extent, mincnt=1, cmap=colours, lw=0.1, rasterized=True
    )
