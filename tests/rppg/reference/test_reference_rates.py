import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from rppg.dsp.windows import Windows
from rppg.reference import Reference, instantaneous_bpm, reference_beats, reference_rates
from schemas.analysis import Analysis, Band
from tests.support.heartbeats import beat_times, count, ecg, noise, ppg, true_bpm

BAND = Band()
WINDOWS = Windows.over(60, Analysis())
T = np.arange(0, 60, 1 / 60)
ECG_T = np.arange(0, 60, 1 / 250)
BEATS_S = beat_times(bpm=65, end_bpm=85)
INTERVAL_S = np.diff(BEATS_S, prepend=np.nan)
SIGNALS = {
    "ppg": (T, 500 + 40 * ppg(BEATS_S, T)),
    "ecg": (ECG_T, ecg(BEATS_S, ECG_T)),
    "intervals": (BEATS_S, INTERVAL_S),
    "rate": (T[::30], np.interp(T[::30] + 0.4, BEATS_S[1:], 60 / INTERVAL_S[1:])),
}


def bpm(kind, time_s, values, windows=WINDOWS, band=BAND, rate="beats"):
    return reference_rates(Reference(kind, time_s, values), windows, band, rate).bpm


def assert_follows(measured_bpm, beats_s, windows=WINDOWS, within_bpm=1.0):
    np.testing.assert_allclose(measured_bpm, true_bpm(beats_s, windows), atol=within_bpm)


def assert_null_over(measured_bpm, first_s, last_s):
    """Null where a quarter of the window is lost, right where none is, and never wrong."""
    lost_s = np.minimum(WINDOWS.end_s, last_s) - np.maximum(WINDOWS.start_s, first_s)
    assert np.isnan(measured_bpm[lost_s > 2.5]).all()
    assert np.isfinite(measured_bpm[lost_s < -0.5]).all()
    assert np.nanmax(np.abs(measured_bpm - true_bpm(BEATS_S, WINDOWS))) < 1.5


@pytest.mark.parametrize("harmonic", [0.9, 2.0])
@pytest.mark.parametrize("window_s", [3, 10, 30, None])
@pytest.mark.parametrize("band", [BAND, Band(low_bpm=50, high_bpm=120)])
def test_a_slow_pulse_with_a_strong_second_harmonic_is_not_doubled(harmonic, window_s, band):
    beats_s, windows = beat_times(bpm=46), Windows.over(60, Analysis(window_s=window_s))
    values = ppg(beats_s, T, harmonic, 1.0) + 0.1 * noise(len(T))
    assert_follows(bpm("ppg", T, values, windows, band), beats_s, windows, 2.5)


@pytest.mark.parametrize("band", [BAND, Band(low_bpm=40, high_bpm=110)])
def test_a_fast_pulse_is_not_halved_by_alternating_beats_or_breathing(band):
    beats_s = beat_times(bpm=165, end_bpm=125, variation=0.01)
    values = ppg(beats_s, T) + 0.2 * np.cos(np.pi * count(beats_s, T)) + 3 * np.sin(2.5 * T)
    assert_follows(bpm("ppg", T, values, band=band), beats_s)


@given(st.floats(40, 195), st.floats(0, 1.5), st.floats(0, 6.3), st.sampled_from([20, 64, 500]))
def test_any_pulse_shape_rate_and_sampling(rate_bpm, harmonic, shift_rad, fs_hz):
    time_s, beats_s = np.arange(20 * fs_hz) / fs_hz, beat_times(20, rate_bpm, variation=0.01)
    windows = Windows.over(20, Analysis())
    values = ppg(beats_s, time_s, harmonic, shift_rad) + 0.05 * noise(len(time_s))
    assert_follows(bpm("ppg", time_s, values, windows), beats_s, windows)


@pytest.mark.parametrize("kind", ["ppg", "ecg"])
def test_an_animals_band(kind):
    beats_s, time_s = beat_times(bpm=290, variation=0.01), np.arange(0, 60, 1 / 500)
    values = {"ppg": ppg, "ecg": ecg}[kind](beats_s, time_s)
    assert_follows(bpm(kind, time_s, values, band=Band(low_bpm=100, high_bpm=350)), beats_s)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("rate_bpm", "t_wave"), [(42, 1.5), (75, 1.5), (130, 1.5), (190, 0.3)])
@pytest.mark.parametrize("fs_hz", [64, 1000])
def test_r_peaks_among_tall_t_waves_hum_and_wander(sign, rate_bpm, t_wave, fs_hz):
    time_s, beats_s = np.arange(20 * fs_hz) / fs_hz, beat_times(20, rate_bpm)
    values = sign * ecg(beats_s, time_s, t_wave) + np.sin(1.5 * time_s) + 0.03 * noise(len(time_s))
    values += 0.2 * np.sin(2 * np.pi * 50 * time_s) * (fs_hz > 100)
    found_s = reference_beats(Reference("ecg", time_s, values), BAND).time_s
    np.testing.assert_allclose(
        found_s[(found_s > 1) & (found_s < 19)], beats_s[(beats_s > 1) & (beats_s < 19)], atol=0.006
    )


@pytest.mark.parametrize("kind", ["ecg", "ppg"])
def test_premature_beats_count_towards_the_rate(kind):
    beats_s = beat_times(bpm=70)
    beats_s[10:-5:7] -= 0.27
    values = {"ppg": ppg, "ecg": ecg}[kind](beats_s, ECG_T)
    assert_follows(bpm(kind, ECG_T, values), beats_s, within_bpm=0.3)


def test_a_rate_that_swings_with_breathing_is_counted_where_its_peak_misleads():
    beats_s = beat_times(bpm=70, variation=0.25)
    values = ppg(beats_s, T)
    assert_follows(bpm("ppg", T, values), beats_s, within_bpm=0.5)
    assert np.abs(bpm("ppg", T, values, rate="peak") - true_bpm(beats_s, WINDOWS)).max() > 1


def test_bursts_from_a_moving_electrode_are_not_counted():
    time_s, values = SIGNALS["ecg"]
    bursts = (abs(time_s - 30) < 5) & (time_s % 1.3 < 0.1)
    measured_bpm = bpm("ecg", time_s, values + 6 * bursts * noise(len(time_s)))
    assert np.isnan(measured_bpm[22:29]).all()
    assert np.nanmax(np.abs(measured_bpm - true_bpm(BEATS_S, WINDOWS))) < 1.5


@pytest.mark.parametrize("kind", SIGNALS)
@pytest.mark.parametrize("fault", ["gap", "zeros", "nan", "infinite"])
def test_dropouts_give_null_windows(kind, fault):
    time_s, values = SIGNALS[kind]
    lost = (time_s > 25) & (time_s < 33)
    if fault == "gap":
        time_s, values = time_s[~lost], values[~lost]
    else:
        values = np.where(lost, {"zeros": 0, "nan": np.nan, "infinite": np.inf}[fault], values)
    assert_null_over(bpm(kind, time_s, values), 24.6, 33)


@pytest.mark.parametrize("kind", ["ppg", "ecg"])
def test_a_stuck_or_saturated_sensor_gives_null_windows(kind):
    time_s, values = SIGNALS[kind]
    for level in (values.max(), values.mean()):
        stuck = np.where((time_s > 25) & (time_s < 33), level, values)
        assert_null_over(bpm(kind, time_s, stuck), 24.6, 33)


@pytest.mark.parametrize("code", [0, 1, 255, -1])
def test_fault_codes_are_no_rates(code):
    time_s, values = SIGNALS["rate"]
    assert_null_over(bpm("rate", time_s, np.where(abs(time_s - 29) < 4, code, values)), 25, 33)
    assert_follows(bpm("rate", time_s, np.where(time_s == 29, code, values)), BEATS_S)


def test_scattered_zeros_and_clipped_crests_lose_no_window():
    time_s, values = SIGNALS["ppg"]
    assert_follows(bpm("ppg", time_s, np.where(noise(len(T)) > 1.6, 0, values)), BEATS_S)
    assert_follows(bpm("ppg", time_s, np.minimum(values, 520)), BEATS_S)


@pytest.mark.parametrize("kind", SIGNALS)
def test_a_short_reference_is_not_stretched(kind):
    time_s, values = SIGNALS[kind]
    kept = (time_s > 12) & (time_s < 40)
    measured_bpm = bpm(kind, time_s[kept], values[kept])
    inside = (WINDOWS.start_s >= 12) & (WINDOWS.end_s <= 40)
    assert_follows(measured_bpm[inside], BEATS_S, WINDOWS[inside])
    assert np.isnan(measured_bpm[(WINDOWS.start_s < 10) | (WINDOWS.end_s > 41)]).all()
    whole = Windows.over(60, Analysis(window_s=None))
    assert np.isnan(bpm(kind, time_s[kept], values[kept], whole)).all()


@pytest.mark.parametrize("kind", ["ppg", "ecg"])
@pytest.mark.parametrize("exponent", [0, 0.5, 1])
def test_noise_has_no_rate_and_a_lower_quality(kind, exponent):
    time_s, values = SIGNALS[kind]
    noisy = reference_rates(Reference(kind, time_s, noise(len(time_s), exponent)), WINDOWS, BAND)
    clean = reference_rates(Reference(kind, time_s, values), WINDOWS, BAND)
    assert np.isnan(noisy.bpm).all()
    assert noisy.quality.max() < clean.quality.min() <= 1


@pytest.mark.parametrize("kind", ["ppg", "ecg"])
def test_a_sensor_that_comes_off_half_way(kind):
    time_s, values = SIGNALS[kind]
    loose = values.mean() + 0.3 * values.std() * noise(len(time_s))
    measured_bpm = bpm(kind, time_s, np.where(time_s < 30, values, loose))
    assert_follows(measured_bpm[:20], BEATS_S, WINDOWS[:20])
    assert np.isnan(measured_bpm[26:]).all()


def test_a_missed_beat_does_not_lower_the_rate():
    time_s = np.delete(BEATS_S, 30)
    assert_null_over(bpm("intervals", time_s, np.diff(time_s, prepend=np.nan)), *BEATS_S[[29, 31]])


@pytest.mark.parametrize("kind", ["ppg", "ecg", "intervals"])
def test_beats_and_the_instantaneous_rate(kind):
    time_s, values = SIGNALS[kind]
    reference = Reference(kind, time_s, np.where(abs(time_s - 30) < 2, np.nan, values))
    beats = reference_beats(reference, BAND)
    known = np.isfinite(beats.interval_s)
    true_s = INTERVAL_S[np.round(count(BEATS_S, beats.time_s[known])).astype(int)]
    assert known.sum() > 64
    assert np.abs(beats.interval_s[known] - true_s).mean() < 0.005

    middles_s = (BEATS_S - INTERVAL_S / 2)[6:20]
    np.testing.assert_allclose(
        instantaneous_bpm(reference, BAND, middles_s), 60 / INTERVAL_S[6:20], atol=0.7
    )
    assert np.isnan(instantaneous_bpm(reference, BAND, np.array([-9.0, 30.0, 70.0]))).all()


def test_an_inverted_ppg_has_the_same_beats():
    time_s, values = SIGNALS["ppg"]
    upright, inverted = (
        reference_beats(Reference("ppg", time_s, s * values), BAND) for s in (1, -1)
    )
    np.testing.assert_allclose(inverted.time_s, upright.time_s, atol=0.002)


def test_a_rate_series_has_no_beats():
    assert reference_beats(Reference("rate", *SIGNALS["rate"]), BAND) is None


@given(
    st.sampled_from(list(SIGNALS)),
    st.integers(0, 400),
    st.sampled_from([0, 1e-4, 0.01, 0.03, 0.15, 1]),
    st.sampled_from([0, 1, 100, np.nan]),
    st.sampled_from([1, 10, None]),
)
def test_very_short_signals_never_crash(kind, samples, step_s, scale, window_s):
    values = scale * np.random.default_rng(samples).random(samples)
    reference = Reference(kind, step_s * np.arange(samples), values)
    rates = reference_rates(reference, Windows.over(12, Analysis(window_s=window_s)), BAND)
    assert ((rates.quality >= 0) & (rates.quality <= 1)).all()
    assert not (rates.bpm <= 0).any()
    assert not (instantaneous_bpm(reference, BAND, T) <= 0).any()


def test_real_finger_ppg_gives_the_plain_spectral_peak(shared_data):
    errors_bpm = []
    for path in (shared_data / "ubfc-patches").glob("*.npz"):
        with np.load(path) as arrays:
            time_s, values = arrays["time_s"], arrays["ppg"]
        fs_hz, windows = 1 / np.diff(time_s).mean(), Windows.over(time_s[-1], Analysis())
        segments = values[windows.indices(len(values), fs_hz)]
        rate_hz, power = scipy.signal.periodogram(segments, fs_hz, "hann", nfft=2**13)
        peak_bpm = 60 * rate_hz[(power * (rate_hz > 0.8)).argmax(axis=1)]
        errors_bpm.extend(np.abs(bpm("ppg", time_s, values, windows, rate="peak") - peak_bpm))
    assert np.isfinite(errors_bpm).all()
    # In the others, two peaks compete, and the one that continues the path is taken.
    assert np.mean(np.array(errors_bpm) < 0.5) > 0.95
