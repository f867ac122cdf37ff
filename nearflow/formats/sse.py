"""Server-sent events, parsed as their bytes arrive. Use one parser for each connection."""

import codecs
from typing import NamedTuple

from nearflow.schemas.errors import TooLarge
from nearflow.schemas.reading import MAX_ROW_BYTES


class Event(NamedTuple):
    id: str | None
    """The last id that the stream gave, in this event or an earlier one."""
    data: bytes
    type: bytes = b"message"


class SseParser:
    """An event is returned only once the empty line that ends it has arrived."""

    def __init__(self, limit: int = MAX_ROW_BYTES) -> None:
        self._limit = limit
        self._rest = b""
        self._at_start = True
        self._after_return = False
        self._id: str | None = None
        self._data, self._type = bytearray(), b""

    def feed(self, chunk: bytes) -> list[Event]:
        """Return the events that `chunk` completes. Raise TooLarge for one past the limit."""
        if not chunk:
            return []
        data = chunk.removeprefix(b"\n") if self._after_return else chunk
        self._after_return = chunk.endswith(b"\r")
        *lines, self._rest = (
            (self._rest + data).replace(b"\r\n", b"\n").replace(b"\r", b"\n").split(b"\n")
        )
        events = [event for line in lines if (event := self._take(line))]
        self._require_room(self._rest)
        return events

    def _take(self, line: bytes) -> Event | None:
        self._require_room(line)
        if self._at_start:
            line, self._at_start = line.removeprefix(codecs.BOM_UTF8), False
        if not line:
            event = Event(self._id, bytes(self._data[:-1]), self._type or b"message")
            has_data, self._data, self._type = bool(self._data), bytearray(), b""
            return event if has_data else None
        field, _, value = line.partition(b":")
        value = value.removeprefix(b" ")
        if field == b"data":
            self._data += value + b"\n"
        elif field == b"event":
            self._type = value
        elif field == b"id" and b"\0" not in value:
            self._id = value.decode(errors="replace")
        return None

    def _require_room(self, line: bytes) -> None:
        if len(self._data) + len(line) > self._limit:
            raise TooLarge(f"an event is over the limit of {self._limit:,} bytes")
