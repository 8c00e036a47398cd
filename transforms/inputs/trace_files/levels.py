"""A trace file's numbers as levels of regions: what was seen, its scale and its place."""

import numpy as np

from rppg.arrays import Floats
from schemas.errors import InputError
from transforms.inputs.trace_files.layouts import Stored

_FULL_SCALES = (1, 255, 1023, 4095, 16_383, 65_535)
_MID_LEVEL = 128


def seen_values(stored: Stored, location: str) -> Floats:
    values = np.where(np.isfinite(stored.values), stored.values, np.nan)
    if stored.valid is not None:
        if len(stored.valid) != len(values):
            raise InputError(f"{location}: 'valid' needs one entry for each frame. Correct it.")
        values[~stored.valid] = np.nan
    # Many trackers write zeros where they saw no face.
    lit = np.where((values == 0).all(axis=2, keepdims=True), np.nan, values)
    return lit if not np.isfinite(lit).any() or _has_level(lit) else values


def is_grey(values: Floats) -> bool:
    """Whether the channels are the same, but for a corrupt frame here and there."""
    spread = np.ptp(values, axis=2)
    return bool(np.count_nonzero(spread > 0) <= 0.005 * np.isfinite(spread).sum())


def _has_level(values: Floats) -> bool:
    """Whether the values vary about a brightness, as opposed to having had it taken away."""
    series = values.reshape(len(values), -1)
    filled = np.flatnonzero(np.isfinite(series).any(axis=0))
    low, high = np.nanpercentile(series[:, filled[:: 1 + len(filled) // 24]], [5, 95], axis=0)
    return bool(np.mean(low > 0.2 * np.abs(high)) > 0.5)


def scaled_levels(values: Floats, warnings: list[str]) -> Floats:
    """On the scale of 0 to 255, with the ratios between channels kept."""
    if not np.isfinite(values).any():
        return values.astype(np.float32)
    if _has_level(values):
        peak = float(np.nanmax(values))
        fitting = (scale for scale in _FULL_SCALES if scale / 256 < peak <= scale)
        return (values * (255 / next(fitting, 1.25 * peak))).astype(np.float32)
    warnings.append("The traces have no mean level, which colour methods need; one was assumed.")
    known = np.isfinite(values)
    centred = values - np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1)
    # Small enough to pass for a pulse on skin, and with room for the largest swing.
    spread = max(2 * float(np.nanstd(centred)), float(np.nanmax(np.abs(centred))) / 100)
    return np.asarray(_MID_LEVEL + centred / (spread or 1), dtype=np.float32)


def geometry_of(cells: Floats | None, regions: int, location: str) -> Floats:
    geometry = np.tile(np.array([np.nan, np.nan, 1], dtype=np.float32), (regions, 1))
    if cells is not None:
        if cells.shape != (regions, 2):
            raise InputError(
                f"{location}: 'cells' has the shape {cells.shape}, not a row and a column for each "
                f"of {regions} regions. Correct or remove it."
            )
        # The grid's size is not stored, so the face is taken to lie in its middle.
        geometry[:, :2] = ((cells + 0.5) / (cells.min(axis=0) + cells.max(axis=0) + 1))[:, ::-1]
    return geometry
