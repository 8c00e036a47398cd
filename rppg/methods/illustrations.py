"""The intermediate results that the papers show, computed for `pulsemill.pictures`.

In order: `ir-svd`, `two-band`, `sparseppg` and `microregions`.
"""

from collections.abc import Iterable
from typing import NamedTuple, get_args

import numpy as np

from rppg.arrays import Bools, Floats, Ints
from rppg.dsp.filters import within_band
from rppg.dsp.resampling import frame_rate_hz, resample
from rppg.method import Block
from rppg.methods.ir_svd import (
    Area,
    IrSvdOptions,
    Separation,
    cells_of,
    instantaneous_bpm,
    separate,
)
from rppg.methods.microregions import MicroregionsOptions, joined_pulse
from rppg.methods.shared.region_spectra import regions_in_view
from rppg.methods.shared.weighting import absorption
from rppg.methods.sparseppg import SparsePpgOptions, kept_regions, region_signals
from rppg.methods.two_band import TwoBandOptions, haemoglobin, shading
from rppg.regions.redrawing import BLOCK_S, block_numbers
from rppg.regions.scheme import Frame, Scene
from rppg.regions.schemes.watershed import Watershed
from rppg.traces import MOTION, Clip, Traces
from schemas.analysis import Band
from schemas.errors import NotApplicableError


class Vector(NamedTuple):
    """One singular vector of `ir-svd`."""

    rank: int  # 1 is the strongest
    spatial: Floats  # (cell,)
    temporal: Floats  # (time,)
    quality: float  # the share of its spectrum near the expected rate
    is_chosen: bool  # whether it is among the vectors that are summed to make the pulse


class AreaResult(NamedTuple):
    """The result of `ir-svd` on one facial area."""

    area: Area
    cells: Bools
    pulse: Floats
    rate_bpm: Floats  # (time,)
    quality: float
    vectors: int  # how many singular vectors were summed to make the pulse


class VectorsAndAreas(NamedTuple):
    strongest: list[Vector]
    chosen: list[Vector]
    areas: list[AreaResult]


def vectors_and_areas(block: Block, options: IrSvdOptions, count: int) -> VectorsAndAreas:
    """Run `ir-svd` on the whole face, and on each facial area that has enough cells.

    Of the whole face's singular vectors, the result has the `count` with the largest singular
    values, and the first `count` of those that were summed to make the pulse.
    """
    geometry = block.clip.geometry
    face = separate(block, cells_of("face", geometry), options)
    areas = []
    for area in get_args(Area):
        try:
            cells = cells_of(area, geometry)
        except NotApplicableError:
            continue
        found = face if area == "face" else separate(block, cells, options)
        rate_bpm = instantaneous_bpm(block, found.pulse, options)
        pulse, (chosen, quality, _) = found.whitening.undo(found.pulse), found.selection
        areas.append(AreaResult(area, cells, pulse, rate_bpm, quality, len(chosen)))
    return VectorsAndAreas(
        [_vector(face, index) for index in range(min(count, len(face.subspace.kept)))],
        [_vector(face, index) for index in face.selection.chosen[:count].tolist()],
        areas,
    )


def _vector(found: Separation, index: int) -> Vector:
    """Singular vector `index`, with its arbitrary sign set so that its map is mostly positive."""
    temporal, spatial = found.subspace.vectors[index], found.subspace.spatial(index)
    sign = np.copysign(1, spatial.sum())
    quality, is_chosen = float(found.selection.qualities[index]), index in found.selection.chosen
    return Vector(index + 1, sign * spatial, sign * temporal, quality, is_chosen)


_WHITE = 255.0
_SATURATED = 254.5


class Components(NamedTuple):
    """The two bands and their separation by `two-band`, all as absorbance."""

    first: Floats
    second: Floats
    haemoglobin: Floats
    shading: Floats


def component_images(levels: Floats, angle_deg: float) -> Components:
    """The components of a picture (row, column, band); NaN where it is black or saturated."""
    usable = (levels > 0) & (levels < _SATURATED)
    return _separated(np.log(_WHITE / np.where(usable, levels, np.nan)), angle_deg)


def component_series(block: Block, options: TwoBandOptions) -> Components:
    """The components of the regions' mean over time, band-passed."""
    clip = block.clip
    absorbance = within_band(absorption(clip.values).mean(axis=1), clip.fs_hz, block.band)
    return _separated(absorbance, options.angle_for(clip.wavelengths_nm))


def _separated(absorbance: Floats, angle_deg: float) -> Components:
    """The two bands of `absorbance` (..., band), and their haemoglobin and shading."""
    first, second = np.moveaxis(absorbance, -1, 0)
    return Components(
        first, second, haemoglobin(absorbance, angle_deg), shading(absorbance, angle_deg)
    )


class RegionSelection(NamedTuple):
    """Which regions `sparseppg` sees and keeps. Both are (window, region)."""

    in_view: Bools
    kept: Bools


def region_selection(block: Block, options: SparsePpgOptions) -> RegionSelection:
    counts = region_signals(block, options).counts
    return RegionSelection(regions_in_view(block), kept_regions(counts, block, options))


# A shorter block has no spectrum to compare.
_SHORTEST_S = 2.0


class RegionMap(NamedTuple):
    """The regions of one block of `microregions`, and which of them its clustering selected."""

    span_s: tuple[float, float]
    image: Floats  # (row, column, RGB): the face when the regions were drawn
    regions: Ints  # (row, column): their numbers, or a negative one
    selected: Bools  # (region,)


def least_and_most_motion(clip: Clip) -> list[tuple[float, float]]:
    """The spans of the blocks in which the head moves least and most, or of the only one."""
    numbers = block_numbers(clip.time_s)
    blocks = [clip.valid & (numbers == number) for number in np.unique(numbers)]
    longest = max(block.sum() for block in blocks)
    blocks = [block for block in blocks if 2 * block.sum() > longest]
    if clip.motion is not None:
        place = clip.motion[:, [MOTION.index("x"), MOTION.index("y")]]
        speed = np.linalg.norm(np.gradient(place, axis=0), axis=1)
        blocks.sort(key=lambda block: speed[block].mean())
    starts_s = dict.fromkeys(float(clip.time_s[block][0]) for block in (blocks[0], blocks[-1]))
    end_s = clip.start_s + len(clip) / clip.fs_hz
    return [(s, min(BLOCK_S * (int(block_numbers(s)) + 1), end_s)) for s in starts_s]


def region_map(
    scene: Scene, frames: Iterable[Frame], band: Band, options: MicroregionsOptions
) -> RegionMap | None:
    """Measure `frames` until the regions are redrawn, and cluster them. None if under 2 s."""
    scheme, drawn, times_s = Watershed(scene), None, []
    for frame in frames:
        scheme.add(frame)
        times_s.append(frame.time_s)
        if (drawn := drawn or scheme.drawn) is not scheme.drawn:
            break
    if drawn is None or times_s[-1] - drawn.first.time_s < _SHORTEST_S:
        return None
    measured, time_s = scheme.finish(), np.array(times_s)
    seen = np.isfinite(measured.values).all(axis=2)
    traces = Traces(
        time_s=time_s, values=measured.values, valid=seen.any(axis=1), geometry=measured.geometry
    )
    fs_hz = frame_rate_hz(time_s)
    clip = resample(
        traces, fs_hz, range(round(drawn.first.time_s * fs_hz), int(time_s[-1] * fs_hz))
    )
    selections = joined_pulse(clip, band, options).selections
    selected = np.zeros(seen.shape[1], dtype=bool)
    selected[seen.any(axis=0)] = selections[int(block_numbers(drawn.first.time_s))]
    span_s = drawn.first.time_s, times_s[-1]
    return RegionMap(span_s, drawn.first.image, drawn.regions, selected[: drawn.regions.max() + 1])
