"""Which baseline a change is taken against, what counts as lost, and what the notes say."""

from collections import defaultdict

import pytest

from pulsemill.comparison.contrasts import Contrasts
from pulsemill.comparison.design import Design
from pulsemill.comparison.formatting import p_numerals
from pulsemill.comparison.notes import contrast_notes
from pulsemill.comparison.observations import Observation, RecordingKey
from pulsemill.comparison.outcomes import HEART_RATE, HF_POWER

DESIGN = Design(("rest", "task"), "rest", from_events=True)


def video(subject, covariates, share=1.0, dose=None, **rates_bpm):
    """One recording's observations. The name of a phase may end in a digit."""
    name = f"{subject} {covariates} {rates_bpm}"
    key = RecordingKey(hash(name), name, subject, name, covariates, slope_value=dose)
    row = {"start_s": 0, "end_s": 40, "reliable_share": share}
    return [
        Observation(key, phase.rstrip("12"), defaultdict(lambda: None, row, hr_bpm=rate_bpm))
        for phase, rate_bpm in rates_bpm.items()
    ]


def contrasts(*videos, design=DESIGN, **options):
    return Contrasts([each for own in videos for each in own], design, "fused", **options)


def task_changes(found):
    return [each.video["change"] for each in found.cells["", "task"].measurements]


def notes(found):
    return " ".join(contrast_notes(found, "changes", 0))


def test_the_same_recording_comes_first_and_its_baselines_are_averaged():
    found = contrasts(video("a", (1,), rest1=60, task=70, rest2=64), video("a", (1,), rest=90))
    assert task_changes(found) == [8]


def test_otherwise_the_recording_with_most_covariates_in_common_serves():
    found = contrasts(
        video("a", ("drug", "am"), rest=70),
        video("a", ("drug", "pm"), rest=74),
        video("a", ("placebo", "pm"), rest=60),
        video("b", ("drug", "pm"), rest=99),
        video("a", ("drug", "pm"), task=82),
    )
    assert task_changes(found) == [8]


@pytest.mark.parametrize("baseline", [[], video("c", ("drug",), share=0.1, rest=70)])
def test_a_session_without_its_baseline_does_not_borrow_another(baseline):
    complete = [
        video(subject, (arm,), rest=bpm, task=bpm + 8)
        for subject in "ab"
        for arm, bpm in (("placebo", 60), ("drug", 70))
    ]
    placebo, drug = video("c", ("placebo",), rest=60, task=68), video("c", ("drug",), task=78)
    found = contrasts(*complete, placebo, drug, baseline)
    assert task_changes(found) == [8] * 5 + [None]
    assert "1 further occurrence, because the baseline of the same session" in notes(found)


def test_a_run_that_never_has_a_baseline_shares_one():
    found = contrasts(
        video("a", (1,), rest=60, task=68),
        video("a", (2,), task=71),
        video("a", (3,), rest=62, task=70),
    )
    assert task_changes(found) == [8, 10, 8]
    assert "no covariate tells them apart" in notes(found)


@pytest.mark.parametrize(("options", "change"), [({}, None), ({"min_coverage": 0.05}, -9)])
def test_a_phase_under_half_covered_is_lost_unless_the_option_allows_it(options, change):
    found = contrasts(video("a", (), rest=84), video("a", (), share=2 / 31, task=75), **options)
    assert task_changes(found) == [change]
    assert ("1 under 50% reliable" in notes(found)) == (change is None)
    assert "Losses differ between phases: 'task' lost" in notes(found)


def test_an_outcome_that_needs_longer_phases_says_so():
    found = contrasts(video("a", (), rest=60, task=70), outcome=HF_POWER)
    assert "2 shorter than the 60 s that it needs" in notes(found)
    assert "need 2 subjects" in notes(found.of_outcome(HEART_RATE))


def test_a_dose_that_varies_within_subjects_gets_each_subjects_own_slope():
    videos = [
        video(subject, (dose,), dose=dose, rest=60 + dose, task=65 + dose + slope * dose)
        for subject, slope, doses in (("a", 1, (0, 2)), ("b", 2, (0, 4)), ("c", 3, (6, 8)))
        for dose in doses
    ]
    design = Design(("rest", "task"), "rest", from_events=True, by="dose")
    _, change = contrasts(*videos, design=design).slopes
    assert (change.test, change.video.result.estimate.value) == ("within subjects", 2)


def test_p_values_are_written_in_apa_style():
    assert list(map(p_numerals, (0.0004, 0.011, 0.9996, 1))) == ["<.001", ".011", ">.999", ">.999"]
