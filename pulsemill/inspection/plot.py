"""A reference as it was read: its rate throughout, and stretches of it with the beats marked."""

import io
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsemill import drawing
from pulsemill.inspection.reference import KIND_WORDS, rated_windows, shown_s
from rppg.arrays import Floats
from rppg.reference import Reference, instantaneous_bpm, reference_beats
from transforms.inputs.references.request import Request
from transforms.storage import files

_STRIP_S = 15.0
_MAX_STRIPS = 3
_STYLE: Any = dict.fromkeys(
    ("text.parse_math", "axes.spines.top", "axes.spines.right", "axes.formatter.useoffset"), False
)


def plot_reference(reference: Reference, request: Request, image_format: str) -> bytes:
    """The image's bytes: the rate over time, above up to three strips of the waveform."""
    duration_s, image = shown_s(reference, request), io.BytesIO()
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
    time_s, values = reference.samples()
    shown = (time_s >= start_s) & (time_s <= start_s + _STRIP_S)
    axes.plot(time_s[shown], values[shown], color=drawing.INK, linewidth=0.7)
    marked_s = beats_s[(beats_s >= start_s) & (beats_s <= start_s + _STRIP_S)]
    axes.plot(
        marked_s, np.interp(marked_s, time_s, values), "o", color=drawing.VERMILION, markersize=4
    )
    axes.set(xlim=(start_s, start_s + _STRIP_S), ylabel=f"{reference.kind.upper()} and beats")
