"""One of two Dask workers starts to get 403 from the object store, in the middle of a run."""

import selectors
import socket
import socketserver
import threading
from contextlib import suppress

from distributed import Client

import pulsemill
from benchmarks.proof.schedulers import HOSTS, INPUT, start_on
from benchmarks.proof.site import BUCKET, HEAD, S3_PORT, Site, require, wait_for, wait_for_port
from transforms.storage.store.artifacts import stored_keys

_GATEWAY_PORT = 5001
_FORBIDDEN = b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"


class _Gateway(socketserver.ThreadingTCPServer):
    """Forwards connections to the S3 server until `is_denying` is set."""

    daemon_threads = True
    is_denying = False


class _Forwarder(socketserver.BaseRequestHandler):
    server: _Gateway

    def handle(self) -> None:
        with (
            suppress(ConnectionError),
            socket.create_connection((HEAD, S3_PORT)) as store,
            selectors.DefaultSelector() as ends,
        ):
            ends.register(self.request, selectors.EVENT_READ, (self.request, store))
            ends.register(store, selectors.EVENT_READ, (store, self.request))
            while True:
                source, target = ends.select()[0][0].data
                if not (data := source.recv(2**16)):
                    return
                if self.server.is_denying and target is store:
                    self.request.sendall(_FORBIDDEN)
                    return
                target.sendall(data)


def denied_worker(site: Site) -> str:
    study, address = f"{BUCKET}/with-a-bad-worker", f"tcp://{HOSTS['scheduler']}:8786"
    start_on("scheduler", site, "scheduler")
    wait_for_port(HOSTS["scheduler"], 8786)
    with (
        _Gateway((HEAD, _GATEWAY_PORT), _Forwarder) as gateway,
        Client(address, set_as_default=False) as client,
    ):
        threading.Thread(target=gateway.serve_forever, daemon=True).start()
        site.on_exit(gateway.shutdown)
        worker = ("worker", address, "--nthreads=1")
        start_on("first", site, *worker)
        bad = start_on("second", site, *worker, AWS_ENDPOINT_URL=f"http://{HEAD}:{_GATEWAY_PORT}")
        wait_for("both workers", lambda: len(client.nthreads()) == 2)
        run = site.run(INPUT, study, "--scheduler", address)
        wait_for("the first scores", lambda: stored_keys(study, "scores"))
        gateway.is_denying = True
        site.check(run, study)
        wait_for("the bad worker's end", lambda: bad.poll() is not None)
        require(len(client.nthreads()) == 1, "The good worker was retired too.")
    require("Retiring the worker on second " in site.log_tail(None), "Its host was not named.")
    by_host = "SELECT count(*) AS items FROM work WHERE host = 'second' AND status = 'done'"
    (done,) = pulsemill.open_results(study).query(by_host)["items"].to_pylist()
    require(done, "The bad worker never worked.")
    return f"After {done} items a worker began to get 403; it was named and retired"
