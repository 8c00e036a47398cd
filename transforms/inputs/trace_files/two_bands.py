"""Two trace files as the two bands of one recording."""

import numpy as np

from rppg.arrays import Bools, Floats
from rppg.dsp.resampling import MAX_BRIDGED_GAP_S
from rppg.traces import Traces
from schemas.errors import InputError
from schemas.recording import RecordingFacts, Source
from transforms.inputs.parsing.timestamps import is_unix
from transforms.inputs.trace_files.levels import geometry_of


def pair_bands(
    first: Traces,
    facts: RecordingFacts,
    second: Traces,
    other: RecordingFacts,
    sources: tuple[Source, ...],
) -> tuple[Traces, tuple[str, ...]]:
    """Both bands at the first one's times."""
    for traces, source in zip((first, second), sources, strict=True):
        if traces.modality != "mono":
            raise InputError(
                f"{source.path}: has {traces.values.shape[2]} channels, but as one of two bands it "
                "needs one. Save only that band."
            )
    origins_s = [own.clock_origin_s or 0.0 for own in (facts, other)]
    second_s = second.time_s + (origins_s[1] - origins_s[0] if all(map(is_unix, origins_s)) else 0)
    bands, geometry = [first.values, second.values], first.geometry
    if first.values.shape[1] != second.values.shape[1]:
        bands, geometry = [_face_mean(band) for band in bands], geometry_of(None, 1, "")
    aligned = np.column_stack(
        [np.interp(first.time_s, second_s, own) for own in bands[1][..., 0].T]
    )
    aligned[~_is_covered(first.time_s, second_s, 0.5 / other.fps)] = np.nan
    values = np.dstack([bands[0], aligned]).astype(np.float32)
    valid = np.isfinite(values).all(axis=2).any(axis=1)
    if not valid.any():
        raise InputError(f"{sources[1].path}: shares no time with the first band. Check the pair.")
    warnings = [*facts.warnings, *other.warnings]
    if abs(facts.duration_s - other.duration_s) > 1:
        warnings.append(f"The bands last {facts.duration_s:.1f} s and {other.duration_s:.1f} s.")
    paired = Traces(
        time_s=first.time_s,
        values=values,
        valid=valid,
        geometry=geometry,
        motion=first.motion,
        coding=first.coding,
    )
    return paired, tuple(dict.fromkeys(warnings))


def _face_mean(values: Floats) -> Floats:
    mean: Floats = values[:, np.isfinite(values).any(axis=(0, 2))].mean(axis=1, keepdims=True)
    return mean


def _is_covered(time_s: Floats, known_s: Floats, margin_s: float) -> Bools:
    after = np.searchsorted(known_s, time_s).clip(1, len(known_s) - 1)
    inside = (known_s[0] - margin_s <= time_s) & (time_s <= known_s[-1] + margin_s)
    covered: Bools = inside & (known_s[after] - known_s[after - 1] <= MAX_BRIDGED_GAP_S)
    return covered
