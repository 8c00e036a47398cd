import neurokit2
import numpy as np
import pytest

from benchmarks.beats.references import labelled_beats_s
from rppg.beats.series import BeatSeries
from rppg.beats.variability import variability_metrics
from rppg.simulation.time_course import Heart
from schemas.simulation import Scene
from tests.support.heartbeats import beat_times


@pytest.mark.parametrize("seed", range(3))
def test_the_figures_are_neurokits(seed):
    beats_s = Heart.of(Scene(duration_s=300, seed=seed, variability_pct=6)).beats_s
    ours = variability_metrics(BeatSeries.at(beats_s))
    given = {"RRI": 1000 * np.diff(beats_s), "RRI_Time": beats_s[1:]}
    theirs = neurokit2.hrv_time(given).iloc[0]
    assert [ours.mean_interval_ms, ours.sdnn_ms, ours.rmssd_ms, ours.sdsd_ms, ours.pnn50_pct] == (
        pytest.approx([theirs[f"HRV_{n}"] for n in ("MeanNN", "SDNN", "RMSSD", "SDSD", "pNN50")])
    )
    poincare = neurokit2.hrv_nonlinear({name: values[:80] for name, values in given.items()})
    first = variability_metrics(BeatSeries.at(beats_s[:81]))
    assert [first.sd1_ms, first.sd2_ms] == pytest.approx([poincare.HRV_SD1[0], poincare.HRV_SD2[0]])
    # NeuroKit interpolates by parabolas, which lose a little of the fastest rhythms.
    bands = neurokit2.hrv_frequency(given, normalize=False, interpolation_rate=4).iloc[0]
    assert [ours.lf_ms2, ours.hf_ms2] == pytest.approx([bands.HRV_LF, bands.HRV_HF], rel=0.07)


@pytest.mark.parametrize(("duration_s", "has_lf", "has_hf"), [(45, 0, 0), (60, 0, 1), (120, 1, 1)])
def test_a_sine_has_half_its_squared_amplitude_where_the_stretch_is_long_enough(
    duration_s, has_lf, has_hf
):
    beats_s = beat_times(duration_s, bpm=75, variation=0.05)
    figures = variability_metrics(BeatSeries.at(beats_s[(beats_s > 0) & (beats_s < duration_s)]))
    assert figures.hf_ms2 == pytest.approx(40**2 / 2 if has_hf else np.nan, rel=0.03, nan_ok=True)
    assert figures.lf_ms2 == pytest.approx(0 if has_lf else np.nan, abs=1, nan_ok=True)


def test_successive_differences_skip_missing_beats():
    beats = BeatSeries(np.array([1.0, 1.9, 5.0, 5.7]), np.array([1.0, 0.9, 0.5, 0.7]))
    assert variability_metrics(beats).rmssd_ms == pytest.approx(np.sqrt((100**2 + 200**2) / 2))


def test_deep_sinus_arrhythmia_is_normal():
    beats = BeatSeries.at(beat_times(bpm=60, variation=0.25))
    assert np.isfinite(beats.normal().interval_s[1:]).all()


@pytest.mark.usefixtures("shared_data")
def test_the_premature_beats_of_record_100_are_not_normal():
    beats, early_s = BeatSeries.at(labelled_beats_s()), labelled_beats_s("AV")
    early = np.searchsorted(beats.time_s, early_s)
    left_out = set(np.flatnonzero(np.isnan(beats.normal().interval_s)))
    assert left_out == {0, *early, *(early + 1)}
