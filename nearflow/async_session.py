"""Send the requests of `protocol` to one server, with aiohttp."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from typing import Any, TypeVar

import aiohttp
from yarl import URL

from nearflow import protocol
from nearflow.protocol import Endpoint, Request
from nearflow.retrying import CONNECT_SECONDS, Retries, is_busy
from nearflow.schemas.answers import Answer
from nearflow.schemas.errors import NearflowError, Unavailable
from nearflow.schemas.query import Query
from nearflow.services.standing_query import AnswerOrError
from nearflow.watching import SILENCE_SECONDS, Watch, is_event_stream

T = TypeVar("T")

MOST_CONNECTIONS = 256  # Further requests wait their turn, as a process has few descriptors.

_BROKEN = aiohttp.ClientError, OSError
_NOT_CONNECTED = aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError, aiohttp.InvalidURL

Pool = tuple[aiohttp.ClientSession, AsyncGenerator[aiohttp.ClientSession, None]]


class AsyncSession:
    """As `Session`, it uses no proxy and follows no redirect. Each event loop has its own pools."""

    def __init__(self, url: str, token: str | None, timeout: float | None) -> None:
        self.endpoint, self._timeout = Endpoint(url, token), timeout
        self._pools: dict[tuple[asyncio.AbstractEventLoop, bool], Pool] = {}

    async def call(self, request: Request[T]) -> T:
        response, content = await self._respond(request, whole=True)
        return self.endpoint.read(response.status, content, request.answer)

    async def stream(self, request: Request[bytes]) -> AsyncGenerator[bytes, None]:
        response, content = await self._respond(request, whole=False)
        try:
            if response.status != 200:
                self.endpoint.read(response.status, content, request.answer)
            while piece := await _next_piece(response, self._timeout):
                yield piece
        except _BROKEN:
            raise self.endpoint.cut_short() from None
        finally:
            response.close()

    async def watch(self, query: Query) -> AsyncGenerator[AnswerOrError, None]:
        """Yield what changes, across connections. Before the first answer, a failure is raised."""
        watch = Watch(self.endpoint)
        while True:
            async with aclosing(self._until_lost(query, watch)) as outcomes:
                async for outcome in outcomes:
                    if watch.is_news(outcome):
                        yield outcome
            await asyncio.sleep(watch.reconnect_pause())

    async def close(self) -> None:
        loop = asyncio.get_running_loop()
        for is_for_streams in (False, True):
            if pool := self._pools.pop((loop, is_for_streams), None):
                await pool[1].aclose()

    async def _until_lost(self, query: Query, watch: Watch) -> AsyncGenerator[AnswerOrError, None]:
        """Yield the events of one connection, and end with the reason why there are no more."""
        last: AnswerOrError | None = None
        try:
            response, content = await self._respond(protocol.watch(query), whole=False)
            try:
                if not is_event_stream(response.headers):
                    yield (last := self.endpoint.read(response.status, content, Answer))
                read_events = watch.reader()
                with suppress(*_BROKEN):
                    while piece := await _next_piece(response, SILENCE_SECONDS):
                        for last in read_events(piece):
                            yield last
            finally:
                response.close()
        except NearflowError as error:
            yield (last := error)
        if not isinstance(last, NearflowError):
            yield watch.lost()

    async def _respond(
        self, request: Request[Any], whole: bool
    ) -> tuple[aiohttp.ClientResponse, bytes]:
        """Return the first response that is not "busy", with its body if `whole` or a refusal."""
        retries = Retries(self.endpoint.url, request, self._timeout)
        while True:
            try:
                async with asyncio.timeout(retries.timeout):
                    response = await (await self._pool(not whole)).request(
                        request.method,
                        self._url(request),
                        data=request.body,
                        headers=self.endpoint.headers(request),
                        allow_redirects=False,
                    )
                    content = await response.read() if whole or response.status != 200 else b""
                if not is_busy(response.status, retry_after := response.headers.get("Retry-After")):
                    return response, content
                pause = retries.after_refusal(retry_after, content)
            except Unavailable:
                raise
            except _BROKEN as error:
                pause = retries.after_break(_cause(error), not isinstance(error, _NOT_CONNECTED))
            await asyncio.sleep(pause)

    def _url(self, request: Request[Any]) -> URL:
        at = self.endpoint
        origin = URL.build(scheme=at.scheme, host=at.host, port=at.port or None)
        return URL(f"{origin}{at.prefix}{request.target}", encoded=True)

    async def _pool(self, is_for_streams: bool) -> aiohttp.ClientSession:
        """Streams have a pool without a limit, so that watchers leave room for requests."""
        key = asyncio.get_running_loop(), is_for_streams
        if key not in self._pools:
            self._pools = {old: pool for old, pool in self._pools.items() if not old[0].is_closed()}
            lifetime = _lifetime(0 if is_for_streams else MOST_CONNECTIONS)
            self._pools[key] = await anext(lifetime), lifetime
        return self._pools[key][0]


async def _lifetime(limit: int) -> AsyncGenerator[aiohttp.ClientSession, None]:
    """`asyncio.run` ends every open generator, so a pool closes with its loop at the latest."""
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=limit),
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(sock_connect=CONNECT_SECONDS),
    ) as pool:
        yield pool


async def _next_piece(response: aiohttp.ClientResponse, seconds: float | None) -> bytes:
    async with asyncio.timeout(seconds):
        return await response.content.readany()


def _cause(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error) or "timed out"
