"""Finding the files that are read with another: WFDB records, BIDS and BrainVision headers."""

import re
from contextlib import suppress

from schemas.errors import InputError
from transforms.inputs.parsing.text import read_text
from transforms.storage import files

# A user may name a WFDB record by its samples or its beat labels, in place of its header.
WFDB_SAMPLE_SUFFIXES = frozenset({".dat", ".mat"})
WFDB_BEAT_SUFFIXES = frozenset(
    {".atr", ".qrs", ".ecg", ".wqrs", ".gqrs", ".sqrs", ".xqrs", ".wabp", ".ari", ".ann"}
)

_BIDS_TABLE = re.compile(r"(?i)\.tsv\.gz$|_physio\.tsv$")
# A file name with no folder, such as 100.dat.
_PLAIN_NAME = re.compile(r"[-\w]+(?:\.\w+)?")
# The number of folders from a BIDS session's data up to the dataset's root.
_BIDS_LEVELS = 4


def companion_files(location: str) -> list[str]:
    """The existing files that are read together with this one. The reader reports any errors."""
    if files.suffix(location) == ".vmrk":
        # BrainVision's markers count samples, and only its header has the sampling rate.
        stem = location[: -len(".vmrk")]
        return [path for path in (f"{stem}.vhdr", f"{stem}.VHDR") if files.exists(path)][:1]
    with suppress(InputError):
        if header := wfdb_header(location):
            return [path for path in wfdb_files(header) if path != location and files.exists(path)]
    return bids_sidecars(location)


def wfdb_header(location: str) -> str | None:
    """The header of the WFDB record that this file belongs to, or None."""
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
    """The paths of a WFDB header and of the sample and segment files that it names."""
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
    """The JSON files that a BIDS table inherits from, with the most specific last."""
    if not _BIDS_TABLE.search(location):
        return []
    table_stem = (
        _BIDS_TABLE.sub("", location) if location.lower().endswith(".gz") else location[:-4]
    )
    *entities, ending = files.name(table_stem).split("_")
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
