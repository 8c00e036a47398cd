"""Reporting a run's progress and summary to a Prefect server, and noticing a cancellation."""

import time
from collections.abc import Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any
from uuid import UUID

from flows.prefect_support.environment import has_external_server  # isort: skip

import httpx
from prefect import State, artifacts, get_client, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from flows.running.study_run import StudyRun, summarise
from schemas.errors import RunError
from schemas.settings import StudySettings
from schemas.summary import RunSummary

_POLL_S = 0.2
_REPORT_S = 3.0
_MAX_LISTED_FAILURES = 200


class CancelledError(RunError):
    def __init__(self) -> None:
        super().__init__("The run was cancelled in Prefect. Finished work is kept.")


def shown_settings(settings: StudySettings) -> dict[str, Any]:
    """The settings without the options for other programs, which may hold credentials."""
    hidden: Mapping[str, Any] = {"beam_options": True, "slurm": {"extra"}}
    return settings.model_dump(mode="json", exclude=hidden, exclude_none=True)


class Monitor:
    """Reports only to an external server, since the embedded one has no user interface."""

    def __init__(self, run: StudyRun) -> None:
        self._run = run
        self._summary: RunSummary | None = None
        self._bars: dict[str, Any] = {}
        self._reported: dict[str, str] = {}
        self._reported_s = -_REPORT_S

    def wait_for(self, work: Future[None], or_end_of: str = "") -> None:
        """Wait for `work` or the end of a stage. Raises the work's error, or CancelledError."""
        while not (wait([work], _POLL_S).done or self._run.progress.has_ended(or_end_of)):
            self._run.progress.warn_if_stalled()
            if time.monotonic() - self._reported_s > _REPORT_S:
                self._report()
        if work.done():
            work.result()
        self._report()

    def conclude(self) -> State[Any]:
        """The flow's final state: Completed, unless every recording failed."""
        self._summary = summary = summarise(self._run)
        counts = summary.recordings
        headline = f"{counts.total} recordings: {counts.ok} ok, {counts.failed} failed."
        if has_external_server():
            _attach_summary(summary, headline)
        return Completed(message=headline) if counts.ok else Failed(message=headline)

    def summary_after(self, ended: State[Any]) -> RunSummary:
        """The summary of a flow that has ended. Raises the error that stopped it, if any."""
        if self._summary is not None:
            return self._summary
        if not ended.is_cancelled():
            ended.result()
        raise CancelledError

    def _report(self) -> None:
        """Send progress to the user's Prefect server. Raises if the run was cancelled there."""
        self._reported_s = time.monotonic()
        if not has_external_server():
            return
        # Errors are ignored, so that the work continues while the server restarts.
        with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
            state = client.read_flow_run(UUID(flow_run.id)).state
            if state and (state.is_cancelling() or state.is_cancelled()):
                raise CancelledError
            progress = self._run.progress
            for step, total in list(progress.total.items()):
                if total:
                    self._show(step, min(progress.done[step], total), total)

    def _show(self, step: str, done: int, total: int) -> None:
        """Log a step's progress and update its bar, if it has changed."""
        if self._reported.get(step) == (line := f"{step}: {done}/{total}"):
            return
        self._reported[step] = line
        get_run_logger().info(line)
        if step in self._bars:
            artifacts.update_progress_artifact(self._bars[step], 100 * done / total, line)
        else:
            self._bars[step] = artifacts.create_progress_artifact(100 * done / total, None, line)


def _attach_summary(summary: RunSummary, headline: str) -> None:
    """Show the run's counts and first failures as artifacts in Prefect's dashboard."""
    lines = [
        f"{headline}\n",
        "| Stage | Computed | Reused | Failed |\n| --- | --- | --- | --- |",
        *(f"| {s} | {n.computed} | {n.reused} | {n.failed} |" for s, n in summary.stages.items()),
    ]
    artifacts.create_markdown_artifact("\n".join(lines), key="pulsemill-summary")
    if failures := summary.failures[:_MAX_LISTED_FAILURES]:
        # A table, in which users' names cannot be taken for Markdown.
        rows = [failure.model_dump() for failure in failures]
        artifacts.create_table_artifact(rows, key="pulsemill-failures")
    for failure in failures:
        get_run_logger().warning("%s (%s): %s", failure.recording, failure.stage, failure.reason)
    get_run_logger().info(headline)
