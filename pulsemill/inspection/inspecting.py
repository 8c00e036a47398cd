"""From the options of `pulsemill inspect` to its findings."""

from typing import Any

from pulsemill.inspection.file_types import file_type
from pulsemill.inspection.findings import Findings
from pulsemill.inspection.frames import inspect_recording, inspect_timestamps
from pulsemill.inspection.reference import inspect_reference
from pulsemill.running import one_recording
from schemas.analysis import Band
from schemas.errors import UsageError
from schemas.recording import ReferenceSource
from schemas.settings import MethodSettings
from transforms.inputs import datasets
from transforms.inputs.listing import roles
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
    """`stated` holds the fields of a `ReferenceSource` that the user gave."""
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
    """A trace file may hold its own, and a table's type is only a guess."""
    return read_as is None and bool(roles.data_files([files.name(location)]))


def _band(written: str | None) -> Band:
    limits = written and MethodSettings.parse({"band_bpm": written}, "").band_bpm
    return Band.parse({"low_bpm": limits[0], "high_bpm": limits[1]}, "") if limits else Band()
