"""What a run reports about itself."""

from datetime import datetime

from pydantic import Field

from schemas.model import Model
from schemas.store import Stage


class RecordingCounts(Model):
    total: int
    ok: int
    failed: int


class StageCounts(Model):
    computed: int = 0
    reused: int = 0
    failed: int = 0


class FailedRecording(Model):
    recording: str
    stage: Stage
    reason: str


class RecordingWarning(Model):
    recording: str
    about: str
    warning: str


class PlannedWork(Model):
    stage: Stage
    recording: str | None
    method: str | None
    why: str


class Usage(Model):
    """Where a work item's last attempt ran, and what it cost."""

    host: str
    started_at: datetime
    wall_s: float
    cpu_s: float | None  # unknown if the process died
    peak_memory_mb: float | None
    attempts: int


class RunSummary(Model):
    """What `run_study` did or, in a dry run, would do.

    Attributes
    ----------
    study : str
        The study folder.
    recordings : RecordingCounts
        The numbers of recordings: `total`, `ok` and `failed`.
    stages : dict
        For each stage, how much was `computed`, `reused` and `failed`. `extract` counts
        recordings, `estimate` and `score` count recording-method pairs, and `aggregate` counts
        parts of the tables.
    failures : tuple
        The `recording`, `stage` and `reason` of each failure.
    planned : tuple
        In a dry run, the `stage`, `recording` and `method` of each piece of work, and `why`.
    warnings : tuple
        The `recording`, what it is `about`, and the text of each `warning`.
    without_reliable_window : dict
        For each method, the number of recordings that have windows, but no reliable one.

    Examples
    --------
    >>> summary = pulsemill.run_study("videos", "study", methods="fused,pos", dry_run=True)
    >>> summary.recordings.total, summary.stages["extract"].computed
    (3, 0)
    """

    study: str
    recordings: RecordingCounts
    stages: dict[Stage, StageCounts]
    failures: tuple[FailedRecording, ...]
    planned: tuple[PlannedWork, ...] = ()
    warnings: tuple[RecordingWarning, ...] = ()
    without_reliable_window: dict[str, int] = Field(default_factory=dict)
