"""Inputs and the study on an S3 server (moto) on loopback."""

import os
import re
import uuid
from collections import Counter
from pathlib import Path

import pytest
import s3fs

import pulsemill
from tests.support.s3 import SECRET, s3_server
from tests.support.simulated import small_cohort, small_video
from tests.support.studies import Cohort, all_tables, command, computed, rows, run_here
from transforms.storage import errors, files
from transforms.storage.store import lock
from transforms.storage.store.maintenance import collect_garbage, verify_study


@pytest.fixture(scope="module")
def s3():
    with s3_server() as server, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in {**server.environment, "AWS_MAX_ATTEMPTS": "2"}.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        yield server
        s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def bucket(s3):
    files.filesystem(url := f"s3://{uuid.uuid4().hex}").mkdir(url)
    s3.refusals.clear()
    return url


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s3") / "videos"
    small_cohort(folder, [{"rate_bpm": 66}, {"rate_bpm": 90}])
    return folder


def upload(folder, url):
    for path in filter(Path.is_file, folder.rglob("*")):
        files.write_bytes(f"{url}/{path.relative_to(folder)}", path.read_bytes())
    return url


def requests_of(s3, action):
    """The requests of `action`, without the lease's heartbeats, whose number depends on time."""
    s3.served.clear()
    action()
    return [request for request in s3.served if "/.leases" not in request.path]


def test_run_query_verify_and_gc(bucket, videos, tmp_path):
    source, study = upload(videos, f"{bucket}/videos"), f"{bucket}/study[1]"
    arguments = ("run", source, "--out", study, "--workers", 1, "--methods", "pos,green")
    finished = command(*arguments, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr

    run_here(source, study, methods="pos")
    assert len(collect_garbage(study, dry_run=False)) == 8
    assert verify_study(study).damaged == []
    found = rows(study, "SELECT hr_bpm FROM metrics ORDER BY recording")
    assert [hr_bpm for (hr_bpm,) in found] == pytest.approx([66, 90], abs=3)

    assert not list(tmp_path.iterdir())
    assert SECRET not in finished.stdout + finished.stderr
    stored = files.filesystem(study).find(study)
    assert not [path for path in stored if SECRET.encode() in files.read_bytes(f"s3://{path}")]


def test_requests_and_downloads_per_video(s3, bucket, videos):
    source = upload(videos, f"{bucket}/videos")
    header, first, _ = (videos / "manifest.csv").read_text().splitlines()
    files.write_bytes(f"{source}/one.csv", f"{header}\n{first}\n".encode())

    one = requests_of(s3, lambda: run_here(f"{source}/one.csv", f"{bucket}/one"))
    two = requests_of(s3, lambda: run_here(f"{source}/manifest.csv", f"{bucket}/two"))

    assert len(two) - len(one) <= 40, Counter((each.verb, each.path[-12:]) for each in two)
    for video in videos.glob("*.mp4"):
        fetched = sum(request.size for request in two if request.path.endswith(video.name))
        assert fetched == 2 * video.stat().st_size


def test_a_video_in_segments_is_downloaded_twice_too(s3, bucket, tmp_path):
    video = small_video(tmp_path / "input", duration_s=210, fps=8, width_px=128, height_px=96)
    source = upload(video.parent, f"{bucket}/videos")

    served = requests_of(s3, lambda: run_here(source, f"{bucket}/study", methods="pos"))

    written = {each.path for each in served if each.verb == "PUT"}
    assert sum(bool(re.search(r"/segments/[^/]*json", path)) for path in written) == 2
    fetched = sum(request.size for request in served if request.path.endswith(video.name))
    assert fetched == 2 * video.stat().st_size
    on_disk = run_here(video.parent, tmp_path / "study", methods="pos")
    assert all_tables(f"{bucket}/study") == all_tables(on_disk)


def test_inodes_per_video(videos, tmp_path):
    run_here(videos, tmp_path)
    assert "context" in {path.name for path in tmp_path.glob("traces/*/*")}
    kinds = ("traces", "estimates", "scores", "parsed-inputs")
    assert sum(len(list((tmp_path / kind).rglob("*"))) for kind in kinds) <= 2 * 24


@pytest.mark.parametrize("layout", ["{}", "{}/recording"])
def test_an_idle_rerun_makes_no_request_per_recording(s3, bucket, tmp_path, monkeypatch, layout):
    monkeypatch.setattr("transforms.storage.remote.THREADS", 1)
    cohort, counts = Cohort(tmp_path), []
    for rates_bpm in ((60, 70), (80, 90)):
        for rate_bpm in rates_bpm:
            cohort.add(layout.format(rate_bpm), rate_bpm)
        source, study = upload(tmp_path, f"{bucket}/input"), f"{bucket}/study"
        run_here(source, study, methods="pos")
        s3.served.clear()
        assert computed(pulsemill.run_study(source, study, methods="pos")) == (0, 0, 0)
        counts.append(Counter(each.verb for each in s3.served if "/.leases" not in each.path))
    assert counts[0] == counts[1]


def test_one_more_recording_takes_as_many_requests_in_a_larger_study(s3, bucket, tmp_path):
    cohort, counts = Cohort(tmp_path), []
    source, study = f"{bucket}/input", f"{bucket}/study"
    for rates_bpm in ([60], [70], [71, 72, 73], [80]):
        for rate_bpm in rates_bpm:
            cohort.add(str(rate_bpm), rate_bpm)
        upload(tmp_path, source)
        served = requests_of(s3, lambda: run_here(source, study, methods="pos"))
        counts.append(Counter(request.verb for request in served))
        for path in tmp_path.glob("[0-9]*"):
            path.unlink()
            files.remove(f"{source}/{path.name}")  # Archived inputs must cost no requests either.
    assert counts[3] == counts[1]


def test_gc_removes_objects_in_batches(s3, bucket, undisturbed, monkeypatch):
    study = upload(undisturbed.study, f"{bucket}/study")
    for number in range(25):
        files.write_bytes(f"{study}/segments/{number}.zarr/c.0", b"12345")
    monkeypatch.setattr("transforms.storage.remote.REMOVAL_BATCH", 10)
    garbage = []

    served = requests_of(s3, lambda: garbage.extend(collect_garbage(study, dry_run=False)))

    assert [each.size for each in garbage] == [5] * 25
    verbs = Counter(request.verb for request in served)
    assert (verbs["POST"], verbs["DELETE"]) == (3, 0)
    idle = requests_of(s3, lambda: collect_garbage(study, dry_run=False))
    assert len(served) - len(idle) < 10
    assert files.list_names(f"{study}/segments") == []
    assert verify_study(study).damaged == []


def test_removal_takes_paths_literally(bucket):
    kept = [f"{bucket}/{name}" for name in ("run1/scratch/a", "run[1]/scratch2", "runs/scratch")]
    for location in (*kept, f"{bucket}/run[1]/scratch/[a]/b", f"{bucket}/run*/scratch"):
        files.write_bytes(location, b"")
    for name in ("run[1]/scratch", "run*/scratch", "absent"):
        files.remove(f"{bucket}/{name}")
    assert [f"s3://{path}" for path in files.filesystem(bucket).find(bucket)] == kept


def test_a_lease_is_taken_by_a_conditional_write(bucket, monkeypatch):
    """Two runs look at the leases at the same moment, and both find none."""
    with lock.exclusive_lock(bucket) as first:
        looks, list_names = iter([[]]), files.list_names
        monkeypatch.setattr(files, "list_names", lambda folder: next(looks, list_names(folder)))
        with pytest.raises(pulsemill.UsageError, match="in use"), lock.exclusive_lock(bucket):
            pass
        first.confirm()


def test_only_the_s3_client_retries(s3, bucket):
    s3.refusals["PUT .*/busy"] = 503
    s3.served.clear()
    with pytest.raises(OSError, match="SlowDown"):
        errors.retried(files.write_bytes)(f"{bucket}/busy", b"")
    assert len(s3.served) == 2


def test_a_refused_request_is_a_transient_failure(s3, bucket, videos, tmp_path):
    source = upload(videos, f"{bucket}/videos")
    s3.refusals[r"GET .*\.mp4"] = 403
    # The refusal comes only after the digests have been taken.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("flows.planning.digests.content_digest", lambda each: each.location)
        run_here(source, tmp_path, methods="pos")
    assert [row["stage"] for row in all_tables(tmp_path)["failures"]] == ["extract"] * 2
    s3.refusals.clear()
    run_here(source, tmp_path, methods="pos")
    assert all_tables(tmp_path)["failures"] == []
