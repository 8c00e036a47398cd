"""What a run has done, in counts and failures."""

from collections.abc import Iterable

from flows.planning import table_shards
from flows.running.study_run import PLANNED_STAGES, StudyRun
from schemas.store import Stage
from schemas.summary import PlannedWork, RecordingCounts, RunSummary, StageCounts


def summarise(run: StudyRun, planned: Iterable[PlannedWork] = ()) -> RunSummary:
    failures = table_shards.failures(run.plan, run.root)
    total, failed = len(run.plan.entries), len({row.recording for row in failures})
    return RunSummary(
        study=run.study,
        recordings=RecordingCounts(total=total, ok=total - failed, failed=failed),
        stages={stage: _counts(run, stage) for stage in PLANNED_STAGES},
        failures=tuple(failures),
        planned=tuple(planned),
    )


def _counts(run: StudyRun, stage: Stage) -> StageCounts:
    # A score that was made without its failed reference counts as failed.
    units = list(run.plan.scorings() if stage == "score" else run.units(stage))
    failed = sum(unit.failure is not None for unit in units)
    fresh = [unit for unit in units if not (unit.failure or run.computed.isdisjoint(unit.makes))]
    # Stretches of one video share its extraction.
    videos = {unit.entry.recording.sources for unit in fresh if unit.entry}
    computed = len(videos if stage == "extract" else fresh)
    return StageCounts(computed=computed, reused=len(units) - computed - failed, failed=failed)
