"""MMPD (Tang et al., 2023)."""

import re
from collections.abc import Iterator

from rppg.reference import Reference, VideoClock
from schemas.errors import InputError
from schemas.recording import Recording, ReferenceSource, Source
from transforms.inputs.datasets.dataset import Dataset, frame_by_frame, reference_at, series
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.inputs.parsing.arrays import read_arrays
from transforms.storage import files

FPS = 30

_FILE = re.compile(r"p(\d+)_(\d+)\.mat", re.IGNORECASE)
_COVARIATES = {
    "motion": "condition",
    "light": "light",
    "exercise": "exercise",
    "skin_color": "skin_tone",
    "gender": "sex",
    "glasser": "glasses",
    "hair_cover": "hair_cover",
    "makeup": "makeup",
}
_SPELLINGS = {"Watching Videos": "Walking", "True": "true", "False": "false"}


def _find(folder: Folder, notes: Notes) -> Iterator[Recording]:
    """A recording for each MAT file, with the file's labels as covariates."""
    for match in filter(None, map(_FILE.fullmatch, folder.files)):
        location = folder.path(match[0])
        try:
            labels = read_arrays(location, [*_COVARIATES, "GT_ppg"])
        except InputError:
            # In the dataset's own folder, an unreadable file is kept so that the run reports it.
            if folder.name != f"subject{match[1]}":
                continue
            labels = {}
        else:
            if "GT_ppg" not in labels:
                continue
        written = {
            covariate: str(labels[label].flat[0]).strip().removesuffix(".0")
            for label, covariate in _COVARIATES.items()
            if label in labels and labels[label].size
        }
        yield Recording(
            name=folder.recording_name(files.stem(match[0])),
            sources=(Source(path=location, reader="mmpd", fps=FPS),),
            subject=f"subject{match[1]}",
            dataset=DATASET.name,
            reference=reference_at(location, DATASET.name),
            covariates={name: _SPELLINGS.get(text, text) for name, text in written.items()},
        )


def _read(source: ReferenceSource, clock: VideoClock) -> Reference:
    arrays = read_arrays(source.path, ["GT_ppg"])
    return frame_by_frame(series(arrays, "GT_ppg", source.path), clock)


DATASET = Dataset(
    name="mmpd",
    title="MMPD",
    layout="subject<N>/p<N>_<trial>.mat",
    find=_find,
    read_reference=_read,
    reference_path=r"p\d+_\d+\.mat",
)
