"""Locking a study: exclusively for a run or `gc`, or shared among the jobs of an array.

On a local disk `flock` suffices, and the lock ends with its process. Object stores have no locks,
and a network mount may grant the same lock on every node (NFS with `nolock`, Lustre with
`localflock`). There a run holds a lease instead: a small file that it rewrites at each heartbeat.
A lease whose heartbeat has stopped is taken over.

Exclusive leases are numbered. A number is taken by a conditional write, so only one run gets it,
and the study belongs to the highest. Shared leases have unique names. A run of either kind writes
its own lease before its last look at the other kind, so that of two that start together at least
one sees the other. A run that was paused and taken over learns so before it publishes or removes
anything.
"""

import errno
import fcntl
import json
import os
import socket
import threading
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Self

import psutil

from schemas.errors import RunError, UsageError
from transforms.storage import files

HEARTBEAT_S = 3.0
_MISSED_HEARTBEATS_BEFORE_TAKEOVER = 5
_LOOKS_PER_HEARTBEAT = 4
_LOCK_FILE = ".lock"
_LEASES_FOLDER = ".leases"
_SHARED_PREFIX = "shared-"
_RELEASED = b'{"released": true}'
# File systems that only one machine mounts at a time. Any other type gets a lease.
_LOCAL_FILE_SYSTEMS = frozenset(
    {"apfs", "btrfs", "exfat", "ext2", "ext3", "ext4", "f2fs", "hfs", "ntfs", "ntfs3"}
    | {"overlay", "tmpfs", "vfat", "xfs", "zfs"}
)


class StudyLock:
    """A lock that is held. This base class is for `flock`, which cannot be taken over."""

    def confirm(self) -> None:
        """Raise RunError if another run has taken the study over."""

    def confirm_by_last_heartbeat(self) -> None:
        """As `confirm`, but without a request to the storage."""


def exclusive_lock(study: str) -> AbstractContextManager[StudyLock]:
    """Hold the study alone. Raises UsageError if any other run holds it."""
    return _locked(study, fcntl.LOCK_EX, _ExclusiveLease(study))


def shared_lock(study: str) -> AbstractContextManager[StudyLock]:
    """Hold the study beside other shared holders, none of which may publish or remove results."""
    return _locked(study, fcntl.LOCK_SH, _SharedLease(study))


@contextmanager
def _locked(study: str, flock_mode: int, lease: "_Lease") -> Iterator[StudyLock]:
    """Hold `flock` on a local path, and also the lease unless that `flock` is known to suffice."""
    with ExitStack() as stack:
        has_flock = not files.is_url(study) and _flock(study, flock_mode, stack)
        yield StudyLock() if has_flock and _is_local(study) else stack.enter_context(lease.held())


def _flock(study: str, mode: int, stack: ExitStack) -> bool:
    """Lock the study's lock file until `stack` ends. False if the file system has no locks."""
    os.makedirs(study, exist_ok=True)
    descriptor = os.open(files.join(study, _LOCK_FILE), os.O_RDWR | os.O_CREAT, 0o666)
    stack.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _in_use(study) from None
    except OSError as error:
        if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            return False
        raise
    return True


def _is_local(study: str) -> bool:
    """Whether only this machine uses the study, so that its `flock` excludes every other run."""
    # A file server sees its exports as local disks, but also sees its clients' leases.
    if os.path.isdir(files.join(study, _LEASES_FOLDER)):
        return False
    path = files.join(os.path.realpath(study), "")
    # Of two mounts at one place, the later hides the earlier.
    types = {
        files.join(mount.mountpoint, ""): mount.fstype for mount in psutil.disk_partitions(all=True)
    }
    nearest = max((folder for folder in types if path.startswith(folder)), key=len, default="")
    return types.get(nearest) in _LOCAL_FILE_SYSTEMS


def _in_use(study: str) -> UsageError:
    return UsageError(
        f"{study} is in use by another run. Wait for that run to end, or name another folder."
    )


class _Lease(StudyLock, ABC):
    """What both kinds of lease share: the heartbeat, and watching the heartbeats of others."""

    def __init__(self, study: str) -> None:
        self._study = study
        self._holder = {"run": uuid.uuid4().hex, "host": socket.gethostname(), "pid": os.getpid()}
        self._name = ""
        self._is_lost = False

    @abstractmethod
    def _take(self) -> None:
        """Choose `_name`, and write the lease."""

    @abstractmethod
    def _check_other_kind(self) -> None:
        """Raise UsageError if a lease of the other kind is alive."""

    @abstractmethod
    def _release(self) -> None: ...

    @contextmanager
    def held(self) -> Iterator[Self]:
        """Take the lease, renew it on a thread while the context lasts, and release it."""
        self._take()
        ended = threading.Event()
        heartbeat = threading.Thread(target=self._keep_renewing, args=(ended,), daemon=True)
        heartbeat.start()
        try:
            self._check_other_kind()
            yield self
        finally:
            ended.set()
            heartbeat.join()
            with suppress(OSError, RunError):  # A lease that cannot be released lapses.
                self.confirm()
                self._release()

    def confirm(self) -> None:
        self._is_lost = self._is_lost or not self._is_ours()
        self.confirm_by_last_heartbeat()

    def confirm_by_last_heartbeat(self) -> None:
        """Raise RunError if the last renewal found that the lease was taken over."""
        if self._is_lost:
            raise RunError(
                f"Another run took over {self._study} while this one was paused or cut off, so "
                "this one has stopped. Finished work is kept."
            )

    def _keep_renewing(self, ended: threading.Event) -> None:
        """Rewrite the lease at each heartbeat, as long as it is still this run's."""
        while not ended.wait(HEARTBEAT_S):
            with suppress(OSError, RunError):  # The run itself meets these, if they persist.
                self.confirm()
                files.write_bytes(self._location(self._name), self._heartbeat())

    def _is_ours(self) -> bool:
        return self._read(self._name).get("run") == self._holder["run"]

    def _refuse_if_alive(self, names: Iterable[str]) -> None:
        """Watch these leases until one changes, which raises UsageError, or all have lapsed.

        Only a change shows that a holder is alive, as two machines' clocks cannot be compared.
        """
        watched = {name: lease for name in names if not _has_ended(lease := self._read(name))}
        for _ in range(_LOOKS_PER_HEARTBEAT * _MISSED_HEARTBEATS_BEFORE_TAKEOVER):
            if not watched:
                return
            time.sleep(HEARTBEAT_S / _LOOKS_PER_HEARTBEAT)
            for name, before in list(watched.items()):
                if _has_ended(now := self._read(name)):
                    del watched[name]
                elif now != before:
                    raise _in_use(self._study)

    def _create(self, name: str, content: bytes) -> None:
        """Write a lease, unless another run has written one of this name."""
        try:
            files.create(self._location(name), content)
        except OSError:
            # Stores word the refusal differently, and may even refuse a retry of our own request.
            if name not in self._names():
                raise

    def _heartbeat(self) -> bytes:
        return json.dumps({**self._holder, "at": time.time()}).encode()

    def _names(self) -> list[str]:
        return files.list_names(files.join(self._study, _LEASES_FOLDER))

    def _exclusive_names(self) -> list[str]:
        """The numbers of the exclusive leases, in ascending order."""
        return sorted(filter(str.isdecimal, self._names()), key=int)

    def _location(self, name: str) -> str:
        return files.join(self._study, _LEASES_FOLDER, name)

    def _read(self, name: str) -> dict[str, object]:
        """The content of a lease. One that has been removed counts as released."""
        try:
            return dict(json.loads(files.read_bytes(self._location(name))))
        except FileNotFoundError:
            return {"released": True}
        except (ValueError, TypeError):
            return {}  # Its holder is still writing it, or died while doing so.


class _ExclusiveLease(_Lease):
    def _take(self) -> None:
        """Write the lease with the next number, unless the latest one is still alive."""
        # Looking first keeps a run that will be refused from turning away jobs that are starting.
        self._check_other_kind()
        earlier = self._exclusive_names()
        self._refuse_if_alive(earlier[-1:])
        self._name = str(int(earlier[-1]) + 1 if earlier else 1)
        self._create(self._name, self._heartbeat())
        if not self._is_ours():
            raise _in_use(self._study)
        for name in earlier:
            files.remove(self._location(name))

    def _check_other_kind(self) -> None:
        """Raise UsageError if a shared lease is alive, and remove those that have lapsed."""
        shared = [name for name in self._names() if name.startswith(_SHARED_PREFIX)]
        self._refuse_if_alive(shared)
        # A holder that was only paused finds its lease gone, and stops.
        for name in shared:
            files.remove(self._location(name))

    def _is_ours(self) -> bool:
        return self._exclusive_names()[-1:] == [self._name] and super()._is_ours()

    def _release(self) -> None:
        # The file stays, so that its number is never taken again.
        files.write_bytes(self._location(self._name), _RELEASED)


class _SharedLease(_Lease):
    def _take(self) -> None:
        self._name = f"{_SHARED_PREFIX}{self._holder['run']}"
        files.write_bytes(self._location(self._name), self._heartbeat())

    def _check_other_kind(self) -> None:
        """Raise UsageError if the exclusive lease is alive, and supersede it if it has lapsed."""
        while (latest := self._exclusive_names()[-1:]) and "released" not in self._read(latest[0]):
            self._refuse_if_alive(latest)
            # A holder that was only paused finds a higher number than its own, and stops.
            self._create(str(int(latest[0]) + 1), _RELEASED)

    def _release(self) -> None:
        files.remove(self._location(self._name))


def _has_ended(lease: dict[str, object]) -> bool:
    """Whether a lease was released, or its holder was a process on this host that has died."""
    pid = lease.get("pid")
    is_on_this_host = lease.get("host") == socket.gethostname() and isinstance(pid, int)
    return "released" in lease or (is_on_this_host and not psutil.pid_exists(pid))
