"""Decoding frames ahead of the code that measures them: in bursts, or on a spare core."""

import os
import queue
import threading
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import islice
from typing import TypeVar

from rppg.imaging.box import Box

_Item = TypeVar("_Item")

_BURST_PIXELS = 8 * 640 * 480
# The decoding thread waits when this many bursts are ready, which bounds the memory.
_QUEUED_BURSTS = 4


def in_bursts(frames: Iterator[_Item], width_px: int, height_px: int) -> Iterator[list[_Item]]:
    """Lists of consecutive frames of this size: several if they are small, and otherwise one.

    The steps that handle a frame evict each other's code and data from the CPU caches. Each step is
    therefore faster if it handles several frames in a row.
    """
    length = max(1, _BURST_PIXELS // (width_px * height_px))
    return iter(lambda: list(islice(frames, length)), [])


def read_ahead(frames: Iterator[_Item], bounds: Box, *, threaded: bool) -> Generator[_Item]:
    """Yield the same frames, each of the size `bounds`, decoding them in bursts.

    With `threaded`, and if the process may use two cores, a second thread decodes. Workers of a run
    leave it off, since they occupy every core already.
    """
    bursts = in_bursts(frames, bounds.width, bounds.height)
    for burst in _from_a_thread(bursts) if threaded and _usable_cores() > 1 else bursts:
        # Each frame is released as soon as it has been measured.
        burst.reverse()
        while burst:
            yield burst.pop()


def _from_a_thread(bursts: Iterator[list[_Item]]) -> Iterator[list[_Item]]:
    """Yield the bursts, or raise their error, while a thread produces the next ones."""
    ready: queue.Queue[list[_Item] | BaseException | None] = queue.Queue(_QUEUED_BURSTS)
    abandoned = threading.Event()

    def produce() -> None:
        """Decode on the second thread. None marks the end, and an error is handed over."""
        try:
            for burst in bursts:
                ready.put(burst)
                if abandoned.is_set():
                    return
            ready.put(None)
        except BaseException as error:
            ready.put(error)

    threading.Thread(target=produce, name="pulsemill-decoder", daemon=True).start()
    try:
        while (burst := ready.get()) is not None:
            if isinstance(burst, BaseException):
                raise burst
            yield burst
    finally:
        # Emptying the queue wakes a thread that is waiting for room, so that it can end.
        abandoned.set()
        with suppress(queue.Empty):
            while True:
                ready.get_nowait()


def _usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
