"""A recording's figures: its timeline, and a close-up of the waveform beside the SNR by region."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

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
    signed,
)
from rppg.arrays import Floats, divide
from rppg.dsp.filters import band_pass
from rppg.estimation import Estimate
from rppg.evaluation import diagnostics
from rppg.evaluation.timeline import Stretch, Timeline
from rppg.reference import Reference
from rppg.reference.waveform import even_waveform
from schemas.analysis import Band
from schemas.recording import Span

_POWER = LinearSegmentedColormap.from_list("power", ["white", "#d3e6f4", "#74b3dc"])
_LEFT_IN, _SPAN_IN = 0.62, 5.9
_RATE_MARGIN_BPM = 25
_PHASE_COLOURS = (MUTED, ORANGE, GREEN, PURPLE, SKY, VERMILION)
_PHASE_STRIP_IN = 0.26
_LETTERS_ACROSS = 100
_MAX_MARKS = 100
# More beats than this are drawn as pixels, to keep the file small.
_MAX_VECTOR_BEATS = 400


class Session(NamedTuple):
    """The time range of a recording, and its phases and exclusions."""

    span_s: Span
    timeline: Timeline
    # Every phase of the study, so that a phase has one colour on all pages.
    phase_names: Sequence[str]


@as_svg
def timeline(
    method: str,
    estimate: Estimate,
    reference_bpm: Floats,
    band: Band,
    activity: diagnostics.Activity,
    session: Session,
) -> Figure:
    """Rate over the spectrogram, the waveform, face coverage and motion, on one time axis."""
    strips, top_in = 2 if activity.shift_pct_per_s is None else 3, _top_margin_in(session)
    figure = new_figure(top_in + 2.34 + 0.86 * strips)
    rate = add_axes(figure, _LEFT_IN, top_in, _SPAN_IN, 1.9)
    pulse, face, *motion = below = [
        add_axes(figure, _LEFT_IN, top_in + 2.2 + 0.86 * strip, _SPAN_IN, 0.56)
        for strip in range(strips)
    ]
    _draw_rates(rate, method, estimate, reference_bpm, band)
    _draw_beats(rate, estimate, session.timeline)
    legend_above(rate)
    pulse.plot(*diagnostics.envelope(estimate.time_s, estimate.pulse), color=VERMILION, lw=0.6)
    pulse.set(title="Pulse waveform", ylabel="a.u.", yticks=[])
    _draw_face(face, activity, session.span_s)
    quality = estimate.windows.centre_s, 100 * estimate.rates.quality
    face.plot(
        *quality, color=BLUE, lw=1, marker=_sparse_marker(estimate), label="Quality of the rate"
    )
    face.set_title("Face coverage and quality")
    legend_above(face)
    for axes in motion:
        _draw_motion(axes, activity, session.timeline)
    _share_time_axis(figure, [rate, *below], session)
    return figure


@as_svg
def tracking(activity: diagnostics.Activity, session: Session) -> Figure:
    """Face coverage and head motion, for a recording that has traces but no rates."""
    strips, top_in = 1 if activity.shift_pct_per_s is None else 2, _top_margin_in(session)
    figure = new_figure(top_in + 0.15 + 0.86 * strips)
    face, *motion = panels = [
        add_axes(figure, _LEFT_IN, top_in + 0.86 * strip, _SPAN_IN, 0.56) for strip in range(strips)
    ]
    _draw_face(face, activity, session.span_s)
    for axes in motion:
        _draw_motion(axes, activity, session.timeline)
    _share_time_axis(figure, panels, session)
    return figure


def _sparse_marker(estimate: Estimate) -> str:
    """The marker of a line: a dot if there are too few windows to see the line, else none."""
    return "o" if len(estimate.windows) < 5 else ""


def _draw_beats(axes: Axes, estimate: Estimate, timeline: Timeline) -> None:
    """Draw each interval's rate at its middle. A rate beyond the axis is drawn on its edge."""
    end_s, interval_s = estimate.beats.time_s, estimate.beats.interval_s
    shown = np.isfinite(interval_s) & timeline.keeps(end_s - interval_s, end_s)
    if shown.any():
        is_long = shown.sum() > _MAX_VECTOR_BEATS
        style: dict[str, Any] = {"color": INK, "ms": 1 if is_long else 2.2, "mew": 0, "alpha": 0.6}
        points = (end_s - interval_s / 2)[shown], np.clip(60 / interval_s[shown], *axes.get_ylim())
        axes.plot(
            *points, "o", label="beats", rasterized=is_long, clip_on=False, zorder=1.9, **style
        )


def _draw_rates(
    axes: Axes, method: str, estimate: Estimate, reference_bpm: Floats, band: Band
) -> None:
    """Draw the windows' rates, their intervals and the reference's rates over the spectrogram."""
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
    time_s, hr_bpm = estimate.windows.centre_s, estimate.rates.hr_bpm
    marker, columns = _sparse_marker(estimate), estimate.rates.columns()
    if np.isfinite(low_bpm := columns["hr_low_bpm"]).any():
        shade: dict[str, Any] = {"color": VERMILION, "alpha": 0.22, "lw": 3 if marker else 0}
        axes.fill_between(time_s, low_bpm, columns["hr_high_bpm"], label="95% interval", **shade)
    reliable_bpm = np.where(estimate.rates.reliable, hr_bpm, np.nan)
    if estimate.rates.reliable.any():
        axes.plot(time_s, reliable_bpm, color=VERMILION, lw=1.8, marker=marker, label=label(method))
    if len(unreliable := np.flatnonzero(np.isfinite(hr_bpm) & ~estimate.rates.reliable)):
        axes.plot(time_s, hr_bpm, color=VERMILION, lw=0.5)
        # Marks that run together would look bolder than the reliable line.
        marked = unreliable[:: 1 + len(time_s) // _MAX_MARKS]
        style: dict[str, Any] = {"color": VERMILION, "mfc": "white", "ms": 3.2, "mew": 0.7}
        axes.plot(time_s[marked], hr_bpm[marked], "o", label="not reliable", **style)
    if np.isfinite(reference_bpm).any():
        cross = marker and "x"
        axes.plot(time_s, reference_bpm, "--", color=INK, lw=1, marker=cross, label="reference")
    if np.isfinite(shown := np.concatenate([hr_bpm, reference_bpm])).any():
        # Nothing but the rates widens the axis, since an unreliable interval may span the band.
        lowest = min(np.nanmin(shown) - 2, max(lowest, np.nanmin(shown) - _RATE_MARGIN_BPM))
        highest = max(np.nanmax(shown) + 2, min(highest, np.nanmax(shown) + _RATE_MARGIN_BPM))
    axes.set(title="Heart rate", ylabel="bpm", ylim=(lowest, highest))


def _draw_face(axes: Axes, activity: diagnostics.Activity, span_s: Span) -> None:
    """Draw the share of frames with a face, over the whole time range `span_s`."""
    # The first and last bins reach to the recording's ends.
    time_s = [span_s[0], *activity.time_s, span_s[1]]
    seen_pct = 100 * np.pad(activity.face_share, 1, "edge")
    axes.fill_between(time_s, seen_pct, color=FAINT, alpha=0.45, lw=0, label="Face seen")
    axes.set(title="Face coverage", ylabel="%", ylim=(0, 104), yticks=[0, 100])


def _draw_motion(axes: Axes, activity: diagnostics.Activity, timeline: Timeline) -> None:
    """Draw the head's speeds of shifting and turning, outside the exclusions."""
    kept = timeline.keeps(activity.time_s, activity.time_s)
    speeds = (
        (activity.shift_pct_per_s, GREEN, "Shift (% of face width)"),
        (activity.turn_deg_per_s, PURPLE, "Turn (degrees)"),
    )
    for speed, colour, name in speeds:
        if speed is not None:
            axes.plot(
                activity.time_s, np.where(kept, speed, np.nan), color=colour, lw=1, label=name
            )
    # A least range keeps the tracking noise of a still head from filling the plot.
    axes.set(title="Head motion", ylabel="per s", ylim=(0, max(10, 1.1 * axes.get_ylim()[1])))
    axes.locator_params(axis="y", nbins=2)
    legend_above(axes)


def _top_margin_in(session: Session) -> float:
    """The space above the first panel, which holds the phases' names if there are any."""
    is_marked = session.timeline.phases or session.timeline.exclusions
    return 0.28 + _PHASE_STRIP_IN * bool(is_marked)


def _share_time_axis(figure: Figure, panels: list[Axes], session: Session) -> None:
    """Give all panels one time axis, and mark the phases and exclusions on them."""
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
        occurrences = [phase for phase in phases if phase.label == name]
        span(names, occurrences, facecolor=colour, alpha=0.35, edgecolor="white")
        for axes in panels:
            span(axes, occurrences, facecolor=colour, alpha=0.09, lw=0, zorder=0.5)
    for axes in (names, *panels) if exclusions else ():
        span(axes, exclusions, facecolor="white", edgecolor=FAINT, hatch="////", lw=0, zorder=2.4)
    for stretch in (*phases, *(each._replace(label="excluded") for each in exclusions)):
        covering = exclusions if stretch in phases else ()
        start_s, end_s = diagnostics.widest_clear_span_s(stretch[1:], covering)
        letters = int(_LETTERS_ACROSS * (end_s - start_s) / np.ptp(session.span_s))
        if letters >= min(len(stretch.label), 8):
            text = label(stretch.label, letters)
            names.text((start_s + end_s) / 2, 0.45, text, ha="center", va="center")


# The SNR map's scale runs from this level to at least 0 dB, so that noise never looks strong.
_NOISE_DB = -10
_MAX_LABELLED_REGIONS = 9
_CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
# The band-pass filter's settling time on either side of the stretch that is shown.
_MARGIN_S = 5.0
_HIGHEST_HZ = {"ppg": 8.0, "ecg": 40.0}
_KINDS = {"ppg": "reference PPG", "ecg": "reference ECG", "intervals": "reference beats"}


def overlay(reference: Reference, span_s: Span, band: Band) -> Reference | None:
    """The reference within `span_s`, as a filtered waveform or as beats; None if it has neither."""
    time_s, values = reference.samples()
    if reference.kind in _HIGHEST_HZ:
        near = (time_s > span_s[0] - _MARGIN_S) & (time_s < span_s[1] + _MARGIN_S)
        high_hz = max(_HIGHEST_HZ[reference.kind], band.high_hz)
        even = near.any() and even_waveform(
            time_s[near], values[near], enough_hz=5 * high_hz, max_flat_s=2.0
        )
        if not even or even.fs_hz < 4 * band.low_hz:
            return None
        filtered = band_pass(even.values, even.fs_hz, 0.75 * band.low_hz, high_hz, order=2)
        time_s, values = even.time_s, np.where(even.valid, filtered, np.nan)
    shown = (time_s >= span_s[0]) & (time_s <= span_s[1])
    if reference.kind not in _KINDS or not np.isfinite(values[shown]).any():
        return None
    return Reference(reference.kind, time_s[shown], values[shown])


@as_svg
def close_up(
    method: str,
    estimate: Estimate,
    span_s: Span,
    reference: Reference | None,
    tiles: diagnostics.Tiles,
    snr_db: Floats,
) -> Figure:
    """The waveform over `span_s` with the reference's, and a map of each region's SNR."""
    figure = new_figure(2.5)
    pulse, regions = (
        add_axes(figure, 0.62, 0.28, 3.7, 1.76),
        add_axes(figure, 4.7, 0.28, 1.82, 1.76),
    )
    shown = slice(*np.searchsorted(estimate.time_s, span_s))
    waveform = estimate.time_s[shown], _scaled_to_unit_range(estimate.pulse[shown])
    pulse.plot(*waveform, color=VERMILION, lw=1.1, zorder=3, label=label(method, 14))
    beats_s = estimate.beats.time_s
    beats_s = beats_s[(beats_s >= span_s[0]) & (beats_s <= span_s[1])]
    pulse.plot(beats_s, np.full(len(beats_s), 1.12), "v", color=VERMILION, ms=3.5, mew=0)
    if reference is not None:
        _draw_reference(pulse, reference)
        legend_above(pulse)
    pulse.set(title="A typical stretch", xlabel="Time (s)")
    pulse.set(xlim=span_s, yticks=[], ylabel="Pulse (a.u.)")
    _draw_regions(regions, tiles, snr_db)
    return figure


def _scaled_to_unit_range(values: Floats) -> Floats:
    """The values scaled so that their 1st and 99th percentiles are 0 and 1."""
    if not np.isfinite(values).any():
        return values
    low, high = np.nanpercentile(values, [1, 99])
    return divide(values - low, np.full_like(values, high - low))


def _draw_reference(axes: Axes, reference: Reference) -> None:
    """Draw the reference's waveform or, if it has only beats, a line at each."""
    name = _KINDS[reference.kind]
    if reference.kind == "intervals":
        beats_s = reference.time_s[np.isfinite(reference.values)]
        axes.vlines(beats_s, 0, 1, color=INK, lw=0.6, label=name)
    else:
        axes.plot(
            reference.time_s, _scaled_to_unit_range(reference.values), color=INK, lw=0.6, label=name
        )


def _draw_regions(regions: Axes, tiles: diagnostics.Tiles, snr_db: Floats) -> None:
    """Draw each region as a rectangle coloured by its SNR, with the number if there are few."""
    size = np.array([tiles.width, tiles.height])
    cells = PolyCollection(list(tiles.centres[:, None] + _CORNERS * size), ec="white", lw=0.5)
    cells.set_array(snr_db)
    cells.set_cmap(cells.get_cmap().with_extremes(bad=FAINT))
    cells.set_clim(_NOISE_DB, float(np.nanmax(snr_db, initial=0)))
    regions.add_collection(cells)
    if len(snr_db) <= _MAX_LABELLED_REGIONS:
        for (x, y), ratio_db in zip(tiles.centres, snr_db, strict=True):
            if np.isfinite(ratio_db):
                plate = {"boxstyle": "round", "fc": "white", "lw": 0}
                regions.text(x, y, signed(ratio_db), ha="center", va="center", bbox=plate)
    (left, top), (right, bottom) = tiles.centres.min(axis=0), tiles.centres.max(axis=0)
    regions.set_xlim(min(0, left - size[0] / 2), max(1, right + size[0] / 2))
    regions.set_ylim(max(1, bottom + size[1] / 2), min(0, top - size[1] / 2))
    regions.set_title("Pulse strength by region")
    regions.set_axis_off()
    caption = "forehead at the top" if tiles.on_face else "in the file's order; places unknown"
    regions.text(
        0.5, -0.05, caption, color=MUTED, ha="center", va="top", transform=regions.transAxes
    )
    add_colour_bar(regions, cells, "SNR (dB)", ticks=MaxNLocator(5, integer=True))
