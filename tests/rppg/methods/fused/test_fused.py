"""`fused` on simulated traces, whose beats are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rppg.estimation import estimate_traces
from rppg.methods import get_method
from schemas.analysis import Analysis, Band
from tests.support.simulated import known_traces

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DARK = {"skin_tone": 6, "pulse_pct": 0.2}
NODDING = {"motion_pct": 2, "shading_pct": 1, "motion_bpm": 90}
FLICKER = {"flicker_pct": 1, "flicker_bpm": 105}
INFRARED = {"modality": "mono", "pulse_pct": 0.1}
TWO_BAND = {"modality": "two-band", "pulse_pct": 0.1}
ONE_REGION = {"rows": 1, "columns": 1, "bare": True}


def fused(traces, **analysis):
    return estimate_traces(traces, get_method("fused"), Analysis(**analysis))


def errors_bpm(estimate, heart):
    true_bpm = heart.mean_bpm(estimate.windows.start_s, estimate.windows.end_s)
    return np.abs(estimate.rates.hr_bpm - true_bpm)


def switched(before, after, during):
    """`before`, but `after` in the frames `during`."""
    parts = {}
    for name in ("values", "motion", "background"):
        parts[name] = getattr(before, name).copy()
        parts[name][during] = getattr(after, name)[during]
    return replace(before, **parts)


CASES = {
    "dark": DARK,
    "slow with a strong harmonic": {"rate_bpm": 46, "harmonic": 0.9},
    "falling": {"rate_bpm": 165, "end_rate_bpm": 125},
    "dark, nodding, flicker": DARK | NODDING | FLICKER,
    "the same with colour alone": DARK | NODDING | FLICKER | {"bare": True},
    "infrared": INFRARED,
    "infrared, nodding": INFRARED | NODDING,
    "infrared, flicker": INFRARED | FLICKER,
    "infrared, flicker that no background shows": INFRARED | FLICKER | {"bare": True},
    "two bands, flicker": TWO_BAND | FLICKER | {"bare": True},
    "dropped frames": {"fps": 23.3, "dropped_pct": 15},
    "10 fps": {"fps": 10, "rate_bpm": 130},
    "120 fps": {"fps": 120},
    "one colour region, flicker": ONE_REGION | FLICKER,
    "one infrared region": ONE_REGION | INFRARED,
    "400 regions": {"rows": 20, "columns": 20},
    "several blocks": {"duration_s": 230, "end_rate_bpm": 120, "rows": 2},
    "paced, in the colour of blood": {"pulse_pct": 2, "variability_pct": 0},
}


@pytest.mark.parametrize("settings", CASES.values(), ids=CASES)
def test_finds_and_trusts_the_rate(settings):
    traces, heart = known_traces(noise_levels=4, **settings)
    estimate = fused(traces)
    assert errors_bpm(estimate, heart).mean() < 2
    assert estimate.rates.reliable.mean() > 0.9


@pytest.mark.parametrize("disturbance", [NODDING, FLICKER], ids=["nodding", "flicker"])
def test_follows_a_rate_that_crosses_a_disturbance(disturbance):
    traces, heart = known_traces(75, end_rate_bpm=120, duration_s=60, **INFRARED, **disturbance)
    assert errors_bpm(fused(traces), heart).max() < 4


def test_removes_a_disturbance_that_comes_and_goes():
    calm, heart = known_traces(duration_s=70, **INFRARED)
    nodding, _ = known_traces(duration_s=70, **INFRARED, **NODDING)
    traces = switched(calm, nodding, slice(600, 1350))
    assert errors_bpm(fused(traces), heart).max() < 3


def test_keeps_a_pulse_that_shakes_the_head_and_tints_one_background_patch():
    traces, heart = known_traces()
    volume = heart.volume(traces.time_s)
    traces.motion[:, 1] += 0.0007 * volume
    traces.background[:, 0] = traces.values[:, 0]
    estimate = fused(traces)
    assert errors_bpm(estimate, heart).max() < 2
    assert estimate.rates.reliable.all()


def test_learns_to_cancel_noise_that_regions_share():
    traces, heart = known_traces(duration_s=60, bare=True, **INFRARED)
    random = np.random.default_rng(0)
    shared = random.normal(0, 0.006, (len(traces.time_s), 1, 1)) * random.uniform(0, 2, (30, 1))
    traces = replace(traces, values=traces.values * (1 + shared))
    averaged = replace(traces, values=traces.values.mean(axis=1)[:, None], geometry=np.ones((1, 3)))
    volume = heart.volume(traces.time_s)
    assert np.corrcoef(fused(averaged).pulse, volume)[0, 1] < 0.4
    assert np.corrcoef(fused(traces).pulse, volume)[0, 1] > 0.7


@pytest.mark.parametrize("modality", ["rgb", "mono", "two-band"])
def test_the_waveform_is_the_blood_volume_with_its_harmonic(modality):
    traces, heart = known_traces(modality=modality, harmonic=0.6, variability_pct=6, **FLICKER)
    assert np.corrcoef(fused(traces).pulse, heart.volume(traces.time_s))[0, 1] > 0.97


@pytest.mark.parametrize(
    "settings",
    [{}, FLICKER, NODDING, FLICKER | {"bare": True}, INFRARED | FLICKER, TWO_BAND | FLICKER],
    ids=["still", "flicker", "nodding", "flicker alone", "infrared", "two bands"],
)
def test_a_photograph_is_not_trusted(settings):
    photographs = (known_traces(**settings | {"pulse_pct": 0, "seed": s})[0] for s in range(4))
    assert np.mean([fused(traces).rates.reliable for traces in photographs]) < 0.05


def test_a_rhythm_that_brightens_one_half_of_the_face_as_it_darkens_the_other_is_not_trusted():
    traces, _ = known_traces(modality="mono", bare=True)
    traces.values[:, :15] = 300 - traces.values[:, :15]
    assert not fused(traces).rates.reliable.any()


def test_a_faint_pulse_that_lost_its_colour_is_trusted_only_beside_calm_nuisance_regressors():
    traces, heart = known_traces(pulse_pct=0)
    traces.values[:] -= 0.3 * heart.volume(traces.time_s)[:, None, None]
    assert fused(traces).rates.reliable.all()
    assert not fused(replace(traces, background=None)).rates.reliable.any()


@pytest.mark.parametrize("flicker_pct", [0.2, 1])
def test_a_photograph_is_not_trusted_when_flicker_misses_the_background(flicker_pct):
    steady, _ = known_traces(pulse_pct=0)
    traces, _ = known_traces(pulse_pct=0, flicker_pct=flicker_pct)
    assert not fused(replace(traces, background=steady.background)).rates.reliable.any()


def test_a_slow_pulse_is_not_doubled_when_only_its_harmonic_keeps_its_colour():
    traces, _ = known_traces(pulse_pct=0, noise_levels=0.3)
    turn_rad = 2 * np.pi * 46 / 60 * traces.time_s[:, None, None]
    # The fundamental has just the colour that subtracting red cancels.
    traces.values[:] *= 1 - 0.002 * np.sin(turn_rad) * [0.8, 1, 1.2]
    traces.values[:] *= 1 - 0.001 * np.sin(2 * turn_rad) * [0.6, 1, 1]
    np.testing.assert_allclose(fused(traces).rates.hr_bpm, 46, atol=1)


def test_quality_falls_as_noise_rises():
    qualities = [
        fused(known_traces(noise_levels=noise, **INFRARED)[0]).rates.quality.mean()
        for noise in (1, 35, 60)
    ]
    assert qualities[0] > 0.9 > qualities[1] > 0.4 > qualities[2]


def test_nothing_is_carried_across_a_gap():
    after, heart = known_traces(110, duration_s=50, noise_levels=15, **INFRARED)
    rates = []
    for earlier_bpm in (60, 150):
        before, _ = known_traces(earlier_bpm, duration_s=50, modality="mono")
        traces = switched(before, after, slice(750, None))
        estimate = fused(replace(traces, valid=(traces.time_s < 20) | (traces.time_s >= 30)))
        assert np.isnan(estimate.rates.hr_bpm[13:28]).all()
        assert errors_bpm(estimate, heart)[28:].max() < 3
        rates.append(estimate.rates.hr_bpm[30:])
    np.testing.assert_allclose(*rates, atol=0.01)


@pytest.mark.parametrize(("window_s", "hop_s"), [(1, 1), (4, 0.25), (30, 5), (None, 1)])
def test_any_window(window_s, hop_s):
    traces, heart = known_traces(duration_s=45)
    assert errors_bpm(fused(traces, window_s=window_s, hop_s=hop_s), heart).mean() < 1.5


@pytest.mark.parametrize(("rate_bpm", "band"), [(28, (15, 60)), (72, (65, 80)), (390, (300, 800))])
def test_any_band(rate_bpm, band):
    traces, heart = known_traces(rate_bpm, fps=60, variability_pct=0.5)
    estimate = fused(traces, band=Band(low_bpm=band[0], high_bpm=band[1]))
    assert errors_bpm(estimate, heart).max() < 1.5


def test_a_pulse_outside_the_band_is_not_trusted():
    estimate = fused(known_traces(72)[0], band=Band(low_bpm=90, high_bpm=120))
    assert not estimate.rates.reliable.any()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda values: values - values.mean(axis=0),
        lambda values: values / 255,
        lambda values: np.where(np.arange(30)[:, None] < 20, 255, values),
        lambda values: np.where(np.arange(3) == 0, 255, values),
        lambda values: np.concatenate([values[:450], values[450:] / 2]),
        lambda values: np.where((np.arange(900) == 400)[:, None, None], 0, values),
    ],
    ids=["mean removed", "0 to 1", "clipped regions", "clipped red", "light halved", "black frame"],
)
def test_awkward_levels(spoil):
    traces, heart = known_traces()
    assert errors_bpm(fused(replace(traces, values=spoil(traces.values))), heart).max() < 2


@given(
    rate_bpm=st.floats(45, 180),
    harmonic=st.floats(0, 0.9),
    fps=st.floats(15, 60),
    modality=st.sampled_from(["rgb", "mono", "two-band"]),
)
@example(rate_bpm=60, harmonic=0.0, fps=30, modality="mono")
@example(rate_bpm=50, harmonic=0.9, fps=15, modality="mono")
def test_no_rate_is_doubled_or_halved(rate_bpm, harmonic, fps, modality):
    traces, heart = known_traces(
        rate_bpm, harmonic=harmonic, fps=fps, modality=modality, duration_s=15, variability_pct=1
    )
    assert errors_bpm(fused(traces), heart).max() < 2


@given(seed=st.integers(0, 1000), duration_s=st.floats(2.1, 25), missing=st.floats(0, 0.9))
def test_any_gaps_give_a_rate_in_the_band_or_none(seed, duration_s, missing):
    traces, _ = known_traces(seed=seed, duration_s=duration_s, pulse_pct=0, rows=2)
    seconds_seen = np.random.default_rng(seed).random(26) > missing
    rates = fused(replace(traces, valid=seconds_seen[traces.time_s.astype(int)]), window_s=2).rates
    assert (np.isnan(rates.hr_bpm) | ((rates.hr_bpm >= 40) & (rates.hr_bpm <= 200))).all()
    assert ((rates.quality >= 0) & (rates.quality <= 1)).all()
