"""What a worker does with a work item: check its own access, and run the item in a child."""

import socket
import time
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple, Self

from flows.engines.processes import (
    CannotStartError,
    MemoryLimitError,
    Preload,
    ProcessLostError,
    borrowed_process,
)
from flows.running.background import in_background
from flows.running.study_run import StudyRun
from rppg.methods import get_method
from schemas.errors import RunError, UsageError
from schemas.store import PERMANENT, SCRATCH_FOLDER, TRANSIENT, Failure
from schemas.summary import Usage
from schemas.version import PACKAGE_VERSION
from transforms.stages.work import Item, Outcome
from transforms.storage import files
from transforms.storage.errors import as_run_error

MAX_ATTEMPTS = 3
_SAMPLED_INPUTS = 8
_ACCESS_TIMEOUT_S = 300
_MAX_QUOTED_CHARACTERS = 200


class UnfitWorkerError(UsageError):
    """A worker lacks the software or the access that the run needs."""

    @classmethod
    def here(cls, problem: str) -> Self:
        return cls(f"The worker on {socket.gethostname()} {problem}")


@dataclass(frozen=True)
class RunContext:
    """What a worker needs to know about the run. It is sent with every task."""

    run_id: str
    study: str
    timeout_s: float
    package_version: str
    method_versions: tuple[tuple[str, int], ...]
    sampled_inputs: tuple[str, ...]
    decodes_video: bool = False
    is_on_cluster: bool = False  # whether the workers may be on other machines

    @classmethod
    def for_run(cls, run: StudyRun) -> Self:
        """The context that a run sends to its workers, with some inputs for them to check."""
        settings, inputs = run.settings, sorted(run.digests.readable())
        context = cls(
            run_id=uuid.uuid4().hex,
            study=run.study,
            timeout_s=settings.timeout_s,
            package_version=PACKAGE_VERSION,
            method_versions=tuple(
                (method.name, method.version) for method in run.methods if not method.model
            ),
            sampled_inputs=tuple(inputs[:: len(inputs) // _SAMPLED_INPUTS + 1]),
            decodes_video=run.may_decode_video(),
            is_on_cluster=bool(settings.scheduler or settings.slurm or settings.beam_options),
        )
        files.write_bytes(context._token, b"")
        return context

    @property
    def preload(self) -> Preload:
        return Preload(tuple(name for name, _ in self.method_versions), self.decodes_video)

    @property
    def scratch(self) -> str:
        return files.join(self.study, SCRATCH_FOLDER, self.run_id)

    @property
    def _token(self) -> str:
        """A file of this run, which tells the study folder from another of the same name."""
        return files.join(self.scratch, "token")

    def problem_here(self) -> str | None:
        """Why this machine cannot work on the run, with the remedy. None if it can."""
        if self.package_version != PACKAGE_VERSION:
            return version_mismatch(PACKAGE_VERSION, self.package_version)
        for name, version in self.method_versions:
            if _installed_version(name) != version:
                return f"lacks version {version} of the method '{name}'. Install it there."
        try:
            # On a thread, since a call to a lost network disk may never return.
            return in_background(self._access_problem).result(_ACCESS_TIMEOUT_S)
        except TimeoutError:
            return f"got no answer from the storage within {_ACCESS_TIMEOUT_S} s. Check its mounts."

    def _access_problem(self) -> str | None:
        """Why this machine cannot reach the data, with the remedy. None if it can."""
        remedy = "Mount it at the same path there, or use a URL that the worker can read."
        try:
            if not files.exists(self._token):
                return f"cannot see the study folder {self.study}. {remedy}"
            # One input may have been removed since the run began; that fails only its recording.
            unseen = [location for location in self.sampled_inputs if not files.exists(location)]
        except Exception as error:
            return f"cannot reach the data. {as_run_error(error)}"
        if unseen and 2 * len(unseen) >= len(self.sampled_inputs):
            return f"cannot see the input {unseen[0]}. {remedy}"
        return None


def version_mismatch(found: str | None, needed: str) -> str:
    """The end of a sentence about a machine that has the wrong Pulsemill version, or none."""
    has = f"has Pulsemill {found}" if found else "lacks Pulsemill"
    return f"{has}, and this run needs {needed}. Install that version there."


def _installed_version(method: str) -> int | None:
    """The version of a method on this machine. None if it is not installed."""
    try:
        return get_method(method).version
    except UsageError:
        return None


class Attempt(NamedTuple):
    outcome: Outcome
    lost_its_process: bool
    # Why a cluster's worker no longer passes its check, which is repeated after a failure.
    worker_problem: str | None = None

    @property
    def may_succeed_elsewhere(self) -> bool:
        """Whether the item failed in a way that could be the worker's fault."""
        failure = self.outcome.failure
        return self.lost_its_process or (failure is not None and failure.kind == TRANSIENT)


def attempt(item: Item, context: RunContext, number: int = 1) -> Attempt:
    """Run the item once in a child process. `number` counts the item's attempts from 1.

    Raises UnfitWorkerError if this machine cannot work on the run.
    """
    _check_worker(context)
    started_at, began_s = datetime.now(UTC), time.monotonic()
    cpu_s: float | None
    peak_memory_mb: float | None
    try:
        with borrowed_process(context.run_id, context.preload, item) as process:
            # The wait for the fork server's imports is not part of the item's time.
            started_at, began_s = datetime.now(UTC), time.monotonic()
            outcome, cpu_s, peak_memory_mb = process.perform(item, context.timeout_s)
    except ProcessLostError as loss:
        outcome = Outcome(key=item.key, failure=_failure_after(loss, number))
        cpu_s, peak_memory_mb = None, loss.peak_memory_mb
    except CannotStartError as error:
        raise UnfitWorkerError.here(str(error)) from None
    except RunError as error:
        if context.is_on_cluster:
            raise RunError(f"On {socket.gethostname()}: {error}") from None
        raise
    usage = Usage(
        host=socket.gethostname(),
        started_at=started_at,
        wall_s=time.monotonic() - began_s,
        cpu_s=cpu_s,
        peak_memory_mb=peak_memory_mb,
        attempts=number,
    )
    attempted = Attempt(outcome.model_copy(update={"usage": usage}), lost_its_process=cpu_s is None)
    if context.is_on_cluster and attempted.may_succeed_elsewhere:
        return attempted._replace(worker_problem=context.problem_here())
    return attempted


def attempt_in_place(item: Item, context: RunContext) -> Outcome:
    """The item's outcome on this worker, with a new process after each crash or timeout.

    For engines that cannot choose a worker. One that has lost its access raises UnfitWorkerError,
    so that the engine repeats the work elsewhere or stops, instead of failing every recording.
    """
    for number in range(1, MAX_ATTEMPTS + 1):
        attempted = attempt(item, context, number)
        if attempted.worker_problem:
            raise UnfitWorkerError.here(attempted.worker_problem)
        if not attempted.lost_its_process:
            break
    if context.is_on_cluster and attempted.may_succeed_elsewhere:
        return with_hosts(attempted.outcome, [socket.gethostname()])
    return attempted.outcome


def with_hosts(outcome: Outcome, hosts: list[str]) -> Outcome:
    """A failed outcome whose reason ends by naming the hosts that tried the item."""
    assert outcome.failure is not None
    reason = f"{outcome.failure.reason} (Tried on {', '.join(dict.fromkeys(hosts))}.)"
    failure = outcome.failure.model_copy(update={"reason": reason})
    return outcome.model_copy(update={"failure": failure})


@lru_cache(maxsize=8)
def _check_worker(context: RunContext) -> None:
    """Checked once per run on each worker, so that a missing mount is not taken for a bad file."""
    if problem := context.problem_here():
        raise UnfitWorkerError.here(problem)


def _failure_after(loss: ProcessLostError, attempts: int) -> Failure:
    """The failure to record if this loss of a process ends the item's attempts."""
    reason = f"its worker {loss}, in the last of {attempts} attempts."
    if isinstance(loss, MemoryLimitError):
        remedy = "Give workers more memory or fewer threads. The next run tries again."
        return Failure(reason=f"{reason} {remedy}", kind=TRANSIENT, output=loss.output)
    if last_line := _last_line(loss.output):
        reason += f' It last printed "{last_line}".'
    if loss.output:
        reason += " The study's failures folder holds its output."
    remedy = "Check the file, the workers' memory and timeout_s, then run with --retry-failed."
    return Failure(reason=f"{reason} {remedy}", kind=PERMANENT, output=loss.output)


def _last_line(output: str) -> str:
    """The last line that a child printed before the stack dump of its crash or timeout."""
    for heading in ("Fatal Python error:", "Timeout ("):
        output = output.partition(heading)[0]
    return output.strip().rpartition("\n")[2][-_MAX_QUOTED_CHARACTERS:]
