"""The other files that a reference is read with: a WFDB record's, and a BIDS sidecar."""

import re
from contextlib import suppress

from schemas.errors import InputError
from transforms.inputs.parsing.text import read_text
from transforms.storage import files

# What may be named in place of a WFDB record's header: its samples, or its beat labels.
WFDB_SAMPLE_SUFFIXES = frozenset({".dat", ".mat"})
WFDB_BEAT_SUFFIXES = frozenset({".atr", ".qrs", ".ecg"})

_BIDS_TABLE = re.compile(r"(?i)\.tsv\.gz$|_physio\.tsv$")
_PLAIN_NAME = re.compile(r"[-\w]+(?:\.\w+)?")
# From a session's data folder up to the root of its dataset.
_BIDS_LEVELS = 4


def companion_files(location: str) -> list[str]:
    """Those that exist. Whatever is wrong with them is left for the reader to report."""
    with suppress(InputError):
        if header := wfdb_header(location):
            return [path for path in wfdb_files(header) if path != location and files.exists(path)]
    return bids_sidecars(location)


def wfdb_header(location: str) -> str | None:
    """The header of the record that this file is a part of."""
    suffix = files.suffix(location)
    if suffix == ".hea":
        return location
    if suffix not in WFDB_SAMPLE_SUFFIXES | WFDB_BEAT_SUFFIXES:
        return None
    header = f"{location[: -len(suffix)]}.hea"
    if files.exists(header) and (suffix in WFDB_BEAT_SUFFIXES or location in wfdb_files(header)):
        return header
    return None


def wfdb_files(header: str, *, is_segment: bool = False) -> list[str]:
    """A header, and the files of samples and of segments that it names beside itself."""
    record, *lines = re.findall(r"(?m)^[ \t]*([^#\s]\S*)", read_text(header)) or [""]
    names = [name for name in dict.fromkeys(lines) if name != "~"]
    if (odd := next((name for name in names if not _PLAIN_NAME.fullmatch(name)), None)) is not None:
        raise InputError(
            f"{header}: names '{odd[:60]}', which is no file beside it. Check that it is a WFDB "
            "header, and keep a record's files in one folder."
        )
    paths = [files.join(files.parent(header), name) for name in names]
    if "/" in record and not is_segment:
        paths = [path for name in paths for path in wfdb_files(f"{name}.hea", is_segment=True)]
    return [header, *paths]


def bids_sidecars(location: str) -> list[str]:
    """The JSON files that describe a table, the most specific last, as BIDS inherits them."""
    if not _BIDS_TABLE.search(location):
        return []
    own = _BIDS_TABLE.sub("", location) if location.lower().endswith(".gz") else location[:-4]
    *entities, ending = files.name(own).split("_")
    found, folder = [], files.parent(location)
    for _ in range(_BIDS_LEVELS):
        names = files.list_names(folder)
        fitting = [
            name
            for name in names
            if (parts := name.split("_"))[-1] == f"{ending}.json" and {*parts[:-1]} <= {*entities}
        ]
        found += [files.join(folder, name) for name in sorted(fitting, key=len, reverse=True)]
        is_inside = re.search(r"/(?:sub|ses)-[^/]+(?:/[^/]+)?$", folder)
        if "dataset_description.json" in names or not is_inside:
            break
        folder = files.parent(folder)
    return found[::-1]
