import numpy as np
import pytest

import pulsemill
from tests.support.simulated import small_video
from tests.support.studies import Cohort, all_tables, rows, run
from transforms.storage.store.artifacts import stored_keys


def test_blocks_give_one_result_for_any_worker_count_and_engine(tmp_path):
    cohort = Cohort(tmp_path / "input")
    cohort.add("long", 77, duration_s=500)
    run(cohort.folder, tmp_path / "one", methods="fused,pos", workers=1)
    run(cohort.folder, tmp_path / "three", methods="fused,pos", workers=3, engine="beam")

    assert all_tables(tmp_path / "one") == all_tables(tmp_path / "three")
    worst = "SELECT count(*), max(abs(hr_bpm - 77)) FROM rates GROUP BY method"
    assert rows(tmp_path / "one", worst) == [(491, pytest.approx(0, abs=0.5))] * 2
    assert not stored_keys(str(tmp_path / "one"), "blocks")
    pulse = pulsemill.open_results(tmp_path / "one").waveform("long", "pos")["pulse_au"].to_numpy()
    strength = np.lib.stride_tricks.sliding_window_view(pulse[100:-100], 78).std(axis=1)
    assert strength.min() > 0.8 * strength.max()


def test_a_video_in_segments_matches_its_estimate_in_one_process(tmp_path, capsys):
    video = small_video(tmp_path / "input", duration_s=260, fps=10, width_px=128, height_px=96)
    run(tmp_path / "input", tmp_path / "study", methods="fused", workers=2, progress=True)

    steps = capsys.readouterr().err
    assert "extract parts" in steps
    assert "estimate parts" in steps
    results = pulsemill.open_results(tmp_path / "study")
    assert results.traces("sim01").time.values == pytest.approx(np.arange(2600) / 10)
    assert rows(tmp_path / "study", "SELECT mae_bpm < 1, coverage FROM metrics") == [(True, 1)]
    alone = pulsemill.estimate(video)["hr_bpm"].to_numpy()
    assert results.to_arrow("rates")["hr_bpm"].to_numpy() == pytest.approx(alone, abs=1e-3)
    assert not stored_keys(str(tmp_path / "study"), "segments")
