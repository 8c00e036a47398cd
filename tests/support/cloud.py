"""Google Cloud Storage and Azure Blob Storage on loopback: emulators, and a server that refuses.

Both clients get explicit dummy credentials, as they would otherwise ask a metadata server for some.
"""

import base64
import json
import logging
import shutil
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import fsspec
import pytest
from werkzeug.serving import make_server
from werkzeug.wrappers import Response

from tests.support.studies import free_port, is_listening, started, wait_until

HOST = "127.0.0.1"
_AZURE_ACCOUNT = "tests"
_AZURE_KEY = base64.b64encode(b"dummy-key-for-tests").decode()


async def _no_pause(*_):
    pass


@contextmanager
def client_of(scheme, port):
    """Point the client of `scheme` at a port on loopback. Its retries make no pauses."""
    with pytest.MonkeyPatch.context() as patch:
        if scheme == "gs":
            # The experimental client also opens gRPC channels, which no emulator serves.
            patch.setenv("GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT", "false")
            assert fsspec.get_filesystem_class("gs").__module__ == "gcsfs.core"
            options = {"token": "anon", "project": "tests", "endpoint_url": f"http://{HOST}:{port}"}
            patch.setitem(fsspec.config.conf, "gs", options)
            patch.setattr("gcsfs.retry.asyncio", SimpleNamespace(sleep=_no_pause))
        else:
            connection = (
                f"DefaultEndpointsProtocol=http;AccountName={_AZURE_ACCOUNT};"
                f"AccountKey={_AZURE_KEY};BlobEndpoint=http://{HOST}:{port}/{_AZURE_ACCOUNT}"
            )
            patch.setenv("AZURE_STORAGE_CONNECTION_STRING", connection)
            policy = "azure.storage.blob._shared.policies_async.AsyncStorageRetryPolicy"
            patch.setattr(f"{policy}.sleep", _no_pause)
        fsspec.get_filesystem_class(scheme).clear_instance_cache()
        yield
        fsspec.get_filesystem_class(scheme).clear_instance_cache()


@contextmanager
def refusing_server(status, message):
    """Yields the port of a server that answers every request with `status`."""

    def answer(environ, start_response):
        body = json.dumps({"error": {"code": status, "message": message}})
        return Response(body, status, mimetype="application/json")(environ, start_response)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(HOST, 0, answer, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server.port
    finally:
        server.shutdown()
        server.server_close()


@contextmanager
def emulator(scheme):
    """Yields the port of an emulator. Azure's is Azurite, from `npm install -g azurite`."""
    port = free_port()
    if scheme == "gs":
        from gcp_storage_emulator.server import create_server

        with create_server(HOST, port, in_memory=True):
            yield port
        return
    if (azurite := shutil.which("azurite-blob")) is None:
        pytest.skip("needs Azurite")
    flags = ("--disableTelemetry", "--inMemoryPersistence", "--skipApiVersionCheck", "--silent")
    accounts = {"AZURITE_ACCOUNTS": f"{_AZURE_ACCOUNT}:{_AZURE_KEY}"}
    with started(azurite, "--blobHost", HOST, "--blobPort", port, *flags, env=accounts):
        wait_until(lambda: is_listening(port))
        yield port
