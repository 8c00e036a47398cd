"""What every reader of frames provides. Readers are models, so that a plan can hold them."""

import base64
import zlib
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from rppg.arrays import Floats, Ints
from rppg.imaging.picture import PlanarPicture
from schemas.model import Model


def _unpack(packed: object) -> Ints:
    if isinstance(packed, str):
        return np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<i8").cumsum()
    return np.asarray(packed, np.int64)


def _pack(numbers: Ints) -> str:
    steps = np.diff(numbers, prepend=0).astype("<i8")
    return base64.b64encode(zlib.compress(steps.tobytes())).decode()


# Whole numbers by the million, which their regular steps shrink to a few kilobytes of JSON.
PackedInts = Annotated[Ints, PlainValidator(_unpack), PlainSerializer(_pack, return_type=str)]


class OwnTimes(NamedTuple):
    """The times that the frames themselves carry."""

    time_s: Floats
    source: str
    origin_s: float | None = None


class Encoding(Model):
    """How a video was compressed."""

    codec: str
    bits_per_frame: float
    # The usual count of frames from one key frame to the next; None if there is no second one.
    key_frame_spacing: float | None


class Reader(Model):
    location: str
    frames: int
    bit_depth: int
    encoding: Encoding | None = None
    # The rate of filming according to a tag, as in slow motion, and the length of the sound.
    capture_fps: float | None = None
    sound_s: float | None = None
    truncated: bool = False
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def pictures(self, wanted: Sequence[int]) -> Iterator[tuple[int, PlanarPicture]]:
        """The frames of these rising numbers, each with its number, less any that are damaged."""

    def own_times(self) -> OwnTimes | None:
        return None

    def ticks(self) -> Ints:
        """Each frame's count of the camera's periods, for when only the frame rate is known."""
        return np.arange(self.frames)

    def nearest_cheap(self, frame: int) -> int:
        """A frame close to this one that can be read without decoding others."""
        return frame
