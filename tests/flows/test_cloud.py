"""gs:// and az://, against servers on loopback."""

import io

import pytest

import pulsemill
from schemas.recording import Source
from schemas.store import TRANSIENT
from tests.support.cloud import client_of, emulator, refusing_server
from tests.support.studies import all_tables, computed, rows, run, run_here
from transforms.stages.dispatch import perform
from transforms.stages.work import DigestItem, ExtractItem
from transforms.storage import errors, files, remote
from transforms.storage.store import lock
from transforms.storage.store.digests import Input
from transforms.storage.store.maintenance import collect_garbage, verify_study

SCHEMES = ("gs", "az")
REFUSALS = {503: "Backend unavailable", 429: "Rate limit exceeded", 401: "Invalid Credentials"}


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(errors, "RETRY_PAUSES_S", (0,))
    monkeypatch.setattr(lock, "HEARTBEAT_S", 0.5)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("status", "message"), [*REFUSALS.items(), (403, "Denied"), (400, "invalid")]
)
def test_a_refusal_is_never_the_inputs_own_failure(scheme, status, message, tmp_path):
    url = f"{scheme}://bucket/video.mp4"
    items = [
        DigestItem("key", Input(url)),
        *(
            ExtractItem("key", str(tmp_path), (Source(path=url, reader=reader),), "", {"grid": "k"})
            for reader in ("video", "traces")
        ),
    ]
    with refusing_server(status, message) as port, client_of(scheme, port):
        assert [perform(item).failure.kind for item in items] == [TRANSIENT] * 3
        # Taking the refusal for absence would mark recordings as archived, or start a study anew.
        with pytest.raises(pulsemill.RunError, match="Storage error"):
            run(tmp_path, f"{scheme}://bucket/study")


def test_a_clients_own_error_in_the_middle_of_a_file_is_a_storage_error():
    class Failing(io.BytesIO):
        def readinto(self, buffer):
            raise ValueError("Bad Request")

    with pytest.raises(errors.RemoteStorageError, match="Bad Request"):
        io.BufferedReader(remote._TranslatingReader(Failing())).read(1)


def test_a_missing_client_names_the_extra(monkeypatch):
    def missing(*_, **__):
        raise ImportError("Please install gcsfs")

    monkeypatch.setattr("fsspec.filesystem", missing)
    with pytest.raises(pulsemill.UsageError, match=r"pip install 'pulsemill\[gcs\]'"):
        files.exists("gs://bucket/a")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_run_archive_verify_and_gc_on_an_emulator(scheme, undisturbed):
    source, study = f"{scheme}://bucket/input", f"{scheme}://bucket/study"
    with emulator(scheme) as port, client_of(scheme, port):
        files.filesystem(source).mkdir("bucket")
        for path in undisturbed.input.iterdir():
            files.write_bytes(f"{source}/{path.name}", path.read_bytes())
        run_here(source, study, methods="green")
        assert computed(run(source, study, methods="green")) == (0, 0, 0)
        files.remove(f"{source}/a.npz")

        run_here(source, study, methods="pos")

        assert len(collect_garbage(study, dry_run=False)) == 12
        assert collect_garbage(study, dry_run=True) == []
        assert verify_study(study).damaged == []
        assert all_tables(study)["rates"] == undisturbed.tables["rates"]
        assert rows(study, "SELECT recording FROM recordings WHERE archived") == [("a",)]
