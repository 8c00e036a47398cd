"""Deciding what kind of file `pulsemill inspect` was given, and inspecting it as that kind."""

import zipfile
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pulsemill.inspection.events import inspect_events, inspect_study
from pulsemill.inspection.findings import Findings
from pulsemill.inspection.frames import inspect_recording, inspect_timestamps
from pulsemill.inspection.reference import inspect_reference
from pulsemill.recording_arguments import one_recording
from schemas.analysis import Band
from schemas.errors import InputError, UsageError
from schemas.events import EventsLayout
from schemas.recording import IMAGE_SUFFIXES, VIDEO_SUFFIXES, Recording, ReferenceSource
from schemas.settings import MethodSettings
from transforms.inputs import datasets
from transforms.inputs.discovery.search import MANIFEST_NAMES
from transforms.inputs.events.events_file import looks_like_events
from transforms.inputs.events.pairing import is_events_file
from transforms.inputs.listing import roles
from transforms.inputs.listing.companions import wfdb_header
from transforms.inputs.manifests.manifest import is_manifest
from transforms.inputs.parsing.table import read_table
from transforms.inputs.parsing.timestamps import read_timestamps
from transforms.inputs.references.markers import MARKER_SUFFIXES
from transforms.inputs.references.request import Request
from transforms.inputs.settings import load_settings, study_recordings
from transforms.storage import files
from transforms.storage.errors import storage_errors_explained

_TABLE_SUFFIXES = roles.TEXT_SUFFIXES | {".xlsx"}
# A file called beat_times.txt holds no frame times.
_BEAT_WORDS = {"beat", "beats", "peak", "peaks", "rpeaks"}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `pulsemill inspect`."""

    read_as: str | None
    # The fields of a `ReferenceSource`, and of an `EventsLayout`, that the user gave.
    reference: dict[str, Any]
    events: dict[str, Any]
    video: str | None
    video_track: str | None
    timestamps: str | None
    fps: float | None
    subject: str | None
    band: str | None
    plot: str | None


def inspect_file(location: str, options: Options) -> Findings:
    """Inspect a file or a study's input, and write the figure if one is asked for."""
    with storage_errors_explained():
        found_as = options.read_as or file_type(location)
        if found_as == "study":
            findings = _inspect_study(location, options)
        elif found_as == "events" or (options.events and not options.read_as):
            findings = _inspect_events(location, options)
        elif found_as == "reference" or options.reference or options.video or options.plot:
            return _inspect_reference(location, found_as, options)
        elif found_as == "video":
            return inspect_recording(_recording(location, options))[0]
        else:
            return inspect_timestamps(location)
        if options.plot:
            from pulsemill.inspection.plot import plot_timelines

            _save(
                plot_timelines(findings.timelines, _image_format(options.plot)),
                options.plot,
                findings,
            )
        return findings


def _inspect_study(location: str, options: Options) -> Findings:
    """The phases of every recording of a folder, a manifest or a study.toml."""
    if options.reference or options.video or options.fps or options.timestamps or options.subject:
        raise UsageError(
            f"{location}: is a study's input, and takes only --plot, --json and the --events "
            "options. Give the other settings in its manifest."
        )
    try:
        settings = load_settings(location, {})
    except UsageError:
        # Nothing is written, but the settings need some folder for results.
        settings = load_settings(location, {"out": files.join(location, ".no-results")})
    if options.events:
        layout = EventsLayout.parse(options.events, "").with_defaults(settings.events)
        settings = settings.model_copy(update={"events": layout})
    return inspect_study(location, study_recordings(settings))


def _inspect_events(location: str, options: Options) -> Findings:
    """How an events file is read, on the clock of `--video` if that is given."""
    if options.reference.keys() - {"offset_s"}:
        raise UsageError(
            f"{location}: is read as events, and --column, --kind and --hz are a reference's. Use "
            "the --events options, or add --as reference."
        )
    recording = _video(options.video, options)
    if recording and options.subject:
        recording = recording.model_copy(update={"subject": options.subject})
    offset_s = options.reference.get("offset_s", 0.0)
    if offset_s and files.suffix(location) not in MARKER_SUFFIXES:
        raise UsageError("--offset-s moves a reference. For events, use --events-offset-s.")
    return inspect_events(location, EventsLayout.parse(options.events, ""), recording, offset_s)


def _inspect_reference(location: str, found_as: str, options: Options) -> Findings:
    """How a reference is read, on the clock of `--video` or of the file's own frames."""
    if found_as != "reference" and not _may_hold_reference(location, options.read_as):
        raise UsageError(
            f"{location}: is read as {'a video' if found_as == 'video' else found_as}, and "
            "the options given are a reference's. Name the reference, and its video as --video."
        )
    if found_as == "video" and not options.video:
        options = replace(options, video=location)
    recording = _video(options.video, options)
    stated = options.reference
    format = None if {*stated} - {"offset_s"} else datasets.reference_format(location)
    source = ReferenceSource.parse({"path": location, "format": format or "auto", **stated}, "")
    clock = inspect_recording(recording)[1] if recording else None
    request = Request(source, clock, _band(options.band))
    findings = inspect_reference(request)
    if options.plot and findings.reference:
        from pulsemill.inspection.plot import plot_reference

        image = plot_reference(findings.reference, request, _image_format(options.plot))
        _save(image, options.plot, findings)
    return findings


def _video(location: str | None, options: Options) -> Recording | None:
    """The recording that a reference or events are to be placed on, if one was given."""
    if location is None and (options.fps or options.timestamps):
        raise UsageError("--fps and --timestamps time a video's frames. Add --video.")
    return _recording(location, options) if location else None


def _recording(location: str, options: Options) -> Recording:
    return one_recording(location, options.fps, options.timestamps, video_track=options.video_track)


def _image_format(location: str) -> str:
    return files.suffix(location)[1:]


def _save(image: bytes, location: str, findings: Findings) -> None:
    files.write_bytes(location, image)
    findings.add("Plot", location, plot=location)


def _may_hold_reference(location: str, read_as: str | None) -> bool:
    """Whether a file that was guessed to be traces or frame times could hold a reference."""
    return read_as is None and bool(roles.data_files([files.name(location)]))


def _band(written: str | None) -> Band:
    limits = written and MethodSettings.parse({"band_bpm": written}, "").band_bpm
    return Band.parse({"low_bpm": limits[0], "high_bpm": limits[1]}, "") if limits else Band()


def file_type(location: str) -> str:
    """ "study", "video" (also images and traces), "timestamps", "events" or "reference"."""
    if not files.exists(location):
        raise InputError(f"{location}: no such file. Check the path.")
    suffix = files.suffix(location)
    if files.is_folder(location) or suffix == ".zip":
        return _folder_type(location)
    if suffix == ".toml":
        return "study"
    if is_events_file(files.name(location)):
        return "events"
    if suffix in VIDEO_SUFFIXES or datasets.video_reader(location):
        return "video"
    if wfdb_header(location) or datasets.reference_format(location):
        return "reference"
    if suffix in _TABLE_SUFFIXES and _lists_recordings(location):
        return "study"
    by_content = "numbers"
    if suffix in roles.TRACE_SUFFIXES - {".xlsx", ".npy", ".bin"}:
        (by_content,) = roles.roles_by_content([location])
    if by_content.startswith("traces") or suffix == ".bin":
        return "video"
    if suffix in {*_TABLE_SUFFIXES, ".json"} and looks_like_events(location):
        return "events"
    words = roles.words(files.stem(location))
    is_named = roles.role_by_name(words) == "timestamps" and _BEAT_WORDS.isdisjoint(words)
    if by_content != "reference" and (is_named or _holds_only_times(location, by_content)):
        return "timestamps"
    return "reference"


def _folder_type(location: str) -> str:
    """A folder or archive is one video's frames, a wearable's export or a study's input."""
    names = {name.lower() for name in _names_in(location)}
    suffixes = set(map(files.suffix, names))
    if suffixes & VIDEO_SUFFIXES or names & {*MANIFEST_NAMES}:
        return "study" if files.is_folder(location) else "reference"
    if suffixes & IMAGE_SUFFIXES:
        return "video"
    is_export = not files.is_folder(location) or names & {"bvp.csv", "ibi.csv", "hr.csv"}
    return "reference" if is_export else "study"


def _lists_recordings(location: str) -> bool:
    """Whether a table is a manifest: it lists videos or traces, which are no stimuli."""
    with suppress(InputError):
        if is_manifest(location):
            table = read_table(location, expected=("video", "traces"))
            if (column := table.find("video", "traces")) is not None:
                folder, cells = files.parent(location), filter(None, table.text(column)[:20])
                paths = (files.absolute(cell.replace("\\", "/"), folder) for cell in cells)
                return any(map(files.exists, paths)) or not looks_like_events(location)
    return False


def _names_in(location: str) -> list[str]:
    """The names inside a folder or a zip archive; none for any other file."""
    if files.is_folder(location):
        return files.list_names(location)
    with suppress(zipfile.BadZipFile), files.open_binary(location) as stream:
        return zipfile.ZipFile(stream).namelist()
    return []


def _holds_only_times(location: str, by_content: str) -> bool:
    """Whether the file is one column of times that come faster than any heart beats."""
    with suppress(InputError):
        is_text = files.suffix(location) in roles.TEXT_SUFFIXES
        if by_content == "timestamps" or (is_text and read_table(location).width == 1):
            time_s, _ = read_timestamps(location)
            return bool(len(time_s) > 5 * time_s[-1])
    return False
