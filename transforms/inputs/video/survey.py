"""A look at a few frames before extraction, to settle what all segments must agree on."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh, search
from rppg.face.choice import choose_subject, is_one_person
from rppg.face.subject import Detection, Subject, SubjectFinder
from rppg.imaging import sensor
from rppg.imaging.picture import Box, Picture, PlanarPicture
from rppg.regions.schemes.skin_box import MIN_SIDE_PX
from schemas.errors import InputError
from schemas.recording import Source
from transforms.inputs.video.footage import Footage

# Frames looked at: first, and then if those do not all show one and the same person.
_FIRST_FRAMES, _MORE_FRAMES = 2, 9
# Looks change with the light, so a long video gets more first frames, up to a limit.
_LOOK_EVERY_S, _MOST_FIRST_FRAMES = 120, 30
# Where keyframes are too few to look at, this many frames are decoded for a second opinion.
_AFFORDABLE_FRAMES = 120
_SKIN_MARGIN = -0.15
_SHALLOW_DEPTHS = (10, 12)


class Survey(NamedTuple):
    footage: Footage
    bounds: Box
    channels: int
    subject: Subject | None
    skin_box: Box | None


class _Sample(NamedTuple):
    """What one frame showed. The picture itself is not kept: it may be large."""

    bounds: Box
    faces: list[Detection]
    has_colour: bool
    mosaic: str | None
    brightest: float


def survey(source: Source) -> Survey:
    footage = Footage.of(source)
    samples = _samples(source, footage)
    if not samples:
        raise InputError(f"{source.path}: no frame of it decodes. Copy or record it again.")
    faces = [sample.faces for sample in samples]
    subject = choose_subject(faces, source)
    warnings = footage.warnings + _about_the_choice(source, subject, faces)

    # Faces decide, so that neither a black first frame nor a coloured caption does.
    telling = [sample for sample in samples if sample.faces] or samples
    grey = not any(sample.has_colour for sample in telling)
    mosaic = None if source.bayer in ("auto", "none") else str(source.bayer)
    if source.bayer == "auto" and grey:
        patterns = [sample.mosaic for sample in telling]
        mosaic = max(patterns, key=patterns.count)
    found = {"grey": grey or bool(mosaic), "mosaic": mosaic, "gain": _gain(footage, samples)}
    channels = 1 if grey and not mosaic else 3
    bounds = samples[0].bounds
    skin_box = _skin_box(source, bounds)
    if mosaic:
        bounds = Box(0, 0, bounds.width // 2 * 2, bounds.height // 2 * 2)
    footage = footage.model_copy(update={**found, "warnings": warnings})
    return Survey(footage, bounds, channels, subject, skin_box and skin_box.within(bounds))


def spread(frames: int, count: int) -> list[int]:
    """Frames from the middles of `count` equal parts."""
    return sorted({int((part + 0.5) * frames / count) for part in range(count)})


def subject_in_frames(
    surveyed: Survey, wanted: Sequence[int]
) -> Iterator[tuple[int, PlanarPicture, Floats]]:
    """Those of the `wanted` frames that show the subject, with the landmarks (468, xyz)."""
    finder = SubjectFinder(surveyed.bounds, surveyed.subject)
    for number, picture in surveyed.footage.pictures(wanted):
        if (sighting := finder.find(picture)) is not None and sighting.recognised:
            yield number, picture, sighting.face.landmarks


def _samples(source: Source, footage: Footage) -> list[_Sample]:
    frames = len(footage.time_ns)
    count = np.clip(round(footage.time_s[-1] / _LOOK_EVERY_S), _FIRST_FRAMES, _MOST_FIRST_FRAMES)
    cheap = sorted({footage.nearest_cheap(frame) for frame in spread(frames, int(count))})
    if len(cheap) == 1:
        cheap = sorted({0, *cheap, min(cheap[0] + _AFFORDABLE_FRAMES, frames * 3 // 4)})
    samples = list(_sample(source, footage, cheap))
    settled = source.follow == "largest" and is_one_person([sample.faces for sample in samples])
    if not (settled or source.skin_box):
        more = spread(frames, _MORE_FRAMES)
        if len(near := {footage.nearest_cheap(frame) for frame in more}) > _MORE_FRAMES / 2:
            more = sorted(near)
        samples += _sample(source, footage, [frame for frame in more if frame not in cheap])
    return samples


def _sample(source: Source, footage: Footage, wanted: Sequence[int]) -> Iterator[_Sample]:
    for number, picture in footage.pictures(wanted):
        bounds = picture.bounds
        brightest = float(picture.crop(bounds).max()) if footage.reader.bit_depth == 16 else 255.0
        lifted = sensor.amplified(picture, 255 / max(brightest, 1e-3))
        skin = _skin_box(source, bounds)
        faces = [] if skin else _faces(source, lifted, thorough=number in wanted[::3])
        if faces:
            largest = max(faces, key=mesh.width_px)
            margin_px = _SKIN_MARGIN * mesh.width_px(largest)
            skin = Box.around(largest[:, :2], margin_px).within(bounds)
        if skin is None or min(skin.width, skin.height) < MIN_SIDE_PX:
            skin = bounds
        has_colour = sensor.has_colour(lifted, skin)
        yield _Sample(
            bounds,
            [Detection.of(picture, face) for face in faces],
            has_colour,
            None if has_colour else sensor.mosaic_pattern(sensor.as_grey(lifted), skin),
            brightest,
        )


def _faces(source: Source, picture: Picture, *, thorough: bool) -> list[Floats]:
    bounds = picture.bounds
    views = [search.whole_view(bounds)]
    if isinstance(source.follow, tuple):
        x, y = source.follow
        if not (0 <= x < bounds.width and 0 <= y < bounds.height):
            raise InputError(f"{source.path}: follow {x:g},{y:g} {_outside(bounds)}")
        views += search.views_around(bounds, x, y)
    elif source.follow != "largest":
        # The whole view would miss a child beside its parent.
        views += search.tiles(bounds, 2)
    faces = search.find_faces(picture, views)
    return (
        search.find_faces(picture, search.other_views(bounds)) if thorough and not faces else faces
    )


def _skin_box(source: Source, bounds: Box) -> Box | None:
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
        raise InputError(f"{source.path}: {named} {_outside(bounds)}")
    return box


def _outside(bounds: Box) -> str:
    return (
        f"does not lie within the picture of {bounds.width}x{bounds.height} pixels. Count from "
        "the top left of the upright picture; `pulsemill preview` shows the place."
    )


def _about_the_choice(
    source: Source, subject: Subject | None, frames: list[list[Detection]]
) -> tuple[str, ...]:
    follow = source.follow
    if follow == "largest" or source.skin_box:
        return ()
    if subject is None:
        where = f"near {follow[0]:g},{follow[1]:g}" if isinstance(follow, tuple) else "to follow"
        places = ", ".join(f"{f.place.x:.0f},{f.place.y:.0f}" for f in max(frames, key=len))
        remedy = f"Faces were seen at {places}" if places else "To search every frame, leave it out"
        raise InputError(
            f"{source.path}: there is nobody {where} in the {len(frames)} frames looked at. "
            f"Check follow with `pulsemill preview`. {remedy}."
        )
    if isinstance(follow, str) and max(map(len, frames)) == 1:
        return (f"Only one face at a time was seen, so follow '{follow}' had no choice.",)
    return ()


def _gain(footage: Footage, samples: list[_Sample]) -> float:
    """Cameras often store 10 or 12 bits in 16 without scaling them."""
    highest = np.max([sample.brightest for sample in samples]) / 255 * 65535
    bits = next((bits for bits in _SHALLOW_DEPTHS if highest < 2**bits), 16)
    return 65535 / (2**bits - 1) if footage.reader.bit_depth == 16 else 1.0
