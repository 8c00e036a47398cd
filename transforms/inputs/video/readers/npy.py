"""Frames in a NumPy file, read one at a time. Nothing is ever unpickled."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import numpy as np

from rppg.imaging.picture import ArrayPicture, PlanarPicture
from rppg.imaging.plane import Samples
from schemas.errors import InputError
from transforms.inputs.parsing.arrays import read_npy_header
from transforms.inputs.video import limits
from transforms.inputs.video.readers.container import open_input
from transforms.inputs.video.readers.reader import Reader

_REMEDY = "Save numbers as (time, row, column) or (time, row, column, RGB), in C order."
_FRAMES_FOR_RANGE = 5


class FrameArray(Reader):
    """A `.npy` file whose frames begin at `start_byte`. `white` is the highest possible level."""

    kind: Literal["npy"] = "npy"
    start_byte: int
    dtype: str
    frame_shape: tuple[int, ...]
    white: float = 255.0

    def pictures(self, wanted: Sequence[int]) -> Iterator[tuple[int, PlanarPicture]]:
        for number, levels in self._frames(wanted):
            yield number, ArrayPicture(levels, self.white)

    def _frames(self, wanted: Sequence[int]) -> Iterator[tuple[int, Samples]]:
        """Yield each frame's number and its (row, column, channel) array, of a type for OpenCV."""
        dtype = np.dtype(self.dtype)
        size_bytes = math.prod(self.frame_shape) * dtype.itemsize
        with open_input(self.location) as file:
            for number in wanted:
                file.seek(self.start_byte + number * size_bytes)
                if len(content := file.read(size_bytes)) < size_bytes:
                    return
                yield number, as_levels(np.frombuffer(content, dtype).reshape(self.frame_shape))


def as_levels(frame: Samples) -> Samples:
    """A frame as contiguous (row, column, channel) of uint8, uint16 or float32, without alpha."""
    levels = np.atleast_3d(frame)
    if levels.shape[2] > 4:
        levels = np.moveaxis(levels, 0, 2)
    if levels.dtype not in (np.uint8, np.uint16):
        levels = np.nan_to_num(levels.astype(np.float32), posinf=0, neginf=0)
    return np.ascontiguousarray(levels[:, :, :3])


def scan_npy(location: str) -> FrameArray:
    """Read the header of a `.npy` file, and check that its array can be frames."""
    header = read_npy_header(location)
    if header is None:
        raise InputError(f"{location}: is damaged, or is no NumPy file. Save or copy it again.")
    shape, dtype = header.shape, header.dtype
    *channels, low_px, high_px = sorted((1, 1, *shape[1:]))
    channels_in_middle = len(shape) == 4 and shape[2] == channels[-1]
    readable = dtype.kind in "uif" and channels[-1] in (1, 3, 4) and not header.fortran_order
    if not (header.is_of_frames and readable) or channels_in_middle:
        order = " in Fortran order" * header.fortran_order
        raise InputError(f"{location}: holds {dtype} of shape {shape}{order}. {_REMEDY}")
    limits.check_size(location, high_px, low_px)
    limits.check_length(location, frames=shape[0])
    with open_input(location) as file:
        stored_bytes = file.seek(0, os.SEEK_END) - header.size_bytes
    frames = min(shape[0], stored_bytes // (math.prod(shape[1:]) * dtype.itemsize))
    warning = f"The file is truncated: only {frames} of its {shape[0]} frames are there."
    array = FrameArray(
        location=location,
        frames=frames,
        bit_depth=8,
        truncated=frames < shape[0],
        warnings=(warning,) * (frames < shape[0]),
        start_byte=header.size_bytes,
        dtype=dtype.str,
        frame_shape=shape[1:],
    )
    return array if dtype == np.uint8 or frames <= 0 else _with_white_level(array)


def _with_white_level(array: FrameArray) -> FrameArray:
    """The reader with its bit depth and white level inferred from a few frames."""
    wanted = np.linspace(0, array.frames - 1, _FRAMES_FOR_RANGE).astype(int).tolist()
    bit_depth, white = level_range(array.location, (levels for _, levels in array._frames(wanted)))
    return array.model_copy(update={"bit_depth": bit_depth, "white": white})


def level_range(location: str, frames: Iterable[Samples]) -> tuple[int, float]:
    """The bit depth and the white level (1, 255 or 65,535) that some frames' values suggest."""
    ranges = np.array([(levels.min(), levels.max()) for levels in frames])
    lowest, highest = ranges.min(), ranges.max()
    if lowest < -0.1 * highest:
        raise InputError(
            f"{location}: holds negative levels, as standardised or differenced frames do. "
            "Save the camera's own levels."
        )
    if highest > 256:
        # `transforms.inputs.video.survey` scales up ten or twelve bits.
        return 16, max(65535.0, float(highest))
    return 8, 1.0 if highest < 2 else 255.0
