"""Telling from its header whether a NumPy file holds a video's frames."""

import io
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np

from schemas.errors import InputError
from transforms.inputs.parsing.text import input_errors
from transforms.storage import files

_HEADER_BYTES = 4096
# Traces have regions and channels where frames have rows and columns.
_MIN_SIDE_PX = 16


class ArrayHeader(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    size_bytes: int

    @classmethod
    def parse(cls, start: bytes) -> "ArrayHeader | None":
        stream = io.BytesIO(start)
        layout: Any = np.lib.format
        try:
            is_first_version = layout.read_magic(stream) == (1, 0)
            read = (
                layout.read_array_header_1_0 if is_first_version else layout.read_array_header_2_0
            )
            shape, fortran_order, dtype = read(stream)
            return cls(shape, fortran_order, dtype, stream.tell())
        except (ValueError, SyntaxError, TokenError):
            return None

    @property
    def is_of_frames(self) -> bool:
        return len(self.shape) in (3, 4) and sum(n >= _MIN_SIDE_PX for n in self.shape[1:]) == 2


def read_header(location: str) -> ArrayHeader | None:
    with input_errors(location), files.open_binary(location) as file:
        return ArrayHeader.parse(file.read(_HEADER_BYTES))


def holds_frames(location: str) -> bool:
    try:
        header = read_header(location) if files.suffix(location) == ".npy" else None
    except InputError:
        return False  # It fails by name when it is read.
    return header is not None and header.is_of_frames
