"""Reads a recording's reference, checks its clock against the video's beats, and aligns it."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rppg.beats.series import BeatSeries
from rppg.estimation import Estimate
from rppg.evaluation.clock_offset import MAX_OFFSET_S, Match, match_beats
from rppg.reference import Reference, VideoClock, reference_beats
from schemas.analysis import Band
from schemas.recording import ReferenceSource
from transforms.inputs.references import read_reference
from transforms.inputs.references.request import CONTEXT_S
from transforms.storage.store.parsed_inputs import ParsedInput


class AlignedReference(NamedTuple):
    """A reference on the video's clock, and how it was put there."""

    reference: Reference
    offset_s: float  # the offset that was applied
    is_aligned: bool  # whether the offset was found from the beats, and not given
    remaining_offset_s: float | None  # according to the scored method's own beats
    clock_warning: str | None


@dataclass
class ReferenceFile:
    """A reference at one clock offset. It is read once, however many methods are scored."""

    source: ReferenceSource
    clock: VideoClock
    band: Band
    _shifted: dict[float, "ReferenceFile"] = field(default_factory=dict)

    @cached_property
    def reference(self) -> Reference:
        """The samples during the video, with a short margin on either side."""
        return read_reference(self.source, self.clock, band=self.band)

    def shifted(self, by_s: float) -> "ReferenceFile":
        """The same file with `by_s` added to its offset."""
        source = self.source.model_copy(update={"offset_s": self.source.offset_s + by_s})
        return self._shifted.setdefault(by_s, ReferenceFile(source, self.clock, self.band))

    def match(self, estimate: Estimate) -> Match | None:
        """The further offset at which the reference's beats fit the estimate's, if there is one."""
        if (beats := reference_beats(self.reference, self.band)) is None:
            return None
        match = match_beats(estimate.beats, beats)
        if match is None and self._distant_beats:
            return match_beats(estimate.beats, self._distant_beats)
        return match

    @cached_property
    def _distant_beats(self) -> BeatSeries | None:
        """The beats up to `MAX_OFFSET_S` from the video, or None if the file ends near it."""
        time_s = self.reference.time_s
        beyond_s = np.nanmax(np.maximum(-time_s, time_s - self.clock.duration_s), initial=0)
        if beyond_s < CONTEXT_S / 2:
            return None
        longer = read_reference(self.source, self.clock, band=self.band, context_s=MAX_OFFSET_S)
        return reference_beats(longer, self.band)


def align_reference(
    file: ReferenceFile, estimate: Estimate, guide: Estimate | None
) -> AlignedReference:
    """The reference to score `estimate` against.

    With `reference_offset_s` set to auto, `guide` is the estimate whose beats find the offset, the
    same for every method. Without a guide nothing is shifted, and the clock is only checked.
    """
    source = file.source
    guide_match = None if guide is None else file.match(guide)
    if (found_s := _unique_offset_s(guide_match)) is not None:
        shifted = file.shifted(found_s)
        remaining_s = _unique_offset_s(shifted.match(estimate))
        return AlignedReference(shifted.reference, shifted.source.offset_s, True, remaining_s, None)
    match = file.match(estimate)
    if source.find_offset:
        warning: str | None = _failed_alignment_warning(file.reference, guide_match)
    else:
        warning = _clock_offset_warning(source, match)
    remaining_s = _unique_offset_s(match)
    return AlignedReference(file.reference, source.offset_s, False, remaining_s, warning)


def save_reference(copy: ParsedInput, aligned: AlignedReference) -> None:
    """Store the reference as it was aligned, so that it can be scored once its file is gone."""
    described = asdict(aligned.reference)
    samples = {name: described.pop(name) for name in ("time_s", "values")}
    alignment = aligned.offset_s, aligned.is_aligned, aligned.clock_warning
    copy.write({"reference": described, "alignment": alignment}, samples)


def restore_reference(
    copy: ParsedInput, source: ReferenceSource, estimate: Estimate, band: Band
) -> AlignedReference:
    """The reference that `save_reference` stored, with its clock checked by `estimate`."""
    facts, samples = copy.read()
    described = facts["reference"] | {"notes": tuple(facts["reference"]["notes"])}
    reference = Reference(**described, **samples)
    offset_s, is_aligned, warning = facts["alignment"]
    beats = reference_beats(reference, band)
    match = None if beats is None else match_beats(estimate.beats, beats)
    if not source.find_offset:
        warning = _clock_offset_warning(source, match) or warning
    return AlignedReference(reference, offset_s, is_aligned, _unique_offset_s(match), warning)


def _unique_offset_s(match: Match | None) -> float | None:
    return match.offset_s if match and match.is_unique else None


def _clock_offset_warning(source: ReferenceSource, match: Match | None) -> str | None:
    """A warning if the beats show that the given offset is wrong."""
    if match is None or not match.rules_out_zero:
        return None
    cause = "The reference's clock is off, which inflates the errors: its beats match the video's"
    offset_s = source.offset_s + match.offset_s
    if match.is_unique:
        return f"{cause} with reference_offset_s {offset_s:.2f}. Set that, or auto."
    return f"{cause} at several offsets, best with reference_offset_s {offset_s:.2f}. Check it."


def _failed_alignment_warning(reference: Reference, match: Match | None) -> str:
    """A warning that says why `reference_offset_s = auto` found no offset to apply."""
    why = "no offset makes the reference's beats match the video's"
    if reference.kind == "rate":
        why = "the reference holds rates, and no beats to match"
    elif match:
        why = f"the match is not unique: several offsets fit, the best being {match.offset_s:.2f} s"
    return f"reference_offset_s is auto, but {why}. Nothing was shifted."
