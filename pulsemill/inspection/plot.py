"""The figures of `pulsemill inspect`: a reference with its beats, and the timelines of events."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pulsemill import drawing
from pulsemill.inspection.findings import TimelineRow
from pulsemill.inspection.reference import KIND_WORDS, rated_windows, shown_s
from rppg.arrays import Floats
from rppg.evaluation.timeline import Stretch
from rppg.reference import Reference, instantaneous_bpm, reference_beats
from transforms.inputs.references.request import Request
from transforms.storage import files

_STRIP_S = 15.0
_MAX_STRIPS = 3
_MAX_HEIGHT_IN, _MAX_NAMED_ROWS = 40, 140
_PHASE_COLOURS = (*drawing.PALETTE, "#f0e442", "#882255", "#999933", "#332288")
_EXCLUDED: Any = {"facecolor": "white", "edgecolor": drawing.INK, "hatch": "////", "linewidth": 0.5}
_STYLE: Any = dict.fromkeys(
    ("text.parse_math", "axes.spines.top", "axes.spines.right", "axes.formatter.useoffset"), False
)


def plot_reference(reference: Reference, request: Request, image_format: str) -> bytes:
    """The image's bytes: the rate over time, above up to three strips of the waveform."""
    duration_s = shown_s(reference, request)
    strips = _strip_starts_s(reference, duration_s) if reference.kind in ("ppg", "ecg") else []
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(10, 2.8 + 1.6 * len(strips)), layout="constrained")
        heights = [1.6, *[1] * len(strips)]
        top, *others = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        _draw_rates(top, reference, duration_s, request)
        beats_s = _counted_beats_s(reference, request)
        for axes, start_s in zip(others, strips, strict=True):
            top.axvspan(start_s, start_s + _STRIP_S, color=drawing.FAINT, alpha=0.25, linewidth=0)
            _draw_strip(axes, reference, beats_s, start_s)
        origin = "the video's first frame" if request.clock else "its first sample"
        figure.axes[-1].set_xlabel(f"Seconds from {origin}")
        name = drawing.label(files.name(request.location), 60)
        top.set_title(f"{name}, read as {KIND_WORDS[reference.kind]}", loc="left")
        return _image(figure, image_format)


def plot_timelines(rows: list[TimelineRow], image_format: str) -> bytes:
    """The image's bytes: a bar for each recording, coloured by phase."""
    labels = list(dict.fromkeys(stretch.label for row in rows for stretch in row.timeline.phases))
    colours = dict(zip(labels, _PHASE_COLOURS, strict=False))
    with matplotlib.rc_context(_STYLE):
        height_in = min(1.3 + 0.28 * len(rows), _MAX_HEIGHT_IN)
        figure = Figure(figsize=(10, height_in), layout="constrained")
        axes = figure.subplots()
        for number, row in enumerate(rows):
            _draw_timeline(axes, row, number, colours)
        named = range(0, len(rows), 1 + len(rows) // _MAX_NAMED_ROWS)
        axes.set_yticks(named, [drawing.label(rows[number].name, 40) for number in named])
        longest_s = max((row.duration_s or 1 for row in rows), default=1)
        axes.set(
            xlim=(0, longest_s), ylim=(len(rows) - 0.4, -0.6), xlabel="Seconds from the first frame"
        )
        legend = [
            Patch(color=colour, label=drawing.label(label)) for label, colour in colours.items()
        ]
        if len(labels) > len(colours):
            legend.append(Patch(color=drawing.MUTED, label="Other phases"))
        if any(row.timeline.exclusions for row in rows):
            legend.append(Patch(**_EXCLUDED, label="Excluded"))
        if legend:
            figure.legend(handles=legend, loc="outside upper left", ncols=6, frameon=False)
        return _image(figure, image_format)


def _draw_timeline(axes: Axes, row: TimelineRow, number: int, colours: dict[str, Any]) -> None:
    """One recording's bar. Shorter phases are drawn over longer ones."""
    duration_s, band = row.duration_s or 0.0, (number - 0.35, 0.7)

    def spans(stretches: Sequence[Stretch]) -> list[tuple[float, float]]:
        return [
            (stretch.start_s, min(stretch.end_s, duration_s) - stretch.start_s)
            for stretch in stretches
        ]

    phases = sorted(row.timeline.phases, key=lambda phase: phase.start_s - phase.end_s)
    axes.broken_barh([(0, duration_s)], band, color=drawing.FAINT, alpha=0.4, linewidth=0)
    shades = [colours.get(phase.label, drawing.MUTED) for phase in phases]
    axes.broken_barh(spans(phases), band, facecolors=shades, edgecolor="white", linewidth=0.4)
    axes.broken_barh(spans(row.timeline.exclusions), band, **_EXCLUDED)
    instants_s = [instant.time_s for instant in row.timeline.instants]
    axes.vlines(instants_s, number - 0.45, number + 0.45, color=drawing.INK, linewidth=0.8)


def _image(figure: Figure, image_format: str) -> bytes:
    """The figure as the bytes of an image file."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format=image_format, dpi=130)
    return image.getvalue()


def _counted_beats_s(reference: Reference, request: Request) -> Floats:
    """The times of the beats that start or end an accepted interval."""
    if (beats := reference_beats(reference, request.band)) is None:
        return np.empty(0)
    ends = np.isfinite(beats.interval_s)
    return np.extract(ends | np.roll(ends, -1), beats.time_s)


def _strip_starts_s(reference: Reference, duration_s: float) -> list[float]:
    """The starts of strips that are spread evenly over the reference."""
    first_s = max(0.0, float(np.nanmin(reference.time_s)))
    last_s = min(duration_s, float(np.nanmax(reference.time_s)))
    count = int(np.clip((last_s - first_s) // _STRIP_S, 1, _MAX_STRIPS))
    return list(np.linspace(first_s, max(first_s, last_s - _STRIP_S), count))


def _draw_rates(axes: Axes, reference: Reference, duration_s: float, request: Request) -> None:
    """Draw the reference's rate over time, both at its finest and by window."""
    windows, rates = rated_windows(reference, duration_s, request.band)
    time_s = np.linspace(0, duration_s, 4000)
    finest = "As recorded" if reference.kind == "rate" else "Beat to beat"
    axes.plot(
        time_s,
        instantaneous_bpm(reference, request.band, time_s),
        color=drawing.SKY,
        linewidth=0.8,
        label=finest,
    )
    label = f"In {windows.length_s:.3g} s windows"
    axes.plot(windows.centre_s, rates.bpm, ".-", color=drawing.BLUE, markersize=2, label=label)
    axes.set(xlim=(0, duration_s), ylabel="Heart rate (bpm)")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)


def _draw_strip(axes: Axes, reference: Reference, beats_s: Floats, start_s: float) -> None:
    """Draw a few seconds of the signal from `start_s`, with a dot on each counted beat."""
    time_s, values = reference.samples()
    shown = (time_s >= start_s) & (time_s <= start_s + _STRIP_S)
    axes.plot(time_s[shown], values[shown], color=drawing.INK, linewidth=0.7)
    marked_s = beats_s[(beats_s >= start_s) & (beats_s <= start_s + _STRIP_S)]
    axes.plot(
        marked_s, np.interp(marked_s, time_s, values), "o", color=drawing.VERMILION, markersize=4
    )
    axes.set(xlim=(start_s, start_s + _STRIP_S), ylabel=f"{reference.kind.upper()} and beats")
