"""Placing the consecutive files of one recording on one clock.

Cameras split a long session into files that follow each other without a pause, but an operator may
also stop and restart. A part's start comes from the first of these that gives one:

1. `part_start_s` in the manifest.
2. Frame times on a clock that the parts share: a timestamp file, or the stream's own timestamps.
3. The files' creation times, which are good to about a second.
4. Otherwise the part is taken to start where the one before it ends, and a warning says so.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

from schemas.errors import InputError
from schemas.recording import MAX_DURATION_S, MODALITY_WORDS, RecordingFacts

# Creation times are cut to whole seconds, and to even ones on FAT cards.
CREATION_TOLERANCE_S = 2.0
# By their frame times, parts may overlap this much, since a part's last frame has no stated length.
_OVERLAP_TOLERANCE_S = 0.25
# A clock that reads less counts from the start of a recording or a computer, not from 1970.
_MIN_UNIX_S = 5e8
# A part that starts within this time of the last one's end follows it without a pause. A camcorder
# loses up to this much before a file's first keyframe, and estimation bridges a gap this long.
_CONTIGUOUS_S = 0.5
# As a fraction of the square around a face: the next part's face is elsewhere if it moved by more.
_SAME_POSITION = 0.5


class PartTimes(Protocol):
    """The times of one part, as `RecordingFacts` has them."""

    @property
    def duration_s(self) -> float: ...
    @property
    def clock_origin_s(self) -> float | None: ...
    @property
    def created_s(self) -> float | None: ...
    @property
    def stream_start_s(self) -> float | None: ...


class Placement(NamedTuple):
    """Each part's first frame on the recording's clock, and whether no pause precedes the part."""

    starts_s: tuple[float, ...]
    # False for the first part.
    contiguous: tuple[bool, ...]
    warnings: tuple[str, ...]


def place_parts(
    facts: Sequence[RecordingFacts], given_starts_s: Sequence[float | None]
) -> Placement:
    """`place_in_time`, for parts that were measured. Raises `InputError` unless they are alike."""
    warnings = []
    for number, (before, part) in enumerate(pairwise(facts), 2):
        if part.modality != before.modality:
            raise InputError(
                f"part {number} is {MODALITY_WORDS[part.modality]} and the part before it "
                f"{MODALITY_WORDS[before.modality]}. Make them separate recordings."
            )
        if part.people != before.people:
            raise InputError(
                f"follow 'all' finds {part.people} people in part {number} and {before.people} in "
                "the part before it, so they cannot be matched. Give each person a recording, with "
                "a point on the face as x,y in each part's row."
            )
        if _is_elsewhere(before.face_place, part.face_place):
            warnings.append(
                f"The face measured in part {number} is in another place than in the part before "
                "it, and may be another person's. Check both with `pulsemill preview`."
            )
    placement = place_in_time(facts, given_starts_s)
    return placement._replace(warnings=(*placement.warnings, *warnings))


def _is_elsewhere(one: Sequence[float] | None, other: Sequence[float] | None) -> bool:
    """Whether two values of `RecordingFacts.face_place` are known and far apart."""
    if one is None or other is None:
        return False
    return math.dist(one[:2], other[:2]) > _SAME_POSITION * max(one[2], other[2])


def place_in_time(parts: Sequence[PartTimes], given_starts_s: Sequence[float | None]) -> Placement:
    """Each part's start. `given_starts_s` holds `part_start_s` or None for every part.

    Raises `InputError` if a part starts before the one before it ends. No parts overlap otherwise.
    """
    starts_s, contiguous, warnings = [0.0], [False], []
    assumed = []
    for index in range(1, len(parts)):
        number, end_s = index + 1, starts_s[-1] + parts[index - 1].duration_s
        if (start_s := given_starts_s[index]) is not None:
            # Users round the length of the part before.
            _check_order(number, start_s, end_s, 1.0, "part_start_s")
        elif (step_s := _step_on_shared_clock(parts[index - 1], parts[index])) is not None:
            start_s = starts_s[-1] + step_s
            _check_order(number, start_s, end_s, _OVERLAP_TOLERANCE_S, "its frame times")
        elif (start_s := _start_by_creation_time(parts[: index + 1], starts_s)) is None:
            start_s = end_s
            assumed.append(number)
        elif start_s > end_s:
            warnings.append(
                f"By the files' creation times, which are good to a second or two, part {number} "
                f"starts at {start_s:.0f} s, after a pause of {start_s - end_s:.0f} s. If you know "
                "the time better, give part_start_s."
            )
        starts_s.append(max(start_s, end_s))
        contiguous.append(start_s - end_s <= _CONTIGUOUS_S)
    if (length_s := starts_s[-1] + parts[-1].duration_s) > MAX_DURATION_S:
        raise InputError(
            f"its parts span {length_s / 3600:.1f} hours, beyond the limit of "
            f"{MAX_DURATION_S // 3600}. Make them separate recordings or, if the files' times are "
            "wrong, give part_start_s."
        )
    if assumed:
        warnings.append(
            f"The files do not say when part {', '.join(map(str, assumed))} began, so no pause was "
            "assumed. That is right for a camera's chapters. If filming was stopped in between, "
            "give part_start_s."
        )
    return Placement(tuple(starts_s), tuple(contiguous), tuple(warnings))


def _check_order(number: int, start_s: float, end_s: float, tolerance_s: float, by: str) -> None:
    """Raise if a part starts before the last one ends. `by` names where its start is from."""
    if start_s < end_s - tolerance_s:
        raise InputError(
            f"by {by}, part {number} starts at {start_s:.1f} s, but the part before it lasts until "
            f"{end_s:.1f} s. Check the order of the parts, and that they are of one camera."
        )


def _step_on_shared_clock(before: PartTimes, part: PartTimes) -> float | None:
    """The time from one part's first frame to the next one's; None if each has its own clock."""
    shortest_s = before.duration_s - _OVERLAP_TOLERANCE_S
    if before.clock_origin_s is not None and part.clock_origin_s is not None:
        step_s = part.clock_origin_s - before.clock_origin_s
        absolute = [before.clock_origin_s > _MIN_UNIX_S, part.clock_origin_s > _MIN_UNIX_S]
        # A relative clock that goes back has restarted. Unix time that does so is an error.
        if all(absolute) or (not any(absolute) and step_s > shortest_s):
            return step_s
    if before.stream_start_s is None or part.stream_start_s is None:
        return None
    step_s = part.stream_start_s - before.stream_start_s
    return step_s if step_s > shortest_s else None


def _start_by_creation_time(parts: Sequence[PartTimes], starts_s: Sequence[float]) -> float | None:
    """The last part's start, given the starts of the others; None if creation times do not tell."""
    before, part = parts[-2:]
    if before.created_s is None or part.created_s is None:
        return None
    end_s = starts_s[-1] + before.duration_s
    # Some GoPros give all chapters of a session the creation time of the first.
    first = next(at for at, each in enumerate(parts) if each.created_s == before.created_s)
    step_s = part.created_s - before.created_s
    pause_s = starts_s[first] + step_s - end_s
    # Some recorders write the time at which a file ends, which makes the step this part's length.
    if min(abs(pause_s), abs(step_s - part.duration_s)) <= CREATION_TOLERANCE_S and step_s > 0:
        return end_s
    # Equal or overlapping times are those of the session, or of copying the files.
    return end_s + pause_s if pause_s > 0 else None


def joined_facts(facts: Sequence[RecordingFacts], placement: Placement) -> RecordingFacts:
    """The facts of a whole recording. Sizes and the codec are those of its first part."""
    frames = sum(part.frames for part in facts)
    numbers: dict[str, list[str]] = {}
    for number, part in enumerate(facts, 1):
        for warning in part.warnings:
            numbers.setdefault(warning, []).append(str(number))
    warnings = [
        warning if len(part_numbers) == len(facts) else f"Part {', '.join(part_numbers)}: {warning}"
        for warning, part_numbers in numbers.items()
    ]
    changes: dict[str, object] = {
        "frames": frames,
        # The slowest part limits the heart rates that can be seen throughout.
        "fps": min(part.fps for part in facts),
        "duration_s": placement.starts_s[-1] + facts[-1].duration_s,
        "face_coverage": sum(part.face_coverage * part.frames for part in facts) / frames,
        "warnings": (*placement.warnings, *warnings),
    }
    for name in ("bit_rate_kbps", "bits_per_face_px"):
        values = [getattr(part, name) for part in facts]
        if None not in values:
            weighted = (value * part.frames for value, part in zip(values, facts, strict=True))
            changes[name] = sum(weighted) / frames
    return facts[0].model_copy(update=changes)
