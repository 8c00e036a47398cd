"""The start of a run: find the recordings, lock the study, and list what it holds."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from flows.planning.archive import warn_of_unlisted_inputs
from flows.planning.failure_reasons import shown_path
from flows.running.progress import Progress
from flows.running.study_run import StudyRun
from schemas.errors import DamagedArtifactError, UsageError
from schemas.recording import Recording
from schemas.settings import StudySettings
from schemas.store import MethodRun, Snapshot
from transforms.inputs.models import check_model
from transforms.inputs.settings import resolve_methods, study_recordings
from transforms.storage import files
from transforms.storage.errors import storage_errors_explained
from transforms.storage.store.artifacts import forget_failure
from transforms.storage.store.history import History
from transforms.storage.store.lock import StudyLock, exclusive_lock, shared_lock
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
    """A run that holds its study's lock until the context ends. Array jobs share the lock."""
    study = settings.out
    with storage_errors_explained():
        recordings, methods = _checked_inputs(settings)
        with (shared_lock if settings.shard else exclusive_lock)(study) as lock:
            if (snapshot := _last_snapshot(study)) is None:
                write_snapshot(study, None)
            else:
                upgrade_format_version(study)
            run = _new_run(settings, recordings, methods, snapshot, progress, lock)
            while retry_failed and run.inventory.failures:
                forget_failure(study, run.inventory.failures.popitem()[0])
            if run.digests.unknown_are_few():
                run.digests.read_unknown()
            yield run


def unlocked_run(settings: StudySettings) -> StudyRun:
    """A run that may only be planned, as for a dry run. It reads no new recording."""
    recordings, methods = _checked_inputs(settings)
    snapshot = _last_snapshot(settings.out)
    run = _new_run(settings, recordings, methods, snapshot, Progress(), StudyLock())
    known = {entry.recording.name for entry in run.inventory.history.entries}
    run.digests.assume_new(
        [
            each
            for each in recordings
            if (each.of_person(1) if each.follows_everybody else each).name in known
        ]
    )
    return run


def _checked_inputs(settings: StudySettings) -> tuple[list[Recording], Sequence[MethodRun]]:
    """The recordings and the methods. Any fault in them is found before anything is written."""
    methods, study = resolve_methods(settings), settings.out
    for model in filter(None, (method.model for method in methods)):
        check_model(model)
    exists = is_study(study)
    try:
        recordings = study_recordings(settings, allow_absent=exists)
    except UsageError:
        # The cause may be that every video of a folder was archived.
        if exists and files.is_folder(settings.input):
            warn_of_unlisted_inputs(History(study, _last_snapshot(study)), [], settings.input)
        raise
    if not recordings:
        raise UsageError(f"{settings.input} holds no recordings. Name a folder, video or manifest.")
    if not exists:
        check_can_become_study(study)
    return recordings, methods


def _new_run(
    settings: StudySettings,
    recordings: Sequence[Recording],
    methods: Sequence[MethodRun],
    snapshot: Snapshot | None,
    progress: Progress,
    lock: StudyLock,
) -> StudyRun:
    """The run of all `recordings`, or of those in the share that the settings name."""
    is_folder = files.is_folder(settings.input) and recordings[0].sources[0].path != settings.input
    root = settings.input if is_folder else files.parent(settings.input)
    if shard := settings.shard:
        # By file, so that the recordings of one video share its extraction.
        share = [each for each in recordings if shard.holds(shown_path(each.sources[0].path, root))]
        return StudyRun(settings, share, methods, snapshot, progress, lock, root=root)
    run = StudyRun(settings, recordings, methods, snapshot, progress, lock, root=root)
    warn_of_unlisted_inputs(run.inventory.history, recordings, settings.input)
    return run


def _last_snapshot(study: str) -> Snapshot | None:
    """The last finished run, or None if there is none or the study's index is damaged."""
    # A damaged index costs only the tables, which are made again from the artifacts.
    with suppress(DamagedArtifactError):
        return read_snapshot(study) if is_study(study) else None
    return None
