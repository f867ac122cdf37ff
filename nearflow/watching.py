"""What a client makes of the events of a watch, across its connections. Nothing here does I/O."""

from collections.abc import Callable, Mapping

from nearflow.formats.sse import SseParser
from nearflow.protocol import Endpoint
from nearflow.retrying import jittered
from nearflow.schemas.errors import NearflowError, Unavailable, UnknownSeed
from nearflow.services.standing_query import AnswerOrError, differ

SILENCE_SECONDS = 45.0  # In a stream of events, this is several missed heartbeats.
RECONNECT_SECONDS = 1.0


def is_event_stream(headers: Mapping[str, str]) -> bool:
    return headers.get("Content-Type", "").startswith("text/event-stream")


class Watch:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._told: AnswerOrError | None = None

    def reader(self) -> Callable[[bytes], list[AnswerOrError]]:
        """Return a function that reads the pieces of one connection, in order."""
        parser, read = SseParser(limit=2**31), self._endpoint.read_either
        return lambda piece: [
            read(event.data) for event in parser.feed(piece) if event.type in (b"top", b"error")
        ]

    def is_news(self, outcome: AnswerOrError) -> bool:
        """Raise an error that will not pass, and any that comes before the first answer."""
        may_pass = self._told is not None and isinstance(outcome, Unavailable | UnknownSeed)
        if isinstance(outcome, NearflowError) and not may_pass:
            raise outcome
        if is_news := self._told is None or differ(self._told, outcome):
            self._told = outcome
        return is_news

    def lost(self) -> Unavailable:
        return Unavailable(f"the connection to {self._endpoint.url} was lost")

    def reconnect_pause(self) -> float:
        return jittered(RECONNECT_SECONDS)
