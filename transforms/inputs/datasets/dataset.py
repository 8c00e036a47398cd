"""What each dataset's module provides, and the steps that several of them share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rppg.arrays import Floats
from rppg.reference import Reference, VideoClock
from schemas.errors import InputError
from schemas.recording import IMAGE_SUFFIXES, VIDEO_SUFFIXES, Recording, ReferenceSource
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.inputs.parsing.arrays import Arrays
from transforms.inputs.parsing.table import read_table
from transforms.storage import files

ReferenceReader = Callable[[ReferenceSource, VideoClock], Reference]

# The original AVI comes before any re-encoded copy.
_VIDEO_ORDER = sorted(VIDEO_SUFFIXES, key=lambda suffix: (suffix != ".avi", suffix))


class OtherLayoutError(InputError):
    """A reference is not laid out as its dataset's are."""


@dataclass(frozen=True, kw_only=True)
class Dataset:
    # Both `Recording.dataset` and `ReferenceSource.format`.
    name: str
    title: str
    layout: str
    # Offered every folder of the input, so it must be quick to decline. A session that has lost
    # its video is still yielded, so that it fails by name.
    find: Callable[[Folder, Notes], Iterator[Recording]]
    read_reference: ReferenceReader
    # Regular expressions: how its references' paths end, and the paths of faces never to be shown.
    reference_path: str
    withheld_faces: str | None = None


def reference_at(location: str | None, format: str) -> ReferenceSource | None:
    return ReferenceSource(path=location, format=format) if location else None


def video_in(folder: Folder, stem: str) -> str | None:
    return folder.file(*(stem + suffix for suffix in _VIDEO_ORDER))


def frames_in(folder: Folder | None) -> Folder | None:
    """The folder with the images: this one, or the one that unpacking an archive put inside it."""
    return next((own for own in folder.walk() if has_images(own)), None) if folder else None


def has_images(folder: Folder) -> bool:
    return any(files.suffix(name) in IMAGE_SUFFIXES for name in folder.files)


def ancestor(folder: Folder, levels: int = 1) -> str:
    """The name of a folder above, even above the input's root."""
    return ["", *folder.location.split("/")][-1 - levels :][0]


def read_columns(location: str, count: int, expected: str) -> Floats:
    """(column, row) of a table that must have `count` columns."""
    table = read_table(location)
    if table.has_header and (count > 1 or table.preamble or "hz" in table.header[0].lower()):
        raise wrong_content(location, expected, "a header")
    if table.width != count or len(table) < 2:
        raise wrong_content(location, expected, f"{table.width} series of {len(table)} values")
    return table.matrix().T


def series(arrays: Arrays, name: str, location: str) -> Floats:
    if name not in arrays or arrays[name].dtype.kind not in "fiu":
        raise wrong_content(location, f"an array of numbers called {name}", "none")
    return arrays[name].astype(np.float64).ravel()


def wrong_content(location: str, expected: str, found: str) -> InputError:
    return OtherLayoutError(
        f"{location}: expected {expected}, but found {found}. If it is the dataset's own file, "
        "copy it again."
    )


def evenly_sampled(values: Floats, rate_hz: float) -> Reference:
    alignment = f"{rate_hz:g} Hz from the first frame"
    return Reference("ppg", np.arange(len(values)) / rate_hz, values, alignment)


def frame_by_frame(values: Floats, clock: VideoClock) -> Reference:
    count = min(len(values), len(clock.frame_times_s))
    return Reference("ppg", clock.frame_times_s[:count], values[:count], "one sample per frame")


def check_rising(times: Floats, location: str) -> None:
    """The dataset's times are here; a lab's own file of the same name has something else."""
    steps = np.diff(times[np.isfinite(times)])
    if not np.mean(steps > 0) > 0.5 or np.mean(steps < 0) > 0.1:
        raise wrong_content(location, "rising times", "other values in their place")


def from_first_frame(time_s: Floats, clock: VideoClock) -> Floats | None:
    """Unix times on the video's clock, if the video's frames have Unix times too."""
    if clock.origin_s is None or abs(np.nanmin(time_s) - clock.origin_s) > 86_400:
        return None
    return time_s - clock.origin_s
