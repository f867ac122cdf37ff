"""Stop working for a caller who has hung up.

aiohttp can cancel the handlers of all routes or of none. Here only reads ask for it, so that a
write which has arrived whole counts whether or not its caller waits for the receipt.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web

from nearflow.services.http.errors import Connection
from nearflow.services.monitoring import metrics


class Caller(Connection):
    """A connection whose end cancels the read that it is waiting for."""

    read: asyncio.Task[object] | None = None

    def connection_lost(self, exc: BaseException | None) -> None:
        if self.read is not None and self.read.cancel():
            metrics.QUERIES_DROPPED.inc()
        super().connection_lost(exc)


@contextmanager
def dropped_on_hangup(request: web.Request) -> Iterator[None]:
    """Cancel the request's handler if its caller goes away before the block ends."""
    caller = request.protocol
    assert isinstance(caller, Caller)
    if request.transport is None or request.transport.is_closing():
        metrics.QUERIES_DROPPED.inc()
        raise asyncio.CancelledError
    caller.read = asyncio.current_task()
    try:
        yield
    finally:
        caller.read = None
