"""The Prefect server that a run reports to: the user's, or one embedded in this process.

Prefect's own temporary server is a child process that takes ten seconds to start and outlives a
killed driver. This one is a thread with an in-memory database, so it ends with the process.
Its 2 s of CPU are imports. Serving fewer routes saves none, since creating a flow run imports all.
"""

import asyncio
import contextvars
import os
import secrets
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from typing import Any

from flows.prefect_support.environment import has_external_server  # isort: skip

from prefect import get_client, settings

from flows.running.background import wait_uninterrupted
from flows.running.imports import garbage_collection_paused
from schemas.errors import UsageError, redact

_LOOPBACK = "127.0.0.1"


@contextmanager
def prefect_server() -> Iterator[None]:
    """Point Prefect at the server that PREFECT_API_URL names, or else at the embedded one."""
    chosen: dict[Any, Any]
    if has_external_server():
        chosen = {settings.PREFECT_API_URL: os.environ["PREFECT_API_URL"]}
    else:
        chosen = _embedded_server()
    with settings.temporary_settings(chosen):
        yield


def check_external_server() -> None:
    """Raise UsageError if PREFECT_API_URL names a server that does not answer."""
    if not has_external_server():
        return
    with prefect_server(), get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise UsageError(
                redact(f"The Prefect server at PREFECT_API_URL does not answer ({error}). ")
                + "Start it, or unset the variable to run without it."
            )


@cache
def _embedded_server() -> dict[Any, Any]:
    """Start the server, once per process, and return the settings that point at it."""
    listener = socket.create_server((_LOOPBACK, 0))
    # Other users of a shared machine can reach loopback too.
    password = f"pulsemill:{secrets.token_hex()}"
    os.environ["no_proxy"] = ",".join(
        filter(None, (os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), _LOOPBACK))
    )
    chosen: dict[Any, Any] = {
        settings.PREFECT_API_URL: f"http://{_LOOPBACK}:{listener.getsockname()[1]}",
        settings.PREFECT_API_KEY: None,
        settings.PREFECT_API_AUTH_STRING: password,
        settings.PREFECT_SERVER_API_AUTH_STRING: password,
        settings.PREFECT_SERVER_DATABASE_CONNECTION_URL: "sqlite+aiosqlite:///:memory:",
        settings.PREFECT_LOGGING_TO_API_ENABLED: False,
        settings.PREFECT_CLIENT_CSRF_SUPPORT_ENABLED: False,
    }
    ready: Future[None] = Future()
    with settings.temporary_settings(chosen):
        context = contextvars.copy_context()
    with garbage_collection_paused():
        threading.Thread(
            target=context.run, args=(asyncio.run, _serve(listener, ready)), daemon=True
        ).start()
        wait_uninterrupted(ready)
    return chosen


async def _serve(listener: socket.socket, ready: Future[None]) -> None:
    try:
        import uvicorn
        from prefect.server.api import admin, events, server

        await _create_tables()
        # The API alone: the background services only feed a user interface.
        app = server.create_api_app()
        # A route is built when a request first passes it, so those that a run needs go first.
        app.router.routes[:0] = [*admin.router.routes, *events.router.routes]
        config = uvicorn.Config(app, lifespan="off", log_config=None)
    except BaseException as error:
        ready.set_exception(error)
        return
    ready.set_result(None)
    await uvicorn.Server(config).serve([listener])


async def _create_tables() -> None:
    """Straight from Prefect's models: replaying its migrations takes six seconds."""
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    database = provide_database_interface()
    async with (await database.engine()).begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in table.indexes:
                if index.unique:
                    await connection.execute(CreateIndex(index, if_not_exists=True))
