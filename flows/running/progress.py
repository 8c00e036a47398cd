"""How many items of each step a run has finished."""

from collections import Counter


class Progress:
    """Counts items without displaying them. The command line overrides `show`."""

    def __init__(self) -> None:
        self.total: Counter[str] = Counter()
        self.done: Counter[str] = Counter()

    def expect(self, step: str, count: int) -> None:
        """Add to a step's total, which grows as recordings split or damage is found."""
        self.total[step] += count
        if count:
            self.show(step)

    def advance(self, step: str) -> None:
        self.done[step] += 1
        if self.total[step]:
            self.show(step)

    def has_ended(self, step: str) -> bool:
        return step in self.total and self.done[step] >= self.total[step]

    def show(self, step: str) -> None:
        """Called whenever the step's counts have changed."""
