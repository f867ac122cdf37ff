"""The routes that send a copy of the whole graph.

A copy is large, so few are held at a time, and a slow caller's gives way to a new caller's.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator

from aiohttp import web

from nearflow.operators.export import copy_edges, export_parts
from nearflow.schemas.errors import Overloaded
from nearflow.services.http import parameters
from nearflow.services.http.connections import Caller
from nearflow.services.runtime import Runtime
from nearflow.services.storage.backups import backup_parts

MOST_COPIES = 2
PIECE_BYTES = 2**20
FAIR_RATE = 2**20  # bytes a second
FAIR_SECONDS = 2.0

ARROW = "application/vnd.apache.arrow.stream"

Parts = Iterable[bytes | memoryview]


class Download:
    def __init__(self, request: web.Request) -> None:
        self.caller = Caller.of(request)
        self._due = math.inf  # when a caller at a fair rate would have taken all that was sent

    def counting(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        for piece in pieces:
            self._due = min(self._due, time.monotonic()) + len(piece) / FAIR_RATE
            yield piece

    def is_slow(self) -> bool:
        return time.monotonic() > self._due + FAIR_SECONDS


class CopyRoutes:
    def __init__(
        self, runtime: Runtime, catch_up: Callable[[web.Request], Awaitable[None]]
    ) -> None:
        self._runtime, self._catch_up = runtime, catch_up
        self._held: set[Download] = set()

    def install(self, application: web.Application) -> None:
        application.router.add_get("/v1/export", self.export, allow_head=False)
        application.router.add_get("/v1/backup", self.backup, allow_head=False)

    async def export(self, request: web.Request) -> web.StreamResponse:
        excerpt = parameters.excerpt(request)

        def copy() -> Parts:
            return export_parts(self._runtime.inspect(lambda view: copy_edges(view, excerpt)))

        return await self._send(request, copy, ARROW)

    async def backup(self, request: web.Request) -> web.StreamResponse:
        def copy() -> Parts:
            return backup_parts(self._runtime.capture())

        return await self._send(request, copy, "application/octet-stream")

    async def _send(
        self, request: web.Request, copy: Callable[[], Parts], content_type: str
    ) -> web.StreamResponse:
        await self._catch_up(request)
        self._make_room()
        self._held.add(download := Download(request))
        try:
            pieces = _pieces(await asyncio.to_thread(copy))
            response = web.StreamResponse(headers={"Content-Type": content_type})
            await _stream(request, response, download.counting(pieces))
            return response
        finally:
            self._held.discard(download)

    def _make_room(self) -> None:
        if len(self._held) < MOST_COPIES:
            return
        if (slow := next(filter(Download.is_slow, self._held), None)) is None:
            raise Overloaded(f"{MOST_COPIES} exports or backups are under way; try again shortly")
        self._held.remove(slow)
        slow.caller.drop("room")


async def _stream(
    request: web.Request, response: web.StreamResponse, pieces: Iterator[bytes]
) -> None:
    """A response that is cut short is aborted, so that no caller takes it for whole."""
    try:
        await response.prepare(request)
        while piece := await asyncio.to_thread(next, pieces, b""):
            await response.write(piece)
    except BaseException as error:
        if request.transport:
            request.transport.abort()
        if not isinstance(error, OSError):  # The caller left, or was dropped.
            raise


def _pieces(parts: Parts) -> Iterator[bytes]:
    for part in parts:
        yield from (bytes(part[at : at + PIECE_BYTES]) for at in range(0, len(part), PIECE_BYTES))
