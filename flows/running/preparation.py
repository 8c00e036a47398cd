"""The start of a run: find the recordings, lock the study, and list what it holds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from flows.running.progress import Progress
from flows.running.study_run import StudyRun
from schemas.errors import DamagedArtifactError, UsageError
from schemas.settings import StudySettings
from schemas.store import Snapshot
from transforms.inputs.discovery.search import discover
from transforms.inputs.settings import resolve_methods
from transforms.storage.errors import storage_errors_explained
from transforms.storage.store.artifacts import forget_failure
from transforms.storage.store.lock import StudyLock, exclusive_lock
from transforms.storage.store.study import (
    check_can_become_study,
    is_study,
    read_snapshot,
    upgrade_format_version,
    write_snapshot,
)


@contextmanager
def prepared_run(
    settings: StudySettings, progress: Progress, *, retry_failed: bool
) -> Iterator[StudyRun]:
    """A run that holds its study's lock until the context ends."""
    study = settings.out
    with storage_errors_explained():
        new_run = _check_inputs(settings)
        with exclusive_lock(study) as lock:
            if (snapshot := _last_snapshot(study)) is None:
                write_snapshot(study, None)
            else:
                upgrade_format_version(study)
            run = new_run(snapshot, progress, lock)
            while retry_failed and run.inventory.failures:
                forget_failure(study, run.inventory.failures.popitem()[0])
            if run.digests.unknown_are_few():
                run.digests.read_unknown()
                run.remember_digests()
            yield run


def unlocked_run(settings: StudySettings) -> StudyRun:
    """A run that may only be planned, as for a dry run."""
    return _check_inputs(settings)(_last_snapshot(settings.out), Progress(), StudyLock())


def _check_inputs(
    settings: StudySettings,
) -> Callable[[Snapshot | None, Progress, StudyLock], StudyRun]:
    """Check the settings and the manifest before anything is written.

    Returns the constructor of the run, to be called once the study is locked.
    """
    methods = resolve_methods(settings)
    if not (recordings := discover(settings.input, skip=settings.out)):
        raise UsageError(f"{settings.input} holds no recordings. Name a folder, video or manifest.")
    if not is_study(settings.out):
        check_can_become_study(settings.out)
    return partial(StudyRun, settings, recordings, methods)


def _last_snapshot(study: str) -> Snapshot | None:
    # A damaged index costs only the tables, which are made again from the artifacts.
    with suppress(DamagedArtifactError):
        return read_snapshot(study) if is_study(study) else None
    return None
