"""Send the requests of `protocol` to one server, with urllib3."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from typing import Any, BinaryIO, TypeVar

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.exceptions import HTTPError

from nearflow import calls, protocol
from nearflow.protocol import Endpoint, Request
from nearflow.retrying import CONNECT_SECONDS, Retries, is_busy
from nearflow.schemas.answers import Answer
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.query import Query
from nearflow.services.standing_query import AnswerOrError
from nearflow.watching import SILENCE_SECONDS, Watch, is_event_stream

T = TypeVar("T")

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
                yield from calls.checked(response.stream(PIECE_BYTES))
        except HTTPError:
            raise self.endpoint.cut_short() from None

    def watch(self, query: Query) -> Generator[AnswerOrError, None, None]:
        """Yield what changes, across connections. Before the first answer, a failure is raised."""
        watch = Watch(self.endpoint)
        while True:
            for outcome in self._until_lost(query, watch):
                if watch.is_news(outcome):
                    yield outcome
            calls.pause(watch.reconnect_pause())

    def close(self) -> None:
        if pool := self._pools.pop(os.getpid(), None):
            pool.close()

    def _until_lost(self, query: Query, watch: Watch) -> Iterator[AnswerOrError]:
        """Yield the events of one connection, and end with the reason why there are no more."""
        last, opener, request = None, os.getpid(), protocol.watch(query)
        try:
            with suppress(HTTPError), closing(self._respond(request, whole=False)) as response:
                for last in self._events(response, watch):
                    yield last
                    if os.getpid() != opener:
                        break  # A forked child connects anew, and leaves these to its parent.
        except NearflowError as error:
            yield (last := error)
        if not isinstance(last, NearflowError):
            yield watch.lost()

    def _events(self, response: Any, watch: Watch) -> Iterator[AnswerOrError]:
        if not is_event_stream(response.headers):
            yield self.endpoint.read(response.status, response.data, Answer)
            return
        response.connection.socket.settimeout(SILENCE_SECONDS)
        read_events = watch.reader()
        while piece := response.read1(PIECE_BYTES):
            calls.checkpoint()
            yield from read_events(piece)

    def _respond(self, request: Request[T], whole: bool) -> urllib3.BaseHTTPResponse:
        """Return the first response that is not "busy". With `whole`, its body has been read."""
        calls.checkpoint()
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
            calls.pause(pause)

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
