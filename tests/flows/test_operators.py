"""What a run tells the people who operate it, and the work that it does not repeat."""

import shutil
import socket

from flows.running import progress
from tests.support.studies import notes, rows
from transforms.inputs.discovery.search import discover
from transforms.stages.dispatch import perform
from transforms.stages.work import ExtractItem


def test_the_work_table_has_each_items_host_time_and_memory(undisturbed):
    items = rows(
        undisturbed.study, "SELECT recording, method, stage FROM work WHERE recording > ''"
    )
    stages = [(None, "extract"), ("pos", "estimate"), ("pos", "score")]
    assert sorted(items, key=str) == sorted(((r, *s) for r in "abc" for s in stages), key=str)
    plausible = "cpu_s > 0 AND wall_s < 200 AND peak_memory_mb BETWEEN 20 AND 1000"
    assert rows(
        undisturbed.study, f"SELECT DISTINCT host, status, attempts, {plausible} FROM work"
    ) == [(socket.gethostname(), "done", 1, True)]


def test_a_run_in_which_nothing_finishes_keeps_saying_so(monkeypatch, caplog):
    now_s = 0.0
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: now_s}))
    counts = progress.Progress()
    counts.expect("extract", 10)
    for minute in range(26):
        now_s = 60.0 * minute
        if minute == 5:
            counts.advance("extract")
        counts.warn_if_stalled()
    assert notes(caplog) == [
        f"Nothing has finished for {minutes} minutes (extract 1/10). Still waiting."
        for minutes in (10, 20)
    ]


def test_a_repeated_batch_does_not_decode_its_finished_videos(undisturbed, tmp_path):
    study = shutil.copytree(undisturbed.study, tmp_path / "study")
    stored = next(study.glob("traces/*.zarr"))
    (tmp_path / "video.mp4").write_text("Decoding this would fail.")
    (recording,) = discover(str(tmp_path / "video.mp4"))
    item = ExtractItem("key", str(study), recording.sources, "", {"grid": stored.stem})

    assert perform(item).failure is None
    shutil.rmtree(stored)
    assert perform(item).failure is not None
