"""COHFACE (Heusch et al., 2017)."""

from collections.abc import Iterator

import numpy as np

from rppg.reference import Reference, VideoClock
from schemas.errors import InputError
from schemas.recording import Recording, ReferenceSource, Source
from transforms.inputs.datasets.dataset import (
    Dataset,
    ancestor,
    evenly_sampled,
    reference_at,
    series,
    video_in,
    wrong_content,
)
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.inputs.parsing.arrays import read_arrays

PULSE_HZ = 256

_SUBJECTS = {str(number) for number in range(1, 41)}
_SESSIONS = {"0", "1", "2", "3"}


def _find(folder: Folder, notes: Notes) -> Iterator[Recording]:
    """The recording of a session's folder, which holds data.avi and data.hdf5."""
    reference = folder.file("data.hdf5")
    if not (reference or folder.name in _SESSIONS):
        return
    video, subject = video_in(folder, "data"), ancestor(folder)
    is_listed = subject in _SUBJECTS and folder.name in _SESSIONS
    if not ((video and reference) or (is_listed and (video or reference))):
        return
    if not is_listed:
        notes.add("Beyond COHFACE's 40 subjects and 4 sessions, but kept", folder.recording_name())
    yield Recording(
        name=folder.recording_name(),
        sources=(Source(path=video or folder.path("data.avi")),),
        subject=subject,
        dataset=DATASET.name,
        reference=reference_at(reference, DATASET.name),
        covariates={"session": folder.name, **(_lighting(reference, notes) if reference else {})},
    )


def _lighting(location: str, notes: Notes) -> dict[str, str]:
    """The `condition` covariate, from the illumination that the reference file states."""
    # Only this attribute is read: another holds the date of birth.
    try:
        lighting = read_arrays(location, ["illumination"])["illumination"].item()
    except (InputError, KeyError, ValueError):
        notes.add("No illumination could be read, so the condition is left empty", location)
        return {}
    text = lighting.decode(errors="replace") if isinstance(lighting, bytes) else str(lighting)
    return {"condition": text}


def _read(source: ReferenceSource, clock: VideoClock) -> Reference:
    """The PPG of data.hdf5, on its stored times or else at its stated sampling rate."""
    arrays = read_arrays(source.path, ["pulse", "time", "sample-rate-hz"])
    pulse = series(arrays, "pulse", source.path)
    if "time" not in arrays:
        return evenly_sampled(pulse, float(np.ravel(arrays.get("sample-rate-hz", PULSE_HZ))[0]))
    time_s = series(arrays, "time", source.path)
    if len(time_s) != len(pulse):
        raise wrong_content(source.path, f"{len(pulse)} times", str(len(time_s)))
    return Reference("ppg", time_s, pulse, "its own times, with 0 at the first frame")


DATASET = Dataset(
    name="cohface",
    title="COHFACE",
    layout="<1-40>/<0-3>/{data.avi,data.hdf5}",
    find=_find,
    read_reference=_read,
    reference_path=r"\d+/data\.hdf5",
)
