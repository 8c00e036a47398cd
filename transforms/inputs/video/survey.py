"""Sampling a few frames before extraction, to decide whom to measure and how to read the pixels.

Segments are measured independently, so these decisions are made once for all of them.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh, search
from rppg.face.choice import choose_everybody, choose_subject, is_one_person
from rppg.face.subject import Detection, Subject, SubjectFinder
from rppg.imaging import sensor
from rppg.imaging.picture import Box, Picture, PlanarPicture
from rppg.regions.schemes.skin_box import MIN_SIDE_PX
from schemas.errors import InputError
from schemas.recording import Source
from transforms.inputs.video.footage import AnyReader, Footage, is_video_file
from transforms.inputs.video.readers.header import list_tracks

# Frames sampled at first, and frames added unless the first all show the same single person.
_FIRST_FRAMES, _MORE_FRAMES = 2, 9
# Frames added to find everybody, some of whom may often be turned away.
_FRAMES_FOR_EVERYBODY = 20
# Appearance changes with the light, so a long video is sampled more often, up to a limit.
_SAMPLE_EVERY_S, _MOST_FIRST_FRAMES = 120, 30
# If the video has a single keyframe, up to this many frames are decoded to reach a second sample.
_MAX_DECODED_FRAMES = 120
# In face widths: the face's box is shrunk by this margin, so that it holds mostly skin.
_SKIN_MARGIN = -0.15
_LOW_BIT_DEPTHS = (10, 12)
_CHOOSE_TRACK = "To measure another, give video_track."

_Pictures = Iterable[tuple[int, PlanarPicture]]


class Survey(NamedTuple):
    """The footage with its pixel corrections, its size, and the face or box to measure."""

    footage: Footage
    bounds: Box
    channels: int
    subject: Subject | None
    skin_box: Box | None


class _Sample(NamedTuple):
    """The findings in one frame. The picture is not kept, since it may be large."""

    number: int
    bounds: Box
    faces: list[Detection]
    has_colour: bool
    mosaic: str | None
    brightest: float


def survey(source: Source, reader: AnyReader | None = None) -> Survey:
    """Choose a source's track, its subject and its pixel corrections from a few frames.

    If `reader` is given, it is read in place of `source.path`. For `follow` = "all", use
    `survey_everybody`.
    """
    footage, samples = _sample_best_track(source, reader)
    faces = [sample.faces for sample in samples]
    subject = choose_subject(faces, source)
    footage = footage.with_warnings(*_check_follow(source, subject, faces))
    return _with_pixel_corrections(source, footage, samples)._replace(subject=subject)


def survey_everybody(source: Source, reader: AnyReader | None = None) -> list[Survey]:
    """A survey for each person in the video, from left to right. All share one footage."""
    footage, samples = _sample_best_track(source, reader)
    samples.sort(key=lambda sample: sample.number)
    subjects, left_out = choose_everybody([sample.faces for sample in samples])
    if not subjects:
        raise InputError(
            f"{source.path}: there is nobody to follow in the {len(samples)} frames looked at. "
            "Check it with `pulsemill preview`."
        )
    if left_out:
        places = ", ".join(f"{place.x:.0f},{place.y:.0f}" for place in left_out)
        footage = footage.with_warnings(
            f"Faces at {places} have no recording: they were seen only briefly, or may be one of "
            "the people measured. See `pulsemill preview`."
        )
    shared = _with_pixel_corrections(source, footage, samples)
    return [shared._replace(subject=subject) for subject in subjects]


def count_people(source: Source) -> int:
    """The number of recordings that a source with `follow` = "all" gives."""
    return len(survey_everybody(source))


def chosen_footage(source: Source) -> Footage:
    """The footage of the track that `survey` measures, without choosing a subject in it."""
    return _sample_best_track(source, None)[0]


def _sample_best_track(source: Source, reader: AnyReader | None) -> tuple[Footage, list[_Sample]]:
    """The footage and samples of the track that was asked for, or of the first with a face."""
    has_choice = reader is None and source.video_track is None and is_video_file(source)
    tracks = list_tracks(source.path) if has_choice else []
    if len(tracks) < 2:
        return _sample_track(source, reader)
    listed = f"It has the video tracks {', '.join(map(str, tracks))}."
    # A depth map can show the shape of a face, but never a pulse.
    tracks.sort(key=lambda track: "depth" in (track.title or "").lower())
    for track in [] if source.skin_box else tracks:
        try:
            footage, samples = _sample_track(
                source.model_copy(update={"video_track": track.number})
            )
        except InputError:
            continue
        if any(sample.faces for sample in samples):
            note = f"Track {track} is the first to show a face, and was measured."
            return footage.with_warnings(f"{listed} {note} {_CHOOSE_TRACK}"), samples
    footage, samples = _sample_track(source.model_copy(update={"video_track": tracks[0].number}))
    note = f"Track {tracks[0]} was measured."
    return footage.with_warnings(f"{listed} {note} {_CHOOSE_TRACK}"), samples


def _sample_track(source: Source, reader: AnyReader | None = None) -> tuple[Footage, list[_Sample]]:
    """Open one video track and examine a few of its frames. Raises if none decodes."""
    footage = Footage.of(source, reader)
    if not (samples := _take_samples(source, footage)):
        raise InputError(f"{source.path}: no frame of it decodes. Copy or record it again.")
    return footage, samples


def _with_pixel_corrections(source: Source, footage: Footage, samples: list[_Sample]) -> Survey:
    """A survey with no subject yet: whether the frames are grey, a mosaic, or of few bits."""
    # Colour is judged on faces, since a black first frame or a coloured caption would mislead.
    informative = [sample for sample in samples if sample.faces] or samples
    grey = not any(sample.has_colour for sample in informative)
    mosaic = None if source.bayer in ("auto", "none") else str(source.bayer)
    if source.bayer == "auto" and grey:
        patterns = [sample.mosaic for sample in informative]
        mosaic = max(patterns, key=patterns.count)
    found = {"grey": grey or bool(mosaic), "mosaic": mosaic, "gain": _gain(footage, samples)}
    channels = 1 if grey and not mosaic else 3
    bounds = samples[0].bounds
    skin_box = _skin_box(source, bounds)
    if mosaic:
        bounds = Box(0, 0, bounds.width // 2 * 2, bounds.height // 2 * 2)
    return Survey(
        footage.model_copy(update=found),
        bounds,
        channels,
        subject=None,
        skin_box=skin_box and skin_box.within(bounds),
    )


def evenly_spaced_frames(frames: int, count: int) -> list[int]:
    """The numbers of the frames in the middles of `count` equal parts of a video."""
    return sorted({int((part + 0.5) * frames / count) for part in range(count)})


def subject_in_frames(
    surveyed: Survey, wanted: Sequence[int]
) -> Iterator[tuple[int, PlanarPicture, Floats]]:
    """Yield (number, picture, landmarks) for each wanted frame that shows the subject."""
    finder = SubjectFinder(surveyed.bounds, surveyed.subject)
    for number, picture in surveyed.footage.pictures(wanted):
        if (sighting := finder.find(picture)) is not None and sighting.recognised:
            yield number, picture, sighting.face.landmarks


def _take_samples(source: Source, footage: Footage) -> list[_Sample]:
    """Sample a few frames, and more if whom to follow is still open. Keyframes are preferred."""
    frames = len(footage.time_ns)
    count = np.clip(round(footage.time_s[-1] / _SAMPLE_EVERY_S), _FIRST_FRAMES, _MOST_FIRST_FRAMES)
    first = sorted(
        {footage.nearest_seek_point(frame) for frame in evenly_spaced_frames(frames, int(count))}
    )
    if cannot_seek := len(first) == 1:
        first = sorted({0, *first, min(first[0] + _MAX_DECODED_FRAMES, frames * 3 // 4)})
    extra = _FRAMES_FOR_EVERYBODY if source.follow == "all" else _MORE_FRAMES
    more = evenly_spaced_frames(frames, extra)
    if len(near := {footage.nearest_seek_point(frame) for frame in more}) > _MORE_FRAMES / 2:
        more = sorted(near)
    more = [frame for frame in more if frame not in first]
    of_first, of_more = (
        _in_one_pass(footage, first, more)
        if cannot_seek
        else (footage.pictures(first), footage.pictures(more))
    )
    samples = list(_sample_frames(source, footage, first, of_first))
    is_decided = source.follow == "largest" and is_one_person([sample.faces for sample in samples])
    if not (is_decided or source.skin_box):
        samples += _sample_frames(source, footage, more, of_more)
    return samples


def _in_one_pass(
    footage: Footage, first: Sequence[int], more: Sequence[int]
) -> tuple[_Pictures, _Pictures]:
    """The pictures of two sets of frames. Decoding goes beyond `first` only on demand."""
    pictures, decoded = footage.pictures(sorted([*first, *more])), []
    for number, picture in pictures:
        decoded.append((number, picture))
        if number >= first[-1]:
            break
    return (
        [entry for entry in decoded if entry[0] in first],
        chain([entry for entry in decoded if entry[0] in more], pictures),
    )


def _sample_frames(
    source: Source, footage: Footage, wanted: Sequence[int], pictures: _Pictures
) -> Iterator[_Sample]:
    """Find the faces in each wanted frame, and test the skin for colour and for a Bayer mosaic."""
    for number, picture in pictures:
        bounds = picture.bounds
        brightest = float(picture.crop(bounds).max()) if footage.reader.bit_depth == 16 else 255.0
        normalised = sensor.amplified(picture, 255 / max(brightest, 1e-3))
        skin = _skin_box(source, bounds)
        # The search for small or tilted faces is slow, so only every third frame gets it.
        faces = [] if skin else _find_faces(source, normalised, thorough=number in wanted[::3])
        if faces:
            largest = max(faces, key=mesh.width_px)
            margin_px = _SKIN_MARGIN * mesh.width_px(largest)
            skin = Box.around(largest[:, :2], margin_px).within(bounds)
        if skin is None or min(skin.width, skin.height) < MIN_SIDE_PX:
            skin = bounds
        has_colour = sensor.has_colour(normalised, skin)
        yield _Sample(
            number,
            bounds,
            [Detection.of(picture, face) for face in faces],
            has_colour,
            None if has_colour else sensor.mosaic_pattern(sensor.as_grey(normalised), skin),
            brightest,
        )


def _find_faces(source: Source, picture: Picture, *, thorough: bool) -> list[Floats]:
    """The landmarks of each face. With `thorough`, every view is tried if the first show none."""
    bounds = picture.bounds
    views = [search.whole_view(bounds)]
    if isinstance(source.follow, tuple):
        x, y = source.follow
        if not (0 <= x < bounds.width and 0 <= y < bounds.height):
            raise InputError(f"{source.path}: follow {x:g},{y:g} {_outside_message(bounds)}")
        views += search.views_around(bounds, x, y)
    elif source.follow != "largest":
        # The whole view would miss a child beside its parent.
        views += search.tiles(bounds, 2)
    if source.follow == "all":
        views += search.tiles(bounds, 4)
    faces = search.find_faces(picture, views)
    return (
        search.find_faces(picture, search.other_views(bounds)) if thorough and not faces else faces
    )


def _skin_box(source: Source, bounds: Box) -> Box | None:
    """The source's skin box, if it has one, checked against the picture."""
    if source.skin_box is None:
        return None
    x, y, width, height = source.skin_box
    box, named = Box(x, y, x + width, y + height), f"skin_box {x},{y},{width},{height}"
    if min(width, height) < MIN_SIDE_PX:
        raise InputError(
            f"{source.path}: {named} is under {MIN_SIDE_PX} pixels wide or high. Give x,y,width,"
            "height in pixels."
        )
    if box.within(bounds) != box:
        raise InputError(f"{source.path}: {named} {_outside_message(bounds)}")
    return box


def _outside_message(bounds: Box) -> str:
    """The end of the message for a point or box that lies outside the picture."""
    return (
        f"does not lie within the picture of {bounds.width}x{bounds.height} pixels. Count from "
        "the top left of the upright picture; `pulsemill preview` shows the place."
    )


def _check_follow(
    source: Source, subject: Subject | None, frames: list[list[Detection]]
) -> tuple[str, ...]:
    """Warnings about the `follow` that was given. Raises `InputError` if it fits nobody."""
    follow = source.follow
    if follow == "largest" or source.skin_box:
        return ()
    if subject is None:
        where = f"near {follow[0]:g},{follow[1]:g}" if isinstance(follow, tuple) else "to follow"
        places = ", ".join(f"{f.place.x:.0f},{f.place.y:.0f}" for f in max(frames, key=len))
        remedy = f"Faces were seen at {places}" if places else "To search every frame, omit follow"
        raise InputError(
            f"{source.path}: there is nobody {where} in the {len(frames)} frames looked at. "
            f"Check follow with `pulsemill preview`. {remedy}."
        )
    if isinstance(follow, str) and max(map(len, frames)) == 1:
        return (f"Only one face at a time was seen, so follow '{follow}' had no choice.",)
    return ()


def _gain(footage: Footage, samples: list[_Sample]) -> float:
    """The factor that brings 10 or 12 bits, stored unscaled in 16, to full scale; otherwise 1."""
    highest = np.max([sample.brightest for sample in samples]) / 255 * 65535
    bits = next((bits for bits in _LOW_BIT_DEPTHS if highest < 2**bits), 16)
    return 65535 / (2**bits - 1) if footage.reader.bit_depth == 16 else 1.0
