"""SCAMPS (McDuff et al., 2022): synthetic people."""

import re
from collections.abc import Iterator

from rppg.reference import Reference, VideoClock
from schemas.errors import InputError
from schemas.recording import Recording, ReferenceSource, Source
from transforms.inputs.datasets.dataset import Dataset, frame_by_frame, reference_at, series
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.inputs.parsing.arrays import read_arrays
from transforms.inputs.parsing.text import read_text
from transforms.storage import files

FPS = 30

_FILE = re.compile(r"P\d{6}\.mat")
_SPLIT_LINE = re.compile(r"(P\d{6}).*?(train|val|test)", re.IGNORECASE)


def _find(folder: Folder, notes: Notes) -> Iterator[Recording]:
    """A recording for each MAT file, which holds one synthetic person's frames and PPG."""
    names = list(filter(_FILE.fullmatch, folder.files))
    splits = _splits(folder, notes) if names else {}
    by_folder = folder.name.lower() if folder.name.lower() in ("train", "val", "test") else None
    for name in names:
        location, person = folder.path(name), files.stem(name)
        split = splits.get(person, by_folder)
        yield Recording(
            name=folder.recording_name(person),
            sources=(Source(path=location, reader="scamps", fps=FPS),),
            subject=person,
            dataset=DATASET.name,
            reference=reference_at(location, DATASET.name),
            covariates={"condition": "synthetic"} | ({"split": split} if split else {}),
        )


def _splits(folder: Folder, notes: Notes) -> dict[str, str]:
    """Each person's split (train, val or test), from the dataset's list if it is present."""
    if not (location := folder.file("ScampsTrainTestSplit.csv")):
        return {}
    try:
        return {name: split.lower() for name, split in _SPLIT_LINE.findall(read_text(location))}
    except InputError:
        notes.add("Unreadable, so the split is left empty", location)
        return {}


def _read(source: ReferenceSource, clock: VideoClock) -> Reference:
    return frame_by_frame(series(read_arrays(source.path, ["d_ppg"]), "d_ppg", source.path), clock)


DATASET = Dataset(
    name="scamps",
    title="SCAMPS",
    layout="P<6 digits>.mat",
    find=_find,
    read_reference=_read,
    reference_path=r"P\d{6}\.mat",
)
