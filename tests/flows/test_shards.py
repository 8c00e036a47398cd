"""`run --shard I/N`, as the jobs of an array run it."""

import os
from collections import Counter

import pytest

import pulsemill
from flows.running.background import in_background
from schemas.execution import Shard
from tests.support.studies import (
    all_tables,
    command_json,
    computed,
    free_port,
    rows,
    run,
    wait_until,
)


def test_shards_run_side_by_side_and_leave_only_the_tables(undisturbed, faults, tmp_path):
    source, study = undisturbed.input, f"faulty://{tmp_path}/study"
    no_server = {**os.environ, "PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}

    def start(shard):
        words = ("run", source, "--out", study, "--methods=pos", "--workers=1", "--json")
        return in_background(lambda: command_json(*words, "--shard", shard, env=no_server))

    faults.arm("stall", "write .*/traces/", times=2)
    # The second of these three shares is empty.
    running = [start("1/3"), start("3/3")]
    try:
        wait_until(lambda: not faults.left() or any(each.done() for each in running))
        with pytest.raises(pulsemill.UsageError, match="in use by another run"):
            run(source, study)
    finally:
        faults.let_go()
    summaries = [each.result() for each in running]

    assert sorted(summary["stages"]["score"]["computed"] for summary in summaries) == [1, 2]
    assert not (tmp_path / "study" / "tables").exists()
    assert computed(run(source, study, shard="1/3")) == (0, 0, 0)
    assert computed(run(source, study)) == (0, 0, 0)
    assert all_tables(study) == undisturbed.tables
    assert rows(study, "SELECT count(DISTINCT run), count(recording) FROM work") == [(3, 9)]


def test_a_share_may_be_empty(undisturbed, tmp_path):
    assert run(undisturbed.input, tmp_path, shard="1/1000").recordings.total == 0


def test_each_name_is_in_one_share_and_the_shares_are_even():
    shards = [Shard(number=number, count=8) for number in range(1, 9)]
    names = [f"site/sub-{number:04}.mp4" for number in range(4000)]
    holders = [[shard.number for shard in shards if shard.holds(name)] for name in names]
    assert {len(each) for each in holders} == {1}
    assert all(430 < size < 570 for size in Counter(each[0] for each in holders).values())
    # SHA-256 of "abc" ends in 0xad, which leaves 5 when divided by 8. Releases must agree on this.
    assert shards[5].holds("abc")


@pytest.mark.parametrize("shard", ["0/4", "5/4", "3", "/4", "1/2/3", 2])
def test_a_malformed_shard_is_refused(undisturbed, tmp_path, shard):
    with pytest.raises(pulsemill.UsageError, match="is not I/N with I from 1 to N"):
        run(undisturbed.input, tmp_path, shard=shard)


def test_a_shard_starts_no_cluster(undisturbed, tmp_path):
    with pytest.raises(pulsemill.UsageError, match=r"remove the scheduler or \[slurm\]"):
        run(undisturbed.input, tmp_path, shard="1/2", slurm={"jobs": 20})
