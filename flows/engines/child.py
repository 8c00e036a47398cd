"""The main program of a child process: run the items that the parent sends, one at a time."""

import ctypes
import gc
import math
import os
import signal
import sys
import threading
import time
from multiprocessing.connection import Connection

from schemas.errors import RunError

# On a long-lived cluster, nothing else ends the processes of a run whose driver has died.
_MAX_IDLE_S = 300
_GRACE_S = 5
_LARGE_ITEM_S = 0.25


def serve(connection: Connection) -> None:
    # Imported objects are never freed, so garbage collection during imports is wasted time.
    gc.disable()
    from transforms.stages.dispatch import perform

    gc.freeze()
    gc.enable()
    connection.send(True)
    while connection.poll(_MAX_IDLE_S):
        item, timeout_s = connection.recv()
        # If the parent is gone while native code hangs, only the kernel can end this process.
        signal.alarm(math.ceil(timeout_s) + _GRACE_S)
        began_s = time.monotonic()
        try:
            connection.send(perform(item))
        except RunError as error:
            connection.send(error)
        signal.alarm(0)
        if time.monotonic() - began_s > _LARGE_ITEM_S:
            _return_freed_memory()


def _return_freed_memory() -> None:
    """Give freed heap back to the system. glibc would keep it, and stages' peaks would add up."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    serve(Connection(int(sys.argv[1])))
