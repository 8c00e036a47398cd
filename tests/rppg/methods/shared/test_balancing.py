import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.methods.shared.balancing import Balanced, Whitening, without_jumps
from schemas.analysis import Band

TIME_S = np.arange(900) / 30
PULSE = 0.002 * np.sin(2 * np.pi * 1.2 * TIME_S)
LEVEL = Whitening(30, Band(), 0)


def balanced(changes, seen=None):
    return Balanced.of_whitened(
        changes, np.ones(changes.shape, bool) if seen is None else seen, LEVEL
    )


def shaded(seed):
    """Thirty regions, and a turning head that shades them ten times more than the pulse does."""
    random = np.random.default_rng(seed)
    shading = np.outer(0.02 * np.sin(2 * np.pi * 0.9 * TIME_S), np.linspace(-0.5, 1.5, 30))
    return PULSE[:, None] + shading + random.normal(0, 0.001, shading.shape)


@given(st.integers(0, 10**6))
def test_the_mean_cancels_uneven_shading_and_keeps_the_pulses_size(seed):
    changes = shaded(seed)
    assert np.corrcoef(changes.mean(axis=1), PULSE)[0, 1] < 0.3
    mean = balanced(changes).mean()
    assert np.corrcoef(mean, PULSE)[0, 1] > 0.9
    assert mean @ PULSE / (PULSE @ PULSE) == pytest.approx(1, abs=0.1)


def test_denoised_regions_show_the_pulse_in_their_median():
    assert np.corrcoef(np.median(balanced(shaded(0)).denoised(), axis=1), PULSE)[0, 1] > 0.9


def test_frozen_and_hidden_regions_get_no_extra_weight():
    changes = PULSE[:, None] + np.random.default_rng(0).normal(0, 0.004, (900, 30))
    changes[:, :10] = 0
    seen = np.ones(changes.shape, bool)
    seen[300:, 10] = False
    found = balanced(changes, seen)
    assert not found.pattern[:10].any()
    assert found.pattern[10] == pytest.approx(found.pattern[11], rel=0.15)


@given(st.integers(3, 895), st.floats(0.01, 1), st.sampled_from([-1, 1]))
def test_a_jump_of_the_whole_face_is_bridged(frame, size, sign):
    steady = np.outer(PULSE, np.ones(4))
    jumping = steady + sign * size * (np.arange(900) >= frame)[:, None]
    np.testing.assert_allclose(without_jumps(jumping), steady, atol=2e-4)


def test_a_sharp_slow_pulse_is_no_jump():
    phase = TIME_S * 0.7 % 1
    sawtooth = np.interp(phase, [0, 0.08, 1], [0, 1, 0])[:, None]
    assert without_jumps(sawtooth) is sawtooth


@pytest.mark.parametrize(("is_drift", "power"), [(False, 0), (True, 1)])
def test_the_fitted_whitening_flattens_the_noise(is_drift, power):
    noise = np.random.default_rng(0).normal(size=(18_000, 1))
    noise = noise.cumsum(axis=0) if is_drift else noise
    assert Whitening.fit(noise, 30, Band(), 2).power == pytest.approx(power, abs=0.2)
    assert Whitening.fit(noise, 30, Band(), 0.5).power <= 0.5


def test_undoing_the_whitening_restores_a_harmonic():
    wave = np.cos(2 * np.pi * 1.2 * TIME_S) + 0.5 * np.cos(2 * np.pi * 2.4 * TIME_S)
    tilt = Whitening(30, Band(), 1)
    np.testing.assert_allclose(tilt.undo(tilt.apply(wave))[60:-60], wave[60:-60], atol=0.03)
