"""Figures of outcomes by phase and group, of event-related responses, and of all rates."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsemill.comparison.contrasts import Contrasts
from pulsemill.comparison.responses import Response
from pulsemill.drawing import (
    BLUE,
    FAINT,
    INK,
    MAX_SUBJECT_MARKS,
    MUTED,
    PALETTE,
    add_axes,
    as_svg,
    label,
    legend_above,
    new_figure,
)
from rppg.arrays import Floats
from rppg.evaluation.responses import AFTER_S, BASELINE_S
from rppg.evaluation.statistics.intervals import Interval
from rppg.evaluation.statistics.means import mean_interval

# Groups and phases beyond these are left to the tables.
MAX_GROUPS = len(PALETTE)
MAX_PHASES = 12
_LETTERS_PER_IN = 13


def marks_subjects(contrasts: Contrasts) -> bool:
    """Whether there are few enough subjects to draw each one."""
    return all(len(c.levels.of_subject) <= MAX_SUBJECT_MARKS for c in contrasts.cells.values())


@as_svg
def by_phase(contrasts: Contrasts) -> Figure:
    """Each subject and the mean in every phase, and beside them the changes from the baseline."""
    design, outcome = contrasts.design, contrasts.outcome
    groups, phases = contrasts.groups[:MAX_GROUPS], design.phases[:MAX_PHASES]
    changes = [
        change
        for change in contrasts.changes
        if change.group in groups and change.phase in phases and change.video.subjects
    ]
    figure, width_in = new_figure(3.0), 3.5 if changes else 6.4
    levels = add_axes(figure, 0.6, 0.42, width_in, 2.05)
    levels.set(title=f"{outcome.title} by {label(design.phase_name)}", ylabel=outcome.unit)
    _name_columns(levels, phases, width_in)
    colours = dict(zip(groups, PALETTE, strict=False))
    shifts = {
        name: (at - (len(groups) - 1) / 2) * 0.6 / len(groups) for at, name in enumerate(groups)
    }
    for group in groups:
        _draw_group(levels, contrasts, group, phases, shifts[group], colours[group])
    if design.by:
        keys = [levels.plot([], [], "o", color=colours[name])[0] for name in groups]
        names = [
            f"{label(design.by, 14)}: " * (name == groups[0]) + label(name, 14) for name in groups
        ]
        figure.legend(keys, names, loc="upper right", ncols=MAX_GROUPS, handlelength=0.8)
    if not changes:
        return figure

    differences = add_axes(figure, 4.7, 0.42, 2.3, 2.05)
    differences.set(title=f"Difference from {label(design.baseline, 20)}", ylabel=outcome.unit)
    differences.axhline(0, color=MUTED, lw=0.6)
    others = [name for name in phases if any(change.phase == name for change in changes)]
    _name_columns(differences, others, 2.3)
    for change in changes:
        x, colour = others.index(change.phase) + shifts[change.group], colours[change.group]
        if change.test == "paired" and marks_subjects(contrasts):
            values = contrasts.cells[change.group, change.phase].changes.values
            _mark_subjects(differences, np.full(len(values), x), values, colour)
        _mark_mean(differences, x, change.video.result.estimate, colour)
    return figure


def _draw_group(
    axes: Axes, contrasts: Contrasts, group: str, phases: Sequence[str], shift: float, colour: str
) -> None:
    """Draw one group's subjects and means, moved by `shift` along the axis of phases."""
    cells = [contrasts.cells.get((group, phase)) for phase in phases]
    by_cell = [cell.levels.of_subject if cell else {} for cell in cells]
    x = np.arange(len(phases)) + shift
    if marks_subjects(contrasts):
        subjects = dict.fromkeys(subject for levels in by_cell for subject in levels)
        # A gap after each subject lets one line draw them all.
        y = np.ravel(
            [[*(levels.get(who, np.nan) for levels in by_cell), np.nan] for who in subjects]
        )
        _mark_subjects(axes, np.tile([*x, np.nan], len(subjects)), y, colour, "-")
    for position, cell in zip(x, cells, strict=True):
        if cell:
            _mark_mean(axes, position, mean_interval(cell.levels.values), colour)


def _mark_subjects(axes: Axes, x: Floats, y: Floats, colour: str, line: str = "") -> None:
    axes.plot(x - 0.04, y, marker="o", ls=line, color=colour, alpha=0.35, ms=3, mew=0, lw=0.7)


def _mark_mean(axes: Axes, x: float, mean: Interval, colour: str) -> None:
    axes.plot([x + 0.04] * 2, mean[1:], color=colour, lw=1.8, solid_capstyle="butt", zorder=3)
    axes.plot(x + 0.04, mean.value, "o", color=colour, ms=6, mec=INK, mew=0.5, zorder=4)


def _name_columns(axes: Axes, names: Sequence[str], width_in: float) -> None:
    """Label the positions 0, 1, ... with the names, slanted if they would not fit."""
    room = int(_LETTERS_PER_IN * width_in / len(names))
    if max(map(len, names)) <= room:
        axes.set_xticks(range(len(names)), [label(name, room) for name in names])
    else:
        axes.set_xticks(
            range(len(names)), [label(name, 12) for name in names], rotation=30, ha="right"
        )
    axes.set_xlim(-0.5, len(names) - 0.5)
    axes.tick_params(axis="x", length=0, pad=5)
    axes.grid(axis="y")


@as_svg
def responses(events: Sequence[Response]) -> Figure:
    """The mean response to each kind of event with its interval, and the reference's."""
    figure = new_figure(2.9)
    axes = add_axes(figure, 0.65, 0.15, 4.7, 2.25)
    axes.axhline(0, color=MUTED, lw=0.6)
    axes.axvline(0, color=MUTED, lw=0.6)
    for response, colour in zip(events, PALETTE, strict=False):
        mean_bpm, low_bpm, high_bpm = np.transpose(response.mean_bpm)
        name = f"{label(response.event, 18)} (n = {response.measured.any(axis=1).sum()})"
        axes.fill_between(response.time_s, low_bpm, high_bpm, color=colour, alpha=0.15, lw=0)
        axes.plot(response.time_s, mean_bpm, color=colour, lw=1.6, label=name)
        reference_bpm = [mean.value for mean in response.reference_mean_bpm]
        axes.plot(response.time_s, reference_bpm, "--", color=colour, lw=0.9)
    if any(response.has_reference for response in events):
        axes.plot([], [], "--", color=MUTED, lw=0.9, label="reference")
    axes.set(xlabel="Time from the event (s)", ylabel="Change of heart rate (bpm)")
    axes.set_xlim(-BASELINE_S, AFTER_S)
    axes.grid(axis="y")
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0)
    return figure


@as_svg
def rate_histogram(rate_bpm: Floats, windows: Floats, reliable: Floats, step_bpm: float) -> Figure:
    """The count of `windows`, and of `reliable` ones, in the bin that begins at each rate."""
    figure = new_figure(2.3)
    axes = add_axes(figure, 0.7, 0.3, 6.3, 1.55)
    for counts, colour, name in ((windows, FAINT, "Not reliable"), (reliable, BLUE, "Reliable")):
        is_seen = (counts if counts is reliable else counts - reliable).any()
        key = name if is_seen else None
        axes.bar(rate_bpm, counts, 0.9 * step_bpm, align="edge", color=colour, label=key)
    axes.set_xlim(rate_bpm.min() - 5 * step_bpm, rate_bpm.max() + 6 * step_bpm)
    axes.set(xlabel="Heart rate (bpm)", ylabel="Windows")
    axes.locator_params(axis="y", integer=True, nbins=5)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    legend_above(axes)
    return figure
