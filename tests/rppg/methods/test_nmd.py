from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.estimation import estimate_traces
from rppg.methods.nmd import METHOD, NmdOptions
from rppg.methods.nmd.decomposition import best_sequence, decompose, find_ridge, reconstruct_best
from rppg.methods.nmd.harmonics import refine
from rppg.methods.nmd.transform import Component, Decomposition, Signal
from rppg.traces import Traces
from schemas.analysis import Analysis
from schemas.errors import UsageError

FS_HZ = 30
TIME_S = np.arange(30 * FS_HZ) / FS_HZ
ONE_MODE = Decomposition(modes=1)


def noise(seed, sd=1.0):
    return np.random.default_rng(seed).normal(0, sd, len(TIME_S))


def varying_phase(seed):
    """72 bpm, give or take 4: the harmonic test needs a rate that varies."""
    return 2 * np.pi * np.cumsum(72 + 4 * np.sin(0.2 * np.pi * TIME_S + seed)) / 60 / FS_HZ


def dominant(samples, **settings):
    signal = Signal(samples, FS_HZ, Decomposition(**settings))
    transform = signal.transform(0.1, 5, 1.0)
    return reconstruct_best(signal, transform, find_ridge(transform))


def test_the_papers_example_gives_its_two_modes():
    time_s = np.arange(0, 40, 1 / 50)
    fading = (10 - 0.03 * time_s) * np.cos(10 * np.pi * time_s)
    swaying = 10 * np.cos(14 * np.pi * time_s + 2 * np.pi * np.sin(0.2 * np.pi * time_s))
    signal = fading + swaying + np.random.default_rng(0).normal(0, 0.5, len(time_s))
    first, second, rest = decompose(signal, 50, Decomposition(modes=3, high_hz=10))
    assert np.std(first.samples - fading) < 0.1
    assert np.std(second.samples - swaying) < 0.5
    assert np.std(rest.samples) < 0.3
    np.testing.assert_allclose(first.harmonics[1].frequency_hz, 5, atol=0.01)
    swing_hz = second.harmonics[1].frequency_hz
    assert (swing_hz.min(), swing_hz.max()) == pytest.approx((7 - 0.63, 7 + 0.63), abs=0.1)


@pytest.mark.parametrize(("low_hz", "high_hz"), [(0.5, 3), (0.5, 14), (11, 13)])
def test_the_transform_equals_its_definition(low_hz, high_hz):
    samples, resolution_s = noise(0)[:301], 0.7
    signal = Signal(samples, FS_HZ, Decomposition(padding="zero"))
    transform = signal.transform(low_hz, high_hz, resolution_s)
    line_hz = np.fft.fftfreq(1024, 1 / FS_HZ)
    window = np.exp(-2 * (np.pi * resolution_s * (transform.frequency_hz[:, None] - line_hz)) ** 2)
    expected = np.fft.ifft(np.fft.fft(samples, 1024) * window * (line_hz > 0))[:, :301:3]
    np.testing.assert_allclose(transform.magnitude, np.abs(expected).T, atol=1e-3)


@pytest.mark.parametrize("how", ["ridge", "direct"])
@given(frequency_hz=st.floats(0.8, 4.2), phase_rad=st.floats(0, 6))
def test_a_tone_is_reconstructed_to_its_very_ends(how, frequency_hz, phase_rad):
    tone = 3 * np.cos(2 * np.pi * frequency_hz * TIME_S[:300] + phase_rad)
    found = dominant(tone, reconstructions=(how,))
    np.testing.assert_allclose(found.amplitude[30:-30], 3, rtol=1e-3)
    np.testing.assert_allclose(found.frequency_hz, frequency_hz, atol=5e-3)
    np.testing.assert_allclose(Signal(tone, FS_HZ, ONE_MODE).synthesise(found), tone, atol=0.1)


def test_zero_padding_halves_the_ends():
    found = dominant(np.cos(4 * np.pi * TIME_S), padding="zero", reconstructions=("ridge",))
    assert found.amplitude[[0, 150, -1]] == pytest.approx([0.5, 1, 0.5], abs=0.03)


def test_a_fast_sweep_is_reconstructed_directly():
    sweep = np.cos(2 * np.pi * (2.5 * TIME_S + np.sin(0.2 * np.pi * TIME_S)))
    assert dominant(sweep, reconstructions=("ridge",)).amplitude[30:-30].min() < 0.7
    np.testing.assert_allclose(dominant(sweep).amplitude[30:-30], 1, atol=0.1)


@given(st.integers(0, 2**32 - 1))
def test_the_best_sequence_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    score, cost = random.normal(size=(5, 3)), random.random((4, 3, 3))
    paths = np.array(list(product(range(3), repeat=5)))
    totals = score[np.arange(5), paths].sum(axis=1)
    totals -= cost[np.arange(4), paths[:, 1:], paths[:, :-1]].sum(axis=1)
    np.testing.assert_array_equal(best_sequence(score, cost), paths[totals.argmax()])


def test_the_ridge_ignores_a_stronger_burst():
    burst = 4 * np.exp(-((TIME_S - 15) ** 2) / 2) * np.cos(6 * np.pi * TIME_S)
    found = dominant(np.cos(varying_phase(0)) + burst + noise(0, 0.1))
    np.testing.assert_allclose(found.frequency_hz, 1.2, atol=0.1)


def test_the_ridge_resists_coloured_noise():
    found = dominant(0.5 * np.cos(5 * np.pi * TIME_S) + 0.3 * noise(0).cumsum())
    assert np.median(found.frequency_hz) == pytest.approx(2.5, abs=0.05)


def modes_of(signals, settings=ONE_MODE):
    return [
        decompose(signal + noise(seed, 0.2), FS_HZ, settings)[0]
        for seed, signal in enumerate(signals)
    ]


def count_whole(modes, signals):
    return sum(np.std(m.samples - signal) < 0.15 for m, signal in zip(modes, signals, strict=True))


@pytest.mark.parametrize(
    "amplitudes", [(1, 0.5, 0), (1, 0, 0.5), (0.5, 1, 0)], ids=["second", "third", "subharmonic"]
)
def test_true_harmonics_join_their_mode(amplitudes):
    signals = [
        sum(
            a * np.cos(order * varying_phase(seed) + order) for order, a in enumerate(amplitudes, 1)
        )
        for seed in range(10)
    ]
    assert count_whole(modes_of(signals), signals) >= 8


def test_the_full_search_finds_a_harmonic_too():
    signal = np.cos(varying_phase(0)) + 0.5 * np.cos(2 * varying_phase(0))
    modes = modes_of([signal], Decomposition(modes=1, resolutions=10, failures=3))
    assert count_whole(modes, [signal]) == 1


def test_an_independent_tone_at_twice_the_rate_stays_out():
    pulses = [np.cos(varying_phase(seed)) for seed in range(10)]
    modes = modes_of([pulse + 0.5 * np.cos(4.8 * np.pi * TIME_S) for pulse in pulses])
    assert count_whole(modes, pulses) >= 8


def test_refinement_lowers_a_weak_harmonics_noise():
    phase_rad, ones = varying_phase(0), np.ones(len(TIME_S))
    strong = Component(ones, phase_rad, 1.2 * ones)
    weak = Component(0.2 + noise(1, 0.05), 2 * phase_rad + 1 + noise(2, 0.3), 2.4 + noise(3, 0.1))
    _, refined = refine({1: strong, 2: weak})
    # The weak harmonic keeps 0.2 / 1.2 of its say on amplitude, and 0.2 / 0.7 on the rest.
    assert np.std(refined.amplitude) == pytest.approx(0.05 / 6, rel=0.1)
    assert np.std(refined.phase_rad - 2 * phase_rad) == pytest.approx(0.3 * 2 / 7, rel=0.1)
    assert np.mean(refined.phase_rad - 2 * phase_rad) == pytest.approx(1, abs=0.03)
    assert np.std(refined.frequency_hz) == pytest.approx(0.1 * 2 / 7, rel=0.1)


def test_the_noise_test_passes_a_pulse_and_stops_at_noise():
    settings = Decomposition(noise_test=True)
    # Random phases leave a steady tone as it is, so the pulse must wander to stand out.
    phases_rad = [varying_phase(seed) + noise(seed, 0.05).cumsum() for seed in range(4)]
    pulses = [np.cos(phase_rad) + noise(9, 0.5) for phase_rad in phases_rad]
    assert all(1 <= len(decompose(pulse, FS_HZ, settings)) <= 3 for pulse in pulses)
    assert sum(not decompose(noise(seed), FS_HZ, settings) for seed in range(8)) >= 5


def test_a_cubic_holds_no_mode():
    assert decompose(TIME_S**3 - 9 * TIME_S, FS_HZ, ONE_MODE) == []


def test_strong_breathing_below_the_band_offers_no_rate():
    green = (
        120 + 0.3 * np.cos(varying_phase(0)) + 10 * np.cos(np.pi * 1.1 * TIME_S) + noise(0, 0.05)
    )
    traces = Traces(
        time_s=TIME_S,
        values=np.tile(green[:, None, None], 3),
        valid=np.ones(len(green), dtype=bool),
        geometry=np.ones((1, 3)),
    )
    hr_bpm = estimate_traces(traces, METHOD, Analysis(hop_s=5)).rates.hr_bpm
    np.testing.assert_allclose(hr_bpm, 72, atol=3)


def test_an_empty_range_is_refused():
    with pytest.raises(UsageError, match="high_hz must lie above low_hz"):
        NmdOptions.parse({"low_hz": 6}, "study.toml")
