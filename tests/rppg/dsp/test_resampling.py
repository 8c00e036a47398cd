import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from rppg.dsp.resampling import repair_times, resample
from rppg.traces import Traces

EVEN_S = np.arange(200) / 30


def changed(where, to):
    time_s = EVEN_S.copy()
    time_s[where] = to
    return time_s


@pytest.mark.parametrize(
    "faulty_s",
    [
        pytest.param(EVEN_S - 7, id="negative"),
        pytest.param(changed(50, EVEN_S[49]), id="repeated"),
        pytest.param(changed(50, EVEN_S[49] + 1e-4), id="nudged by the muxer"),
        pytest.param(changed(slice(197, None), EVEN_S[196]), id="stuck at the end"),
        pytest.param(changed(90, 0), id="one zero"),
        pytest.param(changed(90, 1e6), id="one far ahead"),
        pytest.param(changed(slice(120, None), EVEN_S[:80]), id="restarted"),
        pytest.param(EVEN_S[::4].repeat(4), id="bursts"),
    ],
)
def test_faulty_stamps_give_the_true_times(faulty_s):
    assert repair_times(faulty_s)[0] == pytest.approx(EVEN_S, abs=1e-6)


def test_gaps_and_jitter_are_left_alone():
    random = np.random.default_rng(0)
    time_s = np.delete(EVEN_S + random.uniform(0, 0.02, 200), [9, 30, 31, *range(90, 140)])
    mended_s, count = repair_times(time_s)
    assert (mended_s, count) == (pytest.approx(time_s - time_s[0]), 0)


@given(st.lists(st.integers(-1000, 1000), min_size=2, max_size=60))
def test_any_stamps_come_out_rising(stamps):
    assume(np.diff(stamps).max() > 0)
    time_s, _ = repair_times(np.array(stamps, float))
    assert (len(time_s), time_s[0]) == (len(stamps), 0)
    assert (np.diff(time_s) > 0).all()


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
