"""Parsing and formatting `follow`, `skin_box` and `video_track`, for manifests and flags."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any

from schemas.errors import UsageError

CHOICES = ("largest", "left", "right", "top", "bottom", "all")

# The titles that depth and infrared cameras give to their tracks.
_USUAL_TRACK_TITLES = ("color", "colour", "rgb", "ir", "nir", "infrared", "depth")
_MAX_TRACKS = 16
# A spreadsheet may write 2 as 2.0 or 2,00.
_WHOLE_NUMBER = re.compile(r"([0-9]{1,6})(?:[.,]0+)?")
_PIXELS = re.compile(r"\d{1,6}(?:\.\d+)?", re.ASCII)


def parse_follow(given: str | Sequence[float]) -> Any:
    """The value for `Source.follow`."""
    if isinstance(given, str) and given.strip().lower() in CHOICES:
        return given.strip().lower()
    if len(point := _pixels(given)) == 2:
        return point
    raise UsageError(
        f"follow '{given}' is unknown. Write {', '.join(CHOICES)}, or a point on the face as x,y "
        "in pixels."
    )


def parse_skin_box(given: str | Sequence[float]) -> Any:
    """The value for `Source.skin_box`."""
    box = tuple(map(round, _pixels(given)))
    if len(box) != 4 or 0 in box[2:]:
        raise UsageError(
            f"skin_box '{given}' is no box. Write x,y,width,height in pixels from the top left, "
            "such as 200,120,80,60."
        )
    return box


def parse_video_track(given: str | int) -> int | str:
    """The value for `Source.video_track`: a number from 1, or a title."""
    text = str(given).strip()
    if number := _WHOLE_NUMBER.fullmatch(text):
        if track := int(number[1]):
            return track
    elif text:
        return text
    raise UsageError(
        f"video_track '{given}' is no track. Tracks count from 1; `pulsemill inspect` lists them."
    )


def conflict(fields: Mapping[str, Any], *, is_video: bool) -> str | None:
    """The message if `follow` or `skin_box` does not suit the source or each other; else None."""
    given = [name for name in ("follow", "skin_box") if format_target(fields[name])]
    if not is_video and (given or fields.get("video_track")):
        return (
            f"{(*given, 'video_track')[0]} needs a video, and traces have no picture. Leave it out."
        )
    if len(given) > 1:
        return "follow chooses a face, and skin_box looks for none. Keep one of them."
    return None


def format_target(target: str | Sequence[float] | None) -> str | None:
    """A `follow` or `skin_box` as the text of a manifest's cell; None for the default."""
    if target is None or isinstance(target, str):
        return None if target == CHOICES[0] else target
    return ",".join(f"{number:g}" for number in target)


def resembles_follow(cell: str) -> bool:
    """Whether a cell is probably meant to name one person for `follow`, even if misspelt."""
    # Nobody's face is within ten pixels of the edge: 1,5 is a number with a decimal comma.
    if len(point := _pixels(cell)) == 2:
        return min(point) >= 10
    words = {*CHOICES, "centre", "middle"} - {"all"}
    return bool(difflib.get_close_matches(cell.lower(), words, cutoff=0.8))


def resembles_video_track(cell: str, titles: Sequence[str] = _USUAL_TRACK_TITLES) -> bool:
    """Whether a cell is a small number, or is close to one of these titles."""
    if number := _WHOLE_NUMBER.fullmatch(cell):
        return int(number[1]) <= _MAX_TRACKS
    return bool(
        difflib.get_close_matches(cell.lower(), [title.lower() for title in titles], cutoff=0.8)
    )


def resembles_skin_box(cell: str) -> bool:
    """Whether a cell is probably meant as a box: it has three numbers or more."""
    return len(re.findall(r"\d+", cell)) > 2


def _pixels(given: str | Sequence[float]) -> tuple[float, ...]:
    """The numbers in text such as "(320, 90)"; empty if any part is not a pixel coordinate."""
    text = given if isinstance(given, str) else ",".join(map(str, given))
    parts = re.split(r"\s*[,;]\s*|\s+", text.strip("()[] "))
    return tuple(map(float, parts)) if all(map(_PIXELS.fullmatch, parts)) else ()
