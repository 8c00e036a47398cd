"""Running a study."""

import os
from typing import Any

from pulsemill.progress import shown_progress
from pulsemill.recording_arguments import Location
from schemas.summary import RunSummary
from transforms.storage.errors import storage_errors_explained


def run_study(
    source: Location,
    out: Location | None = None,
    *,
    dry_run: bool = False,
    retry_failed: bool = False,
    progress: bool = False,
    **settings: Any,
) -> RunSummary:
    """Bring a study up to date with its inputs, computing only what has changed.

    Parameters
    ----------
    source : str or path
        A folder, a video, a manifest or a study.toml.
    out : str or path, optional
        The study's folder or URL. It may be left out if study.toml names one.
    dry_run : bool
        Only count what would be computed.
    retry_failed : bool
        Try again the recordings whose failure an earlier run stored.
    progress : bool
        Show progress on standard error.
    **settings
        Keys of study.toml, such as `methods`, `window_s` or `workers`. They override the file's.
        With `shard`, such as "3/10", only that share is computed and nothing is published.

    Returns
    -------
    RunSummary
        Counts in `recordings` and `stages`, and the lists `failures` and `warnings`.
        `without_reliable_window` names, by method, the recordings with no reliable rate. A
        recording that fails raises nothing: it is in `failures`, and in the table of that name.

    Raises
    ------
    UsageError
        If a setting or the manifest is wrong, or there is nothing to run.
    RunError
        If the storage or the cluster stops the run. Finished work is kept.

    Examples
    --------
    >>> summary = pulsemill.run_study("videos", "study", methods=["fused", "pos"])
    >>> summary.recordings.failed
    0
    """
    from flows import driver
    from pulsemill.study_warnings import read_warnings
    from transforms.inputs.settings import load_settings

    chosen = load_settings(os.fspath(source), {**settings, "out": out and os.fspath(out)})
    if dry_run:
        return driver.plan_study(chosen, retry_failed=retry_failed)
    with shown_progress(progress) as display:
        summary = driver.run_study(chosen, display, retry_failed=retry_failed)
    if chosen.shard:
        return summary  # A shard publishes no tables to read warnings from.
    with storage_errors_explained():
        return summary.model_copy(update=read_warnings(chosen.out)._asdict())
