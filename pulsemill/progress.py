"""A run's progress on standard error: bars on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from flows.running.progress import Progress

_LOG_INTERVAL_S = 30


@contextmanager
def shown_progress(is_shown: bool) -> Iterator[Progress]:
    """A `Progress` that suits standard error, or a silent one."""
    if not is_shown:
        yield Progress()
    elif not sys.stderr.isatty():
        yield _Lines()
    else:
        bars = _Bars()
        try:
            yield bars
        finally:
            bars.stop()


class _Bars(Progress):
    def __init__(self) -> None:
        super().__init__()
        from rich import progress
        from rich.console import Console

        self._bars = progress.Progress(
            progress.TextColumn("{task.description:<15}"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=Console(stderr=True),
            refresh_per_second=4,
            speed_estimate_period=600,
            redirect_stdout=False,
        )
        self._tasks: dict[str, progress.TaskID] = {}

    def show(self, step: str) -> None:
        """Display the step's count of finished items."""
        if step not in self._tasks:
            self._bars.start()
            self._tasks[step] = self._bars.add_task(step)
        self._bars.update(self._tasks[step], total=self.total[step], completed=self.done[step])

    def stop(self) -> None:
        if self._bars.task_ids:
            self._bars.stop()


class _Lines(Progress):
    def __init__(self) -> None:
        super().__init__()
        self._began_s: dict[str, float] = {}
        self._logged_s: dict[str, float] = {}

    def show(self, step: str) -> None:
        """Display the step's count of finished items."""
        done, total, now_s = self.done[step], self.total[step], time.monotonic()
        elapsed_s = now_s - self._began_s.setdefault(step, now_s)
        if done == total:
            timing = f" in {elapsed_s:.1f} s"
        elif step not in self._logged_s:
            timing = ""
        elif done and now_s - self._logged_s[step] >= _LOG_INTERVAL_S:
            remaining_s = max(0, elapsed_s * (total - done) / done)
            timing = f" with {timedelta(seconds=round(remaining_s))} remaining"
        else:
            return
        self._logged_s[step] = now_s
        print(f"{step}: {done}/{total}{timing}", file=sys.stderr, flush=True)
