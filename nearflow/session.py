"""Send the requests of `protocol` to one server, with urllib3."""

import os
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from typing import Any, BinaryIO, TypeVar

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.exceptions import HTTPError

from nearflow import protocol
from nearflow.formats.sse import SseParser
from nearflow.protocol import Endpoint, Request
from nearflow.retrying import Retries, is_busy, jittered
from nearflow.schemas.answers import Answer
from nearflow.schemas.errors import NearflowError, Unavailable, UnknownSeed
from nearflow.schemas.query import Query
from nearflow.services.standing_query import AnswerOrError, differ

T = TypeVar("T")

CONNECT_SECONDS = 10.0
SILENCE_SECONDS = 45.0  # In a stream of events, this is several missed heartbeats.
RECONNECT_SECONDS = 1.0
IDLE_CONNECTIONS = 256
PIECE_BYTES = 2**20


class Session:
    """Threads never wait for each other's connections, and no redirect is followed.

    Each process has its own pool. A forked child has copies of its parent's sockets, from which
    it would read the answers that are meant for the parent.
    """

    def __init__(self, url: str, token: str | None = None, timeout: float | None = 120.0) -> None:
        self.endpoint, self._timeout = Endpoint(url, token), timeout
        self._pools: dict[int, urllib3.HTTPConnectionPool] = {}

    def call(self, request: Request[T]) -> T:
        response = self._respond(request, whole=True)
        return self.endpoint.read(response.status, response.data, request.answer)

    def download(self, request: Request[bytes], out: BinaryIO) -> None:
        out.writelines(self.stream(request))

    def stream(self, request: Request[bytes]) -> Iterator[bytes]:
        try:
            with closing(self._respond(request, whole=False)) as response:
                if response.status != 200:
                    self.endpoint.read(response.status, response.data, request.answer)
                yield from response.stream(PIECE_BYTES)
        except HTTPError:
            url = self.endpoint.url
            raise Unavailable(f"no answer from {url}: the download was cut short") from None

    def watch(self, query: Query) -> Generator[AnswerOrError, None, None]:
        """Yield what changes, across connections. Before the first answer, a failure is raised."""
        told: AnswerOrError | None = None
        while True:
            for outcome in self._until_lost(protocol.top(query, route="/v1/watch")):
                may_pass = told is not None and isinstance(outcome, Unavailable | UnknownSeed)
                if isinstance(outcome, NearflowError) and not may_pass:
                    raise outcome
                if told is None or differ(told, outcome):
                    told = outcome
                    yield outcome
            time.sleep(jittered(RECONNECT_SECONDS))

    def close(self) -> None:
        if pool := self._pools.pop(os.getpid(), None):
            pool.close()

    def _until_lost(self, request: Request[Answer]) -> Iterator[AnswerOrError]:
        """Yield the events of one connection, and end with the reason why there are no more."""
        last, opener = None, os.getpid()
        try:
            with suppress(HTTPError), closing(self._respond(request, whole=False)) as response:
                for last in self._events(response):
                    yield last
                    if os.getpid() != opener:
                        break  # A forked child connects anew, and leaves these to its parent.
        except NearflowError as error:
            yield (last := error)
        if not isinstance(last, NearflowError):
            yield Unavailable(f"the connection to {self.endpoint.url} was lost")

    def _events(self, response: Any) -> Iterator[AnswerOrError]:
        if not response.headers.get("Content-Type", "").startswith("text/event-stream"):
            yield self.endpoint.read(response.status, response.data, Answer)
            return
        response.connection.socket.settimeout(SILENCE_SECONDS)
        parser = SseParser(limit=2**31)
        while chunk := response.read1(PIECE_BYTES):
            events = (event for event in parser.feed(chunk) if event.type in (b"top", b"error"))
            yield from (self.endpoint.read_either(event.data) for event in events)

    def _respond(self, request: Request[T], whole: bool) -> urllib3.BaseHTTPResponse:
        """Return the first response that is not "busy". With `whole`, its body has been read."""
        retries = Retries(self.endpoint.url, request, self._timeout)
        while True:
            try:
                response = self._pool().urlopen(
                    request.method,
                    self.endpoint.prefix + request.target,
                    request.body,
                    self.endpoint.headers(request),
                    retries=False,
                    redirect=False,
                    timeout=retries.timeout,
                    preload_content=whole,
                )
                if not is_busy(response.status, retry_after := response.headers.get("Retry-After")):
                    return response
                pause = retries.after_refusal(retry_after, response.data)
            except HTTPError as error:
                pause = retries.after_break(_cause(error), not isinstance(error, _ConnectError))
            time.sleep(pause)

    def _pool(self) -> urllib3.HTTPConnectionPool:
        if (pool := self._pools.get(os.getpid())) is None:
            is_tls = self.endpoint.scheme == "https"
            kind = urllib3.HTTPSConnectionPool if is_tls else urllib3.HTTPConnectionPool
            pool = kind(self.endpoint.host, self.endpoint.port or None, maxsize=IDLE_CONNECTIONS)
            pool.ConnectionCls = _TlsConnection if is_tls else _Connection
            self._pools[os.getpid()] = pool
        return pool


class _ConnectError(HTTPError):
    """No connection was made, so the server has not seen the request."""


class _Connection(HTTPConnection):
    """Limits the time to connect alone. urllib3's connect timeout would also cut an upload."""

    def connect(self) -> None:
        timeout: Any = self.timeout
        self.timeout = min(timeout or CONNECT_SECONDS, CONNECT_SECONDS)
        try:
            super().connect()
        except (OSError, ValueError, HTTPError) as error:
            raise _ConnectError from error
        self.socket = self.sock  # `sock` is cleared early if the response ends the connection.
        self.timeout = timeout
        self.socket.settimeout(timeout)


class _TlsConnection(_Connection, HTTPSConnection):
    pass


def _cause(error: BaseException) -> str:
    """Return what the system said, without urllib3's wrapping."""
    while isinstance(error, HTTPError) and (inner := error.__cause__ or error.__context__):
        error = inner
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
