"""Methods' errors: ranked, by group, and against coverage."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsemill.comparison.ranking import MethodRow
from pulsemill.drawing import (
    FAINT,
    MAX_SUBJECT_MARKS,
    MUTED,
    add_axes,
    as_svg,
    label,
    legend_above,
    new_figure,
)
from rppg.arrays import Floats

_MAE = "Mean absolute error (bpm)"

Colours = Mapping[str, str]


class Tradeoff(NamedTuple):
    """MAE as ever worse windows are let in, and where the `reliable` flag stands."""

    kept_pct: Floats
    mae_bpm: Floats
    reliable: tuple[float, float] | None


@as_svg
def ranking(rows: Sequence[MethodRow], colours: Colours) -> Figure:
    figure, axes = _rows_sheet(
        [row.method for row in rows], 0.27 if len(rows) < 8 else 0.2, top_in=0.12
    )
    for position, row in enumerate(rows):
        _mark_error(axes, row, position, colours.get(row.method, MUTED))
        axes.annotate(
            f"{row.figures['mae_bpm'].value:.2f}",
            (1.08, position),
            xycoords=("axes fraction", "data"),
            ha="right",
            va="center",
        )
    axes.set_xlim(left=0)
    return figure


@as_svg
def error_by_group(rows: Sequence[MethodRow], covariate: str, colours: Colours) -> Figure:
    groups = list(dict.fromkeys(row.group for row in rows))
    present = {row.method for row in rows}
    methods = [*(name for name in colours if name in present), *sorted(present - set(colours))]
    figure, axes = _rows_sheet(groups, 0.16 + 0.1 * len(methods), top_in=0.32)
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


def _rows_sheet(names: Sequence[str], row_in: float, top_in: float) -> tuple[Figure, Axes]:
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
    if 1 < row.subjects <= MAX_SUBJECT_MARKS:
        marks = row.scored.subject_mae_bpm(), [position] * row.subjects
        axes.plot(*marks, "|", color=colour, alpha=0.45, mew=0.7, ms=6, clip_on=False)
    value, low, high = row.figures["mae_bpm"]
    axes.plot([low, high], [position] * 2, color=colour, lw=1.8, solid_capstyle="butt")
    axes.plot(
        value, position, "o", color=colour, ms=6, mec="white", mew=0.7, clip_on=False, zorder=4
    )


@as_svg
def error_against_coverage(curves: Mapping[str, Tradeoff], colours: Colours) -> Figure:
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
