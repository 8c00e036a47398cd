"""The published figures of `fused` on real recordings, and a few cases through video."""

import numpy as np
import pytest

from benchmarks import recordings
from benchmarks.accuracy_real import score
from benchmarks.accuracy_scores import Scores
from benchmarks.accuracy_simulated import CASES, USUAL, film_and_score
from benchmarks.robustness.cases import case_of
from benchmarks.robustness.encodes import Encode
from benchmarks.robustness.scenes import scenes
from benchmarks.robustness.sweep import frames_of
from pulsemill.simulation import simulated_heart
from rppg.estimation import estimate_traces
from rppg.evaluation.variability import measure_beats
from rppg.methods import get_method
from rppg.reference import reference_beats
from schemas.analysis import Analysis, Band
from schemas.settings import PROTOCOLS
from tests.support.simulated import SMALL, small_cohort
from transforms.inputs.discovery.search import discover
from transforms.stages.in_memory import extract_recording


@pytest.mark.usefixtures("shared_data")
def test_ubfc_against_counted_beats():
    people = recordings.discovered("ubfc-traces")
    measured = [(one, estimate_traces(one.traces, get_method("fused"))) for one in people]
    scores = Scores.joined(Scores.of(e.rates, one.reference_bpm(e.windows)) for one, e in measured)
    close = scores.error_bpm < 6
    assert len(close) == 447
    assert scores.mae_bpm <= 0.5
    assert 0.92 <= scores.covered.mean() <= 0.98
    assert close.mean() >= 0.99
    assert scores.reliable.mean() >= 0.88
    assert close[scores.reliable].mean() >= 0.995


@pytest.mark.usefixtures("shared_data")
def test_intervals_and_variability_on_the_true_frame_times():
    results = [
        measure_beats(
            estimate_traces(one.traces, get_method("fused")), reference_beats(one.reference, Band())
        )[1]
        for one in recordings.ubfc_with_frame_times()
    ]
    assert np.mean([own.interval_mae_ms for own in results]) <= 16
    assert np.mean([abs(own.rmssd_ms - own.reference_rmssd_ms) for own in results]) <= 10
    assert np.mean([abs(own.sdnn_ms - own.reference_sdnn_ms) for own in results]) <= 5
    assert sum(own.sdnn_low_ms < own.reference_sdnn_ms < own.sdnn_high_ms for own in results) >= 5


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(
    ("dataset", "mae_bpm", "reliable"), [("pure", 0.35, 0.95), ("ubfc", 0.9, 0.77)]
)
def test_the_published_figures_of_the_held_out_people(dataset, mae_bpm, reliable):
    scores = Scores.joined(map(score, recordings.camera_traces(dataset, "held-out")))
    assert scores.mae_bpm <= mae_bpm
    assert scores.reliable.mean() >= reliable
    assert np.mean(scores.error_bpm[scores.reliable] > 3) <= 0.015
    assert scores.covered.mean() >= 0.92
    assert np.median(scores.width_bpm[scores.reliable]) < 4


@pytest.mark.usefixtures("shared_data")
def test_a_fast_pulse_under_head_rotation_is_not_read_at_the_bottom_of_the_band():
    by_name = {one.name: one for one in recordings.camera_traces("pure", "tuning")}
    assert score(by_name["07-05"]).error_bpm.max() < 6
    assert score(by_name["07-06"], analysis=PROTOCOLS["rppg-toolbox"]).mae_bpm < 3


@pytest.mark.usefixtures("shared_data")
def test_real_rhythms_of_the_held_out_patients_are_seldom_reliable_and_wrong():
    scores = Scores.joined(map(score, recordings.bidmc_implanted("held-out")))
    assert scores.reliable.mean() >= 0.8
    assert np.mean(scores.error_bpm[scores.reliable] > 3) <= 0.02


def test_what_is_left_of_a_nodding_photograph_is_no_pulse(shared_data):
    portrait = sorted((shared_data / "faces").glob("*.jpg"))[3]
    _, scores = film_and_score(portrait, USUAL | CASES["photo-nodding"] | {"seed": 1115})
    assert not scores.reliable.any()


@pytest.fixture(scope="module")
def encoded_scores(shared_data, tmp_path_factory):
    scene = list(scenes())[-1]
    frames, folder = frames_of(scene), tmp_path_factory.mktemp("encodes")

    def scores_of(encode):
        encode.write(video := folder / f"{encode.name}.mp4", frames, scene.fps)
        return case_of(video, scene.true_bpm, scene.timestamps).scores()

    return scores_of


def test_the_sidebands_that_a_codec_makes_of_slow_movement_are_no_pulse(encoded_scores):
    # At this bit rate the face is refreshed 180 times a minute, and sidebands outweigh the pulse.
    scores = encoded_scores(Encode("vp9", 80, key_spacing=30, b_frames=0))
    assert (scores.error_bpm[scores.reliable] < 3).all()
    assert scores.covered.mean() > 0.8


def test_a_guess_does_not_lock_onto_a_codecs_artefact_at_the_top_of_the_band(encoded_scores):
    assert encoded_scores(Encode("h264", 200, key_spacing=12, b_frames=3)).mae_bpm < 6


@pytest.mark.usefixtures("shared_data")
def test_a_short_real_recording_is_not_too_steady():
    (one,) = recordings.discovered("physrecorder")
    for duration_s in (12, 13, 14):
        start = one.traces.cut(slice(np.searchsorted(one.traces.time_s, duration_s)))
        assert estimate_traces(start, get_method("fused")).rates.reliable.all()


@pytest.fixture(scope="module")
def peak_scores(shared_data):
    return Scores.joined(
        score(one, analysis=Analysis(rate="peak")) for one in recordings.discovered("ubfc-patches")
    )


@pytest.mark.xfail(strict=True, reason="a known regression: 0.96 bpm")
def test_ubfc_against_the_spectral_peak_is_as_accurate_as_in_release_0_2(peak_scores):
    assert peak_scores.mae_bpm <= 0.88
    assert np.mean(peak_scores.error_bpm < 6) >= 0.96


def test_ubfc_against_the_spectral_peak(peak_scores):
    scores = peak_scores
    close = scores.error_bpm < 6
    assert len(close) == 447
    assert scores.mae_bpm == pytest.approx(0.94, abs=0.05)
    assert close.mean() >= 0.95
    assert scores.reliable.mean() >= 0.85
    assert close[scores.reliable].mean() >= 0.98
    by_quality = np.array_split(scores.error_bpm[np.argsort(scores.quality)], 3)
    assert by_quality[0].mean() > by_quality[1].mean() > by_quality[2].mean()


@pytest.mark.usefixtures("shared_data")
def test_infrared_agrees_with_green():
    infrared_bpm, green_bpm = (
        np.concatenate(
            [
                estimate_traces(t, get_method("fused")).rates.hr_bpm
                for _, t in recordings.multiwave(band)
            ]
        )
        for band in ("IR", "G")
    )
    assert np.mean(np.abs(infrared_bpm - green_bpm) < 5) >= 0.97


@pytest.mark.usefixtures("shared_data")
def test_macaques_are_no_worse_than_with_pos():
    in_colour = [one for one in recordings.macaque() if one.traces.modality == "rgb"]
    assert len(in_colour) == 4
    for one in in_colour:
        ours, theirs = (score(one, name, recordings.MACAQUE).mae_bpm for name in ("fused", "pos"))
        assert ours <= theirs


def filmed(folder, **settings):
    settings = SMALL | {"duration_s": 20, "rate_bpm": 70, "flicker_bpm": 110} | settings
    (recording,) = discover(str(small_cohort(folder, 1, **settings)))
    estimate = estimate_traces(extract_recording(recording, "grid")[0], get_method("fused"))
    true_bpm = simulated_heart(**settings).mean_bpm(
        estimate.windows.start_s, estimate.windows.end_s
    )
    return Scores.of(estimate.rates, true_bpm)


NODDING = {"motion_pct": 2, "shading_pct": 1, "motion_bpm": 90}


@pytest.mark.parametrize(
    "settings",
    [
        {"skin_tone": 6, "pulse_pct": 0.2, "flicker_pct": 1, "bitrate_kbps": None, **NODDING},
        {"modality": "mono", "pulse_pct": 0.1, "flicker_pct": 1, "bitrate_kbps": None},
        {"pulse_pct": 0.4, "bitrate_kbps": 50, "fps": 23.3, "dropped_pct": 15},
    ],
    ids=["dark, nodding, flicker", "infrared, flicker", "compressed, dropped frames"],
)
def test_hard_videos(tmp_path, settings):
    assert filmed(tmp_path, **settings).mae_bpm < 2


def test_a_photograph_filmed_under_flicker_is_not_trusted(tmp_path):
    assert not filmed(tmp_path, pulse_pct=0, flicker_pct=1).reliable.any()
