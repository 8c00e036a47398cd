"""UBFC-Phys (Meziati Sabour et al., 2021)."""

import re
from collections.abc import Iterator

from rppg.reference import Reference, VideoClock
from schemas.errors import InputError
from schemas.recording import Recording, ReferenceSource, Source
from transforms.inputs.datasets.dataset import (
    Dataset,
    evenly_sampled,
    read_columns,
    reference_at,
    video_in,
)
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.inputs.parsing.text import read_text

BVP_HZ = 64

_FILE = re.compile(r"(?:vid|bvp)_s(\d+)_T([123])\.\w+", re.IGNORECASE)
_CONDITIONS = {"1": "rest", "2": "speech", "3": "arithmetic"}
# By task, the subjects whom rPPG-Toolbox (Liu et al., 2023) leaves out for a noisy reference.
_NOISY = {
    "1": "3 8 9 26 28 30 31 32 33 40 52 53 54 56",
    "2": "1 4 6 8 9 11 12 13 14 19 21 22 25 26 27 28 31 32 33 35 38 39 41 42 45 47 48 52 53 55",
    "3": "5 8 9 10 13 14 17 22 25 26 28 30 32 33 35 37 40 47 48 49 50 52 53",
}


def _find(folder: Folder, notes: Notes) -> Iterator[Recording]:
    """A recording for each task that has a video or a reference in a subject's folder."""
    sessions = {(match[1], match[2]) for match in map(_FILE.fullmatch, folder.files) if match}
    people = {number: _person(folder, number, notes) for number in dict(sessions)}
    for number, task in sorted(sessions):
        label = f"s{number}_T{task}"
        yield Recording(
            name=folder.recording_name(label),
            sources=(
                Source(path=video_in(folder, f"vid_{label}") or folder.path(f"vid_{label}.avi")),
            ),
            subject=f"s{number}",
            dataset=DATASET.name,
            reference=reference_at(folder.file(f"bvp_{label}.csv"), DATASET.name),
            covariates={
                "condition": _CONDITIONS[task],
                "toolbox_excluded": str(number in _NOISY[task].split()).lower(),
                **people[number],
            },
        )


def _person(folder: Folder, number: str, notes: Notes) -> dict[str, str]:
    """The covariates `sex` and `study_group`, from the subject's info file."""
    if not (location := folder.file(f"info_s{number}.txt")):
        return {}
    try:
        _, sex, group, *_ = read_text(location).split()
    except (InputError, ValueError):
        notes.add("Unreadable, so sex and group are left empty", location)
        return {}
    # GROUP is a keyword of SQL.
    return {"sex": {"m": "male", "f": "female"}.get(sex, sex), "study_group": group}


def _read(source: ReferenceSource, clock: VideoClock) -> Reference:
    return evenly_sampled(read_columns(source.path, 1, "one value per line")[0], BVP_HZ)


DATASET = Dataset(
    name="ubfc-phys",
    title="UBFC-Phys",
    layout="s<N>/{vid_s<N>_T<k>.avi,bvp_s<N>_T<k>.csv}",
    find=_find,
    read_reference=_read,
    reference_path=r"bvp_s\d+_T\d\.csv",
)
