"""Frames that a program holds: an array, which can be read in any order, or a one-pass iterator."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import SkipValidation

from rppg.imaging.picture import ArrayPicture, PlanarPicture
from schemas.errors import InputError
from transforms.inputs.video import limits
from transforms.inputs.video.readers.npy import as_levels, level_range
from transforms.inputs.video.readers.reader import EmbeddedTimes, Reader

# Stands for the file's name in messages.
LOCATION = "frames"
_FRAMES_FOR_RANGE = 5


class FramesInMemory(Reader):
    """A reader of a sequence of frames, each (row, column) or (row, column, channel).

    It is used within one process, and never sent to a worker.
    """

    kind: Literal["memory"] = "memory"
    sequence: SkipValidation[Any]
    time_s: SkipValidation[Any] = None
    is_bgr: bool = False
    white: float = 255.0

    @classmethod
    def of(cls, sequence: Sequence[Any], time_s: Any, *, is_bgr: bool) -> Self:
        """A reader whose range of levels is judged from a few of the frames."""
        if not len(sequence):
            raise InputError(f"{LOCATION}: there are none. Give several seconds of video.")
        numbers = np.linspace(0, len(sequence) - 1, _FRAMES_FOR_RANGE).astype(int).tolist()
        samples = [_checked_levels(sequence[number], number) for number in numbers]
        limits.check_size(LOCATION, samples[0].shape[1], samples[0].shape[0])
        limits.check_length(LOCATION, frames=len(sequence))
        bit_depth, white = 8, 255.0
        if samples[0].dtype != np.uint8:
            bit_depth, white = level_range(LOCATION, samples)
        return cls(
            location=LOCATION,
            frames=len(sequence),
            bit_depth=bit_depth,
            sequence=sequence,
            time_s=time_s,
            is_bgr=is_bgr,
            white=white,
        )

    def pictures(self, wanted: Sequence[int]) -> Iterator[tuple[int, PlanarPicture]]:
        for number in wanted:
            yield number, self.picture(self.sequence[number], number)

    def embedded_times(self) -> EmbeddedTimes | None:
        if self.time_s is None:
            return None
        return EmbeddedTimes(self.time_s - self.time_s[0], "time_s", float(self.time_s[0]))

    def picture(self, frame: Any, number: int) -> PlanarPicture:
        """Any frame of the same video as a picture. `number` is for error messages."""
        levels = _checked_levels(frame, number)
        first = np.shape(self.sequence[0])
        if np.shape(frame) != first:
            raise InputError(
                f"{LOCATION}: frame {number} has the shape {np.shape(frame)}, but earlier ones "
                f"have {first}. Give all frames at one size."
            )
        return ArrayPicture(
            np.ascontiguousarray(levels[:, :, ::-1]) if self.is_bgr else levels, self.white
        )


def _checked_levels(frame: Any, number: int) -> Any:
    """A frame as (row, column, channel). Raises `InputError` if it is not an image."""
    array = np.asarray(frame)
    has_channels = array.ndim == 3 and {array.shape[0], array.shape[2]} & {1, 3, 4}
    if array.dtype.kind not in "uif" or not (array.ndim == 2 or has_channels):
        found = "None" if frame is None else f"{array.dtype} of shape {array.shape}"
        raise InputError(
            f"{LOCATION}: frame {number} is {found}. Give each frame as numbers of shape (row, "
            "column, RGB), or (row, column) for one channel."
        )
    return as_levels(array)
