"""The child processes in which work items run.

Native decoders can crash or hang on a bad file. Each engine thread therefore hands its items to a
long-lived child process, which can be killed and replaced without affecting other work.
"""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from multiprocessing.connection import Connection

import psutil

from schemas.errors import RunError, redact
from transforms.stages.work import Item, Outcome

# There is a process per core, so libraries' own thread pools would only compete.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WATCH_S = 0.25


class ProcessLostError(Exception):
    """The process crashed or hung on an item."""


class MemoryLimitError(ProcessLostError):
    pass


class ChildProcess:
    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        self._connection = Connection(ours.detach())
        self._is_ready = False
        # The libraries' output is read only if the process cannot start.
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        import_path = os.pathsep.join(path for path in sys.path if path)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "flows.engines.child", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.PIPE,  # Closes when this process exits, which ends the child.
                stdout=self._output,
                stderr=self._output,
                env={**os.environ, **_ONE_THREAD, "PYTHONPATH": import_path},
                start_new_session=True,  # Ctrl-C is for the driver to handle.
            )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def perform(self, item: Item, timeout_s: float) -> Outcome:
        try:
            if not self._is_ready:
                self._is_ready = self._connection.recv()
            self._connection.send((item, timeout_s))
            self._await_answer(timeout_s)
            answer = self._connection.recv()
        except (EOFError, OSError):
            raise self._exit_error() from None
        if isinstance(answer, Outcome):
            return answer
        raise answer

    def _await_answer(self, timeout_s: float) -> None:
        deadline_s, limit_bytes = time.monotonic() + timeout_s, memory_limit_bytes()
        while not self._connection.poll(min(timeout_s, _WATCH_S)):
            if time.monotonic() >= deadline_s:
                raise ProcessLostError(f"gave no answer within {timeout_s:g} s")
            if limit_bytes and must_end_for_memory(self.pid, *_busy_and_idle(), limit_bytes):
                raise MemoryLimitError(f"passed its memory limit of {limit_bytes / 1e9:.2g} GB")

    @property
    def pid(self) -> int:
        return self._process.pid

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        for stream in (self._connection, self._output, self._process.stdin):
            if stream is not None:
                stream.close()

    def _exit_error(self) -> Exception:
        code = self._process.wait()
        if code < 0:
            return ProcessLostError(f"died ({signal.strsignal(-code)})")
        if self._is_ready:
            return ProcessLostError(f"exited with code {code}")
        self._output.seek(0)
        last_line = self._output.read().decode(errors="replace").strip().rpartition("\n")[2]
        return RunError(redact(f"Workers cannot start on {socket.gethostname()}: {last_line}"))


@dataclass
class _Pool:
    idle: list[ChildProcess] = field(default_factory=list)
    busy: set[ChildProcess] = field(default_factory=set)
    is_released: bool = False


_pools: dict[str, _Pool] = {}
_lock = threading.Lock()


def _busy_and_idle() -> tuple[list[int], list[int]]:
    with _lock:
        return (
            [process.pid for pool in _pools.values() for process in pool.busy],
            [process.pid for pool in _pools.values() for process in pool.idle],
        )


def start_processes(run_id: str, count: int) -> None:
    with _lock:
        _pools.setdefault(run_id, _Pool()).idle += [ChildProcess() for _ in range(count)]


@contextmanager
def borrowed_process(run_id: str) -> Iterator[ChildProcess]:
    """An idle process of this run, or a new one. It is reused only if the block does not raise."""
    with _lock:
        pool = _pools.setdefault(run_id, _Pool())
        if pool.is_released:
            raise RunError("The run was stopped.")
        while pool.idle and not pool.idle[-1].is_alive:
            pool.idle.pop().close()
        process = pool.idle.pop() if pool.idle else ChildProcess()
        pool.busy.add(process)
    is_reusable = False
    try:
        yield process
        is_reusable = True
    finally:
        with _lock:
            pool.busy.remove(process)
            if is_reusable and not pool.is_released:
                pool.idle.append(process)
            else:
                process.close()
        if pool.is_released:
            # A process that was killed to stop the run is not a failure of the recording.
            raise RunError("The run was stopped.")


def release_processes(run_id: str) -> None:
    """End this run's processes on this machine, and let it start no more."""
    with _lock:
        pool = _pools.setdefault(run_id, _Pool())
        pool.is_released = True
        for process in pool.busy:
            process.kill()
        while pool.idle:
            pool.idle.pop().close()


def memory_limit_bytes() -> int | None:
    """The limit of the Dask worker whose thread this is, if any."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        limit_bytes: int | None = distributed.get_worker().memory_manager.memory_limit
    except ValueError:
        return None
    return limit_bytes


def must_end_for_memory(
    pid: int, busy: Iterable[int], idle: Iterable[int], limit_bytes: int
) -> bool:
    """Whether this process and its children exceed the limit, and `pid` is the largest busy one.

    Dask does not count child processes against a worker's memory limit.
    """
    used = {each: _resident_bytes(each) for each in busy}
    total = sum(used.values()) + sum(map(_resident_bytes, (os.getpid(), *idle)))
    return total > limit_bytes and used[pid] == max(used.values())


def _resident_bytes(pid: int) -> int:
    try:
        return int(psutil.Process(pid).memory_info().rss)
    except psutil.Error:
        return 0
