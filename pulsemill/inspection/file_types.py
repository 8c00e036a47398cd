"""Whether a file that is named by itself is a recording, frame times or a reference."""

import zipfile
from contextlib import suppress

from schemas.errors import InputError
from schemas.recording import IMAGE_SUFFIXES, VIDEO_SUFFIXES
from transforms.inputs import datasets
from transforms.inputs.listing import roles
from transforms.inputs.listing.companions import wfdb_header
from transforms.inputs.parsing.table import read_table
from transforms.inputs.parsing.timestamps import read_timestamps
from transforms.storage import files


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
    """Times that come faster than any heart beats, and nothing beside them."""
    with suppress(InputError):
        is_text = files.suffix(location) in roles.TEXT_SUFFIXES
        if by_content == "timestamps" or (is_text and read_table(location).width == 1):
            time_s, _ = read_timestamps(location)
            return bool(len(time_s) > 5 * time_s[-1])
    return False
