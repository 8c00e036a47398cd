"""Choosing the names of preview files, and writing them."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

# Imported before cv2, since this package explains what to do if OpenCV does not load.
import transforms.inputs.video  # noqa: F401

# isort: split
import av
import cv2
import numpy as np

from pulsemill.previews import sheet
from rppg.traces import Traces
from schemas.errors import InputError, UsageError
from schemas.recording import Recording
from transforms.inputs.discovery.search import MANIFEST_NAMES
from transforms.inputs.listing.notes import Notes
from transforms.inputs.manifests.manifest import read_manifest
from transforms.inputs.parsing.table import read_table
from transforms.inputs.video.annotated_frames import MeasuredVideo
from transforms.inputs.video.cell_weights import cell_weights
from transforms.inputs.video.survey import count_people
from transforms.storage import files

_PICTURES, _VIDEO = (".png", ".jpg", ".jpeg"), ".mp4"
_VIDEO_S, _VIDEO_FPS, _VIDEO_SIDE_PX = 30, 10, 640
WITHHELD = "its face may not be shown, according to face_may_be_shown or the dataset's terms."


class Preview(NamedTuple):
    """A preview that was written. Its text is the line that the command prints."""

    location: str
    # The fraction of the examined frames in which the skin was seen.
    measured_share: float
    # The fraction of all frames that were examined.
    looked_share: float

    def __str__(self) -> str:
        of_what = "the frames" if self.looked_share == 1 else "a sample of the frames"
        return f"{self.location}: measured in {self.measured_share:.0%} of {of_what}"


def each_person(recordings: list[Recording], withheld: set[str]) -> list[Recording]:
    """The recordings, with one for each person in place of any that follows everybody."""
    expanded = []
    for recording in recordings:
        people = 0
        if recording.follows_everybody and recording.sources[0].path not in withheld:
            with suppress(InputError):  # Writing its preview reports the error.
                people = count_people(recording.sources[0])
        expanded += [recording.of_person(n + 1) for n in range(people)] or [recording]
    return expanded


def destinations(recordings: list[Recording], out: str | None) -> Iterator[str]:
    """Yield each recording's output file. `out` is a folder, or a file for one recording."""
    out = files.absolute(out or ".")
    if files.is_folder(out) or not files.suffix(out):
        taken: set[str] = set()
        for recording in recordings:
            name = re.sub(r"[^\w.-]+", "_", recording.name).strip("._")[:150]
            while name.lower() in taken:
                name += "_"
            taken.add(name.lower())
            yield files.join(out, f"{name}-preview.png")
    elif len(recordings) > 1:
        raise UsageError(f"There are {len(recordings)} recordings, so give --out a folder.")
    elif files.suffix(out) not in (*_PICTURES, _VIDEO):
        raise UsageError(f"{out}: give a folder, or a name that ends in .png, .jpg or .mp4.")
    elif files.suffix(out) == _VIDEO and files.exists(out) and "preview" not in files.name(out):
        raise UsageError(f"{out}: exists, and may be a recording. Give another name.")
    elif any(out == source.path for part in recordings[0].parts for source in part):
        raise UsageError(f"{out}: is the recording itself. Give another name.")
    else:
        yield out


def withheld_videos(recordings: list[Recording]) -> set[str]:
    """The paths of the videos that must not be shown.

    A frame shows everybody in it, so `face_may_be_shown` = false in one row holds for all rows of
    that video. For a single recording, the manifest beside each of its files is read too.
    """
    rows = list(recordings)
    folders = dict.fromkeys(files.parent(part[0].path) for part in recordings[0].parts)
    for manifest in (files.join(folder, name) for folder in folders for name in MANIFEST_NAMES):
        if len(recordings) == 1 and files.exists(manifest):
            rows += _rows_that_may_withhold(manifest)
    return {part[0].path for row in rows if not row.face_may_be_shown for part in row.parts}


def _rows_that_may_withhold(manifest: str) -> list[Recording]:
    """A manifest's recordings. Its faults are ignored only if it says nothing about faces."""
    try:
        return read_manifest(manifest, Notes())
    except (InputError, UsageError) as error:
        with suppress(InputError):
            if read_table(manifest).find("face_may_be_shown") is not None:
                raise UsageError(
                    f"{manifest}: says whose face may be shown, and cannot be read. Correct it "
                    f"first.\n{error}"
                ) from None
        return []


def write_preview(recording: Recording, out: str) -> Preview:
    """Measure a recording, and write a contact sheet or, if `out` ends in .mp4, a short video."""
    source = recording.sources[0]
    if source.reader == "traces":
        raise InputError(f"{source.path}: holds traces, which have no picture. Give a video.")
    video = MeasuredVideo.unmeasured(recording)
    time_s, (start_s, end_s) = video.frame_times_s, recording.span_s
    is_video = files.suffix(out) == _VIDEO
    end_s = min(end_s, start_s + _VIDEO_S) if is_video else end_s
    video = video.measure((start_s, end_s), whole=is_video)
    if not video.stretches:
        raise InputError(
            f"{source.path}: lasts {time_s[-1]:.1f} s, and has no frames from {start_s:g} s to "
            "the end given. Check start_s and end_s."
        )
    for warning in video.warnings:
        logging.getLogger("pulsemill").warning("%s: %s", recording.name, warning)
    files.write_bytes(
        out, _encode_video(video) if is_video else encode_contact_sheet(video, files.suffix(out))
    )
    measured = video.measured
    frames = int(np.ptp(np.searchsorted(time_s, (start_s, end_s))))
    return Preview(out, float(measured.mean()), len(measured) / frames)


def stored_contact_sheet(recording: Recording, traces: Traces) -> bytes:
    """A JPEG of the contact sheet, drawn from a study's traces of the base scheme."""
    video = MeasuredVideo.unmeasured(recording)
    traces = traces.between(recording.span_s)
    if not len(traces.time_s) or traces.time_s[0] > video.frame_times_s[-1]:
        raise InputError(f"{recording.sources[0].path} no longer has the frames measured.")
    return encode_contact_sheet(video.with_traces(traces), ".jpg")


def encode_contact_sheet(video: MeasuredVideo, suffix: str) -> bytes:
    """The contact sheet as the bytes of an image file with this suffix."""
    return cv2.imencode(suffix, sheet.contact_sheet(video))[1].tobytes()


def _encode_video(video: MeasuredVideo) -> bytes:
    """The annotated frames above a timeline, as the bytes of an MP4 file."""
    bounds, time_s = video.plan.bounds, video.time_s
    width_px = max(2, _VIDEO_SIDE_PX * bounds.width // max(bounds.width, bounds.height))
    height_px = max(2, round(width_px * bounds.height / bounds.width))
    weights, content = cell_weights(video.stretches), io.BytesIO()
    with av.open(content, "w", "mp4") as container:
        stream = container.add_stream("libx264", _VIDEO_FPS, {"preset": "veryfast"})
        assert isinstance(stream, av.VideoStream)
        stream.codec_context.time_base = Fraction(1, 1000)
        for annotated in video.annotated_frames(np.arange(time_s[0], time_s[-1], 1 / _VIDEO_FPS)):
            # A later part of another shape is cut or padded to the first one's.
            image = sheet.draw_frame(annotated, weights, width_px)[:height_px]
            below, beside = height_px + height_px % 2 - len(image), _VIDEO_SIDE_PX - width_px
            image = np.pad(image, ((0, below), (0, beside), (0, 0)))
            bar = sheet.timeline(video, np.array([annotated.time_s]), _VIDEO_SIDE_PX)
            frame = av.VideoFrame.from_ndarray(np.vstack([image, bar]), "bgr24")
            if not stream.codec_context.is_open:
                stream.width, stream.height = frame.width, frame.height
            frame.pts, frame.time_base = (
                round(1000 * (annotated.time_s - time_s[0])),
                Fraction(1, 1000),
            )
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return content.getvalue()
