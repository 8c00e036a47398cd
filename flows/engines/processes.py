"""The child processes in which work items run.

Native decoders can crash or hang on a bad file. Each engine thread therefore hands its items to a
long-lived child process, which can be killed and replaced without affecting other work. On each
machine, a run's children are forked from one fork server (`fork_server.py`).
"""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.reduction import send_handle
from typing import IO, NamedTuple

import psutil

from schemas.errors import RunError, redact
from transforms.stages.work import Item, Outcome, Part

# There is a process per core, so libraries' own thread pools would only compete.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WATCH_S = 0.25
# Covers imports from a slow network disk, and the first compilation of the kernels.
_SERVER_TIMEOUT_S = 900
_KEPT_OUTPUT_BYTES = 8000
# A child keeps about 110 MB once it has decoded video, and the items that follow a long
# recording's parts need the most memory. From this many parts on, they get a new child. For fewer,
# loading the face models again would cost a noticeable share of the time.
_MANY_PARTS = 8


class Preload(NamedTuple):
    """What the fork server loads before it forks. See `dispatch.preload`."""

    methods: tuple[str, ...]
    decodes_video: bool


class Answer(NamedTuple):
    outcome: Outcome
    cpu_s: float
    peak_memory_mb: float


class CannotStartError(RunError):
    """This machine cannot start child processes. The message completes "The worker ..."."""


class ProcessLostError(Exception):
    """A child crashed, hung or took too much memory. The message completes "its worker ..."."""

    def __init__(self, cause: str, output: str = "", peak_memory_mb: float | None = None) -> None:
        super().__init__(cause)
        self.output = output
        self.peak_memory_mb = peak_memory_mb


class MemoryLimitError(ProcessLostError):
    pass


class ForkServer:
    """The parent's end of a fork server. Any thread may call it."""

    def __init__(self, preload: Preload) -> None:
        self._control, theirs = Pipe()
        self._request_lock, self._stop_lock = threading.Lock(), threading.Lock()
        self._output = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._output.close)
        import_path = os.pathsep.join(path for path in sys.path if path)
        # Sent first, while the other end is certain to be open.
        self._control.send(tuple(preload))
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-Pu", "-m", "flows.engines.fork_server", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=self._output,
                env={**os.environ, **_ONE_THREAD, "PYTHONPATH": import_path},
                start_new_session=True,  # Ctrl-C is for the driver to handle.
            )
        self._monitored = psutil.Process(self._process.pid)

    @property
    def has_exited(self) -> bool:
        """True if it was stopped, was killed, or has been idle for long. It is not waited for."""
        if self._process.returncode is not None:
            return True
        try:
            return bool(self._monitored.status() == psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return True

    def fork(self, connection_fd: int, output_fd: int) -> int:
        """Start a child that serves this connection and writes to this file. Returns its id."""
        with self._request_lock:
            try:
                self._control.send("fork")
                for descriptor in (connection_fd, output_fd):
                    send_handle(self._control, descriptor, self._process.pid)
                if self._control.poll(_SERVER_TIMEOUT_S):
                    return int(self._control.recv())
            except (EOFError, OSError):
                exit_code, output = self.stop(), _tail(self._output)
                if exit_code == -signal.SIGKILL:
                    raise ProcessLostError(_how_it_ended(exit_code), output) from None
                problem = output.rpartition("\n")[2] or f"it {_how_it_ended(exit_code)}"
            else:
                self.stop()
                problem = f"loading the libraries took over {_SERVER_TIMEOUT_S} s"
        raise CannotStartError(f"cannot start processes ({problem}). Check its installation.")

    def end(self, pid: int) -> tuple[int | None, float | None]:
        """Kill a child, unless it has exited. Returns its exit code and peak MB, where known."""
        with self._request_lock:
            with suppress(EOFError, OSError):
                self._control.send(("end", pid))
                if self._control.poll(_SERVER_TIMEOUT_S):
                    exit_code, peak_memory_mb = self._control.recv()
                    return exit_code, peak_memory_mb
            self.stop()
        return None, None

    def stop(self) -> int:
        """Kill the server and all its children. Returns the server's exit code."""
        with self._stop_lock:
            # Until the server has been waited for, no other process can get its group's id.
            if self._process.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._process.pid, signal.SIGKILL)
            return self._process.wait()


class ChildProcess:
    """The parent's end of one child, which runs one item at a time."""

    def __init__(self, server: ForkServer) -> None:
        self._server = server
        self._has_run_long_recording = False
        self._connection, theirs = Pipe()
        self._output = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        with theirs:
            self.pid = server.fork(theirs.fileno(), self._output.fileno())

    def can_take(self, item: Item) -> bool:
        """Whether this idle child is still alive, and is not due to be replaced before the item."""
        # An idle child's connection is readable only once it has closed.
        is_alive = not (self._connection.poll() or self._server.has_exited)
        return is_alive and (isinstance(item, Part) or not self._has_run_long_recording)

    def perform(self, item: Item, timeout_s: float) -> Answer:
        """Raises ProcessLostError, or the RunError with which the item stopped the run."""
        self._has_run_long_recording |= isinstance(item, Part) and item.split.parts >= _MANY_PARTS
        if self._output.tell():  # The child shares this position.
            self._output.seek(0)
            self._output.truncate()
        try:
            self._connection.send((item, timeout_s))
            self._await_answer(timeout_s)
            outcome, cpu_s, peak_memory_mb = self._connection.recv()
        except (EOFError, OSError):
            raise self._lost(ProcessLostError) from None
        if isinstance(outcome, RunError):
            raise outcome
        return Answer(outcome, cpu_s, peak_memory_mb)

    def kill(self) -> None:
        self._server.end(self.pid)

    def close(self) -> None:
        self.kill()
        self._connection.close()
        self._output.close()

    def _await_answer(self, timeout_s: float) -> None:
        """Wait for the child's answer. Raises if the time or the memory limit is passed."""
        deadline_s = time.monotonic() + timeout_s
        while not self._connection.poll(min(timeout_s, _WATCH_S)):
            if time.monotonic() >= deadline_s:
                raise self._lost(ProcessLostError, f"gave no answer within {timeout_s:g} s")
            limit_bytes = _memory_limit_bytes()
            if limit_bytes and _must_end_for_memory(self.pid, limit_bytes):
                cause = f"passed its memory limit of {limit_bytes / 1e9:.2g} GB"
                raise self._lost(MemoryLimitError, cause)

    def _lost(self, kind: type[ProcessLostError], cause: str = "") -> ProcessLostError:
        """End the child, and describe its loss. Without a cause, the exit code gives one."""
        exit_code, peak_memory_mb = self._server.end(self.pid)
        return kind(cause or _how_it_ended(exit_code), _tail(self._output), peak_memory_mb)


def _how_it_ended(exit_code: int | None) -> str:
    """A process's exit code as words for a failure's reason."""
    if exit_code is None:
        return "died"
    if exit_code < 0:
        return f"died ({signal.strsignal(-exit_code)})"
    return f"exited with code {exit_code}"


def _tail(output: IO[bytes]) -> str:
    """The end of what a process has written to this file, without credentials."""
    size = os.fstat(output.fileno()).st_size
    # Twice as much is read, so that no credential is cut in two before it is redacted.
    start = max(0, size - 2 * _KEPT_OUTPUT_BYTES)
    text = os.pread(output.fileno(), size - start, start).decode(errors="replace")
    return redact(text)[-_KEPT_OUTPUT_BYTES:].strip()


class _Pool:
    """One run's processes on this machine."""

    def __init__(self) -> None:
        self.server: ForkServer | None = None
        self.idle: list[ChildProcess] = []
        self.busy: set[ChildProcess] = set()
        self.is_released = False


_pools: dict[str, _Pool] = {}
_pools_lock = threading.Lock()


def start_fork_server(run_id: str, preload: Preload) -> ForkServer:
    """The run's fork server on this machine. A new one loads its libraries in the background."""
    with _pools_lock:
        pool = _pools.setdefault(run_id, _Pool())
        if pool.is_released:
            raise RunError("The run was stopped.")
        if pool.server and pool.server.has_exited:
            pool.server.stop()
            pool.server = None
        if pool.server is None:
            pool.server = ForkServer(preload)
        return pool.server


@contextmanager
def borrowed_process(run_id: str, preload: Preload, item: Item) -> Iterator[ChildProcess]:
    """A process of this run for the item. It is reused only if the block does not raise."""
    with _pools_lock:
        pool = _pools.setdefault(run_id, _Pool())
    process, is_reusable = None, False
    try:
        process = _take_idle(pool, item) or ChildProcess(start_fork_server(run_id, preload))
        with _pools_lock:
            pool.busy.add(process)
        yield process
        is_reusable = True
    finally:
        if process is not None:
            _give_back(pool, process, is_reusable)
        if pool.is_released:
            # A process that was killed to stop the run is not a failure of the recording.
            raise RunError("The run was stopped.")


def release_processes(run_id: str) -> None:
    """End this run's processes on this machine, and let it start no more."""
    with _pools_lock:
        pool = _pools.setdefault(run_id, _Pool())
        pool.is_released = True
        server, idle, busy = pool.server, pool.idle, list(pool.busy)
        pool.server, pool.idle = None, []
    for process in busy:
        process.kill()  # The thread that borrowed it closes it.
    for process in idle:
        process.close()
    if server:
        server.stop()


def _take_idle(pool: _Pool, item: Item) -> ChildProcess | None:
    """An idle child that can run the item, or None. Those that cannot are closed."""
    while True:
        with _pools_lock:
            process = pool.idle.pop() if pool.idle else None
        if process is None or process.can_take(item):
            return process
        process.close()


def _give_back(pool: _Pool, process: ChildProcess, is_reusable: bool) -> None:
    """Return a child to the pool after an item, or close it if it is not to be used again."""
    with _pools_lock:
        pool.busy.discard(process)
        if is_reusable and not pool.is_released:
            pool.idle.append(process)
            return
    process.close()


def _memory_limit_bytes() -> int | None:
    """The limit of the Dask worker whose thread this is, if any."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        limit_bytes: int | None = distributed.get_worker().memory_manager.memory_limit
    except ValueError:
        return None
    return limit_bytes


def _must_end_for_memory(pid: int, limit_bytes: int) -> bool:
    """Whether this process and its children exceed the limit, and `pid` is the largest busy one.

    Dask does not count child processes against a worker's memory limit.
    """
    with _pools_lock:
        busy = [process.pid for pool in _pools.values() for process in pool.busy]
        idle = [process.pid for pool in _pools.values() for process in pool.idle]
    used = {each: _resident_bytes(each) for each in busy}
    total = sum(used.values()) + sum(map(_resident_bytes, (os.getpid(), *idle)))
    return total > limit_bytes and used[pid] == max(used.values())


def _resident_bytes(pid: int) -> int:
    """A process's resident memory; 0 if it has ended."""
    try:
        return int(psutil.Process(pid).memory_info().rss)
    except psutil.Error:
        return 0
