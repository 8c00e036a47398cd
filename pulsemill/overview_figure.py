"""The figure of `RecordingResult.plot`: one recording's results on a common time axis."""

import io
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsemill.drawing import BLUE, FAINT, INK, MUTED, VERMILION, WIDTH_IN, label, legend_above

# The least range of an axis, so that a steady value does not look as if it varied.
_MIN_RATE_RANGE_BPM, _MIN_INTERVAL_RANGE_MS, _MIN_BREATHING_RANGE_BPM = 20, 100, 6
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    # A "$" in a recording's or a phase's name is not a formula.
    "text.parse_math": False,
}


class _NotebookFigure(Figure):
    """A figure that Jupyter shows although pyplot, which needs a display, does not know it."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=120)
        return png.getvalue()


def overview_figure(
    title: str,
    rates: pd.DataFrame,
    waveform: pd.DataFrame,
    beats: pd.DataFrame,
    breathing: pd.DataFrame,
    phases: pd.DataFrame,
) -> Figure:
    """Panels of the rate, the pulse, the intervals and, if any was found, breathing."""
    heights_in = [1.9, 1.0, 1.4] + [1.0] * bool(breathing.breathing_bpm.notna().any())
    with matplotlib.rc_context(_STYLE):
        figure = _NotebookFigure(figsize=(WIDTH_IN, sum(heights_in) + 0.6), layout="constrained")
        panels = figure.subplots(len(heights_in), sharex=True, height_ratios=heights_in)
        rate, pulse, intervals, *below = panels
        figure.suptitle(label(title, 80), fontweight="bold")
        _draw_rates(rate, rates)
        _draw_pulse(pulse, waveform)
        _draw_intervals(intervals, beats)
        for axes in below:
            _draw_breathing(axes, breathing)
        _mark_phases(list(panels), phases)
        panels[-1].set(xlabel="Time (s)", xlim=waveform.time_s.iloc[[0, -1]])
    return figure


def _draw_rates(axes: Axes, rates: pd.DataFrame) -> None:
    """Draw each window's rate at its centre, with the 95% interval of reliable ones."""
    centre_s, reliable = (rates.start_s + rates.end_s) / 2, rates.reliable
    if rates.hr_low_bpm[reliable].notna().any():
        low_bpm, high_bpm = rates.hr_low_bpm.where(reliable), rates.hr_high_bpm.where(reliable)
        axes.fill_between(
            centre_s, low_bpm, high_bpm, color=VERMILION, alpha=0.2, lw=0, label="95% interval"
        )
    _draw_by_reliability(axes, centre_s, rates.hr_bpm, reliable, rates.reference_bpm)
    axes.set(title="Heart rate", ylabel="bpm")
    _widen(axes, _MIN_RATE_RANGE_BPM)


def _draw_pulse(axes: Axes, waveform: pd.DataFrame) -> None:
    axes.plot(waveform.time_s, waveform.pulse_au, color=VERMILION, lw=0.7)
    axes.set(title="Pulse waveform", ylabel="a.u.", yticks=[])


def _draw_intervals(axes: Axes, beats: pd.DataFrame) -> None:
    """Draw each beat's interval since the beat before."""
    reference_ms = beats.reference_interval_ms
    _draw_by_reliability(axes, beats.time_s, beats.interval_ms, beats.reliable, reference_ms)
    axes.set(title="Beat intervals", ylabel="ms")
    _widen(axes, _MIN_INTERVAL_RANGE_MS)


def _draw_breathing(axes: Axes, breathing: pd.DataFrame) -> None:
    """Draw each window's breathing rate at its centre."""
    centre_s = (breathing.start_s + breathing.end_s) / 2
    axes.plot(centre_s, breathing.breathing_bpm, ".-", color=BLUE, lw=1, markersize=3)
    axes.set(title="Breathing", ylabel="per minute")
    _widen(axes, _MIN_BREATHING_RANGE_BPM)


def _draw_by_reliability(
    axes: Axes, time_s: pd.Series, values: pd.Series, reliable: pd.Series, reference: pd.Series
) -> None:
    """Reliable values as a line, the others as grey dots, and the reference dashed."""
    if values[reliable].notna().any():
        shown = values.where(reliable)
        axes.plot(time_s, shown, ".-", color=VERMILION, lw=1, markersize=3, label="Reliable")
    if values[~reliable].notna().any():
        axes.plot(time_s[~reliable], values[~reliable], ".", color=FAINT, label="Not reliable")
    if reference.notna().any():
        axes.plot(time_s, reference, "--", color=INK, lw=0.9, label="Reference")
    if axes.lines:
        legend_above(axes)


def _mark_phases(panels: list[Axes], phases: pd.DataFrame) -> None:
    """A line across all panels where a phase starts, with the phase's name in the first."""
    for name, start_s in zip(phases.phase, phases.start_s, strict=True):
        for axes in panels:
            axes.axvline(start_s, color=FAINT, lw=0.8, zorder=0)
        place = panels[0].get_xaxis_transform()
        panels[0].text(
            start_s, 0.98, f" {label(name)}", transform=place, color=MUTED, va="top", clip_on=True
        )


def _widen(axes: Axes, least_range: float) -> None:
    low, high = axes.get_ylim()
    margin = max(least_range - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)
