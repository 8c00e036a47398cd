"""One run of a study: give the planner's out-of-date work to an engine, until none is left."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain

from flows.planning import table_shards
from flows.planning.digests import InputDigests
from flows.planning.failure_reasons import without_paths
from flows.planning.plan import Inventory, Plan, Unit
from flows.planning.steps import chained_steps
from flows.running.chains import Chain, Engine
from flows.running.progress import Progress
from flows.running.work_log import WorkLog
from schemas.errors import DamagedArtifactError, RunError
from schemas.recording import Recording
from schemas.settings import StudySettings
from schemas.store import PERMANENT, Failure, MethodRun, Snapshot, Stage
from schemas.summary import PlannedWork, RecordingCounts, RunSummary, StageCounts
from transforms.stages.work import CohortItem, Item, Outcome
from transforms.storage.store.artifacts import remember_failure
from transforms.storage.store.lock import StudyLock

CHAINED_STAGES: tuple[Stage, ...] = ("extract", "estimate", "score")
PLANNED_STAGES: tuple[Stage, ...] = (*CHAINED_STAGES, "aggregate")
# Each repair can reveal damage one stage earlier: in a score, its estimate, and then its traces.
_MAX_REPAIR_ROUNDS = 5


class StudyRun:
    """The state of one run. Call `discover`, `compute` and `aggregate`, in this order."""

    def __init__(
        self,
        settings: StudySettings,
        recordings: Sequence[Recording],
        methods: Sequence[MethodRun],
        snapshot: Snapshot | None,
        progress: Progress,
        lock: StudyLock,
        root: str,
    ) -> None:
        self.settings = settings
        self.study = settings.out
        self.methods = methods
        # A shard leaves the tables to a later run of the whole study.
        self.stages = CHAINED_STAGES if settings.shard else PLANNED_STAGES
        self.snapshot = snapshot
        self.lock = lock
        self.inventory = Inventory.of(self.study, snapshot)
        self.computed: set[str] = set()
        self._recordings = recordings
        self.progress = progress
        self.work_log = WorkLog(self.study)
        self._repair_rounds = 0
        self.root = root
        self.digests = InputDigests(self.study, recordings, self.root)

    @cached_property
    def plan(self) -> Plan:
        """The plan needs every input's digest, so use it only after `discover`."""
        return Plan(self.study, self._recordings, self.methods, self.digests, self.inventory)

    def units(self, stage: Stage) -> Iterator[Unit]:
        """All the stage's units, whether up to date, stale or failed.

        Where scoring with a reference or events failed, the unit is the scoring without that file.
        """
        plan = self.plan
        if stage == "aggregate":
            return chain(table_shards.shards(plan), table_shards.cohort(plan, self.root))
        listings = {
            "extract": plan.extractions,
            "estimate": plan.estimations,
            "score": plan.scorings_for_tables,
        }
        return listings[stage]()

    def has_work(self) -> bool:
        """Whether any input must be hashed, or anything that this run makes is stale."""
        return bool(self.digests.unknown()) or any(
            unit.item for stage in self.stages for unit in self.units(stage)
        )

    def may_decode_video(self) -> bool:
        """Whether any video is stale, or may turn out to be once the inputs are hashed."""
        recordings = self._recordings
        if not self.digests.unknown():
            recordings = [it.entry.recording for it in _stale(self.units("extract")) if it.entry]
        return any(recording.sources[0].reader != "traces" for recording in recordings)

    def discover(self, engine: Engine) -> None:
        """Hash the input files whose digests are not known, and count the people where needed."""
        if unknown := self.digests.unknown():
            self.digests.record(self._run_chains([[item] for item in unknown], {}, engine))
        if counts := self.plan.people_to_count():
            try:
                self._run_units(counts, engine)
            finally:
                self.digests.cache.save()
            del self.plan  # Each person is now a recording.
        self.plan.save_new_entries()

    def compute(self, engine: Engine) -> None:
        """Extract, estimate and score whatever is stale.

        A failure can call for another round, such as scoring without an unreadable reference.
        """
        while stale := self._pending_units():
            self._run_units(stale, engine)

    def aggregate(self, engine: Engine) -> None:
        """Build the stale table shards, and then the tables that span all shards."""
        plan = self.plan
        while stale := _stale(table_shards.shards(plan)) or _stale(
            table_shards.cohort(plan, self.root)
        ):
            if not self._run_units(stale, engine):
                self.compute(engine)

    def assume_success(self, stages: Iterable[Stage]) -> Iterator[Unit]:
        """Yield each stale unit and mark it as done, which reveals the units that depend on it."""
        for stage in stages:
            for unit in _stale(self.units(stage)):
                self._record_done(unit, Outcome(key=""))
                yield unit

    def _pending_units(self) -> list[Unit]:
        """The units to extract, estimate and score, including those whose inputs are not made."""
        artifacts, computed = set(self.inventory.artifacts), set(self.computed)
        stale = list(self.assume_success(CHAINED_STAGES))
        self.inventory.artifacts, self.computed = artifacts, computed
        return stale

    def _run_units(self, stale: list[Unit], engine: Engine) -> bool:
        """Run the units and record their outcomes. False if a damaged artifact was found."""
        steps = chained_steps(stale, self.inventory.failures)
        units = {step.item.key: step for step in chain.from_iterable(steps) if step.item}
        chains: list[list[Item]] = [[step.item for step in each if step.item] for each in steps]
        damage = None
        for outcome in self._run_chains(chains, units, engine):
            if (failure := outcome.failure) is None:
                self._record_done(units[outcome.key], outcome)
            elif failure.kind == "damaged":
                damage = failure.reason
            elif failure.kind != "skipped":
                self._record_failure(units[outcome.key], outcome.key, failure)
        if damage:
            self._reload_inventory(damage)
        return not damage

    def _run_chains(
        self, chains: list[list[Item]], units: Mapping[str, Unit], engine: Engine
    ) -> Iterator[Outcome]:
        """Yield each item's final outcome. Splits and parts are only logged and counted."""
        items = {item.key: item for item in chain.from_iterable(chains)}
        counts = Counter(map(_progress_step, items.values()))
        for step in CHAINED_STAGES if counts.keys() & CHAINED_STAGES else counts:
            self.progress.expect(step, counts[step])
        for outcome in engine(list(map(Chain, chains))):
            self.lock.confirm_by_last_heartbeat()
            key, part = outcome.key, None
            if key not in items:
                # A part's key is that of its whole item, followed by its index.
                key, _, index = key.rpartition("-")
                part = int(index)
            self.work_log.add(outcome, items[key].stage, units.get(key), part)
            step = _progress_step(items[key])
            if outcome.split:
                self.progress.expect(f"{step} parts", outcome.split.parts)
            elif part is None:
                yield outcome
                self.progress.advance(step)
            else:
                self.progress.advance(f"{step} parts")

    def _reload_inventory(self, damage: str) -> None:
        """List the study again. A damaged artifact is no longer listed, and so becomes stale."""
        self._repair_rounds += 1
        if self._repair_rounds > _MAX_REPAIR_ROUNDS:
            raise DamagedArtifactError(damage)
        found = Inventory.of(self.study, self.snapshot)
        self.inventory.artifacts, self.inventory.published = found.artifacts, found.published
        self.inventory.staged = {}

    def _record_done(self, unit: Unit, outcome: Outcome) -> None:
        """Add what a finished unit made to the inventory, so that the plan sees it as done."""
        self.computed.update(unit.makes)
        if outcome.people is not None:
            self.digests.cache.add_count(outcome.key, outcome.people)
        elif unit.entry is None:
            self.inventory.staged[unit.makes[0]] = outcome.tables
        else:
            self.inventory.artifacts.update(unit.makes)

    def _record_failure(self, unit: Unit, key: str, failure: Failure) -> None:
        """Note a recording's failure, and store it if it is permanent. Tables must not fail."""
        if unit.entry is None:
            raise RunError(
                f"The tables of {self.study}: {failure.reason}\n{failure.traceback}".strip()
            )
        reason = without_paths(failure.reason, unit.entry.recording)
        self.inventory.failures[key] = failure = failure.model_copy(update={"reason": reason})
        if failure.kind == PERMANENT:
            remember_failure(self.study, key, failure)


def _progress_step(item: Item) -> str:
    return "summarise" if isinstance(item, CohortItem) else item.stage


def _stale(units: Iterable[Unit]) -> list[Unit]:
    return [unit for unit in units if unit.item]


def summarise(run: StudyRun, planned: Iterable[PlannedWork] = ()) -> RunSummary:
    """The run's counts and failures."""
    failures = table_shards.failures(run.plan, run.root)
    total, failed = len(run.plan.entries), len({row.recording for row in failures})
    return RunSummary(
        study=run.study,
        recordings=RecordingCounts(total=total, ok=total - failed, failed=failed),
        stages={stage: _counts(run, stage) for stage in run.stages},
        failures=tuple(failures),
        planned=tuple(planned),
    )


def _counts(run: StudyRun, stage: Stage) -> StageCounts:
    """How many of a stage's units this run computed, reused and failed."""
    # A score that was made without its failed reference counts as failed.
    units = list(run.plan.scorings() if stage == "score" else run.units(stage))
    failed = sum(unit.failure is not None for unit in units)
    new = [unit for unit in units if not (unit.failure or run.computed.isdisjoint(unit.makes))]
    # Recordings that are time ranges of one video share its extraction.
    videos = {unit.entry.recording.sources for unit in new if unit.entry}
    computed = len(videos if stage == "extract" else new)
    return StageCounts(computed=computed, reused=len(units) - computed - failed, failed=failed)
