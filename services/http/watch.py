"""Standing queries as server-sent events.

One task asks the queries again, a sweep's worth at a time, and only raises a flag for their
readers. Each reader writes the latest event at its own pace, so a slow one delays nothing.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import msgspec
from aiohttp import web

from nearflow.algorithms.exact.solver import LANES
from nearflow.schemas.answers import Answer
from nearflow.schemas.errors import Overloaded, Unavailable, refusal_of
from nearflow.schemas.query import Query
from nearflow.services.http.parameters import naming_unknown, unknown_options
from nearflow.services.monitoring import metrics
from nearflow.services.runtime import Runtime
from nearflow.services.standing_query import (
    POLL_SECONDS,
    AnswerOrError,
    ChangeDetector,
    StandingQuery,
    ask_all,
    rest_after,
)

MAX_WATCHERS = 256
HEARTBEAT_SECONDS = 10.0

_HEARTBEAT = b": waiting\n\n"
_HEADERS = {
    "Content-Type": "text/event-stream",
    "Cache-Control": "no-store",
    "X-Accel-Buffering": "no",  # Asks a proxy to pass each event on at once.
}

log = logging.getLogger(__name__)


class Reader:
    def __init__(self, request: web.Request) -> None:
        self.request, self.unknown = request, unknown_options(request)
        self.news = asyncio.Event()
        self.news.set()

    def drop_if_behind(self) -> None:
        """Closing politely would wait for the reader to take what is buffered."""
        if (transport := self.request.transport) and transport.get_write_buffer_size():
            transport.abort()


class Channel:
    """The readers of one query, and the event that they share."""

    def __init__(self, standing: StandingQuery) -> None:
        self.standing = standing
        self.readers: set[Reader] = set()
        self._event = _event(standing.latest)

    def publish(self, outcome: AnswerOrError, asked: float) -> None:
        if self.standing.record(outcome, asked):
            for reader in self.readers:
                reader.news.set()
        self._event = _event(self.standing.latest)

    def event_for(self, reader: Reader) -> bytes:
        if reader.unknown and isinstance(latest := self.standing.latest, Answer):
            return _event(naming_unknown(latest, reader.unknown))
        return self._event


class Watchers:
    """Lives on the event loop."""

    def __init__(self, runtime: Runtime, most_connections: int) -> None:
        """Watchers never give way, so they get only half of the connections."""
        self._runtime, self._half = runtime, most_connections // 2
        self._channels: dict[Query, Channel] = {}
        self._count = 0
        self._detector = ChangeDetector()
        self._thread = ThreadPoolExecutor(1, "nearflow-watch")
        self._asking: asyncio.Task[None] | None = None
        self._closed = False

    async def serve(
        self, request: web.Request, query: Query, first: Callable[[], Awaitable[Answer]]
    ) -> web.StreamResponse:
        """Stream until the reader leaves. If `first` fails, the request does, with no stream."""
        if self._count >= (most := min(MAX_WATCHERS, self._half)):
            metrics.QUERIES_REFUSED.labels("watch").inc()
            raise Overloaded(f"this server already has its limit of {most} watchers")
        self._count += 1
        try:
            asked = time.monotonic()
            channel = self._channel(query, await first(), asked)
            return await self._stream(channel, Reader(request))
        finally:
            self._count -= 1

    async def close(self, application: web.Application) -> None:
        self._closed = True
        if self._asking:
            self._asking.cancel()
        for reader in self._readers():
            reader.news.set()
            reader.drop_if_behind()
        await asyncio.to_thread(self._thread.shutdown, cancel_futures=True)

    def _channel(self, query: Query, answer: Answer, asked: float) -> Channel:
        if self._closed:
            raise Unavailable("the server is stopping")
        if query in self._channels:
            self._channels[query].publish(answer, asked)
        else:
            self._channels[query] = Channel(StandingQuery(query, answer, asked))
        if self._asking is None or self._asking.done():
            self._asking = asyncio.create_task(self._keep_asking())
        return self._channels[query]

    async def _stream(self, channel: Channel, reader: Reader) -> web.StreamResponse:
        response = web.StreamResponse(headers=_HEADERS)
        response.force_close()
        channel.readers.add(reader)
        try:
            await response.prepare(reader.request)
            while event := await self._next_event(channel, reader):
                await response.write(event)
        except OSError:  # The reader left, or was dropped.
            reader.drop_if_behind()
        finally:
            channel.readers.remove(reader)
            if not channel.readers:
                del self._channels[channel.standing.query]
        return response

    async def _next_event(self, channel: Channel, reader: Reader) -> bytes | None:
        with suppress(TimeoutError):
            async with asyncio.timeout(HEARTBEAT_SECONDS):
                await reader.news.wait()
        if self._closed:
            return None
        event = channel.event_for(reader) if reader.news.is_set() else _HEARTBEAT
        reader.news.clear()
        return event

    async def _keep_asking(self) -> None:
        while self._channels:
            for reader in self._readers():
                if reader.request.transport is None:
                    reader.news.set()  # Its write fails, which frees its place.
            try:
                await self._ask_those_due()
            except Exception:
                log.exception("a standing query failed")
            await asyncio.sleep(POLL_SECONDS)

    async def _ask_those_due(self) -> None:
        loop = asyncio.get_running_loop()
        await loop.run_in_executor(self._thread, self._detector.look, self._runtime)
        due = [each for each in self._channels.values() if each.standing.is_due(self._detector)]
        due.sort(key=lambda channel: channel.standing.query.mode)
        for first in range(0, len(due), LANES):
            channels = [channel for channel in due[first : first + LANES] if channel.readers]
            asked, queries = time.monotonic(), [channel.standing.query for channel in channels]
            with metrics.answering(queries) as outcomes:
                outcomes += await loop.run_in_executor(
                    self._thread, ask_all, self._runtime, queries
                )
            for channel, outcome in zip(channels, outcomes, strict=True):
                channel.publish(outcome, asked)
            await asyncio.sleep(rest_after(asked))

    def _readers(self) -> list[Reader]:
        return [reader for channel in self._channels.values() for reader in channel.readers]


def _event(outcome: AnswerOrError) -> bytes:
    if isinstance(outcome, Answer):
        return b"event: top\ndata: %b\n\n" % msgspec.json.encode(outcome)
    return b"event: error\ndata: %b\n\n" % msgspec.json.encode(refusal_of(outcome))
