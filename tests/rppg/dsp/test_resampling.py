import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.dsp.resampling import resample
from rppg.traces import Traces


@given(st.integers(0, 2**32), st.integers(1, 40))
def test_each_region_is_interpolated_between_the_frames_that_show_it(seed, frames):
    random = np.random.default_rng(seed)
    time_s = 0.2 + random.uniform(0.01, 0.06, frames).cumsum()
    values = random.uniform(0, 255, (frames, 4, 1)).astype(np.float32)
    values[1:, 2:][random.random((frames - 1, 2)) < 0.3] = np.nan
    traces = Traces(
        time_s=time_s, values=values, valid=np.ones(frames, bool), geometry=np.ones((4, 3))
    )

    clip = resample(traces, 25, range(70))

    for found, levels in zip(clip.values[..., 0].T, values[..., 0].T, strict=True):
        seen = np.isfinite(levels)
        assert found == pytest.approx(np.interp(np.arange(70) / 25, time_s[seen], levels[seen]))
