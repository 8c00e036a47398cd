import numpy as np
import pytest

from rppg.regions.joining import join_segments
from rppg.traces import Traces

TIME_S = np.arange(1000) / 10
PULSE = 100 + np.sin(7 * TIME_S)


def part(frames, offset, unseen=slice(0)):
    values = (PULSE[frames] + offset)[:, None, None].astype(np.float32)
    values[unseen] = np.nan
    valid = np.isfinite(values[:, 0, 0])
    return Traces(time_s=TIME_S[frames], values=values, valid=valid, geometry=np.ones((1, 3)))


def joined(*parts):
    parts = list(join_segments(iter(parts)))
    assert np.concatenate([p.time_s for p in parts]).tolist() == TIME_S.tolist()
    return np.concatenate([p.values[:, 0, 0] for p in parts])


def test_a_step_at_the_seam_is_removed_and_the_correction_decays():
    error = joined(part(slice(400), 0), part(slice(380, None), 5)) - PULSE
    assert np.abs(np.diff(error)).max() < 0.03
    assert error[[399, 400, -1]] == pytest.approx([0, 0, 5], abs=1e-3)


def test_a_region_that_begins_at_the_seam_carries_on_from_the_last_level():
    levels = joined(part(slice(400), 0), part(slice(380, None), 5, unseen=slice(20)))
    assert levels[400] == pytest.approx(levels[399], abs=1e-3)


def test_a_gap_at_the_seam_changes_nothing():
    levels = joined(part(slice(400), 0, unseen=slice(300, None)), part(slice(380, None), 5))
    assert levels[400:] == pytest.approx(PULSE[400:] + 5)
