"""Writing a first manifest and study.toml for a folder of recordings, for `pulsemill init`."""

import errno
import json
import os
import shlex
import textwrap
from typing import NamedTuple

from pydantic import BaseModel

from pulsemill.formats import render
from schemas.analysis import Analysis
from schemas.errors import UsageError
from schemas.events import EventsLayout
from schemas.execution import ExecutionSettings, Slurm, Tls
from schemas.recording import DEFAULT_DATASET, Recording, Source
from schemas.settings import MethodSettings, StudySettings
from transforms.inputs import datasets
from transforms.inputs.discovery.search import MANIFEST_NAMES, discover
from transforms.inputs.listing.tree import scan_files
from transforms.inputs.manifests import targets
from transforms.inputs.manifests.columns import COLUMNS
from transforms.storage import files

_OUT = "results"
# Shown even when empty, as they are the ones most often filled in.
_ALWAYS_WRITTEN_COLUMNS = {"recording", "subject", "reference", "timestamps", "events_file", "fps"}
_SECTIONS: dict[str, type[BaseModel]] = {"events": EventsLayout, "tls": Tls, "slurm": Slurm}
# Sections whose names the user chooses. They are only described.
_NAMED_SECTIONS = ("options", "models")
_ANALYSIS = Analysis()
# Example values for the settings that have no default.
_EXAMPLES = {
    "window_s": _ANALYSIS.window_s,
    "hop_s": _ANALYSIS.hop_s,
    "band_bpm": [_ANALYSIS.band.low_bpm, _ANALYSIS.band.high_bpm],
    "rate": _ANALYSIS.rate,
    "start": "onset",
    "end": "offset",
    "name": "condition",
    "unit": "s",
    "workers": 4,
    "scheduler": "tcp://127.0.0.1:8786",
    "ca_file": "ca.pem",
    "cert_file": "client.pem",
    "key_file": "client.key",
}


class Scaffold(NamedTuple):
    """The files that were written, those that already existed, and the command that runs them."""

    written: list[str]
    kept: list[str]
    command: str


def write_scaffold(folder: str, into: str | None = None) -> Scaffold:
    """Write whichever of the two files is not there yet, in `into` or else in `folder`."""
    folder = files.absolute(folder)
    target = files.absolute(into) if into else folder
    if not files.is_folder(folder):
        raise UsageError(f"{folder}: no such folder. Give the folder that holds the recordings.")
    present = scan_files(target) if files.is_folder(target) else None
    manifest = present.file(*MANIFEST_NAMES) if present else None
    study = present.file("study.toml") if present else None
    if manifest and study:
        raise UsageError(
            f"{target}: already has {files.name(manifest)} and {files.name(study)}. Edit them, or "
            "move them away to start again."
        )
    kept = [location for location in (manifest, study) if location]
    contents = {}
    if not manifest:
        manifest = files.join(target, MANIFEST_NAMES[0])
        recordings = discover(folder, skip=files.join(target, _OUT), join_chapters=True)
        text = _manifest_csv(recordings, target)
        # Without a byte-order mark, Excel garbles accents.
        contents[manifest] = text.encode("utf-8" if text.isascii() else "utf-8-sig")
    if not study:
        study = files.join(target, "study.toml")
        contents[study] = _study_toml(files.name(manifest)).encode()
    try:
        for location, content in contents.items():
            files.write_bytes(location, content)
    except OSError as error:
        if not isinstance(error, PermissionError) and error.errno != errno.EROFS:
            raise
        raise UsageError(f"{target}: cannot be written. Name another folder with --into.") from None
    return Scaffold(list(contents), kept, f"pulsemill run {shlex.quote(study)}")


def _manifest_csv(recordings: list[Recording], folder: str) -> str:
    """The text of a manifest in `folder`, with only the columns that are used or often needed."""
    rows = [row for recording in recordings for row in _manifest_rows(recording, folder)]
    used = {name for row in rows for name, cell in row.items() if cell is not None}
    standard = [name for name in COLUMNS if name in used | _ALWAYS_WRITTEN_COLUMNS]
    names = standard + sorted(used - set(standard))
    return render({name: [row.get(name) for row in rows] for name in names}, "csv")


def _manifest_rows(recording: Recording, folder: str) -> list[dict[str, str | float | None]]:
    """A row for each part. Later parts give only their files, and take the rest from the first."""
    first = _manifest_row(recording, folder)
    if not recording.later_parts:
        return [first]
    first |= {"recording": first["recording"] or recording.name.strip().lstrip("'"), "part": 1}
    rows = [first]
    for number, part in enumerate(recording.later_parts, 2):
        row = {"recording": first["recording"], "part": number, "part_start_s": part.start_s}
        for band, source in zip(("", "2"), part.sources, strict=False):
            row |= _source_cells(source, band, folder)
        rows.append(row)
    return rows


def _manifest_row(recording: Recording, folder: str) -> dict[str, str | float | None]:
    """The cells, by column, from which the manifest's reader would rebuild the first part."""
    name = recording.name
    row: dict[str, str | float | None] = {
        # Reading strips spaces and a leading apostrophe. An empty cell takes the name of the path.
        "recording": name if name == name.strip().lstrip("'") else None,
        "subject": recording.subject,
        "dataset": None if recording.dataset == DEFAULT_DATASET else recording.dataset,
        "face_may_be_shown": None if recording.face_may_be_shown else "false",
        "events_file": _path_cell(recording.events.path, folder) if recording.events else None,
        "start_s": recording.start_s,
        "end_s": recording.end_s,
        "follow": targets.format_target(recording.sources[0].follow),
        "skin_box": targets.format_target(recording.sources[0].skin_box),
    }
    for band, source in zip(("", "2"), recording.sources, strict=False):
        row |= _source_cells(source, band, folder)
    if reference := recording.reference:
        is_implied = reference.format == (datasets.reference_format(reference.path) or "auto")
        row |= {
            "reference": _path_cell(reference.path, folder),
            "reference_format": None if is_implied else reference.format,
            "reference_kind": reference.kind,
            "reference_column": reference.column,
            "reference_hz": reference.rate_hz,
            "reference_offset_s": "auto" if reference.find_offset else reference.offset_s or None,
        }
    return row | recording.covariates


def _source_cells(source: Source, band: str, folder: str) -> dict[str, str | float | None]:
    """A source's cells of the manifest. `band` is "" for the first band, or "2"."""
    return {
        ("traces" if source.reader == "traces" else "video") + band: _path_cell(
            source.path, folder
        ),
        f"timestamps{band}": source.timestamps and _path_cell(source.timestamps, folder),
        f"fps{band}": source.fps,
        f"video_track{band}": source.video_track,
        f"wavelength{band}_nm": source.wavelength_nm,
        f"bayer{band}": None if source.bayer == "auto" else source.bayer,
        f"strobed{band}": "true" if source.strobed else None,
    }


def _path_cell(location: str, folder: str) -> str:
    """A path from `folder` that neither a spreadsheet nor the manifest's reader will alter."""
    path = location.removeprefix(folder.rstrip("/") + "/")
    is_local = not (files.is_url(location) or files.is_url(folder))
    if path == location and is_local and os.path.commonpath([location, folder]) != "/":
        path = os.path.relpath(location, folder)
    if path != path.rstrip():
        path += "/"
    return path if path[0].isalnum() or path[0] in "./" else f"./{path}"


def _study_toml(manifest: str) -> str:
    """The text of a study.toml with every setting described and commented out."""
    known_fields = StudySettings.model_fields
    lines = [
        "# Run this study with: pulsemill run study.toml",
        "# To change a setting, remove the # before it. Flags override this file.",
    ]
    for name, value in {"input": manifest, "out": _OUT}.items():
        lines += ["", *_comment(known_fields[name].description), f"{name} = {json.dumps(value)}"]
    for name, field in (MethodSettings.model_fields | ExecutionSettings.model_fields).items():
        if name not in (*_SECTIONS, *_NAMED_SECTIONS) and not field.exclude:
            lines += ["", *_comment(field.description), _assignment(name, field.default)]
    for section in _NAMED_SECTIONS:
        lines += ["", *_comment(known_fields[section].description)]
    for section, model in _SECTIONS.items():
        lines += ["", *_comment(known_fields[section].description), f"# [{section}]"]
        for name, field in model.model_fields.items():
            if name in _EXAMPLES or isinstance(field.default, str | int | float):
                remark = f"  # {field.description}" if field.description else ""
                lines.append(_assignment(name, field.default) + remark)
    return "\n".join(lines) + "\n"


def _comment(text: str | None) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(text or "", 98)]


def _assignment(name: str, default: object) -> str:
    """A commented-out TOML line that sets `name` to its default or to an example."""
    # These values are written alike in JSON and in TOML.
    return f"# {name} = {json.dumps(_EXAMPLES.get(name, default))}"
