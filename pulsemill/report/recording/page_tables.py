"""The tables of a recording's page."""

from collections.abc import Mapping, Sequence
from typing import Any

from pulsemill.comparison.cells import Table, numerals

Row = Mapping[str, Any]
# Each column's heading and decimals.
_Headings = Mapping[str, tuple[str, int]]

_METRICS: _Headings = {
    "reliable_pct": ("Reliable (%)", 0),
    "reliable_hr_bpm": ("Reliable rate (bpm)", 1),
    "reliable_mae_bpm": ("Reliable MAE (bpm)", 2),
    "mae_bpm": ("MAE (bpm)", 2),
    "rmse_bpm": ("RMSE (bpm)", 2),
    "bias_bpm": ("Bias (bpm)", 2),
    "pte6_pct": ("Within 6 bpm (%)", 0),
    "snr_db": ("SNR (dB)", 1),
}
_PHASES: _Headings = {
    "start_s": ("From (s)", 1),
    "end_s": ("To (s)", 1),
    "hr_bpm": ("Rate (bpm)", 1),
    "reference_bpm": ("Reference (bpm)", 1),
    "reliable_pct": ("Reliable (%)", 0),
    "excluded_s": ("Excluded (s)", 1),
    "sdnn_ms": ("SDNN (ms)", 0),
    "rmssd_ms": ("RMSSD (ms)", 0),
}


def metrics_table(rows: Sequence[Row]) -> Table:
    return {"Method": [row["method"] for row in rows], **_filled(rows, _METRICS)}


def phase_table(rows: Sequence[Row]) -> Table:
    return {"Phase": [row["phase"] for row in rows], **_filled(rows, _PHASES)}


def _filled(rows: Sequence[Row], headings: _Headings) -> Table:
    """Without the columns that are empty, as most are where there is no reference."""
    columns = {
        heading: [numerals(row[name], decimals) for row in rows]
        for name, (heading, decimals) in headings.items()
    }
    return {heading: cells for heading, cells in columns.items() if any(cells)}


def video_line(facts: Row) -> str:
    """How the video was stored, which bounds what any method can find in it."""
    phrases = {
        "codec": "{}",
        "width_px": f"{{}} \N{MULTIPLICATION SIGN} {facts['height_px']} pixels",
        "fps": "{:.3g} frames per second",
        "bit_rate_kbps": "{:,.0f} kbit/s",
        "bits_per_face_px": "{:.2g} bits per face pixel",
        "key_frame_spacing_s": "a key frame every {:.2g} s",
    }
    return ", ".join(text.format(facts[name]) for name, text in phrases.items() if facts[name])
