"""The `Reader` contract: numbered frames from one kind of container, with their times."""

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
    """The integers that `_pack` encoded. An array or a list is only converted."""
    if isinstance(packed, str):
        return np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<i8").cumsum()
    return np.asarray(packed, np.int64)


def _pack(numbers: Ints) -> str:
    """Base64 text of the compressed first differences."""
    steps = np.diff(numbers, prepend=0).astype("<i8")
    return base64.b64encode(zlib.compress(steps.tobytes())).decode()


# An integer array that is serialised as compressed differences. Millions of evenly spaced values
# take a few kilobytes of JSON.
PackedInts = Annotated[Ints, PlainValidator(_unpack), PlainSerializer(_pack, return_type=str)]


class EmbeddedTimes(NamedTuple):
    """Frame times that are stored in the container or in the images' names."""

    time_s: Floats
    # The value for `RecordingFacts.time_source`.
    source: str
    # The first frame on an absolute clock, such as Unix time.
    origin_s: float | None = None


class Encoding(Model):
    """How a video was compressed."""

    codec: str
    bits_per_frame: float
    # The usual count of frames from one key frame to the next; None if there is no second one.
    key_frame_spacing: float | None


class Reader(Model):
    """Random access to the frames of one video, image sequence or array.

    A reader is an immutable model that holds no open file, so that it can be sent to a worker as
    JSON. To support a new container, subclass `Reader` with a `kind` literal of its own, implement
    `pictures`, and write a `scan_...` function that builds the reader from a location. Then add
    both to `transforms.inputs.video.footage`.

    Parameters
    ----------
    location : str
        Absolute path or URL of the file or folder.
    frames : int
        Number of frames. They are numbered from 0 in presentation order.
    bit_depth : int
        Bits per sample, as stored.
    encoding : Encoding, optional
        Codec and bit rate of a compressed video.
    capture_fps : float, optional
        Frames per second at filming according to a metadata tag, as in slow motion.
    sound_s : float, optional
        Duration of the longest audio stream, in seconds.
    sound_lead_s : float
        Seconds by which that audio stream starts before the first frame.
    created_s, stream_start_s : float, optional
        The start of recording in Unix seconds by the camera's clock, and the first frame's
        timestamp in seconds. They show whether one file continues another.
    truncated : bool
        Whether the file ends before its header says that it does.
    warnings : tuple of str
        Sentences for the user about anything that was repaired or assumed.

    Raises
    ------
    InputError
        From the `scan_...` function, if the file is missing, damaged or beyond the limits. The
        message names the file, the cause and the remedy. Storage errors are raised unchanged.

    Examples
    --------
    >>> from rppg.imaging.picture import ArrayPicture
    >>> from transforms.inputs.video.readers.reader import Reader
    >>> class GreyRamp(Reader):
    ...     def pictures(self, wanted):
    ...         for number in wanted:
    ...             yield number, ArrayPicture(np.full((48, 64, 1), number, np.uint8))
    >>> reader = GreyRamp(location="ramp", frames=100, bit_depth=8)
    >>> [(number, picture.bounds.width) for number, picture in reader.pictures([3, 50])]
    [(3, 64), (50, 64)]
    """

    location: str
    frames: int
    bit_depth: int
    encoding: Encoding | None = None
    capture_fps: float | None = None
    sound_s: float | None = None
    sound_lead_s: float = 0.0
    created_s: float | None = None
    stream_start_s: float | None = None
    truncated: bool = False
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def pictures(self, wanted: Sequence[int]) -> Iterator[tuple[int, PlanarPicture]]:
        """Decode some of the frames.

        Parameters
        ----------
        wanted : sequence of int
            Frame numbers, in increasing order.

        Yields
        ------
        number : int
            The frame's number. Frames that cannot be decoded are skipped.
        picture : PlanarPicture
            The upright frame, with levels from 0 to 255. All frames have the same size.
        """

    def embedded_times(self) -> EmbeddedTimes | None:
        """The frames' own times in seconds from the first, or None if they have none."""
        return None

    def period_counts(self) -> Ints:
        """Each frame's time in camera periods from the first. A dropped frame skips a count."""
        return np.arange(self.frames)

    def nearest_seek_point(self, frame: int) -> int:
        """The frame nearest to `frame` that can be read without decoding other frames."""
        return frame
