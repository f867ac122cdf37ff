"""Bind a port and run the HTTP application on a thread of its own."""

import asyncio
import errno
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web

from nearflow.schemas.access import Access
from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.schemas.limits import MAX_EXCLUDED, MAX_ID_BYTES, MAX_SEEDS
from nearflow.services.http.access import guard
from nearflow.services.http.accounting import accounting
from nearflow.services.http.connections import Connections, connection_limit
from nearflow.services.http.errors import error_documents
from nearflow.services.monitoring.readiness import Readiness
from nearflow.services.runtime import Runtime

BACKLOG = 1024
GRACE_SECONDS = 2.0

# Room for the most seeds and exclusions with every byte percent-encoded, and for other options.
MAX_LINE_BYTES = (MAX_SEEDS + MAX_EXCLUDED) * (3 * MAX_ID_BYTES + 64) + 2**20


def listen(host: str, port: int) -> socket.socket:
    """Take the port, or any free one for 0. Connections wait there until `serve_http`."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise BadInput(f"cannot listen on {host!r}: no such host") from None
    family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    try:
        return socket.create_server(place, family=family, backlog=BACKLOG)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise Unavailable(
                f"port {port} on {host} is already in use; choose another with --port"
            ) from None
        cause = os.strerror(error.errno) if error.errno else error
        raise BadInput(f"cannot listen on {host} port {port}: {cause}") from None


def address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def serve_http(
    runtime: Runtime,
    listener: socket.socket,
    access: Access = Access(),
    min_precision: float | None = None,
) -> Iterator[Readiness]:
    """Answer requests during the block. Those under way at its end get a moment to finish."""
    access.check(listener.getsockname()[0])
    loop, readiness, most = asyncio.new_event_loop(), Readiness(runtime), connection_limit()
    thread = threading.Thread(target=loop.run_forever, name="nearflow-http", daemon=True)
    application = _application(runtime, readiness, access, min_precision, most)
    runner = web.AppRunner(application, shutdown_timeout=GRACE_SECONDS)
    accepting = None
    thread.start()
    try:
        accepting = asyncio.run_coroutine_threadsafe(_start(runner, listener, most), loop).result()
        yield readiness
    finally:
        asyncio.run_coroutine_threadsafe(_stop(runner, listener, accepting), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _application(
    runtime: Runtime,
    readiness: Readiness,
    access: Access,
    min_precision: float | None,
    most_connections: int,
) -> web.Application:
    # These bring in NumPy and Arrow, which `listen` should not wait for.
    from nearflow.services.http.monitoring import MonitoringRoutes
    from nearflow.services.http.page import PageRoutes
    from nearflow.services.http.routes import Routes

    application = web.Application(middlewares=[accounting(access), error_documents, guard(access)])
    Routes(runtime, most_connections).install(application)
    MonitoringRoutes(runtime, readiness, min_precision).install(application)
    PageRoutes().install(application)
    return application


async def _start(runner: web.AppRunner, listener: socket.socket, most: int) -> asyncio.Task[None]:
    await runner.setup()
    assert runner.server is not None
    connections = Connections(
        most, runner.server, access_log=None, auto_decompress=False, max_line_size=MAX_LINE_BYTES
    )
    return asyncio.create_task(connections.serve(listener))


async def _stop(
    runner: web.AppRunner, listener: socket.socket, accepting: asyncio.Task[None] | None
) -> None:
    if accepting is not None:
        accepting.cancel()
        await asyncio.wait([accepting])
    listener.close()
    await runner.cleanup()
    stragglers = asyncio.all_tasks() - {asyncio.current_task()}
    for task in stragglers:
        task.cancel()
    await asyncio.gather(*stragglers, return_exceptions=True)
