"""The arrays behind the papers' pictures."""

import numpy as np
import pytest

from rppg.dsp.resampling import resample
from rppg.dsp.windows import Windows
from rppg.method import Block
from rppg.methods import get_method
from rppg.methods.illustrations import (
    component_images,
    least_and_most_motion,
    region_selection,
    vectors_and_areas,
)
from schemas.analysis import Analysis, Band
from tests.support.simulated import known_traces


def block_of(traces):
    clip = resample(traces, 30, range(len(traces.time_s)))
    return Block(clip, Windows.over(len(clip) / 30, Analysis()), Band())


def test_the_pulses_vector_has_one_sign_and_a_turns_has_both():
    traces, _ = known_traces(modality="mono", rows=10, columns=8)
    side = np.sign(traces.geometry[:, 0] - 0.5)
    traces.values[..., 0] += 5 * np.outer(np.sin(2 * np.pi * 1.8 * traces.time_s), side)
    found = vectors_and_areas(block_of(traces), get_method("ir-svd").options, 3)
    turn, pulse = found.strongest[0], found.chosen[0]
    assert abs(np.sign(turn.spatial) @ side) == len(side)
    assert not turn.is_chosen
    assert pulse.rank == 2
    assert (pulse.spatial > 0).all()
    assert [area.area for area in found.areas][:2] == ["face", "forehead"]


def test_a_shadow_goes_to_shading_and_a_vein_to_haemoglobin():
    absorbance = np.full((1, 4, 2), 0.5)
    absorbance[0, 1] += 0.3
    absorbance[0, 2] += 0.1 * np.array([0.5, np.sqrt(0.75)])
    absorbance[0, 3, 0] = 0
    found = component_images(255 * np.exp(-absorbance), 60)
    assert found.haemoglobin[0] == pytest.approx([0, 0, 0.1, np.nan], nan_ok=True)
    assert found.shading[0] == pytest.approx([0.5, 0.8, 0.5, np.nan], nan_ok=True)


def test_rejected_and_hidden_regions_are_told_apart():
    traces, _ = known_traces(modality="mono")
    traces.values[30:60, 3] += 30 * np.random.default_rng(0).normal(size=(30, 1))
    traces.values[600:, 5] = np.nan
    found = region_selection(block_of(traces), get_method("sparseppg").published_options)
    assert np.flatnonzero(~found.kept[0]).tolist() == [3]
    assert np.flatnonzero(~found.kept[-1]).tolist() == [5]
    assert np.flatnonzero(~found.in_view.all(axis=0)).tolist() == [5]


def test_the_blocks_with_least_and_most_motion_are_shown():
    traces, _ = known_traces(duration_s=40)
    traces.motion[:, 0] = np.sin(5 * traces.time_s) * np.repeat([0.02, 0.1, 0, 0.02], 300)
    assert least_and_most_motion(block_of(traces).clip) == [(20, 30), (10, 20)]
