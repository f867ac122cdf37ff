"""Kept-alive HTTP connections to one server."""

import http.client
import os
import selectors
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from urllib.parse import quote, urlsplit

from nearflow.retrying import Retries, is_busy
from nearflow.schemas.access import check_token
from nearflow.schemas.errors import BadInput, Unavailable

CONNECT_SECONDS = 10.0
PIECE_BYTES = 2**20

_SCHEMES: dict[str, type[http.client.HTTPConnection]] = {
    "http": http.client.HTTPConnection,
    "https": http.client.HTTPSConnection,
}


class Connections:
    """Each request takes an idle connection or opens one, so threads never wait for each other.

    A connection is used only by the process that opened it. A forked child has a copy of its
    socket, from which it would read the answers that are meant for others.
    """

    def __init__(self, url: str, token: str | None = None) -> None:
        check_token(token, "the token")
        self._credentials = {"Authorization": f"Bearer {token}"} if token else {}
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            self._kind = _SCHEMES[parts.scheme]
            self._host, self._port = parts.hostname or "", parts.port or self._kind.default_port
            self._kind(self._host, self._port)  # Checks the host's spelling, without connecting.
            if not self._host.encode("idna") or parts.query or parts.username:
                raise ValueError(url)
        except (KeyError, ValueError, http.client.InvalidURL):
            raise BadInput(f"{url!r} is not a URL like http://127.0.0.1:8470") from None
        self.url = url
        self._prefix = quote(parts.path.rstrip("/"), safe="/%")
        self._idle: list[tuple[int, http.client.HTTPConnection]] = []  # With its process's id.

    def request(
        self, method: str, target: str, body: bytes | None, timeout: float | None
    ) -> tuple[int, bytes]:
        """Return the status and the body, once the server is no longer too busy to answer.

        A request with a body is sent again if its connection is lost, so it must be idempotent.
        """
        retries = Retries(self.url, timeout)
        while True:
            response, content = self._deliver(method, target, body, retries)
            retry_after = response.getheader("Retry-After")
            if not is_busy(response.status, retry_after):
                return response.status, content
            time.sleep(retries.after_refusal(retry_after, content))

    def download(self, target: str, timeout: float | None) -> Iterator[tuple[int, bytes]]:
        """Yield the status with each piece of a long body, or with the whole of a refusal."""
        with closing(self._open(timeout)) as connection:
            try:
                connection.sock.settimeout(timeout)
                connection.request("GET", self._prefix + target, headers=self._credentials)
                with connection.getresponse() as response:
                    yield response.status, response.read(PIECE_BYTES)
                    while piece := response.read(PIECE_BYTES):
                        yield response.status, piece
                    if response.length:
                        raise ConnectionError("the download was cut short")
            except (OSError, http.client.HTTPException) as error:
                raise Unavailable(f"no answer from {self.url}: {_cause(error)}") from None

    def close(self) -> None:
        while connection := self._take():
            connection.close()

    def _deliver(
        self, method: str, target: str, body: bytes | None, retries: Retries
    ) -> tuple[http.client.HTTPResponse, bytes]:
        connection = self._reuse() or self._open(retries.timeout)
        try:
            return self._exchange(connection, method, target, body, retries.timeout)
        except (OSError, http.client.HTTPException) as error:
            resend = body and not isinstance(error, TimeoutError)
            while resend and (pause := retries.after_break()) is not None:
                time.sleep(pause)
                with suppress(Unavailable, OSError, http.client.HTTPException):
                    connection = self._open(retries.timeout)
                    return self._exchange(connection, method, target, body, retries.timeout)
            writing = target.startswith("/v1/edges")
            doubt = "; the write may or may not have been applied" if writing else ""
            raise Unavailable(f"no answer from {self.url}: {_cause(error)}{doubt}") from None

    def _exchange(
        self,
        connection: http.client.HTTPConnection,
        method: str,
        target: str,
        body: bytes | None,
        timeout: float | None,
    ) -> tuple[http.client.HTTPResponse, bytes]:
        headers = {"Content-Type": "application/octet-stream"} if body else {}
        try:
            connection.sock.settimeout(timeout)
            connection.request(method, self._prefix + target, body, headers | self._credentials)
            response = connection.getresponse()
            content = response.read()
        except BaseException:
            connection.close()
            raise
        if not response.will_close:
            self._idle.append((os.getpid(), connection))
        return response, content

    def _open(self, timeout: float | None) -> http.client.HTTPConnection:
        seconds = min(timeout or CONNECT_SECONDS, CONNECT_SECONDS)
        connection = self._kind(self._host, self._port, timeout=seconds)
        try:
            connection.connect()
        except OSError as error:
            raise Unavailable(
                f"cannot reach {self.url}: {_cause(error)}. Is `nearflow serve` running there?"
            ) from None
        return connection

    def _reuse(self) -> http.client.HTTPConnection | None:
        while connection := self._take():
            with selectors.DefaultSelector() as selector:
                selector.register(connection.sock, selectors.EVENT_READ)
                if not selector.select(0):  # An idle socket is readable only once it is closed.
                    return connection
            connection.close()
        return None

    def _take(self) -> http.client.HTTPConnection | None:
        while True:
            try:
                opener, connection = self._idle.pop()
            except IndexError:
                return None
            if opener == os.getpid():
                return connection
            connection.close()  # Only this process's copy: the opener's stays open.


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
