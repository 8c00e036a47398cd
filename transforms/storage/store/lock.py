"""One writer per study. A dead run's lock blocks nobody.

Where files cannot be locked, runs take leases, numbered in turn. A number is taken by a
conditional write, so only one run gets it, and the study belongs to the highest. A holder that
fell silent and was succeeded learns so before it publishes or removes anything.
"""

import errno
import fcntl
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from schemas.errors import RunError, UsageError
from transforms.storage import files

HEARTBEAT_S = 3.0
_BEATS_BEFORE_TAKEOVER = 5
_LOCK_FILE = ".lock"
_LEASES_FOLDER = ".leases"


class StudyLock:
    """A lock that lasts as long as its process."""

    def confirm(self) -> None:
        """Raises RunError if another run has taken the study over."""

    def confirm_by_last_heartbeat(self) -> None:
        """As `confirm`, without asking the storage."""


@contextmanager
def exclusive_lock(study: str) -> Iterator[StudyLock]:
    with ExitStack() as stack:
        is_locked = not files.is_url(study) and _lock(study, stack)
        yield StudyLock() if is_locked else stack.enter_context(_Lease(study).held())


def _in_use(study: str) -> UsageError:
    return UsageError(
        f"{study} is in use by another run. Wait for that run to end, or name another folder."
    )


def _lock(study: str, stack: ExitStack) -> bool:
    os.makedirs(study, exist_ok=True)
    descriptor = os.open(files.join(study, _LOCK_FILE), os.O_RDWR | os.O_CREAT, 0o666)
    stack.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _in_use(study) from None
    except OSError as error:
        if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            return False
        raise
    return True


class _Lease(StudyLock):
    def __init__(self, study: str) -> None:
        self._study = study
        self._holder = {"run": uuid.uuid4().hex, "host": socket.gethostname(), "pid": os.getpid()}
        self._number = 0
        self._is_lost = False

    def confirm(self) -> None:
        self._is_lost = self._is_lost or not self._is_ours()
        self.confirm_by_last_heartbeat()

    def confirm_by_last_heartbeat(self) -> None:
        if self._is_lost:
            raise RunError(
                f"Another run took over {self._study} while this one was paused or cut off, so "
                "this one has stopped. Finished work is kept."
            )

    @contextmanager
    def held(self) -> Iterator[StudyLock]:
        self._take()
        released = threading.Event()
        heartbeat = threading.Thread(target=self._keep_renewing, args=(released,), daemon=True)
        heartbeat.start()
        try:
            yield self
        finally:
            released.set()
            heartbeat.join()
            # The file stays, so that its number is never taken again. Unwritten, it lapses.
            with suppress(Exception):
                self.confirm()
                files.write_bytes(self._location(self._number), b'{"released": true}')

    def _take(self) -> None:
        earlier = self._numbers()
        if earlier and self._is_alive(earlier[-1]):
            raise _in_use(self._study)
        self._number = earlier[-1] + 1 if earlier else 1
        try:
            files.create(self._location(self._number), self._heartbeat())
        except OSError:
            # Stores word the refusal differently. It may even be to a repeat of our own request.
            if self._number not in self._numbers():
                raise
        if not self._is_ours():
            raise _in_use(self._study)
        for number in earlier:
            files.remove(self._location(number))

    def _keep_renewing(self, released: threading.Event) -> None:
        while not released.wait(HEARTBEAT_S):
            with suppress(Exception):  # The run itself will meet a persistent storage error.
                self.confirm()
                files.write_bytes(self._location(self._number), self._heartbeat())

    def _is_ours(self) -> bool:
        is_highest = self._numbers()[-1:] == [self._number]
        return is_highest and self._read(self._number).get("run") == self._holder["run"]

    def _is_alive(self, number: int) -> bool:
        """Watch for a heartbeat, since two machines' clocks cannot be compared."""
        if "released" in (lease := self._read(number)) or _holder_died_on_this_host(lease):
            return False
        for _ in range(4 * _BEATS_BEFORE_TAKEOVER):
            time.sleep(HEARTBEAT_S / 4)
            if (now := self._read(number)) != lease:
                return "released" not in now
        return False

    def _heartbeat(self) -> bytes:
        return json.dumps({**self._holder, "at": time.time()}).encode()

    def _numbers(self) -> list[int]:
        names = files.list_names(files.join(self._study, _LEASES_FOLDER))
        return sorted(int(name) for name in names if name.isdecimal())

    def _location(self, number: int) -> str:
        return files.join(self._study, _LEASES_FOLDER, str(number))

    def _read(self, number: int) -> dict[str, object]:
        try:
            return dict(json.loads(files.read_bytes(self._location(number))))
        except (FileNotFoundError, ValueError, TypeError):
            return {}


def _holder_died_on_this_host(lease: dict[str, object]) -> bool:
    pid = lease.get("pid")
    if lease.get("host") != socket.gethostname() or not isinstance(pid, int):
        return False
    try:
        os.getpgid(pid)
    except ProcessLookupError:
        return True
    return False
