"""What a run expects of every worker, and the check that a worker meets it."""

import uuid
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from rppg.methods import get_method
from schemas.errors import UsageError
from schemas.store import SCRATCH_FOLDER
from schemas.version import PACKAGE_VERSION
from transforms.storage import files
from transforms.storage.errors import as_run_error

if TYPE_CHECKING:
    from flows.running.study_run import StudyRun

_SAMPLED_INPUTS = 8


@dataclass(frozen=True)
class Assignment:
    run_id: str
    study: str
    timeout_s: float
    package_version: str
    method_versions: tuple[tuple[str, int], ...]
    sampled_inputs: tuple[str, ...]

    @classmethod
    def for_run(cls, run: "StudyRun") -> Self:
        run_id, inputs = uuid.uuid4().hex, sorted(run.digests.readable())
        assignment = cls(
            run_id=run_id,
            study=run.study,
            timeout_s=run.settings.timeout_s,
            package_version=PACKAGE_VERSION,
            method_versions=tuple((method.name, method.version) for method in run.methods),
            sampled_inputs=tuple(inputs[:: len(inputs) // _SAMPLED_INPUTS + 1]),
        )
        files.write_bytes(assignment._token, b"")
        return assignment

    @property
    def scratch(self) -> str:
        return files.join(self.study, SCRATCH_FOLDER, self.run_id)

    @property
    def _token(self) -> str:
        """Proves that a worker sees this very folder, not another of the same name."""
        return files.join(self.scratch, "token")

    def unmet(self) -> str | None:
        """What keeps this machine from taking part, with the remedy."""
        if self.package_version != PACKAGE_VERSION:
            return wrong_version(PACKAGE_VERSION, self.package_version)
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


def wrong_version(found: str | None, needed: str) -> str:
    has = f"has Pulsemill {found}" if found else "lacks Pulsemill"
    return f"{has}, and this run needs {needed}. Install that version there."
