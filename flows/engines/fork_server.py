"""The main program of the fork server, and of the child processes that it forks.

The server imports the stages once, so a child starts in milliseconds and shares the libraries'
memory. `processes.py` is the other end of both connections. The fork server of `multiprocessing`
does not fit: it runs the user's main module again in each child, and one server would be shared by
all runs on a Dask worker, whatever they need.
"""

import ctypes
import faulthandler
import gc
import math
import os
import resource
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle
from typing import Any, NoReturn

import psutil

from schemas.errors import RunError

# On a long-lived cluster, nothing else ends the processes of a run whose driver has died.
_MAX_IDLE_S = 300
_GRACE_S = 5
_LARGE_ITEM_S = 0.25
# A start that takes more CPU time has compiled the kernels, which leaves garbage to collect.
_COMPILING_S = 5.0
# The stack of an item that is about to time out is printed, to show where it hangs.
_STACK_DUMP_SHARE_OF_TIMEOUT = 0.9
# Parameters of mallopt, from glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# The highest value that glibc's own adjustment gives that threshold (see mallopt(3)).
_MAX_HEAP_BLOCK_BYTES = 32 * 2**20


def serve_requests(control: Connection) -> None:
    """Load the libraries, then fork and end children as the parent asks."""
    # Imported objects are never freed, so garbage collection during imports is wasted time.
    gc.disable()
    preload_arguments = control.recv()
    # macOS's system frameworks cannot be used across a fork, so there each child imports them.
    if sys.platform == "linux":
        from transforms.stages.dispatch import preload

        preload(*preload_arguments)
    if time.process_time() > _COMPILING_S:
        gc.collect()
        _return_freed_memory()
    gc.freeze()
    children: set[int] = set()
    while _has_request(control):
        match control.recv():
            case "fork":
                children.add(pid := _fork_child(control))
                control.send(pid)
            case ("end", pid):
                control.send(_end_child(pid) if pid in children else (None, None))
                children.discard(pid)


def _has_request(control: Connection) -> bool:
    """Wait for the next request. False if there is none for long, and every child has exited."""
    while not control.poll(_MAX_IDLE_S):
        if all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.Process().children()):
            return False
    return True


def _fork_child(control: Connection) -> int:
    """Receive a child's connection and output file, start the child, and return its process id."""
    connection_fd, output_fd = recv_handle(control), recv_handle(control)
    if (pid := os.fork()) == 0:
        control.close()
        os.dup2(output_fd, sys.stdout.fileno())
        os.dup2(output_fd, sys.stderr.fileno())
        connection = Connection(connection_fd)
        _run_and_exit(lambda: _serve_items(connection))
    os.close(connection_fd)
    os.close(output_fd)
    return pid


def _end_child(pid: int) -> tuple[int | None, float | None]:
    """Kill a child, unless it has exited. Returns its exit code and its peak memory in MB.

    Both are None if it does not die, as when it is blocked on a network disk.
    """
    os.kill(pid, signal.SIGKILL)
    deadline_s = time.monotonic() + _GRACE_S
    while time.monotonic() < deadline_s:
        ended, status, usage = os.wait4(pid, os.WNOHANG)
        if ended:
            return os.waitstatus_to_exitcode(status), _max_resident_mb(usage)
        time.sleep(0.002)
    return None, None


def _run_and_exit(program: Callable[[], None]) -> NoReturn:
    """Exit without Python's clean-up, which in a child would unwind into the server's code."""
    try:
        program()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def _serve_items(connection: Connection) -> None:
    """Run the parent's items one at a time. Each answer has the item's CPU time and peak memory."""
    from transforms.stages.dispatch import perform
    from transforms.stages.work import ExtractItem

    gc.enable()
    _keep_freed_memory()
    faulthandler.enable()
    while True:
        signal.alarm(_MAX_IDLE_S)  # The signal ends this process.
        item, timeout_s = connection.recv()
        # If the parent is gone while native code hangs, only the kernel can end this process.
        signal.alarm(math.ceil(timeout_s) + _GRACE_S)
        faulthandler.dump_traceback_later(_STACK_DUMP_SHARE_OF_TIMEOUT * timeout_s)
        _reset_peak_memory()
        began_s = time.process_time()
        try:
            answer: Any = perform(item)
        except RunError as error:
            answer = error
        cpu_s = time.process_time() - began_s
        faulthandler.cancel_dump_traceback_later()
        signal.alarm(0)
        connection.send((answer, cpu_s, _max_resident_mb(resource.getrusage(resource.RUSAGE_SELF))))
        # After a video, the next video or segment needs the same memory again.
        if cpu_s > _LARGE_ITEM_S and not isinstance(item, ExtractItem):
            _return_freed_memory()


def _reset_peak_memory() -> None:
    """Make `ru_maxrss` count from now on. Without Linux's /proc, it counts from the fork."""
    with suppress(OSError), open("/proc/self/clear_refs", "wb", buffering=0) as control:
        control.write(b"5")


def _max_resident_mb(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def _keep_freed_memory() -> None:
    """Make glibc reuse the memory of freed arrays, up to a limit, until `_return_freed_memory`.

    By default it returns that memory to the system at once, and the next array faults it in again:
    1,200 page faults and a tenth of the CPU time for a recording of 15 s.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _MAX_HEAP_BLOCK_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _MAX_HEAP_BLOCK_BYTES)


def _return_freed_memory() -> None:
    """Give freed heap back to the system. glibc would keep it, and stages' peaks would add up."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def main() -> None:
    """Serve until the parent closes the connection, and then end every child too."""
    with suppress(EOFError, ConnectionError):  # The parent has exited.
        serve_requests(Connection(int(sys.argv[1])))
    # This process leads a group that holds only itself and its children.
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    _run_and_exit(main)
