"""One recording over time: its phases, rate, waveform, face coverage and motion."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from pulsemill.drawing import (
    BLUE,
    FAINT,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    add_axes,
    add_colour_bar,
    as_svg,
    label,
    legend_above,
    new_figure,
)
from rppg.arrays import Floats
from rppg.estimation import Estimate
from rppg.evaluation import diagnostics
from rppg.evaluation.timeline import Stretch, Timeline
from schemas.analysis import Band
from schemas.recording import Span

_POWER = LinearSegmentedColormap.from_list("power", ["white", "#d3e6f4", "#74b3dc"])
_LEFT_IN, _SPAN_IN = 0.62, 5.9
_RATE_MARGIN_BPM = 25
_PHASE_COLOURS = (MUTED, ORANGE, GREEN, PURPLE, SKY, VERMILION)
_PHASE_STRIP_IN = 0.26
_LETTERS_ACROSS = 100
_MAX_MARKS = 100


class Session(NamedTuple):
    span_s: Span
    timeline: Timeline
    # All of the study's, so that a phase has one colour on every page.
    phase_names: Sequence[str]


@as_svg
def timeline(
    method: str,
    estimate: Estimate,
    reference_bpm: Floats,
    band: Band,
    seen: diagnostics.Activity,
    session: Session,
) -> Figure:
    """Rate over the spectrogram, the waveform, face coverage and motion, on one time axis."""
    strips, top_in = 2 if seen.shift_pct_per_s is None else 3, _top_in(session)
    figure = new_figure(top_in + 2.34 + 0.86 * strips)
    rate = add_axes(figure, _LEFT_IN, top_in, _SPAN_IN, 1.9)
    pulse, face, *motion = below = [
        add_axes(figure, _LEFT_IN, top_in + 2.2 + 0.86 * strip, _SPAN_IN, 0.56)
        for strip in range(strips)
    ]
    _draw_rates(rate, method, estimate, reference_bpm, band)
    pulse.plot(*diagnostics.envelope(estimate.time_s, estimate.pulse), color=VERMILION, lw=0.6)
    pulse.set(title="Pulse waveform", ylabel="a.u.", yticks=[])
    _draw_face(face, seen, session.span_s)
    quality = estimate.windows.centre_s, 100 * estimate.rates.quality
    face.plot(*quality, color=BLUE, lw=1, marker=_lone(estimate), label="Quality of the rate")
    face.set_title("Face coverage and quality")
    legend_above(face)
    for axes in motion:
        _draw_motion(axes, seen, session.timeline)
    _share_time(figure, [rate, *below], session)
    return figure


@as_svg
def tracking(seen: diagnostics.Activity, session: Session) -> Figure:
    """What there is to show of a recording that has traces but no rates."""
    strips, top_in = 1 if seen.shift_pct_per_s is None else 2, _top_in(session)
    figure = new_figure(top_in + 0.15 + 0.86 * strips)
    face, *motion = panels = [
        add_axes(figure, _LEFT_IN, top_in + 0.86 * strip, _SPAN_IN, 0.56) for strip in range(strips)
    ]
    _draw_face(face, seen, session.span_s)
    for axes in motion:
        _draw_motion(axes, seen, session.timeline)
    _share_time(figure, panels, session)
    return figure


def _lone(estimate: Estimate) -> str:
    """A marker, where there is too little for a line."""
    return "o" if len(estimate.windows) < 5 else ""


def _draw_rates(
    axes: Axes, method: str, estimate: Estimate, reference_bpm: Floats, band: Band
) -> None:
    spectrogram = diagnostics.spectrogram(estimate, band)
    lowest, highest = spectrogram.rate_bpm[[0, -1]]
    image = axes.imshow(
        spectrogram.power.T,
        cmap=_POWER,
        clim=(0, 1),
        origin="lower",
        aspect="auto",
        interpolation="bilinear",
        extent=(*spectrogram.time_s[[0, -1]], lowest, highest),
    )
    add_colour_bar(axes, image, "Relative power", ticks=[0, 0.5, 1], format="{x:g}")
    time_s, hr_bpm, marker = estimate.windows.centre_s, estimate.rates.hr_bpm, _lone(estimate)
    reliable_bpm = np.where(estimate.rates.reliable, hr_bpm, np.nan)
    if estimate.rates.reliable.any():
        axes.plot(time_s, reliable_bpm, color=VERMILION, lw=1.8, marker=marker, label=label(method))
    if len(doubted := np.flatnonzero(np.isfinite(hr_bpm) & ~estimate.rates.reliable)):
        axes.plot(time_s, hr_bpm, color=VERMILION, lw=0.5)
        # Marks that run together would look bolder than the reliable line.
        marked = doubted[:: 1 + len(time_s) // _MAX_MARKS]
        style: dict[str, Any] = {"color": VERMILION, "mfc": "white", "ms": 3.2, "mew": 0.7}
        axes.plot(time_s[marked], hr_bpm[marked], "o", label="not reliable", **style)
    if np.isfinite(reference_bpm).any():
        cross = marker and "x"
        axes.plot(time_s, reference_bpm, "--", color=INK, lw=1, marker=cross, label="reference")
    if np.isfinite(shown := np.concatenate([hr_bpm, reference_bpm])).any():
        lowest = min(np.nanmin(shown) - 2, max(lowest, np.nanmin(shown) - _RATE_MARGIN_BPM))
        highest = max(np.nanmax(shown) + 2, min(highest, np.nanmax(shown) + _RATE_MARGIN_BPM))
    axes.set(title="Heart rate", ylabel="bpm", ylim=(lowest, highest))
    legend_above(axes)


def _draw_face(axes: Axes, seen: diagnostics.Activity, span_s: Span) -> None:
    # The first and last bins reach to the recording's ends.
    time_s = [span_s[0], *seen.time_s, span_s[1]]
    seen_pct = 100 * np.pad(seen.face_share, 1, "edge")
    axes.fill_between(time_s, seen_pct, color=FAINT, alpha=0.45, lw=0, label="Face seen")
    axes.set(title="Face coverage", ylabel="%", ylim=(0, 104), yticks=[0, 100])


def _draw_motion(axes: Axes, seen: diagnostics.Activity, timeline: Timeline) -> None:
    kept = timeline.keeps(seen.time_s, seen.time_s)
    speeds = (
        (seen.shift_pct_per_s, GREEN, "Shift (% of face width)"),
        (seen.turn_deg_per_s, PURPLE, "Turn (degrees)"),
    )
    for speed, colour, name in speeds:
        if speed is not None:
            axes.plot(seen.time_s, np.where(kept, speed, np.nan), color=colour, lw=1, label=name)
    # A still head should look still, not like its own noise magnified.
    axes.set(title="Head motion", ylabel="per s", ylim=(0, max(10, 1.1 * axes.get_ylim()[1])))
    axes.locator_params(axis="y", nbins=2)
    legend_above(axes)


def _top_in(session: Session) -> float:
    is_marked = session.timeline.phases or session.timeline.exclusions
    return 0.28 + _PHASE_STRIP_IN * bool(is_marked)


def _share_time(figure: Figure, panels: list[Axes], session: Session) -> None:
    for axes in panels:
        axes.set_xlim(*session.span_s)
        axes.yaxis.set_label_coords(-0.055, 0.5)
        if axes is not panels[-1]:
            axes.set_xticks([])
    panels[-1].set_xlabel("Time (s)")
    if session.timeline.phases or session.timeline.exclusions:
        names = add_axes(figure, _LEFT_IN, 0.06, _SPAN_IN, 0.19)
        names.set(xlim=session.span_s, ylim=(0, 1))
        names.set_axis_off()
        _shade(names, panels, session)


def _shade(names: Axes, panels: Sequence[Axes], session: Session) -> None:
    """Tints each phase and covers what is excluded, in every panel and in the strip of names."""

    def span(axes: Axes, stretches: Sequence[Stretch], **style: Any) -> None:
        widths_s = [(each.start_s, each.end_s - each.start_s) for each in stretches]
        axes.broken_barh(widths_s, (0, 1), transform=axes.get_xaxis_transform(), **style)

    phases, exclusions = session.timeline.phases, session.timeline.exclusions
    for name in dict.fromkeys(phase.label for phase in phases):
        colour = _PHASE_COLOURS[session.phase_names.index(name) % len(_PHASE_COLOURS)]
        own = [phase for phase in phases if phase.label == name]
        span(names, own, facecolor=colour, alpha=0.35, edgecolor="white")
        for axes in panels:
            span(axes, own, facecolor=colour, alpha=0.09, lw=0, zorder=0.5)
    for axes in (names, *panels) if exclusions else ():
        span(axes, exclusions, facecolor="white", edgecolor=FAINT, hatch="////", lw=0, zorder=2.4)
    for stretch in (*phases, *(each._replace(label="excluded") for each in exclusions)):
        covering = exclusions if stretch in phases else ()
        start_s, end_s = diagnostics.widest_clear_span_s(stretch[1:], covering)
        letters = int(_LETTERS_ACROSS * (end_s - start_s) / np.ptp(session.span_s))
        if letters >= min(len(stretch.label), 8):
            text = label(stretch.label, letters)
            names.text((start_s + end_s) / 2, 0.45, text, ha="center", va="center")
