from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg.estimation import estimate_traces
from rppg.methods import single_band
from rppg.methods.single_band import mean_interval, narrow_band
from rppg.methods.two_band import METHOD, TwoBandOptions, blind_angle_deg, haemoglobin
from schemas.errors import NotApplicableError, UsageError
from tests.support.simulated import known_traces


@given(st.floats(50, 220), st.floats(-1, 1), st.floats(-5, 5))
def test_separation_recovers_planted_haemoglobin(angle_deg, amount, shading):
    direction = np.array([np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))])
    assert haemoglobin(amount * direction + shading, angle_deg) == pytest.approx(amount, abs=1e-9)


@pytest.mark.parametrize(
    ("wavelengths_nm", "angle_deg"),
    [((780, 900), 59.3), ((900, 780), 30.7), ((), 59.3), ((850, 850), 59.3), ((530, 850), 0)],
)
def test_the_blind_angle_follows_from_the_wavelengths(wavelengths_nm, angle_deg):
    assert blind_angle_deg(wavelengths_nm) == pytest.approx(angle_deg, abs=0.1)


def test_the_angle_of_shading_is_refused():
    with pytest.raises(UsageError, match="direction of shading"):
        TwoBandOptions.parse({"angle_deg": 225}, "study.toml")


@given(st.floats(45, 180), st.floats(0, 6.3), st.sampled_from([15, 30, 60]))
def test_counted_beats_give_a_tones_rate_between_dft_bins(rate_bpm, phase, fs_hz):
    tone = np.sin(2 * np.pi * rate_bpm / 60 * np.arange(10 * fs_hz) / fs_hz + phase)
    narrow = narrow_band(tone[None], fs_hz, np.array([rate_bpm / 60]), 0.2)[0]
    counted_bpm = 60 * fs_hz / mean_interval(narrow, 36 * fs_hz / rate_bpm)
    assert counted_bpm == pytest.approx(rate_bpm, abs=0.6)


def test_two_bands_cancel_the_flicker_that_one_band_reports():
    traces, _ = known_traces(72, modality="two-band", flicker_pct=3, flicker_bpm=110)
    assert estimate_traces(traces, METHOD).rates.hr_bpm == pytest.approx(72, abs=2)
    assert estimate_traces(traces, single_band.METHOD).rates.hr_bpm == pytest.approx(110, abs=1)


def test_the_order_of_the_bands_does_not_matter():
    traces, _ = known_traces(modality="two-band")
    swapped = replace(traces, values=traces.values[:, :, ::-1], wavelengths_nm=(900.0, 780.0))
    expected = estimate_traces(traces, METHOD).pulse
    assert estimate_traces(swapped, METHOD).pulse == pytest.approx(expected, abs=1e-9)


def test_traces_without_a_logarithm_are_not_applicable():
    traces, _ = known_traces(modality="two-band")
    with pytest.raises(NotApplicableError, match="above zero"):
        estimate_traces(replace(traces, values=traces.values - traces.values.mean(axis=0)), METHOD)


@pytest.mark.parametrize(("band", "rate_bpm"), [("first", 60), ("second", 90), ("longer", 90)])
def test_single_band_reads_the_band_asked_for(band, rate_bpm):
    traces, other = (known_traces(rate, modality="two-band")[0] for rate in (60, 90))
    traces.values[:, :, 1] = other.values[:, :, 1]
    estimate = estimate_traces(
        traces, single_band.METHOD, options=single_band.SingleBandOptions(band=band)
    )
    assert estimate.rates.hr_bpm == pytest.approx(rate_bpm, abs=2)


@pytest.mark.parametrize("tint", [0.9, 1.1, 1.25])
def test_flicker_that_is_stronger_in_one_band_cancels_unless_run_as_published(tint):
    traces, _ = known_traces(72, modality="two-band", pulse_pct=0.2)
    flicker = 0.02 * np.sin(2 * np.pi * 110 / 60 * traces.time_s)
    lit = replace(traces, values=traces.values * (1 + np.outer(flicker, [1, tint]))[:, None])
    assert estimate_traces(lit, METHOD).rates.hr_bpm == pytest.approx(72, abs=2)
    published = estimate_traces(lit, METHOD, options=METHOD.published_options)
    assert published.rates.hr_bpm == pytest.approx(110, abs=2)


@pytest.mark.parametrize("angle_deg", [50, 80])
def test_a_wrong_angle_does_not_cancel_a_clean_pulse(angle_deg):
    traces, _ = known_traces(72, modality="two-band", noise_levels=0.3)
    rates = estimate_traces(traces, METHOD, options=TwoBandOptions(angle_deg=angle_deg)).rates
    assert rates.hr_bpm == pytest.approx(72, abs=2)
    assert rates.reliable.all()
