"""Items in child processes, without an engine."""

import platform
import subprocess
import sys
import uuid
from dataclasses import replace
from socket import gethostname

import psutil
import pytest

from flows.engines.attempts import RunContext, UnfitWorkerError, attempt, attempt_in_place
from flows.engines.processes import borrowed_process, release_processes
from schemas.version import PACKAGE_VERSION
from tests.support.faults import CRASH_MESSAGE, SWELL_BYTES
from tests.support.studies import wait_until
from transforms.stages.work import DigestItem, Part, Split
from transforms.storage import files
from transforms.storage.store.digests import Input


@pytest.fixture
def context(tmp_path):
    made = RunContext(uuid.uuid4().hex, str(tmp_path), 200, PACKAGE_VERSION, (), ())
    files.write_bytes(files.join(made.scratch, "token"), b"")
    yield made
    release_processes(made.run_id)


def test_children_are_forked_and_measured_and_their_crashes_explained(context, faults, tmp_path):
    (tmp_path / "input").write_text("content")
    item = DigestItem("key", Input(f"faulty://{tmp_path}/input"))

    faults.arm("segfault", "read .*input", times=3)
    failure = attempt_in_place(item, context).failure
    assert "died (Segmentation fault), in the last of 3 attempts" in failure.reason
    assert f'It last printed "{CRASH_MESSAGE}".' in failure.reason
    assert "in content_digest" in failure.output

    faults.arm("spike", "read .*input")
    large, small = (attempt(item, context).outcome.usage for _ in range(2))
    if sys.platform == "linux":
        spike_mb = large.peak_memory_mb - small.peak_memory_mb
        assert spike_mb == pytest.approx(SWELL_BYTES / 4e6, rel=0.1)

    def process_after(parts):
        with borrowed_process(context.run_id, context.preload, item) as before:
            before.perform(Part("key-0", item, Split(parts=parts), 0), timeout_s=200)
        with borrowed_process(context.run_id, context.preload, item) as after:
            return "same" if after is before else "new"

    assert [process_after(parts) for parts in (3, 30)] == ["same", "new"]

    with (
        borrowed_process(context.run_id, context.preload, item) as first,
        borrowed_process(context.run_id, context.preload, item) as second,
    ):
        children = [psutil.Process(child.pid) for child in (first, second)]
        (server,) = {child.parent() for child in children}
        assert server.parent() == psutil.Process()

    # As when the server has exited after a long idle time: no attempt is lost to that.
    server.kill()
    wait_until(lambda: server.status() == psutil.STATUS_ZOMBIE)
    assert attempt(item, context).outcome.digest
    with borrowed_process(context.run_id, context.preload, item) as last:
        child = psutil.Process(last.pid)
        server = child.parent()
    release_processes(context.run_id)
    assert not any(process.is_running() for process in (server, child))


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is tuned")
def test_a_child_reuses_the_pages_of_freed_arrays():
    script = """
import resource, numpy as np
from flows.engines.fork_server import _keep_freed_memory
_keep_freed_memory()
for _ in range(2):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    [np.ones(2**16) for _ in range(20)]
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""
    first, second = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert second < first / 10


def test_where_items_cannot_move_a_worker_without_access_stops_the_work(context, faults, tmp_path):
    """As on Beam, whose runner then repeats the bundle or fails the job."""
    (tmp_path / "input").write_text("content")
    item = DigestItem("key", Input(location := f"faulty://{tmp_path}/input"))
    context = replace(context, is_on_cluster=True, sampled_inputs=(location,))

    faults.deny("read .*input")
    assert attempt_in_place(item, context).failure.reason.endswith(f"(Tried on {gethostname()}.)")
    faults.deny("input")
    with pytest.raises(UnfitWorkerError, match=f"worker on {gethostname()} cannot reach the data"):
        attempt_in_place(item, context)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, each child imports for itself")
def test_a_broken_installation_is_named(context, tmp_path, monkeypatch):
    (tmp_path / "numpy.py").write_text("raise ImportError('NumPy was built for another CPU')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(UnfitWorkerError, match=r"cannot start processes.*built for another CPU"):
        attempt(DigestItem("key", Input("")), context)
