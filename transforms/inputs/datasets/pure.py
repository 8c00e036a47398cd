"""PURE (Stricker et al., 2014)."""

import json
import re
from collections.abc import Iterator

import numpy as np

from rppg.reference import Reference, VideoClock
from schemas.recording import Recording, ReferenceSource, Source
from transforms.inputs.datasets.dataset import (
    Dataset,
    cross_checked,
    from_first_frame,
    reference_at,
    video_in,
    wrong_content,
)
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.inputs.parsing.text import read_text
from transforms.storage import files

_SESSION = re.compile(r"(\d\d)-(0[1-6])")
_FRAME = re.compile(r"Image\d{19}\.png", re.IGNORECASE)
_CONDITIONS = (
    *("steady", "talking", "slow translation", "fast translation"),
    *("small rotation", "medium rotation"),
)


def _find(folder: Folder, notes: Notes) -> Iterator[Recording]:
    """The JSON lies beside the folder of frames, or among the frames."""
    session = folder.name
    if not _SESSION.fullmatch(session):
        return
    frames, log = folder.folder(session) or folder, f"{session}.json"
    if frames is not folder and frames.folder(session):
        return
    beside = files.join(files.parent(folder.location), log)
    reference = folder.file(log) or frames.file(log) or (beside if files.exists(beside) else None)
    if any(map(_FRAME.fullmatch, frames.files)):
        source = Source(path=frames.location, reader="frames")
    elif not reference:
        return
    elif video := video_in(folder, session):
        source = Source(path=video)
    else:
        source = Source(path=files.join(files.parent(reference), session), reader="frames")
    yield Recording(
        name=folder.recording_name(),
        sources=(source,),
        subject=session[:2],
        dataset=DATASET.name,
        reference=reference_at(reference, DATASET.name),
        covariates={"condition": _CONDITIONS[int(session[3:]) - 1]},
    )


def _read(source: ReferenceSource, clock: VideoClock) -> Reference:
    """The PPG of a session's JSON file on the camera's clock, with NaN at probe errors."""
    try:
        content = json.loads(read_text(source.path))
        first_ns = min(int(image["Timestamp"]) for image in content["/Image"])
        records = content["/FullPackage"]
        # Integers, because a float cannot hold all 19 digits.
        time_s = np.array([int(record["Timestamp"]) - first_ns for record in records]) / 1e9
        values = [record["Value"] for record in records]
        ppg = np.array([np.nan if v.get("probeError") else v["waveform"] for v in values], float)
        bpm = np.array([value.get("pulseRate") for value in values], float)
        # The folder may lack the first frames that the JSON lists.
        shifted_s = from_first_frame(time_s + first_ns / 1e9, clock)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        expected = "JSON with records under /Image and /FullPackage"
        raise wrong_content(source.path, expected, repr(error)) from None
    alignment = "its own times, on the camera's clock"
    time_s = time_s if shifted_s is None else shifted_s
    return cross_checked(Reference("ppg", time_s, ppg, alignment), bpm)


DATASET = Dataset(
    name="pure",
    title="PURE",
    layout="<SS-TT>/{<SS-TT>/Image<ns>.png,<SS-TT>.json}",
    find=_find,
    read_reference=_read,
    reference_path=r"\d\d-\d\d\.json",
)
