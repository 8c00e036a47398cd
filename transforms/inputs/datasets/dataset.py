"""The `Dataset` contract, and helpers that several datasets' modules share.

The oximeter's own rate as a check on the one that its waveform gives.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rppg.arrays import Floats
from rppg.dsp.windows import Windows
from rppg.reference import Reference, VideoClock, reference_rates
from schemas.analysis import Analysis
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
    """A file has the name of a dataset's reference, but not its content."""


@dataclass(frozen=True, kw_only=True)
class Dataset:
    """How to recognise a public dataset's folders, and how to read its references.

    Parameters
    ----------
    name : str
        The value of `Recording.dataset` and of `ReferenceSource.format`, such as ``"pure"``.
    title : str
        The name shown in messages.
    layout : str
        The expected files, shown when a folder resembles the dataset but has no recording.
    find : callable
        ``find(folder, notes)`` yields the recordings of one `Folder`, and adds warnings to `notes`.
        It is called for every folder of the input, so it must reject other folders quickly.
        It yields a session whose video is missing too, so that the run reports that failure.
    read_reference : callable
        ``read_reference(source, clock)`` returns a `Reference`, timed in seconds from the video's
        first frame. It raises `OtherLayoutError` if the file's content is not the dataset's.
    reference_path : str
        A regular expression for the end of a reference file's path.
    withheld_faces : str, optional
        A regular expression for the paths of videos whose faces must never be shown.

    Examples
    --------
    A dataset whose sessions each hold ``face.avi`` and a PPG at 100 Hz in ``finger.txt``:

    >>> from schemas.recording import Recording, Source
    >>> from transforms.inputs.datasets import dataset
    >>> def find(folder, notes):
    ...     if video := dataset.video_in(folder, "face"):
    ...         yield Recording(
    ...             name=folder.recording_name(),
    ...             sources=(Source(path=video),),
    ...             dataset="lab",
    ...             reference=dataset.reference_at(folder.file("finger.txt"), "lab"),
    ...         )
    >>> def read(source, clock):
    ...     (ppg,) = dataset.read_columns(source.path, 1, "one value per line")
    ...     return dataset.evenly_sampled(ppg, 100)
    >>> lab = dataset.Dataset(
    ...     name="lab",
    ...     title="Our lab",
    ...     layout="<session>/{face.avi,finger.txt}",
    ...     find=find,
    ...     read_reference=read,
    ...     reference_path="finger[.]txt",
    ... )
    >>> lab.title
    'Our lab'
    """

    name: str
    title: str
    layout: str
    find: Callable[[Folder, Notes], Iterator[Recording]]
    read_reference: ReferenceReader
    reference_path: str
    withheld_faces: str | None = None


def reference_at(location: str | None, format: str) -> ReferenceSource | None:
    return ReferenceSource(path=location, format=format) if location else None


def video_in(folder: Folder, stem: str) -> str | None:
    """The path of the video named `stem`, with any known suffix, or None."""
    return folder.file(*(stem + suffix for suffix in _VIDEO_ORDER))


def frames_in(folder: Folder | None) -> Folder | None:
    """The first folder at or below `folder` that has images. Unpacking often adds a level."""
    return next(filter(has_images, folder.walk()), None) if folder else None


def has_images(folder: Folder) -> bool:
    return any(files.suffix(name) in IMAGE_SUFFIXES for name in folder.files)


def ancestor(folder: Folder, levels: int = 1) -> str:
    """The name of the folder `levels` above `folder`, even if that is outside the input."""
    return ["", *folder.location.split("/")][-1 - levels :][0]


def read_columns(location: str, count: int, expected: str) -> Floats:
    """The numbers (column, row) of a table without a header that must have `count` columns.

    `expected` describes the layout, for the error message.
    """
    table = read_table(location)
    if table.has_header and (count > 1 or table.preamble or "hz" in table.header[0].lower()):
        raise wrong_content(location, expected, "a header")
    if table.width != count or len(table) < 2:
        raise wrong_content(location, expected, f"{table.width} series of {len(table)} values")
    return table.matrix().T


def series(arrays: Arrays, name: str, location: str) -> Floats:
    """The numeric array `name` of the file at `location`, flattened."""
    if name not in arrays or arrays[name].dtype.kind not in "fiu":
        raise wrong_content(location, f"an array of numbers called {name}", "none")
    return arrays[name].astype(np.float64).ravel()


def wrong_content(location: str, expected: str, found: str) -> InputError:
    """The error for a reference file that lacks the layout of its dataset."""
    return OtherLayoutError(
        f"{location}: expected {expected}, but found {found}. If it is the dataset's own file, "
        "copy it again."
    )


def evenly_sampled(values: Floats, rate_hz: float) -> Reference:
    """A PPG reference whose first sample coincides with the first frame."""
    alignment = f"{rate_hz:g} Hz from the first frame"
    return Reference("ppg", np.arange(len(values)) / rate_hz, values, alignment)


def frame_by_frame(values: Floats, clock: VideoClock) -> Reference:
    """A PPG reference with one sample per video frame."""
    count = min(len(values), len(clock.frame_times_s))
    return Reference("ppg", clock.frame_times_s[:count], values[:count], "one sample per frame")


def check_rising(times: Floats, location: str) -> None:
    """Raise unless most of `times` rise. This detects an unrelated file of the same name."""
    steps = np.diff(times[np.isfinite(times)])
    if not np.mean(steps > 0) > 0.5 or np.mean(steps < 0) > 0.1:
        raise wrong_content(location, "rising times", "other values in their place")


def from_first_frame(time_s: Floats, clock: VideoClock) -> Floats | None:
    """Unix times as seconds from the first frame; None unless the video has Unix times too."""
    if clock.origin_s is None or abs(np.nanmin(time_s) - clock.origin_s) > 86_400:
        return None
    return time_s - clock.origin_s


# Oximeters smooth and delay the rate that they display, so only a large difference is meaningful.
_DEVICE_RATE_TOLERANCE = 0.15
_DEVICE_RATE_ANALYSIS = Analysis(window_s=10, hop_s=5)


def cross_checked(reference: Reference, device_bpm: Floats) -> Reference:
    """`reference`, with a note in its alignment if it contradicts the oximeter's own rate.

    `device_bpm` is the displayed rate at each sample. The first ten minutes are compared.
    """
    timed = np.flatnonzero(np.isfinite(reference.time_s))
    order = timed[np.argsort(reference.time_s[timed])]
    # An oximeter that has lost the pulse writes a fault code, such as 1 or 255.
    shown_bpm = np.where((device_bpm > 25) & (device_bpm < 250), device_bpm, np.nan)[order]
    windows = Windows.over(min(600, reference.time_s[timed].max(initial=0)), _DEVICE_RATE_ANALYSIS)
    if not len(windows):
        return reference
    derived_bpm = reference_rates(reference, windows, _DEVICE_RATE_ANALYSIS.band).bpm
    errors = np.abs(derived_bpm / windows.means(reference.time_s[order], shown_bpm) - 1)
    if np.count_nonzero(errors > _DEVICE_RATE_TOLERANCE) <= np.count_nonzero(
        errors <= _DEVICE_RATE_TOLERANCE
    ):
        return reference
    return replace(reference, alignment=f"{reference.alignment}; the device's own rate disagrees")
