"""The base of the readers of binary recorder files, which read only the time of the video."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from rppg.arrays import Floats
from schemas.errors import InputError, PulsemillError
from transforms.inputs.parsing.text import input_errors
from transforms.inputs.parsing.timestamps import Times
from transforms.inputs.references.alignment import Placement, place
from transforms.inputs.references.columns import Column, Sheet, Start
from transforms.inputs.references.request import Request
from transforms.inputs.references.sampling import even_sampling
from transforms.inputs.references.series import Sampling
from transforms.storage import files

_Level = TypeVar("_Level", int, str)
# A trigger pulse is shorter than this, and a channel of pulses is idle for this share of the time.
_MAX_PULSE_S, _MIN_IDLE_SHARE = 1.0, 0.8


class Marker(NamedTuple):
    """An annotation or trigger. Its duration is None if the format has none."""

    onset_s: float
    duration_s: float | None
    label: str


class Recorder(ABC):
    """An open recorder file. Its times count from its first sample."""

    format: str
    start: Start | None = None
    duration_s: float

    def __init__(self, location: str, resources: ExitStack) -> None:
        self.location = location
        with input_errors(location):
            self._stream = resources.enter_context(files.open_binary(location))
        self._notes: list[str] = []
        with parse_errors_explained(location, self.format):
            self._read_header()

    @abstractmethod
    def _read_header(self) -> None:
        """Set `start` and `duration_s`, reading as little of the file as possible."""

    @abstractmethod
    def _columns(self, request: Request) -> list[Column]:
        """A column for each channel, whose samples are read on demand."""

    @abstractmethod
    def markers(self) -> dict[str, list[Marker]]:
        """The file's annotations and triggers, by their stream's name, which may be empty."""

    def placement(self, request: Request) -> Placement:
        """Where the file's first sample lies on the video's clock."""
        return place_recording(self.start, self.duration_s, request)

    def sheet(self, request: Request) -> Sheet:
        """The file's channels as columns, with its start time and duration."""
        with parse_errors_explained(self.location, self.format):
            columns = self._columns(request)
        return Sheet(
            location=self.location,
            format=self.format,
            columns=columns,
            start=self.start,
            duration_s=self.duration_s,
            notes=tuple(self._notes),
        )


@contextmanager
def parse_errors_explained(location: str, format: str) -> Iterator[None]:
    """Turn any failure of a format's library into InputError. Storage errors pass through."""
    try:
        yield
    except (PulsemillError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and (
            type(error) is not OSError or error.errno not in (None, 22)
        ):
            raise
        raise InputError(
            f"{location}: is damaged, or is not {format} ({error}). Export or copy it again."
        ) from None


def idle_level(levels: Sequence[_Level], lengths_s: Sequence[float]) -> _Level | None:
    """The commonest value of a channel of brief trigger pulses. None if each code lasts a while.

    The channel is given as runs: each run's level and its length.
    """
    totals_s: dict[_Level, float] = defaultdict(float)
    for level, length_s in zip(levels, lengths_s, strict=True):
        totals_s[level] += length_s
    commonest = max(totals_s, key=totals_s.__getitem__)
    pulses_s = [
        length_s for level, length_s in zip(levels, lengths_s, strict=True) if level != commonest
    ]
    if not pulses_s or totals_s[commonest] < _MIN_IDLE_SHARE * sum(lengths_s):
        return None
    return commonest if np.median(pulses_s) < _MAX_PULSE_S else None


def place_recording(start: Start | None, duration_s: float, request: Request) -> Placement:
    """Place a recording by its `start`, or at the first frame if it states none."""
    times = Times(np.array([0, duration_s]), *(start or (0.0, "own")))
    return place(times, request, "" if start else "its start at the first frame")


def needed_s(placement: Placement, request: Request) -> tuple[float, float]:
    """The stretch to read, in seconds from the file's start."""
    shift_s = placement.start_s + request.source.offset_s
    return request.needed_s[0] - shift_s, request.needed_s[1] - shift_s


def channel(
    name: str, number: int, read: Callable[[], tuple[Floats, Sampling]], unit: str, rate_hz: float
) -> Column:
    """A column whose values and times both come from one call of `read`, made on demand."""
    once = cache(read)
    return Column(
        heading=name,
        label=f"channel '{name}'" if name else f"channel {number}",
        read_numbers=lambda: once()[0],
        unit=unit,
        stated_rate_hz=rate_hz,
        read_sampling=lambda: once()[1],
    )


def even_stretch(
    read: Callable[[int, int], Floats],
    samples: int,
    stated_hz: float,
    start: Start | None,
    request: Request,
) -> tuple[Floats, Sampling]:
    """The values and times of an evenly sampled channel during the video.

    `read(first, end)` returns that range of the channel's `samples`.
    """
    sampling = even_sampling(0, stated_hz, request)
    rate_hz = sampling.rate_hz
    placement = place_recording(start, samples / rate_hz, request)
    first_s, last_s = needed_s(placement, request)
    first, end = max(0, math.floor(first_s * rate_hz)), min(samples, math.ceil(last_s * rate_hz))
    values = np.asarray(read(first, end) if end > first else [], np.float64)
    return values, placed(sampling, (first + np.arange(len(values))) / rate_hz, placement)


def placed(sampling: Sampling, time_s: Floats, placement: Placement) -> Sampling:
    """`sampling` with the times `time_s`, moved from the file's clock to the video's."""
    times = Times(time_s + placement.start_s, 0.0, "own")
    return replace(sampling, times=times, timing=placement.how)
