"""Drawing one recording's pictures into files, without a study."""

import logging
import re
from collections.abc import Iterator, Sequence

from pulsemill.pictures import ILLUSTRATED, draw
from pulsemill.pictures.excerpt import LONGEST_S, Excerpt, survey_parts
from pulsemill.previews.writing import WITHHELD, withheld_videos
from rppg.traces import Traces
from schemas.errors import InputError, NotApplicableError, UsageError, suggest
from schemas.recording import BASE_SCHEME, Recording
from schemas.settings import MethodSettings
from schemas.store import MethodRun
from transforms.inputs.settings import resolve_methods
from transforms.inputs.video.segment import measure_frames, one_thread
from transforms.stages.in_memory import extract_recording, join_parts_in_memory
from transforms.storage import files

_LOG = logging.getLogger("pulsemill")


def write_pictures(
    recording: Recording, folder: str, methods: str | None, protocol: str | None, *, faces: bool
) -> Iterator[tuple[str, str]]:
    """Write the pictures and yield each one's location and caption.

    Without `methods`, every illustrated method that applies to the recording is drawn.
    """
    given = {"methods": methods or ILLUSTRATED} | ({"protocol": protocol} if protocol else {})
    settings = MethodSettings.parse(given, "")
    for name in settings.methods:
        if name not in ILLUSTRATED:
            raise UsageError(f"'{name}' has no pictures. {suggest(name, ILLUSTRATED)}")
    path, runs = recording.sources[0].path, resolve_methods(settings)
    paths = {part[0].path for part in recording.parts}
    if faces and (withheld := paths & withheld_videos([recording])):
        _LOG.warning("%s: %s", min(withheld), WITHHELD)
        faces = False
    stem = re.sub(r"[^\w.-]+", "_", recording.name).strip("._")[:150]
    traces, refusals = _traces(recording, runs), []
    for run in runs:
        try:
            excerpt = Excerpt.of(recording, run, traces[run.name], faces=faces)
        except NotApplicableError as error:
            refusals.append(f"{run.name} {error}")
            continue
        for picture in draw(excerpt):
            location = files.join(folder, f"{stem}-{picture.name}.{picture.suffix}")
            files.write_bytes(location, picture.content)
            yield location, picture.caption
    if refusals and (methods or len(refusals) == len(runs)):
        raise NotApplicableError(f"{path}: {'; '.join(refusals)}. Choose another method.")
    for refusal in refusals:
        _LOG.warning("%s: no picture, as %s.", recording.name, refusal)


def _traces(recording: Recording, runs: Sequence[MethodRun]) -> dict[str, Traces]:
    """Each method's traces, from one pass over only the frames that the pictures show."""
    source = recording.sources[0]
    if source.reader == "traces":
        return dict.fromkeys(ILLUSTRATED, extract_recording(recording, BASE_SCHEME)[0])
    # The micro-regions' picture measures its own blocks, and needs only the head's motion.
    schemes = {run.name: BASE_SCHEME if run.name == "microregions" else run.regions for run in runs}
    names = sorted(set(schemes.values()))
    parts, placement = survey_parts(recording, names)
    for warning in placement.warnings:
        _LOG.warning("%s: %s", recording.name, warning)
    start_s, end_s = recording.span_s
    measured: list[dict[str, Traces]] = []
    starts_s, contiguous = [], []
    for part, sources, follows in zip(parts, recording.parts, placement.contiguous, strict=True):
        if len(frames := part.frames_within((start_s, min(end_s, start_s + LONGEST_S)))) < 2:
            continue
        known_nm = tuple(each.wavelength_nm for each in sources if each.wavelength_nm)
        wavelengths_nm = known_nm if len(known_nm) == part.plan.channels else ()
        contiguous.append(follows and bool(measured))
        starts_s.append(part.start_s)
        with one_thread():
            measured.append(measure_frames(part.plan, frames, names, wavelengths_nm)[0])
    if not measured:
        last_s = parts[-1].start_s + parts[-1].plan.footage.time_s[-1]
        raise InputError(
            f"{source.path}: lasts {last_s:.1f} s, and has no frames from {start_s:g} s to "
            "the end given. Check start_s and end_s."
        )
    joined = join_parts_in_memory(measured, starts_s, contiguous)
    return {method: joined[scheme] for method, scheme in schemes.items()}
