import numpy as np
import pytest

from rppg.dsp.spectrum import Spectra
from rppg.dsp.windows import Windows
from rppg.methods.shared.rate_tracking import (
    RIDGE_PENALTY,
    HoldOptions,
    follow_or_hold,
    highest_peaks_bpm,
    peaks_on_ridge_bpm,
    rates_with_quality,
)
from schemas.analysis import Band


def follow(candidates, hop_s=1.0, **options):
    candidate_bpm = np.array(candidates, dtype=float).reshape(len(candidates), -1)
    evidence = {
        "candidate_bpm": candidate_bpm,
        "hr_bpm": candidate_bpm[:, 0],
        "quality": np.ones(len(candidates)),
    }
    windows = Windows(hop_s * np.arange(len(candidates)), 10, hop_s)
    return follow_or_hold(evidence, windows, Band(), HoldOptions(**options))


def test_the_best_candidate_within_the_jump_limit_wins_over_the_nearest():
    assert follow([[70, 150, 40], [150, 82, 70]]).hr_bpm.tolist() == [70, 82]


def test_a_rate_is_held_five_times_untrusted_and_then_given_up():
    rates = follow([70, *[120] * 7])
    assert rates.hr_bpm.tolist() == [*[70] * 6, 120, 120]
    assert rates.reliable.tolist() == [True, *[False] * 5, True, True]
    assert not rates.quality[1:6].any()


def test_as_published_a_rate_is_held_for_ever():
    assert follow([70, *[120] * 20], max_hold_s=None).hr_bpm.max() == 70


def test_holds_must_be_consecutive():
    assert follow([70, *[120] * 4, 71, *[120] * 4]).hr_bpm.max() == 71


def test_without_candidates_the_rate_becomes_null_after_the_hold():
    hr_bpm = follow([np.nan, 70, *[np.nan] * 6]).hr_bpm
    np.testing.assert_array_equal(hr_bpm, [np.nan, *[70] * 6, np.nan])


def test_a_longer_hop_allows_a_larger_jump():
    assert follow([70, 90], hop_s=2).hr_bpm.tolist() == [70, 90]
    assert follow([70, 90], hop_s=0.5).hr_bpm.tolist() == [70, 70]


def test_a_rate_away_from_its_windows_peak_is_not_trusted():
    evidence = {"hr_bpm": np.full(3, 120.0), "quality": np.ones(3)}
    assert rates_with_quality(np.array([121.0, 114, 60]), evidence).reliable.tolist() == [
        True,
        False,
        False,
    ]


def test_peaks_come_highest_first_and_an_edge_is_none():
    rate_bpm = np.arange(40.0, 200)
    bumps = [(30, 9), (70.3, 1), (140.6, 2)]
    power = sum(height * np.exp(-(((rate_bpm - at) / 8) ** 2)) for at, height in bumps)
    (peaks_bpm,) = highest_peaks_bpm(Spectra(rate_bpm, power[None]), 3)
    assert peaks_bpm == pytest.approx([140.6, 70.3, np.nan], abs=0.01, nan_ok=True)


RATE_BPM = np.arange(40.0, 200.0)


def line(rate_bpm):
    return np.exp(-(((RATE_BPM - rate_bpm) / 3) ** 2))


@pytest.mark.parametrize(("penalty", "fifth_bpm"), [(RIDGE_PENALTY, 72.3), (0, 150)])
def test_the_ridge_ignores_a_brief_stronger_peak_and_keeps_each_windows_own(penalty, fifth_bpm):
    true_bpm = np.array([70.2, 71.4, 70.0, 70.6, 72.3, 70.9, 70.1, 69.5])
    power = np.array([line(rate_bpm) for rate_bpm in true_bpm])
    power[4] += 5 * line(150)
    power[6] = 0
    found_bpm = peaks_on_ridge_bpm(Spectra(RATE_BPM, power), Windows(np.arange(8), 10, 1), penalty)
    true_bpm[4], true_bpm[6] = fifth_bpm, np.nan
    np.testing.assert_allclose(found_bpm, true_bpm, atol=0.01)
