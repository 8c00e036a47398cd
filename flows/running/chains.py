"""A recording's stale work as a chain: each item may start once those that it reads have ended.

A long recording answers an item with a split. Its parts and their join then take its place.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from schemas.store import Failure
from transforms.stages.work import EstimateItem, ExtractItem, Item, Join, Outcome, Split

SKIPPED = Failure(reason="What it reads could not be made.", kind="skipped")


class Chain:
    def __init__(self, items: Iterable[Item]) -> None:
        self.waiting = list(items)
        self._running: dict[str, Item] = {}
        self._unmade = {key for item in self.waiting for key in item.makes}
        self._failed: dict[str, Failure] = {}

    def take_ready(self, is_wanted: Callable[[Item], bool] = bool) -> list[Item]:
        """The items that can start. The outcome of each must then be given to `settle`."""
        ready = self._take(lambda item: is_wanted(item) and self._unmade.isdisjoint(item.needs))
        self._running |= {item.key: item for item in ready}
        return ready

    def settle(self, outcome: Outcome) -> list[Outcome]:
        """This outcome, and those of the items that cannot run because of it."""
        item = self._running.pop(outcome.key)
        if outcome.split is None:
            return list(self._end(item, outcome))
        assert isinstance(item, ExtractItem | EstimateItem)
        join = Join(item.key, item, outcome.split)
        self._unmade.update(join.needs)
        self.waiting += [*join.parts(), join]
        # The plan is large, and of use only to the parts.
        return [Outcome(key=item.key, split=Split(parts=outcome.split.parts))]

    def run(
        self, perform: Callable[[Item], Outcome], is_wanted: Callable[[Item], bool] = bool
    ) -> Iterator[Outcome]:
        """Do the wanted items one after another, as far as they go."""
        while ready := self.take_ready(is_wanted):
            for item in ready:
                yield from self.settle(perform(item))

    def _end(self, item: Item, outcome: Outcome) -> Iterator[Outcome]:
        yield outcome
        self._unmade.difference_update(item.makes)
        if outcome.failure:
            self._failed |= dict.fromkeys(item.makes, outcome.failure)
        for doomed in self._take(self._is_doomed) if self._failed else ():
            # A join fails as its first failed part did, in whatever order they ended.
            first = next(self._failed[key] for key in doomed.needs if key in self._failed)
            failure = first if isinstance(doomed, Join) else SKIPPED
            yield from self._end(doomed, Outcome(key=doomed.key, failure=failure))

    def _is_doomed(self, item: Item) -> bool:
        return self._unmade.isdisjoint(item.needs) and any(k in self._failed for k in item.needs)

    def _take(self, is_chosen: Callable[[Item], bool]) -> list[Item]:
        taken: list[Item] = []
        left: list[Item] = []
        for item in self.waiting:
            (taken if is_chosen(item) else left).append(item)
        self.waiting = left
        return taken


# Runs chains to their ends, and yields each outcome once.
Engine = Callable[[Sequence[Chain]], Iterator[Outcome]]
