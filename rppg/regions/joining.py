"""Joining traces that were extracted independently: a video's segments, or a recording's files.

Each segment's tracker places the regions slightly differently, which would leave a step at the
seam, the boundary between two segments. The step is measured where the segments overlap, and
removed.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from rppg.arrays import Floats
from rppg.traces import OPTIONAL_SERIES, Traces

# A later segment starts this much early, so that its tracker has converged by the seam.
LEAD_IN_S = 2.0
# Levels are compared over this much of the end of the overlap.
_COMPARED_S = 0.5
# The correction decays over this time, far below the pulse band, so that none accumulates.
_FADE_S = 30.0


def join_segments(parts: Iterable[Traces]) -> Iterator[Traces]:
    """Each segment's traces, offset in level to continue those of the previous segment.

    The lead-in, the frames at a segment's start that the previous segment also covers, is dropped.
    """
    before: Traces | None = None
    for part in parts:
        if before is not None:
            part = _align_levels(before, part)
        if len(part.time_s):
            ending = np.searchsorted(part.time_s, part.time_s[-1] - _COMPARED_S)
            before = part.cut(slice(int(ending), None))
            yield part


def join_parts(
    readers: Sequence[Callable[[tuple[float, float]], Traces]],
    starts_s: Sequence[float],
    contiguous: Sequence[bool],
) -> Iterator[Traces]:
    """The traces of a recording's consecutive files, on one clock and with the same arrays.

    Each reader returns its file's traces within a span of that file's own times. `starts_s` places
    the files. Where a file is `contiguous` with the one before, the step in levels is removed.
    A pause between files is simply a time without frames.
    """
    first_frames = [read((0.0, 1.0)) for read in readers]

    def placed(index: int) -> Traces:
        traces = _with_common_arrays(readers[index]((0.0, math.inf)), first_frames)
        return replace(traces, time_s=traces.time_s + starts_s[index])

    after_pause = [index for index, follows in enumerate(contiguous) if not follows]
    for first, end in pairwise([*after_pause, len(readers)]):
        yield from join_segments(map(placed, range(first, end)))


def _with_common_arrays(traces: Traces, parts: Sequence[Traces]) -> Traces:
    """`traces` with every series, region and patch that any of `parts` has; added ones are NaN.

    Some schemes choose their number of regions from the face, and so differ between files.
    """
    arrays: dict[str, Any] = {"geometry": max((part.geometry for part in parts), key=len)}
    for name in ("values", *OPTIONAL_SERIES):
        shapes = [held.shape[1:] for part in parts if (held := getattr(part, name)) is not None]
        series = getattr(traces, name)
        if shapes and (series is None or series.shape[1:] != max(shapes)):
            arrays[name] = np.full((len(traces.time_s), *max(shapes)), np.nan, np.float32)
            if series is not None:
                arrays[name][:, : series.shape[1]] = series
    return replace(traces, **arrays)


def _align_levels(before: Traces, part: Traces) -> Traces:
    """The frames of `part` after the end of `before`, with the step at the seam removed."""
    _, old, new = np.intersect1d(before.time_s, part.time_s, return_indices=True)
    seam_s = before.time_s[-1]
    kept = part.cut(slice(int(np.searchsorted(part.time_s, seam_s, side="right")), None))
    progress = (kept.time_s - seam_s) / _FADE_S
    fade = (0.5 + 0.5 * np.cos(np.pi * progress[progress < 1])).astype(np.float32)
    shifted = {}
    for name in ("values", "motion", "background", "controls"):
        if (series := getattr(kept, name)) is not None and len(series):
            ending, lead_in = getattr(before, name), getattr(part, name)
            offset = _offset(ending[old] - lead_in[new], ending[-1] - series[0])
            shifted[name] = series.copy()
            shifted[name][: len(fade)] += np.multiply.outer(fade, offset)
    return replace(kept, **shifted)


def _offset(in_overlap: Floats, across_seam: Floats) -> Floats:
    """The last known difference in the overlap or, for a region unseen there, across the seam."""
    offset: Floats = np.nan_to_num(across_seam)
    for difference in in_overlap:
        offset = np.where(np.isfinite(difference), difference, offset)
    return offset
