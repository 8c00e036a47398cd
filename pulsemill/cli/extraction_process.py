"""Extracting one video's traces in a child process, so that two cores share the start-up.

Imports take half of `pulsemill estimate` on a short video, and one process runs them on one core.
The child loads Numba and the kernels, while the parent loads discovery, the method and SciPy.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection, Pipe
from typing import TYPE_CHECKING, Any, NoReturn

from schemas.errors import PulsemillError
from schemas.recording import VIDEO_SUFFIXES

if TYPE_CHECKING:
    from transforms.stages.extraction import Extracted, Extractor

# SciPy loads these on first use, and most methods use them.
_METHOD_LIBRARIES = ("scipy.fft", "scipy.ndimage")


@contextmanager
def extraction_process(source: str) -> Iterator["Extractor | None"]:
    """Yield `extract_sources` as a child process runs it, or None where that would save no time."""
    if not _is_worth_forking(source):
        yield None
        return
    # Both processes need NumPy.
    import_module("numpy")
    ours, theirs = Pipe()
    if (pid := os.fork()) == 0:
        ours.close()
        _serve(theirs)
    theirs.close()
    try:
        with ours:
            yield partial(_extract_in_child, ours)
    finally:
        # If SIGCHLD is ignored, a child that has ended is gone already.
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


def _is_worth_forking(source: str) -> bool:
    """Whether `source` names a video, its libraries are not loaded yet, and two cores may work."""
    # macOS's system frameworks cannot be used across a fork.
    return (
        sys.platform == "linux"
        and len(os.sched_getaffinity(0)) > 1
        and os.path.splitext(source)[1].lower() in VIDEO_SUFFIXES
        and "cv2" not in sys.modules
    )


def _extract_in_child(child: Connection, *arguments: Any) -> "Extracted":
    """The child's result. If the child has ended with none, this process does the work itself.

    An unexpected error is thus raised here, with its traceback and its cause.
    """
    from transforms.stages.extraction import extract_sources

    with suppress(EOFError, OSError):
        child.send(arguments)
        for library in _METHOD_LIBRARIES:
            import_module(library)
        reply: Extracted | PulsemillError = child.recv()
        if isinstance(reply, PulsemillError):
            raise reply
        return reply
    return extract_sources(*arguments)


def _serve(parent: Connection) -> NoReturn:
    """Load the libraries, answer one request, and end the process."""
    try:
        from rppg.regions.extractor import warm_up
        from transforms.stages.extraction import extract_sources

        warm_up()
        arguments = parent.recv()
        threading.Thread(target=_end_with_parent, args=(parent,), daemon=True).start()
        parent.send(extract_sources(*arguments))
    except PulsemillError as error:
        parent.send(error)
    finally:
        # The parent's exit handlers must not run here too.
        os._exit(0)


def _end_with_parent(parent: Connection) -> NoReturn:
    """End the child if the parent is killed, which closes the connection."""
    parent.poll(None)
    os._exit(0)
