"""Running a study, and estimating one recording."""

import logging
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pulsemill.progress import shown_progress
from schemas.errors import UsageError
from schemas.recording import Recording, Source
from schemas.settings import DEFAULT_METHOD, MethodSettings
from schemas.summary import RunSummary
from transforms.inputs.discovery.search import discover
from transforms.inputs.manifests import targets
from transforms.inputs.parsing import cell_text
from transforms.inputs.settings import resolve_methods
from transforms.storage import files
from transforms.storage.errors import storage_errors_explained

if TYPE_CHECKING:
    import pyarrow as pa

Location = str | os.PathLike[str]
Time = float | str  # seconds, or as typed: "1:30"
Target = str | Sequence[float]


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
    with storage_errors_explained():
        return summary.model_copy(update=read_warnings(chosen.out)._asdict())


def estimate(
    source: Location,
    method: str = DEFAULT_METHOD,
    *,
    window_s: float | None = None,
    hop_s: float | None = None,
    band_bpm: tuple[float, float] | None = None,
    protocol: str | None = None,
    options: Mapping[str, Any] | None = None,
    fps: float | None = None,
    timestamps: Location | None = None,
    video2: Location | None = None,
    rate: str | None = None,
    start_s: Time | None = None,
    end_s: Time | None = None,
    follow: Target | None = None,
    skin_box: Target | None = None,
) -> "pa.Table":
    """One recording's `start_s, end_s, hr_bpm, quality, reliable, doubt`. Stores nothing.

    The last four arguments are the manifest's columns of those names.
    """
    import pyarrow as pa

    from schemas.tables import RATES

    settings = {"window_s": window_s, "hop_s": hop_s, "band_bpm": band_bpm, "protocol": protocol}
    recording = one_recording(source, fps, timestamps, video2, start_s, end_s, follow, skin_box)
    columns = rates_of(
        recording, method, {**settings, "rate": rate, "options": {method: options or {}}}
    )
    return pa.table(columns, schema=pa.schema([RATES.field(name) for name in columns]))


def one_recording(
    source: Location,
    fps: float | None = None,
    timestamps: Location | None = None,
    video2: Location | None = None,
    start_s: Time | None = None,
    end_s: Time | None = None,
    follow: Target | None = None,
    skin_box: Target | None = None,
) -> Recording:
    """The recording at `source`, with whatever the caller said about it."""
    recording = _only_recording(source)
    sources = [*recording.sources]
    if video2 is not None:
        sources[1:] = _only_recording(video2).sources[:1]
    changes: dict[str, Any] = {} if fps is None else {"fps": fps, "timestamps": None}
    if follow is not None:
        changes["follow"] = targets.parse_follow(follow)
    if skin_box is not None:
        changes["skin_box"] = targets.parse_skin_box(skin_box)
    sources = [_changed(each, **changes) for each in sources]
    if problem := targets.conflict(dict(sources[0]), is_video=sources[0].reader != "traces"):
        raise UsageError(problem)
    if timestamps is not None:
        sources[0] = _changed(sources[0], timestamps=files.absolute(timestamps))
    times = {"start_s": start_s, "end_s": end_s}
    stretch = {name: _seconds(name, time) for name, time in times.items() if time is not None}
    return Recording.parse({**dict(recording), "sources": sources, **stretch}, "")


def rates_of(
    recording: Recording, method: str, settings: Mapping[str, Any]
) -> Mapping[str, Sequence[Any]]:
    from transforms.stages.in_memory import estimate_recording, stretch_warnings
    from transforms.storage.store.scores import as_columns

    given = {name: value for name, value in settings.items() if value is not None}
    runs = resolve_methods(MethodSettings.parse({**given, "methods": method}, ""))
    if len(runs) > 1:
        raise UsageError("estimate takes one method. For several, use `pulsemill run`.")
    with storage_errors_explained():
        result, facts = estimate_recording(recording, runs[0])
    for warning in (*facts.warnings, *stretch_warnings(recording.end_s, facts.duration_s)):
        logging.getLogger("pulsemill").warning("%s: %s", recording.name, warning)
    windows = result.windows
    return as_columns(
        {"start_s": windows.start_s, "end_s": windows.end_s, **result.rates.columns()}
    )


def _only_recording(source: Location) -> Recording:
    with storage_errors_explained():
        recordings = discover(files.absolute(source))
    if len(recordings) != 1:
        raise UsageError(
            f"{source} holds {len(recordings)} recordings, and one is needed here. "
            "Name one of them, or use `pulsemill run`."
        )
    return recordings[0]


def _changed(source: Source, **fields: object) -> Source:
    return Source.parse({**source.model_dump(), **fields}, "")


def _seconds(name: str, time: Time) -> float:
    seconds = cell_text.parse_elapsed_s(time) if isinstance(time, str) else time
    if seconds is None:
        raise UsageError(f"{name} '{time}' is no time. {cell_text.ELAPSED_EXAMPLES}")
    return seconds
