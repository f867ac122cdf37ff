"""The client's end of a standing query: read its events, and connect again when they stop."""

import http.client
import os
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress

from nearflow.connections import Connections
from nearflow.retrying import Retries, is_busy, jittered
from nearflow.schemas.answers import Answer
from nearflow.schemas.errors import NearflowError, Unavailable, UnknownSeed
from nearflow.services.standing_query import AnswerOrError, differ

SILENCE_SECONDS = 45.0  # Several missed heartbeats.
RECONNECT_SECONDS = 1.0

_STATUS_OF_EVENT = {b"top": 200, b"error": 500}


class StreamingConnections(Connections):
    def events(self, target: str, timeout: float | None) -> Iterator[tuple[int, bytes]]:
        """Yield each event as the status and body of a plain response, until the stream ends.

        A busy server is asked again, and any other refusal is yielded as it came. `timeout` is
        for the start of the response.
        """
        retries = Retries(self.url, timeout)
        while pause := (yield from self._stream(target, retries)):
            time.sleep(pause)

    def _stream(self, target: str, retries: Retries) -> Generator[tuple[int, bytes], None, float]:
        """Return the pause before another attempt, or 0 if there is to be none."""
        connection = self._open(retries.timeout)
        with closing(connection), suppress(OSError, http.client.HTTPException):
            socket = connection.sock
            socket.settimeout(retries.timeout)
            connection.request("GET", self._prefix + target, headers=self._credentials)
            with connection.getresponse() as response:
                if is_busy(response.status, retry_after := response.getheader("Retry-After")):
                    return retries.after_refusal(retry_after, response.read())
                if response.headers.get_content_type() == "text/event-stream":
                    socket.settimeout(SILENCE_SECONDS)
                    yield from _events(response)
                else:
                    yield response.status, response.read()
        return 0


def _events(lines: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    opener = os.getpid()
    fields: dict[bytes, bytes] = {}
    for line in lines:
        if line.strip():
            name, _, value = line.partition(b":")
            fields[name] = value.strip()
            continue
        if status := _STATUS_OF_EVENT.get(fields.get(b"event", b"")):
            yield status, fields.get(b"data", b"")
            if os.getpid() != opener:
                return  # A forked child connects anew, and leaves these events to its parent.
        fields = {}


def reconnecting(
    connect: Callable[[], Iterator[AnswerOrError]], url: str
) -> Generator[AnswerOrError, None, None]:
    """Yield what changes, across connections. Before the first answer, any failure is raised."""
    told: AnswerOrError | None = None
    while True:
        for outcome in _until_lost(connect(), url):
            if not isinstance(outcome, Answer) and (
                told is None or not isinstance(outcome, Unavailable | UnknownSeed)
            ):
                raise outcome
            if told is None or differ(told, outcome):
                told = outcome
                yield outcome
        time.sleep(jittered(RECONNECT_SECONDS))


def _until_lost(outcomes: Iterator[AnswerOrError], url: str) -> Iterator[AnswerOrError]:
    """End with the reason why there is no more."""
    last = None
    try:
        for last in outcomes:
            yield last
    except NearflowError as error:
        yield error
    if last is None or isinstance(last, Answer):
        yield Unavailable(f"the connection to {url} was lost")
