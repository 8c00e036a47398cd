"""A few beats of the waveform beside the reference's, and the map of pulse strength."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from pulsemill.drawing import (
    FAINT,
    INK,
    MUTED,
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
from rppg.reference import Reference
from rppg.reference.waveform import even_waveform
from schemas.analysis import Band
from schemas.recording import Span

# The map's scale starts here and reaches 0 dB at least, so that noise never looks strong.
_NOISE_DB = -10
_MAX_LABELLED_REGIONS = 9
_CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
# What the filter needs on either side of the stretch that is shown.
_MARGIN_S = 5.0
_HIGHEST_HZ = {"ppg": 8.0, "ecg": 40.0}
_KINDS = {"ppg": "reference PPG", "ecg": "reference ECG", "intervals": "reference beats"}


def overlay(reference: Reference, span_s: Span, band: Band) -> Reference | None:
    """What can be drawn of the reference in this stretch: its waveform, or its beats."""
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
    figure = new_figure(2.5)
    pulse, regions = (
        add_axes(figure, 0.62, 0.28, 3.7, 1.76),
        add_axes(figure, 4.7, 0.28, 1.82, 1.76),
    )
    shown = slice(*np.searchsorted(estimate.time_s, span_s))
    own = estimate.time_s[shown], _levelled(estimate.pulse[shown])
    pulse.plot(*own, color=VERMILION, lw=1.1, zorder=3, label=label(method, 14))
    if reference is not None:
        _draw_reference(pulse, reference)
        legend_above(pulse)
    pulse.set(title="A typical stretch", xlabel="Time (s)")
    pulse.set(xlim=span_s, yticks=[], ylabel="Pulse (a.u.)")
    _draw_regions(regions, tiles, snr_db)
    return figure


def _levelled(values: Floats) -> Floats:
    """From about 0 to 1, whatever the unit and a few spikes."""
    if not np.isfinite(values).any():
        return values
    low, high = np.nanpercentile(values, [1, 99])
    return divide(values - low, np.full_like(values, high - low))


def _draw_reference(axes: Axes, reference: Reference) -> None:
    name = _KINDS[reference.kind]
    if reference.kind == "intervals":
        beats_s = reference.time_s[np.isfinite(reference.values)]
        axes.vlines(beats_s, 0, 1, color=INK, lw=0.6, label=name)
    else:
        axes.plot(reference.time_s, _levelled(reference.values), color=INK, lw=0.6, label=name)


def _draw_regions(regions: Axes, tiles: diagnostics.Tiles, snr_db: Floats) -> None:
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
    add_colour_bar(regions, cells, "SNR (dB)")
