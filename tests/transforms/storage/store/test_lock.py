import fcntl
import json
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from schemas.errors import RunError, UsageError
from transforms.storage import files
from transforms.storage.store import lock
from transforms.storage.store.study import finished_snapshot, is_study, publish, remove_superseded


@pytest.fixture(autouse=True)
def _quick_heartbeat(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_S", 0.2)


@pytest.fixture
def url():
    return f"memory://{uuid.uuid4().hex}"


@pytest.mark.parametrize("place", ["tmp_path", "url"])
def test_one_holder_at_a_time(place, request):
    study = str(request.getfixturevalue(place))
    for _ in range(2):
        with (
            lock.exclusive_lock(study),
            pytest.raises(UsageError, match="in use"),
            lock.exclusive_lock(study),
        ):
            pass


def leave_lease(url, number):
    holder = {"run": "dead", "host": "elsewhere", "pid": 1}
    files.write_bytes(f"{url}/.leases/{number}", json.dumps(holder).encode())


def test_a_silent_lease_from_another_machine_is_taken_over(url):
    leave_lease(url, 9)
    with lock.exclusive_lock(url) as hold:
        hold.confirm()
    assert files.list_names(f"{url}/.leases") == ["10"]


def test_of_runs_that_start_at_once_one_gets_the_study(url):
    leave_lease(url, 1)
    everyone_has_tried = threading.Barrier(6)

    def try_to_hold(_):
        with ExitStack() as stack:
            try:
                stack.enter_context(lock.exclusive_lock(url))
            except UsageError:
                return False
            finally:
                everyone_has_tried.wait(60)
            return True

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(try_to_hold, range(6))) == 1


def test_a_run_that_lost_its_lease_publishes_and_removes_nothing(url, undisturbed, monkeypatch):
    snapshot = finished_snapshot(str(undisturbed.study))
    files.write_bytes(theirs := f"{url}/scratch/theirs", b"")
    monkeypatch.setattr(lock, "HEARTBEAT_S", 3600)
    with lock.exclusive_lock(url) as paused:
        monkeypatch.setattr(lock, "HEARTBEAT_S", 0.05)
        with lock.exclusive_lock(url) as successor:
            with pytest.raises(RunError, match="Another run took over"):
                publish(url, snapshot, (), paused)
            with pytest.raises(RunError, match="Another run took over"):
                remove_superseded(url, snapshot, paused)
            successor.confirm()
        with pytest.raises(RunError, match="Another run took over"):
            paused.confirm()
    assert files.exists(theirs)
    assert not is_study(url)


@pytest.mark.parametrize("place", ["tmp_path", "url"])
def test_shared_holders_admit_each_other_and_no_exclusive_one(place, request):
    study = str(request.getfixturevalue(place))
    with lock.shared_lock(study) as first, lock.shared_lock(study) as second:
        with pytest.raises(UsageError, match="in use"), lock.exclusive_lock(study):
            pass
        first.confirm()
        second.confirm()
    with lock.exclusive_lock(study) as only:
        with pytest.raises(UsageError, match="in use"), lock.shared_lock(study):
            pass
        only.confirm()


@pytest.mark.parametrize(
    ("first", "second"),
    [(lock.exclusive_lock, lock.shared_lock), (lock.shared_lock, lock.exclusive_lock)],
)
def test_a_silent_lease_yields_to_one_of_the_other_kind(url, monkeypatch, first, second):
    monkeypatch.setattr(lock, "HEARTBEAT_S", 3600)
    with first(url) as paused:
        monkeypatch.setattr(lock, "HEARTBEAT_S", 0.05)
        with second(url) as successor:
            successor.confirm()
            with pytest.raises(RunError, match="Another run took over"):
                paused.confirm()


@pytest.mark.parametrize("kind", ["nfs", "nfs4", "lustre"])
def test_a_network_mount_whose_locks_always_succeed_gets_a_lease(tmp_path, monkeypatch, kind):
    """With `nolock` or `localflock`, each node grants the lock without asking the server."""
    mounts = [
        SimpleNamespace(mountpoint="/", fstype="ext4"),
        SimpleNamespace(mountpoint=str(tmp_path), fstype=kind),
    ]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: mounts)
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    study = str(tmp_path / "study")
    with lock.exclusive_lock(study):
        with pytest.raises(UsageError, match="in use"), lock.exclusive_lock(study):
            pass
        # The file server itself sees a local disk.
        mounts.pop()
        with pytest.raises(UsageError, match="in use"), lock.exclusive_lock(study):
            pass
