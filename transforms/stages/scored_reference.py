"""A recording's reference as it is scored: read, checked against the video's beats, and aligned."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from rppg.arrays import Floats
from rppg.beats.series import BeatSeries
from rppg.estimation import Estimate
from rppg.evaluation.clock_offset import MAX_OFFSET_S, Match, match_beats
from rppg.reference import Reference, VideoClock, reference_beats
from schemas.analysis import Band
from schemas.errors import NotApplicableError
from schemas.recording import ReferenceSource
from transforms.inputs.references import read_reference
from transforms.inputs.references.request import CONTEXT_S
from transforms.stages.work import ScoreItem
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.estimates import read_estimate
from transforms.storage.store.traces import StoredTraces

_MIN_USABLE_SHARE = 0.5


class ScoredReference(NamedTuple):
    reference: Reference
    offset_s: float  # that was applied
    is_aligned: bool  # the offset was found, not given
    remaining_offset_s: float | None  # by the scored method's own beats
    clock_warning: str | None


@dataclass
class _Reading:
    source: ReferenceSource
    clock: VideoClock
    band: Band

    @cached_property
    def near(self) -> Reference:
        return read_reference(self.source, self.clock, band=self.band)

    def match(self, estimate: Estimate) -> Match | None:
        if (near := reference_beats(self.near, self.band)) is None:
            return None
        match = match_beats(estimate.beats, near)
        if match is None and self._far_beats:
            return match_beats(estimate.beats, self._far_beats)
        return match

    @cached_property
    def _far_beats(self) -> BeatSeries | None:
        """As far from the video as an offset is sought. None if `near` is all that there is."""
        time_s = self.near.time_s
        beyond_s = np.nanmax(np.maximum(-time_s, time_s - self.clock.duration_s), initial=0)
        if beyond_s < CONTEXT_S / 2:
            return None
        far = read_reference(self.source, self.clock, band=self.band, context_s=MAX_OFFSET_S)
        return reference_beats(far, self.band)


@lru_cache(maxsize=1)
def video_clock(traces: Artifact) -> tuple[VideoClock, float]:
    """The clock, and the video's length."""
    stored = StoredTraces(traces)
    return VideoClock(stored.time_s, stored.facts.clock_origin_s), stored.facts.duration_s


def scored_reference(item: ScoreItem, estimate: Estimate) -> ScoredReference | None:
    if (source := item.reference) is None:
        return None
    traces = Artifact(item.study, "traces", item.traces)
    read = partial(_reading, item.reference_digest, traces, item.method.analysis.band)
    given = read(source)
    guided = _guides_match(item, given)
    if (found_s := _unique_offset_s(guided)) is not None:
        aligned = read(source.model_copy(update={"offset_s": source.offset_s + found_s}))
        remaining_s = _unique_offset_s(aligned.match(estimate))
        return ScoredReference(aligned.near, aligned.source.offset_s, True, remaining_s, None)
    own = given.match(estimate)
    warning = _not_aligned(given, guided) if source.find_offset else _misaligned(source, own)
    return ScoredReference(given.near, source.offset_s, False, _unique_offset_s(own), warning)


def coverage_warning(reference_bpm: Floats) -> str | None:
    usable, windows = int(np.isfinite(reference_bpm).sum()), len(reference_bpm)
    if usable >= _MIN_USABLE_SHARE * windows:
        return None
    remedy = "Check its column, its sampling rate, its clock and the sensor's contact."
    if not usable:
        return f"The reference gives no usable window, so nothing is scored. {remedy}"
    return f"The reference gives a rate in only {usable:,} of {windows:,} windows. {remedy}"


def _unique_offset_s(match: Match | None) -> float | None:
    return match.offset_s if match and match.is_unique else None


def _misaligned(source: ReferenceSource, match: Match | None) -> str | None:
    if match is None or not match.rules_out_zero:
        return None
    cause = "The reference's clock is off, which inflates the errors: its beats match the video's"
    offset_s = source.offset_s + match.offset_s
    if match.is_unique:
        return f"{cause} with reference_offset_s {offset_s:.2f}. Set that, or auto."
    return f"{cause} at several offsets, best with reference_offset_s {offset_s:.2f}. Check it."


def _not_aligned(given: _Reading, match: Match | None) -> str:
    why = "no offset makes the reference's beats match the video's"
    if given.near.kind == "rate":
        why = "the reference holds rates, and no beats to match"
    elif match:
        why = f"the match is not unique: several offsets fit, the best being {match.offset_s:.2f} s"
    return f"reference_offset_s is auto, but {why}. Nothing was shifted."


def _guides_match(item: ScoreItem, given: _Reading) -> Match | None:
    if item.guide is None:
        return None
    try:
        return given.match(read_estimate(Artifact(item.study, "estimates", item.guide)))
    except NotApplicableError:
        return None


@lru_cache(maxsize=2)
def _reading(_digest: str, traces: Artifact, band: Band, source: ReferenceSource) -> _Reading:
    """A recording's methods are scored one after another, and share one reading."""
    return _Reading(source, video_clock(traces)[0], band)
