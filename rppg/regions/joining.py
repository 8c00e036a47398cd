"""Joining the traces of a video's segments, which are extracted independently.

Each segment's tracker places the regions slightly differently, which would leave a step at the
seam, the boundary between two segments. The step is measured where the segments overlap, and
removed.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rppg.arrays import Floats
from rppg.traces import Traces

# A later segment starts this much early, so that its tracker has converged by the seam.
LEAD_IN_S = 2.0
# Levels are compared over this much of the end of the overlap.
_COMPARED_S = 0.5
# The correction decays over this time, far below the pulse band, so that none accumulates.
_FADE_S = 30.0


def join_segments(parts: Iterable[Traces]) -> Iterator[Traces]:
    """Each segment's traces without the lead-in, offset to continue the previous ones."""
    before: Traces | None = None
    for part in parts:
        if before is not None:
            part = _align_levels(before, part)
        if len(part.time_s):
            ending = np.searchsorted(part.time_s, part.time_s[-1] - _COMPARED_S)
            before = part.cut(slice(int(ending), None))
            yield part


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
