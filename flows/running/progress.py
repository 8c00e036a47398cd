"""How many items of each step a run has finished."""

import logging
import time
from collections import Counter

STALL_WARNING_S = 600.0


class Progress:
    """Counts items without displaying them. The command line overrides `show`."""

    def __init__(self) -> None:
        self.total: Counter[str] = Counter()
        self.done: Counter[str] = Counter()
        self._advanced_s = self._warned_s = time.monotonic()

    def expect(self, step: str, count: int) -> None:
        """Add to a step's total, which grows as recordings split or damage is found."""
        self.total[step] += count
        if count:
            self.show(step)

    def advance(self, step: str) -> None:
        """Count one finished item of a step."""
        self.done[step] += 1
        self._advanced_s = time.monotonic()
        if self.total[step]:
            self.show(step)

    def warn_if_stalled(self) -> None:
        """Say so, again and again, while no item finishes."""
        now_s = time.monotonic()
        if now_s - max(self._advanced_s, self._warned_s) < STALL_WARNING_S:
            return
        self._warned_s = now_s
        unfinished = (
            f"{step} {self.done[step]}/{total}"
            for step, total in list(self.total.items())
            if self.done[step] < total
        )
        logging.getLogger("pulsemill").warning(
            "Nothing has finished for %.0f minutes (%s). Still waiting.",
            (now_s - self._advanced_s) / 60,
            ", ".join(unfinished) or "planning",
        )

    def has_ended(self, step: str) -> bool:
        return step in self.total and self.done[step] >= self.total[step]

    def show(self, step: str) -> None:
        """Called whenever the step's counts have changed."""
