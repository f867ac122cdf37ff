"""The routes that send a copy of the whole graph. A copy is large, so few are held at a time."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator

from aiohttp import web

from nearflow.operators.export import copy_edges, export_parts
from nearflow.schemas.errors import Overloaded
from nearflow.services.http import parameters
from nearflow.services.runtime import Runtime
from nearflow.services.storage.backups import backup_parts

MOST_COPIES = 2
PIECE_BYTES = 2**20
STALL_SECONDS = 60.0

ARROW = "application/vnd.apache.arrow.stream"

Parts = Iterable[bytes | memoryview]


class CopyRoutes:
    def __init__(
        self, runtime: Runtime, catch_up: Callable[[web.Request], Awaitable[None]]
    ) -> None:
        self._runtime, self._catch_up, self._held = runtime, catch_up, 0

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
        if self._held >= MOST_COPIES:
            raise Overloaded(f"{MOST_COPIES} exports or backups are under way; try again shortly")
        self._held += 1
        try:
            pieces = _pieces(await asyncio.to_thread(copy))
            response = web.StreamResponse(headers={"Content-Type": content_type})
            await _stream(request, response, pieces)
            return response
        finally:
            self._held -= 1


async def _stream(
    request: web.Request, response: web.StreamResponse, pieces: Iterator[bytes]
) -> None:
    """A response that is cut short is aborted, so that no caller takes it for whole."""
    try:
        await response.prepare(request)
        while piece := await asyncio.to_thread(next, pieces, b""):
            async with asyncio.timeout(STALL_SECONDS):
                await response.write(piece)
    except BaseException as error:
        if request.transport:
            request.transport.abort()
        if not isinstance(error, OSError):  # The caller left, or stalled.
            raise


def _pieces(parts: Parts) -> Iterator[bytes]:
    for part in parts:
        yield from (bytes(part[at : at + PIECE_BYTES]) for at in range(0, len(part), PIECE_BYTES))
