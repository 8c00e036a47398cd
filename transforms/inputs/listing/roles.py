"""Classifying a data file as traces, a reference or timestamps, by its name or its first lines."""

import errno
import re
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

from schemas.errors import InputError
from transforms.inputs.parsing.arrays import ARRAY_SUFFIXES, array_names
from transforms.inputs.parsing.text import decode, input_errors
from transforms.storage import files

TEXT_SUFFIXES = frozenset({".csv", ".tsv", ".txt"})
# Files of physiological recorders, which can only be references.
RECORDER_SUFFIXES = frozenset({".edf", ".bdf", ".hea", ".acq", ".xdf", ".xdfz"})
# The data files that a folder is searched for.
DATA_SUFFIXES = TEXT_SUFFIXES | {".npz", ".mat"}
# The files that are read as traces if the user names them.
TRACE_SUFFIXES = TEXT_SUFFIXES | ARRAY_SUFFIXES | {".bin", ".xlsx"}

# Words for each kind of reference, in order of preference.
REFERENCE_WORDS = (
    {"ppg", "bvp", "pleth", "pulse", "wave", "waveform", "pulseox", "oximeter"},
    {"ecg", "ekg"},
    {"reference", "ref", "gt", "groundtruth", "ground", "truth"},
    {"ibi", "rr", "ppi", "intervals"},
    {"hr", "bpm", "heartrate", "heart"},
)
ANY_REFERENCE_WORD = frozenset().union(*REFERENCE_WORDS)
TIME_WORDS = frozenset({"time", "times", "timestamp", "timestamps", "frametimes", "ts", "pts"})
COUNTER_WORDS = frozenset({"frame", "frames", "index", "idx", "n", "no", "number", "id", "sample"})
COLOUR_WORDS = ({"r", "red"}, {"g", "green"}, {"b", "blue"})
TRACE_WORDS = frozenset(
    {"trace", "traces", "rgb", "mono", "nir", "band", "intensity", "grey", "gray"}
)

# "numbers" is a table or an array that could be anything.
Role = Literal["traces", "traces with reference", "reference", "timestamps", "numbers", "other"]

_PEEK_BYTES = 2048
_TIME_HEADING_WORDS = (
    TIME_WORDS | COUNTER_WORDS | {"t", "s", "ms", "us", "ns", "sec", "seconds", "unix"}
)
# A line of only numbers or ISO times, such as "2024-01-02T10:00:00Z,71.5".
_NUMERIC_LINE = re.compile(r'(?im)^(?=.*\d)(?:[-+\d \t.,;:|/"etz]|nan)+$')
# Header lines of OpenSignals, LabChart, AcqKnowledge, Shimmer and EmotiBit exports.
_DEVICE_EXPORT = re.compile(
    r"^# OpenSignals|^ChannelTitle=|sec/sample\W*\n\d+ channels|_(?:PPG|ECG)\w*[-\w]*_CAL\b"
    r"|DataReliability,(?:P[IRG]|HR|BI)$",
    re.MULTILINE,
)
_BIDS_PHYSIO = re.compile(r"(?i)physio\.tsv\.gz$")
# An array's entry in the central directory of an NPZ file.
_ZIP_ENTRY = re.compile(rb"PK\x01\x02.{42}([ -~]+?)\.npy", re.DOTALL)


def words(text: str) -> tuple[str, ...]:
    """The lower-case words and numbers in a name: `frameTimes_01` gives frame, times and 01."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))


def data_files(names: Collection[str]) -> list[str]:
    """Those of a folder's files that may be traces, references or timestamps."""
    # A WFDB record's samples may be in a MAT file, and are read through its header.
    samples = {f"{name[:-4]}.mat" for name in names if name.endswith(".hea")}
    return [
        name
        for name in names
        if (files.suffix(name) in DATA_SUFFIXES or is_from_recorder(name)) and name not in samples
    ]


def is_from_recorder(name: str) -> bool:
    """Whether the name is that of a physiological recorder's file, such as EDF or BIDS physio."""
    return files.suffix(name) in RECORDER_SUFFIXES or _BIDS_PHYSIO.search(name) is not None


def names_traces(found: Collection[str]) -> bool:
    """Whether these words, from a file's headings, describe a camera's traces."""
    return not TRACE_WORDS.isdisjoint(found) or not any(c.isdisjoint(found) for c in COLOUR_WORDS)


def role_by_name(name_words: Collection[str]) -> Role | None:
    """The role "reference" or "timestamps" if the words name exactly one of the two, else None."""
    is_reference = not ANY_REFERENCE_WORD.isdisjoint(name_words)
    if is_reference == (not TIME_WORDS.isdisjoint(name_words)):
        return None
    return "reference" if is_reference else "timestamps"


def roles_by_content(locations: list[str]) -> list[Role]:
    """Each file's role, judged from its headings. Remote files are read concurrently."""
    if len(locations) > 1 and files.is_url(locations[0]):
        with ThreadPoolExecutor(32) as pool:
            return list(pool.map(_role_by_content, locations))
    return list(map(_role_by_content, locations))


def _role_by_content(location: str) -> Role:
    """Guess what a file is for from its signature, its headings or its arrays' names."""
    if is_from_recorder(location):
        return "reference"
    is_text = files.suffix(location) in TEXT_SUFFIXES
    try:
        head = decode(peek(location, _PEEK_BYTES), location, "cp1252")[0] if is_text else ""
        if _DEVICE_EXPORT.search(head):
            return "reference"
        headings = _headings(head) if is_text else _array_names(location)
    except InputError:
        # A damaged array may be a recording. Keeping it makes the run report its failure.
        return "other" if is_text else "numbers"
    if headings is None:
        return "other"
    found = {word for word in words(headings) if not word.isdigit()}
    has_reference = not ANY_REFERENCE_WORD.isdisjoint(found)
    if names_traces(found):
        # An array called hr or bpm is often a single number or an estimate, not a reference.
        is_measured = has_reference and (is_text or found & {"ppg", "bvp", "ecg", "pleth"})
        return "traces with reference" if is_measured else "traces"
    if has_reference:
        return "reference"
    if found & {"g", "green", "ir"} and found <= _TIME_HEADING_WORDS | {"g", "green", "ir", "mean"}:
        return "traces"
    return "timestamps" if found & TIME_WORDS and found <= _TIME_HEADING_WORDS else "numbers"


def peek(location: str, size_bytes: int) -> bytes:
    """The first bytes of a file, or the last if `size_bytes` is negative."""
    with input_errors(location):
        if files.is_url(location):
            start, end = (size_bytes, None) if size_bytes < 0 else (0, size_bytes)
            try:
                return bytes(files.filesystem(location).cat_file(location, start=start, end=end))
            except OSError as error:
                # Object stores reject a range request for an empty object.
                if error.errno == errno.EINVAL:
                    return b""
                raise
        with open(location, "rb", buffering=0) as stream:
            if size_bytes < 0:
                stream.seek(max(0, stream.seek(0, 2) + size_bytes))
            return stream.read(abs(size_bytes))


def _headings(text: str) -> str | None:
    """The last lines above the numbers, or None if no numbers are seen."""
    if numbers := _NUMERIC_LINE.search(text):
        lines = text[: numbers.start()].strip().split("\n")
        return " ".join(line for line in lines[-2:-1] if line[:1] != "#") + " " + lines[-1]
    # A header with hundreds of regions is longer than the bytes that were read.
    return text if len(text) > _PEEK_BYTES / 4 and "\n" not in text and " " not in text else None


def _array_names(location: str) -> str:
    """The names of the arrays in a file, separated by spaces."""
    if files.suffix(location) == ".npz":
        # Ten times quicker than zipfile, and one request instead of three.
        tail = peek(location, -_PEEK_BYTES)
        names = _ZIP_ENTRY.findall(tail)
        if names and len(names) == int.from_bytes(tail[-12:-10], "little"):
            return b" ".join(names).decode()
    return " ".join(array_names(location))
