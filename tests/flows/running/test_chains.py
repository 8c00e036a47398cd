from itertools import permutations

import pytest

from flows.running.chains import SKIPPED, Chain
from schemas.store import Failure
from transforms.stages.work import EstimateItem, ExtractItem, Join, Outcome, ScoreItem, Split


@pytest.fixture
def chain():
    """One extraction, two methods, and a score of the first."""
    estimates = [EstimateItem(key, "", "traces", None) for key in "ab"]
    score = ScoreItem("s", "", "traces", "a", None, None, "")
    return Chain([ExtractItem("x", "", (), "", {"grid": "traces"}), *estimates, score])


def ready(chain):
    return [item.key for item in chain.take_ready()]


def test_an_item_starts_once_its_inputs_are_made(chain):
    assert (ready(chain), ready(chain)) == (["x"], [])
    chain.record(Outcome(key="x"))
    assert ready(chain) == ["a", "b"]
    chain.record(Outcome(key="a"))
    assert ready(chain) == ["s"]


def test_a_failure_skips_only_its_dependants(chain):
    failure = Failure(reason="no")
    outcomes = chain.run(lambda item: Outcome(key=item.key, failure={"a": failure}.get(item.key)))
    assert {it.key: it.failure for it in outcomes} == {
        "x": None,
        "a": failure,
        "s": SKIPPED,
        "b": None,
    }


def test_a_join_waits_for_every_part(chain):
    chain.take_ready()
    chain.record(Outcome(key="x", split=Split(parts=2)))
    assert ready(chain) == ["x-0", "x-1"]
    chain.record(Outcome(key="x-1"))
    assert ready(chain) == []
    chain.record(Outcome(key="x-0"))
    (join,) = chain.take_ready()
    assert isinstance(join, Join)
    chain.record(Outcome(key="x"))
    assert ready(chain) == ["a", "b"]


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_join_fails_as_its_first_failed_part_in_any_order(chain, order):
    chain.take_ready()
    chain.record(Outcome(key="x", split=Split(parts=3)))
    chain.take_ready()
    failures = [None, Failure(reason="first"), Failure(reason="second")]
    outcomes = [
        outcome
        for index in order
        for outcome in chain.record(Outcome(key=f"x-{index}", failure=failures[index]))
    ]
    assert {it.key: it.failure for it in outcomes[3:]} == {
        "x": failures[1],
        **dict.fromkeys("abs", SKIPPED),
    }
    assert not chain.waiting
