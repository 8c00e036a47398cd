"""Deciding what kind of file `pulsemill inspect` was given, and inspecting it as that kind."""

import zipfile
from contextlib import suppress
from typing import Any

from pulsemill.inspection.findings import Findings
from pulsemill.inspection.frames import inspect_recording, inspect_timestamps
from pulsemill.inspection.reference import inspect_reference
from pulsemill.recording_arguments import one_recording
from schemas.analysis import Band
from schemas.errors import InputError, UsageError
from schemas.recording import IMAGE_SUFFIXES, VIDEO_SUFFIXES, ReferenceSource
from schemas.settings import MethodSettings
from transforms.inputs import datasets
from transforms.inputs.listing import roles
from transforms.inputs.listing.companions import wfdb_header
from transforms.inputs.parsing.table import read_table
from transforms.inputs.parsing.timestamps import read_timestamps
from transforms.inputs.references.request import Request
from transforms.storage import files
from transforms.storage.errors import storage_errors_explained


def inspect_file(
    location: str,
    *,
    read_as: str | None,
    stated: dict[str, Any],
    video: str | None,
    timestamps: str | None,
    fps: float | None,
    band: str | None,
    plot: str | None,
) -> Findings:
    """Inspect one file. `stated` holds the fields of a `ReferenceSource` that the user gave."""
    with storage_errors_explained():
        for_references = bool(stated or video or plot)
        found_as = read_as or file_type(location)
        if (
            found_as != "reference"
            and for_references
            and not _may_hold_reference(location, read_as)
        ):
            raise UsageError(
                f"{location}: is read as {'a video' if found_as == 'video' else found_as}, and "
                "the options given are a reference's. Name the reference, and its video as --video."
            )
        if found_as == "video" and not for_references:
            return inspect_recording(one_recording(location, fps, timestamps))[0]
        if found_as == "timestamps" and not for_references:
            return inspect_timestamps(location)
        if video is None and (fps or timestamps):
            raise UsageError("--fps and --timestamps time a video's frames. Add --video.")
        video = video or (location if found_as == "video" else None)
        clock = inspect_recording(one_recording(video, fps, timestamps))[1] if video else None
        format = None if {*stated} - {"offset_s"} else datasets.reference_format(location)
        source = ReferenceSource.parse({"path": location, "format": format or "auto", **stated}, "")
        request = Request(source, clock, _band(band))
        findings = inspect_reference(request)
        if plot and findings.reference:
            from pulsemill.inspection.plot import plot_reference

            image = plot_reference(findings.reference, request, files.suffix(plot)[1:])
            files.write_bytes(plot, image)
            findings.add("Plot", plot, plot=plot)
        return findings


def _may_hold_reference(location: str, read_as: str | None) -> bool:
    """Whether a file that was guessed to be traces or frame times could hold a reference."""
    return read_as is None and bool(roles.data_files([files.name(location)]))


def _band(written: str | None) -> Band:
    limits = written and MethodSettings.parse({"band_bpm": written}, "").band_bpm
    return Band.parse({"low_bpm": limits[0], "high_bpm": limits[1]}, "") if limits else Band()


def file_type(location: str) -> str:
    """One of "video" (which includes images and traces), "timestamps" and "reference"."""
    if not files.exists(location):
        raise InputError(f"{location}: no such file. Check the path.")
    suffix = files.suffix(location)
    if files.is_folder(location) or suffix == ".zip":
        has_images = any(files.suffix(name) in IMAGE_SUFFIXES for name in _names_in(location))
        return "video" if has_images else "reference"
    if suffix in VIDEO_SUFFIXES or datasets.video_reader(location):
        return "video"
    if wfdb_header(location) or datasets.reference_format(location):
        return "reference"
    by_content = "numbers"
    if suffix in roles.TRACE_SUFFIXES - {".xlsx", ".npy", ".bin"}:
        (by_content,) = roles.roles_by_content([location])
    if by_content.startswith("traces") or suffix == ".bin":
        return "video"
    is_named = roles.role_by_name(roles.words(files.stem(location))) == "timestamps"
    if by_content != "reference" and (is_named or _holds_only_times(location, by_content)):
        return "timestamps"
    return "reference"


def _names_in(location: str) -> list[str]:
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
