"""A chain holds one recording's work items, and releases each once its inputs have been made.

For a long recording, an item's outcome may be a split. The parts and their join then replace it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from schemas.store import Failure
from transforms.stages.work import EstimateItem, ExtractItem, Item, Join, Outcome, Split

SKIPPED = Failure(reason="One of its inputs could not be made.", kind="skipped")


class Chain:
    """A dependency graph of items. Callers take the ready items, and record their outcomes."""

    def __init__(self, items: Iterable[Item]) -> None:
        self.waiting = list(items)
        self._running: dict[str, Item] = {}
        self._pending_keys = {key for item in self.waiting for key in item.makes}
        self._failed: dict[str, Failure] = {}

    def take_ready(self, is_wanted: Callable[[Item], bool] = bool) -> list[Item]:
        """The items that can start. The outcome of each must then be given to `record`."""
        ready = self._take(
            lambda item: is_wanted(item) and self._pending_keys.isdisjoint(item.needs)
        )
        self._running |= {item.key: item for item in ready}
        return ready

    def record(self, outcome: Outcome) -> list[Outcome]:
        """Mark a running item as ended. Returns its outcome, and those of the items it blocks."""
        item = self._running.pop(outcome.key)
        if outcome.split is None:
            return list(self._end(item, outcome))
        assert isinstance(item, ExtractItem | EstimateItem)
        join = Join(item.key, item, outcome.split)
        self._pending_keys.update(join.needs)
        self.waiting += [*join.parts(), join]
        # The split's plan is large and only the parts need it, so it is not passed on.
        return [outcome.model_copy(update={"split": Split(parts=outcome.split.parts)})]

    def run(
        self, perform: Callable[[Item], Outcome], is_wanted: Callable[[Item], bool] = bool
    ) -> Iterator[Outcome]:
        """Run the wanted items one after another, until none is ready."""
        while ready := self.take_ready(is_wanted):
            for item in ready:
                yield from self.record(perform(item))

    def _end(self, item: Item, outcome: Outcome) -> Iterator[Outcome]:
        """Yield the outcome and, if it is a failure, one for each item that depends on it."""
        yield outcome
        self._pending_keys.difference_update(item.makes)
        if outcome.failure:
            self._failed |= dict.fromkeys(item.makes, outcome.failure)
        for blocked in self._take(self._has_failed_input) if self._failed else ():
            # A join takes the failure of its lowest failed part, whichever ended first.
            first = next(self._failed[key] for key in blocked.needs if key in self._failed)
            failure = first if isinstance(blocked, Join) else SKIPPED
            yield from self._end(blocked, Outcome(key=blocked.key, failure=failure))

    def _has_failed_input(self, item: Item) -> bool:
        return self._pending_keys.isdisjoint(item.needs) and any(
            k in self._failed for k in item.needs
        )

    def _take(self, is_chosen: Callable[[Item], bool]) -> list[Item]:
        """Remove the chosen items from those that are waiting, and return them."""
        taken: list[Item] = []
        left: list[Item] = []
        for item in self.waiting:
            (taken if is_chosen(item) else left).append(item)
        self.waiting = left
        return taken


# Runs chains to their ends, and yields each outcome once.
Engine = Callable[[Sequence[Chain]], Iterator[Outcome]]
