"""Accept connections, and drop those whose callers keep the server waiting.

Whenever the server waits for a caller, whether for a request, for its body or for a response to be
taken, the caller has a `Pace` to keep. There are never more connections than the process has
descriptors for. At that limit, the caller who is furthest behind gives way to a new one.
"""

import asyncio
import logging
import resource
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil
from aiohttp import web

from nearflow.services.http.errors import Connection
from nearflow.services.monitoring import metrics

log = logging.getLogger(__name__)

LEAST_RATE = 8_000  # bytes a second
FIRST_REQUEST_SECONDS = 20.0
IDLE_SECONDS = 75.0  # Longer than load balancers keep theirs, so that they are the ones to close.
RESPONSE_SECONDS = 60.0
GIVE_WAY_SECONDS = 0.25
LOOK_SECONDS = 1.0

MOST_CONNECTIONS = 10_000
SPARE_DESCRIPTORS = 64  # for the log, snapshots, jobs and Kafka


class Pace:
    """A deadline that the caller puts off by moving bytes, though never by more than at first."""

    def __init__(self, seconds: float) -> None:
        self._allowed, self._since = seconds, time.monotonic()

    def moved(self, size: int) -> None:
        self._since = min(self._since + size / LEAST_RATE, time.monotonic())

    def behind(self) -> float:
        return time.monotonic() - self._since

    def left(self) -> float:
        return self._allowed - self.behind()


class Caller(Connection):
    """One connection. Its end cancels the `read` that it is waiting for, if any."""

    read: asyncio.Task[object] | None = None

    def __init__(self, everyone: set["Caller"], handlers: web.Server, **options: Any) -> None:
        super().__init__(handlers, loop=asyncio.get_running_loop(), **options)
        self._everyone = everyone
        self._sending: Pace | None = Pace(FIRST_REQUEST_SECONDS)
        self._taking: Pace | None = None
        self._untaken = 0
        # aiohttp forgets its own as soon as it asks for the close, which may then wait for ever.
        self._wire: asyncio.Transport | None = None

    @staticmethod
    def of(request: web.BaseRequest) -> "Caller":
        assert isinstance(request.protocol, Caller)
        return request.protocol

    @contextmanager
    def answering(self) -> Iterator[None]:
        """During the block it is the caller who waits."""
        self._sending = None
        try:
            yield
        finally:
            self._sending = Pace(IDLE_SECONDS)

    @contextmanager
    def uploading(self, pace: Pace) -> Iterator[None]:
        self._sending = pace
        try:
            yield
        finally:
            self._sending = None

    def pace(self) -> Pace | None:
        """Return how the caller is keeping up, if the server is waiting for it."""
        if self._taking and self._wire:
            untaken = self._wire.get_write_buffer_size()
            self._taking.moved(max(self._untaken - untaken, 0))
            self._untaken = untaken
        return self._taking or self._sending

    def drop(self, reason: str) -> None:
        """Closing politely would wait for the caller to take what is buffered."""
        if self._wire and self in self._everyone:
            self._everyone.remove(self)
            self._wire.abort()
            metrics.CONNECTIONS_DROPPED.labels(reason).inc()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._wire = self.transport

    def data_received(self, data: bytes) -> None:
        if self._sending:
            self._sending.moved(len(data))
        super().data_received(data)

    def pause_writing(self) -> None:
        self._taking, self._untaken = Pace(RESPONSE_SECONDS), 0
        self.pace()
        super().pause_writing()

    def resume_writing(self) -> None:
        self._taking, self._sending = None, self._sending and Pace(IDLE_SECONDS)
        super().resume_writing()

    def connection_lost(self, exc: BaseException | None) -> None:
        self._everyone.discard(self)
        if self.read is not None and self.read.cancel():
            metrics.QUERIES_DROPPED.inc()
        super().connection_lost(exc)


class Connections:
    """Lives on the event loop."""

    def __init__(self, most: int, handlers: web.Server, **options: Any) -> None:
        self._most, self._handlers, self._options = most, handlers, options
        self._open: set[Caller] = set()

    async def serve(self, listener: socket.socket) -> None:
        """Run until cancelled. Callers for whom there is no room wait in the listener's backlog."""
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._drop_the_late())
            while True:
                try:
                    accepted, _ = await loop.sock_accept(listener)
                except OSError as error:
                    log.error("cannot accept a connection: %s", error)
                    await asyncio.sleep(GIVE_WAY_SECONDS)
                    continue
                try:
                    await self._make_room()
                except asyncio.CancelledError:
                    accepted.close()
                    raise
                self._open.add(caller := Caller(self._open, self._handlers, **self._options))
                tasks.create_task(self._connect(caller, accepted))

    async def _connect(self, caller: Caller, accepted: socket.socket) -> None:
        try:
            await asyncio.get_running_loop().connect_accepted_socket(lambda: caller, accepted)
        except OSError:
            self._open.discard(caller)
            accepted.close()

    async def _make_room(self) -> None:
        while len(self._open) >= self._most:
            behind = {each: pace.behind() for each in self._open if (pace := each.pace())}
            slowest = max(behind, key=behind.__getitem__, default=None)
            if slowest and behind[slowest] > GIVE_WAY_SECONDS:
                log.warning("at the limit of %d connections, so dropping idle ones", self._most)
                slowest.drop("room")
            # This also lets a dropped one give its descriptor back.
            await asyncio.sleep(0.01 if len(self._open) >= self._most else 0)

    async def _drop_the_late(self) -> None:
        while True:
            metrics.CONNECTIONS.set(len(self._open))
            await asyncio.sleep(LOOK_SECONDS)
            for caller in list(self._open):
                # The grace lets a late upload be told why, before it is dropped.
                if (pace := caller.pace()) and pace.left() < -LOOK_SECONDS:
                    caller.drop("deadline")


def connection_limit() -> int:
    """Each connection may also have one file open: a body that it sends, or one that it gets."""
    descriptors, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if descriptors == resource.RLIM_INFINITY:
        return MOST_CONNECTIONS
    spare = descriptors - int(psutil.Process().num_fds()) - SPARE_DESCRIPTORS
    return min(max(spare // 2, 4), MOST_CONNECTIONS)


def raise_descriptor_limit() -> None:
    """The usual soft limit of 1,024 is there for programs that use `select`, as this does not."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 4 * MOST_CONNECTIONS
    wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
