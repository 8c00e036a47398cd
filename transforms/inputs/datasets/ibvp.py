"""iBVP (Joshi and Cho, 2024). Its thermal frames are not read."""

import re
from collections.abc import Iterator

import numpy as np

from rppg.reference import Reference, VideoClock
from schemas.recording import Recording, ReferenceSource, Source
from transforms.inputs.datasets.dataset import (
    Dataset,
    evenly_sampled,
    frames_in,
    reference_at,
    wrong_content,
)
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.inputs.parsing.table import read_table
from transforms.inputs.parsing.timestamps import time_columns

FPS = 30

_SESSION = re.compile(r"(p\d\d)_([a-d])")
_CONDITIONS = {
    "a": "slow breathing and rest",
    "b": "easy arithmetic",
    "c": "hard arithmetic",
    "d": "head movement",
}
_WITHHELD = r"/p(?:08|10|13|16|29|31|33)_[a-d]_rgb|/Confidential_No-media-use/"
# The header's spelling is uncertain, so columns go by position.
_BVP, _QUALITY = 0, 3
_POOR_QUALITY = 0.3


def _find(folder: Folder, notes: Notes) -> Iterator[Recording]:
    """The recording of a session's folder, whose RGB frames are a folder or a zip archive."""
    if not (match := _SESSION.fullmatch(folder.name)):
        return
    stream, reference = f"{folder.name}_rgb", folder.file(f"{folder.name}_bvp.csv")
    frames = frames_in(folder.folder(stream))
    path = frames.location if frames else folder.file(f"{stream}.zip")
    if path or (reference and not folder.file(f"{folder.name}.mp4", f"{folder.name}.avi")):
        path = path or folder.path(stream)
        yield Recording(
            name=folder.recording_name(),
            sources=(Source(path=path, reader="frames", fps=FPS),),
            subject=match[1],
            dataset=DATASET.name,
            reference=reference_at(reference, DATASET.name),
            covariates={"condition": _CONDITIONS[match[2]]},
            face_may_be_shown=not re.search(_WITHHELD, path, re.IGNORECASE),
        )


def _read(source: ReferenceSource, clock: VideoClock) -> Reference:
    """The PPG, one sample per frame, with NaN where the dataset rates its quality as poor."""
    table = read_table(source.path)
    if table.width <= _QUALITY or time_columns(table):
        raise wrong_content(source.path, "columns BVP, SQPhysMD, SQ1 and SQ2", str(table.width))
    # Deleting poor samples instead would splice the time axis.
    poor = table.numbers(_QUALITY) <= _POOR_QUALITY
    return evenly_sampled(np.where(poor, np.nan, table.numbers(_BVP)), FPS)


DATASET = Dataset(
    name="ibvp",
    title="iBVP",
    layout="p<NN>_<a-d>/{p<NN>_<x>_rgb/*.bmp,p<NN>_<x>_bvp.csv}",
    find=_find,
    read_reference=_read,
    reference_path=r"p\d\d_[a-d]/p\d\d_[a-d]_bvp\.csv",
    withheld_faces=_WITHHELD,
)
