"""Public datasets, recognised by their layout. To add one, write a module and list it here."""

import re

from schemas.recording import Recording
from transforms.inputs.datasets import (
    cohface,
    ibvp,
    lgi_ppgi,
    mmpd,
    mr_nirp,
    pure,
    scamps,
    ubfc_phys,
    ubfc_rppg,
    vipl_hr,
)
from transforms.inputs.datasets.dataset import Dataset, ReferenceReader
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder

DATASETS: tuple[Dataset, ...] = (
    ubfc_rppg.FIRST,
    ubfc_rppg.SECOND,
    pure.DATASET,
    ubfc_phys.DATASET,
    cohface.DATASET,
    lgi_ppgi.DATASET,
    mr_nirp.INDOOR,
    mr_nirp.CAR,
    vipl_hr.DATASET,
    mmpd.DATASET,
    scamps.DATASET,
    ibvp.DATASET,
)
NAMES = tuple(dataset.name for dataset in DATASETS)

_REFERENCE_PATHS = {
    dataset.name: re.compile(f"/(?:{dataset.reference_path})$", re.IGNORECASE)
    for dataset in DATASETS
}
_WITHHELD_FACES = re.compile(
    "|".join(dataset.withheld_faces for dataset in DATASETS if dataset.withheld_faces),
    re.IGNORECASE,
)


def find_recordings(folder: Folder, notes: Notes) -> list[Recording]:
    """The recordings in `folder`, if it has the layout of one of `DATASETS`; otherwise none."""
    for dataset in DATASETS:
        if found := list(dataset.find(folder, notes)):
            for recording in found:
                if recording.reference is None:
                    notes.add(f"{dataset.title} recordings without their reference", recording.name)
            return found
    return []


def reference_reader(format: str) -> ReferenceReader | None:
    """The function that reads references of the dataset named `format`; None for other names."""
    return next((dataset.read_reference for dataset in DATASETS if dataset.name == format), None)


def reference_format(location: str) -> str | None:
    """The name of the dataset whose reference files have paths like `location`, or None."""
    tail = location[-120:]
    return next((name for name, path in _REFERENCE_PATHS.items() if path.search(tail)), None)


def video_reader(location: str) -> str | None:
    """The `Source.reader` for a MAT file that holds both a dataset's video and its reference."""
    name = reference_format(location)
    return name if name in (mmpd.DATASET.name, scamps.DATASET.name) else None


def face_may_be_shown(location: str) -> bool:
    """False for the videos of participants who did not consent to being pictured."""
    return _WITHHELD_FACES.search(location) is None


def resembled(root: Folder) -> list[Dataset]:
    """Datasets that `root` resembles by its name or files, to suggest when nothing was found."""
    paths = [folder.path(name) for folder in root.walk() for name in folder.files[:20] or [""]]
    names = {reference_format(path) for path in paths}
    root_name = re.sub(r"[\W_]", "", root.name.lower())
    return [
        dataset
        for dataset in DATASETS
        if dataset.name in names or dataset.name.partition("-")[0] in root_name
    ]
