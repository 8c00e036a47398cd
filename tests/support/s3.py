"""An S3 server (moto) in this process, which keeps a record of requests and can refuse them."""

import io
import logging
import os
import re
import threading
from contextlib import contextmanager
from typing import NamedTuple

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

SECRET = "dummy-secret-for-tests"
_REFUSALS = {403: "AccessDenied", 503: "SlowDown"}


class Served(NamedTuple):
    verb: str
    path: str
    size: int


class S3Server:
    def __init__(self, host):
        self.served = []
        self.refusals = {}  # The status with which to answer requests that match a pattern.
        self._moto = create_backend_app("s3")
        # Moto checks a condition and writes in two steps, where S3 does both in one.
        self._one_at_a_time = threading.Lock()
        self.http = make_server(host, 0, self._answer, threaded=True)
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://{host}:{self.http.port}",
            "AWS_ACCESS_KEY_ID": "dummy-key-for-tests",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }

    def _answer(self, environ, start_response):
        request = Request(environ)
        verb = "LIST" if "list-type" in request.args else request.method
        body = request.get_data()
        for pattern, status in list(self.refusals.items()):
            if re.search(pattern, f"{verb} {request.path}"):
                response = Response(f"<Error><Code>{_REFUSALS[status]}</Code></Error>", status)
                break
        else:
            with self._one_at_a_time:
                whole = {**environ, "wsgi.input": io.BytesIO(body)}
                response = Response.from_app(self._moto, whole, buffered=True)
                response.automatically_set_content_length = False
        path = (
            f"{request.path}/{request.args['prefix']}" if "prefix" in request.args else request.path
        )
        self.served.append(Served(verb, path, len(response.get_data())))
        return response(environ, start_response)


@contextmanager
def s3_server(host="127.0.0.1"):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = S3Server(host)
    threading.Thread(target=server.http.serve_forever, daemon=True).start()
    try:
        yield server
    finally:
        server.http.shutdown()
        server.http.server_close()
