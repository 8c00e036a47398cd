"""What a worker does with a work item: check its own access, then run the item with retries."""

import socket
import uuid
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Self

from flows.engines.processes import MemoryLimitError, ProcessLostError, borrowed_process
from rppg.methods import get_method
from schemas.errors import UsageError
from schemas.store import SCRATCH_FOLDER, Failure
from schemas.version import PACKAGE_VERSION
from transforms.stages.work import Item, Outcome
from transforms.storage import files
from transforms.storage.errors import as_run_error

if TYPE_CHECKING:
    from flows.running.study_run import StudyRun

_SAMPLED_INPUTS = 8


@dataclass(frozen=True)
class RunContext:
    """What a worker needs to know about the run. It is sent with every task."""

    run_id: str
    study: str
    timeout_s: float
    package_version: str
    method_versions: tuple[tuple[str, int], ...]
    sampled_inputs: tuple[str, ...]

    @classmethod
    def for_run(cls, run: "StudyRun") -> Self:
        run_id, inputs = uuid.uuid4().hex, sorted(run.digests.readable())
        context = cls(
            run_id=run_id,
            study=run.study,
            timeout_s=run.settings.timeout_s,
            package_version=PACKAGE_VERSION,
            method_versions=tuple((method.name, method.version) for method in run.methods),
            sampled_inputs=tuple(inputs[:: len(inputs) // _SAMPLED_INPUTS + 1]),
        )
        files.write_bytes(context._token, b"")
        return context

    @property
    def scratch(self) -> str:
        return files.join(self.study, SCRATCH_FOLDER, self.run_id)

    @property
    def _token(self) -> str:
        """A file of this run, which tells the study folder from another of the same name."""
        return files.join(self.scratch, "token")

    def access_problem(self) -> str | None:
        """Why this machine cannot work on the run, with the remedy. None if it can."""
        if self.package_version != PACKAGE_VERSION:
            return version_mismatch(PACKAGE_VERSION, self.package_version)
        for name, version in self.method_versions:
            try:
                if get_method(name).version == version:
                    continue
            except UsageError:
                pass
            return f"lacks version {version} of the method '{name}'. Install it there."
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


MAX_ATTEMPTS = 3


def attempt(item: Item, context: RunContext) -> Outcome:
    """Run the item in a child process. After a crash or a timeout, try again in a new one."""
    _check_worker(context)
    for _ in range(MAX_ATTEMPTS):
        try:
            with borrowed_process(context.run_id) as process:
                return process.perform(item, context.timeout_s)
        except ProcessLostError as error:
            cause = error
    reason = f"its worker {cause}, in the last of {MAX_ATTEMPTS} attempts."
    if isinstance(cause, MemoryLimitError):
        remedy = "Give workers more memory or fewer threads. The next run tries again."
        return Outcome(key=item.key, failure=Failure(reason=f"{reason} {remedy}", kind="passing"))
    remedy = "Check the file, the workers' memory and timeout_s, then run with --retry-failed."
    return Outcome(key=item.key, failure=Failure(reason=f"{reason} {remedy}"))


@lru_cache(maxsize=8)
def _check_worker(context: RunContext) -> None:
    """Checked once per run on each worker, so that a missing mount is not taken for a bad file."""
    if problem := context.access_problem():
        raise UsageError(f"The worker on {socket.gethostname()} {problem}")
