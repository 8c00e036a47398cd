"""MR-NIRP indoor (Nowara et al., 2018) and car (Nowara et al., 2020).

The cameras are neither aligned nor alike, so each session is two recordings: `nir` and `rgb`.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from rppg.arrays import Floats
from rppg.reference import Reference, VideoClock
from schemas.errors import InputError
from schemas.recording import Recording, ReferenceSource, Source
from transforms.inputs.datasets.dataset import (
    Dataset,
    frames_in,
    from_first_frame,
    reference_at,
    series,
    wrong_content,
)
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.tree import Folder
from transforms.inputs.parsing.arrays import Arrays, parse_arrays, read_arrays
from transforms.inputs.parsing.text import MAX_TEXT_BYTES, read_content
from transforms.inputs.parsing.timestamps import read_timestamps
from transforms.storage import files

INDOOR_FPS = 29.97
CAR_FPS = 30

_INDOOR = re.compile(r"subject(\d+)_(still|motion)_(940)", re.IGNORECASE)
_CAR = re.compile(
    r"subject(\d+)_(driving|garage)_(still|small_motion|large_motion)_(940|975)", re.IGNORECASE
)
_PGM_HEADER = re.compile(rb"P5(?:\s|#.*\n)+(\d+)\s+(\d+)\s+(\d+)\s")


def _find_indoor(folder: Folder, notes: Notes) -> Iterator[Recording]:
    """The infrared and colour recordings of an indoor session, each timed by its camera's log."""
    if not (match := _INDOOR.fullmatch(folder.name)) or folder.folder(folder.name):
        return
    cameras = {"nir": frames_in(folder.folder("NIR")), "rgb": frames_in(folder.folder("RGB"))}
    # One session has this folder instead of NIR, and its two cameras may be swapped.
    if not cameras["nir"] and (unlabelled := frames_in(folder.folder("cam_flea3_1"))):
        pair = sorted(filter(None, (unlabelled, cameras["rgb"])), key=_mosaic_contrast)
        cameras = {"nir": pair[0], "rgb": pair[1] if len(pair) > 1 else None}
    sources = {}
    for index, (camera, frames) in enumerate(cameras.items()):
        log = _camera_log(folder, frames, index) if frames else None
        sources[camera] = {
            "path": frames.location if frames else _stream(folder, camera),
            "timestamps": log,
            "fps": None if log else INDOOR_FPS,
        }
    yield from _recordings(folder, INDOOR, match, {"condition": match[2].lower()}, sources)


def _find_car(folder: Folder, notes: Notes) -> Iterator[Recording]:
    """The infrared and colour recordings of a session in the car."""
    if not (match := _CAR.fullmatch(folder.name)) or folder.folder(folder.name):
        return
    place, motion = match[2].lower(), match[3].lower().replace("_", " ")
    sources = {
        camera: {"path": _stream(folder, camera), "fps": CAR_FPS, "strobed": camera == "nir"}
        for camera in ("nir", "rgb")
    }
    covariates = {"condition": f"{place} {motion}", "place": place, "motion": motion}
    yield from _recordings(folder, CAR, match, covariates, sources)


def _stream(folder: Folder, camera: str) -> str | None:
    """The path of a camera's frames: a folder, or else a zip archive."""
    frames = frames_in(folder.folder(camera))
    return frames.location if frames else folder.file(f"{camera}.zip")


def _recordings(
    folder: Folder,
    dataset: Dataset,
    match: re.Match[str],
    covariates: dict[str, str],
    sources: dict[str, Any],
) -> Iterator[Recording]:
    """A recording for each camera whose `sources` entry (fields of `Source`) has a path."""
    unpacked = (inner.file("pulseOx.mat") for inner in folder.walk())
    reference = next(filter(None, unpacked), None) or folder.file("PulseOX.zip")
    present = {camera: fields for camera, fields in sources.items() if fields["path"]}
    if reference and not present:
        present = {"nir": {"path": folder.path("NIR")}}
    number, filter_nm = match[1], match.groups()[-1]
    for camera, fields in present.items():
        if camera == "nir":
            fields |= {"bayer": "none", "wavelength_nm": float(filter_nm)}
        yield Recording(
            name=folder.recording_name(camera),
            sources=(Source(reader="frames", **fields),),
            # The car's Subject16 is Subject2 again, at night.
            subject=f"Subject{2 if dataset is CAR and number == '16' else number}",
            dataset=dataset.name,
            reference=reference_at(reference, dataset.name),
            covariates={**covariates, "camera": camera, "filter_nm": filter_nm},
        )


def _frame_names(frames: Folder) -> list[str]:
    return [name for name in frames.files if files.suffix(name) == ".pgm"]


def _camera_log(folder: Folder, frames: Folder, usual: int) -> str | None:
    """The timestamp log whose length is nearest to the number of `frames`.

    Descriptions of the dataset differ on which log belongs to which camera. Log `usual` wins a tie.
    """

    def mismatch(log: str) -> float:
        try:
            return abs(len(read_timestamps(log)[0]) - len(_frame_names(frames)))
        except InputError:
            return np.inf

    names = [f"CameraTimeLog{index}.txt" for index in (usual, 1 - usual)]
    logs = [log for name in names for inner in folder.walk() if (log := inner.file(name))]
    return min(logs, key=mismatch, default=None)


def _mosaic_contrast(frames: Folder) -> float:
    """The relative spread within the 2x2 Bayer tile: 0.3 for a colour sensor, near 0 for mono."""
    names = _frame_names(frames)
    try:
        content = read_content(frames.path(names[len(names) // 2]))
        if not (header := _PGM_HEADER.match(content)):
            return 0.0
        width, height, peak = map(int, header.groups())
        pixels = np.frombuffer(content, ">u2" if peak > 255 else "u1", width * height, header.end())
    except (InputError, IndexError, ValueError):
        return 0.0
    image = pixels.reshape(height, width)
    means = [image[row::2, column::2].mean() for row in (0, 1) for column in (0, 1)]
    return float(np.ptp(means) / max(float(np.mean(means)), 1))


def _read(source: ReferenceSource, clock: VideoClock) -> Reference:
    """The PPG of pulseOx.mat on the video's clock. The oximeter's zeros become NaN."""
    arrays = (
        _unzipped(source.path) if files.suffix(source.path) == ".zip" else read_arrays(source.path)
    )
    time_s = series(arrays, "pulseOxTime", source.path)
    record = arrays.get("pulseOxRecord", np.empty(0))
    if record.size != len(time_s) or len(time_s) < 2:
        raise wrong_content(
            source.path, f"{len(time_s)} entries in pulseOxRecord", str(record.size)
        )
    shifted_s = from_first_frame(time_s, clock)
    alignment = "from the first frame" if shifted_s is None else "on the camera's clock"
    time_s = time_s - time_s[0] if shifted_s is None else shifted_s
    if record.dtype == object:
        time_s, ppg = _unbatched(time_s, [np.ravel(cell) for cell in record.ravel()], source.path)
    else:
        ppg = series(arrays, "pulseOxRecord", source.path)
    return Reference("ppg", time_s, np.where(ppg == 0, np.nan, ppg), f"its own times, {alignment}")


def _unbatched(time_s: Floats, batches: list[Any], location: str) -> tuple[Floats, Floats]:
    """Times and values of samples that were logged in batches, one batch per timestamp.

    Each batch is spaced evenly between the previous timestamp and its own.
    """
    counts = np.array([len(batch) for batch in batches])
    ends = np.cumsum(counts)
    filled = counts > 0
    step_s = (time_s[-1] - time_s[0]) / max(1, ends[-1] - ends[0])
    try:
        values = np.concatenate(batches).astype(np.float64)
    except (TypeError, ValueError):
        raise wrong_content(location, "numbers in pulseOxRecord", "other cells") from None
    knots_s = [time_s[0] - counts[0] * step_s, *time_s[filled]]
    return np.interp(np.arange(1, ends[-1] + 1), [0, *ends[filled]], knots_s), values


def _unzipped(location: str) -> Arrays:
    """The arrays of the pulseOx.mat inside a zip archive."""
    try:
        with zipfile.ZipFile(io.BytesIO(read_content(location))) as archive:
            for member in archive.infolist():
                is_wanted = files.name(member.filename).lower() == "pulseox.mat"
                if is_wanted and member.file_size <= MAX_TEXT_BYTES:
                    return parse_arrays(io.BytesIO(archive.read(member)), location)
    except zipfile.BadZipFile:
        raise wrong_content(location, "a zip archive", "a damaged one") from None
    raise wrong_content(location, "pulseOx.mat inside", "none")


INDOOR = Dataset(
    name="mr-nirp-indoor",
    title="MR-NIRP indoor",
    layout="Subject<N>_<still|motion>_940/{NIR/*.pgm,RGB/*.pgm,PulseOX/pulseOx.mat}",
    find=_find_indoor,
    read_reference=_read,
    reference_path=r"pulseOx\.mat",
)
CAR = Dataset(
    name="mr-nirp-car",
    title="MR-NIRP car",
    layout="Subject<N>/subject<N>_<place>_<motion>_<940|975>/{NIR,RGB,PulseOX}[.zip]",
    find=_find_car,
    read_reference=_read,
    reference_path=r"PulseOX\.zip",
)
