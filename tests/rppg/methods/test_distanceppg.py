import numpy as np
import pytest

from rppg.estimation import estimate_traces
from rppg.methods.distanceppg import METHOD, DistancePpgOptions, combine
from schemas.analysis import Band
from tests.support.simulated import known_traces


def tone(rate_bpm):
    return np.hanning(300) * np.sin(2 * np.pi * rate_bpm / 60 * np.arange(300) / 30)


def test_weights_are_each_patchs_pulse_power_over_the_rest():
    # Ratios of 4 and 1; the third patch swings too far to count.
    patches = np.array([tone(72) + tone(150) / 2, tone(72) + tone(240), 5 * tone(110)])
    combined = combine(patches, 30, Band(), DistancePpgOptions(half_width_bpm=15))
    assert combined == pytest.approx(0.8 * patches[0] + 0.2 * patches[1], abs=0.005)


def test_there_is_no_rate_when_every_patch_exceeds_the_range():
    traces, _ = known_traces(flicker_pct=10, duration_s=12)
    assert np.isnan(estimate_traces(traces, METHOD).rates.hr_bpm).all()
