import numpy as np
import pytest

from rppg.methods.filter_pairs import CANDIDATES_NM, Rig, exposed_levels, score_pairs


@pytest.mark.parametrize("spread", ["sd", "variance"])
def test_the_summed_score_is_that_of_random_pixels(spread):
    rig = Rig(spread=spread)
    levels = exposed_levels(rig)[[0, 3]]
    noise = np.random.default_rng(0).normal(0, 1.0, (2, 1, levels.shape[2], 1000))
    first, second = np.log(np.round(levels[..., None] + noise))
    before, after = first - second
    variance = (before.var() + after.var()) / 2
    expected = abs(after.mean() - before.mean()) / (
        variance if spread == "variance" else variance**0.5
    )
    result = score_pairs(rig, np.array([1.0]))
    assert result.scores[result.pairs_nm.index((780, 900)), 0] == pytest.approx(expected, rel=0.03)


def test_a_narrow_filter_dims_as_beer_and_lambert_say():
    levels = exposed_levels(Rig(width_nm=2))[CANDIDATES_NM.index(820)]
    assert np.log10(levels[0] / levels[1]) == pytest.approx(0.00068 * 0.916, rel=0.005)


def test_a_sensor_that_is_blind_to_a_band_loses_its_pairs():
    usual = score_pairs(Rig(response=(1, 1, 1, 1, 1), width_nm=2), np.array([2.0]))
    blind = score_pairs(Rig(response=(0.05, 1, 1, 1, 1), width_nm=2), np.array([2.0]))
    assert 780 in usual.pairs_nm[0]
    assert 780 not in blind.pairs_nm[0]
