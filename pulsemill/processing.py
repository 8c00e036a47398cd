"""One recording, from a file or from memory, to its results: with no study and no server."""

import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pulsemill.memory_input import ChannelOrder, recording_in_memory, swapped_colours_warning
from pulsemill.recording_arguments import (
    Location,
    Target,
    Time,
    is_location,
    one_recording,
    with_events,
    with_reference,
)
from schemas.errors import UsageError
from schemas.recording import BASE_SCHEME, compression_warning
from schemas.settings import DEFAULT_METHOD, MethodSettings
from schemas.store import MethodRun
from transforms.inputs.memory_files import MemoryFiles
from transforms.inputs.models import check_model
from transforms.inputs.settings import resolve_methods, with_absolute_paths
from transforms.stages.extraction import Extractor
from transforms.stages.in_memory import Processed, process_recording, stretch_warnings
from transforms.storage.errors import storage_errors_explained
from transforms.storage.store.scores import Columns, as_columns

if TYPE_CHECKING:
    import pyarrow as pa
    import xarray
    from numpy.typing import ArrayLike

    from pulsemill.recording_result import RecordingResult

_log = logging.getLogger("pulsemill")


def process(
    source: Any,
    fps: float | None = None,
    method: str = DEFAULT_METHOD,
    *,
    time_s: "ArrayLike | None" = None,
    channel_order: ChannelOrder = "rgb",
    reference: Any = None,
    reference_hz: float | None = None,
    reference_kind: str | None = None,
    reference_column: str | None = None,
    reference_offset_s: float | str | None = None,
    events: Any = None,
    window_s: float | None = None,
    hop_s: float | None = None,
    band_bpm: tuple[float, float] | None = None,
    protocol: str | None = None,
    rate: str | None = None,
    options: Mapping[str, Any] | None = None,
    models: Mapping[str, Any] | None = None,
    timestamps: Location | None = None,
    video2: Location | None = None,
    start_s: Time | None = None,
    end_s: Time | None = None,
    follow: Target | None = None,
    skin_box: Target | None = None,
    video_track: int | str | None = None,
) -> "RecordingResult":
    """Find the heart rate, beats, variability and breathing in one recording.

    The code is that of a study, so the numbers are a study's. No server is started, and nothing
    is stored.

    Parameters
    ----------
    source : path, array, iterator or data frame
        A file or folder that a study could read. Or frames: an array (time, row, column, RGB) or
        (time, row, column), a list of frames, or an iterator of frames, which is read in constant
        memory. Or traces: an array (time,), (time, RGB) or (time, region, RGB), or a data frame
        with columns such as `time_s`, `red`, `green` and `blue`.
    fps : float, optional
        Frames per second. Data in memory needs this, `time_s` or a column of times. For a file,
        it overrides the file's own times.
    method : str
        One of `pulsemill methods`, or a name in `models`.
    time_s : array, optional
        The time of each frame, in seconds.
    channel_order : {"rgb", "bgr"}
        The order of colours in an array. OpenCV gives "bgr".
    reference : path, array or data frame, optional
        A contact measurement to score against. For a file, the default is the one that a study
        would pair with it.
    reference_hz : float, optional
        Samples per second of a reference that has no times.
    reference_kind : {"ppg", "ecg", "intervals", "rate"}, optional
        What the reference holds, if that cannot be recognised.
    reference_column : str, optional
        The reference's column or channel.
    reference_offset_s : float or "auto", optional
        Added to the reference's times. "auto" finds the offset from the beats.
    events : path or data frame, optional
        Phases and excluded stretches, in columns such as `start_s`, `end_s` and `phase`. For a
        file, the default is the one that a study would pair with it.
    window_s, hop_s : float, optional
        The length of a window and the step between windows, in place of the protocol's.
    band_bpm : (float, float), optional
        The lowest and highest rate to search, in place of the protocol's.
    protocol : str, optional
        A preset of windows and band: "pulsemill" (10 s, 1 s, 40-200 bpm), "rppg-toolbox",
        "pyvhr", "published" or a method's name.
    rate : {"beats", "peak"}, optional
        Whether a window's rate is its counted beats or its spectral peak.
    options : mapping, optional
        The method's options.
    models : mapping, optional
        Trained models by name, each with the keys of `[models.NAME]` in study.toml.
    timestamps : path, optional
        A file with the time of each frame.
    video2 : path, optional
        The second band of a two-band recording.
    start_s, end_s : float or str, optional
        The stretch to use, in seconds from the first frame or as "1:30".
    follow : str or (float, float), optional
        Whom to measure: "largest", "left", "right", "top", "bottom", or the face nearest to a
        pixel (x, y).
    skin_box : (int, int, int, int), optional
        x, y, width and height in pixels: measure this skin, and look for no face.
    video_track : int or str, optional
        The number or title of a file's track. The default is the first that shows a face.

    Returns
    -------
    RecordingResult
        `rates`, `beats`, `waveform`, `variability`, `breathing`, `phases` and `metrics` as data
        frames, `traces`, and `plot()`.

    Raises
    ------
    UsageError
        If an argument is wrong.
    InputError
        If the recording, the reference or the events cannot be used.
    NotApplicableError
        If the method does not apply to this kind of recording.

    Examples
    --------
    >>> time_s = np.arange(900) / 30
    >>> pulse = np.sin(2 * np.pi * 72 / 60 * time_s)
    >>> traces = [150, 110, 90] * (1 - 0.003 * np.outer(pulse, [0.35, 1, 0.6]))
    >>> result = pulsemill.process(traces, fps=30, method="pos")
    >>> round(result.rates.hr_bpm.median())
    72
    """
    request = Request(**locals())

    from pulsemill.recording_result import recording_result

    with _processed(request, is_whole_result=True) as (processed, memory):
        tables = {name: as_columns(columns) for name, columns in processed.score().items()}
        noticed = _issue_warnings(request, processed, tables["remarks"]["warning"], memory)
    name, open_traces = processed.recording.name, partial(_traces_dataset, processed)
    return recording_result(name, method, tables, processed.estimate, open_traces, noticed)


def estimate(
    source: Any,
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
    video_track: int | str | None = None,
    time_s: "ArrayLike | None" = None,
    channel_order: ChannelOrder = "rgb",
    models: Mapping[str, Any] | None = None,
    reference: Any = None,
    reference_hz: float | None = None,
    reference_kind: str | None = None,
    reference_column: str | None = None,
    reference_offset_s: float | str | None = None,
    events: Any = None,
) -> "pa.Table":
    """Estimate one recording's heart rate by window. Nothing is stored.

    It takes the inputs of `process`, and does less work: it gives only the rates, and uses a
    reference or events only if they are passed.

    Parameters
    ----------
    source : path, array, iterator or data frame
        A video, frames or traces, as for `process`.
    method : str
        One of `pulsemill methods`, or a name in `models`.
    window_s, hop_s, band_bpm, protocol, rate, options, models : optional
        The windows in seconds, the band in bpm, and the method's settings, as for `process`.
    fps, time_s, timestamps : optional
        The frame rate in Hz, or the frames' times in seconds or in a file.
    channel_order : {"rgb", "bgr"}
        The order of colours in an array.
    video2, video_track, start_s, end_s, follow, skin_box : optional
        What to measure, as for `process`.
    reference, reference_hz, reference_kind, reference_column, reference_offset_s : optional
        A contact measurement, as for `process`. It adds the column `reference_bpm`.
    events : path or data frame, optional
        Windows that overlap an excluded stretch are left out.

    Returns
    -------
    pyarrow.Table
        A row for each window, with `start_s`, `end_s`, `hr_bpm`, `quality`, `reliable`, `doubt`,
        and the rate's 95% interval as `hr_low_bpm` and `hr_high_bpm`.

    Raises
    ------
    UsageError
        If an argument is wrong.
    InputError
        If the recording, the reference or the events cannot be used.
    NotApplicableError
        If the method does not apply to this kind of recording.

    Examples
    --------
    >>> rates = pulsemill.estimate("videos/sim01.mp4", "pos", window_s=8)
    >>> rates.select(["start_s", "end_s"]).to_pylist()[0]
    {'start_s': 0.0, 'end_s': 8.0}
    """
    request = Request(**locals())

    import pyarrow as pa

    from schemas.tables import RATES

    columns = rate_columns(request)
    return pa.table(columns, schema=pa.schema([RATES.field(name) for name in columns]))


@dataclass(frozen=True)
class Request:
    """The arguments of `process` and `estimate`, which describe them."""

    source: Any
    method: str = DEFAULT_METHOD
    fps: float | None = None
    time_s: "ArrayLike | None" = None
    timestamps: Location | None = None
    channel_order: ChannelOrder = "rgb"
    video2: Location | None = None
    video_track: int | str | None = None
    start_s: Time | None = None
    end_s: Time | None = None
    follow: Target | None = None
    skin_box: Target | None = None
    reference: Any = None
    reference_hz: float | None = None
    reference_kind: str | None = None
    reference_column: str | None = None
    reference_offset_s: float | str | None = None
    events: Any = None
    window_s: float | None = None
    hop_s: float | None = None
    band_bpm: tuple[float, float] | str | None = None
    protocol: str | None = None
    rate: str | None = None
    options: Mapping[str, Any] | None = None
    models: Mapping[str, Any] | None = None


def rate_columns(request: Request, extractor: Extractor | None = None) -> Columns:
    """The columns that `estimate` returns. `extractor` is as in `process_recording`."""
    with _processed(request, extractor, is_whole_result=False) as (processed, memory):
        recording, windows = processed.recording, processed.estimate.windows
        columns = {"start_s": windows.start_s, "end_s": windows.end_s}
        columns |= processed.estimate.rates.columns()
        remarks = []
        if recording.reference or recording.events:
            tables = processed.score()
            names = [*columns, "reference_bpm"] if recording.reference else columns
            columns = {name: tables["rates"][name] for name in names}
            remarks = tables["remarks"]["warning"]
        _issue_warnings(request, processed, remarks, memory, depth=1)
    return as_columns(columns)


@contextmanager
def _processed(
    request: Request, extractor: Extractor | None = None, *, is_whole_result: bool
) -> Iterator[tuple[Processed, MemoryFiles]]:
    """Extract and estimate. The reference and the events can be read until the context ends.

    The whole result also has the base regions, and any reference or events beside the file.
    """
    run = _method_run(request)
    with MemoryFiles() as memory, storage_errors_explained():
        source, frames = request.source, None
        if not is_location(source):
            timing = request.fps, request.time_s, request.timestamps
            source, frames = recording_in_memory(source, *timing, request.channel_order, memory)
        elif request.time_s is not None or request.channel_order != "rgb":
            raise UsageError(
                "time_s and channel_order describe data in memory. A file states its own colours, "
                "and takes fps or timestamps."
            )
        recording = one_recording(
            source,
            request.fps,
            request.timestamps,
            request.video2,
            request.start_s,
            request.end_s,
            request.follow,
            request.skin_box,
            request.video_track,
        )
        if not is_whole_result:
            recording = recording.model_copy(update={"reference": None, "events": None})
        of_reference = {
            "rate_hz": request.reference_hz,
            "kind": request.reference_kind,
            "column": request.reference_column,
            "offset_s": request.reference_offset_s,
        }
        recording = with_reference(recording, request.reference, memory, of_reference)
        recording = with_events(recording, request.events, memory)
        more_regions = [BASE_SCHEME] if is_whole_result or frames else []
        yield process_recording(recording, run, frames, more_regions, extractor), memory


def _method_run(request: Request) -> MethodRun:
    """The one method that was asked for, with its settings. A trained model is tried once."""
    names = ("window_s", "hop_s", "band_bpm", "protocol", "rate", "models")
    given = {name: value for name in names if (value := getattr(request, name)) is not None}
    given |= {"methods": request.method, "options": {request.method: request.options or {}}}
    if "," in request.method or request.method == "all":
        raise UsageError("One method is needed here. For several, use `pulsemill run`.")
    (run,) = resolve_methods(MethodSettings.parse(with_absolute_paths(given), ""))
    if run.model:
        check_model(run.model)
    return run


def _issue_warnings(
    request: Request,
    processed: Processed,
    remarks: Sequence[str],
    memory: MemoryFiles,
    depth: int = 0,
) -> list[str]:
    """Log what was noticed about the recording, with the `remarks` of scoring, and return it.

    `depth` counts the calls between the public function and this one.
    """
    recording, facts = processed.recording, processed.facts
    noticed = [*facts.warnings, *stretch_warnings(recording.end_s, facts.duration_s), *remarks]
    of_codec = compression_warning(facts.codec, facts.bits_per_face_px, facts.key_frame_spacing_s)
    if of_codec and np.mean(processed.estimate.rates.reliable) < 0.5:
        noticed.append(of_codec)
    noticed = [memory.without_locations(warning) for warning in noticed]
    for warning in noticed:
        _log.warning("%s: %s", recording.name, warning)
    if not is_location(request.source):
        skin = processed.traces[BASE_SCHEME]
        if swapped := swapped_colours_warning(request.source, skin, request.channel_order):
            # A mistake in the call, unlike the others, so it is a Python warning.
            warnings.warn(swapped, stacklevel=3 + depth)
            noticed.append(swapped)
    return noticed


def _traces_dataset(processed: Processed) -> "xarray.Dataset":
    """The base regions' traces, passed through a store in memory to give them a study's form."""
    from transforms.storage.store.artifacts import Artifact
    from transforms.storage.store.traces import StoredTraces, write_traces

    with MemoryFiles() as memory:
        artifact = Artifact(memory.folder, "traces", BASE_SCHEME)
        traces = processed.traces[BASE_SCHEME]
        write_traces(artifact, [traces], processed.facts, {"scheme": BASE_SCHEME})
        return StoredTraces(artifact).to_xarray().load()
