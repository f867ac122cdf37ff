"""Stay usable under too many reads: bound their queues, and drop those whose caller has gone.

aiohttp can cancel the handlers of all routes or of none. Here only reads ask for it, so that a
write which has arrived whole counts whether or not its caller waits for the receipt.
"""

import asyncio
import select
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from aiohttp import web

from nearflow.schemas.errors import Overloaded
from nearflow.schemas.limits import MAX_WAITING
from nearflow.services.http.connections import Caller
from nearflow.services.monitoring import metrics

T = TypeVar("T")


@contextmanager
def dropped_on_hangup(request: web.Request) -> Iterator[None]:
    """Cancel the request's handler if its caller goes away before the block ends."""
    caller = Caller.of(request)
    if _has_hung_up(request.transport):
        metrics.QUERIES_DROPPED.inc()
        raise asyncio.CancelledError
    caller.read = asyncio.current_task()
    try:
        yield
    finally:
        caller.read = None


def _has_hung_up(transport: asyncio.Transport | None) -> bool:
    """Ask the socket, since a busy event loop hears of it only after the work has begun."""
    if transport is None or transport.is_closing():
        return True
    poll = select.poll()
    poll.register(transport.get_extra_info("socket"), getattr(select, "POLLRDHUP", 0))
    return bool(poll.poll(0))


class WorkQueue:
    """Lives on the event loop. Work that is cancelled before a thread takes it is never done."""

    def __init__(self, name: str, threads: int) -> None:
        self._name = name
        self._threads = ThreadPoolExecutor(threads, f"nearflow-{name}")
        self._width, self._taken = threads, 0

    @contextmanager
    def place(self) -> Iterator[None]:
        """Hold a place in the queue for the block, or refuse the request if there is none."""
        if self._taken >= self._width + MAX_WAITING:
            metrics.QUERIES_REFUSED.labels(self._name).inc()
            raise Overloaded(
                f"the server is overloaded: {MAX_WAITING} {self._name} requests are waiting "
                "already; try again shortly"
            )
        self._taken += 1
        try:
            with metrics.QUEUE_DEPTH.labels(self._name).track_inprogress():
                yield
        finally:
            self._taken -= 1

    async def run(self, work: Callable[..., T], *arguments: object) -> T:
        """Do work that may not be refused: a write's, or that of a read which has its place."""
        return await asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)

    async def serve(self, work: Callable[..., T], *arguments: object) -> T:
        """Take a place, and do the work in its turn."""
        with self.place():
            return await self.run(work, *arguments)

    async def close(self, application: web.Application) -> None:
        self._threads.shutdown(cancel_futures=True)
